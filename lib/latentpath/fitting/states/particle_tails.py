"""A particle filter that keeps what risk needs: its last particles, and each forecast's tail."""

from typing import Any

import jax
import jax.numpy as jnp

from latentpath.core.model import Model, State
from latentpath.core.protocols import HasProposal
from latentpath.filters.particle_recursion import (
    TimeStep,
    log_emissions,
    propose_first,
    propose_next,
    simulate_observations,
    time_steps,
)
from latentpath.filters.weights import normalise_weights, select_particles
from latentpath.runtime.devices import jit


@jit(static_argnames=("particles", "guided", "count"))
def filter_with_tails(
    model: Model,
    y: jax.Array,
    context: Any,
    key: jax.Array,
    sign: Any,
    particles: int,
    guided: bool,
    count: int,
) -> tuple[State, jax.Array, jax.Array]:
    """Run a particle filter, and simulate an observation from each particle before it is seen.

    Args:
        model: any state-space model.
        y: one row per time step.
        context: the covariates, a `Context` or None.
        key: a Philox key.
        sign: the loss is -sign times the first entry of y.
        particles: their number.
        guided: use the model's `proposal`, if it has one.
        count: how many of the largest simulated losses to keep. With none, none is simulated.

    Returns:
        The equally weighted particles of the last step; log p(y_t | y_1..t-1), of shape (T,); and
        the losses from the largest down, of shape (T, count).
    """
    guided = guided and isinstance(model, HasProposal)

    def advance(previous: State, step: TimeStep) -> tuple[State, Any]:
        losses = jnp.zeros(0)
        if count:
            predicted, _ = propose_next(model, previous, step, particles)
            simulated = simulate_observations(model, predicted, step, particles)
            losses = jax.lax.top_k(-sign * simulated.reshape(particles, -1)[:, 0], count)[0]
        x, log_ratios = propose_next(model, previous, step, particles, guided)
        weights = normalise_weights(log_emissions(model, x, step) + log_ratios)
        ancestors = weights.resample(step.resampling_key)
        return select_particles(x, ancestors), (weights.log_mean, losses)

    steps = time_steps(y, context, key, extra_keys=1)
    if steps.past.fresh is None:  # so that one loop serves the first step too
        steps = steps._replace(past=steps.past._replace(fresh=jnp.arange(len(y)) == 0))
    first = jax.tree.map(lambda rows: rows[0], steps)
    shapes = jax.eval_shape(lambda: propose_first(model, first, particles)[0])
    last, (logliks, losses) = jax.lax.scan(advance, jax.tree.map(jnp.zeros_like, shapes), steps)
    return last, logliks, losses
