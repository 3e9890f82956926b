"""Standard normal draws in float32 at about half the cost of `jax.random.normal`.

Like it, `standard_normal` inverts the normal distribution function at a uniform u in (-1, 1).
XLA's `erf_inv` blends two polynomials and a `log1p`; one polynomial in sqrt(8 - log(1 - u^2)) is
as accurate. `paired_normals` is cheaper still, for a whole array at once.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import erfinv

_SHIFT = 8.0
_LOW, _HIGH = float(np.sqrt(_SHIFT)), float(np.sqrt(_SHIFT + 16))  # 24-bit uniforms stay below 16


def _quantile_over_u(t: Any) -> Any:
    root = _LOW + (t + 1) * (_HIGH - _LOW) / 2
    u = np.sqrt(-np.expm1(_SHIFT - root**2))
    return np.sqrt(2) * erfinv(u) / u


_COEFFICIENTS = np.polynomial.chebyshev.cheb2poly(
    np.polynomial.chebyshev.chebinterpolate(_quantile_over_u, 14)
).tolist()
_SINE, _COSINE = ([(-1) ** k / math.factorial(2 * k + odd) for k in range(7)] for odd in (1, 0))


def standard_normal(key: jax.Array, shape: tuple[int, ...], dtype: Any) -> jax.Array:
    if dtype != jnp.float32:
        return jax.random.normal(key, shape, dtype)
    return normal_from_bits(jax.random.bits(key, shape, jnp.uint32))


def normal_from_bits(bits: jax.Array) -> jax.Array:
    """The normal quantile at the middle of one of 2^24 equal cells, chosen by the top bits."""
    u = ((bits.view(jnp.int32) >> 7) | 1).astype(jnp.float32) / 2**24
    # In one loop, hash, logarithm and polynomial are too long a chain for a CPU to overlap.
    u = jax.lax.optimization_barrier(u)
    root = jnp.sqrt(_SHIFT - jnp.log((1 - u) * (1 + u)))
    t = jax.lax.optimization_barrier((root - _LOW) * (2 / (_HIGH - _LOW)) - 1)
    return _polynomial(_COEFFICIENTS, t) * u


def paired_normals(key: jax.Array, shape: tuple[int, ...], dtype: Any) -> jax.Array:
    """By Box and Muller's method, two from each word of the hash, which is the dearest part.

    Twenty bits give the radius, so the tails reach 5.4 deviations, as those of one 24-bit draw do.
    """
    if dtype != jnp.float32 or shape[-1] % 2:
        return standard_normal(key, shape, dtype)
    bits = jax.random.bits(key, (*shape[:-1], shape[-1] // 2), jnp.uint32)
    bits = jax.lax.optimization_barrier(bits)
    radius = jnp.sqrt(-2 * jnp.log(((bits >> 12).view(jnp.int32).astype(dtype) + 0.5) / 2**20))
    radius = jax.lax.optimization_barrier(radius)
    # An angle within a quarter turn either way, where a short series is exact, and a side.
    angle = ((bits & 0x7FF).view(jnp.int32).astype(dtype) - 1023.5) * (np.pi / 2048)
    across = jnp.where(bits & 0x800, radius, -radius) * _polynomial(_COSINE, angle**2)
    pair = jax.lax.optimization_barrier((across, radius * angle * _polynomial(_SINE, angle**2)))
    return jnp.concatenate(pair, axis=-1)


def _polynomial(coefficients: list[float], t: jax.Array) -> jax.Array:
    value: Any = coefficients[-1]
    for coefficient in reversed(coefficients[:-1]):
        value = value * t + coefficient
    return value
