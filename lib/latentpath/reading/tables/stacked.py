"""Tables that hold several series, one below another or interleaved: pick one, or refuse."""

import numpy as np
import pandas as pd

from latentpath.errors import InputError
from latentpath.reading.cells import names
from latentpath.reading.cells.numbers import TEXT, is_number, plain_numbers
from latentpath.reading.cells.types import is_monotonic, mostly, price_like_columns
from latentpath.reading.job import Job, counted
from latentpath.reading.tables.columns import find_column, list_choices
from latentpath.reading.tables.table import Table

_MIN_ROWS_PER_SERIES = 3  # on average
_JUMP_RATIO = 4  # to the mean step, from which a price does not go on under a new label
_MAX_LABEL_COLUMNS = 3  # that together name a series


def select_rows(table: Table, job: Job) -> tuple[Table, list[str]]:
    """Return the table's rows that meet every condition of `job.where`, and the columns tested."""
    tested = []
    for column, value in job.where.items():
        tested.append(name := find_column(table, column, "--where", job))
        cells = table.cells[name]
        rows = (cells == value).to_numpy(bool)
        if not rows.any():
            rows = (cells.str.lower() == value.lower()).to_numpy(bool)
        if not rows.any():  # 7 for 007 or 7.0
            rows = plain_numbers(cells) == plain_numbers(pd.Series([value], dtype=TEXT))
        if not rows.any():
            raise InputError(
                f"No row of {job.path} has {value!r} in column {name!r}; choose from "
                f"{list_choices(cells.unique(), job)} with --where."
            )
        job.notes.append(f"{counted(rows.sum(), 'row')} where {name} is {value}")
        table = table._replace(cells=table.cells[rows])
    return table, tested


def check_one_series(
    cells: pd.DataFrame, others: list[str], dates: pd.Series | None, job: Job
) -> None:
    """Refuse a table that holds several series, and name the columns that tell them apart.

    Args:
        cells: the table.
        others: its columns that hold neither the series nor its dates.
        dates: of the rows in the file's order, or None.
        job: if it says which row of a repeated date to take, that may leave one series.
    """
    dates_repeat = dates is not None and not dates.is_unique
    if dates is not None and not dates_repeat:
        shuffled = not is_monotonic(dates)
        others = [n for n in others if _is_label_name(n) or (shuffled and _in_blocks(cells[n]))]
    labels = [name for name in others if _could_be_labels(cells[name])]
    # Names and words before numbers, which may only happen to look like labels.
    labels.sort(key=lambda name: (not _is_label_name(name), mostly(cells[name], is_number)))
    if dates is None:
        labels = [name for name in labels if _splits_undated_rows(name, cells[others])]
    labels = _labels_for_repeats(cells[labels], dates) if dates_repeat else labels[:1]
    if not labels:
        return
    if dates is not None and (job.options.repeats or not dates_repeat):
        distinct = dates.drop_duplicates(keep=job.options.repeats or "first")
        kept = cells.loc[distinct.sort_values().index]
        if _is_continuous(kept[labels[0]], kept.drop(columns=others)):
            return
    which = " and ".join(f"{name!r}, {list_choices(cells[name].unique(), job)}" for name in labels)
    example = " ".join(f"--where {_quoted(f'{name}={cells[name].iloc[0]}')}" for name in labels)
    raise InputError(
        f"{job.path} holds several series, told apart by column {which}. Pick one, as with "
        f"{example}; or, if they are one series, pass --repeats keep."
    )


def _is_label_name(name: str) -> bool:
    return names.matches(name, names.SERIES_LABELS)


def _could_be_labels(cells: pd.Series) -> bool:
    """Return whether a column has a few distinct values, and no fractions among them."""
    distinct = pd.Series(cells.unique())
    has_fractions = (plain_numbers(distinct) % 1 > 0).any()
    return 1 < len(distinct) <= len(cells) / _MIN_ROWS_PER_SERIES + 1 and not has_fractions


def _in_blocks(cells: pd.Series) -> bool:
    """Return whether each value of a column has one unbroken run of rows."""
    return bool((np.diff(pd.factorize(cells)[0]) >= 0).all() and cells.ne("").all())


def _is_continuous(labels: pd.Series, series: pd.DataFrame) -> bool:
    """Return whether the label never changes, or a price goes on across it (a new ticker)."""
    changes = np.diff(pd.factorize(labels)[0]) != 0
    if not changes.any() or changes.all():
        return not changes.any()
    steps = [abs(np.diff(values)) for values in price_like_columns(series)]
    return bool(steps) and all(s[changes].mean() < _JUMP_RATIO * s[~changes].mean() for s in steps)


def _splits_undated_rows(name: str, cells: pd.DataFrame) -> bool:
    """Return whether a column labels series: by its name, by words, or by a restarting counter."""
    if _is_label_name(name):
        return True
    if names.matches(name, names.PERIODS, *names.PARTS.values()) or not _in_blocks(cells[name]):
        return False
    changes = np.diff(pd.factorize(cells[name])[0]) != 0
    steps = (np.diff(plain_numbers(cells[other])) for other in cells)
    restarts = (np.array_equal(step < 0, changes) and (step != 0).all() for step in steps)
    return not mostly(cells[name], is_number) or any(restarts)


def _labels_for_repeats(labels: pd.DataFrame, dates: pd.Series) -> list[str]:
    """Return the fewest `labels`, chosen greedily, within which hardly any date repeats."""
    date_column = "\0"  # a name that no column has
    keys = labels.assign(**{date_column: dates})
    repeats = remaining = dates.duplicated().sum()
    chosen: list[str] = []
    while remaining > repeats / 20:
        unused = labels.columns.drop(chosen)
        left_by = {name: keys.duplicated([date_column, *chosen, name]).sum() for name in unused}
        best = min(left_by, key=lambda name: left_by[name], default=None)
        if best is None or left_by[best] > 0.9 * remaining or len(chosen) == _MAX_LABEL_COLUMNS:
            return []
        chosen, remaining = [*chosen, best], left_by[best]
    # Nearly any column happens to tell a few repeated dates apart.
    return chosen if all(map(_is_label_name, chosen)) or repeats > len(dates) / 5 else []


def _quoted(argument: str) -> str:
    """Return an argument for a command line. Double quotes are the only ones every shell knows."""
    return argument if argument.replace("=", "").replace("_", "").isalnum() else f'"{argument}"'
