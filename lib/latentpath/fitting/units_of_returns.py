"""How a series is measured: whether its returns are in percent, and how many dates make a year."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from latentpath.core.observations import Data
from latentpath.reading.checks.return_units import recorded_unit, unit_in_name
from latentpath.reading.dates.timeline import days_of, long_holes

UNITS = ("percent", "fraction")
_STEPS = {1: "year", 4: "quarter", 12: "month", 52: "week", 252: "day", 365: "day"}
_NEAR = 0.1  # a share of a usual rate
_SHORTEST = 28  # days that show how a calendar runs
# Yearly standard deviations. Between the first two, a wild share in fractions and a calm bond in
# percent look alike.
_LARGEST_FRACTION = 0.6
_SMALLEST_PERCENTAGE = 2.5
_LARGEST_PERCENTAGE = 400.0


class Calendar(NamedTuple):
    per_year: float | None
    step: str  # the word for the time between two dates


class Unit(NamedTuple):
    to_percent: float | None  # None if the series is in some other unit
    note: str  # what was assumed, if anything


def calendar_of(index: pd.Index) -> Calendar:
    """The dates' own rate, or the usual one that it is near, such as 252 trading days."""
    days = days_of(index)
    if days is None or len(days := days[np.isfinite(days)]) < 3:
        return Calendar(None, "step")
    steps = np.delete(np.diff(days), long_holes(days) - 1)
    if (steps < 0).any() or steps.sum() < _SHORTEST:
        return Calendar(None, "step")
    rate = 365.25 / steps.mean()
    usual = next((usual for usual in _STEPS if abs(rate / usual - 1) < _NEAR), None)
    return Calendar(float(rate), "step") if usual is None else Calendar(usual, _STEPS[usual])


def known_unit(y: Any) -> str | None:
    """The unit that the reader found, or that a Series' name gives: "percent" or "fraction"."""
    y = y.y if isinstance(y, Data) else y
    if isinstance(y, pd.DataFrame) and y.shape[1] == 1:
        y = y.iloc[:, 0]
    if not isinstance(y, pd.Series) or y.dtype.kind != "f":
        return None
    if unit := recorded_unit(y.to_numpy(float, na_value=np.nan), y.attrs):
        return unit
    # A name outlives a division by 100, so the size must allow it too.
    named = unit_in_name(y.name) == "percent"
    return "percent" if named and _yearly(y, calendar_of(y.index)) > _LARGEST_FRACTION else None


def unit_of(y: pd.Series, stated: str | None, calendar: Calendar) -> Unit:
    """An unstated one is judged by the returns' size, as if they were daily when undated."""
    if stated is not None:
        return Unit(1.0 if stated == "percent" else 100.0, "")
    yearly = _yearly(y, calendar)
    if yearly > _LARGEST_PERCENTAGE:
        return Unit(None, "The returns are too large to be in percent, and keep their own unit.")
    if yearly > _SMALLEST_PERCENTAGE:
        return Unit(1.0, "By their size the returns are in percent; if not, set unit to fraction.")
    if yearly < _LARGEST_FRACTION:
        return Unit(100.0, "By their size the returns are fractions; if not, set unit to percent.")
    return Unit(
        None,
        "The returns could be fractions or in percent, so figures are in their own unit. Pass "
        "--unit (unit=) percent or fraction.",
    )


def _yearly(y: pd.Series, calendar: Calendar) -> float:
    """The root mean square over a year, so that a large mean counts against fractions too."""
    return float(np.sqrt((y**2).mean() * (calendar.per_year or 252)))
