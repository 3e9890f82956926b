"""Sizing the grid of a one-dimensional state.

A pilot simulation suggests a range and a spacing. The range grows until the filtered and smoothed
state keep clear of its ends, and then shrinks to where they go. The grid is accepted once it
passes `error_check`; until then it gains nodes.
"""

import dataclasses

import numpy as np

from latentpath.core.model import Model
from latentpath.errors import NumericalError
from latentpath.exact.grids.discretisation import can_use_band
from latentpath.exact.grids.error_check import (
    GRID_CHECK_MARGIN,
    SizingProblem,
    comparison_grid,
    error_estimate,
    is_clear_of_band_edge,
    spacing_factor,
    wider_reach,
)
from latentpath.exact.grids.grid import Grid, extend, width
from latentpath.exact.grids.pilot_1d import run_pilot
from latentpath.exact.grids.scalar_state import ScalarView
from latentpath.exact.grids.solution import Solution
from latentpath.exact.recursions.blocked_passes import BlockedPasses
from latentpath.exact.recursions.blocks import BlockedSeries, round_up

# Each size compiles once, so sizes come from a short list: 64, 96, 128, 192, ...
_SIZES = sorted(base * 2**power for base in (64, 96) for power in range(11))
SEARCH_NODES = 80  # serves the optimiser on most daily series; used only when asked for
DEFAULT_NODES = 128
_MAX_FIRST_NODES = 512
_COSTLY_PASS_LENGTH = 20_000  # time steps, from which a wasted pass costs more than spare nodes

# Spacings, in standard deviations of one transition.
_LOCATING_SPACING = 1.3  # fine enough to find where the state goes
_INTEGRATING_SPACING = 0.8  # fine enough to integrate
_BANDED_SPACING = 0.75  # fine enough to pass the check at once
_AMPLE_SPACING = 0.65  # a first grid that is finer than this is widened

# Masses, as fractions of the tolerance.
_MAX_END_MASS = 1e-3  # on either of the two nodes at an end
_OCCUPIED_MASS = 1e-4  # a node with less may be trimmed away
_MAX_UNDERFLOW_MASS = 1e-6

_MAX_FIRST_WIDENING = 1.6  # a factor
_GROWTH = 0.4  # of the width, at an end that the state reaches
_WORTH_TRIMMING = 0.85  # of the width
_MAX_TRIMS = 4
_MAX_ATTEMPTS = 60


class GridSizer:
    """The search for the grid of a continuous state.

    Args:
        problem: the model, the series and the tolerance.
        held: the constant parts of the state.
        min_nodes: the smallest grid to try.
    """

    def __init__(self, problem: SizingProblem, held: tuple[str, ...], min_nodes: int) -> None:
        self._problem, self._held, self._min_nodes = problem, held, min_nodes
        self._pilot = run_pilot(ScalarView(problem.model, held), problem.series.steps)
        self._reach = problem.reach

    def solve(self, start: Grid | None) -> Solution:
        """Return the solution on the first grid that passes the checks, beginning with `start`."""
        problem, sd = self._problem, self._pilot.transition_sd
        grid, trims, error = self._first_grid(start), 0, np.inf
        for _ in range(_MAX_ATTEMPTS):
            worth_checking = self._locates_state(grid) or grid.nodes == problem.max_nodes
            grid = dataclasses.replace(grid, reach=self._reach)
            solution = _solve_without_underflow(problem, grid, worth_checking)
            if solution.occupancy is None:  # the forward passes sufficed
                return solution
            grid = solution.grid
            if not is_clear_of_band_edge(solution, problem.tolerance):
                self._reach = wider_reach(solution)
                if np.isinf(solution.at_band_edge) or not any(self._ends_reached(solution)):
                    continue
            grow_down, grow_up = self._ends_reached(solution)
            if grow_down or grow_up:
                growth = _GROWTH * width(grid)
                wider = extend(grid, growth if grow_down else 0.0, growth if grow_up else 0.0)
                if width(wider) / sd > 8 * problem.max_nodes:
                    break
                grid = self._grid(wider.lower, wider.upper, _LOCATING_SPACING)
                if problem.series.length > _COSTLY_PASS_LENGTH:
                    most_nodes = 1.5 * grid.nodes
                    grid = self._grid(grid.lower, grid.upper, _INTEGRATING_SPACING, most_nodes)
                continue
            error = solution.error if worth_checking else error
            if error <= problem.tolerance:
                return solution
            lower, upper = _occupied_range(solution, problem.tolerance, 3, 0.03)
            if upper - lower < _WORTH_TRIMMING * width(grid) and trims < _MAX_TRIMS:
                trims += 1
                grid = self._grid(lower, upper, _INTEGRATING_SPACING)
            elif grid.nodes < problem.max_nodes:
                self._min_nodes, trims = grid.nodes + 1, min(trims, _MAX_TRIMS - 1)
                grid = self._grid(grid.lower, grid.upper, _INTEGRATING_SPACING)
            else:
                break
        result = f"its error is about {error:.1g}" if np.isfinite(error) else "the state leaves it"
        raise NumericalError(
            f"The grid could not reach a tolerance of {problem.tolerance:g}: with {grid.nodes} "
            f"nodes from {grid.lower:.3g} to {grid.upper:.3g}, {result}. The state's range may be "
            "too wide for its steps, or a density may have a kink or jump that the model's `jumps` "
            "does not list. Check the parameters against the scale of the data, raise max_nodes "
            "or tolerance, or use the particle filter."
        )

    def _first_grid(self, start: Grid | None) -> Grid:
        if start is None:
            pilot = self._pilot
            grid = self._grid(pilot.lower, pilot.upper, _LOCATING_SPACING, _MAX_FIRST_NODES)
            if self._problem.loglik_only and has_band(self._problem.model, self._problem.series):
                grid = self._grid(pilot.lower, pilot.upper, _BANDED_SPACING, _MAX_FIRST_NODES)
            widening = min(_AMPLE_SPACING * pilot.transition_sd / grid.spacing, _MAX_FIRST_WIDENING)
            margin = max(widening - 1, 0) * width(grid) / 2
            if not self._problem.loglik_only:
                return extend(grid, margin, margin)
            lowest, highest = pilot.extremes  # so that a crash does not cost a backward pass
            beyond = np.array([grid.lower - lowest, highest - grid.upper])
            margins = np.clip(beyond, margin, max(margin, _GROWTH * width(grid)))
            return extend(grid, *margins.tolist())
        self._min_nodes, self._reach = start.nodes, max(self._reach, start.reach)
        if self._locates_state(start) and start.nodes <= self._problem.max_nodes:
            return dataclasses.replace(start, log_space=False)
        return self._grid(start.lower, start.upper, _LOCATING_SPACING)

    def _locates_state(self, grid: Grid) -> bool:
        return grid.spacing < _LOCATING_SPACING * self._pilot.transition_sd

    def _grid(self, lower: float, upper: float, spacing: float, most_nodes: float = np.inf) -> Grid:
        """A grid of a standard size. `spacing` is in standard deviations of one transition."""
        wanted = min((upper - lower) / (spacing * self._pilot.transition_sd), most_nodes)
        nodes = min(standard_size(wanted, self._min_nodes), self._problem.max_nodes)
        return Grid(float(lower), float(upper), nodes, self._held)

    def _ends_reached(self, solution: Solution) -> tuple[bool, bool]:
        """Whether the lower end must move out, and whether the upper end must."""
        grid = solution.grid
        where = f"for a state between {grid.lower:.3g} and {grid.upper:.3g}"
        if (step := self._problem.impossible_step(solution, where)) is None:
            return _ends_with_mass(solution, self._problem.tolerance)
        if width(grid) > 4 * (self._pilot.upper - self._pilot.lower):
            raise NumericalError(
                f"No state from {grid.lower:.3g} to {grid.upper:.3g} can explain {step}. Check "
                "that observation and the parameters."
            )
        return True, True


def has_band(model: Model, series: BlockedSeries) -> bool:
    """Whether a band serves the model's scalar state, in which case spare nodes cost little."""
    return can_use_band(model, Grid(0.0, 1.0, 2, tuple(model.constant_states())), series.example)


def solve_finite(problem: SizingProblem, held: tuple[str, ...], count: int) -> Solution:
    """Return the solution for a state with the values 0 to `count` - 1, which is an exact sum."""
    grid = Grid(0.0, count - 1.0, count, held, finite=True)
    solution = _solve_without_underflow(problem, grid, estimate_error=False)
    if (step := problem.impossible_step(solution, "for one of its states")) is not None:
        raise NumericalError(
            f"No state can explain {step}. Check that observation and the parameters."
        )
    return solution._replace(error=0.0)


def check_grid(
    model: Model, series: BlockedSeries, grid: Grid, tolerance: float
) -> tuple[float, bool]:
    """Return the log-likelihood on `grid`, and whether it passes the checks of `solve`."""
    solution = BlockedPasses(model, series, grid).smooth()
    passes = is_wide_enough(solution, tolerance)
    if passes and not grid.finite:
        other_terms = BlockedPasses(model, series, comparison_grid(grid)).loglik_by_date()
        passes = error_estimate(solution.loglik_by_date, other_terms) <= tolerance
    return solution.loglik, bool(passes)


def is_wide_enough(solution: Solution, tolerance: float) -> bool:
    """Whether the `solution` keeps clear of its grid's ends, its band's edge and underflow."""
    clear = solution.grid.finite or not any(_ends_with_mass(solution, tolerance))
    clear = clear and is_clear_of_band_edge(solution, tolerance)
    return bool(clear and _is_clear_of_underflow(solution, tolerance))


def suggest_grid(solution: Solution, tolerance: float, min_nodes: int | None) -> Grid:
    """Return a grid to try for `tolerance`, at parameters near those of `solution`.

    If `min_nodes` is None it has no nodes to spare, and so may compile for a size of its own.
    """
    grid, end_mass = solution.grid, tolerance * _MAX_END_MASS
    if grid.finite:
        return grid
    lower, upper = _occupied_range(solution, tolerance, 2, 0.01)
    reached = solution.occupancy[[1, -2]] > end_mass
    margins = np.where(reached, GRID_CHECK_MARGIN * (upper - lower), 0.0)
    if not min_nodes:
        tails = grid.spacing * _tail_lengths(solution.occupancy, end_mass)
        margins = np.clip(tails, margins, 3 * margins)
    lower, upper = lower - margins[0], upper + margins[1]
    wanted = (upper - lower) / (grid.spacing * spacing_factor(solution, tolerance)) + 1
    nodes = standard_size(wanted, min_nodes) if min_nodes else max(round_up(wanted, 8), _SIZES[0])
    # A grid below `min_nodes` is not kept, so that similar series end on one compiled size.
    size_suits = (min_nodes or 0) <= grid.nodes <= nodes
    if size_suits and solution.error < tolerance and not margins.any():
        return grid
    return dataclasses.replace(grid, lower=float(lower), upper=float(upper), nodes=nodes)


def standard_size(wanted: float, fewest: int = 0) -> int:
    """Return the least of the standard numbers of nodes that is at least `wanted` and `fewest`."""
    if wanted <= fewest == SEARCH_NODES:
        return SEARCH_NODES
    return next((size for size in _SIZES if size >= max(wanted, fewest)), _SIZES[-1])


def _tail_lengths(occupancy: np.ndarray, level: float) -> np.ndarray:
    """How many nodes beyond each end the occupancy falls to `level`, extrapolating its log."""
    outer, inner = np.log(occupancy[[[1, -2], [5, -6]]].clip(1e-300))  # four nodes apart
    return 4 * (outer - np.log(level)) / (inner - outer).clip(1e-3)


def _occupied_range(
    solution: Solution, tolerance: float, spare_nodes: int, spare_fraction: float
) -> tuple[float, float]:
    """The part of the grid that has mass, with a margin at each end."""
    grid, occupied = solution.grid, np.flatnonzero(solution.occupancy > tolerance * _OCCUPIED_MASS)
    if len(occupied) == 0:  # every state was observed
        return grid.lower, grid.upper
    margin = spare_nodes + spare_fraction * (occupied[-1] - occupied[0])
    first, last = max(occupied[0] - margin, 0), min(occupied[-1] + margin, grid.nodes - 1)
    return grid.lower + first * grid.spacing, grid.lower + last * grid.spacing


def _ends_with_mass(solution: Solution, tolerance: float) -> tuple[bool, bool]:
    """Whether the state reaches the two lowest nodes, and the two highest. NaN counts as mass."""
    reached = ~(solution.occupancy < tolerance * _MAX_END_MASS)
    return bool(reached[:2].any()), bool(reached[-2:].any())


def _is_clear_of_underflow(solution: Solution, tolerance: float) -> bool:
    return solution.near_underflow < tolerance * _MAX_UNDERFLOW_MASS


def _solve_without_underflow(problem: SizingProblem, grid: Grid, estimate_error: bool) -> Solution:
    """Solve on the grid, and again in logarithms if plain arithmetic comes close to underflow."""
    solution = problem.solve_on(grid, comparison_grid(grid) if estimate_error else None)
    if grid.log_space or _is_clear_of_underflow(solution, problem.tolerance):
        return solution
    in_logs = dataclasses.replace(grid, log_space=True)
    return _solve_without_underflow(problem, in_logs, estimate_error)
