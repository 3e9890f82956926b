"""The negative binomial distribution, accurate all the way to its Poisson limit.

A fit to counts with no overdispersion heads for that limit, where NumPyro's form loses its digits.
"""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax.scipy.special import betainc, gammaln, xlogy
from numpyro.distributions import Distribution, Gamma, Poisson, constraints

from latentpath.distributions.gamma_ratio import LIMITING_SHAPE, log_gamma_ratio
from latentpath.distributions.operations import draw, threefry_key


class NegativeBinomial(Distribution):
    """A Poisson count whose mean is multiplied by a Gamma(size, size) variable.

    Args:
        rate: the mean.
        size: the inverse of the overdispersion; the variance is rate + rate^2 / size.
    """

    arg_constraints: ClassVar[Any] = {  # type: ignore[misc]
        "rate": constraints.positive,
        "size": constraints.positive,
    }
    support = constraints.nonnegative_integer

    def __init__(self, rate: Any, size: Any) -> None:
        self.rate, self.size = rate, size
        super().__init__(jnp.broadcast_shapes(jnp.shape(rate), jnp.shape(size)))

    @property
    def mean(self) -> jax.Array:
        """The `rate`."""
        return jnp.broadcast_to(self.rate, self.batch_shape)

    @property
    def variance(self) -> jax.Array:
        """The Poisson variance, plus that of the mean."""
        return self.mean + self.rate**2 / self.size

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> jax.Array:
        """Draw the gamma variable, and then the count."""
        keys = jax.random.split(threefry_key(key))
        mixing = draw(Gamma(self.size, self.size).expand(self.shape(sample_shape)), keys[0])
        return draw(Poisson(self.rate * mixing, validate_args=False), keys[1])

    def log_prob(self, value: Any, intermediates: Any = None) -> jax.Array:
        """Return the log probability of the count `value`."""
        count = jnp.asarray(value, jnp.result_type(self.rate, float))
        coefficient = log_gamma_ratio(self.size, count) - gammaln(count + 1)
        decay = (self.size + count) * jnp.log1p(self.rate / self.size)
        return coefficient + xlogy(count, self.rate) - decay

    def cdf(self, value: Any) -> jax.Array:
        """Return P(Y <= value), by the incomplete beta function."""
        size = jnp.minimum(self.size, LIMITING_SHAPE * (1 + self.rate))
        return betainc(size, jnp.floor(value) + 1.0, size / (size + self.rate))
