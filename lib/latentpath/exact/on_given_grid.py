"""What the two passes give on a given grid, as pure functions that check nothing."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from latentpath.core.contract import Model
from latentpath.exact.discrete_model import Lattice
from latentpath.exact.forward_backward import Block, Chain
from latentpath.exact.node_placement import Grid

_NEAR_UNDERFLOW = 1e-250


class Moments(NamedTuple):
    """Dates run along each field. The last `lag_covariance` is zero."""

    loglik_by_date: jax.Array
    mean: jax.Array
    sd: jax.Array
    lag_covariance: jax.Array
    filtered_mean: jax.Array
    filtered_sd: jax.Array


class Survey(NamedTuple):
    loglik_by_date: jax.Array
    visits: jax.Array  # by node: filtered and smoothed mass, summed over dates
    near_underflow: jax.Array  # the part of that which almost underflowed on the way
    moments: Moments | None


@jax.jit
def grid_loglik(model: Model, y: jax.Array, grid: Grid, covariates: Any = None) -> jax.Array:
    """The pure function beneath `loglik`: log p(y_t | y_1..t-1) for each date, on a given grid.

    It checks nothing. Call it under `jax.enable_x64(True)`, with a grid from `likelihood`.
    """
    return Chain(model, y, covariates, grid).loglik_by_date()


@jax.jit
def grid_smooth(model: Model, y: jax.Array, grid: Grid, covariates: Any = None) -> Moments:
    """The pure function beneath `smooth`: a named tuple of its series, and `loglik_by_date`."""
    chain = Chain(model, y, covariates, grid)
    return chain.sweep(lambda _, block: (None, _moments(chain, block)), None)[1]


@functools.partial(jax.jit, static_argnames="order")
def grid_loglik_within(
    model: Model,
    y: jax.Array,
    grid: Grid,
    lower: jax.Array,
    upper: jax.Array,
    covariates: Any = None,
    *,
    order: int,
) -> jax.Array:
    """The pure function beneath `coverage`: log p(y, and the whole path within the band).

    Each date's interval gets a Gauss-Legendre rule of `order` nodes.
    """
    return Chain(model, y, covariates, grid, (lower, upper), order).loglik_by_date().sum()


@jax.jit
def grid_score(
    model: Model, y: jax.Array, grid: Grid, covariates: Any = None, weights: Any = None
) -> Model:
    """The pure function beneath `score`: the gradient, in the shape of the model.

    By Fisher's identity it is the sum over dates of E[grad log p(x_t, y_t | x_{t-1}) | y].
    `weights`, one for each date, scale the terms of that sum.
    """
    chain = Chain(model, y, covariates, grid)
    scale = jnp.ones(len(y)) if weights is None else jnp.asarray(weights)

    def expected_log_density(at: Model, block: Block) -> jax.Array:
        lattice, links = Lattice(at, grid, chain.first), block.links
        here, there = (scale[jnp.minimum(links.row + k, len(y) - 1)] for k in (0, 1))
        fresh = links.date.past.fresh
        opens = (links.row == 0) if fresh is None else fresh
        masses = block.smoothed * here[:, None]
        total = _expect(masses, jax.vmap(lattice.potential)(links.date))
        total += _expect(masses * opens[:, None], jax.vmap(lattice.log_initial)(links.date))
        if chain.multiplies_blocks:
            counts = chain.kernel(links) * ((block.filtered * there[:, None]).T @ block.ahead)
            return total + _expect(counts, lattice.log_kernel(chain.first, chain.first))

        @functools.partial(jax.checkpoint, prevent_cse=False)
        def step(row: Block) -> jax.Array:
            log_kernel = lattice.log_kernel(row.links.date, row.links.following)
            return _expect(chain.pairs(row), log_kernel)

        return total + jax.lax.map(step, block) @ there

    def visit(gradient: Model, block: Block) -> tuple[Model, None]:
        # A date that underflowed has no masses, which must not pass for a gradient of zero.
        lost = jnp.where(jnp.isfinite(block.loglik) | (block.links.row >= len(y)), 0.0, jnp.nan)
        more = jax.grad(expected_log_density)(model, block)
        return jax.tree.map(lambda a, b: a + b + lost.sum(), gradient, more), None

    return chain.sweep(visit, jax.tree.map(jnp.zeros_like, model))[0]


@jax.jit
def grid_densities(
    model: Model, y: jax.Array, grid: Grid, covariates: Any = None
) -> tuple[jax.Array, jax.Array]:
    """Evenly spaced states, and p(x_t | y) at each: NaN on a date whose state was seen."""
    chain = Chain(model, y, covariates, grid)
    lattice = chain.lattice
    states = lattice.transform(grid.lower + grid.spacing * jnp.arange(grid.nodes))
    if not lattice.moves:
        smoothed = chain.sweep(lambda _, block: (None, block.smoothed), None)[1]
        return states, smoothed / jnp.exp(lattice.rule(chain.first).log_weights)

    def unnormalised(row: Block, before: Block) -> jax.Array:
        date, following = row.links.date, row.links.following
        own = lattice.rule(date).nodes
        at = jnp.concatenate([states, own])
        ahead = chain.math.to_log(row.ahead)
        onward = lattice.log_steps(at, lattice.rule(following).nodes, following.past)
        future = jnp.where(row.links.last, 0.0, jax.nn.logsumexp(onward + ahead, axis=1))
        return chain.log_predicted(at, before) + lattice.log_evidence(at, date) + future

    def density(rows: tuple[Block, Block]) -> jax.Array:
        date, logs = rows[0].links.date, unnormalised(*rows)
        total = jax.nn.logsumexp(logs[grid.nodes :] + lattice.rule(date).log_weights)
        hidden = True if date.state is None else jnp.isnan(date.state)
        return jnp.where(hidden, jnp.exp(logs[: grid.nodes] - total), jnp.nan)

    return states, jax.lax.map(density, chain.rows())


@functools.partial(jax.jit, static_argnames="moments")
def survey(model: Model, y: jax.Array, grid: Grid, covariates: Any, moments: bool) -> Survey:
    """The likelihood, and where on the grid the state spends its time."""
    chain = Chain(model, y, covariates, grid)
    lattice = chain.lattice

    def visit(totals: tuple[jax.Array, jax.Array], block: Block) -> tuple[Any, Any]:
        mass, date = chain.math.to_plain(block.filtered) + block.smoothed, block.links.date
        fragile = 0.0 if grid.log_space else jnp.sum(mass * (block.evidence < _NEAR_UNDERFLOW))
        if date.state is not None:
            mass = mass * jnp.isnan(date.state)[:, None]
        if lattice.jumpy:
            places = lattice.on_grid(jax.vmap(lattice.rule)(date).nodes)
            cells = jnp.round((places - grid.lower) / grid.spacing).astype(int)
            visits = totals[0].at[cells].add(mass)
        else:
            visits = totals[0] + jnp.ones(len(mass)) @ mass
        found = _moments(chain, block) if moments else None
        return (visits, totals[1] + fragile), (block.loglik, found)

    (visits, fragile), (loglik, found) = chain.sweep(visit, (jnp.zeros(grid.nodes), 0.0))
    return Survey(loglik, visits, jnp.where(jnp.isfinite(loglik).all(), fragile, jnp.inf), found)


def _expect(masses: jax.Array, logs: jax.Array) -> jax.Array:
    return jnp.sum(masses * jnp.where(masses == 0, 0.0, logs))


def _moments(chain: Chain, block: Block) -> Moments:
    date = block.links.date
    nodes, later = (jax.vmap(chain.lattice.rule)(d).nodes for d in (date, block.links.following))

    def mean_and_sd(masses: jax.Array) -> tuple[jax.Array, jax.Array]:
        # Measured from the first node, so that an observed state comes out to the last digit.
        total = masses.sum(axis=1)
        mean = nodes[:, 0] + jnp.sum(masses * (nodes - nodes[:, :1]), axis=1) / total
        variance = jnp.sum(masses * (nodes - mean[:, None]) ** 2, axis=1) / total
        return mean, jnp.where(variance == 0, 0.0, jnp.sqrt(jnp.where(variance == 0, 1, variance)))

    mean, sd = mean_and_sd(block.smoothed)
    here, there = nodes - mean[:, None], later - mean[:, None]
    if chain.multiplies_blocks:
        lagged = jnp.sum(
            ((block.filtered * here) @ chain.kernel(block.links)) * block.ahead * there, axis=1
        )
    else:
        lagged = jax.lax.map(lambda r: r[1] @ chain.pairs(r[0]) @ r[2], (block, here, there))
    return Moments(
        block.loglik, mean, sd, lagged, *mean_and_sd(chain.math.to_plain(block.filtered))
    )
