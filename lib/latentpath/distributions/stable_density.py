"""The standard S0 stable density, tabulated on first use.

The table holds the density times (1 + x^2)^((alpha + 1) / 2), which is bounded and smooth: as a
Chebyshev series in alpha and beta, and as polynomials on equal panels of z = asinh(x). Its absolute
error is about 1e-5, so a tail that nearly vanishes (beta near 1, alpha near 2) has few digits.
SciPy's `levy_stable` cannot be compiled or differentiated.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander
from numpy.polynomial.legendre import leggauss

LOWEST_ALPHA = 0.8
_ALPHA_TERMS = 22
_BETA_TERMS = 18
_TABLE_RANK = 56  # singular values kept
_MAX_Z = 12.0  # beyond this in asinh(x), the tail is a pure power
_PANELS = 48
_TERMS_PER_PANEL = 10
_TAIL_START = 5.0  # the x from which the inversion integral takes a rotated contour
_CDF_NODES_PER_PANEL = 5
_RESOLUTION = 1e-9  # below this the table is rounding error, and may be negative


def standard_log_density(alpha: jax.Array, beta: jax.Array, x: jax.Array) -> jax.Array:
    """Return the log density at `x`. All three arguments are scalars."""
    by_parameters, by_panel = (factor.astype(jnp.result_type(x)) for factor in _table())
    in_alpha = _chebyshev(2 * (alpha - LOWEST_ALPHA) / (2 - LOWEST_ALPHA) - 1, _ALPHA_TERMS)
    weights = jnp.outer(in_alpha, _chebyshev(beta, _BETA_TERMS)).ravel() @ by_parameters
    position = (jnp.clip(jnp.arcsinh(x), -_MAX_Z, _MAX_Z) / _MAX_Z + 1) * _PANELS / 2
    panel = jnp.clip(position.astype(jnp.int32), 0, _PANELS - 1)
    within_panel, value = 2 * (position - panel) - 1, jnp.zeros_like(x)
    for coefficients in (weights @ by_panel).reshape(_TERMS_PER_PANEL, _PANELS):
        value = value * within_panel + coefficients[panel]
    tabulated = jnp.log(jnp.maximum(value, _RESOLUTION)) - (alpha + 1) * jnp.log(jnp.hypot(1, x))
    return jnp.where(alpha == 2, -(x**2) / 4 - np.log(4 * np.pi) / 2, tabulated)


def standard_cdf(alpha: jax.Array, beta: jax.Array, x: jax.Array) -> jax.Array:
    """Return P(X <= x), by Gauss-Legendre quadrature on each panel and a power law beyond them."""
    roots, weights = leggauss(_CDF_NODES_PER_PANEL)

    def mass_between(low: Any, high: Any) -> jax.Array:
        nodes = (low + high) / 2 + (high - low) / 2 * roots
        logs = jax.vmap(lambda z: standard_log_density(alpha, beta, jnp.sinh(z)))(nodes)
        return (high - low) / 2 * (jnp.exp(logs) * jnp.cosh(nodes)) @ weights

    def mass_beyond(point: Any) -> jax.Array:
        return jnp.exp(standard_log_density(alpha, beta, point)) * jnp.abs(point) / alpha

    edges, max_x = jnp.linspace(-_MAX_Z, _MAX_Z, _PANELS + 1), jnp.sinh(_MAX_Z)
    panel_masses = jax.vmap(mass_between)(edges[:-1], edges[1:])
    below_edge = jnp.cumsum(jnp.r_[mass_beyond(-max_x), panel_masses])
    total = below_edge[-1] + mass_beyond(max_x)
    z = jnp.clip(jnp.arcsinh(x), -_MAX_Z, _MAX_Z)
    panel = ((z / _MAX_Z + 1) * _PANELS / 2).astype(jnp.int32)
    inside = below_edge[panel] + mass_between(edges[panel], z)
    tail = mass_beyond(x)
    return jnp.where(x < -max_x, tail, jnp.where(x > max_x, total - tail, inside)) / total


def _chebyshev(x: jax.Array, count: int) -> jax.Array:
    """The first `count` Chebyshev polynomials at x."""
    return jnp.cos(np.arange(count) * jnp.arccos(jnp.clip(x, -1, 1)))


@functools.cache
def _table() -> tuple[np.ndarray, np.ndarray]:
    """The coefficients as two low-rank factors, so that each particle can have its own alpha."""
    alpha_nodes, betas, panel_nodes = map(chebpts1, (_ALPHA_TERMS, _BETA_TERMS, _TERMS_PER_PANEL))
    alphas = LOWEST_ALPHA + (alpha_nodes + 1) * (2 - LOWEST_ALPHA) / 2
    positions = np.arange(_PANELS // 2)[:, None] + (panel_nodes + 1) / 2
    x = np.sinh(positions.ravel() * 2 * _MAX_Z / _PANELS)
    right = _fourier_inversion(alphas, betas, x) * np.hypot(1, x) ** (alphas[:, None, None] + 1)
    values = np.concatenate([right[:, ::-1, ::-1], right], axis=2)  # f(-x; beta) = f(x; -beta)
    series = np.einsum(
        "ia,jb,kt,abpt->ijkp",
        np.linalg.inv(chebvander(alpha_nodes, _ALPHA_TERMS - 1)),
        np.linalg.inv(chebvander(betas, _BETA_TERMS - 1)),
        np.linalg.inv(np.vander(panel_nodes)),
        values.reshape(_ALPHA_TERMS, _BETA_TERMS, _PANELS, _TERMS_PER_PANEL),
        optimize=True,
    )
    u, singular, vt = np.linalg.svd(
        series.reshape(_ALPHA_TERMS * _BETA_TERMS, -1), full_matrices=False
    )
    return u[:, :_TABLE_RANK] * singular[:_TABLE_RANK], vt[:_TABLE_RANK]


def _fourier_inversion(alphas: np.ndarray, betas: np.ndarray, x: np.ndarray) -> np.ndarray:
    """The density at positive x, from the characteristic function by trapezoids in log t."""

    def integral(x: np.ndarray, log_start: float, step: float, angle: float, exp: Any) -> Any:
        t = np.exp(np.arange(log_start, 4.1, step) - 1j * angle)
        powers = t ** alphas[:, None, None]
        skew = (betas * np.tan(np.pi * alphas[:, None] / 2))[..., None]
        kernel = np.exp(-1j * np.outer(t, x)) * t[:, None] * step / np.pi
        return (exp(-powers - 1j * skew * (t - powers)) @ kernel).real

    centre = integral(x[x < _TAIL_START], -26.0, 0.015, 0.0, np.exp)
    # Rotating the contour damps the oscillation, and dropping the 1 avoids cancellation.
    tail = integral(x[x >= _TAIL_START], -40.0, 0.07, np.pi / 8, np.expm1)
    return np.concatenate([centre, tail], axis=2)
