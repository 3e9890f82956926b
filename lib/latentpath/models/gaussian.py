"""Means and covariances of Gaussian laws, and conditioning on part of an observation."""

from typing import Any

import jax
import jax.numpy as jnp
from numpyro.distributions import Independent, MultivariateNormal, Normal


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
    """A call to LAPACK would cost a scalar recursion a hundred times its arithmetic."""
    return jnp.sqrt(matrix) if len(matrix) == 1 else jnp.linalg.cholesky(matrix)


def whiten(factor: jax.Array, values: jax.Array) -> jax.Array:
    if len(factor) == 1:
        return values / factor[0, 0]
    return jax.scipy.linalg.solve_triangular(factor, values, lower=True)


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
