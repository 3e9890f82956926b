"""How a series is measured: whether its returns are in percent, and how many steps make a year."""

from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from latentpath.core.observations import Data
from latentpath.reading.checks.return_units import recorded_unit, unit_in_name
from latentpath.reading.dates.timeline import days_of, long_holes

_TO_PERCENT = {"percent": 1.0, "fraction": 100.0}
UNITS = tuple(_TO_PERCENT)

_TRADING_DAYS = 252  # in a year
_STEP_BY_RATE = {1: "year", 4: "quarter", 12: "month", 52: "week", _TRADING_DAYS: "day", 365: "day"}
_RATE_TOLERANCE = 0.1  # relative
_MIN_DAYS = 28  # from which a sampling rate is inferred
# Annual standard deviations. Between the first two, a volatile share in fractions and a calm bond
# in percent look alike.
_LARGEST_FRACTION = 0.6
_SMALLEST_PERCENTAGE = 2.5
_LARGEST_PERCENTAGE = 400.0


class Calendar(NamedTuple):
    """A series' sampling frequency.

    Attributes:
        per_year: the time steps in a year, or None if the index does not show it.
        step: the word for one of them, such as "day"; "step" if there is no better.
    """

    per_year: float | None = None
    step: str = "step"


class Unit(NamedTuple):
    """The unit of a series.

    Attributes:
        name: "percent" or "fraction"; None if it is unknown, or the series is not of returns.
        by_size: what the returns' size showed, if the unit had to be inferred from it.
    """

    name: str | None = None
    by_size: Literal["percent", "fraction", "ambiguous", "too large"] | None = None

    @property
    def to_percent(self) -> float | None:
        """The factor that converts the series to percent, or None if the unit is unknown."""
        return None if self.name is None else _TO_PERCENT[self.name]


def calendar_of(index: pd.Index) -> Calendar:
    """Return the index's sampling frequency, rounded to a usual one such as 252 if that is near."""
    days = days_of(index)
    if days is None or len(days := days[np.isfinite(days)]) < 3:
        return Calendar()
    steps = np.delete(np.diff(days), long_holes(days) - 1)
    if (steps < 0).any() or steps.sum() < _MIN_DAYS:
        return Calendar()
    rate = 365.25 / steps.mean()
    for usual, step in _STEP_BY_RATE.items():
        if abs(rate / usual - 1) < _RATE_TOLERANCE:
            return Calendar(usual, step)
    return Calendar(float(rate))


def known_unit(y: Any) -> str | None:
    """Return "percent" or "fraction" if the reader recorded it on `y`, or its name says so."""
    y = y.y if isinstance(y, Data) else y
    if isinstance(y, pd.DataFrame) and y.shape[1] == 1:
        y = y.iloc[:, 0]
    if not isinstance(y, pd.Series) or y.dtype.kind != "f":
        return None
    if unit := recorded_unit(y.to_numpy(float, na_value=np.nan), y.attrs):
        return unit
    if unit_in_name(y.name) != "percent":
        return None
    # A name survives a division by 100, so the size must agree with it.
    return "percent" if _annual_size(y, calendar_of(y.index)) > _LARGEST_FRACTION else None


def unit_of(y: pd.Series, stated: str | None, calendar: Calendar) -> Unit:
    """Return the `stated` unit, or else infer one from the size of the returns `y`."""
    if stated is not None:
        return Unit(stated)
    size = _annual_size(y, calendar)
    if size > _LARGEST_PERCENTAGE:
        return Unit(None, "too large")
    if size > _SMALLEST_PERCENTAGE:
        return Unit("percent", "percent")
    if size < _LARGEST_FRACTION:
        return Unit("fraction", "fraction")
    return Unit(None, "ambiguous")


def _annual_size(y: pd.Series, calendar: Calendar) -> float:
    """The annualised root mean square, which a large mean raises too. Undated steps are days."""
    return float(np.sqrt((y**2).mean() * (calendar.per_year or _TRADING_DAYS)))
