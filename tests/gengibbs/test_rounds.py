"""The default Gen-Gibbs, on a model with leverage whose densities raise an error."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpyro.distributions import Normal
from scipy import stats

import latentpath as lp
from latentpath.gengibbs import rounds
from latentpath.gengibbs.density_training import train_densities
from latentpath.gengibbs.simulator import build_simulator, training_prior
from latentpath.models import LeveragedVolatility, PoissonCounts, WeibullDuration

VALUES = {"mu": 0.0, "phi": 0.95, "sigma": 0.3, "rho": -0.7}
FIXED, EFFORT = ("mu", "phi"), {"steps": 600, "series": 512}


class NormalWithoutDensity(Normal):
    def log_prob(self, value):
        raise NotImplementedError


class SimulationOnly(LeveragedVolatility):
    def transition(self, x, past):
        step = super().transition(x, past)
        return NormalWithoutDensity(step.loc, step.scale)

    def emission(self, x, past):
        return NormalWithoutDensity(0.0, jnp.exp(x / 2))


MODEL, WITH_DENSITY = SimulationOnly(**VALUES), LeveragedVolatility(**VALUES)


@pytest.fixture(scope="module")
def y():
    y = lp.models.simulate(WITH_DENSITY, 250, seed=2).y
    y[60:66], y[150] = np.nan, -8 * y[130:150].std()  # a gap, and a crash
    return y.set_axis(pd.bdate_range("2020", periods=len(y)))


def fit_with(path, y, **settings):
    how = {"fixed": FIXED, "draws": 300, "skip_jumps": False, "networks": path} | EFFORT | settings
    return lp.fit(MODEL, y, **how)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("networks") / "leverage.npz"


@pytest.fixture(scope="module")
def fit(path, y):
    return fit_with(path, y)


def test_the_posterior_is_the_exact_one_despite_leverage_and_a_crash(fit, y):
    priors = {name: MODEL.training_prior().parts[name] for name in ("sigma", "rho")}
    exact = lp.rqi.sample(WITH_DENSITY, y, priors=priors, fixed=FIXED, draws=300)
    ours, right = fit.draws.summary(), exact.draws.summary()
    assert fit.method == "gengibbs"
    assert (abs(ours["mean"] - right["mean"]) < 0.3 * right["sd"]).all()
    np.testing.assert_allclose(ours["sd"], right["sd"], rtol=0.2)
    gaps = (fit.states["mean"] - exact.states["mean"]) / exact.states["sd"]
    assert gaps.abs().max() < 0.4
    np.testing.assert_allclose(fit.states["sd"], exact.states["sd"], rtol=0.2)


def test_the_score_is_the_gradient_of_the_learned_likelihood(fit, y):
    likelihood, z, _ = fit.details.networks._rounds.latest.region
    series, step = y.to_numpy(np.float32), 0.02
    differences = [
        likelihood.loglik(z + 0.3 + move, series) - likelihood.loglik(z + 0.3 - move, series)
        for move in step * np.eye(2)
    ]
    score = likelihood.evaluate(z + 0.3, series).score
    np.testing.assert_allclose(score, np.array(differences) / (2 * step), rtol=0.05, atol=0.05)


@pytest.mark.brief
def test_the_proposals_density_follows_from_a_change_of_variables(fit):
    generator = fit.details.networks._rounds.latest.proposal.generator
    context = jnp.array([0.5, -0.5, 0.2, 0.1], jnp.float32)
    for normals in jnp.array([[0.2, -1.3], [-3.7, 4.1]], jnp.float32):
        jacobian = jax.jacobian(generator.generate)(normals, context)
        expected = -(normals @ normals) / 2 - np.log(np.linalg.det(jacobian))
        drawn = generator.generate(normals, context)
        np.testing.assert_allclose(generator.log_density(drawn, context), expected, atol=1e-2)


def test_a_saved_fit_resumes_without_training_and_gives_the_same_draws(fit, path, y, monkeypatch):
    for stage in ("train_densities", "find_region", "simulate_scores", "train_proposal"):
        monkeypatch.setattr(rounds, stage, None)
    np.testing.assert_array_equal(fit_with(path, y).draws["rho"], fit.draws["rho"])
    with pytest.raises(lp.InputError, match="leave out steps"):
        fit_with(path, y, steps=700)


def test_an_interrupted_round_goes_on_from_its_last_stage(fit, y, tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    networks, file = fit.details.networks, tmp_path / "part.npz"
    unstarted = networks._rounds.latest._replace(bias=None, proposal=None)
    networks = dataclasses.replace(networks, _rounds=networks._rounds._replace(latest=unstarted))
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(rounds, "train_proposal", interrupt)
        lp.gengibbs.sample(networks, y, save=file)
    monkeypatch.setattr(rounds, "simulate_scores", None)  # the bias was saved
    resumed = lp.gengibbs.sample(lp.gengibbs.load(file, MODEL), y, draws=300)
    np.testing.assert_array_equal(resumed.draws["rho"], fit.draws["rho"])


def test_densities_that_new_simulations_contradict_are_refused(fit, y, monkeypatch):
    networks = fit.details.networks
    latest = networks._rounds.latest
    wrong = latest._replace(bias=latest.bias + 3 / np.linalg.norm(latest.region.factor, axis=1))
    by_default = networks._rounds._replace(latest=wrong, steps=1500, series=None)
    networks = dataclasses.replace(networks, _rounds=by_default)
    monkeypatch.setattr(rounds, "_MAX_ROUNDS", 1)
    monkeypatch.setattr(rounds, "_MAX_EXTENSIONS", 0)
    with pytest.raises(lp.NumericalError, match=r"densities are inaccurate.*Use rqi-bayes"):
        lp.gengibbs.sample(networks, y, chains=1)
    with pytest.warns(lp.LatentpathWarning, match="may be far off"):
        lp.gengibbs.sample(networks, y, chains=1, draws=10)


@pytest.mark.brief
def test_the_same_networks_filter(fit, y):
    levels, calm = [0.1, 0.5, 0.9], y[:140]
    exact = lp.rqi.filter_quantiles(WITH_DENSITY, calm, levels=levels)
    learned = lp.gengibbs.pretrained_filter(fit.details.networks, MODEL, calm, levels=levels)
    assert (learned.quantiles - exact.quantiles).abs().div(exact.sd, axis=0).mean().max() < 0.1


def test_a_very_long_series_is_refused_before_training():
    with pytest.raises(lp.InputError, match="at most 50,000 time steps"):
        lp.fit(MODEL, np.random.default_rng(0).normal(size=50_001), method="gengibbs")


@pytest.mark.parametrize(
    ("model", "values", "exact"),
    [
        (PoissonCounts(), [0, 1, 2, 5], lambda y, x: stats.poisson.logpmf(y, np.exp(x))),
        (WeibullDuration(), [0.05, 0.5, 3], lambda y, x: stats.expon.logpdf(y, scale=np.exp(x))),
    ],
    ids=["counts", "durations"],
)
def test_a_learned_emission_ranks_the_states_as_the_true_one_does(model, values, exact):
    with jax.enable_x64(False):
        simulator, points = build_simulator(
            model, ("mu",), training_prior(model, ("mu",), {}, {}), 0
        )
        densities = train_densities(simulator, points, (-1.0, 2.0), 1500, 0, 0)
        x, y = np.linspace(-0.3, 1.5, 5, dtype="f"), np.array(values, "f")[:, None]
        errors = densities.log_emission(points[0], x, y, None) - exact(y, x)
    assert np.ptp(errors, axis=1).max() < 0.2  # a function of y alone does not matter
