"""Stochastic volatility that rises after a fall."""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.distributions import Distribution, Normal
from numpyro.distributions.constraints import greater_than, interval, positive

from latentpath.core.model import Past, parameter
from latentpath.distributions.joint import Joint
from latentpath.distributions.student_t import StandardisedStudentT
from latentpath.models.autoregression import Autoregression, log_variance_training_priors
from latentpath.models.priors import persistence_prior
from latentpath.models.student_volatility import degrees_of_freedom_prior
from latentpath.models.volatility import typical_log_variance


class LeveragedVolatility(Autoregression):
    """Stochastic volatility whose shock has correlation `rho` with the last return's::

        y_t = exp(x_t / 2) e_t
        x_t = mu + phi (x_{t-1} - mu) + sigma (rho e_{t-1} + sqrt(1 - rho^2) eta_t)

    After a gap e_{t-1} is unknown, and the whole shock is N(0, 1). The default prior for the
    correlation is (rho + 1) / 2 ~ Beta(4, 4).
    """

    observes: ClassVar[str] = "returns"

    phi: float = parameter(0.98, interval(-1, 1))
    sigma: float = parameter(0.15, positive)
    rho: float = parameter(-0.3, interval(-1, 1))

    def transition(self, x: jax.Array, past: Past) -> Distribution:
        rho, shock = jnp.where(past.observed, self.rho, 0.0), past.y_or(0.0) * jnp.exp(-x / 2)
        centre = self.mu + self.phi * (x - self.mu) + self.sigma * rho * shock
        return Normal(centre, self.sigma * jnp.sqrt(1 - rho**2))

    def emission(self, x: jax.Array, past: Past) -> Distribution:
        return Normal(0.0, jnp.exp(x / 2))

    def prior(self) -> Joint:
        return Joint(**super().prior().parts, rho=persistence_prior(4.0, 4.0))

    def training_prior(self) -> Joint:
        return Joint(**log_variance_training_priors(), rho=persistence_prior(4.0, 4.0))

    def guess(self, y: np.ndarray) -> dict[str, Any]:
        return {"mu": typical_log_variance(y)}


class StudentLeveragedVolatility(LeveragedVolatility):
    """`LeveragedVolatility` with the e_t, and the prior for `nu`, of `StudentVolatility`."""

    nu: float = parameter(10.0, greater_than(2.0))

    def emission(self, x: jax.Array, past: Past) -> Distribution:
        return StandardisedStudentT(self.nu, jnp.exp(x / 2))

    def prior(self) -> Joint:
        return Joint(**super().prior().parts, nu=degrees_of_freedom_prior())
