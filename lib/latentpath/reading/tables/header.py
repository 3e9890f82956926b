"""Find where a table's data starts, and the names of its columns.

The usual type of each column is taken from rows well inside the data. The data starts at the first
row that fits those types, and the header is among the rows above that.
"""

import itertools
import re
import statistics
from collections import Counter
from typing import NamedTuple

from latentpath.reading.cells import names
from latentpath.reading.cells.types import DATA_TYPES, cell_type, row_types

_MIN_TABLE_ROWS = 10  # as for a fit
_LEVEL_NAMES = "|price|tickers?|attributes|symbols?|field"  # in the corner of a pandas header

Rows = list[list[str]]
Levels = list[tuple[str, ...]]


class Header(NamedTuple):
    """Everything above a table's data.

    Attributes:
        levels: for each column, its cells in the header from the top down, or else its number.
        rows: the header as written; empty if there is none.
        titles: the other rows before the data.
        types: the usual `cell_type` in each column.
    """

    levels: Levels
    rows: Rows
    titles: Rows
    types: list[str]

    @property
    def names(self) -> list[str]:
        """A distinct name for each column. One that repeats gets its column's number."""
        joined = [" ".join(level) for level in self.levels]
        counts = Counter(joined)
        joined = [f"{name}.{n}" if counts[name] > 1 else name for n, name in enumerate(joined, 1)]
        if len(set(joined)) < len(joined):  # "a", "a" and "a.1"
            return [f"{name}.{n}" for n, name in enumerate(joined, 1)]
        return joined


def find_header(sample: Rows, r_style: bool, requested: set[str]) -> Header:
    """Return the header of a table.

    Args:
        sample: the first rows of the file.
        r_style: whether a header that is one cell short means that the first column is unnamed.
        requested: names that the user asked for, in lower case. A row that has one is the header.
    """
    types = _column_types(_typical_rows(sample))
    first = _first_data_row(sample, types)
    while 0 < first < len(sample) and _is_bad_data(sample[first - 2 : first] or sample[:1], types):
        first -= 1
    end = _end_of_header(sample[:first], types, r_style, requested)
    levels, start = _header_levels(sample[:end], types, r_style)
    levels = levels or [(str(number + 1),) for number in range(len(types))]
    types = (types + ["gap"] * len(levels))[: len(levels)]
    return Header(levels, sample[start:end], sample[:start] + sample[end:first], types)


def first_filled(types: list[str]) -> int:
    """Return the position of the first column that is not empty, given the columns' `types`."""
    return next((column for column, usual in enumerate(types) if usual != "gap"), 0)


def _typical_rows(sample: Rows) -> Rows:
    """Return the later half of the first table, which may have notes above it and tables below."""

    def has_data(row: list[str]) -> bool:
        return any(cell_type(cell) in DATA_TYPES for cell in row)

    def is_table(rows: Rows) -> bool:
        """Return False for a few rows, or for a list of settings that each have a caption."""
        captions = {row[0] for row in rows if cell_type(row[0]) == "text"}
        return len(rows) >= _MIN_TABLE_ROWS and len(captions) < 0.8 * len(rows)

    rows = [row for row in sample if any(cell_type(cell) != "gap" for cell in row)]
    runs = [list(run) for is_data, run in itertools.groupby(rows, has_data) if is_data]
    longest = max(reversed(runs), key=len, default=sample)
    chosen = next(filter(is_table, runs), longest)
    return chosen[len(chosen) // 2 :]


def _column_types(rows: Rows) -> list[str]:
    """Return the commonest type in each column. Later rows win a tie, as others may be titles."""
    width = statistics.mode(map(len, rows))
    columns = zip(*(row_types(row, width) for row in reversed(rows)), strict=True)
    return [statistics.mode([t for t in column if t != "gap"] or ["gap"]) for column in columns]


def _first_data_row(sample: Rows, types: list[str]) -> int:
    """Return the position of the first row that fits the columns' `types`."""
    if "number" not in types:
        return 1
    width, under_header = len(types), False
    for position, row in enumerate(sample):
        actual = row_types(row, width)
        pairs = [(actual[n], types[n]) for n in range(width) if types[n] in DATA_TYPES]
        fits = all(own in (usual, "gap") for own, usual in pairs)
        # R and pandas leave the first column unnamed, and pandas may name the next one 0.
        unnamed = width > 1 and row[0] == "" and types[0] != "gap"
        unnamed &= not under_header or (types[0] in DATA_TYPES and "number" not in actual)
        starts_body = under_header and width > 1 and (fits or ("date", "date") in pairs)
        if not unnamed and (starts_body or (fits and "number" in actual)):
            return position
        if actual == ["gap"]:  # a single column may start with a gap
            below = (cell_type(later[0]) for later in sample[position:])
            if next((own for own in below if own != "gap"), None) != "text":
                return position
        under_header = unnamed or actual.count("text") >= max(len(pairs) - 1, min(width, 2))
    return len(sample)


def _is_bad_data(rows: Rows, types: list[str]) -> bool:
    """Return whether the last of `rows` is data with a bad cell, and so is not the header."""
    *above, row = rows
    actual = row_types(row, len(types))
    fits = [own == usual and own in DATA_TYPES for own, usual in zip(actual, types, strict=True)]
    names_the_dates = names.matches(row[0], names.PERIODS, _LEVEL_NAMES)
    if len(row) != len(types) or not any(fits) or names_the_dates:
        return False
    under_header = any(
        len(other) == len(row) and all(cell_type(cell) == "text" for cell in other[1:])
        for other in above
    )
    has_caption = types[0] in DATA_TYPES and actual[0] == "text" and not re.search(r"\d", row[0])
    return fits[0] or (under_header and not has_caption)


def _end_of_header(above: Rows, types: list[str], r_style: bool, requested: set[str]) -> int:
    """Return how many of the rows `above` the data lead up to and include the header.

    That is all of them, unless notes such as `Unit,USD` come between the header and the data.
    """
    numeric = [column for column, usual in enumerate(types) if usual == "number"]
    if not above or not numeric:
        return len(above)
    corner = first_filled(types)
    candidates = {
        end: row
        for end, row in enumerate(above, 1)
        if len(row) > numeric[-1]
        and all(cell_type(row[n]) == "text" for n in numeric if n > corner)
    }
    levels, start = _header_levels(above, types, r_style)
    if not requested & {part.lower() for level in levels for part in level}:
        for end, row in candidates.items():
            if requested & {row[n].lower() for n in numeric}:
                return end
    if types[corner] not in DATA_TYPES or numeric == [corner]:
        return len(above)
    # Over the dates, a header has their name or nothing, where a note has its caption.
    corners = [row[corner] for row in above[start:] or above[-1:] if corner < len(row)]
    for pattern in (names.DATES, names.PERIODS):
        if any(names.matches(cell, pattern) for cell in corners):
            return len(above)
        if dated := [end for end, row in candidates.items() if names.matches(row[corner], pattern)]:
            return dated[-1]
    if any(names.matches(cell, _LEVEL_NAMES) for cell in corners):
        return len(above)
    if unnamed := [end for end, row in candidates.items() if row[corner] == ""]:
        return unnamed[0]
    # A row such as `Decimals,4` is a note, if a row above it has names.
    is_note = numeric[-1] < len(above[-1]) and above[-1][numeric[-1]][:1].isdigit()
    return min(candidates) if candidates and is_note and types[corner] == "date" else len(above)


def _header_levels(above: Rows, types: list[str], r_style: bool) -> tuple[Levels, int]:
    """Return `Header.levels` from the last of the rows `above`, and the header's first row."""
    width, rows, corner = len(types), list(above), first_filled(types)
    numeric = [column for column in range(corner + 1, width) if types[column] == "number"]

    def series_names(row: list[str]) -> list[str]:
        return [row[column] for column in numeric if column < len(row)]

    def names_a_series(row: list[str]) -> bool:
        return len(row) == width and bool(numeric) and bool(row[numeric[0]])

    # Under several levels, pandas gives the index's name a row of its own.
    index_row: list[str] = []
    if len(rows) > 1 and names_a_series(rows[-2]) and not any(series_names(rows[-1])):
        index_row = rows.pop()
    elif len(rows) > 1 and _is_row_of_units(rows[-1], rows[-2]):
        rows.pop()
    if not rows:
        return [], len(above)
    stack = [last := rows.pop()]
    if len(last) == width - 1 and r_style:
        return [("",), *((name,) for name in last)], len(rows)
    if not (sum(map(bool, last)) > 1 or width == 1 or last[0] == "" or width == 2 > len(last)):
        return [], len(above)  # it is a title
    # Take in higher rows until the names are distinct, and any others that pandas wrote.
    while rows and len(last) == width and names_a_series(rows[-1]):
        so_far = list(zip(*map(series_names, stack), strict=True))
        is_level = all(series_names(rows[-1])) and names.matches(rows[-1][corner], _LEVEL_NAMES)
        if len(set(so_far)) == len(so_far) and not is_level:
            break
        stack.insert(0, rows.pop())
    if len(stack) == 1 and not index_row:
        return [(name,) for name in last], len(rows)
    return _join_levels(stack, index_row, numeric[0]), len(rows)


def _join_levels(stack: Rows, index_row: list[str], first_series: int) -> Levels:
    """Return `Header.levels` from a `stack` of rows, less any level that is the same throughout."""
    index_names = [
        (next((row[n] for row in [index_row, *stack[::-1]] if n < len(row) and row[n]), ""),)
        for n in range(first_series)
    ]
    *upper, lowest = (row[first_series:] for row in stack)
    levels = [*(list(itertools.accumulate(row, _fill_merged)) for row in upper), lowest]
    useful = [row for row in levels if len(set(row)) > 1 or names.matches(row[0], *names.CLOSES)]
    columns = zip(*(useful or levels[:1]), strict=True)
    return [*index_names, *(tuple(filter(None, column)) for column in columns)]


def _fill_merged(left: str, cell: str) -> str:
    """Return the cell, or that to its `left` if it is empty: a merged cell is written once."""
    return cell or left


def _is_row_of_units(row: list[str], above: list[str]) -> bool:
    """Return whether the row gives units, such as `(USD)`, for the names in the row `above`."""
    bracketed = all(cell[:1] in "([" for cell in row)
    distinct = all(above) and len(set(above)) == len(above)
    named = distinct and not names.matches(above[0], _LEVEL_NAMES)
    return len(above) == len(row) and named and (bracketed or row[0] == "")
