import numpy as np
import pandas as pd
import pytest

import latentpath as lp
from latentpath.datasets.registry import entries
from latentpath.models import Data, LinearGaussian, StochasticVolatility
from latentpath.reading.prices import demeaned_returns
from tests.support import screened

SV, LEVELS = StochasticVolatility(), LinearGaussian()


def said(y, model=SV):
    return screened(model, y)[1]


def day(y, row):
    return str(y.index[row].date())


@pytest.mark.parametrize("unit", [0.01, 1, 100], ids=["fractions", "percent", "basis points"])
@pytest.mark.parametrize("factor", [1 / 2, 2 / 3, 10, 1 / 100])
def test_a_split_or_a_change_of_unit_is_named_and_left_as_it_is(returns, factor, unit):
    returns.iloc[200] += 100 * np.log(factor)
    data, (warning,) = screened(SV, unit * returns)
    assert day(returns, 200) in warning
    assert "a split, a change of unit" in warning
    np.testing.assert_array_equal(data.y, unit * returns)


@pytest.mark.parametrize("factor", [100, 1 / 10, 1.3])
def test_a_slip_is_one_fault_and_not_two(returns, factor):
    returns.iloc[200:202] += 100 * np.log(factor) * np.array([1, -1])
    (warning,) = said(returns)
    assert f"{day(returns, 200)} (row 200)" in warning
    assert "looks like a typing slip" in warning
    assert day(returns, 201) not in warning


def test_many_faults_of_a_kind_get_one_line(returns):
    returns.iloc[50::60] = -70
    (warning,) = said(returns.to_numpy())
    assert "and 5 more" in warning


def test_returns_that_change_their_unit(returns):
    returns.iloc[300:] /= 100
    (warning,) = said(returns)
    assert f"From {day(returns, 300)}" in warning


def test_a_slip_among_levels(returns):
    levels = 500 + returns.cumsum()
    assert said(levels, LEVELS) == []
    levels.iloc[77] *= 10
    (warning,) = said(levels, LEVELS)
    assert day(levels, 77) in warning


def test_a_code_for_missing_data_is_named_and_left_as_it_is(returns):
    returns.iloc[[7, 90]] = -999
    data, (warning,) = screened(SV, returns)
    assert (
        f"-999 looks like a code for missing data, and is fitted as a number at {day(returns, 7)}"
        in warning
    )
    assert data.y[7] == -999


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
    assert said(y) == []
    with pytest.raises(lp.InputError, match="not in increasing order"):
        lp.rqi.loglik(SV, y.iloc[::-1])
    data, (warning,) = screened(SV, y.iloc[np.r_[:100, 200:500]])
    assert "hole of 141 days" in warning
    assert "is left out" in warning
    assert np.flatnonzero(np.isnan(data.y)).tolist() == [100]


@pytest.mark.parametrize("labels", [range(2000, 1900, -1), [f"{2000 - n}Q1" for n in range(100)]])
def test_years_that_run_backwards_are_refused(returns, labels):
    with pytest.raises(lp.InputError, match="not in increasing order"):
        said(returns.iloc[:100].set_axis(labels))


def test_row_numbers_are_not_dates(returns):
    undated = returns.reset_index(drop=True)
    assert said(undated.sample(frac=1, random_state=0)) == []
    assert said(undated.drop(range(100, 300))) == []


def test_a_hole_costs_levels_no_value_and_segments_mend_it(returns):
    y = returns.iloc[np.r_[:100, 200:500]]
    data, (warning,) = screened(LEVELS, y)
    assert f"from {day(y, 99)} (row 99) to {day(y, 100)}" in warning
    np.testing.assert_array_equal(data.y, y)
    assert said(Data(y, segments=np.arange(400) >= 100)) == []


@pytest.mark.parametrize("rows", [np.s_[::6], np.s_[100:140]], ids=["scattered", "in a run"])
def test_stale_prices_show_through_demeaning(returns, rows):
    returns.iloc[rows] = 0
    y = returns - returns.mean()
    (warning,) = said(y)
    assert f"{(returns == 0).mean():.0%} are unchanged" in warning
    assert said(y.mask(y == y.mode()[0])) == []


def test_a_few_zeros_a_crash_and_a_long_holiday_are_no_fault(returns):
    returns.iloc[[*range(100, 110), *range(150, 450, 20)]] = 0.0
    returns.iloc[470] = -23.0
    assert said(returns.drop(returns.index[300:310])) == []


@pytest.mark.parametrize(
    "model",
    [
        SV,
        StochasticVolatility(mu=-9.0, phi=0.9, sigma=0.6),
        StochasticVolatility(mu=-4.5, phi=0.9, sigma=0.6),
        StochasticVolatility(phi=0.999, sigma=0.1),
        LEVELS,
        lp.models.PoissonCounts(mu=3.0),
        lp.models.ExponentialDuration(),
    ],
    ids=lambda model: type(model).__name__,
)
def test_a_models_own_series_are_sound(model):
    for seed in range(10):
        assert said(lp.models.simulate(model, 1000, seed=seed).y, model) == []


@pytest.mark.parametrize("name", entries())
def test_the_books_data_is_sound(real, name):
    y = real(name)
    if name == "svxy":
        (warning,) = said(demeaned_returns(y))
        assert "2018-02-06" in warning
    elif name == "sp500-prices":
        assert said(demeaned_returns(y)) == said(y, LEVELS) == []
    elif name in ("sp500-returns", "eurusd"):
        assert said(y) == said(1000 * y) == said(y.to_numpy()) == []
    else:
        assert said(y, LEVELS) == []


@pytest.mark.parametrize("name", ["nasdaq", "sp500"])
def test_stock_indexes_are_sound_from_a_file(name, tmp_path):
    pytest.importorskip(f"arch.data.{name}").load().to_csv(tmp_path / "prices.csv")
    assert said(lp.read_series(tmp_path / "prices.csv")) == []
