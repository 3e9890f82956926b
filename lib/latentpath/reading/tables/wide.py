"""Recognise series that run along the rows of a file, and reshape them to run down a column."""

import itertools
import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from latentpath.reading.cells import names
from latentpath.reading.cells.numbers import TEXT
from latentpath.reading.cells.types import DATA_TYPES, cell_type, mostly
from latentpath.reading.dates import languages
from latentpath.reading.dates.text import english_month, is_date
from latentpath.reading.files.limits import Row, check_size
from latentpath.reading.job import Job

VALUE = "Value"  # the name of the column that a reshaped series gets
_MAX_TITLE_ROWS = 30
_MIN_DATES = 6  # along a header
_MIN_VALUES = 10  # along a single row
_MIN_VALUES_IN_SEVERAL_ROWS = 20  # a few narrower rows are a short table
_YEAR = r"[XYF]?(1[5-9]\d\d|20\d\d)(?: \[YR\d{4}\])?"  # as R, the FAO and the World Bank write it


def rows_under_dates(
    head: list[Row], rest: Iterator[Row], job: Job
) -> tuple[list[Row], int] | None:
    """Look for a header that is a run of dates, as in `Country,1990,1991,...`.

    Args:
        head: the first rows of the file.
        rest: the others, which are consumed only if there is such a header.
        job: for messages.

    Returns:
        That header and the rows under it, and how many labels lead each row; or None.
    """
    for position, (header_line, header) in enumerate(head[: min(_MAX_TITLE_ROWS, len(head) - 1)]):
        header = [re.sub(f"^{_YEAR}$", r"\1", cell) for cell in _without_trailing_gaps(header)]
        may_be_wide = len(header) > _MIN_DATES and not any(map(is_date, head[-1][1][:2]))
        if may_be_wide and languages.may_be_local_dates(header):
            header = languages.translate_dates(header)
        dates = list(itertools.takewhile(_is_year_or_date, reversed(header)))
        labels, below = len(header) - len(dates), head[position + 1][1]
        if len(set(dates)) < max(len(dates), _MIN_DATES) or len(below) < labels + 2:
            continue
        years = [int(date) for date in dates if date.isdigit() and len(date) == 4]
        if len(set(np.diff(years))) > 1 or any(map(is_date, below[: labels + 1])):
            continue
        rows = [
            (line, [cell.strip() for cell in row[: len(header)]] + [""] * (len(header) - len(row)))
            for line, row in itertools.chain(head[position + 1 :], rest)
            if any(row[labels:])  # and not a closing note
        ]
        check_size(job.path, rows=len(rows) * len(dates))
        return [(header_line, header), *rows], labels
    return None


def undated_rows(head: list[Row]) -> list[Row]:
    """Return the rows of a file that is only a few long rows of numbers, and none for any other."""
    rows = [(line, _without_trailing_gaps(row)) for line, row in head]
    first_line, first = rows[0]
    if len(rows) == 1:  # perhaps a list, as a program printed it
        rows = [(first_line, [cell.strip("[]") for cell in first])]
    # Some programs want the count first, and the values on as many lines as they take.
    values = [cell for _, row in rows[1:] for cell in row]
    if first == [str(len(values))] and len(values) > len(rows):
        return [(rows[1][0], values)]
    if len(rows) > _MAX_TITLE_ROWS:
        return []
    numeric = [(n, row) for n, row in rows if row[1:] and "text" not in map(cell_type, row[1:])]
    if len(numeric) >= _MIN_VALUES or len({len(row) for _, row in numeric}) != 1:
        return []
    first_line, first = numeric[0]
    headers = [row for line, row in rows if line < first_line and len(row) >= len(first) - 1]
    if any(len({re.sub(r"\d", "", cell) for cell in row[1:]}) > 1 for row in headers):
        return []  # unlike V1, V2, ..., such names are those of different things
    min_values = _MIN_VALUES if len(numeric) == 1 else _MIN_VALUES_IN_SEVERAL_ROWS
    return numeric if len(first) >= min_values and not is_date(first[0]) else []


def stack_dates(rows: list[Row], labels: int) -> pd.DataFrame:
    """Return the result of `rows_under_dates` with a row for each date of each series."""
    (_, header), *below = rows
    columns = [name or f"Label {n}" for n, name in enumerate(header, 1)]
    cells = pd.DataFrame([row for _, row in below], [line for line, _ in below], columns, TEXT)
    fields = list(range(labels + 1, len(header) + 1))
    return _stack(cells, "Year" if re.fullmatch(_YEAR, header[-1]) else "Date", fields)


def stack_months(cells: pd.DataFrame) -> pd.DataFrame | None:
    """Return a table of years by months or quarters with a row for each, or None for any other."""
    columns = list(cells)
    if len(columns) < 5:
        return None
    is_year = re.compile(_YEAR).fullmatch
    year = next((name for name in columns if mostly(cells[name], is_year)), None)
    if year is None or mostly(cells[columns[0]], is_date):
        return None
    periods = [name for name in columns if names.matches(name, "q(tr|uarter)?[1-4]")]
    unit = "Quarter"
    if len(periods) != 4:
        periods, unit = _month_columns(columns[columns.index(year) + 1 :]), "Month"
    if not periods:
        return None
    others = [name for name in columns if name not in periods]
    labels = [n for n in others if not mostly(cells[n], lambda cell: cell_type(cell) in DATA_TYPES)]
    numbered = {name: str(number) for number, name in enumerate(periods, 1)}
    table = cells[[*labels, year, *periods]].rename(columns={year: "Year"} | numbered)
    return _stack(table, unit, fields=[columns.index(name) + 1 for name in periods])


def _month_columns(columns: list[str]) -> list[str]:
    """Return the twelve `columns` that are named for the months in order, if there are such."""
    words = [name for name in columns if not re.search(r"\d", name)]
    if len(words) < 12:
        return []
    months = {name: month for name in words if (month := english_month(name))}
    if len(set(months.values())) < 12:
        local = languages.find_months(set(map(languages.split_words, words)))
        months = {
            name: month for name in words if (month := local.get(languages.split_words(name)))
        }
    return list(months) if list(months.values()) == list(range(1, 13)) else []


def _stack(cells: pd.DataFrame, unit: str, fields: list[int]) -> pd.DataFrame:
    """Return a row for each cell in the last columns of `cells`, indexed by its line and field.

    Args:
        cells: columns of labels, and then one column for each period.
        unit: the name of the new column that takes the periods' names.
        fields: the position of each period's column in the file.
    """
    count = len(fields)
    labels, values = cells.iloc[:, :-count], cells.iloc[:, -count:]
    long = labels.loc[:, ~labels.columns.duplicated()].iloc[np.arange(len(cells)).repeat(count)]
    long = long.set_axis([f"{line}, field {field}" for line in cells.index for field in fields])
    long[unit] = pd.array(np.tile(values.columns, len(cells)), TEXT)
    long[VALUE] = pd.array(values.to_numpy().ravel(), TEXT)
    return long


def _is_year_or_date(cell: str) -> bool:
    return bool(re.fullmatch(_YEAR, cell)) or is_date(cell)


def _without_trailing_gaps(row: list[str]) -> list[str]:
    return list(itertools.dropwhile(lambda cell: cell == "", reversed(row)))[::-1]
