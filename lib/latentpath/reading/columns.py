"""Which column of a table holds the series."""

from collections.abc import Collection, Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from latentpath.errors import InputError
from latentpath.reading import names
from latentpath.reading.dates.numeric_dates import from_numbers, is_calendar
from latentpath.reading.encodings import DETECTED
from latentpath.reading.kinds import mostly, runs_one_way
from latentpath.reading.numbers import looks_numeric, parse_numbers, plain_numbers
from latentpath.reading.table import Table

_GLANCE = 300  # rows
_MOST_SHOWN = 20  # choices in a message


def choices(options: Iterable[str], table: Table) -> str:
    """For a message."""
    listed = list(options)
    more = f" and {len(listed) - _MOST_SHOWN:,} more" * (len(listed) > _MOST_SHOWN)
    shown = f"{[option[:60] for option in listed[:_MOST_SHOWN]]}{more}"
    doubtful = any(note.startswith(DETECTED) for note in table.notes) and not shown.isascii()
    return shown + " (if those are garbled, set --encoding, such as gbk or cp932)" * doubtful


def matching(table: Table, wanted: str) -> list[str]:
    """The columns of that name, or else those that have it as one level of theirs."""
    for same in (str, str.lower, names.key):
        if found := [name for name in table.cells if same(name) == same(wanted)]:
            return found
    return [name for name in table.cells if wanted.lower() in map(str.lower, _parts(table, name))]


def named(table: Table, wanted: str, flag: str, path: Path) -> str:
    """A ticker over several fields stands for its close."""
    found = matching(table, wanted)
    if len(found := _closes(table, found) or found) == 1:
        return found[0]
    problem = "several columns" if found else "no column"
    options = choices(found or table.cells, table)
    raise InputError(f"{path} has {problem} {wanted!r}; choose from {options} with {flag}.")


def is_price(table: Table, name: str) -> bool:
    return any(map(names.is_price, _parts(table, name)))


def value_column(
    table: Table, others: Collection[str], decimal: str | None, path: Path
) -> tuple[str, bool]:
    """The series among the columns that are not `others`, and whether it is the close of bars."""
    if table.series is not None:
        return table.series, False
    cells = table.cells.drop(columns=list(others))
    if not (candidates := _closes(table, list(cells))):
        numeric = [name for name in cells if mostly(cells[name], looks_numeric)]
        candidates = [name for name in numeric if not _is_label(cells[name])] or numeric[-1:]
        periods = "|".join(names.PARTS[unit] for unit in ("year", "quarter", "month", "day"))
        if others:  # beside the dates, these only repeat them
            candidates = [n for n in candidates if not names.is_like(n, periods)] or candidates
    if len(candidates) == 1 and not others and _are_dates(cells[candidates[0]]):
        raise InputError(
            f"The only numbers in {path}, column {candidates[0]!r}, look like dates. Check that it "
            "is the right file, or name them with --column if they are the series."
        )
    if len(candidates) == 1:
        return candidates[0], False
    if not table.headed and len(candidates) >= 4 and _are_bars(table, candidates, decimal, path):
        return candidates[3], True
    if not candidates:
        if len(cells.columns) == 1:
            return str(cells.columns[0]), False  # so that the error can name a line
        raise InputError(f"{path} has no column of numbers; check that it is the right file.")
    raise InputError(
        f"{path} has several columns of numbers, {choices(candidates, table)}; pick one with "
        "--column."
    )


def _parts(table: Table, name: str) -> tuple[str, ...]:
    return table.levels.get(name, (name,))


def _closes(table: Table, among: list[str]) -> list[str]:
    """Those of the most preferred kind that there is."""
    for pattern in names.CLOSES:
        if found := [n for n in among if any(names.is_like(p, pattern) for p in _parts(table, n))]:
            return found
    return []


def _is_label(cells: pd.Series) -> bool:
    steps = np.diff(plain_numbers(cells.iloc[:_GLANCE]))
    counts_rows = len(steps) and ((steps == 1).all() or (steps == -1).all())
    return bool(counts_rows) or names.is_like(str(cells.name), names.ROW_LABELS)


def _are_dates(cells: pd.Series) -> bool:
    values = plain_numbers(cells.iloc[:_GLANCE])
    found = from_numbers(values) if len(values) >= 10 and runs_one_way(pd.Series(values)) else None
    return found is not None and found.form in ("years", "YYYYMM") and is_calendar(values, found)


def _are_bars(table: Table, candidates: list[str], decimal: str | None, path: Path) -> bool:
    """Open, high, low and close. Four other series would not take turns to touch the extremes."""
    glance = table.cells.iloc[:_GLANCE]
    bars = np.array(
        [
            parse_numbers(glance[n], decimal, table.separator, glance, path)[0]
            for n in candidates[:4]
        ]
    )
    start, high, low, close = bars[:, ~np.isnan(bars).any(axis=0)]
    inside = (np.maximum(start, close) <= high) & (low <= np.minimum(start, close))
    return bool(len(low) and inside.mean() > 0.95 and np.median(high - 1.5 * low) < 0)
