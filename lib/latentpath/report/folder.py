"""The folder of a table and its HTML report, in which only our own output is replaced.

A report's second line is a stamp: a comment with the name of its table and the checksums of both.
So the pair is still recognised after it is moved or copied, but not after an edit. Reports of
version 0.1 have no stamp, and are recognised by their contents.
"""

import csv
import io
import os
import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import NamedTuple

from latentpath.errors import InputError
from latentpath.runtime.archive import write_atomically
from latentpath.runtime.ownership import (
    FILE_TIME_RESOLUTION,
    check_replaceable,
    check_writable,
    checksum,
    writing_to,
)

PAGE = "report.html"
FIT_TABLE = "states.csv"
COMPARISON_TABLE = "comparison.csv"

_STAMP = "<!-- latentpath: {table} {table_checksum}, this page {page_checksum} -->\n"
_STAMP_PATTERN = re.compile(rb"(.*\n)<!-- latentpath: (\w+\.csv) (\w+), this page (\w+) -->\n")

# The output of version 0.1: the two ends of a page, words on each kind of page, and table headers.
_UNSTAMPED_START = re.compile(
    rb'<!doctype html>\n<html lang="en"><meta charset="utf-8"><meta name="viewport" [^>]*>'
    rb"<title>[^<]*</title><style>body\{font:16px/1\.5 system-ui,sans-serif;max-width:60em;"
)
_UNSTAMPED_END = b"\n</html>\n"
_UNSTAMPED_WORDS = {
    FIT_TABLE: b"<h2>Checks</h2>",
    COMPARISON_TABLE: b"Where a line drops, that model",
}
_UNSTAMPED_HEADERS = {
    FIT_TABLE: rb"time,mean,sd,lower,upper(,(annualised_)?(volatility|expected)(_\w+er)?)*\n",
    COMPARISON_TABLE: rb"model,[a-z_,]+,error\n",
}


class _Stamp(NamedTuple):
    """What one of our pages says of itself.

    Attributes:
        table: the name of the table that was written with it.
        table_checksum: of that table; None in version 0.1.
        unedited: whether the page is as we wrote it.
    """

    table: str
    table_checksum: str | None
    unedited: bool


def write_report(folder: str | os.PathLike[str], files: Mapping[str, bytes]) -> None:
    """Write a report and its table, or neither. No file but our own output is replaced.

    Args:
        folder: where they go. It is created if need be.
        files: by name, the contents of `report.html` and of one table.
    """
    folder, (table,) = Path(folder), files.keys() - {PAGE}
    check_report_folder(folder, table)
    doctype, newline, rest = files[PAGE].partition(b"\n")
    stamp = _STAMP.format(
        table=table, table_checksum=checksum(files[table]), page_checksum=checksum(files[PAGE])
    )
    page = doctype + newline + stamp.encode() + rest
    write_atomically({folder / table: files[table], _page_path(folder, table): page})


def check_report_folder(folder: Path, table: str, inputs: Collection[str] = ()) -> None:
    """Refuse a folder in which `write_report` would fail, or would replace an input.

    Args:
        folder: it need not exist yet.
        table: the name of the table, such as "states.csv".
        inputs: the `os.path.realpath` of each file that the command reads.
    """
    check_writable(folder)
    page = _page_path(folder, table)
    for path in (folder / table, page):
        if os.path.realpath(path) in inputs:
            raise InputError(f"The output would replace {path}; give --out another folder.")
    stamp = _read_stamp(page)
    check_replaceable(page, lambda _: bool(stamp and stamp.unedited and stamp.table == table))
    check_replaceable(folder / table, lambda path: _is_our_table(path, page, stamp))


def describe_output(folder: Path, table: str) -> str:
    """Return a sentence that names the `table` and the page that were written to the `folder`."""
    return f"Wrote {_page_path(folder, table)} and {folder / table}."


def _page_path(folder: Path, table: str) -> Path:
    """Return `report.html`, or a page named after the table if another command's came first."""
    usual, named = folder / PAGE, (folder / table).with_suffix(".html")
    usual_stamp, named_stamp = _read_stamp(usual), _read_stamp(named)
    usual_is_taken = usual_stamp is not None and usual_stamp.table != table
    named_is_ours = named_stamp is not None and named_stamp.table == table
    return named if usual_is_taken or named_is_ours else usual


def _read_stamp(path: Path) -> _Stamp | None:
    """Return None if the file is absent, or is not one of our pages."""
    with writing_to(path):
        page = path.read_bytes() if path.is_file() else b""
    if match := _STAMP_PATTERN.match(page):
        table, table_checksum, page_checksum = (part.decode() for part in match.groups()[1:])
        unedited = checksum(match[1] + page[match.end() :]) == page_checksum
        return _Stamp(table, table_checksum, unedited)
    for table, words in _UNSTAMPED_WORDS.items():
        if _UNSTAMPED_START.match(page) and words in page:
            return _Stamp(table, None, page.endswith(_UNSTAMPED_END))
    return None


def _is_our_table(table: Path, page: Path, stamp: _Stamp | None) -> bool:
    """Whether the `table` is, unedited, the one that we wrote with this `page`."""
    if stamp is None:
        return False
    content = table.read_bytes()
    if stamp.table_checksum is not None:
        return checksum(content) == stamp.table_checksum
    # With no checksum, an edit to either file shows in their times, or in the table's shape.
    written_together = abs(page.stat().st_mtime - table.stat().st_mtime) <= FILE_TIME_RESOLUTION
    if not (written_together and re.match(_UNSTAMPED_HEADERS[table.name], content)):
        return False
    rows = csv.reader(io.StringIO(content.decode(errors="replace"), newline=""))
    return len({len(row) for row in rows}) == 1
