"""The gallery's kinds of model, written as a reader would, get whole and sensible results."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpyro.distributions import Categorical, MultivariateNormal, Normal, Poisson
from numpyro.distributions.constraints import simplex
from scipy.stats import beta

import latentpath as lp
from latentpath.core.inspection import inspect_model
from latentpath.errors import heard_warnings
from latentpath.models import Autoregression, Model, constant, parameter

pytestmark = pytest.mark.brief


class Regimes(Model):
    rates: np.ndarray = constant([2.0, 100.0])  # so far apart that each count shows its regime
    moves: np.ndarray = parameter([[0.5, 0.5], [0.5, 0.5]], simplex)

    def initial(self):
        return Categorical(jnp.array([0.5, 0.5]))

    def transition(self, x, past):
        return Categorical(self.moves[x])

    def emission(self, x, past):
        return Poisson(self.rates[x])


class Realized(Autoregression):
    power: float = parameter(1.0)

    def emission(self, x, past):
        means, scales = jnp.array([0.0, self.power * x]), jnp.array([jnp.exp(x / 2), 0.5])
        return Normal(means, scales).to_event(1)


class Correlated(Realized):
    def emission(self, x, past):
        entries = super().emission(x, past)
        return MultivariateNormal(entries.mean, jnp.diag(entries.variance))


class InMean(Realized):
    def emission(self, x, past):
        return Normal(jnp.array([self.power * x, 0.0]), jnp.exp(x / 2)).to_event(1)


@pytest.fixture(scope="module")
def one_switch():
    rng = np.random.default_rng(0)
    with heard_warnings(repeat=False):  # of the move back, whose estimate is zero
        return lp.fit(Regimes(), np.r_[rng.poisson(2, 21), rng.poisson(100, 21)])


def test_a_state_may_index_an_array_in_a_forecast(one_switch):
    mean = one_switch.forecast(1, parameter_uncertainty=False)["mean"].item()
    assert mean == pytest.approx(100, abs=0.01)
    assert "Next step: mean" in str(one_switch)


def test_a_move_that_never_happened_is_not_ruled_out(one_switch):
    # In 20 chances. Our weak prior is near the arcsine, whose posterior is a beta distribution.
    upper = one_switch.intervals().at["moves[1,0]", "upper"]
    assert upper == pytest.approx(beta.ppf(0.975, 0.5, 20.5), rel=0.35)


@pytest.mark.parametrize(
    ("model", "expected"),
    [(Realized(), (True, False)), (Correlated(), (True, False)), (InMean(power=0), (False, True))],
)
def test_an_entry_is_a_return_if_the_state_sets_only_its_spread(model, expected):
    assert inspect_model(model, None, None).returns_by_entry == expected


def test_a_return_beside_a_measure_of_its_variance_gets_volatility_and_risk():
    # With the measure missing, the model is the basic one.
    basic = lp.models.StochasticVolatility(phi=0.9, sigma=0.3)
    y = lp.models.simulate(basic, 50).y
    table = pd.DataFrame({"return": y, "measure": np.nan})
    table.loc[0, "measure"] = 0.0  # too long ago to matter
    fit, alone = (lp.fit(m, d, fixed=m.params) for m, d in ((Realized(), table), (basic, y)))
    columns = ["volatility", "value_at_risk"]
    forecast = fit.forecast(1)
    np.testing.assert_allclose(forecast[columns], alone.forecast(1)[columns], rtol=1e-3)
    assert "measure_value_at_risk" not in forecast
    assert "Volatility at the last step" in str(fit)
