"""Confidence intervals from a noisy profile likelihood."""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtri

from latentpath.errors import InputError, NumericalError
from latentpath.runtime.validation import check_between

_CURVE_POINTS = 1000
_MIN_NEIGHBOURS = 5  # the farthest has no weight, a quadratic needs three, and its variance one


@dataclasses.dataclass(frozen=True)
class ProfileInterval:
    """A Monte Carlo adjusted profile interval.

    Attributes:
        estimate: the value that maximises the smoothed profile.
        lower: the lower end, or None if the profile never falls far enough on that side.
        upper: the same for the upper end.
        cutoff: the fall in log-likelihood that bounds the interval; 1.92 at 95% with no noise.
        statistical_se: the standard error that the data alone would leave.
        monte_carlo_se: the standard error of `estimate` that is due to the noise in the profile.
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
    """Compute the Monte Carlo adjusted profile interval of Ionides et al. (2017).

    1. Smooth the profile by local quadratic regression with tricube weights (loess).
    2. Take the regression at the smoothed maximum, c + b x - a x^2. Its maximiser is b / 2a, whose
       Monte Carlo variance s^2 follows from the covariance of a and b by the delta method.
    3. Keep the values at which the smoothed profile is within q (a s^2 + 1/2) of its maximum, where
       q is the chi-squared quantile at `level` with one degree of freedom.

    Without noise s = 0, and this is the likelihood ratio interval.

    Args:
        values: the parameter at each profile point.
        logliks: the maximised log-likelihood there.
        level: the confidence level.
        span: the fraction of the points that each local quadratic uses.

    Returns:
        The interval, its standard errors and the smoothed profile.

    >>> x = np.linspace(-3, 3, 13)
    >>> round(mcap(x, -(x**2) / 2).upper, 2)
    1.96
    """
    x, loglik = np.asarray(values, dtype=float), np.asarray(logliks, dtype=float)
    check_between("level", level, 0, 1)
    if x.ndim != 1 or x.shape != loglik.shape or not np.isfinite([x, loglik]).all():
        raise InputError("mcap needs one finite log-likelihood for each finite value.")
    neighbours = int(span * len(x))
    if not _MIN_NEIGHBOURS <= neighbours <= len(x):
        raise InputError(
            f"A span of {span} covers {neighbours} of {len(x)} points. It must be at most 1 and "
            f"cover {_MIN_NEIGHBOURS} or more: profile more values."
        )
    grid = np.linspace(x.min(), x.max(), _CURVE_POINTS)
    coefficients, covariances = _local_quadratics(x, loglik, grid, neighbours)
    smoothed = coefficients[:, 0]
    best = int(smoothed.argmax())
    a, b = -coefficients[best, 2], coefficients[best, 1]
    if a <= 0:
        raise NumericalError(
            "The profile does not curve downward at its highest point. Profile a wider range, or "
            "use more particles."
        )
    gradient = np.array([0.0, 1 / (2 * a), b / (2 * a**2)])  # of b / 2a, in (c, b, -a)
    variance = float(gradient @ covariances[best] @ gradient)
    cutoff = float(chdtri(1, 1 - level) * (a * variance + 0.5))
    excess = smoothed - (smoothed[best] - cutoff)
    inside = np.flatnonzero(excess > 0)

    def crossing(last_in: int, first_out: int) -> float | None:
        if not 0 <= first_out < len(grid):
            return None
        return float(np.interp(0.0, excess[[first_out, last_in]], grid[[first_out, last_in]]))

    return ProfileInterval(
        estimate=float(grid[best]),
        lower=crossing(inside[0], inside[0] - 1),
        upper=crossing(inside[-1], inside[-1] + 1),
        cutoff=cutoff,
        statistical_se=float(np.sqrt(1 / (2 * a))),
        monte_carlo_se=float(np.sqrt(variance)),
        curve=pd.Series(smoothed, index=grid),
    )


def _local_quadratics(
    x: np.ndarray, y: np.ndarray, grid: np.ndarray, neighbours: int
) -> tuple[np.ndarray, np.ndarray]:
    """Fit y by weighted least squares about each grid point g, from its nearest `neighbours`.

    The `lowess` of statsmodels would not do: it fits lines, and gives no covariances.

    Returns:
        The coefficients of 1, x - g and (x - g)^2, of shape (grid, 3), and their covariances, of
        shape (grid, 3, 3).
    """
    offsets = x - grid[:, None]
    bandwidth = np.sort(np.abs(offsets))[:, neighbours - 1, None]
    distinct_neighbours = (np.abs(np.unique(x) - grid[:, None]) < bandwidth).sum(axis=1)
    if distinct_neighbours.min() < 3:
        raise InputError("Too few distinct values for a local quadratic: profile more values.")
    scaled = offsets / bandwidth
    root_weights = (1 - np.abs(scaled) ** 3).clip(0) ** 1.5  # square roots of the tricube weights
    design = scaled[..., None] ** np.arange(3) * root_weights[..., None]
    response = y * root_weights
    pseudo_inverse = np.linalg.pinv(design)
    coefficients = np.einsum("gkn,gn->gk", pseudo_inverse, response)
    residuals = response - np.einsum("gnk,gk->gn", design, coefficients)
    degrees_of_freedom = np.maximum((root_weights > 0).sum(axis=1) - 3, 1)
    noise_variance = (residuals**2).sum(axis=1) / degrees_of_freedom
    unscale = bandwidth ** -np.arange(3.0)
    pseudo_inverse *= unscale[..., None]
    covariances = noise_variance[:, None, None] * pseudo_inverse @ pseudo_inverse.swapaxes(1, 2)
    return coefficients * unscale, covariances
