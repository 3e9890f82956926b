"""Pure functions on a given grid, which check nothing and which users can transform with JAX."""

from typing import Any

import jax
import jax.numpy as jnp
from jax.scipy.special import logsumexp

from latentpath.core.model import Model
from latentpath.exact.grids.grid import Grid
from latentpath.exact.grids.mesh import AnyGrid
from latentpath.exact.recursions.expectations import Moments, block_gradient, block_moments
from latentpath.exact.recursions.forward_backward import SmoothedBlock
from latentpath.exact.recursions.whole_series import WholeSeriesPasses
from latentpath.runtime.devices import jit


@jit
def grid_loglik(model: Model, y: jax.Array, grid: AnyGrid, covariates: Any = None) -> jax.Array:
    """The pure function beneath `loglik`. Call it under `jax.enable_x64(True)`.

    Args:
        model: at the parameters of interest.
        y: an array with a row for each of T time steps.
        grid: a `Grid` or a `Mesh`, such as the one from `likelihood`. It is not checked.
        covariates: an array with a row for each step, or None.

    Returns:
        log p(y_t | y_1..t-1), of shape (T,).
    """
    return WholeSeriesPasses(model, y, covariates, grid).loglik_by_date()


@jit
def grid_smooth(model: Model, y: jax.Array, grid: AnyGrid, covariates: Any = None) -> Moments:
    """The pure function beneath `smooth`. Its arguments are those of `grid_loglik`.

    Returns:
        A named tuple of arrays with a row for each time step. Its fields are `loglik_by_date`,
        `mean`, `sd`, `lag_covariance`, `filtered_mean` and `filtered_sd`.
    """
    passes = WholeSeriesPasses(model, y, covariates, grid)
    return passes.map_smoothed(lambda block: block_moments(passes, block))


@jit(static_argnames="order")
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
    """The pure function beneath `coverage`. Other arguments are those of `grid_loglik`.

    Args:
        lower: the band's lower edge, of shape (T,).
        upper: its upper edge.
        order: the number of Gauss-Legendre nodes between them at each time step.

    Returns:
        log p(y, and lower_t <= x_t <= upper_t for every t), a scalar.
    """
    passes = WholeSeriesPasses(model, y, covariates, grid, (lower, upper), order)
    return passes.loglik_by_date().sum()


@jit
def grid_score(
    model: Model, y: jax.Array, grid: AnyGrid, covariates: Any = None, weights: Any = None
) -> Model:
    """The pure function beneath `score`. Other arguments are those of `grid_loglik`.

    By Fisher's identity the gradient is the sum over t of E[grad log p(x_t, y_t | x_{t-1}) | y].

    Args:
        weights: a factor for each term of that sum, of shape (T,). By default all are one.

    Returns:
        The gradient of the log-likelihood, as a model whose fields hold the derivatives.
    """
    passes = WholeSeriesPasses(model, y, covariates, grid)
    weights = jnp.ones(len(y)) if weights is None else jnp.asarray(weights)

    def add_block(total: Model, block: SmoothedBlock, of_transitions: Any) -> tuple[Model, None]:
        current, following = weights[block.pairs.row], passes.at_next_step(weights, block.pairs)
        gradient = block_gradient(passes, block, of_transitions, current, following)
        return jax.tree.map(jnp.add, total, gradient), None

    return passes.scan_smoothed(add_block, jax.tree.map(jnp.zeros_like, model), weights)[0]


@jit
def grid_densities(
    model: Model, y: jax.Array, grid: Grid, covariates: Any = None
) -> tuple[jax.Array, jax.Array]:
    """The smoothed density of a scalar state. The arguments are those of `grid_loglik`.

    Returns:
        The states at the grid's evenly spaced nodes, and p(x_t | y) there, of shape (T, nodes).
        A row is NaN if its state was observed.
    """
    passes = WholeSeriesPasses(model, y, covariates, grid)
    quadrature = passes.quadrature
    states = quadrature.transform(grid.lower + grid.spacing * jnp.arange(grid.nodes))
    if not quadrature.nodes_move:
        masses = passes.map_smoothed(lambda block: block.smoothed)
        return states, masses / jnp.exp(quadrature.rule(passes.example).log_weights)

    def density(rows: tuple[SmoothedBlock, SmoothedBlock]) -> jax.Array:
        row, previous = rows
        step, following = row.pairs.current, row.pairs.following
        own_nodes, log_weights = quadrature.rule(step)
        points = jnp.concatenate([states, own_nodes])  # the step's own nodes give the normaliser
        next_nodes = quadrature.rule(following).nodes
        log_kernel = quadrature.log_transitions(points, next_nodes, following.past)
        log_future = logsumexp(log_kernel + passes.arithmetic.to_log(row.next_ratio), axis=1)
        log_future = jnp.where(row.pairs.ends_segment, 0.0, log_future)
        log_smoothed = passes.log_filtered(points, row, previous) + log_future
        log_total = logsumexp(log_smoothed[grid.nodes :] + log_weights)
        hidden = True if step.state is None else jnp.isnan(step.state)
        return jnp.where(hidden, jnp.exp(log_smoothed[: grid.nodes] - log_total), jnp.nan)

    return states, jax.lax.map(density, passes.smoothed_with_previous())
