"""What the two passes give on a given grid, as pure functions that check nothing."""

import functools
from typing import Any

import jax
import jax.numpy as jnp

from latentpath.core.model import Model
from latentpath.exact.grids.grid import Grid
from latentpath.exact.recursions.expectations import Moments, gradient_of, moments_of
from latentpath.exact.recursions.forward_backward import AnyGrid, Block
from latentpath.exact.recursions.whole_series import Chain


@jax.jit
def grid_loglik(model: Model, y: jax.Array, grid: AnyGrid, covariates: Any = None) -> jax.Array:
    """The pure function beneath `loglik`: log p(y_t | y_1..t-1) for each date, on a given grid.

    It checks nothing. Call it under `jax.enable_x64(True)`, with a grid from `likelihood`.
    """
    return Chain(model, y, covariates, grid).loglik_by_date()


@jax.jit
def grid_smooth(model: Model, y: jax.Array, grid: AnyGrid, covariates: Any = None) -> Moments:
    """The pure function beneath `smooth`: a named tuple of its series, and `loglik_by_date`."""
    chain = Chain(model, y, covariates, grid)
    return chain.by_date(lambda block: moments_of(chain, block))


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
    model: Model, y: jax.Array, grid: AnyGrid, covariates: Any = None, weights: Any = None
) -> Model:
    """The pure function beneath `score`: the gradient, in the shape of the model.

    By Fisher's identity it is the sum over dates of E[grad log p(x_t, y_t | x_{t-1}) | y].
    `weights`, one for each date, scale the terms of that sum.
    """
    chain = Chain(model, y, covariates, grid)
    scale = jnp.ones(len(y)) if weights is None else jnp.asarray(weights)

    def visit(gradient: Model, block: Block, of_steps: Any) -> tuple[Model, None]:
        here, there = scale[block.links.row], chain.following(scale, block.links)
        return jax.tree.map(
            jnp.add, gradient, gradient_of(chain, block, of_steps, here, there)
        ), None

    return chain.sweep(visit, jax.tree.map(jnp.zeros_like, model), scale)[0]


@jax.jit
def grid_densities(
    model: Model, y: jax.Array, grid: Grid, covariates: Any = None
) -> tuple[jax.Array, jax.Array]:
    """Evenly spaced states, and p(x_t | y) at each: NaN on a date whose state was seen."""
    chain = Chain(model, y, covariates, grid)
    lattice = chain.space
    states = lattice.transform(grid.lower + grid.spacing * jnp.arange(grid.nodes))
    if not lattice.moves:
        smoothed = chain.by_date(lambda block: block.smoothed)
        return states, smoothed / jnp.exp(lattice.rule(chain.example).log_weights)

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
