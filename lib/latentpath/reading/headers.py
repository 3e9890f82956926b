"""Where a table's data starts, and the names of its columns."""

import itertools
import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from latentpath.reading.kinds import FIGURES, kind_of, kinds_of, usual_kinds
from latentpath.reading.names import DATES, PERIODS, is_like, is_price

_SHORTEST_TABLE = 10  # rows, as for a fit
_LEVEL_NAMES = "|price|tickers?|attributes|symbols?|field"  # in pandas' corner cells


class Header(NamedTuple):
    levels: list[tuple[str, ...]]  # for each column, its cells from the top down
    rows: list[list[str]]  # empty if there is no header
    titles: list[list[str]]  # the other rows before the data
    usual: list[str]  # the kind of cell in each column

    @property
    def names(self) -> list[str]:
        """A name for each column. One that repeats gets its column's number."""
        names = [" ".join(level) for level in self.levels]
        repeats = Counter(names)
        return [f"{name}.{n + 1}" if repeats[name] > 1 else name for n, name in enumerate(names)]


def find_header(sample: list[list[str]], row_names: bool, expected: Sequence[str]) -> Header:
    """Return the header of the table that starts in `sample`.

    Args:
        row_names: whether a header one cell short can mean R's unnamed first column.
        expected: the names that the user asked for.
    """
    typical = _typical_rows(sample)
    width = Counter(map(len, typical)).most_common(1)[0][0]
    usual = usual_kinds(typical, width)
    first = _first_data_row(sample, usual)
    while 0 < first < len(sample) and _is_spoilt(sample[first - 2 : first] or sample[:1], usual):
        first -= 1
    end = _end_of_header(sample[:first], usual, row_names, expected)
    levels, count = _levels(sample[:end], usual, row_names)
    levels = levels or [(str(number + 1),) for number in range(width)]
    titles = sample[: end - count] + sample[end:first]
    usual = (usual + ["gap"] * len(levels))[: len(levels)]
    return Header(levels, sample[end - count : end], titles, usual)


def _end_of_header(
    above: list[list[str]], usual: list[str], row_names: bool, expected: Sequence[str]
) -> int:
    """The number of rows up to the header's last. Notes such as `Unit,USD` may follow it."""
    series = [n for n, kind in enumerate(usual) if kind == "number"]
    if not above or not series:
        return len(above)
    start = next(n for n, kind in enumerate(usual) if kind != "gap")
    naming = {
        end: row
        for end, row in enumerate(above, 1)
        if len(row) > series[-1] and all(kind_of(row[n]) == "text" for n in series if n > start)
    }
    levels, count = _levels(above, usual, row_names)
    wanted = {name.lower() for name in expected if name}
    if not wanted & {part.lower() for level in levels for part in level}:
        for end, row in naming.items():
            if wanted & {row[n].lower() for n in series}:
                return end
    corners = [row[start] for row in above[len(above) - max(count, 1) :] if start < len(row)]
    if usual[start] not in FIGURES or series == [start]:
        return len(above)
    # Over the dates, a header has their name or nothing, where a note has its caption.
    for pattern in (DATES, PERIODS):
        if any(is_like(corner, pattern) for corner in corners):
            return len(above)
        if dated := [end for end, row in naming.items() if is_like(row[start], pattern)]:
            return dated[-1]
    if any(is_like(corner, _LEVEL_NAMES) for corner in corners):
        return len(above)
    if unnamed := [end for end, row in naming.items() if row[start] == ""]:
        return unnamed[0]
    # A row such as `Decimals,4` is a note, if a row above it has names.
    noted = series[-1] < len(above[-1]) and above[-1][series[-1]][:1].isdigit()
    return min(naming) if naming and noted and usual[start] == "date" else len(above)


def _typical_rows(sample: list[list[str]]) -> list[list[str]]:
    """The later half of the first table, which may have notes above it and tables below."""

    def has_figures(row: list[str]) -> bool:
        return any(kind_of(cell) in FIGURES for cell in row)

    def is_table(rows: list[list[str]]) -> bool:
        """And not a list of settings, each with its name."""
        labels = {row[0] for row in rows if kind_of(row[0]) == "text"}
        return len(rows) >= _SHORTEST_TABLE and len(labels) < 0.8 * len(rows)

    rows = [row for row in sample if any(kind_of(cell) != "gap" for cell in row)]
    runs = [list(run) for figures, run in itertools.groupby(rows, has_figures) if figures]
    longest = max(reversed(runs), key=len, default=sample)
    chosen = next(filter(is_table, runs), longest)
    return chosen[len(chosen) // 2 :]


def _first_data_row(sample: list[list[str]], usual: list[str]) -> int:
    if "number" not in usual:
        return 1
    width, under_header = len(usual), False
    for number, row in enumerate(sample):
        found = kinds_of(row, width)
        pairs = [pair for pair in zip(found, usual, strict=True) if pair[1] in FIGURES]
        fits = all(kind in (wanted, "gap") for kind, wanted in pairs)
        # R and pandas leave the first column unnamed, and pandas may name the next one 0.
        unnamed = width > 1 and row[0] == "" and usual[0] != "gap"
        unnamed &= not under_header or (usual[0] in FIGURES and "number" not in found)
        dated = ("date", "date") in pairs
        if not unnamed and (
            (fits and "number" in found) or (under_header and width > 1 and (fits or dated))
        ):
            return number
        if width == 1 and found == ["gap"]:
            below = (kind for row in sample[number:] if (kind := kind_of(row[0])) != "gap")
            if next(below, None) != "text":
                return number
        under_header = unnamed or found.count("text") >= max(len(pairs) - 1, min(width, 2))
    return len(sample)


def _is_spoilt(rows: list[list[str]], usual: list[str]) -> bool:
    """Whether the last row is data with a bad cell, which must not pass for the header."""
    *above, row = rows
    found = kinds_of(row, len(usual))
    matches = [
        kind == wanted and kind in FIGURES for kind, wanted in zip(found, usual, strict=True)
    ]
    if len(row) != len(usual) or not any(matches) or is_like(row[0], f"{PERIODS}|{_LEVEL_NAMES}"):
        return False
    headed = any(
        len(names) == len(row) and all(kind_of(name) == "text" for name in names[1:])
        for names in above
    )
    captioned = usual[0] in FIGURES and found[0] == "text" and not re.search(r"\d", row[0])
    return matches[0] or (headed and not captioned)


def _levels(
    above: list[list[str]], usual: list[str], row_names: bool
) -> tuple[list[tuple[str, ...]], int]:
    """The header's cells by column, and how many rows it takes."""
    width, rows = len(usual), list(above)
    start = next((n for n, kind in enumerate(usual) if kind != "gap"), 0)
    series = [n for n, kind in enumerate(usual) if kind == "number" and n > start]

    def cells(row: list[str]) -> list[str]:
        return [row[n] for n in series if n < len(row)]

    def is_level(row: list[str]) -> bool:
        return len(row) == width and all(cells(row)) and is_like(row[start], _LEVEL_NAMES)

    def spans(row: list[str]) -> bool:
        return len(row) == width and bool(series) and bool(row[series[0]])

    # Under several levels, pandas gives the index's name a row of its own.
    corner: list[str] = []
    if len(rows) > 1 and spans(rows[-2]) and not any(cells(rows[-1])):
        corner = rows.pop()
    elif len(rows) > 1 and _is_units(rows[-1], rows[-2]):
        rows.pop()
    if not rows:
        return [], 0
    stack = [last := rows.pop()]
    if len(last) == width - 1 and row_names:
        return [("",), *((name,) for name in last)], len(above) - len(rows)
    if not (sum(map(bool, last)) > 1 or width == 1 or last[0] == "" or width == 2 > len(last)):
        return [], 0
    while rows and len(last) == width and spans(rows[-1]):
        named = list(zip(*map(cells, stack), strict=True))
        if len(set(named)) == len(named) and not is_level(rows[-1]):
            break
        stack.insert(0, rows.pop())
    if len(stack) == 1 and not corner:
        return [(name,) for name in last], len(above) - len(rows)
    return _joined(stack, corner, series[0]), len(above) - len(rows)


def _joined(stack: list[list[str]], corner: list[str], first: int) -> list[tuple[str, ...]]:
    """The columns before `first` hold the index. A level that never changes says nothing."""
    index = [
        (next((row[n] for row in [corner, *stack[::-1]] if n < len(row) and row[n]), ""),)
        for n in range(first)
    ]
    # A merged cell is written once, and stands for those to its right.
    levels = [list(itertools.accumulate(row[first:], _or_last)) for row in stack[:-1]]
    levels.append(stack[-1][first:])
    telling = [level for level in levels if len(set(level)) > 1 or is_price(level[0])]
    columns = zip(*(telling or levels[:1]), strict=True)
    return [*index, *(tuple(filter(None, column)) for column in columns)]


def _or_last(last: str, cell: str) -> str:
    return cell or last


def _is_units(row: list[str], above: list[str]) -> bool:
    bracketed = all(cell[:1] in "([" for cell in row)
    named = all(above) and len(set(above)) == len(above) and not is_like(above[0], _LEVEL_NAMES)
    return len(above) == len(row) and named and (bracketed or row[0] == "")
