"""The recursions over a whole series as one traceable function, which compiles for each length.

A long series stores one message a block, from which the backward pass filters that block again.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from latentpath.core.model import Model
from latentpath.exact.grids.mesh import AnyGrid, Mesh, window_corners
from latentpath.exact.grids.scalar_state import log_density
from latentpath.exact.recursions.forward_backward import (
    NORMALISER_COPIES,
    ForwardBackward,
    SmoothedBlock,
)
from latentpath.exact.recursions.time_steps import StepPair, pairs_at, take_rows, time_steps

_BLOCK_LENGTH = 512
_MAX_SINGLE_BLOCK = 4096  # time steps; up to this a one-dimensional state runs as one block


class WholeSeriesPasses(ForwardBackward):
    """`ForwardBackward` with its series. Make it inside compiled code.

    `y`, `covariates` and `window` are as for `time_steps`.
    """

    def __init__(
        self,
        model: Model,
        y: jax.Array,
        covariates: Any,
        grid: AnyGrid,
        window: Any = None,
        order: int = 0,
    ) -> None:
        corner = window_corners(grid, jnp) if isinstance(grid, Mesh) else None
        steps = time_steps(y, covariates, window)._replace(corner=corner)
        self._steps, self._length = jax.tree.map(jnp.asarray, steps), len(y)
        super().__init__(model, grid, take_rows(self._steps, 0), order)
        is_single = len(y) <= (_MAX_SINGLE_BLOCK if corner is None else _BLOCK_LENGTH)
        self._block_length = len(y) if is_single else _BLOCK_LENGTH
        self._first_rows = jnp.arange(0, len(y), self._block_length)
        self._first_message = jnp.ones(self.quadrature.size + NORMALISER_COPIES)  # ignored

    def loglik_by_date(self) -> jax.Array:
        """Return log p(y_t | y_1..t-1) for each t."""
        return self._forward()[1].ravel()[: self._length]

    def scan_smoothed(
        self, function: Callable[..., tuple[Any, Any]], start: Any = None, weights: Any = None
    ) -> tuple[Any, Any]:
        """Scan a function over the smoothed blocks, from the last to the first.

        Args:
            function: takes a carry, a `SmoothedBlock` and its transitions' share of the gradient
                (see `smooth`). It returns a carry, and an output with a row for each step.
            start: the first carry.
            weights: of each step's term in the gradient, or None if that is not wanted.

        Returns:
            The last carry, and the outputs for the whole series.
        """
        messages = self._forward()[0] if len(self._first_rows) > 1 else self._first_message[None]

        def step(both: tuple[jax.Array, Any], inputs: Any) -> tuple[Any, Any]:
            (ratio, carry), (message, first_row) = both, inputs
            pairs = self._block(first_row)
            next_weights = None if weights is None else self.at_next_step(weights, pairs)
            filtered = self.filter(message, pairs)[1]
            ratio, block, transition_gradient = self.smooth(ratio, filtered, pairs, next_weights)
            carry, output = function(carry, block, transition_gradient)
            return (ratio, carry), output

        both = (jnp.ones(self.quadrature.size), start)
        (_, end), outputs = jax.lax.scan(step, both, (messages, self._first_rows), reverse=True)
        return end, jax.tree.map(lambda a: a.reshape(-1, *a.shape[2:])[: self._length], outputs)

    def map_smoothed(self, function: Callable[[SmoothedBlock], Any]) -> Any:
        """Apply `function` to each smoothed block, and join its outputs along the time axis."""
        return self.scan_smoothed(lambda _, block, __: (None, function(block)))[1]

    def at_next_step(self, values: jax.Array, pairs: StepPair) -> jax.Array:
        """Return the rows of `values` at the following step of each of the `pairs`."""
        return values[jnp.minimum(pairs.row + 1, self._length - 1)]

    def smoothed_with_previous(self) -> tuple[SmoothedBlock, SmoothedBlock]:
        """Return the results at every step t, and at t - 1. The last step precedes the first."""
        rows = self.map_smoothed(lambda block: block)
        return rows, jax.tree.map(lambda a: jnp.roll(a, 1, axis=0), rows)

    def log_filtered(
        self, states: jax.Array, row: SmoothedBlock, previous: SmoothedBlock
    ) -> jax.Array:
        """The filtered log density of a scalar state, on or off the nodes, up to a constant.

        It is log p(y_t | x) + log sum_i f_{t-1}(i) p(x | x_i).

        Args:
            states: the values x, of shape (n,).
            row: the results at step t.
            previous: those at t - 1.
        """
        pair, quadrature, ops = previous.pairs, self.quadrature, self.arithmetic
        origins = quadrature.rule(pair.current).nodes
        log_kernel = quadrature.log_transitions(origins, states, pair.following.past)
        predicted = ops.to_log(ops.matmul(previous.filtered, ops.from_log(log_kernel)))
        initial = log_density(quadrature.view.initial(), states)
        predicted = jnp.where(pair.ends_segment, initial, predicted)
        return predicted + quadrature.log_evidence(states, row.pairs.current)

    def _block(self, first_row: jax.Array) -> StepPair:
        return pairs_at(self._steps, first_row + jnp.arange(self._block_length))

    def _forward(self) -> tuple[jax.Array, jax.Array]:
        """By block, the message that it received and its log-likelihood terms."""

        def step(message: jax.Array, first_row: jax.Array) -> tuple[jax.Array, Any]:
            outgoing, filtered = self.filter(message, self._block(first_row))
            return outgoing, (message, filtered.loglik)

        return jax.lax.scan(step, self._first_message, self._first_rows)[1]
