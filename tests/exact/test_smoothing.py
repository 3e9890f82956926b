import numpy as np
import pytest
from scipy.stats import norm

from latentpath.filters import kalman_filter, kalman_smoother
from latentpath.models import StochasticVolatility
from latentpath.rqi import band, smooth
from tests.support import Driven, driven_data

SV = StochasticVolatility(mu=0.0, phi=0.98, sigma=0.15)


@pytest.mark.parametrize("case", ["gaps", "driven", "underflow"])
def test_every_moment_is_kalmans(gappy, case):
    (model, y), covariates = gappy, None
    if case == "driven":
        model, (y, covariates) = Driven(), driven_data()
    elif case == "underflow":
        y[40] = 60.0
    result = smooth(model, y, covariates=covariates)
    filtered, smoothed = (
        run(model, y, covariates=covariates) for run in (kalman_filter, kalman_smoother)
    )
    pairs = [
        (result.mean, smoothed.mean),
        (result.sd, smoothed.sd),
        (result.lag_covariance, smoothed.lag_covariance.ravel()),
        (result.filtered_mean, filtered.mean),
        (result.filtered_sd, filtered.sd),
    ]
    assert result.grid.log_space == (case == "underflow")
    for ours, exact in pairs:
        np.testing.assert_allclose(ours, exact, rtol=0, atol=1e-8)


def test_marginal_densities_are_kalmans(gappy):
    table, exact = smooth(*gappy, densities=True).densities, kalman_smoother(*gappy)
    expected = norm.pdf(table.columns, exact.mean.to_numpy()[:, None], exact.sd.to_numpy()[:, None])
    np.testing.assert_allclose(table, expected, atol=1e-8)


def test_reference_values(sp500):
    y, points = sp500[:100], [0, 49, 99]
    result = smooth(SV, y)
    np.testing.assert_allclose(result.mean[points], [-0.2252196, -0.0776170, 0.4272770], atol=1e-7)
    np.testing.assert_allclose(result.sd[points], [0.4522411, 0.3489205, 0.4249507], atol=1e-7)
    assert band(SV, y).scale == pytest.approx(3.281831, abs=1e-6)
    assert band(SV, y, kind="pointwise").coverage == pytest.approx(0.2033, abs=5e-5)
