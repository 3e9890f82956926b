"""Read a file's bytes, and refuse one that is past the size limits without filling the memory."""

import gzip
import io
import re
import zlib
from pathlib import Path
from typing import Any

from latentpath.errors import InputError

MAX_BYTES = 4 * 10**9
MAX_ROWS = 50_000_000
MAX_COLUMNS = 20_000  # a spreadsheet has 16,384
MAX_LINE_BYTES = 10**6
SAMPLE_ROWS = 400  # at the top of a file, from which its layout is worked out

# The first bytes of each type of file.
PARQUET = b"PAR1"
ZIP = b"PK\x03\x04"
XLS = b"\xd0\xcf\x11\xe0"
_GZIP = b"\x1f\x8b"

_CHUNK_BYTES = 2**20
_ALWAYS_UNPACKED_BYTES = 2**26  # even if the gzip file states a smaller size
_MAX_GZIP_RATIO = 1032  # the most that deflate can compress by
_GZIP_HEADER = re.compile(rb"\x1f\x8b\x08[\0-\x1f].{4}[\0\2\4]", re.DOTALL)  # ten bytes
_TOO_WIDE = "Write the series down a column, beside only its dates."

Row = tuple[int, list[str]]  # a line number, and the cells on that line


def read_bytes(path: Path) -> bytes:
    """Return the content of the file at `path`, unpacked if it is gzipped.

    The file is measured in one pass and read in another, so that a refusal takes little memory.
    """
    try:
        check_size(path, size=path.stat().st_size)
        with path.open("rb") as opened:
            file = opened if opened.seekable() else io.BytesIO(opened.read())  # a pipe
            is_gzipped = file.read(2) == _GZIP
            max_size = _max_unpacked_size(path, file) if is_gzipped else MAX_BYTES
            file.seek(0)
            content = gzip.GzipFile(fileobj=file) if is_gzipped else file
            size = _measure(path, content, max_size)
            content.seek(0)
            return content.read(size)
    except (OSError, EOFError, zlib.error) as cause:
        if reason := getattr(cause, "strerror", None):
            raise InputError(f"Cannot read {path}: {reason}. Check the path.") from None
        raise InputError(f"Cannot read {path}: it is damaged or cut short. Get it anew.") from None


def check_size(path: Path, size: int = 0, rows: int = 0, columns: int = 0) -> None:
    """Refuse the file at `path` if its `size` in bytes, `rows` or `columns` are past a limit."""
    if columns > MAX_COLUMNS:
        raise InputError(
            f"{path} has {columns:,} columns, past the size limit of {MAX_COLUMNS:,}. {_TOO_WIDE}"
        )
    if size > MAX_BYTES or rows > MAX_ROWS:
        raise InputError(
            f"{path} is past the size limit of {MAX_BYTES / 1e9:g} GB and {MAX_ROWS:,} rows. "
            "Split it, or keep only the dates and one column."
        )


def _max_unpacked_size(path: Path, file: Any) -> int:
    """Return the number of bytes after which to give up unpacking a gzip file.

    Its last four bytes state the unpacked size modulo 2^32, or are noise if it was cut short. So
    a file that passes that size is too large or cut, unless it is several gzip files joined.
    """
    packed_size = file.seek(0, io.SEEK_END)
    file.seek(max(packed_size - 4, 0))
    stated_size = int.from_bytes(file.read(4), "little")
    if MAX_BYTES < stated_size <= _MAX_GZIP_RATIO * packed_size:
        raise _too_large_or_cut(path)
    for start in range(1, packed_size, _CHUNK_BYTES):
        file.seek(start)
        if _GZIP_HEADER.search(file.read(_CHUNK_BYTES + 9)):  # it may straddle two chunks
            return MAX_BYTES
    # A size of zero may be padding.
    return max(stated_size, _ALWAYS_UNPACKED_BYTES) if stated_size else MAX_BYTES


def _too_large_or_cut(path: Path) -> InputError:
    return InputError(
        f"{path} is cut short, or unpacks to more than the size limit of {MAX_BYTES / 1e9:g} GB. "
        "Get it anew, or keep only the dates and one column."
    )


def _measure(path: Path, file: Any, max_size: int) -> int:
    """Return the size of an open file, checking every limit as the chunks go by."""
    size, rows = 0, 0
    unfinished = b""  # the line in which the last chunk ended
    while chunk := file.read(_CHUNK_BYTES):
        if size == 0:
            is_text = not chunk.startswith((PARQUET, ZIP, XLS))
        if is_text:
            # The first chunk shows a wide table. After it, only a line across chunks can be long.
            if size:
                _check_lines(path, unfinished + chunk.partition(b"\n")[0], rows + 1)
            elif len(chunk) > MAX_LINE_BYTES:
                _check_lines(path, chunk, 1)
            last_break = max(chunk.rfind(b"\n"), chunk.rfind(b"\r"))
            unfinished = unfinished + chunk if last_break < 0 else chunk[last_break + 1 :]
            rows += chunk.count(b"\n") or chunk.count(b"\r")
        size += len(chunk)
        check_size(path, size, rows)
        if size > max_size:
            raise _too_large_or_cut(path)
    return size


def _check_lines(path: Path, text: bytes, first_line: int) -> None:
    """Refuse a line that is too wide or too long, in `text` that starts on `first_line`."""
    for number, line in enumerate(text.splitlines(), first_line):
        if len(line) < MAX_COLUMNS:
            continue
        if max(len(line.split()), *(line.count(mark) + 1 for mark in b",;|")) > MAX_COLUMNS:
            problem = f"has more columns than the size limit of {MAX_COLUMNS:,}"
        elif len(line) > MAX_LINE_BYTES:
            problem = f"is longer than the size limit of {MAX_LINE_BYTES / 1e6:g} MB for a line"
        else:
            continue
        raise InputError(f"Line {number} of {path} {problem}. {_TOO_WIDE}")
