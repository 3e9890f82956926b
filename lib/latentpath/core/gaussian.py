"""Means and covariances of Gaussian laws, and conditioning on part of an observation."""

from typing import Any

import jax
import jax.numpy as jnp
from numpyro.distributions import Independent, MultivariateNormal, Normal

from latentpath.core.laws import log_prob


def is_gaussian(law: Any) -> bool:
    return type(law.base_dist if isinstance(law, Independent) else law) in (
        Normal,
        MultivariateNormal,
    )


def gaussian_moments(law: Any) -> tuple[jax.Array, jax.Array]:
    """The mean, of shape (d,), and covariance, (d, d). A scalar law has d = 1."""
    mean = jnp.atleast_1d(law.mean)
    if isinstance(law, MultivariateNormal):
        return mean, jnp.asarray(law.covariance_matrix)
    return mean, jnp.diag(jnp.atleast_1d(law.variance))


def cholesky(matrix: jax.Array) -> jax.Array:
    """Without LAPACK, whose batched calls can deadlock XLA's threads when there are few cores."""
    if len(matrix) == 1:
        return jnp.sqrt(matrix)

    def fill(column: jax.Array, factor: jax.Array) -> jax.Array:
        left = matrix[:, column] - factor @ factor[column]
        below = jnp.arange(len(matrix)) >= column
        return factor.at[:, column].set(jnp.where(below, left / jnp.sqrt(left[column]), 0.0))

    matrix = jnp.asarray(matrix)
    return jax.lax.fori_loop(0, len(matrix), fill, jnp.zeros_like(matrix))


def whiten(factor: jax.Array, values: jax.Array) -> jax.Array:
    """By the factor's inverse, which a whole cloud of particles can share."""
    if len(factor) == 1:
        return values / factor[0, 0]

    def fill(row: jax.Array, inverse: jax.Array) -> jax.Array:
        unit = jnp.arange(len(factor)) == row
        return inverse.at[row].set((unit - factor[row] @ inverse) / factor[row, row])

    factor = jnp.asarray(factor)
    return jax.lax.fori_loop(0, len(factor), fill, jnp.zeros_like(factor)) @ values


def log_density_of(law: Any, value: Any) -> jax.Array:
    if not isinstance(law, MultivariateNormal) or law.batch_shape:
        return jnp.sum(log_prob(law, value))
    factor = jnp.asarray(law.scale_tril)
    white = whiten(factor, value - law.mean)
    return -(white @ white + len(white) * jnp.log(2 * jnp.pi)) / 2 - jnp.log(jnp.diag(factor)).sum()


def observed_part(
    y: jax.Array, mean: jax.Array, covariance: jax.Array
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """The residual, Cholesky factor and log density of the entries of y that are not NaN.

    Missing entries become independent standard normals seen at zero, which keeps shapes fixed.
    """
    seen = ~jnp.isnan(y)
    residual = jnp.where(seen, jnp.where(seen, y, 0.0) - mean, 0.0)
    factor = cholesky(jnp.where(jnp.outer(seen, seen), covariance, jnp.eye(len(y))))
    white = whiten(factor, residual)
    log_density = -(white @ white + seen.sum() * jnp.log(2 * jnp.pi)) / 2
    return residual, factor, log_density - jnp.log(jnp.diag(factor)).sum()


def condition(
    mean: jax.Array,
    covariance: jax.Array,
    y: jax.Array,
    expected: jax.Array,
    loading: jax.Array,
    noise: jax.Array,
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """Update x ~ N(mean, covariance) on y ~ N(expected + loading (x - mean), noise).

    Returns the new mean and covariance, and the log density of y.
    """
    loading = jnp.where(jnp.isnan(y)[:, None], 0.0, loading)
    cross = loading @ covariance
    residual, factor, log_density = observed_part(y, expected, cross @ loading.T + noise)
    gain = whiten(factor, cross).T @ whiten(factor, jnp.eye(len(factor)))
    kept = jnp.eye(len(mean)) - gain @ loading
    # Joseph's form stays positive definite when the observation is nearly exact.
    return mean + gain @ residual, kept @ covariance @ kept.T + gain @ noise @ gain.T, log_density
