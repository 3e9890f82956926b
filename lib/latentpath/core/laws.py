"""Asking any NumPyro law for its density, its support or a draw."""

import copy
from typing import Any

import jax
import jax.numpy as jnp
from numpyro.distributions import Distribution, Independent, Poisson, constraints

from latentpath.errors import InputError

# The only one with which JAX samples the Poisson family.
GENERAL_GENERATOR = "threefry2x32"
_LARGE_RATE = 1e5  # JAX's Poisson sampler works in float32, and beyond this its spread is off


def log_prob(law: Any, value: Any) -> jax.Array:
    """`law.log_prob`, which is -inf outside the support however NumPyro is set to validate."""
    law = _validating(law)
    support: Any = getattr(law, "support", None)
    if not _is_known(support) or _is_everything(support) or _guards_itself(law):
        return _of_any_type(law, value)
    possible = support(value)
    # A stand-in keeps NaN out of the gradient, and an index within its array.
    kept = jnp.reshape(possible, jnp.shape(possible) + (1,) * support.event_dim)
    found = _of_any_type(law, jnp.where(kept, value, feasible(law, value)))
    return jnp.where(possible, found, -jnp.inf)


def feasible(law: Any, like: Any) -> Any:
    """A value in the law's support."""
    try:
        found = law.support.feasible_like(like)
    except (AttributeError, NotImplementedError):
        return jnp.ones_like(like)
    return jax.lax.stop_gradient(jnp.asarray(found, jnp.result_type(like)))


def fixed_support(law: Any) -> Any:
    """The support of one entry, or None if it moves with anything that is being traced."""
    entries = law.base_dist if isinstance(law, Independent) else law
    support: Any = getattr(entries, "support", None)
    if not _is_known(support) or support.event_dim:
        return None
    return None if any(isinstance(end, jax.core.Tracer) for end in ends_of(support)) else support


def ends_of(support: Any) -> list[Any]:
    """The numbers that a support is made from."""
    return jax.tree.leaves(support) if _is_known(support) else []


def draw(law: Any, key: jax.Array) -> Any:
    """`law.sample`, with a key of any generator."""
    if type(law) is Poisson:
        return _poisson(law, general_key(key))
    try:
        return law.sample(key)
    except NotImplementedError:
        pass
    try:
        return law.sample(general_key(key))
    except NotImplementedError:
        raise InputError(
            f"{type(law).__name__} has no method sample, so the model cannot be simulated. "
            "Subclass it and define one."
        ) from None


def general_key(key: jax.Array) -> jax.Array:
    return jax.random.wrap_key_data(jax.random.key_data(key), impl=GENERAL_GENERATOR)


def _poisson(law: Poisson, key: jax.Array) -> jax.Array:
    """A large rate takes the normal law, corrected for its skew."""
    large = law.rate > _LARGE_RATE
    exact = jax.random.poisson(key, jnp.where(large, 1.0, law.rate), law.shape())
    z = jax.random.normal(key, law.shape(), jnp.float32)
    near = jnp.round(law.rate + jnp.sqrt(law.rate) * z + (z**2 - 1) / 6)
    return jnp.where(large, near.astype(exact.dtype), exact)


def _of_any_type(law: Any, value: Any) -> jax.Array:
    try:
        return law.log_prob(value)
    except (TypeError, ValueError):  # some laws index an array with the value
        if not is_discrete(law):
            raise
        return law.log_prob(jnp.asarray(value).astype(int))


def _validating(law: Any) -> Any:
    """The law as NumPyro makes it by default, when each of its parts knows its own bounds."""
    if Distribution._validate_args or not isinstance(law, Distribution | list):
        return law
    if isinstance(law, list):
        return [_validating(part) for part in law]
    law = copy.copy(law)
    vars(law).update({name: _validating(part) for name, part in vars(law).items()})
    law._validate_args = True
    return law


def _guards_itself(law: Any) -> bool:
    """One of NumPyro's own, whose support belongs to its class."""
    plain = type(law).__module__.startswith("numpyro.") and _is_known(type(law).support)
    return bool(plain and law._validate_args)


def is_discrete(law: Any) -> bool:
    """False too for a law that does not state its support."""
    support: Any = getattr(law, "support", None)
    return _is_known(support) and bool(support.is_discrete)


def _is_known(support: Any) -> bool:
    return isinstance(support, constraints.Constraint) and not constraints.is_dependent(support)


def _is_everything(support: Any) -> bool:
    return getattr(support, "base_constraint", support) is constraints.real
