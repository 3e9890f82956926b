"""Plug-in bands and their coverage, against Gaussian probabilities."""

import numpy as np
import pytest
from scipy.stats import multivariate_normal, norm

import latentpath as lp
from latentpath.models import LinearGaussian, StochasticVolatility
from latentpath.rqi import band, coverage
from tests.support import joint_gaussian

SV = StochasticVolatility(mu=0.0, phi=0.98, sigma=0.15)


def test_coverage_is_the_gaussian_box_probability(gappy):
    model, y = gappy[0], gappy[1][:4]
    _, mean, covariance = joint_gaussian(model, y)
    lower, upper = mean.ravel() - [1, 0.5, np.inf, 2], mean.ravel() + np.array([2, 1, 0.3, np.inf])
    path = multivariate_normal(mean.ravel(), covariance.reshape(4, 4), abseps=1e-6, seed=0)
    expected = path.cdf(upper, lower_limit=lower)
    assert coverage(model, y, lower, upper) == pytest.approx(expected, abs=1e-5)
    assert coverage(model, y, -np.inf, np.inf) == pytest.approx(1, abs=1e-6)
    assert coverage(model, y, 0.0, 0.0) == coverage(model, y, 500, 600) == 0


def test_independent_states_give_sidaks_scale():
    result = band(LinearGaussian(phi=0.0), np.linspace(-1, 1, 60), 0.9)
    assert result.scale == pytest.approx(norm.isf((1 - 0.9 ** (1 / 60)) / 2), abs=1e-6)


def test_the_simultaneous_band_lies_between_the_other_two(gappy):
    assert band(*gappy, kind="simultaneous").coverage == pytest.approx(0.95, abs=1e-7)
    assert band(*gappy, kind="pointwise").coverage < 0.95
    assert band(*gappy, kind="bonferroni").coverage > 0.95


@pytest.mark.parametrize(
    ("lower", "message"),
    [(2.0, "above upper at row 0"), ([0.0], "per time step"), (np.nan, "use inf")],
)
def test_a_bad_band_is_refused(lower, message):
    with pytest.raises(lp.InputError, match=message):
        coverage(SV, [0.1, -0.2], lower, 1.0)


def test_a_fit_keeps_the_index_and_has_a_band(returns):
    fit = lp.fit(SV, returns, fixed=SV.params)
    edges = fit.band(0.9)
    assert fit.states.index.equals(returns.index)
    np.testing.assert_allclose(edges.mean(axis=1), fit.states["mean"], atol=1e-12)
    assert coverage(SV, returns, edges["lower"], edges["upper"]) == pytest.approx(0.9, abs=1e-6)
