"""Stochastic volatility: what all its forms share, and the basic model in its two usual forms."""

from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.distributions import Distribution, HalfNormal, LogNormal, Normal
from numpyro.distributions.constraints import interval, positive

from latentpath.core.model import Model, Past, parameter
from latentpath.core.priors import for_unit_scale
from latentpath.distributions.joint import Joint
from latentpath.models.autoregression import Autoregression, log_variance_training_priors
from latentpath.models.priors import persistence_prior


class ImpliedNoise(NamedTuple):
    """The distribution of e_t given x_t and y_t: one value, or a mixture of normals.

    Attributes:
        mean: the value, or each component's mean.
        variance: each component's variance.
        logits: each component's log weight, up to a constant. None for one value.
    """

    mean: jax.Array
    variance: Any = None
    logits: Any = None


class Volatility(Autoregression):
    """y_t = exp(x_t / 2) e_t, with x_t an `Autoregression`. Subclass it and write `noise`.

    `compose_volatility` then adds leverage or jumps to the subclass.
    """

    observes: ClassVar[str] = "returns"

    phi: float = parameter(0.98, interval(-1, 1))
    sigma: float = parameter(0.15, positive)

    def noise(self, scale: jax.Array) -> Distribution:
        """Return the distribution of `scale` times e_t. By default e_t is N(0, 1)."""
        return Normal(0.0, scale)

    def emission(self, x: jax.Array, past: Past) -> Distribution:
        return self.noise(jnp.exp(x / 2))

    def training_prior(self) -> Joint:
        return Joint(**log_variance_training_priors())

    def guess(self, y: np.ndarray) -> dict[str, Any]:
        return {"mu": typical_log_variance(y)}

    def _implied_noise(self, x: jax.Array, y: jax.Array) -> ImpliedNoise:
        """What the return `y` reveals of e_t at the log-variance `x`. Leverage reads it."""
        return ImpliedNoise(y * jnp.exp(-x / 2))


class StochasticVolatility(Volatility):
    """y_t = exp(x_t / 2) e_t, with log-variance x_t a stationary AR(1).

    x_t = mu + phi (x_{t-1} - mu) + sigma eta_t, and e_t and eta_t are independent N(0, 1).
    The default prior is mu ~ N(0, 100^2), (phi + 1) / 2 ~ Beta(5, 1.5), sigma ~ half-normal(1).
    """

    def proposal(self, x: jax.Array, y: jax.Array, past: Past) -> Distribution:
        """Return the transition, moved to the mode of p(x_t | x_{t-1}, y_t).

        Its spread is left alone, because a narrower proposal has unbounded weights.
        """
        step = self.transition(x, past)
        start = step.mean - step.variance / 2
        # The mode is start + W(pull), with Lambert's W in Winitzki's closed approximation.
        pull = jnp.log1p(step.variance * y**2 * jnp.exp(-start) / 2)
        return Normal(start + pull * (1 - jnp.log1p(pull) / (2 + pull)), jnp.sqrt(step.variance))

    def exp_exp(self, y: jax.Array, past: Past) -> tuple[Any, Any, Any]:
        return -1.0, y**2, -1.0


class ScaledVolatility(Model):
    """y_t = tau exp(x_t / 2) e_t, with x_t an AR(1) about zero: (27) of Aicher et al.

    It is `StochasticVolatility` with mu = 2 log(tau). The likelihoods agree, but the terms of
    the score, which a subsequence samples, do not.
    """

    observes: ClassVar[str] = "returns"

    phi: float = parameter(0.9, interval(-1, 1))
    sigma: float = parameter(0.5, positive)
    tau: float = parameter(1.0, positive)

    def initial(self) -> Distribution:
        return Normal(0.0, self.sigma / jnp.sqrt(1 - self.phi**2))

    def transition(self, x: jax.Array, past: Past) -> Distribution:
        return Normal(self.phi * x, self.sigma)

    def emission(self, x: jax.Array, past: Past) -> Distribution:
        return Normal(0.0, self.tau * jnp.exp(x / 2))

    def exp_exp(self, y: jax.Array, past: Past) -> tuple[Any, Any, Any]:
        return -1.0, (y / self.tau) ** 2, -1.0

    def prior(self) -> Joint:
        tau = for_unit_scale(LogNormal(0.0, 10.0))
        return Joint(phi=persistence_prior(), sigma=HalfNormal(1.0), tau=tau)

    def training_prior(self) -> Joint:
        return Joint(**log_variance_training_priors())

    def guess(self, y: np.ndarray) -> dict[str, Any]:
        return {"tau": np.exp(typical_log_variance(y) / 2)}


def typical_log_variance(y: np.ndarray) -> float:
    """Estimate the log-variance from the mean absolute return, which resists an outlier."""
    return float(np.log(np.pi / 2) + 2 * np.log(np.mean(np.abs(y))))
