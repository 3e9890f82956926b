"""Put a table's rows oldest first, unless its dates are likelier to be wrong than its order.

Sorting by mistyped or misread dates would scramble a good series without any sign of it. So dates
that are out of order are first compared with the order in which the file has its rows.
"""

import numpy as np
import pandas as pd

from latentpath.errors import InputError
from latentpath.reading.cells import names
from latentpath.reading.cells.numbers import is_number, plain_numbers
from latentpath.reading.cells.types import is_monotonic, mostly, price_like_columns
from latentpath.reading.dates.columns import DateColumns
from latentpath.reading.dates.numeric import MONTH_VARIATION, from_parts
from latentpath.reading.dates.text import is_time_of_day
from latentpath.reading.job import QUOTED_LENGTH, Job, counted

_MAX_STRAY_REPEATS = 5  # repeated dates that may be typing errors, and not another series
_SHUFFLED_SHARE = 0.25  # of steps against the rest, from which a file has no order of its own
_STACKED_SHARE = 0.05  # of repeated dates, from which a file may hold several series
_JUMP_RATIO = 3  # of the price steps that sorting makes, to those that were there
_STRAY_RATIO = 10  # of a date's distance from all others, to that between its neighbours
_CLOCK_WRAP = pd.Timedelta(hours=6)
_REMEDY = "Correct the dates, or put the oldest row first and pass --date-column none"


def undo_swaps(dates: pd.Series, job: Job) -> pd.Series:
    """Return the dates with day and month swapped back, if a spreadsheet has swapped them.

    One that expects the other order swaps them where both are 12 or less, and leaves the rest as
    text. The evidence is that swapping those back puts the rows in order.
    """
    if dates.dtype.kind != "M" or (is_monotonic(dates) and not (dates.dt.month == 1).all()):
        return dates
    year, month, day = (part.to_numpy() for part in (dates.dt.year, dates.dt.month, dates.dt.day))
    early = day <= 12
    days = from_parts(year, month=np.where(early, day, month), day=np.where(early, month, day))
    local = dates.dt.tz_localize(None)
    swapped = (local - local.dt.normalize() + days).dt.tz_localize(dates.dt.tz)
    if is_monotonic(dates):  # the first of each month may have become the first days of January
        is_better = early.all() and len(set(day)) == 12 and len(set(year)) > 1
    else:
        before, after = _out_of_order(dates).sum(), _out_of_order(swapped).sum()
        # A month or two may be in order by accident, so the longest step must then shrink too.
        closer = swapped.diff().abs().max() < dates.diff().abs().max() / 2
        is_better = (after == 0 and closer) or 3 * after < before - 3
    if not is_better:
        return dates
    job.notes.append(f"day and month swapped back in {counted((swapped != dates).sum(), 'row')}")
    return swapped


def check_sortable(dates: pd.Series, cells: pd.DataFrame, used: DateColumns, job: Job) -> None:
    """Refuse dates that are out of order, if the file's own order is likelier to be the true one.

    Args:
        dates: timestamps, or numbers that may give an order.
        cells: the table.
        used: its columns that gave the dates.
        job: for messages.
    """
    if is_monotonic(dates) or (repeated := dates.duplicated()).mean() > _STACKED_SHARE:
        return
    dates, cells = dates[~repeated], cells[~repeated]
    if is_monotonic(dates):
        return
    out_of_order, written = _out_of_order(dates), used.as_written(cells)
    if dates.dtype.kind != "M" and dates.sort_values().diff().nunique() > 1:
        problem = f"is out of order, and is not a date of a known form. {_REMEDY}"
        job.refuse_rows(out_of_order, written, problem)
    if out_of_order.sum() > _SHUFFLED_SHARE * len(dates):
        return
    problem = f"is out of order, and sorting by it would scramble the rows. {_REMEDY}"
    if dates.dtype.kind == "M":
        job.refuse_rows(_strays(dates) | _clock_wraps(dates), written, problem)
    prices = price_like_columns(cells.drop(columns=used.names))
    if any(_jumps_when_sorted(values, dates) for values in prices):
        job.refuse_rows(out_of_order, written, problem)


def sort_dates(dates: pd.Series, written: pd.Series, job: Job) -> pd.Series:
    """Return the dates oldest first, with the job's rule for repeats. Messages quote `written`."""
    rule = job.options.repeats
    if rule is None:
        problem = "repeats an earlier date; choose with --repeats first, last or keep"
        if (repeated := dates.duplicated()).sum() > _MAX_STRAY_REPEATS and not is_monotonic(dates):
            problem = (
                "repeats an earlier date, as if another series began there. Give each series a "
                "file of its own, or take one with --repeats first or last"
            )
        job.refuse_rows(repeated, written, problem)
    elif rule != "keep" and (dropped := dates.duplicated(keep=rule)).any():
        job.notes.append(f"{dropped.sum()} rows with a repeated date dropped")
        dates = dates[~dropped]
    if dates.is_monotonic_increasing:
        return dates
    if dates.is_monotonic_decreasing:
        job.notes.append("newest first, so reversed")
        return dates.iloc[::-1]
    job.notes.append("sorted by date")
    return dates.sort_values(kind="stable")


def only_group_rows(dates: pd.Series) -> bool:
    """Return whether the dates are years that count up with several rows each, so date none."""
    if dates.dtype.kind == "M" and not dates.dt.is_year_start.all():
        return False
    return bool(dates.is_monotonic_increasing and dates.duplicated().mean() > 0.6)


def check_undated(labels: pd.DataFrame, job: Job) -> None:
    """Refuse a table with no readable dates, if its `labels` may be dates that do not count up."""
    numeric = [name for name in labels if mostly(labels[name], is_number)]
    for position, (name, cells) in enumerate(labels.items()):
        named = names.matches(name, names.DATES) and not mostly(cells, is_time_of_day)
        steps = np.diff(pd.Series(_sort_keys(cells)).dropna())
        if name in numeric and not (named or (name == numeric[0] and _are_even(steps))):
            continue
        falls = (steps < 0).sum()
        if len(steps) > len(cells) / 2 and falls > 10 * (steps > 0).sum():
            problem = "seems to run backwards"
        elif (named and name in numeric and falls) or (position == 0 and _may_be_dates(cells)):
            problem = "may run either way"
        else:
            continue
        first, last = cells.iloc[[0, -1]].str[:QUOTED_LENGTH]
        raise InputError(
            f"Column {name!r} of {job.path} {problem}, from {first!r} to {last!r}, and is not "
            "dates of a known form. Write them like 2020-01-31, or put the oldest row first and "
            "pass --date-column none."
        )


def _out_of_order(dates: pd.Series) -> pd.Series:
    """Return whether each row goes back in time, or forward in a file that runs newest first."""
    back, forward = dates < dates.shift(), dates > dates.shift()
    return back if back.sum() <= forward.sum() else forward


def _strays(dates: pd.Series) -> pd.Series:
    """Return whether each date is far from all others between close neighbours, as by a typo."""
    ordered = dates.sort_values()
    nearest = pd.concat([ordered.diff(), ordered.diff(-1).abs()], axis=1).min(axis=1)
    between = (dates.shift(-1) - dates.shift()).abs().clip(lower=2 * ordered.diff().median())
    return nearest[dates.index] > _STRAY_RATIO * between


def _clock_wraps(dates: pd.Series) -> pd.Series:
    """Return whether the clock starts over at each row within a day, as with no AM or PM."""
    days = dates.dt.normalize()
    wraps = _out_of_order(dates) & (days == days.shift()) & (dates.diff().abs() > _CLOCK_WRAP)
    return wraps & is_monotonic(days)


def _jumps_when_sorted(values: np.ndarray, dates: pd.Series) -> bool:
    """Return whether the rows that sorting joins have values far more apart than those it parts."""
    order = dates.reset_index(drop=True).sort_values().index.to_numpy()
    steps = np.diff(values)
    joined = np.diff(values[order])[abs(np.diff(order)) != 1]
    parted = steps[abs(np.diff(np.argsort(order))) != 1]
    if len(joined) < 2:  # two downloads in the wrong order, perhaps with years between them
        return False
    return _root_mean_square(joined) > _JUMP_RATIO * max(map(_root_mean_square, (parted, steps)))


def _root_mean_square(steps: np.ndarray) -> float:
    return float(np.hypot.reduce(steps) / np.sqrt(len(steps)))  # hypot cannot overflow


def _are_even(steps: np.ndarray) -> bool:
    """Return whether most steps are of one size, as for a calendar and not for a measurement."""
    return len(steps) > 0 and np.isclose(steps, np.median(steps), MONTH_VARIATION, 0).mean() > 0.6


def _sort_keys(cells: pd.Series) -> np.ndarray:
    """Return a number for each label: its time of day, its value, or else any year in it."""
    if mostly(cells, is_time_of_day):
        times = cells.str.replace(r"^(\d):", r"0\1:", regex=True).str.extract(r"([\d:]+)")[0]
        cells = times.str.replace(":", "").fillna("")
    elif not mostly(cells, is_number):
        cells = cells.str.extract(r"(?:^|\D)(1[5-9]\d\d|20\d\d)")[0].fillna("")
    return plain_numbers(cells)


def _may_be_dates(cells: pd.Series) -> bool:
    """Return whether labels are distinct words with digits, that count up in no evident way."""
    if mostly(cells, is_number) or mostly(cells, is_time_of_day):
        return False
    years = pd.Series(_sort_keys(cells))
    if years.is_monotonic_increasing and years.nunique() > 2:
        return False
    digits = plain_numbers(cells.str.replace(r"\D", "", regex=True))
    mostly_distinct = cells[~np.isnan(digits)].nunique() > len(cells) / 2
    return bool(mostly_distinct and (np.diff(digits) < 0).any())
