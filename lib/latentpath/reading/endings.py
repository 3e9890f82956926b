"""Where a table's data ends: at closing notes, or at a second table."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from latentpath.errors import InputError
from latentpath.reading.headers import Header
from latentpath.reading.kinds import FIGURES, kind_of, runs_one_way
from latentpath.reading.numbers import are_numeric, counted, plain_numbers

_ORDERED_ROWS = 20  # at the top, which show whether a column of numbers gives the order
_MOST_SUMMARIES = 12  # closing rows that hold numbers; more are data with something wrong
_TOTALS = re.compile("(grand )?total|sum|average|mean|gesamt|合计|合計|总计|합계", re.IGNORECASE)


def trim(
    cells: pd.DataFrame, header: Header, overlong: dict[int, int], path: Path
) -> tuple[pd.DataFrame, Header, list[str]]:
    """Return the rows of the first table, its header, and notes on the rows left out.

    Downloads that were joined end to end are one table, and a later one may bring the header. A
    stray word among the numbers is left in, to be refused with its line.

    Args:
        overlong: the number of fields on each line that has too many.
    """
    if len(cells) < 2 or "number" not in header.usual:
        return cells, header, []
    body, notes = _Body(cells, header.usual, overlong), []
    end, repeated = len(cells), []
    for run in np.split(body.worded, np.flatnonzero(np.diff(body.worded) > 1) + 1):
        if not len(run) or run[0] == 0 or run[-1] == len(cells) - 1:
            continue
        rows, line = [body.row(n) for n in run], cells.index[run[0]]
        named = [body.row(n) for n in run if body.is_header(n, run[0])]
        if not header.rows and named and body.names_all(named[-1]) and body.new_share(run):
            header = header._replace(levels=[(name,) for name in named[-1]], rows=named[-1:])
        repeats_header = _repeats(rows, header)
        if not (repeats_header or named or body.starts_over(run)):
            continue
        new_share = body.new_share(run)
        reordered = not repeats_header and any(
            row != own and sorted(row) == sorted(own) for row in named for own in header.rows
        )
        bare = repeats_header and len(rows) <= len(header.rows)
        if (bare and (new_share or not body.after_blank[run[0]])) or (
            repeats_header and (new_share or 0) > 0.5
        ):
            repeated += list(run)
        elif (repeats_header and new_share is None) or (new_share or 0) > 0.5 or reordered:
            raise InputError(
                f"Line {line} of {path} starts a second table, which may continue the first. If it "
                "does, delete the rows between them and match their columns; if not, delete it."
            )
        else:
            notes.append(f"a second table, from line {line}, is not read")
            end = run[0]
            break
    last = body.last_data_row(end)
    if last + 1 < end:
        notes.insert(0, f"{counted(end - last - 1, 'closing note')} skipped")
    if repeated:
        notes.insert(0, f"{counted(len(repeated), 'repeated header row')} skipped")
    return cells.iloc[: last + 1].drop(cells.index[repeated], errors="ignore"), header, notes


def _repeats(rows: list[list[str]], header: Header) -> bool:
    """Whether rows between two tables repeat the header, and give the second no other title."""
    names = [_wording(row) for row in rows]
    if not header.rows or _wording(header.rows[0]) not in names:
        return False
    own = list(map(_wording, header.rows))
    # Titles may differ in their numbers, as those of pages or of years do.
    others = {re.sub(r"\d", "", row) for row in names if row not in own}
    titles = {re.sub(r"\d", "", _wording(row)) for row in header.titles}
    if names[-1] not in own:  # notes below the header, or another level of names
        return re.sub(r"\d", "", names[-1]) in titles
    return all(row in names for row in own) and not (titles and others and not titles & others)


def _wording(row: list[str]) -> str:
    return "\t".join(_filled(row)).casefold()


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

    def names_all(self, row: list[str]) -> bool:
        return all(cell or kind == "gap" for cell, kind in zip(row, self._usual, strict=True))

    def new_share(self, between: np.ndarray) -> float | None:
        """The share of the rows below these whose dates are new, and written like those above.

        None if the table has no dates, nor numbers that give its order.
        """
        column = self._lead if self._date is None else self._date
        later = self.worded[self.worded > between[-1]]
        keys = self._cells.iloc[: later[0] if len(later) else None, column]
        above, below = keys.iloc[: between[0]], keys.iloc[between[-1] + 1 :]
        if self._date is None:
            order = pd.Series(plain_numbers(above.iloc[:_ORDERED_ROWS])).dropna()
            if len(self._usual) == 1 or len(order) < 2 or not runs_one_way(order):
                return None
        last, first = above.iloc[-1], below.iloc[0]
        # Years below months are a summary of them.
        shorter = self._date is None and len(first) < len(last) - 1
        fewer_parts = len(re.findall(r"\d+", first)) < min(len(re.findall(r"\d+", last)), 3)
        if kind_of(first) != kind_of(last) or shorter or fewer_parts:
            return 0.0
        return float(np.mean(~below.isin(above.unique())))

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
