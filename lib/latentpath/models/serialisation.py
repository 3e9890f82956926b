"""A model as plain data, for saved files. Loading never imports or runs what a file names."""

from typing import Any

import numpy as np

from latentpath import models
from latentpath.core.model import Model, numeric_field_names
from latentpath.core.named_covariates import ReadsByName, with_names
from latentpath.core.regression import Regression, with_covariates
from latentpath.errors import InputError
from latentpath.models.composition import COMBINATIONS


def describe_model(model: Model) -> dict[str, Any]:
    """Return the model's class name, covariates and numeric fields, in a form that JSON holds."""
    family = model.family if isinstance(model, Regression) else type(model)
    description = {"class": family.__name__, "built_in": family in _built_in_classes().values()}
    if isinstance(model, Regression):
        description["covariates"] = list(model.labels)
    if isinstance(model, ReadsByName):
        description["covariate_names"] = model.covariate_names
    names = numeric_field_names(type(model))
    return description | {"values": {n: np.asarray(getattr(model, n)).tolist() for n in names}}


def rebuild_model(description: dict[str, Any], like: Model | None) -> Model:
    """Return the model that `describe_model` described.

    `like` supplies the class, and any static fields, of a model that is not built in.
    """
    name = description["class"]
    if like is None and not description["built_in"]:
        raise InputError(f"This file was made with your own model; pass model={name}().")
    like = _built_in_classes()[name]() if like is None else like
    if type(like).__name__ != name:
        raise InputError(f"This file was made with {name}, not {type(like).__name__}; pass that.")
    if "covariates" in description and not isinstance(like, Regression):
        like = with_covariates(like, description["covariates"])
    if "covariate_names" in description:
        like = with_names(like, tuple(description["covariate_names"]))
    return like.replace(**description["values"])


def _built_in_classes() -> dict[str, type[Model]]:
    """All that `lp.models` exports or composes, since some have no name on the command line."""
    members = (vars(models) | COMBINATIONS).items()
    return {name: cls for name, cls in members if isinstance(cls, type) and issubclass(cls, Model)}
