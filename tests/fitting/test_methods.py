"""The manual's table of models and methods is the code's, and is true.

Every pair takes minutes, so by default each model runs under one or two. Set
LATENTPATH_EVERY_PAIR=1 to run them all.
"""

import os
import re
from pathlib import Path

import numpy as np
import pytest
from numpyro.distributions import Normal

import latentpath as lp
from latentpath.errors import heard_warnings
from latentpath.fitting.methods.interface import Estimate
from latentpath.fitting.methods.registry import METHODS, Method, method_table

LIGHT = {
    "rqi": {"iterations": 2},
    "if2": {"particles": 200, "iterations": 2, "starts": 1, "replicates": 2},
    "sgld": {"step": 1e-4, "steps": 20, "chains": 1},
    "ums": {"draws": 20, "warmup": 50, "chains": 1},
    "gengibbs": {"steps": 5, "series": 256, "draws": 10, "warmup": 5, "chains": 1},
    "rqi-bayes": {"draws": 20, "chains": 1},
}
MANUAL = (Path(__file__).parents[2] / "book/manual/methods.md").read_text()
TABLE = re.search(r"\| `--model` .*?(?=\n\n)", MANUAL, re.DOTALL)[0]
ROWS = [line.replace("`", "").strip("| ").split(" | ") for line in TABLE.splitlines()[2:]]
SERVED = {
    row[0]: [m for m, cell in zip(LIGHT, row[2:], strict=True) if cell == "yes"] for row in ROWS
}
# The chapters and the other tests run rqi, ums and gengibbs on most of their models.
PAIRS = [
    (model, method)
    for number, (model, methods) in enumerate(SERVED.items())
    for method in methods
    if os.getenv("LATENTPATH_EVERY_PAIR") or method == ("if2", "sgld")[number % 2]
]


def test_the_manual_has_the_table():
    assert method_table().strip() == TABLE


@pytest.mark.parametrize(("name", "method"), PAIRS)
@pytest.mark.brief
def test_a_pair_that_the_table_allows(name, method):
    model = lp.model_named(name)
    y = lp.models.simulate(model, 60).y.mask(lambda y: y.index.isin([0, 20, 21, 59]))
    # On so few steps six parameters stray far, and each draw would need a large grid of its own.
    costly = (name, method) == ("leverage", "rqi-bayes")
    held = [other for other in model.params if costly and other != "mu_h"]
    with heard_warnings(repeat=False):  # these runs are far too short to converge
        fit = lp.fit(model, y, method=method, fixed=held, **LIGHT[method])
    assert fit.n == 56
    assert np.isfinite(fit.params["estimate"]).all()
    assert fit.model.params != model.params


@pytest.mark.parametrize("name", SERVED)
def test_any_other_pair_is_refused_with_the_methods_that_apply(name):
    model = lp.model_named(name)
    for method in set(LIGHT) - set(SERVED[name]):
        with pytest.raises(lp.InputError, match=f"apply here: {', '.join(SERVED[name])}\\.$"):
            lp.fit(model, lp.models.simulate(model, 8).y, method=method)


def test_a_new_method_needs_only_an_adapter_and_an_entry(returns, monkeypatch):
    def adapter(request):
        return Estimate(request.model.replace(phi=request.settings["guess"]), None, {}, None)

    monkeypatch.setitem(METHODS, "guessing", Method(adapter, settings=("guess",)))
    fit = lp.fit(lp.models.StochasticVolatility(), returns, method="guessing", guess=0.5)
    assert (fit.method, fit.model.phi) == ("guessing", 0.5)


class Opaque(Normal):
    def log_prob(self, value):
        raise RuntimeError("no density")


class SimulatedState(lp.models.StochasticVolatility):
    def transition(self, x, past):
        return Opaque(self.mu + self.phi * (x - self.mu), self.sigma)


class FaultyNoise(lp.models.StochasticVolatility):
    def emission(self, x, past):
        return Opaque(0.0, 1.0)


def test_a_state_that_can_only_be_simulated_goes_to_if2(returns):
    point = {"mu": 0.0, "phi": 0.95, "sigma": 0.3}
    with pytest.warns(lp.LatentpathWarning, match=r"state raised RuntimeError \(no density\)"):
        fit = lp.fit(SimulatedState(), returns, fixed=point)
    exact = lp.fit(lp.models.StochasticVolatility(), returns, fixed=point)
    assert fit.method == "if2"
    assert abs(fit.loglik - exact.loglik) < 4 * fit.loglik_se
    assert ((fit.states["mean"] - exact.states["mean"]) / exact.states["sd"]).std() < 0.25
    with pytest.raises(lp.InputError, match=r"RuntimeError \(no density\).*here: if2, gengibbs"):
        lp.fit(SimulatedState(), returns, method="rqi")


def test_a_density_that_fails_is_named_before_networks_take_over(returns):
    with pytest.raises(lp.LatentpathWarning, match=r"RuntimeError \(no density\), so gengibbs"):
        lp.fit(FaultyNoise(), returns)


def test_a_bug_in_a_density_is_not_taken_for_the_lack_of_one(returns):
    class Slipped(Normal):
        def log_prob(self, value):
            return -((value - self.location) ** 2)

    class Mine(lp.models.StochasticVolatility):
        def emission(self, x, past):
            return Slipped(0.0, 1.0)

    with pytest.raises(lp.InputError, match=r"observation raised AttributeError.*location.*fix"):
        lp.fit(Mine(), returns)
