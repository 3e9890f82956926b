"""Covariates for a model that has none of its own: a named slope for each, in the observation.

The result is a subclass of the model, so every method serves it as it would the model.
"""

import copy
import dataclasses
import functools
import re
import unicodedata
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.distributions import Distribution, Normal, constraints

from latentpath.core.covariate_tables import column_names
from latentpath.core.diffuse import FIRST_COVARIATES, FIRST_OBSERVATION, is_diffuse
from latentpath.core.inspection import inspect_model
from latentpath.core.model import Model, Past, State, constant, parameter
from latentpath.core.protocols import (
    HasAugmentation,
    HasChanceSeen,
    HasExpExpKernel,
    HasJumps,
    HasProposal,
)
from latentpath.distributions.shifted import Shifted
from latentpath.errors import InputError

# The optional methods that a regression adapts. It offers only those that its model has.
_ADAPTED_METHODS: dict[str, Any] = {
    "proposal": HasProposal,
    "augment": HasAugmentation,
    "exp_exp": HasExpExpKernel,
}


class Regression:
    """The mixin that `with_covariates` adds. The effect is sum_k slope_k (z_k - origin_k).

    Attributes:
        family: the model's class without covariates.
        columns: the covariates' names.
        slopes: the name of each column's parameter.
        origins: the values from which the columns are measured.
    """

    family: ClassVar[type[Model]]
    columns: ClassVar[tuple[str, ...]]
    slopes: ClassVar[tuple[str, ...]]
    origins: Any

    def rows(self, table: np.ndarray, before: np.ndarray | None) -> np.ndarray:
        """Return each step's `past.covariates`. `before` is that of the step before the table."""
        return table - self.origins

    def _effect(self, row: Any) -> Any:
        return sum(getattr(self, name) * row[k] for k, name in enumerate(self.slopes))

    @property
    def without_covariates(self) -> Any:
        """The model without covariates, at the same parameters."""
        base = object.__new__(self.family)
        vars(base).update(vars(self))
        return base

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle could not find the class by its name."""
        return _empty_instance, (type(self).__bases__[0], self.family, self.columns), vars(self)


class MeanRegression(Regression):
    """The observation less the covariates' effect follows the model, whose methods it mirrors."""

    initial_proposal = None  # it is not told the covariates

    def initial(self) -> Any:
        base, fields = self.without_covariates, vars(self)
        if FIRST_COVARIATES in fields:
            effect = self._effect(fields[FIRST_COVARIATES])
            vars(base)[FIRST_OBSERVATION] = fields[FIRST_OBSERVATION] - effect
        return base.initial()

    def transition(self, x: State, past: Past) -> Any:
        return self.without_covariates.transition(x, self._residual_past(past))

    def emission(self, x: State, past: Past) -> Distribution:
        noise = self.without_covariates.emission(x, self._residual_past(past))
        effect = self._effect(past.covariates)
        if type(noise) is not Normal:
            return Shifted(noise, effect)
        shifted = copy.copy(noise)  # still a Normal, for the Kalman filter
        shifted.loc = noise.loc + effect
        return shifted

    def proposal(self, x: State, y: jax.Array, past: Past) -> Any:
        return self.without_covariates.proposal(x, *self._residuals(y, past))

    def augment(self, x: State, y: jax.Array, past: Past, key: jax.Array) -> Any:
        return self.without_covariates.augment(x, *self._residuals(y, past), key)

    def exp_exp(self, y: jax.Array, past: Past, *auxiliary: Any) -> tuple[Any, Any, Any]:
        return self.without_covariates.exp_exp(*self._residuals(y, past), *auxiliary)

    def rows(self, table: np.ndarray, before: np.ndarray | None) -> np.ndarray:
        """Return each step's own covariates beside the previous step's, which `past.y` needs."""
        own = table - self.origins
        first = own[0] if before is None else before[: len(self.columns)]
        return np.c_[own, np.r_[first[None], own[:-1]]]

    def _residual_past(self, past: Past) -> Past:
        count = len(self.columns)
        if len(past.covariates) != 2 * count:
            raise InputError("Give a pure function model.rows(table, None) as its covariates.")
        residual = past.y_or(0.0) - self._effect(past.covariates[count:])
        return past._replace(y=jnp.where(past.observed, residual, jnp.nan))

    def _residuals(self, y: jax.Array, past: Past) -> tuple[jax.Array, Past]:
        return y - self._effect(past.covariates), self._residual_past(past)


class LinkRegression(Regression):
    """The observation sees the state plus the covariates' effect: a log mean, or log odds."""

    def emission(self, x: State, past: Past) -> Distribution:
        return self.without_covariates.emission(x + self._effect(past.covariates), past)

    def augment(self, x: State, y: jax.Array, past: Past, key: jax.Array) -> Any:
        return self.without_covariates.augment(x + self._effect(past.covariates), y, past, key)

    def exp_exp(self, y: jax.Array, past: Past, *auxiliary: Any) -> tuple[Any, Any, Any]:
        a, b, c = self.without_covariates.exp_exp(y, past, *auxiliary)
        return a, b * jnp.exp(c * self._effect(past.covariates)), c


def with_covariates(model: Model, covariates: Any) -> Model:
    """Give a model a slope for each covariate.

    If an observation can be any real number, the slopes act on its mean. Otherwise they add to
    the state as the observation sees it, which for counts and durations is the log of the mean.
    `lp.fit` does this by itself when it is given covariates that the model does not read.

    Args:
        model: one that reads no covariates itself.
        covariates: their table, or a list of their names.

    Returns:
        The model with more parameters, each named `slope_` and its column's name, at zero.

    >>> from latentpath.models import PoissonCounts
    >>> with_covariates(PoissonCounts(), ["rain"]).replace(slope_rain=0.5).params
    {'mu': 0.0, 'phi': 0.9, 'sigma': 0.3, 'slope_rain': 0.5}
    """
    kind: Any = regression_kind(model)
    if kind is None:
        raise InputError(
            f"{type(model).__name__} cannot be given slopes. Read past.covariates in its emission."
        )
    family: Any = type(model)
    fields = {field.name: getattr(model, field.name) for field in dataclasses.fields(model)}
    return _subclass(kind, family, column_names(covariates))(**fields)


def regression_kind(model: Model) -> type[Regression] | None:
    """Return the mixin that suits the model; None if it reads covariates, or has no one place."""
    if isinstance(model, Regression | HasJumps | HasChanceSeen):
        return None
    try:
        signature = inspect_model(model, None, None)
    except InputError:
        return None
    if signature.observation:
        return None
    if signature.support is constraints.real:
        return MeanRegression
    is_real_number = signature.has_scalar_state and signature.state.dtype.kind == "f"
    return LinkRegression if is_real_number else None


@functools.cache
def _subclass(kind: type[Regression], family: type[Model], columns: tuple[str, ...]) -> Any:
    slopes: list[str] = []
    for column in columns:
        letters = unicodedata.normalize("NFKC", column)
        name = "slope_" + "".join(c if f"_{c}".isidentifier() else "_" for c in letters)
        name = re.sub("_+", "_", name).rstrip("_")
        while name in slopes or name in family.__dataclass_fields__:
            name += "_"
        slopes.append(name)
    members: dict[str, Any] = {name: parameter(0.0) for name in slopes}
    members["origins"] = constant(np.zeros(len(columns)))
    if kind is MeanRegression and is_diffuse(family):
        members[FIRST_COVARIATES] = constant(np.zeros(2 * len(columns)))
    for method, protocol in _ADAPTED_METHODS.items():
        if not issubclass(family, protocol):
            members[method] = None
    members |= {"family": family, "columns": columns, "slopes": tuple(slopes)}
    members |= {"__module__": family.__module__, "__annotations__": {}}
    return type(family.__name__, (kind, family), members)


def _empty_instance(kind: Any, family: Any, columns: tuple[str, ...]) -> Any:
    return object.__new__(_subclass(kind, family, columns))
