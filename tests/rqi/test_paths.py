import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.stats import kstest, norm

import latentpath as lp
from latentpath import rqi
from latentpath.filters import particle_smoother
from latentpath.models import LinearGaussian, StochasticVolatility
from tests.support import LEVERAGE, VECTOR, joint_gaussian

SV = StochasticVolatility(phi=0.9, sigma=0.4)


def test_draws_follow_the_joint_law(gappy):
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

    def depth(x):
        steps = norm.logpdf(x[1:], 0.9 * x[:-1], 0.4).sum()
        first = norm.logpdf(x[0], 0, 0.4 / np.sqrt(0.19))
        return -(first + steps + norm.logpdf(y, 0, np.exp(x / 2)).sum())

    expected = minimize(depth, np.zeros(20), jac="3-point", options={"gtol": 1e-7}).x
    np.testing.assert_allclose(rqi.most_likely_path(SV, y), expected, atol=1e-6)


def test_the_most_likely_path_takes_the_higher_of_two_peaks():
    class Unsigned(LinearGaussian):
        def emission(self, x, past):
            return super().emission(x**2, past)

    assert (rqi.most_likely_path(Unsigned(mu=-0.1, tau=0.5), [4.0, 5.0, 4.5]) < -1.8).all()


def test_the_papers_recursion_converges_at_fourth_order(returns):
    y, span = returns[:10], rqi.Grid(-6.0, 6.0, 2)
    exact = rqi.smooth(SV, y, tolerance=1e-10)
    coarse, fine = (rqi.backward_recursion(SV, y, knots=k, nodes=24, span=span) for k in (64, 256))
    errors = [np.abs(found.mean - exact.mean).mean() for found in (coarse, fine)]
    assert np.log(errors[0] / errors[1]) / np.log(4) == pytest.approx(4, abs=0.5)
    assert fine.loglik == pytest.approx(exact.loglik, abs=1e-6)
    assert fine.evaluations == 11 * 24 * (1 + 9 * 256)
    banded = rqi.backward_recursion(SV, y, knots=256, nodes=24, span=span, level=0.95)
    assert banded.scale == pytest.approx(rqi.band(SV, y).scale, abs=1e-6)


@pytest.mark.parametrize("backward", ["mcmc", "exact"])
def test_backward_sampling_agrees_with_the_kalman_smoother(backward):
    y = lp.models.simulate(VECTOR, 12, seed=0).y.to_numpy().copy()
    y[4] = np.nan
    exact = lp.filters.kalman_smoother(VECTOR, y)
    runs = [
        particle_smoother(VECTOR, y, particles=1000, paths=200, backward=backward, seed=seed)
        for seed in range(30)
    ]
    for name in ("mean", "sd"):
        values = np.array([getattr(run, name) for run in runs])
        error = values.std(axis=0, ddof=1) / np.sqrt(30)
        assert (np.abs(values.mean(axis=0) - getattr(exact, name).to_numpy()) < 4.5 * error).all()


def test_backward_sampling_needs_a_transition_density():
    with pytest.raises(lp.NumericalError, match="noise in every part"):
        particle_smoother(LEVERAGE, [0.1, -0.3, 0.2], particles=50)
