"""Time and memory, for the pages that compare methods."""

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

import jax.monitoring
import pandas as pd
import psutil
from joblib import cpu_count

from latentpath.book.session import BookError, Mode, Session
from latentpath.runtime.cluster import pickled
from latentpath.runtime.compilation_cache import cache_compilations

_COMPILING = "/jax/core/compile/"  # tracing, lowering and XLA itself report under this name
_GLANCE = 0.02  # seconds between looks at a process
FLOAT32 = {"JAX_ENABLE_X64": "false"}  # JAX's default, which a quick build turns off
Rows: TypeAlias = Callable[..., Iterable[dict[str, Any]]]


class Timing(NamedTuple):
    """Wall-clock seconds: those in which some thread was compiling, and the rest."""

    result: Any
    running: float
    compiling: float


def timed(work: Callable[..., Any], *arguments: Any, **keywords: Any) -> Timing:
    """Call `work`, which must return only when it is done, as every front door does."""
    spans: list[tuple[float, float]] = []

    def listen(event: str, start_time: float, end_time: float, **_: Any) -> None:
        if event.startswith(_COMPILING):
            spans.append((start_time, end_time))

    jax.monitoring.register_event_time_span_listener(listen)
    try:
        started = time.perf_counter()
        result = work(*arguments, **keywords)
        seconds = time.perf_counter() - started
    finally:
        jax.monitoring.unregister_event_time_span_listener(listen)
    compiling, reached = 0.0, 0.0
    for start, end in sorted(spans):  # they nest, and threads overlap
        compiling += max(end - max(start, reached), 0.0)
        reached = max(reached, end)
    return Timing(result, seconds - compiling, compiling)


def in_own_process(rows: Rows, *arguments: Any, budget: float | None = None) -> pd.DataFrame:
    """The rows that a generator yields in a new process, which has nothing compiled.

    Each row gains `gigabytes`, the most resident memory seen since the row before, and `finished`.
    The process is stopped if a row takes more than `budget` seconds, and that row is unfinished.
    """
    found = []
    with _process(rows, arguments, {}, budget) as answers:
        for row, gigabytes in answers:
            found.append((row or {}) | {"gigabytes": gigabytes, "finished": row is not None})
    return pd.DataFrame(found)


def host_devices(count: int | None = None) -> dict[str, str]:
    """The variables that give JAX a device for each core, as pypomp and NumPyro advise."""
    flag = f"--xla_force_host_platform_device_count={count or cpu_count()}"
    return FLOAT32 | {"XLA_FLAGS": f"{os.environ.get('XLA_FLAGS', '')} {flag}".strip()}


def in_turn(rows: Rows, entrants: Mapping[str, Mapping[str, str]], *arguments: Any) -> pd.DataFrame:
    """A race: `rows(entrant, *arguments)` in a process for each entrant, one row each in turn.

    Args:
        entrants: by name, the environment variables that each wants before it is imported.
    """
    with contextlib.ExitStack() as stack:
        processes = [
            stack.enter_context(_process(rows, (name, *arguments), variables, None))
            for name, variables in entrants.items()
        ]
        return pd.DataFrame([row for turn in zip(*processes, strict=True) for row, _ in turn])


@contextlib.contextmanager
def _process(
    rows: Rows, arguments: tuple[Any, ...], variables: Mapping[str, str], budget: float | None
) -> Iterator[Iterator[tuple[dict[str, Any] | None, float]]]:
    """A process that works only while its next row is wanted."""
    with tempfile.TemporaryDirectory() as folder:
        task, answers, errors = (Path(folder, name) for name in ("task", "answers", "errors"))
        task.write_bytes(pickled((rows, arguments)))
        answers.touch()
        command = [sys.executable, "-m", __name__, str(task), str(answers)]
        with errors.open("wb") as log:
            streams = {"stdin": subprocess.PIPE, "stdout": subprocess.DEVNULL, "stderr": log}
            child = psutil.Popen(command, env={**os.environ, **variables}, bufsize=0, **streams)

        def checked() -> Iterator[tuple[dict[str, Any] | None, float]]:
            yield from _watch(child, answers, budget)
            if status := child.poll():
                said = errors.read_text(encoding="utf-8", errors="replace").strip().splitlines()
                raise BookError(f"{rows.__name__} ended with status {status}: {''.join(said[-1:])}")

        try:
            yield checked()
        finally:
            if child.poll() is None:
                child.kill()
            child.stdin.close()
            child.wait()


def _watch(
    child: Any, answers: Path, budget: float | None
) -> Iterator[tuple[dict[str, Any] | None, float]]:
    """Each row with its peak memory in gigabytes; None in place of one that overran."""
    with answers.open(encoding="utf-8") as file:
        while True:
            with contextlib.suppress(OSError):  # it has died, which the caller will report
                child.stdin.write(b"\n")
            peak, since, line = _resident(child), time.perf_counter(), ""
            while not line.endswith("\n"):
                time.sleep(_GLANCE)
                alive = child.poll() is None
                peak, line = max(peak, _resident(child)), line + file.readline()
                if line.endswith("\n"):
                    yield json.loads(line), peak / 1e9
                elif not alive:
                    return
                elif budget is not None and time.perf_counter() - since > budget:
                    yield None, peak / 1e9
                    return


def _resident(child: Any) -> int:
    try:
        return child.memory_info().rss
    except psutil.NoSuchProcess:  # it ended since the last look
        return 0


def _serve(task: str, answers: str) -> None:
    if Session.current().mode is Mode.QUICK:  # whose times mean nothing
        cache_compilations()
    else:
        jax.config.update("jax_enable_compilation_cache", False)
    rows, arguments = pickle.loads(Path(task).read_bytes())  # the parent has just written it
    with Path(answers).open("a", encoding="utf-8", buffering=1) as file:
        sys.stdin.readline()
        for row in rows(*arguments):
            file.write(json.dumps(row, default=lambda numbers: numbers.tolist()) + "\n")
            sys.stdin.readline()


if __name__ == "__main__":
    _serve(*sys.argv[1:])
