"""The fast scores of a linear vector state, against the general code and the Kalman filter."""

import numpy as np
import pytest

from latentpath.core.observations import check_series
from latentpath.filters.time_invariant_score import fastest_estimator
from latentpath.models import Data, LinearGaussian, simulate
from latentpath.sgld import KalmanScore, ParticleScore, gradients
from tests.support import VECTOR

Y = simulate(VECTOR, 30).y.to_numpy().copy()
Y[[4, 11, 12]] = np.nan
WINDOWS = {"subsequence": 7, "buffer": 2}


class NotKnownToBeLinear(LinearGaussian):
    def transition(self, x, past):
        return LinearGaussian.transition(self, x, past)


GENERAL = NotKnownToBeLinear(**VECTOR.params, loading=VECTOR.loading)


@pytest.mark.brief
def test_the_exact_score_is_the_general_one_on_every_window():
    fast, general = (
        gradients(model, Y, estimator=KalmanScore(), starts="all", **WINDOWS)
        for model in (VECTOR, GENERAL)
    )
    np.testing.assert_allclose(fast, general, atol=1e-8)


@pytest.mark.parametrize("start", [0, 9, 23])
def test_the_particle_score_agrees_with_the_exact_one(start):
    exact = gradients(VECTOR, Y, estimator=KalmanScore(), starts=start, **WINDOWS).iloc[0]
    settings = {"estimator": ParticleScore(2000, guided=True), "starts": [start] * 200}
    result = gradients(VECTOR, Y, **settings, **WINDOWS)
    assert (result.sem() < 0.02 * exact.abs().max()).all()
    assert ((result.mean() - exact).abs() <= 4 * result.sem()).all()


def test_only_what_the_fast_form_covers_takes_it():
    def is_swapped(estimator, model=VECTOR, y=Y):
        return fastest_estimator(estimator, model, check_series(model, y)) is not estimator

    partly_seen = Y.copy()
    partly_seen[7, 1] = np.nan
    assert is_swapped(KalmanScore())
    assert is_swapped(ParticleScore(guided=True))
    assert not is_swapped(ParticleScore())
    assert not is_swapped(ParticleScore(smoother="paris", guided=True))
    assert not is_swapped(KalmanScore(), model=GENERAL)
    assert not is_swapped(KalmanScore(), y=partly_seen)
    assert not is_swapped(KalmanScore(), y=Data(Y, segments=np.arange(30) // 10))
