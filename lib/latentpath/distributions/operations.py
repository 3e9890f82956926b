"""The density, the support or a draw of any NumPyro distribution, with its quirks evened out."""

import copy
from typing import Any

import jax
import jax.numpy as jnp
from numpyro.distributions import Distribution, Independent, Normal, Poisson, constraints

from latentpath.errors import InputError

THREEFRY = "threefry2x32"  # the only generator with which JAX samples the Poisson family
_LARGE_POISSON_RATE = 1e5  # JAX's sampler works in float32, and beyond this its variance is off


def log_prob(distribution: Any, value: Any) -> jax.Array:
    """Return the log density at `value`: -inf outside the support, and never a NaN gradient.

    NumPyro's own `log_prob` gives -inf only while its validation is on.
    """
    if not _validation_is_on():
        distribution = _with_validation(distribution)
    support = _support_of(distribution)
    if support is None or getattr(support, "base_constraint", support) is constraints.real:
        return _unguarded_log_prob(distribution, value)
    possible = support(value)
    # A feasible substitute keeps NaN out of the gradient, and an index within its array.
    keep = jnp.reshape(possible, jnp.shape(possible) + (1,) * support.event_dim)
    safe_value = jnp.where(keep, value, feasible_value(distribution, value))
    return jnp.where(possible, _unguarded_log_prob(distribution, safe_value), -jnp.inf)


def feasible_value(distribution: Any, like: Any) -> Any:
    """Return a value in the distribution's support, with the shape and dtype of `like`."""
    try:
        value = distribution.support.feasible_like(like)
    except (AttributeError, NotImplementedError):
        return jnp.ones_like(like)
    return jax.lax.stop_gradient(jnp.asarray(value, jnp.result_type(like)))


def fixed_support(distribution: Any) -> Any:
    """Return the support of one entry, or None if it depends on anything that is being traced."""
    entry = distribution.base_dist if isinstance(distribution, Independent) else distribution
    support = _support_of(entry)
    if support is None or support.event_dim:
        return None
    is_traced = any(isinstance(bound, jax.core.Tracer) for bound in support_bounds(support))
    return None if is_traced else support


def support_bounds(support: Any) -> list[Any]:
    """Return the numbers that define a support, such as the two ends of an interval."""
    return jax.tree.leaves(support) if _is_stated(support) else []


def is_discrete(distribution: Any) -> bool:
    """Whether the distribution states a discrete support."""
    support = _support_of(distribution)
    return support is not None and bool(support.is_discrete)


def draw(distribution: Any, key: jax.Array) -> Any:
    """Return `distribution.sample(key)`, for a key of any generator."""
    if type(distribution) is Poisson:
        return _draw_poisson(distribution, threefry_key(key))
    try:
        return distribution.sample(key)
    except NotImplementedError:  # it may call the Poisson sampler, or have no sampler at all
        pass
    try:
        return distribution.sample(threefry_key(key))
    except NotImplementedError:
        raise InputError(
            f"{type(distribution).__name__} has no method sample, so the model cannot be "
            "simulated. Subclass it and define one."
        ) from None


def threefry_key(key: jax.Array) -> jax.Array:
    """Return a key with the same bits for JAX's default generator."""
    return jax.random.wrap_key_data(jax.random.key_data(key), impl=THREEFRY)


def _draw_poisson(poisson: Poisson, key: jax.Array) -> jax.Array:
    """For a large rate, the Cornish-Fisher expansion rate + sqrt(rate) z + (z^2 - 1) / 6."""
    is_large = poisson.rate > _LARGE_POISSON_RATE
    exact = jax.random.poisson(key, jnp.where(is_large, 1.0, poisson.rate), poisson.shape())
    z = jax.random.normal(key, poisson.shape(), jnp.float32)
    approximate = jnp.round(poisson.rate + jnp.sqrt(poisson.rate) * z + (z**2 - 1) / 6)
    return jnp.where(is_large, approximate.astype(exact.dtype), exact)


def _unguarded_log_prob(distribution: Any, value: Any) -> jax.Array:
    try:
        return distribution.log_prob(value)
    except (TypeError, ValueError):  # some discrete distributions index an array with the value
        if not is_discrete(distribution):
            raise
        return distribution.log_prob(jnp.asarray(value).astype(int))


def _validation_is_on() -> bool:
    """NumPyro has no public getter for this setting, so see whether it refuses a bad scale."""
    try:
        Normal(0.0, -1.0)
    except ValueError:
        return True
    return False


def _with_validation(value: Any) -> Any:
    """A copy in which every nested distribution, such as a mixture's, checks its own support."""
    if isinstance(value, list):
        return [_with_validation(item) for item in value]
    if not isinstance(value, Distribution):
        return value
    value = copy.copy(value)
    vars(value).update({name: _with_validation(part) for name, part in vars(value).items()})
    Distribution.__init__(value, value.batch_shape, value.event_shape, validate_args=True)
    return value


def _support_of(distribution: Any) -> Any:
    """Its support, or None if it states none."""
    support = getattr(distribution, "support", None)
    return support if _is_stated(support) else None


def _is_stated(support: Any) -> bool:
    return isinstance(support, constraints.Constraint) and not constraints.is_dependent(support)
