"""Inputs that trip similar libraries, for the Bayesian methods."""

import numpy as np
import pytest

import latentpath as lp
from latentpath.errors import heard_warnings
from latentpath.models import StochasticVolatility
from tests.support import compilations

SV = StochasticVolatility(phi=0.95, sigma=0.3)
LIGHT = {"ums": {"draws": 1500, "warmup": 500, "chains": 2}, "sgld": {"steps": 600, "chains": 2}}


def fit(y, method, **settings):
    with heard_warnings(repeat=False):
        return lp.fit(SV, y, method=method, fixed="phi", **LIGHT[method], **settings)


@pytest.mark.parametrize("method", LIGHT)
def test_gaps_zeros_units_and_an_outlier(returns, method):
    returns.iloc[[0, -1, *range(50, 60)]] = np.nan
    returns.iloc[[*range(100, 110), *range(150, 450, 20)]] = 0.0
    returns.iloc[470] = 20.0
    exact = lp.fit(SV, returns, fixed="phi", skip_unchanged=False).params.drop("phi")
    found = fit(100 * returns, method, skip_unchanged=False)
    estimate = found.params["estimate"] - [2 * np.log(100), 0, 0]
    assert estimate["phi"] == 0.95
    assert (abs(estimate.drop("phi") - exact["estimate"]) < exact["sd"]).all()
    assert found.states.index.equals(returns.index)


def test_a_new_seed_and_series_compile_nothing(returns):
    keywords = {"fixed": "phi", "draws": 20, "warmup": 50, "chains": 2}
    lp.ums.sample(SV, returns, **keywords)
    with compilations() as seen:
        draws = lp.ums.sample(SV.replace(phi=0.9), -returns, seed=5, **keywords).draws["sigma"]
    assert not seen
    assert not np.array_equal(*draws)


@pytest.mark.parametrize("method", ["sgld", "ums", "gengibbs"])
def test_everything_fixed_and_everything_zero(returns, method):
    with heard_warnings(repeat=False):
        found = lp.fit(SV, returns, method=method, fixed=SV.params, **LIGHT.get(method, {}))
    assert found.loglik == pytest.approx(lp.rqi.loglik(SV, returns))
    assert str(found).count("fixed") == 3
    with pytest.raises(lp.InputError, match="Every return is zero"):
        lp.fit(SV, 0 * returns, method=method)


class Branching(StochasticVolatility):
    def emission(self, x, past):
        return super().emission(x if x > 0 else -x, past)


class Forgetful(StochasticVolatility):
    def transition(self, x):
        return super().transition(x, None)


@pytest.mark.parametrize(
    ("model", "message"),
    [(Branching(), "jnp.where"), (Forgetful(), r"transition\(self, x, past\)")],
)
def test_a_mistake_in_a_model_is_explained(returns, model, message):
    with pytest.raises(lp.InputError, match=message):
        lp.fit(model, returns)
