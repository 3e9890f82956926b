import jax
import numpy as np
import pytest
from scipy import stats
from scipy.linalg import solve_discrete_lyapunov

import latentpath as lp
from latentpath.core.covariates import check_covariates
from latentpath.core.randomness import seeded_key
from latentpath.distributions.operations import THREEFRY
from latentpath.models import StochasticVolatility, simulate, simulate_path
from tests.support import LEVERAGE, VECTOR, Careless, compilations, lowers_for_cuda


def test_leverage_shocks_are_those_of_the_equations():
    model = LEVERAGE.replace(sigma_nu=0.005)
    path = simulate(model, 20_000, seed=0)
    g, h, y = path.states["G"].to_numpy(), path.states["H"].to_numpy(), path.y.to_numpy()
    epsilon, r = y * np.exp(-h / 2), np.tanh(g[1:])
    spread = model.sigma_eta * np.sqrt(1 - model.phi**2)
    omega = h[1:] - model.mu_h * (1 - model.phi) - model.phi * h[:-1] - spread * r * epsilon[:-1]
    shocks = [epsilon[:-1], omega / (spread * np.sqrt(1 - r**2)), np.diff(g) / model.sigma_nu]
    np.testing.assert_allclose(np.cov(shocks), np.eye(3), atol=4 * np.sqrt(2 / 20_000))


def test_zero_sigma_nu_is_fixed_leverage():
    assert (simulate(LEVERAGE, 50).states["G"] == LEVERAGE.G_0).all()


def test_a_vector_state_starts_and_stays_stationary():
    keys = jax.random.split(jax.random.key(0), 20_000)
    states, y = jax.vmap(lambda key: simulate_path(VECTOR, key, 4))(keys)
    stationary = solve_discrete_lyapunov(VECTOR.phi, VECTOR.sigma @ VECTOR.sigma.T)
    assert y.shape == (20_000, 4, 3)
    for date in (0, 3):
        error = 4 * np.sqrt(2 / 20_000) * stationary.max()
        np.testing.assert_allclose(np.cov(states[:, date].T), stationary, atol=error)


def test_seeds_repeat_and_differ():
    first, again, other = (simulate(LEVERAGE, 20, seed=seed).y for seed in (1, 1, 2))
    assert first.equals(again)
    assert not first.equals(other)


@pytest.mark.brief
def test_a_new_length_compiles_nothing_and_draws_what_the_pure_function_does():
    model, rain = lp.models.with_covariates(StochasticVolatility(), ["rain"]), np.cos(range(30))
    model = model.replace(slope_rain=2.0)
    simulate(model, 7, covariates=rain[:7])
    with compilations() as seen:
        path = simulate(model, 30, seed=3, covariates=rain)
    assert not seen
    with jax.enable_x64(True):
        key, rows = seeded_key(3, generator=THREEFRY), check_covariates(model, rain, 30)
        expected = simulate_path(model, key, 30, rows)
    np.testing.assert_allclose([path.states, path.y], expected, atol=1e-12)


def test_a_nan_in_the_simulation_is_an_error():
    class Blind(Careless):
        def emission(self, x, past):
            return self.transition(x, past)

    with pytest.raises(lp.NumericalError, match="row 0"):
        simulate(Blind(), 5)


def test_simulation_lowers_for_cuda():
    assert lowers_for_cuda(lambda key: simulate_path(LEVERAGE, key, 10), jax.random.key(0))


def test_the_default_prior_is_the_stated_one():
    model = StochasticVolatility(mu=1.0, phi=0.9, sigma=0.3)
    terms = [
        stats.norm(0, 100).logpdf(1.0),
        stats.beta(5, 1.5, loc=-1, scale=2).logpdf(0.9),
        stats.halfnorm.logpdf(0.3),
    ]
    assert lp.models.log_prior(model) == pytest.approx(sum(terms), abs=1e-5)
    assert lp.models.log_prior(model, fixed=["mu"]) == pytest.approx(sum(terms[1:]), abs=1e-5)


@pytest.mark.brief
def test_prior_draws_follow_the_prior_and_respect_fixed_values():
    keys = jax.random.split(jax.random.key(0), 2000)
    draws = jax.vmap(lambda key: lp.models.sample_prior(LEVERAGE, key, fixed=["mu_h"]))(keys)
    assert (draws.mu_h == np.float32(0.2)).all()
    assert stats.kstest(draws.phi, stats.beta(5, 1.5, loc=-1, scale=2).cdf).pvalue > 1e-3
    assert stats.kstest((draws.H_0 - 0.2) / draws.sigma_eta, "norm").pvalue > 1e-3


def test_a_missing_prior_is_named_and_can_be_given():
    with pytest.raises(lp.InputError, match="no prior for mu"):
        lp.models.log_prior(Careless())
    priors = {"mu": Careless().initial()}
    value = lp.models.log_prior(Careless(), priors, fixed=["phi", "sigma"])
    assert value == pytest.approx(stats.norm(0, 0.5 / 0.6).logpdf(0), abs=1e-5)
