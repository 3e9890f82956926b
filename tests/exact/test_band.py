"""The banded step gives what whole kernels give, and the error check notices when it would not."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpyro.distributions import Categorical, MixtureGeneral, MixtureSameFamily, Normal, Uniform
from numpyro.distributions.constraints import unit_interval
from scipy.special import logsumexp
from scipy.stats import norm

import latentpath as lp
from latentpath.core.observations import check_series
from latentpath.exact.grids.band import make_band, propagate_band
from latentpath.exact.grids.error_check import comparison_grid, solve_forward_only
from latentpath.exact.grids.sizing import solve
from latentpath.exact.recursions.blocked_passes import BlockedPasses
from latentpath.exact.recursions.blocks import BlockedSeries
from latentpath.models import LeveragedVolatility, parameter
from tests.support import Autoregression

NODES = np.linspace(-4.0, 4.0, 40)


class TwoSteps(Autoregression):
    """Now and then the state takes a longer step, whose spread depends on where it is."""

    chance: float = parameter(0.2, unit_interval)

    def components(self, x, y, xp=jnp):
        centre = self.mu + self.phi * (x - self.mu)
        means = xp.stack([centre - 0.2 * xp.tanh(y), centre + 0.1 * y])
        sds = self.sigma * xp.stack([1 + 0 * x, 1.5 + 0.2 * xp.tanh(x)])
        return xp.array([1 - self.chance, self.chance]), means, sds

    def transition(self, x, past):
        weights, means, sds = self.components(x, past.y_or(0.0))
        return MixtureSameFamily(Categorical(weights), Normal(means, sds))

    def emission(self, x, past):
        return Normal(0.0, jnp.exp(x / 2))


class TwoListedSteps(TwoSteps):
    def transition(self, x, past):
        weights, means, sds = self.components(x, past.y_or(0.0))
        return MixtureGeneral(Categorical(weights), list(map(Normal, means, sds)))


class Follower(Autoregression):
    """Its observation is never more than 1 from its state."""

    def transition(self, x, past):
        return Normal(self.phi * x + 0.1 * past.y_or(0.0), self.sigma)

    def emission(self, x, past):
        return Uniform(x - 1, x + 1)


def in_logs(model, y, x, log_kernel):
    """A volatility model's log-likelihood with whole kernels, by NumPy and in logarithms."""
    log_mass = norm.logpdf(x, model.mu, model.sigma / np.sqrt(1 - model.phi**2))
    for t, value in enumerate(y):
        if t:
            log_mass = logsumexp(log_mass[:, None] + log_kernel(y[t - 1]), axis=0)
        log_mass += norm.logpdf(value, 0, np.exp(x / 2)) + np.log(x[1] - x[0])
    return logsumexp(log_mass)


def two_steps_in_logs(model, y):
    x = np.linspace(-7, 7, 100)

    def log_kernel(last):
        weights, means, sds = model.components(x, last, np)
        logs = norm.logpdf(x, means[..., None], sds[..., None])
        return logsumexp(logs + np.log(weights)[:, None, None], axis=0)

    return in_logs(model, y, x, log_kernel)


def leverage_in_logs(model, y, x):
    def log_kernel(last):
        shock = model.sigma * model.rho * last * np.exp(-x / 2)
        centres = model.mu + model.phi * (x - model.mu) + shock
        return norm.logpdf(x, centres[:, None], model.sigma * np.sqrt(1 - model.rho**2))

    return in_logs(model, y, x, log_kernel)


@jax.jit(static_argnames="shared")
def _moved(masses, slope, shift, sd, shared):
    def transition(x):
        return Normal(slope * x + shift, sd if shared else sd + 0 * x)

    return propagate_band(masses, make_band(transition, NODES, -4.0, NODES[1] - NODES[0], 24))


@given(st.floats(-3, 3), st.floats(-12, 12), st.floats(0.06, 0.28), st.booleans())
def test_a_band_is_the_whole_kernel_wherever_the_centres_lie(slope, shift, sd, shared):
    masses = np.random.default_rng(0).uniform(size=len(NODES))
    whole = masses @ norm.pdf(NODES, slope * NODES[:, None] + shift, sd)
    with jax.enable_x64(True):
        np.testing.assert_allclose(_moved(masses, slope, shift, sd, shared), whole, 1e-10, 1e-13)


def test_a_users_mixture_of_normals_is_banded_and_right(returns):
    model, y = TwoSteps(phi=0.9, sigma=0.25), returns.to_numpy()[:30]
    found = solve(model, check_series(model, y), gradient=True)
    assert np.isfinite(found.reach)
    assert found.loglik == pytest.approx(two_steps_in_logs(model, y), abs=1e-6)
    for name, value in model.params.items():
        up, down = (two_steps_in_logs(model.replace(**{name: value + h}), y) for h in (1e-5, -1e-5))
        assert found.gradient.params[name] == pytest.approx((up - down) / 2e-5, abs=1e-5)
    listed = BlockedPasses(
        TwoListedSteps(**model.params), BlockedSeries(check_series(model, y)), found.grid
    )
    assert listed.widths
    assert listed.loglik_by_date().sum() == pytest.approx(found.loglik, abs=1e-9)


def test_banded_moments_are_those_of_whole_kernels_across_gaps_and_segments(returns):
    model, y = LeveragedVolatility(phi=0.95, sigma=0.3, rho=-0.6), returns.to_numpy().copy()
    y[[40, 255, 256]] = np.nan
    data = check_series(model, lp.models.Data(y, segments=np.arange(len(y)) // 170))
    banded = solve(model, data, moments=True)
    whole = dataclasses.replace(banded.grid, reach=np.inf)
    expected = BlockedPasses(model, BlockedSeries(data), whole).smooth(moments=True)
    assert np.isfinite(banded.reach)
    assert np.isinf(expected.reach)
    np.testing.assert_allclose(banded.moments, expected.moments, atol=1e-7)


def test_the_check_refuses_a_band_that_cuts_off_the_end_of_a_run_of_zeros():
    model = LeveragedVolatility(phi=0.98, sigma=0.3, rho=-0.3)
    y = np.r_[np.ones(5), np.zeros(60), 200.0, 1.0]
    series = BlockedSeries(check_series(model, y))
    found = solve(model, series)
    assert found.loglik == pytest.approx(
        leverage_in_logs(model, y, np.linspace(-40, 16, 280)), abs=1e-6
    )
    narrow = dataclasses.replace(found.grid, nodes=2 * found.grid.nodes, reach=3.0)
    assert BlockedPasses(model, series, narrow).smooth().at_band_edge > 1e-3
    assert solve_forward_only(model, series, narrow, comparison_grid(narrow), 1e-6) is None


def test_a_move_that_no_band_allows_is_still_made():
    model, y = Follower(phi=0.9, sigma=0.2), [0.0, 0.1, 5.0, 5.1]  # a step of 15 deviations
    series = BlockedSeries(check_series(model, y))
    found = solve(model, series, tolerance=1e9)
    assert np.isfinite(found.loglik)
    whole = BlockedPasses(model, series, dataclasses.replace(found.grid, reach=np.inf))
    assert found.loglik == pytest.approx(whole.loglik_by_date().sum(), abs=0.01)


@pytest.mark.parametrize("case", ["zeros", "crash"])
def test_the_band_holds_on_real_extremes(real, case):
    if case == "zeros":  # the minutes around the longest run of unchanged prices
        y = 1000 * real("eurusd").to_numpy()
        moves = np.flatnonzero(np.abs(y) > 1e-3)
        end = moves[np.diff(moves).argmax() + 1]
        y, x = y[moves[np.diff(moves).argmax()] - 20 : end + 20], np.linspace(-34, 4, 250)
        model = LeveragedVolatility(mu=-4.6, phi=0.976, sigma=0.25, rho=-0.3)
    else:
        y = 100 * np.log(real("svxy")).diff().loc["2017-12-01":"2018-03-31"].to_numpy()
        model, x = (
            LeveragedVolatility(mu=2.0, phi=0.95, sigma=0.3, rho=-0.7),
            np.linspace(-6, 14, 160),
        )
    assert lp.rqi.loglik(model, y) == pytest.approx(leverage_in_logs(model, y, x), abs=1e-6)


def test_the_first_grid_reaches_a_crash():
    model = lp.models.StochasticVolatility(mu=0.0, phi=0.98, sigma=0.15)
    y = lp.models.simulate(model, 300, seed=0).y.to_numpy().copy()
    calm = lp.rqi.likelihood(model, y).grid
    y[150] = -80.0
    states, grid = lp.rqi.smooth(model, y), lp.rqi.likelihood(model, y).grid
    assert grid.upper > max(calm.upper, (states.mean + 7 * states.sd).max())
    assert grid.lower == calm.lower  # a search would have trimmed or moved it
