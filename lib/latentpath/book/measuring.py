"""Time and memory, for the pages that compare methods."""

import json
import os
import pickle
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import jax.monitoring
import pandas as pd
import psutil

from latentpath.book.session import BookError, Mode, Session
from latentpath.compilation import cache_compilations
from latentpath.parallel import pickled

_COMPILING = "/jax/core/compile/"  # tracing, lowering and XLA itself report under this name
_GLANCE = 0.02  # seconds between looks at a process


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


def in_own_process(
    rows: Callable[..., Iterable[dict[str, Any]]],
    *arguments: Any,
    budget: float | None = None,
    environment: Mapping[str, str] | None = None,
) -> pd.DataFrame:
    """The rows that a generator yields in a new process, which has nothing compiled.

    Each row gains `gigabytes`, the most resident memory seen since the row before, and `finished`.
    The process is stopped if a row takes more than `budget` seconds, and that row is unfinished.
    `environment` adds variables, for settings that a package reads as it is imported.
    """
    with tempfile.TemporaryDirectory() as folder:
        task, answers, errors = (Path(folder, name) for name in ("task", "answers", "errors"))
        task.write_bytes(pickled((rows, arguments)))
        answers.touch()
        variables = {**os.environ, **(environment or {})}
        command = [sys.executable, "-m", __name__, str(task), str(answers)]
        with errors.open("wb") as log:
            child = psutil.Popen(command, env=variables, stdout=subprocess.DEVNULL, stderr=log)
        try:
            found = _watch(child, answers, budget)
        finally:
            if (status := child.poll()) is None:
                child.kill()
                child.wait()
        if status:
            last = errors.read_text(encoding="utf-8", errors="replace").strip().splitlines()[-1:]
            raise BookError(f"{rows.__name__} ended with status {status}: {' '.join(last)}")
    return pd.DataFrame(found)


def _watch(child: Any, answers: Path, budget: float | None) -> list[dict[str, Any]]:
    found: list[dict[str, Any]] = []
    peak, since, pending, alive = 0, time.perf_counter(), "", True
    with answers.open(encoding="utf-8") as file:
        while alive:
            time.sleep(_GLANCE)
            alive = child.poll() is None
            now = _resident(child) if alive else 0
            peak = max(peak, now)
            *lines, pending = (pending + file.read()).split("\n")
            found += [json.loads(s) | {"gigabytes": peak / 1e9, "finished": True} for s in lines]
            if lines:
                peak, since = now, time.perf_counter()
            elif alive and budget is not None and time.perf_counter() - since > budget:
                return [*found, {"gigabytes": peak / 1e9, "finished": False}]
    return found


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
        for row in rows(*arguments):
            file.write(json.dumps(row, default=lambda number: number.item()) + "\n")


if __name__ == "__main__":
    _serve(*sys.argv[1:])
