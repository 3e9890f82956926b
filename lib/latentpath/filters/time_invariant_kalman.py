"""The Kalman filter and smoother for a vector state whose system matrices never change.

Each observation must be wholly present or wholly missing. The notation is that of `run_kalman`:
x_t ~ N(c + F x_{t-1}, Q) and y_t ~ N(b + H x_t, W). With `run_kalman` and `smooth` in place of
these recursions, the exact score on 60 steps took 1.5 to 1.7 times as long, in 2 and 10 dimensions.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from latentpath.core.model import Model, Past
from latentpath.distributions.gaussian import gaussian_moments
from latentpath.filters.kalman_recursions import Affine, Smoothed, linearise


class System(NamedTuple):
    """A linear Gaussian model's three distributions, as matrices. The `initial` slope is zero."""

    initial: Affine
    transition: Affine
    emission: Affine


class Innovations(NamedTuple):
    """The filter's output, with time on the first axis.

    Attributes:
        mean: the predicted mean a_t.
        covariance: the predicted covariance R_t.
        innovation: the innovation v_t = y_t - b - H a_t; zero where y_t is missing.
        precision: the inverse of its covariance S_t; zero where y_t is missing.
        log_determinant: log det S_t; zero where y_t is missing.
        error_transition: L_t = F - F K_t H, which takes the error of a_t to that of a_{t+1}.
    """

    mean: jax.Array
    covariance: jax.Array
    innovation: jax.Array
    precision: jax.Array
    log_determinant: jax.Array
    error_transition: jax.Array


def system_matrices(model: Model) -> System:
    """Return the matrices of a linear Gaussian `model` that never reads its `past`."""
    mean, covariance = gaussian_moments(model.initial())
    origin, past = jnp.zeros_like(mean), Past(None)  # type: ignore[arg-type]
    return System(
        initial=Affine(mean, jnp.zeros_like(covariance), covariance),
        transition=linearise(model.transition, origin, past),
        emission=linearise(model.emission, origin, past),
    )


def invert(matrix: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Return the inverse and the log determinant of a positive definite `matrix`.

    This is Gauss-Jordan elimination in place. It avoids LAPACK for the reason that `cholesky`
    gives. With `cholesky` and `whiten`, the exact score took 17 to 28% longer in 10 dimensions.
    """
    indices = jnp.arange(len(matrix))

    def eliminate(carry: tuple[jax.Array, jax.Array], k: jax.Array) -> tuple[Any, None]:
        matrix, log_determinant = carry
        is_k, pivot = indices == k, matrix[k, k]
        pivot_row = jnp.where(is_k, 1.0, matrix[k]) / pivot
        other_rows = jnp.where(is_k, 0.0, matrix) - matrix[:, k, None] * pivot_row
        matrix = jnp.where(is_k[:, None], pivot_row, other_rows)
        return (matrix, log_determinant + jnp.log(pivot)), None

    return jax.lax.scan(eliminate, (matrix, jnp.zeros((), matrix.dtype)), indices)[0]


def innovations(system: System, y: jax.Array) -> Innovations:
    """Run the Kalman filter on `y`, of shape (T, p), from each prediction straight to the next.

    That is a_{t+1} = c + F a_t + F K_t v_t, and R_{t+1} = L_t R_t F' + Q.
    """
    state_offset, slope, state_noise = system.transition
    y_offset, loading, y_noise = system.emission

    def advance(prediction: tuple[jax.Array, jax.Array], y_t: jax.Array) -> tuple[Any, Innovations]:
        mean, covariance = prediction
        observed = ~jnp.isnan(y_t[0])
        cross = covariance @ loading.T
        precision, log_determinant = invert(loading @ cross + y_noise)
        precision = jnp.where(observed, precision, 0.0)
        log_determinant = jnp.where(observed, log_determinant, 0.0)
        innovation = jnp.where(observed, jnp.nan_to_num(y_t) - y_offset - loading @ mean, 0.0)
        gain = slope @ cross @ precision
        error_transition = slope - gain @ loading
        next_covariance = error_transition @ covariance @ slope.T + state_noise
        next_mean = state_offset + slope @ mean + gain @ innovation
        row = Innovations(
            mean, covariance, innovation, precision, log_determinant, error_transition
        )
        return (next_mean, (next_covariance + next_covariance.T) / 2), row

    return jax.lax.scan(advance, (system.initial.offset, system.initial.noise), y)[1]


def smooth_exactly(system: System, y: jax.Array) -> Smoothed:
    """Return the smoothed moments given `y`, by de Jong's recursion, which inverts nothing more.

    Backwards from r_T = 0 and N_T = 0:

        r_{t-1} = H' inv(S_t) v_t + L_t' r_t
        N_{t-1} = H' inv(S_t) H + L_t' N_t L_t

    Then x_t has mean a_t + R_t r_{t-1} and covariance R_t (I - N_{t-1} R_t), and its covariance
    with x_{t+1} is R_t L_t' (I - N_t R_{t+1}).
    """
    mean, covariance, innovation, precision, _, error_transition = innovations(system, y)
    loading = system.emission.slope
    weighted_loading = loading.T @ precision

    def step_back(later: tuple[jax.Array, jax.Array], row: Any) -> tuple[Any, Any]:
        (r, n), (r_term, n_term, l_t) = later, row
        earlier = r_term + r @ l_t, n_term + l_t.T @ n @ l_t
        return earlier, earlier

    r_terms = jnp.einsum("tij,tj->ti", weighted_loading, innovation)
    rows = r_terms, weighted_loading @ loading, error_transition
    zeros = jnp.zeros_like(mean[0]), jnp.zeros_like(covariance[0])
    _, (r, n) = jax.lax.scan(step_back, zeros, rows, reverse=True)
    shrinkage = jnp.eye(mean.shape[1]) - n @ covariance
    return Smoothed(
        mean=mean + jnp.einsum("tij,tj->ti", covariance, r),
        covariance=covariance @ shrinkage,
        lag_covariance=(error_transition @ covariance)[:-1].mT @ shrinkage[1:],
    )
