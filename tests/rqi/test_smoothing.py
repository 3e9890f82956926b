import numpy as np
import pytest
from scipy.stats import multivariate_normal, norm

import latentpath as lp
from latentpath.filters import kalman_filter, kalman_smoother
from latentpath.models import LinearGaussian, StochasticVolatility
from latentpath.rqi import band, coverage, smooth
from tests.support import Driven, driven_data, joint_gaussian

SV = StochasticVolatility(mu=0.0, phi=0.98, sigma=0.15)


@pytest.mark.parametrize("case", ["gaps", "driven", "underflow"])
def test_every_moment_is_kalmans(gappy, case):
    (model, y), covariates = gappy, None
    if case == "driven":
        model, (y, covariates) = Driven(), driven_data()
    elif case == "underflow":
        y[40] = 60.0
    found = smooth(model, y, covariates=covariates)
    filtered, smoothed = (
        run(model, y, covariates=covariates) for run in (kalman_filter, kalman_smoother)
    )
    pairs = [
        (found.mean, smoothed.mean),
        (found.sd, smoothed.sd),
        (found.lag_covariance, smoothed.lag_covariance.ravel()),
        (found.filtered_mean, filtered.mean),
        (found.filtered_sd, filtered.sd),
    ]
    assert found.grid.log_space == (case == "underflow")
    for ours, exact in pairs:
        np.testing.assert_allclose(ours, exact, rtol=0, atol=1e-8)


def test_marginal_densities_are_kalmans(gappy):
    table, exact = smooth(*gappy, densities=True).densities, kalman_smoother(*gappy)
    expected = norm.pdf(table.columns, exact.mean.to_numpy()[:, None], exact.sd.to_numpy()[:, None])
    np.testing.assert_allclose(table, expected, atol=1e-8)


def test_reference_values(sp500):
    y, points = sp500[:100], [0, 49, 99]
    found = smooth(SV, y)
    np.testing.assert_allclose(found.mean[points], [-0.2252196, -0.0776170, 0.4272770], atol=1e-7)
    np.testing.assert_allclose(found.sd[points], [0.4522411, 0.3489205, 0.4249507], atol=1e-7)
    assert band(SV, y).scale == pytest.approx(3.281831, abs=1e-6)
    assert band(SV, y, kind="pointwise").coverage == pytest.approx(0.2033, abs=5e-5)


def test_coverage_is_the_gaussian_box_probability(gappy):
    model, y = gappy[0], gappy[1][:4]
    _, mean, covariance = joint_gaussian(model, y)
    lower, upper = mean.ravel() - [1, 0.5, np.inf, 2], mean.ravel() + np.array([2, 1, 0.3, np.inf])
    law = multivariate_normal(mean.ravel(), covariance.reshape(4, 4), abseps=1e-6, seed=0)
    assert coverage(model, y, lower, upper) == pytest.approx(
        law.cdf(upper, lower_limit=lower), abs=1e-5
    )
    assert coverage(model, y, -np.inf, np.inf) == pytest.approx(1, abs=1e-6)
    assert coverage(model, y, 0.0, 0.0) == coverage(model, y, 500, 600) == 0


def test_independent_dates_give_sidaks_scale():
    found = band(LinearGaussian(phi=0.0), np.linspace(-1, 1, 60), 0.9)
    assert found.scale == pytest.approx(norm.isf((1 - 0.9 ** (1 / 60)) / 2), abs=1e-6)


def test_the_simultaneous_band_lies_between_the_other_two(gappy):
    one, exact, union = (band(*gappy, kind=k) for k in ("pointwise", "simultaneous", "bonferroni"))
    assert exact.coverage == pytest.approx(0.95, abs=1e-7)
    assert one.coverage < 0.95 < union.coverage


@pytest.mark.parametrize(
    ("lower", "message"), [(2.0, "above upper at row 0"), ([0.0], "each date"), (np.nan, "use inf")]
)
def test_a_bad_band_is_refused(lower, message):
    with pytest.raises(lp.InputError, match=message):
        coverage(SV, [0.1, -0.2], lower, 1.0)


def test_a_fit_has_dated_states_and_a_band(returns):
    fit = lp.fit(SV, returns, fixed=SV.params)
    edges = fit.band(0.9)
    assert fit.states.index.equals(returns.index)
    np.testing.assert_allclose(edges.mean(axis=1), fit.states["mean"], atol=1e-12)
    assert coverage(SV, returns, edges["lower"], edges["upper"]) == pytest.approx(0.9, abs=1e-6)
