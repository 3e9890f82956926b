"""Volatility models made of parts, against their definitions worked out in NumPy."""

import itertools
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from arch.univariate import SkewStudent
from hypothesis import given
from hypothesis import strategies as st
from numpyro.distributions import Logistic, Normal
from numpyro.distributions.constraints import positive
from scipy import stats

import latentpath as lp
from latentpath.errors import heard_warnings
from latentpath.models import (
    SkewedStudentT,
    Volatility,
    compose_volatility,
    log_prior,
    parameter,
    simulate,
    with_covariates,
)
from latentpath.models.serialisation import describe_model, rebuild_model

pytestmark = pytest.mark.brief

POINT = {"mu": 0.2, "phi": 0.8, "sigma": 0.5, "rho": -0.7}
JUMPS = {"jump_chance": 0.2, "jump_mean": -1.0, "jump_sd": 1.5}


class LogisticVolatility(Volatility):
    width: float = parameter(0.55, positive)

    def noise(self, scale):
        return Logistic(0.0, self.width * scale)


def by_brute_force(model, y, noise_density, means, offsets):
    """The likelihood with leverage and jumps, summing over a grid of the noise on a jump's step."""
    x, e = np.linspace(-7, 7, 141), np.linspace(-7, 7, 57)
    centre, normal = model.mu + model.phi * (x - model.mu), stats.norm.pdf
    step_sd = model.sigma * np.sqrt(1 - model.rho**2)

    def steps(shock):
        return 0.1 * normal(x, (centre + model.sigma * model.rho * shock)[:, None], step_sd)

    by_noise = np.array([steps(shock) for shock in e])
    mass, total = 0.1 * normal(x, model.mu, model.sigma / np.sqrt(1 - model.phi**2)), 0.0
    for value, offset in zip(y - means, offsets, strict=True):
        if np.isnan(value):
            mass = mass @ (0.1 * normal(x, centre[:, None], model.sigma))
            continue
        scale = np.exp((x + offset) / 2)
        calm = mass * (1 - model.jump_chance) * noise_density(value / scale) / scale
        jump = normal(value - np.outer(e, scale), model.jump_mean, model.jump_sd)
        jumped = mass * model.jump_chance * 0.25 * normal(e)[:, None] * jump
        evidence = calm.sum() + jumped.sum()
        mass = (calm @ steps(value / scale) + np.einsum("ei,eij->j", jumped, by_noise)) / evidence
        total += np.log(evidence)
    return total


def test_every_part_at_once_has_the_likelihood_of_its_definition(tmp_path):
    parts = compose_volatility(LogisticVolatility, leverage=True, jumps=True)
    point = POINT | JUMPS | {"width": 0.6, "slope_rate": 0.5, "state_slope_rate": 0.8}
    rate, truth = np.sin(range(40)), with_covariates(parts, ["rate"], ["rate"]).replace(**point)
    tables = {"covariates": {"rate": rate}, "state_covariates": {"rate": rate**2}}
    y = simulate(truth, 40, **tables).y.mask(lambda y: y.index == 7)
    fit = lp.fit(parts, y, fixed=point, skip_jumps=False, **tables)
    density = stats.logistic(scale=0.6).pdf
    expected = by_brute_force(truth, y, density, 0.5 * rate, 0.8 * rate**2)
    assert fit.loglik == pytest.approx(expected, abs=1e-5)
    fit.save(tmp_path / "fit")
    with pytest.raises(lp.InputError, match="your own model"):
        lp.Fit.load(tmp_path / "fit")
    loaded = lp.Fit.load(tmp_path / "fit", model=parts)
    assert (type(loaded.model), loaded.model.params) == (type(fit.model), fit.model.params)


def test_leverage_follows_the_noise_and_not_the_jump():
    model = lp.model_named("sv-leverage-jumps").replace(**POINT, **JUMPS)
    drawn = simulate(model, 4000)
    x, y = drawn.states.to_numpy(), drawn.y.to_numpy()
    shock = (x[1:] - model.mu - model.phi * (x[:-1] - model.mu)) / model.sigma
    assert stats.kstest(shock, "norm").pvalue > 0.001
    products = shock * y[:-1] * np.exp(-x[:-1] / 2)
    assert abs(products.mean() - model.rho) < 4 * stats.sem(products)


@pytest.mark.parametrize(
    ("noise", "leverage", "jumps"),
    list(itertools.product(["normal", "t", "skew-t", "stable"], [False, True], [False, True])),
)
def test_any_combination_is_saved_and_has_a_prior_for_every_parameter(noise, leverage, jumps):
    model = compose_volatility(noise, leverage=leverage, jumps=jumps).replace(phi=0.5)
    assert ("rho" in model.params, "jump_sd" in model.params) == (leverage, jumps)
    for copy in rebuild_model(describe_model(model), None), pickle.loads(pickle.dumps(model)):
        assert (type(copy), copy.params) == (type(model), model.params)
    assert list(model.prior().parts) == list(model.params)


def test_the_prior_of_the_jumps_follows_the_unit_of_the_returns():
    percent = lp.model_named("sv-jumps").replace(**JUMPS)
    sizes = {name: percent.params[name] / 100 for name in ("jump_mean", "jump_sd")}
    fractions = percent.replace(mu=2 * np.log(0.01), **sizes)
    given_mu = jax.jit(lambda model: log_prior(model, fixed=["mu"]))
    change = given_mu(fractions) - given_mu(percent)
    assert change == pytest.approx(2 * np.log(100), abs=1e-4)


def test_the_named_models_are_combinations():
    assert type(compose_volatility()) is lp.models.StochasticVolatility
    assert type(compose_volatility("t", leverage=True)) is lp.models.StudentLeveragedVolatility
    twice = compose_volatility(type(compose_volatility("t", leverage=True)), leverage=True)
    assert list(twice.params) == ["mu", "phi", "sigma", "rho", "nu"]


def test_what_cannot_be_composed_is_refused():
    class Drifting(Volatility):
        def emission(self, x, past):
            return Normal(0.1, jnp.exp(x / 2))

    with pytest.raises(lp.InputError, match="its own emission, so jumps cannot be added"):
        compose_volatility(Drifting, jumps=True)
    with pytest.raises(lp.InputError, match="its own emission, so leverage cannot be added"):
        compose_volatility(Drifting, leverage=True)
    with pytest.raises(lp.InputError, match="skew-t"):
        compose_volatility("skewed")
    with pytest.raises(lp.InputError, match=r"subclass of lp\.models\.Volatility"):
        compose_volatility(LogisticVolatility())


@jax.jit
def log_density_and_cdf(nu, skew, y):
    skewed = SkewedStudentT(nu, skew, 1.3)
    return skewed.log_prob(y), skewed.cdf(y)


@given(st.floats(2.2, 200), st.floats(-0.95, 0.95), st.floats(-30, 30))
def test_the_skewed_t_is_that_of_arch(nu, skew, y):
    peer, shape = SkewStudent(), np.array([nu, skew])
    log_density = peer.loglikelihood(shape, np.array([y]), np.array([1.69]))
    with jax.enable_x64(True):
        found = jax.device_get(log_density_and_cdf(nu, skew, y))
    assert found[0] == pytest.approx(log_density, 1e-9, 1e-9)
    assert found[1] == pytest.approx(peer.cdf(y / 1.3, shape), abs=1e-6)


def test_draws_of_the_skewed_t_have_its_distribution_and_moments():
    skewed = SkewedStudentT(8.0, -0.5, 2.0)
    draws = np.asarray(jax.jit(lambda key: skewed.sample(key, (20_000,)))(jax.random.key(0)), float)
    assert stats.kstest(draws / 2, lambda z: SkewStudent().cdf(z, [8, -0.5])).pvalue > 0.001
    assert abs(draws.mean() - skewed.mean) < 4 * stats.sem(draws)
    assert abs(np.mean(draws**2) - skewed.variance) < 4 * stats.sem(draws**2)


@pytest.mark.parametrize(
    "model",
    [
        lp.model_named("sv-skew-t").replace(nu=6, skew=-0.4),
        lp.model_named("sv-jumps").replace(**JUMPS),
    ],
    ids=["skew", "jumps"],
)
def test_residuals_and_forecasts_are_the_noises_when_the_state_is_still(model):
    def cdf(y):
        if "skew" in model.params:
            return SkewStudent().cdf(y, [6, -0.4])
        return 0.8 * stats.norm.cdf(y) + 0.2 * stats.norm.cdf(y, -1, np.sqrt(1 + 1.5**2))

    model = model.replace(phi=0.5, sigma=1e-4)
    y = simulate(model, 60).y
    fit = lp.fit(model, y, fixed=list(model.params), skip_jumps=False)
    np.testing.assert_allclose(fit.residuals["probability"], cdf(y.to_numpy()), atol=1e-6)
    ahead = fit.forecast(1, level=0.99).iloc[0]
    assert cdf(-ahead["value_at_risk"]) == pytest.approx(0.01, abs=1e-6)
    variance = 1.0 if "skew" in model.params else 1 + 0.2 * (1.5**2 + 0.8)
    assert ahead["volatility"] ** 2 == pytest.approx(variance, rel=1e-6)


def test_the_search_finds_frequent_jumps_from_a_start_with_rare_ones(real):
    y = 100 * pd.Series(np.diff(np.log(real("svxy").to_numpy()))[-1000:])
    y, model = y - y.mean(), lp.model_named("sv-jumps")
    start = model.replace(**model.guess(y.to_numpy()))
    with heard_warnings(repeat=False):
        nearest = lp.rqi.maximise(start, y, local=True, tolerance=1e-3)
        fit = lp.fit(model, y, skip_jumps=False, tolerance=1e-3)
    assert fit.loglik > nearest.loglik + 5
    assert "not rare events" in str(fit)
