"""The value at risk and expected shortfall of every one-step forecast within a series.

Each forecast's density is tabulated at y = centre + scale sinh(t), for evenly spaced t, and
integrated from the far tail inward by a quintic spline in t. That needs no distribution function,
which for Student's t costs a hundred densities. Beyond the table, each tail is taken for a power.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from latentpath.core.densities import log_emission
from latentpath.core.model import Model
from latentpath.errors import NumericalError
from latentpath.exact.forecasts.one_step import max_lost_mass, widened
from latentpath.exact.grids.mesh import AnyGrid
from latentpath.exact.recursions.blocked_passes import BlockedPasses, passes_for_block
from latentpath.exact.recursions.blocks import BlockedSeries
from latentpath.exact.recursions.forward_backward import FilteredBlock
from latentpath.exact.recursions.time_steps import StepPair, TimeStep, flatten_chunks
from latentpath.runtime.devices import jit

_SINH_LIMIT = 12.0  # the largest t
_SINH_SCALE = 0.25  # of the series' mean absolute deviation
_TABLE_SIZES = (241, 961)  # the second is tried if the first fails its check
_TOLERANCE = 5e-3  # relative, against half as many points, whose error is 64 times as large
_MASS_TOLERANCE = 0.01  # a larger error means that the points have missed a narrow peak
_SUBDIVISIONS = 8  # of each interval, within which the log probability is taken for a line
_MIN_DECAY = 1e-3  # in t; a tail that falls more slowly has no mean
_NEGLIGIBLE = 1e-12


def one_step_risk(
    model: Model, series: BlockedSeries, grid: AnyGrid, levels: np.ndarray, sign: float, since: int
) -> np.ndarray:
    """Compute the risk of the loss -sign y_t, given y_1..t-1, for each t.

    Args:
        model: its observation is continuous. A vector's first entry must have a density alone.
        series: the data.
        grid: one that has passed its checks on them.
        levels: probabilities that the loss stays below the value at risk.
        sign: 1 for a long position, and -1 for a short one.
        since: the first row that is wanted.

    Returns:
        The value at risk and the expected shortfall, of shape (rows, levels, 2). The second is NaN
        if the tail has no mean.

    Raises:
        NumericalError: `grid` cannot be widened enough, or no table resolves the density.
    """
    y = series.data.y.reshape(series.length, -1)[:, 0]
    y = y[:since] if np.isfinite(y[:since]).any() else y  # so that no later row moves the points
    centre = np.nanmedian(y)
    scale = _SINH_SCALE * (np.nanmean(np.abs(y - centre)) or 1.0)
    passes = BlockedPasses(model, series, grid)

    def tabulated(t: np.ndarray) -> np.ndarray:
        """By row: the mass on the grid, the density's integral, and the tails from two tables."""
        points = centre + sign * scale * np.sinh(t)

        def of_block(_: Any, filtered: FilteredBlock, pairs: StepPair) -> np.ndarray:
            wanted = np.ravel(pairs.is_real & (pairs.row >= since))
            rows = np.zeros((len(wanted), 2 + 4 * len(levels)))
            if wanted.any():
                block = _densities(passes.model, passes.grid, filtered, pairs, points)
                total, densities = (np.asarray(part).T[wanted] for part in block)
                in_t = densities * (scale * np.cosh(t)) / total[:, None]
                tails = [_lower_tail(in_t[:, ::k], 1 - level) for k in (1, 2) for level in levels]
                rows[wanted] = np.column_stack([total, np.trapezoid(in_t, t), *tails])
            return rows

        with np.errstate(all="ignore"):  # a light tail underflows
            return passes.blocks.in_order(passes.forward(of_block))[since:]

    for size in _TABLE_SIZES:
        table = tabulated(_sinh_nodes(size))
        if not np.abs(table[:, 0] - 1).max() < max_lost_mass(grid):
            return one_step_risk(model, series, widened(grid)[0], levels, sign, since)
        fine, coarse = table[:, 2:].reshape(len(table), 2, -1, 2).swapaxes(0, 1)
        unresolved = np.abs(fine - coarse) > _TOLERANCE * np.maximum(np.abs(fine), 1)
        unresolved[..., 0] |= np.isnan(fine[..., 0])
        if not unresolved.any() and np.abs(table[:, 1] - 1).max() < _MASS_TOLERANCE:
            return -(sign * centre + scale * fine)
    raise NumericalError("The observation's density is too rough to integrate.")


def _sinh_nodes(size: int) -> np.ndarray:
    return np.linspace(-_SINH_LIMIT, _SINH_LIMIT, size)


def _lower_tail(densities: np.ndarray, probability: float) -> np.ndarray:
    """Return the quantile of sinh(t) and its mean below that, of shape (steps, 2).

    `densities` are those of t, of shape (steps, points).
    """
    t, weights = _sinh_nodes(densities.shape[1]), _integration_weights(densities.shape[1])
    ends = _sinh_nodes(len(weights))

    def integral(values: np.ndarray, end: np.ndarray) -> np.ndarray:
        """From minus infinity to `ends[end]`, for each step; NaN if that diverges."""
        decay = np.log(values[:, 1] / values[:, 0]) / (t[1] - t[0])
        beyond = np.where(decay > _MIN_DECAY, values[:, 0] / decay, np.nan)
        beyond[np.abs(values[:, 0]) < _NEGLIGIBLE] = 0.0
        return beyond + np.einsum("sp,sp->s", weights[end], values)

    below, above = np.zeros(len(densities), int), np.full(len(densities), len(ends) - 1)
    while (above - below).max() > 1:
        middle = (below + above) // 2
        reached = integral(densities, middle) >= probability
        below, above = np.where(reached, below, middle), np.where(reached, middle, above)
    low, high = (integral(densities, end).clip(_NEGLIGIBLE * probability) for end in (below, above))
    share = np.log(probability / low) / np.log(high / low)
    start, quantile = np.sinh([ends[below], ends[below] + share * (ends[1] - ends[0])])
    total = integral(densities * np.sinh(t), below) + (probability - low) * (start + quantile) / 2
    return np.c_[quantile, total / probability]


@functools.cache
def _integration_weights(size: int) -> np.ndarray:
    """The matrix that takes a table's values to their spline's integral up to each subdivision."""
    from scipy.interpolate import make_interp_spline  # slow to import

    spline = make_interp_spline(_sinh_nodes(size), np.eye(size), k=5)
    return spline.antiderivative()(_sinh_nodes((size - 1) * _SUBDIVISIONS + 1))


@jit
def _densities(
    model: Model, grid: AnyGrid, filtered: FilteredBlock, pairs: StepPair, points: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """Each step's predicted mass on the grid, and its forecast's density, as (points, steps).

    Unless the emission reads the past or the nodes move, `vmap` evaluates it once for all steps.
    """
    passes = passes_for_block(model, grid, pairs)
    predicted = passes.arithmetic.to_plain(passes.predicted(filtered, pairs))
    steps, predicted = flatten_chunks((pairs.current, predicted), pairs)
    masses = predicted * jnp.exp(jax.vmap(passes.quadrature.log_weights)(steps))

    def mixture_density(y: jax.Array, step: TimeStep, weights: jax.Array) -> jax.Array:
        states = passes.quadrature.states(step)
        y = jnp.full(step.y.size, jnp.nan).at[0].set(y).reshape(step.y.shape)  # the rest are gaps
        densities = jnp.exp(jax.vmap(lambda x: log_emission(model, x, y, step.past))(states))
        return weights @ jnp.where(jnp.isfinite(densities), densities, 0.0)

    at_every_step = jax.vmap(mixture_density, (None, 0, 0))
    return masses.sum(axis=1), jax.lax.map(lambda y: at_every_step(y, steps, masses), points)
