"""What the warm-up tunes: the likelihood's approximation, and the parameters' proposals.

The error of an approximation q_t to the likelihood k_t is measured as the posterior variance of
log(k_t / q_t). Its sum over a block sets how often that block is accepted.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import roots_hermitenorm

from latentpath.runtime.devices import jit
from latentpath.ums.mixture import log_mixture_error
from latentpath.ums.parameters import Proposals
from latentpath.ums.target import Target

BLOCK_ERROR = 0.2  # allowed over one block, which gives an acceptance of about three in four
RANDOM_WALK_SCALE = 2.38  # over sqrt(d), the optimal step of a random walk on a Gaussian target
_NEGLIGIBLE_ERROR = 1e-3  # at one time step; the mixture is kept wherever it does this well
_QUADRATURE_NODES = 7
_MAX_NEWTON_STEPS = 200
_NEWTON_TOLERANCE = 1e-4
_ADAPTATION_RATE = 0.1
_WINDOW_ENDS = (1, 2, 3, 4, 6, 10, 20, 40, 80, 160)  # in batches


@jit
def laplace_moments(target: Target, point: jax.Array, x: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Find the mode of p(x | y, theta) at `point`, by Newton's method from the path `x`.

    No state moves by more than one in a step.

    Returns:
        The mode, and the marginal variances of the Laplace approximation. Both have shape (T,).
    """
    model, _ = target.model_at(point)
    prior = target.path_prior(model).density()

    def newton_step(carry: Any) -> Any:
        iteration, x, _, _ = carry
        smoother = prior.times(target.gaussian_factors(model, x)).smoother()
        change = jnp.clip(smoother.path(jnp.zeros_like(x)) - x, -1.0, 1.0)
        return iteration + 1, x + change, jnp.abs(change).max(), smoother

    def is_unfinished(carry: Any) -> jax.Array:
        iteration, _, largest_change, _ = carry
        return (iteration < _MAX_NEWTON_STEPS) & (largest_change > _NEWTON_TOLERANCE)

    placeholder = jax.tree.map(jnp.zeros_like, jax.eval_shape(prior.smoother))
    start = 0, x, jnp.inf, placeholder
    _, mode, _, smoother = jax.lax.while_loop(is_unfinished, newton_step, start)
    return mode, smoother.variances()


@jit
def choose_approximations(
    target: Target, point: jax.Array, mean: jax.Array, variance: jax.Array, key: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """Choose between the mixture and a Gaussian factor at each time step, by their errors.

    Args:
        target: the posterior.
        point: the parameters at which to compare them.
        mean: of each state, shape (T,). The errors are found by Gauss-Hermite quadrature.
        variance: of each state.
        key: for a model's auxiliary variables.

    Returns:
        Whether to use the mixture at each step, and the sum of the errors of those chosen.
    """
    model, _ = target.model_at(point)
    _, log_b, c = target.exp_exp_kernels(model, mean, key)
    gaussian = target.gaussian_factors(model, mean)
    nodes, weights = roots_hermitenorm(_QUADRATURE_NODES)
    weights = weights / weights.sum()

    def log_errors_at(node: jax.Array) -> jax.Array:
        x = mean + node * jnp.sqrt(variance)
        of_gaussian = target.log_emissions(model, x) - gaussian.log_values(x)
        return jnp.stack([log_mixture_error(c * x + log_b), of_gaussian])

    log_errors = jax.lax.map(log_errors_at, nodes)
    centred = log_errors - jnp.tensordot(weights, log_errors, 1)
    mixture_error, gaussian_error = jnp.tensordot(weights, centred**2, 1)
    uses_mixture = mixture_error < jnp.maximum(gaussian_error, _NEGLIGIBLE_ERROR)
    errors = jnp.where(uses_mixture, mixture_error, gaussian_error)
    # One very large error spoils only its own block, so it must not shorten all the others.
    return uses_mixture, jnp.minimum(errors, BLOCK_ERROR).sum()


def initial_proposals(point: np.ndarray, length: int) -> Proposals:
    """Return a round random walk from `point`, whose steps shrink as 1 / sqrt(`length`)."""
    factor = np.eye(len(point)) * min(3 / np.sqrt(length), 0.5)
    return Proposals(point, factor, np.linalg.inv(factor), np.False_, np.float64(_ADAPTATION_RATE))


def refit_proposals(proposals: Proposals, points: np.ndarray, log_step: float) -> Proposals:
    """Return the proposals with the mean and covariance of a window's draws.

    If the chain seldom moved, the covariance is shrunk toward the one for which its step was right.

    Args:
        proposals: those that made the draws.
        points: the draws, shape (sweeps, d).
        log_step: the joint random walk's, at the end of the window.
    """
    size = points.shape[1]
    moves = np.any(np.diff(points, axis=0) != 0, axis=1).sum()
    step_covariance = np.exp(2 * log_step) * proposals.factor @ proposals.factor.T
    implied = step_covariance * size / RANDOM_WALK_SCALE**2
    weight = moves / (moves + 2.0 * size)
    factor = np.linalg.cholesky(weight * np.atleast_2d(np.cov(points.T)) + (1 - weight) * implied)
    return proposals._replace(
        mean=points.mean(axis=0), factor=factor, inverse_factor=np.linalg.inv(factor)
    )


def window_ends(batches: int) -> list[int]:
    """Return after which of a warm-up's `batches` to adapt. The last window is at least half."""
    ends = {end for end in _WINDOW_ENDS if 2 * end <= batches}
    return sorted({*ends, batches} - {0})
