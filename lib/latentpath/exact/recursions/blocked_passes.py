"""The recursions as the public functions run them: a compiled call for each block, in float64."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from latentpath.core.model import Model
from latentpath.core.observations import cast
from latentpath.exact.grids.band import band_width
from latentpath.exact.grids.discretisation import node_count, shares_kernel
from latentpath.exact.grids.grid import Grid
from latentpath.exact.grids.mesh import AnyGrid, Mesh, window_corners
from latentpath.exact.grids.solution import Solution
from latentpath.exact.recursions.blocks import BlockedSeries, SlowToForgetError, run_blocks
from latentpath.exact.recursions.expectations import block_gradient, block_moments, block_occupancy
from latentpath.exact.recursions.forward_backward import (
    NORMALISER_COPIES,
    FilteredBlock,
    ForwardBackward,
    discretise,
    in_log_space,
)
from latentpath.exact.recursions.time_steps import StepPair, take_rows
from latentpath.parallel import stop_if_interrupted
from latentpath.runtime.devices import jit
from latentpath.runtime.kernels import jit_kernel

_MAX_STORED_BYTES = 8e8  # of the forward pass; beyond this the backward pass filters again
_STORED_BYTES_PER_NODE = 16  # a message and a likelihood, in float64
_SHARED_KERNEL_SPEEDUP = 8  # how much cheaper a step is counted if it builds no kernel
_BAND_COST_PER_NODE = 32  # in kernel entries


class BlockedPasses:
    """The forward and backward passes for one model, series and grid.

    Args:
        model: at the parameters of interest.
        series: the data.
        grid: a `Grid` or a `Mesh`.
        window: the lowest and the highest state at each step, to integrate between those only.
        order: the number of Gauss-Legendre nodes in a window.
        floor: as for `ForwardBackward.filter`. It is for forward passes in plain arithmetic.

    Attributes:
        model: in float64.
        grid: as compiled code takes it.
        size: the number of nodes at one time step.
        shares_kernel: whether one kernel serves every step.
        widths: those of the band on each axis, or nothing if kernels are whole.
        blocks: how the series is cut.
    """

    def __init__(
        self,
        model: Model,
        series: BlockedSeries,
        grid: AnyGrid,
        window: Any = None,
        order: int = 0,
        floor: float = 0.0,
    ) -> None:
        self.model, self.grid = cast(model, np.float64), for_compiled_code(grid)
        self._series, self._given_grid, self._order = series, grid, order
        self._floor = np.float64(floor)
        self._guarded = False  # see `block_gradient`
        self._step_fields: dict[str, Any] = {} if window is None else {"window": window}
        if isinstance(grid, Mesh):
            self._step_fields["corner"] = window_corners(grid)
        example = series.example._replace(**take_rows(self._step_fields, 0))
        self.shares_kernel = isinstance(grid, Grid) and shares_kernel(model, grid, example)
        self.size = node_count(model, grid, example, order) if isinstance(grid, Grid) else grid.size
        self.widths, self._reach = self._choose_band()
        self._cut_series()
        _reuse_freed_memory()

    def loglik_by_date(self) -> np.ndarray:
        """Return log p(y_t | y_1..t-1) for each t, from the forward pass alone."""
        terms = self.forward(lambda _, filtered, __: filtered.loglik, loglik_only=True)
        return self.blocks.in_order(terms)

    def forward(
        self, extract: Callable[[Any, FilteredBlock, StepPair], Any], loglik_only: bool = False
    ) -> list[Any]:
        """Run the forward pass.

        Args:
            extract: takes the message that a block received, its results and its time steps.
            loglik_only: `extract` reads only the log-likelihood. A long series then stores nothing
                else, which repays a compilation of its own.

        Returns:
            What `extract` returned for each block.
        """

        def advance(block: int, message: Any) -> tuple[Any, Any]:
            store_little = loglik_only and bool(self.blocks.chunk_shape)
            with jax.enable_x64(True):
                outgoing, filtered = self._filter(message, block, store_little)
                return outgoing, extract(message, filtered, self.blocks.pairs[block])

        try:
            return run_blocks(advance, self.blocks, self.size + NORMALISER_COPIES, backward=False)
        except SlowToForgetError:
            self._stop_using_chunks()
            return self.forward(extract, loglik_only)

    def smooth(self, *, moments: bool = False, gradient: bool = False) -> Solution:
        """Run both passes.

        Args:
            moments: find the filtered and smoothed moments too.
            gradient: find the gradient of the log-likelihood too.

        Returns:
            The solution on this grid. Nothing has checked it, so its `error` is infinite.
        """
        try:
            outputs = self._smooth(
                moments=moments, gradient=gradient, guarded=self._guarded, widths=self.widths
            )
        except SlowToForgetError:
            self._stop_using_chunks()
            return self.smooth(moments=moments, gradient=gradient)
        by_step, totals = zip(*outputs, strict=True)
        results = jax.tree.map(lambda *blocks: self.blocks.in_order([*blocks]), *by_step)
        results |= jax.tree.map(lambda *blocks: sum(map(np.asarray, blocks)), *totals)
        finite = np.isfinite(results["loglik_by_date"]).all()
        nan_gradient = any(np.isnan(leaf).any() for leaf in jax.tree.leaves(results["gradient"]))
        if nan_gradient and finite and isinstance(self.grid, Grid) and not self._guarded:
            self._guarded = True
            return self.smooth(moments=moments, gradient=gradient)
        results["near_underflow"] = float(results["near_underflow"]) if finite else np.inf
        results["at_band_edge"] = (
            float(results["at_band_edge"]) if finite or not self.widths else np.inf
        )
        return Solution(self._given_grid, error=np.inf, reach=self._reach, **results)

    def _smooth(self, **options: Any) -> list[Any]:
        """The outputs of `_smooth_block`, which takes the `options`."""
        store = _STORED_BYTES_PER_NODE * self._series.length * self.size < _MAX_STORED_BYTES
        stored = self.forward(lambda message, filtered, _: filtered if store else message)
        smooth = self._compiled(_smooth_block, tuple(options))

        def advance(block: int, ratio: Any) -> tuple[Any, Any]:
            with jax.enable_x64(True):
                filtered = stored[block] if store else self._filter(stored[block], block)[1]
                pairs = self.blocks.pairs[block]
                return smooth(self.model, self.grid, ratio, filtered, pairs, **options)

        return run_blocks(advance, self.blocks, self.size, backward=True)

    def _filter(self, message: Any, block: int, loglik_only: bool = False) -> tuple[Any, Any]:
        stop_if_interrupted()
        run = self._compiled(_filter_block, ("order", "widths", "loglik_only"))
        pairs = self.blocks.pairs[block]
        return run(
            self.model,
            self.grid,
            message,
            pairs,
            self._floor,
            self._order,
            self.widths,
            loglik_only,
        )

    def _compiled(self, kernel: Any, static: tuple[str, ...]) -> Any:
        """Only a band and a long series' chunks gain much from the best code."""
        brief = isinstance(self.grid, Grid) and not (self.widths or self.blocks.chunk_shape)
        return jit_kernel(kernel, static, barriers=True, brief=brief)

    def _choose_band(self) -> tuple[tuple[int, ...], float]:
        """The widths that the grid's `reach` asks for at these parameters, and what they reach."""
        grid, no_band = self.grid, ((), np.inf)
        if self.shares_kernel or self._order or in_log_space(grid) or np.isinf(grid.reach).any():
            return no_band
        pairs = self._with_step_fields(self._series.spread_pairs)
        with jax.enable_x64(True):
            sds = jax.device_get(_largest_sds(self.model, grid, pairs))
        if sds is None:
            return no_band
        counts = grid.shape if isinstance(grid, Mesh) else (grid.nodes,)
        widths, reached = [], np.inf
        for sd, reach, nodes in zip(
            sds, np.broadcast_to(grid.reach, len(sds)), counts, strict=True
        ):
            widths.append(0 if sd is None else band_width(reach * sd, nodes))
            if sd is not None and not (widths[-1] and sd > 0):
                return no_band
            reached = reached if sd is None else min(reached, (widths[-1] - 1) / 2 / sd)
        return tuple(widths), reached

    def _cut_series(self) -> None:
        cost = (self._order or self.grid.nodes) ** 2
        cost /= _SHARED_KERNEL_SPEEDUP if self.shares_kernel else 1
        cost = _BAND_COST_PER_NODE * self.size if self.widths else cost
        self.blocks = self._series.blocks(cost, self.shares_kernel and not in_log_space(self.grid))
        if self._step_fields:
            pairs = [self._with_step_fields(block) for block in self.blocks.pairs]
            self.blocks = self.blocks._replace(pairs=pairs)

    def _with_step_fields(self, pairs: StepPair) -> StepPair:
        next_row = np.minimum(pairs.row + 1, self._series.length - 1)
        return pairs._replace(
            current=pairs.current._replace(**take_rows(self._step_fields, pairs.row)),
            following=pairs.following._replace(**take_rows(self._step_fields, next_row)),
        )

    def _stop_using_chunks(self) -> None:
        self._series.allows_chunks = False
        self._cut_series()


def for_compiled_code(grid: AnyGrid) -> Any:
    """Return `grid` in float64, and without any array whose shape depends on the series."""
    return cast(dataclasses.replace(grid, centres=None) if isinstance(grid, Mesh) else grid, float)


def passes_for_block(
    model: Model, grid: AnyGrid, pairs: StepPair, order: int = 0, widths: tuple[int, ...] = ()
) -> ForwardBackward:
    """Return the recursions for `model` on `grid`, with the first of `pairs` as their example."""
    example = take_rows(pairs.current, (0,) * pairs.row.ndim)
    return ForwardBackward(model, grid, example, order, widths)


@functools.cache
def _reuse_freed_memory() -> None:
    """Free one large array, after which glibc keeps twice as much memory for reuse.

    Otherwise each pass gets its memory from the system page by page, for a tenth of a fit's time.
    """
    np.empty(31 * 2**20, np.uint8)


@jit
def _largest_sds(model: Model, grid: AnyGrid, pairs: StepPair) -> Any:
    """The largest `transition_sds` over the `pairs`."""
    sds = jax.vmap(discretise(model, grid, take_rows(pairs.current, 0)).transition_sds)(pairs)
    return jax.tree.map(lambda sd: jnp.where(pairs.ends_segment, 0.0, sd).max(), sds)


@jit(static_argnames=("order", "widths", "loglik_only"))
def _filter_block(
    model: Model,
    grid: AnyGrid,
    message: jax.Array,
    pairs: StepPair,
    floor: jax.Array,
    order: int,
    widths: tuple[int, ...],
    loglik_only: bool,
) -> tuple[jax.Array, FilteredBlock]:
    passes = passes_for_block(model, grid, pairs, order, widths)
    outgoing, filtered = passes.filter(message, pairs, loglik_only, floor)
    if loglik_only:  # a small array in place of the large one
        filtered = filtered._replace(likelihoods=filtered.normalisers)
    return outgoing, filtered._replace(loglik=filtered.loglik.ravel())


@jit(static_argnames=("moments", "gradient", "guarded", "widths"))
def _smooth_block(
    model: Model,
    grid: AnyGrid,
    ratio: jax.Array,
    filtered: FilteredBlock,
    pairs: StepPair,
    moments: bool,
    gradient: bool,
    guarded: bool,
    widths: tuple[int, ...],
) -> tuple[jax.Array, Any]:
    """The backward message, and two dicts of `Solution` fields: by time step, and summed."""
    passes, ones = passes_for_block(model, grid, pairs, 0, widths), jnp.ones(pairs.row.shape)
    filtered = filtered._replace(loglik=filtered.loglik.reshape(pairs.row.shape))
    ratio, block, of_transitions = passes.smooth(ratio, filtered, pairs, ones if gradient else None)
    by_step: dict[str, Any] = {"loglik_by_date": block.loglik, "moments": None}
    totals: dict[str, Any] = {"gradient": None, "at_band_edge": block.at_band_edge.sum()}
    occupancy, totals["near_underflow"] = block_occupancy(passes, block)
    (by_step if isinstance(grid, Mesh) else totals)["occupancy"] = occupancy
    if moments:
        by_step["moments"] = block_moments(passes, block)
    if gradient:
        ones = ones.ravel()
        totals["gradient"] = block_gradient(passes, block, of_transitions, ones, ones, guarded)
    return ratio, (by_step, totals)
