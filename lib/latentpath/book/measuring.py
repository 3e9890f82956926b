"""Measuring time and memory, for the pages that compare methods."""

import contextlib
import json
import os
import pickle
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import jax
import pandas as pd
import psutil
from joblib import cpu_count

from latentpath.book.session import BookError, Mode, Session
from latentpath.runtime.cluster import pickled
from latentpath.runtime.compilation_cache import cache_compilations
from latentpath.runtime.timing import Timing, seconds_covered, timed

__all__ = ["Timing", "host_devices", "in_own_process", "in_turn", "seconds_covered", "timed"]

_POLL_SECONDS = 0.02
FLOAT32 = {"JAX_ENABLE_X64": "false"}  # JAX's default, which a quick build turns off
Rows: TypeAlias = Callable[..., Iterable[dict[str, Any]]]


class _Measurement(NamedTuple):
    row: dict[str, Any] | None  # None if it ran out of time
    gigabytes: float


def in_own_process(rows: Rows, *arguments: Any, budget: float | None = None) -> pd.DataFrame:
    """Run a generator in a new process, which has nothing compiled, and measure its memory.

    Args:
        rows: a generator function that yields dicts of JSON values.
        arguments: passed to `rows`.
        budget: the seconds to allow for each row. The process is stopped at one that takes longer.

    Returns:
        The rows, with two more columns. `gigabytes` is the peak resident memory since the row
        before, and `finished` is False for a row that ran out of time.
    """
    with _start_process(rows, arguments, {}, budget) as measurements:
        return pd.DataFrame(
            (row or {}) | {"gigabytes": gigabytes, "finished": row is not None}
            for row, gigabytes in measurements
        )


def host_devices(count: int | None = None) -> dict[str, str]:
    """Return environment variables that give JAX several CPU devices, as pypomp and NumPyro advise.

    Args:
        count: the number of devices; by default one for each core.
    """
    flag = f"--xla_force_host_platform_device_count={count or cpu_count()}"
    return FLOAT32 | {"XLA_FLAGS": f"{os.environ.get('XLA_FLAGS', '')} {flag}".strip()}


def in_turn(rows: Rows, entrants: Mapping[str, Mapping[str, str]], *arguments: Any) -> pd.DataFrame:
    """Benchmark several entrants, each in its own process, which compute one row each in turn.

    Taking turns means that a drift in the machine's speed affects them all alike.

    Args:
        rows: a generator function, called as `rows(name, *arguments)` for each entrant.
        entrants: by name, the environment variables of each one's process.
        arguments: passed to `rows`.

    Returns:
        The rows, in the order in which they were computed.
    """
    with contextlib.ExitStack() as stack:
        processes = [
            stack.enter_context(_start_process(rows, (name, *arguments), variables, None))
            for name, variables in entrants.items()
        ]
        return pd.DataFrame([row for turn in zip(*processes, strict=True) for row, _ in turn])


@contextlib.contextmanager
def _start_process(
    rows: Rows, arguments: tuple[Any, ...], variables: Mapping[str, str], budget: float | None
) -> Iterator[Iterator[_Measurement]]:
    """Start `_child_main`, which computes a row only when the iterator is asked for one."""
    with tempfile.TemporaryDirectory() as folder:
        task, output, errors = (Path(folder, name) for name in ("task", "output", "errors"))
        task.write_bytes(pickled((rows, arguments)))
        output.touch()
        with errors.open("wb") as log:
            child = psutil.Popen(
                [sys.executable, "-m", __name__, str(task), str(output)],
                env={**os.environ, **variables},
                bufsize=0,
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=log,
            )

        def measurements() -> Iterator[_Measurement]:
            yield from _request_rows(child, output, budget)
            if status := child.poll():
                message = errors.read_text(encoding="utf-8", errors="replace").strip()
                last_line = message.rpartition("\n")[2]
                raise BookError(f"{rows.__name__} ended with status {status}: {last_line}")

        try:
            yield measurements()
        finally:
            if child.poll() is None:
                child.kill()
            child.stdin.close()
            child.wait()


def _request_rows(child: Any, output: Path, budget: float | None) -> Iterator[_Measurement]:
    """Ask for each row with a newline, and poll the child's memory until the row is written."""
    with output.open(encoding="utf-8") as file:
        while True:
            with contextlib.suppress(OSError):  # it has died, which the caller will report
                child.stdin.write(b"\n")
            peak, started, line = _resident_gigabytes(child), time.perf_counter(), ""
            while not line.endswith("\n"):
                time.sleep(_POLL_SECONDS)
                alive = child.poll() is None  # before reading, so that a last row is not lost
                peak = max(peak, _resident_gigabytes(child))
                line += file.readline()
                if line.endswith("\n"):
                    yield _Measurement(json.loads(line), peak)
                elif not alive:
                    return
                elif budget is not None and time.perf_counter() - started > budget:
                    yield _Measurement(None, peak)
                    return


def _resident_gigabytes(child: Any) -> float:
    try:
        return child.memory_info().rss / 1e9
    except psutil.NoSuchProcess:  # it ended since the last poll
        return 0.0


def _child_main(task: str, output: str) -> None:
    """Write one row of JSON to `output` for each line on standard input."""
    if Session.current().mode is Mode.QUICK:  # whose times are not recorded
        cache_compilations()
    else:
        jax.config.update("jax_enable_compilation_cache", False)
    rows, arguments = pickle.loads(Path(task).read_bytes())  # the parent has just written it
    with Path(output).open("a", encoding="utf-8", buffering=1) as file:
        sys.stdin.readline()
        for row in rows(*arguments):
            file.write(json.dumps(row, default=lambda array: array.tolist()) + "\n")
            sys.stdin.readline()


if __name__ == "__main__":
    _child_main(*sys.argv[1:])
