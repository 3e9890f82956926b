"""A distribution on the real line, plus a constant."""

from typing import Any

import jax
from numpyro.distributions import Distribution, constraints


class Shifted(Distribution):
    """The distribution of Y + `shift`, where Y has the distribution `base`.

    NumPyro's `TransformedDistribution` has no mean or variance, which forecasts need.
    """

    support = constraints.real
    pytree_data_fields = ("base", "shift")

    def __init__(self, base: Any, shift: Any) -> None:
        self.base, self.shift = base, shift
        super().__init__(base.batch_shape)

    @property
    def mean(self) -> jax.Array:
        """The mean of `base`, plus the shift."""
        return self.base.mean + self.shift

    @property
    def variance(self) -> jax.Array:
        """The variance of `base`."""
        return self.base.variance

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> jax.Array:
        """Draw from `base`, and add the shift."""
        return self.base.sample(key, sample_shape) + self.shift

    def log_prob(self, value: Any, intermediates: Any = None) -> jax.Array:
        """Return the log density at `value`."""
        return self.base.log_prob(value - self.shift)

    def cdf(self, value: Any) -> jax.Array:
        """Return P(Y + shift <= value)."""
        return self.base.cdf(value - self.shift)
