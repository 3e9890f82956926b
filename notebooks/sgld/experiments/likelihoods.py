"""Exact likelihoods of the linear Gaussian and volatility models, with fast gradients.

Each is a `Partial`, so a pytree, that maps a model to its log-likelihood. They check nothing, and
must be called under `jax.enable_x64`.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from numpy.lib.stride_tricks import sliding_window_view

from latentpath.core.model import Model
from latentpath.exact.grids.grid import Grid
from latentpath.exact.recursions.fixed_grid import grid_loglik, grid_score
from latentpath.filters.time_invariant_kalman import innovations, system_matrices

_ROWS_PER_CHUNK = 10_000  # bounds the memory of the lagged observations


def linear_likelihood(y: np.ndarray, lags: int) -> Partial:
    """Return the log-likelihood of a `LinearGaussian` with mean zero, at a cost free of len(y).

    In its steady state the Kalman filter's innovation is e_t = W z_t, for a fixed matrix W and
    z_t = (y_t, ..., y_{t-lags}). With S the covariance of e_t, the sum of e_t' S^-1 e_t is then
    trace(S^-1 W (sum of z_t z_t') W'), and the inner sum is computed only once.

    Args:
        y: of shape (T,) or (T, d), with no gaps.
        lags: enough time steps for the filter to forget its start.
    """
    y = np.reshape(y, (len(y), -1))
    lagged = sliding_window_view(y, lags + 1, axis=0)[:, :, ::-1].transpose(0, 2, 1)
    chunks = np.array_split(lagged, len(lagged) // _ROWS_PER_CHUNK + 1)
    flat_chunks = (chunk.reshape(len(chunk), -1) for chunk in chunks)
    products = sum(rows.T @ rows for rows in flat_chunks)
    return Partial(_linear_loglik, y[:lags], products, len(lagged))


def _linear_loglik(
    head: jax.Array, products: jax.Array, later_steps: Any, model: Model
) -> jax.Array:
    """Filter the first observations, `head`, and use the steady state for the `later_steps`."""
    system = system_matrices(model)
    filtered, loading = innovations(system, head), system.emission.slope
    dimension = len(loading)
    gain = system.transition.slope @ filtered.covariance[-1] @ loading.T @ filtered.precision[-1]

    def one_lag_further(effect: jax.Array, _: None) -> tuple[jax.Array, jax.Array]:
        return filtered.error_transition[-1] @ effect, effect

    # The effect of y_{t-1}, y_{t-2}, ... on the predicted state at t.
    _, effects = jax.lax.scan(one_lag_further, gain, length=len(head))
    weights = jnp.concatenate([jnp.eye(dimension)[None], -loading @ effects])
    weights = weights.transpose(1, 0, 2).reshape(dimension, -1)
    squares = jnp.einsum("ti,tij,tj", filtered.innovation, filtered.precision, filtered.innovation)
    squares += jnp.sum(filtered.precision[-1] * (weights @ products @ weights.T))
    log_determinants = filtered.log_determinant.sum() + later_steps * filtered.log_determinant[-1]
    constant = (len(head) + later_steps) * dimension * np.log(2 * np.pi)
    return -(squares + log_determinants + constant) / 2


def grid_likelihood(y: np.ndarray, grid: Grid) -> Partial:
    """Return the log-likelihood of a model with a scalar state, by quadrature on a fixed `grid`.

    The grid must suit every model that is passed.
    """
    return Partial(_grid_loglik, y, grid)


def _grid_loglik(y: jax.Array, grid: Grid, model: Model) -> jax.Array:
    # The backward pass gives the gradient for far less than automatic differentiation would cost.
    constant = jax.lax.stop_gradient(model)
    return with_gradient(grid_loglik(constant, y, grid).sum(), grid_score(constant, y, grid), model)


def with_gradient(value: Any, gradient: Model, model: Model) -> jax.Array:
    """Return `value`, in a form whose derivative in `model` JAX will find to be `gradient`."""

    def linear_term(derivative: jax.Array, parameter: jax.Array) -> jax.Array:
        return jnp.sum(derivative * (parameter - jax.lax.stop_gradient(parameter)))

    return value + sum(jax.tree.leaves(jax.tree.map(linear_term, gradient, model)))
