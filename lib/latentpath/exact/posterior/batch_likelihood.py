"""The exact log-likelihood at thousands of parameter values, for a sampler.

All start on one grid, with the recursion in float32. They are checked in float64 on a finer, wider
one from the most extreme inward, until a whole batch agrees. Those that disagree go on to ever
larger grids.
"""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from latentpath.core.free_parameters import to_host
from latentpath.core.model import Model
from latentpath.errors import InputError, NumericalError
from latentpath.exact.grids.grid import Grid
from latentpath.exact.grids.mesh import Mesh
from latentpath.exact.grids.sizing import solve
from latentpath.exact.recursions.banded import Banded, can_be_banded
from latentpath.exact.recursions.blocked_passes import BlockedPasses, bare, passes_of
from latentpath.exact.recursions.blocks import BlockedSeries
from latentpath.exact.recursions.forward_backward import TOTALS
from latentpath.exact.recursions.kalman import linear_loglik, padded
from latentpath.exact.recursions.time_steps import Link, take_rows
from latentpath.parallel import parallel_map, stop_if_interrupted
from latentpath.runtime.kernels import jit_kernel

TOLERANCE = 0.02  # in the log-likelihood, and so 2% in a weight
SAMPLER_GRID_TOLERANCE = {
    Grid: 0.1,
    Mesh: 0.5,
}  # gaps to a worse grid that stand for an error as small
_BATCH = {np.float32: 16, np.float64: 4}  # as many kernels as stay in the processor's cache
_CHECKED = 64
_REACHES, _REACH_ERROR = (12, 16, 24), 1e-5  # in nodes; at the centre, times the root of the dates
_CHECK_REACH, _LONGEST_REACH = 1.25, 40  # times as far as the first grid's; in nodes
_LARGEST_SHARED, _MOST_NODES = 200, 512
_WIDER, _FEW, _MANY = 0.08, 4, 0.3


class ManyPoints:
    """Args: `grid` suits the model `centre`, or is None for a linear Gaussian one."""

    def __init__(
        self, series: BlockedSeries, centre: Model, grid: Any, advance: Callable[[int], Any]
    ) -> None:
        self._series, self.grid, self._advance = series, grid, advance
        self._first: Any = np.float32 if _is_plain_line(grid) else np.float64
        self._distance = _enough_reach(centre, series, grid) if _is_plain_line(grid) else 0.0

    def __call__(self, models: Model, points: np.ndarray, negligible: np.ndarray) -> np.ndarray:
        """NaN where no grid will do.

        Args:
            models: with a row for each point.
            negligible: by point, a log-likelihood so low that any value below it will do.
        """
        values, grid = np.full(len(points), np.nan), self.grid
        if not isinstance(grid, Mesh):
            values = self._on(grid, models, np.arange(len(points)), first=True)
            if grid is None:
                return values
            if grid.finite:
                return np.where(
                    np.isfinite(values), values, self._alone(models, ~np.isfinite(values))
                )
        pending = np.argsort(-np.where(np.isfinite(values), _extremeness(points), np.inf))
        while isinstance(grid, Grid) and len(pending) > _FEW and grid.nodes < _LARGEST_SHARED:
            grid, failed = larger(grid), []
            for rows in np.array_split(pending, -(-len(pending) // _CHECKED)):
                rough, values[rows] = values[rows], self._on(grid, models, rows)
                with np.errstate(invalid="ignore"):
                    allowed = TOLERANCE + (negligible[rows] - values[rows]).clip(0)
                    failed.append(rows[~(np.abs(values[rows] - rough) < allowed)])
                if len(pending) == len(points) and not len(failed[-1]):
                    break
            if len(pending := np.concatenate(failed)) > _MANY * len(points):
                self.grid, self._first = grid, np.float64
        left = np.isin(np.arange(len(points)), pending)
        return np.where(left, self._alone(models, left), values)

    def _reach_on(self, grid: Grid, first: bool) -> int:
        """Zero for no limit. A check lets a step go further, and so checks the limit too."""
        if not self._distance or (first and self._first is np.float64):
            return 0
        reach = round(self._distance * (1 if first else _CHECK_REACH) / grid.spacing)
        return 4 * -(-reach // 4) if reach <= _LONGEST_REACH else 0

    def _alone(self, models: Model, chosen: np.ndarray) -> np.ndarray:
        plane = isinstance(self.grid, Mesh)

        def at(row: int) -> float:
            self._advance(int(plane))
            how = SAMPLER_GRID_TOLERANCE[type(self.grid)], _MOST_NODES, self.grid if plane else None
            try:
                return solve(to_host(take_rows(models, row)), self._series, *how).loglik
            except (InputError, NumericalError):
                return np.nan

        values = np.full(len(chosen), np.nan)
        values[chosen] = parallel_map(at, np.flatnonzero(chosen).tolist())
        return values

    def _on(self, grid: Any, models: Model, rows: np.ndarray, first: bool = False) -> np.ndarray:
        series, dtype = self._series, self._first if first else np.float64
        like = None if grid is None else BlockedPasses(take_rows(models, 0), series, grid)
        together = like is None or (like.shares_kernel and not like.blocks.stretches)
        inputs = padded(series.data) if like is None else ()
        size = _BATCH[np.float32 if like is None else dtype]
        reach = 0 if together else self._reach_on(grid, first)

        def batch(part: np.ndarray) -> np.ndarray:
            stop_if_interrupted()
            some = take_rows(models, np.resize(part, size))
            with jax.enable_x64(True):
                if like is None:
                    found = _linear_batch(some, *inputs, series.length)
                elif together:
                    found = _shared_batch(some, like, np.ones((size, like.size + TOTALS), dtype))
                elif reach:
                    found = [
                        _banded(take_rows(models, r), series, grid, reach, dtype) for r in part
                    ]
                else:
                    found = [
                        BlockedPasses(take_rows(models, r), series, grid).loglik_by_date().sum()
                        for r in part
                    ]
            self._advance(len(part) * first)
            return np.asarray(found)[: len(part)]

        return np.concatenate(parallel_map(batch, np.array_split(rows, -(-len(rows) // size))))


def _is_plain_line(grid: Any) -> bool:
    """And small enough that a larger one will check it."""
    line = isinstance(grid, Grid) and not (grid.finite or grid.log_space)
    return line and grid.nodes < _LARGEST_SHARED


def _enough_reach(model: Model, series: BlockedSeries, grid: Grid) -> float:
    """How far a step must be allowed to go, or zero if a limit would save nothing."""
    whole = BlockedPasses(model, series, grid)
    if whole.shares_kernel or not can_be_banded(model, grid, series.example):
        return 0.0
    exact = whole.loglik_by_date().sum()
    for reach in (reach for reach in _REACHES if 3 * reach < grid.nodes):
        with jax.enable_x64(True):
            gap = abs(_banded(whole.model, series, grid, reach, np.float32) - exact)
        if gap < _REACH_ERROR * series.length**0.5:
            return reach * grid.spacing
    return 0.0


def _banded(model: Model, series: BlockedSeries, grid: Grid, reach: int, dtype: Any) -> float:
    handed, totals = np.ones(grid.nodes + TOTALS, dtype), []
    kernel = jit_kernel(_filter_banded, ("reach",), barriers=True)
    for links in series.blocks(grid.nodes * reach).links:
        handed, total = kernel(model, bare(grid), handed, links, reach)
        totals.append(total)
    return float(np.sum(totals))


@jax.jit(static_argnames="reach")
def _filter_banded(model: Model, grid: Grid, handed: jax.Array, links: Link, reach: int) -> Any:
    after, found = Banded(model, grid, take_rows(links.date, 0), reach).filter(handed, links, True)
    return after, jnp.where(links.real, found.loglik, 0.0).sum()


def _extremeness(points: np.ndarray) -> np.ndarray:
    ranks = points.argsort(axis=0).argsort(axis=0)
    return np.abs(ranks - (len(points) - 1) / 2).max(axis=1)


def larger(grid: Grid) -> Grid:
    if grid.finite:
        return grid
    room = _WIDER * (grid.upper - grid.lower)
    ends = {"lower": grid.lower - room, "upper": grid.upper + 0.93 * room}
    return dataclasses.replace(grid, **ends, nodes=16 * round(1.5 * grid.nodes / 16))


def _shared_batch(models: Model, like: BlockedPasses, handed: Any) -> np.ndarray:
    totals = []
    for links in like.links:
        handed, total = jit_kernel(_filter_batch, ())(models, bare(like.grid), handed, links)
        totals.append(total)
    return np.sum(totals, axis=0)


@jax.jit
def _filter_batch(models: Model, grid: Grid, handed: jax.Array, links: Link) -> Any:
    """What the parameters leave alone, such as a volatility model's emission, is done once."""
    after, found = jax.vmap(lambda m, h: passes_of(m, grid, links).filter(h, links, True))(
        models, handed
    )
    return after, jnp.where(links.real, found.loglik, 0.0).sum(axis=1)


@jax.jit
def _linear_batch(models: Model, y: jax.Array, context: Any, length: int) -> jax.Array:
    return jax.vmap(lambda model: linear_loglik(model, y, context, length).sum())(models)
