import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpyro.distributions import Laplace, LogNormal, Poisson, Uniform

import latentpath as lp
from latentpath.filters import kalman_filter, kalman_loglik
from latentpath.models import LinearGaussian, StochasticVolatility, simulate
from latentpath.rqi import Grid, grid_loglik, likelihood, loglik, score
from tests.support import (
    LEVERAGE,
    Autoregression,
    Careless,
    Counts,
    Driven,
    compilations,
    driven_data,
    leverage_on_a_grid,
    lowers_for_cuda,
)

SV = StochasticVolatility(mu=0.0, phi=0.98, sigma=0.15)


def test_reference_values(sp500):
    assert loglik(SV, sp500) == pytest.approx(-4001.190555, abs=1e-5)
    assert loglik(SV, sp500[:100]) == pytest.approx(-156.346109, abs=1e-5)


def test_each_term_is_kalmans_across_gaps(gappy):
    expected = kalman_filter(*gappy).loglik_by_date
    np.testing.assert_allclose(likelihood(*gappy).loglik_by_date, expected, atol=1e-8)


@given(
    st.floats(-0.98, 0.98),
    st.floats(0.1, 2),
    st.floats(0.3, 3),
    st.lists(st.floats(-10, 10) | st.just(np.nan), min_size=11, max_size=11),
)
def test_any_linear_model_meets_the_tolerance(phi, sigma, tau, y):
    model, y = LinearGaussian(mu=1, phi=phi, sigma=sigma, tau=tau), [0.5, *y]
    assert loglik(model, y) == pytest.approx(kalman_loglik(model, y), abs=1e-6)


@pytest.mark.parametrize(
    ("model", "shift", "outlier"),
    [
        (LinearGaussian(sigma=0.01), 0, 0),
        (LinearGaussian(tau=0.05), 0, 0),
        (LinearGaussian(phi=0.999999, sigma=0.1), 0, 0),
        (LinearGaussian(sigma=0.1), 25, 0),
        (LinearGaussian(), 0, 75),
        (LinearGaussian(), 0, 200),
        (LinearGaussian(mu=1e6), 1e6, 0),
    ],
    ids=["small steps", "sharp data", "unit root", "far", "50 sigma", "underflow", "high level"],
)
def test_the_grid_adapts(model, shift, outlier):
    y = np.random.default_rng(0).normal(size=40) + shift
    y[20] += outlier
    assert loglik(model, y) == pytest.approx(kalman_loglik(model, y), abs=1e-6)


@pytest.mark.brief
def test_transitions_driven_by_the_last_observation_and_covariates():
    y, covariates = driven_data()
    expected = kalman_loglik(Driven(), y, covariates=covariates)
    assert loglik(Driven(), y, covariates=covariates) == pytest.approx(expected, abs=1e-7)


def test_fixed_leverage_agrees_with_its_equations(returns):
    y = returns[:80].to_numpy().copy()
    y[[0, 30, 31]] = np.nan
    assert loglik(LEVERAGE, y) == pytest.approx(leverage_on_a_grid(LEVERAGE, y), abs=1e-6)


@pytest.mark.brief
def test_a_positive_state_is_integrated_on_the_log_scale():
    class Intensity(Autoregression):
        def initial(self):
            return LogNormal(self.mu, self.sigma / jnp.sqrt(1 - self.phi**2))

        def transition(self, x, past):
            return LogNormal(self.phi * jnp.log(x), self.sigma)

        def emission(self, x, past):
            return Poisson(x)

    y = simulate(Counts(), 50).y
    assert loglik(Intensity(), y) == pytest.approx(loglik(Counts(), y), abs=1e-6)


def test_a_fifty_sigma_return_and_a_long_run_of_zeros(returns):
    returns.iloc[100], returns.iloc[200:400] = 50 * returns.std(), 0.0
    with jax.enable_x64(True):
        dense = grid_loglik(SV, returns.to_numpy(), Grid(-40.0, 15.0, 700, log_space=True)).sum()
    assert loglik(SV, returns) == pytest.approx(float(dense), abs=1e-6)


def test_units(returns):
    scaled = loglik(SV.replace(mu=2 * np.log(100)), 100 * returns)
    assert scaled == pytest.approx(loglik(SV, returns) - 500 * np.log(100), abs=1e-6)


def test_the_error_falls_faster_than_any_power(gappy):
    with jax.enable_x64(True):
        values = [float(grid_loglik(*gappy, Grid(-9.0, 10.0, n)).sum()) for n in (20, 30, 45)]
    errors = np.abs(np.array(values) - kalman_loglik(*gappy))
    assert errors[2] / errors[1] < errors[1] / errors[0] / 10 < 0.01


def test_an_unreachable_tolerance_is_an_error(gappy):
    class Kinked(LinearGaussian):
        def emission(self, x, past):
            return Laplace(x, self.tau)

    with pytest.raises(lp.NumericalError, match=r"could not reach.*raise max_nodes or tolerance"):
        loglik(Kinked(), gappy[1], max_nodes=256)
    rough, fine = (likelihood(Kinked(), gappy[1], tolerance=t) for t in (0.1, 0.005))
    assert abs(rough.loglik - fine.loglik) < rough.error <= 0.1


def test_a_nan_density_names_its_row():
    with pytest.raises(lp.NumericalError, match="row 2"):
        loglik(Careless(), [0.1, np.nan, 0.3, 0.2])


def test_an_impossible_observation_names_its_row():
    class Hopeless(Autoregression):
        def emission(self, x, past):
            return Uniform(-0.5, 0.5 * jnp.tanh(x) ** 2)

    class Bounded(Autoregression):
        def emission(self, x, past):
            return Uniform(-0.5, 0.5)

    with pytest.raises(lp.NumericalError, match=r"row 1, but Bounded .* from -0.5 to 0.5"):
        loglik(Bounded(), [0.0, 1.0])
    with pytest.raises(lp.NumericalError, match=r"No state .* can explain row 1"):
        loglik(Hopeless(), [0.0, 1.0])


def test_larger_states_are_refused_with_the_remedy():
    with pytest.raises(lp.InputError, match=r"one or two dimensions.*has 3. You can use if2"):
        loglik(LinearGaussian(phi=np.eye(3) / 2), np.zeros((2, 3)))
    with pytest.raises(lp.InputError, match=r"variance has none. You can use if2"):
        loglik(lp.models.NoisyGarch(), [0.1, -0.1])


@pytest.mark.parametrize("case", ["linear", "leverage"])
def test_the_score_matches_differences_of_an_independent_likelihood(gappy, case):
    model, other = (gappy[0], kalman_loglik) if case == "linear" else (LEVERAGE, leverage_on_a_grid)
    for name, value in score(model, gappy[1]).items():
        if name != "sigma_nu":
            moved = (model.replace(**{name: model.params[name] + d}) for d in (1e-5, -1e-5))
            up, down = (other(near, gappy[1]) for near in moved)
            assert value == pytest.approx((up - down) / 2e-5, rel=1e-5, abs=1e-5)


def test_float64_in_a_fresh_process_without_changing_jax():
    script = """
import jax.numpy as jnp, latentpath as lp
model = lp.models.LinearGaussian(phi=0.999, sigma=0.2)
y = lp.models.simulate(model, 20_000).y
print(lp.rqi.loglik(model, y) - lp.filters.kalman_loglik(model, y), jnp.ones(1).dtype)
"""
    gap, dtype = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert abs(float(gap)) < 1e-6
    assert dtype == "float32"


def test_new_parameters_reuse_the_compiled_grid(returns):
    loglik(SV, returns)
    with compilations() as compiled:
        for step in range(10):
            loglik(SV.replace(mu=step / 10, phi=0.9 + step / 200, sigma=0.3), returns[:123])
    assert compiled == []


def test_lowers_for_cuda():
    grid = Grid(-5.0, 5.0, 32, held=("G",))
    assert lowers_for_cuda(lambda y: grid_loglik(LEVERAGE, y, grid), jnp.zeros(5))
