"""The dates in a pandas index: their times, whether they increase, and their long holes.

Unlike a file's dates, an index is never refused for its form. Labels that are not dates are simply
not checked.
"""

import contextlib

import numpy as np
import pandas as pd

from latentpath.errors import InputError
from latentpath.reading.cells.numbers import TEXT
from latentpath.reading.dates.languages import may_be_local_dates, translate_dates
from latentpath.reading.dates.numeric import from_numbers
from latentpath.reading.dates.text import from_text, is_date

LONGEST_HOLIDAY = 21.0  # days; exchanges close for up to two weeks, as at the Chinese New Year
_LONG_WEEKEND = 5.0  # days
_HOLE_STEPS = 10  # a return over ten steps is three times the usual size
_NEIGHBOURS = 20  # steps on each side of a hole that give the usual step
_SAMPLE_LABELS = 200


def name_row(index: pd.Index, row: int) -> str:
    """Return a name for position `row` of the index, such as "2020-03-16 (row 52)" or "row 52"."""
    label = index[row]
    if isinstance(label, pd.Timestamp) and label.time() == label.time().min:
        label = label.date()
    return f"row {row}" if str(label) == str(row) else f"{label} (row {row})"


def days_of(index: pd.Index) -> np.ndarray | None:
    """Return each label of the index in days since 1970, or None if the labels are not dates."""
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
        return _to_days(index if index.tz is None else index.tz_convert(None))
    if isinstance(index, pd.TimedeltaIndex):
        return np.asarray(index / pd.Timedelta(days=1))
    if index.dtype.kind in "iuf":
        return _days_of_numbers(index.to_numpy(float, na_value=np.nan), index.name)
    if index.inferred_type != "string" or (known := _days_of_text(index.dropna())) is None:
        return None
    days = np.full(len(index), np.nan)
    days[index.notna()] = known
    return days


def check_order(index: pd.Index, starts: np.ndarray | None, sample_only: bool = False) -> None:
    """Refuse an index whose dates go back in time.

    Args:
        index: of a series. Labels that are not dates always pass.
        starts: whether a segment starts at each row, or None. Text and numbers may go back there.
        sample_only: judge a long index of text by a sample, since parsing it all takes a while.
    """
    has_date_type = isinstance(index, pd.DatetimeIndex | pd.PeriodIndex)
    if has_date_type and index.is_monotonic_increasing:
        return
    if has_date_type and index.hasnans:
        raise InputError(f"y has no date at row {index.isna().argmax()}; give it one, or drop it.")
    rows = np.arange(len(index))
    if sample_only and index.dtype.kind == "O" and not has_date_type:
        rows = rows[:: max(len(index) // _SAMPLE_LABELS, 1)]
    if (days := days_of(index if len(rows) == len(index) else index[rows])) is None:
        return
    goes_back = np.diff(days) < 0
    if starts is not None and not has_date_type:
        goes_back &= np.diff(np.cumsum(starts)[rows]) == 0
    if not (goes_back.any() or has_date_type):
        return
    before, after = (name_row(index, row) for row in rows[goes_back.argmax() :][:2])
    remedy = "y.sort_index()"
    if index.inferred_type in ("string", "categorical"):
        remedy = "y.set_axis(pd.to_datetime(y.index)).sort_index()"
    if not has_date_type:
        remedy += ", or y.reset_index(drop=True) if the rows are in the right order"
    raise InputError(
        f"The dates of y are not in increasing order: {after} comes after {before}. Pass {remedy}."
    )


def long_holes(days: np.ndarray) -> np.ndarray:
    """Return the positions in `days` that follow a long step, which is no weekend or holiday."""
    by_weekday = np.bincount((np.floor(days[np.isfinite(days)]) % 7).astype(int), minlength=7)
    closes_at_weekends = by_weekday.min() < by_weekday.mean() / 2
    return long_steps(days, LONGEST_HOLIDAY if closes_at_weekends else _LONG_WEEKEND)


def long_steps(times: np.ndarray, min_length: float) -> np.ndarray:
    """Return the positions in `times` after a step of over `min_length` and ten usual steps."""
    rows = np.flatnonzero(np.diff(times) > 0) + 1
    steps = times[rows] - times[rows - 1]
    if len(steps) < 3:
        return rows[:0]
    long = np.flatnonzero(steps > max(min_length, _HOLE_STEPS * steps.min()))
    padded = np.pad(steps, _NEIGHBOURS, constant_values=np.median(steps))
    windows = np.lib.stride_tricks.sliding_window_view(padded, _NEIGHBOURS)
    # Each side by itself, since a series may change from yearly to monthly. The upper quartile
    # lets events come at random times, and still counts a weekday as the step of a market.
    sides = windows[[long, long + _NEIGHBOURS + 1], :]
    usual = np.quantile(sides, 0.75, axis=2, method="lower").max(axis=0)
    return rows[long[steps[long] > _HOLE_STEPS * usual]]


def _to_days(dates: pd.Series | pd.Index | np.ndarray) -> np.ndarray:
    return (np.asarray(dates, "M8[us]") - np.datetime64(0, "us")) / np.timedelta64(1, "D")


def _days_of_numbers(values: np.ndarray, name: object) -> np.ndarray | None:
    """Return `days_of` numbers such as years, if their `name` or their spacing shows dates."""
    name = name.lower() if isinstance(name, str) else ""
    parsed = from_numbers(values, name)
    named = any(word in name for word in ("date", "year", "time"))
    return _to_days(parsed.dates) if parsed and (named or parsed.are_regular()) else None


def _days_of_text(index: pd.Index) -> np.ndarray | None:
    """Return `days_of` an index of strings with none missing."""
    cells = pd.Series(index).astype(TEXT).str.strip()
    if len(cells) < 2:
        return None
    if may_be_local_dates(cells.iloc[:_SAMPLE_LABELS].tolist()):
        cells = pd.Series(translate_dates(cells.tolist()), dtype=TEXT)
    if cells.str.fullmatch(r"\d+(?:\.\d+)?").all():
        return _days_of_numbers(cells.to_numpy(float), index.name)
    if not is_date(cells.iloc[len(cells) // 2]):
        return None
    by_order, times, offsets = from_text(cells)
    times = times if offsets is None else times - offsets
    days = min((_to_days(day + times) for day in by_order.values()), key=_disorder)
    # "Jan 4" and "Dec 31" would pass for the years 2004 and 2031.
    doubtful = np.isnan(days).mean() > 0.1 or cells.str.fullmatch(r"\D+\d\d?|\d\d?\D+").any()
    unparsed, reversals, _ = _disorder(days)
    return None if doubtful and (unparsed or reversals) else days


def _disorder(days: np.ndarray) -> tuple[int, int, float]:
    """Return the labels not parsed, the reversals and the longest step, to rank date orders by."""
    steps = np.diff(days[~np.isnan(days)])
    reversals = min((steps < 0).sum(), (steps > 0).sum())
    return int(np.isnan(days).sum()), int(reversals), float(abs(steps).max(initial=0))
