import numpy as np
import pytest

import latentpath as lp
from latentpath import rqi
from latentpath.filters import kalman_smoother, particle_filter
from latentpath.models import Data, StochasticVolatility, simulate
from tests.support import LEVERAGE, assert_unbiased

LABELS = np.repeat(["a", "b", "a", "c"], [14, 1, 25, 20])
PIECES = np.split(np.arange(60), [14, 15, 40])


@pytest.mark.brief
def test_segments_are_independent_series(gappy):
    model, y = gappy
    data, apart = Data(y, segments=LABELS), [kalman_smoother(model, y[rows]) for rows in PIECES]
    loglik, mean = (
        sum(smoothed.loglik for smoothed in apart),
        np.concatenate([smoothed.mean for smoothed in apart]),
    )
    for smoothed in (rqi.smooth(model, data), kalman_smoother(model, data)):
        assert smoothed.loglik == pytest.approx(loglik, abs=1e-8)
        np.testing.assert_allclose(smoothed.mean, mean, atol=1e-8)
        np.testing.assert_allclose(np.ravel(smoothed.lag_covariance)[[13, 14, 39]], 0, atol=1e-12)
    np.testing.assert_allclose(rqi.most_likely_path(model, data), mean, atol=1e-8)
    for guided in (False, True):
        runs = particle_filter(model, data, particles=500, replicates=100, guided=guided)
        assert_unbiased(runs.loglik, loglik)


def test_a_segment_forgets_the_last_observation(returns):
    y = returns[:40].to_numpy()
    whole = rqi.score(LEVERAGE, Data(y, segments=np.arange(40) // 20))
    halves = [rqi.score(LEVERAGE, half) for half in (y[:20], y[20:])]
    for name, value in whole.items():
        assert value == pytest.approx(halves[0][name] + halves[1][name], abs=1e-5)


def test_a_series_of_several_blocks(gappy):
    model = gappy[0]
    data = Data(simulate(model, 5000).y, segments=np.arange(5000) // 1536)
    result, exact = rqi.smooth(model, data), kalman_smoother(model, data)
    np.testing.assert_allclose(result.mean, exact.mean, rtol=0, atol=1e-8)
    np.testing.assert_allclose(result.lag_covariance, exact.lag_covariance.ravel(), atol=1e-8)
    up, down = (lp.filters.kalman_loglik(model.replace(phi=0.8 + d), data) for d in (1e-5, -1e-5))
    assert rqi.score(model, data)["phi"] == pytest.approx((up - down) / 2e-5, abs=1e-3)


def test_the_exchange_rate_likelihood_needs_no_hand_set_grid(eurusd):
    model = StochasticVolatility(mu=2 * np.log(0.1), phi=0.975, sigma=0.27)
    assert rqi.loglik(model, eurusd) == pytest.approx(236051.2436, abs=1e-4)
