"""The state of reading one file: the user's options, and what to tell the user afterwards."""

import dataclasses
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from latentpath.errors import InputError

Where = Mapping[str, object] | str | Iterable[str] | None
Missing = str | float | Iterable[str | float] | None
STATE_LABEL = "[state covariate] "  # before its name, in the one table that holds all covariates
QUOTED_LENGTH = 60  # characters of a cell that a message shows


class ReadOptions(NamedTuple):
    """The keywords of `read_series`, which describes them, and the columns of any covariates."""

    column: str | None = None
    kind: str | None = None
    where: Where = None
    missing: Missing = None
    skip_jumps: bool | None = None
    skip_unchanged: bool | None = None
    date_column: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    repeats: str | None = None
    sheet: str | None = None
    encoding: str | None = None
    covariates: str | Iterable[str] | None = None
    state_covariates: str | Iterable[str] | None = None


@dataclasses.dataclass
class Job:
    """One file being read. Each stage of the reader takes it, and adds its notes.

    Attributes:
        path: the file.
        options: what the user asked for.
        where: `options.where`, as the value wanted in each column.
        separator: between the cells of a text file; None for a workbook or a Parquet file.
        notes: what was assumed or left out, for the series' description.
        warnings: the same, for what a fit should repeat as a warning.
    """

    path: Path
    options: ReadOptions
    where: dict[str, str]
    separator: str | None = None
    notes: list[str] = dataclasses.field(default_factory=list)
    warnings: list[str] = dataclasses.field(default_factory=list)

    @property
    def requested_names(self) -> set[str]:
        """The column names and row labels that the user mentioned, in lower case."""
        mentioned = [self.options.column, *self.where, *self.where.values()]
        return {str(name).lower() for name in mentioned if name not in (None, "")}

    def refuse_rows(self, bad: pd.Series, cells: pd.Series, problem: str) -> None:
        """If any row is `bad`, raise an error with the first one's line, its cell and `problem`."""
        if bad.any():
            line = bad.idxmax()
            cell = str(cells[line])[:QUOTED_LENGTH]
            hint = "" if cell.isascii() else " If it is garbled, set --encoding, such as cp1252."
            raise InputError(f"Line {line} of {self.path}: {cell!r} {problem}.{hint}")


def conditions(where: Where) -> dict[str, str]:
    """Return the value that `where`, a mapping or "COLUMN=VALUE" strings, wants in each column."""
    if isinstance(where, Mapping):
        return {str(name): str(value) for name, value in where.items()}
    wanted: dict[str, str] = {}
    for pair in [where] if isinstance(where, str) else where or ():
        name, equals_sign, value = (part.strip() for part in str(pair).partition("="))
        if not equals_sign:
            raise InputError(f"--where takes COLUMN=VALUE, as in ticker=SPY, not {pair!r}.")
        if wanted.setdefault(name, value) != value:
            raise InputError(f"--where gives {name} twice; keep one.")
    return wanted


def counted(number: int, noun: str) -> str:
    """Return the number with its noun, as "1 row" or "2 rows"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
