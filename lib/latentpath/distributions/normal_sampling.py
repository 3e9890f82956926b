"""Standard normal draws in float32, at about half the cost of `jax.random.normal`.

Like it, `standard_normal` inverts the normal distribution function at a uniform u in (-1, 1).
XLA's `erf_inv` blends two polynomials and a `log1p`; one polynomial in sqrt(8 - log(1 - u^2)) is
as accurate. `paired_normals` is cheaper still, for a whole array at once.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.polynomial.chebyshev import cheb2poly, chebinterpolate
from scipy.special import erfinv

_SHIFT = 8.0  # keeps the square root away from its singularity at zero
_MIN_ROOT = math.sqrt(_SHIFT)
_MAX_ROOT = math.sqrt(_SHIFT + 16)  # for a 24-bit uniform, -log(1 - u^2) stays below 16
_QUANTILE_DEGREE = 14
_TAYLOR_TERMS = 7  # enough for float32 within a quarter turn of zero


def _quantile_over_u(t: Any) -> Any:
    """The function that the polynomial fits, with the root mapped to t in [-1, 1]."""
    root = _MIN_ROOT + (t + 1) * (_MAX_ROOT - _MIN_ROOT) / 2
    u = np.sqrt(-np.expm1(_SHIFT - root**2))
    return np.sqrt(2) * erfinv(u) / u


_QUANTILE_COEFFICIENTS = cheb2poly(chebinterpolate(_quantile_over_u, _QUANTILE_DEGREE)).tolist()
_SINE_COEFFICIENTS = [(-1) ** k / math.factorial(2 * k + 1) for k in range(_TAYLOR_TERMS)]
_COSINE_COEFFICIENTS = [(-1) ** k / math.factorial(2 * k) for k in range(_TAYLOR_TERMS)]


def standard_normal(key: jax.Array, shape: tuple[int, ...], dtype: Any) -> jax.Array:
    """Return independent N(0, 1) draws. In float64 this is `jax.random.normal`."""
    if dtype != jnp.float32:
        return jax.random.normal(key, shape, dtype)
    return normal_from_bits(jax.random.bits(key, shape, jnp.uint32))


def normal_from_bits(bits: jax.Array) -> jax.Array:
    """Return the normal quantile at the middle of one of 2^24 equal cells, chosen by the bits."""
    u = ((bits.view(jnp.int32) >> 7) | 1).astype(jnp.float32) / 2**24
    # In one loop, hash, logarithm and polynomial are too long a chain for a CPU to overlap.
    u = jax.lax.optimization_barrier(u)
    root = jnp.sqrt(_SHIFT - jnp.log((1 - u) * (1 + u)))
    t = jax.lax.optimization_barrier((root - _MIN_ROOT) * (2 / (_MAX_ROOT - _MIN_ROOT)) - 1)
    return _horner(_QUANTILE_COEFFICIENTS, t) * u


def paired_normals(key: jax.Array, shape: tuple[int, ...], dtype: Any) -> jax.Array:
    """Return independent N(0, 1) draws by the Box-Muller transform, two from each random word.

    Generating the words is the main cost. Twenty bits give the radius, so the tails reach 5.4
    standard deviations, as those of one 24-bit draw do. Eleven give the angle, and one its side.
    """
    if dtype != jnp.float32 or shape[-1] % 2:
        return standard_normal(key, shape, dtype)
    bits = jax.random.bits(key, (*shape[:-1], shape[-1] // 2), jnp.uint32)
    bits = jax.lax.optimization_barrier(bits)
    radius = jnp.sqrt(-2 * jnp.log(((bits >> 12).view(jnp.int32).astype(dtype) + 0.5) / 2**20))
    radius = jax.lax.optimization_barrier(radius)
    angle = ((bits & 0x7FF).view(jnp.int32).astype(dtype) - 1023.5) * (np.pi / 2048)
    first = jnp.where(bits & 0x800, radius, -radius) * _horner(_COSINE_COEFFICIENTS, angle**2)
    second = radius * angle * _horner(_SINE_COEFFICIENTS, angle**2)
    return jnp.concatenate(jax.lax.optimization_barrier((first, second)), axis=-1)


def _horner(coefficients: list[float], t: jax.Array) -> jax.Array:
    """A polynomial from its coefficients, lowest degree first, unrolled so that XLA fuses it."""
    value: Any = coefficients[-1]
    for coefficient in reversed(coefficients[:-1]):
        value = value * t + coefficient
    return value
