"""The standard S0 density, tabulated on first use.

The table holds the density times (1 + x^2)^((alpha + 1) / 2), which is bounded and smooth: as a
Chebyshev series in alpha and beta, and as polynomials on panels of asinh(x). Its absolute error is
about 1e-5, so a tail that nearly vanishes (beta near 1, alpha near 2) has few digits.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander
from numpy.polynomial.legendre import leggauss

LOWEST_ALPHA = 0.8
_ALPHAS, _BETAS, _RANK = 22, 18, 56
_REACH, _PANELS, _TERMS = 12.0, 48, 10  # beyond the reach in asinh(x), the tail is a pure power
_CORE, _GAUSS = 5.0, 5
_RESOLUTION = 1e-9  # below this the table is rounding error, and may be negative


def log_density(alpha: jax.Array, beta: jax.Array, x: jax.Array) -> jax.Array:
    by_shape, by_place = (factor.astype(jnp.result_type(x)) for factor in _table())
    across = _chebyshev(2 * (alpha - LOWEST_ALPHA) / (2 - LOWEST_ALPHA) - 1, _ALPHAS)
    weights = jnp.outer(across, _chebyshev(beta, _BETAS)).ravel() @ by_shape
    place = (jnp.clip(jnp.arcsinh(x), -_REACH, _REACH) / _REACH + 1) * _PANELS / 2
    panel = jnp.clip(place.astype(jnp.int32), 0, _PANELS - 1)
    within, value = 2 * (place - panel) - 1, jnp.zeros_like(x)
    for coefficients in (weights @ by_place).reshape(_TERMS, _PANELS):
        value = value * within + coefficients[panel]
    tabulated = jnp.log(jnp.maximum(value, _RESOLUTION)) - (alpha + 1) * jnp.log(jnp.hypot(1, x))
    return jnp.where(alpha == 2, -(x**2) / 4 - np.log(4 * np.pi) / 2, tabulated)


def distribution(alpha: jax.Array, beta: jax.Array, x: jax.Array) -> jax.Array:
    """The integral of that density: whole panels, a part of one, and a power beyond the reach."""
    roots, weights = leggauss(_GAUSS)

    def between(low: Any, high: Any) -> jax.Array:
        places = (low + high) / 2 + (high - low) / 2 * roots
        logs = jax.vmap(lambda place: log_density(alpha, beta, jnp.sinh(place)))(places)
        return (high - low) / 2 * (jnp.exp(logs) * jnp.cosh(places)) @ weights

    def beyond(point: Any) -> jax.Array:
        return jnp.exp(log_density(alpha, beta, point)) * jnp.abs(point) / alpha

    edges, far = jnp.linspace(-_REACH, _REACH, _PANELS + 1), jnp.sinh(_REACH)
    panels = jax.vmap(between)(edges[:-1], edges[1:])
    below, place = (
        jnp.cumsum(jnp.r_[beyond(-far), panels]),
        jnp.clip(jnp.arcsinh(x), -_REACH, _REACH),
    )
    panel = ((place / _REACH + 1) * _PANELS / 2).astype(jnp.int32)
    total, inner = below[-1] + beyond(far), below[panel] + between(edges[panel], place)
    return jnp.where(x < -far, beyond(x), jnp.where(x > far, total - beyond(x), inner)) / total


def _chebyshev(x: jax.Array, count: int) -> jax.Array:
    return jnp.cos(np.arange(count) * jnp.arccos(jnp.clip(x, -1, 1)))


@functools.cache
def _table() -> tuple[np.ndarray, np.ndarray]:
    """Two thin factors, so that new parameters cost little even when each particle has its own."""
    across, betas, within = chebpts1(_ALPHAS), chebpts1(_BETAS), chebpts1(_TERMS)
    alphas = LOWEST_ALPHA + (across + 1) * (2 - LOWEST_ALPHA) / 2
    places = np.arange(_PANELS // 2)[:, None] + (within + 1) / 2
    x = np.sinh(places.ravel() * 2 * _REACH / _PANELS)
    right = _inverted(alphas, betas, x) * np.hypot(1, x) ** (alphas[:, None, None] + 1)
    values = np.concatenate([right[:, ::-1, ::-1], right], axis=2)
    series = np.einsum(
        "ia,jb,kt,abpt->ijkp",
        np.linalg.inv(chebvander(across, _ALPHAS - 1)),
        np.linalg.inv(chebvander(betas, _BETAS - 1)),
        np.linalg.inv(np.vander(within)),
        values.reshape(_ALPHAS, _BETAS, _PANELS, _TERMS),
        optimize=True,
    )
    left, sizes, rest = np.linalg.svd(series.reshape(_ALPHAS * _BETAS, -1), full_matrices=False)
    return left[:, :_RANK] * sizes[:_RANK], rest[:_RANK]


def _inverted(alphas: np.ndarray, betas: np.ndarray, x: np.ndarray) -> np.ndarray:
    """The density at positive x, by the trapezoid rule in log t on the characteristic function."""

    def integral(x: np.ndarray, first: float, step: float, turn: float, exp: Any) -> np.ndarray:
        t = np.exp(np.arange(first, 4.1, step) - 1j * turn)
        powers = t ** alphas[:, None, None]
        skew = (betas * np.tan(np.pi * alphas[:, None] / 2))[..., None]
        waves = np.exp(-1j * np.outer(t, x)) * t[:, None] * step / np.pi
        return (exp(-powers - 1j * skew * (t - powers)) @ waves).real

    # In the tail, turning the contour damps the waves, and dropping the 1 avoids cancellation.
    core = integral(x[x < _CORE], -26.0, 0.015, 0.0, np.exp)
    return np.concatenate([core, integral(x[x >= _CORE], -40.0, 0.07, np.pi / 8, np.expm1)], 2)
