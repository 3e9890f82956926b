"""Read a user's file as a series to fit: the public functions, and the steps that they take."""

import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from latentpath.errors import InputError
from latentpath.reading.cells.numbers import are_missing
from latentpath.reading.checks.reference_values import reference_values
from latentpath.reading.dates import order
from latentpath.reading.dates.parsing import parse_dates
from latentpath.reading.dates.text import ORDERS
from latentpath.reading.job import Job, Missing, ReadOptions, Where, conditions
from latentpath.reading.series.kinds import KINDS, convert
from latentpath.reading.series.values import align_covariates, parse_column, split_future
from latentpath.reading.tables import stacked
from latentpath.reading.tables.columns import Columns, choose_columns
from latentpath.reading.tables.table import read_table
from latentpath.runtime.validation import check_choice

_SKIP_OPTIONS = ("skip_jumps", "skip_unchanged")  # messages name these keywords themselves
_FLAGS = [name.replace("_", "-") for name in ReadOptions._fields if name not in _SKIP_OPTIONS]


class WithCovariates(NamedTuple):
    """A series and its covariates.

    Attributes:
        y: the series, as from `read_series`.
        covariates: a row for each row of `y`, or None if none were asked for.
        future: the covariates of the rows after the last observation, or None if there are none.
    """

    y: pd.Series
    covariates: pd.DataFrame | None = None
    future: pd.DataFrame | None = None


def read_series(
    path: str | os.PathLike[str],
    *,
    column: str | None = None,
    kind: str | None = None,
    where: Where = None,
    missing: Missing = None,
    skip_jumps: bool | None = None,
    skip_unchanged: bool | None = None,
    date_column: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    repeats: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
) -> pd.Series:
    """Read one series from a text file, a workbook or a Parquet file, oldest first.

    It is indexed by its dates if it has any, and `attrs["description"]` says what was read. The
    layout is worked out from the file. What that leaves in doubt raises an error, which names the
    keyword below that settles it. The limit is 4 GB and 50 million rows.

    Args:
        path: the file. Its type is told from its content, and it may be gzipped.
        column: its name, or its number from 1 if there is no header. By default the adjusted
            close, the close, or the only column of numbers.
        kind: "prices" and "log-prices" become demeaned percent log returns, without their
            artefacts; `attrs` has the "mean" and the "last_price". "changes" takes the differences
            of a level. "returns" and "values" are used as given, but gross returns lose their 1
            and basis points become percent. By default it is told from the name and the numbers.
        where: picks one of several stacked series, as `{"ticker": "SPY"}` or "ticker=SPY".
        missing: the numbers or words that mark a gap, or "none". By default, codes such as
            -99.99 and 9999 if they stand far from the other values.
        skip_jumps: True leaves out every move that may be a split or a typing slip, and False none.
            By default the clear ones are left out, and a doubtful one is refused.
        skip_unchanged: the same for unchanged prices.
        date_column: its name, or "none" to take the rows as they stand.
        date_order: "dmy", "mdy" or "ymd".
        decimal: "." or ",".
        repeats: of the rows that share a date, take the "first" or "last" in the file, or "keep"
            them all.
        sheet: the name of a workbook's sheet. By default the only one with numbers.
        encoding: of a text file, such as "cp1252". By default it is detected.

    Returns:
        The series as floats, with NaN for a gap. Its `attrs` also have its "kind", and any
        "warnings" that a fit will repeat.

    Raises:
        InputError: the file cannot be read, or could be read in more than one way.
    """
    keywords = {name: value for name, value in locals().items() if name != "path"}
    return read_columns(path, ReadOptions(**keywords)).y


def read_with_covariates(
    path: str | os.PathLike[str], covariates: str | Iterable[str], **keywords: Any
) -> WithCovariates:
    """Read a series as `read_series` does, and other columns of the same rows.

    Args:
        path: the file.
        covariates: the names of those columns, as a list or joined by commas. They are used as
            given, except that yes and no, or true and false, are 1 and 0.
        keywords: those of `read_series`.

    Returns:
        A named tuple of the series `y`, its `covariates` with the same index, and the `future`
        covariates of any rows after the last observation, or None.
    """
    for name in keywords:
        check_choice(
            "keyword", name, [key for key in ReadOptions._fields if "covariates" not in key]
        )
    return read_columns(path, ReadOptions(**keywords, covariates=covariates))


def read_columns(path: str | os.PathLike[str], options: ReadOptions) -> WithCovariates:
    """Return the series, and any covariates, that `options` describe in the file at `path`."""
    for option, value, allowed in (
        ("kind", options.kind, KINDS),
        ("date order", options.date_order, ORDERS),
        ("decimal mark", options.decimal, (".", ",")),
        ("rule for repeats", options.repeats, ("first", "last", "keep")),
    ):
        if value is not None:
            check_choice(option, value, allowed)
    try:
        return _read(Job(Path(path), options, conditions(options.where)))
    except InputError as error:
        # A message that names a flag also names its keyword, since both kinds of user see it.
        if flags := dict.fromkeys(re.findall(rf"(?<!\S)--({'|'.join(_FLAGS)})\b", str(error))):
            keywords = ", ".join(f"{flag.replace('-', '_')}=" for flag in flags)
            error.args = (f"{error} (In Python: {keywords})",)
        raise


def _read(job: Job) -> WithCovariates:
    """Take every step from the file to the series. Rows are indexed by line until the last."""
    whole = read_table(job)
    table, label_columns = stacked.select_rows(whole, job)
    columns = choose_columns(table, label_columns, job)
    dates = _sorted_dates(table.cells, columns, job)
    cells = table.cells[[columns.series, *columns.covariates]]
    if dates is not None:
        cells = cells.loc[dates.index]
        dates = dates if dates.dtype.kind == "M" else None  # other numbers only gave the order

    evidence = whole.cells.drop(columns=columns.dates.names)  # of the decimal mark
    values = parse_column(cells[columns.series], evidence, job)
    if columns.covariates:
        covariates = pd.DataFrame(index=cells.index)
        for name in columns.covariates:
            covariates[name] = parse_column(cells[name], evidence, job, is_covariate=True)
        values, future = split_future(values, covariates)
    values, attrs = convert(values, table.cells, columns, dates, job)
    if not columns.covariates:
        return WithCovariates(_described(values, attrs, columns, dates, job))
    covariates = align_covariates(covariates, values, cells, job)
    job.notes.append(f"covariates {', '.join(map(repr, columns.covariates))}")
    y = _described(values, attrs, columns, dates, job)
    labels, names = list(columns.covariate_labels), list(columns.covariate_labels.values())
    covariates, future = (rows[names].set_axis(labels, axis=1) for rows in (covariates, future))
    dated_future = future.set_axis(_index(future, dates)) if len(future) else None
    return WithCovariates(y, covariates.set_axis(y.index), dated_future)


def _sorted_dates(cells: pd.DataFrame, columns: Columns, job: Job) -> pd.Series | None:
    """Return the dates of the rows to use, oldest first, or None to take the rows as they stand."""
    date_names, options = columns.dates.names, job.options
    cells = cells.drop(columns=[name for name in columns.covariates if name not in date_names])
    others = [name for name in cells if name not in (columns.series, *date_names)]
    dates = None
    if date_names:
        # A table may end before the one beside it.
        in_use = ~cells[[columns.series, *date_names]].apply(are_missing).all(axis=1)
        cells = cells[in_use] if in_use.any() else cells
        dates = order.undo_swaps(parse_dates(cells, columns.dates, job), job)
        order.check_sortable(dates, cells, columns.dates, job)
    if options.repeats != "keep":
        stacked.check_one_series(cells, others, dates, job)
    if dates is None:
        if options.date_column is None:
            order.check_undated(cells[others], job)
        return None
    if options.repeats is None and options.date_column is None and order.only_group_rows(dates):
        job.notes.append(f"{' and '.join(map(repr, date_names))} only groups the rows")
        return None
    return order.sort_dates(dates, columns.dates.as_written(cells), job)


def _described(
    values: pd.Series, attrs: dict[str, Any], columns: Columns, dates: pd.Series | None, job: Job
) -> pd.Series:
    """Return the finished series, with its dates, and the job's notes added to its `attrs`."""
    y = pd.Series(values.to_numpy(), _index(values, dates), name=columns.label)
    dated = "no dates"
    if dates is not None:
        span = " to ".join(str(end).removesuffix(" 00:00:00") for end in y.index[[0, -1]])
        dated = f"dates from {' and '.join(map(repr, columns.dates.names))}, {span}"
    taken_as, *notes = dict.fromkeys(job.notes)
    warnings = [warning.removesuffix(".") for warning in job.warnings]
    attrs["description"] = "; ".join([taken_as, dated, *notes, *warnings])
    if warnings:
        attrs["warnings"] = [f"In reading {job.path.name}: {warning}." for warning in warnings]
    if "mean" in attrs:
        attrs["anchors"] = reference_values(y)
    options = job.options._asdict()
    y.attrs = {name: options[name] for name in _SKIP_OPTIONS if options[name] is not None} | attrs
    return y


def _index(rows: pd.Series | pd.DataFrame, dates: pd.Series | None) -> pd.Index:
    """Return the index that the user sees, for `rows` that are indexed by line."""
    if dates is None:
        return pd.RangeIndex(len(rows))
    return pd.DatetimeIndex(dates[rows.index]).rename(None)
