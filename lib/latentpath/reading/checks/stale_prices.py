"""Find prices that were carried forward: over closed days, in a suspension, or in thin trade.

A volatility model's likelihood grows without limit on returns of exactly zero, so many of them
ruin a fit. A few are ordinary, since prices are rounded.
"""

import numpy as np
import pandas as pd

from latentpath.reading.checks.jumps import local_sd, robust_sd

# From about a sixth, the maximum moves to explaining the zeros. EUR/USD by the minute has 6%.
_HARMFUL_SHARE = 0.125
_HARMLESS_SHARE = 0.05
_CLOSED_ROWS_SHARE = 0.1  # least share of rows on weekends, and most on holidays
_MIN_UNCHANGED = 4
_MAX_MEAN_SDS = 5  # standard deviations by which demeaning may have moved the zeros
_MIN_SUSPENSION = 5  # rows, and days; the S&P 500's longest is 3
_BRIEF_RUN = 10  # rows that are let pass, unless dates show that they are days
_MAX_DAYS = 40_000  # no market has more, so a longer series is by the minute
_EXPECTED_RUNS = 0.01  # expected number of runs as long, below which a run is no accident
_MIN_IDLE_WHEN_CLOSED = 0.9  # share of the rows at one time of the week
_MAX_IDLE_WHEN_OPEN = 0.5  # share of the rows at the other times
_MIN_WEEKS = 3
_MINUTES_A_DAY = 24 * 60
_TICK_WINDOW = 51  # moves, of which the smallest bounds the tick
_ROUNDING_MARGIN = 2.5  # times the zeros that rounding explains; thin trade has more


def unchanged(returns: np.ndarray) -> np.ndarray:
    """Return whether each of the returns is zero, or the value to which demeaning moved zero."""
    values, counts = np.unique(returns[~np.isnan(returns)], return_counts=True)
    if len(values) < 2:
        return np.zeros(len(returns), bool)
    second_count, mode_count = np.sort(counts)[-2:]
    mode = values[counts.argmax()]
    central = abs(mode) < _MAX_MEAN_SDS * robust_sd(values[values != mode])
    shifted = central and mode_count >= _MIN_UNCHANGED and mode_count > 3 * second_count
    return returns == (mode if shifted else 0)


def on_closed_days(idle: np.ndarray, days: np.ndarray | None) -> np.ndarray:
    """Return whether each row only fills in a weekend, a night or a holiday.

    A time of the week is closed if it is idle in nearly every week.

    Args:
        idle: whether each row has no new price.
        days: the time of each row in days, or None to assume seven rows a week.
    """
    if idle.sum() < 2 or idle.all():
        return np.zeros(len(idle), bool)
    if days is None or np.isnan(days).any():
        times, daily, days = np.arange(len(idle)) % 7, True, None
    else:
        daily = bool(np.median(np.diff(days)) > 0.9)
        times = np.floor(days) % 7 if daily else np.round(days % 7 * _MINUTES_A_DAY)
    by_time_of_week = pd.Series(idle).groupby(times)
    weeks, idle_share = (by_time_of_week.transform(f).to_numpy() for f in ("size", "mean"))
    closed = idle & (weeks >= _MIN_WEEKS) & (idle_share >= _MIN_IDLE_WHEN_CLOSED)
    # Where prices are idle at any time, some times of the week are always so by accident.
    accidental = closed.sum() < idle.sum() / 3 or idle[~closed].mean() > _MAX_IDLE_WHEN_OPEN
    if accidental or closed.mean() < _CLOSED_ROWS_SHARE:
        closed = np.zeros(len(idle), bool)
    if not daily or not could_be_holidays(idle[~closed]):
        return closed
    # Where closed days have rows, the other idle ones are holidays, unless trade was suspended.
    brief = idle.copy()
    brief[~closed] &= ~in_long_runs(idle[~closed], None if days is None else days[~closed])
    filled = closed.any() or (days is not None and _has_holidays(brief, days))
    return brief if filled else closed


def in_long_runs(still: np.ndarray, days: np.ndarray | None) -> np.ndarray:
    """Return whether each row is in a run of unchanged prices too long to be an accident.

    Args:
        still: whether the price is unchanged at each row.
        days: the time of each row in days, or None.
    """
    starts, ends = np.flatnonzero(np.diff(np.r_[False, still, False])).reshape(-1, 2).T
    lengths = ends - starts
    # The rows may be minutes, among which short runs abound and longer ones are real.
    scattered = lengths[lengths <= _BRIEF_RUN].sum()
    long = lengths > max(_BRIEF_RUN, scattered / 2)
    if days is not None:
        long |= np.minimum(lengths, days[ends - 1] - days[starts] + 1) >= _MIN_SUSPENSION
    elif len(still) <= _MAX_DAYS:
        long |= lengths >= 2 * _BRIEF_RUN
    # A run of length k is expected about n p^k times, with p the share unchanged outside it.
    probability = (still.sum() - lengths) / np.maximum(len(still) - lengths, 1)
    long &= len(still) * probability**lengths < _EXPECTED_RUNS
    in_run = np.zeros(len(still), bool)
    in_run[still] = np.repeat(long, lengths)
    return in_run


def steps_spanned(stale: np.ndarray) -> np.ndarray:
    """Return, for each row, the number of steps since the last row that was not `stale`."""
    rows = np.arange(len(stale))
    last_fresh = np.maximum.accumulate(np.where(stale, -1, rows))
    return rows - np.r_[-1, last_fresh[:-1]]


def could_be_holidays(idle: np.ndarray) -> bool:
    """Return whether the `idle` rows are few enough to be holidays."""
    return not _exceeds(int(idle.sum()), _CLOSED_ROWS_SHARE * len(idle))


def are_too_many(still: np.ndarray) -> bool:
    """Return whether so many rows are `still` that a fit would go wrong, whatever the cause."""
    return bool(still.sum() >= _MIN_UNCHANGED and still.mean() > _HARMFUL_SHARE)


def show_thin_trade(moves: np.ndarray) -> bool:
    """Return whether enough moves are zero to matter, and far more than rounding explains."""
    zeros, others = int((moves == 0).sum()), moves[moves != 0]
    if zeros < max(_MIN_UNCHANGED, _HARMLESS_SHARE * len(moves)) or not len(others):
        return False
    ticks = pd.Series(abs(others)).rolling(_TICK_WINDOW, center=True, min_periods=1).min()
    # A normal move is rounded to zero with a probability of tick / (sd sqrt(2 pi)).
    rounded = len(moves) * (ticks / local_sd(others)).mean() / np.sqrt(2 * np.pi)
    return _exceeds(zeros, _ROUNDING_MARGIN * rounded)


def _exceeds(count: int, expected: float) -> bool:
    """Return whether a count is over two Poisson standard deviations above what is expected."""
    return bool(count > expected + 2 * np.sqrt(expected) + 1)


def _has_holidays(idle: np.ndarray, days: np.ndarray) -> bool:
    """Return whether Christmas and New Year's Day have rows, and never a new price."""
    if np.median(np.diff(days)) > 1.1:
        return False
    dates = pd.DatetimeIndex(np.floor(days).astype("M8[D]"))
    holidays = np.isin(100 * dates.month + dates.day, [101, 1225])
    return bool(holidays.sum() >= 2 and idle[holidays].all())
