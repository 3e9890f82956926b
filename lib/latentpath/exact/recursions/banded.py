"""A rough pass for a sampler, where each date has a kernel of its own and a step stays nearby.

Mass moves at most `reach` nodes, so a date costs the nodes times that and not their square.
"""

from typing import Any

import jax
import jax.numpy as jnp
from numpyro.distributions import Normal

from latentpath.core.model import Model
from latentpath.core.protocols import HasJumps
from latentpath.core.tracing import cache_by_structure
from latentpath.exact.grids.grid import Grid
from latentpath.exact.grids.scalar_state import ScalarView
from latentpath.exact.grids.steps import normal_steps
from latentpath.exact.recursions.forward_backward import Passes
from latentpath.exact.recursions.time_steps import Link, TimeStep


def can_be_banded(model: Model, grid: Grid, example: TimeStep) -> bool:
    """Whether the nodes stay where they are, and each step is normal."""
    stays = example.state is None and not (isinstance(model, HasJumps) or grid.log_space)
    return stays and _steps_normally(ScalarView(model, grid.held), example, 0.0)


@cache_by_structure
def _steps_normally(view: ScalarView, date: TimeStep, x: jax.Array) -> bool:
    return type(view.transition(x, date.past)) is Normal


class Banded(Passes):
    def __init__(self, model: Model, grid: Grid, example: TimeStep, reach: int) -> None:
        super().__init__(model, grid, example)
        self._reach = reach

    def push(self, masses: jax.Array, link: Link) -> jax.Array:
        nodes, past, reach = self.space.rule(link.date).nodes, link.following.past, self._reach
        steps = normal_steps(lambda x: self.space.view.transition(x, past), nodes)
        assert steps is not None
        (centres, scales), width = steps, 2 * reach + 1
        length = 8 * -(-(len(nodes) + width) // 8)

        def padded(row: jax.Array, dtype: Any) -> jax.Array:
            return jnp.pad(row.astype(dtype), (0, length - len(nodes)))

        heights = padded(masses / scales / (2 * jnp.pi) ** 0.5, masses.dtype)
        # XLA's exp is several times faster in float32, and when no pad is fused with it.
        bells = padded(nodes - centres, jnp.float32), padded(-0.5 / scales**2, jnp.float32)
        heights, gaps, rates = jax.lax.optimization_barrier((heights, *bells))
        moves = (self.space.grid.spacing * jnp.arange(-reach, reach + 1)).astype(jnp.float32)
        moved = heights * jnp.exp(rates * (gaps + moves[:, None]) ** 2)
        # With rows one shorter, each is shifted by its own move.
        shifted = jax.lax.optimization_barrier(moved).ravel()[:-width].reshape(width, length - 1)
        return shifted.sum(axis=0)[reach : reach + len(nodes)]
