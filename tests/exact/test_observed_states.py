import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpyro.distributions import Uniform
from scipy.stats import multivariate_normal, norm, truncnorm

import latentpath as lp
from latentpath import rqi
from latentpath.models import Data, LinearGaussian
from tests.support import Autoregression, Bargains, with_seen_states


@pytest.fixture
def partly_observed(gappy):
    model, y = gappy
    states = np.full(60, np.nan)
    states[[0, 7, 8, 25, 59]] = [0.3, -1.0, 0.2, 2.5, 1.0]
    return model, y, states


def test_moments_with_gaps_and_observed_states(partly_observed):
    model, y, states = partly_observed
    loglik, mean, covariance = with_seen_states(model, y, states)
    data, hidden = Data(y, states=states), np.isnan(states)
    result, kalman = (
        rqi.smooth(model, data, densities=True),
        lp.filters.kalman_smoother(model, data),
    )
    for smoothed in (result, kalman):
        assert smoothed.loglik == pytest.approx(loglik, abs=1e-8)
        np.testing.assert_allclose(smoothed.mean, mean, rtol=0, atol=1e-8)
        np.testing.assert_allclose(smoothed.sd**2, np.diag(covariance), rtol=0, atol=1e-8)
        np.testing.assert_allclose(
            np.ravel(smoothed.lag_covariance), np.diag(covariance, 1), atol=1e-8
        )
    assert (result.mean[~hidden] == states[~hidden]).all()
    np.testing.assert_allclose(rqi.most_likely_path(model, data), mean, atol=1e-8)
    table, sd = result.densities, np.sqrt(np.diag(covariance)[hidden])
    expected = norm.pdf(table.columns, mean[hidden, None], sd[:, None])
    np.testing.assert_allclose(table[hidden], expected, atol=1e-8)
    assert table[~hidden].isna().all(axis=None)
    as_written = rqi.backward_recursion(model, data, knots=256, nodes=40, level=0.9)
    np.testing.assert_allclose(as_written.mean, mean, atol=1e-4)
    assert as_written.scale == pytest.approx(rqi.band(model, data, 0.9).scale, abs=1e-3)


def test_a_threshold_gives_the_truncated_gaussian():
    """Not seeing a state says that it was above the threshold, so the likelihood has an orthant."""
    model = Bargains(phi=0.8, sigma=0.6, tau=0.9)
    y, states = np.array([0.2, np.nan, -0.4, 1.0]), np.array([np.nan, -0.7, np.nan, np.nan])
    limits, hidden = np.array([-0.3, 0.1, 0.4, -20.0]), [0, 2, 3]
    loglik, mean, covariance = with_seen_states(model, y, states)
    normal = multivariate_normal(
        mean[hidden], covariance[np.ix_(hidden, hidden)], abseps=1e-8, seed=0
    )
    above = normal.cdf(np.full(3, np.inf), lower_limit=limits[hidden])
    data = Data(y, states=states)
    result = rqi.smooth(model, data, covariates=limits)
    assert result.loglik == pytest.approx(loglik + np.log(above), abs=1e-5)
    # The observed state cuts the first step off from the rest.
    sd = np.sqrt(covariance[0, 0])
    first = truncnorm((limits[0] - mean[0]) / sd, np.inf, mean[0], sd)
    assert (result.mean[0], result.sd[0]) == pytest.approx((first.mean(), first.std()), abs=1e-8)
    upper = np.array([0.5, np.inf, 1.0, 2.0])
    inside = normal.cdf(upper[hidden], lower_limit=limits[hidden]) / above
    assert rqi.coverage(model, data, -np.inf, upper, covariates=limits) == pytest.approx(
        inside, abs=1e-4
    )
    assert rqi.coverage(model, data, -0.6, upper, covariates=limits) == 0
    draws = rqi.sample_paths(model, data, 4000, covariates=limits).to_numpy()
    assert (draws[hidden] >= limits[hidden, None]).all()
    assert np.abs(draws.mean(axis=1) - result.mean).max() < 4 * result.sd.max() / np.sqrt(4000)
    mode = rqi.most_likely_path(model, data, covariates=limits)
    assert (mode[0], mode[2]) == pytest.approx((max(mean[0], -0.3), 0.4), abs=1e-8)
    with pytest.raises(lp.NumericalError, match="can explain row 1"):
        rqi.loglik(model, data, covariates=limits - 1)


def test_a_smooth_probability_of_being_seen():
    class Probit(LinearGaussian):
        def chance_seen(self, x, y, past):
            return jax.scipy.stats.norm.cdf(x)

    # With no y, E Phi(-x) over x ~ N(m, v) is Phi(-m / sqrt(1 + v)).
    data = Data([np.nan, np.nan], states=[0.5, np.nan])
    expected = norm.logpdf(0.5, 0, 1.25) + norm.logcdf(0.5) + norm.logcdf(-0.3 / np.sqrt(2))
    assert rqi.loglik(Probit(phi=0.6), data) == pytest.approx(expected, abs=1e-8)


@pytest.mark.brief
def test_an_emission_with_jumps_that_move_with_a_parameter():
    class Rounded(Autoregression):
        def emission(self, x, past):
            return Uniform(x + self.mu - 1, x + self.mu + 1)

        def jumps(self, y, past):
            return y - self.mu + jnp.array([-1.0, 1.0])

    def exact(mu):
        normal = norm(2 * mu, 0.5)
        return np.log((normal.cdf(seen + 1) - normal.cdf(seen - 1)) / 2).sum()

    model, seen = Rounded(mu=0.2, phi=0.0), np.array([0.3, 1.9, -0.8])
    y = np.r_[seen, np.nan]
    assert rqi.loglik(model, y) == pytest.approx(exact(0.2), abs=1e-8)
    derivative = (exact(0.2 + 1e-6) - exact(0.2 - 1e-6)) / 2e-6
    assert rqi.score(model, y)["mu"] == pytest.approx(derivative, abs=1e-6)
    with pytest.raises(lp.InputError, match="jumps"):
        rqi.backward_recursion(model, y)


def test_misuse_is_explained(partly_observed):
    model, y, states = partly_observed
    with pytest.raises(lp.InputError, match="cannot use observed states"):
        lp.filters.particle_filter(model, Data(y, states=states))
    with pytest.raises(lp.InputError, match="one value per time step"):
        rqi.loglik(model, Data(y, states=states[1:]))
    with pytest.raises(lp.InputError, match="different indexes"):
        rqi.loglik(model, Data(pd.Series(y), states=pd.Series(states, range(1, 61))))
