"""Series on which a search from one start stops too low, with maxima found independently."""

from pathlib import Path

import pytest

import latentpath as lp
from latentpath.fitting.methods import by_if2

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
    assert loglik - 1 < fit.loglik < loglik + 1e-3
    assert fit.loglik_se is None
    assert fit.loglik == pytest.approx(lp.rqi.loglik(fit.model, fit._data), abs=1e-5)


def test_a_default_if2_that_falls_short_is_refused(monkeypatch):
    monkeypatch.setitem(by_if2.DEFAULTS, "iterations", 1)
    monkeypatch.setattr(by_if2, "_MAX_PARTICLES", 2000)
    with pytest.raises(lp.NumericalError, match=r'has not converged.*method="rqi"'):
        fitted("quick_to_forget", "sv", method="if2")
