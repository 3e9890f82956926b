"""Independent pieces of work spread over this machine's cores or a cluster, with a progress bar."""

import contextlib
import functools
import io
import logging
import os
import pickle
import sys
import threading
import time
from asyncio import CancelledError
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
# Seconds without a worker's heartbeat: time for a dead one to be restarted and to import JAX.
_SILENCE, _LOOKS = 30.0, 30
_DASK_LOGS = ("distributed.client", "distributed.batched", "distributed.core", "distributed.utils")
_abandoned: ContextVar[threading.Event | None] = ContextVar("abandoned", default=None)


def progress_bar(label: str, total: int | None) -> tqdm:
    """A bar that appears after two seconds, on a terminal or in a reader's notebook."""
    in_kernel = type(sys.stderr).__module__.startswith("ipykernel")
    in_notebook = in_kernel and SESSION_VARIABLE not in os.environ
    disable = False if in_notebook else None
    return tqdm(desc=label, total=total, delay=2, leave=False, disable=disable, file=sys.stderr)


_cores = functools.cache(cpu_count)  # which reads several files, and a search asks often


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
    threads = _cores() if workers is None else check_count("workers", workers)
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


class ClusterLost(LatentpathError):
    """The scheduler, or every worker, has stopped answering."""


class Cluster:
    """Where the heavy part of each item runs: on its own thread, or on a Dask cluster.

    The threads of `parallel_map` stay here to read, write and wait. Dask reruns the work of a
    worker that dies. With no worker left it would wait for ever, so a thread here keeps watch.

    Attributes:
        workers: how many threads keep it busy; None for this machine's cores.
    """

    def __init__(self, scheduler: str | None) -> None:
        self._client: Any = None
        self._address = scheduler
        self._loss: str | None = None
        self._over = threading.Event()  # lost, or closed
        self.workers: int | None = None
        if scheduler is None:
            return
        try:
            from distributed import Client
        except ImportError:
            raise InputError("--scheduler needs Dask: pip install 'latentpath[cluster]'.") from None
        # Dask logs tracebacks as it loses a connection, which our one line explains.
        for name in _DASK_LOGS:
            logging.getLogger(name).addFilter(self._hush)
        try:
            self._client = Client(scheduler, timeout=_PATIENCE, set_as_default=False)
            self._client.wait_for_workers(1, timeout=6 * _PATIENCE)
            self.workers = 2 * sum(self._client.nthreads().values())
        except (OSError, ValueError):
            self.__exit__()
            raise InputError(
                f"No Dask scheduler with workers answers at {scheduler}. Start them, or leave "
                "out --scheduler to use this machine."
            ) from None
        threading.Thread(target=self._watch, daemon=True).start()

    def run(self, function: Callable[..., Result], *arguments: Any) -> Result:
        if self._client is None:
            return function(*arguments)
        from distributed import KilledWorker

        task, future = pickled((function, arguments)), None
        while True:
            self.check_alive()
            stop_if_abandoned()
            try:
                future = future or self._client.submit(_run_pickled, task, pure=False)
                return future.result(timeout=_SILENCE if future.done() else _SILENCE / _LOOKS)
            except KilledWorker:
                raise LatentpathError(
                    "Every worker that tried this died; give them more memory."
                ) from None
            except (Exception, CancelledError) as error:
                if future is not None and future.status == "error":  # the function's own
                    raise
                if not isinstance(error, TimeoutError):
                    self._lose("Lost the Dask scheduler")

    def check_alive(self) -> None:
        if self._loss is not None:
            raise ClusterLost(
                f"{self._loss} at {self._address}. Finished work is kept; restart the cluster, or "
                "leave out --scheduler, and run the rest again."
            )

    def _lose(self, what: str) -> None:
        self._loss = self._loss or what
        self._over.set()

    def _watch(self) -> None:
        """By heartbeats, since a machine that is cut off closes no connection."""
        heard, newest = time.monotonic(), 0.0
        while not self._over.wait(_SILENCE / _LOOKS):
            what = "Lost every worker of the Dask scheduler"
            try:
                asking = self._client.scheduler.identity
                about = self._client.sync(asking, callback_timeout=_SILENCE / 4)
                beat = max((worker["last_seen"] for worker in about["workers"].values()), default=0)
                if beat > newest:
                    heard, newest = time.monotonic(), beat
            except (Exception, CancelledError):  # whichever way the connection broke
                what = "Lost the Dask scheduler"
            if time.monotonic() - heard > _SILENCE:
                self._lose(what)

    def _hush(self, record: logging.LogRecord) -> bool:
        return record.exc_info is None and record.levelno < logging.ERROR

    def __enter__(self) -> "Cluster":
        return self

    def __exit__(self, *_: object) -> None:
        self._over.set()
        if self._client is not None:
            with contextlib.suppress(OSError, CancelledError):
                self._client.close(timeout=_PATIENCE if self._loss is None else _SILENCE / 10)
        for name in _DASK_LOGS:
            logging.getLogger(name).removeFilter(self._hush)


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
