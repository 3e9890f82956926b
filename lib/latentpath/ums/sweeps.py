"""The compiled loop."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from latentpath.ums.parameters import Proposals, State, move_parameters
from latentpath.ums.paths import Approximation, mixture_step, slice_step
from latentpath.ums.problem import Problem

BATCH = 50  # sweeps in one call, and in one batch mean


class Batch(NamedTuple):
    points: jax.Array
    tracked: jax.Array
    acceptance: jax.Array
    shifts: jax.Array  # the sum of the paths, less the reference
    squares: jax.Array


def sweep(
    problem: Problem,
    state: State,
    how: Approximation,
    proposals: Proposals,
    key: jax.Array,
    slicing: bool = False,
) -> tuple[State, jax.Array]:
    """Parameters, and then the path. Returns the state, and the share of the path that moved."""
    keys = jax.random.split(key)
    if len(state.point):
        state = move_parameters(problem, state, how.reference, proposals, keys[0])
    step = slice_step if slicing else mixture_step
    x, acceptance = step(problem, problem.at(state.point)[0], state.x, how, keys[1])
    return state._replace(x=x), acceptance


@functools.partial(jax.jit, static_argnames="slicing")
def run_batch(
    problem: Problem,
    state: State,
    how: Approximation,
    proposals: Proposals,
    track: jax.Array,
    key: jax.Array,
    count: Any,
    slicing: bool,
) -> tuple[State, Batch]:
    def step(row: jax.Array, carry: tuple[State, Batch]) -> tuple[State, Batch]:
        own = jax.random.fold_in(key, row)
        (state, accepted), batch = sweep(problem, carry[0], how, proposals, own, slicing), carry[1]
        shift = state.x - how.reference
        return state, Batch(
            batch.points.at[row].set(state.point),
            batch.tracked.at[row].set(state.x[track]),
            batch.acceptance + accepted,
            batch.shifts + shift,
            batch.squares + shift**2,
        )

    rows = [jnp.zeros((BATCH, len(values))) for values in (state.point, track)]
    zeros = jnp.zeros_like(state.x)
    return jax.lax.fori_loop(
        0, count, step, (state, Batch(rows[0], rows[1], jnp.zeros(()), zeros, zeros))
    )
