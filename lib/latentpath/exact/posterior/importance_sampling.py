"""A small weighted sample from the posterior of the parameters, quickly.

It is adaptive multiple importance sampling (Cornuet et al. 2012). Each round draws from a Student
distribution fitted to the earlier rounds, and every point is weighted against the mixture of all.
The likelihoods are good to about 0.1 and are not checked, unlike those of `sample`.
"""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import logsumexp

from latentpath.core.model import Model
from latentpath.core.observations import Observations
from latentpath.core.randomness import seeded_key
from latentpath.core.transform import CentredTransform
from latentpath.errors import NumericalError
from latentpath.exact.grids.grid import Grid, pilot_draws
from latentpath.exact.grids.scalar_state import ScalarView
from latentpath.exact.grids.sizing import search_tolerance
from latentpath.exact.optimise.objectives import GridSurface, KalmanSurface, Surface, models_at
from latentpath.exact.optimise.trust_region import climb
from latentpath.exact.posterior.batch_likelihood import ManyPoints
from latentpath.exact.posterior.proposals import Student
from latentpath.exact.recursions.blocked_passes import BlockedPasses, passes_of
from latentpath.exact.recursions.blocks import BlockedSeries
from latentpath.exact.recursions.forward_backward import TOTALS
from latentpath.exact.recursions.kalman import is_linear
from latentpath.exact.recursions.time_steps import Link, take_rows
from latentpath.parallel import parallel_map
from latentpath.runtime.kernels import jit_kernel

_ROUND = 128  # points
_MOST_ROUNDS = 12
_ENOUGH = 400  # effective points
_FEWEST = 20  # effective points
_LEAST_CURVATURE = 0.1  # of the first proposal
_MODE_ROUNDS = 10
_MODE_GAIN = 0.02

_FEWEST_NODES = 64
_BATCH = 8
_BLOCK_COST = 2**14  # makes blocks of 128 time steps, which a short series fills
_GRID_TOLERANCE = 0.01
_WIDEST_SPACING = 1.2  # in standard deviations of one transition
_WIDENING = 1.2  # of the mode's range
_PILOT_DATES = 4


def importance_sample(
    space: CentredTransform, data: Observations, log_prior: Callable[[np.ndarray], tuple[Any, Any]]
) -> tuple[np.ndarray, Model, np.ndarray]:
    """For a linear Gaussian model, or a state of one dimension.

    Args:
        space: whose origin is where the search for the mode starts.
        log_prior: its value and gradient at a point of `space`, or at each row of several.

    Returns:
        The points, a model whose parameters have a row for each, and weights that sum to one.
    """
    series, random = BlockedSeries(data), np.random.default_rng(0)
    surface: Surface = KalmanSurface(space, data)
    if not is_linear(space.model, data):
        surface = GridSurface(space, series, search_tolerance(space.model, data), None)
    surface.tilt = log_prior
    mode = climb(surface, surface.place(np.zeros(space.size)), _MODE_ROUNDS, _MODE_GAIN)
    logliks = _likelihoods(surface, series, surface.model_at(mode.place.at))
    curvatures, axes = np.linalg.eigh(mode.curvature)
    centre, spread = mode.place.at, (axes / np.maximum(curvatures, _LEAST_CURVATURE)) @ axes.T
    proposals, models = [], []
    points, heights = np.empty((0, space.size)), np.empty(0)
    for _ in range(_MOST_ROUNDS):
        proposals.append(Student.about(centre, spread))
        new = proposals[-1].draw(random, _ROUND)
        models.append(models_at(space, new))
        found = logliks(models[-1], new) + log_prior(new)[0]
        points, heights = (
            np.r_[points, new],
            np.r_[heights, np.where(np.isfinite(found), found, -np.inf)],
        )
        if np.isinf(heights).all():
            raise NumericalError("No point near the posterior's mode can be evaluated.")
        logs = heights - logsumexp([each.log_density(points) for each in proposals], axis=0)
        weights = np.exp(logs - logsumexp(logs))
        if (effective := 1 / (weights @ weights)) > _ENOUGH:
            break
        trust = effective / (effective + 2 * space.size)
        centre = (1 - trust) * centre + trust * weights @ points
        spread = (1 - trust) * spread + trust * (weights * (points - centre).T) @ (points - centre)
    if effective < _FEWEST:
        raise NumericalError("Importance sampling found too few effective points.")
    return points, jax.tree.map(lambda *rows: np.concatenate(rows), *models), weights


def _likelihoods(
    surface: Surface, series: BlockedSeries, mode: Model
) -> Callable[[Model, np.ndarray], np.ndarray]:
    """The log-likelihood of each row of a model, given its point too."""
    grid = None
    if isinstance(surface, GridSurface):
        grid = surface.suggestion(_GRID_TOLERANCE, _FEWEST_NODES)
    if grid is not None and not grid.finite:
        return _OwnGrids(series, mode, grid)
    many = ManyPoints(series, mode, grid, lambda _: None)
    return lambda models, points: many(models, points, np.full(len(points), -np.inf))


class _OwnGrids:
    """A grid for each point, all of one size, so that only one recursion is compiled.

    A grid that would be too coarse is narrowed about the mode's, which can only lose likelihood.
    """

    def __init__(self, series: BlockedSeries, mode: Model, grid: Grid) -> None:
        self._grid, self._links = grid, series.blocks(max(_BLOCK_COST, grid.nodes**2)).links
        self._size = BlockedPasses(mode, series, grid).size
        rows = np.linspace(1, series.length - 1, _PILOT_DATES).astype(int)
        self._past = take_rows(series.dates.past, rows)
        copies = jax.tree.map(
            lambda leaf: np.repeat(np.asarray(leaf, float)[None], _ROUND, 0), mode
        )
        self._step = self._extents(copies)[2][0]

    def __call__(self, models: Model, points: np.ndarray) -> np.ndarray:
        (first, last, step), grid = self._extents(models), self._grid
        like_the_mode = _WIDENING * (grid.upper - grid.lower) * np.maximum(step / self._step, 1)
        width = np.min([last - first, like_the_mode, _WIDEST_SPACING * step * (grid.nodes - 1)], 0)
        lower = np.clip((grid.lower + grid.upper - width) / 2, first, last - width)

        def batch(rows: np.ndarray) -> np.ndarray:
            grids = dataclasses.replace(grid, lower=lower[rows], upper=(lower + width)[rows])
            some, handed, totals = (
                take_rows(models, rows),
                np.ones((_BATCH, self._size + TOTALS)),
                [],
            )
            with jax.enable_x64(True):
                for links in self._links:
                    handed, total = jit_kernel(_filter_each, ())(some, grids, handed, links)
                    totals.append(total)
            return np.sum(totals, axis=0)

        return np.concatenate(parallel_map(batch, np.arange(len(points)).reshape(-1, _BATCH)))

    def _extents(self, models: Model) -> np.ndarray:
        with jax.enable_x64(True):
            return np.asarray(_extents(models, self._past, seeded_key(0), self._grid.held))


@jax.jit(static_argnames="held")
def _extents(models: Model, past: Any, key: jax.Array, held: tuple[str, ...]) -> jax.Array:
    """For each row: the ends of the state's range, and the standard deviation of one step."""

    def extent(model: Model) -> jax.Array:
        first, once, again = pilot_draws(ScalarView(model, held), past, key)
        low, high = jnp.fmin(first.min(), once.min()), jnp.fmax(first.max(), once.max())
        step = jnp.abs(once - again).mean() * np.sqrt(np.pi) / 2
        return jnp.stack([low - (high - low) / 2, high + (high - low) / 2, step])

    return jax.vmap(extent, out_axes=1)(models)


@jax.jit
def _filter_each(models: Model, grids: Grid, handed: jax.Array, links: Link) -> Any:
    def one(model: Model, grid: Grid, carried: jax.Array) -> Any:
        after, found = passes_of(model, grid, links).filter(carried, links, True)
        return after, jnp.where(links.real, found.loglik, 0.0).sum()

    return jax.vmap(one)(models, grids, handed)
