import itertools

import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpyro.distributions import Bernoulli, Categorical, Normal, Poisson
from numpyro.distributions.constraints import interval, positive
from scipy.stats import norm

import latentpath as lp
from latentpath.models import Model, parameter, simulate

pytestmark = pytest.mark.brief


class Regimes(Model):
    observes = "returns"

    stay_calm: float = parameter(0.95, interval(0, 1))
    stay_wild: float = parameter(0.9, interval(0, 1))
    calm: float = parameter(0.5, positive)
    wild: float = parameter(4.0, positive)

    def initial(self):
        return Bernoulli((1 - self.stay_calm) / (2 - self.stay_calm - self.stay_wild))

    def transition(self, x, past):
        return Bernoulli(jnp.where(x == 1, self.stay_wild, 1 - self.stay_calm))

    def emission(self, x, past):
        return Normal(0.0, jnp.sqrt(jnp.array([self.calm, self.wild])[x]))


def every_path(model, y):
    """Each path, and its joint density with the data."""
    paths = np.array(list(itertools.product((0, 1), repeat=len(y))))
    stay, leave = (
        np.array([model.stay_calm, model.stay_wild]),
        1 - np.array([model.stay_wild, model.stay_calm]),
    )
    steps = np.where(paths[:, 1:] == paths[:, :-1], stay[paths[:, :-1]], 1 - stay[paths[:, :-1]])
    seen = np.nan_to_num(norm.pdf(y, 0, np.sqrt([model.calm, model.wild])[paths]), nan=1.0)
    return paths, leave[paths[:, 0]] / leave.sum() * steps.prod(axis=1) * seen.prod(axis=1)


@given(
    st.floats(0.01, 0.99),
    st.floats(0.01, 0.99),
    st.lists(st.floats(-8, 8) | st.just(np.nan), min_size=1, max_size=7),
)
def test_the_passes_are_a_sum_over_every_path(stay_calm, stay_wild, y):
    model, y = Regimes(stay_calm=stay_calm, stay_wild=stay_wild), np.array([-0.5, *y])
    paths, joint = every_path(model, y)
    result = lp.rqi.smooth(model, y)
    assert result.loglik == pytest.approx(np.log(joint.sum()), abs=1e-10)
    np.testing.assert_allclose(result.mean, joint @ paths / joint.sum(), atol=1e-10)


def test_paths_and_bands():
    model, y = Regimes(), np.array([0.1, -0.3, 3.0, -2.5, np.nan, 0.2, -0.1, 0.3])
    paths, joint = every_path(model, y)
    probabilities = joint @ paths / joint.sum()
    assert list(lp.rqi.most_likely_path(model, y)) == list(paths[joint.argmax()])
    np.testing.assert_allclose(
        lp.rqi.smooth(model, y, densities=True).densities[1.0], probabilities
    )
    drawn = lp.rqi.sample_paths(model, y, 4000)
    np.testing.assert_allclose(drawn.mean(axis=1), probabilities, atol=4 * 0.5 / np.sqrt(4000))
    band = lp.fit(model, y, fixed=model.params).band(0.8)
    inside = ((paths >= band["lower"].to_numpy()) & (paths <= band["upper"].to_numpy())).all(axis=1)
    assert 0.8 <= joint[inside].sum() / joint.sum() < 1


def test_the_reference_maximum(sp500):
    fit = lp.fit(Regimes(), sp500)
    assert (fit.method, fit.loglik) == ("rqi", pytest.approx(-4152.3456, abs=1e-3))
    assert list(fit.model.params.values()) == pytest.approx([0.99354, 0.98482, 0.5943, 4.548], 1e-3)


def test_the_forecast_is_a_mixture_of_the_regimes():
    model = Regimes()
    fit = lp.fit(model, simulate(model, 50).y, fixed=model.params)
    wild = 0.05 + 0.85 * fit.filtered["mean"].iloc[-1]
    ahead = fit.forecast(1).iloc[0]
    assert ahead["volatility"] ** 2 == pytest.approx(0.5 + 3.5 * wild)
    losses = norm.sf(ahead["value_at_risk"] / np.sqrt([0.5, 4.0]))
    assert losses @ [1 - wild, wild] == pytest.approx(0.05)


def test_three_values_of_which_the_first_step_has_two():
    class Ladder(Model):
        def initial(self):
            return Bernoulli(0.5)

        def transition(self, x, past):
            return Categorical(jnp.array([[0.5, 0.5, 0], [0, 0.5, 0.5], [0, 0, 1]])[x])

        def emission(self, x, past):
            return Normal(x, 1.0)

    first, second = norm.pdf(0.3, [0, 1]), norm.pdf(1.7, [0, 1, 2])
    expected = np.log(first @ [second[:2].mean(), second[1:].mean()] / 2)
    assert lp.rqi.loglik(Ladder(), [0.3, 1.7]) == pytest.approx(expected)


def test_a_count_without_a_limit_is_refused():
    class Births(Model):
        def initial(self):
            return Poisson(2.0)

        def transition(self, x, past):
            return Poisson(1 + x / 2)

        def emission(self, x, past):
            return Normal(x, 1.0)

    with pytest.raises(lp.InputError, match=r"up to a fixed number.*You can use if2"):
        lp.rqi.loglik(Births(), [1.0, 2.0])
