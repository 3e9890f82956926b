"""Stochastic volatility whose noise e_t is not normal. Each noise is written here, once."""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.distributions import Distribution, Exponential, Gamma, TransformedDistribution, Uniform
from numpyro.distributions.constraints import greater_than, interval, positive
from numpyro.distributions.transforms import AffineTransform

from latentpath.core.model import Past, half_open_interval, parameter
from latentpath.distributions.joint import Joint
from latentpath.distributions.operations import draw
from latentpath.distributions.skewed_t import SkewedStudentT
from latentpath.distributions.stable import Stable
from latentpath.distributions.stable_density import LOWEST_ALPHA
from latentpath.distributions.student_t import StandardisedStudentT
from latentpath.models.priors import persistence_prior
from latentpath.models.volatility import Volatility


class StudentVolatility(Volatility):
    """y_t = exp(x_t / 2) e_t, with x_t an `Autoregression` and e_t Student's t of variance one.

    The default prior for the degrees of freedom is nu - 2 ~ exponential, with mean 10.
    """

    nu: float = parameter(10.0, greater_than(2.0))

    def noise(self, scale: jax.Array) -> Distribution:
        return StandardisedStudentT(self.nu, scale)

    def augment(self, x: jax.Array, y: jax.Array, past: Past, key: jax.Array) -> jax.Array:
        """Draw the precision in the t's scale mixture, given which the return is normal."""
        return draw(Gamma((self.nu + 1) / 2, 0.5), key) / (self.nu - 2 + y**2 * jnp.exp(-x))

    def exp_exp(self, y: jax.Array, past: Past, precision: jax.Array) -> tuple[Any, Any, Any]:
        return -1.0, precision * y**2, -1.0

    def prior(self) -> Joint:
        return Joint(**super().prior().parts, nu=_degrees_of_freedom_prior())


class SkewedStudentVolatility(Volatility):
    """y_t = exp(x_t / 2) e_t, with e_t a `SkewedStudentT` of mean zero and variance one.

    A negative `skew` makes large falls likelier than large rises, and at zero this is
    `StudentVolatility`. The default prior has that model's `nu`, and (skew + 1) / 2 ~ Beta(4, 4).
    """

    # The density's second derivative jumps at the mode, so a grid's error falls only as the cube of
    # its spacing. It changes sign from step to step, and the total is far below this sum of sizes.
    quadrature_tolerance: ClassVar[float | None] = 1e-4

    nu: float = parameter(10.0, greater_than(2.0))
    skew: float = parameter(0.0, interval(-1, 1))

    def noise(self, scale: jax.Array) -> Distribution:
        return SkewedStudentT(self.nu, self.skew, scale)

    def prior(self) -> Joint:
        shapes = {"nu": _degrees_of_freedom_prior(), "skew": persistence_prior(4.0, 4.0)}
        return Joint(**super().prior().parts, **shapes)


class StableVolatility(Volatility):
    """y_t = exp(x_t / 2) e_t, with e_t a standard `Stable` variable and x_t an `Autoregression`.

    `alpha`, above 0.8, sets the tails and `beta` the skew. At alpha = 2 this is
    `StochasticVolatility` with mu larger by log 2. Both have uniform default priors.
    """

    alpha: float = parameter(1.8, half_open_interval(LOWEST_ALPHA, 2))
    beta: float = parameter(0.0, interval(-1, 1))

    def noise(self, scale: jax.Array) -> Distribution:
        return Stable(self.alpha, self.beta, scale)

    def prior(self) -> Joint:
        return Joint(**super().prior().parts, alpha=Uniform(LOWEST_ALPHA, 2), beta=Uniform(-1, 1))

    def training_prior(self) -> Joint:
        shapes = {"alpha": persistence_prior(3.0, 1.5, 1.0, 2.0), "beta": persistence_prior(2, 2)}
        return Joint(**super().training_prior().parts, **shapes)

    def guess(self, y: np.ndarray) -> dict[str, Any]:
        return {"mu": 2 * np.log(np.median(np.abs(y[y != 0])))}


def _degrees_of_freedom_prior() -> Distribution:
    """Return the prior under which nu - 2 is exponential, with mean 10."""
    return TransformedDistribution(Exponential(0.1), AffineTransform(2.0, 1.0, domain=positive))
