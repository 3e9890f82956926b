"""Dates and times as people write them, in a file or in an index."""

import datetime
import re
import unicodedata
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from latentpath.reading.dates.month_names import english_month

ORDERS = ("dmy", "mdy", "ymd")
_LAST_SHORT_YEAR = 40  # 40 is 2040, and 41 is 1941
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_CLOCK = r"\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[ap]\.?m\.?)?"
_OFFSET = r"[+-]\d\d(?::?\d\d)?"
_ZONE = f" ?(?:z|utc|gmt|(?:utc|gmt)?{_OFFSET})"
_NAMED_ZONE = " [a-z]{2,3}t"  # such as CST, which is several zones, so the local time is kept
_TIME = f"(?:,? +|t)(?:{_CLOCK}(?:{_ZONE}|{_NAMED_ZONE})?|\\d{{6}}|\\d{{9}})$"
_DAY = re.compile(
    r"\d{1,4}([-/.] ?)\d{1,2}\1\d{1,4}\.?|(19|20)\d\d[01]\d[0-3]\d"
    r"|\d{4} ?[年년] ?\d\d? ?[月월](?: ?\d\d? ?[日일])?"
    r"|\d{4}(?:[-/:]|[- ]?m)[01]?\d|[01]?\d[-/]\d{4}"  # months
    r"|\d{4}[-:./ ]?q[1-4]|q[1-4][-/ ]?\d{4}|\d{4}[- ]?w[0-5]?\d"  # quarters and weeks
    r"|[\d\W]*(?:st|nd|rd|th)?\W*([^\W\d]{3,10})\W*\d[\d\W]*(?:(?:st|nd|rd|th)\W+\d+)?"
)
_REWRITINGS = [
    (r"^(\d{4})[- /]?([a-z]{3,9})$", r"\2 \1"),
    (r"^(.* \d\d?) +(\d\d:\d\d:\d\d(?: \S+)?) (\d{4})$", r"\1 \3 \2"),  # as Unix's `date` prints
    (r"(\d\d:\d\d \S+) \(.*\)$", r"\1"),  # JavaScript spells out the zone
]
_LONGEST_DATE = 80  # characters; the patterns are slow on a paragraph


class Stamps(NamedTuple):
    """Each part is NaT where the text makes no sense."""

    days: dict[str, pd.Series]  # by the order in which day, month and year were taken
    clock: pd.Series  # since the local midnight
    offsets: pd.Series | None  # from UTC, if the text has any


def looks_dated(cell: str) -> bool:
    """Return whether the cell has the form of a date, with any month's name in English."""
    if len(cell) > _LONGEST_DATE:
        return False
    text = _WEEKDAY.sub("", _plain(cell))
    for pattern, replacement in _REWRITINGS:
        text = re.sub(pattern, replacement, text)
    found = _DAY.fullmatch(re.sub(_TIME, "", text))
    return bool(found and (found[3] is None or english_month(found[3])))


def looks_timed(cell: str) -> bool:
    """Return whether the cell is a time of day."""
    return bool(re.fullmatch(f"{_CLOCK}(?:{_ZONE}|{_NAMED_ZONE})?", _plain(cell)))


def read_stamps(cells: pd.Series, orders: Iterable[str] = ORDERS) -> Stamps:
    """Return the days that the cells give in each of the `orders`, and their times of day."""
    if (stamps := _iso(cells)) is not None:
        return stamps
    text = cells.str.lower().str.replace("[\u00a0\u202f]", " ", regex=True)
    for pattern, replacement in _REWRITINGS:
        text = text.str.replace(pattern, replacement, regex=True)
    days = text.str.replace(_TIME, "", regex=True)
    clocks = text.str.replace(f"^.*?({_TIME})", r"\1", regex=True).where(days != text, "")
    codes, distinct = pd.factorize(days)
    readings = {
        order: pd.Series(
            np.array([_day(day, order) for day in distinct], "M8[us]")[codes], cells.index
        )
        for order in orders
    }
    codes, distinct = pd.factorize(clocks)
    clock = pd.Series(pd.to_timedelta(list(map(_since_midnight, distinct)))[codes], cells.index)
    return Stamps(readings, clock.dt.as_unit("us"), _offsets(clocks))


def _iso(cells: pd.Series) -> Stamps | None:
    """The common form, many times faster."""
    if not cells.str.match(r"\d{4}-\d\d-\d\d").all():
        return None
    zone = f"(:\\d\\d(?:\\.\\d+)?) ?(?:Z|{_OFFSET})$"
    zoned = cells.str.contains(zone.replace("(:", "(?::", 1))
    local = cells.str.replace(zone, r"\1", regex=True) if zoned.any() else cells
    if not local.str.fullmatch(r".{10}(?:[T ][\d:.]+)?").all():
        return None
    stamps = pd.to_datetime(local, format="ISO8601", errors="coerce")
    if stamps.isna().any():
        return None
    days = stamps.dt.normalize()
    offsets = _offsets(cells.str.lower().str[11:].where(zoned, "")) if zoned.any() else None
    return Stamps({"iso": days}, stamps - days, offsets)


def _offsets(clocks: pd.Series) -> pd.Series | None:
    zoned = clocks.str.contains(f"[\\dm.]{_ZONE}$")
    if not zoned.any():
        return None
    codes, distinct = pd.factorize(clocks.str.replace(r"^[^+-]*", "", regex=True).where(zoned, ""))
    digits = [zone.replace(":", "").ljust(5, "0") for zone in distinct]
    minutes = [int(zone[:3]) * 60 + int(zone[0] + zone[3:]) for zone in digits]
    return pd.Series(np.array(minutes, "m8[m]").astype("m8[us]")[codes], clocks.index)


def _plain(text: str) -> str:
    return unicodedata.normalize("NFKC", text).lower().strip()


def full_year(year: Any) -> Any:
    """Of one year or an array of them, any of which may have only two digits."""
    return year + (year < 100) * (1900 + 100 * (year <= _LAST_SHORT_YEAR))


def week_start(year: int, week: int) -> datetime.datetime:
    """The Monday of an ISO week.

    Other calendars, such as that of the CDC, have a week 0 or 53 in years when ISO has none. It
    gets the Thursday between its neighbours, which keeps the order.
    """
    if not 0 <= week <= 53:
        raise ValueError(week)
    first, beyond = (datetime.datetime.fromisocalendar(y, 1, 1) for y in (year, year + 1))
    monday = first + datetime.timedelta(weeks=week - 1)
    return monday + datetime.timedelta(days=4 if week == 0 else -4 if monday == beyond else 0)


def _day(text: str, order: str) -> datetime.datetime | None:
    text = _WEEKDAY.sub("", _plain(text))
    if len(text) > _LONGEST_DATE or not (found := _DAY.fullmatch(text)):
        return None
    parts = re.findall(r"\d+", text)
    if found[2]:
        parts = [text[:4], text[4:6], text[6:]]
    year_first = len(parts[0]) == 4 or (order == "ymd" and len(parts[-1]) < 4)
    if found[3]:
        year, *rest = parts if year_first else parts[::-1]
        month, day = english_month(found[3]) or 0, rest[0] if rest else 1
    elif len(parts) == 2:
        (year, month), day = parts if len(parts[0]) == 4 else parts[::-1], 1
        month = 3 * int(month) - 2 if "q" in text else month
    elif order == "ymd" and not year_first:
        return None
    else:
        year, month, day = (parts[("ymd" if year_first else order).index(k)] for k in "ymd")
    if len(year) == 3:  # of another era, as in Taiwan
        return None
    try:
        if "w" in text and not found[3]:
            return week_start(int(year), int(month))
        return datetime.datetime(full_year(int(year)), int(month), int(day))
    except (ValueError, OverflowError):
        return None


def _since_midnight(clock: str) -> datetime.timedelta | None:
    clock = re.sub(r"^\D*(\d\d)(\d\d)(\d\d)(\d{3})?$", r"\1:\2:\3.\g<4>0", clock)
    if not (found := re.search(r"(\d+):(\d\d)(?::([\d.,]+))? ?(?:([ap])\.?m\.?)?", clock)):
        return datetime.timedelta(0)
    hour, minute, second = int(found[1]), int(found[2]), float((found[3] or "0").replace(",", "."))
    if hour > 24 or minute > 59 or second >= 61:
        return None
    if found[4]:
        hour = hour % 12 + 12 * (found[4] == "p")
    return datetime.timedelta(hours=hour, minutes=minute, seconds=second)
