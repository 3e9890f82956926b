"""The SGLD chapter's exact reference and diagnostics, against answers found another way."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy.special import logsumexp
from scipy.stats import norm

import latentpath as lp
from latentpath.chapters.sgld.experiments.diagnostics import (
    compare_with_exact,
    log_ksd,
    run_at_best_step_size,
    scores_lower,
)
from latentpath.chapters.sgld.experiments.exact_posterior import ExactPosterior
from latentpath.chapters.sgld.experiments.garch_likelihoods import (
    garch_likelihood,
    garch_likelihood_with_outliers,
)
from latentpath.chapters.sgld.experiments.likelihoods import grid_likelihood, linear_likelihood
from latentpath.chapters.sgld.experiments.long_series_posterior import LongSeriesPosterior
from latentpath.models import LinearGaussian, NoisyGarch, ScaledVolatility, simulate
from tests.support import VECTOR

LINEAR = LinearGaussian(phi=0.9, sigma=0.7, tau=1.0)


@pytest.mark.parametrize("model", [LINEAR, VECTOR.replace(mu=0.0)], ids=["scalar", "vector"])
@pytest.mark.brief
def test_lagged_products_give_the_kalman_likelihood(model):
    y = simulate(model, 300).y.to_numpy()
    with jax.enable_x64(True):
        computed = float(jax.jit(linear_likelihood(y, 48))(model))
    assert computed == pytest.approx(lp.filters.kalman_loglik(model, y), abs=1e-7)


def summed_over_paths(model, y, nodes):
    """The GARCH log-likelihood by brute force, with the noise of each step on the `nodes`."""
    variance, logs = np.array(model.mu), np.array(0.0)
    for value in y[:-1]:
        x, variance = value + nodes, variance[..., None]
        weight = norm.logpdf(nodes, 0, model.tau) + np.log(nodes[1] - nodes[0])
        logs = logs[..., None] + norm.logpdf(x, 0, np.sqrt(variance)) + weight
        recent = model.lam * x**2 + (1 - model.lam) * variance
        variance = model.mu * (1 - model.phi) + model.phi * recent
    return logsumexp(logs + norm.logpdf(y[-1], 0, np.sqrt(variance + model.tau**2)))


def test_an_outlier_and_a_second_segment_are_summed_over_every_path():
    model, y = NoisyGarch(mu=0.012, phi=0.98, lam=0.15, tau=0.05), np.array([0.1, -0.03, 0.05, 2.5])
    exact = summed_over_paths(model, y, np.linspace(-1, 1, 101))
    loglik = garch_likelihood_with_outliers(np.tile(y, 2), np.arange(8) // 4)
    with jax.enable_x64(True):
        assert float(jax.jit(loglik)(model)) == pytest.approx(2 * exact, abs=0.02)


def test_a_cubic_through_a_few_gradients_gives_the_rest():
    y = simulate(LINEAR, 20_000).y.to_numpy()
    loglik = linear_likelihood(y, 48)
    posterior = LongSeriesPosterior(
        ExactPosterior.of(LINEAR, loglik, **lp.sgld.paper_settings(LINEAR))
    )
    mode, factor = posterior.normal_approximation()
    points = mode + np.random.default_rng(0).normal(size=(100, 3)) @ factor.T
    interpolated, estimated_error = posterior.interpolated_gradients(points, 16)
    exact = posterior.exact.gradients(points)
    error = np.linalg.norm(interpolated - exact, axis=0) / np.linalg.norm(exact, axis=0)
    assert error.max() < 3 * estimated_error < 0.03


def test_the_garch_recursion_is_the_sum_over_every_path():
    model, y = NoisyGarch(mu=0.7, phi=0.85, lam=0.9, tau=0.3), np.array([0.4, -2.1, 1.3, 0.1])
    exact = summed_over_paths(model, y, np.linspace(-2.4, 2.4, 61))
    with jax.enable_x64(True):
        computed = float(jax.jit(garch_likelihood(y))(model))
    assert computed == pytest.approx(exact, abs=1e-4)


def test_the_grids_gradient_is_that_of_the_exact_likelihood():
    model = ScaledVolatility(phi=0.9, sigma=0.5, tau=0.5)
    y = simulate(model, 50).y.to_numpy()
    loglik = grid_likelihood(y, lp.rqi.Grid(-10.0, 10.0, 80))
    with jax.enable_x64(True):
        gradient = jax.jit(jax.grad(loglik))(model)
    up, down = (lp.rqi.loglik(model.replace(sigma=0.5 + d), y) for d in (1e-3, -1e-3))
    assert float(gradient.sigma) == pytest.approx((up - down) / 2e-3, abs=2e-3)


def test_nuts_on_the_exact_posterior_agrees_with_gibbs():
    y = simulate(LINEAR, 400).y.to_numpy()
    loglik = linear_likelihood(y, 48)
    posterior = ExactPosterior.of(LINEAR, loglik, **lp.sgld.paper_settings(LINEAR))
    draws = posterior.sample(1500, 200, seed=0)
    gibbs = lp.sgld.blocked_gibbs(LINEAR, y, steps=20_000, chains=1).points[0, 500:]
    exact = pd.DataFrame(
        {"name": posterior.transform.names, "mean": gibbs.mean(0), "sd": gibbs.std(0)}
    )
    errors = compare_with_exact(draws, exact)
    # Each sampler has over 600 effective draws, so a gap's error is under 0.06.
    assert (errors["gap"] < 0.2).all()
    assert errors["width"].between(0.85, 1.15).all()
    assert (errors["r_hat"] < 1.1).all()
    right, shifted = (
        log_ksd(points, posterior.gradients(points), posterior.transform.names)["phi"]
        for points in (draws[::4], draws[::4] - [2 * gibbs[:, 0].std(), 0, 0])
    )
    assert shifted > right + 0.5


def test_a_drifting_chain_has_not_converged():
    exact = pd.DataFrame({"name": ["a"], "mean": [0.0], "sd": [2.0]})
    errors = compare_with_exact(np.linspace(0, 12, 100)[:, None], exact).loc["a"]
    assert errors["gap"] == pytest.approx(3)
    assert errors["r_hat"] > 2


def test_only_the_best_step_gets_more_chains():
    def evaluate(epsilon, chain):
        return pd.DataFrame({"ksd": [np.inf if epsilon == 1 else -np.log10(epsilon)]})

    table = run_at_best_step_size(evaluate, (1, 0.1, 0.01), 3)
    assert table.query("chosen")[["epsilon", "chain"]].values.tolist() == [
        [0.1, n] for n in range(3)
    ]
    assert len(table) == 5


@pytest.mark.parametrize(
    ("higher", "published", "outcome"),
    [(2.0, 0.0, (True, True)), (0.0, 0.0, (False, True)), (1.05, 0.1, (False, False))],
)
def test_a_gap_within_the_spread_is_a_tie(higher, published, outcome):
    chains = pd.Series([-0.1, 0.0, 0.1])
    assert tuple(scores_lower(1 + chains, higher + chains, published).values()) == outcome
