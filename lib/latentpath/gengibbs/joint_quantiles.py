"""A generator of a random vector given a context, from one quantile network for each entry.

By the chain rule, p(v | c) = prod_j p(v_j | c, v_1, ..., v_{j-1}). So standard normal scores u_j
become a draw of v, one entry at a time:

    v_j = H_j(c, v_1, ..., v_{j-1}; u_j).
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from latentpath.gengibbs.batches import run_kernel
from latentpath.gengibbs.quantile_network import KNOTS, QuantileNetwork, quantile_at_score
from latentpath.gengibbs.quantile_training import train_ensemble
from latentpath.parallel import parallel_map
from latentpath.runtime.devices import jit

_ROWS_PER_CALL = 1024  # a fixed shape, so that a new count compiles nothing


class JointQuantiles(NamedTuple):
    """The networks H_j. Each reads the context and then all of v, with zeros from entry j on.

    Attributes:
        networks: stacked along a new first axis of every array.
    """

    networks: QuantileNetwork

    def generate(self, scores: jax.Array, context: Any = ()) -> jax.Array:
        """Return the v of these normal `scores`, shape (d,), given a vector `context`."""

        def add_entry(vector: jax.Array, row: Any) -> tuple[jax.Array, None]:
            network, score, is_own = row
            knots = network.knots(jnp.concatenate([jnp.asarray(context, vector.dtype), vector]))
            return jnp.where(is_own, quantile_at_score(knots, score), vector), None

        rows = self.networks, scores, jnp.eye(len(scores), dtype=bool)
        return jax.lax.scan(add_entry, jnp.zeros_like(scores), rows)[0]

    def log_density(self, vector: jax.Array, context: jax.Array) -> jax.Array:
        """Return the log density of `generate` at `vector`, up to a constant."""

        def of_entry(network: QuantileNetwork, value: jax.Array, earlier: jax.Array) -> jax.Array:
            knots = network.knots(jnp.concatenate([context, earlier]))
            below = (knots[1:-1] <= value).sum()  # the outer intervals extend without limit
            slope = (jnp.diff(knots) / np.diff(KNOTS))[below]
            score = jnp.asarray(KNOTS)[below] + (value - knots[below]) / slope
            return -(score**2) / 2 - jnp.log(slope)

        earlier = jnp.tril(jnp.tile(vector, (len(vector), 1)), -1)
        return jax.vmap(of_entry)(self.networks, vector, earlier).sum()


def train_joint(context: np.ndarray, vectors: np.ndarray, **settings: Any) -> JointQuantiles:
    """Learn the distribution of `vectors`, (n, d), given `context`, (n, k) for any k from zero.

    The `settings` go to `train_ensemble`.
    """
    columns = np.arange(vectors.shape[1])

    def train(column: int) -> QuantileNetwork:
        earlier = np.where(columns < column, vectors, 0.0)
        return train_ensemble(np.c_[context, earlier], vectors[:, column], **settings)

    trained = parallel_map(train, columns.tolist())
    return JointQuantiles(jax.tree.map(lambda *parts: np.stack(parts), *trained))


def generate_each(generator: JointQuantiles, scores: np.ndarray) -> np.ndarray:
    """Return the vector of each row of `scores`, for a generator with no context."""
    calls = -(-len(scores) // _ROWS_PER_CALL)
    batches = np.resize(scores.astype(np.float32), (calls, _ROWS_PER_CALL, scores.shape[1]))
    return np.concatenate([run_kernel(_generate_rows, generator, b) for b in batches])[
        : len(scores)
    ]


@jit
def _generate_rows(generator: JointQuantiles, scores: jax.Array) -> jax.Array:
    return jax.vmap(generator.generate)(scores)
