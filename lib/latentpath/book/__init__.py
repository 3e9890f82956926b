"""What the book's notebooks use: a `Page` of experiments, figures and claims.

This package needs the `book` extra. `Page` loads on first use, so that `latentpath scorecard`
works without it.
"""

import gc
import importlib
from typing import TYPE_CHECKING, Any

from latentpath.book.claims import at_most

if TYPE_CHECKING:
    from latentpath.book.page import Page
    from latentpath.book.paragraphs import paragraph

__all__ = ["Page", "at_most", "paragraph"]
_HOMES = {"Page": "page", "paragraph": "paragraphs"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'latentpath.book' has no attribute {name!r}")
    collecting = gc.isenabled()
    gc.disable()  # searching these imports for garbage would take a third of their time
    try:
        return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
    finally:
        if collecting:
            gc.enable()
