"""Sizing the grid of a one-dimensional state.

A pilot simulation suggests a range and a spacing. The range then grows until the filtered and
smoothed state keep clear of its ends, and shrinks to where they go. The answer stands once a
wider, coarser grid agrees with it date by date; otherwise the nodes multiply.
"""

import dataclasses

import numpy as np

from latentpath.core.model import Model
from latentpath.errors import NumericalError
from latentpath.exact.grids.grid import Grid, pilot
from latentpath.exact.grids.scalar_state import ScalarView
from latentpath.exact.grids.solution import Problem, Solution, gap_between
from latentpath.exact.recursions.blocked_passes import BlockedPasses, Survey
from latentpath.exact.recursions.blocks import BlockedSeries
from latentpath.parallel import parallel_map

# Each size compiles once, so sizes come from a short list: 64, 96, 128, 192, ...
_SIZES = sorted(base * 2**power for base in (64, 96) for power in range(11))
SEARCH_NODES = 80  # serves the search on most daily series; given only when asked for
DEFAULT_NODES = 128
_SCOUTING_NODES = 512
_LONG_SERIES = 20_000  # dates; from here a wasted pass costs more than a grid that is too fine
# Spacings, in deviations of one transition, that locate the state that integrate it, and that
# leave room to widen the range.
_LOCATING, _INTEGRATING, _AMPLE = 1.3, 0.8, 0.65
_GROWTH, _CHECK_MARGIN = 0.4, 0.1  # fractions of the width
_MOST_ATTEMPTS, _MOST_TRIMS = 60, 4
_CROWDED, _FRAGILE = 1e-3, 1e-6  # masses, as fractions of the tolerance


def solve_line(
    problem: Problem, held: tuple[str, ...], start: Grid | None, fewest_nodes: int
) -> Solution:
    return _Sizer(problem, held, fewest_nodes).run(start)


def solve_finite(problem: Problem, held: tuple[str, ...], count: int) -> Solution:
    grid, found, _ = _survey(problem, Grid(0.0, count - 1.0, count, held, finite=True), False)
    if (row := first_failure(problem, found, "for one of its states")) is not None:
        raise NumericalError(
            f"No state can explain {problem.series.data.describe_row(row)}. Check that observation and "
            "the parameters."
        )
    return problem.solved(grid, found, 0.0)


def check_grid(
    model: Model, series: BlockedSeries, grid: Grid, tolerance: float
) -> tuple[float, bool]:
    """The log-likelihood, and whether the grid passes the checks of `solve` as it is."""
    found = BlockedPasses(model, series, grid).survey()
    sound = clear_of_ends(grid, found, tolerance)
    if sound and not grid.finite:
        other = BlockedPasses(model, series, worse(grid)).loglik_by_date()
        sound = gap_between(found.loglik_by_date, other) <= tolerance
    return float(found.loglik_by_date.sum()), bool(sound)


def confirmed(
    model: Model, series: BlockedSeries, grid: Grid, tolerance: float, nearby: Solution
) -> Solution | None:
    """By forward passes alone, or None if the grid will not do.

    The worse grid is wider, so it shows what lies beyond the ends. Only a backward pass shows
    whether underflow mattered, and `nearby` has had one.
    """
    if nearby.grid.log_space or not nearby.near_underflow < tolerance * _FRAGILE:
        return None
    sweeps = [BlockedPasses(model, series, each) for each in (grid, worse(grid))]
    by_date, other = parallel_map(BlockedPasses.loglik_by_date, sweeps)
    if (gap := gap_between(by_date, other)) > tolerance:
        return None
    return Solution(grid, by_date, gap, None, None, None, nearby.near_underflow)


def clear_of_ends(grid: Grid, found: Survey, tolerance: float) -> bool:
    """Whether the state keeps away from the grid's ends, and from underflow."""
    clear = grid.finite or found.visits[[0, 1, -2, -1]].max() < tolerance * _CROWDED
    return bool(clear and found.near_underflow < tolerance * _FRAGILE)


def suggested_line(found: Solution, tolerance: float, fewest_nodes: int | None) -> Grid:
    """A first try at this tolerance near the same parameters, from how the last grid did.

    Without `fewest_nodes` it has no node to spare, and so may compile for a size of its own.
    """
    grid = found.grid
    if grid.finite:
        return grid
    lower, upper = _occupied(grid, found.visits, tolerance, 2, 0.01)
    margin = _CHECK_MARGIN * (upper - lower) * (found.visits[[1, -2]] > tolerance * _CROWDED)
    if not fewest_nodes:
        tails = grid.spacing * _tail_lengths(found.visits, tolerance * _CROWDED)
        margin = np.clip(tails, margin, 3 * margin)
    lower, upper = lower - margin[0], upper + margin[1]
    wanted = (upper - lower) / (grid.spacing * easing(found, tolerance)) + 1
    nodes = size_above(wanted, fewest_nodes) if fewest_nodes else 8 * max(int(-(-wanted // 8)), 8)
    roomy = grid.nodes >= (fewest_nodes or 0)  # so that like series end on one compiled size
    if roomy and nodes >= grid.nodes and found.error < tolerance and not margin.any():
        return grid
    return dataclasses.replace(grid, lower=float(lower), upper=float(upper), nodes=nodes)


def _tail_lengths(visits: np.ndarray, level: float) -> np.ndarray:
    """How many nodes beyond each end the visits would reach this level, falling as they do."""
    outer, inner = np.log(visits[[[1, -2], [5, -6]]].clip(1e-300))
    return 4 * (outer - np.log(level)) / (inner - outer).clip(1e-3)


def easing(found: Solution, tolerance: float) -> float:
    """By how much the spacing may grow, if a date's error is 2 exp(-c / spacing^2)."""
    most = 2 * len(found.loglik_by_date) + 100 * tolerance
    now, wanted = np.log(most / max(found.error, 1e-12)), np.log(3 * most / tolerance)
    return float(np.clip(np.sqrt(max(now, 1) / wanted), 0.6, 1.5))


def size_above(wanted: float, fewest: int = 0) -> int:
    if wanted <= fewest == SEARCH_NODES:
        return SEARCH_NODES
    return next((size for size in _SIZES if size >= max(wanted, fewest)), _SIZES[-1])


def first_failure(problem: Problem, found: Survey, where: str) -> int | None:
    """The first date that no node explains. A density that is not a number is an error."""
    if np.isfinite(found.loglik_by_date).all():
        return None
    row = int(np.flatnonzero(~np.isfinite(found.loglik_by_date))[0])
    if not np.isneginf(found.loglik_by_date[row]):
        raise NumericalError(
            f"The model's density is NaN or infinite at {problem.series.data.describe_row(row)}, {where}. "
            "Check its formulas, and that it reads past.y through past.y_or."
        )
    return row


def worse(grid: Grid) -> Grid:
    margin = _CHECK_MARGIN * (grid.upper - grid.lower)
    # Unequal margins, so that the two grids share no symmetry that could hide an error.
    return dataclasses.replace(grid, lower=grid.lower - margin, upper=grid.upper + 0.93 * margin)


def _occupied(
    grid: Grid, visits: np.ndarray, tolerance: float, spare: int = 3, share: float = 0.03
) -> tuple[float, float]:
    used = np.flatnonzero(visits > tolerance * 1e-4)
    if len(used) == 0:  # every state was observed
        return grid.lower, grid.upper
    margin = spare + share * (used[-1] - used[0])
    first, last = max(used[0] - margin, 0), min(used[-1] + margin, grid.nodes - 1)
    return grid.lower + first * grid.spacing, grid.lower + last * grid.spacing


def _survey(problem: Problem, grid: Grid, checked: bool) -> tuple[Grid, Survey, float]:
    """Survey a grid, in logarithms throughout if the quick way comes close to underflow."""
    found, error = problem.survey(grid, worse(grid) if checked else None)
    if not grid.log_space and not found.near_underflow < problem.tolerance * _FRAGILE:
        return _survey(problem, dataclasses.replace(grid, log_space=True), checked)
    return grid, found, error


class _Sizer:
    def __init__(self, problem: Problem, held: tuple[str, ...], fewest_nodes: int) -> None:
        self.problem, self.held, self.fewest_nodes = problem, held, fewest_nodes
        self.tolerance, self.max_nodes = problem.tolerance, problem.max_nodes
        self.pilot = pilot(ScalarView(problem.model, held), problem.series.dates)

    def run(self, start: Grid | None) -> Solution:
        if start is None:
            grid = self.grid(self.pilot.lower, self.pilot.upper, _LOCATING, most=_SCOUTING_NODES)
            spare = min(_AMPLE * self.pilot.step / grid.spacing, 1.6) - 1
            margin = max(spare, 0) * (grid.upper - grid.lower) / 2
            grid = dataclasses.replace(grid, lower=grid.lower - margin, upper=grid.upper + margin)
        else:
            self.fewest_nodes = start.nodes
            serves = start.spacing < _LOCATING * self.pilot.step and start.nodes <= self.max_nodes
            grid = dataclasses.replace(start, log_space=False)
            grid = grid if serves else self.grid(start.lower, start.upper, _LOCATING)
        trims, error = 0, np.inf
        for _ in range(_MOST_ATTEMPTS):
            fine = grid.spacing < _LOCATING * self.pilot.step or grid.nodes == self.max_nodes
            grid, found, gap = _survey(self.problem, grid, fine)
            width = grid.upper - grid.lower
            low, high = self.crowded_ends(grid, found)
            if low or high:
                lower, upper = (
                    grid.lower - low * _GROWTH * width,
                    grid.upper + high * _GROWTH * width,
                )
                if (upper - lower) / self.pilot.step > 8 * self.max_nodes:
                    break
                grid = self.grid(lower, upper, _LOCATING)
                if self.problem.series.length > _LONG_SERIES:
                    grid = self.grid(lower, upper, _INTEGRATING, most=1.5 * grid.nodes)
                continue
            error = gap if fine else error
            if error <= self.tolerance:
                return self.problem.solved(grid, found, error)
            lower, upper = _occupied(grid, found.visits, self.tolerance)
            if upper - lower < 0.85 * width and trims < _MOST_TRIMS:
                trims += 1
                grid = self.grid(lower, upper, _INTEGRATING)
            elif grid.nodes < self.max_nodes:
                self.fewest_nodes, trims = grid.nodes + 1, min(trims, _MOST_TRIMS - 1)
                grid = self.grid(grid.lower, grid.upper, _INTEGRATING)
            else:
                break
        reached = (
            f"its error is about {error:.1g}" if np.isfinite(error) else "the state outruns it"
        )
        raise NumericalError(
            f"The grid could not reach a tolerance of {self.tolerance:g}: with {grid.nodes} nodes "
            f"from {grid.lower:.3g} to {grid.upper:.3g}, {reached}. The state's range may be too "
            "wide for its steps, or a density may have a kink or jump that the model's `jumps` "
            "does not list. Check the parameters against the scale of the data, raise max_nodes "
            "or tolerance, or use the particle filter."
        )

    def grid(self, lower: float, upper: float, spacing: float, most: float = np.inf) -> Grid:
        nodes = size_above(
            min((upper - lower) / (spacing * self.pilot.step), most), self.fewest_nodes
        )
        return Grid(float(lower), float(upper), min(nodes, self.max_nodes), self.held)

    def crowded_ends(self, grid: Grid, found: Survey) -> tuple[bool, bool]:
        where = f"for a state between {grid.lower:.3g} and {grid.upper:.3g}"
        if (row := first_failure(self.problem, found, where)) is None:
            crowded = ~(found.visits < self.tolerance * _CROWDED)
            return bool(crowded[:2].any()), bool(crowded[-2:].any())
        if grid.upper - grid.lower > 4 * (self.pilot.upper - self.pilot.lower):
            raise NumericalError(
                f"No state from {grid.lower:.3g} to {grid.upper:.3g} can explain "
                f"{self.problem.series.data.describe_row(row)}. Check that observation and the parameters."
            )
        return True, True
