"""The basic stochastic volatility model."""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.distributions import Distribution, HalfNormal, Normal
from numpyro.distributions.constraints import interval, positive

from latentpath.models.base import Model, Past, parameter
from latentpath.models.joint import Joint
from latentpath.models.priors import persistence_prior


class StochasticVolatility(Model):
    """y_t = exp(x_t / 2) e_t, with log-variance x_t a stationary AR(1).

    x_t = mu + phi (x_{t-1} - mu) + sigma eta_t, and e_t and eta_t are independent N(0, 1).
    The default prior is mu ~ N(0, 100^2), (phi + 1) / 2 ~ Beta(5, 1.5), sigma ~ half-normal(1).
    """

    observes: ClassVar[str] = "returns"

    mu: float = parameter(0.0)
    phi: float = parameter(0.98, interval(-1, 1))
    sigma: float = parameter(0.15, positive)

    def initial(self) -> Distribution:
        return Normal(self.mu, self.sigma / jnp.sqrt(1 - self.phi**2))

    def transition(self, x: jax.Array, past: Past) -> Distribution:
        return Normal(self.mu + self.phi * (x - self.mu), self.sigma)

    def emission(self, x: jax.Array, past: Past) -> Distribution:
        return Normal(0.0, jnp.exp(x / 2))

    def proposal(self, x: jax.Array, y: jax.Array, past: Past) -> Distribution:
        """The transition, moved to the mode of p(x_t | x_{t-1}, y_t).

        Its spread is left alone, because a narrower proposal has unbounded weights.
        """
        step = self.transition(x, past)
        start = step.mean - step.variance / 2
        # The mode is start + W(pull), with Lambert's W in Winitzki's closed approximation.
        pull = jnp.log1p(step.variance * y**2 * jnp.exp(-start) / 2)
        return Normal(start + pull * (1 - jnp.log1p(pull) / (2 + pull)), jnp.sqrt(step.variance))

    def prior(self) -> Joint:
        return Joint(mu=Normal(0.0, 100.0), phi=persistence_prior(), sigma=HalfNormal(1.0))

    def guess(self, y: np.ndarray) -> dict[str, Any]:
        return {"mu": typical_log_variance(y)}


def typical_log_variance(y: np.ndarray) -> float:
    """From the mean absolute return, which one outlier moves less than the mean square."""
    return float(np.log(np.pi / 2) + 2 * np.log(np.mean(np.abs(y))))
