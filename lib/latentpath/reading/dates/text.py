"""Parse dates and times that are written in figures or in English.

pandas parses ISO 8601. Other forms are parsed here, since its general parser (dateutil's) guesses
cell by cell. With `dayfirst=True` it still accepts `01/13/2020`, it puts `Jan-21` in the year 1,
and it reverses the sign of `GMT+0530`. The reader needs each order of day and month to fail where
it does not fit, in order to tell which one a column uses.
"""

import datetime
import re
import unicodedata
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from latentpath.reading.dates.numeric import full_year, week_start

ORDERS = ("dmy", "mdy", "ymd")
ENGLISH_MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
MIN_MONTH_LETTERS = 3
MAX_DATE_LENGTH = 80  # characters; the patterns are slow on a paragraph

# These patterns are for text in lower case.
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_CLOCK = r"\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[ap]\.?m\.?)?"
_OFFSET = r"[+-]\d\d(?::?\d\d)?"
_ZONE = f" ?(?:z|utc|gmt|(?:utc|gmt)?{_OFFSET})"
# A name such as CST is several zones, so it is ignored and the local time is kept.
_ZONED_CLOCK = f"{_CLOCK}(?:{_ZONE}| [a-z]{{2,3}}t)?"
_TIME_SUFFIX = f"(?:,? +|t)(?:{_ZONED_CLOCK}|\\d{{6}}|\\d{{9}})$"
_DAY = re.compile(
    r"\d{1,4}([-/.] ?)\d{1,2}\1\d{1,4}\.?|(?P<packed>19|20)\d\d[01]\d[0-3]\d"
    r"|\d{4} ?[年년] ?\d\d? ?[月월](?: ?\d\d? ?[日일])?"
    r"|\d{4}(?:[-/:]|[- ]?m)[01]?\d|[01]?\d[-/]\d{4}"  # months
    r"|\d{4}[-:./ ]?q[1-4]|q[1-4][-/ ]?\d{4}|\d{4}[- ]?w[0-5]?\d"  # quarters and weeks
    r"|[\d\W]*(?:st|nd|rd|th)?\W*(?P<month>[^\W\d]{3,10})\W*\d[\d\W]*(?:(?:st|nd|rd|th)\W+\d+)?"
)
_REPLACEMENTS = [
    (r"^(\d{4})[- /]?([a-z]{3,9})$", r"\2 \1"),  # 1990 Jan
    (r"^(.* \d\d?) +(\d\d:\d\d:\d\d(?: \S+)?) (\d{4})$", r"\1 \3 \2"),  # as Unix's `date` prints
    (r"(\d\d:\d\d \S+) \(.*\)$", r"\1"),  # JavaScript spells out the zone
]


class TextDates(NamedTuple):
    """A parsed column. Each part is NaT where the text does not parse.

    Attributes:
        days: the dates under each of `ORDERS` that was tried, or under "iso" alone.
        times: since the local midnight.
        offsets: from UTC, or None if the text has none.
    """

    days: dict[str, pd.Series]
    times: pd.Series
    offsets: pd.Series | None


def english_month(word: str) -> int | None:
    """Return the month, from 1 to 12, for which `word` is an English name or abbreviation."""
    word = word.lower().rstrip(".")
    months = (number for number, name in enumerate(ENGLISH_MONTHS, 1) if name.startswith(word))
    return next(months, None) if len(word) >= MIN_MONTH_LETTERS else None


def is_date(cell: str) -> bool:
    """Return whether the cell has the form of a date, with any month's name in English."""
    if len(cell) > MAX_DATE_LENGTH:
        return False
    text = _WEEKDAY.sub("", _normalise(cell))
    for pattern, replacement in _REPLACEMENTS:
        text = re.sub(pattern, replacement, text)
    match = _DAY.fullmatch(re.sub(_TIME_SUFFIX, "", text))
    return bool(match and (match["month"] is None or english_month(match["month"])))


def is_time_of_day(cell: str) -> bool:
    """Return whether the cell is a time such as `9:30` or `09:30:00 AM`."""
    return bool(re.fullmatch(_ZONED_CLOCK, _normalise(cell)))


def from_text(cells: pd.Series, order: str | None = None) -> TextDates:
    """Parse the cells with day, month and year in the given `order`, or else in each of them."""
    if (dates := _from_iso(cells)) is not None:
        return dates
    text = cells.str.lower().str.replace("[\u00a0\u202f]", " ", regex=True)
    for pattern, replacement in _REPLACEMENTS:
        text = text.str.replace(pattern, replacement, regex=True)
    days = text.str.replace(_TIME_SUFFIX, "", regex=True)
    times = text.str.replace(f"^.*?({_TIME_SUFFIX})", r"\1", regex=True).where(days != text, "")
    orders = [order] if order else ORDERS
    by_order = {order: _map_distinct(days, _parse_day, "M8[us]", order) for order in orders}
    return TextDates(by_order, _map_distinct(times, _parse_time, "m8[us]"), _offsets(times))


def _from_iso(cells: pd.Series) -> TextDates | None:
    """Parse a column that is all ISO 8601, many times faster, and return None for any other."""
    if not cells.str.match(r"\d{4}-\d\d-\d\d").all():
        return None
    seconds, zone = r":\d\d(?:\.\d+)?", f" ?(?:Z|{_OFFSET})$"
    zoned = cells.str.contains(seconds + zone)
    local = cells.str.replace(f"({seconds}){zone}", r"\1", regex=True) if zoned.any() else cells
    if not local.str.fullmatch(r".{10}(?:[T ][\d:.]+)?").all():
        return None
    timestamps = pd.to_datetime(local, format="ISO8601", errors="coerce")
    if timestamps.hasnans:
        return None
    days = timestamps.dt.normalize()
    offsets = _offsets(cells.str.lower().str[11:].where(zoned, "")) if zoned.any() else None
    return TextDates({"iso": days}, timestamps - days, offsets)


def _map_distinct(cells: pd.Series, parse: Callable[..., Any], dtype: str, *args: str) -> pd.Series:
    """Return `parse(cell, *args)` for each cell, with one call for each distinct text."""
    codes, distinct = pd.factorize(cells)
    return pd.Series(np.array([parse(cell, *args) for cell in distinct], dtype)[codes], cells.index)


def _normalise(text: str) -> str:
    return unicodedata.normalize("NFKC", text).lower().strip()


def _parse_day(text: str, order: str) -> datetime.datetime | None:
    """Return the first day of the period in `text`. A four-digit year overrules the `order`."""
    text = _WEEKDAY.sub("", _normalise(text))
    if len(text) > MAX_DATE_LENGTH or not (match := _DAY.fullmatch(text)):
        return None
    numbers: list[Any] = re.findall(r"(?<=^q)\d|\d+", text)  # Q41990 has two
    if match["packed"]:
        numbers = [text[:4], text[4:6], text[6:]]
    year_first = len(numbers[0]) == 4 or (order == "ymd" and len(numbers[-1]) < 4)
    if match["month"]:
        year, *rest = numbers if year_first else numbers[::-1]
        month, day = english_month(match["month"]) or 0, rest[0] if rest else 1
    elif len(numbers) == 2:
        year, period = numbers if len(numbers[0]) == 4 else numbers[::-1]
        if "w" in text:
            return week_start(int(year), int(period))
        month, day = (3 * int(period) - 2 if "q" in text else int(period)), 1
    elif order == "ymd" and not year_first:
        return None
    else:
        year, month, day = (numbers[("ymd" if year_first else order).index(key)] for key in "ymd")
    if len(year) == 3:  # of another era, as in Taiwan
        return None
    try:
        return datetime.datetime(full_year(int(year)), int(month), int(day))
    except (ValueError, OverflowError):
        return None


def _parse_time(text: str) -> datetime.timedelta | None:
    """Return the time since midnight: zero if `text` has no time, and None if it is impossible."""
    text = re.sub(r"^\D*(\d\d)(\d\d)(\d\d)(\d{3})?$", r"\1:\2:\3.\g<4>0", text)  # hhmmss
    if not (match := re.search(r"(\d+):(\d\d)(?::([\d.,]+))? ?(?:([ap])\.?m\.?)?", text)):
        return datetime.timedelta(0)
    hour, minute, second = int(match[1]), int(match[2]), float((match[3] or "0").replace(",", "."))
    if hour > 24 or minute > 59 or second >= 61:
        return None
    if am_or_pm := match[4]:
        hour = hour % 12 + (12 if am_or_pm == "p" else 0)
    return datetime.timedelta(hours=hour, minutes=minute, seconds=second)


def _offsets(times: pd.Series) -> pd.Series | None:
    """Return the offset from UTC that ends each of the `times`, or None if none has a zone."""
    if not (zoned := times.str.contains(f"[\\dm.]{_ZONE}$")).any():
        return None
    offsets = times.str.replace(r"^[^+-]*", "", regex=True).where(zoned, "")
    return _map_distinct(offsets, _parse_offset, "m8[us]")


def _parse_offset(text: str) -> datetime.timedelta:
    """Return the offset in `+05:30`, `+0530` or `+05`, and zero for no text."""
    digits = text.replace(":", "").ljust(5, "0")
    return datetime.timedelta(hours=int(digits[:3]), minutes=int(digits[0] + digits[3:]))
