"""Systematic, stratified and multinomial resampling.

XLA's `cumsum` and `searchsorted` are slow on a CPU. So cumulative sums run in blocks through a
small matrix product, and the two schemes whose points are ordered find ancestors with a scatter.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from latentpath.core.randomness import philox_key
from latentpath.runtime.validation import check_choice

SCHEMES = ("systematic", "stratified", "multinomial")
_BLOCK_WIDTHS = (40, 32, 50, 25, 20)  # tried in turn; one that divides the size needs no padding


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


def draw_ancestors(key: jax.Array, weights: jax.Array, total: jax.Array, scheme: str) -> jax.Array:
    """Return what `resample` does, from a Philox `key` and the weights' `total`, with no checks."""
    size = len(weights)
    valid = total > 0  # false for NaN too; the caller reports it, and any ancestors will do
    is_float64 = weights.dtype == jnp.float64
    integer, resolution = (jnp.int64, 2.0**52) if is_float64 else (jnp.int32, 2.0**30)
    # Particle i's interval ends at edges[i], on an integer scale from 0 to about `resolution`.
    edges = _integer_cumsum(weights, resolution / total, integer, valid)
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
    histogram = jnp.zeros(size, weights.dtype)
    histogram = histogram.at[points_below].add(1.0, mode="drop", wrap_negative_indices=False)
    return _integer_cumsum(histogram, 1.0, jnp.int32, valid)


def _integer_cumsum(values: jax.Array, scale: Any, integer: Any, valid: jax.Array) -> jax.Array:
    """Return `scale` times the cumulative sum of `values`, or zeros if they are not `valid`.

    The result is in integers, so that rounding opens no gap between one block and the next.
    """
    size = len(values)
    width = next((width for width in _BLOCK_WIDTHS if size % width == 0), _BLOCK_WIDTHS[0])
    blocks = jnp.pad(values, (0, -size % width)).reshape(-1, width)

    def cumulative_sum() -> jax.Array:
        triangle = np.triu(np.ones((width, width), values.dtype))
        within = (jnp.matmul(blocks, triangle, precision="highest") * scale).astype(integer)
        totals = within[:, -1]
        return within + (jnp.cumsum(totals) - totals)[:, None]

    # The branch also stops XLA from fusing the sum into its readers, which doubles the cost.
    sums = jax.lax.cond(valid, cumulative_sum, lambda: jnp.zeros(blocks.shape, integer))
    return sums.ravel()[:size]


def take(values: jax.Array, indices: Any) -> jax.Array:
    """Return `values[indices]` without checks. The indices must be in range and not negative."""
    return values.at[indices].get(mode="promise_in_bounds", wrap_negative_indices=False)
