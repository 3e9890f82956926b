"""Independent tasks on this machine's cores, and progress bars for long work."""

import functools
import os
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar
from typing import TypeVar

from joblib import cpu_count
from tqdm import tqdm

from latentpath.runtime.validation import check_count

Item = TypeVar("Item")
Result = TypeVar("Result")

SESSION_VARIABLE = "LATENTPATH_SESSION"  # set in the kernels that build the book
_SECONDS_BEFORE_BAR = 2

_interrupted: ContextVar[threading.Event | None] = ContextVar("interrupted", default=None)
_core_count = functools.cache(cpu_count)  # it reads several files, and an optimiser asks often


def progress_bar(label: str, total: int | None) -> tqdm:
    """A tqdm bar that appears after two seconds, on a terminal or in a reader's notebook."""
    in_kernel = type(sys.stderr).__module__.startswith("ipykernel")
    in_readers_notebook = in_kernel and SESSION_VARIABLE not in os.environ
    return tqdm(
        desc=label,
        total=total,
        delay=_SECONDS_BEFORE_BAR,
        leave=False,
        disable=False if in_readers_notebook else None,  # None asks whether it is a terminal
        file=sys.stderr,
    )


def parallel_map(
    function: Callable[[Item], Result], items: Iterable[Item], workers: int | None = None
) -> list[Result]:
    """Apply `function` to each item, on several threads.

    Threads suffice because compiled JAX code releases the GIL. JAX's context managers are
    local to a thread, so `function` must enter any that it needs.

    Args:
        function: takes one item.
        items: the tasks.
        workers: the number of threads; by default one for each core.

    Returns:
        The results, in the order of the items.
    """
    return list(parallel_each(function, items, workers))


def parallel_each(
    function: Callable[[Item], Result], items: Iterable[Item], workers: int | None = None
) -> Iterator[Result]:
    """As `parallel_map`, but yield each result as soon as those before it are done."""
    pending = list(items)
    threads = _core_count() if workers is None else check_count("workers", workers)
    if min(threads, len(pending)) <= 1:
        yield from map(function, pending)
        return
    interrupted = _interrupted.get() or threading.Event()
    pool = ThreadPoolExecutor(threads, initializer=_interrupted.set, initargs=(interrupted,))
    try:
        yield from pool.map(function, pending)
    except KeyboardInterrupt:
        interrupted.set()
        raise
    finally:
        # After an error, running tasks finish, so that whatever they save is complete.
        pool.shutdown(wait=not interrupted.is_set(), cancel_futures=True)


def stop_if_interrupted() -> None:
    """Raise `KeyboardInterrupt` on a worker thread after Ctrl-C. Call it in every long loop.

    Python delivers Ctrl-C to the main thread only.
    """
    if (interrupted := _interrupted.get()) is not None and interrupted.is_set():
        raise KeyboardInterrupt
