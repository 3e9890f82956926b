"""The exact likelihood of a `NoisyGarch` on real returns.

The recursion is that of `cheap_likelihoods.garch_likelihood`, which fails on a jump. The model
explains one by a large signal on the dates before, many deviations from what was seen there. So
those dates get a rule that reaches much further, and the knots lie in the log of the variance.
"""

import functools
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
    """The gradient rides along with the one pass, at a fifth of the cost of going back."""
    terms = jnp.stack([*_terms(model), model.tau**2, model.mu])
    floor, shock, memory, noise, mu = held = jax.lax.stop_gradient(terms)
    reaches = [points[-1] for points, _ in rules]
    pulled, low, high = _ranges(y, last, reaches, jax.lax.stop_gradient(model))

    def onward(variance: Any, y_t: Any, high: Any, powers: Any) -> tuple[jax.Array, ...]:
        """log p(y_t, ... | variance), its slopes in variance and noise, and the knots' scale."""
        place, total = 2 * (jnp.log(variance) - low) / (high - low) - 1, variance + noise
        height = _horner(powers, place) - (jnp.log(2 * np.pi * total) + y_t**2 / total) / 2
        by_noise = (y_t**2 / total - 1) / (2 * total)
        by_variance = _horner(jnp.polyder(powers), place) * 2 / ((high - low) * variance)
        return height, by_variance + by_noise, by_noise, place

    def step(carry: Any, date: Any) -> tuple[Any, jax.Array]:
        (powers, slopes), (y_t, high, ends, wide, y_next, high_next) = carry, date
        variance = jnp.exp(low + (high - low) * (places + 1) / 2)
        share = variance / (variance + noise)

        def by(rule: Any) -> tuple[jax.Array, jax.Array]:
            spread = jnp.sqrt(share * noise) * rule[0][:, None]
            x = share * y_t + spread
            following = jnp.where(ends, mu, floor + shock * x**2 + memory * variance)
            logs, rise, by_noise, place = onward(following, y_next, high_next, powers)
            peaks = (logs := logs + rule[1][:, None]).max(axis=0)
            x_by_noise = share * (spread / (2 * noise) - y_t / (variance + noise))
            inner = jnp.where(ends, 0.0, rise)
            by_noise += inner * 2 * shock * x * x_by_noise
            own = inner, inner * x**2, inner * variance, by_noise, rise - inner
            parts = [part + _horner(slopes[:, n], place) for n, part in enumerate(own)]
            weights, ones = jnp.exp(logs - peaks), jnp.ones(len(x))  # a product beats a `sum`
            total = ones @ weights
            return peaks + jnp.log(total), jnp.stack(
                [ones @ (weights * p) / total for p in parts], 1
            )

        heights, slopes = jax.lax.cond(wide, lambda: by(rules[1]), lambda: by(rules[0]))
        return (to_powers @ (heights - heights.max()), to_powers @ slopes), heights.max()

    dates = y[:-1], high[:-1], last[:-1], pulled[:-1], y[1:], high[1:]
    flat = jnp.zeros(len(places)), jnp.zeros((len(places), len(terms)))
    (powers, slopes), peaks = jax.lax.scan(step, flat, dates, reverse=True)
    height, rise, by_noise, place = onward(mu, y[0], high[0], powers)
    slope = _horner(slopes, place).at[3:].add(jnp.stack([by_noise, rise]))
    return height + peaks.sum() + slope @ (terms - held)


def _horner(powers: jax.Array, place: Any) -> jax.Array:
    """`jnp.polyval`, with no loop left in it."""
    return functools.reduce(lambda total, power: total * place + power, powers)
