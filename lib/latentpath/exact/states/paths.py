"""Draws of the whole hidden path from its exact law.

Backward sampling on the grid's own nodes would give paths that live on a lattice. Instead each
draw picks a cell between nodes, by its mass under a three-point Gauss rule, and then a point in
that cell, from the parabola through the log density at those three points.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from scipy.special import roots_legendre

from latentpath.core.model import Model
from latentpath.core.observations import prepare
from latentpath.core.randomness import seeded_key
from latentpath.exact.grids.applicability import require_scalar_state
from latentpath.exact.grids.grid import Grid
from latentpath.exact.likelihood import likelihood
from latentpath.exact.recursions.forward_backward import Block
from latentpath.exact.recursions.whole_series import Chain
from latentpath.runtime.validation import check_count, check_size

_ROOTS, _WEIGHTS = roots_legendre(3)
_SLICES = 32
_MIDDLES = (2 * np.arange(_SLICES) + 1) / _SLICES - 1
_PARABOLA = np.linalg.solve(np.vander(_ROOTS).T, np.vander(_MIDDLES, 3).T)
_FAR_BELOW = 50.0  # in log density; keeps the parabola finite where a density underflows


def sample_paths(
    model: Model,
    y: Any,
    paths: int = 100,
    *,
    seed: int = 0,
    covariates: Any = None,
    **settings: Any,
) -> pd.DataFrame:
    """Independent draws from p(x_1..T | y): a row for each date and a column for each path.

    Keywords are those of `likelihood`. Memory grows with dates times nodes.

    >>> from latentpath.models import StochasticVolatility
    >>> sample_paths(StochasticVolatility(), [0.3, -1.2, 0.8], 5).shape
    (3, 5)
    """
    paths = check_count("paths", paths)
    model, data = prepare(model, y, covariates)
    check_size(dates=len(data.y), paths=paths)
    require_scalar_state("sample_paths", model, data, finite=True)
    grid: Any = likelihood(model, data, **settings).grid
    with jax.enable_x64(True):
        draw = _draw_finite if grid.finite else _draw
        draws = draw(*data.inputs(model, np.float64), grid, seeded_key(seed), paths)
    return pd.DataFrame(np.asarray(draws), data.index)


@functools.partial(jax.jit, static_argnames="paths")
def _draw(
    model: Model, y: jax.Array, covariates: Any, grid: Grid, key: jax.Array, paths: int
) -> jax.Array:
    chain = Chain(model, y, covariates, grid)
    lattice = chain.space
    edges = jnp.linspace(grid.lower, grid.upper, grid.nodes)

    def step(later: jax.Array, inputs: tuple[Block, Block, jax.Array]) -> tuple[Any, Any]:
        row, before, key = inputs
        date = row.links.date
        cells = lattice.cut(date, edges)
        nodes, log_weights = lattice.panels(date, edges, len(_ROOTS))
        filtered = chain.log_predicted(nodes, before) + lattice.log_evidence(nodes, date)
        onward = lattice.log_steps(nodes, later, row.links.following.past).T
        logs = filtered + log_weights + jnp.where(row.links.last, 0.0, onward)
        logs = logs.reshape(paths, -1, len(_ROOTS))
        logs -= logs.max(axis=(1, 2), keepdims=True)
        uniforms = jax.random.uniform(key, (2, paths))
        cell = _invert(jnp.exp(logs).sum(axis=2), uniforms[0])[0]
        heights = logs[jnp.arange(paths), cell] - np.log(_WEIGHTS)
        heights = jnp.maximum(heights - heights.max(axis=1, keepdims=True), -_FAR_BELOW)
        piece, within = _invert(jnp.exp(heights @ _PARABOLA), uniforms[1])
        x = lattice.transform(cells[cell] + jnp.diff(cells)[cell] * (piece + within) / _SLICES)
        if date.state is not None:
            x = jnp.where(jnp.isnan(date.state), x, date.state)
        return x, x

    start = jnp.full(paths, lattice.rule(chain.example).nodes[0])
    return jax.lax.scan(step, start, (*chain.rows(), jax.random.split(key, len(y))), reverse=True)[
        1
    ]


@functools.partial(jax.jit, static_argnames="paths")
def _draw_finite(
    model: Model, y: jax.Array, covariates: Any, grid: Grid, key: jax.Array, paths: int
) -> jax.Array:
    chain = Chain(model, y, covariates, grid)

    def step(later: jax.Array, inputs: tuple[Block, jax.Array]) -> tuple[Any, Any]:
        row, key = inputs
        nodes = chain.space.rule(row.links.date).nodes
        onward = chain.space.log_steps(nodes, later, row.links.following.past).T
        logs = chain.math.to_log(row.filtered) + jnp.where(row.links.last, 0.0, onward)
        return (nodes[jax.random.categorical(key, logs)],) * 2

    inputs = chain.rows()[0], jax.random.split(key, len(y))
    return jax.lax.scan(step, jnp.zeros(paths), inputs, reverse=True)[1]


def _invert(masses: jax.Array, uniforms: jax.Array) -> tuple[jax.Array, jax.Array]:
    """For each row, the piece in which its uniform falls, and how far through that piece."""
    running, rows = jnp.cumsum(masses, axis=1), jnp.arange(len(masses))
    target = (1 - uniforms) * running[:, -1]
    piece = jnp.sum(running < target[:, None], axis=1)
    return piece, jnp.clip(1 - (running[rows, piece] - target) / masses[rows, piece], 0, 1)
