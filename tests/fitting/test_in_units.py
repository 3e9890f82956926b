import numpy as np
import pandas as pd
import pytest
from scipy import stats

import latentpath as lp
from latentpath.fitting.diagnostics import HEAVY_TAILS, LEVERAGE, SKEW, all_tests
from latentpath.fitting.units_of_returns import calendar_of
from latentpath.models import PoissonCounts, Regimes, StochasticVolatility, simulate

SV = StochasticVolatility(phi=0.95, sigma=0.3)


def at(model, y, **more):
    return lp.fit(model, y, fixed=model.params, **more)


def test_volatility_is_in_percent_whatever_the_returns_are_in(returns):
    fit, posterior = at(SV, returns), lp.rqi.smooth(SV, returns, densities=True).densities
    exact = np.sqrt(posterior @ np.exp(posterior.columns).to_numpy() / posterior.sum(axis=1))
    np.testing.assert_allclose(fit.in_units["volatility"], exact, rtol=5e-3)
    np.testing.assert_allclose(fit.in_units["volatility_upper"], np.exp(fit.band()["upper"] / 2))
    np.testing.assert_allclose(fit.in_units["annualised_volatility"], exact * 252**0.5, rtol=5e-3)
    small = SV.replace(mu=2 * np.log(0.01))
    pd.testing.assert_frame_equal(at(small, returns / 100).in_units, fit.in_units, rtol=1e-4)
    stated = at(small, returns / 100, unit="percent")
    pd.testing.assert_frame_equal(100 * stated.in_units, fit.in_units, rtol=1e-4)
    assert "returns are in percent. If not" in str(fit)
    assert "If not" not in str(stated)
    assert f"half-life of {np.log(0.5) / np.log(0.95):.3g} days" in str(fit)
    assert "annualised_volatility" not in at(SV, returns.to_numpy()).in_units


@pytest.mark.brief
def test_counts_and_regimes_have_their_exact_expectations(returns):
    counts = simulate(PoissonCounts(), 200).y
    posterior = lp.rqi.smooth(PoissonCounts(), counts, densities=True).densities
    exact = posterior @ np.exp(posterior.columns).to_numpy() / posterior.sum(axis=1)
    np.testing.assert_allclose(at(PoissonCounts(), counts).in_units["expected"], exact, rtol=5e-3)
    fit = at(Regimes(), returns)
    wild = fit.states["mean"]
    np.testing.assert_allclose(fit.in_units["volatility"], np.sqrt(wild * 3 + (1 - wild) * 0.5))
    assert fit.half_life == pytest.approx(np.log(0.5) / np.log(0.98 + 0.95 - 1))


@pytest.mark.parametrize(
    ("name", "shape", "noise"),
    [("sv", {}, stats.norm()), ("sv-t", {"nu": 2.5}, stats.t(2.5, scale=0.2**0.5))],
)
@pytest.mark.brief
def test_expected_shortfall_is_that_of_the_closed_form(returns, name, shape, noise):
    model = lp.model_named(name).replace(phi=0.0, sigma=0.5, **shape)
    ahead = at(model, returns[:30]).forecast(1, 0.99).iloc[0]
    roots, weights = np.polynomial.hermite_e.hermegauss(60)
    scales, nu = np.exp(roots / 4), shape.get("nu")
    z = ahead["value_at_risk"] / scales
    lost = noise.pdf(z) * (1 if nu is None else (nu - 2 + z**2) / (nu - 1))
    expected = (scales * lost) @ weights / weights.sum() / 0.01
    assert ahead["expected_shortfall"] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("step", "expected"),
    [("B", (252, "day")), ("D", (365, "day")), ("W", (52, "week")), ("QS", (4, "quarter"))],
)
def test_the_dates_say_how_many_make_a_year(step, expected):
    assert calendar_of(pd.date_range("1990", periods=90, freq=step)) == expected
    assert calendar_of(pd.date_range("1990", periods=900, freq="h")) == (
        pytest.approx(8766),
        "step",
    )
    assert calendar_of(pd.RangeIndex(90)) == (None, "step")


@pytest.mark.parametrize(
    ("truth", "advice"),
    [
        (SV, "no sign of misfit"),
        (lp.model_named("sv-t").replace(**SV.params, nu=3), "heavy tails.*Try `--model sv-t`"),
        (lp.model_named("sv-leverage").replace(**SV.params, rho=-0.8), "Try `--model sv-leverage`"),
        (lp.model_named("sv-skew-t").replace(**SV.params, skew=-0.4), "Try `--model sv-skew-t`"),
    ],
)
def test_the_advice_names_the_model_that_made_the_series(truth, advice):
    assert pd.Series([str(at(SV, simulate(truth, 2000).y))]).str.contains(advice).item()


def test_the_further_checks_have_their_sizes():
    draws = np.random.default_rng(0).normal(size=(400, 300))
    p = pd.DataFrame([all_tests(pd.Series(z), True)["p"] for z in draws])
    peer = stats.kurtosistest(draws, axis=1, alternative="greater").pvalue
    np.testing.assert_allclose(p[HEAVY_TAILS], peer, atol=1e-9)
    assert stats.kstest(p[LEVERAGE], "uniform").pvalue > 0.001
    assert stats.kstest(p[SKEW], "uniform").pvalue > 0.001


def test_heavy_tails_do_not_pass_for_skew():
    draws = np.random.default_rng(0).standard_t(6, size=(400, 1000))
    rejected = sum(all_tests(pd.Series(z), True)["p"][SKEW] < 0.01 for z in draws)
    assert rejected <= stats.binom.ppf(0.999, 400, 0.01)
