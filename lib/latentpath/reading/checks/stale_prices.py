"""Prices that were carried forward: over closed days, through a suspension, or for want of trade.

A volatility model's likelihood grows without limit on returns of exactly zero, so many of them
ruin a fit. A few are ordinary, since prices are rounded.
"""

import numpy as np
import pandas as pd

from latentpath.reading.checks.jumps import local_sizes, typical_size

# From about a sixth, the maximum moves to explaining the zeros. EUR/USD by the minute has 6%.
_STALE_SHARE = 0.125
_HARMLESS_SHARE = 0.05
_CLOSED_ROWS = 0.1  # least share of rows on weekends, and most on holidays
_FEWEST_UNCHANGED = 4
_LARGEST_MEAN = 5  # standard deviations by which demeaning may have moved the zeros
_SHORTEST_RUN = 5  # rows, and days; the S&P 500's longest is 3
_BRIEF_RUN = 10  # rows that are let pass, unless dates show that they are days
_MOST_DAYS = 40_000  # no market has more, so a longer series is by the minute
_CHANCE_RUNS = 0.01  # expected number of runs as long, below which a run is no accident
_CLOSED_SHARE = 0.9  # of the rows at one time of the week
_MOSTLY_IDLE = 0.5  # of the rows at the other times
_FEWEST_WEEKS = 3
_MINUTES_A_DAY = 24 * 60
_TICK_WINDOW = 51  # moves, of which the smallest bounds the tick
_ROUNDING_MARGIN = 2.5  # times the zeros that rounding explains; thin trade has more


def unchanged(returns: np.ndarray) -> np.ndarray:
    """Whether each return is zero, or the one value to which demeaning has moved the zeros."""
    values, counts = np.unique(returns[~np.isnan(returns)], return_counts=True)
    if len(values) < 2:
        return np.zeros(len(returns), bool)
    second, most = np.sort(counts)[-2:]
    mode = values[counts.argmax()]
    central = abs(mode) < _LARGEST_MEAN * typical_size(values[values != mode])
    shifted = central and most >= _FEWEST_UNCHANGED and most > 3 * second
    return returns == (mode if shifted else 0)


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
    by_chance = closed.sum() < idle.sum() / 3 or idle[~closed].mean() > _MOSTLY_IDLE
    if by_chance or closed.mean() < _CLOSED_ROWS:
        closed = np.zeros(len(idle), bool)
    if not daily or not could_be_holidays(idle[~closed]):
        return closed
    # Where closed days have rows, the other idle ones are holidays, unless trade was suspended.
    brief = idle.copy()
    brief[~closed] &= ~in_long_runs(idle[~closed], None if days is None else days[~closed])
    filled = closed.any() or (days is not None and _has_holidays(brief, days))
    return brief if filled else closed


def in_long_runs(still: np.ndarray, days: np.ndarray | None) -> np.ndarray:
    """Of the unchanged prices, those in a run too long for chance, as through a suspension."""
    starts, ends = np.flatnonzero(np.diff(np.r_[False, still, False])).reshape(-1, 2).T
    lengths = ends - starts
    # The rows may be minutes, among which short runs abound and longer ones are real.
    scattered = lengths[lengths <= _BRIEF_RUN].sum()
    long = lengths > max(_BRIEF_RUN, scattered / 2)
    if days is not None:
        long |= np.minimum(lengths, days[ends - 1] - days[starts] + 1) >= _SHORTEST_RUN
    elif len(still) <= _MOST_DAYS:
        long |= lengths >= 2 * _BRIEF_RUN
    chance = (still.sum() - lengths) / np.maximum(len(still) - lengths, 1)
    long &= len(still) * chance**lengths < _CHANCE_RUNS
    found = np.zeros(len(still), bool)
    found[still] = np.repeat(long, lengths)
    return found


def steps_spanned(stale: np.ndarray) -> np.ndarray:
    """For each row, the number of steps since the last fresh price before it."""
    rows = np.arange(len(stale))
    last_fresh = np.maximum.accumulate(np.where(stale, -1, rows))
    return rows - np.r_[-1, last_fresh[:-1]]


def could_be_holidays(idle: np.ndarray) -> bool:
    """Whether the idle rows are few enough for that."""
    return not _exceeds(int(idle.sum()), _CLOSED_ROWS * len(idle))


def are_too_many(still: np.ndarray) -> bool:
    """Whether so many prices are unchanged that a fit would go wrong, whatever their cause."""
    return bool(still.sum() >= _FEWEST_UNCHANGED and still.mean() > _STALE_SHARE)


def show_thin_trade(moves: np.ndarray) -> bool:
    """Whether enough moves are zero to matter, and far more than rounding to a tick explains."""
    zeros, others = int((moves == 0).sum()), moves[moves != 0]
    if zeros < max(_FEWEST_UNCHANGED, _HARMLESS_SHARE * len(moves)) or not len(others):
        return False
    ticks = pd.Series(abs(others)).rolling(_TICK_WINDOW, center=True, min_periods=1).min()
    # A normal move is rounded to zero with a chance of tick / (sd sqrt(2 pi)).
    rounded = len(moves) * (ticks / local_sizes(others)).mean() / np.sqrt(2 * np.pi)
    return _exceeds(zeros, _ROUNDING_MARGIN * rounded)


def _exceeds(count: int, expected: float) -> bool:
    """Whether a count is more than two Poisson standard deviations above its mean."""
    return bool(count > expected + 2 * np.sqrt(expected) + 1)


def _has_holidays(idle: np.ndarray, days: np.ndarray) -> bool:
    """Whether Christmas and New Year's Day have rows, and never a new price."""
    if np.median(np.diff(days)) > 1.1:
        return False
    dates = pd.DatetimeIndex(np.floor(days).astype("M8[D]"))
    holidays = np.isin(100 * dates.month + dates.day, [101, 1225])
    return bool(holidays.sum() >= 2 and idle[holidays].all())
