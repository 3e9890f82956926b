import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpyro.distributions import Categorical, Laplace, LogNormal, Normal
from scipy.stats import norm

import latentpath as lp
from latentpath.core.observations import cast, check_series
from latentpath.exact.grids.pair_state import PairView
from latentpath.exact.grids.pilot_2d import rough_filter
from latentpath.exact.grids.transitions import transition_matrix
from latentpath.exact.recursions.blocks import BlockedSeries
from latentpath.filters import kalman_filter, kalman_loglik, kalman_smoother
from latentpath.models import Joint, Model, StochasticLeverage, simulate
from latentpath.rqi import grid_loglik, likelihood, loglik, maximise, score, smooth
from tests.support import (
    LEVERAGE,
    VECTOR,
    NamedTrend,
    Trend,
    leverage_on_a_grid,
    lowers_for_cuda,
)

DRIFTING = LEVERAGE.replace(sigma_nu=0.03)


@pytest.fixture(scope="module")
def trend():
    y = simulate(Trend(), 120, seed=1).y.to_numpy().copy()
    y[[0, 40, 41, 42]] = np.nan
    return y


def differences(function, model, name, step=1e-5):
    up, down = (function(model.replace(**{name: model.params[name] + d})) for d in (step, -step))
    return (up - down) / (2 * step)


@pytest.mark.parametrize(
    ("point", "expected"),
    [
        ((np.exp(-4.5), -0.25, np.exp(4) / (1 + np.exp(4)), np.exp(-0.07), 0, 0), -3956.03445),
        ((0.002, -0.001, 0.98389, 0.9653, -1.082, -0.40), -3939.2110),
    ],
    ids=["the lecture's test point", "slight drift"],
)
def test_reference_values(sp500, point, expected):
    model = StochasticLeverage(**dict(zip(DRIFTING.params, point, strict=True)))
    assert loglik(model, sp500, tolerance=0.03) == pytest.approx(expected, abs=1e-3)


@pytest.mark.brief
def test_a_local_linear_trend_is_kalmans(trend):
    result, exact = smooth(NamedTrend(), trend), kalman_smoother(Trend(), trend)
    past = kalman_filter(Trend(), trend)
    assert result.loglik == pytest.approx(exact.loglik, abs=1e-6)
    assert list(result.mean) == ["slope", "level"]
    ours = result.mean, result.sd, result.filtered_mean, result.filtered_sd
    for mine, theirs in zip(ours, (exact.mean, exact.sd, past.mean, past.sd), strict=True):
        np.testing.assert_allclose(mine[["level", "slope"]], theirs, atol=1e-6)
    # The level travels much further than its window is wide.
    assert np.ptp(result.mean["level"]) > 2 * result.grid.shape[1] * result.grid.spacing[1]


@pytest.mark.brief
def test_its_gradient_and_maximum_are_kalmans(trend):
    for name, value in score(NamedTrend(), trend).items():
        expected = differences(lambda model: kalman_loglik(model, trend), Trend(), name)
        assert value == pytest.approx(expected, rel=1e-5, abs=1e-5)
    result, exact = (maximise(model, trend, fixed="tau") for model in (NamedTrend(), Trend()))
    assert result.loglik == pytest.approx(exact.loglik, abs=1e-5)
    assert result.model.params == pytest.approx(exact.model.params, rel=1e-3)
    np.testing.assert_allclose(result.covariance, exact.covariance, rtol=0.02)


@pytest.mark.parametrize("changes", [{"wobble": 1e-6}, {"jolt": 1e-6}], ids=str)
@pytest.mark.brief
def test_a_step_far_smaller_than_any_spacing(trend, changes):
    model = Trend(**changes)
    y = simulate(model, 40).y
    assert loglik(model, y, tolerance=1e-3) == pytest.approx(kalman_loglik(model, y), abs=1e-3)


@pytest.mark.brief
def test_parts_that_read_each_other_with_correlated_noise():
    y = simulate(VECTOR, 12).y.to_numpy().copy()
    y[3, 1], y[7] = np.nan, np.nan
    result, exact = smooth(VECTOR, y, tolerance=1e-4), kalman_smoother(VECTOR, y)
    assert result.loglik == pytest.approx(exact.loglik, abs=1e-5)
    np.testing.assert_allclose(
        np.c_[result.mean, result.sd], np.c_[exact.mean, exact.sd], atol=1e-5
    )


@pytest.mark.brief
def test_a_coefficient_that_is_zero_still_has_its_gradient():
    model = lp.models.LinearGaussian(phi=np.diag([0.5, 0.3]))
    y, shift = simulate(model, 12).y, np.array([[0, 1e-5], [0, 0]])
    up, down = (kalman_loglik(model.replace(phi=model.phi + d), y) for d in (shift, -shift))
    assert score(model, y, tolerance=1e-4)["phi"][0, 1] == pytest.approx((up - down) / 2e-5, 1e-4)


def test_drifting_leverage_agrees_with_its_equations(returns):
    y = returns[:20].to_numpy().copy()
    y[[0, 10]] = np.nan
    result = likelihood(DRIFTING, y, tolerance=1e-4)
    assert result.loglik == pytest.approx(leverage_on_a_grid(DRIFTING, y), abs=2e-5)
    gradient = score(DRIFTING, y, tolerance=1e-4)
    for name in ("sigma_nu", "G_0", "phi"):
        expected = differences(lambda model: leverage_on_a_grid(model, y), DRIFTING, name)
        assert gradient[name] == pytest.approx(expected, abs=1e-3)
    with jax.enable_x64(True):
        assert float(grid_loglik(DRIFTING, y, result.grid).sum()) == pytest.approx(result.loglik)
        assert lowers_for_cuda(lambda y: grid_loglik(DRIFTING, y, result.grid), y)


@pytest.mark.brief
def test_segments_start_afresh(trend):
    data = lp.models.Data(np.r_[trend[:30], trend[:20]], segments=np.arange(50) // 30)
    assert loglik(NamedTrend(), data) == pytest.approx(kalman_loglik(Trend(), data), abs=1e-6)


class Switching(Model):
    """A regime sets the mean of the log of a positive state."""

    def initial(self):
        return self._distribution(jnp.array([0.3, 0.7]), 0.0)

    def transition(self, x, past):
        return self._distribution(
            jnp.array([[0.9, 0.1], [0.2, 0.8]])[x["regime"]], jnp.log(x["size"])
        )

    def emission(self, x, past):
        return Normal(jnp.log(x["size"]), 0.5)

    def _distribution(self, probabilities, log_size):
        return Joint(
            regime=Categorical(probabilities),
            size=lambda regime: LogNormal(log_size / 2 + regime, 0.4),
        )


@pytest.mark.brief
def test_a_finite_part_beside_a_positive_one_is_a_sum_over_its_paths():
    y, probabilities, total = [0.2, 1.5, 1.1, 0.1, 2.0], np.array([[0.9, 0.1], [0.2, 0.8]]), 0.0
    for path in itertools.product((0, 1), repeat=len(y)):
        weight, mean, variance = (
            (0.3, 0.7)[path[0]] * probabilities[path[:-1], path[1:]].prod(),
            0.0,
            0.0,
        )
        for regime, value in zip(path, y, strict=True):
            mean, variance = mean / 2 + regime, variance / 4 + 0.16
            weight *= norm.pdf(value, mean, np.sqrt(variance + 0.25))
            gain = variance / (variance + 0.25)
            mean, variance = mean + gain * (value - mean), variance * (1 - gain)
        total += weight
    assert loglik(Switching(), y) == pytest.approx(np.log(total), abs=1e-6)


@pytest.mark.brief
def test_an_unreachable_tolerance_is_an_error(trend):
    class Kinked(NamedTrend):
        def emission(self, x, past):
            return Laplace(x["level"], self.tau)

    with pytest.raises(lp.NumericalError, match=r"could not reach.*raise max_nodes or tolerance"):
        loglik(Kinked(), trend[:20], max_nodes=400)


@pytest.mark.parametrize("call", [lp.rqi.band, lp.rqi.sample_paths, lp.rqi.most_likely_path])
def test_what_needs_one_dimension_says_so(call):
    with pytest.raises(lp.InputError, match=r"needs a state of one.*Hold sigma_nu at 0"):
        call(DRIFTING, [0.1, -0.1])


@settings(max_examples=15)
@given(st.floats(-2, 2), st.floats(0, 1.5))
def test_a_step_of_any_size_keeps_a_normal_distributions_moments(loc, scale):
    ends = np.arange(-16.0, 17)
    with jax.enable_x64(True):
        weights = np.asarray(_weights(loc, scale, ends))
    moments = [weights @ (ends - loc) ** power for power in range(5)]
    np.testing.assert_allclose(
        moments, [1, 0, scale**2, 0, 3 * scale**4], atol=1e-3 * scale**8 + 1e-9
    )


@jax.jit
def _weights(loc, scale, ends):
    return transition_matrix(
        lambda x: Normal(x, scale, validate_args=False), loc[None], ends, True
    )[0]


@pytest.mark.parametrize("tau", [1e-1, 1e-2, 1e-3, 1e-5])
@pytest.mark.parametrize("seed", range(3))
def test_the_first_windows_find_a_state_that_is_observed_precisely(tau, seed):
    model = NamedTrend(jolt=0.01, wobble=0.01, tau=tau)
    y = simulate(model, 30, seed=seed).y
    with jax.enable_x64(True):
        view, series = PairView(cast(model, np.float64), ()), BlockedSeries(check_series(model, y))
        rough = rough_filter(view, series, (0, 0))
    # The first observation says nothing of the slope, and the second differences two levels.
    assert rough.sd[0] == pytest.approx([0.3, tau / np.hypot(1, tau)], rel=0.3)
    assert rough.sd[1, 0] == pytest.approx(np.sqrt(2 * tau**2 + 2 * 0.01**2), rel=0.4)


def test_a_loose_tolerance_does_not_lose_the_state(sp500):
    model = StochasticLeverage(sigma_nu=0.011109, mu_h=-0.25, phi=0.982014, sigma_eta=0.932394)
    assert loglik(model, sp500, tolerance=10) == pytest.approx(-3956.034, abs=1)
