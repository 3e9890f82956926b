"""A table's rows, oldest first."""

from pathlib import Path

import numpy as np
import pandas as pd

from latentpath.core.written_dates import looks_timed
from latentpath.errors import InputError
from latentpath.reading.kinds import mostly
from latentpath.reading.numbers import looks_numeric, plain_numbers, refuse


def in_order(
    dates: pd.Series, written: pd.Series, repeats: str | None, path: Path
) -> tuple[pd.Series, list[str]]:
    notes = []
    if repeats is None:
        problem = "repeats an earlier date; choose with --repeats first, last or keep"
        refuse(dates.duplicated(), written, path, problem)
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


def check_forward(labels: pd.DataFrame, path: Path) -> None:
    """With no dates that can be read, refuse labels whose years or times of day count down."""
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
