"""The alpha-stable law, in the S0 form that is continuous in alpha."""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.distributions import Distribution, constraints

from latentpath.core.stable_density import LOWEST_ALPHA, distribution, log_density


class Stable(Distribution):
    """`scale` times a standard S0 variable. Alpha 2 is N(0, 2), and alpha 1 with beta 0 is Cauchy.

    Draws are exact for any alpha in (0, 2]. The density is tabulated for alpha from 0.8 up, and
    is NaN below that.
    """

    arg_constraints: ClassVar[Any] = {  # type: ignore[misc]
        "alpha": constraints.interval(0.0, 2.0),
        "beta": constraints.interval(-1.0, 1.0),
        "scale": constraints.positive,
    }
    support = constraints.real

    def __init__(self, alpha: Any, beta: Any = 0.0, scale: Any = 1.0) -> None:
        self.alpha, self.beta, self.scale = alpha, beta, scale
        super().__init__(jnp.broadcast_shapes(*map(jnp.shape, (alpha, beta, scale))))

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> jax.Array:
        tiny = jnp.finfo(float).eps
        u = jax.random.uniform(key, (2, *self.shape(sample_shape)), float, tiny, 1 - tiny)
        return self.scale * _standard(self.alpha, self.beta, np.pi * (u[0] - 0.5), -jnp.log(u[1]))

    def log_prob(self, value: Any, intermediates: Any = None) -> jax.Array:
        found = jnp.vectorize(log_density)(self.alpha, self.beta, value / self.scale)
        return jnp.where(self.alpha < LOWEST_ALPHA, jnp.nan, found - jnp.log(self.scale))

    def cdf(self, value: Any) -> jax.Array:
        found = jnp.vectorize(distribution)(self.alpha, self.beta, value / self.scale)
        return jnp.where(self.alpha < LOWEST_ALPHA, jnp.nan, found)


def _standard(alpha: Any, beta: Any, angle: jax.Array, wait: jax.Array) -> jax.Array:
    """The formula of Chambers, Mallows and Stuck, with its 0 / 0 at alpha = 1 divided out."""
    gap = 1 - alpha
    skew = beta * (2 / np.pi) * jnp.cos(np.pi * gap / 2) / jnp.sinc(gap / 2)
    sine = angle * jnp.sinc(gap * angle / np.pi)  # sin(gap angle) / gap
    base = jnp.maximum(jnp.cos(gap * angle) + skew * sine, jnp.finfo(angle.dtype).tiny)
    # Rounding can put a uniform draw at the very end of its range, about once in millions.
    power = jnp.log(base / jnp.clip(wait * jnp.cos(angle), 1e-20, 1e3)) / alpha
    small = jnp.abs(gap) < 1e-12
    growth = jnp.where(small, power, jnp.expm1(gap * power) / jnp.where(small, 1.0, gap))
    half = angle * jnp.sinc(gap * angle / (2 * np.pi)) * jnp.sin(gap * angle / 2)
    bend = jnp.tan(angle) * sine - half  # (cos(alpha angle) / cos(angle) - 1) / gap
    even = jnp.sin(alpha * angle) / jnp.cos(angle) * jnp.exp(gap * power)
    return even + skew * (growth * (1 + gap * bend) + bend)
