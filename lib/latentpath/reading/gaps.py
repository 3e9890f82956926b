"""Cells that stand for a missing value, though they are not empty."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from latentpath.core.missing_codes import find_codes
from latentpath.reading.numbers import counted, plain_numbers, refuse

_RECURRING, _VARIED = 3, 6  # rows, and other distinct values
Missing = str | float | Iterable[str | float] | None


def markers(missing: Missing) -> list[str] | None:
    if missing is None:
        return None
    several = isinstance(missing, Iterable) and not isinstance(missing, str)
    return [str(marker).strip() for marker in (missing if several else [missing])]  # type: ignore[union-attr]


def without_markers(cells: pd.Series, given: list[str]) -> pd.Series:
    """-999 also stands for -999.00."""
    numbers = plain_numbers(pd.Series(given, dtype=cells.dtype))
    same = np.isin(plain_numbers(cells), numbers)
    return cells.mask(same | cells.str.lower().isin([marker.lower() for marker in given]), "")


def without_codes(values: pd.Series, cells: pd.Series, path: Path) -> tuple[pd.Series, list[str]]:
    """Codes such as -99.99 as gaps, and a note on each."""
    notes = []
    for code in find_codes(values.to_numpy()):
        if not code.certain:
            problem = (
                f"occurs {code.rows.sum():,} times, and may be a code for missing data. Pass "
                f"--missing {code} if it is, or --missing none if it is a value"
            )
            refuse(pd.Series(code.rows, values.index), cells, path, problem)
        values = values.mask(code.rows)
        notes.append(
            f"{code} taken as a code for missing data in {counted(code.rows.sum(), 'row')}, "
            f"from line {values.index[code.rows.argmax()]} (--missing none keeps it as a value)"
        )
    return values, notes + _outlying(values.dropna())


def _outlying(values: pd.Series) -> list[str]:
    """Any number may serve as a code. One that is not a usual code is only pointed out."""
    notes = []
    for end in (values.min(), values.max()):
        rows = values == end
        if rows.sum() < _RECURRING or (rest := values[~rows]).nunique() < _VARIED:
            continue
        low, high = rest.min(), rest.max()
        if max(low - end, end - high) > high - low or end < 0 <= low:
            notes.append(
                f"{end:.12g} stands apart from the other values in {rows.sum():,} rows, from line "
                f"{rows.idxmax()}, and is read as a number (--missing {end:.12g} makes it a gap, "
                "and --missing none confirms it)"
            )
    return notes
