"""The skewed t as ADMB's examples have it, with its two halves blended to keep it smooth."""

from typing import Any

import jax
import jax.numpy as jnp
from numpyro.distributions import Distribution

from latentpath.distributions.skewed_t import SkewedStudentT
from latentpath.distributions.student_t import StandardisedStudentT
from latentpath.models import LeveragedVolatility, constant


class BlendedSkewedT(SkewedStudentT):
    """A weighted mean of the log densities of the two halves. It does not quite integrate to one.

    The upper half has the weight logistic(`sharpness` (z - mode)), with z = value / sd.
    """

    def __init__(self, nu: Any, skew: Any, sd: Any, sharpness: Any) -> None:
        self.sharpness = sharpness
        super().__init__(nu, skew, sd)

    def log_prob(self, value: Any, intermediates: Any = None) -> jax.Array:
        """Return the blended log density at `value`."""
        a, b = self._shift_and_scale()
        from_mode, unit_t = value / self.sd + a / b, StandardisedStudentT(self.nu)
        lower, upper = (unit_t.log_prob(b * from_mode / (1 + side * self.skew)) for side in (-1, 1))
        weight = jax.nn.sigmoid(self.sharpness * from_mode)
        return (1 - weight) * lower + weight * upper + jnp.log(b / self.sd)


class BlendedVolatility(LeveragedVolatility):
    """`sv-skew-t-leverage` with blended noise, for a Laplace approximation at a given point."""

    nu: float = constant(10.0)
    skew: float = constant(0.0)
    sharpness: float = constant(1.0)

    def noise(self, scale: jax.Array) -> Distribution:
        return BlendedSkewedT(self.nu, self.skew, scale, self.sharpness)
