"""The maximum for a series that differs little from one whose maximum is known.

A backtest needs only the estimates, so this search does without the Hessian, the final grid and
the dispersed starts of `maximum`. It reuses the last search's grid and information if it can.
"""

from typing import Any, NamedTuple

import numpy as np

from latentpath.core.model import Model
from latentpath.core.observations import Observations
from latentpath.errors import NumericalError
from latentpath.exact.grids.error_check import comparison_grid, error_estimate
from latentpath.exact.grids.grid import Grid
from latentpath.exact.grids.sizing import is_wide_enough, search_tolerance
from latentpath.exact.grids.sizing_1d import SEARCH_NODES
from latentpath.exact.optimise.objectives import GridObjective, centred_transform
from latentpath.exact.optimise.trust_region import (
    Iterate,
    SearchResult,
    inverse_information,
    newton_step,
    trust_region_search,
)
from latentpath.exact.recursions.blocked_passes import BlockedPasses
from latentpath.exact.recursions.blocks import BlockedSeries

_ROUNDS = 12
# The optimiser discounts a small gain a hundredfold where the data determine the parameters. So
# this is a tenth of a standard error from the maximum, and a Newton step then covers most of that.
_TARGET_GAIN = 5e-5
_CONVERGED_GAIN = 0.02  # undiscounted
_GRID_TOLERANCE = 0.3  # of an error estimate that is many times the error
# These two are on the unconstrained scale.
_MAX_VARIANCE = 1.0  # a parameter with more may be at the edge of its range
_MAX_DRIFT = 0.5  # of the estimate, after which the information is measured again


class Refit(NamedTuple):
    """An estimate, and what the next search can reuse. A first fit gives the model alone.

    Attributes:
        model: at the estimate.
        loglik: there, roughly.
        grid: one that serves a search.
        information: minus the Hessian, roughly; None if it left a parameter undetermined.
        drift: how far the estimate has moved since that was measured.
    """

    model: Model
    loglik: float = np.nan
    grid: Any = None
    information: np.ndarray | None = None
    drift: Any = 0.0


def refit(last: Refit, default: Model, data: Observations) -> Refit:
    """Maximise the likelihood over all parameters, starting from the `last` estimate.

    Near the edge of a parameter's range the gradient vanishes on the unconstrained scale, so a
    search from there would stay whatever the new data say. The information vanishes with it. So
    if that leaves any parameters undetermined, a second search starts with those at their
    `default`, and the higher end wins.

    Args:
        last: for a similar series.
        default: the model for this series, at the values from which a first fit would start.
        data: the series.

    Raises:
        NumericalError: no search reached a maximum.
    """
    series, start = BlockedSeries(data), default.replace(**last.model.params)
    warm = _GridReuser(start, series, last.grid)
    first, information, drift = warm.evaluate(), last.information, last.drift
    if information is None or np.abs(drift).max() > _MAX_DRIFT:
        information, drift = warm.score_outer_product(first), 0.0
    undetermined = np.diag(inverse_information(information)) > _MAX_VARIANCE
    ends = [warm.maximise(first, information)]
    if names := set(np.array(warm.transform.names)[undetermined].tolist()):
        reset = start.replace(**{name: default.params[name] for name in names})
        inside = _GridReuser(reset, series, None)
        ends.append(inside.maximise(inside.evaluate(), None))
    if not (maxima := [end for end in ends if end is not None]):
        raise NumericalError("The search from the last estimate stopped short of a maximum.")
    best = max(maxima, key=lambda end: end.loglik)
    return best._replace(information=None if names else information, drift=drift + best.drift)


class _GridReuser(GridObjective):
    """Keeps to the last search's `grid` while it is wide enough, and checks its spacing once."""

    def __init__(self, start: Model, series: BlockedSeries, grid: Any) -> None:
        transform = centred_transform(start, tuple(start.params), series.data)
        tolerance = max(search_tolerance(start, series.data), _GRID_TOLERANCE)
        super().__init__(transform, series, tolerance, first_grid=grid)
        self._reused = grid if isinstance(grid, Grid) and not grid.finite else None

    def maximise(self, first: Iterate, information: np.ndarray | None) -> Refit | None:
        """Search from the `first` iterate. Return None if that does not converge."""
        search = self._search(first, information)
        if not self._is_fine_enough(search.iterate):
            self._reused = None
            search = self._search(self.evaluate(search.iterate.point), search.information)
        if not search.gain < _CONVERGED_GAIN:
            return None
        point = search.iterate.point + newton_step(search)
        grid = self._reused or self.suggest_grid(self.tolerance, SEARCH_NODES)
        return Refit(self.model_at(point), search.iterate.value, grid, drift=point)

    def _search(self, first: Iterate, information: np.ndarray | None) -> SearchResult:
        return trust_region_search(
            self,
            first,
            _ROUNDS,
            target_gain=0.0,  # reaching that would prompt a Hessian, and stopping early does not
            information=information,
            stop_early=lambda _, gain: gain < _TARGET_GAIN,
        )

    def _is_fine_enough(self, iterate: Iterate) -> bool:
        if self._reused is None:  # a long last step may have left a rough grid
            return self.best is not None and self.best.error <= self.tolerance
        other = BlockedPasses(
            self.model_at(iterate.point), self.series, comparison_grid(self._reused)
        )
        return error_estimate(self.terms(iterate), other.loglik_by_date()) <= self.tolerance

    def _checked_evaluation(
        self, model: Model, point: np.ndarray, log_prior: float
    ) -> tuple[np.ndarray, Any]:
        if self._reused is not None:
            solution = BlockedPasses(model, self.series, self._reused).smooth(gradient=True)
            if is_wide_enough(solution, self.tolerance):
                self._grids[point.tobytes()] = solution.grid
                return solution.loglik_by_date, solution.gradient
            self._reused = None
        return super()._checked_evaluation(model, point, log_prior)
