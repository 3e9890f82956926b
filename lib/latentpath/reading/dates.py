"""Dates and times as people write them."""

import datetime
import re
import unicodedata
from pathlib import Path

import pandas as pd

from latentpath.errors import InputError
from latentpath.reading.numbers import refuse

ORDERS = ("dmy", "mdy", "ymd")
_LAST_SHORT_YEAR = 40  # 40 is 2040, and 41 is 1941
_MONTHS = [
    *("jan ene gen", "feb fev", "mar mrz mrt", "apr avr abr", "may mai mei mag", "jun juin giu"),
    *("jul juil lug", "aug aou ago", "sep set", "oct okt ott out", "nov", "dec dez dic"),
]
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_CLOCK = r"\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[ap]\.?m\.?)?"
_ZONE = r" ?(?:z|utc|gmt|[+-]\d\d(?::?\d\d)?)"
_TIME = f"(?:,? +|t)(?:{_CLOCK}(?:{_ZONE})?|\\d{{6}}|\\d{{9}})$"
_DAY = re.compile(
    r"\d{1,4}([-/]|\. ?)\d{1,2}\1\d{1,4}\.?|(19|20)\d\d[01]\d[0-3]\d|\d{4}年\d+月\d+日"
    r"|\d{4}[-/m][01]?\d|[01]?\d/\d{4}|\d{4}[- ]?q[1-4]"  # months and quarters
    r"|[\d\W]*(?:st|nd|rd|th)?\W*([^\W\d]{3,10})\W*\d[\d\W]*(?:(?:st|nd|rd|th)\W+\d+)?"
)


def looks_dated(cell: str) -> bool:
    day = re.sub(_TIME, "", _WEEKDAY.sub("", _plain(cell)))
    found = _DAY.fullmatch(day)
    return bool(found and (found[3] is None or _month(found[3])))


def looks_timed(cell: str) -> bool:
    return bool(re.fullmatch(_CLOCK, _plain(cell)))


def parse_dates(
    cells: pd.Series, times: pd.Series | None, order: str | None, path: Path
) -> tuple[pd.Series, list[str]]:
    """Timestamps, and notes on what was assumed. With offsets they are in UTC."""
    if times is not None:
        digits = times.str.fullmatch(r"\d+")
        width = 4 if times[digits].str.len().le(4).all() else 6
        times = times.mask(digits, times.str.zfill(width).str.pad(6, "right", "0"))
        cells = cells.str.replace(r"[T ]00:00:00(?:\.0+)?$", "", regex=True) + " " + times
    if cells.str.match(r"\d{4}-\d\d-\d\d").all():
        # Offsets change with daylight saving, and only UTC can hold both.
        zoned = bool(cells.str.contains(r":\d\d(?:\.\d+)? ?(?:Z|[+-]\d\d(?::?\d\d)?)$").any())
        dates = pd.to_datetime(cells, format="ISO8601", errors="coerce", utc=zoned)
        if dates.notna().all():
            return dates, []
    text = cells.str.lower().str.replace("[\u00a0\u202f]", " ", regex=True)
    days = text.str.replace(_TIME, "", regex=True)
    clocks = text.str.replace(f"^.*?({_TIME})", r"\1", regex=True).where(days != text, "")
    dates, notes = _days(days, cells, order, path)
    zoned = bool(clocks.str.contains(f"\\d{_ZONE}$").any())
    codes, distinct = pd.factorize(clocks)
    dates = dates + pd.to_timedelta([_since_midnight(clock) for clock in distinct])[codes]
    refuse(dates.isna(), cells, path, "has an impossible time; correct it")
    return dates.dt.tz_localize("UTC") if zoned else dates, notes


def _days(
    days: pd.Series, cells: pd.Series, order: str | None, path: Path
) -> tuple[pd.Series, list[str]]:
    codes, distinct = pd.factorize(days)
    readings = {
        name: pd.Series(pd.to_datetime([_day(day, name) for day in distinct])[codes], days.index)
        for name in ([order] if order else ORDERS)
    }
    best = min(readings.values(), key=lambda dates: dates.isna().sum())
    refuse(best.isna(), cells, path, "is not a date like the others; correct it")
    whole = {name: dates for name, dates in readings.items() if dates.notna().all()}
    if "ymd" in whole and len(whole) > 1:
        # A short year comes last, unless only the other reading puts the rows in order.
        in_order = [
            n for n, d in whole.items() if d.is_monotonic_increasing or d.is_monotonic_decreasing
        ]
        whole = (
            {"ymd": whole["ymd"]}
            if in_order == ["ymd"]
            else {n: whole[n] for n in whole if n != "ymd"}
        )
    (name, dates), *others = whole.items()
    for _, other in others:
        problem = "may have its day or its month first; say which with --date-order dmy or mdy"
        refuse(dates != other, cells, path, problem)
    words = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
    return dates, [words[name]] * (not others)


def _plain(text: str) -> str:
    return unicodedata.normalize("NFKC", text).lower().strip()


def _month(word: str) -> int | None:
    word = unicodedata.normalize("NFKD", word).encode("ascii", "ignore").decode()
    return next(
        (n + 1 for n, stems in enumerate(_MONTHS) if word.startswith(tuple(stems.split()))), None
    )


def _day(text: str, order: str) -> datetime.datetime | None:
    text = _WEEKDAY.sub("", _plain(text))
    if not (found := _DAY.fullmatch(text)):
        return None
    parts = re.findall(r"\d+", text)
    if len(parts[0]) == 8:
        parts = [text[:4], text[4:6], text[6:]]
    year_first = len(parts[0]) == 4 or (order == "ymd" and len(parts[-1]) < 4)
    if found[3]:
        year, *rest = parts if year_first else parts[::-1]
        month, day = _month(found[3]) or 0, rest[0] if rest else 1
    elif len(parts) == 2:
        (year, month), day = parts if len(parts[0]) == 4 else parts[::-1], 1
        month = 3 * int(month) - 2 if "q" in text else month
    elif order == "ymd" and not year_first:
        return None
    else:
        year, month, day = (parts[("ymd" if year_first else order).index(k)] for k in "ymd")
    century = 0 if len(year) > 2 else 2000 if int(year) <= _LAST_SHORT_YEAR else 1900
    try:
        return datetime.datetime(century + int(year), int(month), int(day))
    except ValueError:
        return None


def _since_midnight(clock: str) -> datetime.timedelta | None:
    clock = re.sub(r"^\D*(\d\d)(\d\d)(\d\d)(\d{3})?$", r"\1:\2:\3.\g<4>0", clock)
    pattern = r"(\d+):(\d\d)(?::([\d.,]+))? ?(?:([ap])\.?m\.?)? ?(?:([+-])(\d\d):?(\d\d)?)?"
    if not (found := re.search(pattern, clock)):
        return datetime.timedelta(0)
    hour, minute, second = int(found[1]), int(found[2]), float((found[3] or "0").replace(",", "."))
    if hour > 24 or minute > 59 or second >= 61:
        return None
    if found[4]:
        hour = hour % 12 + 12 * (found[4] == "p")
    offset = int(f"{found[5]}1") * (60 * int(found[6]) + int(found[7] or 0)) if found[5] else 0
    return datetime.timedelta(hours=hour, minutes=minute - offset, seconds=second)


def from_counts(counts: pd.Series, path: Path) -> tuple[pd.Series, list[str]]:
    """A numeric column that is named like a date: Unix time, Excel's days, or just an order."""
    if counts.isna().any():
        raise InputError(f"Line {counts.isna().idxmax()} of {path} has no date; give it one.")
    for unit, scale in {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}.items():
        if counts.between(1e8 * scale, 5e9 * scale).all():
            return pd.to_datetime(counts, unit=unit), ["Unix time"]
    if counts.between(10_000, 80_000).all() and "date" in str(counts.name).lower():
        return pd.to_datetime(counts, unit="D", origin="1899-12-30").dt.round("s"), ["Excel's days"]
    return counts, []
