"""Buffered estimates of the score, against finite differences and the Kalman filter."""

import jax
import numpy as np
import pandas as pd
import pytest
from numpyro.distributions import Delta, Normal
from scipy.special import roots_hermitenorm
from scipy.stats import multivariate_normal, norm

import latentpath as lp
from latentpath.models import Data, LinearGaussian, NoisyGarch, ScaledVolatility, simulate
from latentpath.sgld import KalmanScore, ParticleScore, buffer_for, gradients, lipschitz_bound
from tests.support import VECTOR

LINEAR = LinearGaussian(phi=0.9, sigma=0.7, tau=1.0)
Y = simulate(LINEAR, 30).y.mask(lambda y: y.index.isin([0, 11, 12, 29]))
SEGMENTS = np.repeat([0, 1, 2], [9, 1, 20])


def finite_differences(loglik, model):
    def derivative(name):
        value = model.params[name]
        up, down = (loglik(model.replace(**{name: value + d})) for d in (1e-6, -1e-6))
        return (up - down) / 2e-6

    return pd.Series({name: derivative(name) for name in model.params})


def assert_unbiased(estimates, exact, largest_error):
    error = estimates.sem()
    assert (error < largest_error).all()
    assert ((estimates.mean() - exact).abs() <= 4 * error).all()


@pytest.mark.parametrize(
    ("segments", "subsequence"), [(None, 1), (None, 7), (SEGMENTS, 7), (SEGMENTS, "segment")]
)
@pytest.mark.brief
def test_the_fully_buffered_estimator_averages_to_the_score(segments, subsequence):
    data, settings = Data(Y, segments=segments), {"subsequence": subsequence, "starts": "all"}
    exact = finite_differences(lambda m: lp.filters.kalman_loglik(m, data), LINEAR)
    estimates = gradients(LINEAR, data, estimator=KalmanScore(), buffer=30, **settings)
    np.testing.assert_allclose(estimates.mean(), exact, atol=1e-6)


def test_quadrature_gives_kalmans_buffered_gradients():
    data, settings = Data(Y, segments=SEGMENTS), {"subsequence": 7, "buffer": 2, "starts": "all"}
    estimator = lp.rqi.QuadratureScore(lp.rqi.Grid(-12.0, 12.0, 96))
    expected = gradients(LINEAR, data, estimator=KalmanScore(), **settings)
    estimates = gradients(LINEAR, data, estimator=estimator, **settings)
    np.testing.assert_allclose(estimates, expected, atol=1e-6)


def test_the_buffers_error_falls_within_the_bound():
    y = simulate(LINEAR, 60).y
    settings = {"estimator": KalmanScore(), "subsequence": 8, "starts": "all", "capacity": 60}
    estimates = {b: gradients(LINEAR, y, buffer=b, **settings)["phi"] for b in (2, 6, 60)}
    errors = [(estimates[b] - estimates[60]).abs().mean() for b in (2, 6)]
    bound = lipschitz_bound(LINEAR, y)
    assert bound == pytest.approx(0.9 / 1.49)
    assert 0.3 < (errors[1] / errors[0]) ** (1 / 4) < bound
    assert buffer_for(ScaledVolatility(phi=0.976), y) == 190
    with pytest.raises(lp.InputError, match="no bound"):
        lipschitz_bound(NoisyGarch(), y)


@pytest.mark.parametrize(
    "estimator",
    [
        ParticleScore(2000),
        ParticleScore(200, "quadratic", True),
        ParticleScore(1000, "paris", True),
    ],
    ids=lambda estimator: estimator.smoother,
)
@pytest.mark.brief
def test_particles_estimate_the_buffered_gradient(estimator):
    data, settings = Data(Y, segments=SEGMENTS), {"subsequence": 7, "buffer": 2}
    exact = gradients(LINEAR, data, estimator=KalmanScore(), starts=6, **settings).iloc[0]
    assert_unbiased(
        gradients(LINEAR, data, estimator=estimator, starts=[6] * 60, **settings), exact, 0.5
    )


@pytest.mark.brief
def test_the_score_of_a_vector_state_is_the_kalman_filters():
    y, whole = simulate(VECTOR, 6).y.to_numpy().copy(), {"subsequence": None}
    y[2, 1] = np.nan
    exact = gradients(VECTOR, y, estimator=KalmanScore(), **whole).iloc[0]
    with jax.enable_x64(True):
        score = jax.grad(lambda m: lp.filters.run_kalman(m, y).loglik_by_date.sum())
        direct = jax.jit(score)(VECTOR)
    np.testing.assert_allclose(exact.filter(like="phi"), direct.phi.ravel(), atol=1e-8)
    np.testing.assert_allclose(exact.filter(like="tau"), direct.tau[np.tril_indices(3)], atol=1e-8)
    estimator = ParticleScore(4000, guided=True)
    assert_unbiased(gradients(VECTOR, y, estimator=estimator, replicates=40, **whole), exact, 0.1)


@pytest.mark.brief
def test_the_garch_score_follows_the_variance_through_time():
    model, y = NoisyGarch(mu=0.7, phi=0.85, lam=0.3, tau=0.5), np.array([2.0, -0.3, 1.5])

    def loglik(m):
        z, weights = roots_hermitenorm(40)
        variance, mass = np.array(m.mu), np.array(1.0)
        for value in y:
            mass = mass * norm.pdf(value, 0, np.sqrt(variance + m.tau**2))
            share = (variance / (variance + m.tau**2))[..., None]
            x = share * value + np.sqrt(share) * m.tau * z
            variance = m.mu * (1 - m.phi) + m.phi * (
                m.lam * x**2 + (1 - m.lam) * variance[..., None]
            )
            mass = mass[..., None] * weights / weights.sum()
        return np.log(mass.sum())

    exact = finite_differences(loglik, model)
    settings = {"subsequence": None, "replicates": 60}
    estimates = gradients(model, y, estimator=ParticleScore(5000, guided=True), **settings)
    assert_unbiased(estimates, exact, 0.02)
    paper = gradients(
        model, y, estimator=ParticleScore(5000, guided=True, pathwise=False), **settings
    )
    assert (abs(paper.mean() - exact) / paper.sem()).max() > 10
    with pytest.raises(lp.InputError, match="noise in every part"):
        gradients(model, y, estimator=ParticleScore(smoother="paris"))


class MovingAverage(lp.models.Model):
    """y_t = e_t + theta e_{t-1} + noise. The part `lagged` is random only at the start."""

    theta: float = lp.models.parameter(0.6)

    def initial(self):
        return lp.models.Joint(lagged=Normal(0.0, self.theta), shock=Normal(0.0, 1.0))

    def transition(self, x, past):
        return lp.models.Joint(lagged=Delta(self.theta * x["shock"]), shock=Normal(0.0, 1.0))

    def emission(self, x, past):
        return Normal(x["shock"] + x["lagged"], 1.0)


@pytest.mark.brief
def test_a_part_of_the_state_may_have_noise_only_at_the_start():
    y = np.array([2.0, 2.5, 1.0, -1.5])

    def loglik(model):
        neighbours = np.eye(4, k=1) + np.eye(4, k=-1)
        covariance = (2 + model.theta**2) * np.eye(4) + model.theta * neighbours
        return multivariate_normal.logpdf(y, cov=covariance)

    estimates = gradients(MovingAverage(), y, estimator=ParticleScore(2000), replicates=50)
    assert_unbiased(estimates, finite_differences(loglik, MovingAverage()), 0.05)


def test_a_start_beyond_the_last_subsequence_is_refused():
    with pytest.raises(lp.InputError, match="from 0 to 20"):
        lp.sgld.posterior_gradients(LINEAR, Y, np.zeros((1, 4)), subsequence=10, starts=21)
