"""A ratio of gamma functions that keeps its digits when the arguments are large."""

from typing import Any

import jax
import jax.numpy as jnp
from jax.scipy.special import gammaln

LIMITING_SHAPE = 1e7  # beyond this, a shape changes a distribution function in its eighth digit
_STIRLING_THRESHOLD = 20.0  # from here three terms of the series are good to 1e-12


def log_gamma_ratio(base: Any, steps: Any) -> jax.Array:
    """Return log Gamma(base + steps) - log Gamma(base) - steps log(base).

    It tends to zero as `base` grows, where subtracting `gammaln`s would leave only rounding
    error. So a large base takes Stirling's series.
    """

    def stirling_remainder(at: jax.Array) -> jax.Array:
        return (1 / 12 - (1 / 360 - 1 / (1260 * at**2)) / at**2) / at

    is_small = base < _STIRLING_THRESHOLD
    small = jnp.where(is_small, base, 1.0)
    large = jnp.where(is_small, _STIRLING_THRESHOLD, base)
    direct = gammaln(small + steps) - gammaln(small) - steps * jnp.log(small)
    leading = (large + steps - 0.5) * jnp.log1p(steps / large) - steps
    series = leading + stirling_remainder(large + steps) - stirling_remainder(large)
    return jnp.where(is_small, direct, series)
