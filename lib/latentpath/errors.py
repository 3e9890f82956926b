"""The errors and warnings that latentpath raises, and the checks shared by its front doors."""

import math
import warnings
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Integral, Real

# The most of each count, by its keyword. Each is far beyond ordinary use, and is there so that a
# slip of the finger is refused before it fills the memory or runs for months.
LIMITS: dict[str, float] = {
    "chains": 10**4,
    "starts": 10**4,
    "workers": 10**4,
    "knots": 10**4,
    "nodes": 10**4,
    "width": 10**4,
    "passes": 10**4,
    "horizon": 10**5,
    "iterations": 10**6,
    "replicates": 10**6,
    "points": 10**6,
    "particles": 10**7,
    "paths": 10**7,
    "draws": 10**7,
    "warmup": 10**7,
    "series": 10**7,
    "simulations": 10**7,
    "steps": 10**9,
    "thin": 10**9,
    # These ask for no work: they name a stream, or are cut to what the series needs.
    "seed": math.inf,
    "buffer": math.inf,
    "subsequence": math.inf,
    "window": math.inf,
    "max_nodes": math.inf,
}
OTHER_LIMIT = 10**8  # of any count that is not listed, such as a series' length
MOST_NUMBERS = 10**9  # in one array, which is 8 GB in float64


class LatentpathError(Exception):
    """Base of every error whose message names a cause and a remedy."""


class InputError(LatentpathError, ValueError):
    """The data, the model or a setting cannot be used as given."""


class NumericalError(LatentpathError, ArithmeticError):
    """A method could not reach an answer that it can stand behind."""


class LatentpathWarning(UserWarning):
    """There is an answer, but read this before trusting it."""


_listeners: ContextVar[tuple[tuple[list[str], bool], ...]] = ContextVar("listeners", default=())


def warn(message: str) -> None:
    for heard, repeat in reversed(_listeners.get()):
        if message not in heard:
            heard.append(message)
        if not repeat:
            return
    warnings.warn(message, LatentpathWarning, stacklevel=3)


@contextmanager
def heard_warnings(repeat: bool = True) -> Iterator[list[str]]:
    """Collect this thread's warnings, and pass them on if `repeat`.

    `warnings.catch_warnings` would mix up the warnings of fits that run side by side.
    """
    heard: list[str] = []
    token = _listeners.set((*_listeners.get(), (heard, repeat)))
    try:
        yield heard
    finally:
        _listeners.reset(token)


def check_count(name: str, value: object, least: int = 1) -> int:
    """Return a whole number from `least` to the limit for its `name`, and refuse anything else."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    check_limits({name: value})
    return int(value)


def check_limits(settings: Mapping[str, object]) -> None:
    """Refuse any whole number among these keywords that is beyond the limit for its name."""
    for name, value in settings.items():
        if isinstance(value, Integral) and int(value) > (most := LIMITS.get(name, OTHER_LIMIT)):
            raise InputError(f"{name} can be at most {most:,}, not {int(value):,}; ask for less.")


def check_size(**counts: int) -> None:
    """Refuse counts, given by name, whose product is too many numbers to hold in memory."""
    if (size := math.prod(map(int, counts.values()))) > MOST_NUMBERS:
        factors = " times ".join(f"{name} ({count:,})" for name, count in counts.items())
        raise InputError(
            f"{factors} is {size:,} numbers, and can be at most {MOST_NUMBERS:,}; ask for less."
        )


def check_between(name: str, value: object, lower: float, upper: float) -> float:
    """Accept a number strictly between the bounds."""
    if not isinstance(value, Real) or not lower < float(value) < upper:
        raise InputError(f"{name} must be above {lower:g} and below {upper:g}, not {value!r}.")
    return float(value)


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    if value not in choices:
        raise InputError(f"Unknown {name} {value!r}; choose from {', '.join(choices)}.")
