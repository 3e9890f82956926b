"""A model's log densities along a series, with NaN as a missing observation."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from numpyro.distributions import Independent, MultivariateNormal, Normal

from latentpath.core.model import Model, Past, State
from latentpath.distributions.gaussian import gaussian_moments, observed_log_density, total_log_prob
from latentpath.distributions.operations import feasible_value, log_prob


class Context(NamedTuple):
    """All that comes with a series. The pure functions take it in place of plain covariates.

    Attributes:
        covariates: a row for each time step, or None.
        starts: nonzero at each step where a segment starts, or None.
        states: the state where it was observed and NaN elsewhere, or None.
    """

    covariates: Any = None
    starts: Any = None
    states: Any = None


def as_context(covariates: Any) -> Context:
    """Return a pure function's `covariates` argument as a `Context`."""
    return covariates if isinstance(covariates, Context) else Context(covariates)


def past_by_step(y: Any, covariates: Any = None, xp: Any = jnp) -> Past:
    """The `Past` of every time step.

    Args:
        y: the series, with time on the first axis.
        covariates: their table, a `Context` or None.
        xp: `jax.numpy`, or NumPy where a new length must not compile anything.

    Returns:
        One `Past` whose fields have time on their first axis.
    """
    context = as_context(covariates)
    previous = xp.concatenate([xp.full_like(y[:1], jnp.nan), y[:-1]])
    if context.starts is None:
        return Past(previous, context.covariates)
    fresh = xp.asarray(context.starts) != 0
    previous = xp.where(fresh.reshape(-1, *[1] * (y.ndim - 1)), jnp.nan, previous)
    return Past(previous, context.covariates, fresh)


def at_segment_start(past: Past, restart: Callable[[], Any], otherwise: Callable[[], Any]) -> Any:
    """Return `restart()` if a segment starts at this step, and `otherwise()` if not."""
    return otherwise() if past.fresh is None else jax.lax.cond(past.fresh, restart, otherwise)


def log_transition(model: Model, x: State, new: State, past: Past) -> jax.Array:
    """Return log p(x_t = new | x_{t-1} = x), or the initial density where a segment starts."""
    log_density = total_log_prob(model.transition(x, past), new)
    if past.fresh is None:
        return log_density
    return jnp.where(past.fresh, total_log_prob(model.initial(), new), log_density)


def log_emission(model: Model, x: State, y: jax.Array, past: Past) -> jax.Array:
    """Return log p(y_t = y | x_t = x), over the entries of y that are not NaN."""
    emission = model.emission(x, past)
    missing = jnp.isnan(y)
    if isinstance(emission, MultivariateNormal):
        return observed_log_density(y, *gaussian_moments(emission))[2]
    if isinstance(emission, Independent):
        emission = emission.base_dist
    # A substitute inside the support keeps NaN out of the gradient.
    value = jnp.where(missing, feasible_value(emission, y), y)
    if type(emission) is Normal:
        log_density = _normal_log_density(value, emission.loc, emission.scale)
    else:
        log_density = log_prob(emission, value)
    if emission.event_shape:
        missing = missing.all()
    return jnp.sum(jnp.where(missing, 0.0, log_density))


def _normal_log_density(y: jax.Array, mean: Any, scale: Any) -> jax.Array:
    """Unlike NumPyro's, this takes the log of the scale alone, which XLA cancels against an exp."""
    z = (y - mean) / scale
    log_density = -(z**2) / 2 - jnp.log(scale) - math.log(2 * math.pi) / 2
    # A scale that underflowed rules the state out; the formula would give inf - inf.
    return jnp.where(jnp.isinf(z), -jnp.inf, log_density)


def can_skip_entries(emission: Any) -> bool:
    """Whether `log_emission` can use a vector observation that is partly missing."""
    entry = emission.base_dist if isinstance(emission, Independent) else emission
    return isinstance(emission, MultivariateNormal) or not entry.event_shape
