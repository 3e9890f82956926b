import numpy as np
import pandas as pd
import pytest

import latentpath as lp
from latentpath.core.observations import check_series
from latentpath.datasets.registry import entries
from latentpath.fitting import screening
from latentpath.models import Data, LinearGaussian, StochasticVolatility
from latentpath.reading.series.prices import demeaned_returns
from tests.support import screened

SV, LEVELS = StochasticVolatility(), LinearGaussian()


def warnings_for(y, model=SV):
    return screened(model, y)[1]


def day(y, row):
    return str(y.index[row].date())


def gaps(data):
    return np.flatnonzero(np.isnan(data.y)).tolist()


def prices_of(returns):
    return 50 * np.exp(returns.cumsum() / 100)


@pytest.mark.parametrize("unit", [0.01, 1, 100], ids=["fractions", "percent", "basis points"])
@pytest.mark.parametrize("factor", [1 / 2, 1 / 7, 10, 1 / 100])
def test_a_split_or_a_change_of_unit_is_left_out(returns, factor, unit):
    returns.iloc[200] += 100 * np.log(factor)
    data, (warning,) = screened(SV, unit * returns)
    assert f"{day(returns, 200)} (row 200), a split or a change of unit" in warning
    np.testing.assert_array_equal(data.y, unit * returns.mask(np.arange(500) == 200))


@pytest.mark.parametrize(("row", "factor"), [(200, 2 / 3), (200, 0.6), (499, 1 / 2)])
def test_a_move_that_may_be_real_is_refused_until_it_is_settled(returns, row, factor):
    returns.iloc[row] += 100 * np.log(factor)
    with pytest.raises(lp.InputError, match=f"{day(returns, row)}.*--skip-jumps.*--keep-jumps"):
        warnings_for(returns)
    assert gaps(screened(SV, returns, skip_jumps=True)[0]) == [row]
    assert gaps(screened(SV, returns, skip_jumps=False)[0]) == []


def test_a_halving_amid_turmoil_is_real(returns):
    returns.iloc[199:202] = -15, -69.3, 12
    assert warnings_for(returns) == []


def test_no_turmoil_makes_a_hundredfold_move_real(returns):
    returns.iloc[200:202] += 460.5
    with pytest.raises(lp.InputError, match="--skip-jumps"):
        warnings_for(returns)


def test_a_stable_distribution_expects_a_lone_jump_but_no_slip(returns):
    returns.iloc[[100, 300, 301]] = -69.3, 460, -460
    assert gaps(screened(lp.model_named("stable-sv"), returns)[0]) == [300, 301]


@pytest.mark.parametrize("simple", [False, True], ids=["log", "simple"])
@pytest.mark.parametrize(("factor", "rows"), [(100, 1), (1 / 10, 1), (1.3, 1), (100, 3)])
def test_a_slip_is_left_out_with_the_move_that_undoes_it(returns, factor, rows, simple):
    prices = prices_of(returns)
    prices.iloc[200 : 200 + rows] *= factor
    data, (warning,) = screened(SV, prices.pct_change() if simple else np.log(prices).diff())
    assert f"{day(returns, 200)} (row 200), a typing slip" in warning
    assert gaps(data) == [0, *range(200, 201 + rows)]


def test_many_faults_of_a_kind_get_one_line(returns):
    returns.iloc[50::60] = -69.3
    data, (warning,) = screened(SV, returns.to_numpy())
    assert "and 5 more" in warning
    assert gaps(data) == list(range(50, 500, 60))


def test_only_the_later_rows_are_judged_when_a_series_goes_on(returns):
    returns.iloc[[100, 400]] = -69.3
    with pytest.warns(lp.LatentpathWarning, match="row 400"):
        assert gaps(screening.screened(SV, check_series(SV, returns), {}, since=300)) == [400]


def test_returns_that_change_their_unit(returns):
    y = returns.where(np.arange(500) < 300, returns / 100)
    with pytest.raises(lp.InputError, match=f"From {day(returns, 300)}.*--skip-jumps"):
        warnings_for(y)
    np.testing.assert_allclose(screened(SV, y, skip_jumps=True)[0].y, returns / 100)


def test_a_slip_among_levels_is_left_out_and_a_break_is_asked_about(returns):
    levels = 500 + returns.cumsum()
    assert warnings_for(levels, LEVELS) == []
    assert gaps(screened(LEVELS, levels.mask(np.arange(500) == 77, 10 * levels))[0]) == [77]
    broken = levels.mask(np.arange(500) >= 77, 1000 * levels)
    with pytest.raises(lp.InputError, match=f"{day(levels, 77)}.*--skip-jumps"):
        warnings_for(broken, LEVELS)
    rescaled = screened(LEVELS, broken, skip_jumps=True)[0]
    np.testing.assert_allclose(rescaled.y, 1000 * levels, rtol=0.01)


def test_a_code_for_missing_data_is_left_out(returns):
    returns.iloc[[7, 90]] = -999
    data, (warning,) = screened(SV, returns)
    assert f"-999 is taken as a code for missing data and left out, at {day(returns, 7)}" in warning
    assert gaps(data) == [7, 90]


NOT_RETURNS = {
    "prices": prices_of,
    "log prices": lambda y: np.log(prices_of(y)),
    "signed prices": lambda y: prices_of(y) * np.sign(y),
    "cumulative": lambda y: y.cumsum(),
    "gross": lambda y: 1 + y / 100,
    "sizes": abs,
}


@pytest.mark.parametrize("form", NOT_RETURNS)
def test_what_is_not_returns_is_refused_whatever_its_unit(returns, form):
    y = NOT_RETURNS[form](returns)
    with pytest.raises(lp.InputError, match="kind='returns'"):
        lp.fit(SV, y, unit="percent")
    np.testing.assert_array_equal(screened(SV, y, kind="returns", skip_jumps=False)[0].y, y)


def test_returns_may_wander_with_a_covariate(returns):
    level = returns.cumsum().to_numpy()[::-1]
    np.testing.assert_array_equal(
        screened(SV, returns + level, covariates=level)[0].y, returns + level
    )


@pytest.mark.parametrize("stated", [{"kind": "prices"}, {"skip_jumps": "no"}])
def test_a_bad_keyword_is_named(returns, stated):
    with pytest.raises(lp.InputError, match=next(iter(stated))):
        lp.fit(SV, returns, **stated)


INDEXES = {
    "timestamps": lambda dates: dates,
    "zoned": lambda dates: dates.tz_localize("Asia/Tokyo"),
    "periods": lambda dates: dates.to_period("D"),
    "dates": lambda dates: pd.Index(dates.date),
    "text": lambda dates: dates.strftime("%Y-%m-%d"),
    "day first": lambda dates: dates.strftime("%d/%m/%Y"),
    "words": lambda dates: dates.strftime("%b %d, %Y"),
    "digits": lambda dates: dates.strftime("%Y%m%d").astype(int),
    "categories": lambda dates: pd.CategoricalIndex(dates.strftime("%Y-%m-%d")),
    "levels": lambda dates: pd.MultiIndex.from_product([["SPY"], dates]),
}


@pytest.mark.parametrize("form", INDEXES)
def test_any_index_of_dates_is_checked_for_order_and_holes(returns, form):
    y = returns.set_axis(INDEXES[form](returns.index))
    assert warnings_for(y) == []
    with pytest.raises(lp.InputError, match="not in increasing order"):
        lp.rqi.loglik(SV, y.iloc[::-1])
    data, (warning,) = screened(SV, y.iloc[np.r_[:100, 200:500]])
    assert "(row 99) to " in warning
    assert "is left out" in warning
    assert gaps(data) == [100]


@pytest.mark.parametrize("labels", [range(2000, 1900, -1), [f"{2000 - n}Q1" for n in range(100)]])
def test_years_that_run_backwards_are_refused(returns, labels):
    with pytest.raises(lp.InputError, match="not in increasing order"):
        warnings_for(returns.iloc[:100].set_axis(labels))


def test_row_numbers_are_not_dates(returns):
    undated = returns.reset_index(drop=True)
    assert warnings_for(undated.sample(frac=1, random_state=0)) == []
    assert warnings_for(undated.drop(range(100, 300))) == []


def test_levels_get_empty_rows_for_a_hole_unless_segments_part_them(returns):
    whole = returns.set_axis(pd.date_range("2020-01-01", periods=500))
    y = whole.iloc[np.r_[:100, 200:500]]
    data, (warning,) = screened(LEVELS, y)
    assert f"from {day(y, 99)} (row 99) to {day(y, 100)}" in warning
    assert list(data.index) == list(whole.index)
    np.testing.assert_array_equal(data.y, y.reindex(whole.index))
    assert warnings_for(Data(y, segments=np.arange(400) >= 100)) == []


@pytest.mark.parametrize("dated", [True, False])
@pytest.mark.parametrize(
    "rows", [np.s_[3::6], np.s_[3::11], np.s_[100:140]], ids=["a sixth", "a few", "in a run"]
)
def test_stale_prices_show_through_demeaning(returns, rows, dated):
    returns.iloc[rows] = 0
    y = returns - returns.mean()
    data, (warning,) = screened(SV, y if dated else y.to_numpy())
    assert f"{(returns == 0).sum()} of 500 prices are unchanged" in warning
    np.testing.assert_array_equal(data.y, y.mask((returns == 0) | (returns.shift() == 0)))


def test_a_feed_that_sticks_for_hours_is_stale(returns):
    returns.iloc[100:160] = 0
    y = returns.set_axis(pd.date_range("2020-01-01", periods=500, freq="min"))
    assert gaps(screened(SV, y)[0]) == list(range(100, 161))


def test_zeros_from_rounding_stay_until_they_are_too_many(returns):
    assert (returns.round(1) == 0).mean() > 0.05
    assert warnings_for(returns.round(1)) == []
    with pytest.raises(lp.InputError, match=r"coarse rounding.*--skip-unchanged"):
        warnings_for(returns.round())


def test_a_short_series_is_not_fitted_with_a_fifth_of_zeros(returns):
    returns.iloc[[3, 8, 9, 15, 22, 26, 34, 41, 42, 50, 57]] = 0
    assert not (screened(SV, returns.iloc[:60])[0].y == 0).any()


def test_filled_weekends_are_dropped_with_their_covariates(returns):
    filled = returns.asfreq("D", fill_value=0.0)
    data, (warning,) = screened(SV, filled, covariates=filled.index.day.to_numpy())
    assert "market was closed" in warning
    np.testing.assert_array_equal(data.y, returns)
    np.testing.assert_array_equal(data.covariates, returns.index.day)
    np.testing.assert_array_equal(screened(SV, filled.to_numpy())[0].y, returns)


def test_a_suspension_is_no_holiday(returns):
    returns["2020-12-21":"2021-01-08"] = 0.0
    for y in (returns, returns.asfreq("D", fill_value=0.0)):
        data, _ = screened(SV, y)
        assert np.isnan(data.y[data.index.get_loc("2021-01-11")])


def test_a_comparison_screens_once_for_all_its_models(returns):
    returns.iloc[450] = -50.0
    filled = returns.asfreq("D", fill_value=0.0)
    rain = pd.Series(np.random.default_rng(0).normal(size=len(filled)), filled.index, name="rain")
    with pytest.warns(lp.LatentpathWarning):
        found = lp.compare(["sv"], filled, covariates=rain, holdout=100, skip_jumps=True)
    assert (found.failures, found.fits["sv"].n) == ({}, 400)
    assert "slope_rain" in found.fits["sv"].params.index


def test_a_few_zeros_a_crash_and_a_long_holiday_are_no_fault(returns):
    returns.iloc[[*range(100, 103), *range(150, 450, 20)]] = 0.0
    returns.iloc[470] = -23.0
    assert warnings_for(returns.drop(returns.index[300:310])) == []


def test_the_books_awkward_series_are_fitted_as_they_stand():
    clean = lp.models.simulate(StochasticVolatility(mu=0.0, phi=0.97, sigma=0.2), 1000, seed=0).y
    for length in (300, 1000):
        y, days = clean[:length], np.arange(length) % (length // 4) - length // 8
        assert warnings_for(y.mask(days == 0, -20.0)) == []
        assert warnings_for(y.mask((days >= 0) & (days < length // 100), 0.0)) == []


@pytest.mark.parametrize(
    "model",
    [
        SV,
        StochasticVolatility(mu=-9.0, phi=0.9, sigma=0.6),
        StochasticVolatility(mu=-4.5, phi=0.9, sigma=0.6),
        StochasticVolatility(phi=0.999, sigma=0.1),
        lp.model_named("sv-t"),
        lp.model_named("stable-sv"),
        LEVELS,
        lp.models.PoissonCounts(mu=3.0),
        lp.models.ExponentialDuration(),
    ],
    ids=lambda model: type(model).__name__,
)
def test_a_models_own_series_are_sound(model):
    for seed in range(10):
        assert warnings_for(lp.models.simulate(model, 1000, seed=seed).y, model) == []


@pytest.mark.parametrize("name", entries())
def test_the_books_data_is_sound(real, name):
    y = real(name)
    if name == "svxy":
        assert warnings_for(demeaned_returns(y)) == warnings_for(y.pct_change()) == []
    elif name == "sp500-prices":
        assert warnings_for(demeaned_returns(y)) == warnings_for(y, LEVELS) == []
    elif name in ("sp500-returns", "eurusd"):
        assert warnings_for(y) == warnings_for(1000 * y) == warnings_for(y.to_numpy()) == []
    else:
        assert warnings_for(y, LEVELS) == []


@pytest.mark.parametrize("name", ["nasdaq", "sp500"])
def test_stock_indexes_are_sound_from_a_file(name, tmp_path):
    pytest.importorskip(f"arch.data.{name}").load().to_csv(tmp_path / "prices.csv")
    assert warnings_for(lp.read_series(tmp_path / "prices.csv")) == []


@pytest.mark.parametrize("name", ["sp500-prices", "svxy"])
def test_real_crashes_are_kept_from_a_file(real, name, tmp_path):
    real(name).rename("Close").to_csv(tmp_path / "prices.csv")
    data, warnings = screened(SV, lp.read_series(tmp_path / "prices.csv"))
    assert warnings == []
    np.testing.assert_allclose(data.y, demeaned_returns(real(name)), atol=1e-9)


def test_a_weekly_crash_near_a_simple_ratio_is_no_plain_split(real):
    with pytest.raises(lp.InputError, match=r"2018-02-11.*--keep-jumps"):
        warnings_for(demeaned_returns(real("svxy").resample("W").last()))
