"""Read a file as a table of text, with named columns and the line number of each row."""

import itertools
import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import pandas as pd

from latentpath.errors import InputError
from latentpath.reading.cells import names
from latentpath.reading.cells.numbers import TEXT, is_number
from latentpath.reading.cells.types import cell_type
from latentpath.reading.dates.languages import may_be_local_dates, translate_dates
from latentpath.reading.files import limits, text, typed
from latentpath.reading.files.limits import SAMPLE_ROWS, Row
from latentpath.reading.job import Job
from latentpath.reading.tables import footer, wide
from latentpath.reading.tables.header import find_header

_ROWS_AT_ONCE = 200_000  # that are held as Python lists


class Table(NamedTuple):
    """The data in a file, before any of it is parsed.

    Attributes:
        cells: stripped text, indexed by line. Without a header, columns are named "1", "2", ...
        has_header: whether the file names its columns.
        levels: the parts of each name, for a header of several rows such as ("Close", "SPY").
        series: the column to read, if the layout settles it.
    """

    cells: pd.DataFrame
    has_header: bool = True
    levels: Mapping[str, tuple[str, ...]] = {}
    series: str | None = None

    def matching(self, wanted: str) -> list[str]:
        """Return the columns named `wanted`, or else those that have it as one of their levels."""
        for simplify in (str, str.lower, names.normalise):
            if same := [name for name in self.cells if simplify(name) == simplify(wanted)]:
                return same
        return [n for n in self.cells if wanted.lower() in map(str.lower, self._levels_of(n))]

    def closes(self, among: list[str]) -> list[str]:
        """Return the closing prices `among` some columns, of the most preferred kind there is."""
        levels = [(name, level) for name in among for level in self._levels_of(name)]
        for pattern in names.CLOSES:
            if closes := [name for name, level in levels if names.matches(level, pattern)]:
                return list(dict.fromkeys(closes))
        return []

    def _levels_of(self, name: str) -> tuple[str, ...]:
        return self.levels.get(name, (name,))


def read_table(job: Job) -> Table:
    """Return the first table in the job's file, with every series running down a column."""
    payload = limits.read_bytes(job.path)
    if payload.startswith(limits.PARQUET):
        cells, levels = typed.read_parquet(payload, job)
        for column in _local_date_columns(cells.iloc[:SAMPLE_ROWS].to_numpy().tolist()):
            cells.iloc[:, column] = translate_dates(cells.iloc[:, column].tolist())
        table = Table(cells, levels=levels)
    elif payload.startswith((limits.ZIP, limits.XLS)):
        table = _from_any_layout(typed.read_workbook(payload, job), False, job)
    else:
        table = _from_any_layout(*text.read_text(payload, job), job)
    if table.cells.empty:
        raise InputError(f"{job.path} has a header and no rows; it needs a column of numbers.")
    table = table._replace(cells=_fill_merged_cells(table.cells))
    names_a_column = job.options.column is not None and table.matching(str(job.options.column))
    if names_a_column or (by_month := wide.stack_months(table.cells)) is None:
        return table
    job.notes.append("each year read along its row")
    return Table(by_month, series=wide.VALUE)


def _fill_merged_cells(cells: pd.DataFrame) -> pd.DataFrame:
    """Copy down a label or a year in the first column that is written once for several rows."""
    name, first = next(cells.items())
    written = first[first != ""]
    if len(cells.columns) < 3 or first.iloc[0] == "" or len(written) > len(first) / 3:
        return cells
    are_labels = names.matches(name, names.PARTS["year"]) or not any(map(is_number, written))
    if not (are_labels and written.is_unique):
        return cells
    return cells.assign(**{name: first.where(first != "").ffill()})


def _from_any_layout(rows: Iterator[Row], r_style: bool, job: Job) -> Table:
    """Return the table in `rows`, reshaped if need be. `r_style` is for `find_header`."""
    # pandas writes a gap in a single column as "", and that is a row.
    lone_gap = [""] if job.separator else None
    rows = ((line, row) for line, row in rows if "".join(row).strip() or row == lone_gap)
    head = [(n, [cell.strip() for cell in row]) for n, row in itertools.islice(rows, SAMPLE_ROWS)]
    if not head:
        raise InputError(f"{job.path} is empty; it needs a column of numbers.")
    dated = wide.rows_under_dates(head, rows, job)
    wide_rows, label_count = dated or (wide.undated_rows(head), 0)
    if not wide_rows:
        return _from_long_layout(itertools.chain(head, rows), r_style, job)
    job.notes.append("read along the rows")
    # Rows with one label each become columns, unless the user picks one by that label.
    if label_count > 1 or (dated and wide_rows[0][1][0].lower() in job.requested_names):
        return Table(wide.stack_dates(wide_rows, label_count), series=wide.VALUE)
    transposed = [list(column) for column in zip(*(row for _, row in wide_rows), strict=True)]
    if label_count:
        transposed[0][0] = "Date"  # the corner cell names the labels, and not the dates
    table = _from_long_layout(enumerate(transposed, 1), False, job)
    name, *others = table.cells
    if not others and cell_type(name) == "text" and re.fullmatch(r"inf|[-+.]?\d.*|\W+", name):
        job.warnings.append(
            f"the first cell, {name!r}, was taken for the name of the series; if it is a value, "
            "correct it or write NA"
        )
    lines = " to ".join(dict.fromkeys(str(wide_rows[end][0]) for end in (0, -1)))
    fields = [f"{lines}, field {number}" for number in table.cells.index]
    return table._replace(cells=table.cells.set_axis(fields))


def _from_long_layout(rows: Iterator[Row], r_style: bool, job: Job) -> Table:
    """Return the table in `rows` that are one time step each, without its titles and notes."""
    head = list(itertools.islice(rows, SAMPLE_ROWS))
    sample = [row for _, row in head]
    limits.check_size(job.path, columns=max(map(len, sample)))
    for column in _local_date_columns(sample):
        later = list(rows)  # the language is told from the whole column
        rows = iter(later)
        dated = [row for _, row in head + later if column < len(row)]
        for row, date in zip(dated, translate_dates([row[column] for row in dated]), strict=True):
            row[column] = date
    header = find_header(sample, r_style, job.requested_names)
    if header.titles:
        job.notes.append(f"{len(header.titles)} title rows skipped")
    body = itertools.chain(head[len(header.titles) + len(header.rows) :], rows)
    width = len(header.levels)
    cells, overlong = _to_frame(body, width)
    cells, header = footer.trim(cells, header, overlong, job)
    if len(lines := cells.index[cells.index.isin(list(overlong))]):
        raise InputError(
            f"Line {lines[0]} of {job.path} has {overlong[lines[0]]} fields where the table has "
            f"{width}. Put quotation marks around numbers that hold a comma."
        )
    if not header.rows:
        job.notes.append("no header")
    levels = dict(zip(header.names, header.levels, strict=True))
    return Table(cells.set_axis(list(levels), axis=1), bool(header.rows), levels)


def _local_date_columns(sample: list[list[str]]) -> list[int]:
    """Return the columns that may hold dates in another language, if none has numeric dates."""
    middle = sample[len(sample) // 2] if sample else []
    if any(cell_type(cell) == "date" and not re.search(r"[^\W\d]{3}", cell) for cell in middle):
        return []
    worded = [column for column, cell in enumerate(middle) if cell_type(cell) != "number"]
    return [n for n in worded if may_be_local_dates([row[n] for row in sample if n < len(row)])]


def _to_frame(rows: Iterator[Row], width: int) -> tuple[pd.DataFrame, dict[int, int]]:
    """Return the rows cut or padded to `width`, and the length of each line that lost a cell."""
    frames, overlong = [], {}
    while chunk := dict(itertools.islice(rows, _ROWS_AT_ONCE)):
        for line, row in chunk.items():
            if len(row) != width:
                if "".join(row[width:]).strip():
                    overlong[line] = len(row)
                chunk[line] = (row + [""] * width)[:width]
        columns = (pd.array(column, dtype=TEXT) for column in zip(*chunk.values(), strict=True))
        frame = pd.DataFrame(dict(enumerate(columns)), list(chunk))
        frames.append(frame.apply(lambda column: column.str.strip()))
    return pd.concat(frames or [pd.DataFrame(columns=range(width), dtype=str)]), overlong
