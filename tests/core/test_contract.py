import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpyro.distributions import Normal

import latentpath as lp
from latentpath.models import Joint, LinearGaussian, Past, StochasticLeverage, StochasticVolatility
from tests.support import VECTOR, Autoregression, Driven


@pytest.mark.parametrize(
    ("model", "values", "message"),
    [
        (StochasticVolatility, {"phi": 1.0}, "phi must be strictly between -1 and 1"),
        (StochasticVolatility, {"phi": -1.0}, "phi must be strictly between"),
        (StochasticVolatility, {"sigma": 0.0}, "sigma must be positive"),
        (StochasticVolatility, {"sigma": -1}, "sigma must be positive"),
        (StochasticVolatility, {"mu": np.nan}, "mu must be finite"),
        (StochasticVolatility, {"mu": "high"}, "mu must be a number"),
        (StochasticLeverage, {"sigma_nu": -0.1}, "sigma_nu must be zero or positive"),
        (LinearGaussian, {"phi": [[1.0, 0.5], [0.0, 0.2]]}, "eigenvalue"),
        (LinearGaussian, {"phi": np.eye(2) / 2, "mu": [1, 2, 3]}, r"mu has shape \(3,\)"),
        (LinearGaussian, {"phi": np.eye(2) / 2, "sigma": np.ones((2, 2))}, "lower triangular"),
    ],
)
def test_a_bad_parameter_is_named(model, values, message):
    with pytest.raises(lp.InputError, match=message):
        model(**values)


def test_values_keep_every_digit():
    assert StochasticVolatility(phi=1 - 1e-12).phi == 1 - 1e-12


def test_a_model_is_frozen_and_replace_checks():
    model = StochasticVolatility()
    with pytest.raises(dataclasses.FrozenInstanceError):
        model.phi = 0.5
    assert model.replace(phi=0.5).params == {"mu": 0.0, "phi": 0.5, "sigma": 0.15}
    with pytest.raises(lp.InputError, match="no parameter 'rho'; it has mu, phi, sigma"):
        model.replace(rho=0.5)


def test_a_gradient_is_a_model_even_outside_the_constraints():
    def log_density(model):
        return model.transition(1.0, Past(jnp.nan)).log_prob(0.5)

    gradient = jax.grad(log_density)(StochasticVolatility(phi=0.5, sigma=0.1))
    assert gradient.sigma == pytest.approx(-10)


def test_a_model_can_be_built_under_vmap():
    variances = jax.vmap(lambda phi: StochasticVolatility(phi=phi, sigma=1.0).initial().variance)
    np.testing.assert_allclose(variances(jnp.array([0.0, 0.6])), [1, 1 / 0.64], rtol=1e-6)


def test_only_parameters_and_constants_are_traced():
    class Labelled(StochasticVolatility):
        label: str = "a"

    assert jax.jit(lambda model: model)(Labelled(label="b")).label == "b"
    assert list(VECTOR.params) == ["mu", "phi", "sigma", "tau"]
    assert len(jax.tree.leaves(VECTOR)) == 5


def test_joint_multiplies_conditionals():
    law = Joint(a=Normal(0.0, 1.0), b=lambda a: Normal(2 * a, 0.5))
    expected = Normal(0.0, 1.0).log_prob(0.3) + Normal(0.6, 0.5).log_prob(1.0)
    assert law.log_prob({"a": 0.3, "b": 1.0}) == pytest.approx(expected)
    with pytest.raises(lp.InputError, match="list a first"):
        Joint(b=lambda a: Normal(a, 1.0), a=Normal()).sample(jax.random.key(0))


class ReturnsANumber(Autoregression):
    def emission(self, x, past):
        return x


class ChangesShape(StochasticVolatility):
    def transition(self, x, past):
        return Normal(jnp.zeros(2), 1.0)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (Autoregression(), "has no method emission"),
        (ReturnsANumber(), "emission must return a numpyro distribution"),
        (ChangesShape(), "make them agree"),
        (Driven(), "pass covariates="),
        (StochasticVolatility, r"write StochasticVolatility\(\)"),
        (StochasticVolatility(mu=[0.0, 1.0]), "emits observations of shape"),
        (VECTOR, "one column per observed variable"),
    ],
)
def test_a_mistake_in_a_model_is_explained(model, message):
    with pytest.raises(lp.InputError, match=message):
        lp.filters.particle_filter(model, [0.1, -0.2])
