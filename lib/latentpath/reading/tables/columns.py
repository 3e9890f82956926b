"""Choose the columns of a table that hold the series, its dates and its covariates."""

import dataclasses
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from latentpath.errors import InputError
from latentpath.reading.cells import names
from latentpath.reading.cells.numbers import is_number, parse_numbers, plain_numbers
from latentpath.reading.cells.types import SAMPLE_CELLS, is_monotonic, mostly
from latentpath.reading.dates.columns import DateColumns, find_date_columns, own_table
from latentpath.reading.dates.numeric import from_numbers
from latentpath.reading.files.text import ENCODING_NOTE
from latentpath.reading.job import QUOTED_LENGTH, STATE_LABEL, Job
from latentpath.reading.tables.table import Table

_MAX_CHOICES_SHOWN = 20


class Columns(NamedTuple):
    """The columns to read, by name.

    Attributes:
        series: the observations.
        label: the series' name for the user. The close of price bars with no header is "Close".
        is_price: whether the series is named like a price, or is such a close.
        dates: the columns that date the rows.
        covariates: those that the user asked for, each once.
        covariate_labels: the column behind each label in the table of covariates.
    """

    series: str
    label: str
    is_price: bool
    dates: DateColumns
    covariates: list[str]
    covariate_labels: dict[str, str]


def choose_columns(table: Table, labels: list[str], job: Job) -> Columns:
    """Return the columns that the user named, and infer the rest. `labels` are never the series."""
    wanted = job.options.column
    series = table.series if wanted is None else find_column(table, str(wanted), "--column", job)
    dates = _date_columns(table, series or table.series, job)
    ordinary = _covariate_columns(table, job.options.covariates, "--covariates", job)
    of_state = _covariate_columns(table, job.options.state_covariates, "--state-covariates", job)
    by_label = {name: name for name in ordinary} | {STATE_LABEL + name: name for name in of_state}
    covariates = list(dict.fromkeys(by_label.values()))
    is_bars = False
    if series is None:
        series, is_bars = _series_column(table, {*dates.names, *labels, *covariates}, job)
    if series in covariates:
        flag = "--covariates" if series in ordinary else "--state-covariates"
        raise InputError(f"Column {series!r} is the series; leave it out of {flag}.")
    is_price = is_bars or bool(table.closes([series]))
    return Columns(series, "Close" if is_bars else series, is_price, dates, covariates, by_label)


def find_column(table: Table, wanted: str, flag: str, job: Job) -> str:
    """Return the column that the user means by `flag wanted`. A ticker stands for its close."""
    matching = table.matching(wanted)
    matching = table.closes(matching) or matching
    if len(matching) == 1:
        return matching[0]
    problem = "several columns" if matching else "no column"
    choices = list_choices(matching or table.cells, job)
    raise InputError(f"{job.path} has {problem} {wanted!r}; choose from {choices} with {flag}.")


def list_choices(choices: Iterable[str], job: Job) -> str:
    """Return the first few `choices` for a message, with a hint if they may be wrongly decoded."""
    choices = list(choices)
    text = str([choice[:QUOTED_LENGTH] for choice in choices[:_MAX_CHOICES_SHOWN]])
    if len(choices) > _MAX_CHOICES_SHOWN:
        text += f" and {len(choices) - _MAX_CHOICES_SHOWN:,} more"
    if not text.isascii() and any(note.startswith(ENCODING_NOTE) for note in job.notes):
        text += " (if those are garbled, set --encoding, such as gbk or cp932)"
    return text


def _date_columns(table: Table, series: str | None, job: Job) -> DateColumns:
    """Return the columns that date the rows. `series` is None if it is not yet known."""
    cells, wanted = table.cells, job.options.date_column
    if len(cells.columns) == 1 or (wanted == "none" and wanted not in cells):
        return DateColumns()
    if series is not None:
        cells = (cells if wanted else own_table(cells, series)).drop(columns=series)
    if wanted:
        wanted = find_column(table._replace(cells=cells), wanted, "--date-column", job)
    return find_date_columns(cells, table.has_header, wanted, reserved=int(series is None))


def _covariate_columns(
    table: Table, wanted: str | Iterable[str] | None, flag: str, job: Job
) -> list[str]:
    """Return the covariates' columns. Commas separate names, unless a column's name has them."""
    columns = []
    for text in [wanted] if isinstance(wanted, str) else map(str, wanted or []):
        parts = [text] if text in table.cells else [part.strip() for part in text.split(",")]
        columns += [find_column(table, part, flag, job) for part in parts]
    if len(set(columns)) < len(columns):
        raise InputError(f"{flag} names a column twice; keep one.")
    return columns


def _series_column(table: Table, taken: set[str], job: Job) -> tuple[str, bool]:
    """Return the series among the columns not `taken`, and whether it is the close of bars."""
    cells = table.cells.drop(columns=list(taken))
    if not (candidates := table.closes(list(cells))):
        numeric = [name for name in cells if mostly(cells[name], is_number)]
        candidates = [name for name in numeric if not _labels_rows(cells[name])] or numeric[-1:]
        if taken:  # beside the dates, these only repeat them
            periods = [names.PARTS[unit] for unit in ("year", "quarter", "month", "day")]
            candidates = [n for n in candidates if not names.matches(n, *periods)] or candidates
    if len(candidates) == 1 and not taken and _are_years_or_months(cells[candidates[0]]):
        raise InputError(
            f"The only numbers in {job.path}, column {candidates[0]!r}, look like dates. Check "
            "that it is the right file, or name them with --column if they are the series."
        )
    if len(candidates) == 1 or len(cells.columns) == 1:  # even text, so that its line is named
        return (candidates or list(cells))[0], False
    if not table.has_header and len(candidates) >= 4 and _are_bars(table, candidates[:4], job):
        return candidates[3], True
    if not candidates:
        raise InputError(f"{job.path} has no column of numbers; check that it is the right file.")
    choices = list_choices(candidates, job)
    raise InputError(
        f"{job.path} has several columns of numbers, {choices}; pick one with --column."
    )


def _labels_rows(cells: pd.Series) -> bool:
    """Return whether a column of numbers counts the rows, or is named like an identifier."""
    steps = set(np.diff(plain_numbers(cells.iloc[:SAMPLE_CELLS])))
    return steps in ({1}, {-1}) or names.matches(str(cells.name), names.ROW_LABELS)


def _are_years_or_months(cells: pd.Series) -> bool:
    values = plain_numbers(cells.iloc[:SAMPLE_CELLS])
    dates = from_numbers(values) if len(values) >= 10 and is_monotonic(values) else None
    return dates is not None and dates.form in ("years", "YYYYMM") and dates.are_regular()


def _are_bars(table: Table, columns: list[str], job: Job) -> bool:
    """Return whether four `columns` are open, high, low and close prices, by their sizes."""
    sample, without_notes = table.cells.iloc[:SAMPLE_CELLS], dataclasses.replace(job, notes=[])
    bars = np.array([parse_numbers(sample[name], sample, without_notes) for name in columns])
    opening, high, low, close = bars[:, ~np.isnan(bars).any(axis=0)]
    inside = (np.maximum(opening, close) <= high) & (low <= np.minimum(opening, close))
    return bool(len(low) and inside.mean() > 0.95 and np.median(high - 1.5 * low) < 0)
