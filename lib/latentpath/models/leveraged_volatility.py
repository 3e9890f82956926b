"""Stochastic volatility that rises after a fall."""

from typing import Any

import jax
import jax.numpy as jnp
from numpyro.distributions import CategoricalLogits, Distribution, MixtureSameFamily, Normal
from numpyro.distributions.constraints import interval

from latentpath.core.model import Past, parameter
from latentpath.distributions.joint import Joint
from latentpath.models.priors import persistence_prior
from latentpath.models.volatility import Volatility


class LeveragedVolatility(Volatility):
    """Stochastic volatility whose shock has correlation `rho` with the last return's::

        y_t = exp(x_t / 2) e_t
        x_t = mu + phi (x_{t-1} - mu) + sigma (rho e_{t-1} + sqrt(1 - rho^2) eta_t)

    After a gap e_{t-1} is unknown, and the whole shock is N(0, 1). The default prior for the
    correlation is (rho + 1) / 2 ~ Beta(4, 4).
    """

    rho: float = parameter(-0.3, interval(-1, 1))

    def transition(self, x: jax.Array, past: Past, offset: Any = 0.0) -> Distribution:
        """Return the next state's distribution. The last return had log-variance x + `offset`."""
        rho = jnp.where(past.observed, self.rho, 0.0)
        noise = self._implied_noise(x + offset, past.y_or(0.0))
        centre = self.mu + self.phi * (x - self.mu) + self.sigma * rho * noise.mean
        if noise.logits is None:
            return Normal(centre, self.sigma * jnp.sqrt(1 - rho**2))
        steps = Normal(centre, self.sigma * jnp.sqrt(1 - rho**2 * (1 - noise.variance)))
        return MixtureSameFamily(CategoricalLogits(noise.logits), steps)

    def prior(self) -> Joint:
        return Joint(**super().prior().parts, rho=persistence_prior(4.0, 4.0))

    def training_prior(self) -> Joint:
        return Joint(**super().training_prior().parts, rho=persistence_prior(4.0, 4.0))
