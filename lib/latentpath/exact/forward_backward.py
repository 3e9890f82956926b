"""The forward and backward passes over a lattice.

Only the recursions go date by date. All else is done for a block of dates at once, and a long
series keeps one vector a block, from which the backward pass filters that block again.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import logsumexp

from latentpath.core.contract import Model
from latentpath.exact.discrete_model import Date, Lattice, dates_of, row_of
from latentpath.exact.node_placement import Grid
from latentpath.exact.scalar_state import log_density, safe_log

_LONGEST_SINGLE_BLOCK, _BLOCK = 4096, 512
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


def _log_through(vector: jax.Array, matrix: jax.Array) -> jax.Array:
    return logsumexp(vector[:, None] + matrix, axis=0)


_PLAIN = Arithmetic(1, 0, jnp.multiply, jnp.divide, jnp.sum, jnp.matmul, jnp.exp, safe_log, _same)
_LOG = Arithmetic(0, -np.inf, jnp.add, jnp.subtract, logsumexp, _log_through, _same, _same, jnp.exp)


class Link(NamedTuple):
    date: Date
    following: Date
    last: jax.Array  # of its segment, so that nothing follows from it
    row: jax.Array  # padding has rows past the end of the series


class Block(NamedTuple):
    """Consecutive dates, on the first axis. `filtered` and `ahead` use the chain's arithmetic."""

    links: Link
    loglik: jax.Array
    filtered: jax.Array
    evidence: jax.Array  # the filtered masses before they were normalised
    ahead: jax.Array  # the following date's smoothed mass over its predicted density
    smoothed: jax.Array


class Chain:
    """The finite Markov chain that quadrature makes of a model and a series."""

    def __init__(
        self,
        model: Model,
        y: jax.Array,
        covariates: Any,
        grid: Grid,
        window: Any = None,
        order: int = 0,
    ) -> None:
        self.dates = jax.tree.map(jnp.asarray, dates_of(y, covariates, window))
        self.length, self.first = len(y), row_of(self.dates, 0)
        self.lattice = Lattice(model, grid, self.first, order)
        self.math = _LOG if grid.log_space else _PLAIN
        self.shared = None
        if self.lattice.shares_kernel(self.first):
            self.shared = self.math.from_log(self.lattice.log_kernel(self.first, self.first))
        self._size = self.length if self.length <= _LONGEST_SINGLE_BLOCK else _BLOCK
        self._starts = jnp.arange(0, self.length, self._size)

    def loglik_by_date(self) -> jax.Array:
        return self._forward()[1].ravel()[: self.length]

    def sweep(self, visit: Callable[[Any, Block], tuple[Any, Any]], start: Any) -> tuple[Any, Any]:
        """Scan `visit` over the blocks from last to first. Its outputs have a row for each date."""
        entries = self._forward()[0] if len(self._starts) > 1 else self._initial(self.first)[None]

        def step(carry: tuple[jax.Array, Any], inputs: Any) -> tuple[Any, Any]:
            ratio, block = self._smooth(carry[0], inputs[0], self._links(inputs[1]))
            state, output = visit(carry[1], block)
            return (ratio, state), output

        carry = (jnp.full_like(entries[0], self.math.zero), start)
        (_, end), outputs = jax.lax.scan(step, carry, (entries, self._starts), reverse=True)
        return end, jax.tree.map(lambda a: a.reshape(-1, *a.shape[2:])[: self.length], outputs)

    def rows(self) -> tuple[Block, Block]:
        """Every date at once, and the date before each. The last comes before the first."""
        rows = self.sweep(lambda _, block: (None, block), None)[1]
        return rows, jax.tree.map(lambda a: jnp.roll(a, 1, axis=0), rows)

    def log_predicted(self, states: jax.Array, before: Block) -> jax.Array:
        """log p(x_t | y_1..t-1) at any states, nodes or not, from the date before."""
        links, lattice = before.links, self.lattice
        steps = lattice.log_steps(lattice.rule(links.date).nodes, states, links.following.past)
        pushed = self.math.to_log(self.math.through(before.filtered, self.math.from_log(steps)))
        return jnp.where(links.last, log_density(lattice.view.initial(), states), pushed)

    def kernel(self, link: Link) -> jax.Array:
        if self.shared is not None:
            return self.shared
        return self.math.from_log(self.lattice.log_kernel(link.date, link.following))

    def pairs(self, row: Block) -> jax.Array:
        """P(x_t, x_{t+1} | y) by pair of nodes, for one date. Zero where a segment ends."""
        math = self.math
        joint = math.times(math.times(row.filtered[:, None], self.kernel(row.links)), row.ahead)
        return jnp.where(row.links.last, 0.0, math.to_plain(joint))

    @property
    def multiplies_blocks(self) -> bool:
        """Whether sums over pairs of nodes can be one matrix product for a whole block."""
        return self.shared is not None and self.math is _PLAIN

    def _links(self, start: jax.Array) -> Link:
        rows = start + jnp.arange(self._size)
        here, there = (row_of(self.dates, jnp.minimum(rows + k, self.length - 1)) for k in (0, 1))
        last = rows >= self.length - 1
        return Link(
            here, there, last if there.past.fresh is None else last | there.past.fresh, rows
        )

    def _initial(self, date: Date) -> jax.Array:
        return self.math.from_log(self.lattice.log_initial(date))

    def _forward(self) -> tuple[jax.Array, jax.Array]:
        def step(predicted: jax.Array, start: jax.Array) -> tuple[jax.Array, Any]:
            after, (_, _, _, loglik) = self._filter(predicted, self._links(start))
            return after, (predicted, loglik)

        return jax.lax.scan(step, self._initial(self.first), self._starts)[1]

    def _filter(self, predicted: jax.Array, links: Link) -> tuple[jax.Array, Any]:
        math = self.math
        potentials = jax.vmap(self.lattice.potential)(links.date)
        peaks = jax.lax.stop_gradient(potentials.max(axis=1))
        peaks = jnp.where(jnp.isneginf(peaks), 0.0, peaks)
        factors = math.from_log(potentials - peaks[:, None])
        fresh = None if self.lattice.moves else self._initial(self.first)

        def step(predicted: jax.Array, inputs: tuple[Link, jax.Array]) -> tuple[jax.Array, Any]:
            link, factor = inputs
            evidence = math.times(predicted, factor)
            total = math.total(evidence)
            divisor = jnp.where(total == math.zero, math.one, total)
            pushed = math.through(math.over(evidence, divisor), self.kernel(link))
            if link.following.past.fresh is not None:
                anew = self._initial(link.following) if fresh is None else fresh
                pushed = jnp.where(link.last, anew, pushed)
            return pushed, (evidence, total)

        if self.shared is None:
            # Recomputing a step for a gradient is cheaper than storing a kernel for each date.
            step = jax.checkpoint(step, prevent_cse=False)
        after, (evidence, totals) = jax.lax.scan(step, predicted, (links, factors))
        return after, (factors, evidence, totals[:, None], math.to_log(totals) + peaks)

    def _smooth(self, ratio: jax.Array, entry: jax.Array, links: Link) -> tuple[jax.Array, Block]:
        math = self.math
        factors, evidence, totals, loglik = self._filter(entry, links)[1]
        real = (links.row < self.length)[:, None]
        kept = real & (evidence > (_UNDERFLOW if math is _PLAIN else math.zero))
        totals = jnp.where(kept, totals, math.one)
        filtered, factors = (
            jnp.where(kept, math.over(masses, totals), math.zero) for masses in (evidence, factors)
        )
        backward = None if self.shared is None else self.shared.T

        def step(ahead: jax.Array, inputs: tuple[Link, jax.Array]) -> tuple[jax.Array, Any]:
            link, factor = inputs
            pulled = math.through(ahead, self.kernel(link).T if backward is None else backward)
            future = jnp.where(link.last, math.one, pulled)
            return math.times(factor, future), future

        earliest, futures = jax.lax.scan(step, ratio, (links, factors), reverse=True)
        ahead = jnp.concatenate([math.times(factors, futures)[1:], ratio[None]])
        ahead = jnp.where(links.last[:, None], math.zero, ahead)
        smoothed = math.to_plain(math.times(filtered, futures))
        return earliest, Block(links, loglik, filtered, evidence, ahead, smoothed)
