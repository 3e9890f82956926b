"""Running tasks on a Dask cluster, and noticing when it is lost."""

import contextlib
import functools
import io
import logging
import os
import pickle
import threading
import time
from asyncio import CancelledError
from collections.abc import Callable
from typing import Any, Self, TypeVar

from latentpath.errors import InputError, LatentpathError
from latentpath.parallel import stop_if_interrupted

Result = TypeVar("Result")

_CONNECT_SECONDS = 10
_FIRST_WORKER_SECONDS = 60
_HEARTBEAT_SECONDS = 30.0  # time for a dead worker to be restarted and to import JAX
_POLLS_PER_HEARTBEAT = 30
_DASK_LOGS = ("distributed.client", "distributed.batched", "distributed.core", "distributed.utils")


class ClusterLost(LatentpathError):
    """The scheduler, or every worker, has stopped answering."""


class Cluster:
    """Where the heavy part of each task runs: on the calling thread, or on a Dask cluster.

    The threads of `parallel_map` stay on this machine to read, write and wait. Dask reruns the work
    of a worker that dies. With no worker left it would wait for ever, so a thread here watches the
    heartbeats. Use it as a context manager.

    Args:
        scheduler: the address of a Dask scheduler, or None for this machine.

    Attributes:
        workers: how many threads keep it busy; None for one on each of this machine's cores.
    """

    def __init__(self, scheduler: str | None) -> None:
        self._client: Any = None
        self._address = scheduler
        self._loss: str | None = None
        self._lost_or_closed = threading.Event()
        self.workers: int | None = None
        if scheduler is None:
            return
        try:
            from distributed import Client
        except ImportError:
            raise InputError("--scheduler needs Dask: pip install 'latentpath[cluster]'.") from None
        # Dask logs tracebacks as it loses a connection, which our one line explains.
        for name in _DASK_LOGS:
            logging.getLogger(name).addFilter(self._is_worth_logging)
        try:
            self._client = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
            self._client.wait_for_workers(1, timeout=_FIRST_WORKER_SECONDS)
            self.workers = 2 * sum(self._client.nthreads().values())
        except (OSError, ValueError):
            self.__exit__()
            raise InputError(
                f"No Dask scheduler with workers answers at {scheduler}. Start them, or leave "
                "out --scheduler to use this machine."
            ) from None
        threading.Thread(target=self._watch_heartbeats, daemon=True).start()

    def run(self, function: Callable[..., Result], *arguments: Any) -> Result:
        """Return `function(*arguments)`, computed on a worker if there is a cluster."""
        if self._client is None:
            return function(*arguments)
        from distributed import KilledWorker

        task, future = pickled((function, arguments)), None
        while True:
            self.check_alive()
            stop_if_interrupted()
            try:
                future = future or self._client.submit(_run_pickled, task, pure=False)
                polls = 1 if future.done() else _POLLS_PER_HEARTBEAT
                return future.result(timeout=_HEARTBEAT_SECONDS / polls)
            except KilledWorker:
                raise LatentpathError(
                    "Every worker that tried this died; give them more memory."
                ) from None
            except (Exception, CancelledError) as error:
                if future is not None and future.status == "error":  # the function's own
                    raise
                if not isinstance(error, TimeoutError):
                    self._mark_lost("Lost the Dask scheduler")

    def check_alive(self) -> None:
        """Raise `ClusterLost` if the scheduler or every worker has stopped answering."""
        if self._loss is not None:
            raise ClusterLost(
                f"{self._loss} at {self._address}. Finished work is kept; restart the cluster, or "
                "leave out --scheduler, and run the rest again."
            )

    def _mark_lost(self, loss: str) -> None:
        self._loss = self._loss or loss
        self._lost_or_closed.set()

    def _watch_heartbeats(self) -> None:
        """A machine that is cut off closes no connection, so only its silence shows the loss."""
        last_heard, newest_beat = time.monotonic(), 0.0
        while not self._lost_or_closed.wait(_HEARTBEAT_SECONDS / _POLLS_PER_HEARTBEAT):
            loss = "Lost every worker of the Dask scheduler"
            try:
                request = self._client.scheduler.identity
                status = self._client.sync(request, callback_timeout=_HEARTBEAT_SECONDS / 4)
                beats = [worker["last_seen"] for worker in status["workers"].values()]
                if max(beats, default=0) > newest_beat:
                    last_heard, newest_beat = time.monotonic(), max(beats)
            except (Exception, CancelledError):  # whichever way the connection broke
                loss = "Lost the Dask scheduler"
            if time.monotonic() - last_heard > _HEARTBEAT_SECONDS:
                self._mark_lost(loss)

    def _is_worth_logging(self, record: logging.LogRecord) -> bool:
        return record.exc_info is None and record.levelno < logging.ERROR

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._lost_or_closed.set()
        if self._client is not None:
            timeout = _CONNECT_SECONDS if self._loss is None else _HEARTBEAT_SECONDS / 10
            with contextlib.suppress(OSError, CancelledError):
                self._client.close(timeout=timeout)
        for name in _DASK_LOGS:
            logging.getLogger(name).removeFilter(self._is_worth_logging)


def pickled(task: Any) -> bytes:
    """Serialise `task` for another process, with any function that a notebook defines."""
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
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")  # workers may share a GPU
    function, arguments = pickle.loads(task)  # from this client, as is all that Dask runs
    return function(*arguments)
