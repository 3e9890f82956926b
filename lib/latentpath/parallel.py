"""Independent pieces of work spread over this machine's cores, with a progress bar."""

import sys
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar
from typing import TypeVar

from joblib import cpu_count
from tqdm import tqdm

from latentpath.errors import check_count

Item = TypeVar("Item")
Result = TypeVar("Result")

_abandoned: ContextVar[threading.Event | None] = ContextVar("abandoned", default=None)


def progress_bar(label: str, total: int | None) -> tqdm:
    """A bar that appears after two seconds, and only on a terminal."""
    return tqdm(desc=label, total=total, delay=2, leave=False, disable=None, file=sys.stderr)


def parallel_map(
    function: Callable[[Item], Result], items: Iterable[Item], workers: int | None = None
) -> list[Result]:
    """Apply `function` to each item, one thread a core, keeping the order.

    Threads suffice because compiled JAX code releases the GIL. JAX's context managers are
    local to a thread, so `function` must enter any that it needs.
    """
    pending = list(items)
    threads = cpu_count() if workers is None else check_count("workers", workers)
    if min(threads, len(pending)) <= 1:
        return [function(item) for item in pending]
    abandoned = _abandoned.get() or threading.Event()
    pool = ThreadPoolExecutor(threads, initializer=_abandoned.set, initargs=(abandoned,))
    try:
        return list(pool.map(function, pending))
    except KeyboardInterrupt:
        abandoned.set()
        raise
    finally:
        # After an error, work under way finishes, so that whatever it saves is whole.
        pool.shutdown(wait=not abandoned.is_set(), cancel_futures=True)


def stop_if_abandoned() -> None:
    """Call this in a long loop: Ctrl-C reaches only the main thread."""
    if (abandoned := _abandoned.get()) is not None and abandoned.is_set():
        raise KeyboardInterrupt
