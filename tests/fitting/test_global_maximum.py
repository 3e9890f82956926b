"""Series on which a search from one start stops too low, with maxima found independently."""

from pathlib import Path

import numpy as np
import pytest

import latentpath as lp
from latentpath.if2 import automatic
from latentpath.if2.surface import Surface

CASES = Path(__file__).with_name("cases")


def fitted(file, name, **settings):
    model = lp.model_named(name)
    kind = None if model.observes == "returns" else "values"
    return lp.fit(model, lp.read_series(CASES / f"{file}.csv", kind=kind), **settings)


@pytest.mark.parametrize(
    ("file", "name", "loglik", "phi"),
    [
        ("quick_to_forget", "sv", -386.180, -0.386),
        ("alternating_t", "sv-t", -1516.756, -0.883),
        ("alternating_counts", "negative-binomial", -1461.457, -0.772),
    ],
)
def test_the_default_fit(file, name, loglik, phi):
    fit = fitted(file, name)
    assert (fit.loglik, fit.model.phi) == pytest.approx((loglik, phi), abs=1e-3)


@pytest.mark.parametrize(
    ("file", "name", "loglik"),
    [
        ("quick_to_forget", "sv", -386.180),
        ("one_crash", "sv", -700.365),
        ("../../reading/cases/short_counts", "poisson", -420.914),
    ],
)
def test_if2_ends_near_the_maximum_and_reports_the_exact_likelihood(file, name, loglik):
    fit = fitted(file, name, method="if2")
    assert loglik - 0.5 < fit.loglik < loglik + 1e-3
    assert fit.loglik_se is None
    assert fit.loglik == pytest.approx(lp.rqi.loglik(fit.model, fit._data), abs=1e-5)


def test_if2s_standard_errors_are_near_the_exact_ones():
    y = lp.models.simulate(lp.models.StochasticVolatility(phi=0.9, sigma=0.6), 400, seed=0).y
    noisy, exact = (lp.fit(lp.model_named("sv"), y, method=name) for name in ("if2", "rqi"))
    assert noisy.loglik > exact.loglik - 0.2
    assert list(noisy.params["sd"]) == pytest.approx(list(exact.params["sd"]), rel=0.3)


def test_a_default_if2_that_falls_short_is_refused(monkeypatch):
    def stay(logliks, start, sds, *_):
        return Surface(start + 1.0, np.diag(sds**-2), converged=True)

    monkeypatch.setattr(automatic, "climb_surface", stay)
    with pytest.raises(lp.NumericalError, match=r'has not converged.*method="rqi"'):
        fitted("quick_to_forget", "sv", method="if2")
