"""A GARCH(1,1) series seen through noise."""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.distributions import Beta, Delta, Distribution, LogNormal, Normal
from numpyro.distributions.constraints import interval, positive

from latentpath.core.model import Model, Past, State, parameter
from latentpath.core.priors import for_unit_scale
from latentpath.distributions.joint import Joint


class NoisyGarch(Model):
    """y_t = x_t + tau e_t, with x_t ~ N(0, v_t): (28) and (B.17) of Aicher et al.

    v_t = mu (1 - phi) + phi (lam x_{t-1}^2 + (1 - lam) v_{t-1}), starting from its mean, mu. In
    the usual letters, alpha = mu (1 - phi), beta = phi lam and gamma = phi (1 - lam). The state
    is a dict with keys "variance" and "x".
    """

    observes: ClassVar[str] = "returns"

    mu: float = parameter(1.0, positive)
    phi: float = parameter(0.95, interval(0, 1))
    lam: float = parameter(0.1, interval(0, 1))
    tau: float = parameter(0.3, positive)

    def initial(self) -> Joint:
        return Joint(variance=Delta(self.mu), x=lambda variance: Normal(0.0, jnp.sqrt(variance)))

    def transition(self, x: State, past: Past) -> Joint:
        return Joint(variance=self._variance(x), x=lambda variance: Normal(0.0, jnp.sqrt(variance)))

    def emission(self, x: State, past: Past) -> Distribution:
        return Normal(x["x"], self.tau)

    def proposal(self, x: State, y: jax.Array, past: Past) -> Joint:
        """Return the optimal proposal p(x_t | x_{t-1}, y_t), their (B.20)."""
        return self._conditional_on(self._variance(x), y)

    def initial_proposal(self, y: jax.Array) -> Joint:
        return self._conditional_on(Delta(self.mu), y)

    def prior(self) -> Joint:
        scale = for_unit_scale(LogNormal(0.0, 5.0))
        return Joint(mu=scale, phi=Beta(5.0, 1.5), lam=Beta(1.5, 1.5), tau=scale)

    def guess(self, y: np.ndarray) -> dict[str, Any]:
        return {"mu": 0.8 * np.mean(y**2), "tau": np.sqrt(0.2 * np.mean(y**2))}

    def _variance(self, x: State) -> Distribution:
        recent = self.lam * x["x"] ** 2 + (1 - self.lam) * x["variance"]
        return Delta(self.mu * (1 - self.phi) + self.phi * recent)

    def _conditional_on(self, variance: Distribution, y: jax.Array) -> Joint:
        def signal(variance: jax.Array) -> Distribution:
            share = variance / (variance + self.tau**2)
            return Normal(share * y, jnp.sqrt(share) * self.tau)

        return Joint(variance=variance, x=signal)
