"""Which models suit a series, and the list that a user gives."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from latentpath.core.model import Model
from latentpath.errors import InputError
from latentpath.fitting.comparing import garch
from latentpath.models.registry import MODELS, compared_on, model_named, name_of
from latentpath.runtime.validation import check_choice

LARGE_COUNT = 20  # from here a density stands for the chance of a whole number
_MOST_CORRELATED = 0.3  # of returns, from one date to the next
_SKEWED = 0.5  # a deviation over a mean, as of waiting times


def suited_to(y: pd.Series) -> list[str]:
    values, kind = y.dropna(), y.attrs.get("kind")
    returns = compared_on("returns") + ["garch", "gjr-garch-t"] * garch.is_installed()
    if kind == "prices":
        return returns
    if (values < 0).any():
        with np.errstate(all="ignore"):
            wanders = len(values) > 2 and values.rank().autocorr() > _MOST_CORRELATED
        return compared_on("levels") if kind == "values" or wanders else returns
    if values.isin([0, 1]).all():
        return compared_on("binary")
    if (values % 1 == 0).all():
        return compared_on("counts") + compared_on("levels") * bool(values.min() >= LARGE_COUNT)
    skewed = values.min() > 0 and values.std() > _SKEWED * values.mean()
    return compared_on("durations") if skewed else compared_on("levels")


def by_name(models: Any) -> dict[str, Model | str]:
    """A model from `arch` stays a name."""
    if isinstance(models, Mapping):
        return {str(name): _resolved(model) for name, model in models.items()}
    listed: list[Any] = [models] if isinstance(models, str | Model | type) else list(models)
    if not listed:
        raise InputError("Give at least one model, or None for those that suit the series.")
    found: dict[str, Model | str] = {}
    for given in listed:
        model = _resolved(given)
        name = stem = given if isinstance(given, str) else name_of(given) or type(given).__name__
        while name in found:
            name = f"{stem} ({sum(known.startswith(stem) for known in found) + 1})"
        found[name] = model
    return found


def _resolved(model: Any) -> Model | str:
    if isinstance(model, str):
        check_choice("model", model, [*MODELS, *garch.NAMES])
        return model if model in garch.NAMES else model_named(model)
    if not isinstance(model, Model):
        raise InputError(f"Each model must be a name or an instance of a Model, not {model!r}.")
    return model
