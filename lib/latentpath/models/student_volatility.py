"""Stochastic volatility with heavy tails."""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.distributions import Distribution, Exponential, Gamma, TransformedDistribution
from numpyro.distributions.constraints import greater_than, interval, positive
from numpyro.distributions.transforms import AffineTransform

from latentpath.core.model import Past, parameter
from latentpath.distributions.joint import Joint
from latentpath.distributions.operations import draw
from latentpath.distributions.student_t import StandardisedStudentT
from latentpath.models.autoregression import Autoregression, log_variance_training_priors
from latentpath.models.volatility import typical_log_variance


class StudentVolatility(Autoregression):
    """y_t = exp(x_t / 2) e_t, with x_t an `Autoregression` and e_t Student's t of variance one.

    The default prior for the degrees of freedom is nu - 2 ~ exponential, with mean 10.
    """

    observes: ClassVar[str] = "returns"

    phi: float = parameter(0.98, interval(-1, 1))
    sigma: float = parameter(0.15, positive)
    nu: float = parameter(10.0, greater_than(2.0))

    def emission(self, x: jax.Array, past: Past) -> Distribution:
        return StandardisedStudentT(self.nu, jnp.exp(x / 2))

    def augment(self, x: jax.Array, y: jax.Array, past: Past, key: jax.Array) -> jax.Array:
        """Draw the precision in the t's scale mixture, given which the return is normal."""
        return draw(Gamma((self.nu + 1) / 2, 0.5), key) / (self.nu - 2 + y**2 * jnp.exp(-x))

    def exp_exp(self, y: jax.Array, past: Past, precision: jax.Array) -> tuple[Any, Any, Any]:
        return -1.0, precision * y**2, -1.0

    def prior(self) -> Joint:
        return Joint(**super().prior().parts, nu=degrees_of_freedom_prior())

    def training_prior(self) -> Joint:
        return Joint(**log_variance_training_priors())

    def guess(self, y: np.ndarray) -> dict[str, Any]:
        return {"mu": typical_log_variance(y)}


def degrees_of_freedom_prior() -> Distribution:
    """Return the prior under which nu - 2 is exponential, with mean 10."""
    return TransformedDistribution(Exponential(0.1), AffineTransform(2.0, 1.0, domain=positive))
