"""What separates the cells of a text file."""

import csv
import re
from collections import Counter
from pathlib import Path

import pandas as pd

from latentpath.errors import InputError
from latentpath.reading.dates.numeric_dates import from_numbers, is_calendar
from latentpath.reading.kinds import FIGURES, kind_of
from latentpath.reading.numbers import MISSING, looks_numeric

_SEPARATORS = "\t;|, "
_SINGLE_COLUMN = "\x1f"  # a separator that no file contains
_SNIFFED_LINES = 10
_SNIFFED_CHARACTERS = 1000  # of each line
_QUOTED = re.compile(r'"[^"]*"')
# Titles and notes seldom have a cell that ends in a digit.
_ENDS_A_FIGURE = re.compile(r"\d\W{0,3}([,;|\t]|$)")


def find_separator(lines: list[str], decimal: str | None, path: Path) -> str:
    """Return the separator of a file that starts with `lines`. `decimal` is the user's mark."""
    data = _data_lines(lines)
    if all(looks_numeric(line) or line.lower() in MISSING for line in data):
        return _separator_in_numbers(lines, decimal, path)
    try:
        return csv.Sniffer().sniff(_sniffer_sample(data), _SEPARATORS).delimiter
    except csv.Error:  # it is a single column
        return ","


def aligned_width(lines: list[str]) -> int | None:
    """Return the number of columns, if tabs may only align cells that have no spaces in them."""
    data = _data_lines(lines)
    cells = [cell for line in data[:_SNIFFED_LINES] for cell in line.split("\t")]
    if any(len(cell.split()) > 1 and not _holds_several_figures(cell) for cell in cells):
        return None
    width = Counter(len(line.split()) for line in data).most_common(1)[0][0]
    tabs = [line.count("\t") for line in lines if "\t" in line and len(line.split()) == width]
    # If every line has more tabs than that, they hold the place of an empty column.
    return width if min(tabs, default=0) < width else None


def with_single_tabs(line: str, width: int) -> str:
    """Return the line with one tab for each run of blanks, if only that gives it `width` cells."""
    if " " not in line and line.count("\t") == width - 1:
        return line
    words, cells = line.split(), line.split("\t")
    misaligned = len(cells) != width or any(map(_holds_several_figures, cells))
    return "\t".join(words) if misaligned and len(words) == width else line


def _holds_several_figures(cell: str) -> bool:
    return kind_of(cell.strip()) == "text" and all(kind_of(w) in FIGURES for w in cell.split())


def _data_lines(lines: list[str]) -> list[str]:
    """The later half of the lines with figures, which leaves out the titles and the header."""
    with_figures = [line for line in lines if _ENDS_A_FIGURE.search(line)]
    data = with_figures if len(with_figures) > len(lines) / 10 else lines
    return data[len(data) // 2 :]


def _sniffer_sample(lines: list[str]) -> str:
    """Lines with the commonest punctuation, less the commas and spaces that are inside cells."""
    alike: dict[tuple[int, ...], list[str]] = {}
    for line in lines:
        words = _QUOTED.sub("0", line[:_SNIFFED_CHARACTERS]).replace("'", "").split(" ")
        line = " ".join(words := list(filter(None, words)))
        if re.search("[\t;|]", line):
            line = re.sub("[, ]", "", line)
        elif len(words) > 1 and all(kind_of(word) != "text" for word in words):
            line = line if kind_of(line.split(",")[0]) == "date" else re.sub(r"\b,\b", "", line)
        alike.setdefault(tuple(map(line.count, _SEPARATORS)), []).append(line)
    return "\n".join(max(alike.values(), key=len)[:_SNIFFED_LINES])


def _separator_in_numbers(lines: list[str], decimal: str | None, path: Path) -> str:
    """Lines such as 1,5 may be one number or two, and only a header or the values can tell."""
    first = next((row for row, line in enumerate(lines) if looks_numeric(line)), 0)
    numbers = [line.strip() for line in lines[first:] if looks_numeric(line)]
    if first:
        headed = [lines[first - 1], *numbers]
        return next((s for s in ", " if all(s in line for line in headed)), _SINGLE_COLUMN)
    if not numbers or decimal == "," or not all("," in line for line in numbers):
        return _SINGLE_COLUMN
    lefts = pd.to_numeric(pd.Series([line.partition(",")[0] for line in numbers]), errors="coerce")
    dated = (found := from_numbers(lefts.to_numpy(float))) and is_calendar(lefts.to_numpy(), found)
    if len(lefts) > 2 and (lefts.diff()[1:].abs().eq(1).all() or lefts.min() > 10**7 or dated):
        return ","
    if any(re.search(r"^-0,|,0\d|\.", line) for line in numbers):
        return _SINGLE_COLUMN
    if decimal is None:
        raise InputError(
            f"A line of {path} such as {numbers[0]!r} may be one number or two. Pass "
            '--decimal "," for one, or --decimal "." for two.'
        )
    return ","
