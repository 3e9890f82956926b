"""Several series in one table, one below another or taking turns, and the choice of one."""

from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from latentpath.errors import InputError
from latentpath.reading import names
from latentpath.reading.columns import choices, named
from latentpath.reading.kinds import mostly, runs_one_way, wandering_columns
from latentpath.reading.numbers import counted, looks_numeric, plain_numbers
from latentpath.reading.table import Table

Where = Mapping[str, object] | str | Iterable[str] | None
_FEWEST = 3  # rows of a series, on average
_JUMP = 4  # times the mean step
_MOST_LABELS = 3  # columns that together name a series


def conditions(where: Where) -> dict[str, str]:
    """Return the value that `--where` asks for in each column."""
    if isinstance(where, Mapping):
        return {str(name): str(value) for name, value in where.items()}
    found: dict[str, str] = {}
    for pair in [where] if isinstance(where, str) else where or ():
        name, sign, value = (part.strip() for part in str(pair).partition("="))
        if not sign:
            raise InputError(f"--where takes COLUMN=VALUE, as in ticker=SPY, not {pair!r}.")
        if found.setdefault(name, value) != value:
            raise InputError(f"--where gives {name} twice; keep one.")
    return found


def select(table: Table, wanted: dict[str, str], path: Path) -> tuple[Table, list[str]]:
    """The rows that meet every condition, and the columns that were asked about."""
    asked = []
    for column, value in wanted.items():
        asked.append(name := named(table, column, "--where", path))
        cells = table.cells[name]
        rows = (cells == value).to_numpy(bool)
        if not rows.any():
            rows = (cells.str.lower() == value.lower()).to_numpy(bool)
        if not rows.any():  # 7 for 007 or 7.0
            rows = plain_numbers(cells) == plain_numbers(pd.Series([value], dtype=cells.dtype))
        if not rows.any():
            raise InputError(
                f"No row of {path} has {value!r} in column {name!r}; choose from "
                f"{choices(cells.unique(), table)} with --where."
            )
        note = f"{counted(rows.sum(), 'row')} where {name} is {value}"
        table = table._replace(cells=table.cells[rows], notes=[*table.notes, note])
    return table, asked


def check_single(
    table: Table, others: list[str], dates: pd.Series | None, rule: str | None, path: Path
) -> None:
    """Refuse a table that holds several series.

    Args:
        others: the columns that hold neither the series nor its dates.
        rule: "first" or "last", if the user chose which row of a repeated date to take.
    """
    cells = table.cells
    repeats = 0 if dates is None else int(dates.duplicated().sum())
    if dates is not None and not repeats:
        shuffled = not runs_one_way(dates)
        others = [
            name
            for name in others
            if names.is_like(name, names.SERIES_LABELS) or (shuffled and _in_blocks(cells[name]))
        ]
    labels = [name for name in others if _could_label(cells[name])]
    # Names and words before numbers, which may be labels only by chance.
    labels.sort(
        key=lambda n: (not names.is_like(n, names.SERIES_LABELS), mostly(cells[n], looks_numeric))
    )
    if dates is None:
        found = [name for name in labels if _parts_undated(cells[name], cells[others])][:1]
    elif repeats:
        found = _telling_apart(cells[labels], dates, repeats)
    else:
        found = labels[:1]
    if not found:
        return
    if dates is not None and (rule or not repeats):
        kept = cells.loc[dates[~dates.duplicated(keep=rule or "first")].sort_values().index]
        if _is_seamless(kept[found[0]], kept.drop(columns=others)):
            return
    which = " and ".join(f"{n!r}, {choices(cells[n].unique(), table)}" for n in found)
    example = " ".join(f"--where {_quoted(f'{n}={cells[n].iloc[0]}')}" for n in found)
    raise InputError(
        f"{path} holds several series, told apart by column {which}. Pick one, as with {example}; "
        "or, if they are one series, pass --repeats keep."
    )


def _is_seamless(labels: pd.Series, series: pd.DataFrame) -> bool:
    """Whether a label never changes, or a price goes on where it does, as under a new ticker."""
    changes = np.diff(pd.factorize(labels)[0]) != 0
    if not changes.any() or changes.all():
        return not changes.any()
    steps = [abs(np.diff(values)) for values in wandering_columns(series)]
    return bool(steps) and all(s[changes].mean() < _JUMP * s[~changes].mean() for s in steps)


def _could_label(cells: pd.Series) -> bool:
    distinct = pd.Series(cells.unique())
    fractions = (plain_numbers(distinct) % 1 > 0).any()
    return 1 < len(distinct) <= len(cells) / _FEWEST + 1 and not fractions


def _in_blocks(cells: pd.Series) -> bool:
    return bool((np.diff(pd.factorize(cells)[0]) >= 0).all() and cells.ne("").all())


def _parts_undated(cells: pd.Series, others: pd.DataFrame) -> bool:
    """Named like a label, or with a stretch of rows for each word or each run of a counter."""
    name = str(cells.name)
    if names.is_like(name, names.SERIES_LABELS):
        return True
    changes = np.diff(pd.factorize(cells)[0]) != 0
    timely = names.is_like(name, "|".join([names.PERIODS, *names.PARTS.values()]))
    if timely or not _in_blocks(cells):
        return False
    steps = (np.diff(plain_numbers(other)) for _, other in others.items())
    restarts = (np.array_equal(step < 0, changes) and (step != 0).all() for step in steps)
    return not mostly(cells, looks_numeric) or any(restarts)


def _telling_apart(labels: pd.DataFrame, dates: pd.Series, repeats: int) -> list[str]:
    """The fewest labels that leave hardly a date repeated, if the table has such."""
    keys, left = labels.assign(**{"\0": dates}), repeats
    chosen: list[str] = []
    while left > repeats / 20:
        tried = {
            n: int(keys.duplicated(["\0", *chosen, n]).sum()) for n in labels if n not in chosen
        }
        best = min(tried, key=tried.__getitem__, default=None)
        if best is None or tried[best] > 0.9 * left or len(chosen) == _MOST_LABELS:
            return []
        chosen, left = [*chosen, best], tried[best]
    # A few repeated dates can be told apart by nearly any column, by chance.
    named = all(names.is_like(name, names.SERIES_LABELS) for name in chosen)
    return chosen if named or repeats > len(dates) / 5 else []


def _quoted(argument: str) -> str:
    """Double quotes are the only ones that every shell knows."""
    return argument if argument.replace("=", "").replace("_", "").isalnum() else f'"{argument}"'
