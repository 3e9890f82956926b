"""A file's bytes within the size limit, and a workbook or Parquet file as text."""

import datetime
import gzip
import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from latentpath.errors import InputError
from latentpath.reading.numbers import looks_numeric

MOST_BYTES, MOST_ROWS = 4 * 10**9, 50_000_000
SAMPLE = 400  # rows from which the layout is worked out
_CHUNK, _MOST_HELD = 2**20, 2**26  # bytes
_DEFLATE = 1032  # the most that gzip can compress by
_MEMBER = re.compile(rb"\x1f\x8b\x08[\0-\x1f].{4}[\0\2\4]", re.DOTALL)  # a gzip header
_TEXTLESS = (b"PAR1", b"PK\x03\x04", b"\xd0\xcf\x11\xe0")

Row = tuple[int, list[str]]  # with its line number


class Source(NamedTuple):
    rows: Iterator[Row]
    separator: str | None  # None if the cells were typed
    row_names: bool  # whether a header one cell short can mean R's unnamed first column
    notes: list[str]


def read_bytes(path: Path) -> bytes:
    """Unpacked, if it is gzipped."""
    try:
        check_size(path, size=path.stat().st_size)
        with path.open("rb") as opened:
            file = opened if opened.seekable() else io.BytesIO(opened.read())  # a pipe
            packed = file.read(2) == b"\x1f\x8b"
            file.seek(0)
            if not packed:
                return _within_limits(path, file, MOST_BYTES)
            most = _most_unpacked(path, file)
            file.seek(0)
            return _within_limits(path, gzip.GzipFile(fileobj=file), most)
    except (OSError, EOFError, zlib.error) as cause:
        if reason := getattr(cause, "strerror", None):
            raise InputError(f"Cannot read {path}: {reason}. Check the path.") from None
        raise InputError(f"Cannot read {path}: it is damaged or cut short. Get it anew.") from None


def _most_unpacked(path: Path, file: Any) -> int:
    """Gzip ends with the unpacked size, less any multiple of 2^32. A cut file ends with noise.

    So a file that passes the size it states is past the limit, unless it has several members.
    """
    packed = file.seek(0, io.SEEK_END)
    file.seek(max(packed - 4, 0))
    stated = int.from_bytes(file.read(4), "little")
    if MOST_BYTES < stated <= _DEFLATE * packed:
        raise _too_large_or_cut(path)
    for start in range(1, packed, _CHUNK):
        file.seek(start)
        if _MEMBER.search(file.read(_CHUNK + 9)):
            return MOST_BYTES
    return max(stated, _MOST_HELD) if stated else MOST_BYTES  # zeros may be padding


def _too_large_or_cut(path: Path) -> InputError:
    return InputError(
        f"{path} is cut short, or unpacks to more than the size limit of {MOST_BYTES / 1e9:g} GB. "
        "Get it anew, or keep only the dates and one column."
    )


def _within_limits(path: Path, file: Any, most: int) -> bytes:
    """A large file is measured in one pass and read in another, so a refusal takes no memory."""
    held, size, rows, text = [], 0, 0, True
    while chunk := file.read(_CHUNK):
        text = text if size else not chunk.startswith(_TEXTLESS)
        size += len(chunk)
        if text and b"\n" in chunk:  # far quicker than counting, where there are none
            rows += chunk.count(b"\n")
        check_size(path, size, rows)
        if size > most:
            raise _too_large_or_cut(path)
        if size <= _MOST_HELD:
            held.append(chunk)
    if size <= _MOST_HELD:
        return b"".join(held)
    held.clear()
    file.seek(0)
    return file.read(size)


def check_size(path: Path, size: int = 0, rows: int = 0) -> None:
    if size > MOST_BYTES or rows > MOST_ROWS:
        raise InputError(
            f"{path} is past the size limit of {MOST_BYTES / 1e9:g} GB and {MOST_ROWS:,} rows. "
            "Split it, or keep only the dates and one column."
        )


def from_workbook(path: Path, payload: bytes, sheet: str | None) -> Source:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        if payload.startswith(b"PK"):
            parts = zipfile.ZipFile(io.BytesIO(payload)).infolist()
            check_size(path, size=sum(part.file_size for part in parts))
        book = CalamineWorkbook.from_filelike(io.BytesIO(payload))
        names = [
            name for name in book.sheet_names if sheet is None or name.lower() == sheet.lower()
        ]
        sheets = {name: book.get_sheet_by_name(name).to_python(False) for name in names}
    except (CalamineError, zipfile.BadZipFile, NotImplementedError, UnicodeError):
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


def from_parquet(path: Path, payload: bytes) -> tuple[pd.DataFrame, dict[str, tuple[str, ...]]]:
    """The cells, and the levels of each column's name."""
    import pyarrow as pa
    from pyarrow import parquet

    try:
        file = parquet.ParquetFile(io.BytesIO(payload))
        check_size(path, rows=file.metadata.num_rows)
        table = file.read()
        table.validate(full=True)
        columns = {
            # pandas writes an unnamed index, and yfinance's two levels of names, in these forms.
            re.sub(r"^__index_level_\d+__$|^\('|'\)$", "", name): _texts(column)
            for name, column in zip(table.column_names, table.columns, strict=True)
            if not (pa.types.is_nested(column.type) or pa.types.is_binary(column.type))
        }
    except (pa.ArrowException, OSError, UnicodeError):
        raise InputError(f"{path} is a damaged Parquet file; write it anew.") from None
    levels = {name.replace("', '", " "): tuple(name.split("', '")) for name in columns}
    cells = dict(zip(levels, columns.values(), strict=False))
    return pd.DataFrame(cells, pd.RangeIndex(1, table.num_rows + 1)), levels


def _texts(column: Any) -> Any:
    import pyarrow as pa

    exact = column.cast(pa.float64()) if pa.types.is_floating(column.type) else column
    texts = pd.Series(pd.array(exact.cast(pa.string()).fill_null(""), dtype="string[pyarrow]"))
    if pa.types.is_floating(column.type) or pa.types.is_decimal(column.type):
        texts = texts.mask(texts.str.contains(r"\.\d\d\d$"), texts + "e0")  # as in `_text`
    return texts.array
