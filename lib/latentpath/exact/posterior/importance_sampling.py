"""A small weighted sample from the posterior of the parameters, quickly.

It is adaptive multiple importance sampling (Cornuet et al. 2012). Round k draws from a Student t
density q_k that is fitted to the earlier rounds. After K rounds every point u, whichever round drew
it, has a weight proportional to

    p(u) p(y | u) / (q_1(u) + ... + q_K(u)).

The likelihoods are good to about 0.1 and are not checked, unlike those of `sample`.
"""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import logsumexp, softmax

from latentpath.core.model import Model
from latentpath.core.observations import Observations
from latentpath.core.randomness import seeded_key
from latentpath.core.transform import CentredTransform
from latentpath.errors import NumericalError
from latentpath.exact.grids.grid import Grid, width
from latentpath.exact.grids.pilot_1d import pilot_draws
from latentpath.exact.grids.scalar_state import ScalarView
from latentpath.exact.optimise.objectives import LogPrior, models_at
from latentpath.exact.posterior.batch_likelihood import BatchLikelihood, batch_logliks
from latentpath.exact.posterior.log_posterior import find_mode
from latentpath.exact.posterior.weights import effective_size, reject_nan
from latentpath.exact.recursions.blocked_passes import BlockedPasses
from latentpath.exact.recursions.blocks import BlockedSeries
from latentpath.exact.recursions.forward_backward import NORMALISER_COPIES
from latentpath.exact.recursions.time_steps import take_rows
from latentpath.parallel import parallel_map
from latentpath.runtime.devices import jit

_POINTS_PER_ROUND = 128
_MAX_ROUNDS = 12
_TARGET_EFFECTIVE_POINTS = 400
_MIN_EFFECTIVE_POINTS = 20
_MODE_ROUNDS = 10
_MODE_GAIN = 0.02
_MODE_GRID_TOLERANCE = 0.01

_BATCH_SIZE = 8
_MIN_STEP_COST = 2**14  # makes blocks of 128 time steps, which a short series fills
_MAX_SPACING = 1.2  # in standard deviations of one transition
_WIDENING = 1.2  # of the mode's range
_PILOT_STEPS = 4


def importance_sample(
    transform: CentredTransform, data: Observations, log_prior: LogPrior
) -> tuple[np.ndarray, Model, np.ndarray]:
    """Sample the parameters of a linear Gaussian model, or of one with a scalar state.

    Args:
        transform: from a point to a model. The search for the mode starts at its centre.
        data: the series.
        log_prior: returns its value and gradient at a point, or at each row of several.

    Returns:
        The points, a model whose parameters have a row for each, and weights that sum to one.
    """
    series, rng = BlockedSeries(data), np.random.default_rng(0)
    mode = find_mode(transform, series, log_prior, _MODE_ROUNDS, _MODE_GAIN, _MODE_GRID_TOLERANCE)
    logliks: Any
    if mode.grid is None or mode.grid.finite:
        logliks = BatchLikelihood(series, mode.grid)
    else:
        logliks = _ScaledGrids(series, mode.model, mode.grid)
    proposals, models = [mode.proposal], []
    points, log_posterior = np.empty((0, transform.size)), np.empty(0)
    for _ in range(_MAX_ROUNDS):
        new = proposals[-1].draw(rng, _POINTS_PER_ROUND)
        models.append(models_at(transform, new))
        values = reject_nan(logliks(models[-1], new) + log_prior(new)[0])
        points, log_posterior = np.r_[points, new], np.r_[log_posterior, values]
        if np.isinf(log_posterior).all():
            raise NumericalError("No point near the posterior's mode can be evaluated.")
        log_mixture = logsumexp([each.log_density(points) for each in proposals], axis=0)
        weights = softmax(log_posterior - log_mixture)
        if effective_size(weights) > _TARGET_EFFECTIVE_POINTS:
            break
        proposals.append(proposals[-1].adapted(points, weights))
    if effective_size(weights) < _MIN_EFFECTIVE_POINTS:
        raise NumericalError("Importance sampling found too few effective points.")
    return points, jax.tree.map(lambda *rows: np.concatenate(rows), *models), weights


class _ScaledGrids:
    """Log-likelihoods on a grid for each point, all of one size, so that one recursion compiles.

    A grid that would be too coarse is narrowed around the mode's, which can only lose likelihood.
    """

    def __init__(self, series: BlockedSeries, mode: Model, grid: Grid) -> None:
        self._grid, self._blocks = grid, series.blocks(max(_MIN_STEP_COST, grid.nodes**2))
        size = BlockedPasses(mode, series, grid).size
        self._messages = np.ones((_BATCH_SIZE, size + NORMALISER_COPIES))
        rows = np.linspace(1, series.length - 1, _PILOT_STEPS).astype(int)
        self._past = take_rows(series.steps.past, rows)
        # As many copies as a round has points, to reuse the compiled pilot.
        copies = jax.tree.map(lambda leaf: np.array([leaf] * _POINTS_PER_ROUND, float), mode)
        self._sd_at_mode = self._pilot(copies)[2][0]

    def __call__(self, models: Model, points: np.ndarray) -> np.ndarray:
        (lowest, highest, sd), grid = self._pilot(models), self._grid
        like_mode = _WIDENING * width(grid) * np.maximum(sd / self._sd_at_mode, 1)
        widths = np.min([highest - lowest, like_mode, _MAX_SPACING * sd * (grid.nodes - 1)], axis=0)
        lower = np.clip((grid.lower + grid.upper - widths) / 2, lowest, highest - widths)
        grids = dataclasses.replace(
            grid, lower=lower, upper=lower + widths, reach=np.full(len(lower), grid.reach)
        )

        def on_batch(rows: np.ndarray) -> np.ndarray:
            with jax.enable_x64(True):
                inputs = take_rows(models, rows), take_rows(grids, rows)
                return batch_logliks(*inputs, self._messages, self._blocks)

        batches = np.arange(len(points)).reshape(-1, _BATCH_SIZE)
        return np.concatenate(parallel_map(on_batch, batches))

    def _pilot(self, models: Model) -> np.ndarray:
        with jax.enable_x64(True):
            return np.asarray(_pilot_each(models, self._past, seeded_key(0), self._grid.held))


@jit(static_argnames="held")
def _pilot_each(models: Model, past: Any, key: jax.Array, held: tuple[str, ...]) -> jax.Array:
    """The ends of each model's range and the standard deviation of its transition, as (3, n)."""

    def pilot(model: Model) -> jax.Array:
        initial, moved, moved_again = pilot_draws(ScalarView(model, held), past, key)
        low, high = jnp.fmin(initial.min(), moved.min()), jnp.fmax(initial.max(), moved.max())
        sd = jnp.abs(moved - moved_again).mean() * np.sqrt(np.pi) / 2  # E|Z - Z'| = 2 / sqrt(pi)
        return jnp.stack([low - (high - low) / 2, high + (high - low) / 2, sd])

    return jax.vmap(pilot, out_axes=1)(models)
