"""The folder of a table and its HTML report, in which only our own output is replaced.

A report's second line is a stamp: a comment with the name of its table and the checksums of both.
So the pair is still recognised after it is moved or copied, but not after an edit. Reports of
version 0.1 have no stamp, and are recognised by their contents. Any further tables have a line
each, next in the page.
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
BACKTEST_TABLE = "backtests.csv"
DAILY_TABLE = "daily.csv"
RISK_TABLE = "risk.csv"

_STAMP = "<!-- latentpath: {table} {table_checksum}, this page {page_checksum} -->\n"
_STAMP_PATTERN = re.compile(rb"(.*\n)<!-- latentpath: (\w+\.csv) (\w+), this page (\w+) -->\n")
_FURTHER = "<!-- with {table} {table_checksum} -->\n"
_FURTHER_PATTERN = re.compile(rb"<!-- with (\w+\.csv) (\w+) -->\n")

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
        further: the checksums of any further tables, by name.
    """

    table: str
    table_checksum: str | None
    unedited: bool
    further: dict[str, str]


def write_report(
    folder: str | os.PathLike[str],
    files: Mapping[str, bytes],
    further: Mapping[str, bytes] | None = None,
) -> None:
    """Write a report and its table, or neither. No file but our own output is replaced.

    Args:
        folder: where they go. It is created if need be.
        files: by name, the contents of `report.html` and of one table.
        further: those of more tables. Any that only the replaced report had are removed.
    """
    folder, (table,), further = Path(folder), files.keys() - {PAGE}, further or {}
    check_report_folder(folder, table, further=further)
    doctype, newline, rest = files[PAGE].partition(b"\n")
    lines = [_FURTHER.format(table=n, table_checksum=checksum(c)) for n, c in further.items()]
    head, rest = doctype + newline, "".join(lines).encode() + rest
    stamp = _STAMP.format(
        table=table, table_checksum=checksum(files[table]), page_checksum=checksum(head + rest)
    )
    page = _page_path(folder, table)
    outdated = _unedited_further_tables(page).difference(further)
    tables = {folder / name: content for name, content in {table: files[table], **further}.items()}
    write_atomically(tables | {page: head + stamp.encode() + rest})
    for name in outdated:
        with writing_to(folder / name):
            (folder / name).unlink()


def check_report_folder(
    folder: Path, table: str, inputs: Collection[str] = (), further: Collection[str] = ()
) -> None:
    """Refuse a folder in which `write_report` would fail, or would replace an input.

    Args:
        folder: it need not exist yet.
        table: the name of the table, such as "states.csv".
        inputs: the `os.path.realpath` of each file that the command reads.
        further: the names of any further tables.
    """
    check_writable(folder)
    page = _page_path(folder, table)
    ours = _unedited_further_tables(page)
    for path in (page, *(folder / name for name in (table, *further, *ours))):
        if os.path.realpath(path) in inputs:
            raise InputError(f"The output would replace {path}; give --out another folder.")
    stamp = _read_stamp(page)
    check_replaceable(page, lambda _: bool(stamp and stamp.unedited and stamp.table == table))
    check_replaceable(folder / table, lambda path: _is_our_table(path, page, stamp))
    for name in further:
        check_replaceable(folder / name, lambda path: path.name in ours)


def describe_output(folder: Path, table: str) -> str:
    """Return a sentence that names the page and the tables that were written with the `table`."""
    stamp = _read_stamp(page := _page_path(folder, table))
    *paths, last = page, *(folder / name for name in (table, *(stamp.further if stamp else ())))
    return f"Wrote {', '.join(map(str, paths))} and {last}."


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
        further, position = {}, match.end()
        while line := _FURTHER_PATTERN.match(page, position):
            further[line[1].decode()], position = line[2].decode(), line.end()
        return _Stamp(table, table_checksum, unedited, further)
    for table, words in _UNSTAMPED_WORDS.items():
        if _UNSTAMPED_START.match(page) and words in page:
            return _Stamp(table, None, page.endswith(_UNSTAMPED_END), {})
    return None


def _unedited_further_tables(page: Path) -> set[str]:
    """Return the names of those that lie beside the `page` as we wrote them."""
    stamp, names = _read_stamp(page), set()
    for name, written in stamp.further.items() if stamp else ():
        with writing_to(path := page.with_name(name)):
            if path.is_file() and not path.is_symlink() and checksum(path.read_bytes()) == written:
                names.add(name)
    return names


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
