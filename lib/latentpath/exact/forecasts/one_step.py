"""Each observation's place in its exact forecast.

A grid is sized for the filtered and smoothed state, and a prediction is wider than either. So it
is widened here until no probability is lost.
"""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from latentpath.core.model import Model, Past, State
from latentpath.core.tracing import cache_by_structure
from latentpath.errors import NumericalError
from latentpath.exact.forecasts.mixture_cdf import tails
from latentpath.exact.grids.mesh import Mesh, corners_of
from latentpath.exact.grids.sizing_1d import size_above
from latentpath.exact.recursions.blocked_passes import BlockedPasses, bare, passes_of
from latentpath.exact.recursions.blocks import BlockedSeries
from latentpath.exact.recursions.forward_backward import AnyGrid, Forward, space_of
from latentpath.exact.recursions.time_steps import Link, TimeStep, take_rows

_LOST, _LOST_ON_PLANE, _MOST_NODES = 1e-6, 1e-4, 4096


def one_step_tails(model: Model, series: BlockedSeries, grid: AnyGrid) -> np.ndarray:
    """P(Y_t < y_t | y_1..t-1) and P(Y_t > y_t | y_1..t-1), of shape (2, T)."""
    sweep = BlockedPasses(model, series, grid)
    blocks = sweep.forward(lambda _, found, links: _tails(sweep.model, sweep.grid, found, links))
    total, *both = sweep.blocks.in_order(blocks).T
    if np.abs(total - 1).max() < allowed_loss(grid):
        return np.clip(both / total, 0, 1)
    return one_step_tails(model, series, widened(grid)[0])


def allowed_loss(grid: AnyGrid) -> float:
    return _LOST_ON_PLANE if isinstance(grid, Mesh) else _LOST


def widened(grid: Any) -> tuple[Any, list[int]]:
    """The same nodes and more, with how many there are on each side of each axis."""
    if isinstance(grid, Mesh):
        margins = [0 if axis.finite else 4 * -(-axis.nodes // 24) for axis in grid.axes]
        axes: Any = tuple(
            a._replace(nodes=a.nodes + 2 * m) for a, m in zip(grid.axes, margins, strict=True)
        )
        wider = dataclasses.replace(grid, axes=axes)
    else:
        margins = [(size_above(1.3 * grid.nodes) - grid.nodes) // 2]
        room = margins[0] * grid.spacing
        wider = dataclasses.replace(
            grid,
            lower=grid.lower - room,
            upper=grid.upper + room,
            nodes=grid.nodes + 2 * margins[0],
        )
    if wider.nodes > _MOST_NODES or not any(margins) or getattr(grid, "finite", False):
        raise NumericalError("The state's predictions spread beyond any grid of reasonable size.")
    return wider, margins


def has_cdf(model: Model, series: BlockedSeries, grid: AnyGrid) -> bool:
    """Whether the observation's law has a distribution function."""
    corner = corners_of(grid)[0] if isinstance(grid, Mesh) else None
    return _has_tails(model, bare(grid), series.example._replace(corner=corner))


@cache_by_structure
def _has_tails(model: Model, grid: AnyGrid, date: TimeStep) -> bool:
    x = take_rows(space_of(model, grid, date).states(date), 0)
    try:
        tails(model.emission(x, date.past), jnp.ravel(date.y)[0])
    except NotImplementedError:
        return False
    return True


def mixture_tails(model: Model, states: State, masses: Any, past: Past, y: Any) -> jax.Array:
    found = jax.vmap(lambda x: tails(model.emission(x, past), y))(states)
    return masses @ jnp.where(masses[:, None] == 0, 0.0, found)


@jax.jit
def _tails(model: Model, grid: AnyGrid, forward: Forward, links: Link) -> jax.Array:
    passes = passes_of(model, grid, links)
    predicted = passes.math.to_plain(passes.predicted(forward, links))

    def at(date: TimeStep, density: jax.Array) -> jax.Array:
        masses = density * jnp.exp(passes.space.log_weights(date))
        y = jnp.nan_to_num(jnp.ravel(date.y)[0])
        both = mixture_tails(model, passes.space.states(date), masses, date.past, y)
        return jnp.r_[masses.sum(), both]

    rows = jax.tree.map(
        lambda a: a.reshape(links.row.size, *a.shape[links.row.ndim :]), (links.date, predicted)
    )
    return jax.vmap(at)(*rows)
