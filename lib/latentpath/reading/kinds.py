"""What a cell holds: a date, a number, text or a gap."""

import functools
import re
from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from latentpath.reading.dates.text_dates import looks_dated
from latentpath.reading.numbers import MISSING, are_missing, looks_numeric, plain_numbers

FIGURES = ("date", "number")
_GLANCE = 300  # rows
_MOST_COMPARED = 20  # columns
_FAILED = re.compile(r"[+-]?(Inf|Infinity|∞)|-inf|#(VALUE|DIV/0|REF|NUM|NULL)!|#NAME\?")


@functools.lru_cache(maxsize=4096)
def kind_of(cell: str) -> str:
    """Return "gap", "date", "number" or "text"."""
    if cell.lower() in MISSING:
        return "gap"
    if _FAILED.fullmatch(cell):  # to be refused with its line, and never taken for a name
        return "number"
    return "date" if looks_dated(cell) else "number" if looks_numeric(cell) else "text"


def kinds_of(row: Sequence[str], width: int) -> list[str]:
    """Return the kind of each cell, with the row cut or padded to `width`."""
    return [kind_of(cell) for cell in row[:width]] + ["gap"] * (width - len(row))


def usual_kinds(rows: list[list[str]], width: int) -> list[str]:
    """Of each column. Later rows win a tie, since earlier ones may be titles."""
    return [
        Counter([kind for kind in column if kind != "gap"] or ["gap"]).most_common(1)[0][0]
        for column in zip(*(kinds_of(row, width) for row in reversed(rows)), strict=True)
    ]


def mostly(cells: pd.Series, test: Callable[[str], object]) -> bool:
    """Return whether at least half of a sample of the cells, gaps aside, pass the test."""
    glance = cells.iloc[:: max(len(cells) // _GLANCE, 1)]
    glance = glance[~are_missing(glance)].tolist()
    return bool(glance) and 2 * sum(bool(test(cell)) for cell in glance) >= len(glance)


def runs_one_way(values: pd.Series) -> bool:
    """Return whether the values never fall, or never rise."""
    return bool(values.is_monotonic_increasing or values.is_monotonic_decreasing)


def wandering_columns(cells: pd.DataFrame) -> list[np.ndarray]:
    """Return the values of the columns that move by small and varied steps, as prices do.

    Such a column jumps where two rows that do not belong together are put side by side.
    """
    found = []
    for _, column in cells.iloc[:, :_MOST_COMPARED].items():
        # Signs of currency and marks between thousands are dropped.
        digits = column.str.replace(r"[^0-9.,eE-]|[.,]([0-9]{3}[.,])", r"\1", regex=True)
        values = pd.Series(plain_numbers(digits)).ffill().bfill()
        steps = values.diff().abs().dropna()
        if len(steps) < 10 or steps.value_counts(normalize=True).iloc[0] > 0.6:
            continue
        spread = values.quantile(0.9) - values.quantile(0.1)
        if steps.median() < spread / 6 and not runs_one_way(values):
            found.append(values.to_numpy())
    return found
