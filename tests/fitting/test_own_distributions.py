"""Any of NumPyro's families works under a method, or is refused with the reason.

Every pair takes an hour, so by default a few run. Set LATENTPATH_EVERY_PAIR=1 to run them all.
"""

import functools
import os

import jax
import numpy as np
import numpyro
import numpyro.distributions as d
import pytest

import latentpath as lp
from latentpath.errors import heard_warnings
from tests.laws import OBSERVATIONS, TRANSITIONS, VECTORS, Moved, Observed, brute_force

pytestmark = pytest.mark.brief

MODELS = {f"{name} observation": Observed(family=name) for name in OBSERVATIONS}
MODELS |= {f"{name} transition": Moved(family=name) for name in TRANSITIONS}
NEAR = {"k": d.LogNormal(0.0, 0.1)}
LIGHT = {
    "rqi": {"iterations": 1},
    "rqi-bayes": {"draws": 10, "chains": 1, "priors": NEAR},
    "if2": {"particles": 400, "iterations": 2, "starts": 1, "replicates": 8},
    "sgld": {"step": 1e-4, "steps": 4, "chains": 1, "subsequence": 8, "buffer": 2},
    "ums": {"draws": 20, "warmup": 50, "chains": 1},
    "gengibbs": {"steps": 2, "series": 128, "draws": 5, "warmup": 5, "chains": 1, "priors": NEAR},
}
JUMP = {"rqi": "kink or jump"}
BOUND = {"sgld": "end of a distribution"}
FINITE = "up to a fixed number"
UNLEARNED = {"gengibbs": "one continuous state and one observation"}
REFUSED = {
    "uniform observation": JUMP | BOUND,
    "uniform transition": JUMP | BOUND,
    "laplace transition": JUMP,
    "truncated-by-a-parameter transition": BOUND,
    "poisson transition": {"rqi": FINITE, "rqi-bayes": FINITE} | UNLEARNED,
    **{f"{name} transition": UNLEARNED for name in ("categorical", "binomial")},
    **{f"{name} observation": UNLEARNED for name in VECTORS},
}
SAMPLE = [
    ("gompertz observation", "rqi"),
    ("ordinal observation", "rqi"),
    ("categorical observation", "if2"),
    ("categorical-chances observation", "sgld"),
    ("truncated-below transition", "rqi"),
    ("uniform transition", "sgld"),
    ("student observation", "ums"),
]
EVERY = [(name, method) for name in MODELS for method in LIGHT]


@functools.cache
def series(name):
    y = lp.models.simulate(MODELS[name], 30, seed=1).y.to_numpy().copy()
    y[[0, 12]] = np.nan
    return y


@pytest.mark.parametrize(
    ("name", "method"), EVERY if os.getenv("LATENTPATH_EVERY_PAIR") else SAMPLE
)
def test_a_family_under_a_method(name, method):
    model, y = MODELS[name], series(name)
    reason = "exp_exp" if method == "ums" else REFUSED.get(name, {}).get(method)
    # More would cost rqi-bayes many grids on so few steps, and gengibbs a network each.
    held = [n for n in model.params if n != "k" and method in ("rqi-bayes", "gengibbs")]
    with heard_warnings(repeat=False):  # these runs are far too short to converge
        if reason:
            with pytest.raises(lp.LatentpathError, match=reason):
                lp.fit(model, y, method=method, fixed=held, **LIGHT[method])
            return
        fit = lp.fit(model, y, method=method, fixed=held, **LIGHT[method])
        assert np.isfinite(fit.params["estimate"]).all()
        assert fit.model.params != model.params
        if fit.loglik is not None:
            noise = 0.003 if fit.loglik_se is None else 0.1 + 5 * fit.loglik_se
            assert fit.loglik == pytest.approx(brute_force(fit.model, y), abs=noise)
        if method == "rqi":
            logliks = [brute_force(model.replace(k=k), y) for k in (0.999, 1.001)]
            gradient = np.diff(logliks).item() / 0.002
            assert lp.rqi.score(model, y)["k"] == pytest.approx(gradient, abs=0.01)
            ahead = fit.forecast(1).iloc[0]
            assert ahead["lower"] <= ahead["median"] <= ahead["upper"]
            assert abs(fit.residuals["residual"].std() - 1) < 0.5


@pytest.mark.parametrize("bad", [-1, 1.5, 4])
def test_a_category_that_does_not_exist_is_named(bad):
    with pytest.raises(lp.InputError, match=f"{bad} at row 2.*whole number from 0 to 3"):
        lp.rqi.loglik(Observed(family="ordinal"), [0, 1, bad, 3])


class Bounded(lp.models.Autoregression):
    """Only its base distribution knows that an observation must exceed the state."""

    def emission(self, x, past):
        shift = d.transforms.AffineTransform(x, 1.0)
        return d.TransformedDistribution(d.Exponential(0.5), shift)


def test_a_density_is_zero_outside_its_support_without_validation():
    def answers():
        class Anew(Bounded):  # so that it is traced again
            pass

        prior = lp.models.log_prior(Anew(), {"phi": d.Uniform(0.0, 0.5)})
        return float(prior), lp.filters.particle_filter(Anew(), [0.4, 2.0, 0.1, 1.1]).loglik[0]

    usual = answers()
    with numpyro.validation_enabled(False):
        assert answers() == pytest.approx(usual)
    assert usual[0] == -np.inf


class Thinned(d.Distribution):
    """It has no density, and does not say that it is discrete."""

    support, pytree_data_fields = d.constraints.real, ("rate",)

    def __init__(self, rate):
        self.rate = rate
        super().__init__()

    def sample(self, key, sample_shape=()):
        return jax.random.poisson(key, self.rate, sample_shape) / 2


class Simulated(lp.models.Autoregression):
    def emission(self, x, past):
        return Thinned(5 * jax.numpy.exp(x))


def test_a_distribution_that_can_only_be_simulated_may_call_the_poisson_sampler():
    y = lp.models.simulate(Simulated(), 40).y
    with heard_warnings(repeat=False):
        fit = lp.fit(Simulated(), y, fixed=["phi", "sigma"], **LIGHT["gengibbs"] | {"priors": {}})
    assert fit.method == "gengibbs"
    assert np.corrcoef(fit.states["mean"], y)[0, 1] > 0.3


def test_a_distribution_with_no_sampler_says_so():
    class Mute(lp.models.Autoregression):
        def emission(self, x, past):
            return d.Distribution()

    with pytest.raises(lp.InputError, match="Distribution has no method sample"):
        lp.models.simulate(Mute(), 5)


def test_a_table_of_gradients_names_those_that_a_moving_bound_spoils():
    with pytest.raises(lp.LatentpathWarning, match=r"end of a distribution's support.* in k\."):
        lp.sgld.gradients(Observed(family="uniform"), np.zeros(20), subsequence=8)
