import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.stats import kstest, norm

from latentpath import rqi
from latentpath.models import LinearGaussian, StochasticVolatility
from tests.support import LEVERAGE, joint_gaussian

SV = StochasticVolatility(phi=0.9, sigma=0.4)


def test_draws_follow_the_joint_distribution(gappy):
    model, y = gappy[0], gappy[1][:24]
    _, mean, covariance = joint_gaussian(model, y)
    draws = rqi.sample_paths(model, y, 4000, seed=1).to_numpy()
    white = np.linalg.solve(np.linalg.cholesky(covariance.reshape(24, 24)), draws - mean)
    assert kstest(white.ravel(), norm.cdf).pvalue > 1e-3
    assert np.abs(np.cov(white) - np.eye(24)).max() < 4.5 * np.sqrt(2 / 4000)
    assert len(np.unique(draws[5])) == 4000


def test_draws_stay_in_the_band_as_often_as_it_says(returns):
    y = returns[:30]
    band, draws = rqi.band(LEVERAGE, y, 0.8), rqi.sample_paths(LEVERAGE, y, 4000)
    inside = (draws.ge(band.lower, axis=0) & draws.le(band.upper, axis=0)).all().mean()
    assert inside == pytest.approx(0.8, abs=4 * np.sqrt(0.16 / 4000))


def test_the_most_likely_path_maximises_the_joint_density(returns):
    y = returns[:20].to_numpy()

    def minus_log_joint(x):
        steps = norm.logpdf(x[1:], 0.9 * x[:-1], 0.4).sum()
        first = norm.logpdf(x[0], 0, 0.4 / np.sqrt(0.19))
        return -(first + steps + norm.logpdf(y, 0, np.exp(x / 2)).sum())

    expected = minimize(minus_log_joint, np.zeros(20), jac="3-point", options={"gtol": 1e-7}).x
    np.testing.assert_allclose(rqi.most_likely_path(SV, y), expected, atol=1e-6)


def test_the_most_likely_path_takes_the_higher_of_two_peaks():
    class Unsigned(LinearGaussian):
        def emission(self, x, past):
            return super().emission(x**2, past)

    assert (rqi.most_likely_path(Unsigned(mu=-0.1, tau=0.5), [4.0, 5.0, 4.5]) < -1.8).all()
