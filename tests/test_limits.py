"""An absurd size is refused, with its limit, before the work that it asks for."""

import functools

import numpy as np
import pytest

import latentpath as lp
from latentpath.fitting.methods.registry import METHODS

pytestmark = pytest.mark.brief
ABSURD = 10**12
SV, LINEAR = lp.models.StochasticVolatility(), lp.models.LinearGaussian()
Y = np.random.default_rng(0).normal(size=200)
COUNTS = {
    lp.rqi.backward_recursion: "knots nodes",
    lp.rqi.maximise: "iterations",
    lp.rqi.posterior: "points",
    lp.rqi.sample: "draws chains",
    lp.rqi.sample_paths: "paths",
    lp.if2.search: "starts particles iterations replicates workers",
    lp.sgld.sample: "steps thin chains",
    lp.sgld.blocked_gibbs: "steps chains",
    lp.sgld.gradients: "replicates capacity",
    lp.ums.sample: "draws warmup chains workers",
    lp.gengibbs.sequential_filter: "simulations passes",
    lp.filters.abc_filter: "particles",
    lp.filters.particle_filter: "particles replicates workers",
    lp.filters.particle_smoother: "particles paths",
}
REQUIRED = {
    lp.sgld.sample: {"step": 1e-3},
    lp.sgld.blocked_gibbs: {"steps": 10},
    lp.filters.abc_filter: {"tolerance": 0.1},
}


def refused(name):
    return pytest.raises(lp.InputError, match=rf"{name}.* can be at most [\d,]+")


@pytest.mark.parametrize(
    ("function", "name"), [(f, name) for f, names in COUNTS.items() for name in names.split()]
)
def test_a_count_of_a_method(function, name):
    model = LINEAR if function is lp.sgld.blocked_gibbs else SV
    with refused(name):
        function(model, Y, **REQUIRED.get(function, {}) | {name: ABSURD})


@pytest.mark.parametrize("method", METHODS)
def test_fit_refuses_before_it_starts_any_method(method, monkeypatch):
    settings = METHODS[method].settings
    monkeypatch.setitem(METHODS, method, METHODS[method]._replace(run=None))
    names = {"draws", "chains", "warmup", "particles", "iterations", "steps"} & set(settings)
    assert names
    for name in names:
        with refused(name):
            lp.fit(SV, Y, method=method, **{name: ABSURD})


@pytest.mark.parametrize(
    ("name", "call"),
    [
        ("horizon", lambda size: lp.fit(SV, Y, fixed=SV.params).forecast(size)),
        ("length", functools.partial(lp.models.simulate, SV)),
        ("length", lambda size: lp.gengibbs.train(SV, length=size)),
        ("series", lambda size: lp.gengibbs.train(SV, length=200, series=size)),
        ("steps", lambda size: lp.gengibbs.train(SV, length=200, steps=size)),
        ("steps", lambda size: lp.gengibbs.train_filter(SV, steps=size)),
        ("particles", lambda size: lp.filters.tune_abc(SV, particles=size)),
    ],
)
def test_another_count(name, call):
    with refused(name):
        call(ABSURD)


@pytest.mark.parametrize(
    ("function", "counts"),
    [
        (lp.rqi.sample, {"draws": 10**7, "chains": 10**4}),
        (lp.ums.sample, {"draws": 10**7, "chains": 10**4}),
        (lp.rqi.sample_paths, {"paths": 10**7}),
        (lp.filters.particle_smoother, {"particles": 10**7}),
        (functools.partial(lp.filters.particle_filter, history=True), {"particles": 10**7}),
        (functools.partial(lp.fit, method="gengibbs"), {"draws": 10**7, "chains": 10**4}),
    ],
)
def test_counts_that_are_too_many_together(function, counts):
    with refused(" times "):
        function(SV, Y, **counts)
