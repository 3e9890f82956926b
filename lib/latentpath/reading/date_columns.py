"""Which columns of a table tell the time."""

import itertools
import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from latentpath.reading import names
from latentpath.reading.dates.month_names import find_months, words_of
from latentpath.reading.dates.numeric_dates import from_numbers, from_parts, is_calendar
from latentpath.reading.dates.text_dates import ORDERS, looks_dated, looks_timed, read_stamps
from latentpath.reading.kinds import mostly, runs_one_way
from latentpath.reading.numbers import date_numbers, looks_numeric, plain_numbers

_GLANCE = 50  # rows
_FEWEST_PACKED = 10  # rows
CLOCK_PARTS = ("hour", "minute", "second", "millisecond")
DOTTED_CLOCK = r"(\d\d?)\.(\d\d)\.(\d\d)"
# The ways to place a row within its year, finest first.
_CALENDARS = (("month", "day"), ("day_of_year",), ("week",), ("month",), ("quarter",), ())
_UNNAMED = ("year month day", "day month year", "month day year", "year month", "month year")
_LARGEST = {"year": 9999, "quarter": 4, "month": 12, "week": 53, "day": 31, "day_of_year": 366}
_LARGEST |= {"hour": 24, "minute": 59, "second": 61, "millisecond": 1000}


class Timing(NamedTuple):
    date: str | None = None
    clock: str | None = None  # the time of day, if it is apart
    parts: Mapping[str, str] = {}  # by unit, such as "month" or "hour"

    @property
    def columns(self) -> list[str]:
        found = (self.date, *self.parts.values(), self.clock)
        return list(dict.fromkeys(name for name in found if name is not None))


def find_timing(cells: pd.DataFrame, headed: bool, wanted: str | None, spare: int) -> Timing:
    """Dates in one column come first, then their parts in several, then other numbers.

    Args:
        cells: without the series, if that is known.
        wanted: the column of dates, if the user named it.
        spare: how many columns of numbers to leave for the series.
    """
    numeric = [name for name in cells if mostly(cells[name], looks_numeric)]
    dated = [name for name in cells if mostly(cells[name], looks_dated)]
    dated = [name for name in dated if not (name in numeric and _is_amount(name))]
    dated.sort(key=lambda name: not names.is_like(name, names.DATES))
    calendar, clock = _named_parts(cells)
    if len(set(numeric) - set(calendar.values())) < spare:  # then the last is the series
        calendar = dict(list(calendar.items())[:-1])
    date = wanted or next(iter(dated), None)
    if date in dated and "year" in calendar and _lacks_year(cells[date], cells[calendar["year"]]):
        timing = Timing(date, parts={"year": calendar["year"]})
    elif date is not None and date in dated and (day := _day_beside(cells, date)):
        timing = Timing(date, parts={"day": day})
    elif date is not None and date not in calendar.values():
        timing = Timing(date)
    elif len(calendar) > 1:
        timing = Timing(parts=calendar)
    else:
        free = [name for name in cells if name not in numeric[len(numeric) - spare :]]
        timing = Timing(parts=_unnamed_parts(cells[free], headed))
        if not timing.parts:
            timing = Timing(date or _other_column(cells, numeric, free, headed))
    return _with_clock(timing, cells, dated, clock) if timing.columns else timing


def own_columns(cells: pd.DataFrame, series: str) -> list[str]:
    """Of tables side by side, whose dates have one name, the columns of that with the series."""
    columns = list(cells)
    left = [name for name in columns[: columns.index(series)] if mostly(cells[name], looks_dated)]
    twins = [name for name in left if _stem(name) == _stem(left[0])]
    return columns[columns.index(twins[-1]) :] if len(twins) > 1 else columns


def part_values(cells: pd.Series, unit: str) -> np.ndarray:
    """Return the numbers in a column of months or another `unit`, as of `Jan`, `M01` or `Q1`."""
    codes, distinct = pd.factorize(cells)
    bare = [re.sub(r"^[MQW](?=\d)|(?<=\d)[年月日년월일]$", "", cell) for cell in distinct]
    worded = [cell for cell in bare if not re.search(r"\d", cell) and words_of(cell)]
    if unit == "month" and len(worded) <= 2 * 12:
        months = find_months(map(words_of, worded))
        bare = [str(months.get(words_of(cell), cell)) for cell in bare]
    return plain_numbers(pd.Series(bare, dtype="string[pyarrow]"))[codes]


def unpacked_dates(cells: pd.Series, order: str | None = None) -> pd.Series | None:
    """Return dates that a spreadsheet made into numbers with their separators put back, or None.

    31.12.2020 may have become 31122020, 311220 or 31.12202, with no zero at either end.
    """
    if not cells.str.fullmatch(r"\d+(?:[.,]\d+)?").all():
        return None
    whole = cells.str.replace(r"[.,].*", "", regex=True)
    fraction = cells.str.replace(r"^\d+[.,]?", "", regex=True).str.rstrip("0")
    places = int(fraction.str.len().max())
    digits = whole + fraction.str.pad(places + places % 2, "right", "0")
    forms = [
        (8, r"^((?:19|20)\d\d)(\d\d)(\d\d)$", r"\1/\2/\3"),
        (8, r"^(\d\d)(\d\d)((?:19|20)\d\d)$", r"\1/\2/\3"),
        (6, r"^(\d\d)((?:19|20)\d\d)$", r"\1/\2"),
        (6, r"^(\d\d)(\d\d)(\d\d)$", r"\1/\2/\3"),
    ]
    for width, pattern, separated in forms:
        padded = digits.str.pad(width, "left", "0")
        if digits.str.len().max() < width - 1 or not padded.str.fullmatch(pattern).all():
            continue
        text = padded.str.replace(pattern, separated, regex=True)
        readings = read_stamps(text, [order] if order else ORDERS).days.values()
        if any(days.notna().all() for days in readings):
            return text
    return None


def _stem(name: str) -> str:
    return names.key(name).rstrip("0123456789") if not name.isdigit() else name


def _is_amount(name: str) -> bool:
    return names.is_price(name) or names.is_like(name, "vol(ume)?")


def _holds(cells: pd.Series, unit: str) -> bool:
    values = part_values(cells, unit)
    whole = (values % 1 == 0) | (unit == "second")
    return bool(np.mean(whole & (values >= 0) & (values <= _LARGEST[unit])) >= 0.9)


def _named_parts(cells: pd.DataFrame) -> tuple[dict[str, str], dict[str, str]]:
    """The columns that are named for units of the calendar, and for those of the clock."""
    found: dict[str, str] = {}
    for unit, pattern in names.PARTS.items():
        for name in cells:
            # Statistical offices have a `Period` of M01 or Q1.
            coded = names.is_like(name, "period") and cells[name].str[:1].eq(unit[0].upper()).all()
            named = names.is_like(name, pattern) or (coded and unit in ("month", "quarter"))
            if (
                named
                and (unit != "minute" or name != found.get("month"))
                and _holds(cells[name], unit)
            ):
                found.setdefault(unit, name)
    if found.get("day") == found.get("day_of_year") and "month" in found:
        found.pop("day_of_year", None)
    units = next(units for units in _CALENDARS if set(units) <= set(found))
    calendar = {unit: found[unit] for unit in ("year", *units)} if "year" in found else {}
    return calendar, {u: found[u] for u in itertools.takewhile(found.__contains__, CLOCK_PARTS)}


def _lacks_year(dates: pd.Series, years: pd.Series) -> bool:
    """`Jan 4` beside a year, unlike `Jan-21` beside 2021."""
    if not dates.str.fullmatch(r"\D+\d\d?|\d\d?\D+").all():
        return False
    numbers = plain_numbers(dates.str.replace(r"\D", "", regex=True))
    return bool((numbers != plain_numbers(years) % 100).any())


def _day_beside(cells: pd.DataFrame, date: str) -> str | None:
    """The column that gives the day, if the dates are only months."""
    days = [name for name in cells if name != date and names.is_like(name, names.PARTS["day"])]
    monthly = days and cells[date].str.fullmatch(r"\W*\w+\W\w+").all()
    return days[0] if monthly and _holds(cells[days[0]], "day") else None


def _unnamed_parts(cells: pd.DataFrame, headed: bool) -> dict[str, str]:
    """Leading columns that behave like a year, a month and so on: they count up, or down."""
    leading = [name for name in cells if not names.is_like(name, names.SERIES_LABELS)][:6]
    for skipped, order in itertools.product((0, 1), map(str.split, _UNNAMED)):
        found = dict(zip(order, leading[skipped:], strict=False))
        if len(found) < len(order) or not cells[found["year"]].str.fullmatch(r"[12]\d{3}").all():
            continue
        # A year and a small number could as well be a year and a group.
        if "day" not in found and cells[found["month"]].nunique() < 12:
            continue
        if "day" in found and not _holds(cells[found["day"]], "day"):
            continue
        values = {unit: part_values(cells[name], unit) for unit, name in found.items()}
        dates = pd.Series(from_parts(**values))
        if dates.hasnans or not runs_one_way(dates):
            continue
        if "day" in found and not headed:
            for unit, name in zip(CLOCK_PARTS[:3], leading[skipped + 3 :], strict=False):
                if not (cells.duplicated(list(found.values())).any() and _holds(cells[name], unit)):
                    break
                found[unit] = name
        if "day" not in found or dates.diff().abs().median() < pd.Timedelta(days=10):
            return found
        if len(np.unique(values["day"])) <= 4:  # the first, or the last, of each month
            return found
    return {}


def _other_column(
    cells: pd.DataFrame, numeric: list[str], free: list[str], headed: bool
) -> str | None:
    """Numbers that are dates or at least an order, or else words that ought to be dates."""
    numbers = {name: date_numbers(cells[name]) for name in numeric if not _is_amount(name)}
    by_name = [name for name in numbers if names.is_like(name, names.PERIODS)]
    # Without a name to go by, dates come before the series. Only a row number may precede them.
    for name in [*by_name, *(name for name in numeric[:2] if name in free and name in numbers)]:
        values = numbers[name][~np.isnan(numbers[name])]
        if (found := from_numbers(values, names.in_english(name))) is None:
            if _are_packed_dates(cells[name], name in by_name):
                return name
            continue
        unix = not headed and found.form == "Unix time" and runs_one_way(pd.Series(values))
        if name in by_name or unix or is_calendar(values, found):
            return name
        if _are_packed_dates(cells[name], named=False):
            return name
    for name in by_name:
        order = pd.Series(numbers[name])
        if (order.is_unique and runs_one_way(order)) or names.is_like(name, ".*date|datum"):
            return name
    for name, values in numbers.items():
        if names.is_like(name, names.STEPS) and _is_counter(values):
            return name
    worded = (name for name in cells if names.is_like(name, names.DATES) and name not in numeric)
    return next((name for name in worded if not mostly(cells[name], looks_timed)), None)


def _are_packed_dates(cells: pd.Series, named: bool) -> bool:
    """With no name to go by, enough of them must follow one another to rule out chance."""
    if unpacked_dates(cells.iloc[:_GLANCE]) is None or (text := unpacked_dates(cells)) is None:
        return False
    readings = read_stamps(text).days.values()
    return named or (cells.nunique() >= _FEWEST_PACKED and any(map(_follow_closely, readings)))


def _follow_closely(days: pd.Series) -> bool:
    steps = days.drop_duplicates().diff().dt.days.dropna()
    return bool(steps.abs().median() <= 92 and abs(np.sign(steps).mean()) > 0.8)


def _with_clock(
    timing: Timing, cells: pd.DataFrame, dated: list[str], clock: dict[str, str]
) -> Timing:
    if timing.date is not None and mostly(cells[timing.date], _has_time):
        return timing
    repeated = cells.duplicated(timing.columns).any()
    for name, column in cells.drop(columns=timing.columns).items():
        by_name = names.is_like(name, names.CLOCKS) or names.is_like(name, names.PARTS["hour"])
        by_name &= name not in clock.values() and (repeated or timing.date in dated)
        digits = by_name and name not in dated and mostly(column, str.isdigit)
        dotted = by_name and repeated and column.str.fullmatch(DOTTED_CLOCK).all()
        if digits or dotted or mostly(column, looks_timed):
            return timing._replace(clock=name)
    return timing._replace(parts={**timing.parts, **clock}) if repeated else timing


def _has_time(cell: str) -> bool:
    return bool(re.search(r"\d:\d\d|^\d{9,}", re.sub(r"[T ]00:00:00(\.0+)?$", "", cell)))


def _is_counter(values: np.ndarray) -> bool:
    """It counts by one, up or down, and may start over for another series."""
    steps = np.diff(values)
    moves = steps[(steps != 0) & (values[1:] != values[0])]
    return len(moves) > 2 and bool((moves == 1).all() or (moves == -1).all())
