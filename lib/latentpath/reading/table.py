"""A user's file as a table of text, with its header found and each row's line number."""

import itertools
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from latentpath.errors import InputError
from latentpath.reading import across, sources, typed_files
from latentpath.reading.dates.local_dates import in_english, may_be_local_dates
from latentpath.reading.delimited import from_text
from latentpath.reading.encodings import decode
from latentpath.reading.endings import trim
from latentpath.reading.headers import find_header
from latentpath.reading.kinds import kind_of
from latentpath.reading.names import PARTS, is_like
from latentpath.reading.numbers import looks_numeric
from latentpath.reading.sources import Row, Source

_ROWS_AT_ONCE = 200_000


class Table(NamedTuple):
    cells: pd.DataFrame  # stripped text, indexed by line
    headed: bool
    separator: str | None
    notes: list[str]
    levels: Mapping[str, tuple[str, ...]] = {}  # the parts of each name, from a header's rows
    series: str | None = None  # the column to read, where the layout settles it


def read_table(
    path: Path,
    encoding: str | None,
    decimal: str | None,
    sheet: str | None,
    expected: Sequence[str],
) -> Table:
    """Return the table in a file. `expected` are the names and labels that the user asked for."""
    payload = sources.read_bytes(path)
    if payload.startswith(sources.PARQUET):
        cells, levels = typed_files.from_parquet(path, payload)
        for column in _local_date_columns(cells.iloc[: sources.SAMPLE].to_numpy().tolist()):
            cells.iloc[:, column] = in_english(cells.iloc[:, column].tolist())
        table = Table(cells, True, None, [], levels)
    elif payload.startswith((sources.ZIP, sources.XLS)):
        table = _arrange(typed_files.from_workbook(path, payload, sheet), expected, path)
    else:
        text, notes = decode(path, payload, encoding)
        table = _arrange(from_text(path, text, decimal)._replace(notes=notes), expected, path)
    if table.cells.empty:
        raise InputError(f"{path} has a header and no rows; it needs a column of numbers.")
    return _filled_down(table)


def with_months_down(table: Table) -> Table:
    """Return a table of years by months or quarters as one column, and any other unchanged."""
    if (cells := across.months_across(table.cells)) is None:
        return table
    notes = [*table.notes, "each year read along its row"]
    return Table(cells, True, table.separator, notes, series=across.VALUE)


def _filled_down(table: Table) -> Table:
    """A label or a year in merged cells is written once, and stands for the rows below it."""
    name, cells = next(table.cells.items())
    written = cells[cells != ""]
    if len(table.cells.columns) < 3 or cells.iloc[0] == "" or len(written) > len(cells) / 3:
        return table
    labels = is_like(name, PARTS["year"]) or not any(map(looks_numeric, written))
    if not (labels and written.is_unique):
        return table
    return table._replace(cells=table.cells.assign(**{name: cells.where(cells != "").ffill()}))


def _arrange(source: Source, expected: Sequence[str], path: Path) -> Table:
    # pandas writes a gap in a single column as "", and that is a row.
    gap = [""] if source.separator else None
    rows = ((n, row) for n, row in source.rows if "".join(row).strip() or row == gap)
    head = [(n, [c.strip() for c in row]) for n, row in itertools.islice(rows, sources.SAMPLE)]
    if not head:
        raise InputError(f"{path} is empty; it needs a column of numbers.")
    dated = across.under_dates(head, rows, path)
    lying = dated[0] if dated else across.bare_rows(head)
    if lying is None:
        return _down(head, rows, source, expected, path)
    source = source._replace(notes=[*source.notes, across.TURNED], row_names=False)
    # Rows with one label each become columns, unless the user picks one by that label.
    if dated and (dated[1] > 1 or lying[0][1][0].lower() in map(str.lower, filter(None, expected))):
        cells = across.dates_across(*dated)
        return Table(cells, True, source.separator, source.notes, series=across.VALUE)
    turned = across.turned(lying)
    if dated and dated[1]:
        turned[0][1][0] = "Date"  # the corner names the labels, and not the dates
    table = _down(turned[: sources.SAMPLE], iter(turned[sources.SAMPLE :]), source, expected, path)
    lines = " to ".join(dict.fromkeys(str(lying[end][0]) for end in (0, -1)))
    fields = [f"{lines}, field {number}" for number in table.cells.index]
    return table._replace(cells=table.cells.set_axis(fields))


def _local_date_columns(sample: list[list[str]]) -> list[int]:
    """The columns that may hold dates in another language, if none holds dates in figures."""
    if not sample:
        return []
    middle = sample[len(sample) // 2]
    if any(kind_of(cell) == "date" and not re.search(r"[^\W\d]{3}", cell) for cell in middle):
        return []
    return [
        column
        for column, cell in enumerate(middle)
        if kind_of(cell) != "number"
        and may_be_local_dates([row[column] for row in sample if column < len(row)])
    ]


def _down(
    head: list[Row], rest: Iterator[Row], source: Source, expected: Sequence[str], path: Path
) -> Table:
    sources.check_size(path, columns=max(len(row) for _, row in head))
    for column in _local_date_columns([row for _, row in head]):
        later = list(rest)  # the language is told from the whole column
        rows, rest = [row for _, row in head + later if column < len(row)], iter(later)
        for row, date in zip(rows, in_english([row[column] for row in rows]), strict=True):
            row[column] = date
    sample = [row for _, row in head]
    header, notes = find_header(sample, source.row_names, expected), list(source.notes)
    width = len(header.levels)
    if skipped := len(header.titles):
        notes.append(f"{skipped} title rows skipped")
    chunks, body = [], itertools.chain(head[len(header.titles) + len(header.rows) :], rest)
    overlong: dict[int, int] = {}
    while chunk := list(itertools.islice(body, _ROWS_AT_ONCE)):
        chunks.append(_frame(chunk, width, overlong))
    cells = pd.concat(chunks) if chunks else pd.DataFrame(columns=range(width), dtype=str)
    cells, header, ending = trim(cells, header, overlong, path)
    if (bad := cells.index.isin(list(overlong))).any():
        line = cells.index[bad.argmax()]
        raise InputError(
            f"Line {line} of {path} has {overlong[line]} fields where the table has {width}. "
            "Put quotation marks around numbers that hold a comma."
        )
    names = header.names
    if len(set(names)) < len(names):  # "a", "a" and "a.1"
        names = [f"{name}.{number}" for number, name in enumerate(names, 1)]
    notes += ending + ["no header"] * (not header.rows)
    levels = dict(zip(names, header.levels, strict=True))
    return Table(cells.set_axis(names, axis=1), bool(header.rows), source.separator, notes, levels)


def _frame(chunk: list[Row], width: int, overlong: dict[int, int]) -> pd.DataFrame:
    """Rows are cut or padded to the width. Those that lose a cell by it go into `overlong`."""
    rows = []
    for line, row in chunk:
        if len(row) != width:
            if "".join(row[width:]).strip():
                overlong[line] = len(row)
            row = (row + [""] * width)[:width]
        rows.append(row)
    columns = (pd.array(column, dtype="string[pyarrow]") for column in zip(*rows, strict=True))
    frame = pd.DataFrame(dict(enumerate(columns)), [line for line, _ in chunk])
    return frame.apply(lambda column: column.str.strip())
