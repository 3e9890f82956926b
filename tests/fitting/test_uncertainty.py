"""Intervals, bands and forecasts that allow for the parameters' uncertainty.

The reference is a linear model with one free parameter, whose posterior is a sum over a fine grid.
The book measures coverage.
"""

import functools

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import logit, softmax
from scipy.stats import logistic, norm

import latentpath as lp
from latentpath.errors import heard_warnings
from latentpath.models import LinearGaussian, StochasticVolatility, simulate
from tests.support import OnTheGrid

TRUTH = {"mu": 0.0, "phi": 0.7, "sigma": 0.5, "tau": 0.5}
HELD, LENGTH = ["mu", "sigma", "tau"], 30
Y = simulate(LinearGaussian(**TRUTH), LENGTH, seed=3).y
LOGITS = np.linspace(-8, 8, 801)
PHIS = np.tanh(LOGITS / 2)


@functools.cache
def by_brute_force(share=0.5):
    """For each phi: its weight, and the mean and covariance of the path and the next state."""
    lags = np.abs(np.subtract.outer(*[np.arange(LENGTH + 1)] * 2))
    prior = 0.25 / (1 - PHIS[:, None, None] ** 2) * PHIS[:, None, None] ** lags
    seen = prior[:, :-1, :-1] + 0.25 * np.eye(LENGTH)
    gain = prior[:, :, :-1] @ np.linalg.inv(seen)
    y = Y.to_numpy()
    logliks = -(np.linalg.slogdet(seen)[1] + np.linalg.inv(seen) @ y @ y) / 2
    weights = softmax(logliks + logistic.logpdf(LOGITS, share * logit(0.95), 2))
    return weights, gain @ y, prior - gain @ prior[:, :-1]


@pytest.fixture(scope="module", params=[LinearGaussian, OnTheGrid])
def fit(request):
    return lp.fit(request.param(**TRUTH), Y, fixed=HELD)


def test_an_interval_holds_its_share_of_the_posterior(fit):
    lower, upper = fit.intervals(0.9).loc["phi"]
    tails = by_brute_force(0)[0][lower > PHIS].sum(), by_brute_force(1)[0][upper < PHIS].sum()
    assert tails == pytest.approx((0.05, 0.05), abs=3 * np.sqrt(0.05 * 0.95 / 400))
    assert fit.intervals().loc[HELD].isna().all(axis=None)
    assert f"{fit.intervals().loc['phi', 'lower']:.3g} to " in fit.summary()
    assert fit.to_dict()["intervals"] == {"phi": fit.intervals().loc["phi"].tolist()}


def test_the_band_holds_its_share_of_posterior_paths(fit):
    (weights, means, covariances), random = by_brute_force(), np.random.default_rng(0)
    rows = random.choice(len(PHIS), 20_000, p=weights)
    noise = random.standard_normal((len(rows), LENGTH + 1, 1))
    paths = (means[rows] + (np.linalg.cholesky(covariances)[rows] @ noise)[..., 0])[:, :-1]

    def share(band):
        lower, upper = band.to_numpy().T
        return ((lower < paths) & (paths < upper)).all(axis=1).mean()

    assert share(fit.band(0.9)) == pytest.approx(0.9, abs=0.012)
    plug_in = lp.rqi.band(fit.model, Y, 0.9)
    np.testing.assert_allclose(fit.band(0.9, parameter_uncertainty=False)["upper"], plug_in.upper)


def test_a_forecast_is_the_posterior_predictive(fit):
    weights, means, covariances = by_brute_force()
    mean, sd = means[:, -1], np.sqrt(covariances[:, -1, -1] + 0.25)
    upper = brentq(lambda y: weights @ norm.cdf(y, mean, sd) - 0.975, -9, 9)
    found = fit.forecast(1)
    assert found.attrs["parameter_uncertainty"]
    assert found["mean"].item() == pytest.approx(weights @ mean, abs=0.02)
    assert found["upper"].item() == pytest.approx(upper, abs=0.03)
    assert fit.forecast(1, parameter_uncertainty=False).attrs["exact_dates"] == 1


def test_a_flat_likelihood_still_gives_intervals_and_a_band_with_width():
    y = np.random.default_rng(4).choice([-1.0, 1.0], 100) * np.linspace(0.8, 1.2, 100)[::-1] ** 0.1
    with heard_warnings(repeat=False):
        fit = lp.fit(StochasticVolatility(), y, kind="returns")
    assert fit.sd["sigma"] is None
    assert fit.intervals().loc["sigma", "upper"] > 0.05
    band = fit.band()
    assert (band["upper"] - band["lower"]).min() > 4 * np.sqrt(2 / 100)  # that of mu alone


def test_a_long_series_gets_wald_intervals_on_the_unconstrained_scale():
    model = StochasticVolatility(phi=0.95, sigma=0.3)
    fit = lp.fit(model, simulate(model, 3000).y)
    phi, sd = fit.params.loc["phi"]
    ends = logit((1 + phi) / 2) + norm.ppf([0.025, 0.975]) * sd * 2 / (1 - phi**2)
    np.testing.assert_allclose(fit.intervals().loc["phi"], np.tanh(ends / 2), atol=1e-4)
    assert fit.forecast(10).attrs == {"exact_dates": 10, "parameter_uncertainty": False}
    assert fit.forecast(40).attrs["parameter_uncertainty"]
    widths = [fit.band(parameter_uncertainty=u).diff(axis=1)["upper"].mean() for u in (False, None)]
    assert 1 < widths[1] / widths[0] < 1.1


def test_a_bayesian_fit_gives_its_own_quantiles():
    fit = lp.fit(LinearGaussian(**TRUTH), Y, fixed=HELD, method="rqi-bayes")
    ends = np.quantile(fit.draws["phi"], [0.025, 0.975])
    np.testing.assert_allclose(fit.intervals().loc["phi"], ends, atol=5e-3)


def test_a_saved_and_updated_fit_keeps_its_intervals(fit, tmp_path):
    fit.update([3.0, -2.0]).save(tmp_path / "fit")
    again = lp.Fit.load(tmp_path / "fit", fit.model)
    np.testing.assert_allclose(again.intervals().loc["phi"], fit.intervals().loc["phi"])
