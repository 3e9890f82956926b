"""What a cell holds: a date, a number, text or a gap."""

import functools
import re
from collections import Counter
from collections.abc import Callable, Sequence

import pandas as pd

from latentpath.core.written_dates import looks_dated
from latentpath.reading.numbers import MISSING, are_missing, looks_numeric

FIGURES = ("date", "number")
_GLANCE = 300
_FAILED = re.compile(r"[+-]?(Inf|Infinity|∞)|-inf|#(VALUE|DIV/0|REF|NUM|NULL)!|#NAME\?")


@functools.lru_cache(maxsize=4096)
def kind_of(cell: str) -> str:
    if cell.lower() in MISSING:
        return "gap"
    if _FAILED.fullmatch(cell):  # to be refused with its line, and never taken for a name
        return "number"
    return "date" if looks_dated(cell) else "number" if looks_numeric(cell) else "text"


def kinds_of(row: Sequence[str], width: int) -> list[str]:
    return [kind_of(cell) for cell in row[:width]] + ["gap"] * (width - len(row))


def usual_kinds(rows: list[list[str]], width: int) -> list[str]:
    """Of each column. Later rows win a tie, since earlier ones may be titles."""
    return [
        Counter([kind for kind in column if kind != "gap"] or ["gap"]).most_common(1)[0][0]
        for column in zip(*(kinds_of(row, width) for row in reversed(rows)), strict=True)
    ]


def mostly(cells: pd.Series, test: Callable[[str], object]) -> bool:
    glance = cells.iloc[:: max(len(cells) // _GLANCE, 1)]
    glance = glance[~are_missing(glance)].tolist()
    return bool(glance) and 2 * sum(bool(test(cell)) for cell in glance) >= len(glance)


def runs_one_way(values: pd.Series) -> bool:
    return bool(values.is_monotonic_increasing or values.is_monotonic_decreasing)
