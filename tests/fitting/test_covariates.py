import json
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import latentpath as lp
from latentpath.cli import main
from latentpath.models import LocalLevel, PoissonCounts, with_covariates

pytestmark = pytest.mark.brief


@pytest.fixture(scope="module")
def polio(real):
    months = np.arange(168) - 72
    angle = 2 * np.pi * months / 12
    table = {"Trend": months / 1000, "cos": np.cos(angle), "sin": np.sin(angle)}
    table |= {"cos 2": np.cos(2 * angle), "sin 2": np.sin(2 * angle)}
    return real("polio"), pd.DataFrame(table, real("polio").index)


@pytest.fixture(scope="module")
def fit(polio):
    return lp.fit(PoissonCounts(), polio[0], covariates=polio[1])


def test_polio_has_the_reference_slopes(fit):
    expected = {"mu": -0.0352, "phi": 0.6606, "sigma": 0.5226, "slope_Trend": -3.746}
    expected |= {"slope_cos": -0.1003, "slope_sin": -0.4966}
    expected |= {"slope_cos_2": 0.1975, "slope_sin_2": -0.3637}
    assert fit.loglik == pytest.approx(-248.25398, abs=1e-5)
    assert fit.model.params == pytest.approx(expected, abs=5e-4)
    assert fit.aic == pytest.approx(2 * 248.25398 + 16, abs=1e-4)
    assert fit.bic == pytest.approx(2 * 248.25398 + 8 * np.log(168), abs=1e-4)


def test_a_column_far_from_zero_in_another_unit_changes_only_its_own_slope(polio, fit):
    years = polio[1].assign(Trend=1976 + polio[1]["Trend"] * 1000 / 12)
    other = lp.fit(PoissonCounts(), polio[0], covariates=years)
    assert other.loglik == pytest.approx(fit.loglik, abs=1e-5)
    scaled = other.params.loc["slope_Trend"] * 1000 / 12
    np.testing.assert_allclose(scaled, fit.params.loc["slope_Trend"], rtol=0.01)
    assert "Trend measured from 1977" in str(other)


def test_a_forecast_asks_for_the_future_and_takes_columns_by_name(polio, fit, tmp_path):
    with pytest.raises(lp.InputError, match="future values of Trend, cos"):
        fit.forecast(2)
    ahead = polio[1].iloc[:2].reset_index(drop=True)
    forecast = {"horizon": 2, "parameter_uncertainty": False}
    found = fit.forecast(**forecast, covariates=ahead.iloc[:, ::-1])
    effect = np.exp(ahead @ fit.params["estimate"].to_numpy()[3:])
    plain = fit.forecast(**forecast, covariates=np.zeros((2, 5)))
    np.testing.assert_allclose(found["mean"], plain["mean"] * effect.to_numpy())
    fit.save(tmp_path / "fit")
    pd.testing.assert_frame_equal(
        lp.Fit.load(tmp_path / "fit").forecast(**forecast, covariates=ahead), found
    )
    assert type(pickle.loads(pickle.dumps(fit.model))) is type(fit.model)


@pytest.mark.parametrize(
    ("column", "message"),
    [(lambda t: 1.0, "'more' is constant"), (lambda t: t["cos"] - t["sin"], "'more' follows from")],
)
def test_a_covariate_that_adds_nothing_is_refused(polio, column, message):
    with pytest.raises(lp.InputError, match=message):
        lp.fit(PoissonCounts(), polio[0], covariates=polio[1].assign(more=column))


@pytest.mark.parametrize("name", ["sv-t-leverage", "regimes", "local-level"])
def test_slopes_on_the_mean_give_the_likelihood_of_what_they_leave(returns, name):
    y, rate = returns[:80].mask(lambda y: y.index == y.index[9]), np.sin(range(1, 81))
    sloped = with_covariates(lp.model_named(name), ["rate"]).replace(slope_rate=2.0)
    found = lp.rqi.loglik(sloped, y + 2 * rate, covariates=rate)
    assert found == pytest.approx(lp.rqi.loglik(lp.model_named(name), y), abs=1e-6)


def test_demeaned_returns_give_the_slope_of_a_regression_with_an_intercept(returns):
    fear = 20 + np.sin(range(500))
    y = returns + 0.5 * fear
    y, steady = y - y.mean(), {"variance_0": 1, "variance_1": 1, "stay_0": 0.5, "stay_1": 0.5}
    fit = lp.fit(lp.model_named("regimes"), y, covariates={"fear": fear}, fixed=steady)
    flat = lp.compare("constant-variance", y, covariates={"fear": fear}).to_list()[0]["params"]
    slopes = [fit.model.slope_fear, flat["slope_fear"]["estimate"]]
    assert slopes == pytest.approx([np.polyfit(fear, y, 1)[0]] * 2, abs=1e-6)


def test_a_slope_and_its_error_are_those_of_least_squares_on_a_walks_changes():
    random = np.random.default_rng(0)
    price = 1e3 * random.normal(size=200)
    y = 5e4 + random.normal(size=200).cumsum() + 0.004 * price
    found = lp.fit(LocalLevel(), y, covariates=price, fixed={"tau": 1e-4}).params.loc["slope_1"]
    peer = sm.OLS(np.diff(y), np.diff(price)).fit()
    assert list(found) == pytest.approx([peer.params[0], peer.bse[0] * (198 / 199) ** 0.5], 1e-3)


def test_the_command_reads_covariates_and_their_future_rows(polio, fit, tmp_path, capsys):
    future = polio[1].iloc[:2].set_axis(pd.date_range("1984", periods=2, freq="MS"))
    table, path = pd.concat([polio[1].assign(cases=polio[0]), future]), tmp_path / "polio.csv"
    table.iloc[::-1].to_csv(path, index_label="month", sep=";", decimal=",")
    command = ["fit", str(path), "--model", "poisson", "--covariates", ",".join(polio[1])]
    assert main([*command, "--json", "--out", str(tmp_path)]) == 0
    slope = json.loads(capsys.readouterr().out)["params"]["slope_sin_2"]
    assert slope == pytest.approx(fit.to_dict()["params"]["slope_sin_2"], rel=1e-3)
    assert "1984-02-01" in (tmp_path / "report.html").read_text()
    table.iloc[:-2].to_csv(path, index_label="month")
    assert main([*command, "--set", "slope_Trend=0"]) == 0
    assert "needs the covariates' future values" in capsys.readouterr().out
    table.assign(cos=table["cos"].mask(table.index == "1970-03")).to_csv(path, index_label="month")
    assert main(command) == 2
    assert f"Line 4 of {path}: '' is a gap in a covariate" in capsys.readouterr().err


def test_covariates_follow_prices_into_their_returns(tmp_path):
    path = tmp_path / "prices.csv"
    rows = ["2020-01-06,100,yes", "2020-01-07,,no", "2020-01-08,102,no", "2020-01-09,99,yes"]
    path.write_text("\n".join(["Date,Close,news", *rows, "2020-01-10,,no"]))
    y, covariates, future = lp.datasets.read_with_covariates(path, "news")
    assert covariates["news"].to_dict() == dict(zip(y.index, [0, 1], strict=True))
    assert list(y.index.day) == [8, 9]
    assert future["news"].to_dict() == {pd.Timestamp("2020-01-10"): 0}
