"""The models to compare: those that a user lists, or those that suit the series."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from latentpath.core.inspection import describes_returns
from latentpath.core.model import Model
from latentpath.errors import InputError
from latentpath.fitting.comparing import garch
from latentpath.models.registry import MODELS, compared_on, model_named, name_of
from latentpath.runtime.validation import check_choice

LARGE_COUNT = 20  # from here on, a density approximates the probability of a whole number
_MAX_RETURN_AUTOCORRELATION = 0.3  # of ranks, at lag one
_MIN_DURATION_VARIATION = 0.5  # the standard deviation over the mean


def suited_to(y: pd.Series) -> list[str]:
    """Return the names of the default models for `y`, by the kind of series that it seems to be."""
    values, kind = y.dropna(), y.attrs.get("kind")
    of_returns = compared_on("returns") + (garch.DEFAULT_NAMES if garch.is_installed() else [])
    of_levels = compared_on("levels")
    if kind == "prices":  # which the reader has turned into returns
        return of_returns
    if (values < 0).any():
        with np.errstate(all="ignore"):
            persistent = len(values) > 2 and values.rank().autocorr() > _MAX_RETURN_AUTOCORRELATION
        return of_levels if kind == "values" or persistent else of_returns
    if values.isin([0, 1]).all():
        return compared_on("binary")
    if (values % 1 == 0).all():
        return compared_on("counts") + (of_levels if values.min() >= LARGE_COUNT else [])
    like_durations = values.min() > 0 and values.std() > _MIN_DURATION_VARIATION * values.mean()
    return compared_on("durations") if like_durations else of_levels


def by_label(models: Any) -> dict[str, Model | str]:
    """Return `compare`'s argument `models` by distinct labels. A model from `arch` stays a name."""
    if isinstance(models, Mapping):
        return {str(label): _resolved(model) for label, model in models.items()}
    listed: list[Any] = [models] if isinstance(models, str | Model | type) else list(models)
    if not listed:
        raise InputError("Give at least one model, or None for those that suit the series.")
    labelled: dict[str, Model | str] = {}
    for given in listed:
        model = _resolved(given)
        label = stem = given if isinstance(given, str) else name_of(given) or type(given).__name__
        while label in labelled:
            label = f"{stem} ({sum(taken.startswith(stem) for taken in labelled) + 1})"
        labelled[label] = model
    return labelled


def any_of_returns(models: Iterable[Model | str]) -> bool:
    """Whether any of the `models` describes returns, as all those from `arch` do."""
    return any(isinstance(model, str) or describes_returns(model) for model in models)


def _resolved(model: Any) -> Model | str:
    if isinstance(model, str):
        check_choice("model", model, [*MODELS, *garch.NAMES])
        return model if model in garch.NAMES else model_named(model)
    if not isinstance(model, Model):
        raise InputError(f"Each model must be a name or an instance of a Model, not {model!r}.")
    return model
