"""Student's t with a given standard deviation, accurate all the way to its normal limit.

A fit to data with no heavy tails heads for that limit. NumPyro's `StudentT` loses its digits on
the way, and an optimiser would then follow the rounding error.
"""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import betainc
from numpyro.distributions import Distribution, constraints

from latentpath.distributions.gamma_ratio import LIMITING_SHAPE, log_gamma_ratio


class StandardisedStudentT(Distribution):
    """Student's t about zero, with density proportional to (1 + z^2 / (nu - 2))^(-(nu + 1) / 2).

    Args:
        nu: the degrees of freedom, above 2.
        sd: the standard deviation, so that z is the value divided by `sd`.
    """

    arg_constraints: ClassVar[Any] = {  # type: ignore[misc]
        "nu": constraints.greater_than(2.0),
        "sd": constraints.positive,
    }
    support = constraints.real

    def __init__(self, nu: Any, sd: Any = 1.0) -> None:
        self.nu, self.sd = nu, sd
        super().__init__(jnp.broadcast_shapes(jnp.shape(nu), jnp.shape(sd)))

    @property
    def mean(self) -> jax.Array:
        """Zero."""
        return jnp.zeros(self.batch_shape)

    @property
    def variance(self) -> jax.Array:
        """The square of `sd`."""
        return jnp.broadcast_to(self.sd**2, self.batch_shape)

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> jax.Array:
        """Draw by Bailey's (1994) polar method, from two uniforms and with no rejection."""
        tiny = jnp.finfo(float).eps
        u = jax.random.uniform(key, (2, *self.shape(sample_shape)), float, tiny, 1 - tiny)
        radius = jnp.sqrt((self.nu - 2) * jnp.expm1(-2 * jnp.log(u[0]) / self.nu))
        return self.sd * radius * jnp.cos(2 * np.pi * u[1])

    def log_prob(self, value: Any, intermediates: Any = None) -> jax.Array:
        """Return the log density at `value`, which is -inf if `sd` has underflowed to zero."""
        constant = log_gamma_ratio(self.nu / 2, 0.5) - jnp.log(2 * np.pi * (1 - 2 / self.nu)) / 2
        decay = (self.nu + 1) / 2 * jnp.log1p((value / self.sd) ** 2 / (self.nu - 2))
        return jnp.where(self.sd == 0, -jnp.inf, constant - jnp.log(self.sd) - decay)

    def cdf(self, value: Any) -> jax.Array:
        """Return P(Y <= value), by the incomplete beta function."""
        nu = jnp.minimum(self.nu, LIMITING_SHAPE)
        tail = betainc(nu / 2, 0.5, 1 / (1 + (value / self.sd) ** 2 / (nu - 2))) / 2
        return jnp.where(value < 0, tail, 1 - tail)
