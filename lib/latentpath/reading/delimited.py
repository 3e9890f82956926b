"""A text file as numbered rows of cells."""

import csv
import io
import itertools
import re
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from latentpath.core.numbered_dates import from_numbers, is_calendar
from latentpath.core.written_dates import looks_dated
from latentpath.errors import InputError
from latentpath.reading.numbers import MISSING, looks_numeric
from latentpath.reading.sources import SAMPLE, Row, Source

# A spreadsheet's errors start with # too, and are cells.
_COMMENT = re.compile(r"\s*#(?!N/A|NV\b|(VALUE|DIV/0|REF|NUM|NULL)!|NAME\?)")
# Titles and notes seldom have a cell that ends in a digit.
_FIGURES = re.compile(r"\d\W{0,3}([,;|\t]|$)")


def from_text(path: Path, text: str, decimal: str | None) -> Source:
    numbered = enumerate(io.StringIO(text.rstrip("\x1a"), newline=None), 1)
    lines = ((n, line) for n, line in numbered if "#" not in line or not _COMMENT.match(line))
    head = list(itertools.islice((pair for pair in lines if pair[1].strip()), SAMPLE))
    if head and (declared := re.fullmatch(r'"?sep=([^"\n])"?\s*', head[0][1], re.IGNORECASE)):
        separator, head = declared[1], head[1:]
    else:
        separator = _separator([line.strip("\n") for _, line in head], decimal, path)
    quoted = any(line.startswith('"') for _, line in head[:1])
    rows = _split(itertools.chain(head, lines), separator, path)
    return Source(rows, separator, quoted or separator in " \t", [])


def _split(lines: Iterator[tuple[int, str]], separator: str, path: Path) -> Iterator[Row]:
    taken: list[int] = []  # the lines of the row being read
    ended = False

    def texts() -> Iterator[str]:
        nonlocal ended
        for number, line in lines:
            taken.append(number)
            yield line.strip() if separator == " " else line
        ended = True

    try:
        for row in csv.reader(texts(), delimiter=separator, skipinitialspace=True):
            if ended and len(taken) > 1:  # one cell has swallowed the rest of the file
                raise csv.Error
            yield taken[-1], row
            taken.clear()
    except csv.Error:
        raise InputError(
            f"Line {taken[0]} of {path} has a quotation mark that is never closed, or a cell that "
            "is too long; remove it."
        ) from None


def _separator(lines: list[str], decimal: str | None, path: Path) -> str:
    """A file of one column gets a separator that it does not contain."""
    figures = [line for line in lines if _FIGURES.search(line)]
    body = figures if len(figures) > len(lines) / 10 else lines
    body, alone = body[len(body) // 2 :], "\x1f"

    def cells(separator: str) -> list[list[str]]:
        return [row for line in body for _, row in _split(iter([(1, line)]), separator, path)]

    def splits(separator: str) -> bool:
        return sum(len(row) > 1 for row in cells(separator)) > 0.6 * len(body)

    def legible(separator: str) -> float:
        found = [cell.strip() for row in cells(separator) for cell in row]
        known = [looks_numeric(c) or looks_dated(c) or c.lower() in MISSING for c in found]
        return sum(known) / max(len(known), 1)

    for separator in "\t;|":
        if splits(separator):
            return separator
    if all(looks_numeric(line) or line.lower() in MISSING for line in body):
        return _bare_or_pairs(lines, decimal, path) or alone
    if splits(" ") and legible(" ") > (legible(",") if splits(",") else legible(alone)):
        return " "
    return ","


def _bare_or_pairs(lines: list[str], decimal: str | None, path: Path) -> str | None:
    """Lines such as 1,5 may be one number or two."""
    first = next((row for row, line in enumerate(lines) if looks_numeric(line)), 0)
    numbers = [line.strip() for line in lines[first:] if looks_numeric(line)]
    if first:
        return next(
            (s for s in ", " if all(s in line for line in [lines[first - 1], *numbers])), None
        )
    if not numbers or decimal == "," or not all("," in line for line in numbers):
        return None
    lefts = pd.to_numeric(pd.Series([line.partition(",")[0] for line in numbers]), errors="coerce")
    dated = (found := from_numbers(lefts.to_numpy(float))) and is_calendar(lefts.to_numpy(), found)
    if len(lefts) > 2 and (lefts.diff()[1:].abs().eq(1).all() or lefts.min() > 10**7 or dated):
        return ","
    if any(re.search(r"^-0,|,0\d|\.", line) for line in numbers):
        return None
    if decimal is None:
        raise InputError(
            f"A line of {path} such as {numbers[0]!r} may be one number or two. Pass "
            '--decimal "," for one, or --decimal "." for two.'
        )
    return ","
