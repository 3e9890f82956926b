"""Find what separates the cells of a text file.

`csv.Sniffer` makes the choice, from a sample without titles and decimal commas. Given the first 20
lines as they stand, it was wrong or gave up on 73 of 569 test files.
"""

import csv
import re
import statistics

import pandas as pd

from latentpath.errors import InputError
from latentpath.reading.cells.numbers import MISSING, is_number
from latentpath.reading.cells.types import DATA_TYPES, cell_type
from latentpath.reading.dates.numeric import from_numbers
from latentpath.reading.job import Job

_SEPARATORS = "\t;|, "
_SINGLE_COLUMN = "\x1f"  # a separator that no file contains
_SNIFFED_LINES = 10
_SNIFFED_CHARACTERS = 1000  # of each line
_QUOTED = re.compile(r'"[^"]*"')
_CELL_ENDING_IN_DIGIT = re.compile(r"\d\W{0,3}([,;|\t]|$)")  # titles and notes seldom have one


def find_separator(lines: list[str], job: Job) -> str:
    """Return the separator of a file that starts with `lines`."""
    data = _data_lines(lines)
    if all(is_number(line) or line.lower() in MISSING for line in data):
        return _separator_in_numbers(lines, job)
    try:
        return csv.Sniffer().sniff(_sniffer_sample(data), _SEPARATORS).delimiter
    except csv.Error:  # it is a single column
        return ","


def aligned_width(lines: list[str]) -> int | None:
    """Return the number of columns if tabs and spaces only align the `lines`, or else None."""
    data = _data_lines(lines)
    cells = [cell for line in data[:_SNIFFED_LINES] for cell in line.split("\t")]
    if any(len(cell.split()) > 1 and not _holds_several_values(cell) for cell in cells):
        return None
    width = statistics.mode(len(line.split()) for line in data)
    tabs = [line.count("\t") for line in lines if "\t" in line and len(line.split()) == width]
    # If every line has more tabs than it needs, they mark an empty column.
    return width if min(tabs, default=0) < width else None


def with_single_tabs(line: str, width: int) -> str:
    """Return the line with one tab for each run of blanks, if only that gives it `width` cells."""
    if " " not in line and line.count("\t") == width - 1:
        return line
    words, cells = line.split(), line.split("\t")
    misaligned = len(cells) != width or any(map(_holds_several_values, cells))
    return "\t".join(words) if misaligned and len(words) == width else line


def _holds_several_values(cell: str) -> bool:
    """Return whether the cell is several dates or numbers with spaces between them."""
    are_values = (cell_type(word) in DATA_TYPES for word in cell.split())
    return cell_type(cell.strip()) == "text" and all(are_values)


def _data_lines(lines: list[str]) -> list[str]:
    """Return the later half of the lines with values, which leaves out titles and the header."""
    with_values = [line for line in lines if _CELL_ENDING_IN_DIGIT.search(line)]
    data = with_values if len(with_values) > len(lines) / 10 else lines
    return data[len(data) // 2 :]


def _sniffer_sample(lines: list[str]) -> str:
    """Return lines with the commonest punctuation, less the commas and spaces inside cells."""
    by_punctuation: dict[tuple[int, ...], list[str]] = {}
    for line in lines:
        unquoted = _QUOTED.sub("0", line[:_SNIFFED_CHARACTERS]).replace("'", "")
        words = [word for word in unquoted.split(" ") if word]
        line = " ".join(words)
        if re.search("[\t;|]", line):
            line = re.sub("[, ]", "", line)
        elif len(words) > 1 and all(cell_type(word) != "text" for word in words):
            line = line if cell_type(line.split(",")[0]) == "date" else re.sub(r"\b,\b", "", line)
        by_punctuation.setdefault(tuple(map(line.count, _SEPARATORS)), []).append(line)
    return "\n".join(max(by_punctuation.values(), key=len)[:_SNIFFED_LINES])


def _separator_in_numbers(lines: list[str], job: Job) -> str:
    """Decide whether lines such as `1,5` are one number or two, by the header or the values."""
    first = next((row for row, line in enumerate(lines) if is_number(line)), 0)
    numbers = [line.strip() for line in lines[first:] if is_number(line)]
    if first:
        with_header = [lines[first - 1], *numbers]
        return next((s for s in ", " if all(s in line for line in with_header)), _SINGLE_COLUMN)
    if not numbers or job.options.decimal == "," or not all("," in line for line in numbers):
        return _SINGLE_COLUMN
    # There are two columns if the part before the comma counts the rows, or is a date.
    left = pd.to_numeric(pd.Series([line.partition(",")[0] for line in numbers]), errors="coerce")
    dates = from_numbers(left.to_numpy(float))
    counts_rows = left.diff()[1:].abs().eq(1).all()
    if len(left) > 2 and (counts_rows or left.min() > 10**7 or (dates and dates.are_regular())):
        return ","
    if any(re.search(r"^-0,|,0\d|\.", line) for line in numbers):
        return _SINGLE_COLUMN
    if job.options.decimal is None:
        raise InputError(
            f"A line of {job.path} such as {numbers[0]!r} may be one number or two. Pass "
            '--decimal "," for one, or --decimal "." for two.'
        )
    return ","
