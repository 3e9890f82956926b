"""The local maximum of the exact likelihood that one start leads to."""

import dataclasses
import functools

import numpy as np

from latentpath.core.model import Model
from latentpath.core.observations import Observations
from latentpath.exact.grids.applicability import state_dimension
from latentpath.exact.grids.sizing import MAX_NODES, is_expensive_2d, search_tolerance, solve
from latentpath.exact.grids.sizing_1d import confirmed
from latentpath.exact.grids.solution import Solution
from latentpath.exact.optimise.objectives import (
    GridSurface,
    KalmanSurface,
    Surface,
    centred_transform,
)
from latentpath.exact.optimise.trust_region import FLAT, Summit, climb, newton_step
from latentpath.exact.optimise.warm_start import head_start
from latentpath.exact.recursions.blocks import LONG, SHORT, BlockedSeries

# Each of these is a gain in log-likelihood that a Newton step still promises.
_DONE = 1e-7  # a search ends
_LONGEST_DONE = 8e-6  # on a long series, whose likelihood is more nearly quadratic
_PLANE_DONE = 1e-5  # with a two-dimensional state
_KALMAN_DONE = 1e-11
_CONVERGED = 1e-3  # its end counts as a maximum
_DIVERGED = 5.0  # its end is nowhere near one

_AGREEMENT = 0.02  # between the search's grid and the final one, at a search tolerance of one


@dataclasses.dataclass(frozen=True)
class Peak:
    """Where a local search ended.

    Attributes:
        at: the estimate in the surface's coordinates, one small Newton step past the `summit`.
        solution: the grid's at the estimate; None if the Kalman filter served.
    """

    surface: Surface
    summit: Summit
    at: np.ndarray
    loglik: float
    solution: Solution | None

    @functools.cached_property
    def model(self) -> Model:
        return self.surface.model_at(self.at)

    @property
    def terms(self) -> np.ndarray:
        """The log-likelihood's term for each time step."""
        return self.surface.terms(self.summit.place)

    @property
    def converged(self) -> bool:
        least_curvature = np.linalg.eigvalsh(self.summit.curvature)[0]
        return bool(self.summit.gain < _CONVERGED and least_curvature > -FLAT)

    @property
    def diverged(self) -> bool:
        """Unlike a search that nears the edge of a parameter's range, where the gradient fades."""
        curvatures, axes = np.linalg.eigh(self.summit.curvature)
        gradient = axes.T @ self.summit.place.slope
        return bool(np.sum(gradient**2 / np.maximum(np.abs(curvatures), 1.0)) / 2 > _DIVERGED)


def kalman_peak(model: Model, data: Observations, free: tuple[str, ...], iterations: int) -> Peak:
    """Climb the Kalman filter's likelihood from `model`."""
    surface = KalmanSurface(centred_transform(model, free, data), data)
    start = surface.place(np.zeros(surface.space.size))
    summit = climb(surface, start, iterations, _KALMAN_DONE, patience=10 * iterations + 1)
    return Peak(surface, summit, summit.place.at, summit.place.height, None)


def grid_peak(
    model: Model,
    data: Observations,
    free: tuple[str, ...],
    tolerance: float,
    max_nodes: int | None,
    iterations: int,
    search_nodes: int | None = None,
) -> Peak:
    """Climb from `model` on rough grids, and go on until the end agrees with one at `tolerance`.

    Args:
        search_nodes: the largest of the rough grids, unless `max_nodes` is given.
    """
    series, size, most = BlockedSeries(data), state_dimension(model, data), max_nodes or MAX_NODES
    long, first_grid, guess = series.length >= LONG, None, None
    if long and size == 1 and iterations:
        model, first_grid, guess = head_start(model, data, free, max_nodes)
    loose = max(tolerance, search_tolerance(model, data))
    space = centred_transform(model, free, data)
    surface = GridSurface(space, series, loose, max_nodes or search_nodes, first_grid)
    at = np.zeros(space.size)
    done = min(_DONE * max(series.length / SHORT, 1), _LONGEST_DONE)
    enough = min(4 * done, _LONGEST_DONE) if series.length > SHORT else done
    if is_expensive_2d(model, data):
        done = enough = _PLANE_DONE
    while True:
        summit = climb(surface, surface.place(at), iterations, done, guess=guess, enough=enough)
        at = summit.place.at + (newton_step(summit) if summit.gain < _CONVERGED else 0)
        peak, hint = surface.model_at(at), surface.suggestion(tolerance)
        slack = _AGREEMENT * max(loose, 1e-2) ** 0.5
        if size == 1 and not hint.finite and hint.nodes <= most and surface.best:
            brief = confirmed(peak, series, hint, tolerance, surface.best)
            if brief and abs(brief.loglik - summit.place.height) < slack:
                return Peak(surface, summit, at, brief.loglik, brief)
        found = solve(peak, series, tolerance, most, hint, moments=not long)
        agrees = abs(found.loglik - summit.place.height) < slack
        if agrees or surface.tolerance <= tolerance or summit.gain > _CONVERGED:
            return Peak(surface, summit, at, found.loglik, found)
        surface.restart(tolerance, found)
