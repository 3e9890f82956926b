"""Independent pieces of work spread over this machine's cores or a cluster, with a progress bar."""

import functools
import io
import os
import pickle
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar
from typing import Any, TypeVar

from joblib import cpu_count
from tqdm import tqdm

from latentpath.errors import InputError, LatentpathError, check_count

Item = TypeVar("Item")
Result = TypeVar("Result")

SESSION_VARIABLE = "LATENTPATH_SESSION"  # set in the kernels that build the book
_PATIENCE = 10  # seconds
_abandoned: ContextVar[threading.Event | None] = ContextVar("abandoned", default=None)


def progress_bar(label: str, total: int | None) -> tqdm:
    """A bar that appears after two seconds, on a terminal or in a reader's notebook."""
    in_kernel = type(sys.stderr).__module__.startswith("ipykernel")
    in_notebook = in_kernel and SESSION_VARIABLE not in os.environ
    disable = False if in_notebook else None
    return tqdm(desc=label, total=total, delay=2, leave=False, disable=disable, file=sys.stderr)


def parallel_map(
    function: Callable[[Item], Result], items: Iterable[Item], workers: int | None = None
) -> list[Result]:
    """Apply `function` to each item, one thread a core, keeping the order.

    Threads suffice because compiled JAX code releases the GIL. JAX's context managers are
    local to a thread, so `function` must enter any that it needs.
    """
    return list(parallel_each(function, items, workers))


def parallel_each(
    function: Callable[[Item], Result], items: Iterable[Item], workers: int | None = None
) -> Iterator[Result]:
    """`parallel_map`, giving each result as soon as those before it are done."""
    pending = list(items)
    threads = cpu_count() if workers is None else check_count("workers", workers)
    if min(threads, len(pending)) <= 1:
        yield from map(function, pending)
        return
    abandoned = _abandoned.get() or threading.Event()
    pool = ThreadPoolExecutor(threads, initializer=_abandoned.set, initargs=(abandoned,))
    try:
        yield from pool.map(function, pending)
    except KeyboardInterrupt:
        abandoned.set()
        raise
    finally:
        # After an error, work under way finishes, so that whatever it saves is whole.
        pool.shutdown(wait=not abandoned.is_set(), cancel_futures=True)


class Cluster:
    """Where the heavy part of each item runs: on its own thread, or on a Dask cluster.

    The threads of `parallel_map` stay here to read, write and wait. Dask reruns the work of a
    worker that dies.

    Attributes:
        workers: how many threads keep it busy; None for this machine's cores.
    """

    def __init__(self, scheduler: str | None) -> None:
        self._client: Any = None
        self.workers: int | None = None
        if scheduler is None:
            return
        try:
            from distributed import Client
        except ImportError:
            raise InputError("--scheduler needs Dask: pip install 'latentpath[cluster]'.") from None
        try:
            self._client = Client(scheduler, timeout=_PATIENCE, set_as_default=False)
            self._client.wait_for_workers(1, timeout=6 * _PATIENCE)
        except (OSError, ValueError):
            self.__exit__()
            raise InputError(
                f"No Dask scheduler with workers answers at {scheduler}. Start them, or leave "
                "out --scheduler to use this machine."
            ) from None
        self.workers = 2 * sum(self._client.nthreads().values())

    def run(self, function: Callable[..., Result], *arguments: Any) -> Result:
        if self._client is None:
            return function(*arguments)
        from distributed import KilledWorker

        try:
            return self._client.submit(
                _run_pickled, pickled((function, arguments)), pure=False
            ).result()
        except KilledWorker:
            raise LatentpathError(
                "Every worker that tried this died; give them more memory."
            ) from None

    def __enter__(self) -> "Cluster":
        return self

    def __exit__(self, *_: object) -> None:
        if self._client is not None:
            self._client.close()


def pickled(task: Any) -> bytes:
    from cloudpickle import Pickler

    class ByValue(Pickler):
        def reducer_override(self, value: Any) -> Any:
            # A notebook's cached function would otherwise travel as a name that no worker has.
            if hasattr(value, "cache_info") and getattr(value, "__module__", "") == "__main__":
                return functools.cache, (value.__wrapped__,)
            return super().reducer_override(value)

    buffer = io.BytesIO()
    ByValue(buffer).dump(task)
    return buffer.getvalue()


def _run_pickled(task: bytes) -> Any:
    function, arguments = pickle.loads(task)  # from this client, as is all that Dask runs
    return function(*arguments)


def stop_if_abandoned() -> None:
    """Call this in a long loop: Ctrl-C reaches only the main thread."""
    if (abandoned := _abandoned.get()) is not None and abandoned.is_set():
        raise KeyboardInterrupt
