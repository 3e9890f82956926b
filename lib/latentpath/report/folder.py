"""The folder of a table and its HTML report, in which only our own output is replaced.

A report's second line is a comment with the name of its table and the checksums of both. So the
pair can be moved or copied, and is still known. Reports of version 0.1 have no such line.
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

_REPORT = "report.html"
_STAMP = "<!-- latentpath: {table} {table_checksum}, this page {page_checksum} -->\n"
_STAMPED = re.compile(rb"(.*\n)<!-- latentpath: (\w+\.csv) (\w+), this page (\w+) -->\n")

# How the output of version 0.1 is known: the report's two ends, and by table, words in its report
# and its own header.
_OLD_START = re.compile(
    rb'<!doctype html>\n<html lang="en"><meta charset="utf-8"><meta name="viewport" [^>]*>'
    rb"<title>[^<]*</title><style>body\{font:16px/1\.5 system-ui,sans-serif;max-width:60em;"
)
_OLD_END = b"\n</html>\n"
_OLD_WORDS = {"states.csv": b"<h2>Checks</h2>", "comparison.csv": b"Where a line drops, that model"}
_OLD_HEADERS = {
    "states.csv": rb"time,mean,sd,lower,upper(,(annualised_)?(volatility|expected)(_\w+er)?)*\n",
    "comparison.csv": rb"model,[a-z_,]+,error\n",
}


class _Origin(NamedTuple):
    """What a report of ours says of itself."""

    table: str
    table_checksum: str | None  # None in version 0.1
    unchanged: bool


def write_report(folder: str | os.PathLike[str], files: Mapping[str, bytes]) -> None:
    """Write a report and its table, or neither. No file but our own output is replaced.

    Args:
        files: by name, the contents of `report.html` and of one table.
    """
    folder, (table,) = Path(folder), files.keys() - {_REPORT}
    check_report_folder(folder, table)
    doctype, newline, rest = files[_REPORT].partition(b"\n")
    stamp = _STAMP.format(
        table=table, table_checksum=checksum(files[table]), page_checksum=checksum(files[_REPORT])
    )
    page = doctype + newline + stamp.encode() + rest
    write_atomically({folder / table: files[table], _report_path(folder, table): page})


def check_report_folder(folder: Path, table: str, inputs: Collection[str] = ()) -> None:
    """Refuse a folder in which `write_report` would fail, or would replace an input.

    Args:
        table: the name of the table, such as "states.csv".
        inputs: the `os.path.realpath` of each file that the command reads.
    """
    check_writable(folder)
    report = _report_path(folder, table)
    for path in (folder / table, report):
        if os.path.realpath(path) in inputs:
            raise InputError(f"The output would replace {path}; give --out another folder.")
    origin = _origin_of(report)
    check_replaceable(report, lambda _: bool(origin and origin.unchanged and origin.table == table))
    check_replaceable(folder / table, lambda path: _is_table_of(report, origin, path))


def describe_output(folder: Path, table: str) -> str:
    """A sentence that names the files that `write_report` has written."""
    return f"Wrote {_report_path(folder, table)} and {folder / table}."


def _report_path(folder: Path, table: str) -> Path:
    """`report.html`, or the table's own name if another command's report came first."""
    usual, beside = folder / _REPORT, (folder / table).with_suffix(".html")
    first, second = _origin_of(usual), _origin_of(beside)
    return (
        beside if (first and first.table != table) or (second and second.table == table) else usual
    )


def _origin_of(report: Path) -> _Origin | None:
    with writing_to(report):
        page = report.read_bytes() if report.is_file() else b""
    if stamp := _STAMPED.match(page):
        table, table_checksum, page_checksum = (part.decode() for part in stamp.groups()[1:])
        unchanged = checksum(stamp[1] + page[stamp.end() :]) == page_checksum
        return _Origin(table, table_checksum, unchanged)
    for table, words in _OLD_WORDS.items():
        if _OLD_START.match(page) and words in page:
            return _Origin(table, None, page.endswith(_OLD_END))
    return None


def _is_table_of(report: Path, origin: _Origin | None, table: Path) -> bool:
    if origin is None:
        return False
    content = table.read_bytes()
    if origin.table_checksum is not None:
        return checksum(content) == origin.table_checksum
    # With no checksum, an edit to either file shows in their times, or in the table's shape.
    together = abs(report.stat().st_mtime - table.stat().st_mtime) <= FILE_TIME_RESOLUTION
    if not (together and re.match(_OLD_HEADERS[table.name], content)):
        return False
    rows = csv.reader(io.StringIO(content.decode(errors="replace"), newline=""))
    return len({len(row) for row in rows}) == 1
