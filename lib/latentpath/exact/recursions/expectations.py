"""Expectations under a smoothed block: moments, the gradient, and the occupancy of each node."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from latentpath.core.model import Model
from latentpath.exact.grids.mesh import Mesh
from latentpath.exact.recursions.forward_backward import (
    PLAIN,
    ForwardBackward,
    SmoothedBlock,
    discretise,
    if_any_start,
)
from latentpath.exact.recursions.time_steps import TimeStep

NEAR_UNDERFLOW = 1e-250  # float64 ends near 1e-308


class Moments(NamedTuple):
    """The state's moments, each of shape (T,), or (T, 2) for a two-dimensional state.

    Attributes:
        loglik_by_date: log p(y_t | y_1..t-1), always of shape (T,).
        mean: E(x_t | y_1..T).
        sd: the standard deviation of x_t given y_1..T.
        lag_covariance: Cov(x_t, x_{t+1} | y_1..T), with zero at the last step. None for a
            two-dimensional state.
        filtered_mean: E(x_t | y_1..t).
        filtered_sd: the standard deviation of x_t given y_1..t.
    """

    loglik_by_date: jax.Array
    mean: jax.Array
    sd: jax.Array
    lag_covariance: Any
    filtered_mean: jax.Array
    filtered_sd: jax.Array


def block_moments(passes: ForwardBackward, block: SmoothedBlock) -> Moments:
    """Return the moments at each step of a `block` that `passes` smoothed."""
    quadrature, pairs = passes.quadrature, block.pairs
    filtered = passes.arithmetic.to_plain(block.filtered)
    if isinstance(mesh := passes.grid, Mesh):
        axes = [jax.vmap(functools.partial(quadrature.nodes, k))(pairs.current) for k in (0, 1)]

        def by_axis(masses: jax.Array) -> jax.Array:
            moments = map(_mean_and_sd, _marginals(mesh, masses), axes)
            return jnp.stack([jnp.stack(both) for both in moments], axis=-1)

        mean, sd = by_axis(block.smoothed)
        return Moments(block.loglik, mean, sd, None, *by_axis(filtered))

    nodes = jax.vmap(quadrature.rule)(pairs.current).nodes
    mean, sd = _mean_and_sd(block.smoothed, nodes)
    # The covariance needs only one factor centred, so E(x_t | y) may stand in for E(x_{t+1} | y).
    centred = nodes - mean[:, None]
    next_centred = jax.vmap(quadrature.rule)(pairs.following).nodes - mean[:, None]
    if passes.arithmetic is not PLAIN:

        def covariance(inputs: Any) -> jax.Array:
            row, now, later = inputs
            return now @ _joint_masses(passes, row) @ later

        lagged = jax.lax.map(covariance, (block, centred, next_centred))
    else:
        if passes.shared_kernel is not None:
            moved = (filtered * centred) @ passes.shared_kernel
        else:
            rows = filtered * centred, pairs, passes.bands(pairs)
            moved = jax.lax.map(lambda row: passes.propagate(*row), rows)
        lagged = jnp.sum(moved * block.next_ratio * next_centred, axis=1)
        lagged = jnp.where(pairs.ends_segment, 0.0, lagged)
    return Moments(block.loglik, mean, sd, lagged, *_mean_and_sd(filtered, nodes))


def block_gradient(
    passes: ForwardBackward,
    block: SmoothedBlock,
    transition_gradient: Any,
    weights: Any,
    next_weights: Any,
    guarded: bool = False,
) -> Model:
    """A block's share of the gradient of the log-likelihood, by Fisher's identity:

        grad log p(y) = sum_t E[grad log p(x_t, y_t | x_{t-1}) | y]

    With the smoothed masses held constant, that is the gradient of

        sum_i P(x_1 = x_i | y) log p_1(i) + sum_t sum_i P(x_t = x_i | y) log g_t(i)
            + sum_t sum_ij P(x_t = x_i, x_{t+1} = x_j | y) log K_t(i, j)

    in the notation of `forward_backward`, so the recursions are never differentiated.

    Args:
        passes: those that smoothed the block.
        block: their result.
        transition_gradient: that of the last sum if the backward pass found it, or None.
        weights: of each step's term in the identity.
        next_weights: of the following step's term, to which the transition belongs.
        guarded: keep the emission away from nodes with no mass, where it may overflow. Slower.

    Returns:
        The gradient, in the shape of the model. It is NaN if a step's likelihood underflowed.
    """
    pairs, example, masses = block.pairs, passes.example, block.smoothed * weights[:, None]

    def emission_term(quadrature: Any) -> jax.Array:
        def guarded_evidence(step: TimeStep, smoothed: jax.Array) -> jax.Array:
            nodes, log_weights = quadrature.rule(step)
            unused = (smoothed == 0) | (jnp.isnan(step.y).all() & (step.state is None))
            nodes = jnp.where(unused, nodes[smoothed.argmax()], nodes)
            return quadrature.log_evidence(nodes, step) + log_weights

        if guarded:
            return _expect(masses, jax.vmap(guarded_evidence)(pairs.current, block.smoothed))
        return _expect(masses, jax.vmap(quadrature.log_weighted_evidence)(pairs.current))

    def initial_term(model: Model) -> jax.Array:
        quadrature, starts = discretise(model, passes.grid, example), pairs.starts_segment
        if isinstance(passes.grid, Mesh):
            # Its initial weights may be negative, so use p r grad log p = r grad p.
            ratios = block.ratio * (weights * starts)[:, None]
            return jnp.sum(ratios * jax.vmap(quadrature.initial)(pairs.current))
        if quadrature.nodes_move:
            log_initial = jax.vmap(quadrature.log_initial)(pairs.current)
            return _expect(masses * starts[:, None], log_initial)
        return _expect(starts.astype(float) @ masses, quadrature.log_initial(example))

    def transition_term(quadrature: Any) -> jax.Array:
        if passes.arithmetic is PLAIN:  # then the kernel is shared, so sum over t first
            outer = (block.filtered * next_weights[:, None]).T @ block.next_ratio
            return _expect(passes.shared_kernel * outer, quadrature.log_kernel(example, example))

        @functools.partial(jax.checkpoint, prevent_cse=False)
        def at_step(row: SmoothedBlock) -> jax.Array:
            log_kernel = quadrature.log_kernel(row.pairs.current, row.pairs.following)
            return _expect(_joint_masses(passes, row), log_kernel)

        return jax.lax.map(at_step, block) @ next_weights

    def expected_log_density(model: Model) -> jax.Array:
        quadrature = discretise(model, passes.grid, example)
        total = emission_term(quadrature)
        return total + transition_term(quadrature) if transition_gradient is None else total

    gradient = jax.grad(expected_log_density)(passes.model)
    of_initial = functools.partial(jax.grad(initial_term), passes.model)
    if passes.quadrature.nodes_move:
        at_starts = if_any_start(pairs, of_initial, jax.tree.map(jnp.zeros_like, gradient))
    else:
        at_starts = of_initial()
    gradient = jax.tree.map(jnp.add, gradient, at_starts)
    if transition_gradient is not None:
        gradient = jax.tree.map(jnp.add, gradient, transition_gradient)
    # A step that underflowed has no masses, which must not pass for a gradient of zero.
    nan_if_failed = jnp.where(jnp.isfinite(block.loglik) | ~pairs.is_real, 0.0, jnp.nan).sum()
    return jax.tree.map(lambda leaf: leaf + nan_if_failed, gradient)


def block_occupancy(passes: ForwardBackward, block: SmoothedBlock) -> tuple[Any, jax.Array]:
    """Where on the grid the state goes, for the checks of the grid's range.

    Returns:
        The filtered plus the smoothed mass, and how much of it came close to underflow. On a
        `Grid` the mass is summed over time, of shape (nodes,). On a `Mesh` it is a marginal for
        each axis, of shape (steps, nodes).
    """
    quadrature, grid, steps = passes.quadrature, passes.grid, block.pairs.current
    mass = jnp.abs(passes.arithmetic.to_plain(block.filtered)) + jnp.abs(block.smoothed)
    ones, near_underflow = jnp.ones(len(steps.y)), jnp.zeros(())
    if passes.arithmetic is PLAIN:
        at_risk = jnp.where(block.smallest_intermediate < NEAR_UNDERFLOW, mass, 0.0)
        near_underflow = jnp.sum(ones @ at_risk)
    if isinstance(grid, Mesh):
        return _marginals(grid, mass), near_underflow
    if steps.state is not None:  # an observed state is on no node
        mass = mass * jnp.isnan(steps.state)[:, None]
    if not quadrature.has_jumps:
        return ones @ mass, near_underflow
    positions = quadrature.to_grid_scale(jax.vmap(quadrature.rule)(steps).nodes)
    nearest = jnp.round((positions - grid.lower) / grid.spacing).astype(int)
    return jnp.zeros(grid.nodes).at[nearest].add(mass), near_underflow


def _marginals(mesh: Mesh, masses: jax.Array) -> tuple[jax.Array, jax.Array]:
    masses = masses.reshape(-1, *mesh.shape)
    return masses.sum(axis=2), masses.sum(axis=1)


def _joint_masses(passes: ForwardBackward, row: SmoothedBlock) -> jax.Array:
    """P(x_t = x_i, x_{t+1} = x_j | y) for one step t. It is zero where a segment ends."""
    ops = passes.arithmetic
    predicted = ops.multiply(row.filtered[:, None], passes.kernel(row.pairs))
    joint = ops.to_plain(ops.multiply(predicted, row.next_ratio))
    return jnp.where(row.pairs.ends_segment, 0.0, joint)


def _expect(masses: jax.Array, log_densities: jax.Array) -> jax.Array:
    """The sum of their products, with 0 log 0 = 0."""
    return jnp.sum(masses * jnp.where(masses == 0, 0.0, log_densities))


def _mean_and_sd(masses: jax.Array, nodes: jax.Array) -> tuple[jax.Array, jax.Array]:
    """For each row. Gradients stay finite where the variance is zero."""

    def row_sums(values: jax.Array) -> jax.Array:
        return PLAIN.total(values)[:, 0]

    total = jnp.where(row_sums(masses) == 0, 1.0, row_sums(masses))
    # Measured from the first node, so that an observed state comes out to the last digit.
    mean = nodes[:, 0] + row_sums(masses * (nodes - nodes[:, :1])) / total
    variance = row_sums(masses * (nodes - mean[:, None]) ** 2) / total
    return mean, jnp.where(variance <= 0, 0.0, jnp.sqrt(jnp.where(variance <= 0, 1, variance)))
