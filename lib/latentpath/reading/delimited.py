"""A text file as numbered rows of cells."""

import csv
import io
import itertools
import re
from collections.abc import Iterator
from pathlib import Path

from latentpath.errors import InputError
from latentpath.reading.separators import aligned_width, find_separator, with_single_tabs
from latentpath.reading.sources import SAMPLE, Row, Source

# A spreadsheet's errors start with # too, and are cells.
_COMMENT = re.compile(r"\s*#(?!N/A|NV\b|(VALUE|DIV/0|REF|NUM|NULL)!|NAME\?)")
_DECLARED_SEPARATOR = re.compile(r'"?sep=([^"\n])"?\s*', re.IGNORECASE)
_DOS_END_OF_FILE = "\x1a"


def from_text(path: Path, text: str, decimal: str | None) -> Source:
    """Return the rows of delimited text, without its comments. `decimal` is the user's mark."""
    numbered = enumerate(io.StringIO(text.rstrip(_DOS_END_OF_FILE), newline=None), 1)
    lines = ((n, line) for n, line in numbered if "#" not in line or not _COMMENT.match(line))
    head = list(itertools.islice((pair for pair in lines if pair[1].strip()), SAMPLE))
    sample = [line.strip("\n") for _, line in head]
    if head and (declared := _DECLARED_SEPARATOR.fullmatch(sample[0])):
        separator, head = declared[1], head[1:]
    else:
        separator = find_separator(sample, decimal, path)
    body: Iterator[tuple[int, str]] = itertools.chain(head, lines)
    if sample and separator in sample[0] and re.fullmatch(r'[^\W\d]\D*|"\D*', sample[0]):
        # A download with no final line break runs into the header of the one joined to it.
        body = ((n, line.removesuffix(sample[0] + "\n") or line) for n, line in body)
    if separator == " ":
        body = ((n, line.strip().replace("\t", " ")) for n, line in body)
    elif separator == "\t" and (width := aligned_width(sample)):
        body = ((n, with_single_tabs(line, width)) for n, line in body)
    quoted = any(line.startswith('"') for _, line in head[:1])
    return Source(_split(body, separator, path), separator, quoted or separator in " \t", [])


def _split(lines: Iterator[tuple[int, str]], separator: str, path: Path) -> Iterator[Row]:
    taken: list[int] = []  # the lines of the row being read
    ended = False

    def texts() -> Iterator[str]:
        nonlocal ended
        for number, line in lines:
            taken.append(number)
            yield line
        ended = True

    try:
        for row in csv.reader(texts(), delimiter=separator, skipinitialspace=True):
            if ended and len(taken) > 1:  # one cell has swallowed the rest of the file
                raise csv.Error
            yield taken[-1], row
            taken.clear()
    except csv.Error:
        problem = "a quotation mark that is never closed"
        if len(taken) == 1:
            problem = f"a cell past the size limit of {csv.field_size_limit():,} characters"
        raise InputError(f"Line {taken[0]} of {path} has {problem}; remove it.") from None
