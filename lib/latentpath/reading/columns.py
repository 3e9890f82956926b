"""Which columns of a table hold the dates, the times and the series."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from latentpath.errors import InputError
from latentpath.reading.dates import looks_dated, looks_timed
from latentpath.reading.numbers import MISSING, looks_numeric, parse_numbers
from latentpath.reading.table import Table

# In order of preference, without spaces or signs.
_CLOSES = (
    "adj(usted)?clos(e|ing)(price)?|closeadj|adjusted",
    "clos(e|ing)(last|price)?",
    "(px)?last(price)?|price",
)
_TIMES = "(observation|trade)?date|date(time|utc)|(open)?time(stamp)?|datum|year"
_LABELS = r"|unnamed\d*|index|id|row|rownames|per|vol(ume)?|openint"
_GLANCE = 300


def is_price(name: str) -> bool:
    return any(re.fullmatch(pattern, _key(name)) for pattern in _CLOSES)


def _key(name: str) -> str:
    return re.sub(r"[\W_]", "", re.sub(r"\(.*\)|^\S+\.(?=[A-Z])(?<![Aa]dj\.)", "", name).lower())


def _mostly(cells: pd.Series, test: object) -> bool:
    glance = cells.iloc[:: max(len(cells) // _GLANCE, 1)]
    glance = glance[~glance.str.lower().isin(MISSING)]
    return bool(len(glance) and glance.map(test).astype(bool).mean() >= 0.5)


def named(cells: pd.DataFrame, wanted: str, flag: str, path: Path) -> str:
    names = list(cells)
    for same in (str, str.lower, _key):
        if len(found := [name for name in names if same(name) == same(wanted)]) == 1:
            return found[0]
    raise InputError(f"{path} has no column {wanted!r}; choose from {names} with {flag}.")


def time_columns(
    cells: pd.DataFrame, series: str | None, wanted: str | None, path: Path
) -> tuple[str | None, str | None]:
    """The column of dates, and that of the time of day if it is apart."""
    if len(cells.columns) == 1:
        return None, None
    cells = cells.drop(columns=[] if series is None else [series])
    dated = [name for name in cells if _mostly(cells[name], looks_dated) and not _is_amount(name)]
    by_name = [name for name in cells if re.fullmatch(_TIMES, _key(name))]
    counted = [name for name in by_name if _is_ordered(cells[name])]
    worded = [name for name in by_name if not _mostly(cells[name], looks_numeric)]
    worded = [name for name in worded if not _mostly(cells[name], looks_timed)]
    dated = sorted(dated, key=lambda name: name not in by_name)
    date = (
        named(cells, wanted, "--date-column", path)
        if wanted
        else next(iter(dated + counted + worded), None)
    )
    if date not in dated:
        return date, None
    clocks = (
        n
        for n in cells
        if n != date and (_mostly(cells[n], looks_timed) or (_key(n) == "time" and n not in dated))
    )
    return date, next(clocks, None)


def _is_amount(name: str) -> bool:
    return is_price(name) or _key(name) in ("vol", "volume")


def _is_ordered(cells: pd.Series) -> bool:
    numbers = pd.to_numeric(cells, errors="coerce").astype(float)
    return (
        bool(numbers.is_monotonic_increasing or numbers.is_monotonic_decreasing)
        and numbers.is_unique
    )


def value_column(table: Table, others: list[str | None], decimal: str | None, path: Path) -> str:
    cells = table.cells.drop(columns=[name for name in others if name is not None])
    numeric = [name for name in cells if _mostly(cells[name], looks_numeric)]
    for pattern in _CLOSES:
        if len(found := [n for n in cells if re.fullmatch(pattern, _key(n))]) == 1:
            return found[0]
    labels = [n for n in numeric if re.fullmatch(_LABELS, _key(n)) or _counts_rows(cells[n])]
    candidates = [name for name in numeric if name not in labels] or numeric[-1:]
    if len(candidates) == 1:
        return candidates[0]
    if not table.headed and len(candidates) >= 4:
        bars = [cells[name].iloc[:_GLANCE] for name in candidates[:4]]
        prices = np.array([parse_numbers(bar, decimal, table.separator, path)[0] for bar in bars])
        if np.mean((prices[1] == prices.max(axis=0)) & (prices[2] == prices.min(axis=0))) > 0.95:
            table.cells["Close"] = table.cells[candidates[3]]
            return "Close"
    if not candidates:
        if len(cells.columns) == 1:
            return str(cells.columns[0])  # so that the error can name a line
        raise InputError(f"{path} has no column of numbers; check that it is the right file.")
    raise InputError(
        f"{path} has several columns of numbers, {candidates}; pick one with --column."
    )


def _counts_rows(cells: pd.Series) -> bool:
    steps = pd.to_numeric(cells.iloc[:_GLANCE], errors="coerce").astype(float).diff().iloc[1:]
    return bool(steps.eq(1).all() or steps.eq(-1).all())
