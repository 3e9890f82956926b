import json

import numpy as np
import pytest
from numpyro.distributions import Laplace

import latentpath as lp
from latentpath.errors import heard_warnings
from latentpath.models import LinearGaussian, StochasticLeverage, StochasticVolatility
from tests.support import NamedTrend

SV = StochasticVolatility()
LIGHT = {"rqi": {}, "if2": {"particles": 1000, "iterations": 50, "starts": 2, "cooling": 0.1}}


def test_units_move_only_mu_and_the_likelihood(returns):
    percent, scaled = (lp.fit(SV, y, method="rqi") for y in (returns, 100 * returns))
    shift = np.array([2 * np.log(100), 0, 0])
    np.testing.assert_allclose(
        scaled.params["estimate"], percent.params["estimate"] + shift, atol=1e-4
    )
    np.testing.assert_allclose(scaled.params["sd"], percent.params["sd"], rtol=1e-3)
    assert scaled.loglik == pytest.approx(percent.loglik - 500 * np.log(100), abs=1e-6)


@pytest.mark.parametrize("unit", [1, 100, 0.01])
def test_if2_lands_within_a_standard_error_in_any_units(returns, unit):
    returns.iloc[[0, -1, *range(50, 60)]] = np.nan
    exact, found = (lp.fit(SV, unit * returns, method=name, **LIGHT[name]) for name in LIGHT)
    assert (abs(found.params["estimate"] - exact.params["estimate"]) < exact.params["sd"]).all()
    assert found.loglik == pytest.approx(lp.rqi.loglik(found.model, unit * returns), abs=1e-5)
    assert found.n == exact.n == 488


@pytest.mark.filterwarnings("ignore:The effective sample size")  # the run of zeros is that hard
@pytest.mark.parametrize("method", LIGHT)
def test_exact_zeros_give_finite_results(returns, method):
    returns.iloc[[*range(100, 110), *range(150, 450, 20)]] = 0.0
    found = lp.fit(SV, returns, method=method, skip_unchanged=False, **LIGHT[method])
    assert np.isfinite([found.loglik, *found.params["estimate"]]).all()


@pytest.mark.parametrize("method", LIGHT)
def test_a_linear_model_in_small_units(method):
    y = 1e-4 * lp.models.simulate(LinearGaussian(mu=50.0), 300).y
    truth = lp.filters.kalman_loglik(LinearGaussian(mu=5e-3, sigma=1e-4, tau=1e-4), y)
    found = lp.fit(LinearGaussian(), y, method=method, **LIGHT[method])
    assert lp.filters.kalman_loglik(found.model, y) > truth - 1


@pytest.mark.parametrize("method", LIGHT)
@pytest.mark.parametrize("fixed", [{"phi": 0.9}, {"mu": 0.1, "phi": 0.9, "sigma": 0.3}])
def test_fixed_parameters_stay_and_summaries_print(returns, method, fixed):
    found = lp.fit(SV, returns, method=method, fixed=fixed, **LIGHT[method])
    printed = json.loads(json.dumps(found.to_dict(), allow_nan=False))["params"]
    assert all(printed[name] == {"estimate": value, "sd": None} for name, value in fixed.items())
    assert str(found).count("fixed") == len(fixed)
    exact = lp.rqi.loglik(found.model, returns)
    assert found.loglik == pytest.approx(exact, abs=1e-6 + 5 * (found.loglik_se or 0))


def test_the_default_method_is_the_first_that_applies(returns):
    model = StochasticLeverage()
    assert lp.fit(model, returns, fixed=model.params | {"sigma_nu": 0}).method == "rqi"
    assert lp.fit(model, returns, fixed=model.params, particles=2000).method == "if2"


@pytest.mark.brief
def test_if2_takes_over_when_a_default_exact_fit_of_two_dimensions_fails():
    model = NamedTrend(jolt=1e-3, wobble=1e-3, tau=1e-3)
    with heard_warnings(repeat=False):
        found = lp.fit(model, [0.3, 0.2, 900.0, -900.0], fixed=model.params)
    assert found.method == "if2"
    assert found.warnings[0].startswith("IF2 was used, since the exact fit failed. The grid")


def test_warnings_are_raised_and_kept(returns):
    returns.iloc[7] = -999
    with pytest.warns(lp.LatentpathWarning, match="code for missing data"):
        found = lp.fit(SV, returns, fixed=SV.params)
    assert len(found.warnings) == 1
    assert "code for missing data" in found.summary()


@pytest.mark.parametrize(
    ("y", "settings", "message"),
    [
        ([0.1, -0.2], {}, "too few"),
        ([-1.0] * 9, {}, "constant"),
        ([0.1, -0.2] * 5, {"method": "mcmc"}, "choose from rqi, if2"),
        ([0.1, -0.2] * 5, {"method": "rqi", "particles": 5}, "setting of rqi 'particles'"),
    ],
)
def test_refusals(y, settings, message):
    with pytest.raises(lp.InputError, match=message):
        lp.fit(SV, y, **settings)


def test_the_states_of_a_fit_need_no_more_than_its_own_tolerance():
    class Kinked(lp.models.Autoregression):
        def emission(self, x, past):
            return Laplace(x, 1.0)

    y = lp.models.simulate(lp.models.LinearGaussian(sigma=0.3), 60).y
    fit = lp.fit(Kinked(), y, fixed=["phi", "sigma"], tolerance=0.05)
    finer = lp.rqi.smooth(fit.model, y, tolerance=0.005)
    np.testing.assert_allclose(fit.states["mean"], finer.mean, atol=0.01)
