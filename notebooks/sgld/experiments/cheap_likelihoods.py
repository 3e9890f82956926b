"""Exact likelihoods of the SGLD paper's models, whose gradients cost milliseconds.

Each is a pytree that is called with a model. They check nothing, and want float64.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import roots_hermitenorm

from latentpath.core.model import Model
from latentpath.exact.grids.grid import Grid
from latentpath.exact.recursions.fixed_grid import grid_loglik, grid_score
from latentpath.filters.steady_linear import innovations, system_matrices
from latentpath.models import NoisyGarch

_ROWS_AT_ONCE = 10_000


def linear_likelihood(y: np.ndarray, lags: int) -> Partial:
    """Of a `LinearGaussian` with mean zero, at a cost that does not grow with the series.

    Once the Kalman filter has forgotten its start, which must take under `lags` dates, each
    surprise is one fixed combination of the last observations. So the later dates enter only
    through their lagged products.
    """
    y = np.reshape(y, (len(y), -1))
    recent = sliding_window_view(y, lags + 1, axis=0)[:, :, ::-1].transpose(0, 2, 1)
    parts = np.array_split(recent, len(recent) // _ROWS_AT_ONCE + 1)
    products = sum(rows.T @ rows for rows in (part.reshape(len(part), -1) for part in parts))
    return Partial(_linear, y[:lags], products, len(recent))


def _linear(head: jax.Array, products: jax.Array, later: Any, model: Model) -> jax.Array:
    laws = system_matrices(model)
    found, loading = innovations(laws, head), laws.emission.slope
    gain = laws.transition.slope @ found.covariance[-1] @ loading.T @ found.precision[-1]
    fading = jax.lax.scan(lambda g, _: (found.carried[-1] @ g, g), gain, length=len(head))[1]
    weights = jnp.concatenate([jnp.eye(len(loading))[None], -loading @ fading])
    weights = weights.transpose(1, 0, 2).reshape(len(loading), -1)
    squares = jnp.einsum("ti,tij,tj", found.surprise, found.precision, found.surprise)
    squares += jnp.sum(found.precision[-1] * (weights @ products @ weights.T))
    sizes = found.log_determinant.sum() + later * found.log_determinant[-1]
    return -(squares + sizes + (len(head) + later) * len(loading) * np.log(2 * np.pi)) / 2


def grid_likelihood(y: np.ndarray, grid: Grid) -> Partial:
    """Of any model with one state, on a grid that suits every value to be tried."""
    return Partial(_by_grid, y, grid)


def _by_grid(y: jax.Array, grid: Grid, model: Model) -> jax.Array:
    # The value, with the slope that the backward pass gives: autodiff would cost far more.
    held = jax.lax.stop_gradient(model)
    rises = jax.tree.map(
        lambda s, a, b: jnp.sum(s * (a - b)), grid_score(held, y, grid), model, held
    )
    return grid_loglik(held, y, grid).sum() + sum(jax.tree.leaves(rises))


def garch_likelihood(y: np.ndarray, knots: int = 12, nodes: int = 12) -> Partial:
    """Of a `NoisyGarch`. All that a date hands on is the next variance, which is one number.

    So this is RQI's backward recursion in that number, with a polynomial through `knots`
    Chebyshev points and a Gauss-Hermite rule of `nodes` over the signal.
    """
    roots, weights = roots_hermitenorm(nodes)
    places = np.polynomial.chebyshev.chebpts1(knots)
    to_powers = np.linalg.inv(np.vander(places))
    return Partial(_garch, np.asarray(y), roots, weights / weights.sum(), places, to_powers)


def _garch(
    y: jax.Array, roots: Any, weights: Any, places: Any, to_powers: Any, model: NoisyGarch
) -> jax.Array:
    noise, floor = model.tau**2, model.mu * (1 - model.phi)
    shock, memory = model.phi * model.lam, model.phi * (1 - model.lam)

    def rise(highest: jax.Array, y_t: jax.Array) -> tuple[jax.Array, jax.Array]:
        return floor + shock * (
            jnp.abs(y_t) + roots[-1] * model.tau
        ) ** 2 + memory * highest, highest

    # By date, the range of the log of y's variance. Where the knots lie needs no gradient.
    tops = jax.lax.scan(rise, jnp.asarray(1.01 * model.mu), y)[1]
    low, high = jax.lax.stop_gradient((jnp.log(floor + noise), jnp.log(tops + noise)))

    def log_onward(variance: Any, y_t: Any, high: Any, powers: Any) -> jax.Array:
        """log p(y_t and all later | v_t), from the polynomial for the later dates alone."""
        size = jnp.log(variance + noise)
        later = jnp.polyval(powers, 2 * (size - low) / (high - low) - 1)
        return later - (size + y_t**2 / (variance + noise) + np.log(2 * np.pi)) / 2

    def step(powers: jax.Array, date: Any) -> tuple[jax.Array, jax.Array]:
        y_t, high, y_next, high_next = date
        variance = jnp.exp(low + (high - low) * (places + 1) / 2) - noise
        share = variance / (variance + noise)
        x = share * y_t + jnp.sqrt(share * noise) * roots[:, None]
        logs = log_onward(floor + shock * x**2 + memory * variance, y_next, high_next, powers)
        peak = jax.lax.stop_gradient(logs.max())
        return to_powers @ jnp.log(weights @ jnp.exp(logs - peak)), peak

    dates = y[:-1], high[:-1], y[1:], high[1:]
    powers, peaks = jax.lax.scan(jax.checkpoint(step), jnp.zeros_like(places), dates, reverse=True)
    return log_onward(model.mu, y[0], high[0], powers) + peaks.sum()
