"""Systematic, stratified and multinomial resampling.

All three cut [0, 1) at the cumulative weights and count the points that fall in each piece.
XLA's `cumsum` and `searchsorted` are slow on a CPU, so sums run in blocks through a small
matrix product, and the two ordered schemes find their ancestors with a scatter.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from latentpath.core.randomness import philox_key
from latentpath.runtime.validation import check_choice

SCHEMES = ("systematic", "stratified", "multinomial")
_BLOCKS = (40, 32, 50, 25, 20)  # widths to try; one that divides the size needs no padding


def resample(key: jax.Array, weights: jax.Array, scheme: str = "systematic") -> jax.Array:
    """Ancestor indices, as many as there are weights. Index i is expected N w_i / sum(w) times.

    The weights need not sum to one. A particle of weight zero is never chosen.
    """
    check_choice("resampling scheme", scheme, SCHEMES)
    weights = jnp.asarray(weights, float)
    return ancestors(philox_key(key), weights, weights.sum(), scheme)


def ancestors(key: jax.Array, weights: jax.Array, total: jax.Array, scheme: str) -> jax.Array:
    size = len(weights)
    alive = total > 0  # false for NaN too; the caller reports it, and any ancestors will do
    integer, ticks = (jnp.int64, 2.0**52) if weights.dtype == jnp.float64 else (jnp.int32, 2.0**30)
    cuts = _prefix_sum(weights, ticks / total, integer, alive)
    if scheme == "multinomial":
        points = jax.random.randint(key, (size,), 0, cuts[-1], cuts.dtype)
        return jnp.searchsorted(cuts[:-1], points, side="right").astype(jnp.int32)

    # Point j lies at j + u_j. Count the points below each cut.
    position = cuts.astype(weights.dtype) * (size / cuts[-1].astype(weights.dtype))
    stratum = jnp.minimum(position.astype(jnp.int32), size - 1)
    if scheme == "systematic":
        # The key is itself a hash. XLA would repeat a fresh draw for every particle.
        offset = (jax.random.key_data(key)[0] >> 8).astype(weights.dtype) / 2**24
    else:
        offset = take(jax.random.uniform(key, (size,), weights.dtype), stratum)
    below = jnp.where(cuts == cuts[-1], size, stratum + (offset < position - stratum))
    # The ancestor of point j is the number of particles whose points all come before j.
    ends = jnp.zeros(size, weights.dtype)
    ends = ends.at[below].add(1.0, mode="drop", wrap_negative_indices=False)
    return _prefix_sum(ends, 1.0, jnp.int32, alive)


def _prefix_sum(values: jax.Array, scale: Any, integer: Any, alive: jax.Array) -> jax.Array:
    """`scale` times the running sum, in integers so that rounding opens no gap between blocks."""
    size = len(values)
    width = next((width for width in _BLOCKS if size % width == 0), _BLOCKS[0])
    blocks = jnp.pad(values, (0, -size % width)).reshape(-1, width)

    def running_sum() -> jax.Array:
        triangle = np.triu(np.ones((width, width), values.dtype))
        within = (jnp.matmul(blocks, triangle, precision="highest") * scale).astype(integer)
        totals = within[:, -1]
        return within + (jnp.cumsum(totals) - totals)[:, None]

    # The branch also stops XLA from fusing the sum into its readers, which doubles the cost.
    sums = jax.lax.cond(alive, running_sum, lambda: jnp.zeros(blocks.shape, integer))
    return sums.ravel()[:size]


def take(values: jax.Array, indices: jax.Array) -> jax.Array:
    return values.at[indices].get(mode="promise_in_bounds", wrap_negative_indices=False)
