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
StateCovariates = Annotated[
    list[str] | None,
    Option(
        metavar="COLUMN,...",
        help="Columns that move the state: for returns, the log-variance. A row's value must have "
        "been known before that row's return.",
    ),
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
        help="Leave out, or keep, every move that may be a split or a typing error. Default: "
        "leave out those that clearly are.",
    ),
]
SkipUnchanged = Annotated[
    bool | None,
    Option(
        "--skip-unchanged/--keep-unchanged",
        help="Leave out, or keep, every unchanged price. Default: leave out the clearly stale.",
    ),
]
DateColumn = Annotated[str | None, Option(help="The column of dates, or none.")]
DateOrder = Annotated[str | None, Option(help="dmy, mdy or ymd.")]
Decimal = Annotated[str | None, Option(help="The decimal mark: . or ,")]
Repeats = Annotated[str | None, Option(help="For a repeated date: first, last or keep.")]
Sheet = Annotated[str | None, Option(help="The sheet of a workbook.")]
Encoding = Annotated[str | None, Option(help="Of a text file, such as gbk or cp1251.")]
# The flags that are passed on to the reader.
_READER_KEYWORDS = (
    *("column", "covariates", "state_covariates", "kind", "where", "missing"),
    *("skip_jumps", "skip_unchanged"),
    *("date_column", "date_order", "decimal", "repeats", "sheet", "encoding"),
)


def reader_keywords(arguments: dict[str, object]) -> dict[str, object]:
    """Return the reader's keywords among a command's `arguments`, with None for an empty list."""
    given = {name: value for name, value in arguments.items() if name in _READER_KEYWORDS}
    return {name: None if value == [] else value for name, value in given.items()}


def expand_patterns(paths: list[Path]) -> list[Path]:
    """Expand patterns such as `*.csv`, as Windows's shells do not. Keep any with no match."""
    expanded = []
    for path in map(expand_home, paths):
        # First with brackets taken literally: Windows has no [a-z] patterns, and a folder there
        # may well have brackets in its name.
        patterns = [] if os.path.lexists(path) else [str(path).replace("[", "[[]"), str(path)]
        expanded += next(filter(None, map(_matching_files, patterns)), [path])
    return expanded


def _matching_files(pattern: str) -> list[Path]:
    matches = sorted(glob.glob(pattern, recursive=True))  # noqa: PTH207
    return [path for path in map(Path, matches) if path.is_file()]


def expand_home(path: Path) -> Path:
    """Expand a leading `~`, as Windows's shells do not, unless the `path` exists as it is."""
    return path if os.path.lexists(path) else Path(os.path.expanduser(path))  # noqa: PTH111


def parse_assignments(pairs: list[str]) -> dict[str, float]:
    """Return the values by name, from `pairs` such as "phi=0.98"."""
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
