"""The options that several commands share, and turning their text into values."""

import glob
import os
from pathlib import Path
from typing import Annotated

from typer import Option

from latentpath.errors import InputError

AsJson = Annotated[bool, Option("--json", help="Print JSON and nothing else.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster.")]
Seed = Annotated[int, Option(min=0, help="Seed of a Monte Carlo method.")]

Column = Annotated[str | None, Option(help="The column to read.")]
Covariates = Annotated[
    list[str] | None, Option(metavar="COLUMN,...", help="Columns that move the observation's mean.")
]
Kind = Annotated[
    str | None, Option(help="prices, log-prices, returns, changes or values. Default: inferred.")
]
Where = Annotated[
    list[str] | None,
    Option(metavar="COLUMN=VALUE", help="Pick one of several series that a file stacks."),
]
Missing = Annotated[
    list[str] | None,
    Option(metavar="CODE", help="A number or word that marks a gap, or none. Default: inferred."),
]
SkipJumps = Annotated[
    bool | None,
    Option(
        "--skip-jumps/--keep-jumps",
        help="Leave out, or keep, every move that may be a split or a slip. Default: leave out "
        "those that plainly are.",
    ),
]
SkipUnchanged = Annotated[
    bool | None,
    Option(
        "--skip-unchanged/--keep-unchanged",
        help="Leave out, or keep, every unchanged price. Default: leave out the plainly stale.",
    ),
]
DateColumn = Annotated[str | None, Option(help="The column of dates, or none.")]
DateOrder = Annotated[str | None, Option(help="dmy, mdy or ymd.")]
Decimal = Annotated[str | None, Option(help="The decimal mark: . or ,")]
Repeats = Annotated[str | None, Option(help="For a repeated date: first, last or keep.")]
Sheet = Annotated[str | None, Option(help="The sheet of a workbook.")]
Encoding = Annotated[str | None, Option(help="Of a text file, such as gbk or cp1251.")]
_READING = (
    *("column", "covariates", "kind", "where", "missing", "skip_jumps", "skip_unchanged"),
    *("date_column", "date_order", "decimal", "repeats", "sheet", "encoding"),
)


def reading_of(arguments: dict[str, object]) -> dict[str, object]:
    """The reader's keywords, among a command's arguments."""
    return {name: None if arguments[name] == [] else arguments[name] for name in _READING}


def expanded(paths: list[Path]) -> list[Path]:
    """Windows's shells pass `*.csv` on as it is. A name that matches nothing is left to fail."""
    found = []
    for path in map(at_home, paths):
        # Windows has no [a-z] patterns, and a folder there may well have brackets in its name.
        patterns = [] if os.path.lexists(path) else [str(path).replace("[", "[[]"), str(path)]
        matches = (glob.glob(pattern, recursive=True) for pattern in patterns)  # noqa: PTH207
        files = ([Path(m) for m in sorted(match) if Path(m).is_file()] for match in matches)
        found += next(filter(None, files), [path])
    return found


def at_home(path: Path) -> Path:
    """Nor do they expand `~`."""
    return path if os.path.lexists(path) else Path(os.path.expanduser(path))  # noqa: PTH111


def assignments(pairs: list[str]) -> dict[str, float]:
    values: dict[str, float] = {}
    for pair in pairs:
        name, _, text = (part.strip() for part in pair.partition("="))
        if name in values:
            raise InputError(f"--set gives {name} twice; keep one.")
        try:
            values[name] = float(text)
        except ValueError:
            raise InputError(f"--set takes NAME=VALUE, as in phi=0.98, not {pair!r}.") from None
    return values
