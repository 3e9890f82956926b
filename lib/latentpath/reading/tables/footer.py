"""Find where a table's data ends: at closing notes, or at a second table."""

import re

import numpy as np
import pandas as pd

from latentpath.errors import InputError
from latentpath.reading.cells.numbers import are_numbers, plain_numbers
from latentpath.reading.cells.types import DATA_TYPES, cell_type, is_monotonic
from latentpath.reading.job import Job, counted
from latentpath.reading.tables.header import Header, first_filled

_ORDER_ROWS = 20  # at the top, which show whether a column of numbers gives the order
_MAX_SUMMARY_ROWS = 12  # closing rows that hold numbers; more are data with something wrong
_TOTALS = re.compile("(grand )?total|sum|average|mean|gesamt|合计|合計|总计|합계", re.IGNORECASE)


def trim(
    cells: pd.DataFrame, header: Header, overlong: dict[int, int], job: Job
) -> tuple[pd.DataFrame, Header]:
    """Return the data rows of the first table, and its header.

    Downloads that were joined end to end are one table, and a later one may supply the header. A
    stray word among the numbers is left in, to be refused with its line.

    Args:
        cells: every row below the header, indexed by line.
        header: what was found above them.
        overlong: the number of fields on each line that has too many.
        job: gets a note of the rows that are left out.
    """
    if len(cells) < 2 or "number" not in header.types:
        return cells, header
    body = _Body(cells, header.types, overlong)
    end = len(cells)
    repeated: list[int] = []  # the positions of repeated headers
    for run in np.split(body.text_rows, np.flatnonzero(np.diff(body.text_rows) > 1) + 1):
        if not len(run) or run[0] == 0 or run[-1] == len(cells) - 1:
            continue
        headers = [body.row(n) for n in run if body.is_header(n, run[0])]
        if not header.rows and headers and body.names_all(headers[-1]) and body.new_share(run):
            header = header._replace(levels=[(name,) for name in headers[-1]], rows=headers[-1:])
        same_header = _repeats_header([body.row(n) for n in run], header)
        if not (same_header or headers or body.starts_over(run)):
            continue
        new_share = body.new_share(run)
        mostly_new = new_share is not None and new_share > 0.5
        only_header = len(run) <= len(header.rows) and (new_share or not body.after_blank[run[0]])
        if same_header and (only_header or mostly_new):
            repeated.extend(run)
            continue
        reordered = any(a != b and sorted(a) == sorted(b) for a in headers for b in header.rows)
        if mostly_new or (new_share is None if same_header else reordered):
            raise InputError(
                f"Line {cells.index[run[0]]} of {job.path} starts a second table, which may "
                "continue the first. If it does, delete the rows between them and match their "
                "columns; if not, delete it."
            )
        end = run[0]
        break
    length = body.last_data_row(end) + 1
    if repeated:
        job.notes.append(f"{counted(len(repeated), 'repeated header row')} skipped")
    if length < end:
        job.notes.append(f"{counted(end - length, 'closing note')} skipped")
    if end < len(cells):
        job.notes.append(f"a second table, from line {cells.index[end]}, is not read")
    return cells.iloc[:length].drop(cells.index[repeated], errors="ignore"), header


def _repeats_header(rows: list[list[str]], header: Header) -> bool:
    """Return whether `rows` between two tables repeat the header, and add no new title."""
    texts, header_texts = list(map(_row_text, rows)), list(map(_row_text, header.rows))
    if not header.rows or header_texts[0] not in texts:
        return False
    # Titles may differ in their numbers, as those of pages or of years do.
    titles = {re.sub(r"\d", "", _row_text(row)) for row in header.titles}
    later_titles = {re.sub(r"\d", "", text) for text in texts if text not in header_texts}
    if texts[-1] not in header_texts:  # notes below the header, or another level of names
        return re.sub(r"\d", "", texts[-1]) in titles
    retitled = titles and later_titles and not titles & later_titles
    return set(header_texts) <= set(texts) and not retitled


def _row_text(row: list[str]) -> str:
    return "\t".join(filter(None, row)).casefold()


class _Body:
    """The rows below a header. Methods take positions, and a `run` is consecutive `text_rows`.

    Attributes:
        after_blank: whether an empty line comes before each row.
        text_rows: the positions of the rows that have words and no data.
    """

    def __init__(self, cells: pd.DataFrame, types: list[str], overlong: dict[int, int]) -> None:
        self._cells, self._types, self._overlong = cells, types, overlong
        self._numeric = [column for column, usual in enumerate(types) if usual == "number"]
        self._is_dated = "date" in types
        self._key = types.index("date") if self._is_dated else first_filled(types)  # labels a row
        steps = np.diff(cells.index)
        self.after_blank = np.r_[False, steps > np.median(steps)]
        positions = np.arange(len(cells))
        for column in self._numeric:
            positions = positions[~are_numbers(cells.iloc[positions, column])]
        is_text = list(map(self._is_text, cells.iloc[positions].to_numpy().tolist()))
        self.text_rows = positions[np.array(is_text, bool)]

    def row(self, position: int) -> list[str]:
        """Return the cells of the row at `position`."""
        return self._cells.iloc[position].tolist()

    def is_header(self, position: int, run_start: int) -> bool:
        """Return whether the text row at `position` may name the columns of a second table."""
        if len(self._types) == 1:
            return bool(self.after_blank[run_start])
        row = self.row(position)
        words = {cell for cell in row if cell_type(cell) == "text"}
        one_name = row[first_filled(self._types)] == "" and row[self._numeric[-1]] in words
        return len(words) > 1 or (one_name and self.after_blank[run_start : position + 1].any())

    def names_all(self, row: list[str]) -> bool:
        """Return whether the row has a cell for every column that is not empty."""
        return all(cell or usual == "gap" for cell, usual in zip(row, self._types, strict=True))

    def new_share(self, run: np.ndarray) -> float | None:
        """Return the share of rows below the run whose dates are new, and written like those above.

        It is None if the table has no dates, nor numbers that give its order.
        """
        later = self.text_rows[self.text_rows > run[-1]]
        keys = self._cells.iloc[: later[0] if len(later) else None, self._key]
        above, below = keys.iloc[: run[0]], keys.iloc[run[-1] + 1 :]
        if not self._is_dated:
            order = pd.Series(plain_numbers(above.iloc[:_ORDER_ROWS])).dropna()
            if len(self._types) == 1 or len(order) < 2 or not is_monotonic(order):
                return None
        last, first = above.iloc[-1], below.iloc[0]
        # Years below months are a summary of them.
        shorter = not self._is_dated and len(first) < len(last) - 1
        fewer_parts = len(re.findall(r"\d+", first)) < min(len(re.findall(r"\d+", last)), 3)
        if cell_type(first) != cell_type(last) or shorter or fewer_parts:
            return 0.0
        return float(np.mean(~below.isin(above.unique())))

    def starts_over(self, run: np.ndarray) -> bool:
        """Return whether the rows below the run go back to the first date, or change their form."""
        if len(self._types) == 1:
            return False
        first, below = self._cells.iloc[[0, run[-1] + 1], self._key]
        shorter = not self._is_dated and len(below) < len(first)
        if self.after_blank[run[0]] and (shorter or cell_type(first) != cell_type(below)):
            return True
        return first == below and self._types[self._key] in DATA_TYPES

    def last_data_row(self, end: int) -> int:
        """Return the last position before `end` that is neither a closing note nor a summary."""
        text_rows, summaries = set(self.text_rows), 0
        recent = self.after_blank[max(end - _MAX_SUMMARY_ROWS, 0) : end]
        blank = end - len(recent) + int(recent.argmax()) if recent.any() else end
        for position in range(end - 1, 0, -1):
            row, overlong = self.row(position), self._cells.index[position] in self._overlong
            if position in text_rows:
                # In a single column, one word could as well be a mistyped value.
                several_words = re.search(r"\w\W+\w", row[0]) or overlong
                is_sentence = several_words and re.search(r"[^\W\d]{2}", row[0])
                if len(row) == 1 and position < blank and not is_sentence:
                    return position
            elif not self._is_summary(row, set_apart=position >= blank or overlong):
                return position
            elif (summaries := summaries + 1) > _MAX_SUMMARY_ROWS:
                return end - 1
        return 0

    def _is_text(self, row: list[str]) -> bool:
        """Return whether the row has words, and neither a date nor a number where they belong."""
        if self._is_dated and cell_type(row[self._key]) == "date":
            return False
        actual = list(map(cell_type, row))
        if "text" not in actual or any(actual[column] in DATA_TYPES for column in self._numeric):
            return False
        # A row of data may have its labels, and gaps for all its numbers.
        fits = all(own in (usual, "gap") for own, usual in zip(actual, self._types, strict=True))
        return not fits or self._is_dated or len(self._numeric) > 1

    def _is_summary(self, row: list[str], set_apart: bool) -> bool:
        """Return whether a row with numbers has a caption, such as `Mean`, in place of its date."""
        caption, usual = row[self._key], self._types[self._key]
        if len(row) == 1:
            return False
        if usual == "text":
            return bool(_TOTALS.fullmatch(caption.rstrip(":")))
        if cell_type(caption) == "gap":
            return usual == "date"
        if cell_type(caption) == usual:
            return False
        alone, has_digits = sum(map(bool, row)) == 1, re.search(r"\d", caption)
        return alone or not has_digits or (set_apart and cell_type(caption) == "text")
