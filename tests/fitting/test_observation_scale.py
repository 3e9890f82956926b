"""One definition of volatility, and a name for everything that is shown."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpyro.distributions import Laplace

import latentpath as lp
from latentpath.errors import heard_warnings
from latentpath.models import StableVolatility, StochasticVolatility, simulate
from tests.support import VECTOR, Autoregression


def at(model, y):
    return lp.fit(model, y, fixed=model.params)


@pytest.mark.parametrize("model", [StochasticVolatility, StableVolatility])
def test_an_unobserved_step_has_the_volatility_that_was_forecast_for_it(model):
    model = model(phi=0.9, sigma=0.5)
    fit = at(model, simulate(model, 100).y)
    tomorrow = fit.update([np.nan]).in_units["volatility"].iloc[-1]
    assert tomorrow == pytest.approx(fit.forecast(1)["volatility"].item(), rel=0.01)


def test_the_summary_the_table_and_the_forecast_share_the_parameters_uncertainty(returns):
    fit = lp.fit(StochasticVolatility(), returns[:250])
    assert f"was {fit.in_units['volatility'].iloc[-1]:.3g}% a day" in str(fit)
    tomorrow = fit.update([np.nan]).in_units["volatility"].iloc[-1]
    assert tomorrow == pytest.approx(fit.forecast(1)["volatility"].item(), rel=0.015)


def test_a_model_whose_state_sets_only_the_spread_gets_volatility_and_risk():
    class Mine(Autoregression):
        def emission(self, x, past):
            return Laplace(0.0, jnp.exp(x / 2))

    fit = at(Mine(sigma=1e-3), np.sin(np.arange(50.0) ** 2))
    ahead = fit.forecast(1).iloc[0]
    assert ahead["volatility"] == pytest.approx(2**0.5, rel=1e-3)
    assert ahead["value_at_risk"] == pytest.approx(np.log(10), rel=1e-3)
    assert ahead["expected_shortfall"] == pytest.approx(np.log(10) + 1, rel=1e-3)
    assert "Volatility at the last step" in str(fit)


def test_each_entry_of_a_state_and_an_observation_is_shown_by_name(tmp_path):
    y = simulate(VECTOR, 40).y.set_axis(["oil", "gas", "coal"], axis=1)
    at(VECTOR, y).save(tmp_path / "fit")
    fit = lp.Fit.load(tmp_path / "fit")
    posterior = lp.filters.kalman_smoother(VECTOR, y)
    np.testing.assert_allclose(fit.states[["x[0]_mean", "x[1]_mean"]], posterior.mean, atol=1e-8)
    np.testing.assert_allclose(fit.filtered.iloc[-1], fit.states.iloc[-1], atol=1e-8)
    state = VECTOR.mu + VECTOR.phi @ (np.asarray(posterior.mean)[-1] - VECTOR.mu)
    means = fit.forecast(1)[[f"{name}_mean" for name in y]].iloc[0]
    np.testing.assert_allclose(means, VECTOR.loading @ state, atol=0.015)
    assert all(f"Next step, {name}:" in str(fit) for name in y)
    labels = {text.get_text() for text in fit.plot().legends[0].get_texts()}
    assert labels >= {*y, "x[1]"}


def test_a_failed_value_at_risk_is_named():
    y = pd.Series(np.random.default_rng(0).standard_normal(750) * np.repeat([1, 1, 2], 250))
    with heard_warnings(repeat=False):
        said = str(lp.compare(["constant-variance"], y, holdout=250, level=0.99))
    assert "The value at risk failed for constant-variance (" in said
    assert "against 2.5 expected" in said
