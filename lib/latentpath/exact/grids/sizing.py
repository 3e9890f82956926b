"""The likelihood on a grid that sizes itself, for any state that quadrature can serve."""

from typing import Any

import jax
import numpy as np

from latentpath.core.model import Model
from latentpath.core.observations import Observations, cast
from latentpath.exact.grids import sizing_1d, sizing_2d
from latentpath.exact.grids.applicability import check_supported, state_dimension, value_counts
from latentpath.exact.grids.error_check import SizingProblem
from latentpath.exact.grids.mesh import Mesh
from latentpath.exact.grids.solution import Solution
from latentpath.exact.recursions.blocks import BlockedSeries
from latentpath.runtime.validation import check_between, check_count

TOLERANCE = 1e-6  # the default absolute error in the log-likelihood
MAX_NODES = 4096

# A two-dimensional step costs a hundred times as much, so less is asked of a long series.
_MAX_CHEAP_2D_LENGTH = 500
_EXPENSIVE_2D_TOLERANCE = 1e-3

_SEARCH_TOLERANCE_1D = 1e-2
_SEARCH_TOLERANCE_2D = 0.5
_REFERENCE_LENGTH = 3000  # the time steps for which those two hold


def solve(
    model: Model,
    data: Observations | BlockedSeries,
    tolerance: float | None = None,
    max_nodes: int = MAX_NODES,
    start: Any = None,
    *,
    moments: bool = False,
    gradient: bool = False,
    loglik_only: bool = False,
    min_nodes: int = sizing_1d.DEFAULT_NODES,
) -> Solution:
    """Find a grid that meets the tolerance, and the likelihood on it.

    Args:
        model: adapted to the series.
        data: the series. Pass a `BlockedSeries` to reuse its blocks over many calls.
        tolerance: the absolute error allowed in the log-likelihood, or None for the default.
        max_nodes: the largest grid to try.
        start: a grid to try first, such as one that served at nearby parameters.
        moments: find the filtered and smoothed moments too.
        gradient: find the gradient of the log-likelihood too.
        loglik_only: make no backward pass, and so find nothing else, if two forward ones agree.
        min_nodes: the smallest grid to try for a one-dimensional state without a `start`.

    Returns:
        The solution, with its grid and the estimate of its error.

    Raises:
        NumericalError: no grid meets the tolerance.
    """
    series = data if isinstance(data, BlockedSeries) else BlockedSeries(data)
    check_supported(model, series.data)
    tolerance = default_tolerance(model, series.data) if tolerance is None else tolerance
    check_between("tolerance", tolerance, 0, np.inf)
    check_count("max_nodes", max_nodes, least=16)
    held, counts = tuple(model.constant_states()), value_counts(model, series.data)
    model = cast(model, np.float64)
    problem = SizingProblem(model, series, tolerance, max_nodes, moments, gradient, loglik_only)
    with jax.enable_x64(True):
        if len(counts) == 2:
            return sizing_2d.MeshSizer(problem, held, counts).solve(start)
        if counts[0]:
            return sizing_1d.solve_finite(problem, held, counts[0])
        return sizing_1d.GridSizer(problem, held, min_nodes).solve(start)


def rough_mesh(model: Model, series: BlockedSeries, like: Mesh) -> Mesh:
    """Return an unchecked mesh for `model`. It has the shape of `like` if that is large enough."""
    model, counts = cast(model, np.float64), value_counts(model, series.data)
    problem = SizingProblem(model, series, np.inf, MAX_NODES, moments=False, gradient=False)
    with jax.enable_x64(True):
        return sizing_2d.MeshSizer(problem, like.held, counts).first_mesh(like.shape)


def is_expensive_2d(model: Model, data: Observations) -> bool:
    """Whether the state has two dimensions and the series is long."""
    return state_dimension(model, data) == 2 and len(data.y) > _MAX_CHEAP_2D_LENGTH


def default_tolerance(model: Model, data: Observations) -> float:
    """Return the tolerance for `model` on `data` when the user gives none."""
    if is_expensive_2d(model, data):
        return _EXPENSIVE_2D_TOLERANCE
    return model.quadrature_tolerance or TOLERANCE


def search_tolerance(model: Model, data: Observations) -> float:
    """Return the tolerance for an optimiser's iterates.

    It is loose, because the error estimate overstates the error many times. That estimate and the
    Hessian both grow with the length of the series, and so may the tolerance.
    """
    relative_length = len(data.y) / _REFERENCE_LENGTH
    if state_dimension(model, data) == 2:
        return _SEARCH_TOLERANCE_2D * min(relative_length, 1)
    return _SEARCH_TOLERANCE_1D * max(relative_length, 1)


def suggest_grid(solution: Solution, tolerance: float, min_nodes: int | None) -> Any:
    """Return a grid or mesh to try for `tolerance`, at parameters near those of `solution`."""
    if isinstance(solution.grid, Mesh):
        return sizing_2d.suggest_mesh(solution, tolerance)
    return sizing_1d.suggest_grid(solution, tolerance, min_nodes)


def is_wide_enough(solution: Solution, tolerance: float) -> bool:
    """Whether the `solution` is finite, and its state keeps clear of its grid's or mesh's edges."""
    sizing: Any = sizing_2d if isinstance(solution.grid, Mesh) else sizing_1d
    is_finite = np.isfinite(solution.loglik_by_date).all()
    return bool(is_finite and sizing.is_wide_enough(solution, tolerance))
