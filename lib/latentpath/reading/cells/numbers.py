"""Parse numbers as people write them: `1,234.5`, `1.234,5 €`, `(2.5)` or `1.5%`.

pandas converts the text. The code here removes signs and grouping, and decides the decimal mark,
which pandas has to be told.
"""

import re

import numpy as np
import pandas as pd

from latentpath.errors import InputError
from latentpath.reading.job import Job

TEXT = "string[pyarrow]"  # the dtype of every column of cells
MISSING = {
    *("", "na", "nan", "n/a", "n.a.", "#n/a", "#nv", "<na>", "null", "none", "nd", "missing"),
    *(".", "..", "...", "…", "-", "--", "---", "–", "—", ":", "?", "*", "**", "***", "****"),
}
AMBIGUOUS_SCALE = "'.' taken as the decimal mark, which leaves the returns of prices the same"
NAME_THE_MARK = 'Name the decimal mark with --decimal "." or --decimal ",".'
SPACES = "[ \u00a0\u2009\u202f]"
_CURRENCY = "(?:[A-Z]{0,2}[$¢£¤¥₩₪₫€₹₺₽￥]|USD|EUR|GBP|CHF|JPY|CAD|AUD|SEK|NOK|DKK|kr\\.?|zł|Kč)"
_REPLACEMENTS = [
    ("[−–]", "-"),
    (f'^(?:\'|=")|"$|{SPACES}*(?:{_CURRENCY}|%){SPACES}*', ""),  # Excel's quoting, and units
    (r"^\((.*)\)$", r"-\1"),  # an accountant's negative number
    (r"^(.*\d)-$", r"-\1"),
    *[(f"(\\d)(?:{SPACES}|['’])(\\d\\d\\d)", r"\1\2")] * 2,  # twice, since matches overlap
]
# Unlike \d, [0-9] is only the digits that a parser of floats takes.
_PLAIN = r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
_BY_DECIMAL_MARK = {
    ".": "(?:" + _PLAIN + r"|[+-]?[1-9][0-9]{0,2}(?:,[0-9]{2,3})*,[0-9]{3}(?:\.[0-9]*)?)",
    ",": "(?:" + _PLAIN.replace(r"\.", ",") + r"|[+-]?[1-9][0-9]{0,2}(?:\.[0-9]{3})+(?:,[0-9]*)?)",
}
_ANY_NUMBER = "|".join(_BY_DECIMAL_MARK.values())
_FROM_FULL_WIDTH = {wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F)}  # East Asian forms
_EVIDENCE_CELLS = 2000  # of each other column, that may show the decimal mark


def is_number(cell: str) -> bool:
    """Return whether the cell is a number, with either decimal mark."""
    cell = cell.strip().translate(_FROM_FULL_WIDTH)
    for pattern, replacement in _REPLACEMENTS:
        cell = re.sub(pattern, replacement, cell)
    return bool(re.fullmatch(_ANY_NUMBER, cell))


def are_numbers(cells: pd.Series) -> np.ndarray:
    """Return `is_number` for each of the cells, by vectorised operations."""
    numeric = cells.str.fullmatch(_PLAIN).to_numpy(bool, copy=True)
    if not numeric.all():
        numeric[~numeric] = _normalise(cells[~numeric]).str.fullmatch(_ANY_NUMBER)
    return numeric


def are_missing(cells: pd.Series) -> pd.Series:
    """Return whether each of the cells is empty, or a usual marker of a gap."""
    return cells.str.lower().isin(MISSING)


def plain_numbers(cells: pd.Series) -> np.ndarray:
    """Return cells with no grouping or units as floats, and NaN for any other. `1,5` is 1.5."""
    text = cells.str.replace(",", ".", regex=False).str.lstrip("+")
    text = text.where(text.str.fullmatch(_PLAIN))
    values = text.astype("float64[pyarrow]").to_numpy(float, na_value=np.nan)
    return np.where(np.isfinite(values), values, np.nan)


def parse_numbers(cells: pd.Series, evidence: pd.DataFrame, job: Job) -> pd.Series:
    """Return a column as floats with NaN for a gap, and refuse any other cell with its line.

    Args:
        cells: the column, indexed by line.
        evidence: other columns, which may show the decimal mark if this one does not.
        job: gets a note of what was assumed.
    """
    present = cells[~are_missing(cells)]
    if present.empty:
        message = f"Column {cells.name!r} of {job.path} is empty; pick another with --column."
        raise InputError(message)
    text = present
    if not text.str.fullmatch(_PLAIN).all():
        if text.str.contains("%", regex=False).any():
            job.notes.append("percent signs dropped")
        text = _normalise(text)
    valid = {mark: text.str.fullmatch(pattern) for mark, pattern in _BY_DECIMAL_MARK.items()}
    decimal = job.options.decimal or _decimal_mark(text, valid, evidence, job)
    if decimal == ",":
        job.notes.append("decimal commas")
    problem = "is not a finite number; correct it, or name it with --missing if it marks a gap"
    job.refuse_rows(~valid[decimal], present, problem)
    values = _to_floats(text, decimal)
    job.refuse_rows(~np.isfinite(values), present, problem)
    return values.reindex(cells.index)


def _normalise(text: pd.Series) -> pd.Series:
    """Return the cells with only digits, a leading sign, commas and points."""
    if text.str.contains("[０-９]").any():
        text = text.str.translate(_FROM_FULL_WIDTH)
    for pattern, replacement in _REPLACEMENTS:
        text = text.str.replace(pattern, replacement, regex=True)
    return text


def _to_floats(text: pd.Series, decimal: str) -> pd.Series:
    ungrouped = text.str.replace("," if decimal == "." else ".", "", regex=False)
    plain = ungrouped.str.replace(",", ".", regex=False).str.lstrip("+")
    return plain.astype("float64[pyarrow]").astype(float)


def _decimal_mark(
    text: pd.Series, valid: dict[str, pd.Series], evidence: pd.DataFrame, job: Job
) -> str:
    """Return "." or ",". `valid` says, for each of them, which cells would then be numbers.

    The evidence, in order: cells that allow only one mark, the sizes of neighbouring values, the
    other columns, and the file's separator.
    """
    points, commas = (valid["."] & ~valid[","]).sum(), (valid[","] & ~valid["."]).sum()
    if points or commas:
        return "." if points >= commas else ","
    # All that is left is whole numbers, and the likes of 1,234 and 1.234.
    text = text[valid["."]]
    has_comma, has_point = (text.str.contains(mark, regex=False) for mark in ",.")
    if not (has_mark := has_comma | has_point).any():
        return "."
    if mark := _mark_from_neighbours(text, has_mark):
        if (has_comma if mark == "." else has_point).any():
            job.notes.append(f"{',' if mark == '.' else '.'!r} taken to group thousands")
        return mark
    shown = {mark: name for name in evidence for mark in _marks_needed(evidence[name])}
    if len(shown) == 1:
        mark, name = shown.popitem()
        job.notes.append(f"{mark!r} taken as the decimal mark, as in column {name!r}")
        return mark
    if not shown and job.separator != ";" and not has_comma.any():
        return "."
    if not shown and job.separator == ";" and has_point.all():
        job.notes.append(AMBIGUOUS_SCALE)
        return "."
    if not shown and job.separator == ";" and has_comma.all():
        return ","  # a decimal comma is the reason for semicolons
    if job.separator == "," and not has_point.any() and text[~has_comma].str.len().eq(3).any():
        job.notes.append("',' taken to group thousands")
        return "."
    line = has_mark.idxmax()
    problem = f"{text[line]!r} may be a fraction or in the thousands"
    raise InputError(f"Line {line} of {job.path}: {problem}. {NAME_THE_MARK}")


def _mark_from_neighbours(text: pd.Series, has_mark: pd.Series) -> str | None:
    """Return the only decimal mark that keeps neighbours within a factor of ten, if there is one.

    For example, 1.012 next to 987 is a thousand and twelve, and 1.998 next to 2 is not.
    """
    sizes = {mark: _to_floats(text, mark).abs() for mark in ".,"}
    usable = (sizes["."] > 0) & ~text.str.fullmatch(r"-9+|9{4,}")  # codes for a gap
    edges = np.diff(has_mark[usable].to_numpy(bool))
    if not edges.any():
        return None
    smooth = [m for m in ".," if np.median(abs(np.diff(np.log10(sizes[m][usable])))[edges]) < 1]
    return smooth[0] if len(smooth) == 1 else None


def _marks_needed(cells: pd.Series) -> list[str]:
    """Return the decimal marks without which some of a column's numbers would not parse."""
    sample = cells.iloc[:: max(len(cells) // _EVIDENCE_CELLS, 1)]
    text = _normalise(sample[~are_missing(sample)].str.replace(r" ?[KMB]$", "", regex=True))
    point, comma = (text.str.fullmatch(pattern) for pattern in _BY_DECIMAL_MARK.values())
    if (point | comma).sum() <= 0.9 * len(text):
        return []
    typed = text.str.contains("[eE]")  # a workbook's own numbers say nothing of its text cells
    needs = {".": point & ~comma & ~typed, ",": comma & ~point}
    return [mark for mark in needs if needs[mark].any()]
