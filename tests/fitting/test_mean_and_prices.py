"""The mean that is taken out of returns, and updates by prices."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpyro.distributions import Normal
from scipy.stats import norm

import latentpath as lp
from latentpath.errors import heard_warnings
from latentpath.models import StochasticVolatility, parameter, simulate

CASES = Path(__file__).with_name("cases")
SV = StochasticVolatility(phi=0.95, sigma=0.3)
RETURNS = simulate(SV, 400, seed=5).y.set_axis(pd.bdate_range("2020-01-02", periods=400))
PRICES = 3000 * np.exp((RETURNS + 0.1).cumsum() / 100)


def at(y, **more):
    return lp.fit(SV, y, fixed=SV.params, **more)


@pytest.fixture
def read(tmp_path):
    def until(rows):
        PRICES[:rows].rename("Close").to_csv(tmp_path / "prices.csv", index_label="Date")
        return lp.read_series(tmp_path / "prices.csv")

    return until


@pytest.mark.parametrize("file", ["mean_taken_for_volatility", "var_omits_drift"])
def test_steady_returns_are_forecast_like_a_normal_sample(file):
    column = pd.read_csv(CASES / f"{file}.csv").iloc[:, -1]
    raw = column if "mean" in file else 100 * np.log(column).diff()
    with heard_warnings(repeat=False):  # they have next to no stochastic volatility
        fit = lp.fit(StochasticVolatility(), lp.read_series(CASES / f"{file}.csv"))
    ahead = fit.forecast(1).iloc[0]
    assert fit.mean == pytest.approx(raw.mean())
    assert ahead["volatility"] == pytest.approx(raw.std(), rel=0.1)
    loss = -norm.ppf(0.05, raw.mean(), raw.std())
    assert ahead["value_at_risk"] == pytest.approx(loss, abs=0.2 * raw.std())


def test_a_shift_of_the_returns_shifts_the_forecast_and_nothing_else():
    centred = RETURNS - RETURNS.mean()
    plain, shifted = (lp.fit(SV, centred + mean, kind="returns") for mean in (0.0, 2.0))
    assert (plain.mean, shifted.mean) == pytest.approx((0.0, 2.0))
    assert shifted.loglik == pytest.approx(plain.loglik)
    pairs = (plain, shifted), (plain.update([0.5]), shifted.update([2.5]))
    for fits in pairs:
        first, second = (fit.forecast(2, parameter_uncertainty=False) for fit in fits)
        change = (second - first).iloc[-1]
        assert change[["mean", "lower", "median", "upper"]].tolist() == pytest.approx([2] * 4)
        assert change[["value_at_risk", "expected_shortfall"]].tolist() == pytest.approx([-2] * 2)
        assert change["volatility"] == pytest.approx(0, abs=1e-6)


def test_stable_noise_keeps_the_mean_that_its_skew_gives_and_loses_a_shift():
    model = lp.models.StableVolatility(alpha=1.7, beta=0.9)
    y = lp.models.simulate(model, 2000, seed=0).y
    assert y.mean() > 3 * y.sem()
    held = ["phi", "sigma", "alpha", "beta"]
    means = [lp.fit(model, y + shift, fixed=held, kind="returns").mean for shift in (0, 3)]
    assert means == [0, pytest.approx(3 + y.median())]


def test_a_model_with_a_mean_of_its_own_keeps_it():
    class Drifting(StochasticVolatility):
        drift: float = parameter(0.0)

        def emission(self, x, past):
            return Normal(self.drift, super().emission(x, past).scale)

    fit = lp.fit(Drifting(**SV.params), RETURNS + 1, fixed=list(SV.params))
    assert fit.mean == 0
    assert fit.model.drift == pytest.approx(1, abs=3 * fit.sd["drift"])


def test_a_backtest_counts_breaches_with_the_mean():
    y = RETURNS - RETURNS[:300].mean()
    plain, shifted = (
        lp.compare(["sv", "garch"], y + mean, holdout=100, kind="returns").table for mean in (0, -2)
    )
    pd.testing.assert_frame_equal(plain, shifted, atol=1e-3)


@pytest.mark.parametrize(
    ("change", "factor", "shift"),
    [
        (lambda y: y, 1, 0),
        (lambda y: y / 100, 0.01, 0),
        (lambda y: -y, -1, 0),
        (lambda y: y[100:] + 0.05, 1, 0.05),
        (lambda y: y.reset_index(drop=True), 1, 0),
    ],
)
def test_the_readers_mean_follows_what_is_done_to_the_series(read, change, factor, shift):
    mean = 100 * np.log(PRICES.iloc[-1] / PRICES.iloc[0]) / 399
    assert at(change(read(400))).mean == pytest.approx(factor * mean - shift)


def test_prices_update_a_saved_fit(read, tmp_path):
    y = read(397)
    at(y).save(tmp_path / "fit")
    fit = lp.Fit.load(tmp_path / "fit")
    later = 100 * np.log(PRICES).diff()[397:] - fit.mean
    whole = at(pd.concat([y, later]).to_numpy())
    ways = [
        fit.update(prices=PRICES[397:]),
        fit.update(prices=PRICES),
        fit.update(prices=PRICES.iloc[397]).update(prices=PRICES[398:].tolist()),
        fit.update(later[:1]).update(prices=PRICES[398:]),
        fit.update(later / 100, unit="fraction"),
    ]
    for found in ways:
        assert found.loglik == pytest.approx(whole.loglik, abs=1e-6)
        assert found.filtered.index[-1] == PRICES.index[-1]
        loss = whole.forecast(1)["value_at_risk"].item() - fit.mean
        assert found.forecast(1)["value_at_risk"].item() == pytest.approx(loss, abs=1e-6)
    assert "An update takes prices, or percent log returns less that mean" in str(fit)


def test_a_price_is_not_taken_for_a_return(read):
    for fit in (at(read(399)), at(RETURNS)):
        with pytest.raises(lp.InputError, match=r"looks like a price.*prices="):
            fit.update(PRICES.iloc[-1])


def test_a_shortened_series_does_not_keep_the_files_last_price(read):
    fit = at(read(400)[:-5])
    with pytest.raises(lp.InputError, match="does not know its last price"):
        fit.update(prices=PRICES[-5:])
    assert fit.update(prices=PRICES[-6:]).loglik == pytest.approx(at(read(400)).loglik, abs=1e-6)


@pytest.mark.parametrize("prices", [[0.0], [-3.0], [np.inf], []])
def test_what_is_no_price_is_refused(read, prices):
    with pytest.raises(lp.InputError, match="price"):
        at(read(400)).update(prices=prices)
