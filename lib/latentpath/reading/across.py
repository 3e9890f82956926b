"""Series that run along the rows of a file, turned to run down a column."""

import itertools
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from latentpath.reading import names
from latentpath.reading.dates.local_dates import in_english, may_be_local_dates
from latentpath.reading.dates.month_names import english_month, find_months, words_of
from latentpath.reading.dates.text_dates import looks_dated
from latentpath.reading.kinds import FIGURES, kind_of, mostly
from latentpath.reading.sources import Row, check_size

VALUE = "Value"
TURNED = "read along the rows"
_TITLES = 30  # rows that may come before the dates
_FEWEST_DATES = 6
_FEWEST_VALUES = 10
_WIDEST_BARS = 20  # a few rows that are no wider than this are a short table
_YEAR = r"[XYF]?(1[5-9]\d\d|20\d\d)(?: \[YR\d{4}\])?"  # as R, the FAO and the World Bank write it


def under_dates(head: list[Row], rest: Iterator[Row], path: Path) -> tuple[list[Row], int] | None:
    """If the header is a run of dates: it and the rows under it, and how many labels lead each."""
    for number, (top, header) in enumerate(head[: min(_TITLES, len(head) - 1)]):
        header = [re.sub(f"^{_YEAR}$", r"\1", cell) for cell in _trimmed(header)]
        if len(header) > _FEWEST_DATES and not any(looks_dated(c) for c in head[-1][1][:2]):
            header = in_english(header) if may_be_local_dates(header) else header
        labels = len(header) - sum(1 for _ in itertools.takewhile(_is_time, reversed(header)))
        dates, below = header[labels:], head[number + 1][1]
        if len(set(dates)) < max(len(dates), _FEWEST_DATES) or len(below) < labels + 2:
            continue
        years = [int(date) for date in dates if date.isdigit() and len(date) == 4]
        if len(set(np.diff(years))) > 1 or any(map(looks_dated, below[: labels + 1])):
            continue
        rows = [
            (line, [cell.strip() for cell in row[: len(header)]] + [""] * (len(header) - len(row)))
            for line, row in itertools.chain(head[number + 1 :], rest)
            if any(row[labels:])  # and not a closing note
        ]
        check_size(path, rows=len(rows) * len(dates))
        return [(top, header), *rows], labels
    return None


def bare_rows(head: list[Row]) -> list[Row] | None:
    """If the file is a few long rows of numbers, those rows, each with any label that it has."""
    rows = [(line, _trimmed(row)) for line, row in head]
    if len(rows) == 1:  # perhaps a list, as a program printed it
        rows = [(rows[0][0], [cell.strip("[]") for cell in rows[0][1]])]
    if len(rows) > 1 and len(rows[0][1]) == 1 and rows[0][1][0].isascii():
        # Some programs want the count first, and the values on as many lines as they take.
        values = [cell for _, row in rows[1:] for cell in row]
        if rows[0][1][0] == str(len(values)) and len(values) > len(rows):
            return [(rows[1][0], values)]
    if len(rows) > _TITLES:
        return None
    long = [
        (line, row)
        for line, row in rows
        if len(row) > 1 and all(kind_of(cell) != "text" for cell in row[1:])
    ]
    if not long or len(long) >= _FEWEST_VALUES or len({len(row) for _, row in long}) > 1:
        return None
    width = len(long[0][1])
    headers = [row for line, row in rows if line < long[0][0] and len(row) >= width - 1]
    if any(len({re.sub(r"\d", "", cell) for cell in row[1:]}) > 1 for row in headers):
        return None  # unlike V1, V2, ..., such names are those of different things
    fewest = _FEWEST_VALUES if len(long) == 1 else _WIDEST_BARS
    return long if width >= fewest and not looks_dated(long[0][1][0]) else None


def may_be_spoilt(label: str) -> bool:
    """Whether what leads a row of numbers could be one that went wrong."""
    return kind_of(label) == "text" and bool(re.fullmatch(r"inf|[-+.]?\d.*|\W+", label))


def turned(rows: list[Row]) -> list[Row]:
    """The columns as rows, numbered by their field."""
    return list(enumerate(map(list, zip(*(row for _, row in rows), strict=True)), 1))


def dates_across(rows: list[Row], labels: int) -> pd.DataFrame:
    """What `under_dates` found, with a row for each date of each series."""
    (_, header), *below = rows
    columns = [name or f"Label {n + 1}" for n, name in enumerate(header)]
    cells = pd.DataFrame([r for _, r in below], [n for n, _ in below], columns, "string[pyarrow]")
    fields = list(range(labels + 1, len(header) + 1))
    return _stacked(cells, "Year" if re.fullmatch(_YEAR, header[-1]) else "Date", fields)


def months_across(cells: pd.DataFrame) -> pd.DataFrame | None:
    """A row for each year and a column for each month or quarter, as one row for each."""
    columns = [str(name) for name in cells]
    if len(columns) < 5:
        return None
    year = next((n for n in columns if mostly(cells[n], re.compile(_YEAR).fullmatch)), None)
    if year is None or mostly(cells[columns[0]], looks_dated):
        return None
    periods = [name for name in columns if names.is_like(name, "q(tr|uarter)?[1-4]")]
    unit = "Quarter"
    if len(periods) != 4:
        periods, unit = _month_columns(columns[columns.index(year) + 1 :]), "Month"
    if not periods:
        return None
    others = [name for name in columns if name not in periods]
    labels = [n for n in others if not mostly(cells[n], lambda cell: kind_of(cell) in FIGURES)]
    numbered = {name: str(number) for number, name in enumerate(periods, 1)}
    table = cells[[*labels, year, *periods]].rename(columns={year: "Year"} | numbered)
    fields = [columns.index(name) + 1 for name in periods]
    return _stacked(table, unit, fields)


def _month_columns(columns: list[str]) -> list[str]:
    """Those that are named for the twelve months in order, if there are such."""
    worded = [name for name in columns if not re.search(r"\d", name)]
    if len(worded) < 12:
        return []
    months = {name: english_month(name) for name in worded}
    if len(set(months.values()) - {None}) < 12:
        found = find_months(map(words_of, worded))
        months = {name: found.get(words_of(name)) for name in worded}
    named = [name for name in worded if months[name]]
    return named if [months[name] for name in named] == list(range(1, 13)) else []


def _stacked(cells: pd.DataFrame, unit: str, fields: list[int]) -> pd.DataFrame:
    """A row for each cell of the last columns, whose names go into the column `unit`.

    Args:
        fields: the place of each of those columns in the file.
    """
    count = len(fields)
    labels, wide = cells.iloc[:, :-count], cells.iloc[:, -count:]
    long = labels.loc[:, ~labels.columns.duplicated()].iloc[np.arange(len(cells)).repeat(count)]
    long = long.reset_index(drop=True)
    long[unit] = pd.array(np.tile(wide.columns, len(cells)), "string[pyarrow]")
    long[VALUE] = pd.array(wide.to_numpy().ravel(), "string[pyarrow]")
    return long.set_axis([f"{line}, field {n}" for line in cells.index for n in fields])


def _is_time(cell: str) -> bool:
    return bool(re.fullmatch(_YEAR, cell)) or looks_dated(cell)


def _trimmed(row: list[str]) -> list[str]:
    return row[: len(row) - sum(1 for _ in itertools.takewhile("".__eq__, reversed(row)))]
