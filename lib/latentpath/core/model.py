"""The `Model` class: parameters as fields, and three methods that return distributions."""

import copy
import dataclasses
import functools
from collections.abc import Iterable
from typing import Any, ClassVar, NamedTuple, Self, TypeAlias, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.distributions import Distribution, constraints

from latentpath.core.numpy_constants import view_arrays_on_each_call
from latentpath.distributions.joint import Joint
from latentpath.errors import InputError
from latentpath.runtime.forking import check_not_forked

StateDistribution: TypeAlias = Distribution | Joint
State = Any  # a scalar, a vector, or the dict that a Joint draws


class Past(NamedTuple):
    """What a model may use at time step t, besides its state.

    Attributes:
        y: the observation at t - 1. NaN at the first step and after a gap.
        covariates: row t of the covariates, or None if there are none.
        fresh: whether a new segment starts at t, or None if the series has no segments.
    """

    y: jax.Array
    covariates: Any = None
    fresh: Any = None

    @property
    def observed(self) -> jax.Array:
        """Whether the previous observation exists."""
        return ~jnp.isnan(self.y)

    def y_or(self, value: float) -> jax.Array:
        """Return the previous observation, or `value` if it is missing. Gradients stay finite."""
        return jnp.where(self.observed, self.y, value)


def parameter(
    default: Any = dataclasses.MISSING,
    constraint: constraints.Constraint = constraints.real,
    *,
    initial_value: bool = False,
) -> Any:
    """Declare a field of a model that the methods estimate.

    Args:
        default: its value when the caller gives none.
        constraint: where it may lie, from `numpyro.distributions.constraints`. The ends of an
            `interval` are excluded.
        initial_value: it acts only through `initial`, so IF2 perturbs it once an iteration.

    Returns:
        A dataclass field, to assign in the class body.
    """
    metadata = {"constraint": constraint, "initial_value": initial_value, "traced": True}
    return dataclasses.field(default_factory=_factory(default), metadata=metadata)


def constant(default: Any = dataclasses.MISSING) -> Any:
    """Declare a numeric field of a model that is never estimated, such as a known matrix.

    Args:
        default: its value when the caller gives none.

    Returns:
        A dataclass field, to assign in the class body.
    """
    return dataclasses.field(default_factory=_factory(default), metadata={"traced": True})


def half_open_interval(lower: float, upper: float) -> constraints.Constraint:
    """Return the constraint lower < value <= upper. The upper end serves only as a fixed value."""
    constraint: Any = constraints.interval(lower, upper)
    constraint.closed_above = True
    return constraint


def _factory(default: Any) -> Any:
    """Dataclasses refuse an array as a plain default."""
    return default if default is dataclasses.MISSING else lambda: default


@dataclass_transform(kw_only_default=True, frozen_default=True)
class _Dataclass:
    """Tells type checkers what `Model.__init_subclass__` does."""


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Model(_Dataclass):
    """A state-space model: a frozen JAX pytree whose fields are its parameters.

    A subclass defines p(x_1) in `initial`, p(x_t | x_{t-1}) in `transition` and p(y_t | x_t) in
    `emission`, each for one state at one time step. The library maps them over particles and
    grids. Fields declared with neither `parameter` nor `constant` are static: they must be
    hashable, and changing one recompiles.
    """

    observes: ClassVar[str] = "values"
    """Set to "returns" to have the series checked as returns. A model whose state sets only the
    observation's spread gets volatility and risk without it."""

    quadrature_tolerance: ClassVar[float | None] = None
    """Set to replace the exact engine's default `tolerance`, if a density is not smooth."""

    def initial(self) -> StateDistribution:
        """Return the distribution of the state at the first observation."""
        raise self._missing_method("initial(self)")

    def transition(self, x: State, past: Past) -> StateDistribution:
        """Return the distribution of the state at t, given the state `x` at t - 1."""
        raise self._missing_method("transition(self, x, past)")

    def emission(self, x: State, past: Past) -> Distribution:
        """Return the distribution of the observation at t, given the state `x` at t."""
        raise self._missing_method("emission(self, x, past)")

    def prior(self) -> Joint:
        """Optional: return the default prior, as a `Joint` over the parameters' names."""
        return Joint()

    def guess(self, y: np.ndarray) -> dict[str, Any]:
        """Optional: return starting values by parameter name, from the non-missing data `y`."""
        return {}

    def other_starts(self, y: np.ndarray) -> list[dict[str, Any]]:
        """Optional: return changes of parameters from which a search may reach another maximum."""
        return []

    def scales(self, y: np.ndarray) -> dict[str, float]:
        """Optional: return the size of a large change in each parameter that has the data's units.

        Searches measure their steps in it. The default is one, on the unconstrained scale.
        """
        return {}

    def constant_states(self) -> tuple[str, ...]:
        """Optional: return the parts of a `Joint` state that are constant at these parameters."""
        return ()

    def relabelled(self) -> Self:
        """Optional: return the usual one of several labellings that have the same likelihood."""
        return self

    def constraints(self) -> dict[str, constraints.Constraint]:
        """Return each parameter's constraint, in the order of declaration."""
        fields = dataclasses.fields(self)
        return {f.name: f.metadata["constraint"] for f in fields if "constraint" in f.metadata}

    @property
    def params(self) -> dict[str, Any]:
        """The parameters by name."""
        return {name: getattr(self, name) for name in self.constraints()}

    def replace(self, **changes: Any) -> Self:
        """Return a copy with the fields in `changes` replaced, checked like a new model."""
        check_names(self, changes, [field.name for field in dataclasses.fields(self)])
        return dataclasses.replace(self, **changes)

    def __post_init__(self) -> None:
        for name in numeric_field_names(type(self)):
            object.__setattr__(self, name, _as_number(name, getattr(self, name)))
        for name, constraint in self.constraints().items():
            _check_value(name, getattr(self, name), constraint)

    def __init_subclass__(cls) -> None:
        for name, value in vars(cls).items():
            if isinstance(value, dataclasses.Field):
                cls.__annotations__.setdefault(name, Any)
        dataclasses.dataclass(frozen=True, kw_only=True, eq=False)(cls)
        if not is_built_in(cls):
            view_arrays_on_each_call(cls)
        _register_pytree(cls)

    def _missing_method(self, signature: str) -> InputError:
        return InputError(f"{type(self).__name__} has no method {signature}; define it.")


def _register_pytree(cls: type[Model]) -> None:
    """Make the numeric fields the leaves, and the others static."""

    @functools.cache  # on first use: a class sent to a cluster gets its fields after this runs
    def field_names() -> tuple[list[str], list[str]]:
        numeric = numeric_field_names(cls)
        return numeric, [f.name for f in dataclasses.fields(cls) if f.name not in numeric]

    def flatten(model: Model) -> tuple[list[Any], tuple[Any, ...]]:
        check_not_forked()  # here, since no computation on a model can avoid it
        numeric, static = field_names()
        return [getattr(model, n) for n in numeric], tuple(getattr(model, n) for n in static)

    def unflatten(settings: tuple[Any, ...], leaves: Any) -> Model:
        # Gradients and batches have a model's shape but not its constraints: no checks.
        numeric, static = field_names()
        model = object.__new__(cls)
        vars(model).update(zip([*numeric, *static], [*leaves, *settings], strict=True))
        return model

    jax.tree_util.register_pytree_node(cls, flatten, unflatten)


def is_built_in(model: Model | type[Model]) -> bool:
    """Whether the model, or its class, is one of ours. Those define `guess` and `scales`."""
    return model.__module__.startswith("latentpath.models.")


def with_values(model: Model, values: dict[str, Any]) -> Model:
    """Return `model.replace(**values)` without the checks, for compiled code."""
    changed = copy.copy(model)
    vars(changed).update(values)
    return changed


def check_names(model: Model, names: Iterable[str], known: Iterable[str] | None = None) -> None:
    """Refuse any of the `names` that is not `known`: by default, not a parameter of the model."""
    allowed = list(model.params if known is None else known)
    for name in names:
        if name not in allowed:
            raise InputError(
                f"{type(model).__name__} has no parameter {name!r}; it has {', '.join(allowed)}."
            )


def numeric_field_names(cls: type[Model]) -> list[str]:
    """Return the names of the fields declared with `parameter` or `constant`."""
    return [field.name for field in dataclasses.fields(cls) if field.metadata.get("traced")]


def initial_value_names(model: Model) -> list[str]:
    """Return the names of the parameters declared with `initial_value=True`."""
    return [f.name for f in dataclasses.fields(model) if f.metadata.get("initial_value")]


def is_traced(tree: Any) -> bool:
    """Whether JAX is tracing any leaf of the pytree, so that its value is unknown."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def bounds(constraint: constraints.Constraint | None) -> tuple[Any, Any]:
    """Return a constraint's lower and upper bound, each None if it has none."""
    return getattr(constraint, "lower_bound", None), getattr(constraint, "upper_bound", None)


def describe_constraint(constraint: constraints.Constraint) -> str:
    """Return the words that complete "it must be ...", such as "positive"."""
    named = [
        (constraints.positive, "positive"),
        (constraints.nonnegative, "zero or positive"),
        (constraints.nonnegative_integer, "a whole number, zero or more"),
        (constraints.boolean, "0 or 1"),
        (constraints.lower_cholesky, "lower triangular with a positive diagonal"),
    ]
    for known, words in named:
        if known is constraint:
            return words
    lower, upper = bounds(constraint)
    if lower is None and upper is None:
        return f"in {constraint}"
    if lower is None:
        return f"below {upper}"
    if upper is None:
        return f"a whole number, {lower} or more" if constraint.is_discrete else f"above {lower}"
    return f"{'a whole number ' if constraint.is_discrete else ''}from {lower} to {upper}"


def _as_number(name: str, value: Any) -> Any:
    """Keep values in float64 on the host, so that exact methods see every digit."""
    if value is None or is_traced(value):
        return value
    try:
        array = np.array(value, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a number or an array, not {value!r}.") from None
    return float(array) if array.ndim == 0 else array


def _check_value(name: str, value: Any, constraint: Any) -> None:
    if is_traced(value):
        return
    if value is None or not np.all(np.isfinite(value)):
        raise InputError(f"{name} must be finite, not {value}.")
    lower, upper = bounds(constraint)
    with jax.enable_x64(True), jax.ensure_compile_time_eval():
        if getattr(constraint, "closed_above", False):
            valid = np.all((lower < value) & (value <= upper))
            wanted = f"above {lower} and at most {upper}"
        elif lower is not None and upper is not None:
            valid = np.all((lower < value) & (value < upper))
            wanted = f"strictly between {lower} and {upper}"
        else:
            valid = np.all(constraint(np.asarray(value)))
            wanted = describe_constraint(constraint)
    if not valid:
        raise InputError(f"{name} must be {wanted}, not {value}.")
