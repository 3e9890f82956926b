"""A user's file as the series that a model describes."""

import contextlib
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from latentpath.errors import InputError
from latentpath.reading import across, columns, covariates, gaps, ordering, stacked
from latentpath.reading.checks.levels import are_gross_returns
from latentpath.reading.checks.reference_values import reference_values
from latentpath.reading.checks.return_units import PER_FRACTION, typical_return
from latentpath.reading.date_columns import Timing, find_timing, own_columns
from latentpath.reading.dates.date_index import as_written, read_dates
from latentpath.reading.dates.text_dates import ORDERS
from latentpath.reading.numbers import SCALE_IN_DOUBT, are_missing, counted, parse_numbers
from latentpath.reading.prices import demeaned_returns, to_returns
from latentpath.reading.series_kinds import KINDS, infer_kind, unit_shown
from latentpath.reading.table import Table, read_table, with_months_down
from latentpath.runtime.validation import check_choice

__all__ = ["demeaned_returns", "read_series"]

REPEATS = ("first", "last", "keep")
_LARGEST_EXPONENT = 700  # that a float can hold
_FLAGS = (
    "column|kind|where|missing|date-column|date-order|decimal|repeats|sheet|encoding|covariates"
)


class ReadOptions(NamedTuple):
    """The keywords of `read_series`, and the columns of any covariates."""

    column: str | None = None
    kind: str | None = None
    where: stacked.Where = None
    missing: gaps.Missing = None
    skip_jumps: bool | None = None
    skip_unchanged: bool | None = None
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
        column: its name, or its number from 1 if there is no header. By default the adjusted
            close, the close, or the only column of numbers.
        kind: "prices" and "log-prices" become demeaned percent log returns, without their
            artefacts; `attrs` has the "mean" and the "last_price". "changes" takes the differences
            of a level. "returns" and "values" are used as given, but gross returns lose their 1
            and basis points become percent. By default it is told from the name and the numbers.
        where: picks one of several stacked series, as `{"ticker": "SPY"}` or "ticker=SPY".
        missing: the numbers or words that mark a gap, or "none". By default, codes such as
            -99.99 and 9999 if they stand far from the other values.
        skip_jumps: True leaves out every move that may be a split or a slip, and False none. By
            default the plain ones are left out, and a doubtful one is refused.
        skip_unchanged: the same for unchanged prices.
        date_column: its name, or "none" to take the rows as they stand.
        date_order: "dmy", "mdy" or "ymd".
        decimal: "." or ",".
        repeats: of the rows that share a date, take the "first" or "last" in the file, or "keep"
            them all.
    """
    keywords = {name: value for name, value in locals().items() if name != "path"}
    return read_columns(path, ReadOptions(**keywords)).y


def read_with_covariates(
    path: str | os.PathLike[str], covariates: str | Iterable[str], **keywords: Any
) -> WithCovariates:
    """`read_series`, with the named columns of the same rows. The keywords are its own."""
    for name in keywords:
        check_choice("keyword", name, ReadOptions._fields[:-1])
    return read_columns(path, ReadOptions(**keywords, covariates=covariates))


def read_columns(path: str | os.PathLike[str], choices: ReadOptions) -> WithCovariates:
    """The series that `choices` describe, with any covariates."""
    for option, value, allowed in (
        ("kind", choices.kind, KINDS),
        ("date order", choices.date_order, ORDERS),
        ("decimal mark", choices.decimal, (".", ",")),
        ("rule for repeats", choices.repeats, REPEATS),
    ):
        if value is not None:
            check_choice(option, value, allowed)
    path, said = Path(path), _Said([], [])
    with _naming_keywords():
        found = _locate(path, choices, said)
        table, dates = found.table, found.dates

        def parse(cells: pd.Series) -> pd.Series:
            numbers = parse_numbers(cells, choices.decimal, table.separator, found.evidence, path)
            return said.heard(*numbers)

        cells = table.cells[found.name] if dates is None else table.cells[found.name][dates.index]
        if dates is not None and dates.dtype.kind != "M":  # they only gave the order
            dates = None
        if (markers := gaps.markers(choices.missing)) is None:
            values, doubts = gaps.without_codes(parse(cells), cells, path, choices.kind == "values")
            said.doubts.extend(doubts)
        else:
            values = parse(gaps.without_markers(cells, markers))
        if found.covariates:
            written = table.cells.loc[values.index, found.covariates]
            beside, doubts = covariates.parse_columns(written, markers, parse, path)
            said.doubts.extend(doubts)
            values, future = covariates.future_rows(beside, values)
        values, read, attrs = _as_its_kind(values, found, dates, choices, said, path)
        if found.covariates:
            beside = covariates.for_the_series(beside, values, written, path)
            said.notes.append(f"covariates {', '.join(map(repr, found.covariates))}")

    series = pd.Series(values.to_numpy(), _index(values, dates), name=found.label)
    dated = "no dates"
    if dates is not None:
        span = " to ".join(str(end).removesuffix(" 00:00:00") for end in series.index[[0, -1]])
        dated = f"dates from {' and '.join(map(repr, found.timing.columns))}, {span}"
    doubts = [doubt.removesuffix(".") for doubt in said.doubts]
    attrs["description"] = "; ".join([read, dated, *dict.fromkeys(said.notes), *doubts])
    if doubts:
        attrs["warnings"] = [f"In reading {path.name}: {doubt}." for doubt in doubts]
    if "mean" in attrs:
        attrs["anchors"] = reference_values(series)
    series.attrs.update(attrs)
    if not found.covariates:
        return WithCovariates(series, None, None)
    ahead = future.set_axis(_index(future, dates)) if len(future) else None
    return WithCovariates(series, beside.set_axis(series.index), ahead)


class _Located(NamedTuple):
    """Where in a file the series is."""

    table: Table  # the rows of this series alone
    name: str  # of its column
    label: str  # its name for the user
    priced: bool  # named like a price, or the close of bars
    covariates: list[str]
    timing: Timing
    dates: pd.Series | None  # of the rows to use, oldest first
    evidence: pd.DataFrame  # all the cells that may show the decimal mark


class _Said(NamedTuple):
    notes: list[str]
    doubts: list[str]  # notes that a fit repeats as warnings

    def heard(self, found: pd.Series, notes: list[str], doubts: Iterable[str] = ()) -> pd.Series:
        self.notes.extend(notes)
        self.doubts.extend(doubts)
        return found


def _locate(path: Path, choices: ReadOptions, said: _Said) -> _Located:
    wanted = stacked.conditions(choices.where)
    column = None if choices.column is None else str(choices.column)
    words = [column or "", *wanted, *wanted.values()]
    whole = read_table(path, choices.encoding, choices.decimal, choices.sheet, words)
    if column is None or not columns.matching(whole, column):
        whole = with_months_down(whole)
    table, labels = stacked.select(whole, wanted, path)
    name = None if column is None else columns.named(table, column, "--column", path)
    timing = _timing(table, name or table.series, choices.date_column, path)
    extra = covariates.named_columns(table, choices.covariates, path) if choices.covariates else []
    bars = False
    if name is None:
        taken = {*timing.columns, *labels, *extra}
        name, bars = columns.value_column(table, taken, choices.decimal, path)
    if name in extra:
        raise InputError(f"Column {name!r} is the series; leave it out of --covariates.")
    said.notes.extend(table.notes)
    lone_row = across.TURNED in table.notes and table.cells.shape[1] == 1
    if lone_row and across.may_be_spoilt(name):
        said.doubts.append(
            f"the first cell, {name!r}, was taken for the name of the series; if it is a value, "
            "correct it or write NA"
        )
    labelled = table._replace(cells=table.cells.drop(columns=[*{*extra} - {*timing.columns}]))
    how = choices.date_column, choices.date_order, choices.repeats
    dates = _dates(labelled, name, timing, *how, said, path)
    label, priced = "Close" if bars else name, bars or columns.is_price(table, name)
    evidence = whole.cells.drop(columns=timing.columns)
    return _Located(table, name, label, priced, extra, timing, dates, evidence)


def _as_its_kind(
    values: pd.Series,
    found: _Located,
    dates: pd.Series | None,
    choices: ReadOptions,
    said: _Said,
    path: Path,
) -> tuple[pd.Series, str, dict[str, Any]]:
    """The numbers to fit, a phrase that says what they are, and the series' `attrs`."""
    name = found.name
    if choices.kind != "values" and values.count() > 2 and values.min() == values.max():
        raise InputError(f"Column {name!r} of {path} is constant; pick another with --column.")
    unit = unit_shown(found.table.cells[name], name)
    kind = choices.kind or infer_kind(values, name, found.priced, unit, path)
    read = f"column {found.label!r} as {kind}{'' if choices.kind else ' (inferred)'}"
    skips = {"skip_jumps": choices.skip_jumps, "skip_unchanged": choices.skip_unchanged}
    attrs: dict[str, Any] = {key: value for key, value in skips.items() if value is not None}
    if kind != "prices" and SCALE_IN_DOUBT in said.notes:  # returns are the same either way
        raise InputError(
            f"Numbers such as 1.234 in {path} may be fractions or in the thousands. Name the "
            'decimal mark with --decimal "." or --decimal ",".'
        )

    use = "used as given"
    if kind in ("prices", "log-prices"):
        if kind == "log-prices" and values.abs().max() > _LARGEST_EXPONENT:
            raise InputError(f"Column {name!r} of {path} is too large for --kind log-prices.")
        prices = values if kind == "prices" else values.transform(np.exp)
        made = to_returns(prices, dates, path, **skips)
        values = said.heard(made.values, made.notes, made.doubts)
        kind, unit, use = "prices", "percent", "made demeaned percent log returns"
        attrs |= {"mean": made.mean, "last_price": made.last_price}
    elif kind == "changes":
        values, kind, use = values.diff().iloc[1:], "returns", "made differences"
    elif kind == "returns" and not unit and are_gross_returns(values.dropna().to_numpy()):
        values, unit, use = values - 1, "fraction", "gross, so 1 is subtracted"
    if kind == "returns" and unit == "basis points":
        values, unit, use = values / 100, "percent", "basis points made percent"
    if kind != "prices" and values.hasnans:
        said.notes.append(counted(values.isna().sum(), "gap"))
    if kind != "values" and unit:
        # As a fraction, so that a fit knows the unit even if the user rescales the series.
        attrs["typical_return"] = typical_return(values.to_numpy()) / PER_FRACTION[unit]
    if choices.kind and kind == "returns":
        attrs["stated_as_returns"] = True
    return values, f"{read}, {use}", attrs | {"kind": kind}


def _index(rows: pd.Series | pd.DataFrame, dates: pd.Series | None) -> pd.Index:
    if dates is None:
        return pd.RangeIndex(len(rows))
    return pd.DatetimeIndex(dates[rows.index]).rename(None)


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
