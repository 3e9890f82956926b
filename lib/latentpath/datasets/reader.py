"""A user's CSV file as the series that a model describes."""

import os
from pathlib import Path

import numpy as np
import pandas as pd

from latentpath.datasets.table import ISO_DATE, MISSING, NUMBER, read_table
from latentpath.errors import InputError, check_choice

KINDS = ("prices", "returns", "values")
_PRICE_COLUMNS = ("adj close", "close", "price")  # in order of preference
_DATE_COLUMNS = ("date", "time", "datetime", "timestamp")
_PRICE_AUTOCORRELATION = 0.8


def read_series(
    path: str | os.PathLike[str], *, column: str | None = None, kind: str | None = None
) -> pd.Series:
    """Read one series from a comma-separated UTF-8 file, indexed by its dates if it has any.

    Dates are written year first, as in 2024-01-31. `attrs["description"]` says what was read.

    Args:
        column: its name. By default the only column of numbers, or the adjusted close.
        kind: "prices" become demeaned percent log returns, and a missing price is skipped;
            "returns" and "values" are used as given. By default, positive numbers that wander
            or are named like a price are prices, and numbers of both signs are returns.
    """
    if kind is not None:
        check_choice("kind", kind, KINDS)
    path = Path(path)
    table = read_table(path)
    date_column = _date_column(table)
    name = _value_column(table.drop(columns=date_column or []), column, path)
    values = _numbers(table[name], path)
    notes = [] if table.attrs["headed"] else ["no header"]
    dates = None if date_column is None else _dates(table[date_column], path)
    if dates is not None and not dates.is_monotonic_increasing:
        values = values[dates.sort_values().index]
        notes.append("sorted by date")
    chosen = kind or _infer_kind(values.dropna(), name)
    if chosen == "prices":
        if values.isna().any():
            notes.append(f"{values.isna().sum()} rows without a price dropped")
        values = _returns(values.dropna(), path)
    index = pd.RangeIndex(len(values)) if dates is None else pd.DatetimeIndex(dates[values.index])
    series = pd.Series(values.to_numpy(), index, name=name)
    use = "made demeaned percent log returns" if chosen == "prices" else "used as given"
    read = f"column {name!r} as {chosen}{'' if kind else ' (inferred)'}, {use}"
    dated = "no dates" if dates is None else f"dates from {date_column!r}"
    series.attrs = {"kind": chosen, "description": "; ".join([read, dated, *notes])}
    return series


def demeaned_returns(prices: pd.Series) -> pd.Series:
    returns = 100 * prices.transform(np.log).diff().iloc[1:]
    return returns - returns.mean()


def _date_column(table: pd.DataFrame) -> str | None:
    for name in table:
        first = table[name].iloc[0]
        # Dates in another form must be refused, not ignored: the rows may run newest first.
        looks_dated = first[:1].isdigit() and not NUMBER.fullmatch(first) and len(table.columns) > 1
        if ISO_DATE.fullmatch(first) or looks_dated:
            return name
        if name.lower() in _DATE_COLUMNS and not _counts_up(table[name]):
            return name
    return None


def _counts_up(cells: pd.Series) -> bool:
    numbers = pd.to_numeric(cells, errors="coerce")
    return bool(numbers.notna().all() and numbers.is_monotonic_increasing)


def _value_column(table: pd.DataFrame, wanted: str | None, path: Path) -> str:
    names = list(table)
    by_lower_case = {name.lower(): name for name in names}
    if wanted is not None:
        if wanted in names or wanted.lower() in by_lower_case:
            return wanted if wanted in names else by_lower_case[wanted.lower()]
        raise InputError(f"{path} has no column {wanted!r}; choose from {names} with --column.")
    numeric = [name for name in names if table[name].str.fullmatch(NUMBER).any()]
    for preferred in _PRICE_COLUMNS[:2]:
        if by_lower_case.get(preferred) in numeric:
            return by_lower_case[preferred]
    labels = [name for name in numeric if name.lower() in ("", *_DATE_COLUMNS)]
    labels += [
        name for name in numeric if pd.to_numeric(table[name], "coerce").diff().iloc[1:].eq(1).all()
    ]
    candidates = [name for name in numeric if name not in labels] or numeric
    if len(candidates) == 1:
        return candidates[0]
    if not candidates:
        raise InputError(f"{path} has no column of numbers; check that it is the right file.")
    raise InputError(
        f"{path} has several columns of numbers, {candidates}; pick one with --column."
    )


def _numbers(cells: pd.Series, path: Path) -> pd.Series:
    missing = cells.str.lower().isin(MISSING)
    values = cells.where(cells.str.fullmatch(NUMBER), "nan").map(float)
    _refuse(~missing & ~np.isfinite(values), cells, path, "is not a finite number; correct it")
    if missing.all():
        raise InputError(f"Column {cells.name!r} of {path} is empty; pick another with --column.")
    return values


def _dates(cells: pd.Series, path: Path) -> pd.Series:
    written = cells.where(cells.str.fullmatch(r"\d{4}-\d\d.*"))
    # Offsets change with daylight saving, and only UTC can hold both.
    zoned = bool(cells.str.contains(r":\d\d(?:\.\d+)? ?(?:Z|[+-]\d\d:?\d\d)$").any())
    dates = pd.to_datetime(written, format="ISO8601", errors="coerce", utc=zoned)
    _refuse(dates.isna(), cells, path, "is not a date like 2024-01-31; rewrite the dates so")
    _refuse(dates.duplicated(), cells, path, "repeats an earlier date; keep one row for each")
    return dates


def _infer_kind(values: pd.Series, name: str) -> str:
    if (values < 0).any() and name.lower() not in _PRICE_COLUMNS:
        return "returns"
    varies = values.iloc[1:].nunique() > 1 and values.iloc[:-1].nunique() > 1
    wanders = varies and values.autocorr() > _PRICE_AUTOCORRELATION
    return "prices" if wanders or name.lower() in _PRICE_COLUMNS else "values"


def _returns(prices: pd.Series, path: Path) -> pd.Series:
    remedy = "is not a positive price; correct it, or pass --kind returns or values"
    _refuse(prices <= 0, prices, path, remedy)
    if len(prices) < 2:
        raise InputError(f"{path} has one price, and a return needs two.")
    return demeaned_returns(prices)


def _refuse(bad: pd.Series, cells: pd.Series, path: Path, problem: str) -> None:
    if bad.any():
        line = bad.idxmax()
        raise InputError(f"Line {line} of {path}: {str(cells[line])!r} {problem}.")
