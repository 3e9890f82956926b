"""Every index that saves also loads."""

import datetime as dt
import json

import numpy as np
import pandas as pd
import pytest
from dateutil import relativedelta, tz
from pandas import offsets
from pandas.tseries.holiday import USFederalHolidayCalendar

import latentpath as lp
from latentpath.fitting.forecasting.future_dates import dates_ahead
from latentpath.fitting.storage.index import pack_index, unpack_index

STEPS = {
    "months": pd.DateOffset(months=1),
    "several parts": pd.DateOffset(2, months=1, days=3),
    "first Friday": pd.DateOffset(months=1, day=1, weekday=relativedelta.FR(1)),
    "own hours": offsets.BusinessHour(start="08:00", end="12:00"),
    "lunch break": offsets.BusinessHour(start=["09:00", "13:00"], end=["11:00", "15:00"]),
    "own hours and days": offsets.CustomBusinessHour(start="10:00", weekmask="Sun Mon Tue"),
    "holidays": offsets.CustomBusinessDay(calendar=USFederalHolidayCalendar()),
    "every other day of a week": offsets.CustomBusinessDay(2, weekmask="Sun Mon Tue Wed Thu"),
    "NumPy's calendar": offsets.CustomBusinessDay(calendar=np.busdaycalendar("1111001")),
    "month ends": offsets.CustomBusinessMonthEnd(holidays=["2020-01-31"]),
    "twice a month": offsets.SemiMonthEnd(day_of_month=10),
    "Easter": offsets.Easter(),
    "retail quarters": offsets.FY5253Quarter(weekday=5, startingMonth=1),
    "minutes": offsets.Minute(90),
}
ZONES = {
    "dateutil": tz.gettz("America/New_York"),
    "dateutil's UTC": tz.tzutc(),
    "dateutil's offset": tz.tzoffset("IST", 19800),
    "local": tz.tzlocal(),
    "offset": dt.timezone(dt.timedelta(hours=-3, minutes=-30)),
    "named offset": dt.timezone(dt.timedelta(hours=9), "Tokyo time"),
    "offset named as a zone is": dt.timezone(dt.timedelta(hours=1), "CET"),
}
DAYS = pd.date_range("2020-01-05 10:00", periods=120)
DATED = {name: pd.date_range(DAYS[0], periods=120, freq=step) for name, step in STEPS.items()}
DATED |= {name: pd.date_range(DAYS[0], periods=120, tz=zone) for name, zone in ZONES.items()}
OTHERS = {
    "dates": pd.Index([dt.date(1500 + year, 1, 1) for year in range(120)]),
    "durations": DAYS - DAYS[0],
    "fiscal quarters": pd.period_range("1990Q1", periods=120, freq="2Q-JUN"),
    "nullable": pd.Index(range(120), dtype="Int64"),
    "seconds": DAYS.as_unit("s"),
}


def stored(index):
    description, labels = pack_index(index)
    assert labels.dtype != object
    return json.loads(json.dumps(description)), labels


def labels_of(index):
    return list(map(str, index))


@pytest.mark.parametrize("name", DATED | OTHERS)
def test_the_labels_and_those_ahead_come_back(name):
    index = (DATED | OTHERS)[name]
    again = unpack_index(*stored(index))
    assert labels_of(again) == labels_of(index)
    assert labels_of(dates_ahead(again, 100)) == labels_of(dates_ahead(index, 100))


@pytest.mark.filterwarnings("ignore:The file names its time zone")
@pytest.mark.parametrize("name", DATED)
def test_a_file_with_only_the_text_of_its_step_and_zone_opens(name):
    """Version 0.1 stored no more."""
    index = DATED[name]
    description = {
        "name": None,
        "kind": "dates",
        "zone": index.tz and str(index.tz),
        "step": index.freqstr,
    }
    again = unpack_index(description, stored(index)[1])
    assert list(again) == list(index)
    if name in ("months", "several parts", "dateutil", "dateutil's offset", "offset"):
        assert labels_of(dates_ahead(again, 9)) == labels_of(dates_ahead(index, 9))


def test_a_zone_of_which_a_file_has_only_a_nickname_is_said_to_be_in_utc():
    description = {"name": None, "kind": "dates", "zone": "Tokyo time", "step": "D"}
    with pytest.warns(lp.errors.LatentpathWarning, match="same instants in UTC"):
        assert unpack_index(description, DAYS.to_numpy()).equals(DAYS.tz_localize("UTC"))


@pytest.mark.parametrize("name", ["months", "own hours and days", "dateutil", "named offset"])
def test_a_fit_on_such_an_index_opens_whole(returns, tmp_path, name):
    model = lp.models.StochasticVolatility()
    fit = lp.fit(model, returns[:120].set_axis(DATED[name]), fixed=model.params)
    fit.save(tmp_path / "fit")
    again = lp.Fit.load(tmp_path / "fit")
    assert str(again) == str(fit)
    pd.testing.assert_frame_equal(again.forecast(3), fit.forecast(3))
