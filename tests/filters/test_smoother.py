import numpy as np
import pytest

import latentpath as lp
from latentpath.filters import particle_smoother
from tests.support import LEVERAGE, VECTOR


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


@pytest.mark.brief
def test_backward_sampling_needs_a_transition_density():
    with pytest.raises(lp.NumericalError, match="noise in every part"):
        particle_smoother(LEVERAGE, [0.1, -0.3, 0.2], particles=50)
