import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpyro.distributions import Delta, Normal, Poisson
from scipy import stats

import latentpath as lp
from latentpath.filters import kalman_filter, kalman_loglik, particle_filter, run_particle_filter
from latentpath.models import (
    Joint,
    LinearGaussian,
    Model,
    StochasticLeverage,
    StochasticVolatility,
    simulate,
)
from tests.support import (
    LEVERAGE,
    VECTOR,
    Boxed,
    Careless,
    Driven,
    assert_unbiased,
    compilations,
    driven_data,
    leverage_on_a_grid,
    lowers_for_cuda,
)

SV = StochasticVolatility(phi=0.95, sigma=0.3)


def moment_error(result, exact):
    """Six standard errors of the pooled mean, and the bias of a ratio estimate."""
    relative = 6 / np.sqrt(result.ess.sum(axis=1)) + 2 / result.ess.mean(axis=1)
    return exact.sd.mul(relative, axis=0)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"resampling": "stratified"},
        {"resampling": "multinomial"},
        {"ess_threshold": 0.5},
        {"guided": True},
        {"guided": True, "ess_threshold": 0.5, "resampling": "stratified"},
        {"precision": "float64"},
    ],
    ids=str,
)
def test_agrees_with_kalman_across_gaps(gappy, settings):
    exact = kalman_filter(*gappy)
    result = particle_filter(*gappy, particles=1000, replicates=200, **settings)
    assert_unbiased(result.loglik, exact.loglik)
    error = moment_error(result, exact)
    assert (abs(result.mean - exact.mean) < error).all()
    assert (abs(result.sd - exact.sd) < error).all()
    np.testing.assert_allclose(result.loglik_by_date.mean(axis=1), exact.loglik_by_date, atol=0.05)


@pytest.mark.parametrize("guided", [False, True])
@pytest.mark.brief
def test_vector_state_with_partly_missing_rows(guided):
    y = simulate(VECTOR, 20).y.to_numpy().copy()
    y[5, 1], y[9] = np.nan, np.nan
    exact = kalman_filter(VECTOR, y)
    result = particle_filter(VECTOR, y, particles=1000, replicates=200, guided=guided)
    assert_unbiased(result.loglik, exact.loglik)
    assert (abs(result.mean - exact.mean) < moment_error(result, exact)).all(axis=None)


def test_covariates_and_the_last_observation_reach_the_model():
    y, covariates = driven_data()
    result = particle_filter(Driven(), y, covariates=covariates, particles=20_000, replicates=60)
    assert_unbiased(result.loglik, kalman_loglik(Driven(), y, covariates=covariates))


@pytest.mark.brief
def test_a_discrete_state_agrees_with_the_forward_algorithm():
    class PoissonState(Model):
        def initial(self):
            return Poisson(3.0)

        def transition(self, x, past):
            return Poisson(1 + 0.6 * x)

        def emission(self, x, past):
            return Normal(x, 1.5)

    y, counts = [2.0, 4.5, 3.1], np.arange(40)
    mass = stats.poisson.pmf(counts, 3)
    for value in y:
        mass = (mass * stats.norm.pdf(value, counts, 1.5)) @ stats.poisson.pmf(
            counts, 1 + 0.6 * counts[:, None]
        )
    result = particle_filter(PoissonState(), y, particles=500, replicates=100)
    assert_unbiased(result.loglik, np.log(mass.sum()))


def test_drifting_leverage_agrees_with_a_two_dimensional_grid():
    model = LEVERAGE.replace(sigma_nu=0.05, G_0=-0.6)
    y = simulate(model, 25).y.to_numpy().copy()
    y[10] = np.nan
    assert_unbiased(particle_filter(model, y, replicates=200).loglik, leverage_on_a_grid(model, y))


def test_guided_volatility_is_unbiased_and_keeps_more_particles(returns):
    y = returns[:60]
    bootstrap, guided = (particle_filter(SV, y, replicates=100, guided=g) for g in (False, True))
    assert_unbiased(guided.loglik, lp.rqi.loglik(SV, y))
    assert guided.ess.mean(axis=1).min() > bootstrap.ess.mean(axis=1).min()


def test_the_lectures_test_parameters(sp500):
    model = StochasticLeverage(
        sigma_nu=np.exp(-4.5), mu_h=-0.25, phi=1 / (1 + np.exp(-4)), sigma_eta=np.exp(-0.07)
    )
    # pypomp gives about -3956.5, and one run's standard deviation is 0.5 to 1.
    assert particle_filter(model, sp500, replicates=10).loglik.mean() == pytest.approx(
        -3956.5, abs=1
    )


@pytest.mark.brief
def test_history_is_kept_only_on_request_and_is_consistent(gappy):
    assert particle_filter(*gappy, particles=100).history is None
    result = particle_filter(*gappy, particles=2000, history=True, ess_threshold=0.5)
    x, weights, ancestors = (array[0] for array in result.history)
    np.testing.assert_allclose((x * weights).sum(axis=1), result.mean, atol=1e-5)
    kept = (ancestors == np.arange(2000)).all(axis=1)
    np.testing.assert_array_equal(kept, result.ess[0] >= 1000)
    shocks = x[1:] - 0.5 - 0.8 * (np.take_along_axis(x, ancestors, axis=1)[:-1] - 0.5)
    assert shocks.std() == pytest.approx(0.7, abs=0.01)


@pytest.mark.brief
@pytest.mark.brief
def test_a_real_part_of_the_state_may_start_at_an_integer():
    class Lagged(Model):
        def initial(self):
            return Joint(now=Normal(0.0, 1.0), before=Delta(jnp.asarray(0)))

        def transition(self, x, past):
            return Joint(now=Normal(0.0, 1.0), before=Delta(x["now"]))

        def emission(self, x, past):
            return Normal(x["now"], 1.0)

    particles, _, ancestors = particle_filter(
        Lagged(), [0.3, -1.2], particles=50, history=True
    ).history
    assert not particles["before"][0, 0].any()
    assert (particles["before"][0, 1] == particles["now"][0, 0, ancestors[0, 0]]).all()


def test_a_statistic_replaces_the_state(returns):
    result = particle_filter(LEVERAGE, returns[:20], statistic=lambda x: {"R": jnp.tanh(x["G"])})
    np.testing.assert_allclose(result.mean["R"], np.tanh(LEVERAGE.G_0), rtol=1e-5)


def test_one_huge_return(returns):
    shocked, day = returns.copy(), returns.index[300]
    shocked[day] = 6.0
    calm, result = (particle_filter(SV, y) for y in (returns, shocked))
    assert result.mean.index.equals(returns.index)
    assert result.mean[:day].iloc[:-1].equals(calm.mean[:day].iloc[:-1])
    assert result.mean[day] > calm.mean[day] + 0.5
    shocked.iloc[301:] = np.nan  # so that the filter forecasts
    assert particle_filter(SV, shocked).mean.iloc[301] > calm.mean[day] + 0.4


def test_a_fifty_sigma_return_is_finite_and_reported(returns):
    returns["2020-06-01"] = 50 * returns.std()
    with pytest.warns(lp.LatentpathWarning, match="collapsed to 1.. at 2020-06-01"):
        assert np.isfinite(particle_filter(SV, returns, replicates=3).loglik).all()


def test_exact_zeros(returns):
    returns.iloc[[*range(100, 110), *range(150, 450, 20)]] = 0.0
    result = particle_filter(SV, returns, particles=10_000, replicates=40)
    assert_unbiased(result.loglik, lp.rqi.loglik(SV, returns))


def test_units_shift_the_state_and_the_likelihood(returns):
    percent = particle_filter(SV, returns, precision="float64")
    scaled = particle_filter(SV.replace(mu=2 * np.log(100)), 100 * returns, precision="float64")
    assert scaled.loglik == pytest.approx(percent.loglik - 500 * np.log(100), abs=1e-6)
    np.testing.assert_allclose(scaled.mean, percent.mean + 2 * np.log(100), atol=1e-6)


def test_a_series_too_fine_for_float32_is_filtered_in_float64(gappy):
    model, y = gappy[0].replace(mu=1e9 + 0.5), gappy[1] + 1e9
    result = particle_filter(model, y, particles=1000, replicates=200)
    assert_unbiased(result.loglik, kalman_loglik(*gappy))


def test_the_likelihood_is_summed_in_float64():
    model = LinearGaussian(phi=0.999, sigma=1e-9, tau=1.0)  # so that every particle agrees
    y = simulate(model, 20_000).y
    assert particle_filter(model, y, particles=40).loglik[0] == pytest.approx(
        kalman_loglik(model, y), abs=0.01
    )


@pytest.mark.parametrize(
    ("model", "value", "message"),
    [(Boxed(), 99.0, "impossible at 2020-01-03"), (Careless(), np.nan, "NaN .* at 2020-01-04")],
)
@pytest.mark.brief
def test_a_failure_names_its_time_step(model, value, message):
    y = pd.Series([0.1, 0.2, value, 0.3, 0.1], pd.date_range("2020-01-01", periods=5))
    with pytest.raises(lp.NumericalError, match=message):
        particle_filter(model, y)


@pytest.mark.parametrize(
    "settings",
    [{"particles": 0}, {"replicates": 1.5}, {"seed": -1}, {"ess_threshold": 50}, {"guided": True}],
    ids=str,
)
def test_a_bad_setting_is_named(settings):
    with pytest.raises(lp.InputError, match=next(iter(settings))):
        particle_filter(LEVERAGE, [0.1, -0.2], **settings)


def test_seeds_do_not_depend_on_workers_or_the_process():
    call = "particle_filter(LinearGaussian(), [0.3, -1.0], replicates=3, seed=7, workers={})"
    results = [eval(call.format(workers)).loglik.tolist() for workers in (1, 3)]
    imports = "from latentpath.filters import *; from latentpath.models import *"
    script = f"{imports}; print({call.format(2)}.loglik.tolist())"
    assert results[0] == results[1] == eval(subprocess.check_output([sys.executable, "-c", script]))
    assert len(set(results[0])) == 3


@pytest.mark.brief
def test_ten_calls_compile_once(returns):
    with compilations() as compiled:
        for seed in range(10):
            model = SV.replace(mu=seed if seed % 2 else seed / 10, phi=np.float32(0.5))
            particle_filter(
                model, returns[seed : seed + 17], particles=333, replicates=2, seed=seed
            )
    assert compiled.count("jit(run_particle_filter)") == 1


def test_memory_does_not_grow_with_steps_times_particles():
    def peak_memory(steps):
        lowered = run_particle_filter.lower(
            SV, jnp.ones(steps), jax.random.key(0), particles=10_000
        )
        memory = lowered.compile().memory_analysis()
        return memory.temp_size_in_bytes + memory.output_size_in_bytes

    # A history would take 120,000 bytes a step.
    assert peak_memory(5000) - peak_memory(500) < 4500 * 100


def test_the_batched_path_for_accelerators_is_unbiased(gappy, monkeypatch):
    monkeypatch.setattr("latentpath.filters.execution.current_platform", lambda: "gpu")
    result = particle_filter(*gappy, particles=1000, replicates=200)
    assert_unbiased(result.loglik, kalman_loglik(*gappy))


def test_lowers_for_cuda():
    def run(y, key):
        return run_particle_filter(LEVERAGE, y, key, particles=100, ess_threshold=0.5).ess

    assert lowers_for_cuda(run, jnp.zeros(5), jax.random.key(0))
