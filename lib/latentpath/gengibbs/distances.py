"""Distances between two samples of one variable. Equally spaced quantiles serve as a sample."""

from typing import Any

import numpy as np
from scipy import stats

from latentpath.errors import InputError
from latentpath.runtime.validation import check_between

_ROWS_AT_ONCE = 256  # of the kernel matrix, which is never held whole


def wasserstein(first: Any, second: Any) -> float:
    """Return the Wasserstein-1 distance between two samples.

    >>> wasserstein([0, 1], [3, 4])
    3.0

    Args:
        first: a flat list of finite numbers.
        second: another, of any length.

    Returns:
        The mean absolute difference between their matching quantiles.
    """
    return float(stats.wasserstein_distance(*_check_samples(first, second)))


def energy_distance(first: Any, second: Any) -> float:
    """Return the energy distance between two samples.

    Args:
        first: a flat list of finite numbers, from which X and X' are independent draws.
        second: another, for Y and Y'.

    Returns:
        The square root of `2 E|X - Y| - E|X - X'| - E|Y - Y'|`.
    """
    return float(stats.energy_distance(*_check_samples(first, second)))


def mean_discrepancy(first: Any, second: Any, bandwidth: float | None = None) -> float:
    """Return the maximum mean discrepancy between two samples, with a Gaussian kernel.

    Args:
        first: a flat list of finite numbers, from which X and X' are independent draws.
        second: another, for Y and Y'.
        bandwidth: h in the kernel k(x, y) = exp(-(x - y)^2 / (2 h^2)). The default is the pooled
            samples' interquartile range.

    Returns:
        The square root of `E k(X, X') + E k(Y, Y') - 2 E k(X, Y)`.
    """
    first, second = _check_samples(first, second)
    pooled = np.r_[first, second]
    width = float(stats.iqr(pooled) or 1.0) if bandwidth is None else bandwidth
    pooled = pooled / check_between("bandwidth", width, 0, np.inf)
    weights = np.r_[np.full(len(first), 1 / len(first)), np.full(len(second), -1 / len(second))]
    total = 0.0
    for start in range(0, len(pooled), _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        total += weights[rows] @ np.exp(-((pooled[rows, None] - pooled) ** 2) / 2) @ weights
    return float(np.sqrt(max(total, 0.0)))


def _check_samples(first: Any, second: Any) -> tuple[np.ndarray, np.ndarray]:
    samples = np.asarray(first, float), np.asarray(second, float)
    if not all(s.ndim == 1 and s.size and np.isfinite(s).all() for s in samples):
        raise InputError("Each sample must be a flat list of finite numbers; ravel or clean it.")
    return samples
