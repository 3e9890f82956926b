"""Where a table's data ends: at closing notes, or at a second table."""

import re

import numpy as np
import pandas as pd

from latentpath.reading.kinds import FIGURES, kind_of
from latentpath.reading.numbers import are_numeric, counted

_MOST_SUMMARIES = 12  # closing rows that hold numbers; more are data with something wrong
_TOTALS = re.compile("(grand )?total|sum|average|mean|gesamt|合计|合計|总计|합계", re.IGNORECASE)


def trim(
    cells: pd.DataFrame, usual: list[str], header: list[list[str]], overlong: dict[int, int]
) -> tuple[pd.DataFrame, list[str]]:
    """The rows of the first table, and notes on those left out.

    A stray word among the numbers is left in, to be refused with its line.

    Args:
        overlong: the number of fields on each line that has too many.
    """
    if len(cells) < 2 or "number" not in usual:
        return cells, []
    body, notes = _Body(cells, usual, overlong), []
    end, repeated = len(cells), []
    for run in np.split(body.worded, np.flatnonzero(np.diff(body.worded) > 1) + 1):
        if not len(run) or run[0] == 0 or run[-1] == len(cells) - 1:
            continue
        same = all(_filled(body.row(n)) in map(_filled, header) for n in run)
        if same and body.continues(run):
            repeated += list(run)
        elif any(body.is_header(n, run[0]) for n in run) or body.starts_over(run):
            notes.append(f"a second table, from line {cells.index[run[0]]}, is not read")
            end = run[0]
            break
    last = body.last_data_row(end)
    if last + 1 < end:
        notes.insert(0, f"{counted(end - last - 1, 'closing note')} skipped")
    if repeated:
        notes.insert(0, f"{counted(len(repeated), 'repeated header row')} skipped")
    return cells.iloc[: last + 1].drop(cells.index[repeated], errors="ignore"), notes


class _Body:
    def __init__(self, cells: pd.DataFrame, usual: list[str], overlong: dict[int, int]) -> None:
        self._cells, self._usual, self._overlong = cells, usual, overlong
        self._lead = next(n for n, kind in enumerate(usual) if kind != "gap")
        self._numbers = [n for n, kind in enumerate(usual) if kind == "number"]
        self._date = usual.index("date") if "date" in usual else None
        steps = np.diff(cells.index)
        self.after_blank = np.r_[False, steps > np.median(steps)]
        rows = np.arange(len(cells))
        for column in self._numbers:
            rows = rows[~are_numeric(cells.iloc[rows, column]).to_numpy()]
        left = zip(rows, cells.iloc[rows].to_numpy().tolist(), strict=True)
        self.worded = np.array([n for n, row in left if self._is_worded(row)], int)

    def row(self, number: int) -> list[str]:
        return self._cells.iloc[number].tolist()

    def is_header(self, number: int, first: int) -> bool:
        row = self.row(number)
        if len(self._usual) == 1:
            return bool(self.after_blank[first])
        words = {cell for cell in row if kind_of(cell) == "text"}
        named = bool(words) and row[self._lead] == "" and kind_of(row[self._numbers[-1]]) == "text"
        return len(words) > 1 or (named and bool(self.after_blank[first : number + 1].any()))

    def continues(self, header: np.ndarray) -> bool:
        """Whether the rows under a repeated header belong to the same table, as in joined files."""
        if not self.after_blank[header[0]] or self._date is None:
            return not self.after_blank[header[0]]
        dates = self._cells.iloc[:, self._date]
        above, below = dates.iloc[: header[0]], dates.iloc[header[-1] + 1 :]
        shared = above[above.isin(below)].unique()
        return kind_of(below.iloc[0]) == "date" and "date" not in map(kind_of, shared)

    def starts_over(self, title: np.ndarray) -> bool:
        """Whether the rows under a title go back to the first date, or have dates no longer."""
        if len(self._usual) == 1:
            return False
        column = self._lead if self._date is None else self._date
        first, below = (self.row(n)[column] for n in (0, title[-1] + 1))
        unlike = kind_of(first) != kind_of(below) or (
            self._date is None and len(first) > len(below)
        )
        return bool(self.after_blank[title[0]] and unlike) or (
            first == below and self._usual[column] in FIGURES
        )

    def last_data_row(self, end: int) -> int:
        worded, summaries, last = set(self.worded), 0, end - 1
        recent = self.after_blank[max(end - _MOST_SUMMARIES, 0) : end]
        blank = end - len(recent) + int(recent.argmax()) if recent.any() else end
        while last > 0:
            row, overlong = self.row(last), self._cells.index[last] in self._overlong
            if last in worded:
                # In a single column, one word could as well be a slip.
                wordy = re.search(r"\w\W+\w", row[0]) or overlong
                if (
                    len(row) == 1
                    and last < blank
                    and not (wordy and re.search(r"[^\W\d]{2}", row[0]))
                ):
                    break
            elif self._is_summary(row, last >= blank, overlong):
                if (summaries := summaries + 1) > _MOST_SUMMARIES:
                    return end - 1
            else:
                break
            last -= 1
        return last

    def _is_worded(self, row: list[str]) -> bool:
        if self._date is not None and kind_of(row[self._date]) == "date":
            return False
        kinds = list(map(kind_of, row))
        if "text" not in kinds or any(kinds[n] in FIGURES for n in self._numbers):
            return False
        # A row of data may have its labels, and gaps for all its numbers.
        labelled = all(
            kind in (usual, "gap") for kind, usual in zip(kinds, self._usual, strict=True)
        )
        return not labelled or self._date is not None or len(self._numbers) > 1

    def _is_summary(self, row: list[str], after_blank: bool, overlong: bool) -> bool:
        """Whether a row with numbers has a caption where its date or number should be."""
        if len(row) == 1:
            return False
        column = self._lead if self._date is None else self._date
        caption, usual = row[column], self._usual[column]
        if usual == "text":
            return bool(_TOTALS.fullmatch(caption.rstrip(":")))
        if kind_of(caption) == "gap":
            return usual == "date"
        if kind_of(caption) == usual:
            return False
        alone = len(_filled(row)) == 1
        worded = kind_of(caption) == "text" and (after_blank or overlong)
        return alone or worded or not re.search(r"\d", caption)


def _filled(row: list[str]) -> list[str]:
    return [cell for cell in row if cell]
