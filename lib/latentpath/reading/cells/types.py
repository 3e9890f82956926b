"""Classify cells as dates, numbers, text or gaps, and columns by the way that they move."""

import functools
import re
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from latentpath.reading.cells.numbers import MISSING, are_missing, is_number, plain_numbers
from latentpath.reading.dates.text import is_date

DATA_TYPES = ("date", "number")  # a title or a header has neither
SAMPLE_CELLS = 300  # by which a column is judged
_MAX_COLUMNS_COMPARED = 20
_FAILED_FORMULA = re.compile(r"[+-]?(Inf|Infinity|∞)|-inf|#(VALUE|DIV/0|REF|NUM|NULL)!|#NAME\?")


@functools.lru_cache(maxsize=4096)
def cell_type(cell: str) -> str:
    """Return "gap", "date", "number" or "text" for the cell."""
    if cell.lower() in MISSING:
        return "gap"
    if _FAILED_FORMULA.fullmatch(cell):  # to be refused with its line, and never taken for a name
        return "number"
    return "date" if is_date(cell) else "number" if is_number(cell) else "text"


def row_types(row: Sequence[str], width: int) -> list[str]:
    """Return the type of each cell, with the row cut or padded to `width`."""
    return [cell_type(cell) for cell in row[:width]] + ["gap"] * (width - len(row))


def mostly(cells: pd.Series, test: Callable[[str], object]) -> bool:
    """Return whether at least half of a sample of the cells, gaps aside, pass the test."""
    sample = cells.iloc[:: max(len(cells) // SAMPLE_CELLS, 1)]
    sample = sample[~are_missing(sample)].tolist()
    return bool(sample) and 2 * sum(bool(test(cell)) for cell in sample) >= len(sample)


def is_monotonic(values: pd.Series | np.ndarray) -> bool:
    """Return whether the values never fall, or never rise."""
    series = pd.Series(values)
    return bool(series.is_monotonic_increasing or series.is_monotonic_decreasing)


def price_like_columns(cells: pd.DataFrame) -> list[np.ndarray]:
    """Return the values of those columns of `cells` that move by small and varied steps.

    Such a column jumps where two rows that do not belong together are put side by side.
    """
    columns = []
    for _, column in cells.iloc[:, :_MAX_COLUMNS_COMPARED].items():
        # Currency signs and marks between thousands are dropped.
        digits = column.str.replace(r"[^0-9.,eE-]|[.,]([0-9]{3}[.,])", r"\1", regex=True)
        values = pd.Series(plain_numbers(digits)).ffill().bfill()
        steps = values.diff().abs().dropna()
        if len(steps) < 10 or steps.value_counts(normalize=True).iloc[0] > 0.6:
            continue  # too short to judge, or a counter
        spread = values.quantile(0.9) - values.quantile(0.1)
        if steps.median() < spread / 6 and not is_monotonic(values):
            columns.append(values.to_numpy())
    return columns
