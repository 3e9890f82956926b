"""The distribution function of an observation's first entry, and of a mixture of such laws."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.distributions import Independent, MultivariateNormal, Normal

from latentpath.distributions.operations import feasible_value, log_prob

_HALVINGS, _MOST_DOUBLINGS = 60, 200
_TURNS = np.arange(-3.5, 12.5, 0.2)


def marginal_distributions(law: Any) -> Any:
    """A law whose batch holds the marginal law of each entry."""
    if isinstance(law, MultivariateNormal):
        return Normal(law.mean, jnp.sqrt(law.variance), validate_args=False)
    law = law.base_dist if isinstance(law, Independent) else law
    if law.event_shape:
        raise NotImplementedError
    return law


def tails(law: Any, y: jax.Array) -> jax.Array:
    """P(Y < y) and P(Y > y), for a number y that need not be possible.

    Raises:
        NotImplementedError: the law is continuous and has no `cdf`.
    """
    law = marginal_distributions(law)
    if type(law) is Normal:  # whose far tails keep their digits
        z = jnp.ravel((y - law.loc) / law.scale)[0]
        return jax.lax.erfc(jnp.stack([-z, z]) / 2**0.5) / 2
    y = jnp.full(law.batch_shape, y)
    inside, usual = law.support(y), feasible_value(law, y)
    at = jnp.where(inside, y, usual)
    if law.is_discrete:
        up_to, tie = _discrete_cdf(law, at), jnp.exp(log_prob(law, at.astype(int)))
    else:
        up_to, tie = law.cdf(at), jnp.zeros_like(at)
    both = jnp.where(inside, jnp.stack([up_to - tie, 1 - up_to]), jnp.stack([y > at, y < at]))
    return both.reshape(2, -1)[:, 0].clip(0, 1)


def _discrete_cdf(law: Any, y: jax.Array) -> jax.Array:
    try:
        return law.cdf(y)
    except NotImplementedError:
        lowest = jnp.asarray(getattr(law.support, "lower_bound", 0)).min().astype(int)

        def add(count: jax.Array, total: jax.Array) -> jax.Array:
            return total + jnp.exp(law.log_prob(jnp.full(y.shape, count))) * (count <= y)

        return jax.lax.fori_loop(lowest, y.max().astype(int) + 1, add, jnp.zeros_like(y))


def quantile(
    cdf: Callable[[jax.Array], jax.Array], level: Any, centre: Any, scale: Any, whole: bool
) -> Any:
    """The least y at which a distribution function reaches the level, by bisection.

    Args:
        whole: y is a whole number, so the search ends as soon as only one is left.
    """

    def too_narrow(state: Any) -> Any:
        low, high = cdf(centre - state[0]), cdf(centre + state[0])
        return ((low >= level) | (high < level)) & (state[1] < _MOST_DOUBLINGS)

    def undecided(state: Any) -> Any:
        low, high, halvings = state
        return (halvings < _HALVINGS) & ~(whole & (jnp.floor(high) - jnp.floor(low) <= 1))

    def halve(state: Any) -> Any:
        low, high, halvings = state
        middle = (low + high) / 2
        reached = cdf(middle) >= level
        return jnp.where(reached, low, middle), jnp.where(reached, middle, high), halvings + 1

    reach, count = jax.lax.while_loop(too_narrow, lambda s: (2 * s[0], s[1] + 1), (scale, 0))
    found = jax.lax.while_loop(undecided, halve, (centre - reach, centre + reach, 0))[1]
    return jnp.where(count < _MOST_DOUBLINGS, jnp.floor(found) if whole else found, jnp.nan)


def mean_below(cdf: Callable[[jax.Array], jax.Array], edge: Any, level: Any, scale: Any) -> Any:
    """E(Y | Y < edge), from the area under the distribution function, which is `level` there.

    The rule is double exponential near the edge. Beyond its reach a tail is taken for a power,
    and one with no mean gives -inf.
    """
    depths = np.exp(_TURNS - np.exp(-_TURNS))
    weights = depths * (1 + np.exp(-_TURNS)) * (_TURNS[1] - _TURNS[0])
    terms = jax.vmap(cdf)(edge - scale * depths) * weights
    ratio = terms[-1] / terms[-2]
    beyond = jnp.where(ratio < 0.999, terms[-1] * ratio / (1 - ratio), jnp.inf)
    return edge - scale * (terms.sum() + jnp.where(terms[-1] > 1e-9, beyond, 0.0)) / level
