"""Prices that were carried forward: over closed days, through a suspension, or for want of trade.

A volatility model's likelihood grows without limit on returns of exactly zero, so many of them
ruin a fit. A few are ordinary, since prices are rounded.
"""

import numpy as np
import pandas as pd

from latentpath.core.jumps import typical_size

# From about a sixth, the maximum moves to explaining the zeros. EUR/USD by the minute has 6%.
_STALE_SHARE = 0.125
_SOUND_SHARE = 0.1  # the S&P 500 has up to 9% in a year
_FEWEST_UNCHANGED = 5
_SHORTEST_RUN = 5  # rows, and days; the S&P 500's longest is 3
_LONGEST_UNDATED_RUN = 10  # rows that are let pass
_CHANCE_RUNS = 0.01  # expected number of runs as long, below which a run is no accident
_CLOSED_SHARE = 0.9  # of the rows at one time of the week
_FEWEST_WEEKS = 3
_MINUTES_A_DAY = 24 * 60
_FINE_TICK = 0.2  # of a typical move; rounding to it leaves 8% of prices unchanged


def unchanged(returns: np.ndarray) -> np.ndarray:
    """Whether each return is zero, or the one value to which demeaning has moved the zeros."""
    values, counts = np.unique(returns[~np.isnan(returns)], return_counts=True)
    if len(values) < 2:
        return np.zeros(len(returns), bool)
    second, most = np.sort(counts)[-2:]
    shifted = most >= _FEWEST_UNCHANGED and most > 3 * second
    return returns == (values[counts.argmax()] if shifted else 0)


def on_closed_days(idle: np.ndarray, days: np.ndarray | None) -> np.ndarray:
    """Of the rows with no new price, those that only fill in weekends, nights or holidays."""
    if idle.sum() < 2 or idle.all():
        return np.zeros(len(idle), bool)
    if days is None or np.isnan(days).any():
        times, daily, days = np.arange(len(idle)) % 7, True, None
    else:
        daily = bool(np.median(np.diff(days)) > 0.9)
        times = np.floor(days) % 7 if daily else np.round(days % 7 * _MINUTES_A_DAY)
    by_time = pd.Series(idle).groupby(times)
    often = by_time.transform("size") >= _FEWEST_WEEKS
    closed = idle & (often & (by_time.transform("mean") >= _CLOSED_SHARE)).to_numpy()
    # Where prices are idle at any time, some times of the week are always so by chance.
    if closed.mean() < _SOUND_SHARE or closed.sum() < idle.sum() / 3:
        closed = np.zeros(len(idle), bool)
    filled = closed.any() or (days is not None and _has_holidays(idle, days))
    return idle if daily and filled and not are_too_many(idle[~closed]) else closed


def in_long_runs(still: np.ndarray, days: np.ndarray | None) -> np.ndarray:
    """Of the unchanged prices, those in a run too long for chance, as through a suspension."""
    starts, ends = np.flatnonzero(np.diff(np.r_[False, still, False])).reshape(-1, 2).T
    lengths = ends - starts
    if days is None:
        # The rows may be minutes, among which short runs abound and long ones are real.
        scattered = lengths[lengths <= _LONGEST_UNDATED_RUN].sum()
        long = lengths > max(_LONGEST_UNDATED_RUN, scattered / 2)
    else:
        long = np.minimum(lengths, days[ends - 1] - days[starts] + 1) >= _SHORTEST_RUN
    chance = (still.sum() - lengths) / np.maximum(len(still) - lengths, 1)
    long &= len(still) * chance**lengths < _CHANCE_RUNS
    found = np.zeros(len(still), bool)
    found[still] = np.repeat(long, lengths)
    return found


def are_too_many(still: np.ndarray) -> bool:
    """Whether more prices are unchanged than a sound series of this length would have."""
    sound = _SOUND_SHARE * len(still)
    return bool(still.sum() > max(_STALE_SHARE * len(still), sound + 2 * np.sqrt(sound) + 1))


def are_finely_quoted(moves: np.ndarray) -> bool:
    """Whether the smallest moves are too small for rounding to explain many unchanged prices."""
    return bool(np.quantile(abs(moves), 0.05) < _FINE_TICK * typical_size(moves))


def _has_holidays(idle: np.ndarray, days: np.ndarray) -> bool:
    """Whether Christmas and New Year's Day have rows, and never a new price."""
    if np.median(np.diff(days)) > 1.1:
        return False
    dates = pd.DatetimeIndex(np.floor(days).astype("M8[D]"))
    holidays = np.isin(100 * dates.month + dates.day, [101, 1225])
    return bool(holidays.sum() >= 2 and idle[holidays].all())
