"""Dates that are out of order because they are wrong, so that sorting would scramble the rows."""

from pathlib import Path

import numpy as np
import pandas as pd

from latentpath.reading.dates.numeric_dates import from_parts
from latentpath.reading.kinds import runs_one_way, wandering_columns
from latentpath.reading.numbers import refuse

_SHUFFLED = 0.25  # of the steps go against the rest, so the file has no order of its own
_STACKED = 0.05  # of the dates repeat, so the file may hold several series
_JUMP = 3  # times the steps that sorting takes away, and the usual step
_STRAY = 10  # times the distance between a row's neighbours
_CLOCK_WRAP = pd.Timedelta(hours=6)
_REMEDY = "Correct the dates, or put the oldest row first and pass --date-column none"


def without_swaps(dates: pd.Series) -> pd.Series | None:
    """Return the dates with day and month swapped back where both are 12 or less, or None.

    A spreadsheet that expects the other order swaps just those, and leaves the rest as text. The
    evidence is that swapping them back puts the rows in order.
    """
    if runs_one_way(dates) and not (dates.dt.month == 1).all():
        return None
    day, month = dates.dt.day, dates.dt.month
    early = day <= 12
    parts = {"year": dates.dt.year, "month": month.mask(early, day), "day": day.mask(early, month)}
    local = dates.dt.tz_localize(None)
    days = pd.Series(from_parts(**{unit: part.to_numpy() for unit, part in parts.items()}))
    mended = days.set_axis(dates.index) + (local - local.dt.normalize())
    mended = mended.dt.tz_localize(dates.dt.tz)
    if runs_one_way(dates):  # the first of each month has become the first twelve days of January
        return (
            mended if early.all() and day.nunique() == 12 and dates.dt.year.nunique() > 1 else None
        )
    before, after = _reversals(dates), _reversals(mended)
    # A month or two may be in order by chance, so then the swap must shorten the longest step too.
    closer = mended.diff().abs().max() < dates.diff().abs().max() / 2
    return mended if (after == 0 and closer) or 3 * after < before - 3 else None


def check_sortable(dates: pd.Series, written: pd.Series, others: pd.DataFrame, path: Path) -> None:
    """Refuse dates that are out of order, if the file's own order is likelier to be the true one.

    Args:
        dates: timestamps, or numbers that may give an order.
        written: the same, as the file has them.
        others: the table's other columns.
    """
    repeated = dates.duplicated()
    if repeated.mean() > _STACKED:
        return
    dates, others = dates[~repeated], others[~repeated]
    if runs_one_way(dates):
        return
    if dates.dtype.kind != "M" and dates.sort_values().diff().nunique() > 1:
        problem = "is out of order, and is not a date of a known form"
        refuse(_against_the_rest(dates), written, path, f"{problem}. {_REMEDY}")
    if _reversals(dates) > _SHUFFLED * len(dates):
        return
    problem = f"is out of order, and sorting by it would scramble the rows. {_REMEDY}"
    if dates.dtype.kind == "M":
        refuse(_strays(dates) | _clock_wraps(dates), written, path, problem)
    if any(_jumps_when_sorted(values, dates) for values in wandering_columns(others)):
        refuse(_against_the_rest(dates), written, path, problem)


def _against_the_rest(dates: pd.Series) -> pd.Series:
    """The rows that go back, or forward in a file that runs newest first."""
    back, forward = dates < dates.shift(), dates > dates.shift()
    return back if back.sum() <= forward.sum() else forward


def _reversals(dates: pd.Series) -> int:
    return int(_against_the_rest(dates).sum())


def _strays(dates: pd.Series) -> pd.Series:
    """Rows far from every other date, between two that are close, as when a year is mistyped."""
    ordered = dates.sort_values()
    nearest = pd.concat([ordered.diff(), ordered.diff(-1).abs()], axis=1).min(axis=1)
    between = (dates.shift(-1) - dates.shift()).abs().clip(lower=2 * ordered.diff().median())
    return nearest[dates.index] > _STRAY * between


def _clock_wraps(dates: pd.Series) -> pd.Series:
    """Rows where the clock starts over within a day, as it does with no AM or PM."""
    days = dates.dt.normalize()
    within_day = days == days.shift()
    wraps = _against_the_rest(dates) & within_day & (dates.diff().abs() > _CLOCK_WRAP)
    return wraps & runs_one_way(days)


def _jumps_when_sorted(values: np.ndarray, dates: pd.Series) -> bool:
    """Whether the pairs of rows that sorting joins lie far further apart than those it parts."""
    order = dates.reset_index(drop=True).sort_values().index.to_numpy()
    joined = np.diff(values[order])[abs(np.diff(order)) != 1]
    steps = np.diff(values)
    parted = steps[abs(np.diff(np.argsort(order))) != 1]
    if len(joined) < 2:  # two downloads in the wrong order, perhaps with years between them
        return False
    return _root_mean_square(joined) > _JUMP * max(map(_root_mean_square, (parted, steps)))


def _root_mean_square(steps: np.ndarray) -> float:
    return float(np.hypot.reduce(steps) / np.sqrt(len(steps)))
