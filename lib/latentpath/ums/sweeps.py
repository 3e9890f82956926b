"""One sweep of the sampler, and the compiled loop over a batch of them."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from latentpath.runtime.devices import jit
from latentpath.ums.parameters import ChainState, Proposals, update_parameters
from latentpath.ums.paths import Approximation, mixture_step, slice_step
from latentpath.ums.target import Target

BATCH_SIZE = 50  # sweeps in one compiled call, and in one batch mean


class Batch(NamedTuple):
    """What a batch of sweeps leaves.

    Attributes:
        points: the parameters after each sweep, shape (BATCH_SIZE, d).
        tracked: the tracked states after each sweep, shape (BATCH_SIZE, tracked rows).
        acceptance: the sum of the sweeps' acceptance rates.
        sums: of the paths less the reference path, shape (T,).
        sums_of_squares: of the same differences.
    """

    points: jax.Array
    tracked: jax.Array
    acceptance: jax.Array
    sums: jax.Array
    sums_of_squares: jax.Array


def sweep(
    target: Target,
    state: ChainState,
    approximation: Approximation,
    proposals: Proposals,
    key: jax.Array,
    use_slice: bool = False,
) -> tuple[ChainState, jax.Array]:
    """Update any free parameters, and then the path: by slice sampling if `use_slice`.

    Returns:
        The new state, and the share of the proposed states that were accepted.
    """
    parameter_key, path_key = jax.random.split(key)
    if len(state.point):
        state = update_parameters(target, state, approximation.reference, proposals, parameter_key)
    update_path = slice_step if use_slice else mixture_step
    model, _ = target.model_at(state.point)
    x, acceptance = update_path(target, model, state.x, approximation, path_key)
    return state._replace(x=x), acceptance


@jit(static_argnames="use_slice")
def run_batch(
    target: Target,
    state: ChainState,
    approximation: Approximation,
    proposals: Proposals,
    track: jax.Array,
    key: jax.Array,
    count: Any,
    use_slice: bool,
) -> tuple[ChainState, Batch]:
    """Run `count` sweeps, at most `BATCH_SIZE`, keeping the states at the rows in `track`.

    Returns:
        The last state, and the batch. Its rows beyond `count` are zero.
    """

    def step(row: jax.Array, carry: tuple[ChainState, Batch]) -> tuple[ChainState, Batch]:
        state, batch = carry
        sweep_key = jax.random.fold_in(key, row)
        state, acceptance = sweep(target, state, approximation, proposals, sweep_key, use_slice)
        difference = state.x - approximation.reference
        return state, Batch(
            batch.points.at[row].set(state.point),
            batch.tracked.at[row].set(state.x[track]),
            batch.acceptance + acceptance,
            batch.sums + difference,
            batch.sums_of_squares + difference**2,
        )

    points, tracked = jnp.zeros((BATCH_SIZE, len(state.point))), jnp.zeros((BATCH_SIZE, len(track)))
    zeros = jnp.zeros_like(state.x)
    empty = Batch(points, tracked, jnp.zeros(()), zeros, zeros)
    return jax.lax.fori_loop(0, count, step, (state, empty))
