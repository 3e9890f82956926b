"""A model as plain data, for saved files. Loading never imports or runs what a file names."""

import dataclasses
from typing import Any

import numpy as np

from latentpath import models
from latentpath.core.contract import Model
from latentpath.core.named_covariates import ReadsByName, with_names
from latentpath.core.regression import Regression, with_covariates
from latentpath.errors import InputError


def describe_model(model: Model) -> dict[str, Any]:
    numeric = [field.name for field in dataclasses.fields(model) if field.metadata.get("traced")]
    slopes = {"covariates": list(model.columns)} if isinstance(model, Regression) else {}
    names = {"covariate_names": model.covariate_names} if isinstance(model, ReadsByName) else {}
    return {
        "class": type(model).__name__,
        "built_in": (model.family if isinstance(model, Regression) else type(model))
        in _built_in().values(),
        **slopes,
        **names,
        "values": {name: np.asarray(getattr(model, name)).tolist() for name in numeric},
    }


def rebuild_model(description: dict[str, Any], like: Model | None) -> Model:
    """`like` supplies the class, and any static fields, of a model that is not built in."""
    name = description["class"]
    if like is None and not description["built_in"]:
        raise InputError(f"This file was made with your own model; pass model={name}().")
    like = _built_in()[name]() if like is None else like
    if type(like).__name__ != name:
        raise InputError(f"This file was made with {name}, not {type(like).__name__}; pass that.")
    if "covariates" in description and not isinstance(like, Regression):
        like = with_covariates(like, description["covariates"])
    if "covariate_names" in description:
        like = with_names(like, tuple(description["covariate_names"]))
    return like.replace(**description["values"])


def _built_in() -> dict[str, type[Model]]:
    found = {name: getattr(models, name) for name in models.__all__}
    return {n: cls for n, cls in found.items() if isinstance(cls, type) and issubclass(cls, Model)}
