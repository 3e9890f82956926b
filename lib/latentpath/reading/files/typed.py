"""Read a workbook or a Parquet file, and write its typed cells as text."""

import datetime
import io
import re
import zipfile
from collections.abc import Iterator
from typing import Any

import pandas as pd

from latentpath.errors import InputError
from latentpath.reading.cells.numbers import TEXT, is_number
from latentpath.reading.files.limits import ZIP, Row, check_size
from latentpath.reading.job import Job


def read_workbook(payload: bytes, job: Job) -> Iterator[Row]:
    """Return the rows of the sheet that the user named, or else of the only one with numbers."""
    path, sheet = job.path, job.options.sheet
    try:
        sheets = _zipped_sheets(payload, job) if payload.startswith(ZIP) else _xls_sheets(payload)
    except (InputError, ImportError, MemoryError):
        raise
    except Exception:  # a damaged workbook can raise nearly anything
        message = f"{path} is not a readable workbook; unpack it, or save it anew."
        raise InputError(message) from None
    names = [name for name in sheets if sheet is None or name.lower() == sheet.lower()]
    if not names:
        raise InputError(f"{path} has no sheet {sheet!r}; choose from {list(sheets)} with --sheet.")
    texts = {name: [list(map(_cell_text, row)) for row in sheets[name]] for name in names}
    counts = {name: sum(any(map(is_number, row)) for row in texts[name]) for name in names}
    filled = [name for name in names if counts[name] > max(counts.values()) / 10]
    if len(filled) > 1:
        raise InputError(f"{path} has several sheets of numbers, {filled}; pick one with --sheet.")
    chosen = (filled or names)[0]
    job.notes.append(f"sheet {chosen!r}")
    return enumerate(texts[chosen], 1)


def read_parquet(payload: bytes, job: Job) -> tuple[pd.DataFrame, dict[str, tuple[str, ...]]]:
    """Return the cells, with any index that pandas stored, and the levels of each column's name."""
    from pyarrow import parquet

    try:
        metadata = parquet.read_metadata(io.BytesIO(payload))
        check_size(job.path, rows=metadata.num_rows, columns=metadata.num_columns)
        frame = pd.read_parquet(io.BytesIO(payload))
        columns = list(frame.items())
        if frame.index.name is not None or not frame.index.equals(pd.RangeIndex(len(frame))):
            index = [frame.index.get_level_values(n) for n in range(frame.index.nlevels)]
            columns = [(level.name or "", pd.Series(level)) for level in index] + columns
        texts = {_name_levels(name): _column_text(column) for name, column in columns}
    except (InputError, MemoryError):
        raise
    except Exception:  # damage to the description that pandas stores can raise nearly anything
        raise InputError(f"{job.path} is a damaged Parquet file; write it anew.") from None
    cells = {" ".join(name): text for name, text in texts.items() if text is not None}
    levels = {" ".join(name): name for name in texts}
    return pd.DataFrame(cells, pd.RangeIndex(1, len(frame) + 1)), levels


def _zipped_sheets(payload: bytes, job: Job) -> dict[str, list[list[Any]]]:
    """Return the rows of each sheet of a modern Excel or OpenDocument workbook."""
    from python_calamine import CalamineWorkbook

    parts = zipfile.ZipFile(io.BytesIO(payload)).infolist()
    check_size(job.path, size=sum(part.file_size for part in parts))
    book = CalamineWorkbook.from_filelike(io.BytesIO(payload))
    return {name: book.get_sheet_by_name(name).to_python(False) for name in book.sheet_names}


def _xls_sheets(payload: bytes) -> dict[str, list[list[Any]]]:
    """Return the rows of each sheet of an old .xls workbook."""
    import xlrd  # calamine rejects such files if their directory is in an unusual order

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            timestamp = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return timestamp.time() if cell.value < 1 else timestamp
        return "" if cell.ctype == xlrd.XL_CELL_ERROR else cell.value

    book = xlrd.open_workbook(file_contents=payload, logfile=io.StringIO())
    return {s.name: [list(map(value, row)) for row in s.get_rows()] for s in book.sheets()}


def _name_levels(name: Any) -> tuple[str, ...]:
    """Return the parts of a column's name, which may be a tuple or the text of one."""
    parts = name if isinstance(name, tuple) else re.sub(r"^\('|'\)$", "", str(name)).split("', '")
    return tuple(str(part) for part in parts if part != "")


def _cell_text(cell: Any) -> str:
    """Return a workbook's cell as text. An exponent keeps 1.234 from being read as 1,234."""
    if isinstance(cell, float):
        return f"{cell:.0f}" if cell.is_integer() else f"{cell:.17e}"
    if isinstance(cell, datetime.date | datetime.time):
        return cell.isoformat().removesuffix("T00:00:00")
    return str(cell)


def _column_text(column: pd.Series) -> Any:
    """Return a Parquet column as an array of text, or None if it holds lists or bytes."""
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
    texts = pd.Series(pd.array(exact.cast(pa.string()).fill_null(""), dtype=TEXT))
    if pa.types.is_floating(values.type) or pa.types.is_decimal(values.type):
        texts = texts.mask(texts.str.contains(r"\.\d\d\d$"), texts + "e0")  # as in `_cell_text`
    return texts.array
