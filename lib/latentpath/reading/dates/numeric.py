"""Parse dates that are written as numbers: 1990, 199001, 1990.25, Unix time, or in parts.

This uses NumPy's dates in microseconds, since those of pandas 2 start in 1677.
"""

import datetime
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

CLOCK_PARTS = ("hour", "minute", "second", "millisecond")
MONTH_VARIATION = 0.11  # February is that much shorter than January
_FIRST_YEAR = 1500
_LAST_YEAR = 2100
_MIN_SHARE_VALID = 0.9  # the other rows are then typing errors, and not another form
_CLOCK_LIMITS = {"hour": 25, "minute": 60, "second": 61, "millisecond": 1000}  # exclusive
_SECONDS_IN = {"hour": 3600, "minute": 60, "second": 1, "millisecond": 1e-3}


class NumericDates(NamedTuple):
    """Numbers, read as dates.

    Attributes:
        values: the numbers.
        form: how they were read, such as "YYYYMM" or "Unix time".
        dates: NaT where a number does not fit that form.
    """

    values: np.ndarray
    form: str
    dates: np.ndarray

    def are_regular(self) -> bool:
        """Return whether the dates are too regular to be anything else, whatever their name."""
        distinct, counts = np.unique(self.values, return_counts=True)
        if len(distinct) < 3:
            return False
        if self.form.startswith("YYYYMM"):  # few other numbers end in 01 to 12 every time
            return True
        steps = np.diff(np.unique(self.dates[~np.isnat(self.dates)])).astype(float)
        even = len(steps) and np.mean(abs(steps / np.median(steps) - 1) < MONTH_VARIATION) > 0.7
        signs = np.sign(np.diff(self.values))
        one_direction = abs(signs[signs != 0].mean()) > 0.6
        return bool(even and (one_direction or counts.min() == counts.max()))


def from_numbers(values: np.ndarray, name: str = "") -> NumericDates | None:
    """Return the first form that nearly all `values` fit, or None. Their `name` may allow more."""
    if len(values) == 0 or not np.isfinite(values).all():
        return None
    for form, dates in _candidate_forms(values, name.lower()):
        if np.mean(~np.isnat(dates)) >= _MIN_SHARE_VALID:
            return NumericDates(values, form, dates)
    return None


def from_parts(year: np.ndarray, **parts: np.ndarray) -> np.ndarray:
    """Return the first day of each period, and NaT for one that does not exist.

    Args:
        year: in full.
        **parts: any of `quarter`, `month`, `week`, `day` and `day_of_year`, shaped like `year`.
    """
    if "week" in parts:
        pairs, rows = np.unique(np.c_[year, parts["week"]], axis=0, return_inverse=True)
        return np.array([week_start(*pair) for pair in pairs], "M8[us]")[rows.ravel()]
    month = parts.get("month", 3 * parts.get("quarter", np.ones(len(year))) - 2)
    day = parts.get("day", parts.get("day_of_year", np.ones(len(year))))
    valid = _are_whole(year, 1, 9999) & _are_whole(month, 1, 12) & _are_whole(day, 1, 366)
    months = np.where(valid, 12 * (year - 1970) + month - 1, 0).astype(np.int64).astype("M8[M]")
    days = months.astype("M8[D]") + np.where(valid, day - 1, 0).astype(np.int64)
    period = "M8[Y]" if "day_of_year" in parts else "M8[M]"  # which the day must not run out of
    valid &= days.astype(period) == months.astype(period)
    return np.where(valid, days.astype("M8[us]"), np.datetime64("NaT", "us"))


def time_of_day(**parts: np.ndarray) -> Any:
    """Return the times since midnight from any of `CLOCK_PARTS`, and NaT for an impossible one."""
    seconds = sum(
        np.where((part >= 0) & (part < _CLOCK_LIMITS[unit]), part, np.nan) * _SECONDS_IN[unit]
        for unit, part in parts.items()
    )
    return _microseconds(1e6 * seconds)


def full_year(year: Any) -> Any:
    """Return a year, or an array of them, with 0 to 40 in the 2000s and 41 to 99 in the 1900s."""
    return year + 1900 * (year < 100) + 100 * (year <= 40)


def week_start(year: float, week: float) -> datetime.datetime | None:
    """Return the Monday of an ISO week, or None if there is no such week.

    Other calendars, such as that of the CDC, have a week 0 or 53 in years when ISO has none. It
    gets the Thursday between its neighbours, which keeps the order.
    """
    if not (1 <= year < 9999 and 0 <= week <= 53 and year % 1 == week % 1 == 0):
        return None
    first, next_first = (datetime.datetime.fromisocalendar(int(y), 1, 1) for y in (year, year + 1))
    if week == 0:
        return first - datetime.timedelta(days=3) if year > 1 else None
    monday = first + datetime.timedelta(weeks=int(week) - 1)
    return monday - datetime.timedelta(days=4) if monday == next_first else monday


def _candidate_forms(values: np.ndarray, name: str) -> Iterator[tuple[str, np.ndarray]]:
    """Yield the name of each form that the size of the values allows, with their dates."""
    low, high = values.min(), values.max()
    whole = bool((values % 1 == 0).all())
    first_year = 500 if re.search("year|yr", name) else _FIRST_YEAR
    if first_year <= low and high < _LAST_YEAR + 1:
        yield ("years", from_parts(values)) if whole else _fractional_years(values)
    if whole:
        yield from _packed_forms(values, name)
    if low >= 1e8 and high <= 5e18:
        # Each by its own size, since a source may move from seconds to a finer unit part way.
        per_second = 1e3 ** np.floor(np.log10(values / 1e8) / 3)
        if (values <= 5e9 * per_second).all():
            yield "Unix time", _microseconds(values * (1e6 / per_second)) + np.datetime64(0, "us")
    if low >= 10_000 and high <= 80_000 and "date" in name:
        elapsed = _microseconds(1e6 * np.round(86_400 * values))
        yield "Excel's days", np.datetime64("1899-12-30", "us") + elapsed


def _packed_forms(values: np.ndarray, name: str) -> Iterator[tuple[str, np.ndarray]]:
    """Yield the forms in which four digits of a year are followed by those of smaller units."""
    extra_digits = len(f"{np.median(values):.0f}") - 4
    if not 1 <= extra_digits <= 10:
        return
    year, rest = np.divmod(values, 10.0**extra_digits)
    # With ten digits, an earlier year is likelier to be Unix time.
    first_year = 1900 if extra_digits >= 6 else _FIRST_YEAR
    year = np.where((first_year <= year) & (year <= _LAST_YEAR), year, np.nan)
    if np.isnan(year).mean() > 1 - _MIN_SHARE_VALID:
        return
    if extra_digits == 1 and len(np.unique(year)) > 1:
        yield "YYYYQ", from_parts(year, quarter=rest)
    if extra_digits == 2 and (re.search("week|wk", name) or 31 < rest.max() <= 53):
        yield "YYYYWW", from_parts(year, week=rest)
    if extra_digits == 3:
        yield "YYYYDDD", from_parts(year, day_of_year=rest)
    if extra_digits % 2 == 0:
        pairs = [rest // 10.0**power % 100 for power in range(extra_digits - 2, -1, -2)]
        dates = from_parts(year, **dict(zip(("month", "day"), pairs, strict=False)))
        if clock := dict(zip(CLOCK_PARTS, pairs[2:], strict=False)):
            dates = dates + time_of_day(**clock)
        yield "YYYYMMDDhhmmss"[: 4 + extra_digits], dates


def _fractional_years(values: np.ndarray) -> tuple[str, np.ndarray]:
    """Return the form and the dates of years with a month, a quarter or a fraction after them."""
    year, fraction = np.divmod(values, 1)
    for form, unit, scale, last in (("YYYY.MM", "month", 100, 12), ("YYYY.Q", "quarter", 10, 4)):
        if _are_whole(digits := np.round(scale * fraction, 6), 1, last).all():
            return form, from_parts(year, **{unit: digits})
    months_apart = 12 * np.diff(np.unique(values))
    if len(months_apart) and months_apart.min() > 0.8:
        month = np.floor(12 * fraction + 0.07).clip(0, 11) + 1  # 1/12 may be written as 0.08
        return "decimal years", from_parts(year, month=month)
    start = from_parts(year)
    seconds_in_year = (from_parts(year + 1) - start) / np.timedelta64(1, "s")
    return "decimal years", start + _microseconds(1e6 * np.round(fraction * seconds_in_year))


def _are_whole(values: np.ndarray, low: int, high: int) -> np.ndarray:
    return (values == np.round(values)) & (low <= values) & (values <= high)


def _microseconds(counts: Any) -> np.ndarray:
    """Return floats as durations in microseconds, with NaT for NaN."""
    known = np.isfinite(counts)
    durations = np.round(np.where(known, counts, 0)).astype(np.int64).astype("m8[us]")
    return np.where(known, durations, np.timedelta64("NaT", "us"))
