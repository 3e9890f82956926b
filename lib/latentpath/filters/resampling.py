"""Systematic, stratified and multinomial resampling.

XLA's `searchsorted` is slow on a CPU, so the two schemes whose points are ordered find ancestors
with a scatter.
"""

from typing import Any

import jax
import jax.numpy as jnp

from latentpath.core.randomness import philox_key
from latentpath.filters.cumulative_sum import integer_cumsum
from latentpath.runtime.devices import jit
from latentpath.runtime.validation import check_choice

SCHEMES = ("systematic", "stratified", "multinomial")


def resample(key: jax.Array, weights: jax.Array, scheme: str = "systematic") -> jax.Array:
    """Draw N ancestors for N weighted particles.

    Cut [0, 1) into N intervals whose lengths are proportional to the weights. Ancestor j is the
    particle whose interval holds the point U_j, for j = 0..N-1. With each u uniform on [0, 1)::

        multinomial:  U_j = u_j
        stratified:   U_j = (j + u_j) / N      (Kitagawa 1996)
        systematic:   U_j = (j + u) / N        with one u for all j

    In each, particle i has N w_i / sum(w) offspring on average, and none if its weight is zero.

    Args:
        key: a JAX random key.
        weights: of shape (N,). They need not sum to one.
        scheme: "systematic", "stratified" or "multinomial".

    Returns:
        The ancestors' indices, of shape (N,).
    """
    check_choice("resampling scheme", scheme, SCHEMES)
    weights = jnp.asarray(weights, float)
    return draw_ancestors(philox_key(key), weights, weights.sum(), scheme)


@jit(static_argnames="scheme")
def draw_ancestors(key: jax.Array, weights: jax.Array, total: jax.Array, scheme: str) -> jax.Array:
    """Return what `resample` does, from a Philox `key` and the weights' `total`, with no checks."""
    size = len(weights)
    is_float64 = weights.dtype == jnp.float64
    integer, resolution = (jnp.int64, 2.0**52) if is_float64 else (jnp.int32, 2.0**30)
    # A total of zero or NaN still gives indices in range, and the caller reports it.
    # Particle i's interval ends at edges[i], on an integer scale from 0 to about `resolution`.
    edges = integer_cumsum(weights, resolution / total, integer)
    if scheme == "multinomial":
        points = jax.random.randint(key, (size,), 0, edges[-1], edges.dtype)
        return jnp.searchsorted(edges[:-1], points, side="right").astype(jnp.int32)

    # On a scale from 0 to N, point j lies at j + u_j. Count the points below each edge.
    position = edges.astype(weights.dtype) * (size / edges[-1].astype(weights.dtype))
    stratum = jnp.minimum(position.astype(jnp.int32), size - 1)
    if scheme == "systematic":
        # The key is itself random, so 24 of its bits serve. XLA would repeat a draw per particle.
        u = (jax.random.key_data(key)[0] >> 8).astype(weights.dtype) / 2**24
    else:
        u = take(jax.random.uniform(key, (size,), weights.dtype), stratum)
    own_point_is_below = u < position - stratum
    points_below = jnp.where(edges == edges[-1], size, stratum + own_point_is_below)
    # The ancestor of point j is the number of edges that have at most j points below them.
    # It is in integers because on a GPU some versions of XLA scatter floats very slowly.
    histogram = jnp.zeros(size, jnp.int32)
    histogram = histogram.at[points_below].add(1, mode="drop", wrap_negative_indices=False)
    return integer_cumsum(histogram, 1, jnp.int32)


def take(values: jax.Array, indices: Any) -> jax.Array:
    """Return `values[indices]` without checks. The indices must be in range and not negative."""
    return values.at[indices].get(mode="promise_in_bounds", wrap_negative_indices=False)
