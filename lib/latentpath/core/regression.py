"""Covariates for a model that has none of its own: a named slope for each.

The result is a subclass of the model, so every method serves it as it would the model. Each slope
has a role. With m_t, s_t and v_t the summed effects of the slopes in the three roles,

    (y_t - m_t) exp(-v_t / 2)   follows the model's emission at the state   x_t + s_t.
"""

import copy
import dataclasses
import functools
import inspect
import re
import unicodedata
from typing import Any, ClassVar, Literal

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.distributions import Distribution, Normal, constraints

from latentpath.core.covariate_tables import column_names, is_state_label, state_label, unlabelled
from latentpath.core.diffuse import FIRST_COVARIATES, FIRST_OBSERVATION, is_diffuse
from latentpath.core.inspection import Signature, inspect_model
from latentpath.core.model import Model, Past, State, constant, parameter
from latentpath.core.protocols import (
    HasAugmentation,
    HasChanceSeen,
    HasExpExpKernel,
    HasJumps,
    HasProposal,
)
from latentpath.core.tracing import cache_by_structure, depends_on_argument
from latentpath.distributions.operations import fixed_support
from latentpath.distributions.shifted import Shifted
from latentpath.distributions.stable import Stable
from latentpath.errors import InputError

Role = Literal["mean", "state", "variance"]

# The optional methods that a regression adapts. It offers only those that its model has.
_ADAPTED_METHODS: dict[str, Any] = {
    "proposal": HasProposal,
    "augment": HasAugmentation,
    "exp_exp": HasExpExpKernel,
}


class Regression:
    """The mixin that `with_covariates` adds. An effect is sum_k slope_k (z_k - origin_k).

    Attributes:
        family: the model's class without covariates.
        labels: the covariates' columns in a table from `join_covariates`.
        columns: their names as the user gave them.
        slopes: the name of each column's parameter.
        roles: what each slope adds to: the observation's "mean", the "state" as the observation
            sees it, or the log of the observation's "variance".
        origins: the values from which the columns are measured.
        reads_previous_row: whether `past.y` must be read with the covariates of its own step.
    """

    family: ClassVar[type[Model]]
    labels: ClassVar[tuple[str, ...]]
    columns: ClassVar[tuple[str, ...]]
    slopes: ClassVar[tuple[str, ...]]
    roles: ClassVar[tuple[Role, ...]]
    reads_previous_row: ClassVar[bool]
    origins: Any

    initial_proposal = None  # it is not told the covariates

    def initial(self) -> Any:
        base, fields = self.without_covariates, vars(self)
        if (row := fields.get(FIRST_COVARIATES)) is not None:
            first = self._residual(fields[FIRST_OBSERVATION], row)
            vars(base)[FIRST_OBSERVATION] = first - self._effect("state", row)
        return base.initial()

    def transition(self, x: State, past: Past) -> Any:
        arguments = {}
        if "state" in self.roles and _takes_offset(self.family):
            arguments["offset"] = self._effect("state", self._previous_row(past))
        return self.without_covariates.transition(x, self._residual_past(past), **arguments)

    def emission(self, x: State, past: Past) -> Distribution:
        noise = self.without_covariates.emission(self._seen(x, past), self._residual_past(past))
        if "variance" in self.roles:
            noise = _scaled(noise, jnp.exp(self._effect("variance", past.covariates) / 2))
        if "mean" in self.roles:
            noise = _shifted(noise, self._effect("mean", past.covariates))
        return noise

    def proposal(self, x: State, y: jax.Array, past: Past) -> Any:
        return self.without_covariates.proposal(x, *self._residuals(y, past))

    def augment(self, x: State, y: jax.Array, past: Past, key: jax.Array) -> Any:
        return self.without_covariates.augment(self._seen(x, past), *self._residuals(y, past), key)

    def exp_exp(self, y: jax.Array, past: Past, *auxiliary: Any) -> tuple[Any, Any, Any]:
        a, b, c = self.without_covariates.exp_exp(*self._residuals(y, past), *auxiliary)
        if "state" in self.roles:
            b = b * jnp.exp(c * self._effect("state", past.covariates))
        return a, b, c

    def rows(self, table: np.ndarray, before: np.ndarray | None) -> np.ndarray:
        """Return each step's `past.covariates`. `before` is that of the step before the table."""
        return self.with_previous_rows(table - self.origins, before)

    def with_previous_rows(self, rows: np.ndarray, before: np.ndarray | None = None) -> np.ndarray:
        """Return each step's own covariates, beside the previous step's if the model needs them."""
        own = rows[:, : len(self.columns)]
        if not self.reads_previous_row:
            return own
        first = own[0] if before is None else before[: len(self.columns)]
        return np.c_[own, np.r_[first[None], own[:-1]]]

    def has_role(self, *roles: Role) -> np.ndarray:
        """Return whether each column has one of these `roles`."""
        return np.isin(self.roles, roles)

    @property
    def without_covariates(self) -> Any:
        """The model without covariates, at the same parameters."""
        base = object.__new__(self.family)
        vars(base).update(vars(self))
        return base

    def _effect(self, role: Role, row: Any) -> Any:
        in_role = np.flatnonzero(self.has_role(role)).tolist()
        return sum(getattr(self, self.slopes[k]) * row[k] for k in in_role)

    def _seen(self, x: State, past: Past) -> State:
        return x + self._effect("state", past.covariates) if "state" in self.roles else x

    def _residual(self, y: Any, row: Any) -> Any:
        if "mean" in self.roles:
            y = y - self._effect("mean", row)
        return y * jnp.exp(-self._effect("variance", row) / 2) if "variance" in self.roles else y

    def _previous_row(self, past: Past) -> Any:
        if len(past.covariates) != 2 * len(self.columns):
            raise InputError("Give a pure function model.rows(table, None) as its covariates.")
        return past.covariates[len(self.columns) :]

    def _residual_past(self, past: Past) -> Past:
        if not self.has_role("mean", "variance").any():
            return past
        residual = self._residual(past.y_or(0.0), self._previous_row(past))
        return past._replace(y=jnp.where(past.observed, residual, jnp.nan))

    def _residuals(self, y: jax.Array, past: Past) -> tuple[jax.Array, Past]:
        return self._residual(y, past.covariates), self._residual_past(past)

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle could not find the class by its name."""
        return _empty_instance, (self.family, self.labels, self.roles), vars(self)


def with_covariates(model: Model, covariates: Any = None, state_covariates: Any = None) -> Model:
    """Give a model a slope for each covariate.

    `lp.fit` does this by itself when it is given covariates that the model does not read.

    Args:
        model: one that reads no covariates itself.
        covariates: their table, or a list of their names. If an observation can be any real
            number, their slopes act on its mean. Otherwise they add to the state as the
            observation sees it, which for counts and durations is the log of the mean.
        state_covariates: likewise. Their slopes add to the state as the observation sees it, which
            for returns is the log-variance.

    Returns:
        The model with more parameters, all at zero. Each is named `slope_` or `state_slope_`, and
        then its column's name.

    >>> from latentpath.models import PoissonCounts
    >>> with_covariates(PoissonCounts(), ["rain"]).replace(slope_rain=0.5).params
    {'mu': 0.0, 'phi': 0.9, 'sigma': 0.3, 'slope_rain': 0.5}
    """
    labels = () if covariates is None else column_names(covariates)
    if state_covariates is not None:
        labels += tuple(map(state_label, column_names(state_covariates)))
    roles: Any = tuple(slope_role(model, is_state_label(name)) for name in column_names(labels))
    if None in roles:
        of_state = is_state_label(labels[roles.index(None)])
        raise InputError(
            f"{type(model).__name__} cannot be given {'state ' * of_state}slopes. They need a "
            "model of one number a step that reads no covariates itself, with returns for its "
            "observations or one real number for its state. Write a model that reads "
            "past.covariates, and pass every column as covariates."
        )
    family: Any = type(model)
    fields = {field.name: getattr(model, field.name) for field in dataclasses.fields(model)}
    return _subclass(family, labels, roles)(**fields)


def has_state_slopes(model: Model) -> bool:
    """Whether the model has a slope on a state covariate."""
    return isinstance(model, Regression) and any(map(is_state_label, model.labels))


def slope_role(model: Model, of_state: bool = False) -> Role | None:
    """Return the role of a covariate's slope in this model, or with `of_state` a state covariate's.

    It is None if the model reads covariates itself, or has no one place for them.
    """
    if isinstance(model, Regression | HasJumps | HasChanceSeen):
        return None
    try:
        signature = inspect_model(model, None, None)
    except InputError:
        return None
    if signature.observation:
        return None
    if not of_state and signature.support is constraints.real:
        return "mean"
    if of_state and signature.returns and not _can_offset_state(model, signature):
        return "variance"
    return "state" if _has_real_state(signature) else None


def _has_real_state(signature: Signature) -> bool:
    return signature.has_scalar_state and signature.state.dtype.kind == "f"


def _can_offset_state(model: Model, signature: Signature) -> bool:
    """Whether any number can be added to the state, with no transition left to misread `past.y`."""
    if not _has_real_state(signature):
        return False
    return _takes_offset(type(model)) or _moves_freely(model, 0.0, Past(np.zeros(())))  # type: ignore[arg-type]


@cache_by_structure
def _moves_freely(model: Model, x: jax.Array, past: Past) -> bool:
    reads_y = depends_on_argument(lambda y: model.transition(x, past._replace(y=y)), past.y)
    return not reads_y and fixed_support(model.transition(x, past)) is constraints.real


def _takes_offset(family: type[Model]) -> bool:
    """Whether its transition can be told what was added to the state for the last observation."""
    return "offset" in inspect.signature(family.transition).parameters


def _shifted(distribution: Distribution, shift: Any) -> Distribution:
    if type(distribution) is not Normal:
        return Shifted(distribution, shift)
    shifted = copy.copy(distribution)  # still a Normal, for the Kalman filter
    shifted.loc = distribution.loc + shift
    return shifted


def _scaled(distribution: Any, factor: Any) -> Distribution:
    if type(distribution) is Stable:  # which forecasts know by its class
        return Stable(distribution.alpha, distribution.beta, distribution.scale * factor)
    if type(distribution) is Normal:
        return Normal(distribution.loc * factor, distribution.scale * factor)
    return Shifted(distribution, 0.0, factor)


@functools.cache
def _subclass(family: type[Model], labels: tuple[str, ...], roles: tuple[Role, ...]) -> Any:
    slopes: list[str] = []
    for label in labels:
        letters = unicodedata.normalize("NFKC", unlabelled(label))
        name = "slope_" + "".join(c if f"_{c}".isidentifier() else "_" for c in letters)
        name = "state_" * is_state_label(label) + re.sub("_+", "_", name).rstrip("_")
        while name in slopes or name in family.__dataclass_fields__:
            name += "_"
        slopes.append(name)
    reads_previous_row = set(roles) != {"state"} or _takes_offset(family)
    members: dict[str, Any] = {name: parameter(0.0) for name in slopes}
    members["origins"] = constant(np.zeros(len(labels)))
    if is_diffuse(family) and ("mean" in roles or any(map(is_state_label, labels))):
        members[FIRST_COVARIATES] = constant(np.zeros((1 + reads_previous_row) * len(labels)))
    for method, protocol in _ADAPTED_METHODS.items():
        if not issubclass(family, protocol):
            members[method] = None
    if "state" in roles:
        members["proposal"] = None  # it would aim at the state without the effect
    members |= {"family": family, "labels": labels, "columns": tuple(map(unlabelled, labels))}
    members |= {"slopes": tuple(slopes), "roles": roles, "reads_previous_row": reads_previous_row}
    members |= {"__module__": family.__module__, "__annotations__": {}}
    return type(family.__name__, (Regression, family), members)


def _empty_instance(family: Any, labels: tuple[str, ...], roles: tuple[Role, ...]) -> Any:
    return object.__new__(_subclass(family, labels, roles))
