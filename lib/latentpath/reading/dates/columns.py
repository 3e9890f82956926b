"""Find which columns of a table hold its dates."""

import itertools
import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from latentpath.reading.cells import names
from latentpath.reading.cells.numbers import SPACES, TEXT, is_number, plain_numbers
from latentpath.reading.cells.types import is_monotonic, mostly
from latentpath.reading.dates.languages import find_months, split_words
from latentpath.reading.dates.numeric import CLOCK_PARTS, from_numbers, from_parts
from latentpath.reading.dates.text import from_text, is_date, is_time_of_day

DOTTED_TIME = r"(\d\d?)\.(\d\d)\.(\d\d)"
MIDNIGHT_SUFFIX = r"[T ]00:00:00(?:\.0+)?$"
_FIRST_TRY_ROWS = 50  # that must be packed dates, before the whole column is tried
_MIN_PACKED_DATES = 10  # in a column that is not named for dates
# The ways to place a row within its year, finest first.
_WITHIN_YEAR = (("month", "day"), ("day_of_year",), ("week",), ("month",), ("quarter",), ())
_UNNAMED_ORDERS = ("year month day", "day month year", "month day year", "year month", "month year")
_LARGEST = {"year": 9999, "quarter": 4, "month": 12, "week": 53, "day": 31, "day_of_year": 366}
_LARGEST |= {"hour": 24, "minute": 59, "second": 61, "millisecond": 1000}
# The ways to split the digits of a packed date: their number, and a group for each part.
_PACKED_FORMS = [
    (8, r"^((?:19|20)\d\d)(\d\d)(\d\d)$", r"\1/\2/\3"),
    (8, r"^(\d\d)(\d\d)((?:19|20)\d\d)$", r"\1/\2/\3"),
    (6, r"^(\d\d)((?:19|20)\d\d)$", r"\1/\2"),
    (6, r"^(\d\d)(\d\d)(\d\d)$", r"\1/\2/\3"),
]


class DateColumns(NamedTuple):
    """The columns that together date a table's rows. An undated table has none.

    Attributes:
        date: a column of dates, or of numbers that only give an order.
        time: a column of times of day.
        parts: columns of single units, by unit, such as "month" or "hour".
    """

    date: str | None = None
    time: str | None = None
    parts: Mapping[str, str] = {}

    @property
    def names(self) -> list[str]:
        """Every column that is used."""
        used = (self.date, *self.parts.values(), self.time)
        return list(dict.fromkeys(name for name in used if name is not None))

    def as_written(self, cells: pd.DataFrame) -> pd.Series:
        """Return the date of each row of `cells` as the file has it, for messages."""
        first, *others = (cells[name] for name in self.names)
        return sum((" " + other for other in others), first)


def find_date_columns(
    cells: pd.DataFrame, has_header: bool, wanted: str | None, reserved: int
) -> DateColumns:
    """Return the columns of dates: one of whole dates, or else their parts, or else other numbers.

    Args:
        cells: the table, without the series if that is known.
        has_header: whether the file names its columns.
        wanted: the column of dates, if the user named it.
        reserved: how many columns of numbers to leave for the series, 0 or 1.
    """
    numeric = [name for name in cells if mostly(cells[name], is_number)]
    amounts = [name for name in numeric if names.matches(name, *names.CLOSES, "vol(ume)?")]
    dated = [name for name in cells if name not in amounts and mostly(cells[name], is_date)]
    dated.sort(key=lambda name: not names.matches(name, names.DATES))
    calendar, clock = _named_parts(cells)
    if len(set(numeric) - set(calendar.values())) < reserved:  # then the last is the series
        calendar = dict(list(calendar.items())[:-1])
    date = wanted or next(iter(dated), None)
    if date in dated and "year" in calendar and _lacks_year(cells[date], cells[calendar["year"]]):
        columns = DateColumns(date, parts={"year": calendar["year"]})
    elif date is not None and date in dated and (day := _day_column(cells, date)):
        columns = DateColumns(date, parts={"day": day})
    elif date is not None and date not in calendar.values():
        columns = DateColumns(date)
    elif len(calendar) > 1:
        columns = DateColumns(parts=calendar)
    else:
        free = [name for name in cells if name not in numeric[len(numeric) - reserved :]]
        columns = DateColumns(parts=_unnamed_parts(cells[free], has_header))
        if not columns.parts:
            usable = cells.drop(columns=amounts)
            leading = [name for name in numeric[:2] if name in free and name in usable]
            columns = DateColumns(date or _other_column(usable, numeric, leading, has_header))
    return _with_time_of_day(columns, cells, dated, clock) if columns.names else columns


def own_table(cells: pd.DataFrame, series: str) -> pd.DataFrame:
    """Return the `cells` without any tables that stand to the left of that of `series`.

    Tables side by side show themselves by repeating the name of their dates: `Date,A,Date,B`.
    """
    columns = list(cells)
    dated = [name for name in columns[: columns.index(series)] if mostly(cells[name], is_date)]
    same_name = [name for name in dated if _stem(name) == _stem(dated[0])]
    return cells[columns[columns.index(same_name[-1]) :]] if len(same_name) > 1 else cells


def part_values(cells: pd.Series, unit: str) -> np.ndarray:
    """Return the numbers in a column of months or another `unit`, as of `Jan`, `M01` or `Q1`."""
    codes, distinct = pd.factorize(cells)
    bare = [re.sub(r"^[MQW](?=\d)|(?<=\d)[年月日년월일]$", "", cell) for cell in distinct]
    words = [cell for cell in bare if not re.search(r"\d", cell) and split_words(cell)]
    if unit == "month" and len(words) <= 2 * 12:  # each month in full and abbreviated
        months = find_months(set(map(split_words, words)))
        bare = [str(months.get(split_words(cell), cell)) for cell in bare]
    return plain_numbers(pd.Series(bare, dtype=TEXT))[codes]


def date_numbers(cells: pd.Series) -> np.ndarray:
    """Return `plain_numbers` of cells that a spreadsheet may have grouped, as in 199,001."""
    grouped = cells.str.fullmatch(f"[0-9]{{1,3}}(?:(?:[,.']|{SPACES})[0-9]{{3}})+").all()
    return plain_numbers(cells.str.replace("[^0-9]", "", regex=True) if grouped else cells)


def unpack_dates(cells: pd.Series, order: str | None = None) -> pd.Series | None:
    """Return dates that a spreadsheet packed into numbers as text with slashes, or None.

    31.12.2020 may have become 31122020, 311220 or 31.12202, with no zero at either end. Every one
    of the cells must be a date, in the given `order` or else in any one.
    """
    if not cells.str.fullmatch(r"\d+(?:[.,]\d+)?").all():
        return None
    whole = cells.str.replace(r"[.,].*", "", regex=True)
    fraction = cells.str.replace(r"^\d+[.,]?", "", regex=True).str.rstrip("0")
    places = int(fraction.str.len().max())
    digits = whole + fraction.str.pad(places + places % 2, "right", "0")
    for width, pattern, with_slashes in _PACKED_FORMS:
        padded = digits.str.pad(width, "left", "0")
        if digits.str.len().max() >= width - 1 and padded.str.fullmatch(pattern).all():
            text = padded.str.replace(pattern, with_slashes, regex=True)
            if any(days.notna().all() for days in from_text(text, order).days.values()):
                return text
    return None


def _stem(name: str) -> str:
    """Return a column's name without the number that made it distinct."""
    return name if name.isdigit() else names.normalise(name).rstrip("0123456789")


def _fits_unit(cells: pd.Series, unit: str) -> bool:
    """Return whether nearly all the cells are in range for months, hours or another `unit`."""
    values = part_values(cells, unit)
    whole = (values % 1 == 0) | (unit == "second")
    return bool(np.mean(whole & (values >= 0) & (values <= _LARGEST[unit])) >= 0.9)


def _named_parts(cells: pd.DataFrame) -> tuple[dict[str, str], dict[str, str]]:
    """Return, by unit, the columns named for parts of the date, and those for parts of the time."""
    parts: dict[str, str] = {}
    for (unit, pattern), name in itertools.product(names.PARTS.items(), cells):
        named = names.matches(name, pattern)
        if unit in ("month", "quarter") and names.matches(name, "period"):
            named = cells[name].str[:1].eq(unit[0].upper()).all()  # M01 or Q1
        taken = unit == "minute" and name == parts.get("month")  # `mm` can be either
        if named and not taken and _fits_unit(cells[name], unit):
            parts.setdefault(unit, name)
    if parts.get("day") == parts.get("day_of_year") and "month" in parts:
        parts.pop("day_of_year", None)
    units = next(units for units in _WITHIN_YEAR if set(units) <= set(parts))
    calendar = {unit: parts[unit] for unit in ("year", *units)} if "year" in parts else {}
    clock = {unit: parts[unit] for unit in itertools.takewhile(lambda u: u in parts, CLOCK_PARTS)}
    return calendar, clock


def _lacks_year(dates: pd.Series, years: pd.Series) -> bool:
    """Return True for `dates` such as `Jan 4`, and False for `Jan-21` beside `years` of 2021."""
    if not dates.str.fullmatch(r"\D+\d\d?|\d\d?\D+").all():
        return False
    numbers = plain_numbers(dates.str.replace(r"\D", "", regex=True))
    return bool((numbers != plain_numbers(years) % 100).any())


def _day_column(cells: pd.DataFrame, date: str) -> str | None:
    """Return the column that gives the day, if the column `date` has only years and months."""
    days = [name for name in cells if name != date and names.matches(name, names.PARTS["day"])]
    monthly = days and cells[date].str.fullmatch(r"\W*\w+\W\w+").all()
    return days[0] if monthly and _fits_unit(cells[days[0]], "day") else None


def _unnamed_parts(cells: pd.DataFrame, has_header: bool) -> dict[str, str]:
    """Return, by unit, leading columns whose values are a year, a month and so on, in order."""
    leading = [name for name in cells if not names.matches(name, names.SERIES_LABELS)][:6]
    # A row number may come first.
    for skipped, order in itertools.product((0, 1), map(str.split, _UNNAMED_ORDERS)):
        parts = dict(zip(order, leading[skipped:], strict=False))
        if len(parts) < len(order) or not cells[parts["year"]].str.fullmatch(r"[12]\d{3}").all():
            continue
        # A year and a small number could as well be a year and a group.
        if "day" not in parts and cells[parts["month"]].nunique() < 12:
            continue
        if "day" in parts and not _fits_unit(cells[parts["day"]], "day"):
            continue
        values = {unit: part_values(cells[name], unit) for unit, name in parts.items()}
        dates = pd.Series(from_parts(**values))
        if dates.hasnans or not is_monotonic(dates):
            continue
        if "day" in parts and not has_header:  # hours and so on follow, while the dates repeat
            for unit, name in zip(CLOCK_PARTS[:3], leading[skipped + 3 :], strict=False):
                repeats = cells.duplicated(list(parts.values())).any()
                if not (repeats and _fits_unit(cells[name], unit)):
                    break
                parts[unit] = name
        # Days are close together, or else the first or the last of each month.
        close = dates.diff().abs().median() < pd.Timedelta(days=10)
        if "day" not in parts or close or len(np.unique(values["day"])) <= 4:
            return parts
    return {}


def _other_column(
    cells: pd.DataFrame, numeric: list[str], leading: list[str], has_header: bool
) -> str | None:
    """Return a column of numbers that are dates or an order, or else one named for dates.

    Args:
        cells: the table, without prices and volumes.
        numeric: the columns of numbers.
        leading: those that may be dates whatever their name, since they come before the series.
        has_header: whether the file names its columns.
    """
    numbers = {name: date_numbers(cells[name]) for name in numeric if name in cells}
    named = [name for name in numbers if names.matches(name, names.PERIODS)]
    for name in [*named, *leading]:
        values = numbers[name][~np.isnan(numbers[name])]
        if dates := from_numbers(values, names.in_english(name)):
            is_unix_time = not has_header and dates.form == "Unix time" and is_monotonic(values)
            if name in named or is_unix_time or dates.are_regular():
                return name
        if _are_packed_dates(cells[name], name in named):
            return name
    for name in named:
        order = pd.Series(numbers[name])
        if (order.is_unique and is_monotonic(order)) or names.matches(name, ".*date|datum"):
            return name
    for name, values in numbers.items():
        if names.matches(name, names.STEPS) and _is_counter(values):
            return name
    worded = (name for name in cells if names.matches(name, names.DATES) and name not in numeric)
    return next((name for name in worded if not mostly(cells[name], is_time_of_day)), None)


def _are_packed_dates(cells: pd.Series, named: bool) -> bool:
    """Return whether `unpack_dates` works. Unless so `named`, they must also follow one another."""
    if unpack_dates(cells.iloc[:_FIRST_TRY_ROWS]) is None or (text := unpack_dates(cells)) is None:
        return False
    readings = from_text(text).days.values()
    return named or (cells.nunique() >= _MIN_PACKED_DATES and any(map(_are_consecutive, readings)))


def _are_consecutive(days: pd.Series) -> bool:
    """Return whether most steps are at most a quarter of a year, and in one direction."""
    steps = days.drop_duplicates().diff().dt.days.dropna()
    return bool(steps.abs().median() <= 92 and abs(np.sign(steps).mean()) > 0.8)


def _is_counter(values: np.ndarray) -> bool:
    """Return whether the values count by one, up or down. They may start over for a new series."""
    steps = np.diff(values)
    steps = steps[(steps != 0) & (values[1:] != values[0])]
    return len(steps) > 2 and set(steps) in ({1}, {-1})


def _with_time_of_day(
    columns: DateColumns, cells: pd.DataFrame, dated: list[str], clock: dict[str, str]
) -> DateColumns:
    """Return the date `columns` with any that give the time of day.

    Args:
        columns: those of the date.
        cells: the table.
        dated: its columns that look like dates.
        clock: those named for the hour, the minute and so on. They count only if dates repeat.
    """
    if columns.date is not None and mostly(cells[columns.date], _includes_time):
        return columns
    repeats = cells.duplicated(columns.names).any()
    for name, column in cells.drop(columns=columns.names).items():
        named = names.matches(name, names.TIMES_OF_DAY, names.PARTS["hour"])
        named &= name not in clock.values() and (repeats or columns.date in dated)
        in_digits = named and name not in dated and mostly(column, str.isdigit)
        dotted = named and repeats and column.str.fullmatch(DOTTED_TIME).all()
        if in_digits or dotted or mostly(column, is_time_of_day):
            return columns._replace(time=name)
    return columns._replace(parts={**columns.parts, **clock}) if repeats else columns


def _includes_time(cell: str) -> bool:
    return bool(re.search(r"\d:\d\d|^\d{9,}", re.sub(MIDNIGHT_SUFFIX, "", cell)))
