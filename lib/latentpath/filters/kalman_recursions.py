"""The Kalman filter and the Rauch-Tung-Striebel smoother, as pure functions.

The matrices are read off the model's own laws by autodiff, so there is no second definition
to keep in step, and they may vary with covariates and the last observation.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from latentpath.core.densities import as_context, at_segment_start, past_by_step
from latentpath.core.model import Model, Past
from latentpath.core.scanning import scan_steps
from latentpath.distributions.gaussian import gaussian_moments, kalman_update


class Affine(NamedTuple):
    """The law N(offset + slope x, noise)."""

    offset: jax.Array
    slope: jax.Array
    noise: jax.Array


class Filtered(NamedTuple):
    """Means are (T, d) and covariances (T, d, d); a scalar state has d = 1."""

    loglik_by_date: jax.Array
    mean: jax.Array
    covariance: jax.Array
    predicted_mean: jax.Array
    predicted_covariance: jax.Array
    slope: jax.Array  # of the transition into each date


def linearise(method: Callable[..., Any], x: jax.Array, past: Past) -> Affine:
    def moments(flat: jax.Array) -> tuple[jax.Array, jax.Array]:
        return gaussian_moments(method(flat.reshape(x.shape), past))

    mean, noise = moments(x.ravel())
    slope = jax.jacfwd(lambda flat: moments(flat)[0])(x.ravel())
    return Affine(mean - slope @ x.ravel(), slope, noise)


@jax.jit
def run_kalman(model: Model, y: jax.Array, covariates: Any = None) -> Filtered:
    """The pure function beneath `kalman_filter`. It assumes that the model is linear Gaussian.

    Returns a named tuple of `loglik_by_date`, `mean`, `covariance`, `predicted_mean` and
    `predicted_covariance`, among others.
    """
    initial: Any = model.initial()
    origin = jnp.zeros(initial.shape())

    def update(mean: jax.Array, covariance: jax.Array, slope: jax.Array, date: Any) -> Any:
        y_t, past, state = date
        offset, loading, noise = linearise(model.emission, origin, past)
        expected = offset + loading @ mean
        *law, loglik = kalman_update(mean, covariance, y_t.ravel(), expected, loading, noise)
        if state is not None:
            exactly = jnp.eye(1), jnp.zeros((1, 1))
            *law, surprise = kalman_update(law[0], law[1], state[None], law[0], *exactly)
            loglik += surprise
        return law, Filtered(loglik, law[0], law[1], mean, covariance, slope)

    def anew() -> tuple[jax.Array, jax.Array, jax.Array]:
        mean, covariance = gaussian_moments(initial)
        return mean, covariance, jnp.zeros_like(covariance)

    def step(law: Any, date: Any) -> Any:
        def onward() -> Any:
            offset, slope, noise = linearise(model.transition, origin, date[1])
            return offset + slope @ law[0], slope @ law[1] @ slope.T + noise, slope

        mean, covariance, slope = at_segment_start(date[1], anew, onward)
        return update(mean, covariance, slope, date)

    dates = (y, past_by_step(y, covariates), as_context(covariates).states)
    return scan_steps(lambda date: update(*anew(), date), step, dates)[1]


@jax.jit
def smooth(filtered: Filtered) -> tuple[jax.Array, jax.Array, jax.Array]:
    """Smoothed means, covariances, and the T - 1 covariances Cov(x_t, x_{t+1} | y)."""

    def step(later: tuple[jax.Array, jax.Array], pair: Any) -> tuple[Any, Any]:
        now, ahead = pair
        # A pseudo-inverse, since parts of a state may move without noise.
        spread = ahead.predicted_covariance
        if len(spread) == 1:
            inverse = jnp.where(spread > 0, 1 / spread, 0.0)
        else:
            inverse = jnp.linalg.pinv(spread, hermitian=True)
        gain = now.covariance @ ahead.slope.T @ inverse
        mean = now.mean + gain @ (later[0] - ahead.predicted_mean)
        covariance = now.covariance + gain @ (later[1] - ahead.predicted_covariance) @ gain.T
        return (mean, covariance), (mean, covariance, gain @ later[1])

    last = filtered.mean[-1], filtered.covariance[-1]
    pairs = jax.tree.map(lambda a: a[:-1], filtered), jax.tree.map(lambda a: a[1:], filtered)
    _, (mean, covariance, lagged) = jax.lax.scan(step, last, pairs, reverse=True)
    return (
        jnp.concatenate([mean, last[0][None]]),
        jnp.concatenate([covariance, last[1][None]]),
        lagged,
    )
