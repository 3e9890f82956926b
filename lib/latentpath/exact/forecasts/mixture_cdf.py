"""Tail probabilities, quantiles and tail means of an observation's first entry.

These run inside compiled code, so they cannot use SciPy's root finders and integrators.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.distributions import Independent, MultivariateNormal, Normal

from latentpath.core.model import Model, Past, State, bounds
from latentpath.distributions.operations import feasible_value, log_prob

_MAX_DOUBLINGS = 200  # of the bracket around a quantile
_MAX_BISECTIONS = 60
_TAIL_NODES = np.arange(-3.5, 12.5, 0.2)  # of the rule in `mean_below`


def marginal_distributions(distribution: Any) -> Any:
    """Return a distribution whose batch holds the marginal of each entry of `distribution`.

    Raises:
        NotImplementedError: the entries are dependent, and not normal.
    """
    if isinstance(distribution, MultivariateNormal):
        return Normal(distribution.mean, jnp.sqrt(distribution.variance), validate_args=False)
    if isinstance(distribution, Independent):
        distribution = distribution.base_dist
    if distribution.event_shape:
        raise NotImplementedError
    return distribution


def tail_probabilities(distribution: Any, y: jax.Array) -> jax.Array:
    """Return P(Y < y) and P(Y > y) for the first entry Y. `y` need not be in the support.

    Raises:
        NotImplementedError: the distribution is continuous and has no `cdf`.
    """
    marginal = marginal_distributions(distribution)
    if type(marginal) is Normal:  # erfc keeps the digits of both far tails
        z = jnp.ravel((y - marginal.loc) / marginal.scale)[0]
        return jax.lax.erfc(jnp.stack([-z, z]) / 2**0.5) / 2
    y = jnp.full(marginal.batch_shape, y)
    in_support = marginal.support(y)
    safe_y = jnp.where(in_support, y, feasible_value(marginal, y))
    if marginal.is_discrete:
        cdf, atom = _discrete_cdf(marginal, safe_y), jnp.exp(log_prob(marginal, safe_y.astype(int)))
    else:
        cdf, atom = marginal.cdf(safe_y), jnp.zeros_like(safe_y)
    if_outside = jnp.stack([y > safe_y, y < safe_y])
    tails = jnp.where(in_support, jnp.stack([cdf - atom, 1 - cdf]), if_outside)
    return tails.reshape(2, -1)[:, 0].clip(0, 1)


def mixture_tails(model: Model, states: State, masses: Any, past: Past, y: Any) -> jax.Array:
    """Return the emission's `tail_probabilities`, averaged over `states` with these `masses`."""
    tails = jax.vmap(lambda x: tail_probabilities(model.emission(x, past), y))(states)
    return masses @ jnp.where(masses[:, None] == 0, 0.0, tails)


def quantile(
    cdf: Callable[[jax.Array], jax.Array], level: Any, centre: Any, scale: Any, integer: bool
) -> Any:
    """Invert a distribution function by bisection.

    Args:
        cdf: takes a number y.
        level: a probability.
        centre: the middle of the first bracket.
        scale: its half-width, which doubles until it holds the quantile.
        integer: y is a whole number, so the search ends as soon as only one is left.

    Returns:
        The least y at which `cdf` reaches the level, or NaN if no bracket holds one.
    """

    def too_narrow(carry: Any) -> Any:
        radius, doublings = carry
        misses = (cdf(centre - radius) >= level) | (cdf(centre + radius) < level)
        return misses & (doublings < _MAX_DOUBLINGS)

    def undecided(carry: Any) -> Any:
        low, high, bisections = carry
        one_integer_left = integer & (jnp.floor(high) - jnp.floor(low) <= 1)
        return (bisections < _MAX_BISECTIONS) & ~one_integer_left

    def bisect(carry: Any) -> Any:
        low, high, bisections = carry
        middle = (low + high) / 2
        reached = cdf(middle) >= level
        return jnp.where(reached, low, middle), jnp.where(reached, middle, high), bisections + 1

    radius, doublings = jax.lax.while_loop(too_narrow, lambda c: (2 * c[0], c[1] + 1), (scale, 0))
    _, high, _ = jax.lax.while_loop(undecided, bisect, (centre - radius, centre + radius, 0))
    return jnp.where(doublings < _MAX_DOUBLINGS, jnp.floor(high) if integer else high, jnp.nan)


def mean_below(cdf: Callable[[jax.Array], jax.Array], edge: Any, level: Any, scale: Any) -> Any:
    """Return E(Y | Y < edge) = edge - (the integral of `cdf` up to `edge`) / level.

    `level` is the value of `cdf` at the edge, and `scale` is about a standard deviation. The
    integral is by the trapezoid rule in t, for y = edge - scale exp(t - exp(-t)). Beyond the last
    node the tail is extrapolated as a power, and one with no mean gives minus infinity.
    """
    t = _TAIL_NODES
    depths = np.exp(t - np.exp(-t))
    terms = jax.vmap(cdf)(edge - scale * depths) * (depths * (1 + np.exp(-t)) * (t[1] - t[0]))
    ratio = terms[-1] / terms[-2]
    remainder = jnp.where(ratio < 0.999, terms[-1] * ratio / (1 - ratio), jnp.inf)
    return edge - scale * (terms.sum() + jnp.where(terms[-1] > 1e-9, remainder, 0.0)) / level


def _discrete_cdf(distribution: Any, y: jax.Array) -> jax.Array:
    try:
        return distribution.cdf(y)
    except NotImplementedError:
        lower, _ = bounds(distribution.support)
        first = jnp.asarray(0 if lower is None else lower).min().astype(int)

        def add(value: jax.Array, total: jax.Array) -> jax.Array:
            probability = jnp.exp(distribution.log_prob(jnp.full(y.shape, value)))
            return total + jnp.where(value <= y, probability, 0.0)

        return jax.lax.fori_loop(first, y.max().astype(int) + 1, add, jnp.zeros_like(y))
