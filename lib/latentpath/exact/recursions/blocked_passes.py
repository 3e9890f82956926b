"""The passes as the front doors run them: a compiled call for each block, in float64."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from latentpath.core.model import Model
from latentpath.core.observations import cast
from latentpath.exact.grids.discretisation import shares_kernel, size_of
from latentpath.exact.grids.grid import Grid
from latentpath.exact.grids.mesh import Mesh, corners_of
from latentpath.exact.recursions.blocks import BlockedSeries, SlowToForgetError, relay
from latentpath.exact.recursions.expectations import Moments, gradient_of, moments_of, visits_of
from latentpath.exact.recursions.forward_backward import TOTALS, AnyGrid, Forward, Passes
from latentpath.exact.recursions.time_steps import Link, take_rows
from latentpath.parallel import stop_if_interrupted
from latentpath.runtime.kernels import jit_kernel

_KEPT_BYTES = 8e8  # of the forward pass; beyond this the backward pass filters each block again
_SHARED_SAVING = 8


class Survey(NamedTuple):
    loglik_by_date: np.ndarray
    visits: Any  # filtered and smoothed mass: by node on a line; by axis, date and node on a plane
    near_underflow: float  # the part of that which almost underflowed on the way
    moments: Moments | None
    gradient: Model | None


class BlockedPasses:
    """One model on one grid and one series.

    Args:
        window: the lowest and highest state at each date, for a rule of `order` nodes.
    """

    def __init__(
        self, model: Model, series: BlockedSeries, grid: AnyGrid, window: Any = None, order: int = 0
    ) -> None:
        self.model, self._series, self._order = cast(model, np.float64), series, order
        self._extras: dict[str, Any] = {} if window is None else {"window": window}
        if isinstance(grid, Mesh):
            self._extras["corner"] = corners_of(grid)
        self.grid, self._guarded = bare(grid), False
        example = series.example._replace(**take_rows(self._extras, 0))
        self.shares_kernel = isinstance(grid, Grid) and shares_kernel(model, grid, example)
        self.size = size_of(model, grid, example, order) if isinstance(grid, Grid) else grid.size
        self._cut()

    def loglik_by_date(self) -> np.ndarray:
        found = self.forward(lambda _, forward, __: forward.loglik, brief=True)
        return self.blocks.in_order(found)

    def forward(self, visit: Callable[[Any, Forward, Link], Any], brief: bool = False) -> list[Any]:
        """`visit(what the block was handed, its result, its dates)` for each block.

        Args:
            brief: only the likelihood is wanted. A long series then keeps nothing else, which
                repays a compilation of its own.
        """
        found: dict[int, Any] = {}

        def advance(number: int, handed: Any) -> Any:
            with jax.enable_x64(True):
                after, forward = self._filter(handed, number, brief and bool(self.blocks.stretches))
                found[number] = visit(handed, forward, self.links[number])
            return after

        try:
            relay(advance, self.blocks, self.size + TOTALS, backward=False)
        except SlowToForgetError:
            self._unstretch()
            return self.forward(visit, brief)
        return [found[number] for number in sorted(found)]

    def survey(self, *, moments: bool = False, gradient: bool = False) -> Survey:
        """The likelihood, where on the grid the state spends its time, and what is asked for."""
        keep = 16 * self._series.length * self.size < _KEPT_BYTES
        if self.blocks.stretches:
            _reuse_freed_memory()
        kept = self.forward(lambda handed, forward, _: forward if keep else handed)
        wanted = {"moments": moments, "gradient": gradient, "guarded": self._guarded}
        smooth, found = self._compiled(_smooth_block, *wanted), dict[int, Any]()

        def advance(number: int, ratio: Any) -> Any:
            with jax.enable_x64(True):
                forward = kept[number] if keep else self._filter(kept[number], number)[1]
                inputs = (self.model, self.grid, ratio, forward, self.links[number])
                earliest, found[number] = smooth(*inputs, **wanted)
            return earliest

        try:
            relay(advance, self.blocks, self.size, backward=True)
        except SlowToForgetError:
            self._unstretch()
            return self.survey(moments=moments, gradient=gradient)
        dated, summed = zip(*(found[number] for number in sorted(found)), strict=True)
        loglik, margins, law = jax.tree.map(lambda *parts: self.blocks.in_order([*parts]), *dated)
        visits, fragile, slope = jax.tree.map(lambda *parts: sum(map(np.asarray, parts)), *summed)
        spoilt = any(np.isnan(part).any() for part in jax.tree.leaves(slope))
        if spoilt and np.isfinite(loglik).all() and margins is None and not self._guarded:
            self._guarded = True
            return self.survey(moments=moments, gradient=gradient)
        fragile = float(fragile) if np.isfinite(loglik).all() else np.inf
        return Survey(loglik, visits if margins is None else margins, fragile, law, slope)

    def _filter(self, handed: Any, number: int, brief: bool = False) -> tuple[Any, Forward]:
        stop_if_interrupted()
        inputs = (self.model, self.grid, handed, self.links[number])
        return self._compiled(filter_block, "order", "brief")(*inputs, self._order, brief)

    def _compiled(self, kernel: Any, *static: str) -> Any:
        return jit_kernel(kernel, static, barriers=True)

    def _cut(self) -> None:
        cost = (self._order or self.grid.nodes) ** 2 / (_SHARED_SAVING if self.shares_kernel else 1)
        plain = not getattr(self.grid, "log_space", False)
        self.blocks = self._series.blocks(cost, self.shares_kernel and plain)
        self.links = self.blocks.links
        if self._extras:
            self.links = [self._with_extras(links) for links in self.links]

    def _with_extras(self, links: Link) -> Link:
        later = np.minimum(links.row + 1, self._series.length - 1)
        return links._replace(
            date=links.date._replace(**take_rows(self._extras, links.row)),
            following=links.following._replace(**take_rows(self._extras, later)),
        )

    def _unstretch(self) -> None:
        self._series.forgets = False
        self._cut()


@functools.cache
def _reuse_freed_memory() -> None:
    """Once glibc has seen a block this large freed, it holds on to twice as much for reuse.

    Otherwise each survey gets its memory from the system page by page, for a tenth of a fit's time.
    """
    np.empty(31 * 2**20, np.uint8)


def bare(grid: AnyGrid) -> Any:
    """A grid as compiled code takes it: in float64, and without a row for each date."""
    return cast(dataclasses.replace(grid, centres=None) if isinstance(grid, Mesh) else grid, float)


def passes_of(model: Model, grid: AnyGrid, links: Link, order: int = 0) -> Passes:
    return Passes(model, grid, take_rows(links.date, (0,) * links.row.ndim), order)


@functools.partial(jax.jit, static_argnames=("order", "brief"))
def filter_block(
    model: Model, grid: AnyGrid, handed: jax.Array, links: Link, order: int, brief: bool
) -> tuple[jax.Array, Forward]:
    after, forward = passes_of(model, grid, links, order).filter(handed, links, brief)
    forward = forward._replace(loglik=forward.loglik.ravel())
    return after, forward._replace(factors=forward.totals) if brief else forward


@functools.partial(jax.jit, static_argnames=("moments", "gradient", "guarded"))
def _smooth_block(
    model: Model,
    grid: AnyGrid,
    ratio: jax.Array,
    forward: Forward,
    links: Link,
    moments: bool,
    gradient: bool,
    guarded: bool,
) -> tuple[jax.Array, Any]:
    passes, weights = passes_of(model, grid, links), jnp.ones(links.row.shape)
    forward = forward._replace(loglik=forward.loglik.reshape(links.row.shape))
    earliest, block, of_steps = passes.smooth(ratio, forward, links, weights if gradient else None)
    visits, margins, fragile = visits_of(passes, block)
    law = moments_of(passes, block) if moments else None
    weights = weights.ravel()
    slope = gradient_of(passes, block, of_steps, weights, weights, guarded) if gradient else None
    return earliest, ((block.loglik, margins, law), (visits, fragile, slope))
