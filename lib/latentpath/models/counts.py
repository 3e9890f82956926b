"""Counts and binary outcomes with a hidden autoregression."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.distributions import BernoulliLogits, Distribution, Gamma, LogNormal, Normal, Poisson
from numpyro.distributions.constraints import positive

from latentpath.core.model import Past, parameter
from latentpath.distributions.joint import Joint
from latentpath.distributions.negative_binomial import NegativeBinomial
from latentpath.distributions.operations import draw
from latentpath.models.autoregression import Autoregression


class PoissonCounts(Autoregression):
    """y_t ~ Poisson(exp(x_t)), with x_t an `Autoregression`."""

    def emission(self, x: jax.Array, past: Past) -> Distribution:
        return Poisson(jnp.exp(x))

    def exp_exp(self, y: jax.Array, past: Past) -> tuple[Any, Any, Any]:
        return 2 * y, 2.0, 1.0

    def guess(self, y: np.ndarray) -> dict[str, Any]:
        return {"mu": np.log(y.mean())}


class NegativeBinomialCounts(Autoregression):
    """Counts with mean m = exp(x_t) and variance m + m^2 / shape, for an `Autoregression` x_t.

    The default prior is log shape ~ N(2, 1.5^2). As `shape` grows this becomes `PoissonCounts`.
    """

    shape: float = parameter(5.0, positive)

    def emission(self, x: jax.Array, past: Past) -> Distribution:
        return NegativeBinomial(jnp.exp(x), self.shape)

    def augment(self, x: jax.Array, y: jax.Array, past: Past, key: jax.Array) -> jax.Array:
        """Draw the gamma factor on the mean, given which the count is Poisson."""
        return draw(Gamma(self.shape + jnp.nan_to_num(y), self.shape + jnp.exp(x)), key)

    def exp_exp(self, y: jax.Array, past: Past, factor: jax.Array) -> tuple[Any, Any, Any]:
        return 2 * y, 2 * factor, 1.0

    def prior(self) -> Joint:
        return Joint(**super().prior().parts, shape=LogNormal(2.0, 1.5))

    def guess(self, y: np.ndarray) -> dict[str, Any]:
        return {"mu": np.log(y.mean())}


class Logit(Autoregression):
    """P(y_t = 1) = 1 / (1 + exp(-x_t)), with x_t an `Autoregression`, and y_t zero otherwise.

    The default prior for the level is mu ~ N(0, 2.5^2).
    """

    def emission(self, x: jax.Array, past: Past) -> Distribution:
        return BernoulliLogits(x)

    def augment(self, x: jax.Array, y: jax.Array, past: Past, key: jax.Array) -> jax.Array:
        """Draw an exponential waiting time, given which the likelihood has the exp-exp form."""
        return jax.random.exponential(key) * jax.nn.sigmoid((1 - 2 * y) * x)

    def exp_exp(self, y: jax.Array, past: Past, wait: jax.Array) -> tuple[Any, Any, Any]:
        sign = 2 * y - 1
        return 2 * sign, 2 * wait, sign

    def prior(self) -> Joint:
        return Joint(**super().prior().parts | {"mu": Normal(0.0, 2.5)})
