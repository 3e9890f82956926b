"""Counts and binary outcomes with a hidden autoregression."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.distributions import BernoulliLogits, Distribution, Normal, Poisson

from latentpath.core.contract import Past
from latentpath.core.joint import Joint
from latentpath.models.autoregression import Autoregression


class PoissonCounts(Autoregression):
    """Poisson counts whose log mean is an `Autoregression`."""

    def emission(self, x: jax.Array, past: Past) -> Distribution:
        return Poisson(jnp.exp(x))

    def exp_exp(self, y: jax.Array, past: Past) -> tuple[Any, Any, Any]:
        return 2 * y, 2.0, 1.0

    def guess(self, y: np.ndarray) -> dict[str, Any]:
        return {"mu": np.log(y.mean())}


class Logit(Autoregression):
    """Zeros and ones whose log odds are an `Autoregression`, with the prior mu ~ N(0, 2.5^2)."""

    def emission(self, x: jax.Array, past: Past) -> Distribution:
        return BernoulliLogits(x)

    def augment(self, x: jax.Array, y: jax.Array, past: Past, key: jax.Array) -> jax.Array:
        """A waiting time, given which the likelihood is exp-exp."""
        return jax.random.exponential(key) * jax.nn.sigmoid((1 - 2 * y) * x)

    def exp_exp(self, y: jax.Array, past: Past, wait: jax.Array) -> tuple[Any, Any, Any]:
        sign = 2 * y - 1
        return 2 * sign, 2 * wait, sign

    def prior(self) -> Joint:
        return Joint(**super().prior().parts | {"mu": Normal(0.0, 2.5)})
