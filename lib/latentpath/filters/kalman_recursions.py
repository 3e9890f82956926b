"""The Kalman filter and the Rauch-Tung-Striebel smoother, as pure functions.

The system matrices are read off the model's own distributions by automatic differentiation. So a
model needs no second definition, and its matrices may vary with covariates and the last
observation. A scalar state is treated as a vector of length d = 1.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from latentpath.core.densities import as_context, at_segment_start, past_by_step
from latentpath.core.model import Model, Past
from latentpath.core.scanning import scan_steps
from latentpath.distributions.gaussian import gaussian_moments, kalman_update
from latentpath.runtime.devices import jit


class Affine(NamedTuple):
    """The conditional distribution N(offset + slope x, noise), where `noise` is a covariance."""

    offset: jax.Array
    slope: jax.Array
    noise: jax.Array


class Filtered(NamedTuple):
    """The Kalman filter's output. Means have shape (T, d), and matrices (T, d, d).

    Attributes:
        loglik_by_date: log p(y_t | y_1..t-1).
        mean: of x_t given y_1..t.
        covariance: likewise.
        predicted_mean: of x_t given y_1..t-1.
        predicted_covariance: likewise.
        slope: the matrix of the transition into step t. It is zero where a segment starts.
    """

    loglik_by_date: jax.Array
    mean: jax.Array
    covariance: jax.Array
    predicted_mean: jax.Array
    predicted_covariance: jax.Array
    slope: jax.Array


class Smoothed(NamedTuple):
    """Moments of the state given the whole series.

    Attributes:
        mean: of shape (T, d).
        covariance: of shape (T, d, d).
        lag_covariance: Cov(x_t, x_{t+1}), of shape (T - 1, d, d).
    """

    mean: jax.Array
    covariance: jax.Array
    lag_covariance: jax.Array


def linearise(method: Callable[..., Any], x: jax.Array, past: Past) -> Affine:
    """Return a model's Gaussian `transition` or `emission`, linearised about the state `x`."""

    def moments(flat: jax.Array) -> tuple[jax.Array, jax.Array]:
        return gaussian_moments(method(flat.reshape(x.shape), past))

    mean, noise = moments(x.ravel())
    slope = jax.jacfwd(lambda flat: moments(flat)[0])(x.ravel())
    return Affine(mean - slope @ x.ravel(), slope, noise)


@jit
def run_kalman(model: Model, y: jax.Array, covariates: Any = None) -> Filtered:
    """Run the Kalman filter: the pure function beneath `kalman_filter`, with no checks.

    For x_t ~ N(c + F x_{t-1}, Q) and y_t ~ N(b + H x_t, W), each time step computes::

        predict:  a_t = c + F m_{t-1}       R_t = F P_{t-1} F' + Q
        compare:  v_t = y_t - b - H a_t     S_t = H R_t H' + W
        update:   m_t = a_t + K_t v_t       P_t = (I - K_t H) R_t

    The gain is K_t = R_t H' inv(S_t), and p(y_t | y_1..t-1) is the N(0, S_t) density at v_t. At the
    first step, a_1 and R_1 are the initial distribution's moments. See Durbin and Koopman (2012).

    Args:
        model: assumed to be linear Gaussian.
        y: of shape (T,) or (T, p). Entries that are NaN are left out of the update.
        covariates: one row per time step, or None.

    Returns:
        A named tuple with `loglik_by_date`, of shape (T,); `mean` (m) and `predicted_mean` (a), of
        shape (T, d); and `covariance` (P), `predicted_covariance` (R) and `slope` (F), of shape
        (T, d, d). A scalar state has d = 1.
    """
    initial: Any = model.initial()
    origin = jnp.zeros(initial.shape())

    def predict_first() -> tuple[jax.Array, jax.Array, jax.Array]:
        mean, covariance = gaussian_moments(initial)
        return mean, covariance, jnp.zeros_like(covariance)

    def predict_next(mean: jax.Array, covariance: jax.Array, past: Past) -> Any:
        offset, slope, noise = linearise(model.transition, origin, past)
        return offset + slope @ mean, slope @ covariance @ slope.T + noise, slope

    def update(prediction: Any, y_t: jax.Array, past: Past, observed_state: Any) -> Any:
        predicted_mean, predicted_covariance, _ = prediction
        offset, loading, noise = linearise(model.emission, origin, past)
        expected = offset + loading @ predicted_mean
        mean, covariance, loglik = kalman_update(
            predicted_mean, predicted_covariance, y_t.ravel(), expected, loading, noise
        )
        if observed_state is not None:  # a second observation: the state itself, without noise
            mean, covariance, log_density = kalman_update(
                mean, covariance, observed_state[None], mean, jnp.eye(1), jnp.zeros((1, 1))
            )
            loglik += log_density
        return (mean, covariance), Filtered(loglik, mean, covariance, *prediction)

    def advance(last: tuple[jax.Array, jax.Array], row: Any) -> Any:
        y_t, past, observed_state = row
        prediction = at_segment_start(past, predict_first, lambda: predict_next(*last, past))
        return update(prediction, y_t, past, observed_state)

    rows = (y, past_by_step(y, covariates), as_context(covariates).states)
    return scan_steps(lambda row: update(predict_first(), *row), advance, rows)[1]


@jit
def smooth(filtered: Filtered) -> Smoothed:
    """Return the smoothed moments from the filter's output, as `kalman_smoother` describes."""

    def step_back(later: tuple[jax.Array, jax.Array], pair: Any) -> tuple[Any, Any]:
        later_mean, later_covariance = later
        now, following = pair
        predicted = following.predicted_covariance
        # A pseudo-inverse, since parts of a state may move without noise.
        if len(predicted) == 1:
            inverse = jnp.where(predicted > 0, 1 / predicted, 0.0)
        else:
            inverse = jnp.linalg.pinv(predicted, hermitian=True)
        gain = now.covariance @ following.slope.T @ inverse
        mean = now.mean + gain @ (later_mean - following.predicted_mean)
        covariance = now.covariance + gain @ (later_covariance - predicted) @ gain.T
        return (mean, covariance), Smoothed(mean, covariance, gain @ later_covariance)

    last_mean, last_covariance = filtered.mean[-1], filtered.covariance[-1]
    pairs = jax.tree.map(lambda a: a[:-1], filtered), jax.tree.map(lambda a: a[1:], filtered)
    _, earlier = jax.lax.scan(step_back, (last_mean, last_covariance), pairs, reverse=True)
    return Smoothed(
        jnp.concatenate([earlier.mean, last_mean[None]]),
        jnp.concatenate([earlier.covariance, last_covariance[None]]),
        earlier.lag_covariance,
    )
