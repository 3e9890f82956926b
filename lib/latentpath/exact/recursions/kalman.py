"""Linear Gaussian models, for which the Kalman filter gives what a grid would.

The series is padded to a power of two, so that a new length seldom compiles anything.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from latentpath.core.densities import as_context, past_by_step
from latentpath.core.model import Model, Past
from latentpath.core.observations import Observations, cast
from latentpath.core.tracing import cache_by_structure, depends_on_argument
from latentpath.distributions.gaussian import gaussian_moments, is_gaussian
from latentpath.exact.grids.dependence import perturbed
from latentpath.exact.recursions.time_steps import example_past, take_rows
from latentpath.filters.kalman import is_linear_gaussian, takes_observed_states
from latentpath.filters.kalman_recursions import linearise, run_kalman, smooth
from latentpath.runtime.devices import jit

_MIN_PADDED_LENGTH = 64


class KalmanMoments(NamedTuple):
    """The Kalman filter's and smoother's output. Means are (T, d) and covariances (T, d, d).

    Attributes:
        filtered_mean: E(x_t | y_1..t).
        filtered_covariance: Var(x_t | y_1..t).
        mean: E(x_t | y_1..T).
        covariance: Var(x_t | y_1..T).
        lag_covariance: Cov(x_t, x_{t+1} | y_1..T).
        forecast_mean: the mean of the first entry of y_t given y_1..t-1, of shape (T,).
        forecast_sd: its standard deviation.
        loglik_by_date: log p(y_t | y_1..t-1).
    """

    filtered_mean: Any
    filtered_covariance: Any
    mean: Any
    covariance: Any
    lag_covariance: Any
    forecast_mean: Any
    forecast_sd: Any
    loglik_by_date: Any


def is_linear(model: Model, data: Observations) -> bool:
    """Whether the Kalman filter is exact for `model` on `data`.

    Perturbed parameters are tried too, since a nonlinear term's coefficient may start at zero.
    """
    if data.states is not None and not takes_observed_states(model, data):
        return False
    if not _has_additive_gaussian_noise(model, example_past(data)):
        return False
    inputs, models = padded_series(data), (model, perturbed(model))
    with jax.enable_x64(True):
        return all(is_linear_gaussian(cast(each, np.float64), *inputs) for each in models)


def padded_series(data: Observations) -> tuple[Any, Any]:
    """Return `y` and the context of `data`, padded. Each added step is a segment of its own."""
    y, context = cast((data.y, as_context(data.context)), np.float64)
    rows = np.arange(max(1 << (len(y) - 1).bit_length(), _MIN_PADDED_LENGTH))
    padded_y, context = take_rows((y, context), np.minimum(rows, len(y) - 1))
    starts = (rows == 0) | (rows >= len(y))
    if context.starts is not None:
        starts |= context.starts != 0
    return padded_y, context._replace(starts=starts.astype(float))


@jit
def linear_loglik(model: Model, y: jax.Array, context: Any, length: int) -> jax.Array:
    """Return log p(y_t | y_1..t-1) for a padded series, and zero after its true `length`."""
    return jnp.where(jnp.arange(len(y)) < length, run_kalman(model, y, context).loglik_by_date, 0.0)


@jit
def linear_score(model: Model, y: jax.Array, context: Any, length: int) -> tuple[jax.Array, Model]:
    """Return the terms of `linear_loglik`, and the gradient of their sum."""
    terms, pull_back = jax.vjp(lambda at: linear_loglik(at, y, context, length), model)
    return terms, pull_back(jnp.ones_like(terms))[0]


def kalman_moments(model: Model, data: Observations) -> KalmanMoments:
    """Return the filtered, smoothed and one-step moments of `model` on `data`, in float64."""
    with jax.enable_x64(True):
        moments = jax.device_get(_kalman_moments(cast(model, np.float64), *padded_series(data)))
    return take_rows(moments, slice(len(data.y)))


def sample_kalman_paths(moments: KalmanMoments, paths: int) -> np.ndarray:
    """Draw smoothed paths of the state's first entry, of shape (T, paths), with a fixed seed.

    It samples backward. With the smoothed means m, covariances P and lag covariances C, and the
    gain G_t = C_t P_{t+1}^-1,

        x_t | x_{t+1}, y ~ N(m_t + G_t (x_{t+1} - m_{t+1}), P_t - G_t C_t').
    """
    rng, draws = np.random.default_rng(0), np.empty((len(moments.mean), paths))
    gains = moments.lag_covariance[:-1] @ np.linalg.pinv(moments.covariance[1:], hermitian=True)
    conditional = moments.covariance.copy()
    conditional[:-1] -= gains @ moments.lag_covariance[:-1].swapaxes(1, 2)
    eigenvalues, eigenvectors = np.linalg.eigh(conditional)  # it may be singular
    roots, centred = eigenvectors * np.sqrt(eigenvalues.clip(0))[:, None], 0.0
    for t in reversed(range(len(draws))):
        shift = gains[t] @ centred if t < len(gains) else 0.0
        centred = shift + roots[t] @ rng.standard_normal((len(roots[t]), paths))
        draws[t] = moments.mean[t, 0] + centred[0]
    return draws


@jit
def _kalman_moments(model: Model, y: jax.Array, context: Any) -> KalmanMoments:
    filtered = run_kalman(model, y, context)
    mean, covariance, lagged = smooth(filtered)
    origin = jnp.zeros(model.initial().shape())  # type: ignore[union-attr]

    def forecast(past: Past, mean: jax.Array, covariance: jax.Array) -> tuple[Any, Any]:
        offset, loading, noise = linearise(model.emission, origin, past)
        variance = loading[0] @ covariance @ loading[0] + noise[0, 0]
        return offset[0] + loading[0] @ mean, jnp.sqrt(variance)

    forecast_mean, forecast_sd = jax.vmap(forecast)(
        past_by_step(y, context), filtered.predicted_mean, filtered.predicted_covariance
    )
    return KalmanMoments(
        filtered.mean,
        filtered.covariance,
        mean,
        covariance,
        jnp.concatenate([lagged, jnp.zeros_like(lagged[:1])]),
        forecast_mean,
        forecast_sd,
        filtered.loglik_by_date,
    )


@cache_by_structure
def _has_additive_gaussian_noise(model: Model, past: Past) -> bool:
    """A test that compiles nothing, and that spares most models the full one."""
    initial: Any = model.initial()
    if not is_gaussian(initial):
        return False

    def noise(method: Any, x: jax.Array) -> jax.Array:
        return gaussian_moments(method(x, past))[1]

    x = jnp.zeros(initial.shape())
    return all(
        is_gaussian(method(x, past))
        and not depends_on_argument(functools.partial(noise, method), x)
        for method in (model.transition, model.emission)
    )
