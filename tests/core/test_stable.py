import jax
import numpy as np
import pytest
from scipy import stats

import latentpath as lp
from latentpath.distributions.stable import _chambers_mallows_stuck
from latentpath.models import Stable, StableVolatility, StochasticVolatility

SHAPES = [(0.85, 0.9), (0.99, -0.5), (1.0, 0.0), (1.0, 0.5), (1.01, 0.9), (1.5, -0.7), (2.0, 0.3)]


@pytest.fixture(autouse=True)
def continuous_form(monkeypatch):
    monkeypatch.setattr(stats.levy_stable, "parameterization", "S0")


@pytest.mark.parametrize(("alpha", "beta"), [*SHAPES, (0.5, 1.0), (1 + 1e-6, 0.5)])
def test_draws_follow_scipys_law(alpha, beta):
    levels, count = np.array([0.01, 0.1, 0.35, 0.7, 0.9, 0.99]), 200_000
    draws = Stable(alpha, beta).sample(jax.random.key(0), (count,))
    found = stats.levy_stable.cdf(np.quantile(draws, levels), round(alpha, 3), beta)
    assert (abs(found - levels) < 4 * np.sqrt(levels * (1 - levels) / count)).all()


@pytest.mark.parametrize(("alpha", "beta"), SHAPES)
def test_the_table_is_scipys_density(alpha, beta):
    x = np.array([-6.0, -1.3, 0.4, 2.2, 5.5, 30.0])
    with jax.enable_x64(True):
        found = np.exp(Stable(alpha, beta, 2.0).log_prob(2 * x)) * 2
    np.testing.assert_allclose(found, stats.levy_stable.pdf(x, alpha, beta), 1e-3, 1e-12)


def test_alpha_two_is_gaussian_volatility(returns):
    gaussian = lp.rqi.loglik(StochasticVolatility(mu=np.log(2)), returns)
    assert lp.rqi.loglik(StableVolatility(alpha=2), returns) == pytest.approx(gaussian, abs=1e-5)
    with pytest.raises(lp.InputError, match=r"alpha must be above 0\.8 and at most 2"):
        StableVolatility(alpha=2.1)


def test_the_score_is_the_slope_of_the_likelihood(returns):
    model = StableVolatility(alpha=1.7, beta=0.2)
    up, down = (lp.rqi.loglik(model.replace(alpha=1.7 + d), returns) for d in (1e-4, -1e-4))
    assert lp.rqi.score(model, returns)["alpha"] == pytest.approx((up - down) / 2e-4, rel=1e-4)


def test_draws_at_the_ends_of_the_uniforms_are_finite():
    angles, waits = np.float32([[-np.pi / 2], [0.3], [np.pi / 2]]), np.float32([0.0, 1.0, np.inf])
    for alpha, beta in SHAPES:
        assert np.isfinite(
            _chambers_mallows_stuck(alpha, beta, jax.numpy.asarray(angles), waits)
        ).all()
