"""Hansen's (1994) skewed t: a Student's t whose two halves have different widths."""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.distributions import Distribution, constraints

from latentpath.distributions.student_t import StandardisedStudentT


class SkewedStudentT(Distribution):
    """The skewed t with mean zero and standard deviation `sd`: equations (10) to (13) of Hansen.

    With g the density of Student's t of variance one, z = value / sd has the density::

        b g((b z + a) / (1 - skew))   below the mode, -a / b
        b g((b z + a) / (1 + skew))   above it

        a = 4 skew g(0) (nu - 2) / (nu - 1)        b^2 = 1 + 3 skew^2 - a^2

    Args:
        nu: the degrees of freedom, above 2. Hansen calls it eta.
        skew: from -1 to 1, and negative if the left tail is the longer. Hansen calls it lambda.
        sd: the standard deviation.
    """

    arg_constraints: ClassVar[Any] = {  # type: ignore[misc]
        "nu": constraints.greater_than(2.0),
        "skew": constraints.interval(-1.0, 1.0),
        "sd": constraints.positive,
    }
    support = constraints.real

    def __init__(self, nu: Any, skew: Any, sd: Any = 1.0) -> None:
        self.nu, self.skew, self.sd = nu, skew, sd
        super().__init__(jnp.broadcast_shapes(*map(jnp.shape, (nu, skew, sd))))

    @property
    def mean(self) -> jax.Array:
        """Zero."""
        return jnp.zeros(self.batch_shape)

    @property
    def variance(self) -> jax.Array:
        """The square of `sd`."""
        return jnp.broadcast_to(self.sd**2, self.batch_shape)

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> jax.Array:
        """Draw by Bailey's (1994) polar method. The uniform for the angle also picks the half."""
        tiny = jnp.finfo(float).eps
        u = jax.random.uniform(key, (2, *self.shape(sample_shape)), float, tiny, 1 - tiny)
        radius = jnp.sqrt((self.nu - 2) * jnp.expm1(-2 * jnp.log(u[0]) / self.nu))
        from_mode = u[1] - (1 - self.skew) / 2
        width, (a, b) = self._width(from_mode), self._shift_and_scale()
        return self.sd * (width * radius * jnp.sin(np.pi * from_mode / width) - a) / b

    def log_prob(self, value: Any, intermediates: Any = None) -> jax.Array:
        """Return the log density at `value`, which is -inf if `sd` has underflowed to zero."""
        a, b = self._shift_and_scale()
        from_mode = b * value / self.sd + a
        log_g = StandardisedStudentT(self.nu).log_prob(from_mode / self._width(from_mode))
        return jnp.where(self.sd == 0, -jnp.inf, log_g + jnp.log(b) - jnp.log(self.sd))

    def cdf(self, value: Any) -> jax.Array:
        """Return P(Y <= value), from the tail of Student's t on that side of the mode."""
        a, b = self._shift_and_scale()
        from_mode = b * value / self.sd + a
        width = self._width(from_mode)
        tail = width * StandardisedStudentT(self.nu).cdf(-jnp.abs(from_mode) / width)
        return jnp.where(from_mode < 0, tail, 1 - tail)

    def _width(self, from_mode: Any) -> jax.Array:
        return jnp.where(from_mode < 0, 1 - self.skew, 1 + self.skew)

    def _shift_and_scale(self) -> tuple[jax.Array, jax.Array]:
        """Hansen's a and b. They do not read `sd`, so a whole grid of states shares them."""
        peak = jnp.exp(StandardisedStudentT(self.nu).log_prob(0.0))
        a = 4 * self.skew * peak * (self.nu - 2) / (self.nu - 1)
        return a, jnp.sqrt(1 + 3 * self.skew**2 - a**2)
