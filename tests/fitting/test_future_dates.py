"""Forecasts keep a series' own weekdays and its time on the local clock."""

import numpy as np
import pandas as pd
import pytest

import latentpath as lp
from latentpath.fitting.forecasting.future_dates import dates_ahead

MODEL = lp.models.StochasticVolatility()


def ahead(index, horizon=3, form="%m-%d %H:%M"):
    return list(dates_ahead(index, horizon).strftime(form))


def weeks(weekmask, end, holidays=()):
    """With no `freq`, as from a file."""
    dates = pd.bdate_range(end=end, periods=200, freq="C", weekmask=weekmask, holidays=holidays)
    return pd.DatetimeIndex(dates.to_numpy())


@pytest.mark.parametrize("has_step", [True, False])
@pytest.mark.parametrize(
    ("zone", "last", "wanted"),
    [
        ("Africa/Cairo", "2024-04-25", ["04-26 01:00", "04-27 00:00", "04-28 00:00"]),
        ("America/Santiago", "2024-09-06", ["09-07 00:00", "09-08 01:00", "09-09 00:00"]),
        ("America/Havana", "2024-11-02", ["11-03 00:00", "11-04 00:00", "11-05 00:00"]),
        ("Europe/Paris", "2024-03-30 02:30", ["03-31 03:30", "04-01 02:30", "04-02 02:30"]),
        ("Pacific/Apia", "2011-12-28", ["12-29 00:00", "12-31 00:00", "01-01 00:00"]),
    ],
)
def test_days_cross_a_clock_change(zone, last, wanted, has_step):
    index = pd.date_range(end=last, periods=60, tz=zone)
    assert ahead(index if has_step else pd.DatetimeIndex(list(index))) == wanted


def test_hours_run_on_through_a_clock_change():
    index = pd.date_range(end="2024-10-27 01:00", periods=60, freq="h", tz="Europe/Paris")
    assert ahead(index, form="%H%z") == ["02+0200", "02+0100", "03+0100"]


def test_a_fit_prints_and_updates_across_a_midnight_that_never_came(returns):
    y = returns[:120].set_axis(pd.date_range(end="2024-04-25", periods=120, tz="Africa/Cairo"))
    fit = lp.fit(MODEL, y, fixed=MODEL.params)
    later = fit.update(0.1)
    assert "2024-04-25" in str(fit)
    assert "2024-04-26" in str(later)
    assert later.forecast(1).index[0] == pd.Timestamp("2024-04-27", tz="Africa/Cairo")


@pytest.mark.parametrize("holidays", [(), ("2024-02-12", "2024-03-05")], ids=len)
@pytest.mark.parametrize(
    "week",
    [
        "Sun Mon Tue Wed Thu",
        "Sat Sun Mon Tue Wed",
        "Mon Tue Wed Thu Fri",
        "Mon Tue Wed Thu Fri Sat",
        "Mon Tue Wed Thu Fri Sat Sun",
        "Mon Wed Fri",
    ],
)
def test_a_market_keeps_its_own_weekdays(week, holidays):
    index = weeks(week, "2024-03-28", holidays)
    wanted = pd.bdate_range(index[-1], periods=11, freq="C", weekmask=week)[1:]
    assert list(dates_ahead(index, 10)) == list(wanted)


def test_one_special_session_or_a_former_week_is_not_the_rule():
    special = weeks("Mon Tue Wed Thu Fri", "2024-03-22").union(pd.to_datetime(["2024-03-02"]))
    former = weeks("Sun Mon Tue Wed Thu", "2021-12-30")
    changed = former.union(pd.bdate_range("2022-01-03", "2022-03-25"))
    assert ahead(special, 1, "%a") == ahead(changed, 1, "%a") == ["Mon"]


def test_a_fit_forecasts_sunday_after_thursday(returns):
    y = returns[:200].set_axis(weeks("Sun Mon Tue Wed Thu", "2024-03-28"))
    dates = lp.fit(MODEL, y, fixed=MODEL.params).forecast(2).index
    assert list(dates.day_name()) == ["Sunday", "Monday"]


def test_dates_that_cannot_be_told_are_counted():
    gaps = np.random.default_rng(0).integers(1, 9, 100).cumsum()
    irregular = pd.Timestamp("2020") + pd.to_timedelta(gaps, "D")
    last_years = pd.date_range(end="2260", periods=50, freq="YS", unit="ns")
    for index in (irregular, last_years):
        assert list(dates_ahead(index, 5)) == [1, 2, 3, 4, 5]
