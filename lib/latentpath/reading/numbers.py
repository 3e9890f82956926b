"""Numbers as people write them."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from latentpath.errors import InputError

MISSING = {
    "",
    "na",
    "nan",
    "n/a",
    "#n/a",
    "#nv",
    "<na>",
    "null",
    "none",
    "nd",
    ".",
    "..",
    "-",
    "--",
    "–",
    "—",
}
_CURRENCY = "(?:[A-Z]{0,2}[$¢£¤¥₩₪₫€₹₺₽￥]|USD|EUR|GBP|CHF|JPY|CAD|AUD|SEK|NOK|DKK|kr\\.?|zł|Kč)"
_SPACES = "[ \u00a0\u2009\u202f]"
_TIDYING = [
    ("[−–]", "-"),
    (f'^(?:\'|=")|"$|{_SPACES}*(?:{_CURRENCY}|%){_SPACES}*', ""),
    (r"^\((.*)\)$", r"-\1"),
    (r"^(.*\d)-$", r"-\1"),
    *[(f"(\\d)(?:{_SPACES}|['’])(\\d\\d\\d)", r"\1\2")] * 2,
]
_PLAIN = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_GROUPED = r"[+-]?[1-9]\d{0,2}(?:,\d{2,3})*,\d{3}(?:\.\d*)?"
_WITH_POINT = f"(?:{_PLAIN}|{_GROUPED})"
_WITH_COMMA = "(?:{}|{})".format(
    _PLAIN.replace(r"\.", ","), r"[+-]?[1-9]\d{0,2}(?:\.\d{3})+(?:,\d*)?"
)


def looks_numeric(cell: str) -> bool:
    cell = cell.strip()
    for pattern, replacement in _TIDYING:
        cell = re.sub(pattern, replacement, cell)
    return bool(re.fullmatch(f"{_WITH_POINT}|{_WITH_COMMA}", cell, re.ASCII))


def parse_numbers(
    cells: pd.Series, decimal: str | None, separator: str | None, path: Path
) -> tuple[pd.Series, list[str]]:
    """Floats, with NaN for a gap, and notes on what was assumed."""
    present = cells[~cells.str.lower().isin(MISSING)]
    if present.empty:
        raise InputError(f"Column {cells.name!r} of {path} is empty; pick another with --column.")
    text, notes = present, []
    if not text.str.fullmatch(_PLAIN).all():
        notes = ["percent signs dropped"] * bool(text.str.contains("%", regex=False).any())
        for pattern, replacement in _TIDYING:
            text = text.str.replace(pattern, replacement, regex=True)
    valid = {".": text.str.fullmatch(_WITH_POINT), ",": text.str.fullmatch(_WITH_COMMA)}
    if decimal is None:
        decimal, doubt = _decimal_mark(text, valid, separator, path)
        notes += doubt
    problem = "is not a finite number; correct it, or leave it empty for a gap"
    refuse(~valid[decimal], present, path, problem)
    plain = text.str.replace("," if decimal == "." else ".", "", regex=False)
    plain = plain.str.replace(",", ".", regex=False).str.lstrip("+")
    values = plain.astype("float64[pyarrow]").astype(float)
    refuse(~np.isfinite(values), present, path, problem)
    return values.reindex(cells.index), notes + ["decimal commas"] * (decimal == ",")


def _decimal_mark(
    text: pd.Series, valid: dict[str, pd.Series], separator: str | None, path: Path
) -> tuple[str, list[str]]:
    points, commas = (valid["."] & ~valid[","]).sum(), (valid[","] & ~valid["."]).sum()
    if points or commas:
        return "." if points >= commas else ",", []
    # All that is left is whole numbers, and the likes of 1,234 and 1.234.
    text = text[valid["."]]
    with_comma, with_point = (text.str.contains(mark, regex=False) for mark in ",.")
    if not with_comma.any() and not (separator == ";" and with_point.any()):
        return ".", []
    if separator == ";" and (with_comma.all() or with_point.all()):
        mark = "," if with_comma.all() else "."
        return mark, [f"{mark!r} taken as the decimal mark (--decimal changes that)"]
    if separator == "," and not with_point.any() and text[~with_comma].str.len().eq(3).any():
        return ".", ["commas taken to group thousands"]
    line = (with_comma | with_point).idxmax()
    raise InputError(
        f"Line {line} of {path}: {text[line]!r} may be a fraction or in the thousands. Name the "
        "decimal mark with --decimal . or --decimal ,"
    )


def refuse(bad: pd.Series, cells: pd.Series, path: Path, problem: str) -> None:
    if bad.any():
        line = bad.idxmax()
        raise InputError(f"Line {line} of {path}: {str(cells[line])[:60]!r} {problem}.")
