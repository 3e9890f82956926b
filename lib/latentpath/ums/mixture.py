"""One normal mixture for every exp-exp kernel, k(x) = exp(a x / 2 - (b / 2) exp(c x))."""

import itertools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

# Omori, Chib, Shephard and Nakajima (2007): weight, mean and variance, for a log chi-square(1).
_WEIGHTS, _MEANS, _VARIANCES = np.array(
    [
        [0.00609, 1.92677, 0.11265],
        [0.04775, 1.34744, 0.17788],
        [0.13057, 0.73504, 0.26768],
        [0.20674, 0.02266, 0.40611],
        [0.22715, -0.85173, 0.62699],
        [0.18842, -1.97278, 0.98583],
        [0.12047, -3.46788, 1.57469],
        [0.05591, -5.55246, 2.54498],
        [0.01575, -8.68384, 4.16591],
        [0.00115, -14.65000, 7.33342],
    ]
).T
_LOG_HEIGHTS = np.log(_WEIGHTS / np.sqrt(_VARIANCES))


class Components(NamedTuple):
    """Ten of each, on the last axis."""

    weights: jax.Array
    means: jax.Array
    variances: jax.Array


def components(a: Any, b: Any, c: Any) -> Components:
    """The normal mixture in x that approximates the kernel, scaled to be a density.

    With u = c x + log b and kappa = a / (2c) - 1/2, the kernel is exp(kappa u) times the log
    chi-square(1) density of u. Tilting that density's mixture gives

        weight_i ~ p_i exp(kappa m_i + kappa^2 v_i / 2)
        mean_i = (m_i + kappa v_i - log b) / c
        variance_i = v_i / c^2

    >>> round(float(components(-1.0, 1.0, -1.0).means[0]), 3)
    -1.927
    """
    a, b, c = (jnp.asarray(value)[..., None] for value in jnp.broadcast_arrays(a, b, c))
    kappa = a / (2 * c) - 0.5
    p, m, v = np.array([_WEIGHTS, _MEANS, _VARIANCES], kappa.dtype)
    weights = jax.nn.softmax(np.log(p) + kappa * m + kappa**2 * v / 2)
    return Components(weights, (m + kappa * v - jnp.log(b)) / c, v / c**2)


def heights(u: jax.Array) -> list[jax.Array]:
    """Each component's share of the mixture at u, up to a factor that `log_error` knows.

    The tilt is common to all components, so it cancels. A list keeps each one a flat vector.
    """
    # Dividing by the widest component keeps the sum from underflowing in the tails.
    logs = [
        h - (u - m) ** 2 / (2 * v) for h, m, v in zip(_LOG_HEIGHTS, _MEANS, _VARIANCES, strict=True)
    ]
    return [jnp.exp(log - logs[-1]) for log in logs[:-1]] + [jnp.ones_like(u)]


def log_error(u: jax.Array, total: Any) -> jax.Array:
    """log of the log chi-square(1) density over its mixture, given the sum of the `heights`."""
    widest = _LOG_HEIGHTS[-1] - (u - _MEANS[-1]) ** 2 / (2 * _VARIANCES[-1])
    return (u - jnp.exp(u)) / 2 - widest - jnp.log(total)


def draw_component(u: jax.Array, uniforms: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
    """The mean and variance in u of each date's component, and the sum of the `heights`."""
    running = list(itertools.accumulate(heights(u)))
    target = uniforms * running[-1]
    chosen = sum((edge < target).astype(jnp.int32) for edge in running[:-1])
    return jnp.asarray(_MEANS)[chosen], jnp.asarray(_VARIANCES)[chosen], running[-1]
