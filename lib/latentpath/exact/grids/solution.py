"""What sizing a grid asks for, and what it gives back."""

from typing import Any, NamedTuple

import numpy as np

from latentpath.core.model import Model
from latentpath.exact.recursions.blocked_passes import BlockedPasses, Survey
from latentpath.exact.recursions.blocks import BlockedSeries
from latentpath.exact.recursions.expectations import Moments
from latentpath.parallel import parallel_map


class Solution(NamedTuple):
    grid: Any  # a Grid, or the Mesh of a two-dimensional state
    loglik_by_date: np.ndarray
    error: float
    moments: Moments | None
    gradient: Model | None
    visits: Any  # None if there was no backward pass
    near_underflow: float

    @property
    def loglik(self) -> float:
        return float(self.loglik_by_date.sum())


class Problem(NamedTuple):
    model: Model
    series: BlockedSeries
    tolerance: float
    max_nodes: int
    moments: bool = False
    gradient: bool = False

    def survey(self, grid: Any, worse: Any = None) -> tuple[Survey, float]:
        """A survey, and its gap to a worse grid if there is one, which runs beside it."""
        sweep = BlockedPasses(self.model, self.series, grid)
        jobs = [lambda: sweep.survey(moments=self.moments, gradient=self.gradient)]
        if worse is None:
            return jobs[0](), np.inf
        both: list[Any] = [*jobs, BlockedPasses(self.model, self.series, worse).loglik_by_date]
        found, other = parallel_map(lambda job: job(), both)
        return found, gap_between(found.loglik_by_date, other)

    def solved(self, grid: Any, found: Survey, error: float) -> Solution:
        rest = found.moments, found.gradient, found.visits, found.near_underflow
        return Solution(grid, found.loglik_by_date, error, *rest)


def gap_between(by_date: np.ndarray, other: np.ndarray) -> float:
    """Summed over dates in absolute value, so that nothing cancels."""
    with np.errstate(invalid="ignore"):
        gap = float(np.abs(by_date - other).sum())
    return gap if np.isfinite(gap) else np.inf
