"""Updates of the parameters, interweaving two parametrisations of the path (Yu and Meng 2011).

Centred: hold the path x fixed, and move one coordinate of theta by random-walk Metropolis on

    p(theta) p(x, y | theta).

A path determines the parameters far more tightly than the data do, so these moves are small.

Non-centred: let N(m(theta), (L L')^-1) be the Gaussian approximation to p(x | y, theta) about a
fixed reference path, with L = L(theta) its Cholesky factor. Hold the standardised path
z = L' (x - m) fixed, and move all of theta, so that x(theta, z) = m + L'^-1 z moves with it. With
the Jacobian of that map, the target is

    p(theta) p(x(theta, z), y | theta) / det L(theta).

If the approximation were exact, this would be proportional to p(theta | y) whatever z, as if the
path were integrated out. Each move is a Metropolis-Hastings step on the exact joint density, so a
poor approximation slows the chain and does not bias it. This choice of z is ours.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from latentpath.ums.target import Target

_DEGREES_OF_FREEDOM = 5  # of the Student t independence proposal
_NON_CENTRED_MOVES = 2
# The acceptance rates toward which the warm-up tunes the random walks' step sizes.
_CENTRED_ACCEPTANCE = 0.44
_NON_CENTRED_ACCEPTANCE = 0.28


class Proposals(NamedTuple):
    """The proposals for d free parameters, which the warm-up fits.

    Attributes:
        mean: an estimate of the posterior mean, shape (d,).
        factor: the Cholesky factor of an estimate of its covariance, shape (d, d).
        inverse_factor: the inverse of that.
        use_independence: whether those estimates are good enough for an independence proposal.
        adaptation_rate: of the log step sizes. It is zero after the warm-up.
    """

    mean: Any
    factor: Any
    inverse_factor: Any
    use_independence: Any
    adaptation_rate: Any


class ChainState(NamedTuple):
    """Where a chain is.

    Attributes:
        point: the free parameters on their unconstrained scale, shape (d,).
        x: the path, shape (T,).
        log_steps: the log step size of each coordinate's centred walk, shape (d,).
        log_joint_step: that of the non-centred walk, as a multiple of `Proposals.factor`.
    """

    point: Any
    x: Any
    log_steps: Any
    log_joint_step: Any


def update_parameters(
    target: Target, state: ChainState, reference: jax.Array, proposals: Proposals, key: jax.Array
) -> ChainState:
    """Return the state after one centred move and two non-centred ones.

    The Gaussian approximation is expanded about the path `reference`.
    """
    normal_key, uniform_key, coordinate_key, _ = jax.random.split(key, 4)
    moves, size = _NON_CENTRED_MOVES + 1, len(state.point)  # the centred move takes the last row
    normals = jax.random.normal(normal_key, (moves, size + _DEGREES_OF_FREEDOM))
    log_uniforms = jnp.log(jax.random.uniform(uniform_key, (moves,)))
    coordinate = jax.random.randint(coordinate_key, (), 0, size)
    state = _centred_move(target, state, proposals, coordinate, normals[-1, 0], log_uniforms[-1])
    return _non_centred_moves(target, state, reference, proposals, normals, log_uniforms)


def _centred_move(
    target: Target,
    state: ChainState,
    proposals: Proposals,
    coordinate: jax.Array,
    normal: jax.Array,
    log_uniform: jax.Array,
) -> ChainState:
    def log_density(point: jax.Array) -> jax.Array:
        model, log_prior = target.model_at(point)
        return log_prior + target.log_joint(model, target.path_prior(model), state.x)

    proposed = state.point.at[coordinate].add(jnp.exp(state.log_steps[coordinate]) * normal)
    before, after = jax.lax.map(log_density, jnp.stack([state.point, proposed]))
    accepted = log_uniform < after - before
    adjustment = proposals.adaptation_rate * len(proposed) * (accepted - _CENTRED_ACCEPTANCE)
    return state._replace(
        point=jnp.where(accepted, proposed, state.point),
        log_steps=state.log_steps.at[coordinate].add(adjustment),
    )


def _non_centred_moves(
    target: Target,
    state: ChainState,
    reference: jax.Array,
    proposals: Proposals,
    normals: jax.Array,
    log_uniforms: jax.Array,
) -> ChainState:
    """Random-walk moves. The first becomes an independence move once the warm-up allows it."""
    size = len(state.point)

    def log_student(point: jax.Array) -> jax.Array:
        distance = jnp.sum((proposals.inverse_factor @ (point - proposals.mean)) ** 2)
        return -(_DEGREES_OF_FREEDOM + size) / 2 * jnp.log1p(distance / _DEGREES_OF_FREEDOM)

    # Move -1 stays where it is, and only finds z and the current density. Giving it the same
    # loop body as the real moves halves the time to compile.
    def move(number: jax.Array, carry: Any) -> Any:
        current, noise, log_step = carry
        point, x, log_density = current
        is_setup = number < 0
        is_independent = (number == 0) & proposals.use_independence

        direction = proposals.factor @ normals[number][:size]
        student = proposals.mean + direction / jnp.sqrt(jnp.mean(normals[number][size:] ** 2))
        walk = point + jnp.where(is_setup, 0.0, jnp.exp(log_step)) * direction
        new_point = jnp.where(is_independent, student, walk)

        model, log_prior = target.model_at(new_point)
        path_prior = target.path_prior(model)
        smoother = target.approximate_posterior(model, path_prior, reference)
        noise, new_x = jax.lax.cond(
            is_setup, lambda: (smoother.noise(x), x), lambda: (noise, smoother.path(noise))
        )
        log_determinant = jnp.sum(jnp.log(smoother.root_precision))
        new_log_density = log_prior + target.log_joint(model, path_prior, new_x) - log_determinant

        hastings = jnp.where(is_independent, log_student(point) - log_student(new_point), 0.0)
        accepted = is_setup | (log_uniforms[number] < new_log_density - log_density + hastings)
        rate = jnp.where(is_setup | is_independent, 0.0, proposals.adaptation_rate)
        log_step += rate * (accepted - _NON_CENTRED_ACCEPTANCE)
        proposed = new_point, new_x, new_log_density
        current = jax.tree.map(lambda new, old: jnp.where(accepted, new, old), proposed, current)
        return current, noise, log_step

    start = (state.point, state.x, jnp.zeros(())), jnp.zeros_like(state.x), state.log_joint_step
    (point, x, _), _, log_step = jax.lax.fori_loop(-1, _NON_CENTRED_MOVES, move, start)
    return state._replace(point=point, x=x, log_joint_step=log_step)
