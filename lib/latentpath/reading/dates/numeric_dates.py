"""Dates that are written as plain numbers: 1990, 199001, 1990.25, or Unix time."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from latentpath.reading.dates.text_dates import week_start

_FIRST_YEAR, _LAST_YEAR = 1500, 2100
_MOST = 0.9  # of the rows fit the form; the others are then slips, and not another form
_LARGEST = {"hour": 24, "minute": 59, "second": 60}
_SECONDS = {"hour": 3600, "minute": 60, "second": 1, "millisecond": 1e-3}


class Numbered(NamedTuple):
    dates: np.ndarray  # NaT where a number does not fit the form
    form: str


def from_numbers(values: np.ndarray, name: str = "") -> Numbered | None:
    """The dates that nearly all the numbers could stand for. `name` settles close calls."""
    if len(values) == 0 or not np.isfinite(values).all():
        return None
    for form, dates in _forms(values, name.lower()):
        if np.mean(~np.isnat(dates)) >= _MOST:
            return Numbered(dates, form)
    return None


def is_calendar(values: np.ndarray, found: Numbered) -> bool:
    """Whether numbers that no name calls dates are too regular to be anything else."""
    distinct, counts = np.unique(values, return_counts=True)
    if len(distinct) < 3:
        return False
    if found.form.startswith("YYYYMM"):  # few other numbers end in 01 to 12 every time
        return True
    steps = np.diff(np.unique(found.dates[~np.isnat(found.dates)])).astype(float)
    even = np.mean(abs(steps / np.median(steps) - 1) < 0.11) > 0.7 if len(steps) else False
    moves = np.sign(np.diff(values))
    one_way = abs(moves[moves != 0].mean()) > 0.6
    return bool(even and (one_way or counts.min() == counts.max()))


def from_parts(year: np.ndarray, **parts: np.ndarray) -> np.ndarray:
    """Dates from a year and any of `quarter`, `month`, `week`, `day` and `day_of_year`."""
    if "week" in parts:
        pairs, rows = np.unique(np.c_[year, parts["week"]], axis=0, return_inverse=True)
        return np.array([_week(*pair) for pair in pairs], "M8[us]")[rows.ravel()]
    month = parts.get("month", 3 * parts.get("quarter", np.ones(len(year))) - 2)
    day = parts.get("day", parts.get("day_of_year", np.ones(len(year))))
    valid = _whole(year, 1, 9999) & _whole(month, 1, 12) & _whole(day, 1, 366)
    months = np.where(valid, 12 * (year - 1970) + month - 1, 0).astype(np.int64).astype("M8[M]")
    days = months.astype("M8[D]") + np.where(valid, day - 1, 0).astype(np.int64)
    within = "M8[Y]" if "day_of_year" in parts else "M8[M]"
    valid &= days.astype(within) == months.astype(within)
    return np.where(valid, days.astype("M8[us]"), np.datetime64("NaT", "us"))


def time_of_day(**parts: np.ndarray) -> Any:
    """From any of `hour`, `minute`, `second` and `millisecond`."""
    seconds = sum(
        np.where((part >= 0) & (part < _LARGEST.get(unit, 999) + 1), part, np.nan) * _SECONDS[unit]
        for unit, part in parts.items()
    )
    return _microseconds(1e6 * seconds)


def _forms(values: np.ndarray, name: str) -> Iterator[tuple[str, np.ndarray]]:
    low, high = values.min(), values.max()
    whole = bool((values % 1 == 0).all())
    first_year = 500 if re.search("year|yr", name) else _FIRST_YEAR
    if first_year <= low and high < _LAST_YEAR + 1:
        yield ("years", from_parts(values)) if whole else _fractional_years(values)
    if whole:
        yield from _packed(values, name)
    if low >= 1e8 and high <= 5e18:
        # Each by its own size, since a source may move from seconds to a finer unit part way.
        scales = 1e3 ** np.floor(np.log10(values / 1e8) / 3)
        if (values <= 5e9 * scales).all():
            yield "Unix time", _microseconds(values * (1e6 / scales)) + np.datetime64(0, "us")
    if low >= 10_000 and high <= 80_000 and "date" in name:
        since = _microseconds(1e6 * np.round(86_400 * values))
        yield "Excel's days", np.datetime64("1899-12-30", "us") + since


def _packed(values: np.ndarray, name: str) -> Iterator[tuple[str, np.ndarray]]:
    """A year, and the smaller units in the digits after it."""
    extra = len(f"{np.median(values):.0f}") - 4
    if not 1 <= extra <= 10:
        return
    year, rest = np.divmod(values, 10.0**extra)
    # With ten digits, an earlier year is likelier to be Unix time.
    first = 1900 if extra >= 6 else _FIRST_YEAR
    year = np.where((first <= year) & (year <= _LAST_YEAR), year, np.nan)
    if np.isnan(year).mean() > 1 - _MOST:
        return
    if extra == 1 and len(np.unique(year)) > 1:
        yield "YYYYQ", from_parts(year, quarter=rest)
    if extra == 2 and (re.search("week|wk", name) or 31 < rest.max() <= 53):
        yield "YYYYWW", from_parts(year, week=rest)
    if extra == 3:
        yield "YYYYDDD", from_parts(year, day_of_year=rest)
    if extra % 2 == 0:
        pairs = [rest // 10.0**power % 100 for power in range(extra - 2, -1, -2)]
        dates = from_parts(year, **dict(zip(("month", "day"), pairs, strict=False)))
        if clock := dict(zip(_LARGEST, pairs[2:], strict=False)):
            dates = dates + time_of_day(**clock)
        yield "YYYYMMDDhhmmss"[: 4 + extra], dates


def _fractional_years(values: np.ndarray) -> tuple[str, np.ndarray]:
    year, fraction = np.divmod(values, 1)
    for form, unit, scale, last in (("YYYY.MM", "month", 100, 12), ("YYYY.Q", "quarter", 10, 4)):
        if _whole(digits := np.round(scale * fraction, 6), 1, last).all():
            return form, from_parts(year, **{unit: digits})
    steps = 12 * np.diff(np.unique(values))
    if len(steps) and steps.min() > 0.8:
        # The allowance is for 1/12 that was rounded down to 0.08.
        return "decimal years", from_parts(
            year, month=np.floor(12 * fraction + 0.07).clip(0, 11) + 1
        )
    start = from_parts(year)
    length = (from_parts(year + 1) - start) / np.timedelta64(1, "s")
    return "decimal years", start + _microseconds(1e6 * np.round(fraction * length))


def _week(year: float, week: float) -> Any:
    try:
        return week_start(int(year), int(week)) if year % 1 == week % 1 == 0 else None
    except (ValueError, OverflowError):
        return None


def _whole(values: np.ndarray, least: int, most: int) -> np.ndarray:
    return (values == np.round(values)) & (least <= values) & (values <= most)


def _microseconds(counts: Any) -> np.ndarray:
    known = np.isfinite(counts)
    spans = np.round(np.where(known, counts, 0)).astype(np.int64).astype("m8[us]")
    return np.where(known, spans, np.timedelta64("NaT", "us"))
