"""A diffuse initial state: it begins from the first observation, on which all is then conditional.

A model asks for one by declaring the constant `first_observation`, and reading it in `initial`.
"""

import dataclasses
from typing import Any

from latentpath.core.model import Model, with_values

FIRST_OBSERVATION = "first_observation"
FIRST_COVARIATES = "first_covariates"  # a constant that `with_covariates` adds to such a model


def is_diffuse(model: Model | type[Model]) -> bool:
    """Whether the model declares `first_observation` with `constant`."""
    return any(
        field.name == FIRST_OBSERVATION and field.metadata.keys() == {"traced"}
        for field in dataclasses.fields(model)
    )


def starting_from(model: Model, observation: Any, covariates: Any) -> Model:
    """Return a diffuse model that starts from `observation`, and the `covariates` of its step."""
    row = {FIRST_COVARIATES: covariates} if FIRST_COVARIATES in vars(model) else {}
    return with_values(model, {FIRST_OBSERVATION: observation, **row})
