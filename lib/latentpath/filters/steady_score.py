"""The two score estimators, made several times faster for a `LinearGaussian` vector state."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from latentpath.core.model import Model
from latentpath.core.observations import Observations
from latentpath.distributions.gaussian import is_gaussian
from latentpath.filters.kalman_recursions import Affine
from latentpath.filters.score import KalmanScore, ParticleScore, Window
from latentpath.filters.steady_linear import (
    Laws,
    Smoothed,
    invert,
    smooth_by_particles,
    smooth_exactly,
    system_matrices,
)
from latentpath.models import LinearGaussian

_INHERITED = ("transition", "emission", "proposal", "initial_proposal")


def fastest_form(estimator: Any, model: Model, data: Observations) -> Any:
    """An estimator with the same law as the one given.

    It goes by the model's code. Values would not do: a model may be linear only at its start.
    """
    unchanged = all(getattr(type(model), n, None) is getattr(LinearGaussian, n) for n in _INHERITED)
    if not unchanged or data.y.ndim == 1 or data.context is not None:
        return estimator
    missing = np.isnan(data.y)
    if (missing != missing[:, :1]).any() or not is_gaussian(jax.eval_shape(model.initial)):
        return estimator
    if type(estimator) is KalmanScore:
        return _SteadyKalman()
    if type(estimator) is ParticleScore and estimator.guided and estimator.smoother == "genealogy":
        return _SteadyParticles(**dataclasses.asdict(estimator))
    return estimator


@jax.tree_util.register_static
class _SteadyKalman(KalmanScore):
    def __call__(self, model: Model, window: Window, key: Any = None) -> Model:
        laws, pull_back = jax.vjp(system_matrices, model)
        return pull_back(_score(laws, window, smooth_exactly(laws, window.y)))[0]


@jax.tree_util.register_static
class _SteadyParticles(ParticleScore):
    def __call__(self, model: Model, window: Window, key: jax.Array) -> Model:
        laws, pull_back = jax.vjp(system_matrices, model)
        counted = window.weights != 0
        wanted = counted | jnp.roll(counted, -1)  # a date's step starts from the one before
        smoothed = smooth_by_particles(laws, window.y, key, self.particles, wanted)
        return pull_back(_score(laws, window, smoothed))[0]


def _score(laws: Laws, window: Window, smoothed: Smoothed) -> Laws:
    """Each law is a regression, whose score needs only the moments of its two sides."""
    (mean, covariance, lagged), weights = smoothed, window.weights
    seen = weights * ~jnp.isnan(window.y[:, 0])

    def total(shares: jax.Array, matrices: jax.Array) -> jax.Array:
        return jnp.tensordot(shares, matrices, 1, precision="highest")

    none, exact = jnp.zeros_like(lagged, shape=covariance.shape[1:]), laws.emission
    first = total(weights[:1], covariance[:1])
    moves = (total(weights[1:], m) for m in (covariance[:-1], lagged, covariance[1:]))
    emitted = total(seen, covariance), jnp.zeros_like(exact.slope.T), jnp.zeros_like(exact.noise)
    return Laws(
        _regression(laws.initial, weights[:1], 0 * mean[:1], mean[:1], none, none, first),
        _regression(laws.transition, weights[1:], mean[:-1], mean[1:], *moves),
        _regression(laws.emission, seen, mean, jnp.nan_to_num(window.y), *emitted),
    )


def _regression(law: Affine, weights: Any, x: Any, y: Any, xx: Any, xy: Any, yy: Any) -> Affine:
    """The score of y given x, from their means by date and their summed covariances."""
    with jax.default_matmul_precision("highest"):
        precision, residuals = invert(law.noise)[0], y - law.offset - x @ law.slope.T
        weighted, with_x = residuals.T * weights, xy.T - law.slope @ xx
        squares = weighted @ residuals + yy - law.slope @ xy - with_x @ law.slope.T
        return Affine(
            precision @ weighted.sum(axis=1),
            precision @ (weighted @ x + with_x),
            precision @ (squares - weights.sum() * law.noise) @ precision / 2,
        )
