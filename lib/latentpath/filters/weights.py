"""Particle weights: normalising them, averaging with them, and resampling by them.

These run at every time step of every particle method, so they are written for XLA's CPU backend.
"""

import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from latentpath.filters.resampling import draw_ancestors, take

_ROWS_FOR_MAXIMUM = 16


class Weights(NamedTuple):
    """The weights w of a set of particles.

    Attributes:
        relative: w / max(w), of shape (N,).
        total: the sum of `relative`.
        log_mean: log(mean(w)). It is -inf if every weight is zero, and NaN if any is NaN.
        ess: the effective sample size, sum(w)^2 / sum(w^2).
    """

    relative: jax.Array
    total: jax.Array
    log_mean: jax.Array
    ess: jax.Array

    @property
    def normalised(self) -> jax.Array:
        """The weights scaled to sum to one."""
        return self.relative / self.total

    def resample(self, key: jax.Array, scheme: str = "systematic") -> jax.Array:
        """Return the indices of N ancestors, drawn by `scheme` with a Philox `key`."""
        return draw_ancestors(key, self.relative, self.total, scheme)


def normalise_weights(log_weights: jax.Array) -> Weights:
    """Return the `Weights` that have these logarithms, of shape (N,), without overflow."""
    largest = _maximum(jax.lax.stop_gradient(log_weights))
    largest = jnp.where(jnp.isneginf(largest), 0.0, largest)
    relative = jnp.exp(log_weights - largest)
    total, squares = _weighted_sums([jnp.ones_like(relative), relative], relative)
    return Weights(relative, total, largest + jnp.log(total / len(relative)), total**2 / squares)


def moments(values: Any, weights: Weights) -> tuple[Any, Any]:
    """Return the weighted mean and variance of a pytree with particles on its first axis."""

    def average(tree: Any) -> Any:
        sums = _weighted_sums(tree, weights.relative)
        return jax.tree.map(lambda total: total / weights.total, sums)

    mean = average(values)
    return mean, average(jax.tree.map(lambda leaf, centre: (leaf - centre) ** 2, values, mean))


def select_particles(particles: Any, ancestors: jax.Array) -> Any:
    """Return the rows `ancestors` of each array in the pytree `particles`.

    Call this last in a loop's body: XLA cannot vectorise arithmetic that is fused with a gather.
    """
    return jax.tree.map(lambda leaf: take(leaf, ancestors), particles)


def _weighted_sums(tree: Any, weights: jax.Array) -> Any:
    """Sum every leaf in one matrix product, which costs a CPU about as much as a single `sum`."""
    leaves, structure = jax.tree.flatten(tree)
    rows = [leaf.reshape(len(weights), -1).T.astype(weights.dtype) for leaf in leaves]
    matrix = jnp.concatenate(rows)
    if len(matrix) == 1:  # XLA would turn this product into a `sum`
        matrix = jnp.pad(matrix, ((0, 1), (0, 0)))
    sums = jnp.matmul(matrix, weights, precision="highest")
    parts = jnp.split(sums, np.cumsum([len(row) for row in rows]))[:-1]
    shaped = [part.reshape(leaf.shape[1:]) for part, leaf in zip(parts, leaves, strict=True)]
    return jax.tree.unflatten(structure, shaped)


def _maximum(values: jax.Array) -> jax.Array:
    """Return `values.max()` by way of integers, since XLA does not vectorise it for floats."""
    integer = jnp.int64 if values.dtype == jnp.float64 else jnp.int32

    def flip_negatives(bits: jax.Array) -> jax.Array:
        """Make floats' bit patterns sort as the floats do. It is its own inverse."""
        return jnp.where(bits < 0, bits ^ jnp.iinfo(integer).max, bits)

    ordered = flip_negatives(values.view(integer))
    # An elementwise maximum of rows is vectorised, and a maximum along one row is not.
    width = math.ceil(len(ordered) / _ROWS_FOR_MAXIMUM)
    rows = [ordered[start : start + width] for start in range(0, len(ordered) - width, width)]
    largest = functools.reduce(jnp.maximum, rows, ordered[-width:]).max()
    return flip_negatives(largest).view(values.dtype)
