"""The exact log-likelihood at thousands of parameter values, for a sampler.

All start on one grid, with the recursion in float32. They are checked in float64 on a finer, wider
one, from the most extreme inward, until a whole batch agrees. Those that disagree go on to ever
larger grids, and the last few get grids of their own.
"""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from latentpath.core.free_parameters import to_host
from latentpath.core.model import Model
from latentpath.errors import InputError, NumericalError
from latentpath.exact.grids.error_check import comparison_grid
from latentpath.exact.grids.grid import Grid
from latentpath.exact.grids.mesh import Mesh
from latentpath.exact.grids.sizing import solve
from latentpath.exact.recursions.blocked_passes import (
    BlockedPasses,
    passes_for_block,
)
from latentpath.exact.recursions.blocks import BlockedSeries, Blocks
from latentpath.exact.recursions.forward_backward import NORMALISER_COPIES
from latentpath.exact.recursions.kalman import linear_loglik, padded_series
from latentpath.exact.recursions.time_steps import StepPair, take_rows
from latentpath.parallel import parallel_map, stop_if_interrupted
from latentpath.runtime.devices import jit
from latentpath.runtime.kernels import jit_kernel

_TOLERANCE = 0.02  # in the log-likelihood, and so 2% in a weight
SAMPLER_GRID_TOLERANCE = {Grid: 0.1, Mesh: 0.5}  # estimates that stand for an error as small

_BATCH_SIZE = {np.float32: 16, np.float64: 4}  # as many kernels as stay in the processor's cache
_FEWEST_CHECKED = 16  # in one batch, which is otherwise a quarter of the points
_MOST_CHECKED = 64
_MAX_SHARED_NODES = 200  # a shared grid this large is not enlarged again
_MAX_OWN_NODES = 512
_LARGER_GRID_MARGIN = 0.08  # of the width, at each end
_FEW_POINTS = 4  # so few are not worth compiling a larger shared grid
_MAX_FAILED_FRACTION = 0.3  # if more points fail the check, later calls start on the larger grid


class BatchLikelihood:
    """The log-likelihood of one series at many parameter values.

    Args:
        series: the data.
        grid: one that suits the middle of those values, or None for a linear Gaussian model.
        progress: called with the number of points just evaluated.

    Attributes:
        grid: the one on which points start. It grows if it fails too many of them.
    """

    def __init__(
        self,
        series: BlockedSeries,
        grid: Any,
        progress: Callable[[int], Any] = lambda count: None,
    ) -> None:
        self.series, self.grid, self._progress = series, grid, progress
        # Shortcuts are taken only where a larger grid will check them.
        shortcuts = _can_enlarge(grid) and not grid.log_space
        self._first_dtype: Any = np.float32 if shortcuts else np.float64

    def __call__(self, models: Model, points: np.ndarray, negligible: Any = -np.inf) -> np.ndarray:
        """Compute and check the log-likelihoods.

        Args:
            models: with a row for each point.
            points: their coordinates, of shape (n, d), from which the extreme ones are found.
            negligible: by point, a log-likelihood so low that any value below it will do.

        Returns:
            The log-likelihood of each, or NaN where no grid will do.
        """
        rows, grid = np.arange(len(points)), self.grid
        if isinstance(grid, Mesh):
            return self._on_own_grids(models, rows)
        values = self.unchecked(grid, models, rows, first=True)
        if grid is None:
            return values
        if grid.finite:
            pending = rows[~np.isfinite(values)]
        else:
            pending = np.argsort(-np.where(np.isfinite(values), _extremeness(points), np.inf))
        negligible = np.broadcast_to(negligible, len(points))
        checked = min(max(len(points) // 4, _FEWEST_CHECKED), _MOST_CHECKED)
        while len(pending) > _FEW_POINTS and _can_enlarge(grid):
            grid, failed = larger_grid(grid), []
            for batch in _batches(pending, checked):
                rough, values[batch] = values[batch], self.unchecked(grid, models, batch)
                with np.errstate(invalid="ignore"):
                    allowed = _TOLERANCE + (negligible[batch] - values[batch]).clip(0)
                    failed.append(batch[~(np.abs(values[batch] - rough) < allowed)])
                if len(pending) == len(points) and not len(failed[-1]):
                    break  # the rest are less extreme than a batch that agreed
            pending = np.concatenate(failed)
            if len(pending) > _MAX_FAILED_FRACTION * len(points):
                self.grid, self._first_dtype = grid, np.float64
        values[pending] = self._on_own_grids(models, pending)
        return values

    def unchecked(
        self, grid: Grid | None, models: Model, rows: np.ndarray, first: bool = False
    ) -> np.ndarray:
        """Return the log-likelihoods of these `rows` of `models`, all on one `grid`.

        A `first` pass may use float32, and counts toward the progress.
        """
        dtype = self._first_dtype if first else np.float64
        size = _BATCH_SIZE[np.float32 if grid is None else dtype]
        evaluate = self._evaluator(grid, models, size, dtype)

        def on_batch(batch: np.ndarray) -> np.ndarray:
            stop_if_interrupted()
            with jax.enable_x64(True):
                values = np.asarray(evaluate(batch))[: len(batch)]
            self._progress(len(batch) if first else 0)
            return values

        return np.concatenate(parallel_map(on_batch, _batches(rows, size)))

    def _evaluator(
        self, grid: Grid | None, models: Model, size: int, dtype: Any
    ) -> Callable[[np.ndarray], Any]:
        """The fastest way from at most `size` rows to their log-likelihoods."""
        series = self.series

        def padded(rows: np.ndarray) -> Model:
            return take_rows(models, np.resize(rows, size))

        if grid is None:
            inputs = padded_series(series.data)
            return lambda rows: _kalman_logliks(padded(rows), *inputs, series.length)
        passes = BlockedPasses(take_rows(models, 0), series, grid)
        if passes.shares_kernel and not passes.blocks.chunk_shape:
            messages = np.ones((size, passes.size + NORMALISER_COPIES), dtype)
            return lambda rows: batch_logliks(padded(rows), passes.grid, messages, passes.blocks)
        return lambda rows: [
            BlockedPasses(take_rows(models, row), series, grid).loglik_by_date().sum()
            for row in rows
        ]

    def _on_own_grids(self, models: Model, rows: np.ndarray) -> np.ndarray:
        start = self.grid if isinstance(self.grid, Mesh) else None
        tolerance = SAMPLER_GRID_TOLERANCE[type(self.grid)]

        def loglik(row: int) -> float:
            self._progress(0 if start is None else 1)  # a mesh had no first pass to count
            try:
                model = to_host(take_rows(models, row))
                return solve(
                    model, self.series, tolerance, _MAX_OWN_NODES, start, loglik_only=True
                ).loglik
            except (InputError, NumericalError):
                return np.nan

        return np.array(parallel_map(loglik, rows.tolist()))


def larger_grid(grid: Grid) -> Grid:
    """Return a slightly wider `grid` with about half as many nodes again, unless it is finite."""
    if grid.finite:
        return grid
    return comparison_grid(grid, _LARGER_GRID_MARGIN, 16 * round(1.5 * grid.nodes / 16))


def batch_logliks(models: Model, grid: Grid, messages: np.ndarray, blocks: Blocks) -> np.ndarray:
    """Run the forward pass for several models at once. Call it under `jax.enable_x64`.

    Args:
        models: with a row for each.
        grid: one for all, or one whose ends have a row for each.
        messages: a first forward message for each, whose dtype is that of the recursion.
        blocks: the series.

    Returns:
        The log-likelihood of each model.
    """
    run, logliks = jit_kernel(_filter_batch, ()), []
    for pairs in blocks.pairs:
        messages, loglik = run(models, grid, messages, pairs)
        logliks.append(loglik)
    return np.sum(logliks, axis=0)


def _can_enlarge(grid: Any) -> bool:
    return isinstance(grid, Grid) and not grid.finite and grid.nodes < _MAX_SHARED_NODES


def _batches(rows: np.ndarray, size: int) -> list[np.ndarray]:
    return np.array_split(rows, math.ceil(len(rows) / size))


def _extremeness(points: np.ndarray) -> np.ndarray:
    """How far each point's rank is from the median's, on the coordinate where that is furthest."""
    ranks = points.argsort(axis=0).argsort(axis=0)
    return np.abs(ranks - (len(points) - 1) / 2).max(axis=1)


@jit
def _filter_batch(models: Model, grid: Grid, messages: jax.Array, pairs: StepPair) -> Any:
    """On a shared grid, what the parameters do not affect, such as an emission, is done once."""

    def one(model: Model, grid: Grid, message: jax.Array) -> Any:
        passes = passes_for_block(model, grid, pairs)
        outgoing, filtered = passes.filter(message, pairs, loglik_only=True)
        return outgoing, jnp.where(pairs.is_real, filtered.loglik, 0.0).sum()

    return jax.vmap(one, (0, 0 if jnp.ndim(grid.lower) else None, 0))(models, grid, messages)


@jit
def _kalman_logliks(models: Model, y: jax.Array, context: Any, length: int) -> jax.Array:
    return jax.vmap(lambda model: linear_loglik(model, y, context, length).sum())(models)
