"""Prediction by particles: one step ahead within a series, and many steps past its end."""

from typing import Any

import jax
import jax.numpy as jnp
from numpyro.distributions import Normal

from latentpath.core.model import Model, Past, State
from latentpath.core.randomness import sample_particles
from latentpath.filters.particle_recursion import (
    TimeStep,
    log_emissions,
    propose_next,
    simulate_observations,
    start_scan,
    time_steps,
)
from latentpath.filters.weights import normalise_weights, select_particles
from latentpath.runtime.devices import jit


@jit(static_argnames="particles")
def predictive_tail_probabilities(
    model: Model, y: jax.Array, context: Any, key: jax.Array, particles: int
) -> tuple[State, jax.Array]:
    """Run a bootstrap filter, and locate each observation in its one-step-ahead forecast.

    Args:
        model: any state-space model.
        y: one row per time step.
        context: the covariates, a `Context` or None.
        key: a Philox key.
        particles: the number of particles.

    Returns:
        The equally weighted particles of the last step; and P(Y_t < y_t | y_1..t-1) and
        P(Y_t > y_t | y_1..t-1), of shape (T, 2) or (T, 2, p). Those are NaN at a step that no
        particle explains.
    """

    def advance(previous: State, step: TimeStep) -> tuple[State, jax.Array]:
        x, _ = propose_next(model, previous, step, particles)

        def emission(state: State) -> Any:
            return model.emission(state, step.past)

        if type(emission(jax.tree.map(lambda leaf: leaf[0], x))) is Normal:
            z = jax.vmap(lambda state: (step.y - emission(state).loc) / emission(state).scale)(x)
            tails = jax.lax.erfc(jnp.stack([-z, z]) / 2**0.5) / 2
        else:
            simulated = simulate_observations(model, x, step, particles)
            tails = jnp.stack([simulated < step.y, simulated > step.y]).astype(y.dtype)
        weights = normalise_weights(log_emissions(model, x, step))
        ancestors = weights.resample(step.resampling_key)
        nan_if_failed = 0 * weights.log_mean
        return select_particles(x, ancestors), tails.mean(axis=1) + nan_if_failed

    steps = time_steps(y, context, key, extra_keys=1)
    return jax.lax.scan(advance, *start_scan(model, steps, particles))


@jit(static_argnames="horizon")
def simulate_ahead(
    model: Model, states: State, last_y: jax.Array, covariates: Any, key: jax.Array, horizon: int
) -> tuple[State, jax.Array]:
    """Simulate one future path from each of many draws of the last state.

    Args:
        model: any state-space model.
        states: the draws, on the first axis.
        last_y: the last observation.
        covariates: a row for each future step, or None.
        key: a Philox key.
        horizon: the number of future steps.

    Returns:
        The future states and observations, whose first axes are (time step, path).
    """
    size = len(jax.tree.leaves(states)[0])

    def advance(carry: tuple[State, jax.Array], inputs: Any) -> tuple[Any, Any]:
        (previous_x, previous_y), (keys, row) = carry, inputs

        def draw(method: Any, x: State, key: jax.Array) -> Any:
            return sample_particles(
                lambda pair: method(pair[0], Past(pair[1], row)), (x, previous_y), key, size
            )

        x = draw(model.transition, previous_x, keys[0])
        y = draw(model.emission, x, keys[1]).astype(last_y.dtype)
        return (x, y), (x, y)

    start = states, jnp.broadcast_to(last_y, (size, *last_y.shape))
    return jax.lax.scan(advance, start, (jax.random.split(key, (horizon, 2)), covariates))[1]
