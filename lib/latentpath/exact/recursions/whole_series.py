"""The passes over a whole series as one traceable function, which compiles for each length.

A long series keeps one vector a block, from which the backward pass filters that block again.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from latentpath.core.model import Model
from latentpath.exact.grids.mesh import Mesh, corners_of
from latentpath.exact.grids.scalar_state import log_density
from latentpath.exact.recursions.forward_backward import TOTALS, AnyGrid, Block, Passes
from latentpath.exact.recursions.time_steps import Link, links_at, take_rows, time_steps

_LONGEST_SINGLE_BLOCK, _BLOCK = 4096, 512


class Chain(Passes):
    def __init__(
        self,
        model: Model,
        y: jax.Array,
        covariates: Any,
        grid: AnyGrid,
        window: Any = None,
        order: int = 0,
    ) -> None:
        corner = corners_of(grid, jnp) if isinstance(grid, Mesh) else None
        dates = time_steps(y, covariates, window)._replace(corner=corner)
        self.dates, self.length = jax.tree.map(jnp.asarray, dates), len(y)
        super().__init__(model, grid, take_rows(self.dates, 0), order)
        single = self.length <= (_LONGEST_SINGLE_BLOCK if corner is None else _BLOCK)
        self._size = self.length if single else _BLOCK
        self._starts = jnp.arange(0, self.length, self._size)
        self._anything = jnp.ones(self.space.size + TOTALS)

    def loglik_by_date(self) -> jax.Array:
        return self._forward()[1].ravel()[: self.length]

    def sweep(
        self, visit: Callable[..., tuple[Any, Any]], start: Any = None, weights: Any = None
    ) -> tuple[Any, Any]:
        """Scan `visit(carry, block, gradient of its steps)` over the blocks from last to first.

        Its outputs have a row for each date. `weights`, by date, ask for that gradient.
        """
        entries = self._forward()[0] if len(self._starts) > 1 else self._anything[None]

        def step(carry: tuple[jax.Array, Any], inputs: Any) -> tuple[Any, Any]:
            links = self._links(inputs[1])
            there = None if weights is None else self.following(weights, links)
            ratio, *found = self.smooth(carry[0], self.filter(inputs[0], links)[1], links, there)
            state, output = visit(carry[1], *found)
            return (ratio, state), output

        carry = (jnp.ones(self.space.size), start)
        (_, end), outputs = jax.lax.scan(step, carry, (entries, self._starts), reverse=True)
        return end, jax.tree.map(lambda a: a.reshape(-1, *a.shape[2:])[: self.length], outputs)

    def by_date(self, function: Callable[[Block], Any]) -> Any:
        return self.sweep(lambda _, block, __: (None, function(block)))[1]

    def following(self, values: jax.Array, links: Link) -> jax.Array:
        return values[jnp.minimum(links.row + 1, self.length - 1)]

    def rows(self) -> tuple[Block, Block]:
        """Every date at once, and the date before each. The last comes before the first."""
        rows = self.by_date(lambda block: block)
        return rows, jax.tree.map(lambda a: jnp.roll(a, 1, axis=0), rows)

    def log_predicted(self, states: jax.Array, before: Block) -> jax.Array:
        """log p(x_t | y_1..t-1) at any states on a line, nodes or not, from the date before."""
        links, lattice = before.links, self.space
        steps = lattice.log_steps(lattice.rule(links.date).nodes, states, links.following.past)
        pushed = self.math.to_log(self.math.through(before.filtered, self.math.from_log(steps)))
        return jnp.where(links.last, log_density(lattice.view.initial(), states), pushed)

    def _links(self, start: jax.Array) -> Link:
        return links_at(self.dates, start + jnp.arange(self._size))

    def _forward(self) -> tuple[jax.Array, jax.Array]:
        def step(handed: jax.Array, start: jax.Array) -> tuple[jax.Array, Any]:
            after, forward = self.filter(handed, self._links(start))
            return after, (handed, forward.loglik)

        return jax.lax.scan(step, self._anything, self._starts)[1]
