"""Timing a call, apart from its compiling."""

import time
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import jax.monitoring

_COMPILE_EVENTS = "/jax/core/compile/"  # tracing, lowering and XLA itself report under this name


class Timing(NamedTuple):
    """The result of a call, and its wall-clock time.

    Attributes:
        result: what the call returned.
        running: the seconds in which no thread was compiling.
        compiling: the other seconds.
    """

    result: Any
    running: float
    compiling: float


def timed(work: Callable[..., Any], *arguments: Any, **keywords: Any) -> Timing:
    """Time a call, with JAX's compiling counted separately.

    Args:
        work: must return only when it is done, as latentpath's public functions do. A bare JAX
            function returns at once, unless it calls `block_until_ready`.
        arguments: passed to `work`.
        keywords: passed to `work`.

    Returns:
        The result, and the seconds spent running and compiling.
    """
    spans: list[tuple[float, float]] = []

    def listen(event: str, start_time: float, end_time: float, **_: Any) -> None:
        if event.startswith(_COMPILE_EVENTS):
            spans.append((start_time, end_time))

    jax.monitoring.register_event_time_span_listener(listen)
    try:
        started = time.perf_counter()
        result = work(*arguments, **keywords)
        seconds = time.perf_counter() - started
    finally:
        jax.monitoring.unregister_event_time_span_listener(listen)
    compiling = seconds_covered(spans)
    return Timing(result, seconds - compiling, compiling)


def seconds_covered(spans: Iterable[tuple[float, float]]) -> float:
    """Return the length of the union of spans (start, end), which may nest and overlap."""
    total, counted_until = 0.0, 0.0
    for start, end in sorted(spans):
        total += max(end - max(start, counted_until), 0.0)
        counted_until = max(counted_until, end)
    return total
