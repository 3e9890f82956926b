"""Numbers as people write them."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from latentpath.errors import InputError

MISSING = {
    *("", "na", "nan", "n/a", "n.a.", "#n/a", "#nv", "<na>", "null", "none", "nd", "missing"),
    *(".", "..", "...", "…", "-", "--", "---", "–", "—", ":", "?", "*", "**", "***", "****"),
}
SCALE_IN_DOUBT = "'.' taken as the decimal mark, which leaves the returns of prices the same"
_CURRENCY = "(?:[A-Z]{0,2}[$¢£¤¥₩₪₫€₹₺₽￥]|USD|EUR|GBP|CHF|JPY|CAD|AUD|SEK|NOK|DKK|kr\\.?|zł|Kč)"
_SPACES = "[ \u00a0\u2009\u202f]"
_TIDYING = [
    ("[−–]", "-"),
    (f'^(?:\'|=")|"$|{_SPACES}*(?:{_CURRENCY}|%){_SPACES}*', ""),
    (r"^\((.*)\)$", r"-\1"),
    (r"^(.*\d)-$", r"-\1"),
    *[(f"(\\d)(?:{_SPACES}|['’])(\\d\\d\\d)", r"\1\2")] * 2,
]
# Unlike \d, these are only the digits that a parser of floats takes.
_PLAIN = r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
_GROUPED = r"[+-]?[1-9][0-9]{0,2}(?:,[0-9]{2,3})*,[0-9]{3}(?:\.[0-9]*)?"
_WITH_POINT = f"(?:{_PLAIN}|{_GROUPED})"
_WITH_COMMA = "(?:{}|{})".format(
    _PLAIN.replace(r"\.", ","), r"[+-]?[1-9][0-9]{0,2}(?:\.[0-9]{3})+(?:,[0-9]*)?"
)
_NARROW = {wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F)}  # East Asian full-width forms
_MARKED = {".": _WITH_POINT, ",": _WITH_COMMA}
_GLANCE = 2000  # cells of each other column


def looks_numeric(cell: str) -> bool:
    """Return whether the cell is a number, with either decimal mark."""
    cell = cell.strip().translate(_NARROW)
    for pattern, replacement in _TIDYING:
        cell = re.sub(pattern, replacement, cell)
    return bool(re.fullmatch(f"{_WITH_POINT}|{_WITH_COMMA}", cell))


def are_numeric(cells: pd.Series) -> pd.Series:
    """Return whether each cell is a number, with either decimal mark."""
    found = cells.str.fullmatch(_PLAIN).to_numpy(bool, copy=True)
    if not found.all():
        found[~found] = _tidy(cells[~found]).str.fullmatch(f"{_WITH_POINT}|{_WITH_COMMA}")
    return pd.Series(found, cells.index)


def are_missing(cells: pd.Series) -> pd.Series:
    """Return whether each cell is empty, or a usual sign of a gap."""
    return cells.str.lower().isin(MISSING)


def plain_numbers(cells: pd.Series) -> np.ndarray:
    """Of a column of dates or labels, in which either mark is decimal. Other text is NaN."""
    text = cells.str.replace(",", ".", regex=False).str.lstrip("+")
    text = text.where(text.str.fullmatch(_PLAIN))
    values = text.astype("float64[pyarrow]").to_numpy(float, na_value=np.nan)
    return np.where(np.isfinite(values), values, np.nan)


def date_numbers(cells: pd.Series) -> np.ndarray:
    """`plain_numbers`, of dates that a spreadsheet may have grouped, as in 199,001."""
    grouped = cells.str.fullmatch(f"[0-9]{{1,3}}(?:(?:[,.']|{_SPACES})[0-9]{{3}})+").all()
    return plain_numbers(cells.str.replace("[^0-9]", "", regex=True) if grouped else cells)


def parse_numbers(
    cells: pd.Series, decimal: str | None, separator: str | None, table: pd.DataFrame, path: Path
) -> tuple[pd.Series, list[str]]:
    """Floats, with NaN for a gap, and notes on what was assumed.

    Args:
        table: all the cells that may show which mark is decimal, if these do not.
    """
    present = cells[~are_missing(cells)]
    if present.empty:
        raise InputError(f"Column {cells.name!r} of {path} is empty; pick another with --column.")
    text, notes = present, []
    if not text.str.fullmatch(_PLAIN).all():
        notes = ["percent signs dropped"] * bool(text.str.contains("%", regex=False).any())
        text = _tidy(text)
    valid = {mark: text.str.fullmatch(pattern) for mark, pattern in _MARKED.items()}
    if decimal is None:
        decimal, doubt = _decimal_mark(text, valid, separator, table, path)
        notes += doubt
    problem = "is not a finite number; correct it, or name it with --missing if it marks a gap"
    refuse(~valid[decimal], present, path, problem)
    values = _floats(text, decimal)
    refuse(~np.isfinite(values), present, path, problem)
    return values.reindex(cells.index), notes + ["decimal commas"] * (decimal == ",")


def _tidy(text: pd.Series) -> pd.Series:
    if text.str.contains("[０-９]").any():
        text = text.str.translate(_NARROW)
    for pattern, replacement in _TIDYING:
        text = text.str.replace(pattern, replacement, regex=True)
    return text


def _floats(text: pd.Series, decimal: str) -> pd.Series:
    plain = text.str.replace("," if decimal == "." else ".", "", regex=False)
    plain = plain.str.replace(",", ".", regex=False).str.lstrip("+")
    return plain.astype("float64[pyarrow]").astype(float)


def _decimal_mark(
    text: pd.Series,
    valid: dict[str, pd.Series],
    separator: str | None,
    table: pd.DataFrame,
    path: Path,
) -> tuple[str, list[str]]:
    points, commas = (valid["."] & ~valid[","]).sum(), (valid[","] & ~valid["."]).sum()
    if points or commas:
        return "." if points >= commas else ",", []
    # All that is left is whole numbers, and the likes of 1,234 and 1.234.
    text = text[valid["."]]
    with_comma, with_point = (text.str.contains(mark, regex=False) for mark in ",.")
    if not (marked := with_comma | with_point).any():
        return ".", []
    if mark := _by_neighbours(text, marked):
        grouped = (with_comma if mark == "." else with_point).any()
        return mark, [f"{',' if mark == '.' else '.'!r} taken to group thousands"] * bool(grouped)
    shown = {mark: name for name in table for mark in _marks_in(table[name])}
    if len(shown) == 1:
        ((mark, name),) = shown.items()
        return mark, [f"{mark!r} taken as the decimal mark, as in column {name!r}"]
    if not shown and not with_comma.any() and separator != ";":
        return ".", []
    if not shown and separator == ";" and with_point.all():
        return ".", [SCALE_IN_DOUBT]
    if not shown and separator == ";" and with_comma.all():
        return ",", []  # a decimal comma is the reason for semicolons
    if separator == "," and not with_point.any() and text[~with_comma].str.len().eq(3).any():
        return ".", ["',' taken to group thousands"]
    line = marked.idxmax()
    raise InputError(
        f"Line {line} of {path}: {text[line]!r} may be a fraction or in the thousands. Name the "
        'decimal mark with --decimal "." or --decimal ",".'
    )


def _by_neighbours(text: pd.Series, marked: pd.Series) -> str | None:
    """987 next to 1.012 is no fall by a thousand times, and 2 next to 1.998 no rise."""
    sizes = {mark: _floats(text, mark).abs() for mark in _MARKED}
    usable = (sizes["."] > 0) & ~text.str.fullmatch(r"-9+|9{4,}")  # codes for a gap
    edges = np.diff(marked[usable].to_numpy(bool))
    if not edges.any():
        return None
    leaps = {m: np.median(abs(np.diff(np.log10(s[usable])))[edges]) for m, s in sizes.items()}
    near = [mark for mark, leap in leaps.items() if leap < 1]
    return near[0] if len(near) == 1 else None


def _marks_in(cells: pd.Series) -> list[str]:
    """The decimal marks without which some of a column's numbers would make no sense."""
    glance = cells.iloc[:: max(len(cells) // _GLANCE, 1)]
    text = _tidy(glance[~are_missing(glance)].str.replace(r" ?[KMB]$", "", regex=True))
    point, comma = (text.str.fullmatch(pattern) for pattern in _MARKED.values())
    if (point | comma).sum() <= 0.9 * len(text):
        return []
    spelt = ~text.str.contains("[eE]")  # a workbook's own numbers say nothing of its text
    return ["."] * bool((point & ~comma & spelt).any()) + [","] * bool((comma & ~point).any())


def counted(number: int, noun: str) -> str:
    """Return `1 row` or `2 rows`."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def refuse(bad: pd.Series, cells: pd.Series, path: Path, problem: str) -> None:
    """If any cell is `bad`, raise an error with the first one's line, its text and `problem`."""
    if bad.any():
        line = bad.idxmax()
        cell = str(cells[line])[:60]
        hint = "" if cell.isascii() else " If it is garbled, set --encoding, such as cp1252."
        raise InputError(f"Line {line} of {path}: {cell!r} {problem}.{hint}")
