"""The probability that the whole path stays in a band, and the band with a given probability."""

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

KINDS = ("simultaneous", "pointwise", "bonferroni")
_FIRST_ORDER = 32  # Gauss-Legendre nodes in a date's interval; it grows by half at a time
_WIDEST_SCALE = 1e3


@dataclasses.dataclass(frozen=True)
class Band:
    """The smoothed mean, plus and minus `scale` smoothed deviations at every date.

    Attributes:
        coverage: the exact probability, given the data, that it holds the whole path.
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

    Args:
        kind: "simultaneous" solves their (19) for the scale whose coverage is `level`. The
            others take a normal quantile: "pointwise" for one date, "bonferroni" for all
            those whose state is hidden.

    Keywords are those of `likelihood`.

    >>> from latentpath.models import LinearGaussian
    >>> round(band(LinearGaussian(), [0.3]).scale, 2)
    1.96
    """
    check_between("level", level, 0, 1)
    check_choice("kind of band", kind, KINDS)
    model, data = prepare(model, y, covariates)
    require_scalar_state("band", model, data)
    found = solve(model, data, moments=True, **settings)
    return band_from_solution(model, data, found, level, kind, **settings)


def band_from_solution(
    model: Model, data: Observations, found: Solution, level: float, kind: str, **settings: Any
) -> Band:
    law: Any = jax.tree.map(data.label, found.moments)
    probability = _Probability(model, data, found.grid, found.loglik, **settings)

    def edges(scale: float) -> tuple[pd.Series, pd.Series]:
        return law.mean - scale * law.sd, law.mean + scale * law.sd

    hidden = int((law.sd > 0).sum())
    scale = -ndtri((1 - level) / (2 if kind == "pointwise" else 2 * max(hidden, 1)))

    def bounds(scale: float) -> list[np.ndarray]:
        return [edge.to_numpy() for edge in edges(scale)]

    covered, searched = probability(*bounds(scale)), 0
    # The search trusts the rule, and is repeated if its end calls for a finer one.
    while kind == "simultaneous" and hidden and searched < probability.order:
        searched = probability.order
        scale = _scale_for(level, lambda trial: probability.unchecked_log(*bounds(trial)), scale)
        covered = probability(*bounds(scale))
    return Band(float(scale), covered, *edges(scale))


def _scale_for(level: float, log_coverage: Callable[[float], float], start: float) -> float:
    @functools.cache
    def shortfall(square: float) -> float:
        """Nearly a straight line in the squared scale, so that few passes find its root."""
        return np.log(np.clip(log_coverage(square**0.5) / np.log(level), 1e-300, 1e300))

    low = high = start**2
    while shortfall(low) < 0:
        low *= 0.8
    while shortfall(high) >= 0:
        high *= 1.5
        if high > _WIDEST_SCALE**2:
            raise NumericalError(f"A level of {level} is too close to one; lower the tolerance.")
    return brentq(shortfall, low, high, xtol=1e-9) ** 0.5


def coverage(
    model: Model, y: Any, lower: Any, upper: Any, *, covariates: Any = None, **settings: Any
) -> float:
    """P(lower_t <= x_t <= upper_t at every date | y): equation (20) of Gilch and Reich (2025).

    Each edge is a number, or one for each date, and may be infinite. Keywords are those of
    `likelihood`.
    """
    model, data = prepare(model, y, covariates)
    lower, upper = _edge("lower", lower, data), _edge("upper", upper, data)
    if (lower > upper).any():
        raise InputError(
            f"lower is above upper at {data.describe_row(int(np.argmax(lower > upper)))}."
        )
    require_scalar_state("coverage", model, data)
    found = likelihood(model, data, **settings)
    return _Probability(model, data, found.grid, found.loglik, **settings)(lower, upper)


def _edge(name: str, values: Any, data: Observations) -> np.ndarray:
    if isinstance(values, pd.Series) and not values.index.equals(data.index):
        raise InputError(f"{name} and y have different indexes; align them first.")
    edge = np.asarray(values, dtype=float)
    if edge.shape not in [(), data.index.shape] or np.isnan(edge).any():
        raise InputError(f"{name} must be a number or one for each date; use inf for no bound.")
    return np.broadcast_to(edge, data.index.shape)


class _Probability:
    """Coverage as a ratio of two likelihoods, with the rule's order raised until two agree."""

    def __init__(
        self,
        model: Model,
        data: Observations,
        grid: Grid,
        loglik: float,
        tolerance: float | None = None,
        max_nodes: int = MAX_NODES,
    ) -> None:
        self._model, self._series, self._grid, self._loglik = (
            model,
            BlockedSeries(data),
            grid,
            loglik,
        )
        self._tolerance, self._max_nodes = tolerance or TOLERANCE, max_nodes
        self.order = _FIRST_ORDER

    def __call__(self, lower: np.ndarray, upper: np.ndarray) -> float:
        rough = self.unchecked_log(lower, upper)
        while (finer := self.order * 3 // 2) <= max(self._max_nodes, 2 * _FIRST_ORDER):
            fine = self._at(finer, lower, upper)
            # Two rules that both miss the state would agree on zero, so compare logarithms.
            if fine == rough or abs(fine - rough) < self._tolerance:
                return min(float(np.exp(fine)), 1.0)
            self.order, rough = finer, fine
        raise NumericalError(
            f"The band's coverage did not settle with {self.order} nodes a date. Raise max_nodes "
            "or tolerance."
        )

    def unchecked_log(self, lower: np.ndarray, upper: np.ndarray) -> float:
        return self._at(self.order, lower, upper)

    def _at(self, order: int, lower: np.ndarray, upper: np.ndarray) -> float:
        inside = BlockedPasses(self._model, self._series, self._grid, (lower, upper), order)
        return float(inside.loglik_by_date().sum()) - self._loglik
