"""The warm-up: where the mixture serves, how long blocks may be, and how parameters move."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import roots_hermitenorm

from latentpath.ums.mixture import heights, log_error
from latentpath.ums.parameters import Proposals
from latentpath.ums.problem import Problem
from latentpath.ums.tridiagonal import factorise

_NODES, _WEIGHTS = roots_hermitenorm(7)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()
# Variances of the log of the likelihood over its approximation.
_HARMLESS_ERROR = 1e-3  # at one date; the mixture is kept whenever it does this well
BLOCK_ERROR = 0.2  # over one block, which gives an acceptance of about three in four
_MOST_NEWTON_STEPS = 200


@jax.jit
def find_mode(problem: Problem, point: jax.Array, x: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The likeliest path, by Newton steps from x, and roughly its posterior variances."""
    model = problem.at(point)[0]
    prior = problem.steps(model).band()

    def climb(carry: Any) -> Any:
        number, x, _, _ = carry
        factor = factorise(prior.times(*problem.sites(model, x)))
        change = jnp.clip(factor.path(jnp.zeros_like(x)) - x, -1.0, 1.0)
        return number + 1, x + change, jnp.abs(change).max(), factor

    def unsettled(carry: Any) -> jax.Array:
        return (carry[0] < _MOST_NEWTON_STEPS) & (carry[2] > 1e-4)

    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(factorise, prior))
    _, x, _, factor = jax.lax.while_loop(unsettled, climb, (0, x, jnp.inf, blank))
    rows = factor.root**-2, factor.link**2
    return x, jax.lax.scan(lambda v, r: (r[0] + r[1] * v,) * 2, 0.0, rows, reverse=True)[1]


@jax.jit
def choose_factors(
    problem: Problem, point: jax.Array, mean: jax.Array, variance: jax.Array, key: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """By date, whether the mixture is the better approximation; and the sum of the errors."""
    model = problem.at(point)[0]
    _, log_b, c = problem.kernels(model, mean, key)
    precision, pull = problem.sites(model, mean)

    def log_errors(node: jax.Array) -> jax.Array:
        x = mean + node * jnp.sqrt(variance)
        smooth = problem.log_emissions(model, x) - x * (pull - precision * x / 2)
        return jnp.stack([log_error(c * x + log_b, sum(heights(c * x + log_b))), smooth])

    errors = jax.lax.map(log_errors, _NODES)
    spreads = jnp.tensordot(_WEIGHTS, (errors - jnp.tensordot(_WEIGHTS, errors, 1)) ** 2, 1)
    mixed = spreads[0] < jnp.maximum(spreads[1], _HARMLESS_ERROR)
    # One hopeless date spoils only its own block, so it must not shorten all the others.
    return mixed, jnp.minimum(jnp.where(mixed, spreads[0], spreads[1]), BLOCK_ERROR).sum()


def first_proposals(point: np.ndarray, length: int) -> Proposals:
    factor = np.eye(len(point)) * min(3 / np.sqrt(length), 0.5)
    return Proposals(point, factor, np.linalg.inv(factor), np.False_, np.float64(0.1))


def refit_proposals(last: Proposals, points: np.ndarray, log_step: float) -> Proposals:
    """From a stretch of draws, pulled toward the walk that made them if they moved too seldom."""
    size = points.shape[1]
    moves = np.any(np.diff(points, axis=0) != 0, axis=1).sum()
    walked = np.exp(2 * log_step) * last.factor @ last.factor.T * size / 2.38**2
    trust = moves / (moves + 2.0 * size)
    factor = np.linalg.cholesky(trust * np.atleast_2d(np.cov(points.T)) + (1 - trust) * walked)
    return last._replace(centre=points.mean(axis=0), factor=factor, inverse=np.linalg.inv(factor))


def window_ends(batches: int) -> list[int]:
    """After which batches of the warm-up to adapt: often at first, then at doubling gaps."""
    ends = {end for end in (1, 2, 3, 4, 6, 10, 20, 40, 80, 160) if 2 * end <= batches}
    return sorted({*ends, batches} - {0})
