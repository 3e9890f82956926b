"""The forward and backward passes over one block of dates.

Only the recursions go date by date, with as few operations as they can have. All else is done for
the whole block at once. Where one kernel serves every date, a block may have a second axis of
stretches that run side by side.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import logsumexp

from latentpath.core.model import Model
from latentpath.exact.grids.discretisation import Discretisation
from latentpath.exact.grids.grid import Grid
from latentpath.exact.grids.mesh import Mesh, Plane
from latentpath.exact.grids.scalar_state import safe_log
from latentpath.exact.recursions.time_steps import Link, TimeStep

AnyGrid = Grid | Mesh

# A step hands on the next date's density times a total, and then that total. One product with a
# wider kernel gives both, and eight copies keep its rows aligned.
TOTALS = 8
_UNDERFLOW = 1e-290


class Arithmetic(NamedTuple):
    """Probabilities as they are, which is fast, or as logarithms, which cannot underflow."""

    one: float
    zero: float
    times: Callable[..., Any]
    over: Callable[..., Any]
    total: Callable[..., Any]
    through: Callable[..., Any]  # a row vector times a matrix
    from_log: Callable[..., Any]
    to_log: Callable[..., Any]
    to_plain: Callable[..., Any]


def _same(values: jax.Array) -> jax.Array:
    return values


def _sum(values: jax.Array) -> jax.Array:
    return values @ jnp.ones((values.shape[-1], 1), values.dtype)  # faster than a reduction


def _log_sum(values: jax.Array) -> jax.Array:
    return logsumexp(values, axis=-1, keepdims=True)


def _log_through(vector: jax.Array, matrix: jax.Array) -> jax.Array:
    return logsumexp(vector[:, None] + matrix, axis=0)


PLAIN = Arithmetic(1.0, 0, jnp.multiply, jnp.divide, _sum, jnp.matmul, jnp.exp, safe_log, _same)
_LOG = Arithmetic(
    0.0, -np.inf, jnp.add, jnp.subtract, _log_sum, _log_through, _same, _same, jnp.exp
)


class Forward(NamedTuple):
    """What the backward pass needs of the forward one, by date."""

    loglik: jax.Array
    handed: jax.Array  # by the date before
    factors: jax.Array  # the likelihood at each node times its weight, over the largest
    totals: jax.Array


class Block(NamedTuple):
    """Dates, on the first axis. `filtered` and the two ratios use the passes' arithmetic."""

    links: Link
    loglik: jax.Array
    filtered: jax.Array
    faintest: jax.Array  # the least that each filtered mass was on its way
    ratio: jax.Array  # the smoothed mass over the predicted density
    ahead: jax.Array  # the same at the following date
    smoothed: jax.Array


def space_of(model: Model, grid: AnyGrid, example: TimeStep, order: int = 0) -> Any:
    if isinstance(grid, Mesh):
        return Plane(model, grid, example)
    return Discretisation(model, grid, example, order)


class Passes:
    """The finite Markov chain that quadrature makes of a model.

    Args:
        example: any one date.
        order: of the Gauss-Legendre rule on a window.
    """

    def __init__(self, model: Model, grid: AnyGrid, example: TimeStep, order: int = 0) -> None:
        self.model, self.grid, self.example = model, grid, example
        self.space = space_of(model, grid, example, order)
        self.math = _LOG if getattr(grid, "log_space", False) else PLAIN
        self.shared: Any = None
        if self.space.shares_kernel:
            self.shared = self.math.from_log(self.space.log_kernel(example, example))

    def filter(
        self, handed: jax.Array, links: Link, brief: bool = False
    ) -> tuple[jax.Array, Forward]:
        """From what the last block handed on. Anything will do where a segment opens.

        Args:
            brief: keep too little for a backward pass. The recursion is then in the precision of
                `handed`, while the densities that enter it stay in float64.
        """
        math = self.math
        potentials = _each(self.space.potential, links)(links.date)
        peaks = jax.lax.stop_gradient(potentials.max(axis=-1, keepdims=True))
        peaks = jnp.where(jnp.isneginf(peaks), 0.0, peaks)
        factors = math.from_log(potentials - peaks)
        initial, wider = self._initial(links), None
        if self.shared is not None:
            shared = jax.lax.optimization_barrier(self.shared)  # fused with a pad, exp is slow
            wider = jnp.pad(shared, ((0, 0), (0, TOTALS)), constant_values=math.one)
        if brief:
            parts = factors, initial, wider
            factors, initial, wider = jax.tree.map(lambda a: a.astype(handed.dtype), parts)

        def step(handed: jax.Array, inputs: Any) -> tuple[jax.Array, jax.Array]:
            link, factor, own = inputs
            predicted = self._predicted(handed, link, initial if own is None else own)
            evidence = math.times(predicted, factor)
            kept = handed[..., -1:] if brief else handed
            if wider is not None:
                return math.through(evidence, wider), kept
            totals = jnp.broadcast_to(math.total(evidence), TOTALS)
            return jnp.concatenate([self.push(evidence, link), totals]), kept

        if wider is None:
            # Recomputing a step for a gradient is cheaper than storing a kernel for each date.
            step = jax.checkpoint(step, prevent_cse=False)
        inputs = (links, factors, initial if self.space.moves else None)
        after, handed = jax.lax.scan(step, handed, inputs)
        totals = jnp.concatenate([handed[1:, ..., -1:], after[None, ..., -1:]])
        return after, Forward((math.to_log(totals) + peaks)[..., 0], handed, factors, totals)

    def predicted(self, forward: Forward, links: Link) -> jax.Array:
        """p(x_t | y_1..t-1) at each node."""
        return self._predicted(forward.handed, links, self._initial(links))

    def smooth(
        self, ratio: jax.Array, forward: Forward, links: Link, weights: Any = None
    ) -> tuple[jax.Array, Block, Any]:
        """From the next block's first `ratio`, at any scale, to this block's.

        Args:
            weights: of each date's step. With them comes the steps' share of the gradient, if
                each date has a kernel of its own, which it would cost as much to build again.
        """
        math = self.math
        evidence = math.times(self.predicted(forward, links), forward.factors)
        kept = jnp.abs(evidence) > _UNDERFLOW if math is PLAIN else evidence > math.zero
        kept &= links.real[..., None]
        totals = jnp.where(kept, forward.totals, math.one)
        filtered, factors = (
            jnp.where(kept, math.over(masses, totals), math.zero)
            for masses in (evidence, forward.factors)
        )
        backward = None if self.shared is None else self.shared.T
        if links.row.ndim == 2:  # stretches start from a guess, whose scale is wrong
            scale = math.total((filtered[-1] @ self.shared) * ratio)
            ratio = ratio / jnp.where(scale == 0, 1.0, scale)
        sloped = weights is not None and backward is None and math is PLAIN

        def step(carry: Any, inputs: Any) -> tuple[Any, jax.Array]:
            (ahead, score), (link, factor, masses, weight) = carry, inputs
            if backward is not None:
                pulled = math.through(ahead, backward)
            elif math is not PLAIN:
                pulled = math.through(ahead, self.kernel(link).T)
            elif not sloped:
                (pulled,) = jax.vjp(lambda m: self.push(m, link), masses)[1](ahead)
            else:
                pulled, more = jax.vjp(self._push_by(link), masses, self.model)[1](ahead)
                score = jax.tree.map(
                    lambda a, b: a + jnp.where(link.last, 0.0, weight * b), score, more
                )
            future = jnp.where(link.last[..., None], math.one, pulled)
            return (math.times(factor, future), score), future

        start = ratio, jax.tree.map(jnp.zeros_like, self.model) if sloped else None
        inputs = (links, factors, filtered, weights)
        (earliest, score), futures = jax.lax.scan(step, start, inputs, reverse=True)
        smoothed, ratios = math.times(filtered, futures), math.times(factors, futures)
        ahead = jnp.concatenate([ratios[1:], ratio[None]])
        ahead = jnp.where(links.last[..., None], math.zero, ahead)
        handed = jnp.where(links.opens[..., None], 1.0, forward.handed[..., :-TOTALS])
        faintest = jnp.minimum(jnp.abs(evidence), jnp.abs(handed))
        smoothed = math.to_plain(smoothed)
        block = Block(links, forward.loglik, filtered, faintest, ratios, ahead, smoothed)
        rows = jax.tree.map(lambda a: a.reshape(links.row.size, *a.shape[links.row.ndim :]), block)
        return earliest, rows, score

    def push(self, masses: jax.Array, link: Link) -> jax.Array:
        if self.shared is None and self.math is PLAIN:
            return self.space.push(masses, link)
        return self.math.through(masses, self.kernel(link))

    def kernel(self, link: Link) -> jax.Array:
        if self.shared is not None:
            return self.shared
        return self.math.from_log(self.space.log_kernel(link.date, link.following))

    def _push_by(self, link: Link) -> Callable[[jax.Array, Model], jax.Array]:
        return lambda masses, model: space_of(model, self.grid, self.example).push(masses, link)

    def _initial(self, links: Link) -> jax.Array:
        """By date if the nodes move, and otherwise once."""
        initial = self.space.initial if self.math is PLAIN else self.space.log_initial
        return _each(initial, links)(links.date) if self.space.moves else initial(self.example)

    def _predicted(self, handed: jax.Array, link: Link, initial: jax.Array) -> jax.Array:
        total = jnp.where(handed[..., -1:] == self.math.zero, self.math.one, handed[..., -1:])
        return jnp.where(
            link.opens[..., None], initial, self.math.over(handed[..., :-TOTALS], total)
        )


def _each(function: Callable[..., Any], links: Link) -> Callable[..., Any]:
    return jax.vmap(jax.vmap(function) if links.row.ndim == 2 else function)
