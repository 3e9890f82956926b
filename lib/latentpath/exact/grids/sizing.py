"""The likelihood on a grid that sizes itself, for each kind of state."""

from typing import Any

import jax
import numpy as np

from latentpath.core.model import Model
from latentpath.core.observations import Observations, cast
from latentpath.exact.grids.applicability import check_reach, state_dimension, value_counts
from latentpath.exact.grids.mesh import Mesh
from latentpath.exact.grids.sizing_1d import (
    DEFAULT_NODES,
    clear_of_ends,
    solve_finite,
    solve_line,
    suggested_line,
)
from latentpath.exact.grids.sizing_2d import clear_of_edges, solve_plane, suggested_plane
from latentpath.exact.grids.solution import Problem, Solution
from latentpath.exact.recursions.blocked_passes import Survey
from latentpath.exact.recursions.blocks import BlockedSeries
from latentpath.runtime.validation import check_between, check_count

TOLERANCE = 1e-6
MAX_NODES = 4096
_SEARCH_TOLERANCE, _PLANE_SEARCH_TOLERANCE, _USUAL_LENGTH = 1e-2, 0.5, 3000
# A two-dimensional date costs a hundred times as much, so a long series is asked for less.
_PLANE_TOLERANCE, _SHORT_PLANE = 1e-3, 500


def is_expensive_2d(model: Model, data: Observations) -> bool:
    return state_dimension(model, data) == 2 and len(data.y) > _SHORT_PLANE


def default_tolerance(model: Model, data: Observations) -> float:
    return _PLANE_TOLERANCE if is_expensive_2d(model, data) else TOLERANCE


def search_tolerance(model: Model, data: Observations) -> float:
    """The gap to a worse grid overstates the error so much that a search needs little.

    The gap and the curvature both grow with the series, so a long one may have a wider gap.
    """
    if state_dimension(model, data) == 2:
        return _PLANE_SEARCH_TOLERANCE * min(len(data.y) / _USUAL_LENGTH, 1)
    return _SEARCH_TOLERANCE * max(len(data.y) / _USUAL_LENGTH, 1)


def suggested_grid(found: Solution, tolerance: float, fewest_nodes: int | None) -> Any:
    if isinstance(found.grid, Mesh):
        return suggested_plane(found, tolerance)
    return suggested_line(found, tolerance, fewest_nodes)


def wide_enough(grid: Any, found: Survey, tolerance: float) -> bool:
    clear: Any = clear_of_edges if isinstance(grid, Mesh) else clear_of_ends
    return bool(np.isfinite(found.loglik_by_date).all() and clear(grid, found, tolerance))


def solve(
    model: Model,
    data: Observations | BlockedSeries,
    tolerance: float | None = None,
    max_nodes: int = MAX_NODES,
    start: Any = None,
    *,
    moments: bool = False,
    gradient: bool = False,
    fewest_nodes: int = DEFAULT_NODES,
) -> Solution:
    """The likelihood on a grid that meets the tolerance. `start` is one that did so nearby."""
    series = data if isinstance(data, BlockedSeries) else BlockedSeries(data)
    check_reach(model, series.data)
    tolerance = default_tolerance(model, series.data) if tolerance is None else tolerance
    check_between("tolerance", tolerance, 0, np.inf)
    check_count("max_nodes", max_nodes, least=16)
    held, counts = tuple(model.constant_states()), value_counts(model, series.data)
    problem = Problem(cast(model, np.float64), series, tolerance, max_nodes, moments, gradient)
    with jax.enable_x64(True):
        if len(counts) == 2:
            return solve_plane(problem, held, counts, start)
        if counts[0]:
            return solve_finite(problem, held, counts[0])
        return solve_line(problem, held, start, fewest_nodes)
