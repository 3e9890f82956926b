"""The model contract: parameters as fields, three methods that return distributions."""

import copy
import dataclasses
import functools
from collections.abc import Iterable
from typing import Any, ClassVar, NamedTuple, Self, TypeAlias, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.distributions import Distribution, constraints

from latentpath.core.joint import Joint
from latentpath.core.shared_arrays import convert_arrays_by_precision
from latentpath.errors import InputError
from latentpath.forking import check_not_forked

convert_arrays_by_precision()

Law: TypeAlias = Distribution | Joint
State = Any  # a scalar, a vector, or the dict that a Joint draws


class Past(NamedTuple):
    """What a model may know at date t besides its state.

    Attributes:
        y: the observation at t - 1. NaN at the first date and after a gap.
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
        """The previous observation, or `value` if it is missing. Keeps gradients finite."""
        return jnp.where(self.observed, self.y, value)


def parameter(
    default: Any = dataclasses.MISSING,
    constraint: constraints.Constraint = constraints.real,
    *,
    initial_value: bool = False,
) -> Any:
    """Declare a field that fitters estimate.

    Args:
        default: its value when the caller gives none.
        constraint: where it may lie, from `numpyro.distributions.constraints`. The ends of an
            `interval` are excluded.
        initial_value: it acts only through `initial`, so IF2 perturbs it once a pass.
    """
    metadata = {"constraint": constraint, "initial_value": initial_value, "traced": True}
    return dataclasses.field(default_factory=_factory(default), metadata=metadata)


def constant(default: Any = dataclasses.MISSING) -> Any:
    """Declare a numeric field that no fitter moves, such as a known matrix."""
    return dataclasses.field(default_factory=_factory(default), metadata={"traced": True})


def up_to(lower: float, upper: float) -> constraints.Constraint:
    """An `interval` whose upper end is allowed too, as a fixed value."""
    constraint: Any = constraints.interval(lower, upper)
    constraint.closed_above = True
    return constraint


def _factory(default: Any) -> Any:
    # Dataclasses refuse an array as a plain default.
    return default if default is dataclasses.MISSING else lambda: default


@dataclass_transform(kw_only_default=True, frozen_default=True)
class _Dataclass:
    """Tells type checkers what `Model.__init_subclass__` does."""


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Model(_Dataclass):
    """A state-space model: a frozen JAX pytree whose fields are its parameters.

    A subclass defines `initial`, `transition` and `emission` for one state at one date; the
    library maps them over particles and grids. Fields declared with neither `parameter` nor
    `constant` are static: they must be hashable, and changing one recompiles.
    """

    observes: ClassVar[str] = "values"
    """Set to "returns" to have the series checked as returns. A model whose state sets only the
    observation's spread gets volatility and risk without it."""

    def initial(self) -> Law:
        """The law of the state at the first observation."""
        raise self._lacks("initial(self)")

    def transition(self, x: State, past: Past) -> Law:
        """The law of the state at t, given the state `x` at t - 1."""
        raise self._lacks("transition(self, x, past)")

    def emission(self, x: State, past: Past) -> Distribution:
        """The law of the observation at t, given the state `x` at t."""
        raise self._lacks("emission(self, x, past)")

    def prior(self) -> Joint:
        """Optional: the default prior, as a `Joint` over the parameters' names."""
        return Joint()

    def guess(self, y: np.ndarray) -> dict[str, Any]:
        """Optional: rough parameter values from the non-missing data, to start a search."""
        return {}

    def scales(self, y: np.ndarray) -> dict[str, float]:
        """Optional: the size of a large change in a parameter that is in the units of the data.

        Searches measure their steps in it. The default is one, on the unconstrained scale.
        """
        return {}

    def constant_states(self) -> tuple[str, ...]:
        """Optional: parts of a `Joint` state that keep one known value at these parameters."""
        return ()

    def relabelled(self) -> Self:
        """Optional: the usual one of several labellings that have the same likelihood."""
        return self

    def constraints(self) -> dict[str, constraints.Constraint]:
        """Each parameter's constraint, in the order of declaration."""
        fields = dataclasses.fields(self)
        return {f.name: f.metadata["constraint"] for f in fields if "constraint" in f.metadata}

    @property
    def params(self) -> dict[str, Any]:
        """The parameters by name."""
        return {name: getattr(self, name) for name in self.constraints()}

    def replace(self, **changes: Any) -> Self:
        """A copy with some fields changed, checked like a new model."""
        check_names(self, changes, [field.name for field in dataclasses.fields(self)])
        return dataclasses.replace(self, **changes)

    def __post_init__(self) -> None:
        for name in _traced_names(type(self)):
            object.__setattr__(self, name, _as_number(name, getattr(self, name)))
        for name, constraint in self.constraints().items():
            _check_value(name, getattr(self, name), constraint)

    def __init_subclass__(cls) -> None:
        for name, value in vars(cls).items():
            if isinstance(value, dataclasses.Field):
                cls.__annotations__.setdefault(name, Any)
        dataclasses.dataclass(frozen=True, kw_only=True, eq=False)(cls)

        @functools.cache  # on first use: a class sent to a cluster gets its fields after this runs
        def names() -> tuple[list[str], list[str]]:
            traced = _traced_names(cls)
            return traced, [f.name for f in dataclasses.fields(cls) if f.name not in traced]

        def flatten(model: Model) -> tuple[list[Any], tuple[Any, ...]]:
            check_not_forked()  # here, since no computation on a model can avoid it
            traced, static = names()
            return [getattr(model, n) for n in traced], tuple(getattr(model, n) for n in static)

        def unflatten(settings: tuple[Any, ...], leaves: Any) -> Model:
            # Gradients and batches have a model's shape but not its constraints: no checks.
            model = object.__new__(cls)
            vars(model).update(zip([*names()[0], *names()[1]], [*leaves, *settings], strict=True))
            return model

        jax.tree_util.register_pytree_node(cls, flatten, unflatten)

    def _lacks(self, signature: str) -> InputError:
        return InputError(f"{type(self).__name__} has no method {signature}; define it.")


def with_values(model: Model, values: dict[str, Any]) -> Model:
    """`model.replace` without the checks, for compiled code."""
    changed = copy.copy(model)
    vars(changed).update(values)
    return changed


def check_names(model: Model, names: Iterable[str], known: Iterable[str] | None = None) -> None:
    allowed = list(model.params if known is None else known)
    for name in names:
        if name not in allowed:
            raise InputError(
                f"{type(model).__name__} has no parameter {name!r}; it has {', '.join(allowed)}."
            )


def initial_value_names(model: Model) -> list[str]:
    return [f.name for f in dataclasses.fields(model) if f.metadata.get("initial_value")]


def is_traced(tree: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def _traced_names(cls: type[Model]) -> list[str]:
    return [field.name for field in dataclasses.fields(cls) if field.metadata.get("traced")]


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
            wanted = describe(constraint)
    if not valid:
        raise InputError(f"{name} must be {wanted}, not {value}.")


def bounds(constraint: constraints.Constraint | None) -> tuple[Any, Any]:
    """A constraint's lower and upper bound, each None if it has none."""
    return getattr(constraint, "lower_bound", None), getattr(constraint, "upper_bound", None)


def describe(constraint: constraints.Constraint) -> str:
    """A constraint in words, where we have them."""
    words = [
        (constraints.positive, "positive"),
        (constraints.nonnegative, "zero or positive"),
        (constraints.nonnegative_integer, "a whole number, zero or more"),
        (constraints.boolean, "0 or 1"),
        (constraints.lower_cholesky, "lower triangular with a positive diagonal"),
    ]
    lower, upper = bounds(constraint)
    other = f"in {constraint}"
    if lower is not None and upper is not None:
        other = f"{'a whole number ' * constraint.is_discrete}from {lower} to {upper}"
    elif lower is not None or upper is not None:
        other = f"above {lower}" if upper is None else f"below {upper}"
        other = f"a whole number, {lower} or more" if constraint.is_discrete else other
    return next((text for known, text in words if known is constraint), other)
