"""The simulation smoother: draws of a Gaussian path whose precision is tridiagonal.

An AR(1) prior times an independent Gaussian factor at each time step has the density

    p(x) proportional to exp(-x' P x / 2 + b' x),    with P tridiagonal.

Integrating out x_1, x_2, ... in turn is a Cholesky factorisation of P, and takes O(T) work:

    d_t = P[t, t] - P[t-1, t]^2 / d_{t-1},    e_t = b_t - P[t-1, t] e_{t-1} / d_{t-1},

from d_1 = P[1, 1] and e_1 = b_1. Then x_t given x_{t+1} is normal with precision d_t, so the path
is drawn backwards from standard normal noise z:

    x_t = e_t / d_t - (P[t, t+1] / d_t) x_{t+1} + z_t / sqrt(d_t).

Every array in this file has shape (T,).
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp


class GaussianFactors(NamedTuple):
    """The factor exp(linear_t x_t - precision_t x_t^2 / 2) at each time step."""

    precision: jax.Array
    linear: jax.Array

    def log_values(self, x: jax.Array) -> jax.Array:
        """Return the log of each factor at the path `x`."""
        return x * (self.linear - self.precision * x / 2)


class SimulationSmoother(NamedTuple):
    """The backward recursion x_t = offset_t - coefficient_t x_{t+1} + z_t / root_precision_t."""

    offset: jax.Array
    coefficient: jax.Array
    root_precision: jax.Array

    def path(self, noise: jax.Array) -> jax.Array:
        """Return the path for z = `noise`. Standard normals give a draw, and zeros the mean."""

        def step(next_x: jax.Array, row: Any) -> tuple[jax.Array, jax.Array]:
            intercept, coefficient = row
            x = intercept - coefficient * next_x
            return x, x

        rows = self.offset + noise / self.root_precision, self.coefficient
        return jax.lax.scan(step, jnp.zeros(()), rows, reverse=True)[1]

    def noise(self, x: jax.Array) -> jax.Array:
        """Return the noise for which `path` gives `x`."""
        return (x + self.coefficient * lead(x) - self.offset) * self.root_precision

    def variances(self) -> jax.Array:
        """Return the marginal variance of each state."""

        def step(next_variance: Any, row: Any) -> tuple[Any, jax.Array]:
            conditional_variance, squared_coefficient = row
            variance = conditional_variance + squared_coefficient * next_variance
            return variance, variance

        rows = self.root_precision**-2, self.coefficient**2
        return jax.lax.scan(step, 0.0, rows, reverse=True)[1]


class TridiagonalGaussian(NamedTuple):
    """The density proportional to exp(-x' P x / 2 + b' x).

    Attributes:
        diagonal: P[t, t].
        off_diagonal: P[t, t + 1], and zero at the last step.
        linear: b.
    """

    diagonal: jax.Array
    off_diagonal: jax.Array
    linear: jax.Array

    def times(self, factors: GaussianFactors) -> "TridiagonalGaussian":
        """Return the product of this density and the `factors`."""
        return self._replace(
            diagonal=self.diagonal + factors.precision, linear=self.linear + factors.linear
        )

    def full_conditionals(self, x: jax.Array) -> GaussianFactors:
        """Return the density of each state, given that its two neighbours are as in `x`."""
        from_neighbours = self.off_diagonal * lead(x) + lag(self.off_diagonal * x)
        return GaussianFactors(self.diagonal, self.linear - from_neighbours)

    def given(self, held: jax.Array, x: jax.Array) -> "TridiagonalGaussian":
        """Return the density of the other states, given those of `x` where `held` is true.

        Shapes stay the same, and the entries for the held states mean nothing.
        """
        return self._replace(
            off_diagonal=jnp.where(held | lead(held), 0.0, self.off_diagonal),
            linear=self.full_conditionals(jnp.where(held, x, 0.0)).linear,
        )

    def smoother(self) -> SimulationSmoother:
        """Return the recursion that draws from this density, by the forward pass for d and e."""

        def eliminate(previous: Any, row: TridiagonalGaussian) -> tuple[Any, Any]:
            previous_precision, previous_linear = previous
            ratio = row.off_diagonal / previous_precision
            current = row.diagonal - ratio * row.off_diagonal, row.linear - ratio * previous_linear
            return current, current

        rows = self._replace(off_diagonal=lag(self.off_diagonal))
        precision, linear = jax.lax.scan(eliminate, (jnp.ones(()), jnp.zeros(())), rows)[1]
        return SimulationSmoother(
            linear / precision, self.off_diagonal / precision, jnp.sqrt(precision)
        )


def lead(values: jax.Array) -> jax.Array:
    """Return `values[t + 1]` at each t, and zero at the last."""
    return jnp.pad(values[1:], (0, 1))


def lag(values: jax.Array) -> jax.Array:
    """Return `values[t - 1]` at each t, and zero at the first."""
    return jnp.pad(values[:-1], (1, 0))
