"""Draws of the whole hidden path from its exact distribution, by backward sampling.

From the last time step to the first, x_t is drawn from a density proportional to

    p(x_t | y_1..t) p(x_{t+1} | x_t).

Sampling the grid's own nodes would give paths that lie on a lattice. Instead each draw picks a cell
between nodes, by its mass under a three-point Gauss rule. It then picks a point in that cell, from
the parabola through the log density at those three points.
"""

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
from latentpath.exact.grids.sizing import solve
from latentpath.exact.recursions.forward_backward import SmoothedBlock
from latentpath.exact.recursions.whole_series import WholeSeriesPasses
from latentpath.runtime.devices import jit
from latentpath.runtime.validation import check_count, check_size

_ROOTS, _WEIGHTS = roots_legendre(3)
_SLICES = 32  # of a cell; the density is taken as constant on each
_SLICE_CENTRES = (2 * np.arange(_SLICES) + 1) / _SLICES - 1
# Takes a parabola's values at the three roots to its values at the slices' centres.
_INTERPOLATION = np.linalg.solve(np.vander(_ROOTS).T, np.vander(_SLICE_CENTRES, 3).T)
_LOG_DENSITY_FLOOR = -50.0  # keeps the parabola finite where a density underflows


def sample_paths(
    model: Model,
    y: Any,
    paths: int = 100,
    *,
    seed: int = 0,
    covariates: Any = None,
    **settings: Any,
) -> pd.DataFrame:
    """Independent draws from p(x_1..T | y), by forward filtering and backward sampling.

    Memory grows with time steps times nodes. Other arguments are those of `likelihood`.

    Args:
        model: one whose state is a scalar.
        paths: how many to draw.
        seed: of the random numbers.

    Returns:
        A row for each time step, and a column for each path.

    Examples:
        >>> from latentpath.models import StochasticVolatility
        >>> sample_paths(StochasticVolatility(), [0.3, -1.2, 0.8], 5).shape
        (3, 5)
    """
    paths = check_count("paths", paths)
    model, data = prepare(model, y, covariates)
    check_size(observations=len(data.y), paths=paths)
    require_scalar_state("sample_paths", model, data, finite=True)
    grid: Any = solve(model, data, **settings).grid
    with jax.enable_x64(True):
        draw = _draw_finite if grid.finite else _draw_continuous
        draws = draw(*data.inputs(model, np.float64), grid, seeded_key(seed), paths)
    return pd.DataFrame(np.asarray(draws), data.index)


@jit(static_argnames="paths")
def _draw_continuous(
    model: Model, y: jax.Array, covariates: Any, grid: Grid, key: jax.Array, paths: int
) -> jax.Array:
    passes = WholeSeriesPasses(model, y, covariates, grid)
    quadrature, edges = passes.quadrature, jnp.linspace(grid.lower, grid.upper, grid.nodes)

    def draw_step(next_states: jax.Array, inputs: Any) -> tuple[jax.Array, jax.Array]:
        row, previous, key = inputs
        step, uniforms = row.pairs.current, jax.random.uniform(key, (2, paths))
        nodes, log_weights = quadrature.panel_rule(step, edges, len(_ROOTS))
        log_masses = passes.log_filtered(nodes, row, previous) + log_weights
        log_masses += _log_transitions(passes, row, nodes, next_states)
        log_masses = log_masses.reshape(paths, -1, len(_ROOTS))
        log_masses -= log_masses.max(axis=(1, 2), keepdims=True)
        cell, _ = _inverse_cdf(jnp.exp(log_masses).sum(axis=2), uniforms[0])

        at_roots = log_masses[jnp.arange(paths), cell] - np.log(_WEIGHTS)
        at_roots = jnp.maximum(at_roots - at_roots.max(axis=1, keepdims=True), _LOG_DENSITY_FLOOR)
        index, fraction = _inverse_cdf(jnp.exp(at_roots @ _INTERPOLATION), uniforms[1])
        cuts = quadrature.cut_at_jumps(step, edges)
        x = quadrature.transform(cuts[cell] + jnp.diff(cuts)[cell] * (index + fraction) / _SLICES)
        if step.state is not None:
            x = jnp.where(jnp.isnan(step.state), x, step.state)
        return x, x

    unused = jnp.full(paths, quadrature.rule(passes.example).nodes[0])  # nothing follows the end
    inputs = (*passes.smoothed_with_previous(), jax.random.split(key, len(y)))
    return jax.lax.scan(draw_step, unused, inputs, reverse=True)[1]


@jit(static_argnames="paths")
def _draw_finite(
    model: Model, y: jax.Array, covariates: Any, grid: Grid, key: jax.Array, paths: int
) -> jax.Array:
    passes = WholeSeriesPasses(model, y, covariates, grid)

    def draw_step(next_states: jax.Array, inputs: Any) -> tuple[jax.Array, jax.Array]:
        row, key = inputs
        nodes = passes.quadrature.rule(row.pairs.current).nodes
        log_masses = passes.arithmetic.to_log(row.filtered)
        log_masses += _log_transitions(passes, row, nodes, next_states)
        x = nodes[jax.random.categorical(key, log_masses)]
        return x, x

    inputs = passes.map_smoothed(lambda block: block), jax.random.split(key, len(y))
    return jax.lax.scan(draw_step, jnp.zeros(paths), inputs, reverse=True)[1]


def _log_transitions(
    passes: WholeSeriesPasses, row: SmoothedBlock, nodes: jax.Array, next_states: jax.Array
) -> jax.Array:
    """log p(x_{t+1} | x_t) by path and node, or zero where a segment ends."""
    logs = passes.quadrature.log_transitions(nodes, next_states, row.pairs.following.past)
    return jnp.where(row.pairs.ends_segment, 0.0, logs.T)


def _inverse_cdf(masses: jax.Array, uniforms: jax.Array) -> tuple[jax.Array, jax.Array]:
    """For each row, the bin in which its uniform falls, and how far through that bin."""
    cumulative, rows = jnp.cumsum(masses, axis=1), jnp.arange(len(masses))
    target = (1 - uniforms) * cumulative[:, -1]
    index = jnp.sum(cumulative < target[:, None], axis=1)
    return index, jnp.clip(1 - (cumulative[rows, index] - target) / masses[rows, index], 0, 1)
