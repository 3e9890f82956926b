"""Covariates in the state: for returns, in the log-variance."""

import json

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpyro.distributions import Normal, StudentT
from scipy.signal import lfilter

import latentpath as lp
from latentpath.cli import main
from latentpath.errors import heard_warnings
from latentpath.models import StochasticVolatility, simulate, with_covariates

pytestmark = pytest.mark.brief

DATES = pd.bdate_range("2020-01-01", periods=502)
EXACT = {"parameter_uncertainty": False}


class OwnLeverage(lp.models.Autoregression):
    def transition(self, x, past):
        return Normal(self.phi * x - 0.2 * past.y_or(0.0) * jnp.exp(-x / 2), self.sigma)

    def emission(self, x, past):
        return StudentT(8.0, 0.0, jnp.exp(x / 2))


class Reader(lp.models.Autoregression):
    def emission(self, x, past):
        return Normal(past.covariates[0], jnp.exp(x / 2))


@pytest.fixture(scope="module")
def vix():
    """A persistent column far from zero, as the log of the VIX is."""
    shocks = np.random.default_rng(0).normal(size=len(DATES))
    return pd.Series(3 + lfilter([0.07], [1, -0.98], shocks), DATES, name="vix")


@pytest.fixture(scope="module")
def truth():
    model = with_covariates(StochasticVolatility(), state_covariates=["vix"])
    return model.replace(mu=-9.0, phi=0.3, sigma=0.6, state_slope_vix=3.0)


@pytest.fixture(scope="module")
def y(truth, vix):
    return simulate(truth, 500, state_covariates=vix[:500]).y


@pytest.fixture(scope="module")
def fit(y, vix):
    with heard_warnings(repeat=False):  # of a second maximum
        return lp.fit(StochasticVolatility(), y, state_covariates=vix[:500])


def test_a_persistent_uncentred_covariate_takes_the_place_of_a_persistent_state(sp500):
    vix = 0.35 * np.log((sp500**2).ewm(span=20).mean().shift(1).bfill()) + 3
    fit = lp.fit(StochasticVolatility(), sp500, state_covariates={"vix": vix})

    def from_start(**start):
        return lp.rqi.maximise(fit.model.replace(**start), sp500, covariates=vix, local=True).loglik

    assert fit.loglik > from_start(phi=0.99, sigma=0.1, state_slope_vix=0.0) + 10
    assert fit.loglik == pytest.approx(from_start(phi=0.0, sigma=0.6, state_slope_vix=3), abs=1e-4)


def test_the_slope_is_recovered_and_the_summary_says_where_it_acts(fit, truth, y, vix):
    estimate, sd = fit.params.loc["state_slope_vix"]
    assert abs(estimate - 3) < 4 * sd
    assert fit.loglik > lp.rqi.loglik(truth, y, covariates=vix[:500])
    assert "Each state slope adds to the log-variance, with vix measured from" in str(fit)


def test_volatility_has_the_covariates_effect(truth, y, vix):
    fit = lp.fit(StochasticVolatility(), y, state_covariates=vix[:500], fixed=truth.params)
    log_variance = fit.states["mean"] + 3 * vix[:500] + fit.states["sd"] ** 2 / 2
    np.testing.assert_allclose(fit.in_units["volatility"], np.exp(log_variance / 2), rtol=1e-6)


def test_a_forecast_asks_for_the_future_values_and_follows_them(fit, tmp_path):
    with pytest.raises(lp.InputError, match=r"future values of vix.*state_covariates="):
        fit.forecast(2)
    with pytest.raises(lp.InputError, match=r"no column 'vix'; pass state_covariates="):
        fit.forecast(2, state_covariates={"VIX": [3.0, 3.0]})
    low = fit.forecast(2, covariates={"vix": [3.0, 3.0]}, **EXACT)
    fit.save(tmp_path / "fit")
    high = lp.Fit.load(tmp_path / "fit").forecast(2, state_covariates=[3.0, 4.0], **EXACT)
    ratios = np.exp([0, fit.model.state_slope_vix / 2])
    for column in "volatility", "value_at_risk":
        np.testing.assert_allclose(high[column], low[column] * ratios, rtol=1e-5)


def test_an_update_reads_the_last_return_with_its_own_covariate(y, vix):
    model = lp.model_named("sv-leverage")
    point = model.params | {"mu": -9.0, "phi": 0.8, "sigma": 0.5, "state_slope_vix": 3.0}
    early = lp.fit(model, y[:80], state_covariates=vix[:80], fixed=point)
    whole = lp.fit(model, y[:90], state_covariates=vix[:90], fixed=point)
    updated = early.update(y[80:90], state_covariates=vix[80:90])
    assert updated.loglik == pytest.approx(whole.loglik, abs=1e-6)


def test_closed_days_leave_no_trace_in_the_previous_steps_covariate(y, vix):
    model = lp.model_named("sv-leverage")
    point = model.params | {"phi": 0.8, "sigma": 0.5, "state_slope_vix": 0.5}
    padded = y[:90].asfreq("D", fill_value=0.0), vix[:90].asfreq("D", fill_value=-9.0)
    with pytest.warns(lp.LatentpathWarning, match="closed"):
        found = lp.fit(model, padded[0], state_covariates=padded[1], fixed=point)
    plain = lp.fit(model, y[:90], state_covariates=vix[:90], fixed=point)
    assert found.loglik == pytest.approx(plain.loglik, abs=1e-6)


@pytest.mark.parametrize("model", [lp.model_named("regimes"), OwnLeverage()], ids=type)
def test_any_model_of_returns_has_its_variance_scaled(model, returns):
    y, z = returns[:60].mask(lambda y: y.index == y.index[9]), np.sin(range(60))
    sloped = with_covariates(model, state_covariates=z).replace(state_slope_1=1.5)
    found = lp.rqi.loglik(sloped, y * np.exp(0.75 * z), covariates=z)
    jacobian = 0.75 * z[y.notna()].sum()
    assert found == pytest.approx(lp.rqi.loglik(model, y) - jacobian, abs=1e-6)


def test_a_level_with_state_covariates_is_shifted_by_them(returns):
    y, z, model = returns[:60].cumsum(), np.cos(range(60)), lp.models.LocalLevel()
    point = model.params | {"slope_1": 1.0, "state_slope_1": 2.0}
    found = lp.fit(model, y + z**2 + 2 * z, covariates=z**2, state_covariates=z, fixed=point)
    assert found.loglik == pytest.approx(lp.rqi.loglik(model, y), abs=1e-8)


def test_mistakes_are_refused_with_their_cause(y, vix):
    def refuse(message, model=None, **tables):
        with pytest.raises(lp.InputError, match=message):
            lp.fit(model or StochasticVolatility(), y, **tables)

    weekdays = pd.get_dummies(y.index.day_name()).set_axis(y.index)
    refuse("'Wednesday' follows from the others", state_covariates=weekdays)
    refuse("missing or infinite at row 0", state_covariates=vix[:500].shift(1))
    refuse("one row per time step", state_covariates=vix)
    refuse("different indexes", state_covariates=vix[1:501])
    refuse("different indexes", covariates=vix[:500], state_covariates=vix[1:501])
    refuse("differ in length", covariates=vix[:500], state_covariates=vix)
    refuse("Pass the covariates' values", state_covariates=["vix"])
    refuse("must hold real numbers", state_covariates={"day": y.index.day_name()})
    refuse("Reader cannot be given state slopes", Reader(), state_covariates=vix[:500])


def test_a_comparison_gives_them_to_our_models_and_not_to_archs(fit, y, vix):
    with heard_warnings(repeat=False):
        found = lp.compare(["sv", "constant-variance"], y, state_covariates=vix[:500])
    assert found.table["parameters"].to_dict() == {"sv": 4, "constant-variance": 1}
    assert found.table["loglik"]["sv"] == pytest.approx(fit.loglik, abs=1e-6)


def test_the_command_reads_them_and_their_future_rows(fit, y, vix, tmp_path, capsys):
    path = tmp_path / "returns.csv"
    pd.DataFrame({"return": y, "vix": vix}).to_csv(path, index_label="date")
    command = ["fit", str(path), "--state-covariates", "vix"]
    assert main([*command, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["loglik"] == pytest.approx(fit.loglik, abs=1e-4)
    held = [f"--set={name}={value}" for name, value in fit.model.params.items()]
    assert main([*command, *held]) == 0
    assert "Next day: " in capsys.readouterr().out
    assert main([*command, "--column", "vix"]) == 2
    assert "leave it out of --state-covariates" in capsys.readouterr().err
