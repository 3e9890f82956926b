"""An approximate forward pass for the sampler, where each time step has its own normal kernel.

Mass moves at most `bandwidth` nodes each way, so a step costs the nodes times that, and not their
square. The caller must check the result against a wider band or the full kernel.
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
from latentpath.exact.grids.transitions import normal_parameters
from latentpath.exact.recursions.blocks import round_up
from latentpath.exact.recursions.forward_backward import ForwardBackward
from latentpath.exact.recursions.time_steps import StepPair, TimeStep


def can_be_banded(model: Model, grid: Grid, example: TimeStep) -> bool:
    """Whether the nodes are fixed, the arithmetic is plain, and the transition is normal."""
    if example.state is not None or isinstance(model, HasJumps) or grid.log_space:
        return False
    return _has_normal_transition(ScalarView(model, grid.held), example, 0.0)


@cache_by_structure
def _has_normal_transition(view: ScalarView, step: TimeStep, x: jax.Array) -> bool:
    return type(view.transition(x, step.past)) is Normal


class BandedForward(ForwardBackward):
    """`ForwardBackward` with K(i, j) taken as zero where i and j differ by over `bandwidth`."""

    def __init__(self, model: Model, grid: Grid, example: TimeStep, bandwidth: int) -> None:
        super().__init__(model, grid, example)
        self._bandwidth = bandwidth

    def propagate(self, masses: jax.Array, pair: StepPair) -> jax.Array:
        """Return the density at each node of the following step, from the band alone."""
        quadrature, past, bandwidth = self.quadrature, pair.following.past, self._bandwidth
        nodes = quadrature.rule(pair.current).nodes
        normal = normal_parameters(lambda x: quadrature.view.transition(x, past), nodes)
        assert normal is not None
        (means, sds), diagonals = normal, 2 * bandwidth + 1
        length = round_up(len(nodes) + diagonals, 8)

        def padded(row: jax.Array, dtype: Any) -> jax.Array:
            return jnp.pad(row.astype(dtype), (0, length - len(nodes)))

        weights = padded(masses / sds / (2 * jnp.pi) ** 0.5, masses.dtype)
        # XLA's exp is several times faster in float32, and when no pad is fused with it.
        residuals, rates = padded(nodes - means, jnp.float32), padded(-0.5 / sds**2, jnp.float32)
        weights, residuals, rates = jax.lax.optimization_barrier((weights, residuals, rates))
        offsets = quadrature.grid.spacing * jnp.arange(-bandwidth, bandwidth + 1)
        band = weights * jnp.exp(rates * (residuals + offsets.astype(jnp.float32)[:, None]) ** 2)
        # Reshaping to rows that are one shorter shifts row k by k places, to its destinations.
        flat = jax.lax.optimization_barrier(band).ravel()[:-diagonals]
        return flat.reshape(diagonals, length - 1).sum(axis=0)[bandwidth : bandwidth + len(nodes)]
