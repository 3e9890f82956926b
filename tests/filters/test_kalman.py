import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpyro.distributions import Normal

import latentpath as lp
from latentpath.filters import kalman_filter, kalman_loglik, kalman_smoother, run_kalman
from latentpath.models import LinearGaussian, simulate
from tests.support import VECTOR, Careless, Counts, joint_gaussian, lowers_for_cuda

pytestmark = pytest.mark.brief


def assert_smoother_is_brute_force(model, y):
    loglik, mean, covariance = joint_gaussian(model, y)
    result, steps = kalman_smoother(model, y), np.arange(len(y))
    assert result.loglik == pytest.approx(loglik, abs=1e-8)
    np.testing.assert_allclose(np.reshape(result.mean.to_numpy(), mean.shape), mean, atol=1e-8)
    np.testing.assert_allclose(result.covariance, covariance[steps, :, steps], atol=1e-8)
    np.testing.assert_allclose(
        result.lag_covariance, covariance[steps[:-1], :, steps[1:]], atol=1e-8
    )


def test_scalar_with_gaps(gappy):
    assert_smoother_is_brute_force(*gappy)


def test_asymmetric_vector_state_with_partly_missing_rows():
    y = simulate(VECTOR, 25).y.to_numpy().copy()
    y[0], y[5, 1], y[9, [0, 2]] = np.nan, np.nan, np.nan
    assert_smoother_is_brute_force(VECTOR, y)


@given(
    st.floats(-0.99, 0.99),
    st.floats(0.05, 5),
    st.floats(0.05, 5),
    st.lists(st.floats(-5, 5) | st.just(np.nan), min_size=7, max_size=7),
)
def test_any_scalar_model(phi, sigma, tau, y):
    assert_smoother_is_brute_force(LinearGaussian(mu=1, phi=phi, sigma=sigma, tau=tau), [*y, 0.5])


def test_the_filter_uses_the_past_alone(gappy):
    model, y = gappy
    result = kalman_filter(model, y)
    assert result.mean[35] == pytest.approx(joint_gaussian(model, y[:36])[1][-1, 0])
    unseen = np.r_[y[:35], np.nan]
    assert result.predicted_mean[35] == pytest.approx(joint_gaussian(model, unseen)[1][-1, 0])


def test_gradients_are_finite_across_gaps(gappy):
    model, y = gappy
    gradient = jax.grad(lambda m: run_kalman(m, y).loglik_by_date.sum())(model)
    up, down = (joint_gaussian(model.replace(phi=0.8 + d), y)[0] for d in (1e-6, -1e-6))
    assert gradient.phi == pytest.approx((up - down) / 2e-6, rel=1e-3)


class Nonlinear(LinearGaussian):
    def emission(self, x, past):
        return Normal(jnp.abs(x), 1.0)


@pytest.mark.parametrize("model", [lp.models.StochasticVolatility(), Counts(), Nonlinear(mu=3)])
def test_other_models_are_refused_with_the_methods_that_apply(model):
    with pytest.raises(lp.InputError, match=r"not linear Gaussian.*rqi.*particle_filter"):
        kalman_loglik(model, [1.0, 2.0])


def test_a_nan_density_names_its_time_step():
    with pytest.raises(lp.NumericalError, match="row 2"):
        kalman_loglik(Careless(), [0.1, np.nan, 0.3])


def test_lowers_for_cuda():
    assert lowers_for_cuda(lambda y: run_kalman(VECTOR, y).mean, jnp.zeros((5, 3)))
