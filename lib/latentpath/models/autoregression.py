"""The hidden state that most of the built-in models share."""

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.distributions import (
    Distribution,
    HalfNormal,
    LogNormal,
    Normal,
    TransformedDistribution,
    biject_to,
)
from numpyro.distributions.constraints import interval, positive

from latentpath.core.model import Model, Past, parameter
from latentpath.core.priors import for_unit_scale
from latentpath.distributions.joint import Joint
from latentpath.models.priors import persistence_prior


class Autoregression(Model):
    """x_t = mu + phi (x_{t-1} - mu) + sigma eta_t, stationary. Subclass it and add `emission`.

    The default prior is mu ~ N(0, 100^2), (phi + 1) / 2 ~ Beta(5, 1.5), sigma ~ half-normal(1).
    """

    mu: float = parameter(0.0)
    phi: float = parameter(0.9, interval(-1, 1))
    sigma: float = parameter(0.3, positive)

    def initial(self) -> Distribution:
        return Normal(self.mu, self.sigma / jnp.sqrt(1 - self.phi**2))

    def transition(self, x: jax.Array, past: Past) -> Distribution:
        return Normal(self.mu + self.phi * (x - self.mu), self.sigma)

    def prior(self) -> Joint:
        mu, sigma = for_unit_scale(Normal(0.0, 100.0)), for_unit_scale(HalfNormal(1.0))
        return Joint(mu=mu, phi=persistence_prior(), sigma=sigma)


def log_variance_training_priors() -> dict[str, Distribution]:
    """Return priors for a log-variance's phi and sigma that are narrow enough to simulate from."""
    phi = TransformedDistribution(Normal(4.0, 0.8), biject_to(interval(-1, 1)))
    return {"phi": phi, "sigma": LogNormal(np.log(0.2), 0.5)}
