"""The local maximum of the exact likelihood that one start leads to."""

import dataclasses
import functools

import numpy as np

from latentpath.core.model import Model
from latentpath.core.observations import Observations
from latentpath.exact.grids.applicability import state_dimension
from latentpath.exact.grids.error_check import comparison_grid, solve_forward_only
from latentpath.exact.grids.sizing import MAX_NODES, is_expensive_2d, search_tolerance, solve
from latentpath.exact.grids.solution import Solution
from latentpath.exact.optimise.objectives import (
    GridObjective,
    KalmanObjective,
    LikelihoodObjective,
    centred_transform,
)
from latentpath.exact.optimise.trust_region import (
    SearchResult,
    is_concave,
    newton_step,
    trust_region_search,
)
from latentpath.exact.optimise.warm_start import warm_start
from latentpath.exact.recursions.blocks import LONG_SERIES, SHORT_SERIES, BlockedSeries

# Each of these is a gain in log-likelihood that a Newton step still predicts.
_TARGET_GAIN = 1e-7  # a search on a short series ends here
_MAX_TARGET_GAIN = 8e-6  # on a long one, whose log-likelihood is more nearly quadratic
_TARGET_GAIN_2D = 1e-5
_ACCEPTED_GAIN_2D = 5e-4  # a last Newton step takes most of it, and spares a second Hessian
_TARGET_GAIN_KALMAN = 1e-11
_CONVERGED_GAIN = 1e-3  # an end with less counts as a maximum
_DIVERGED_GAIN = 5.0  # an end with more is nowhere near one

_MAX_DISAGREEMENT = 0.02  # between the search's grid and the final one, at a search tolerance of 1


@dataclasses.dataclass(frozen=True)
class LocalMaximum:
    """Where a local search ended.

    Attributes:
        objective: what was maximised.
        search: the optimiser's result.
        point: the estimate in the objective's coordinates. It may be one small Newton step past
            the search's last iterate.
        loglik: at the estimate.
        solution: the grid's at the estimate, or None if the Kalman filter served.
    """

    objective: LikelihoodObjective
    search: SearchResult
    point: np.ndarray
    loglik: float
    solution: Solution | None

    @functools.cached_property
    def model(self) -> Model:
        """The model at the estimate."""
        return self.objective.model_at(self.point)

    @property
    def terms(self) -> np.ndarray:
        """The log-likelihood's term for each time step."""
        return self.objective.terms(self.search.iterate)

    @property
    def converged(self) -> bool:
        """Whether little is left to gain, and the end is no saddle point."""
        return self.search.gain < _CONVERGED_GAIN and is_concave(self.search.information)

    @property
    def diverged(self) -> bool:
        """Whether the likelihood still rises steeply. Near a range's edge the gradient fades."""
        eigenvalues, eigenvectors = np.linalg.eigh(self.search.information)
        gradient = eigenvectors.T @ self.search.iterate.gradient
        return bool(np.sum(gradient**2 / np.maximum(np.abs(eigenvalues), 1.0)) / 2 > _DIVERGED_GAIN)


def kalman_maximum(
    model: Model, data: Observations, free: tuple[str, ...], rounds: int
) -> LocalMaximum:
    """Maximise the Kalman filter's likelihood over the `free` parameters, starting at `model`."""
    objective = KalmanObjective(centred_transform(model, free, data), data)
    search = trust_region_search(
        objective, objective.evaluate(), rounds, _TARGET_GAIN_KALMAN, max_failures=10 * rounds + 1
    )
    return LocalMaximum(objective, search, search.iterate.point, search.iterate.value, None)


def grid_maximum(
    model: Model,
    data: Observations,
    free: tuple[str, ...],
    tolerance: float,
    max_nodes: int | None,
    rounds: int,
    search_nodes: int | None = None,
) -> LocalMaximum:
    """Maximise on rough grids, and go on with finer ones if they disagree at the end.

    Args:
        model: the start.
        data: the series.
        free: the parameters to estimate.
        tolerance: of the final grid.
        max_nodes: the largest grid to try, or None for the defaults.
        rounds: the most that the optimiser takes.
        search_nodes: the largest of the rough grids, unless `max_nodes` is given.
    """
    series, is_scalar = BlockedSeries(data), state_dimension(model, data) == 1
    is_long, first_grid, information = series.length >= LONG_SERIES, None, None
    if is_long and is_scalar and rounds:
        model, first_grid, information = warm_start(model, data, free, max_nodes)
    rough_tolerance = max(tolerance, search_tolerance(model, data))
    allowed_difference = _MAX_DISAGREEMENT * max(rough_tolerance, 1e-2) ** 0.5
    transform = centred_transform(model, free, data)
    objective = GridObjective(
        transform, series, rough_tolerance, max_nodes or search_nodes, first_grid
    )
    target, accepted = _stopping_gains(model, data)
    point, final_nodes = np.zeros(transform.size), max_nodes or MAX_NODES
    while True:
        start = objective.evaluate(point)
        search = trust_region_search(
            objective, start, rounds, target, accepted_gain=accepted, information=information
        )
        point = search.iterate.point + (newton_step(search) if search.gain < _CONVERGED_GAIN else 0)
        estimate, grid = objective.model_at(point), objective.suggest_grid(tolerance)
        if is_scalar and not grid.finite and grid.nodes <= final_nodes:
            quick = solve_forward_only(estimate, series, grid, comparison_grid(grid), tolerance)
            if quick and abs(quick.loglik - search.iterate.value) < allowed_difference:
                return LocalMaximum(objective, search, point, quick.loglik, quick)
        solution = solve(estimate, series, tolerance, final_nodes, grid, moments=not is_long)
        agrees = abs(solution.loglik - search.iterate.value) < allowed_difference
        if agrees or objective.tolerance <= tolerance or search.gain > _CONVERGED_GAIN:
            return LocalMaximum(objective, search, point, solution.loglik, solution)
        objective.tighten(tolerance, solution)


def _stopping_gains(model: Model, data: Observations) -> tuple[float, float]:
    """The `target_gain` and `accepted_gain` of a search on grids."""
    if is_expensive_2d(model, data):
        return _TARGET_GAIN_2D, _ACCEPTED_GAIN_2D
    if len(data.y) <= SHORT_SERIES:
        return _TARGET_GAIN, _TARGET_GAIN
    target = min(_TARGET_GAIN * (len(data.y) / SHORT_SERIES), _MAX_TARGET_GAIN)
    return target, min(4 * target, _MAX_TARGET_GAIN)
