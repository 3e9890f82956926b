"""A plain CSV file as a table of text, with the line that each row came from."""

import csv
import re
from pathlib import Path

import pandas as pd

from latentpath.errors import InputError

MISSING = {"", "na", "nan", "n/a", "null", "."}
NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d.*")


def read_table(path: Path) -> pd.DataFrame:
    """Cells as stripped text, indexed by line number. Blank lines and # comments are skipped."""
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            reader = csv.reader("\n" if line.startswith("#") else line for line in file)
            rows = dict((reader.line_num, [cell.strip() for cell in row]) for row in reader if row)
    except OSError as cause:
        raise InputError(f"Cannot read {path}: {cause.strerror}. Check the path.") from None
    except (UnicodeDecodeError, csv.Error):
        raise InputError(f"{path} is not a plain text table; save it as CSV in UTF-8.") from None
    if not rows:
        raise InputError(f"{path} is empty; it needs a column of numbers.")
    top = next(iter(rows))
    width = len(rows[top])
    for line, row in rows.items():
        if len(row) != width or any(";" in cell or "\t" in cell for cell in row[:1]):
            raise InputError(
                f"Line {line} of {path} does not have {width} comma-separated "
                f"field{'s' * (width > 1)} like line {top}, or uses another separator. Save the "
                "file with commas between fields and points for decimals."
            )
    if all(map(_is_data, rows[top])):
        names = [str(number + 1) for number in range(width)]
    else:
        names = rows.pop(top)
    if not rows:
        raise InputError(f"{path} has a header and no rows; it needs a column of numbers.")
    if len(set(names)) < width:
        raise InputError(f"Two columns of {path} have the same name; rename one.")
    return pd.DataFrame(list(rows.values()), index=list(rows), columns=names)


def _is_data(cell: str) -> bool:
    """Whether a cell of the first row could not be a column's name."""
    return cell.lower() in MISSING or bool(NUMBER.fullmatch(cell) or ISO_DATE.fullmatch(cell))
