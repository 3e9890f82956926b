import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import latentpath as lp
from latentpath.if2 import mcap

X = np.linspace(-4, 4, 30)


@given(st.floats(-1, 1), st.floats(0.3, 1.2))
def test_without_noise_it_is_the_likelihood_ratio_interval(centre, se):
    result = mcap(X, -4000 - (X - centre) ** 2 / (2 * se**2))
    assert result.statistical_se == pytest.approx(se)
    assert (result.lower, result.upper) == pytest.approx(
        (centre - 1.96 * se, centre + 1.96 * se), abs=1e-3
    )


def test_noise_widens_the_cutoff_and_the_interval_still_covers():
    generator = np.random.default_rng(0)
    maximisers = generator.normal(size=100)  # the data's own error; the truth is zero
    repeats = [
        mcap(X, -((X - centre) ** 2) / 2 + generator.normal(0, 0.5, 30)) for centre in maximisers
    ]
    covered = [(result.lower or -np.inf) < 0 < (result.upper or np.inf) for result in repeats]
    assert np.mean(covered) > 0.95 - 3 * np.sqrt(0.95 * 0.05 / 100)
    assert all(1.9207 < result.cutoff < 3 for result in repeats)


def test_agrees_with_pypomp():
    pypomp = pytest.importorskip("pypomp")
    loglik = -(X**2) / 2 + X**3 / 30 + np.random.default_rng(0).normal(0, 0.5, 30)
    ours, theirs = mcap(X, loglik), pypomp.mcap(X, loglik)
    assert ours.cutoff == pytest.approx(theirs.delta, abs=0.02)
    assert (ours.lower, ours.upper) == pytest.approx(theirs.ci, abs=0.05)


def test_an_end_that_the_profile_does_not_reach_is_none():
    result = mcap(X + 4, -((X + 4) ** 2) / 2)
    assert result.lower is None
    assert result.upper == pytest.approx(1.96, abs=1e-3)


def test_unusable_profiles_are_refused():
    with pytest.raises(lp.NumericalError, match="does not curve downward"):
        mcap(X, X**2)
    with pytest.raises(lp.InputError, match="profile more values"):
        mcap(X[:5], -(X[:5] ** 2))
