"""The exact likelihood of a `NoisyGarch` on real returns.

The recursion is that of `cheap_likelihoods.garch_likelihood`, which fails on a jump. The model
explains one by a large signal on the dates before, many deviations from what was seen there. So
those dates get a rule that reaches much further, and the knots lie in the log of the variance.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from scipy.special import roots_hermitenorm

from latentpath.models import NoisyGarch

_SURPRISE = 40.0  # a squared return over its lowest variance, from which it may pull the signal


def garch_likelihood_with_outliers(
    y: Any, segments: Any, knots: int = 20, nodes: int = 12, reach: float = 18.0
) -> Partial:
    """A pytree that is called with a model, in float64.

    Args:
        nodes: of the usual Gauss-Hermite rule. The wide rule has five times as many.
        reach: of the wide rule, in deviations of the signal.
    """
    labels, places = np.asarray(segments), np.polynomial.chebyshev.chebpts1(knots)
    roots, weights = roots_hermitenorm(nodes)
    wide = np.linspace(-reach, reach, 5 * nodes)
    rules = tuple(
        (points, logs - np.logaddexp.reduce(logs))
        for points, logs in [(roots, np.log(weights)), (wide, -(wide**2) / 2)]
    )
    last = np.r_[labels[1:] != labels[:-1], True]
    return Partial(_loglik, np.asarray(y), last, rules, places, np.linalg.inv(np.vander(places)))


def _ranges(y: Any, last: Any, reaches: Any, model: NoisyGarch) -> tuple[jax.Array, ...]:
    """By date: whether it needs the wide rule, and the range of its log variance."""
    floor, shock, memory = _terms(model)
    lowest = floor / (1 - memory)

    def pull(later: jax.Array, date: Any) -> tuple[jax.Array, jax.Array]:
        later = jnp.where(date[1], 0.0, later)
        return jnp.maximum(date[0] ** 2 / (lowest + model.tau**2), memory * later), later

    pulled = jax.lax.scan(pull, jnp.zeros(()), (y, last), reverse=True)[1] > _SURPRISE
    largest = jnp.abs(y) + jnp.where(pulled, reaches[1], reaches[0]) * model.tau

    def rise(highest: jax.Array, date: Any) -> tuple[jax.Array, jax.Array]:
        onward = floor + shock * date[0] ** 2 + memory * highest
        return jnp.where(date[1], model.mu, onward), highest

    highest = jax.lax.scan(rise, jnp.asarray(model.mu), (largest, last))[1]
    return pulled, jnp.log(lowest) - 0.01, jnp.log(highest) + 0.01


def _terms(model: NoisyGarch) -> tuple[Any, Any, Any]:
    return model.mu * (1 - model.phi), model.phi * model.lam, model.phi * (1 - model.lam)


def _loglik(
    y: Any, last: Any, rules: Any, places: Any, to_powers: Any, model: NoisyGarch
) -> jax.Array:
    noise, (floor, shock, memory) = model.tau**2, _terms(model)
    reaches = [points[-1] for points, _ in rules]
    pulled, low, high = _ranges(y, last, reaches, jax.lax.stop_gradient(model))

    def log_onward(variance: Any, y_t: Any, high: Any, powers: Any) -> jax.Array:
        later = jnp.polyval(powers, 2 * (jnp.log(variance) - low) / (high - low) - 1)
        return later - (jnp.log(2 * np.pi * (variance + noise)) + y_t**2 / (variance + noise)) / 2

    def step(powers: jax.Array, date: Any) -> tuple[jax.Array, jax.Array]:
        y_t, high, ends, wide, y_next, high_next = date
        variance = jnp.exp(low + (high - low) * (places + 1) / 2)
        share = variance / (variance + noise)

        def by(rule: Any) -> jax.Array:
            x = share * y_t + jnp.sqrt(share * noise) * rule[0][:, None]
            following = jnp.where(ends, model.mu, floor + shock * x**2 + memory * variance)
            logs = log_onward(following, y_next, high_next, powers) + rule[1][:, None]
            return jax.nn.logsumexp(logs, axis=0)

        heights = jax.lax.cond(wide, lambda: by(rules[1]), lambda: by(rules[0]))
        peak = jax.lax.stop_gradient(heights.max())
        return to_powers @ (heights - peak), peak

    dates = y[:-1], high[:-1], last[:-1], pulled[:-1], y[1:], high[1:]
    powers, peaks = jax.lax.scan(jax.checkpoint(step), jnp.zeros_like(places), dates, reverse=True)
    return log_onward(model.mu, y[0], high[0], powers) + peaks.sum()
