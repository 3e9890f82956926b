"""A table's rows, oldest first."""

from pathlib import Path

import numpy as np
import pandas as pd

from latentpath.errors import InputError
from latentpath.reading import names
from latentpath.reading.dates.text_dates import looks_timed
from latentpath.reading.kinds import mostly, runs_one_way
from latentpath.reading.numbers import looks_numeric, plain_numbers, refuse

_FEW = 5  # repeated dates, which may be slips and not another series
_UNEVENNESS = 0.11  # February is that much shorter than January


def in_order(
    dates: pd.Series, written: pd.Series, repeats: str | None, path: Path
) -> tuple[pd.Series, list[str]]:
    """Return the dates oldest first, with `repeats` applied, and notes on what was done."""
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


def check_forward(labels: pd.DataFrame, path: Path) -> None:
    """With no dates that can be read, refuse labels that may tell the time and do not count up."""
    numbers = [name for name in labels if mostly(labels[name], looks_numeric)]
    for position, (name, cells) in enumerate(labels.items()):
        numeric = name in numbers
        named = names.is_like(str(name), names.DATES) and not mostly(cells, looks_timed)
        steps = np.diff(pd.Series(_clock_or_count(cells)).dropna())
        if numeric and not (named or (name == numbers[0] and _are_even(steps))):
            continue
        if len(steps) > len(cells) / 2 and (steps < 0).sum() > 10 * (steps > 0).sum():
            problem = "seems to run backwards"
        elif (named and numeric and (steps < 0).any()) or (position == 0 and _may_be_dates(cells)):
            problem = "may run either way"
        else:
            continue
        raise InputError(
            f"Column {name!r} of {path} {problem}, from {cells.iloc[0][:60]!r} to "
            f"{cells.iloc[-1][:60]!r}, and is not dates of a known form. Write them like "
            "2020-01-31, or put the oldest row first and pass --date-column none."
        )


def _are_even(steps: np.ndarray) -> bool:
    """Whether most steps are of one size, as those of a calendar are and a measurement's not."""
    return len(steps) > 0 and np.isclose(steps, np.median(steps), _UNEVENNESS, 0).mean() > 0.6


def _clock_or_count(cells: pd.Series) -> np.ndarray:
    """Each label's time of day, its value if it is a number, or else any year in it."""
    if mostly(cells, looks_timed):
        times = cells.str.replace(r"^(\d):", r"0\1:", regex=True).str.extract(r"([\d:]+)")[0]
        cells = times.str.replace(":", "").fillna("")
    elif not mostly(cells, looks_numeric):
        cells = cells.str.extract(r"(?:^|\D)(1[5-9]\d\d|20\d\d)")[0].fillna("")
    return plain_numbers(cells)


def _may_be_dates(cells: pd.Series) -> bool:
    """Words with figures, mostly distinct, that count up neither as `day 1` does nor by year."""
    if mostly(cells, looks_numeric) or mostly(cells, looks_timed):
        return False
    years = pd.Series(_clock_or_count(cells))
    if years.is_monotonic_increasing and years.nunique() > 2:
        return False
    figures = plain_numbers(cells.str.replace(r"\D", "", regex=True))
    distinct = cells[~np.isnan(figures)].nunique() > len(cells) / 2
    return bool(distinct and (np.diff(figures) < 0).any())
