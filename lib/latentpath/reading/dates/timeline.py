"""When each row of a series happened, whether the rows run forward, and where they leave a hole."""

import contextlib

import numpy as np
import pandas as pd

from latentpath.errors import InputError
from latentpath.reading.dates.local_dates import in_english, may_be_local_dates
from latentpath.reading.dates.numeric_dates import from_numbers, is_calendar
from latentpath.reading.dates.text_dates import looks_dated, read_stamps

# Exchanges close for up to two weeks, as at the Chinese New Year.
LONGEST_HOLIDAY, _LONG_WEEKEND = 21.0, 5.0  # days
# A return over ten steps is three times the usual size.
_HOLE, _NEIGHBOURS = 10, 20
_GLANCE = 200  # labels


def name_row(index: pd.Index, row: int) -> str:
    label = index[row]
    if isinstance(label, pd.Timestamp) and label.time() == label.time().min:
        label = label.date()
    return f"row {row}" if str(label) == str(row) else f"{label} (row {row})"


def days_of(index: pd.Index) -> np.ndarray | None:
    """Each label in days since 1970, or None if the labels are not dates."""
    if isinstance(index, pd.MultiIndex):
        levels = (days_of(index.get_level_values(n)) for n in range(index.nlevels))
        return next((days for days in levels if days is not None), None)
    if isinstance(index, pd.CategoricalIndex):
        index = pd.Index(np.asarray(index), name=index.name)
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if index.inferred_type in ("date", "datetime"):
        with contextlib.suppress(ValueError, TypeError):
            index = pd.to_datetime(index, utc=True)
    if isinstance(index, pd.DatetimeIndex):
        return _in_days(index if index.tz is None else index.tz_convert(None))
    if isinstance(index, pd.TimedeltaIndex):
        return np.asarray(index / pd.Timedelta(days=1))
    if index.dtype.kind in "iuf":
        return _from_numbers(index.to_numpy(float, na_value=np.nan), index.name)
    return _from_text(index) if index.inferred_type == "string" else None


def check_order(index: pd.Index, starts: np.ndarray | None, quickly: bool = False) -> None:
    """Refuse dates that go back, unless they are labels that start anew with each segment.

    Args:
        quickly: judge a long index of text by a sample, since reading it all takes a while.
    """
    typed = isinstance(index, pd.DatetimeIndex | pd.PeriodIndex)
    if typed and index.is_monotonic_increasing:
        return
    if typed and index.hasnans:
        raise InputError(f"y has no date at row {index.isna().argmax()}; give it one, or drop it.")
    rows = np.arange(len(index))
    if quickly and index.dtype.kind == "O" and not typed:
        rows = rows[:: max(len(index) // _GLANCE, 1)]
    if (days := days_of(index if len(rows) == len(index) else index[rows])) is None:
        return
    back = np.diff(days) < 0
    if starts is not None and not typed:
        back &= np.diff(np.cumsum(starts)[rows]) == 0
    if not (back.any() or typed):
        return
    before, after = (name_row(index, row) for row in rows[back.argmax() :][:2])
    remedy = "y.sort_index()"
    if not typed:
        if index.inferred_type in ("string", "categorical"):
            remedy = "y.set_axis(pd.to_datetime(y.index)).sort_index()"
        remedy += ", or y.reset_index(drop=True) if the rows are in the right order"
    raise InputError(
        f"The dates of y are not in increasing order: {after} comes after {before}. Pass {remedy}."
    )


def long_holes(days: np.ndarray) -> np.ndarray:
    """The rows that come after a pause far longer than the steps around it, and than a holiday."""
    weekdays = np.bincount((np.floor(days[np.isfinite(days)]) % 7).astype(int), minlength=7)
    rests = weekdays.min() < weekdays.mean() / 2
    return long_steps(days, LONGEST_HOLIDAY if rests else _LONG_WEEKEND)


def long_steps(times: np.ndarray, least: float) -> np.ndarray:
    rows = np.flatnonzero(np.diff(times) > 0) + 1
    steps = times[rows] - times[rows - 1]
    if len(steps) < 3:
        return rows[:0]
    long = np.flatnonzero(steps > max(least, _HOLE * steps.min()))
    padded = np.pad(steps, _NEIGHBOURS, constant_values=np.median(steps))
    windows = np.lib.stride_tricks.sliding_window_view(padded, _NEIGHBOURS)
    # Each side by itself, since a series may change from yearly to monthly. The upper quartile
    # lets events come at random times, and still counts a weekday as the step of a market.
    sides = [
        np.quantile(windows[long + shift], 0.75, axis=1, method="lower")
        for shift in (0, _NEIGHBOURS + 1)
    ]
    return rows[long[steps[long] > _HOLE * np.maximum(*sides)]]


def _in_days(dates: pd.Series | pd.Index | np.ndarray) -> np.ndarray:
    return (np.asarray(dates, "M8[us]") - np.datetime64(0, "us")) / np.timedelta64(1, "D")


def _from_numbers(values: np.ndarray, name: object) -> np.ndarray | None:
    name = name.lower() if isinstance(name, str) else ""
    found = from_numbers(values, name)
    named = any(word in name for word in ("date", "year", "time"))
    return _in_days(found.dates) if found and (named or is_calendar(values, found)) else None


def _from_text(index: pd.Index) -> np.ndarray | None:
    cells = pd.Series(index.dropna()).astype("string[pyarrow]").str.strip()
    if len(cells) < 2:
        return None
    if may_be_local_dates(cells.iloc[:_GLANCE].tolist()):
        cells = pd.Series(in_english(cells.tolist()), dtype=cells.dtype)
    days = np.full(len(index), np.nan)
    if cells.str.fullmatch(r"\d+(?:\.\d+)?").all():
        found = _from_numbers(cells.to_numpy(float), index.name)
    elif looks_dated(cells.iloc[len(cells) // 2]):
        stamps = read_stamps(cells)
        clock = stamps.clock if stamps.offsets is None else stamps.clock - stamps.offsets
        readings = [_in_days(day + clock) for day in stamps.days.values()]
        found = min(readings, key=_disorder)
        # "Jan 4" and "Dec 31" would pass for the years 2004 and 2031.
        if np.isnan(found).mean() > 0.1 or cells.str.fullmatch(r"\D+\d\d?|\d\d?\D+").any():
            found = found if _disorder(found)[:2] == (0, 0) else None
    else:
        return None
    if found is None:
        return None
    days[index.notna()] = found
    return days


def _disorder(days: np.ndarray) -> tuple[int, int, float]:
    """01/02/2020 is read in the way that makes the most of the labels, and the evenest steps."""
    steps = np.diff(days[~np.isnan(days)])
    turns = min((steps < 0).sum(), (steps > 0).sum())
    return int(np.isnan(days).sum()), int(turns), float(abs(steps).max(initial=0))
