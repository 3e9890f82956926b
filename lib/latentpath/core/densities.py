"""A model's densities along a series, with NaN as a missing observation."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from numpyro.distributions import Independent, MultivariateNormal, Normal

from latentpath.core.contract import Model, Past, State
from latentpath.core.gaussian import gaussian_moments, log_density_of, observed_part
from latentpath.core.laws import feasible, log_prob


class Context(NamedTuple):
    """All that comes with a series, a row for each date. It travels in place of the covariates."""

    covariates: Any = None
    starts: Any = None  # nonzero where a segment starts
    states: Any = None  # NaN where the state is hidden


def as_context(covariates: Any) -> Context:
    return covariates if isinstance(covariates, Context) else Context(covariates)


def pasts(y: Any, covariates: Any = None, xp: Any = jnp) -> Past:
    """The `Past` of every date, stacked along the first axis, by jax.numpy or NumPy."""
    context = as_context(covariates)
    previous = xp.concatenate([xp.full_like(y[:1], jnp.nan), y[:-1]])
    if context.starts is None:
        return Past(previous, context.covariates)
    fresh = xp.asarray(context.starts) != 0
    previous = xp.where(fresh.reshape(-1, *[1] * (y.ndim - 1)), jnp.nan, previous)
    return Past(previous, context.covariates, fresh)


def restarting(past: Past, anew: Callable[[], Any], onward: Callable[[], Any]) -> Any:
    """`anew()` where a segment starts, and otherwise `onward()`."""
    return onward() if past.fresh is None else jax.lax.cond(past.fresh, anew, onward)


def log_transition(model: Model, x: State, new: State, past: Past) -> jax.Array:
    """log p(x_t | x_{t-1}), which is the initial density where a segment starts."""
    onward = log_density_of(model.transition(x, past), new)
    if past.fresh is None:
        return onward
    return jnp.where(past.fresh, log_density_of(model.initial(), new), onward)


def log_emission(model: Model, x: State, y: jax.Array, past: Past) -> jax.Array:
    """log p(y_t | x_t), over the entries of y_t that are not NaN."""
    law = model.emission(x, past)
    missing = jnp.isnan(y)
    if isinstance(law, MultivariateNormal):
        return observed_part(y, *gaussian_moments(law))[2]
    if isinstance(law, Independent):
        law = law.base_dist
    # A stand-in inside the support keeps NaN out of the gradient.
    seen = jnp.where(missing, feasible(law, y), y)
    log_density = log_prob(law, seen)
    if type(law) is Normal:
        # A scale that underflowed rules the state out; the formula would give inf - inf.
        log_density = jnp.where((law.scale == 0) & (y != law.loc), -jnp.inf, log_density)
    if law.event_shape:
        missing = missing.all()
    return jnp.sum(jnp.where(missing, 0.0, log_density))


def can_skip_entries(law: Any) -> bool:
    """Whether `log_emission` can use a vector observation that is only partly there."""
    entries = law.base_dist if isinstance(law, Independent) else law
    return isinstance(law, MultivariateNormal) or not entries.event_shape
