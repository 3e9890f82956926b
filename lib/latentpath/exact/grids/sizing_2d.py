"""Sizing the mesh of a two-dimensional state.

A rough filter suggests each date's window and the two spacings. The windows then move and grow
until the filtered and smoothed state keep clear of their edges. As on a line, the answer stands
once a wider, coarser mesh agrees with it date by date; otherwise the axis at fault is refined.
"""

import dataclasses
from typing import Any

import numpy as np
from scipy.special import ndtri

from latentpath.errors import NumericalError
from latentpath.exact.grids.mesh import Axis, Mesh, corners_of
from latentpath.exact.grids.pair_state import PairView
from latentpath.exact.grids.sizing_1d import easing, first_failure
from latentpath.exact.grids.solution import Problem, Solution, gap_between
from latentpath.exact.grids.tracking import leanings, normal_axes, track
from latentpath.exact.recursions.blocked_passes import BlockedPasses, Survey
from latentpath.parallel import parallel_map

_SIZES = sorted(
    {8 * k for k in range(3, 9)} | {b * 2**p for b in (40, 48, 56, 64) for p in range(9)}
)
_COARSER = 1.15
_CROWDED, _FRAGILE = 0.1, 1e-3  # masses, as fractions of the tolerance
_GROWTH = 0.25  # of a window's width
_NARROW = 0.1  # a step, in filtered deviations, below which a density would need too many nodes
_MOST_ATTEMPTS = 30


def solve_plane(
    problem: Problem, held: tuple[str, ...], counts: tuple[int, ...], start: Mesh | None
) -> Solution:
    sizer = _Sizer(problem, held, counts)
    return sizer.run(sizer.first_mesh() if start is None else start)


def suggested_plane(found: Solution, tolerance: float) -> Mesh:
    """A first try at this tolerance near the same parameters, from how the last mesh did."""
    mesh, allowance = found.grid, tolerance / len(found.loglik_by_date)
    if found.error > tolerance:
        spacing = mesh.spacing * easing(found, tolerance)
        return _covering(mesh, *_occupied(mesh, found.visits, allowance, _GROWTH / 3), spacing)
    return _covering(mesh, *_occupied(mesh, found.visits, allowance, _GROWTH / 6), mesh.spacing)


def worse(mesh: Mesh, axes: tuple[int, ...] = (0, 1)) -> Mesh:
    """Coarser on these axes, and so wider, with nodes that share no symmetry with the old."""
    chosen = np.array([k in axes and not mesh.axes[k].finite for k in (0, 1)])
    origin = mesh.origin + 0.37 * mesh.spacing * chosen
    return dataclasses.replace(mesh, origin=origin, spacing=mesh.spacing * _COARSER**chosen)


class _Sizer:
    def __init__(self, problem: Problem, held: tuple[str, ...], counts: tuple[int, ...]) -> None:
        self.problem, self.view, self.counts = problem, PairView(problem.model, held), counts
        self.moving = [axis for axis in (0, 1) if not counts[axis]]
        self.allowance = problem.tolerance / problem.series.length  # for one date

    def first_mesh(self) -> Mesh:
        series = self.problem.series
        near = track(self.view, series, self.counts)
        reads, normal = (
            leanings(self.view, series, near),
            normal_axes(self.view, 0.0, series.example.past),
        )
        step, sd = np.quantile(near.step, 0.25, axis=0), np.quantile(near.sd, 0.25, axis=0)
        narrow = normal & (step < np.where(reads.any(axis=1), _NARROW, 4 * _NARROW) * sd)
        # A sum over origins meets the step and the filtered law at once. The trapezoid rule is
        # off by about exp(-2 pi^2 (width / spacing)^2) on a bell of that width.
        width = 1 / np.hypot(1 / np.maximum(step, 1e-100), 1 / sd)
        digits = np.log(2 / min(self.allowance, 1e-3))
        spacing = np.where(narrow, sd * (8 / digits) ** 1.2, width * np.pi * np.sqrt(2 / digits))
        spacing = np.maximum(spacing / _COARSER, 1e-7 * np.abs(near.mean).max(axis=0))
        axes: Any = tuple(
            Axis(self.counts[k], self.counts[k] > 0, bool(narrow[k]), *map(bool, reads[k]))
            for k in (0, 1)
        )
        reach = (0.5 - ndtri(min(self.allowance, 1e-3) * _CROWDED)) * near.sd
        bare = Mesh(near.mean[0], spacing, None, axes, self.view.held)
        return _covering(bare, near.mean - reach, near.mean + reach, spacing)

    def run(self, mesh: Mesh) -> Solution:
        problem, error = self.problem, np.inf
        for _ in range(_MOST_ATTEMPTS):
            if mesh.nodes > problem.max_nodes:
                break
            found, gap = problem.survey(mesh, worse(mesh) if self.moving else None)
            if (row := first_failure(problem, found, "for a state near its path")) is not None:
                raise self.refusal(
                    f"no node near the state explains {problem.series.data.describe_row(row)}"
                )
            if found.near_underflow > problem.tolerance * _FRAGILE:
                raise self.refusal("the state's probabilities underflow")
            error = gap if self.moving else 0.0
            edges = _edge_mass(mesh, found)
            if edges < problem.tolerance * _CROWDED and error <= problem.tolerance:
                return problem.solved(mesh, found, error)
            spacing = mesh.spacing
            if edges < max(problem.tolerance * _CROWDED, gap / 30) and gap > problem.tolerance:
                spacing = self.refined(mesh, found, gap)
            mesh = _covering(mesh, *_occupied(mesh, found.visits, self.allowance, _GROWTH), spacing)
        reached = f"its error is about {error:.1g}" if np.isfinite(error) else "it is too large"
        raise self.refusal(f"{mesh.shape[0]} by {mesh.shape[1]} nodes are needed, and {reached}")

    def refusal(self, reason: str) -> NumericalError:
        return NumericalError(
            f"The grid could not reach a tolerance of {self.problem.tolerance:g}: {reason}. The "
            "initial law may be too vague for the state's steps, or a density may have a kink. "
            "Check the parameters against the data, raise max_nodes or tolerance, or use the "
            "Kalman or particle filter."
        )

    def refined(self, mesh: Mesh, found: Survey, gap: float) -> np.ndarray:
        """Finer spacings, by as much as each axis's own share of the gap calls for."""

        def own_gap(axis: int) -> float:
            other = BlockedPasses(self.problem.model, self.problem.series, worse(mesh, (axis,)))
            return gap_between(found.loglik_by_date, other.loglik_by_date())

        gaps = parallel_map(own_gap, self.moving) if len(self.moving) == 2 else [gap]
        spacing = np.array(mesh.spacing)
        for axis, own in zip(self.moving, gaps, strict=True):
            excess = 4 * own / self.problem.tolerance
            if excess > 1 or own == max(gaps):
                power = 1 / 8 if mesh.axes[axis].narrow else 1 / 12
                spacing[axis] /= np.clip(excess**power, 1.1, 1.7)
        return spacing


def clear_of_edges(mesh: Mesh, found: Survey, tolerance: float) -> bool:
    return _edge_mass(mesh, found) < tolerance * _CROWDED


def _edge_mass(mesh: Mesh, found: Survey) -> float:
    return sum(found.visits[k][:, [0, -1]].sum() for k in (0, 1) if not mesh.axes[k].finite)


def _occupied(mesh: Mesh, visits: Any, allowance: float, growth: float) -> tuple[Any, Any]:
    """Where each date's masses lie, with room beyond any edge that they reach."""
    lower, upper = corners_of(mesh), corners_of(mesh)
    for axis in (0, 1):
        used = visits[axis] > min(allowance, 1e-3) * _CROWDED / 4
        nodes, ends = used.shape[1], (used.argmax(axis=1), used[:, ::-1].argmax(axis=1))
        spare = [np.where(end == 0, -growth * nodes, end - 1) for end in ends]
        lower[:, axis] += mesh.spacing[axis] * spare[0]
        upper[:, axis] += mesh.spacing[axis] * (nodes - 1 - spare[1])
    return lower, upper


def _covering(mesh: Mesh, lower: Any, upper: Any, spacing: np.ndarray) -> Mesh:
    """Windows that hold these ranges. They never shrink, since each size compiles."""
    origin, spacing, centres = np.array(mesh.origin), np.array(spacing), (lower + upper) / 2
    axes: Any = list(mesh.axes)
    for k, axis in enumerate(mesh.axes):
        if axis.finite:
            origin[k], spacing[k], centres[:, k] = 0.0, 1.0, (axis.nodes - 1) / 2
            continue
        wanted = max((upper - lower)[:, k].max() / spacing[k] + 1, axis.nodes)
        axes[k] = axis._replace(nodes=next((n for n in _SIZES if n >= wanted), 10**6))
    return Mesh(origin, spacing, centres, tuple(axes), mesh.held)
