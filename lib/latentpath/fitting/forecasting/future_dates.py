"""The calendar dates that follow a series, for forecasts and updates."""

import contextlib
from typing import Any

import numpy as np
import pandas as pd

_RECENT_DATES = 200  # from which a regular frequency is inferred
_RECENT_WEEKS = 12  # from which the trading days are, since a market can change its week
_MIN_WEEKS = 3  # in less, a closed weekday cannot be told from a holiday
_MIN_COVERAGE = 0.8  # the share of its weekdays that a series must have, if it is not daily
_SPARE_DATES = 2  # the last date itself, and one that a clock change may remove
_DAY = pd.Timedelta(days=1)
_SATURDAY = 5


def dates_ahead(index: pd.Index, horizon: int) -> pd.Index:
    """Return the `horizon` dates after the `index`, or 1, 2, ... if they cannot be inferred.

    They keep the series' own weekdays and its local time of day. They know of no holidays but
    those in the index's `freq`.
    """
    if isinstance(index, pd.PeriodIndex):
        return pd.period_range(index[-1] + 1, periods=horizon)
    if isinstance(index, pd.DatetimeIndex) and (frequency := _frequency(index)) is not None:
        # Dates can run out: pandas' nanoseconds end in 2262, and Python's years in 9999.
        with contextlib.suppress(OverflowError, ValueError, NotImplementedError):
            if len(dates := _continued(index, frequency, horizon)) == horizon:
                return dates
    return pd.RangeIndex(1, horizon + 1, name="ahead")


def _frequency(index: pd.DatetimeIndex) -> Any:
    """Return the pandas offset from one date to the next, or None if there is no regular one."""
    if index.freq is not None or len(index) < 3 or index.hasnans:
        return index.freq
    recent = index[-_RECENT_DATES:]
    days = recent.tz_localize(None).normalize()
    frequency = pd.DatetimeIndex(recent, freq="infer").freq
    if not days.is_unique or _is_intraday(frequency):
        return frequency
    frequency = pd.DatetimeIndex(days, freq="infer").freq
    if frequency is None or frequency == pd.offsets.BDay():
        return _trading_week(days)
    return frequency


def _trading_week(days: pd.DatetimeIndex) -> Any:
    """Return an offset over the weekdays that the series usually has; None if it keeps to none."""
    is_daily = (days[1:] - days[:-1]).median() == _DAY
    days = days[days > days[-1] - pd.Timedelta(weeks=_RECENT_WEEKS)]
    span = pd.date_range(days.min(), days[-1])
    observed, elapsed = (np.bincount(dates.day_of_week, minlength=7) for dates in (days, span))
    monday_to_friday = np.arange(7) < _SATURDAY
    if len(span) >= 7 * _MIN_WEEKS:
        is_open = 2 * observed >= observed.max()
        if not is_daily and observed[is_open].sum() < _MIN_COVERAGE * elapsed[is_open].sum():
            return None
    elif not is_daily:
        return None
    elif observed[_SATURDAY:].any():
        is_open = (observed > 0) | (elapsed == 0)
    else:
        is_open = monday_to_friday
    if is_open.all():
        return pd.offsets.Day()
    if (is_open == monday_to_friday).all():
        return pd.offsets.BDay()
    return pd.offsets.CustomBusinessDay(weekmask=is_open.tolist())


def _is_intraday(frequency: Any) -> bool:
    """Whether the offset is in hours or less, which run on through a clock change."""
    return isinstance(frequency, pd.offsets.Tick) and not isinstance(frequency, pd.offsets.Day)


def _continued(index: pd.DatetimeIndex, frequency: Any, horizon: int) -> pd.DatetimeIndex:
    if _is_intraday(frequency):
        return pd.date_range(index[-1], periods=horizon + 1, freq=frequency, unit=index.unit)[1:]
    local = index[-3:].tz_localize(None)
    last, days = local[-1], local.normalize()
    times_of_day = local - days
    if len(local) == 3 and days.is_unique and times_of_day[0] == times_of_day[1]:
        last = days[-1] + times_of_day[0]  # a clock change or an early close may have moved it
    dates = pd.date_range(last, periods=horizon + _SPARE_DATES, freq=frequency, unit=index.unit)
    dates = dates[dates.searchsorted(last, side="right") :]
    return (dates if index.tz is None else _in_zone(dates, index.tz))[:horizon]


def _in_zone(local: pd.DatetimeIndex, zone: Any) -> pd.DatetimeIndex:
    """Localise. A time that occurs twice is the first, and one that is skipped moves forward."""

    def localised(times: pd.DatetimeIndex) -> pd.DatetimeIndex:
        return times.tz_localize(zone, ambiguous=np.ones(len(times), bool), nonexistent="NaT")

    dates = localised(local)
    return dates.where(dates.notna(), localised(local - _DAY) + _DAY).as_unit(local.unit).unique()
