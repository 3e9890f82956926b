"""Plug-in bands for the whole hidden path, which treat the parameters as known.

The bands and their coverage are those of Gilch and Reich (2025). We compute them by the exact
engine's forward pass rather than by their backward recursion, and check the quadrature's error.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import ndtri

from latentpath.core.model import Model
from latentpath.core.observations import Observations, prepare
from latentpath.errors import InputError, NumericalError
from latentpath.exact.grids.applicability import require_scalar_state
from latentpath.exact.grids.grid import Grid
from latentpath.exact.grids.sizing import MAX_NODES, TOLERANCE, solve
from latentpath.exact.grids.solution import Solution
from latentpath.exact.likelihood import likelihood
from latentpath.exact.recursions.blocked_passes import BlockedPasses
from latentpath.exact.recursions.blocks import BlockedSeries
from latentpath.runtime.validation import check_between, check_choice

_KINDS = ("simultaneous", "pointwise", "bonferroni")
_FIRST_ORDER = 32  # Gauss-Legendre nodes in each interval; it grows by half at a time
_MAX_SCALE = 1e3


@dataclasses.dataclass(frozen=True)
class Band:
    """The smoothed mean, plus and minus `scale` smoothed standard deviations at every time step.

    Attributes:
        scale: c in equation (17) of Gilch and Reich (2025).
        coverage: the exact probability, given the data, that the band holds the whole path.
        lower: its lower edge, with the series' index.
        upper: its upper edge.
    """

    scale: float
    coverage: float
    lower: pd.Series = dataclasses.field(repr=False)
    upper: pd.Series = dataclasses.field(repr=False)


def band(
    model: Model,
    y: Any,
    level: float = 0.95,
    *,
    kind: str = "simultaneous",
    covariates: Any = None,
    **settings: Any,
) -> Band:
    """A one-scale band for the hidden path: equation (17) of Gilch and Reich (2025).

    At time step t it is E[x_t | y] plus or minus c sd(x_t | y), with one c for all t. It treats the
    parameters as known; `band_union` allows for their error.

    Args:
        model: with a scalar state.
        y: the series.
        level: the probability to aim for.
        kind: how c is chosen. "simultaneous" solves their (19), so that `coverage` is `level`. The
            others take a normal quantile: "pointwise" for one time step, "bonferroni" for all
            those whose state is hidden.
        covariates: a row for each time step, if the model reads any.
        settings: `tolerance` and `max_nodes`, as for `likelihood`.

    Returns:
        The band, with its exact coverage.

    Examples:
        >>> from latentpath.models import LinearGaussian
        >>> round(band(LinearGaussian(), [0.3]).scale, 2)
        1.96
    """
    check_between("level", level, 0, 1)
    check_choice("kind of band", kind, _KINDS)
    model, data = prepare(model, y, covariates)
    require_scalar_state("band", model, data)
    solution = solve(model, data, moments=True, **settings)
    return band_from_solution(model, data, solution, level, kind, **settings)


def band_from_solution(
    model: Model, data: Observations, solution: Solution, level: float, kind: str, **settings: Any
) -> Band:
    """Return `band` for checked inputs, reusing a `solution` that has the smoothed moments."""
    moments: Any = jax.tree.map(np.asarray, solution.moments)
    integral = _CoverageIntegral(model, data, solution.grid, solution.loglik, **settings)

    def edges(scale: float) -> tuple[np.ndarray, np.ndarray]:
        return moments.mean - scale * moments.sd, moments.mean + scale * moments.sd

    hidden = int((moments.sd > 0).sum())
    comparisons = 1 if kind == "pointwise" else max(hidden, 1)
    scale = -ndtri((1 - level) / (2 * comparisons))
    probability, order_searched = integral.checked(*edges(scale)), 0
    # The search trusts the current rule. It is repeated if the check at its end refines the rule.
    while kind == "simultaneous" and hidden and order_searched < integral.order:
        order_searched = integral.order
        scale = _solve_scale(lambda c: integral.log(*edges(c), integral.order), level, scale)
        probability = integral.checked(*edges(scale))
    return Band(float(scale), probability, *map(data.label, edges(scale)))


def _solve_scale(log_coverage: Callable[[float], float], level: float, start: float) -> float:
    """Return the scale whose coverage is `level`, searching outward from `start`."""

    @functools.cache
    def shortfall(squared_scale: float) -> float:
        """log(log coverage / log level) is nearly linear in c^2, so few passes find its root."""
        return np.log(np.clip(log_coverage(squared_scale**0.5) / np.log(level), 1e-300, 1e300))

    low = high = start**2
    while shortfall(low) < 0:
        low *= 0.8
    while shortfall(high) >= 0:
        high *= 1.5
        if high > _MAX_SCALE**2:
            raise NumericalError(f"A level of {level} is too close to one; lower the tolerance.")
    return brentq(shortfall, low, high, xtol=1e-9) ** 0.5


def coverage(
    model: Model, y: Any, lower: Any, upper: Any, *, covariates: Any = None, **settings: Any
) -> float:
    """The probability that the whole path is in a band: equation (20) of Gilch and Reich (2025).

    Args:
        model: with a scalar state.
        y: the series.
        lower: the band's lower edge: a number, or one for each time step. It may be infinite.
        upper: its upper edge, likewise.
        covariates: a row for each time step, if the model reads any.
        settings: `tolerance` and `max_nodes`, as for `likelihood`.

    Returns:
        P(lower_t <= x_t <= upper_t for all t | y).
    """
    model, data = prepare(model, y, covariates)
    lower, upper = _check_edge("lower", lower, data), _check_edge("upper", upper, data)
    if (crossed := lower > upper).any():
        raise InputError(f"lower is above upper at {data.describe_row(int(crossed.argmax()))}.")
    require_scalar_state("coverage", model, data)
    full = likelihood(model, data, **settings)
    return _CoverageIntegral(model, data, full.grid, full.loglik, **settings).checked(lower, upper)


def _check_edge(name: str, values: Any, data: Observations) -> np.ndarray:
    """Return a user's edge as an array with a value for each time step."""
    if isinstance(values, pd.Series) and not values.index.equals(data.index):
        raise InputError(f"{name} and y have different indexes; align them first.")
    edge = np.asarray(values, dtype=float)
    if edge.shape not in [(), data.index.shape] or np.isnan(edge).any():
        raise InputError(f"{name} must be a number or one per time step; use inf for no bound.")
    return np.broadcast_to(edge, data.index.shape)


class _CoverageIntegral:
    """Coverage as p(y, path in the band) / p(y), with a Gauss-Legendre rule on each interval.

    Attributes:
        order: the nodes in each interval that have been enough so far.
    """

    def __init__(
        self,
        model: Model,
        data: Observations,
        grid: Grid,
        loglik: float,
        tolerance: float | None = None,
        max_nodes: int = MAX_NODES,
    ) -> None:
        self._passes = functools.partial(BlockedPasses, model, BlockedSeries(data), grid)
        self._loglik, self._tolerance = loglik, tolerance or TOLERANCE
        self._max_order = max(max_nodes, 2 * _FIRST_ORDER)
        self.order = _FIRST_ORDER

    def log(self, lower: np.ndarray, upper: np.ndarray, order: int) -> float:
        """Return the log coverage of a band by a rule of `order` nodes, unchecked."""
        return float(self._passes((lower, upper), order).loglik_by_date().sum()) - self._loglik

    def checked(self, lower: np.ndarray, upper: np.ndarray) -> float:
        """Return the coverage of a band, raising `order` until two rules agree."""
        coarse = self.log(lower, upper, self.order)
        while (next_order := self.order * 3 // 2) <= self._max_order:
            fine = self.log(lower, upper, next_order)
            # Two rules that both miss the state would agree on zero, so compare logarithms.
            if fine == coarse or abs(fine - coarse) < self._tolerance:
                return min(float(np.exp(fine)), 1.0)
            self.order, coarse = next_order, fine
        raise NumericalError(
            f"The band's coverage did not converge with {self.order} nodes per time step. Raise "
            "max_nodes or tolerance."
        )
