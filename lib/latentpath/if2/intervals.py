"""Confidence intervals from a noisy profile likelihood."""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtri

from latentpath.errors import InputError, NumericalError
from latentpath.runtime.validation import check_between

_CURVE_POINTS = 1000
_FEWEST_NEIGHBOURS = 5  # the farthest gets no weight, a quadratic takes three, the noise one


@dataclasses.dataclass(frozen=True)
class ProfileInterval:
    """A Monte Carlo adjusted profile interval.

    Attributes:
        estimate: where the smoothed profile peaks.
        lower: the lower end, or None if the profile never falls far enough on that side.
        upper: the same for the upper end.
        cutoff: the fall in log-likelihood that bounds the interval; 1.92 at 95% with no noise.
        statistical_se: the standard error that the data alone would leave.
        monte_carlo_se: what the noise in the profile adds.
        curve: the smoothed profile, indexed by the parameter.
    """

    estimate: float
    lower: float | None
    upper: float | None
    cutoff: float
    statistical_se: float
    monte_carlo_se: float
    curve: pd.Series = dataclasses.field(repr=False)


def mcap(values: Any, logliks: Any, *, level: float = 0.95, span: float = 0.75) -> ProfileInterval:
    """The interval of Ionides, Bretó, Park, Smith and King (2017).

    The profile is smoothed by local quadratics. The one at the peak, c + b x - a x^2, gives the
    Monte Carlo variance s^2 of the maximiser, and the cutoff is chi2(level) (a s^2 + 1/2).

    Args:
        values: the parameter at each profile point.
        logliks: the maximised log-likelihood there.
        span: the fraction of the points that each local quadratic uses.

    >>> x = np.linspace(-3, 3, 13)
    >>> round(mcap(x, -(x**2) / 2).upper, 2)
    1.96
    """
    x, loglik = np.asarray(values, dtype=float), np.asarray(logliks, dtype=float)
    check_between("level", level, 0, 1)
    if x.ndim != 1 or x.shape != loglik.shape or not np.isfinite([x, loglik]).all():
        raise InputError("mcap needs one finite log-likelihood for each finite value.")
    neighbours = int(span * len(x))
    if not _FEWEST_NEIGHBOURS <= neighbours <= len(x):
        raise InputError(
            f"A span of {span} covers {neighbours} of {len(x)} points. It must be at most 1 and "
            f"cover {_FEWEST_NEIGHBOURS} or more: profile more values."
        )
    grid = np.linspace(x.min(), x.max(), _CURVE_POINTS)
    quadratics, inverses, noises = _local_quadratics(x, loglik, grid, neighbours)
    smooth = quadratics[:, 0]
    peak = int(smooth.argmax())
    (_, b, minus_a), covariance = quadratics[peak], noises[peak] * inverses[peak] @ inverses[peak].T
    if minus_a >= 0:
        raise NumericalError(
            "The profile does not curve downward at its highest point. Profile a wider range, or "
            "use more particles."
        )
    a = -minus_a
    slope = np.array([0.0, 1 / (2 * a), b / (2 * a**2)])  # of the maximiser b / 2a
    variance = float(slope @ covariance @ slope)
    cutoff = float(chdtri(1, 1 - level) * (a * variance + 0.5))
    excess = smooth - (smooth[peak] - cutoff)
    inside = np.flatnonzero(excess > 0)

    def crossing(last_in: int, first_out: int) -> float | None:
        if not 0 <= first_out < len(grid):
            return None
        return float(np.interp(0.0, excess[[first_out, last_in]], grid[[first_out, last_in]]))

    return ProfileInterval(
        estimate=float(grid[peak]),
        lower=crossing(inside[0], inside[0] - 1),
        upper=crossing(inside[-1], inside[-1] + 1),
        cutoff=cutoff,
        statistical_se=float(np.sqrt(1 / (2 * a))),
        monte_carlo_se=float(np.sqrt(variance)),
        curve=pd.Series(smooth, index=grid),
    )


def _local_quadratics(
    x: np.ndarray, y: np.ndarray, grid: np.ndarray, neighbours: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """At each point g: the coefficients of 1, x - g and (x - g)^2 under tricube weights, the matrix
    that makes them from the weighted data, and that data's noise variance."""
    offsets = x - grid[:, None]
    reach = np.sort(np.abs(offsets))[:, neighbours - 1, None]
    if (np.abs(np.unique(x) - grid[:, None]) < reach).sum(axis=1).min() < 3:
        raise InputError("Too few distinct values for a local quadratic: profile more values.")
    root_weight = (1 - np.abs(offsets / reach) ** 3).clip(0) ** 1.5
    design = (offsets / reach)[..., None] ** np.arange(3) * root_weight[..., None]
    inverse = np.linalg.pinv(design)
    coefficients = np.einsum("gkn,gn->gk", inverse, y * root_weight)
    residual = y * root_weight - np.einsum("gnk,gk->gn", design, coefficients)
    noise = (residual**2).sum(axis=1) / np.maximum((root_weight > 0).sum(axis=1) - 3, 1)
    units = reach ** -np.arange(3.0)
    return coefficients * units, inverse * units[..., None], noise
