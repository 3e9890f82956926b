"""The learned filters and amortised Gen-Gibbs, on a model whose densities raise an error."""

import dataclasses
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpyro.distributions import LogNormal, Normal

import latentpath as lp
from latentpath.core.observations import cast
from latentpath.gengibbs import pretrained_filter, sequential_filter
from latentpath.gengibbs.backward_sampling import draw_path
from latentpath.gengibbs.model_structure import likelihood_ignores_signs
from latentpath.models import StochasticVolatility
from tests.support import compilations, lowers_for_cuda

LEVELS = list((np.arange(50) + 0.5) / 50)
PRIORS = {"mu": Normal(0.0, 0.7), "sigma": LogNormal(-1.2, 0.4)}
VALUES = {"mu": 0.3, "phi": 0.95, "sigma": 0.3}


class NormalWithoutDensity(Normal):
    def log_prob(self, value):
        raise RuntimeError("no density")


class SimulationOnly(StochasticVolatility):
    def initial(self):
        return NormalWithoutDensity(self.mu, self.sigma / jnp.sqrt(1 - self.phi**2))

    def transition(self, x, past):
        return NormalWithoutDensity(self.mu + self.phi * (x - self.mu), self.sigma)

    def emission(self, x, past):
        return NormalWithoutDensity(0.0, jnp.exp(x / 2))


MODEL, WITH_DENSITY = SimulationOnly(**VALUES), StochasticVolatility(**VALUES)


@pytest.fixture(scope="module")
def networks():
    effort = {"steps": 400, "series": 8000, "without": "rounds"}
    return lp.gengibbs.train(MODEL, 200, priors=PRIORS, fixed="phi", **effort)


@pytest.fixture(scope="module")
def y():
    y = lp.models.simulate(WITH_DENSITY, 200, seed=1).y
    return y.mask(y.index.isin([0, *range(50, 60), 199])).set_axis(
        pd.bdate_range("2020", periods=200)
    )


def distance(filtered, y):
    """The mean Wasserstein-1 distance from the exact filter, in its standard deviations."""
    exact = lp.rqi.filter_quantiles(WITH_DENSITY, y, levels=LEVELS)
    np.testing.assert_allclose(exact.quantiles.mean(axis=1), exact.mean, atol=0.01)
    assert filtered.quantiles.index.equals(y.index)
    return ((filtered.quantiles - exact.quantiles).abs().mean(axis=1) / exact.sd).mean()


def test_the_densities_do_raise(y):
    with pytest.raises(RuntimeError, match="no density"):
        lp.rqi.loglik(MODEL, y)


def test_the_exact_quantiles_are_kalmans(gappy):
    exact, kalman = lp.rqi.filter_quantiles(*gappy, levels=[0.1]), lp.filters.kalman_filter(*gappy)
    np.testing.assert_allclose(exact.quantiles[0.1], kalman.mean - 1.28155 * kalman.sd, atol=2e-3)


def test_the_pretrained_filter(networks, y):
    assert distance(pretrained_filter(networks, MODEL, y, levels=LEVELS), y) < 0.1
    assert distance(pretrained_filter(networks, MODEL, y, levels=LEVELS, window=2), y) > 0.2


def test_the_sequential_filter(y):
    assert distance(sequential_filter(MODEL, y, simulations=4000, levels=LEVELS), y) < 0.15


def test_the_abc_filter(y):
    tolerance = lp.filters.tune_abc(MODEL, particles=4000, length=200)
    filtered = lp.filters.abc_filter(MODEL, y, particles=4000, tolerance=tolerance, levels=LEVELS)
    assert distance(filtered, y) < 0.25


def test_gen_gibbs_is_near_the_exact_posterior(networks, y):
    fit = lp.fit(MODEL, y, method="gengibbs", networks=networks, fixed="phi")
    exact = lp.rqi.posterior(
        WITH_DENSITY, y, priors=PRIORS, fixed="phi", near=fit.draws, points=128
    ).summary
    assert fit.details.second_opinion.abs().max() < 0.75
    learned = fit.params.drop("phi")
    assert (abs(learned["estimate"] - exact["mean"]) < 0.5 * exact["sd"]).all()
    np.testing.assert_allclose(learned["sd"], exact["sd"], rtol=0.3)
    smoothed = lp.rqi.smooth(WITH_DENSITY.replace(**fit.model.params), y)
    assert ((fit.states["mean"] - smoothed.mean) / smoothed.sd).abs().mean() < 0.15
    assert fit.loglik is None


def test_signs_that_the_model_ignores_do_not_move_the_posterior(networks, y):
    given, negative = (lp.gengibbs.sample(networks, s, draws=200).draws for s in (y, -y.abs()))
    given, negative = given.summary(), negative.summary()
    error = given["sd"] * np.sqrt(1 / given["ess"] + 1 / negative["ess"])
    assert (abs(given["mean"] - negative["mean"]) < 4 * error).all()


class Drifting(StochasticVolatility):
    def emission(self, x, past):
        return Normal(0.05 * jnp.exp(x / 2), jnp.exp(x / 2))


class Leverage(StochasticVolatility):
    def transition(self, x, past):
        return Normal(self.phi * x - 0.1 * jnp.tanh(jnp.nan_to_num(past.y)), self.sigma)


@pytest.mark.brief
@pytest.mark.parametrize("model", [Drifting(), Leverage()], ids=["drift", "leverage"])
def test_informative_signs_are_not_randomised(networks, model):
    assert likelihood_ignores_signs(networks._simulator)
    simulator = dataclasses.replace(networks._simulator, model=cast(model, np.float32))
    assert not likelihood_ignores_signs(simulator)


@pytest.mark.brief
def test_a_state_that_observations_move_is_warned_of(networks, y):
    simulator = dataclasses.replace(networks._simulator, model=cast(Leverage(), np.float32))
    with pytest.raises(lp.LatentpathWarning, match="as with leverage"):  # an error, in the tests
        lp.gengibbs.sample(dataclasses.replace(networks, _simulator=simulator), y)


def test_the_regression_check_warns_of_a_biased_posterior(networks, y):
    sigma = networks._conditionals["sigma"]
    line = sigma.line + np.eye(len(sigma.line), dtype="f")[-2] * 0.3  # the intercept
    biased = networks._conditionals | {"sigma": dataclasses.replace(sigma, line=line)}
    right = lp.gengibbs.sample(networks, y, draws=200).draws
    with pytest.warns(lp.LatentpathWarning, match="may be far off.* sigma by -"):
        wrong = lp.gengibbs.sample(
            dataclasses.replace(networks, _conditionals=biased), y, draws=200
        )
    logs = np.log(right["sigma"]), np.log(wrong.draws["sigma"])
    gap = (logs[1].mean() - logs[0].mean()) / logs[0].std()
    assert wrong.second_opinion["sigma"] == pytest.approx(-gap, rel=0.4)


def test_the_uncollapsed_chain_is_near_the_collapsed_one(networks, y):
    settings = {"priors": PRIORS, "fixed": "phi", "steps": 400, "series": 4000, "reuse": networks}
    with_paths = lp.gengibbs.train(MODEL, 200, without="collapsing", **settings)
    assert with_paths._filter.weights is networks._filter.weights
    uncollapsed, collapsed = (
        lp.gengibbs.sample(n, y, draws=1000).draws.summary() for n in (with_paths, networks)
    )
    assert (abs(uncollapsed["mean"] - collapsed["mean"]) < 0.6 * collapsed["sd"]).all()


def test_what_cannot_be_left_out_or_reused_is_refused(networks):
    with pytest.raises(lp.InputError, match="not 'networks'"):
        lp.gengibbs.train(MODEL, 200, without="networks")
    with pytest.raises(lp.InputError, match="another prior"):
        lp.gengibbs.train(
            MODEL, 200, priors=PRIORS | {"mu": Normal(1.0, 0.7)}, fixed="phi", reuse=networks
        )


def test_data_and_parameters_outside_training_are_named(networks, y):
    with_outlier = y.mask(y.index == "2020-06-01", 500.0)
    for run in (
        lambda: pretrained_filter(networks, MODEL, with_outlier),
        lambda: sequential_filter(MODEL, with_outlier, simulations=4000),
    ):
        with pytest.warns(lp.LatentpathWarning, match="2020-06-01"):
            run()
    with pytest.warns(lp.LatentpathWarning, match="sigma lies beyond"):
        pretrained_filter(networks, MODEL.replace(sigma=1.5), y)
    with pytest.raises(lp.InputError, match=r"phi fixed at 0\.95"):
        pretrained_filter(networks, MODEL.replace(phi=0.9), y)


def test_a_crash_that_the_fitted_model_rules_out_is_named(networks, y):
    crashed = y.mask(y.index == "2020-06-01", -40 * y["2020-05"].std())
    with lp.errors.heard_warnings(repeat=False) as heard:
        lp.gengibbs.sample(networks, crashed, draws=20, warmup=20)
    assert any("2020-06-01" in text for text in heard)


def test_saved_networks_give_the_same_draws_without_compiling(networks, y, tmp_path):
    networks.save(tmp_path / "sv.npz")
    first = lp.gengibbs.sample(networks, y, draws=20)
    with compilations() as seen:
        again = lp.gengibbs.sample(
            lp.gengibbs.load(tmp_path / "sv.npz", SimulationOnly()), y, draws=20
        )
    assert not seen
    np.testing.assert_array_equal(first.draws["sigma"], again.draws["sigma"])
    with pytest.raises(lp.InputError, match=r"model=SimulationOnly\(\)"):
        lp.gengibbs.load(tmp_path / "sv.npz")


def test_format_one_still_opens(y):
    old = lp.gengibbs.load(Path(__file__).parent / "format_1.npz")
    assert (old.free, old.length) == (("mu", "phi", "sigma"), 1000)
    assert distance(pretrained_filter(old, WITH_DENSITY, y, levels=LEVELS), y) < 0.1


def test_a_path_draw_lowers_for_cuda(networks):
    parts = networks._filter, networks._backward, np.zeros(2, "f"), np.ones(9, "f")
    assert lowers_for_cuda(lambda: draw_path(*jax.device_put(parts), jax.random.key(0)))
