"""What a smoothed block tells: moments, the gradient, and where on the grid the state goes."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from latentpath.core.model import Model
from latentpath.exact.grids.mesh import Plane
from latentpath.exact.recursions.forward_backward import PLAIN, Block, Passes, space_of
from latentpath.exact.recursions.time_steps import TimeStep

_NEAR_UNDERFLOW = 1e-250


class Moments(NamedTuple):
    """Dates run along each field. The last `lag_covariance` is zero.

    A two-dimensional state has a column for each axis, and no `lag_covariance`.
    """

    loglik_by_date: jax.Array
    mean: jax.Array
    sd: jax.Array
    lag_covariance: Any
    filtered_mean: jax.Array
    filtered_sd: jax.Array


def moments_of(passes: Passes, block: Block) -> Moments:
    space, links, filtered = passes.space, block.links, passes.math.to_plain(block.filtered)
    if isinstance(space, Plane):
        nodes = [jax.vmap(functools.partial(space.nodes_along, k))(links.date) for k in (0, 1)]
        smooth, past = (
            jnp.stack([jnp.stack(found) for found in map(_mean_and_sd, margins, nodes)], axis=-1)
            for margins in (_margins(space, block.smoothed), _margins(space, filtered))
        )
        return Moments(block.loglik, smooth[0], smooth[1], None, past[0], past[1])
    states, later = (jax.vmap(space.rule)(date).nodes for date in (links.date, links.following))
    mean, sd = _mean_and_sd(block.smoothed, states)
    here, there = states - mean[:, None], later - mean[:, None]
    if passes.math is not PLAIN:
        lagged = jax.lax.map(lambda r: r[1] @ _pairs(passes, r[0]) @ r[2], (block, here, there))
    else:
        if passes.shared is not None:
            pushed = (filtered * here) @ passes.shared
        else:
            pushed = jax.lax.map(lambda row: passes.push(*row), (filtered * here, links))
        lagged = jnp.where(links.last, 0.0, jnp.sum(pushed * block.ahead * there, axis=1))
    return Moments(block.loglik, mean, sd, lagged, *_mean_and_sd(filtered, states))


def gradient_of(
    passes: Passes, block: Block, of_steps: Any, here: Any, there: Any, guarded: bool = False
) -> Model:
    """By Fisher's identity, the sum over dates of E[grad log p(x_t, y_t | x_{t-1}) | y].

    Args:
        of_steps: the steps' share, if the backward pass has found it.
        here, there: the weight of each date's term, and of the following date's.
        guarded: keep the emission away from nodes with no mass, where it may overflow. Slower.
    """
    links, example = block.links, passes.example

    def safe_potential(space: Any, date: TimeStep, masses: jax.Array) -> jax.Array:
        nodes, log_weights = space.rule(date)
        unused = (masses == 0) | (jnp.isnan(date.y).all() & (date.state is None))
        nodes = jnp.where(unused, nodes[masses.argmax()], nodes)
        return space.log_evidence(nodes, date) + log_weights

    def expected_log_density(at: Model) -> jax.Array:
        space, masses = space_of(at, passes.grid, example), block.smoothed * here[:, None]
        if guarded:
            logs = jax.vmap(functools.partial(safe_potential, space))(links.date, block.smoothed)
        else:
            logs = jax.vmap(space.potential)(links.date)
        total = _expect(masses, logs)
        if isinstance(space, Plane):  # whose initial weights may be negative
            ratios = block.ratio * (here * links.opens)[:, None]
            total += jnp.sum(ratios * jax.vmap(space.initial)(links.date))
        elif space.moves:
            total += _expect(masses * links.opens[:, None], jax.vmap(space.log_initial)(links.date))
        else:
            total += _expect(links.opens.astype(float) @ masses, space.log_initial(example))
        if of_steps is not None:
            return total
        if passes.math is PLAIN:
            counts = passes.shared * ((block.filtered * there[:, None]).T @ block.ahead)
            return total + _expect(counts, space.log_kernel(example, example))

        @functools.partial(jax.checkpoint, prevent_cse=False)
        def step(row: Block) -> jax.Array:
            log_kernel = space.log_kernel(row.links.date, row.links.following)
            return _expect(_pairs(passes, row), log_kernel)

        return total + jax.lax.map(step, block) @ there

    gradient = jax.grad(expected_log_density)(passes.model)
    if of_steps is not None:
        gradient = jax.tree.map(jnp.add, gradient, of_steps)
    # A date that underflowed has no masses, which must not pass for a gradient of zero.
    lost = jnp.where(jnp.isfinite(block.loglik) | ~links.real, 0.0, jnp.nan).sum()
    return jax.tree.map(lambda slope: slope + lost, gradient)


def visits_of(passes: Passes, block: Block) -> tuple[Any, Any, jax.Array]:
    """Filtered and smoothed mass by node, and the part of it that almost underflowed on the way.

    A line's masses come first, summed over dates. A plane's come second, by axis and date.
    """
    space, date = passes.space, block.links.date
    masses, rows = (passes.math.to_plain(block.filtered), block.smoothed), jnp.ones(len(date.y))
    mass = jnp.abs(masses[0]) + jnp.abs(masses[1])
    fragile = jnp.sum(rows @ jnp.where(block.faintest < _NEAR_UNDERFLOW, mass, 0.0))
    fragile = fragile if passes.math is PLAIN else jnp.zeros(())
    if isinstance(space, Plane):
        return None, _margins(space, mass), fragile
    if date.state is not None:
        mass = mass * jnp.isnan(date.state)[:, None]
    if not space.jumpy:
        return rows @ mass, None, fragile
    grid, places = space.grid, space.on_grid(jax.vmap(space.rule)(date).nodes)
    cells = jnp.round((places - grid.lower) / grid.spacing).astype(int)
    return jnp.zeros(grid.nodes).at[cells].add(mass), None, fragile


def _margins(space: Plane, masses: jax.Array) -> tuple[jax.Array, jax.Array]:
    masses = masses.reshape(-1, *space.grid.shape)
    return masses.sum(axis=2), masses.sum(axis=1)


def _pairs(passes: Passes, row: Block) -> jax.Array:
    """P(x_t, x_{t+1} | y) by pair of nodes, for one date. Zero where a segment ends."""
    math = passes.math
    joint = math.times(math.times(row.filtered[:, None], passes.kernel(row.links)), row.ahead)
    return jnp.where(row.links.last, 0.0, math.to_plain(joint))


def _expect(masses: jax.Array, logs: jax.Array) -> jax.Array:
    return jnp.sum(masses * jnp.where(masses == 0, 0.0, logs))


def _mean_and_sd(masses: jax.Array, nodes: jax.Array) -> tuple[jax.Array, jax.Array]:
    def total(values: jax.Array) -> jax.Array:
        return PLAIN.total(values)[:, 0]

    # Measured from the first node, so that an observed state comes out to the last digit.
    whole = jnp.where(total(masses) == 0, 1.0, total(masses))
    mean = nodes[:, 0] + total(masses * (nodes - nodes[:, :1])) / whole
    variance = total(masses * (nodes - mean[:, None]) ** 2) / whole
    return mean, jnp.where(variance <= 0, 0.0, jnp.sqrt(jnp.where(variance <= 0, 1, variance)))
