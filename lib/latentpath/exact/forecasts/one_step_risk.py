"""The value at risk and expected shortfall of every one-step forecast within a series.

Each forecast's density is tabulated at y = centre + scale sinh(t), for evenly spaced t, and
integrated from the far tail inward by a quintic spline in t. That needs no distribution function,
which for Student's t costs a hundred densities. Beyond the table, each tail is taken for a power.
"""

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

_SINH_LIMIT = 12.0  # the largest t
_SINH_SCALE = 0.25  # of the series' mean absolute deviation
_TABLE_SIZES = (241, 961)  # the second is tried if the first fails its check
_TOLERANCE = 5e-3  # relative, against half as many points, whose error is 64 times as large
_MASS_TOLERANCE = 0.01  # a larger error means that the points have missed a narrow peak
_SUBDIVISIONS = 8  # of each interval, within which the log probability is taken for a line
_MIN_DECAY = 1e-3  # in t; a tail that falls more slowly has no mean
_NEGLIGIBLE = 1e-12


def one_step_risk(
    model: Model, series: BlockedSeries, grid: AnyGrid, level: float, sign: float
) -> np.ndarray:
    """Compute the risk of the loss -sign y_t, given y_1..t-1, for each t.

    Args:
        model: one whose observation is a single continuous number.
        series: the data.
        grid: one that has passed its checks on them.
        level: the probability that the loss stays below the value at risk.
        sign: 1 for a long position, and -1 for a short one.

    Returns:
        The value at risk and the expected shortfall, of shape (T, 2). The second is NaN if the
        tail has no mean.

    Raises:
        NumericalError: `grid` cannot be widened enough, or no table resolves the density.
    """
    centre = np.nanmedian(series.data.y)
    scale = _SINH_SCALE * (np.nanmean(np.abs(series.data.y - centre)) or 1.0)
    passes = BlockedPasses(model, series, grid)

    def tabulated(t: np.ndarray) -> np.ndarray:
        points = centre + sign * scale * np.sinh(t)

        def of_block(_: Any, filtered: FilteredBlock, pairs: StepPair) -> np.ndarray:
            total, densities = _densities(passes.model, passes.grid, filtered, pairs, points)
            in_t = np.asarray(densities) * (scale * np.cosh(t))[:, None] / np.asarray(total)
            fine, coarse = (_lower_tail(t[::k], in_t[::k], 1 - level) for k in (1, 2))
            return np.c_[total, np.trapezoid(in_t, t, axis=0), fine, coarse]

        with np.errstate(all="ignore"):  # a block ends in rows that are not real
            return passes.blocks.in_order(passes.forward(of_block))

    for size in _TABLE_SIZES:
        table = tabulated(np.linspace(-_SINH_LIMIT, _SINH_LIMIT, size))
        total, integral, fine, coarse = np.split(table, [1, 2, 4], axis=1)
        if not np.abs(total - 1).max() < max_lost_mass(grid):
            return one_step_risk(model, series, widened(grid)[0], level, sign)
        unresolved = np.abs(fine - coarse) > _TOLERANCE * np.maximum(np.abs(fine), 1)
        unresolved[:, 0] |= np.isnan(fine[:, 0])
        if not unresolved.any() and np.abs(integral - 1).max() < _MASS_TOLERANCE:
            return -(sign * centre + scale * fine)
    raise NumericalError("The observation's density is too rough to integrate.")


def _lower_tail(t: np.ndarray, densities: np.ndarray, probability: float) -> np.ndarray:
    """Return the quantile of sinh(t) and its mean below that, of shape (steps, 2).

    `densities` are those of t, of shape (points, steps).
    """
    fine = np.linspace(t[0], t[-1], (len(t) - 1) * _SUBDIVISIONS + 1)
    mass, moment = (_cumulative(t, densities * f[:, None], fine) for f in (t**0, np.sinh(t)))
    above, steps = (mass >= probability).argmax(axis=0).clip(1), np.arange(mass.shape[1])
    low, high = mass[above - 1, steps].clip(_NEGLIGIBLE * probability), mass[above, steps]
    start = fine[above - 1]
    quantile = np.sinh(start + (fine[1] - fine[0]) * np.log(probability / low) / np.log(high / low))
    total = moment[above - 1, steps] + (probability - low) * (np.sinh(start) + quantile) / 2
    return np.c_[quantile, total / probability]


def _cumulative(t: np.ndarray, values: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Integrate each column of `values` from minus infinity to the `ends`; NaN if that diverges."""
    from scipy.interpolate import make_interp_spline  # slow to import

    decay = np.log(values[1] / values[0]) / (t[1] - t[0])
    beyond = np.where(decay > _MIN_DECAY, values[0] / decay, np.nan)
    within = make_interp_spline(t, np.nan_to_num(values), k=5).antiderivative()(ends)
    return within + np.where(np.abs(values[0]) > _NEGLIGIBLE, beyond, 0.0)


@jax.jit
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
        densities = jnp.exp(jax.vmap(lambda x: log_emission(model, x, y, step.past))(states))
        return weights @ jnp.where(jnp.isfinite(densities), densities, 0.0)

    at_every_step = jax.vmap(mixture_density, (None, 0, 0))
    return masses.sum(axis=1), jax.lax.map(lambda y: at_every_step(y, steps, masses), points)
