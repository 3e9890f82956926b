"""Filtered moments, residuals and forecasts, against answers derived another way."""

import jax
import numpy as np
import pandas as pd
import pytest
from numpyro.distributions import Distribution, Normal, constraints
from scipy import stats
from statsmodels.stats.diagnostic import acorr_ljungbox

import latentpath as lp
from latentpath.fitting.diagnostics import basic_tests
from latentpath.models import LinearGaussian, StochasticVolatility, simulate
from tests.support import (
    LEVERAGE,
    Autoregression,
    Counts,
    Driven,
    NamedTrend,
    OnTheGrid,
    Trend,
    driven_data,
)

SV = StochasticVolatility()


def at(model, y, **more):
    return lp.fit(model, y, fixed=model.params, **more)


def test_reference_values(sp500):
    fit = at(SV, sp500)
    assert fit.filtered["mean"].iloc[-1] == pytest.approx(-0.2547516, abs=1e-7)
    risks = [fit.forecast(1, level)["value_at_risk"].iloc[0] for level in (0.95, 0.99)]
    assert risks == pytest.approx([1.5027359, 2.2383504], abs=1e-6)


@pytest.mark.parametrize("family", [LinearGaussian, OnTheGrid])
@pytest.mark.parametrize("tau", [0.6, 0.15])
@pytest.mark.brief
def test_a_linear_model_has_its_closed_forms(gappy, family, tau):
    model, y = gappy[0].replace(tau=tau), gappy[1][:-1]
    fit, exact = at(family(**model.params), y), lp.filters.kalman_filter(model, y)
    np.testing.assert_allclose(fit.filtered, np.c_[exact.mean, exact.sd], atol=1e-7)
    spread = np.sqrt((model.phi * exact.sd.shift()) ** 2 + model.sigma**2 + tau**2)
    expected = (y - exact.predicted_mean) / spread
    np.testing.assert_allclose(fit.residuals["residual"], expected, atol=1e-5)
    decay = model.phi ** np.arange(1, 5)
    mean = model.mu + decay * (exact.mean.iloc[-1] - model.mu)
    sd = np.sqrt((decay * exact.sd.iloc[-1]) ** 2 + model.sigma**2 * (1 - decay**2) / 0.36)
    total, z = np.hypot(sd, tau), stats.norm.ppf(0.95)
    expected = np.c_[mean, sd, mean, total, mean - z * total, mean, mean + z * total]
    np.testing.assert_allclose(fit.forecast(4, level=0.9), expected, atol=1e-5)


def test_two_dimensions_forecast_as_kalman_does():
    y = simulate(Trend(), 120, seed=1).y
    found, exact = at(NamedTrend(), y), at(Trend(), y)
    assert found.forecast(4).attrs["exact_dates"] == 4
    np.testing.assert_allclose(found.residuals, exact.residuals, atol=1e-3)
    columns = ["mean", "sd", "level_mean", "level_sd", "slope_mean", "slope_sd"]
    for part in ("states", "filtered"):
        np.testing.assert_allclose(getattr(found, part)[columns], getattr(exact, part), atol=1e-3)
    np.testing.assert_allclose(found.forecast(4), exact.forecast(4), atol=1e-3)


def test_leverage_is_summed_over_the_returns_that_are_still_to_come(returns):
    y = returns[:100].to_numpy()
    ahead = at(LEVERAGE, y).forecast(5)
    # This model integrates a missing return out, so a gap gives the same answer by another route.
    gap = lp.rqi.smooth(LEVERAGE, np.r_[y, [np.nan] * 5])
    assert ahead.attrs["exact_dates"] == 5
    expected = np.c_[gap.filtered_mean, gap.filtered_sd][-5:]
    np.testing.assert_allclose(ahead[["state_mean", "state_sd"]], expected, atol=1e-6)


def test_steps_that_cannot_be_exact_are_simulated_and_counted():
    y, covariates = driven_data()
    fit, rows = at(Driven(), y, covariates=covariates), np.array([[0.2, 1.0], [0.5, 1.0]])
    ahead = fit.forecast(2, covariates=rows)
    first = 0.8 * fit.filtered["mean"].iloc[-1] - 0.3 * y[-1] + 0.2
    assert ahead.attrs["exact_dates"] == 1
    assert ahead["mean"].iloc[0] == pytest.approx(first)
    assert ahead["mean"].iloc[1] == pytest.approx(0.5 * first + 0.5, abs=0.01)


@pytest.mark.parametrize(
    ("model", "cdf"),
    [
        (Counts(mu=2.0), lambda y, x: stats.poisson.cdf(y, np.exp(x))),
        (lp.models.Logit(), lambda y, x: np.where(y < 1, 1 / (1 + np.exp(x)), 1.0) * (y >= 0)),
        (lp.models.GammaDuration(shape=2.0), lambda y, x: stats.gamma.cdf(y, 2, 0, np.exp(x) / 2)),
        (lp.models.StableVolatility(alpha=1.0), lambda y, x: stats.cauchy.cdf(y, 0, np.exp(x / 2))),
    ],
    ids=lambda value: type(value).__name__,
)
@pytest.mark.brief
def test_other_distributions_have_the_quantiles_of_their_mixtures(model, cdf):
    model = model.replace(phi=0.0, sigma=0.5)  # so that every forecast is the same mixture
    y, (roots, weights) = simulate(model, 30).y, np.polynomial.hermite_e.hermegauss(80)
    fit = at(model, y)

    def mixed(value):
        return cdf(value, model.mu + 0.5 * roots) @ weights / weights.sum()

    for name, level in {"lower": 0.025, "median": 0.5, "upper": 0.975}.items():
        value = fit.forecast(1)[name].iloc[0]
        assert mixed(value - 1e-3 * max(abs(value), 1)) < level + 2e-5 > level < mixed(value) + 2e-5
    below, up_to = (np.array([mixed(value - d) for value in y]) for d in (1e-9, 0))
    assert (below - 2e-5 < fit.residuals["probability"]).all()
    assert (fit.residuals["probability"] < up_to + 2e-5).all()


def test_a_distribution_without_a_distribution_function_is_simulated():
    class Bell(Distribution):
        support = constraints.real
        pytree_data_fields = ("loc",)

        def __init__(self, loc):
            self.loc = loc
            super().__init__()

        def sample(self, key, sample_shape=()):
            return self.loc + jax.random.normal(key, sample_shape)

        def log_prob(self, value):
            return Normal(self.loc).log_prob(value)

    class Mine(Autoregression):
        def emission(self, x, past):
            return Bell(x)

    twin = LinearGaussian(phi=0.8, sigma=0.5)
    y = simulate(twin, 60).y
    found, exact = at(Mine(), y), at(twin, y)
    assert found.forecast(2).attrs["exact_dates"] == 0
    np.testing.assert_allclose(found.forecast(2), exact.forecast(2), atol=0.03)
    np.testing.assert_allclose(
        found.residuals["probability"], exact.residuals["probability"], atol=0.02
    )


@pytest.mark.parametrize("count", [5, 30, 3000])
def test_the_test_of_normality_is_scipys(count):
    random = np.random.default_rng(count)
    for shift in np.linspace(0, 3, 10) / count**0.5:
        z = pd.Series(random.normal(shift, size=count))
        np.testing.assert_allclose(
            basic_tests(z).iloc[0], stats.kstest(z, "norm")[:2], atol=0.04 / count
        )


def test_the_tests_of_autocorrelation_are_those_of_statsmodels():
    z = pd.Series(np.random.default_rng(0).normal(size=200))
    expected = pd.concat([acorr_ljungbox(values, lags=[10]) for values in (z, z**2)])
    np.testing.assert_allclose(basic_tests(z).iloc[1:], expected)
