"""A user's file as a table of text, with its header found and each row's line number."""

import itertools
from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from latentpath.errors import InputError
from latentpath.reading import sources
from latentpath.reading.dates import looks_dated
from latentpath.reading.numbers import MISSING, looks_numeric

_ROWS_AT_ONCE, _LONGEST_FOOTER = 200_000, 12
_TOTALS = ("total", "sum", "average", "mean")


class Table(NamedTuple):
    cells: pd.DataFrame  # stripped text, indexed by line
    headed: bool
    separator: str | None
    notes: list[str]


def read_table(path: Path, encoding: str | None, decimal: str | None, sheet: str | None) -> Table:
    payload = sources.read_bytes(path)
    if payload.startswith(b"PAR1"):
        table = Table(sources.from_parquet(path, payload), True, None, [])
    elif payload.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        table = _arrange(sources.from_workbook(path, payload, sheet), path)
    else:
        table = _arrange(sources.from_text(path, payload, encoding, decimal), path)
    if table.cells.empty:
        raise InputError(f"{path} has a header and no rows; it needs a column of numbers.")
    return table


def _arrange(source: sources.Source, path: Path) -> Table:
    # pandas writes a gap in a single column as "", and that is a row.
    gap = [""] if source.separator else None
    rows = ((n, row) for n, row in source.rows if "".join(row).strip() or row == gap)
    head = [(n, [c.strip() for c in row]) for n, row in itertools.islice(rows, sources.SAMPLE)]
    if not head:
        raise InputError(f"{path} is empty; it needs a column of numbers.")
    sample = [row for _, row in head]
    width = Counter(map(len, sample[len(sample) // 2 :])).most_common(1)[0][0]
    first = _first_data_row(sample, width)
    names, header_rows = _header(sample[:first], width, source.row_names)
    headed, notes = header_rows > 0, list(source.notes)
    if first > header_rows:
        notes.append(f"{first - header_rows} title rows skipped")
    chunks, body = [], itertools.chain(head[first:], rows)
    while chunk := list(itertools.islice(body, _ROWS_AT_ONCE)):
        chunks.append(_frame(chunk, len(names), path))
    cells = pd.concat(chunks) if chunks else pd.DataFrame(columns=range(len(names)), dtype=str)
    if footer := _footer(cells):
        cells, notes = cells.iloc[:-footer], [*notes, f"{footer} closing notes skipped"]
    repeats = Counter(names)
    names = [f"{name}.{n + 1}" if repeats[name] > 1 else name for n, name in enumerate(names)]
    return Table(
        cells.set_axis(names, axis=1),
        headed,
        source.separator,
        notes + ["no header"] * (not headed),
    )


def _kind(cell: str) -> str:
    if cell.lower() in MISSING:
        return "gap"
    return "date" if looks_dated(cell) else "number" if looks_numeric(cell) else "text"


def _first_data_row(sample: list[list[str]], width: int) -> int:
    kinds = [[_kind(cell) for cell in (row + [""] * width)[:width]] for row in sample]
    usual = [
        Counter([kind for kind in column if kind != "gap"] or ["gap"]).most_common(1)[0][0]
        for column in zip(*reversed(kinds[len(kinds) // 2 :]), strict=True)
    ]
    if "number" not in usual:
        return 1
    under_header = False
    for number, (row, found) in enumerate(zip(sample, kinds, strict=True)):
        pairs = [pair for pair in zip(found, usual, strict=True) if pair[1] in ("number", "date")]
        fits = all(kind in (wanted, "gap") for kind, wanted in pairs)
        # R and pandas leave the first column unnamed, and pandas may name the next one 0.
        unnamed = width > 1 and row[0] == "" and usual[0] != "gap"
        unnamed &= not under_header or (usual[0] == "date" and "number" not in found)
        dated = ("date", "date") in pairs
        if not unnamed and ((fits and "number" in found) or (under_header and (fits or dated))):
            return number
        if width == 1 and found == ["gap"]:
            return number
        under_header = unnamed or found.count("text") >= max(len(pairs) - 1, min(width, 2))
    return len(sample)


def _header(above: list[list[str]], width: int, row_names: bool) -> tuple[list[str], int]:
    """The columns' names, and how many rows they took."""
    levels = {row[0].lower(): row for row in above[-3:]}
    if {"price", "ticker"} <= set(levels):  # yfinance
        fields, tickers = levels["price"][1:], levels["ticker"][1:]
        several = len(set(tickers)) > 1
        names = [f"{f} {t}" if several else f for f, t in zip(fields, tickers, strict=False)]
        return ["Date", *names], len(levels)
    for back, row in enumerate(above[:-3:-1], 1):  # a row of units may lie between
        if back == 1 and len(above) > 1 and _is_units(row, above[-2]):
            continue
        if len(row) == width - 1 and row_names:
            return ["", *row], back
        if sum(map(bool, row)) > 1 or width == 1 or row[0] == "" or width == 2 > len(row):
            return row, back
        break
    return [str(number + 1) for number in range(width)], 0


def _is_units(row: list[str], above: list[str]) -> bool:
    bracketed = all(cell[:1] in "([" for cell in row)
    return len(above) == len(row) and all(above) and (bracketed or row[0] == "")


def _frame(chunk: list[tuple[int, list[str]]], width: int, path: Path) -> pd.DataFrame:
    rows: list[Any] = []
    for line, row in chunk:
        if len(row) != width:
            if "".join(row[width:]).strip():
                raise InputError(
                    f"Line {line} of {path} has {len(row)} fields where the table has {width}. "
                    "Put quotation marks around numbers that hold a comma."
                )
            row = (row + [""] * width)[:width]
        rows.append(row)
    columns = (pd.array(column, dtype="string[pyarrow]") for column in zip(*rows, strict=True))
    frame = pd.DataFrame(dict(enumerate(columns)), [line for line, _ in chunk])
    return frame.apply(lambda column: column.str.strip())


def _footer(cells: pd.DataFrame) -> int:
    """The closing rows that have words in their first cell, and nothing else or a total."""
    last = cells.tail(_LONGEST_FOOTER).to_numpy()[::-1]
    notes = (
        len(row) > 1
        and _kind(row[0]) == "text"
        and (not any(row[1:]) or row[0].lower().startswith(_TOTALS))
        for row in last
    )
    return len(list(itertools.takewhile(bool, notes)))
