"""A dry run of a model, which finds its shapes and explains its mistakes before it compiles."""

import contextlib
import functools
import inspect
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.distributions import Distribution, MultivariateNormal, constraints

from latentpath.core.densities import can_skip_entries
from latentpath.core.model import Model, Past
from latentpath.core.tracing import depends_on_argument
from latentpath.distributions.joint import Joint
from latentpath.distributions.operations import fixed_support, is_discrete
from latentpath.distributions.stable import has_stable_part
from latentpath.errors import InputError


class Signature(NamedTuple):
    """What a model's form shows, whatever the values of its parameters.

    Attributes:
        state: a pytree of `jax.ShapeDtypeStruct`, for the state at one time step.
        observation: the shape of one observation.
        support: that of one entry of the observation; None if it depends on the state.
        can_skip_entries: whether a vector observation may be partly missing.
        deterministic_parts: the parts of a `Joint` state that move without noise.
        discrete: whether the observation is discrete.
        returns_by_entry: for each entry of the observation, whether it is a return: the model says
            that it observes returns, or its state sets only that entry's spread.
        infinite_variance: whether the observation has alpha-stable noise.
    """

    state: Any
    observation: tuple[int, ...]
    support: Any
    can_skip_entries: bool
    deterministic_parts: tuple[str, ...]
    discrete: bool
    returns_by_entry: tuple[bool, ...]
    infinite_variance: bool

    @property
    def returns(self) -> bool:
        """Whether the observation, or its first entry, is a return."""
        return self.returns_by_entry[0]

    @property
    def has_scalar_state(self) -> bool:
        """Whether the state is one number, and so neither a vector nor a dict."""
        return isinstance(self.state, jax.ShapeDtypeStruct) and self.state.shape == ()


def inspect_model(model: Model, observation: tuple[int, ...] | None, covariates: Any) -> Signature:
    """Trace the model's three methods once, and raise `InputError` for any mistake in them.

    Args:
        model: any object that a user passed as one.
        observation: the data's shape at one time step, or None to take the model's own.
        covariates: their table, or None.

    Returns:
        The model's `Signature`, which is cached by class and shapes.
    """
    if not isinstance(model, Model):
        hint = f"write {model.__name__}()" if isinstance(model, type) else "subclass Model"
        raise InputError(f"The model must be an instance of lp.models.Model: {hint}.")
    leaves, structure = jax.tree.flatten(model)
    row_shape = None if covariates is None else np.shape(covariates)[1:]
    return _inspect(structure, tuple(np.shape(leaf) for leaf in leaves), observation, row_shape)


def describes_returns(model: Model) -> bool:
    """Return `Signature.returns`, before there is a series to go with the model."""
    try:
        return inspect_model(model, None, None).returns
    except InputError:  # it reads covariates, or has a mistake that a fit will name
        return model.observes == "returns"


@functools.lru_cache(maxsize=256)
def _inspect(structure: Any, shapes: Any, observation: Any, row_shape: Any) -> Signature:
    signatures: list[Signature] = []

    def trace() -> None:
        model = jax.tree.unflatten(structure, [jnp.zeros(shape) for shape in shapes])
        absent = _NoCovariates(type(model).__name__)
        covariates = absent if row_shape is None else jnp.zeros(row_shape)
        signatures.append(_dry_run(model, observation, covariates))

    jax.eval_shape(trace)
    return signatures[0]


def _dry_run(model: Model, observation: tuple[int, ...] | None, covariates: Any) -> Signature:
    name, key = type(model).__name__, jax.random.key(0)
    x = _call(model, "initial").sample(key)
    emission = _call(model, "emission", x, Past(jnp.zeros(observation or ()), covariates))
    if isinstance(emission, Joint):
        raise InputError(f"{name}.emission must return one distribution, not a Joint.")
    if observation is not None and emission.shape() != observation:
        raise InputError(
            f"{name} emits observations of shape {emission.shape()}, but the data has shape "
            f"{observation} at each time step. Pass one column per observed variable."
        )
    past = Past(jnp.zeros(emission.shape()), covariates)
    transition = _call(model, "transition", x, past)
    next_x = transition.sample(key)
    first_shape, next_shape = (jax.tree.map(jnp.shape, state) for state in (x, next_x))
    if first_shape != next_shape:
        raise InputError(
            f"{name}.initial draws a state of shape {first_shape} but its transition draws "
            f"{next_shape}; make them agree."
        )
    deterministic = transition.retrace(next_x)[1] if isinstance(transition, Joint) else {}
    return Signature(
        state=jax.tree.map(lambda part: jax.ShapeDtypeStruct(part.shape, part.dtype), x),
        observation=emission.shape(),
        support=fixed_support(emission),
        can_skip_entries=can_skip_entries(emission),
        deterministic_parts=tuple(deterministic),
        discrete=is_discrete(emission),
        returns_by_entry=_returns_by_entry(model, emission, x, past),
        infinite_variance=has_stable_part(emission),
    )


def _returns_by_entry(model: Model, emission: Any, x: Any, past: Past) -> tuple[bool, ...]:
    entries, declared = math.prod(emission.shape()), model.observes == "returns"
    is_real = fixed_support(emission) is constraints.real or type(emission) is MultivariateNormal
    if declared or not is_real:
        return (declared,) * entries

    def moves(function: Callable[[Any], Any]) -> bool:
        return depends_on_argument(lambda state: function(model.emission(state, past)), x)

    # A distribution may have no moments, or refuse the arbitrary parameters.
    with contextlib.suppress(NotImplementedError, ValueError):
        if not moves(lambda given: given.mean):
            return (moves(lambda given: given),) * entries
        if entries > 1 and moves(lambda given: given.variance):
            return _only_spread_differs(model, x, past)
    return (False,) * entries


def _only_spread_differs(model: Model, x: Any, past: Past) -> tuple[bool, ...]:
    """Compare each entry's moments at two states, since a trace cannot tell the entries apart.

    The parameters are random, so that no zero or coincidence hides the state's effect on a mean.
    """
    rng = np.random.default_rng(0)

    def arbitrary(leaf: Any, whole: int = 0) -> Any:
        if not isinstance(leaf, jax.Array):
            return leaf
        values = rng.uniform(0.1, 0.9, leaf.shape) if leaf.dtype.kind == "f" else whole
        return jnp.full(leaf.shape, values, leaf.dtype)

    with jax.ensure_compile_time_eval():
        model, past = jax.tree.map(arbitrary, (model, past))
        states = [jax.tree.map(functools.partial(arbitrary, whole=k), x) for k in (0, 1)]
        first, second = (model.emission(state, past) for state in states)
        only_spread = (first.mean == second.mean) & (abs(first.variance - second.variance) > 0)
        return tuple(np.broadcast_to(only_spread, first.shape()).ravel().tolist())


def _call(model: Model, method: str, *arguments: Any) -> Any:
    """The distribution that a method returns, with each usual mistake turned into one line."""
    label = f"{type(model).__name__}.{method}"
    try:
        inspect.signature(getattr(model, method)).bind(*arguments)
    except TypeError:
        wanted = "self, x, past" if arguments else "self"
        raise InputError(
            f"{label} has the wrong arguments; define it as {method}({wanted})."
        ) from None
    try:
        result = getattr(model, method)(*arguments)
    except (jax.errors.ConcretizationTypeError, jax.errors.TracerArrayConversionError) as cause:
        raise InputError(
            f"{label} treats a state or parameter as a plain number. Use jax.numpy in place of "
            "numpy and math, and jnp.where in place of if."
        ) from cause
    except InputError:
        raise
    except (AttributeError, IndexError, KeyError, NameError, TypeError, ValueError) as cause:
        raise InputError(
            f"{label} failed on a trial state ({type(cause).__name__}: {cause}); correct it."
        ) from cause
    if not isinstance(result, Distribution | Joint):
        raise InputError(
            f"{label} must return a numpyro distribution, not {type(result).__name__}."
        )
    return result


class _NoCovariates:
    """Takes the place of absent covariates in the dry run, to explain any use of them."""

    def __init__(self, model_name: str) -> None:
        self._model_name = model_name

    def _refuse(self, *_: Any, **__: Any) -> Any:
        raise InputError(f"{self._model_name} reads past.covariates: pass covariates=.")

    __getitem__ = __iter__ = __jax_array__ = __array__ = _refuse
    __add__ = __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = _refuse
    __matmul__ = __rmatmul__ = __truediv__ = __rtruediv__ = __neg__ = __pow__ = _refuse
