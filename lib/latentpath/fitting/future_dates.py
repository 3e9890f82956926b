"""The dates that follow a series, for forecasts and updates."""

import pandas as pd


def dates_ahead(index: pd.Index, horizon: int) -> pd.Index:
    """The next dates if they can be told, which ignores holidays. Otherwise 1, 2, ... ahead."""
    if isinstance(index, pd.PeriodIndex):
        return pd.period_range(index[-1] + 1, periods=horizon)
    if isinstance(index, pd.DatetimeIndex) and len(index) > 2:
        step = index.freq or pd.DatetimeIndex(index[-200:], freq="infer").freq
        daily = (index[1:] - index[:-1]).median() == pd.Timedelta(days=1)
        if step := step or (daily and ("B" if (index.day_of_week < 5).all() else "D")):
            return pd.date_range(index[-1], periods=horizon + 1, freq=step)[1:]
    return pd.RangeIndex(1, horizon + 1, name="ahead")
