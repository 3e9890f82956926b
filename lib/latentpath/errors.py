"""The errors and warnings that latentpath raises."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar


class LatentpathError(Exception):
    """Base of every error whose message names a cause and a remedy."""


class InputError(LatentpathError, ValueError):
    """The data, the model or a setting cannot be used as given."""


class NumericalError(LatentpathError, ArithmeticError):
    """A method could not reach a reliable answer."""


class LatentpathWarning(UserWarning):
    """There is an answer, but read this before trusting it."""


# For each open `heard_warnings` block, outermost first: its list, and its `repeat`.
_listeners: ContextVar[tuple[tuple[list[str], bool], ...]] = ContextVar("listeners", default=())


def warn(message: str) -> None:
    """Issue a `LatentpathWarning`, and add its text to any open `heard_warnings` block."""
    for messages, repeat in reversed(_listeners.get()):
        if message not in messages:
            messages.append(message)
        if not repeat:
            return
    warnings.warn(message, LatentpathWarning, stacklevel=3)


@contextmanager
def heard_warnings(repeat: bool = True) -> Iterator[list[str]]:
    """Collect the warnings that latentpath issues on this thread.

    `warnings.catch_warnings` would mix up the warnings of fits that run side by side.

    Args:
        repeat: also issue each warning as usual.

    Yields:
        A list that gains the text of each distinct warning.
    """
    messages: list[str] = []
    token = _listeners.set((*_listeners.get(), (messages, repeat)))
    try:
        yield messages
    finally:
        _listeners.reset(token)
