"""The mixture sampler and its models, against quadrature and outside references."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpyro.distributions import Normal
from scipy import stats
from scipy.special import digamma, gamma

import latentpath as lp
from latentpath import models
from latentpath.models import GammaDuration, PoissonCounts, WeibullDuration
from tests.support import Counts

DYNAMICS = {"phi": 0.95, "sigma": 0.15}


def path_only(model, y, **settings):
    return lp.ums.sample(model, y, fixed=model.params, warmup=300, chains=1, **settings)


def assert_matches_quadrature(model, y, draws):
    posterior, exact = path_only(model, y, draws=draws), lp.rqi.smooth(model, y, tolerance=1e-3)
    assert posterior.acceptance[0] > 0.5
    error = np.sqrt((posterior.states["se"] ** 2).mean())
    assert error < 0.12 * exact.sd.mean()
    assert np.sqrt(((posterior.states["mean"] - exact.mean) ** 2).mean()) < 1.4 * error
    assert (posterior.states["sd"] / exact.sd).mean() == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize(
    "model",
    [
        *(GammaDuration(shape=shape, **DYNAMICS) for shape in (0.25, 1, 5, 20)),
        *(PoissonCounts(mu=np.log(mean), **DYNAMICS) for mean in (0.1, 10, 500)),
    ],
    ids=repr,
)
def test_states_agree_with_quadrature_where_the_plain_scheme_stalls(model):
    y = models.simulate(model, 1000).y
    assert_matches_quadrature(model, y.mask(y.index.isin([0, *range(20, 30), 999])), 1500)


def test_states_agree_with_quadrature_on_a_long_series(real):
    model = WeibullDuration(mu=-0.2, phi=0.93, sigma=0.2, shape=0.8)
    assert_matches_quadrature(model, real("trade-durations"), 600)


def test_a_stalled_chain_warns():
    model = GammaDuration(shape=20, **DYNAMICS)
    with pytest.warns(lp.LatentpathWarning, match='scheme="auto"'):
        path_only(model, models.simulate(model, 1000).y, scheme="plain", draws=100)


def test_the_sp500_posterior_is_stochvols(sp500):
    fit = lp.fit(models.StochasticVolatility(), sp500, method="ums", chains=2, draws=3000)
    # Four standard errors at 1,000 effective draws, and the reference's rounding.
    assert (abs(fit.params["estimate"] - [-0.05, 0.9895, 0.144]) < [0.045, 5e-4, 2.3e-3]).all()
    np.testing.assert_allclose(fit.params["sd"], [0.30, 0.0033, 0.014], rtol=0.15)
    assert dict(fit.to_arviz().posterior.sizes) == {"chain": 2, "draw": 3000}


def test_priors_workers_and_the_exact_posterior():
    y = models.simulate(PoissonCounts(mu=1.0), 100).y
    settings = {"priors": {"mu": Normal(2.0, 0.2)}, "fixed": "phi"}
    draws, again = (lp.ums.sample(PoissonCounts(), y, workers=n, **settings).draws for n in (1, 2))
    np.testing.assert_array_equal(draws["mu"], again["mu"])
    ours, exact = draws.summary(), lp.rqi.posterior(PoissonCounts(), y, **settings).summary
    error = np.hypot(ours["sd"] / np.sqrt(ours["ess"]), exact["se"])
    assert (abs(ours["mean"] - exact["mean"]) < 4 * error).all()
    np.testing.assert_allclose(ours["sd"], exact["sd"], rtol=0.1)
    with pytest.warns(lp.LatentpathWarning, match="not mixed"):
        lp.fit(PoissonCounts(), y, method="ums", draws=10, **settings)


@given(st.floats(0.5, 2.0), st.floats(0.01, 100.0), st.sampled_from([-3.0, -1.0, 0.5]))
def test_the_mixture_has_the_kernels_mean(shape, b, c):
    weights, means, _ = lp.ums.components(2 * shape * c, b, c)
    exact = (digamma(shape) + np.log(2 / b)) / c
    assert float(weights @ means) == pytest.approx(exact, abs=0.01 / abs(c))


@pytest.mark.parametrize(
    ("model", "log_likelihood"),
    [
        (models.ExponentialDuration(), lambda m: stats.expon(scale=m).logpdf(2)),
        (
            WeibullDuration(shape=0.7),
            lambda m: stats.weibull_min(0.7, 0, m / gamma(1 + 1 / 0.7)).logpdf(2),
        ),
        (GammaDuration(shape=3.0), lambda m: stats.gamma(3, scale=m / 3).logpdf(2)),
        (models.Logit(), lambda m: np.log(m / (1 + m))),
    ],
)
def test_one_time_step_agrees_with_scipy(model, log_likelihood):
    y = [1.0 if isinstance(model, models.Logit) else 2.0]
    prior = stats.norm(0, model.sigma / np.sqrt(1 - model.phi**2))
    exact = np.log(prior.expect(lambda x: np.exp(log_likelihood(np.exp(x))), lb=-7, ub=7))
    assert lp.rqi.loglik(model, y) == pytest.approx(exact, abs=1e-6)
    assert lp.filters.particle_filter(model, y, particles=40_000).loglik[0] == pytest.approx(
        exact, abs=0.02
    )


@pytest.mark.parametrize(
    ("family", "expected"), [(WeibullDuration, -7625.503832), (GammaDuration, -7633.108195)]
)
def test_the_ibm_likelihoods(real, family, expected):
    model = family(mu=1.0, phi=0.9, sigma=0.15, shape=0.95)
    assert lp.rqi.loglik(model, real("ibm-durations")) == pytest.approx(expected, abs=1e-5)


class Mistaken(PoissonCounts):
    def exp_exp(self, y, past):
        return y, 2.0, 1.0


@pytest.mark.parametrize(
    ("model", "y", "message"),
    [
        (Counts(), [1, 0, 2, 5, 3], "exp_exp.*rqi"),
        (Mistaken(), [1, 0, 2, 5, 3], "disagrees with its emission"),
        (PoissonCounts(), [1, 0, 2.5, 5, 3], "row 2"),
        (GammaDuration(), [1, 2, 3, -1, 2, 4], "row 3"),
    ],
)
def test_refusals(model, y, message):
    with pytest.raises(lp.InputError, match=message):
        lp.ums.sample(model, y)
