"""A dry run of a model, which finds its shapes and explains its mistakes before it compiles."""

import functools
import inspect
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.distributions import Distribution, constraints

from latentpath.core.contract import Model, Past
from latentpath.core.densities import can_skip_entries
from latentpath.core.joint import Joint
from latentpath.core.laws import fixed_support, is_discrete
from latentpath.core.stable import Stable
from latentpath.core.tracing import depends
from latentpath.errors import InputError


class Signature(NamedTuple):
    state: Any  # a pytree of jax.ShapeDtypeStruct
    observation: tuple[int, ...]
    support: Any  # of one entry of the observation; None if it moves with the state
    can_skip_entries: bool
    determined: tuple[str, ...]  # parts of the state that move without noise
    discrete: bool = False  # the observation
    returns: bool = False  # the model says so, or its state sets only the observation's spread
    infinite_variance: bool = False  # of the observation


def inspect_model(model: Model, observation: tuple[int, ...] | None, covariates: Any) -> Signature:
    """Trace the three methods once. `observation` is the data's shape at one date, if known."""
    if not isinstance(model, Model):
        hint = f"write {model.__name__}()" if isinstance(model, type) else "subclass Model"
        raise InputError(f"The model must be an instance of lp.models.Model: {hint}.")
    leaves, structure = jax.tree.flatten(model)
    row = None if covariates is None else np.shape(covariates)[1:]
    return _inspect(structure, tuple(np.shape(leaf) for leaf in leaves), observation, row)


def describes_returns(model: Model) -> bool:
    """`Signature.returns`, before there is a series to go with the model."""
    try:
        return inspect_model(model, None, None).returns
    except InputError:  # it reads covariates, or has a mistake that a fit will name
        return model.observes == "returns"


@functools.lru_cache(maxsize=256)
def _inspect(structure: Any, shapes: Any, observation: Any, row: Any) -> Signature:
    found: list[Signature] = []

    def dry_run(key: jax.Array) -> None:
        model = jax.tree.unflatten(structure, [jnp.zeros(shape) for shape in shapes])
        name = type(model).__name__
        covariates = _NoCovariates(name) if row is None else jnp.zeros(row)
        x = _law(model, "initial").sample(key)
        law = _law(model, "emission", x, Past(jnp.zeros(observation or ()), covariates))
        if isinstance(law, Joint):
            raise InputError(f"{name}.emission must return one distribution, not a Joint.")
        if observation is not None and law.shape() != observation:
            raise InputError(
                f"{name} emits observations of shape {law.shape()}, but the data has shape "
                f"{observation} at each date. Pass one column per observed variable."
            )
        past = Past(jnp.zeros(law.shape()), covariates)
        step = _law(model, "transition", x, past)
        after = step.sample(key)
        first, later = (jax.tree.map(jnp.shape, state) for state in (x, after))
        if first != later:
            raise InputError(
                f"{name}.initial draws a state of shape {first} but its transition draws "
                f"{later}; make them agree."
            )
        state = jax.tree.map(lambda part: jax.ShapeDtypeStruct(part.shape, part.dtype), x)
        determined = tuple(step.retrace(after)[1]) if isinstance(step, Joint) else ()
        facts = fixed_support(law), can_skip_entries(law), determined, is_discrete(law)
        returns = model.observes == "returns" or _sets_only_the_spread(model, law, x, past)
        found.append(Signature(state, law.shape(), *facts, returns, isinstance(law, Stable)))

    jax.eval_shape(lambda: dry_run(jax.random.key(0)))
    return found[0]


def _sets_only_the_spread(model: Model, law: Any, x: Any, past: Past) -> bool:
    if law.shape() or fixed_support(law) is not constraints.real:
        return False
    try:
        moves_mean = depends(lambda state: model.emission(state, past).mean, x)
    except NotImplementedError:
        return False
    return not moves_mean and depends(lambda state: model.emission(state, past), x)


def _law(model: Model, method: str, *arguments: Any) -> Any:
    where = f"{type(model).__name__}.{method}"
    try:
        inspect.signature(getattr(model, method)).bind(*arguments)
    except TypeError:
        wanted = "self, x, past" if arguments else "self"
        raise InputError(
            f"{where} has the wrong arguments; define it as {method}({wanted})."
        ) from None
    try:
        law = getattr(model, method)(*arguments)
    except (jax.errors.ConcretizationTypeError, jax.errors.TracerArrayConversionError) as cause:
        raise InputError(
            f"{where} treats a state or parameter as a plain number. Use jax.numpy in place of "
            "numpy and math, and jnp.where in place of if."
        ) from cause
    except InputError:
        raise
    except (AttributeError, IndexError, KeyError, NameError, TypeError, ValueError) as cause:
        raise InputError(
            f"{where} failed on a trial state ({type(cause).__name__}: {cause}); mend it."
        ) from cause
    if not isinstance(law, Distribution | Joint):
        raise InputError(
            f"{type(model).__name__}.{method} must return a numpyro distribution, "
            f"not {type(law).__name__}."
        )
    return law


class _NoCovariates:
    """Stands in for absent covariates in the dry run, to explain any use of them."""

    def __init__(self, model_name: str) -> None:
        self._model_name = model_name

    def _refuse(self, *_: Any, **__: Any) -> Any:
        raise InputError(f"{self._model_name} reads past.covariates: pass covariates=.")

    __getitem__ = __iter__ = __jax_array__ = __array__ = _refuse
    __add__ = __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = _refuse
    __matmul__ = __rmatmul__ = __truediv__ = __rtruediv__ = __neg__ = __pow__ = _refuse
