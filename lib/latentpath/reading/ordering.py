"""A table's rows, oldest first."""

from pathlib import Path

import numpy as np
import pandas as pd

from latentpath.core.written_dates import looks_timed
from latentpath.errors import InputError
from latentpath.reading.kinds import mostly, runs_one_way
from latentpath.reading.numbers import looks_numeric, plain_numbers, refuse

_FEW = 5


def in_order(
    dates: pd.Series, written: pd.Series, repeats: str | None, path: Path
) -> tuple[pd.Series, list[str]]:
    notes = []
    if repeats is None:
        problem = "repeats an earlier date; choose with --repeats first, last or keep"
        if (repeated := dates.duplicated()).sum() > _FEW and not runs_one_way(dates):
            problem = (
                "repeats an earlier date, as if another series began there. Give each series a "
                "file of its own, or take one with --repeats first or last"
            )
        refuse(repeated, written, path, problem)
    elif repeats != "keep" and (dropped := dates.duplicated(keep=repeats)).any():
        dates, notes = dates[~dropped], [f"{dropped.sum()} rows with a repeated date dropped"]
    if dates.is_monotonic_increasing:
        return dates, notes
    if dates.is_monotonic_decreasing:
        return dates.iloc[::-1], [*notes, "newest first, so reversed"]
    return dates.sort_values(kind="stable"), [*notes, "sorted by date"]


def only_groups(dates: pd.Series) -> bool:
    """Whether years count up with several rows to each, so that they date none of them."""
    if dates.dtype.kind == "M" and not dates.dt.is_year_start.all():
        return False
    return bool(dates.is_monotonic_increasing and dates.duplicated().mean() > 0.6)


def check_forward(labels: pd.DataFrame, path: Path) -> list[str]:
    """With no dates that can be read, refuse labels whose years or times of day count down.

    Others that may be dates leave a doubt, which is returned.
    """
    for name, cells in labels.items():
        if mostly(cells, looks_timed):
            times = cells.str.replace(r"^(\d):", r"0\1:", regex=True).str.extract(r"([\d:]+)")[0]
            times = times.str.replace(":", "").fillna("")
        elif not mostly(cells, looks_numeric):
            times = cells.str.extract(r"(?:^|\D)(1[5-9]\d\d|20\d\d)")[0].fillna("")
        else:
            continue
        values = plain_numbers(times)
        steps = np.diff(values[~np.isnan(values)])
        if len(steps) > len(cells) / 2 and (steps < 0).sum() > 10 * (steps > 0).sum():
            raise InputError(
                f"Column {name!r} of {path} seems to run backwards, from {cells.iloc[0][:60]!r} to "
                f"{cells.iloc[-1][:60]!r}, but is not dates of a known form. Write them like "
                "2020-01-31, or reverse the rows; --date-column none takes them as they stand."
            )
    return [
        f"column {name!r} is not dates of a known form, so the rows are taken to run forward from "
        f"{cells.iloc[0][:60]!r} to {cells.iloc[-1][:60]!r} (--date-column none confirms that)"
        for name, cells in labels.iloc[:, :1].items()
        if _may_be_dates(cells)
    ]


def _may_be_dates(cells: pd.Series) -> bool:
    """Words with figures, mostly distinct, that do not simply count up as in `day 1`."""
    if mostly(cells, looks_numeric) or mostly(cells, looks_timed):
        return False
    figures = plain_numbers(cells.str.replace(r"\D", "", regex=True))
    distinct = cells[~np.isnan(figures)].nunique() > len(cells) / 2
    return bool(distinct and (np.diff(figures) < 0).any())
