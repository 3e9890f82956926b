"""Moments and densities of Gaussian distributions, and the Kalman update."""

from typing import Any

import jax
import jax.numpy as jnp
from numpyro.distributions import Independent, MultivariateNormal, Normal

from latentpath.distributions.operations import log_prob


def is_gaussian(distribution: Any) -> bool:
    """Whether it is a `Normal`, a vector of independent ones, or a `MultivariateNormal`."""
    base = distribution.base_dist if isinstance(distribution, Independent) else distribution
    return type(base) in (Normal, MultivariateNormal)


def gaussian_moments(distribution: Any) -> tuple[jax.Array, jax.Array]:
    """Return the mean, of shape (d,), and the covariance, (d, d). A scalar has d = 1."""
    mean = jnp.atleast_1d(distribution.mean)
    if isinstance(distribution, MultivariateNormal):
        return mean, jnp.asarray(distribution.covariance_matrix)
    return mean, jnp.diag(jnp.atleast_1d(distribution.variance))


def cholesky(matrix: jax.Array) -> jax.Array:
    """Return the lower Cholesky factor, column by column.

    `jnp.linalg.cholesky` calls LAPACK, whose batched form can deadlock XLA's threads on few cores.
    """
    if len(matrix) == 1:
        return jnp.sqrt(matrix)

    def fill_column(column: jax.Array, factor: jax.Array) -> jax.Array:
        remainder = matrix[:, column] - factor @ factor[column]
        is_lower = jnp.arange(len(matrix)) >= column
        entries = jnp.where(is_lower, remainder / jnp.sqrt(remainder[column]), 0.0)
        return factor.at[:, column].set(entries)

    matrix = jnp.asarray(matrix)
    return jax.lax.fori_loop(0, len(matrix), fill_column, jnp.zeros_like(matrix))


def whiten(factor: jax.Array, values: jax.Array) -> jax.Array:
    """Return L^-1 `values` for the lower triangular `factor` L, without LAPACK.

    It forms the inverse, which under `vmap` all the particles share.
    """
    if len(factor) == 1:
        return values / factor[0, 0]

    def fill_row(row: jax.Array, inverse: jax.Array) -> jax.Array:
        unit = jnp.arange(len(factor)) == row
        return inverse.at[row].set((unit - factor[row] @ inverse) / factor[row, row])

    factor = jnp.asarray(factor)
    return jax.lax.fori_loop(0, len(factor), fill_row, jnp.zeros_like(factor)) @ values


def total_log_prob(distribution: Any, value: Any) -> jax.Array:
    """Return the log density of any distribution, summed over its entries, without LAPACK."""
    if not isinstance(distribution, MultivariateNormal) or distribution.batch_shape:
        return jnp.sum(log_prob(distribution, value))
    factor = jnp.asarray(distribution.scale_tril)
    return _normal_log_density(factor, value - distribution.mean, len(factor))


def observed_log_density(
    y: jax.Array, mean: jax.Array, covariance: jax.Array
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """The Gaussian density of those entries of `y` that are not NaN.

    Missing entries become independent standard normals seen at zero, which keeps shapes fixed.

    Returns:
        The residual y - mean, the Cholesky factor of its covariance, and the log density.
    """
    seen = ~jnp.isnan(y)
    residual = jnp.where(seen, jnp.where(seen, y, 0.0) - mean, 0.0)
    factor = cholesky(jnp.where(jnp.outer(seen, seen), covariance, jnp.eye(len(y))))
    return residual, factor, _normal_log_density(factor, residual, seen.sum())


def kalman_update(
    mean: jax.Array,
    covariance: jax.Array,
    y: jax.Array,
    expected: jax.Array,
    loading: jax.Array,
    noise: jax.Array,
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """Condition x ~ N(mean, covariance) on y ~ N(expected + loading (x - mean), noise).

    With P the covariance, H the loading and R the noise, the gain is K = P H' (H P H' + R)^-1. The
    new covariance takes Joseph's form, (I - K H) P (I - K H)' + K R K', which stays positive
    definite when the observation is nearly exact. Entries of `y` that are NaN are left out.

    Returns:
        The new mean and covariance, and the log density of y.
    """
    loading = jnp.where(jnp.isnan(y)[:, None], 0.0, loading)
    cross = loading @ covariance
    residual, factor, log_density = observed_log_density(y, expected, cross @ loading.T + noise)
    gain = whiten(factor, cross).T @ whiten(factor, jnp.eye(len(factor)))
    kept = jnp.eye(len(mean)) - gain @ loading
    return mean + gain @ residual, kept @ covariance @ kept.T + gain @ noise @ gain.T, log_density


def _normal_log_density(factor: jax.Array, residual: jax.Array, dimension: Any) -> jax.Array:
    z = whiten(factor, residual)
    return -(z @ z + dimension * jnp.log(2 * jnp.pi)) / 2 - jnp.log(jnp.diag(factor)).sum()
