"""Faster score estimators for a `LinearGaussian` vector state, whose matrices never change.

They factor the matrices once, and get the score in closed form from the smoothed moments. On a
window of 60 steps, the general estimators of `score` took this many times their CPU time:

    dimension                             2      5     10
    KalmanScore                         1.7    1.8    2.2
    ParticleScore(1000, guided=True)     11    4.2    3.5

The book times whole SGLD steps both ways, in the SGLD chapter's experiment `step_costs`.
"""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from latentpath.core.model import Model
from latentpath.core.observations import Observations
from latentpath.distributions.gaussian import is_gaussian
from latentpath.filters.kalman_recursions import Affine, Smoothed
from latentpath.filters.score import KalmanScore, ParticleScore, Window
from latentpath.filters.time_invariant_kalman import System, invert, smooth_exactly, system_matrices
from latentpath.filters.time_invariant_particles import smooth_by_particles
from latentpath.models import LinearGaussian

_MUST_BE_INHERITED = ("transition", "emission", "proposal", "initial_proposal")


def fastest_estimator(estimator: Any, model: Model, data: Observations) -> Any:
    """Return the fast form of a score `estimator` if one serves this model and series, else itself.

    Its estimates have the same distribution, but come from other random draws.
    """
    if not _is_time_invariant_vector_model(model, data):
        return estimator
    if type(estimator) is KalmanScore:
        return _TimeInvariantKalmanScore()
    if type(estimator) is ParticleScore and estimator.guided and estimator.smoother == "genealogy":
        return _TimeInvariantParticleScore(**dataclasses.asdict(estimator))
    return estimator


def _is_time_invariant_vector_model(model: Model, data: Observations) -> bool:
    """Judge by the model's code, since it might be linear only at its starting parameters."""
    inherits = all(
        getattr(type(model), name, None) is getattr(LinearGaussian, name)
        for name in _MUST_BE_INHERITED
    )
    if not inherits or data.y.ndim == 1 or data.context is not None:
        return False
    missing = np.isnan(data.y)
    has_partial_rows = (missing != missing[:, :1]).any()
    return not has_partial_rows and is_gaussian(jax.eval_shape(model.initial))


@jax.tree_util.register_static
class _TimeInvariantKalmanScore(KalmanScore):
    def __call__(self, model: Model, window: Window, key: Any = None) -> Model:
        system, pull_back = jax.vjp(system_matrices, model)
        return pull_back(_system_score(system, window, smooth_exactly(system, window.y)))[0]


@jax.tree_util.register_static
class _TimeInvariantParticleScore(ParticleScore):
    def __call__(self, model: Model, window: Window, key: jax.Array) -> Model:
        system, pull_back = jax.vjp(system_matrices, model)
        has_weight = window.weights != 0
        needed = has_weight | jnp.roll(has_weight, -1)  # step t's term involves x_{t-1} too
        smoothed = smooth_by_particles(system, window.y, key, self.particles, needed)
        return pull_back(_system_score(system, window, smoothed))[0]


def _system_score(system: System, window: Window, smoothed: Smoothed) -> System:
    """Return the weighted score with respect to the matrices, as that of three regressions."""
    mean, covariance, lag_covariance = smoothed
    weights = window.weights
    observed_weights = jnp.where(jnp.isnan(window.y[:, 0]), 0.0, weights)

    def total(weights: jax.Array, matrices: jax.Array) -> jax.Array:
        return jnp.tensordot(weights, matrices, 1, precision="highest")

    initial = _regression_score(  # x_1 on a constant
        system.initial,
        weights[:1],
        x=0 * mean[:1],
        y=mean[:1],
        xx=jnp.zeros_like(covariance[0]),
        xy=jnp.zeros_like(covariance[0]),
        yy=total(weights[:1], covariance[:1]),
    )
    transition = _regression_score(  # x_t on x_{t-1}
        system.transition,
        weights[1:],
        x=mean[:-1],
        y=mean[1:],
        xx=total(weights[1:], covariance[:-1]),
        xy=total(weights[1:], lag_covariance),
        yy=total(weights[1:], covariance[1:]),
    )
    emission = _regression_score(  # y_t, which is known, on x_t
        system.emission,
        observed_weights,
        x=mean,
        y=jnp.nan_to_num(window.y),
        xx=total(observed_weights, covariance),
        xy=jnp.zeros_like(system.emission.slope.T),
        yy=jnp.zeros_like(system.emission.noise),
    )
    return System(initial, transition, emission)


def _regression_score(
    regression: Affine, weights: jax.Array, *, x: Any, y: Any, xx: Any, xy: Any, yy: Any
) -> Affine:
    """The expected score of y_t ~ N(c + F x_t, Q), where x_t and y_t are both uncertain.

    With the residual e = y - c - F x, one step's gradients in c, F and Q are

        inv(Q) E(e),    inv(Q) E(e x'),    inv(Q) (E(e e') - Q) inv(Q) / 2.

    Args:
        regression: c, F and Q.
        weights: one for each time step.
        x: the mean of x_t, a row for each step.
        y: the same for y_t.
        xx: the weighted sum over steps of Var(x_t).
        xy: the same for Cov(x_t, y_t).
        yy: the same for Var(y_t).

    Returns:
        The weighted sums of the three gradients.
    """
    offset, slope, noise = regression
    with jax.default_matmul_precision("highest"):
        precision, _ = invert(noise)
        residuals = y - offset - x @ slope.T
        weighted = residuals.T * weights
        ex = xy.T - slope @ xx  # the summed Cov(e, x)
        squares = weighted @ residuals + yy - slope @ xy - ex @ slope.T
        return Affine(
            offset=precision @ weighted.sum(axis=1),
            slope=precision @ (weighted @ x + ex),
            noise=precision @ (squares - weights.sum() * noise) @ precision / 2,
        )
