"""The practitioners' models against values that were found independently of this library."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from statsmodels.datasets import nile

import latentpath as lp
from latentpath.distributions.negative_binomial import NegativeBinomial
from latentpath.distributions.student_t import StandardisedStudentT
from latentpath.models import LocalLevel

LEVERAGE = {"mu": 0, "phi": 0.98, "sigma": 0.17, "rho": -0.75}
SKEWED = {"nu": 15, "skew": -0.15}
JUMPS = {"jump_chance": 0.02, "jump_mean": -1, "jump_sd": 1.5}


@pytest.mark.parametrize(
    ("name", "data", "point", "expected"),
    [
        ("sv-t", "sp500-returns", {"mu": 0, "phi": 0.99, "sigma": 0.13, "nu": 15}, -3993.275718),
        ("sv-leverage", "sp500-returns", LEVERAGE, -3941.638752),
        ("sv-t-leverage", "sp500-returns", LEVERAGE | {"nu": 15}, -3937.641902),
        ("sv-skew-t", "sp500-returns", {"phi": 0.99, "sigma": 0.13} | SKEWED, -3999.259962),
        ("sv-skew-t-leverage", "sp500-returns", LEVERAGE | SKEWED, -3927.235023),
        ("sv-jumps", "sp500-returns", {"phi": 0.98, "sigma": 0.15} | JUMPS, -4003.194201),
        ("sv-leverage-jumps", "sp500-returns", LEVERAGE | JUMPS, -3939.102409),
        ("negative-binomial", "polio", {"phi": 0.6, "sigma": 0.5, "shape": 5}, -258.734193),
    ],
)
def test_the_likelihood_at_a_point(real, name, data, point, expected):
    model = lp.model_named(name).replace(**point)
    assert lp.rqi.loglik(model, real(data)) == pytest.approx(expected, abs=1e-6)


def test_the_likelihood_with_a_covariate_in_the_volatility(sp500):
    model = lp.model_named("sv-leverage").replace(**LEVERAGE)
    fixed, fifth = model.params | {"state_slope_fifth": 0.3}, np.arange(len(sp500)) % 5 == 0
    fit = lp.fit(model, sp500, state_covariates={"fifth": fifth}, fixed=fixed)
    assert fit.loglik == pytest.approx(-3944.183643, abs=1e-6)


@pytest.mark.parametrize(
    ("name", "data", "loglik", "estimates"),
    [
        ("sv-t", "sp500-returns", -3993.056, [-0.0399, 0.99094, 0.13199, 17.5]),
        ("regimes", "sp500-returns", -4152.3456, [0.5943, 4.5480, 0.99354, 0.98482]),
        ("sv", "pound-dollar", -918.65074, [-0.91934, 0.97413, 0.17148]),
    ],
)
def test_the_maximum(real, name, data, loglik, estimates):
    fit = lp.fit(lp.model_named(name), real(data))
    assert fit.loglik == pytest.approx(loglik, abs=1e-3)
    assert (abs(fit.params["estimate"] - estimates) < 0.01 * fit.params["sd"]).all()


@pytest.mark.brief
def test_the_nile():
    fit = lp.fit(LocalLevel(), nile.load_pandas().data["volume"])
    assert (fit.n, fit.loglik) == (100, pytest.approx(-632.5456, abs=1e-4))
    assert list(fit.params["estimate"] ** 2) == pytest.approx([1469.2, 15098.5], abs=0.1)
    assert (fit.half_life, fit.states.index[0]) == (np.inf, 0)


@pytest.fixture(scope="module")
def walk():
    return 500 + lp.models.simulate(LocalLevel(), 60, seed=3).y


@pytest.mark.brief
def test_a_diffuse_start_gives_the_likelihood_of_the_changes(walk):
    model, y = LocalLevel(sigma=0.7, tau=0.9), walk.mask(walk.index.isin([0, 1, 30]))
    seen = y.dropna()
    change = np.diff(np.eye(len(seen)), axis=0)
    spread = np.diag(0.49 * np.diff(seen.index)) + 0.81 * change @ change.T
    expected = stats.multivariate_normal(cov=spread).logpdf(np.diff(seen))
    assert lp.filters.kalman_loglik(model, y) == pytest.approx(expected, abs=1e-9)
    assert lp.rqi.loglik(model, y) == pytest.approx(expected, abs=1e-6)
    found = lp.filters.particle_filter(model, y, replicates=8).estimate
    assert abs(found.value - expected) < 4 * found.se
    with pytest.raises(lp.InputError, match="no segments"):
        lp.rqi.loglik(model, lp.models.Data(y, segments=y.index // 30))


@pytest.mark.brief
def test_a_window_of_a_random_walk_starts_from_its_own_level(walk):
    model, y = LocalLevel(), walk + 1e4 * (walk.index / 60) ** 2 * 0.01
    how = {"estimator": lp.sgld.KalmanScore(), "subsequence": 10, "buffer": 18, "starts": "all"}
    found = lp.sgld.gradients(model.replace(sigma=1.0), y, **how).mean()
    assert dict(found) == pytest.approx(lp.rqi.score(model.replace(sigma=1.0), y), rel=1e-4)


@given(st.floats(-3, 14), st.floats(-30, 30))
def test_students_law_keeps_its_digits_up_to_the_normal(power, y):
    nu = 2 + 10**power
    peer = stats.t(nu, scale=1.3 * np.sqrt(1 - 2 / nu))
    with jax.enable_x64(True):
        assert StandardisedStudentT(nu, 1.3).log_prob(y) == pytest.approx(
            peer.logpdf(y), 1e-9, 1e-9
        )
        assert StandardisedStudentT(nu, 1.3).cdf(y) == pytest.approx(peer.cdf(y), abs=1e-6)


@given(st.floats(-2, 5), st.integers(0, 400))
def test_the_negative_binomial_is_scipys_and_tends_to_poisson(power, y):
    peer = stats.nbinom(10**power, 1 / (1 + 40 / 10**power))
    with jax.enable_x64(True):
        assert NegativeBinomial(40.0, 10**power).log_prob(y) == pytest.approx(
            peer.logpmf(y), abs=1e-8
        )
        assert NegativeBinomial(40.0, 10**power).cdf(y) == pytest.approx(peer.cdf(y), abs=1e-8)
        limit = NegativeBinomial(40.0, 1e15)
        assert limit.log_prob(y) == pytest.approx(stats.poisson.logpmf(y, 40), abs=1e-8)
        assert limit.cdf(y) == pytest.approx(stats.poisson.cdf(y, 40), abs=1e-5)


@pytest.mark.brief
def test_draws_have_their_laws():
    draws = StandardisedStudentT(4.0, 2.0).sample(jax.random.key(0), (20_000,))
    assert stats.kstest(draws, stats.t(4, scale=2 * 0.5**0.5).cdf).pvalue > 0.001
    counts, peer = (
        NegativeBinomial(3.0, 2.0).sample(jax.random.key(0), (20_000,)),
        stats.nbinom(2, 0.4),
    )
    expected = 20_000 * np.r_[peer.pmf(range(10)), peer.sf(9)]
    assert stats.chisquare(np.bincount(np.minimum(counts, 10)), expected).pvalue > 0.001


@pytest.mark.parametrize(
    ("name", "shape"),
    [
        ("sv-t", {"nu": 4}),
        ("sv-jumps", {"jump_chance": 0.3, "jump_mean": -2}),
        ("negative-binomial", {"shape": 2}),
    ],
)
@pytest.mark.brief
def test_the_mixture_sampler_draws_the_exact_path(name, shape):
    model = lp.models.with_covariates(lp.model_named(name), ["rain"], state_covariates=["rain"])
    model = model.replace(mu=1.0, phi=0.8, sigma=0.6, slope_rain=1, state_slope_rain=0.5, **shape)
    rain = {"rain": np.cos(range(40))}
    y = lp.models.simulate(model, 40, covariates=rain).y.mask(lambda y: y.index == 7)
    how = {"fixed": model.params, "covariates": rain, "draws": 4000, "warmup": 200, "chains": 2}
    found, exact = lp.ums.sample(model, y, **how), lp.rqi.smooth(model, y, covariates=rain)
    assert found.mixture_share > 0.3  # or the augmentation would go untested
    assert (abs(found.states["mean"] - exact.mean) < 4.5 * found.states["se"]).all()
    np.testing.assert_allclose(found.states["sd"], exact.sd, rtol=0.06)
