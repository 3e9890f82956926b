"""A text file, workbook or Parquet file as numbered rows of text."""

import codecs
import csv
import datetime
import gzip
import io
import itertools
import re
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from latentpath.errors import InputError
from latentpath.reading.dates import looks_dated
from latentpath.reading.numbers import MISSING, looks_numeric

MOST_BYTES, MOST_ROWS = 4 * 10**9, 50_000_000
SAMPLE = 400  # rows from which the layout is worked out
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# A spreadsheet's errors start with # too, and are cells.
_COMMENT = re.compile(r"\s*#(?!N/A|NV\b|(VALUE|DIV/0|REF|NUM|NULL)!|NAME\?)")


class Source(NamedTuple):
    rows: Iterator[tuple[int, list[str]]]
    separator: str | None  # None if the cells were typed
    row_names: bool  # whether a header one cell short can mean R's unnamed first column
    notes: list[str]


def read_bytes(path: Path) -> bytes:
    try:
        check_size(path, size=path.stat().st_size)
        payload = path.read_bytes()
        if payload.startswith(b"\x1f\x8b"):
            payload = gzip.GzipFile(fileobj=io.BytesIO(payload)).read(MOST_BYTES + 1)
    except (OSError, EOFError, zlib.error) as cause:
        reason = getattr(cause, "strerror", None) or "it is damaged"
        raise InputError(f"Cannot read {path}: {reason}. Check the path.") from None
    check_size(path, size=len(payload))
    return payload


def check_size(path: Path, size: int = 0, rows: int = 0) -> None:
    if size > MOST_BYTES or rows > MOST_ROWS:
        raise InputError(
            f"{path} is past the size limit of {MOST_BYTES / 1e9:g} GB and {MOST_ROWS:,} rows. "
            "Split it, or keep only the dates and one column."
        )


def from_text(path: Path, payload: bytes, encoding: str | None, decimal: str | None) -> Source:
    check_size(path, rows=payload.count(b"\n"))
    text, notes = _decode(path, payload, encoding)
    numbered = enumerate(io.StringIO(text.rstrip("\x1a"), newline=None), 1)
    lines = ((n, line) for n, line in numbered if "#" not in line or not _COMMENT.match(line))
    head = list(itertools.islice((pair for pair in lines if pair[1].strip()), SAMPLE))
    if head and (
        declared := re.fullmatch(r'"?sep=(.)"?\s*', head[0][1], re.IGNORECASE | re.DOTALL)
    ):
        separator, head = declared[1], head[1:]
    else:
        separator = _separator([line.strip("\n") for _, line in head], decimal, path)
    quoted = any(line.startswith('"') for _, line in head[:1])
    rows = _split(itertools.chain(head, lines), separator, path)
    return Source(rows, separator, quoted or separator in " \t", notes)


def _decode(path: Path, payload: bytes, encoding: str | None) -> tuple[str, list[str]]:
    marked = next((name for mark, name in _MARKS.items() if payload.startswith(mark)), None)
    even, odd = payload[0:400:2].count(0), payload[1:400:2].count(0)
    if marked is None and max(even, odd) > len(payload[:400]) / 4:
        marked = "utf-16-le" if odd > even else "utf-16-be"
    notes = []
    try:
        text = payload.decode(encoding or marked or "utf-8")
    except (LookupError, UnicodeError):
        if encoding or marked:
            raise InputError(
                f"{path} is not text in {encoding or marked}; set --encoding."
            ) from None
        # Digits are the same in every legacy code page, so only names could come out wrong.
        text, notes = payload.decode("cp1252", "replace"), ["names read as Windows-1252"]
    if "\0" in text:
        raise InputError(f"{path} is not a table; save it as CSV, a workbook or Parquet.")
    return text.lstrip("\ufeff"), notes


def _split(lines: Iterator[tuple[int, str]], separator: str, path: Path) -> Iterator[Any]:
    number = 0

    def texts() -> Iterator[str]:
        nonlocal number
        for number, line in lines:  # noqa: B007 (the reader's caller reads it)
            yield line.strip() if separator == " " else line

    try:
        for row in csv.reader(texts(), delimiter=separator, skipinitialspace=True):
            yield number, row
    except csv.Error:
        raise InputError(
            f"A quotation mark before line {number} of {path} is never closed; remove it."
        ) from None


def _separator(lines: list[str], decimal: str | None, path: Path) -> str:
    """A file of one column gets a separator that it does not contain."""
    body, alone = lines[len(lines) // 2 :], "\x1f"

    def cells(separator: str) -> list[list[str]]:
        return [row for _, row in _split(enumerate(body), separator, path)]

    def splits(separator: str) -> bool:
        return sum(len(row) > 1 for row in cells(separator)) > 0.6 * len(body)

    def legible(separator: str) -> float:
        found = [cell.strip() for row in cells(separator) for cell in row]
        known = [looks_numeric(c) or looks_dated(c) or c.lower() in MISSING for c in found]
        return sum(known) / max(len(known), 1)

    for separator in "\t;|":
        if splits(separator):
            return separator
    if all(looks_numeric(line) or line.lower() in MISSING for line in body):
        return _bare_or_pairs(lines, decimal, path) or alone
    if splits(" ") and legible(" ") > (legible(",") if splits(",") else legible(alone)):
        return " "
    return ","


def _bare_or_pairs(lines: list[str], decimal: str | None, path: Path) -> str | None:
    """Lines such as 1,5 may be one number or two."""
    first = next((row for row, line in enumerate(lines) if looks_numeric(line)), 0)
    numbers = [line.strip() for line in lines[first:] if looks_numeric(line)]
    if first:
        return next(
            (s for s in ", " if all(s in line for line in [lines[first - 1], *numbers])), None
        )
    if not numbers or decimal == "," or not all("," in line for line in numbers):
        return None
    lefts = pd.to_numeric(pd.Series([line.partition(",")[0] for line in numbers]), errors="coerce")
    if len(lefts) > 2 and (lefts.diff()[1:].abs().eq(1).all() or lefts.min() > 10**7):
        return ","
    if any(re.search(r"^-0,|,0\d|\.", line) for line in numbers):
        return None
    if decimal is None:
        raise InputError(
            f"A line of {path} such as {numbers[0]!r} may be one number or two. Pass --decimal , "
            "for one, or --decimal . for two."
        )
    return ","


def from_workbook(path: Path, payload: bytes, sheet: str | None) -> Source:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(payload))
        names = [
            name for name in book.sheet_names if sheet is None or name.lower() == sheet.lower()
        ]
        sheets = {name: book.get_sheet_by_name(name).to_python(False) for name in names}
    except CalamineError:
        raise InputError(
            f"{path} is not a readable workbook; unpack it, or save it anew."
        ) from None
    if not sheets:
        raise InputError(
            f"{path} has no sheet {sheet!r}; choose from {book.sheet_names} with --sheet."
        )
    texts = {name: [[_text(cell) for cell in row] for row in rows] for name, rows in sheets.items()}
    counts = {n: sum(any(map(looks_numeric, row)) for row in rows) for n, rows in texts.items()}
    filled = [name for name, count in counts.items() if count > max(counts.values()) / 10] or names[
        :1
    ]
    if len(filled) > 1:
        raise InputError(f"{path} has several sheets of numbers, {filled}; pick one with --sheet.")
    return Source(iter(enumerate(texts[filled[0]], 1)), None, False, [f"sheet {filled[0]!r}"])


def _text(cell: Any) -> str:
    if isinstance(cell, float):
        # The exponent keeps 1.234 from ever being taken for a thousand and more.
        return f"{cell:.0f}" if cell.is_integer() else f"{cell:.17e}"
    return cell.isoformat() if isinstance(cell, datetime.date | datetime.time) else str(cell)


def from_parquet(path: Path, payload: bytes) -> pd.DataFrame:
    import pyarrow as pa
    from pyarrow import parquet

    try:
        file = parquet.ParquetFile(io.BytesIO(payload))
        check_size(path, rows=file.metadata.num_rows)
        table = file.read()
    except (pa.ArrowException, OSError):
        raise InputError(f"{path} is a damaged Parquet file; write it anew.") from None
    columns = {}
    for name, column in zip(table.column_names, table.columns, strict=True):
        if pa.types.is_floating(column.type):
            column = column.cast(pa.float64())
        if not (pa.types.is_nested(column.type) or pa.types.is_binary(column.type)):
            # pandas writes an unnamed index, and yfinance's two levels of names, in these forms.
            plain = re.sub(r"^__index_level_\d+__$|^\('|'\)$", "", name).replace("', '", " ")
            columns[plain] = pd.array(
                column.cast(pa.string()).fill_null(""), dtype="string[pyarrow]"
            )
    return pd.DataFrame(columns, pd.RangeIndex(1, table.num_rows + 1))
