"""Parse a table's date columns into one timestamp a row, or refuse the line that is in doubt."""

import numpy as np
import pandas as pd

from latentpath.reading.cells.names import in_english
from latentpath.reading.cells.numbers import TEXT, is_number
from latentpath.reading.cells.types import is_monotonic, mostly
from latentpath.reading.dates import columns, numeric
from latentpath.reading.dates.text import from_text, is_date
from latentpath.reading.job import Job

_BAD_DATE = "is not a date like the others; correct it, or pass --date-column none to use no dates"
_BAD_TIME = "has an impossible time; correct it"
_ORDER_NOTES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


def parse_dates(cells: pd.DataFrame, used: columns.DateColumns, job: Job) -> pd.Series:
    """Return timestamps from the `used` columns of `cells`, or floats that only give an order."""
    written = used.as_written(cells)
    parts = {unit: columns.part_values(cells[name], unit) for unit, name in used.parts.items()}
    clock = {unit: parts.pop(unit) for unit in numeric.CLOCK_PARTS if unit in parts}

    # First the date, as timestamps or as text.
    if used.date is None:
        parts["year"] = numeric.full_year(parts["year"])
        dates = pd.Series(numeric.from_parts(**parts), cells.index)
    elif "year" in parts:
        dates = cells[used.date] + " " + cells[used.parts["year"]]
    elif mostly(dates := cells[used.date], is_number) and not mostly(dates, is_date):
        dates, form = _parse_numbers(dates, job)
        if dates.dtype.kind == "f":
            return dates
        if form not in (None, "years") and used.time is None:
            job.notes.append(str(form))

    # Then the text is parsed, together with any column of times.
    if dates.dtype.kind == "M":
        job.refuse_rows(dates.isna(), written, _BAD_DATE)
        if used.time is not None:
            dates = dates.dt.strftime("%Y-%m-%d").astype(TEXT)
    if dates.dtype.kind != "M":
        text = dates if used.time is None else _append_times(dates, cells[used.time])
        dates = _parse_text(text, job)

    # Last come the smaller units that have columns of their own.
    if used.date is not None and "day" in parts:
        dates = dates + pd.to_timedelta(parts["day"] - 1, unit="D")
        job.refuse_rows(dates.dt.day != parts["day"], written, _BAD_DATE)
    if clock:
        dates = dates + numeric.time_of_day(**clock)
        job.refuse_rows(dates.isna(), written, _BAD_TIME)
    return dates


def _parse_numbers(cells: pd.Series, job: Job) -> tuple[pd.Series, str | None]:
    """Return timestamps and their form; or else dates as text, or the numbers, with None."""
    values = pd.Series(columns.date_numbers(cells), cells.index)
    job.refuse_rows(values.isna(), cells, _BAD_DATE)
    parsed = numeric.from_numbers(values.to_numpy(), in_english(str(cells.name)))
    # 2021.073 is a decimal year, but not among numbers such as 2021.0729 and 2021.0802.
    doubtful = parsed is None or np.isnat(parsed.dates).any() or parsed.form == "decimal years"
    if doubtful and (text := columns.unpack_dates(cells, job.options.date_order)) is not None:
        return text, None
    return (pd.Series(parsed.dates, cells.index), parsed.form) if parsed else (values, None)


def _append_times(days: pd.Series, times: pd.Series) -> pd.Series:
    """Return each day's text with its time, which may be written as 9, 930, 93000 or 9.30.00."""
    times = times.str.replace(f"^{columns.DOTTED_TIME}$", r"\1:\2:\3", regex=True)
    in_digits = times.str.fullmatch(r"\d+")
    longest = times[in_digits].str.len().to_numpy(int).max(initial=0)
    width = 2 if longest <= 2 else 4 if longest <= 4 else 6
    times = times.mask(in_digits, times.str.zfill(width).str.pad(6, "right", "0"))
    return days.str.replace(columns.MIDNIGHT_SUFFIX, "", regex=True) + " " + times


def _parse_text(cells: pd.Series, job: Job) -> pd.Series:
    """Return timestamps: in local time, or in UTC if they are instants with offsets."""
    by_order, times, offsets = from_text(cells, job.options.date_order)
    local = _choose_order(by_order, cells, job) + times
    job.refuse_rows(times.isna(), cells, _BAD_TIME)
    if offsets is None:
        return local
    # One time of day, bar a half day or a live quote, marks a date and not an instant.
    shares = times.value_counts(normalize=True)
    if shares.iloc[0] > 0.6 and (shares.index[0] == pd.Timedelta(0) or offsets.any()):
        job.notes.append("local dates kept")
        return local
    # Offsets change with daylight saving, and only UTC can hold both.
    job.notes.append("times in UTC")
    return (local - offsets).dt.tz_localize("UTC")


def _choose_order(by_order: dict[str, pd.Series], cells: pd.Series, job: Job) -> pd.Series:
    """Return the days in the order that parses all the cells. Refuse if two do, and disagree."""
    best = min(by_order.values(), key=lambda days: days.isna().sum())
    job.refuse_rows(best.isna(), cells, _BAD_DATE)
    valid = {order: days for order, days in by_order.items() if days.notna().all()}
    if "iso" not in valid and not cells.str.contains(r"\d{4}").any():
        valid = {order: _fix_century(days) for order, days in valid.items()}
    if "ymd" in valid and len(valid) > 1:
        # A two-digit year comes last, unless only the other reading puts the rows in order.
        if [order for order, days in valid.items() if is_monotonic(days)] == ["ymd"]:
            valid = {"ymd": valid["ymd"]}
        else:
            del valid["ymd"]
    (order, days), *others = valid.items()
    for _, other in others:
        problem = "may have its day or its month first; say which with --date-order dmy or mdy"
        job.refuse_rows(days != other, cells, problem)
    if order in _ORDER_NOTES and not others:
        job.notes.append(_ORDER_NOTES[order])
    return days


def _fix_century(dates: pd.Series) -> pd.Series:
    """Return dates whose two-digit years pass from 40 to 41 with both in the 1900s."""
    steps = np.diff(dates.dt.year)
    if is_monotonic(dates) or (abs(steps) > 90).sum() != 1:
        return dates
    jump = int(abs(steps).argmax())
    before_jump = np.arange(len(dates)) <= jump
    too_late = before_jump if steps[jump] < 0 else ~before_jump
    moved = dates.mask(too_late, dates - pd.DateOffset(years=100))
    return moved if is_monotonic(moved) else dates
