"""The exact log posterior of the parameters, at many points at once."""

from typing import Any

import jax
import numpy as np
import pandas as pd

from latentpath.core.free_parameters import to_host
from latentpath.core.model import Model
from latentpath.core.observations import Observations, cast
from latentpath.core.priors import log_prior, priors_as_pytree
from latentpath.core.transform import CentredTransform
from latentpath.errors import InputError
from latentpath.exact.grids.applicability import check_reach
from latentpath.exact.grids.mesh import Mesh
from latentpath.exact.grids.sizing import search_tolerance, solve, wide_enough
from latentpath.exact.optimise.objectives import (
    GridSurface,
    KalmanSurface,
    Surface,
    centred_transform,
)
from latentpath.exact.optimise.trust_region import climb
from latentpath.exact.posterior.batch_likelihood import SAMPLER_GRID_TOLERANCE, ManyPoints, larger
from latentpath.exact.recursions.blocked_passes import BlockedPasses
from latentpath.exact.recursions.blocks import BlockedSeries
from latentpath.exact.recursions.kalman import is_linear, kalman_distributions
from latentpath.exact.recursions.time_steps import take_rows
from latentpath.exact.states.primary_moments import grid_primary_moments, kalman_primary_moments
from latentpath.parallel import parallel_map

_FEWEST_NODES, _ROWS = 64, 512
_NEGLIGIBLE = 15.0  # in log weight, below the typical best


class LogPosterior:
    """Over `CentredTransform`, with its mode and the curvature there."""

    def __init__(
        self, model: Model, data: Observations, free: tuple[str, ...], priors: Any, advance: Any
    ) -> None:
        self._held = tuple(name for name in model.params if name not in free)
        self._laws = cast(priors_as_pytree(model, priors, self._held), np.float64)
        self._series = BlockedSeries(data)
        surface: Surface
        space = centred_transform(model, free, data)
        if is_linear(model, data):
            surface = KalmanSurface(space, data)
        else:
            check_reach(model, data)
            tolerance = search_tolerance(model, data)
            surface = GridSurface(space, self._series, tolerance, None)
        self.space, surface.tilt = surface.space, self._tilt
        self.summit = climb(surface, surface.place(np.zeros(self.space.size)), 20, 1e-3)
        centre = surface.model_at(self.summit.place.at)
        self._logliks = ManyPoints(self._series, centre, _first_grid(surface), advance)

    def __call__(self, points: np.ndarray, usual: Any) -> np.ndarray:
        """NaN where the likelihood is out of reach. `usual` is what a good point would give."""
        models, heights = self.models(points)
        allowed = np.flatnonzero(
            [_is_valid(models, row, heights[row]) for row in range(len(points))]
        )
        negligible = usual - _NEGLIGIBLE - heights
        found = np.full(len(points), -np.inf)
        if len(allowed):
            logliks = self._logliks(*take_rows((models, points, negligible), allowed))
            found[allowed] = heights[allowed] + logliks
        return found

    def models(self, points: np.ndarray) -> tuple[Model, np.ndarray]:
        """With a row for each point, and the log prior there."""
        whole = np.resize(points, (-(-len(points) // _ROWS), _ROWS, points.shape[1]))
        with jax.enable_x64(True):
            parts = [_models(self.space, self._laws, self._held, part) for part in whole]
        return jax.tree.map(lambda *rows: np.concatenate(rows)[: len(points)], *parts)

    def states(self, points: np.ndarray, heights: np.ndarray) -> pd.DataFrame:
        models, priors = self.models(points)
        logliks = heights - priors
        data, grid = self._series.data, self._logliks.grid

        def smoothed(row: int) -> Any:
            model, loglik = to_host(take_rows(models, row)), logliks[row]
            if grid is None:
                return kalman_primary_moments(kalman_distributions(model, data))[:2]
            if not isinstance(grid, Mesh):  # most draws need no more than the next larger grid
                survey = BlockedPasses(model, self._series, finer := larger(grid)).survey(
                    moments=True
                )
                if (
                    wide_enough(finer, survey, 1.0)
                    and abs(survey.loglik_by_date.sum() - loglik) < 0.1
                ):
                    return grid_primary_moments(model, survey.moments, grid.held)[:2]
            found = solve(model, self._series, SAMPLER_GRID_TOLERANCE[type(grid)], moments=True)
            return grid_primary_moments(model, found.moments, grid.held)[:2]

        mean, sd = np.stack(parallel_map(smoothed, range(len(points))), axis=1)
        spread = np.sqrt(np.mean(sd**2, axis=0) + mean.var(axis=0))
        return pd.DataFrame({"mean": mean.mean(axis=0), "sd": spread}, data.index)

    def _tilt(self, at: np.ndarray) -> tuple[float, np.ndarray]:
        with jax.enable_x64(True):
            height, slope = jax.device_get(_tilt(self.space, self._laws, self._held, at))
        return float(height), slope


def _first_grid(surface: Surface) -> Any:
    return surface.suggestion(1.0, _FEWEST_NODES) if isinstance(surface, GridSurface) else None


def _is_valid(models: Model, row: int, log_prior: float) -> bool:
    """A model may have checks of its own, such as that a matrix is stable."""
    if not np.isfinite(log_prior) or type(models).__post_init__ is Model.__post_init__:
        return bool(np.isfinite(log_prior))
    try:
        to_host(take_rows(models, row))
    except InputError:
        return False
    return True


def _log_prior(space: CentredTransform, laws: Any, held: Any, at: jax.Array) -> jax.Array:
    return log_prior(space.model_at(at), laws, held) + space.log_jacobian(at)


_tilt = jax.jit(jax.value_and_grad(_log_prior, 3), static_argnums=2)


@jax.jit(static_argnames="held")
def _models(space: CentredTransform, laws: Any, held: Any, points: jax.Array) -> Any:
    return jax.vmap(lambda at: (space.model_at(at), _log_prior(space, laws, held, at)))(points)
