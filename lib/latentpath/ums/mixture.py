"""One normal mixture for every exp-exp kernel, k(x) = exp(a x / 2 - (b / 2) exp(c x)).

Put u = c x + log b and kappa = a / (2c) - 1/2. Then

    k(x) is proportional to exp(kappa u) g(u),    g(u) = exp((u - e^u) / 2) / sqrt(2 pi),

where g is the density of the log of a chi-square(1) variable. Omori, Chib, Shephard and Nakajima
(2007) approximate g by ten normals:

    h(u) = sum_i p_i N(u; m_i, v_i).

A normal density times exp(kappa u) is proportional to another, so exp(kappa u) h(u) is a normal
mixture in x. The factor exp(kappa u) is common to the kernel and to every component. It cancels
from the components' probabilities given x, and from the error k / mixture = g(u) / h(u), so the
sampler computes both from u alone. This derivation is ours.
"""

import itertools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

# p_i, m_i and v_i, from Omori, Chib, Shephard and Nakajima (2007). The last is the widest.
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
_LOG_COEFFICIENTS = np.log(_WEIGHTS / np.sqrt(_VARIANCES))


class Components(NamedTuple):
    """A normal mixture. Each field has the ten components on its last axis."""

    weights: jax.Array
    means: jax.Array
    variances: jax.Array


def components(a: Any, b: Any, c: Any) -> Components:
    """Return the normal mixture in x that approximates exp(a x / 2 - (b / 2) exp(c x)).

    Let p, m and v be the weights, means and variances of the ten normals that approximate the
    log chi-square(1) density, and kappa = a / (2c) - 1/2. Then::

        weight_i is proportional to p_i exp(kappa m_i + kappa^2 v_i / 2)
        mean_i = (m_i + kappa v_i - log b) / c
        variance_i = v_i / c^2

    >>> round(float(components(-1.0, 1.0, -1.0).means[0]), 3)
    -1.927

    Args:
        a: a number or an array, with the sign of `c`. The three are broadcast together.
        b: positive.
        c: not zero.

    Returns:
        A named tuple of `weights`, which sum to one, `means` and `variances`. Each has the
        broadcast shape and a last axis of length ten.
    """
    a, b, c = (jnp.asarray(value)[..., None] for value in jnp.broadcast_arrays(a, b, c))
    kappa = a / (2 * c) - 0.5
    p, m, v = np.array([_WEIGHTS, _MEANS, _VARIANCES], kappa.dtype)
    weights = jax.nn.softmax(np.log(p) + kappa * m + kappa**2 * v / 2)
    return Components(weights, (m + kappa * v - jnp.log(b)) / c, v / c**2)


def draw_component(u: jax.Array, uniforms: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
    """Draw each time step's component i, with probability p_i N(u; m_i, v_i) / h(u).

    Args:
        u: c x + log b, shape (T,).
        uniforms: one for each time step.

    Returns:
        m_i, v_i and `log_mixture_error(u)`, which shares its exponentials with the draw.
    """
    cumulative = list(itertools.accumulate(_relative_densities(u)))
    threshold = uniforms * cumulative[-1]
    chosen = sum((edge < threshold).astype(jnp.int32) for edge in cumulative[:-1])
    log_error = _log_error(u, cumulative[-1])
    return jnp.asarray(_MEANS)[chosen], jnp.asarray(_VARIANCES)[chosen], log_error


def log_mixture_error(u: jax.Array) -> jax.Array:
    """Return log g(u) - log h(u): the log of the exact kernel over its mixture."""
    return _log_error(u, sum(_relative_densities(u)))


def _log_component(u: jax.Array, i: int) -> jax.Array:
    """log p_i N(u; m_i, v_i), without the 1 / sqrt(2 pi) that g has too."""
    return _LOG_COEFFICIENTS[i] - (u - _MEANS[i]) ** 2 / (2 * _VARIANCES[i])


def _relative_densities(u: jax.Array) -> list[jax.Array]:
    """Each term of h(u) over the widest one, so that their sum cannot underflow in the tails.

    A list keeps each term a flat vector.
    """
    *others, widest = (_log_component(u, i) for i in range(len(_WEIGHTS)))
    return [jnp.exp(other - widest) for other in others] + [jnp.ones_like(u)]


def _log_error(u: jax.Array, relative_sum: Any) -> jax.Array:
    return (u - jnp.exp(u)) / 2 - _log_component(u, -1) - jnp.log(relative_sum)
