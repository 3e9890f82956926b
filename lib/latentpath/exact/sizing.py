"""The grid that sizes itself.

A pilot simulation suggests a range and a spacing. The range then grows until the filtered and
smoothed state keep clear of its ends, and shrinks to where they go. The answer stands once a
wider, coarser grid agrees with it date by date; otherwise the nodes multiply.
"""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from latentpath.core.contract import Model
from latentpath.core.observations import Observations
from latentpath.errors import NumericalError, check_between, check_count
from latentpath.exact.node_placement import Grid, pilot
from latentpath.exact.on_given_grid import Moments, Survey, grid_loglik, survey
from latentpath.exact.scalar_state import held_states

TOLERANCE = 1e-6
MAX_NODES = 4096

# Each size compiles once, so sizes come from a short list: 64, 96, 128, 192, ...
_SIZES = sorted(base * 2**power for base in (64, 96) for power in range(11))
_USUAL_NODES = 128
_SCOUTING_NODES = 512
_LONG_SERIES = 20_000  # dates; from here a wasted pass costs more than a grid that is too fine
# Spacings, in deviations of one transition, that locate the state that integrate it, and that
# leave room to widen the range.
_LOCATING, _INTEGRATING, _AMPLE = 1.3, 0.8, 0.65
_GROWTH, _CHECK_MARGIN = 0.4, 0.1  # fractions of the width
_MOST_ATTEMPTS, _MOST_TRIMS = 60, 4
_CROWDED, _FRAGILE = 1e-3, 1e-6  # masses, as fractions of the tolerance


class Solution(NamedTuple):
    grid: Grid
    loglik_by_date: np.ndarray
    error: float
    moments: Moments | None = None


def solve(
    model: Model,
    data: Observations,
    tolerance: float = TOLERANCE,
    max_nodes: int = MAX_NODES,
    start: Grid | None = None,
    *,
    moments: bool = False,
    fewest_nodes: int = _USUAL_NODES,
) -> Solution:
    """The likelihood on a grid that meets the tolerance. `start` is one that did so nearby."""
    check_between("tolerance", tolerance, 0, np.inf)
    check_count("max_nodes", max_nodes, least=16)
    held = held_states(model, data.signature)
    with jax.enable_x64(True):
        sizer = _Sizer(model, data, held, tolerance, max_nodes)
        sizer.fewest_nodes, sizer.moments = fewest_nodes, moments
        return sizer.run(start)


@jax.jit
def audit(
    model: Model, y: jax.Array, grid: Grid, covariates: Any, tolerance: float
) -> tuple[jax.Array, jax.Array]:
    """The log-likelihood, and whether the grid passes the checks of `solve` as it is."""
    found = survey(model, y, grid, covariates, False)
    gap = jnp.abs(grid_loglik(model, y, _worse(grid), covariates) - found.loglik_by_date).sum()
    ends = jnp.concatenate([found.visits[:2], found.visits[-2:]]).max()
    safe = (ends < tolerance * _CROWDED) & (found.near_underflow < tolerance * _FRAGILE)
    return found.loglik_by_date.sum(), safe & (gap <= tolerance)


def _worse(grid: Grid) -> Grid:
    margin = _CHECK_MARGIN * (grid.upper - grid.lower)
    # Unequal margins, so that the two grids share no symmetry that could hide an error.
    return dataclasses.replace(grid, lower=grid.lower - margin, upper=grid.upper + 0.93 * margin)


class _Sizer:
    def __init__(
        self,
        model: Model,
        data: Observations,
        held: tuple[str, ...],
        tolerance: float,
        max_nodes: int,
    ) -> None:
        self.model, self.y, self.covariates = data.inputs(model, np.float64)
        self.data, self.held, self.tolerance, self.max_nodes = data, held, tolerance, max_nodes
        self.fewest_nodes, self.moments = 0, False
        self.pilot = pilot(self.model, self.y, self.covariates, held)

    def run(self, start: Grid | None) -> Solution:
        if start is None:
            grid = self.grid(self.pilot.lower, self.pilot.upper, _LOCATING, most=_SCOUTING_NODES)
            spare = min(_AMPLE * self.pilot.step / grid.spacing, 1.6) - 1
            margin = max(spare, 0) * (grid.upper - grid.lower) / 2
            grid = dataclasses.replace(grid, lower=grid.lower - margin, upper=grid.upper + margin)
        else:
            self.fewest_nodes = start.nodes
            grid = self.grid(start.lower, start.upper, _LOCATING)
        trims, error = 0, np.inf
        for _ in range(_MOST_ATTEMPTS):
            grid, found = self.survey(grid)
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
                if len(self.y) > _LONG_SERIES:
                    grid = self.grid(lower, upper, _INTEGRATING, most=1.5 * grid.nodes)
                continue
            if grid.spacing < _LOCATING * self.pilot.step or grid.nodes == self.max_nodes:
                error = self.error(grid, found)
                if error <= self.tolerance:
                    return Solution(grid, np.asarray(found.loglik_by_date), error, found.moments)
            lower, upper = self.occupied(grid, found)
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
        wanted = max(min((upper - lower) / (spacing * self.pilot.step), most), self.fewest_nodes)
        nodes = next((size for size in _SIZES if size >= wanted), _SIZES[-1])
        return Grid(float(lower), float(upper), min(nodes, self.max_nodes), self.held)

    def survey(self, grid: Grid) -> tuple[Grid, Survey]:
        """Survey a grid, in logarithms throughout if the quick way comes close to underflow."""
        found = jax.device_get(survey(self.model, self.y, grid, self.covariates, self.moments))
        if not grid.log_space and not found.near_underflow < self.tolerance * _FRAGILE:
            return self.survey(dataclasses.replace(grid, log_space=True))
        return grid, found

    def crowded_ends(self, grid: Grid, found: Survey) -> tuple[bool, bool]:
        if np.isfinite(found.loglik_by_date).all():
            crowded = ~(found.visits < self.tolerance * _CROWDED)
            return bool(crowded[:2].any()), bool(crowded[-2:].any())
        row = int(np.flatnonzero(~np.isfinite(found.loglik_by_date))[0])
        if not np.isneginf(found.loglik_by_date[row]):
            raise NumericalError(
                f"The model's density is NaN or infinite at {self.data.where(row)}, for a state "
                f"between {grid.lower:.3g} and {grid.upper:.3g}. Check its formulas, and that it "
                "reads past.y through past.y_or."
            )
        if grid.upper - grid.lower > 4 * (self.pilot.upper - self.pilot.lower):
            raise NumericalError(
                f"No state from {grid.lower:.3g} to {grid.upper:.3g} can explain "
                f"{self.data.where(row)}. Check that observation and the parameters."
            )
        return True, True

    def occupied(self, grid: Grid, found: Survey) -> tuple[float, float]:
        used = np.flatnonzero(found.visits > self.tolerance * 1e-4)
        if len(used) == 0:  # every state was observed
            return grid.lower, grid.upper
        margin = 3 + 0.03 * (used[-1] - used[0])
        first, last = max(used[0] - margin, 0), min(used[-1] + margin, grid.nodes - 1)
        return grid.lower + first * grid.spacing, grid.lower + last * grid.spacing

    def error(self, grid: Grid, found: Survey) -> float:
        """The gap to a worse grid, summed over dates in absolute value so that nothing cancels."""
        logliks = np.asarray(grid_loglik(self.model, self.y, _worse(grid), self.covariates))
        gap = float(np.abs(logliks - found.loglik_by_date).sum())
        return gap if np.isfinite(gap) else np.inf
