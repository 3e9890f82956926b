"""Cells that stand for a missing value, though they are not empty."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from latentpath.reading.checks.missing_codes import find_codes
from latentpath.reading.numbers import counted, plain_numbers, refuse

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


def without_codes(
    values: pd.Series, cells: pd.Series, path: Path, zero: bool = False
) -> tuple[pd.Series, list[str]]:
    """Codes such as -99.99 as gaps, and a note on each. `zero` says whether 0 may be one."""
    notes = []
    for code in find_codes(values.to_numpy(), zero):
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
    return values, notes
