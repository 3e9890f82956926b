"""Student's t with a given standard deviation, accurate all the way to its normal limit.

A fit to data with no heavy tails heads for that limit. NumPyro's `StudentT` loses its digits on
the way, and an optimiser would then follow the rounding error.
"""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import erfc
from numpyro.distributions import Distribution, constraints

from latentpath.distributions.gamma_ratio import log_gamma_ratio

# These two leave a relative error of 1e-16 in `_two_tails`, for any nu above 2.
_RECURRENCE_STEPS = 12
_SERIES = (
    1,
    -1 / 48,
    1 / 2560,
    -61 / 7741440,
    1261 / 7431782400,
    -79 / 20761804800,
    66643 / 761775532277760,
)
_MAX_LOG_RATIO = 1000.0  # the tails have underflowed by here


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
        """Return P(Y <= value)."""
        tail = _two_tails(self.nu / 2, jnp.log1p((value / self.sd) ** 2 / (self.nu - 2))) / 2
        return jnp.where(value < 0, tail, 1 - tail)


def _two_tails(a: Any, log_ratio: jax.Array) -> jax.Array:
    """Return the incomplete beta function I_x(a, 1/2), at x = exp(-u) for u = `log_ratio`.

    JAX's `betainc` iterates a continued fraction, and the residuals of a fit then take longer than
    the fit. This has a fixed, small cost. A recurrence raises a,

        I_x(a, 1/2) = x^a sqrt(1 - x) / (a B(a, 1/2)) + I_x(a + 1, 1/2),

    until a short expansion is exact. With r = a - 1/4, and the coefficients p_n in w^2 of
    (sinh(w / 2) / (w / 2))^(-1/2), which are `_SERIES`,

        I_x(a, 1/2) B(a, 1/2) = sum_n p_n J(2n - 1/2),    J(s) = int_u^inf w^s exp(-r w) dw.

    J(-1/2) is an error function, and the others follow by parts.
    """
    u = jnp.minimum(log_ratio, _MAX_LOG_RATIO)
    inverse_beta = jnp.exp(log_gamma_ratio(a, 0.5)) * jnp.sqrt(a / np.pi)
    x, power, total = jnp.exp(-u), jnp.exp(-a * u) * jnp.sqrt(-jnp.expm1(-u)), jnp.zeros_like(u)
    for _ in range(_RECURRENCE_STEPS):
        total = total + power * (inverse_beta / a)
        power, inverse_beta, a = power * x, inverse_beta * (1 + 0.5 / a), a + 1
    rate = a - 0.25
    integral = jnp.sqrt(np.pi / rate) * erfc(jnp.sqrt(rate * u))
    edge = jnp.sqrt(u) * jnp.exp(-rate * u)
    for n, coefficient in enumerate(_SERIES):
        total = total + coefficient * inverse_beta * integral
        for s in (2 * n + 0.5, 2 * n + 1.5):
            integral, edge = (s * integral + edge) / rate, edge * u
    return total
