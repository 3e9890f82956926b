"""A user's file as the series that a model describes."""

import contextlib
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple, cast

import pandas as pd

from latentpath.core.written_dates import ORDERS
from latentpath.errors import InputError, check_choice
from latentpath.reading import across, columns, covariates, gaps, ordering, stacked
from latentpath.reading.date_columns import Timing, find_timing, own_columns
from latentpath.reading.dates import as_written, read_dates
from latentpath.reading.numbers import SCALE_IN_DOUBT, are_missing, counted, parse_numbers
from latentpath.reading.prices import demeaned_returns, infer_kind, to_returns, typical_return
from latentpath.reading.table import Table, read_table, with_months_down

__all__ = ["demeaned_returns", "read_series"]

KINDS, REPEATS = ("prices", "returns", "values"), ("first", "last", "keep")
_FLAGS = (
    "column|kind|where|missing|date-column|date-order|decimal|repeats|sheet|encoding|covariates"
)


class Choices(NamedTuple):
    """The keywords of `read_series`, and the columns of any covariates."""

    column: str | None = None
    kind: str | None = None
    where: stacked.Where = None
    missing: gaps.Missing = None
    skip_unchanged: bool = False
    date_column: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    repeats: str | None = None
    sheet: str | None = None
    encoding: str | None = None
    covariates: str | Iterable[str] | None = None


class WithCovariates(NamedTuple):
    """A series and its covariates. `future` has those of any rows after its last value."""

    y: pd.Series
    covariates: pd.DataFrame | None
    future: pd.DataFrame | None


def read_series(
    path: str | os.PathLike[str],
    *,
    column: str | None = None,
    kind: str | None = None,
    where: stacked.Where = None,
    missing: gaps.Missing = None,
    skip_unchanged: bool = False,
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
        column: its name, or its number from 1 if there is no header. By default the adjusted
            close, the close, or the only column of numbers.
        kind: "prices" become demeaned percent log returns: a missing or zero price is skipped,
            and the return across a long hole is a gap. "returns" and "values" are used as given.
            By default, positive numbers that wander or are named like a price are prices, and
            numbers of both signs are returns.
        where: picks one of several stacked series, as `{"ticker": "SPY"}` or "ticker=SPY".
        missing: the numbers or words that mark a gap, or "none". By default, codes such as
            -99.99 and 9999 if they stand far from the other values.
        skip_unchanged: skip each price that equals the one before, as on a day without trade.
        date_column: its name, or "none" to take the rows as they stand.
        date_order: "dmy", "mdy" or "ymd".
        decimal: "." or ",".
        repeats: of the rows that share a date, take the "first" or "last" in the file, or "keep"
            them all.
    """
    layout = date_column, date_order, decimal, repeats, sheet, encoding
    return read_columns(path, Choices(column, kind, where, missing, skip_unchanged, *layout)).y


def read_with_covariates(
    path: str | os.PathLike[str], covariates: str | Iterable[str], **keywords: Any
) -> WithCovariates:
    """`read_series`, with the named columns of the same rows. The keywords are its own."""
    for name in keywords:
        check_choice("keyword", name, Choices._fields[:-1])
    return read_columns(path, Choices(**keywords, covariates=covariates))


def read_columns(path: str | os.PathLike[str], choices: Choices) -> WithCovariates:
    column, kind, where, missing, skip_unchanged, date_column, *rest = choices
    date_order, decimal, repeats, sheet, encoding, asked = cast(Any, rest)
    options = {"kind": (kind, KINDS), "date order": (date_order, ORDERS)}
    options |= {"decimal mark": (decimal, (".", ",")), "rule for repeats": (repeats, REPEATS)}  # type: ignore[dict-item]
    for option, (value, allowed) in options.items():
        if value is not None:
            check_choice(option, value, allowed)
    path = Path(path)
    with _naming_keywords():
        wanted, asked_for = stacked.conditions(where), "" if column is None else str(column)
        whole = read_table(path, encoding, decimal, sheet, [asked_for, *wanted, *wanted.values()])
        if column is None or not columns.matching(whole, asked_for):
            whole = with_months_down(whole)
        table, labels = stacked.select(whole, wanted, path)
        name = None if column is None else columns.named(table, asked_for, "--column", path)
        timing = _timing(table, name or table.series, date_column, path)
        bars, extra = False, covariates.named_columns(table, asked, path) if asked else []
        if name is None:
            name, bars = columns.value_column(
                table, {*timing.columns, *labels, *extra}, decimal, path
            )
        if name in extra:
            raise InputError(f"Column {name!r} is the series; leave it out of --covariates.")
        said = _Said(list(table.notes), [])
        lone_row = across.TURNED in table.notes and table.cells.shape[1] == 1
        if lone_row and across.may_be_spoilt(name):
            said.doubts.append(
                f"the first cell, {name!r}, was taken for the name of the series; if it is a "
                "value, correct it or write NA"
            )
        labelled = table._replace(cells=table.cells.drop(columns=[*{*extra} - {*timing.columns}]))
        dates = _dates(labelled, name, timing, date_column, date_order, repeats, said, path)

        cells = table.cells[name] if dates is None else table.cells[name][dates.index]
        if dates is not None and dates.dtype.kind != "M":  # they only gave the order
            dates = None
        if (markers := gaps.markers(missing)) is not None:
            cells = gaps.without_markers(cells, markers)
        evidence = whole.cells.drop(columns=timing.columns)
        values = said.heard(*parse_numbers(cells, decimal, table.separator, evidence, path))
        priced = bars or columns.is_price(table, name)
        if markers is None:
            values, doubts = gaps.without_codes(values, cells, path)
            said.doubts.extend(doubts)
        if extra:

            def parse(cells: pd.Series) -> pd.Series:
                return said.heard(*parse_numbers(cells, decimal, table.separator, evidence, path))

            written = table.cells.loc[values.index, extra]
            beside, doubts = covariates.parse_columns(written, markers, parse, path)
            said.doubts.extend(doubts)
            values, future = covariates.future_rows(beside, values)
        chosen = kind or ("prices" if priced else infer_kind(values.dropna(), name))
        if kind != "values" and values.count() > 2 and values.min() == values.max():
            raise InputError(f"Column {name!r} of {path} is constant; pick another with --column.")
        if chosen != "prices" and SCALE_IN_DOUBT in said.notes:  # returns are the same either way
            raise InputError(
                f"Numbers such as 1.234 in {path} may be fractions or in the thousands. Name the "
                'decimal mark with --decimal "." or --decimal ",".'
            )
        if chosen == "prices":
            values = said.heard(*to_returns(values, dates, skip_unchanged, path))
        elif skip_unchanged:
            raise InputError(
                f"--skip-unchanged is for prices, and {path} is read as {chosen}. Pass --kind "
                "prices, or make gaps of zero returns with --missing 0."
            )
        elif values.hasnans:
            said.notes.append(counted(values.isna().sum(), "gap"))
        if extra:
            beside = covariates.for_the_series(beside, values, written, path)
            said.notes.append(f"covariates {', '.join(map(repr, extra))}")

    index, dated = pd.RangeIndex(len(values)), "no dates"
    if dates is not None:
        index = pd.DatetimeIndex(dates[values.index]).rename(None)
        span = " to ".join(str(end).removesuffix(" 00:00:00") for end in index[[0, -1]])
        dated = f"dates from {' and '.join(map(repr, timing.columns))}, {span}"
    series = pd.Series(values.to_numpy(), index, name="Close" if bars else name)
    use = "made demeaned percent log returns" if chosen == "prices" else "used as given"
    read = f"column {series.name!r} as {chosen}{'' if kind else ' (inferred)'}, {use}"
    attrs = {
        "kind": chosen,
        "description": "; ".join([read, dated, *dict.fromkeys(said.notes), *said.doubts]),
    }
    if said.doubts:
        series.attrs["warnings"] = [f"In reading {path.name}: {doubt}." for doubt in said.doubts]
    if chosen == "prices":
        series.attrs["typical_return"] = typical_return(values)
    series.attrs |= attrs
    if not extra:
        return WithCovariates(series, None, None)
    ahead = pd.RangeIndex(len(future)) if dates is None else pd.DatetimeIndex(dates[future.index])
    future = future.set_axis(ahead.rename(None)) if len(future) else None
    return WithCovariates(series, beside.set_axis(index), future)


class _Said(NamedTuple):
    notes: list[str]
    doubts: list[str]  # notes that a fit repeats as warnings

    def heard(self, found: pd.Series, notes: list[str], doubts: Iterable[str] = ()) -> pd.Series:
        self.notes.extend(notes)
        self.doubts.extend(doubts)
        return found


def _timing(table: Table, series: str | None, wanted: str | None, path: Path) -> Timing:
    cells = table.cells
    if len(cells.columns) == 1 or (wanted == "none" and wanted not in cells):
        return Timing()
    if series is not None:
        cells = (cells if wanted else cells[own_columns(cells, series)]).drop(columns=series)
    if wanted:
        wanted = columns.named(table._replace(cells=cells), wanted, "--date-column", path)
    return find_timing(cells, table.headed, wanted, spare=int(series is None))


def _dates(
    table: Table,
    series: str,
    timing: Timing,
    wanted: str | None,
    order: str | None,
    repeats: str | None,
    said: _Said,
    path: Path,
) -> pd.Series | None:
    """The dates of the rows to use, oldest first."""
    others = [name for name in table.cells if name not in (series, *timing.columns)]
    dates = None
    if timing.columns:
        # A table may end before the one beside it.
        used = ~table.cells[[series, *timing.columns]].apply(are_missing).all(axis=1)
        table = table._replace(cells=table.cells[used]) if used.any() else table
        dates = said.heard(*read_dates(table.cells, timing, order, path))
    if repeats != "keep":
        stacked.check_single(table, others, dates, repeats, path)
    if dates is None:
        if wanted is None:
            ordering.check_forward(table.cells[others], path)
        return None
    if repeats is None and wanted is None and ordering.only_groups(dates):
        said.notes.append(f"{' and '.join(map(repr, timing.columns))} only groups the rows")
        return None
    return said.heard(*ordering.in_order(dates, as_written(table.cells, timing), repeats, path))


@contextlib.contextmanager
def _naming_keywords() -> Iterator[None]:
    """An error that names a flag also names its keyword, since both kinds of user see it."""
    try:
        yield
    except InputError as error:
        if flags := dict.fromkeys(re.findall(f"(?<!\\S)--({_FLAGS})\\b", str(error))):
            keywords = ", ".join(f"{flag.replace('-', '_')}=" for flag in flags)
            error.args = (f"{error} (In Python: {keywords})",)
        raise
