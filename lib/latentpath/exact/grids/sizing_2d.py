"""Sizing the mesh of a two-dimensional state.

A rough filter suggests each time step's window and the two spacings. The windows then move and
grow until the filtered and smoothed state keep clear of their edges. The mesh is accepted once it
passes `error_check`; until then the axis at fault is refined.
"""

import dataclasses
from typing import Any

import numpy as np
from scipy.special import ndtri

from latentpath.errors import NumericalError
from latentpath.exact.grids.error_check import (
    MESH_CHECK_RATIO,
    SizingProblem,
    comparison_mesh,
    error_estimate,
    is_clear_of_band_edge,
    wider_reach,
)
from latentpath.exact.grids.mesh import Axis, Mesh, window_corners
from latentpath.exact.grids.pair_state import PairView
from latentpath.exact.grids.pilot_2d import axis_dependence, normal_axes, rough_filter
from latentpath.exact.grids.solution import Solution
from latentpath.exact.recursions.blocked_passes import BlockedPasses
from latentpath.parallel import parallel_map

# Each size compiles once, so an axis's nodes come from a short list: 24, 32, 40, 48, 64, 80, ...
_SIZES = sorted({24, 32} | {base * 2**power for base in (40, 48, 64) for power in range(9)})
_TOO_MANY_NODES = 10**6

# Masses, as fractions of the tolerance.
_MAX_EDGE_MASS = 0.1
_MAX_UNDERFLOW_MASS = 1e-3

_MAX_STEP_TOLERANCE = 1e-3  # one time step's share of the tolerance is at most this
_SAFE_STEP_TOLERANCE = 1e-5  # with more, a mesh may be so rough that it loses the state
_GROWTH = 0.25  # of a window's width, at an edge that the state reaches
# In filtered standard deviations. To resolve a narrower transition would take too many nodes.
_NARROW_TRANSITION = 0.1
# Two forward passes suffice only if the first mesh is fine enough. With drifting leverage the rough
# filter overstates the spacing by these factors: on a narrow axis, and on one that reads the other.
_FIRST_TRY_REFINEMENTS = (1.65, 1.55)
_MAX_ATTEMPTS = 30


class MeshSizer:
    """The search for a mesh.

    Args:
        problem: the model, the series and the tolerance.
        held: the constant parts of the state.
        counts: by axis, the number of values of a finite one, and otherwise zero.
    """

    def __init__(
        self, problem: SizingProblem, held: tuple[str, ...], counts: tuple[int, ...]
    ) -> None:
        self._problem, self._view, self._counts = problem, PairView(problem.model, held), counts
        self._continuous = [axis for axis in (0, 1) if not counts[axis]]

    def solve(self, start: Mesh | None) -> Solution:
        """Return the solution on the first mesh that passes the checks, beginning with `start`."""
        problem, tolerance, error = self._problem, self._problem.tolerance, np.inf
        if start is None:
            mesh = self.first_mesh()
        else:
            mesh = dataclasses.replace(start, reach=np.maximum(start.reach, problem.reach))
        for _ in range(_MAX_ATTEMPTS):
            if mesh.nodes > problem.max_nodes:
                break
            solution = problem.solve_on(mesh, comparison_mesh(mesh) if self._continuous else None)
            if solution.occupancy is None:  # the forward passes sufficed
                return solution
            if not is_clear_of_band_edge(solution, tolerance):
                mesh = dataclasses.replace(mesh, reach=np.full(2, wider_reach(solution)))
                if np.isinf(solution.at_band_edge) or solution.at_band_edge > _edge_mass(solution):
                    continue
            if (step := problem.impossible_step(solution, "for a state near its path")) is not None:
                if tolerance > _SAFE_STEP_TOLERANCE * problem.series.length:
                    tighter = problem._replace(tolerance=tolerance / 10)
                    return MeshSizer(tighter, self._view.held, self._counts).solve(None)
                raise self._failure(f"no node near the state explains {step}")
            if solution.near_underflow > tolerance * _MAX_UNDERFLOW_MASS:
                raise self._failure("the state's probabilities underflow")
            error = solution.error if self._continuous else 0.0
            if is_wide_enough(solution, tolerance) and error <= tolerance:
                return solution._replace(error=error)
            spacing = mesh.spacing
            edges_are_minor = _edge_mass(solution) < max(tolerance * _MAX_EDGE_MASS, error / 30)
            if error > tolerance and edges_are_minor:
                spacing = self._finer_spacing(solution)
            mesh = _covering(mesh, *_occupied_ranges(solution, tolerance, _GROWTH), spacing)
        result = f"its error is about {error:.1g}" if np.isfinite(error) else "it is too large"
        raise self._failure(f"{mesh.shape[0]} by {mesh.shape[1]} nodes are needed, and {result}")

    def first_mesh(self, min_shape: tuple[int, int] = (0, 0)) -> Mesh:
        """Return the mesh that the rough filter suggests, with at least `min_shape` nodes."""
        view, series, counts = self._view, self._problem.series, self._counts
        step_tolerance = min(self._problem.tolerance / series.length, _MAX_STEP_TOLERANCE)
        rough = rough_filter(view, series, counts)
        reads = axis_dependence(view, series, rough)
        transition_sd = np.quantile(rough.transition_sd, 0.25, axis=0)
        filtered_sd = np.quantile(rough.sd, 0.25, axis=0)
        threshold = np.where(reads.any(axis=1), _NARROW_TRANSITION, 4 * _NARROW_TRANSITION)
        is_normal = normal_axes(view, 0.0, series.example.past)
        narrow = is_normal & (transition_sd < threshold * filtered_sd)
        # The integrand is the transition times the filtered density, so their precisions add.
        # The spacing then solves 2 exp(-2 pi^2 (sd / spacing)^2) = step_tolerance.
        sd = 1 / np.hypot(1 / np.maximum(transition_sd, 1e-100), 1 / filtered_sd)
        exponent = np.log(2 / step_tolerance)
        spacing = np.where(
            narrow, filtered_sd * (8 / exponent) ** 1.2, sd * np.pi * np.sqrt(2 / exponent)
        )
        spacing = np.maximum(spacing / MESH_CHECK_RATIO, 1e-7 * np.abs(rough.mean).max(axis=0))
        axes: Any = tuple(
            Axis(counts[k] or min_shape[k], counts[k] > 0, bool(narrow[k]), *map(bool, reads[k]))
            for k in (0, 1)
        )
        radius = (0.5 - ndtri(step_tolerance * _MAX_EDGE_MASS)) * rough.sd
        reach = np.full(2, self._problem.reach)
        if self._problem.loglik_only:  # the wider comparison vouches for the windows and the band
            radius, reach = -ndtri(step_tolerance) * rough.sd, reach / MESH_CHECK_RATIO
            spacing /= np.select([narrow, reads.any(axis=1)], _FIRST_TRY_REFINEMENTS, 1.0)
        lattice = Mesh(rough.mean[0], spacing, None, axes, view.held, reach)
        return _covering(lattice, rough.mean - radius, rough.mean + radius, spacing)

    def _finer_spacing(self, solution: Solution) -> np.ndarray:
        """Refine each axis by as much as its own share of the error calls for."""
        problem, mesh, axes = self._problem, solution.grid, self._continuous

        def error_along(axis: int) -> float:
            other = BlockedPasses(problem.model, problem.series, comparison_mesh(mesh, (axis,)))
            return error_estimate(solution.loglik_by_date, other.loglik_by_date())

        errors = parallel_map(error_along, axes) if len(axes) == 2 else [solution.error]
        spacing = np.array(mesh.spacing)
        for axis, error in zip(axes, errors, strict=True):
            excess = 4 * error / problem.tolerance
            if excess > 1 or error == max(errors):
                spacing[axis] /= _refinement(mesh.axes[axis], excess)
        return spacing

    def _failure(self, reason: str) -> NumericalError:
        return NumericalError(
            f"The grid could not reach a tolerance of {self._problem.tolerance:g}: {reason}. The "
            "initial distribution may be too vague for the state's steps, or a density may have a "
            "kink. Check the parameters against the data, raise max_nodes or tolerance, or use the "
            "Kalman or particle filter."
        )


def suggest_mesh(solution: Solution, tolerance: float) -> Mesh:
    """Return a mesh to try for `tolerance`, at parameters near those of `solution`."""
    mesh, spacing, growth = solution.grid, solution.grid.spacing, _GROWTH / 6
    if solution.error > tolerance:
        spacing = spacing / [
            _refinement(axis, 3 * solution.error / tolerance) for axis in mesh.axes
        ]
        growth = _GROWTH / 3
    return _covering(mesh, *_occupied_ranges(solution, tolerance, growth), spacing)


def is_wide_enough(solution: Solution, tolerance: float) -> bool:
    """Whether the `solution` keeps clear of its windows' edges, and of its band's."""
    clear = is_clear_of_band_edge(solution, tolerance)
    return clear and _edge_mass(solution) < tolerance * _MAX_EDGE_MASS


def _refinement(axis: Axis, excess: float) -> float:
    """By what to divide the spacing, for an error that is `excess` times too large."""
    order = 8 if axis.narrow else 12  # as if the error were spacing^order
    return np.clip(excess ** (1 / order), 1.1, 1.7)


def _edge_mass(solution: Solution) -> float:
    by_axis = zip(solution.grid.axes, solution.occupancy, strict=True)
    return sum(mass[:, [0, -1]].sum() for axis, mass in by_axis if not axis.finite)


def _occupied_ranges(solution: Solution, tolerance: float, growth: float) -> tuple[Any, Any]:
    """The lowest and highest state with mass, each (T, 2), and `growth` past an edge reached."""
    mesh = solution.grid
    step_tolerance = min(tolerance / len(solution.loglik_by_date), _MAX_STEP_TOLERANCE)
    lower, upper = window_corners(mesh), window_corners(mesh)
    for axis, nodes in enumerate(mesh.shape):
        occupied = solution.occupancy[axis] > step_tolerance * _MAX_EDGE_MASS / 4
        empty_nodes = occupied.argmax(axis=1), occupied[:, ::-1].argmax(axis=1)
        below, above = (np.where(empty == 0, -growth * nodes, empty - 1) for empty in empty_nodes)
        lower[:, axis] += mesh.spacing[axis] * below
        upper[:, axis] += mesh.spacing[axis] * (nodes - 1 - above)
    return lower, upper


def _covering(mesh: Mesh, lower: Any, upper: Any, spacing: np.ndarray) -> Mesh:
    """A mesh whose windows hold these ranges. They never lose nodes, since each size compiles."""
    origin, spacing, centres = np.array(mesh.origin), np.array(spacing), (lower + upper) / 2
    axes: Any = list(mesh.axes)
    for k, axis in enumerate(mesh.axes):
        if axis.finite:
            origin[k], spacing[k], centres[:, k] = 0.0, 1.0, (axis.nodes - 1) / 2
            continue
        wanted = max((upper - lower)[:, k].max() / spacing[k] + 1, axis.nodes)
        axes[k] = axis._replace(nodes=next((n for n in _SIZES if n >= wanted), _TOO_MANY_NODES))
    return Mesh(origin, spacing, centres, tuple(axes), mesh.held, mesh.reach)
