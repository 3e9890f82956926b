"""A random walk seen through noise."""

from typing import Any

import jax
import numpy as np
from numpyro.distributions import Distribution, HalfNormal, Normal
from numpyro.distributions.constraints import positive

from latentpath.core.model import Model, Past, constant, parameter
from latentpath.core.priors import for_unit_scale
from latentpath.distributions.joint import Joint


class LocalLevel(Model):
    """x_t = x_{t-1} + sigma eta_t and y_t = x_t + tau e_t, from a diffuse start.

    With nothing known beforehand, x_1 given y_1 is N(y_1, tau^2). So the likelihood is that of
    the later observations given the first, which every method puts in `first_observation`.
    """

    sigma: float = parameter(0.5, positive)
    tau: float = parameter(1.0, positive)
    first_observation: float = constant(0.0)

    def initial(self) -> Distribution:
        return Normal(self.first_observation, self.tau)

    def transition(self, x: jax.Array, past: Past) -> Distribution:
        return Normal(x, self.sigma)

    def emission(self, x: jax.Array, past: Past) -> Distribution:
        return Normal(x, self.tau)

    def prior(self) -> Joint:
        scale = for_unit_scale(HalfNormal(10.0))
        return Joint(sigma=scale, tau=scale)

    def guess(self, y: np.ndarray) -> dict[str, Any]:
        step = np.sqrt(np.mean(np.diff(y) ** 2))  # its square is sigma^2 + 2 tau^2
        return {"sigma": step / 3, "tau": 2 * step / 3}
