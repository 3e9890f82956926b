"""The errors and warnings that latentpath raises, and the checks shared by its front doors."""

import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Integral, Real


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
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def check_between(name: str, value: object, lower: float, upper: float) -> float:
    """Accept a number strictly between the bounds."""
    if not isinstance(value, Real) or not lower < float(value) < upper:
        raise InputError(f"{name} must be above {lower:g} and below {upper:g}, not {value!r}.")
    return float(value)


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    if value not in choices:
        raise InputError(f"Unknown {name} {value!r}; choose from {', '.join(choices)}.")
