"""The samplers against a posterior computed on a grid, and the Stein discrepancy."""

import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpyro.distributions import Uniform
from scipy.linalg import toeplitz
from scipy.stats import gamma, norm

import latentpath as lp
from latentpath import sgld
from latentpath.book.measuring import host_devices
from latentpath.core.observations import check_series
from latentpath.models import LinearGaussian, ScaledVolatility, StochasticVolatility, simulate
from latentpath.sgld.stochastic_gradient import stochastic_gradient
from latentpath.sgld.windows import plan_windows
from tests.support import compilations, lowers_for_cuda

LINEAR = LinearGaussian(phi=0.8, sigma=0.7, tau=1.0)
Y = simulate(LINEAR, 400, seed=0).y.to_numpy()
PAPER = sgld.paper_settings(LINEAR)


def test_the_step_inflates_a_normal_variance_as_theory_says():
    exact, walker = jax.tree_util.Partial(lambda u, key: -u), sgld.start_walker(jnp.zeros(200))
    points = sgld.langevin(exact, walker, jax.random.key(0), 0.1, 1000, 20, capacity=1000)[1]
    assert float(points[5:].var()) == pytest.approx(1 / 0.95, abs=4 * 1.07 * np.sqrt(2 / 199_000))


@pytest.fixture(scope="module")
def posterior():
    """Means and standard deviations from a grid over (phi, sigma, tau), as Y is jointly normal."""
    axes = np.linspace(0.3, 0.99, 60), np.linspace(0.2, 1.5, 60), np.linspace(0.3, 1.5, 60)
    phi, sigma, tau = grid = np.meshgrid(*axes, indexing="ij")
    log_density = norm.logpdf(phi, 0, 10 * sigma)
    for sd in (sigma, tau):
        log_density += gamma.logpdf(sd**-2, 1.005, scale=1 / 1.005) - 3 * np.log(sd)
    for row, rho in enumerate(axes[0]):
        eigenvalues, basis = np.linalg.eigh(toeplitz(rho ** np.arange(len(Y))) / (1 - rho**2))
        variances = sigma[row, ..., None] ** 2 * eigenvalues + tau[row, ..., None] ** 2
        log_density[row] -= (np.log(variances) + (Y @ basis) ** 2 / variances).sum(axis=-1) / 2
    weights = np.exp(log_density - log_density.max())
    means = np.array([np.average(axis, weights=weights) for axis in grid])
    return means, np.sqrt([np.average(a**2, weights=weights) for a in grid] - means**2)


def assert_matches(draws, posterior, allowance):
    (mean, sd), table = posterior, draws.summary().loc[["phi", "sigma", "tau"]]
    tolerance = 4 / np.sqrt(table["ess"]) + allowance
    assert (table["ess"] > 150).all()
    assert (abs(table["mean"] - mean) / sd < tolerance).all()
    assert (abs(table["sd"] / sd - 1) < tolerance).all()


def test_gibbs_draws_the_posterior(posterior):
    assert_matches(sgld.blocked_gibbs(LINEAR, Y, steps=5000).draws.after(200), posterior, 0)


def test_sgld_draws_the_posterior_in_the_papers_coordinates(posterior):
    settings = {"estimator": sgld.KalmanScore(), "step": 1e-4, "steps": 60_000, "thin": 30}
    chains = sgld.sample(LINEAR, Y, subsequence=100, buffer=15, **settings, **PAPER)
    assert_matches(chains.draws.after(100), posterior, 0.1)  # for the step and the gradient's noise


def test_the_tuned_fit_draws_the_posterior(posterior):
    fit = lp.fit(LinearGaussian(), Y, method="sgld", priors=PAPER["priors"], fixed={"mu": 0})
    assert_matches(fit.draws, posterior, 0.1)
    assert fit.to_arviz().posterior["phi"].shape == fit.draws["phi"].shape


def test_a_long_volatility_series_needs_no_tuning():
    y = simulate(StochasticVolatility(mu=-4, phi=0.9, sigma=0.5), 8000).y
    fit, exact = (lp.fit(StochasticVolatility(), y, method=name).params for name in ("sgld", "rqi"))
    assert (abs(fit["estimate"] - exact["estimate"]) < 0.5 * exact["sd"]).all()
    assert (abs(fit["sd"] / exact["sd"] - 1) < 0.3).all()


@pytest.mark.brief
def test_divergence_is_reported_and_new_settings_do_not_recompile():
    settings = {"estimator": sgld.ParticleScore(50), "steps": 60, "chains": 2, **PAPER}
    with pytest.warns(lp.LatentpathWarning, match="diverged.*Divide step"):
        assert sgld.sample(LINEAR, Y, step=1.0, **settings).diverged.all()
    with compilations() as compiled:
        chains = sgld.sample(LINEAR.replace(phi=0.5), -Y, step=1e-5, seed=3, **settings)
    assert not chains.diverged.any()
    assert "jit(langevin)" not in compiled
    with pytest.raises(lp.InputError, match="prior rules out"):
        sgld.sample(LINEAR, Y, step=1e-5, priors={"phi": Uniform(0.0, 0.5)})


def test_chains_do_not_depend_on_the_devices():
    script = """
import jax, latentpath as lp
jax.config.update("jax_disable_most_optimizations", True)
model = lp.models.ScaledVolatility()
y, few = lp.models.simulate(model, 100).y, lp.sgld.ParticleScore(40)
one, many = (
    lp.sgld.sample(model, y, step=1e-4, steps=20, chains=3, estimator=few, devices=devices).points
    for devices in (jax.devices()[:1], None)
)
print(len(jax.devices()), (one == many).all(), (one[0] == one[1]).all())
"""
    printed = subprocess.check_output(
        [sys.executable, "-c", script], env=os.environ | host_devices(2)
    )
    assert printed.split() == [b"2", b"True", b"False"]


def test_lowers_for_cuda():
    model = ScaledVolatility()
    data = check_series(model, Y)
    gradient = stochastic_gradient(model, data, ["phi"], None, plan_windows(data, 40, 10), None, {})

    def run(point):
        return sgld.langevin(
            gradient, sgld.start_walker(point), jax.random.key(0), 0.1, 2, capacity=2
        )

    assert lowers_for_cuda(run, jnp.zeros(1))


def test_the_stein_discrepancy_is_its_definition():
    points = np.random.default_rng(0).normal(size=(7, 2))

    def weighted_kernel(u, v):
        return jnp.exp(-(u @ u + v @ v) / 2) / jnp.sqrt(1 + (u - v) @ (u - v))

    def pair(u, v):
        return jnp.diag(jax.jacfwd(jax.grad(weighted_kernel), 1)(u, v)) * jnp.exp(
            (u @ u + v @ v) / 2
        )

    with jax.enable_x64(True):
        pairs = jax.jit(jax.vmap(jax.vmap(pair, (None, 0)), (0, None)))(points, points)
    repeated = np.tile(points, (120, 1))  # the same distribution, but too many rows for one block
    discrepancy = sgld.stein_discrepancy(repeated, -repeated)
    np.testing.assert_allclose(discrepancy, np.sqrt(np.mean(np.asarray(pairs), axis=(0, 1))))
    alone = sgld.stein_discrepancy(points[:, :1], -points[:, :1])
    assert sgld.stein_discrepancy(points, -points, marginal=True)[0] == pytest.approx(alone[0])
