"""The date of each row of a table, or one line on why it is in doubt."""

from pathlib import Path

import numpy as np
import pandas as pd

from latentpath.reading.date_columns import (
    CLOCK_PARTS,
    DOTTED_CLOCK,
    Timing,
    part_values,
    unpacked_dates,
)
from latentpath.reading.dates.numeric_dates import from_numbers, from_parts, time_of_day
from latentpath.reading.dates.text_dates import ORDERS, Stamps, full_year, looks_dated, read_stamps
from latentpath.reading.kinds import mostly, runs_one_way
from latentpath.reading.names import in_english
from latentpath.reading.numbers import counted, date_numbers, looks_numeric, refuse
from latentpath.reading.scrambling import check_sortable, without_swaps

_UNLIKE = "is not a date like the others; correct it, or pass --date-column none to use no dates"
_WORDS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_CENTURY = pd.DateOffset(years=100)


def as_written(cells: pd.DataFrame, timing: Timing) -> pd.Series:
    """Return each row's date as the file has it, for messages."""
    first, *others = (cells[name] for name in timing.columns)
    return sum((" " + other for other in others), first)


def read_dates(
    cells: pd.DataFrame, timing: Timing, order: str | None, path: Path
) -> tuple[pd.Series, list[str]]:
    """Return timestamps, or else numbers that only give an order; and notes on what was assumed.

    Dates by which the rows cannot safely be sorted are refused.
    """
    dates, notes = _parse(cells, timing, order, path)
    if dates.dtype.kind == "M" and (mended := without_swaps(dates)) is not None:
        swapped = counted(int((mended != dates).sum()), "row")
        dates, notes = mended, [*notes, f"day and month swapped back in {swapped}"]
    if not runs_one_way(dates):
        check_sortable(dates, as_written(cells, timing), cells.drop(columns=timing.columns), path)
    return dates, notes


def _parse(
    cells: pd.DataFrame, timing: Timing, order: str | None, path: Path
) -> tuple[pd.Series, list[str]]:
    parts = {unit: part_values(cells[name], unit) for unit, name in timing.parts.items()}
    clock = {unit: parts.pop(unit) for unit in CLOCK_PARTS if unit in parts}
    notes: list[str] = []
    if timing.date is None:
        parts["year"] = full_year(parts["year"])
        dates = pd.Series(from_parts(**parts), cells.index)
    elif "year" in parts:
        dates = cells[timing.date] + " " + cells[timing.parts["year"]]
    elif mostly(dates := cells[timing.date], looks_numeric) and not mostly(dates, looks_dated):
        dates, notes = _from_numbers(dates, order, path)
        if dates.dtype.kind == "f":
            return dates, notes
    if dates.dtype.kind == "M":
        refuse(dates.isna(), as_written(cells, timing), path, _UNLIKE)
        if timing.clock is not None:
            dates = dates.dt.strftime("%Y-%m-%d").astype("string[pyarrow]")
    if dates.dtype.kind != "M":
        text = dates if timing.clock is None else _with_times(dates, cells[timing.clock])
        dates, notes = _from_text(text, order, path)
    if timing.date is not None and "day" in parts:
        dates = dates + pd.to_timedelta(parts["day"] - 1, unit="D")
        refuse(dates.dt.day != parts["day"], as_written(cells, timing), path, _UNLIKE)
    if clock:
        dates = dates + time_of_day(**clock)
        refuse(dates.isna(), as_written(cells, timing), path, "has an impossible time; correct it")
    return dates, notes


def _from_numbers(cells: pd.Series, order: str | None, path: Path) -> tuple[pd.Series, list[str]]:
    """Timestamps, or text that is dates, or failing those the numbers themselves."""
    values = pd.Series(date_numbers(cells), cells.index)
    refuse(values.isna(), cells, path, _UNLIKE)
    found = from_numbers(values.to_numpy(), in_english(str(cells.name)))
    # 2021.073 is a decimal year, but not among numbers such as 2021.0729 and 2021.0802.
    unfit = found is None or np.isnat(found.dates).any() or found.form == "decimal years"
    if unfit and (text := unpacked_dates(cells, order)) is not None:
        return text, []
    if found is None:
        return values, []
    return pd.Series(found.dates, cells.index), [found.form] * (found.form != "years")


def _with_times(days: pd.Series, times: pd.Series) -> pd.Series:
    times = times.str.replace(f"^{DOTTED_CLOCK}$", r"\1:\2:\3", regex=True)
    digits = times.str.fullmatch(r"\d+")
    width = 4 if times[digits].str.len().le(4).all() else 6
    hours = times[digits].str.len().le(2).all()
    times = times.mask(digits, times.str.zfill(2 if hours else width).str.pad(6, "right", "0"))
    return days.str.replace(r"[T ]00:00:00(?:\.0+)?$", "", regex=True) + " " + times


def _from_text(cells: pd.Series, order: str | None, path: Path) -> tuple[pd.Series, list[str]]:
    stamps = read_stamps(cells, [order] if order else ORDERS)
    days, notes = _choose(stamps.days, cells, path)
    refuse(stamps.clock.isna(), cells, path, "has an impossible time; correct it")
    if stamps.offsets is None:
        return days + stamps.clock, notes
    if _is_daily(stamps):
        return days + stamps.clock, [*notes, "local dates kept"]
    # Offsets change with daylight saving, and only UTC can hold both.
    return (days + stamps.clock - stamps.offsets).dt.tz_localize("UTC"), [*notes, "times in UTC"]


def _is_daily(stamps: Stamps) -> bool:
    """One local time of day, bar a half day or a live quote, marks a date and not an instant."""
    share = stamps.clock.value_counts(normalize=True)
    in_utc = stamps.offsets is not None and not stamps.offsets.any()
    return share.iloc[0] > 0.6 and (share.index[0] == pd.Timedelta(0) or not in_utc)


def _choose(
    readings: dict[str, pd.Series], cells: pd.Series, path: Path
) -> tuple[pd.Series, list[str]]:
    best = min(readings.values(), key=lambda dates: dates.isna().sum())
    refuse(best.isna(), cells, path, _UNLIKE)
    whole = {name: dates for name, dates in readings.items() if dates.notna().all()}
    if "iso" not in whole and not cells.str.contains(r"\d{4}").any():
        whole = {name: _in_one_run(dates) for name, dates in whole.items()}
    if "ymd" in whole and len(whole) > 1:
        # A short year comes last, unless only the other reading puts the rows in order.
        in_order = [name for name, dates in whole.items() if runs_one_way(dates)]
        whole = {name: whole[name] for name in whole if (name == "ymd") == (in_order == ["ymd"])}
    (name, dates), *others = whole.items()
    for _, other in others:
        problem = "may have its day or its month first; say which with --date-order dmy or mdy"
        refuse(dates != other, cells, path, problem)
    return dates, [_WORDS[name]] if name in _WORDS and not others else []


def _in_one_run(dates: pd.Series) -> pd.Series:
    """Two-digit years that pass from 40 to 41 have not gone back by a century."""
    steps = np.diff(dates.dt.year)
    if runs_one_way(dates) or (abs(steps) > 90).sum() != 1:
        return dates
    row = int(abs(steps).argmax())
    early = (np.arange(len(dates)) <= row) == (steps[row] < 0)
    moved = dates.mask(early, dates - _CENTURY)
    return moved if runs_one_way(moved) else dates
