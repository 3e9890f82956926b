"""What tells a level, such as a price or a spread, from a series of returns."""

import numpy as np
import pandas as pd

_WANDERING = 0.5  # autocorrelation; smoothed returns of funds stay below it
_FEWEST = 10
_MOST_USED = 100_000
_SMOOTH = 0.2  # median change in the log size; returns have about 1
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


def are_signed_prices(values: np.ndarray) -> bool:
    """Whether the sizes wander like a price while the sign flips, as where it marks a quote."""
    if not (values < 0).any() or (values == 0).mean() > 0.1 or not wanders(abs(values)):
        return False
    values = values[values != 0]
    moves, flips = abs(np.diff(np.log(abs(values)))), np.diff(values < 0)
    if not flips.any() or not moves.any():
        return False
    return bool(np.median(moves[flips]) < min(_SMOOTH, 5 * np.median(moves[moves > 0])))


def are_gross_returns(values: np.ndarray) -> bool:
    """Whether the values scatter closely about 1, as 1 + r does."""
    if len(values) < _FEWEST or values.min() <= 0 or wanders(values):
        return False
    centred = abs(np.median(values) - 1) < _GROSS_CENTRE and values.min() < values.max()
    return bool(centred and np.median(abs(values - 1)) < _GROSS_SPREAD)
