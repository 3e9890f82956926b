"""Linear Gaussian models, for which the Kalman filter does exactly what a grid would."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from latentpath.core.densities import as_context, past_by_step
from latentpath.core.model import Model, Past
from latentpath.core.observations import Observations, cast
from latentpath.core.tracing import cache_by_structure, depends_on_argument
from latentpath.distributions.gaussian import gaussian_moments, is_gaussian
from latentpath.exact.grids.dependence import nudged
from latentpath.exact.recursions.time_steps import example_past, take_rows
from latentpath.filters.kalman import is_linear_gaussian, takes_observed_states
from latentpath.filters.kalman_recursions import linearise, run_kalman, smooth

_SHORTEST = 64


def is_linear(model: Model, data: Observations) -> bool:
    """At its parameters and at nudged ones, since a curve's coefficient may start at zero."""
    if data.states is not None and not takes_observed_states(model, data):
        return False
    if not _has_steady_noise(model, example_past(data)):
        return False
    inputs = padded(data)
    with jax.enable_x64(True):
        return all(is_linear_gaussian(cast(m, np.float64), *inputs) for m in (model, nudged(model)))


def padded(data: Observations) -> tuple[Any, Any]:
    """The series and its context at one of a few lengths. Each added date is its own segment."""
    y, context = cast((data.y, as_context(data.context)), np.float64)
    rows = np.arange(max(1 << (len(y) - 1).bit_length(), _SHORTEST))
    longer, context = take_rows((y, context), np.minimum(rows, len(y) - 1))
    starts = (rows == 0) | (rows >= len(y)) | (context.starts is not None and context.starts != 0)
    return longer, context._replace(starts=starts.astype(float))


@jax.jit
def linear_loglik(model: Model, y: jax.Array, context: Any, length: int) -> jax.Array:
    """By date, on a padded series, and zero in its padding."""
    return jnp.where(jnp.arange(len(y)) < length, run_kalman(model, y, context).loglik_by_date, 0.0)


@jax.jit
def linear_score(model: Model, y: jax.Array, context: Any, length: int) -> tuple[jax.Array, Model]:
    by_date, pull_back = jax.vjp(lambda at: linear_loglik(at, y, context, length), model)
    return by_date, pull_back(jnp.ones_like(by_date))[0]


class Gaussian(NamedTuple):
    """By date. Means are (T, d) and covariances (T, d, d)."""

    filtered_mean: np.ndarray
    filtered_covariance: np.ndarray
    mean: np.ndarray
    covariance: np.ndarray
    lag_covariance: np.ndarray  # with the following date
    forecast_mean: np.ndarray  # of the observation's first entry, given the past
    forecast_sd: np.ndarray
    loglik_by_date: np.ndarray


def kalman_distributions(model: Model, data: Observations) -> Gaussian:
    with jax.enable_x64(True):
        laws = jax.device_get(_laws(cast(model, np.float64), *padded(data)))
    return take_rows(laws, slice(len(data.y)))


def sample_kalman_paths(laws: Gaussian, paths: int) -> np.ndarray:
    """Draws of the state's first entry, a row for each date."""
    random, found = np.random.default_rng(0), np.empty((len(laws.mean), paths))
    gains = laws.lag_covariance[:-1] @ np.linalg.pinv(laws.covariance[1:], hermitian=True)
    left = laws.covariance.copy()
    left[:-1] -= gains @ laws.lag_covariance[:-1].swapaxes(1, 2)
    sizes, axes = np.linalg.eigh(left)
    roots, offsets = axes * np.sqrt(sizes.clip(0))[:, None], 0.0
    for row in reversed(range(len(found))):
        carried = gains[row] @ offsets if row < len(gains) else 0.0
        offsets = carried + roots[row] @ random.standard_normal((len(roots[row]), paths))
        found[row] = laws.mean[row, 0] + offsets[0]
    return found


@jax.jit
def _laws(model: Model, y: jax.Array, context: Any) -> Gaussian:
    filtered = run_kalman(model, y, context)
    mean, covariance, lagged = smooth(filtered)
    origin = jnp.zeros(model.initial().shape())  # type: ignore[union-attr]

    def forecast(past: Past, mean: jax.Array, covariance: jax.Array) -> tuple[Any, Any]:
        offset, loading, noise = linearise(model.emission, origin, past)
        variance = loading[0] @ covariance @ loading[0] + noise[0, 0]
        return offset[0] + loading[0] @ mean, jnp.sqrt(variance)

    predicted = filtered.predicted_mean, filtered.predicted_covariance
    ahead = jax.vmap(forecast)(past_by_step(y, context), *predicted)
    lagged = jnp.concatenate([lagged, jnp.zeros_like(lagged[:1])])
    laws: Any = filtered.mean, filtered.covariance, mean, covariance, lagged, *ahead
    return Gaussian(*(*laws, filtered.loglik_by_date))


@cache_by_structure
def _has_steady_noise(model: Model, past: Past) -> bool:
    """A test that compiles nothing, and that spares most models the full one."""
    initial: Any = model.initial()
    if not is_gaussian(initial):
        return False
    x = jnp.zeros(initial.shape())
    return all(
        is_gaussian(law_of(x, past))
        and not depends_on_argument(
            lambda at, law_of=law_of: gaussian_moments(law_of(at, past))[1],  # type: ignore[misc]
            x,
        )
        for law_of in (model.transition, model.emission)
    )
