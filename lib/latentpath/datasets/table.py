"""A plain CSV file as a table of text, with the line that each row came from."""

import csv
import itertools
import re
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from latentpath.errors import InputError

MISSING = {"", "na", "nan", "n/a", "null", "."}
NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d.*")


def read_table(path: Path) -> pd.DataFrame:
    """Cells as stripped text, indexed by line number. Skips blank rows and opening # comments."""
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            rows = _rows(file)
    except OSError as cause:
        raise InputError(f"Cannot read {path}: {cause.strerror}. Check the path.") from None
    except (UnicodeDecodeError, csv.Error):
        raise InputError(f"{path} is not a plain text table; save it as CSV in UTF-8.") from None
    if not rows:
        raise InputError(f"{path} is empty; it needs a column of numbers.")
    top = next(iter(rows))
    width = len(rows[top])
    for line, row in rows.items():
        if ";" in row[0] or "\t" in row[0]:
            problem = "uses a separator other than the comma"
        elif len(row) != width:
            problem = f"has {len(row)} fields where line {top} has {width}"
        else:
            continue
        raise InputError(
            f"Line {line} of {path} {problem}. Save the file with commas between fields and "
            "points for decimals."
        )
    # R and pandas leave the column of row labels unnamed.
    headed = not all(map(_is_data, rows[top])) or (width > 1 and rows[top][0] == "")
    names = rows.pop(top) if headed else [str(number + 1) for number in range(width)]
    if not rows:
        raise InputError(f"{path} has a header and no rows; it needs a column of numbers.")
    if len(set(names)) < width:
        raise InputError(f"Two columns of {path} have the same name; rename one.")
    table = pd.DataFrame(list(rows.values()), index=list(rows), columns=names)
    table.attrs["headed"] = headed
    return table


def _rows(lines: Iterable[str]) -> dict[int, list[str]]:
    # Only at the top is a # a comment. Further down it is a spreadsheet's error, such as #N/A.
    comments, body = 0, iter(lines)
    for line in body:
        if line.strip() and not line.startswith("#"):
            body = itertools.chain([line], body)
            break
        comments += 1
    reader, rows = csv.reader(body), {}
    for row in reader:
        cells = [cell.strip() for cell in row]
        if any(cells) or row == [""]:  # pandas writes a gap in a single column as ""
            rows[comments + reader.line_num] = cells
    return rows


def _is_data(cell: str) -> bool:
    """Whether a cell of the first row could not be a column's name."""
    return cell.lower() in MISSING or bool(NUMBER.fullmatch(cell) or ISO_DATE.fullmatch(cell))
