"""The alpha-stable distribution, in Nolan's S0 form, which is continuous in alpha."""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.distributions import Distribution, constraints

from latentpath.distributions.stable_density import LOWEST_ALPHA, standard_cdf, standard_log_density


class Stable(Distribution):
    """`scale` times a standard S0 variable. Alpha 2 is N(0, 2), and alpha 1 with beta 0 is Cauchy.

    Draws are exact for any alpha in (0, 2]. The density is tabulated for alpha from 0.8 up, and
    is NaN below that.

    Args:
        alpha: the tail index; the smaller, the heavier the tails.
        beta: the skewness, from -1 to 1.
        scale: a positive factor.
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
        """Draw by the method of Chambers, Mallows and Stuck (1976)."""
        tiny = jnp.finfo(float).eps
        u = jax.random.uniform(key, (2, *self.shape(sample_shape)), float, tiny, 1 - tiny)
        angle, exponential = np.pi * (u[0] - 0.5), -jnp.log(u[1])
        return self.scale * _chambers_mallows_stuck(self.alpha, self.beta, angle, exponential)

    def log_prob(self, value: Any, intermediates: Any = None) -> jax.Array:
        """Return the log density at `value`. The density's absolute error is about 1e-5."""
        standard = jnp.vectorize(standard_log_density)(self.alpha, self.beta, value / self.scale)
        return jnp.where(self.alpha < LOWEST_ALPHA, jnp.nan, standard - jnp.log(self.scale))

    def cdf(self, value: Any) -> jax.Array:
        """Return P(Y <= value), by integrating that density."""
        probability = jnp.vectorize(standard_cdf)(self.alpha, self.beta, value / self.scale)
        return jnp.where(self.alpha < LOWEST_ALPHA, jnp.nan, probability)


def has_stable_part(distribution: Any) -> bool:
    """Whether the distribution is `Stable`, or is made from one by shifting or mixing."""
    parts = jax.tree.leaves(distribution, is_leaf=lambda part: isinstance(part, Stable))
    return any(isinstance(part, Stable) for part in parts)


def _chambers_mallows_stuck(
    alpha: Any, beta: Any, angle: jax.Array, exponential: jax.Array
) -> jax.Array:
    """Their formula in terms of gap = 1 - alpha, with its 0 / 0 at alpha = 1 divided out."""
    gap = 1 - alpha
    skew = beta * (2 / np.pi) * jnp.cos(np.pi * gap / 2) / jnp.sinc(gap / 2)
    sine = angle * jnp.sinc(gap * angle / np.pi)  # sin(gap angle) / gap
    base = jnp.maximum(jnp.cos(gap * angle) + skew * sine, jnp.finfo(angle.dtype).tiny)
    # Rounding can put a uniform draw at the very end of its range, about once in millions.
    exponent = jnp.log(base / jnp.clip(exponential * jnp.cos(angle), 1e-20, 1e3)) / alpha
    at_one = jnp.abs(gap) < 1e-12
    growth = jnp.where(at_one, exponent, jnp.expm1(gap * exponent) / jnp.where(at_one, 1.0, gap))
    versine = angle * jnp.sinc(gap * angle / (2 * np.pi)) * jnp.sin(gap * angle / 2)
    ratio = jnp.tan(angle) * sine - versine  # (cos(alpha angle) / cos(angle) - 1) / gap
    symmetric = jnp.sin(alpha * angle) / jnp.cos(angle) * jnp.exp(gap * exponent)
    return symmetric + skew * (growth * (1 + gap * ratio) + ratio)
