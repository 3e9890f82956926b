"""A distribution on the real line, shifted and perhaps scaled."""

from typing import Any

import jax
import jax.numpy as jnp
from numpyro.distributions import Distribution, constraints


class Shifted(Distribution):
    """The distribution of `factor` Y + `shift`, where Y has the distribution `base`.

    NumPyro's `TransformedDistribution` has no mean or variance, which forecasts need.
    """

    support = constraints.real
    pytree_data_fields = ("base", "shift", "factor")

    def __init__(self, base: Any, shift: Any, factor: Any = 1.0) -> None:
        self.base, self.shift, self.factor = base, shift, factor
        super().__init__(base.batch_shape)

    @property
    def mean(self) -> jax.Array:
        """The mean of `base`, scaled and shifted."""
        return self.factor * self.base.mean + self.shift

    @property
    def variance(self) -> jax.Array:
        """The variance of `base`, times the square of the factor."""
        return self.factor**2 * self.base.variance

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> jax.Array:
        """Draw from `base`, and scale and shift the draw."""
        return self.factor * self.base.sample(key, sample_shape) + self.shift

    def log_prob(self, value: Any, intermediates: Any = None) -> jax.Array:
        """Return the log density at `value`."""
        return self.base.log_prob((value - self.shift) / self.factor) - jnp.log(self.factor)

    def cdf(self, value: Any) -> jax.Array:
        """Return P(factor Y + shift <= value)."""
        return self.base.cdf((value - self.shift) / self.factor)
