"""Weighing a cloud of particles: the step that every particle method shares."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from latentpath.filters.resampling import take

_STRIPS = 25


class Weights(NamedTuple):
    relative: jax.Array  # the largest is one
    total: jax.Array
    log_mean: jax.Array  # of the weights on their own scale
    ess: jax.Array


def normalise_weights(log_weights: jax.Array) -> Weights:
    """`log_mean` is -inf if every particle is impossible, and NaN if any weight is NaN."""
    peak = _largest(jax.lax.stop_gradient(log_weights))
    peak = jnp.where(jnp.isneginf(peak), 0.0, peak)
    relative = jnp.exp(log_weights - peak)
    total, squares = _weighted_sums([jnp.ones_like(relative), relative], relative)
    return Weights(relative, total, peak + jnp.log(total / len(relative)), total**2 / squares)


def moments(values: Any, weights: Weights) -> tuple[Any, Any]:
    """The weighted mean and variance of every entry of a pytree of particles."""

    def average(tree: Any) -> Any:
        sums = _weighted_sums(tree, weights.relative)
        return jax.tree.map(lambda total: total / weights.total, sums)

    mean = average(values)
    return mean, average(jax.tree.map(lambda leaf, centre: (leaf - centre) ** 2, values, mean))


def _weighted_sums(tree: Any, weights: jax.Array) -> Any:
    """All in one matrix product, which costs a CPU about as much as a single `sum`."""
    leaves, structure = jax.tree.flatten(tree)
    rows = [leaf.reshape(len(weights), -1).T.astype(weights.dtype) for leaf in leaves]
    sums = jnp.matmul(jnp.concatenate(rows), weights, precision="highest")
    parts = jnp.split(sums, np.cumsum([len(row) for row in rows[:-1]], dtype=int))
    shaped = [part.reshape(leaf.shape[1:]) for part, leaf in zip(parts, leaves, strict=True)]
    return jax.tree.unflatten(structure, shaped)


def _largest(values: jax.Array) -> jax.Array:
    """The maximum, found among integers in the same order: XLA's float `max` is not vectorised."""
    integer = jnp.int64 if values.dtype == jnp.float64 else jnp.int32

    def reorder(bits: jax.Array) -> jax.Array:
        return jnp.where(bits < 0, bits ^ jnp.iinfo(integer).max, bits)

    ranks = reorder(values.view(integer))
    if len(ranks) % _STRIPS == 0:  # a maximum across strips is vectorised, one along them is not
        ranks = functools.reduce(jnp.maximum, ranks.reshape(_STRIPS, -1))
    return reorder(ranks.max()).view(values.dtype)


def select_particles(cloud: Any, ancestors: jax.Array) -> Any:
    """Call this last in a loop's body: XLA cannot vectorise arithmetic fused with a gather."""
    return jax.tree.map(lambda leaf: take(leaf, ancestors), cloud)
