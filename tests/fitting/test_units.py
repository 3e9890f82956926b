"""Starts, priors and steps follow the data's location and scale."""

from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpyro.distributions import HalfNormal, Normal, StudentT
from numpyro.distributions.constraints import positive

import latentpath as lp
from latentpath.core.observations import check_series
from latentpath.core.priors import rescaled_priors
from latentpath.core.units import changes_from_unit_scale, step_scales
from latentpath.errors import heard_warnings
from latentpath.models import Autoregression, Joint, LinearGaussian, PoissonCounts, parameter
from tests.support import VECTOR, Counts

CASES = Path(__file__).parents[1] / "reading/cases"


class Level(Autoregression):
    """It says nothing of units: no guess, no scales, and no prior for tau."""

    tau: float = parameter(0.5, positive)

    def emission(self, x, past):
        return StudentT(5.0, x, self.tau)


@pytest.fixture(scope="module")
def levels():
    return lp.models.simulate(Level(phi=0.8, sigma=0.6), 200, seed=2).y


@pytest.mark.brief
@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("sv", {"mu": (1, 2)}),
        ("leverage", {"mu_h": (1, 2), "H_0": (1, 2)}),
        ("noisy-garch", {"mu": (1e8, 0), "tau": (1e4, 0)}),
        ("gamma-duration", {"mu": (1, 1)}),
        ("poisson", {}),
    ],
)
def test_the_change_found_by_simulation_is_that_of_the_equations(name, expected):
    model = lp.model_named(name)
    y = np.round(1e4 * np.abs(np.random.default_rng(0).normal(size=19)))
    found = changes_from_unit_scale(model, check_series(model, y))
    assert {n: (c.factor, c.offset / np.log(1e4)) for n, c in found.items()} == {
        n: pytest.approx(pair) for n, pair in expected.items()
    }


@settings(max_examples=8)
@given(st.floats(-8, 8), st.floats(-1e4, 1e4))
def test_an_exact_fit_of_a_users_model_is_the_same_in_any_units(levels, power, shift):
    size, keywords = 10**power, {"fixed": "phi"}
    plain, moved = (
        lp.fit(Level(), levels, **keywords),
        lp.fit(Level(), size * (levels + shift), **keywords),
    )
    back = (moved.params["estimate"] / size - [shift, 0, 0, 0]).drop("phi")
    np.testing.assert_allclose(back, plain.params["estimate"].drop("phi"), atol=2e-3)
    assert moved.loglik == pytest.approx(plain.loglik - 200 * np.log(size), abs=1e-4)


@pytest.mark.parametrize(
    ("method", "effort"),
    [("if2", {"starts": 2, "iterations": 40}), ("rqi-bayes", {"draws": 100, "chains": 2})],
)
def test_a_users_model_in_thousands_far_from_zero(levels, method, effort):
    exact = lp.fit(Level(), levels, fixed="phi").params.drop("phi")
    with heard_warnings(repeat=False):
        found = lp.fit(Level(), 3e3 * (levels + 40), method=method, fixed="phi", **effort)
    back = (found.params["estimate"] / 3e3 - [40, 0, 0, 0]).drop("phi")
    assert (abs(back - exact["estimate"]) < exact["sd"]).all()


@pytest.mark.brief
def test_a_vector_model_in_large_units():
    y = lp.models.simulate(VECTOR, 150).y
    far = 1e5 * (y + VECTOR.loading @ [50, -20])
    plain, large = (lp.fit(VECTOR, series, fixed="phi") for series in (y, far))
    assert large.loglik == pytest.approx(plain.loglik - 450 * np.log(1e5), abs=1e-3)


@pytest.mark.brief
def test_the_default_priors_serve_a_series_in_large_units():
    y = lp.read_series(CASES / "large_units.csv", kind="values")
    found = lp.fit(LinearGaussian(), y, method="sgld").params
    near = found.drop("sigma")
    assert (abs(near["estimate"] - [1421, 0.88, 105]) < near["sd"]).all()
    assert found["sd"]["mu"] < y.std() * 2


def test_a_sampler_beneath_fit_refuses_a_default_prior_in_other_units():
    y = lp.read_series(CASES / "large_units.csv", kind="values")
    with pytest.raises(lp.InputError, match=r"default prior for mu.*use lp.fit"):
        lp.sgld.sample(LinearGaussian(), y, step=1e-3)


def test_a_prior_that_the_user_wrote_stays_as_it_is(levels):
    class Stated(Level):
        def prior(self):
            return Joint(**super().prior().parts | {"mu": Normal(0.0, 1.0)}, tau=HalfNormal(1.0))

    data = check_series(Stated(), 1000 * levels)
    moved = rescaled_priors(Stated(), data, list(Stated().params))
    assert list(moved) == ["sigma"]
    assert moved["sigma"].log_prob(700.0) == pytest.approx(HalfNormal(1000.0).log_prob(700.0))


def test_a_model_that_cannot_follow_the_units_is_left_alone(levels):
    class Curved(Level):
        def emission(self, x, past):
            return Normal(jnp.sin(x), self.tau)

    assert step_scales(Curved(), check_series(Curved(), 1000 * levels)) == {}


@pytest.mark.parametrize("mean", [1e6, 1e7])
def test_large_counts_keep_their_digits(mean):
    model = PoissonCounts(mu=np.log(mean), phi=0.8, sigma=0.7 / np.sqrt(mean))
    y = lp.models.simulate(model, 150).y
    exact = lp.fit(model, y, fixed=model.params)
    found = lp.filters.particle_filter(model, y, particles=500, replicates=8).estimate
    assert abs(found.value - exact.loglik) < 4 * found.se + 0.1
    search = lp.if2.search(model, y, fixed=["mu", "sigma"], iterations=1, replicates=1)
    assert search.traces["loglik"].iloc[-1] == pytest.approx(exact.loglik, abs=5)
    slopes = lp.sgld.gradients(model, y, subsequence=None, replicates=12)["phi"]
    assert abs(slopes.mean() - lp.rqi.score(model, y)["phi"]) < 4 * slopes.sem()
    ahead = exact.forecast(1).iloc[0]
    variance = ahead["mean"] + ahead["mean"] ** 2 * np.expm1(ahead["state_sd"] ** 2)
    assert ahead["sd"] == pytest.approx(np.sqrt(variance), rel=1e-3)
    assert ahead["upper"] - ahead["lower"] == pytest.approx(3.92 * ahead["sd"], rel=0.01)


def test_simulated_counts_near_a_billion_have_poissons_spread():
    y = lp.models.simulate(PoissonCounts(mu=np.log(1e9), sigma=1e-9), 20_000).y
    assert y.var() / 1e9 == pytest.approx(1, abs=0.04)


def test_a_users_counts_start_at_their_mean():
    y = lp.models.simulate(Counts(mu=9.0, sigma=0.02), 100).y
    found = lp.fit(Counts(sigma=0.02), y, fixed=["phi", "sigma"])
    assert found.model.mu == pytest.approx(9, abs=0.04)


def test_if2_says_when_it_stops_short():
    y = lp.read_series(CASES / "short_counts.csv", kind="values")
    with heard_warnings(repeat=False):
        found = lp.fit(PoissonCounts(), y, method="if2", starts=4, iterations=10)
    exact = lp.fit(PoissonCounts(), y)
    assert (exact.model.phi, exact.loglik) == pytest.approx((0.465, -420.91), abs=0.01)
    assert exact.loglik - lp.rqi.loglik(found.model, y) > 1
    assert "IF2 has not converged" in found.details.doubt in found.warnings


def test_a_search_that_is_still_improving_says_so_with_no_exact_answer(returns):
    start = lp.models.StochasticVolatility(mu=3.0, phi=0.8, sigma=0.3)
    with pytest.warns(lp.LatentpathWarning, match="going on the same way gains"):
        lp.if2.search(start, returns, fixed=["phi", "sigma"], iterations=4, steps={"mu": 0.002})


def test_a_maximum_at_zero_noise_is_kalmans():
    y = lp.read_series(CASES / "smooth_trend.csv", kind="values")
    with heard_warnings(repeat=False) as heard:
        assert lp.fit(LinearGaussian(), y).loglik == pytest.approx(138.11, abs=0.01)
    assert not any("grid" in text for text in heard)
