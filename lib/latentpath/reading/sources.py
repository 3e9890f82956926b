"""A file's bytes, within the size limits."""

import gzip
import io
import re
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from latentpath.errors import InputError

MOST_BYTES = 4 * 10**9
MOST_ROWS = 50_000_000
MOST_COLUMNS = 20_000  # a spreadsheet has 16,384
LONGEST_LINE = 10**6  # bytes
SAMPLE = 400  # rows from which the layout is worked out

# The first bytes of each type of file.
PARQUET = b"PAR1"
ZIP = b"PK\x03\x04"
XLS = b"\xd0\xcf\x11\xe0"

_CHUNK = 2**20  # bytes
_MOST_HELD = 2**26  # bytes, before the whole file is known to be within the limits
_DEFLATE = 1032  # the most that gzip can compress by
_MEMBER = re.compile(rb"\x1f\x8b\x08[\0-\x1f].{4}[\0\2\4]", re.DOTALL)  # a gzip header
_NARROWER = "Write the series down a column, beside only its dates."

Row = tuple[int, list[str]]  # with its line number


class Source(NamedTuple):
    rows: Iterator[Row]
    separator: str | None  # None if the cells were typed
    row_names: bool  # whether a header one cell short can mean R's unnamed first column
    notes: list[str]


def read_bytes(path: Path) -> bytes:
    """Return the content of a file, unpacked if it is gzipped."""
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
    unfinished = b""  # the line in which the last chunk ended
    while chunk := file.read(_CHUNK):
        text = text if size else not chunk.startswith((PARQUET, ZIP, XLS))
        if text:
            # The first chunk shows a wide table. After it, only a line across chunks can be long.
            if size:
                _check_lines(path, unfinished + chunk.partition(b"\n")[0], rows + 1)
            elif len(chunk) > LONGEST_LINE:
                _check_lines(path, chunk, 1)
            last_end = max(chunk.rfind(b"\n"), chunk.rfind(b"\r"))
            unfinished = unfinished + chunk if last_end < 0 else chunk[last_end + 1 :]
            rows += chunk.count(b"\n") or chunk.count(b"\r")
        size += len(chunk)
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


def _check_lines(path: Path, text: bytes, first_line: int) -> None:
    """Of the part of a large file that starts on `first_line`."""
    for number, line in enumerate(text.splitlines(), first_line):
        if len(line) < MOST_COLUMNS:
            continue
        if max(len(line.split()), *(line.count(mark) + 1 for mark in b",;|")) > MOST_COLUMNS:
            problem = f"has more columns than the size limit of {MOST_COLUMNS:,}"
        elif len(line) > LONGEST_LINE:
            problem = f"is longer than the size limit of {LONGEST_LINE / 1e6:g} MB for a line"
        else:
            continue
        raise InputError(f"Line {number} of {path} {problem}. {_NARROWER}")


def check_size(path: Path, size: int = 0, rows: int = 0, columns: int = 0) -> None:
    """Refuse a file with so many bytes, rows or columns that it is past a limit."""
    if columns > MOST_COLUMNS:
        raise InputError(
            f"{path} has {columns:,} columns, past the size limit of {MOST_COLUMNS:,}. {_NARROWER}"
        )
    if size > MOST_BYTES or rows > MOST_ROWS:
        raise InputError(
            f"{path} is past the size limit of {MOST_BYTES / 1e9:g} GB and {MOST_ROWS:,} rows. "
            "Split it, or keep only the dates and one column."
        )
