"""Each observation's tail probabilities under its exact one-step forecast.

A grid is sized for the filtered and smoothed state, and a prediction is wider than either. So the
grid is widened here until no probability is lost.
"""

import dataclasses
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from latentpath.core.model import Model
from latentpath.core.tracing import cache_by_structure
from latentpath.errors import NumericalError
from latentpath.exact.forecasts.mixture_cdf import mixture_tails, tail_probabilities
from latentpath.exact.grids.grid import extend
from latentpath.exact.grids.mesh import AnyGrid, Mesh, window_corners
from latentpath.exact.grids.sizing import MAX_NODES
from latentpath.exact.grids.sizing_1d import standard_size
from latentpath.exact.recursions.blocked_passes import (
    BlockedPasses,
    for_compiled_code,
    passes_for_block,
)
from latentpath.exact.recursions.blocks import BlockedSeries
from latentpath.exact.recursions.forward_backward import FilteredBlock, discretise
from latentpath.exact.recursions.time_steps import StepPair, TimeStep, flatten_chunks, take_rows
from latentpath.runtime.devices import jit
from latentpath.runtime.kernels import jit_kernel

# How much of a prediction's mass may lie beyond the nodes.
_MAX_LOST_MASS_1D = 1e-6
_MAX_LOST_MASS_2D = 1e-4


def one_step_tails(model: Model, series: BlockedSeries, grid: AnyGrid) -> np.ndarray:
    """Return P(Y_t < y_t | y_1..t-1) and P(Y_t > y_t | y_1..t-1), of shape (2, T).

    Raises:
        NumericalError: `grid` cannot be widened enough.
    """
    passes = BlockedPasses(model, series, grid)
    kernel = jit_kernel(_block_tails, (), brief=True)
    by_block = passes.forward(lambda _, *block: kernel(passes.model, passes.grid, *block))
    total, *tails = passes.blocks.in_order(by_block).T
    if np.abs(total - 1).max() < max_lost_mass(grid):
        return np.clip(tails / total, 0, 1)
    return one_step_tails(model, series, widened(grid)[0])


def has_cdf(model: Model, series: BlockedSeries, grid: AnyGrid) -> bool:
    """Whether the model's emission has a distribution function."""
    corner = window_corners(grid)[0] if isinstance(grid, Mesh) else None
    return _has_cdf(model, for_compiled_code(grid), series.example._replace(corner=corner))


def max_lost_mass(grid: AnyGrid) -> float:
    """Return how much of a prediction's mass may lie beyond `grid`."""
    return _MAX_LOST_MASS_2D if isinstance(grid, Mesh) else _MAX_LOST_MASS_1D


def widened(grid: AnyGrid) -> tuple[AnyGrid, list[int]]:
    """Return `grid` with about a third more nodes, and by axis how many each end gained.

    Raises:
        NumericalError: it would be too large, or its state is finite.
    """
    wider: AnyGrid
    if isinstance(grid, Mesh):
        added = [0 if axis.finite else 4 * math.ceil(axis.nodes / 24) for axis in grid.axes]
        axes: Any = [
            a._replace(nodes=a.nodes + 2 * n) for a, n in zip(grid.axes, added, strict=True)
        ]
        wider = dataclasses.replace(grid, axes=tuple(axes))
    else:
        count = 0 if grid.finite else (standard_size(1.3 * grid.nodes) - grid.nodes) // 2
        margin = count * grid.spacing
        wider, added = extend(grid, margin, margin, grid.nodes + 2 * count), [count]
    if wider.nodes > MAX_NODES or not any(added):
        raise NumericalError("The state's predictions spread beyond any grid of reasonable size.")
    return wider, added


@cache_by_structure
def _has_cdf(model: Model, grid: AnyGrid, step: TimeStep) -> bool:
    x = take_rows(discretise(model, grid, step).states(step), 0)
    try:
        tail_probabilities(model.emission(x, step.past), jnp.ravel(step.y)[0])
    except NotImplementedError:
        return False
    return True


@jit
def _block_tails(
    model: Model, grid: AnyGrid, filtered: FilteredBlock, pairs: StepPair
) -> jax.Array:
    """A row for each time step: the predicted mass on the grid, and the two tails."""
    passes = passes_for_block(model, grid, pairs)
    predicted = passes.arithmetic.to_plain(passes.predicted(filtered, pairs))

    def at(step: TimeStep, density: jax.Array) -> jax.Array:
        masses = density * jnp.exp(passes.quadrature.log_weights(step))
        y = jnp.nan_to_num(jnp.ravel(step.y)[0])
        tails = mixture_tails(model, passes.quadrature.states(step), masses, step.past, y)
        return jnp.r_[masses.sum(), tails]

    return jax.vmap(at)(*flatten_chunks((pairs.current, predicted), pairs))
