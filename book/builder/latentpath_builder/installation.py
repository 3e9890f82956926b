"""What depends on how latentpath was installed: from a clone or a wheel, and with which extras."""

import importlib.util
from pathlib import Path

from latentpath.book.session import BUNDLED_ROOT
from latentpath.errors import InputError


def output_folder(root: Path) -> Path:
    """Return the default parent of all output: the book's `root`, unless that is in the wheel."""
    return Path.cwd() if root == BUNDLED_ROOT else root


def check_installed(feature: str, *modules: str) -> None:
    """Refuse to go on unless all the `modules` that this `feature` needs can be imported."""
    for module in modules:
        if importlib.util.find_spec(module) is None:
            raise InputError(f"{feature} needs {module}: install latentpath with its `book` extra.")
