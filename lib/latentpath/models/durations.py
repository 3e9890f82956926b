"""Stochastic conditional durations: y_t = exp(x_t) e_t, with e_t positive and of mean one."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln
from numpyro.distributions import Distribution, Exponential, Gamma, LogNormal, Weibull
from numpyro.distributions.constraints import positive

from latentpath.core.model import Past, parameter
from latentpath.distributions.joint import Joint
from latentpath.models.autoregression import Autoregression


class _Duration(Autoregression):
    def guess(self, y: np.ndarray) -> dict[str, Any]:
        return {"mu": np.log(y.mean())}


class _DurationWithShape(_Duration):
    shape: float = parameter(1.0, positive)

    def prior(self) -> Joint:
        return Joint(**super().prior().parts, shape=LogNormal(0.0, 1.5))


class ExponentialDuration(_Duration):
    """y_t = exp(x_t) e_t, with x_t an `Autoregression` and e_t exponential, of mean one."""

    def emission(self, x: jax.Array, past: Past) -> Distribution:
        return Exponential(jnp.exp(-x))

    def exp_exp(self, y: jax.Array, past: Past) -> tuple[Any, Any, Any]:
        return -2.0, 2 * y, -1.0


class WeibullDuration(_DurationWithShape):
    """y_t = exp(x_t) e_t, with x_t an `Autoregression` and e_t Weibull, of mean one.

    At `shape` 1 this is `ExponentialDuration`. The default prior is log shape ~ N(0, 1.5^2).
    """

    def emission(self, x: jax.Array, past: Past) -> Distribution:
        return Weibull(jnp.exp(x - gammaln(1 + 1 / self.shape)), self.shape)

    def exp_exp(self, y: jax.Array, past: Past) -> tuple[Any, Any, Any]:
        scaled = jnp.log(y) + gammaln(1 + 1 / self.shape)
        return -2 * self.shape, 2 * jnp.exp(self.shape * scaled), -self.shape


class GammaDuration(_DurationWithShape):
    """y_t = exp(x_t) e_t, with x_t an `Autoregression` and e_t gamma, of mean one.

    At `shape` 1 this is `ExponentialDuration`. The default prior is log shape ~ N(0, 1.5^2).
    """

    def emission(self, x: jax.Array, past: Past) -> Distribution:
        return Gamma(self.shape, self.shape * jnp.exp(-x))

    def exp_exp(self, y: jax.Array, past: Past) -> tuple[Any, Any, Any]:
        return -2 * self.shape, 2 * self.shape * y, -1.0
