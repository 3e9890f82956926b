"""The dates that follow a series, for forecasts and updates."""

import contextlib
from typing import Any

import numpy as np
import pandas as pd

_RECENT_DATES = 200  # from which a regular step is inferred
_RECENT_WEEKS = 12  # from which the weekdays are, since a market can change its week
_FEWEST_WEEKS = 3  # in less, a closed weekday cannot be told from a holiday
_LEAST_FILLED = 0.8  # the share of its weekdays that a series must have, if it is not daily
_SPARE_DATES = 2  # the last date itself, and one that a clock change may remove
_DAY = pd.Timedelta(days=1)
_SATURDAY = 5


def dates_ahead(index: pd.Index, horizon: int) -> pd.Index:
    """The next `horizon` dates if they can be told, and otherwise 1, 2, ... ahead.

    They keep the series' own weekdays and its time on the local clock. They know of no holidays
    but those in the index's `freq`.
    """
    if isinstance(index, pd.PeriodIndex):
        return pd.period_range(index[-1] + 1, periods=horizon)
    if isinstance(index, pd.DatetimeIndex) and (step := _step_of(index)) is not None:
        # Dates can run out: pandas' nanoseconds end in 2262, and Python's years in 9999.
        with contextlib.suppress(OverflowError, ValueError, NotImplementedError):
            if len(dates := _continued(index, step, horizon)) == horizon:
                return dates
    return pd.RangeIndex(1, horizon + 1, name="ahead")


def _step_of(index: pd.DatetimeIndex) -> Any:
    if index.freq is not None or len(index) < 3 or index.hasnans:
        return index.freq
    recent = index[-_RECENT_DATES:]
    days = recent.tz_localize(None).normalize()
    step = pd.DatetimeIndex(recent, freq="infer").freq
    if not days.is_unique or _is_duration(step):
        return step
    step = pd.DatetimeIndex(days, freq="infer").freq
    return _trading_week(days) if step is None or step == pd.offsets.BDay() else step


def _trading_week(days: pd.DatetimeIndex) -> Any:
    """A step over the weekdays that the series usually has; None if it keeps to none."""
    daily = (days[1:] - days[:-1]).median() == _DAY
    days = days[days > days[-1] - pd.Timedelta(weeks=_RECENT_WEEKS)]
    weekdays = np.arange(7)
    span = pd.date_range(days.min(), days[-1])
    seen, passed = (np.bincount(dates.day_of_week, minlength=7) for dates in (days, span))
    if len(span) >= 7 * _FEWEST_WEEKS:
        is_open = 2 * seen >= seen.max()
        if not daily and seen[is_open].sum() < _LEAST_FILLED * passed[is_open].sum():
            return None
    elif not daily:
        return None
    elif seen[_SATURDAY:].any():
        is_open = (seen > 0) | (passed == 0)
    else:
        is_open = weekdays < _SATURDAY
    if is_open.all():
        return pd.offsets.Day()
    if (is_open == (weekdays < _SATURDAY)).all():
        return pd.offsets.BDay()
    return pd.offsets.CustomBusinessDay(weekmask=is_open.tolist())


def _is_duration(step: Any) -> bool:
    """Whether the step is in hours or less, which run on through a clock change."""
    return isinstance(step, pd.offsets.Tick) and not isinstance(step, pd.offsets.Day)


def _continued(index: pd.DatetimeIndex, step: Any, horizon: int) -> pd.DatetimeIndex:
    if _is_duration(step):
        return pd.date_range(index[-1], periods=horizon + 1, freq=step, unit=index.unit)[1:]
    clock = index[-3:].tz_localize(None)
    last, days = clock[-1], clock.normalize()
    times = clock - days
    if len(clock) == 3 and days.is_unique and times[0] == times[1]:
        last = days[-1] + times[0]  # a clock change or an early close may have moved the last
    dates = pd.date_range(last, periods=horizon + _SPARE_DATES, freq=step, unit=index.unit)
    dates = dates[dates.searchsorted(last, side="right") :]
    return (dates if index.tz is None else _in_zone(dates, index.tz))[:horizon]


def _in_zone(clock: pd.DatetimeIndex, zone: Any) -> pd.DatetimeIndex:
    """A time that comes twice is taken the first time. One that is skipped moves with the clock."""

    def localised(times: pd.DatetimeIndex) -> pd.DatetimeIndex:
        return times.tz_localize(zone, ambiguous=np.ones(len(times), bool), nonexistent="NaT")

    dates = localised(clock)
    return dates.where(dates.notna(), localised(clock - _DAY) + _DAY).as_unit(clock.unit).unique()
