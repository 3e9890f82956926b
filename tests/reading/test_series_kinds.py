"""What a file's column is taken for, and what the reader records of it."""

import numpy as np
import pandas as pd
import pytest

import latentpath as lp
from latentpath.fitting.units_of_returns import calendar_of, known_unit, unit_of
from tests.support import screened

SV = lp.models.StochasticVolatility()


def text(values, name):
    return values.rename(name).rename_axis("Date").to_csv()


@pytest.fixture
def prices(returns):
    return 500 * np.exp(returns.cumsum() / 100)


def test_returns_from_prices_record_their_mean_and_last_price_without_a_split(read, prices):
    returns = 100 * np.log(prices).diff().iloc[1:]
    prices.iloc[200:] /= 4
    returns.iloc[199] = np.nan
    y = read(text(prices, "Close"))
    np.testing.assert_allclose(y + y.attrs["mean"], returns)
    assert y.attrs["mean"] == pytest.approx(returns.mean())
    assert y.attrs["last_price"] == pytest.approx(prices.iloc[-1])


@pytest.mark.parametrize("seed", range(6))
def test_a_doubled_price_is_a_slip_in_a_short_and_volatile_series(read, returns, seed):
    moves = 2.5 * lp.models.simulate(SV, 60, seed=seed).y.set_axis(returns.index[:60])
    prices = np.exp(moves.cumsum() / 100)
    prices.iloc[30] *= 2
    assert np.flatnonzero(read(text(prices, "Close")).isna()).tolist() == [29, 30]


@pytest.mark.parametrize(
    ("name", "factor", "unit"),
    [
        ("Return (%)", 1, "percent"),
        ("ret_pct", 1, "percent"),
        ("Return (bps)", 100, "percent"),
        ("pct_change", 1, None),
    ],
)
def test_a_header_gives_the_unit(read, returns, name, factor, unit):
    y = read(text(factor * returns / 50, name))
    np.testing.assert_allclose(y, returns / 50)
    assert known_unit(y) == unit
    assert known_unit(y / 100) == (unit and "fraction")


@pytest.mark.parametrize(("factor", "to_percent"), [(0.01, 100), (0.08, None), (1, 1)])
def test_size_gives_the_unit_only_where_it_is_clear(returns, factor, to_percent):
    assert unit_of(factor * returns, None, calendar_of(returns.index)).to_percent == to_percent


def test_gross_returns_lose_their_one(read, returns):
    y = read(text(1 + returns / 100, "R"))
    np.testing.assert_allclose(y, returns / 100, atol=1e-12)
    assert known_unit(y) == "fraction"


@pytest.mark.parametrize("name", ["ln_close", "LogPrice", "log(price)"])
def test_log_prices_are_told_by_their_name(read, prices, name):
    np.testing.assert_allclose(
        read(text(np.log(prices), name)), read(text(prices, "Close")), atol=1e-9
    )


@pytest.mark.parametrize("name", ["x", "log10_price", "log_spx"])
def test_what_may_be_logarithms_is_asked_about(read, prices, name):
    with pytest.raises(lp.InputError, match="--kind log-prices"):
        read(text(np.log(prices), name))


def test_a_calm_exchange_rate_is_prices(read, prices):
    assert read(text(np.log(prices).round(4), "CNY")).attrs["kind"] == "prices"


@pytest.mark.parametrize("name", ["cum_return", "Return (%)", "pnl"])
@pytest.mark.parametrize("kind", [None, "values"])
def test_a_cumulative_return_is_no_return(read, returns, name, kind):
    level = returns.cumsum() - returns.cumsum().mean()
    with pytest.raises(lp.InputError, match="--kind changes"):
        screened(SV, read(text(level, name), kind=kind))
    np.testing.assert_allclose(read(text(level, name), kind="changes"), returns[1:], atol=1e-9)


def test_a_few_empty_prices_are_holidays_and_more_are_gaps(read, prices):
    prices.iloc[[50, *range(100, 104)]] = np.nan
    y = read(text(prices, "Close"))
    assert prices.index[50] not in y.index
    assert y.index[y.isna()].equals(prices.index[100:105])


@pytest.mark.parametrize(("name", "stored_as"), [("SPX", np.float32), ("spx-prices", float)])
def test_low_calm_prices_are_not_taken_for_logarithms(name, stored_as, tmp_path):
    """Quotes that float32 has blurred, or adjusted prices whose name says what they are."""
    prices = 10 * np.exp(np.random.default_rng(0).normal(0, 0.005, 300).cumsum())
    prices = prices.round(2).astype(stored_as) if stored_as is np.float32 else prices
    pd.DataFrame({name: prices.astype(float)}).to_csv(tmp_path / "low.csv", index=False)
    assert lp.read_series(tmp_path / "low.csv").attrs["kind"] == "prices"
