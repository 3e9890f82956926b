"""Returns that switch between two variances."""

from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.distributions import BernoulliProbs, Beta, Distribution, LogNormal, Normal
from numpyro.distributions.constraints import interval, positive

from latentpath.core.model import Model, Past, parameter
from latentpath.core.priors import for_unit_scale
from latentpath.distributions.joint import Joint


class Regimes(Model):
    """y_t ~ N(0, variance_k) in regime k, which lasts another step with probability stay_k.

    This is a two-state hidden Markov model, started from its stationary distribution. The state is
    0 or 1, so its mean is the probability of regime 1. The maximum has regime 0 as the calmer one,
    and the default prior leans that way.
    """

    observes: ClassVar[str] = "returns"

    variance_0: float = parameter(0.5, positive)
    variance_1: float = parameter(3.0, positive)
    stay_0: float = parameter(0.98, interval(0, 1))
    stay_1: float = parameter(0.95, interval(0, 1))

    def initial(self) -> Distribution:
        return BernoulliProbs((1 - self.stay_0) / (2 - self.stay_0 - self.stay_1))

    def transition(self, x: jax.Array, past: Past) -> Distribution:
        return BernoulliProbs(jnp.where(x == 1, self.stay_1, 1 - self.stay_0))

    def emission(self, x: jax.Array, past: Past) -> Distribution:
        return Normal(0.0, jnp.sqrt(jnp.where(x == 1, self.variance_1, self.variance_0)))

    def prior(self) -> Joint:
        low, high = (for_unit_scale(LogNormal(centre, 2.0)) for centre in (-1.0, 1.0))
        return Joint(variance_0=low, variance_1=high, stay_0=Beta(8.0, 1.0), stay_1=Beta(8.0, 1.0))

    def relabelled(self) -> Self:
        if self.variance_0 <= self.variance_1:
            return self
        variances = {"variance_0": self.variance_1, "variance_1": self.variance_0}
        return self.replace(**variances, stay_0=self.stay_1, stay_1=self.stay_0)

    def guess(self, y: np.ndarray) -> dict[str, Any]:
        return {"variance_0": 0.4 * np.mean(y**2), "variance_1": 2.5 * np.mean(y**2)}
