"""A workbook or a Parquet file, whose cells have types, as text."""

import datetime
import io
import re
import zipfile
from pathlib import Path
from typing import Any

import pandas as pd

from latentpath.errors import InputError
from latentpath.reading.numbers import looks_numeric
from latentpath.reading.sources import ZIP, Source, check_size


def from_workbook(path: Path, payload: bytes, sheet: str | None) -> Source:
    """Return the rows of the sheet that was named, or else of the only one that has numbers."""
    try:
        sheets = _zipped_sheets(path, payload) if payload.startswith(ZIP) else _xls_sheets(payload)
    except (InputError, ImportError, MemoryError):
        raise
    except Exception:  # a damaged workbook can raise nearly anything
        raise InputError(
            f"{path} is not a readable workbook; unpack it, or save it anew."
        ) from None
    names = [name for name in sheets if sheet is None or name.lower() == sheet.lower()]
    if not names:
        raise InputError(f"{path} has no sheet {sheet!r}; choose from {list(sheets)} with --sheet.")
    texts = {name: [list(map(_cell_text, row)) for row in sheets[name]] for name in names}
    counts = {n: sum(any(map(looks_numeric, row)) for row in rows) for n, rows in texts.items()}
    filled = [name for name, count in counts.items() if count > max(counts.values()) / 10]
    if len(filled) > 1:
        raise InputError(f"{path} has several sheets of numbers, {filled}; pick one with --sheet.")
    chosen = (filled or names)[0]
    return Source(iter(enumerate(texts[chosen], 1)), None, False, [f"sheet {chosen!r}"])


def _zipped_sheets(path: Path, payload: bytes) -> dict[str, list[list[Any]]]:
    from python_calamine import CalamineWorkbook

    parts = zipfile.ZipFile(io.BytesIO(payload)).infolist()
    check_size(path, size=sum(part.file_size for part in parts))
    book = CalamineWorkbook.from_filelike(io.BytesIO(payload))
    return {name: book.get_sheet_by_name(name).to_python(False) for name in book.sheet_names}


def _xls_sheets(payload: bytes) -> dict[str, list[list[Any]]]:
    """By xlrd, since calamine rejects files whose directory is in an unusual order."""
    import xlrd

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return moment.time() if cell.value < 1 else moment
        return "" if cell.ctype == xlrd.XL_CELL_ERROR else cell.value

    book = xlrd.open_workbook(file_contents=payload, logfile=io.StringIO())
    return {s.name: [list(map(value, row)) for row in s.get_rows()] for s in book.sheets()}


def from_parquet(path: Path, payload: bytes) -> tuple[pd.DataFrame, dict[str, tuple[str, ...]]]:
    """Return the cells, with any index that pandas stored, and the levels of each column's name."""
    from pyarrow import parquet

    try:
        metadata = parquet.read_metadata(io.BytesIO(payload))
        check_size(path, rows=metadata.num_rows, columns=metadata.num_columns)
        frame = pd.read_parquet(io.BytesIO(payload))
        columns = list(frame.items())
        if frame.index.name is not None or not frame.index.equals(pd.RangeIndex(len(frame))):
            index = [frame.index.get_level_values(n) for n in range(frame.index.nlevels)]
            columns = [(level.name or "", pd.Series(level)) for level in index] + columns
        texts = {_levels(name): _column_text(column) for name, column in columns}
    except (InputError, MemoryError):
        raise
    except Exception:  # damage to the description that pandas stores can raise nearly anything
        raise InputError(f"{path} is a damaged Parquet file; write it anew.") from None
    cells = {" ".join(name): text for name, text in texts.items() if text is not None}
    levels = {" ".join(name): name for name in texts}
    return pd.DataFrame(cells, pd.RangeIndex(1, len(frame) + 1)), levels


def _levels(name: Any) -> tuple[str, ...]:
    parts = name if isinstance(name, tuple) else re.sub(r"^\('|'\)$", "", str(name)).split("', '")
    return tuple(str(part) for part in parts if part != "")


def _cell_text(cell: Any) -> str:
    if isinstance(cell, float):
        # The exponent keeps 1.234 from ever being taken for a thousand and more.
        return f"{cell:.0f}" if cell.is_integer() else f"{cell:.17e}"
    if isinstance(cell, datetime.date | datetime.time):
        return cell.isoformat().removesuffix("T00:00:00")
    return str(cell)


def _column_text(column: pd.Series) -> Any:
    """None for lists and bytes, which cannot be a series or its dates."""
    import pyarrow as pa

    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.start_time
    elif isinstance(column.dtype, pd.IntervalDtype):
        column = pd.Series(column.array.left)
    values = pa.array(column)
    if pa.types.is_nested(values.type) or pa.types.is_binary(values.type):
        return None
    values.validate(full=True)
    exact = values.cast(pa.float64()) if pa.types.is_floating(values.type) else values
    texts = pd.Series(pd.array(exact.cast(pa.string()).fill_null(""), dtype="string[pyarrow]"))
    if pa.types.is_floating(values.type) or pa.types.is_decimal(values.type):
        texts = texts.mask(texts.str.contains(r"\.\d\d\d$"), texts + "e0")  # as in `_cell_text`
    return texts.array
