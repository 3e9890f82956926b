"""Moves of the parameters, interweaving two views of the path (Yu and Meng 2011).

Holding the path itself fixed lets the parameters move only a little. So they also move with the
path's *noise* held fixed, where the noise is its standardised gap from a Gaussian approximation
to its posterior. Were that approximation perfect, the path would be integrated out. Each move is
a Metropolis-Hastings step on the exact joint density, so its errors cost speed and not accuracy.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from latentpath.ums.problem import Problem
from latentpath.ums.tridiagonal import factorise

_FREEDOM = 5  # of the independent Student proposal
_JOINT_ACCEPTANCE, _SINGLE_ACCEPTANCE = 0.28, 0.44


class Proposals(NamedTuple):
    centre: Any
    factor: Any  # of the posterior's covariance
    inverse: Any
    independent: Any  # whether the centre and factor are good enough to propose from
    gain: Any  # of the adaptation of step sizes; zero after the warm-up


class State(NamedTuple):
    point: Any
    x: Any
    log_steps: Any  # one for each coordinate given the path, and then the joint walk's


def move_parameters(
    problem: Problem, state: State, reference: jax.Array, proposals: Proposals, key: jax.Array
) -> State:
    keys, size = jax.random.split(key, 4), len(state.point)
    normals = jax.random.normal(keys[0], (3, size + _FREEDOM))
    log_uniforms = jnp.log(jax.random.uniform(keys[1], (3,)))

    def given_path(point: jax.Array) -> jax.Array:
        model, prior = problem.at(point)
        return prior + problem.log_joint(model, problem.steps(model), state.x)

    which = jax.random.randint(keys[2], (), 0, size)
    offered = state.point.at[which].add(jnp.exp(state.log_steps[which]) * normals[2, 0])
    before, after = jax.lax.map(given_path, jnp.stack([state.point, offered]))
    accept = log_uniforms[2] < after - before
    point = jnp.where(accept, offered, state.point)
    log_steps = state.log_steps.at[which].add(proposals.gain * size * (accept - _SINGLE_ACCEPTANCE))

    def log_proposal(point: jax.Array) -> jax.Array:
        distance = jnp.sum((proposals.inverse @ (point - proposals.centre)) ** 2)
        return -(_FREEDOM + size) / 2 * jnp.log1p(distance / _FREEDOM)

    # Round zero only finds the noise. Sharing one loop's body halves the time to compile.
    def given_noise(number: jax.Array, carry: Any) -> Any:
        (point, x, height), noise, log_step = carry
        draws, leap = normals[number - 1], (number == 1) & proposals.independent
        direction = proposals.factor @ draws[:size]
        student = proposals.centre + direction / jnp.sqrt(jnp.mean(draws[size:] ** 2))
        offered = jnp.where(leap, student, point + (number > 0) * jnp.exp(log_step) * direction)
        model, prior = problem.at(offered)
        steps = problem.steps(model)
        factor = factorise(steps.band().times(*problem.sites(model, reference)))
        noise, path = jax.lax.cond(
            number == 0, lambda: (factor.noise(x), x), lambda: (noise, factor.path(noise))
        )
        reached = prior + problem.log_joint(model, steps, path) - jnp.sum(jnp.log(factor.root))
        odds = reached - height + jnp.where(leap, log_proposal(point) - log_proposal(offered), 0.0)
        accept = (number == 0) | (log_uniforms[number - 1] < odds)
        log_step += proposals.gain * ((number > 0) & ~leap) * (accept - _JOINT_ACCEPTANCE)
        kept = jax.tree.map(
            lambda a, b: jnp.where(accept, a, b), (offered, path, reached), carry[0]
        )
        return kept, noise, log_step

    start = (point, state.x, jnp.zeros(())), jnp.zeros_like(state.x), log_steps[-1]
    (point, x, _), _, log_step = jax.lax.fori_loop(0, 3, given_noise, start)
    return State(point, x, log_steps.at[-1].set(log_step))
