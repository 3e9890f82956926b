"""Cumulative sums for resampling, several times as fast on a CPU as `jnp.cumsum`.

XLA sums one number at a time. Here a block of numbers fills one vector register, and only the
blocks' totals are left to `jnp.cumsum`.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from latentpath.runtime.devices import jit

_BLOCK_WIDTH = 16  # the float32 numbers in a 512-bit register
_MANY_BLOCKS = 500  # from here on, it repays its compiling to sum the totals in blocks too


def integer_cumsum(values: jax.Array, scale: Any, integer: Any) -> jax.Array:
    """Return `scale` times the cumulative sum of `values`, rounded down within each block.

    The result is in integers, so that rounding opens no gap between one block and the next: a
    value of zero always repeats the sum before it.

    Args:
        values: of shape (N,), none of them negative.
        scale: a factor that brings their total within the range of `integer`.
        integer: the result's dtype.
    """
    size = len(values)
    blocks = jnp.pad(values, (0, -size % _BLOCK_WIDTH)).reshape(-1, _BLOCK_WIDTH)
    triangle = np.triu(np.ones((_BLOCK_WIDTH, _BLOCK_WIDTH), values.dtype))

    def sum_within_blocks() -> jax.Array:
        """`blocks @ triangle`, written out, since a matrix product calls a slower library."""
        columns = jnp.split(blocks, _BLOCK_WIDTH, axis=1)
        sums = sum(column * row for column, row in zip(columns, triangle[:, None], strict=True))
        return (sums * scale).astype(integer)

    within = _unfused(sum_within_blocks)
    totals = within[:, -1]

    def sum_earlier_blocks() -> jax.Array:
        few = len(totals) < _MANY_BLOCKS
        return (jnp.cumsum(totals) if few else integer_cumsum(totals, 1, integer)) - totals

    offsets = _unfused(sum_earlier_blocks)
    return _unfused(lambda: within.ravel() + jnp.repeat(offsets, _BLOCK_WIDTH))[:size]


def _unfused(compute: Callable[[], jax.Array]) -> jax.Array:
    """Return `compute()`, kept on a CPU out of its readers' loops, which would lose their vectors.

    XLA drops an `optimization_barrier` before it fuses loops, unless a compiler option says not to.
    It never fuses across a branch, and the barrier lasts long enough to hide which one is taken.
    """
    compute = jit(compute)  # so that it is traced once

    def in_branch() -> jax.Array:
        always = jax.lax.optimization_barrier(True)
        return jax.lax.cond(always, compute, lambda: jnp.zeros_like(compute.eval_shape()))

    return jax.lax.platform_dependent(cpu=in_branch, default=compute)
