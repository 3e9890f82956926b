"""Distances between two samples of one variable. Equally spaced quantiles serve as a sample."""

from typing import Any

import numpy as np
from scipy import stats

from latentpath.errors import InputError
from latentpath.runtime.validation import check_between

_ROWS_AT_ONCE = 256


def wasserstein(first: Any, second: Any) -> float:
    """The Wasserstein-1 distance: the mean gap between matching quantiles.

    >>> wasserstein([0, 1], [3, 4])
    3.0
    """
    return float(stats.wasserstein_distance(*_samples(first, second)))


def energy_distance(first: Any, second: Any) -> float:
    """The root of: twice the mean gap between the samples, less the mean gap within each."""
    return float(stats.energy_distance(*_samples(first, second)))


def mean_discrepancy(first: Any, second: Any, bandwidth: float | None = None) -> float:
    """The maximum mean discrepancy, by the kernel exp(-gap^2 / (2 bandwidth^2)).

    The default bandwidth is the pooled samples' interquartile range.
    """
    first, second = _samples(first, second)
    pooled = np.r_[first, second]
    width = float(stats.iqr(pooled) or 1.0) if bandwidth is None else bandwidth
    pooled = pooled / check_between("bandwidth", width, 0, np.inf)
    signs = np.r_[np.full(len(first), 1 / len(first)), np.full(len(second), -1 / len(second))]
    total = 0.0
    for start in range(0, len(pooled), _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        total += signs[rows] @ np.exp(-((pooled[rows, None] - pooled) ** 2) / 2) @ signs
    return float(np.sqrt(max(total, 0.0)))


def _samples(first: Any, second: Any) -> tuple[np.ndarray, np.ndarray]:
    samples = np.asarray(first, float), np.asarray(second, float)
    if not all(s.ndim == 1 and s.size and np.isfinite(s).all() for s in samples):
        raise InputError("Each sample must be a flat list of finite numbers; ravel or clean it.")
    return samples
