"""What the book's notebooks use: a `Page` of experiments, figures and claims.

This package needs the `book` extra. `Page` loads on first use, so that `latentpath scorecard`
works without it.
"""

from typing import TYPE_CHECKING, Any

from latentpath.book.claims import at_most

if TYPE_CHECKING:
    from latentpath.book.page import Page

__all__ = ["Page", "at_most"]


def __getattr__(name: str) -> Any:
    if name != "Page":
        raise AttributeError(f"module 'latentpath.book' has no attribute {name!r}")
    from latentpath.book.page import Page

    return Page
