"""The chains' diagnostics, against ArviZ."""

import arviz
import numpy as np
import pytest
from scipy.signal import lfilter

import latentpath as lp

NOISE = np.random.default_rng(0).normal(size=(4, 1001))
CHAINS = {
    "mixed": NOISE,
    "slow": lfilter([1], [1, -0.7], NOISE),
    "one too wide": NOISE * [[1], [1], [1], [5]],
    "one apart, with no mean": np.tan(np.pi * NOISE) + np.c_[[0, 0, 0, 3]],
    "with ties": np.repeat(NOISE[:, :500], 2, axis=1),
}


@pytest.mark.parametrize("name", CHAINS)
def test_diagnostics_are_arvizs_and_decide_the_doubts(name):
    draws = lp.Draws({"mu": (chains := CHAINS[name])})
    found = draws.diagnostics().loc["mu"]
    assert found["r_hat"] == pytest.approx(arviz.rhat(chains), rel=1e-9)
    assert lp.Draws({"x": chains}).summary().loc["x", "r_hat"] == found["r_hat"]
    for part in ("bulk", "tail"):  # the two end their sums of autocorrelations differently
        assert found[f"ess_{part}"] == pytest.approx(arviz.ess(chains, method=part), rel=0.05)
    assert (draws.doubts() is not None) == name.startswith("one")


def test_a_chain_that_never_moves_or_is_too_short_is_doubted():
    for chains in (np.ones((2, 100)), NOISE[:, :3]):
        draws = lp.Draws({"mu": chains})
        assert draws.diagnostics().isna().all(axis=None)
        assert "have not mixed" in draws.doubts()
