"""Tell a level, such as a price or a spread, from a series of returns."""

import numpy as np
import pandas as pd

_LEVEL_AUTOCORRELATION = 0.5  # smoothed returns of funds stay below it
_MIN_VALUES = 10
_MIN_POSITIVE = 20  # so many returns are all positive with a probability of one in a million
_MAX_VALUES_USED = 100_000
_MAX_LOG_SIZE_CHANGE = 0.2  # the median for signed prices; returns have about 1
_FEW_STEPS = 5
_MAX_ZERO_SHARE = 0.1  # of prices
_GROSS_MEDIAN_TOLERANCE = 0.05  # farthest from 1 that the median of gross returns lies
_MAX_GROSS_SPREAD = 0.15  # their median distance from 1


def rank_autocorrelation(values: np.ndarray) -> float:
    """Return the lag-one autocorrelation of the values' ranks, which an outlier cannot move."""
    ranks = pd.Series(values[:_MAX_VALUES_USED]).rank()
    varies = ranks.iloc[1:].nunique() > 1 and ranks.iloc[:-1].nunique() > 1
    return float(ranks.autocorr()) if varies else 0.0


def is_persistent(values: np.ndarray) -> bool:
    """Return whether the n values are a level: their rank autocorrelation is over 0.5 + 1/√n."""
    n = len(values)
    return n >= _MIN_VALUES and rank_autocorrelation(values) > _LEVEL_AUTOCORRELATION + n**-0.5


def are_never_negative(values: np.ndarray) -> bool:
    """Return whether too many values are positive, with none negative, for returns about zero."""
    return bool((values > 0).sum() >= _MIN_POSITIVE and not (values < 0).any())


def are_signed_prices(values: np.ndarray) -> bool:
    """Return whether the values move like a price but for a sign, as where it marks a quote."""
    if len(values) < _MIN_VALUES or (values == 0).mean() > _MAX_ZERO_SHARE:
        return False
    values = values[values != 0][:_MAX_VALUES_USED]
    sizes, flips = abs(values), np.diff(values < 0)
    # Returns of one or two ticks keep their size too, but take few values.
    if not flips.any() or not (is_persistent(sizes) or len(np.unique(sizes)) > len(sizes) / 2):
        return False
    moves, steps = abs(np.diff(np.log(sizes))), abs(np.diff(sizes))
    limit = min(_MAX_LOG_SIZE_CHANGE, _FEW_STEPS * np.median(moves[moves > 0]))
    smooth = np.median(moves[flips]) < limit
    # A spread changes its sign too, but only from close to zero.
    return bool(smooth and np.median(sizes[1:][flips]) > _FEW_STEPS * np.median(steps))


def are_gross_returns(values: np.ndarray) -> bool:
    """Return whether the values scatter closely about 1, as 1 + r does."""
    if len(values) < _MIN_VALUES or values.min() <= 0 or is_persistent(values):
        return False
    centred = abs(np.median(values) - 1) < _GROSS_MEDIAN_TOLERANCE and np.ptp(values) > 0
    return bool(centred and np.median(abs(values - 1)) < _MAX_GROSS_SPREAD)
