"""Inference for the hidden state of a time series.

Names load on first use, so that the command line can answer without importing JAX.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from latentpath.compilation import cache_compilations
from latentpath.errors import InputError, LatentpathError, LatentpathWarning, NumericalError

if TYPE_CHECKING:
    from latentpath import datasets, filters, gengibbs, if2, models, rqi, sgld, ums
    from latentpath.datasets import read_series
    from latentpath.draws import Draws
    from latentpath.fitting import Comparison, Fit, compare, fit, model_named

__version__ = "0.2.0"
__all__ = [
    "Comparison",
    "Draws",
    "Fit",
    "InputError",
    "LatentpathError",
    "LatentpathWarning",
    "NumericalError",
    "cache_compilations",
    "compare",
    "datasets",
    "filters",
    "fit",
    "gengibbs",
    "if2",
    "model_named",
    "models",
    "read_series",
    "rqi",
    "sgld",
    "ums",
]

_HOMES = {
    "Comparison": "fitting",
    "compare": "fitting",
    "Draws": "draws",
    "Fit": "fitting",
    "fit": "fitting",
    "model_named": "fitting",
    "read_series": "datasets",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"latentpath.{_HOMES[name]}"), name)
    if name in __all__:
        return import_module(f"latentpath.{name}")
    raise AttributeError(f"module 'latentpath' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
