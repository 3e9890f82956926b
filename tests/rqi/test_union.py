"""Confidence sets and band unions, against brute force on a linear Gaussian model."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import roots_legendre
from scipy.stats import chi2, multivariate_normal, norm

import latentpath as lp
from latentpath import rqi
from latentpath.models import LinearGaussian, simulate

TRUTH = LinearGaussian(phi=0.9, sigma=0.5, tau=0.5)
SPACE = {"fixed": ("mu", "tau"), "bounds": {"phi": (0.6, 0.99), "sigma": (0.1, 2)}}
LAGS = np.abs(np.subtract.outer(np.arange(20), np.arange(20)))
ROOTS, WEIGHTS = roots_legendre(32)


def state_covariance(phi, sigma):
    return sigma**2 / (1 - phi**2) * phi**LAGS


def loglik(y, phi, sigma):
    covariance = state_covariance(phi, sigma) + 0.25 * np.eye(20)
    return -(np.linalg.slogdet(2 * np.pi * covariance)[1] + y @ np.linalg.solve(covariance, y)) / 2


def plug_in_band(y, phi, sigma, level):
    """The band from the Gaussian posterior, whose standardised path is a Markov chain."""
    covariance = np.linalg.inv(np.linalg.inv(state_covariance(phi, sigma)) + 4 * np.eye(20))
    mean, sd = covariance @ (4 * y), np.sqrt(np.diag(covariance))
    correlations = (np.diag(covariance, 1) / sd[1:] / sd[:-1])[:, None, None]

    def excess_coverage(scale):
        z, w = scale * ROOTS, scale * WEIGHTS
        kernels = np.exp(-((z - correlations * z[:, None]) ** 2) / (2 * (1 - correlations**2)))
        mass = norm.pdf(z) * w
        for kernel in kernels / np.sqrt(2 * np.pi * (1 - correlations**2)):
            mass = mass @ kernel * w
        return mass.sum() - level

    scale = brentq(excess_coverage, 2, 4, xtol=1e-6)
    return mean - scale * sd, mean + scale * sd


def dense_grid(y, level):
    """Points across the confidence set, with both ends of each row on its boundary."""
    phis, sigmas = np.tanh(np.linspace(*np.arctanh([0.6, 0.99]), 41)), np.geomspace(0.1, 2, 60)
    logliks = np.array([[loglik(y, phi, sigma) for sigma in sigmas] for phi in phis])
    maximum = rqi.confidence_set(TRUTH, y, level, **SPACE).loglik
    assert maximum - 0.02 < logliks.max() < maximum + 1e-4
    cutoff, points = maximum - chi2.ppf(level, 2) / 2, []
    for phi, inside in zip(phis, logliks >= cutoff, strict=True):
        points += [(phi, sigma) for sigma in sigmas[inside][::5]]
        for k in np.flatnonzero(np.diff(inside)):
            edge = brentq(lambda s, phi=phi: loglik(y, phi, s) - cutoff, *sigmas[k : k + 2])
            points.append((phi, edge))
    return np.array(points)


@pytest.mark.parametrize("seed", range(4))
def test_the_union_is_the_envelope_of_a_dense_grid(seed):
    y = simulate(TRUTH, 20, seed=seed).y.to_numpy()
    union, points = rqi.band_union(TRUTH, y, **SPACE), dense_grid(y, np.sqrt(0.95))
    bands = np.array([plug_in_band(y, *point, np.sqrt(0.95)) for point in points])
    lower, upper = bands[:, 0].min(axis=0), bands[:, 1].max(axis=0)
    assert (union.lower <= lower).all()
    assert (union.upper >= upper).all()
    assert ((union.upper - union.lower) / (upper - lower)).max() < 1.01
    ranges = rqi.confidence_set(TRUTH, y, np.sqrt(0.95), **SPACE).ranges
    np.testing.assert_allclose(ranges.T, [points.min(axis=0), points.max(axis=0)], rtol=0.015)


def test_a_one_parameter_set_is_the_likelihood_interval():
    y = simulate(TRUTH, 20, seed=0).y.to_numpy()
    interval = rqi.confidence_set(TRUTH, y, 0.9, fixed=("mu", "phi", "tau"))
    for end in interval.ranges.loc["sigma"]:
        at_end = multivariate_normal(cov=state_covariance(0.9, end) + 0.25 * np.eye(20)).logpdf(y)
        assert interval.loglik - at_end == pytest.approx(chi2.ppf(0.9, 1) / 2, abs=1e-3)
    assert interval.contains(sigma=0.99 * end)
    assert not interval.contains(sigma=1.01 * end)


def test_each_calibration_splits_the_level():
    y = simulate(TRUTH, 20, seed=0).y
    even, scheduled, narrowest = (
        rqi.band_union(TRUTH, y, calibration=name, **SPACE)
        for name in ("sqrt", "schedule", "narrowest")
    )
    assert scheduled.set_level == pytest.approx(1 - 20**-1.5)
    for union in (even, scheduled, narrowest):
        assert union.set_level * union.band_level == pytest.approx(0.95)
    others = [rqi.band_union(TRUTH, y, calibration=c, **SPACE).width for c in (0.96, 0.98, 0.998)]
    assert narrowest.width <= min(even.width, scheduled.width, *others) * 1.001
    fit = lp.fit(TRUTH, y, fixed=SPACE["fixed"])
    edges = fit.band(parameter_uncertainty=True, bounds=SPACE["bounds"])
    np.testing.assert_allclose(edges["upper"], even.upper, atol=3e-3)


def test_an_unbounded_set_is_reported():
    y = np.random.default_rng(0).normal(0, 0.5, 20)
    with pytest.warns(lp.LatentpathWarning, match="do not bound sigma from below"):
        rqi.confidence_set(TRUTH, y, fixed=("mu", "phi", "tau"))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"calibration": 0.9}, "above 0.95"),
        ({"calibration": "schedule", "power": 0.5}, "Change power"),
        ({"bounds": {"phi": (0.9, 0.6)}}, "in that order"),
        ({"bounds": {"phi": (0.6, 1.5)}}, "outside the range"),
        ({"fixed": TRUTH.params}, "Every parameter is fixed"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(lp.InputError, match=message):
        rqi.band_union(TRUTH, simulate(TRUTH, 20).y, **settings)
