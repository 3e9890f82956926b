"""What tells a level, such as a price or a spread, from a series of returns."""

import numpy as np
import pandas as pd

_WANDERING = 0.5  # autocorrelation; smoothed returns of funds stay below it
_FEWEST = 10
_POSITIVE_RUN = 20  # so many positive returns have about one chance in a million
_MOST_USED = 100_000
_SMOOTH = 0.2  # median change in the log size; returns have about 1
_FEW_STEPS = 5
_MOST_ZEROS = 0.1  # as a share of prices
_GROSS_CENTRE = 0.05  # farthest from 1 that the median of gross returns lies
_GROSS_SPREAD = 0.15  # their largest median distance from it


def persistence(values: np.ndarray) -> float:
    """The autocorrelation of the ranks at lag one, which an outlier cannot move."""
    ranks = pd.Series(values[:_MOST_USED]).rank()
    varies = ranks.iloc[1:].nunique() > 1 and ranks.iloc[:-1].nunique() > 1
    return float(ranks.autocorr()) if varies else 0.0


def wanders(values: np.ndarray) -> bool:
    """Whether each value is clearly close to the last, as returns are not."""
    return len(values) >= _FEWEST and persistence(values) > _WANDERING + len(values) ** -0.5


def are_never_negative(values: np.ndarray) -> bool:
    """Whether too many values are positive, with none negative, for returns about zero."""
    return bool((values > 0).sum() >= _POSITIVE_RUN and not (values < 0).any())


def are_signed_prices(values: np.ndarray) -> bool:
    """Whether the sizes move like a price while the sign flips, as where it marks a quote."""
    if len(values) < _FEWEST or (values == 0).mean() > _MOST_ZEROS:
        return False
    values = values[values != 0][:_MOST_USED]
    sizes, flips = abs(values), np.diff(values < 0)
    # Returns of one or two ticks keep their size too, but take few values.
    if not flips.any() or not (wanders(sizes) or len(np.unique(sizes)) > len(sizes) / 2):
        return False
    moves, steps = abs(np.diff(np.log(sizes))), abs(np.diff(sizes))
    smooth = np.median(moves[flips]) < min(_SMOOTH, _FEW_STEPS * np.median(moves[moves > 0]))
    # A spread changes its sign too, but only from close to zero.
    return bool(smooth and np.median(sizes[1:][flips]) > _FEW_STEPS * np.median(steps))


def are_gross_returns(values: np.ndarray) -> bool:
    """Whether the values scatter closely about 1, as 1 + r does."""
    if len(values) < _FEWEST or values.min() <= 0 or wanders(values):
        return False
    centred = abs(np.median(values) - 1) < _GROSS_CENTRE and values.min() < values.max()
    return bool(centred and np.median(abs(values - 1)) < _GROSS_SPREAD)
