"""Estimating a grid's error, by comparison with a wider and coarser one.

With l_t = log p(y_t | y_1..t-1) on the grid, and l'_t the same on the comparison grid,

    error = sum_t |l_t - l'_t|.

The absolute values keep errors of opposite sign from cancelling. The extra width reveals mass
beyond the ends. For a normal integrand of standard deviation s, the trapezoid rule with spacing h
is off by about 2 exp(-2 pi^2 s^2 / h^2). So the coarser grid's error is far the larger, and the
estimate overstates that of the grid itself.

A band has as many nodes on both grids, so on the coarser one it allows longer moves. The estimate
therefore covers the band too. The backward pass also counts the moves that reach the band's edge,
which shows when it is the band that must grow.

So two forward passes can vouch for a likelihood, but for what underflowed on both. To cover that,
the comparison can add to every node more mass than underflow could have taken from it.
"""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from latentpath.core.model import Model
from latentpath.errors import NumericalError
from latentpath.exact.grids.grid import Grid, extend, width
from latentpath.exact.grids.mesh import Mesh
from latentpath.exact.grids.solution import Solution
from latentpath.exact.recursions.blocked_passes import BlockedPasses
from latentpath.exact.recursions.blocks import BlockedSeries
from latentpath.exact.recursions.expectations import NEAR_UNDERFLOW
from latentpath.exact.recursions.forward_backward import in_log_space
from latentpath.parallel import parallel_map

GRID_CHECK_MARGIN = 0.1  # added at each end, as a fraction of the width
MESH_CHECK_RATIO = 1.15  # of the comparison mesh's spacing to the mesh's
# The two grids must share no symmetry that could hide an error.
_UPPER_MARGIN_RATIO = 0.93  # of the upper margin to the lower
_MESH_SHIFT = 0.37  # in spacings

_MAX_BAND_EDGE_MOVES = 0.1  # as a fraction of the tolerance
_REACH_GROWTH = 1.3
_MAX_REACH = 38.0  # standard deviations, beyond which a normal density underflows


class SizingProblem(NamedTuple):
    """The arguments of `solve` that stay fixed while it tries grids."""

    model: Model
    series: BlockedSeries
    tolerance: float
    max_nodes: int
    moments: bool
    gradient: bool
    loglik_only: bool = False

    def solve_on(self, grid: Any, comparison: Any = None) -> Solution:
        """Return the solution on `grid`, with its error if there is a `comparison` grid."""
        if self.loglik_only and comparison is not None:
            quick = solve_forward_only(self.model, self.series, grid, comparison, self.tolerance)
            if quick is not None:
                return quick
        passes = BlockedPasses(self.model, self.series, grid)
        jobs: list[Any] = [lambda: passes.smooth(moments=self.moments, gradient=self.gradient)]
        if comparison is None:
            return jobs[0]()
        jobs.append(BlockedPasses(self.model, self.series, comparison).loglik_by_date)
        solution, other_terms = parallel_map(lambda job: job(), jobs)
        return solution._replace(error=error_estimate(solution.loglik_by_date, other_terms))

    @property
    def reach(self) -> float:
        """The standard deviations that a band must cover, if the moves are as the model says."""
        allowed = min(self.tolerance, 1.0) * _MAX_BAND_EDGE_MOVES / 10
        return float(np.sqrt(2 * np.log(self.series.length / allowed)))

    def impossible_step(self, solution: Solution, where: str) -> str | None:
        """Name the first observation that no node can explain, or return None.

        Raises:
            NumericalError: a density is NaN or infinite. `where` says for which states.
        """
        finite = np.isfinite(solution.loglik_by_date)
        if finite.all():
            return None
        row = int(finite.argmin())
        name = self.series.data.describe_row(row)
        if not np.isneginf(solution.loglik_by_date[row]):
            raise NumericalError(
                f"The model's density is NaN or infinite at {name}, {where}. Check its formulas, "
                "and that it reads past.y through past.y_or."
            )
        return name


def solve_forward_only(
    model: Model, series: BlockedSeries, grid: Any, comparison: Any, tolerance: float
) -> Solution | None:
    """Return the solution on `grid` without a backward pass, or None if it fails the check."""
    floor = 0.0 if in_log_space(grid) else NEAR_UNDERFLOW
    both = BlockedPasses(model, series, grid), BlockedPasses(model, series, comparison, floor=floor)
    terms, other_terms = parallel_map(BlockedPasses.loglik_by_date, both)
    if (error := error_estimate(terms, other_terms)) > tolerance:
        return None
    return Solution(grid, terms, error, None, None, None, 0.0)


def error_estimate(terms: np.ndarray, other_terms: np.ndarray) -> float:
    """Return the summed absolute difference of two grids' log-likelihood terms. NaN is infinite."""
    with np.errstate(invalid="ignore"):
        error = float(np.abs(terms - other_terms).sum())
    return error if np.isfinite(error) else np.inf


def is_clear_of_band_edge(solution: Solution, tolerance: float) -> bool:
    """Whether hardly any of the state's moves is as long as the band allows."""
    return solution.at_band_edge < min(tolerance, 1.0) * _MAX_BAND_EDGE_MOVES


def wider_reach(solution: Solution) -> float:
    """Return the next `reach` to try. It is infinite once a band is of no use."""
    reach = _REACH_GROWTH * solution.reach
    return reach if reach < _MAX_REACH and solution.at_band_edge < 1 else np.inf


def comparison_grid(
    grid: Grid, margin: float = GRID_CHECK_MARGIN, nodes: int | None = None
) -> Grid:
    """Return `grid` widened by about `margin` of its width at each end, with any new `nodes`."""
    room = margin * width(grid)
    wider = extend(grid, room, _UPPER_MARGIN_RATIO * room, nodes)
    return dataclasses.replace(wider, reach=grid.reach * width(wider) / width(grid))


def comparison_mesh(mesh: Mesh, axes: tuple[int, ...] = (0, 1)) -> Mesh:
    """Return `mesh` shifted and made coarser, and so wider, on those `axes` that are continuous."""
    changed = np.array([k in axes and not mesh.axes[k].finite for k in (0, 1)])
    origin = mesh.origin + np.where(changed, _MESH_SHIFT * mesh.spacing, 0.0)
    ratio = np.where(changed, MESH_CHECK_RATIO, 1.0)
    spacing, reach = mesh.spacing * ratio, mesh.reach * ratio
    return dataclasses.replace(mesh, origin=origin, spacing=spacing, reach=reach)


def spacing_factor(solution: Solution, tolerance: float) -> float:
    """Return by what factor to change the spacing h, for an error of a third of `tolerance`.

    It assumes that each time step's error is 2 exp(-c / h^2), and finds c from the `solution`.
    """
    largest_error = 2 * len(solution.loglik_by_date) + 100 * tolerance
    exponent = np.log(largest_error / max(solution.error, 1e-12))
    wanted_exponent = np.log(3 * largest_error / tolerance)
    return float(np.clip(np.sqrt(max(exponent, 1) / wanted_exponent), 0.6, 1.5))
