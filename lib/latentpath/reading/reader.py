"""A user's file as the series that a model describes."""

import os
import re
from pathlib import Path

import numpy as np
import pandas as pd

from latentpath.errors import InputError, check_choice
from latentpath.reading import columns
from latentpath.reading.dates import ORDERS, from_counts, looks_dated, parse_dates
from latentpath.reading.numbers import looks_numeric, parse_numbers, refuse
from latentpath.reading.table import Table, read_table

KINDS, REPEATS = ("prices", "returns", "values"), ("first", "last", "keep")
_PRICE_AUTOCORRELATION, _STRAY_SHARE = 0.8, 0.02


def read_series(
    path: str | os.PathLike[str],
    *,
    column: str | None = None,
    kind: str | None = None,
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
        kind: "prices" become demeaned percent log returns, and a missing price is skipped;
            "returns" and "values" are used as given. By default, positive numbers that wander
            or are named like a price are prices, and numbers of both signs are returns.
        date_order: "dmy", "mdy" or "ymd".
        decimal: "." or ",".
        repeats: of the rows that share a date, take the "first" or "last" in the file, or "keep"
            them all.
    """
    options = {"kind": (kind, KINDS), "date order": (date_order, ORDERS)}
    options |= {"decimal mark": (decimal, (".", ",")), "rule for repeats": (repeats, REPEATS)}  # type: ignore[dict-item]
    for option, (value, choices) in options.items():
        if value is not None:
            check_choice(option, value, choices)
    path = Path(path)
    table = read_table(path, encoding, decimal, sheet)
    name = None if column is None else columns.named(table.cells, str(column), "--column", path)
    timed = columns.time_columns(table.cells, name, date_column, path)
    name = name or columns.value_column(table, list(timed), decimal, path)
    values, notes = parse_numbers(table.cells[name], decimal, table.separator, path)
    dates = None
    if timed[0] is not None:
        dates, dating = _dates(table, timed[0], timed[1], date_order, path)
        dates, ordering = _in_order(dates, table.cells[timed[0]], repeats, path)
        values, notes = values[dates.index], notes + dating + ordering
    chosen, gaps = kind or _infer_kind(values.dropna(), name), int(values.isna().sum())
    if kind != "values" and values.count() > 2 and values.min() == values.max():
        raise InputError(f"Column {name!r} of {path} is constant; pick another with --column.")
    if chosen == "prices":
        values = _returns(values.dropna(), path)
    if gaps:
        notes.append(
            f"{gaps} rows without a price dropped" if chosen == "prices" else f"{gaps} gaps"
        )
    index, dated = pd.RangeIndex(len(values)), "no dates"
    if dates is not None and dates.dtype.kind == "M":
        index = pd.DatetimeIndex(dates[values.index]).rename(None)
        span = " to ".join(str(end).removesuffix(" 00:00:00") for end in index[[0, -1]])
        dated = f"dates from {' and '.join(repr(n) for n in timed if n is not None)}, {span}"
    series = pd.Series(values.to_numpy(), index, name=name)
    use = "made demeaned percent log returns" if chosen == "prices" else "used as given"
    read = f"column {name!r} as {chosen}{'' if kind else ' (inferred)'}, {use}"
    series.attrs = {"kind": chosen, "description": "; ".join([read, dated, *table.notes, *notes])}
    return series


def demeaned_returns(prices: pd.Series) -> pd.Series:
    returns = 100 * prices.transform(np.log).diff().iloc[1:]
    return returns - returns.mean()


def _dates(
    table: Table, date: str, time: str | None, order: str | None, path: Path
) -> tuple[pd.Series, list[str]]:
    cells = table.cells[date]
    if looks_numeric(cells.iloc[0]) and not looks_dated(cells.iloc[0]):
        return from_counts(parse_numbers(cells, None, None, path)[0], path)
    return parse_dates(cells, None if time is None else table.cells[time], order, path)


def _in_order(
    dates: pd.Series, cells: pd.Series, repeats: str | None, path: Path
) -> tuple[pd.Series, list[str]]:
    notes = []
    if repeats is None:
        problem = "repeats an earlier date; choose with --repeats first, last or keep"
        refuse(dates.duplicated(), cells, path, problem)
    elif repeats != "keep" and (dropped := dates.duplicated(keep=repeats)).any():
        dates, notes = dates[~dropped], [f"{dropped.sum()} rows with a repeated date dropped"]
    if dates.is_monotonic_increasing:
        return dates, notes
    if dates.is_monotonic_decreasing:
        return dates.iloc[::-1], [*notes, "newest first, so reversed"]
    return dates.sort_values(kind="stable"), [*notes, "sorted by date"]


def _infer_kind(values: pd.Series, name: str) -> str:
    if columns.is_price(name):
        return "prices"
    if re.search(r"(?<![a-z])(log)?ret(urns?)?(?![a-z])", name.lower()):
        return "returns"
    # By ranks, so that one bad price is refused by its line and not taken for a return.
    ranks = values.iloc[:100_000].rank()
    varies = ranks.iloc[1:].nunique() > 1 and ranks.iloc[:-1].nunique() > 1
    strays = (values <= 0).sum() <= max(_STRAY_SHARE * len(values), len(values) > 20)
    if varies and strays and ranks.autocorr() > _PRICE_AUTOCORRELATION:
        return "prices"
    return "returns" if (values < 0).any() else "values"


def _returns(prices: pd.Series, path: Path) -> pd.Series:
    remedy = "is not a positive price; correct it, or pass --kind returns or values"
    refuse(prices <= 0, prices, path, remedy)
    if len(prices) < 3:
        raise InputError(f"{path} is too short: demeaned returns need at least three prices.")
    return demeaned_returns(prices)
