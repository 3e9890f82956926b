"""One iteration of IF2: a particle filter whose particles carry their own parameters."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from latentpath.core.densities import at_segment_start, log_emission
from latentpath.core.free_parameters import Point, constrain
from latentpath.core.model import Model, State, StateDistribution, initial_value_names
from latentpath.core.randomness import philox_key, sample_particles
from latentpath.distributions.normal_sampling import standard_normal
from latentpath.filters.particle_recursion import TimeStep, promote, propose, start_scan, time_steps
from latentpath.filters.weights import normalise_weights, select_particles
from latentpath.runtime.devices import jit

STATIC_ARGUMENTS = ("resampling", "guided")
_COOLING_ITERATIONS = 50  # over these, the perturbations shrink by the factor `cooling`


class Iteration(NamedTuple):
    """The result of `iterate`."""

    swarm: Point
    loglik_by_date: jax.Array
    ess: jax.Array


@jit(static_argnames=STATIC_ARGUMENTS)
def iterate(
    model: Model,
    swarm: Point,
    y: jax.Array,
    key: jax.Array,
    steps: dict[str, Any],
    cooling: Any,
    iteration: Any,
    covariates: Any = None,
    *,
    resampling: str = "systematic",
    guided: bool = False,
) -> Iteration:
    """Run one iteration of IF2 (Ionides et al. 2015): the pure function beneath `search`.

    Each particle has a state and its own parameters. At each time step t = 0..T-1:

    1. Perturb each parameter by Gaussian noise, whose standard deviation is
       `steps[name] * cooling ** ((iteration + t / T) / 50)`. Initial-value parameters are
       perturbed only at t = 0.
    2. Draw each particle's state under its own parameters.
    3. Weight it by the density of y_t under those parameters.
    4. Resample the states and parameters together.

    Args:
        model: supplies the parameters that are not in the swarm.
        swarm: the parameter particles: unconstrained values by name, particles on the first axis.
        y: an array with one row per time step; NaN is a missing observation.
        key: a JAX random key.
        steps: the perturbations' standard deviations before any cooling, by name.
        cooling: the factor by which they shrink over 50 iterations.
        iteration: the number of this iteration, counted from zero.
        covariates: one row per time step, or None.
        resampling: "systematic", "stratified" or "multinomial".
        guided: draw each state after the first from the model's `proposal`.

    Returns:
        A named tuple of the new `swarm`, and the perturbed filter's `loglik_by_date` and `ess`,
        each of shape (T,).
    """
    size = len(next(iter(swarm.values())))
    regular_names = [name for name in swarm if name not in initial_value_names(model)]
    scales = cooling ** ((iteration + jnp.arange(len(y)) / len(y)) / _COOLING_ITERATIONS)
    rows = time_steps(y, covariates, philox_key(key), extra_keys=len(swarm))
    unread_x, _ = start_scan(model, rows, size)

    def perturb(swarm: Point, names: list[str], step: TimeStep, scale: jax.Array) -> Point:
        perturbed = dict(swarm)
        for name, key in zip(names, step.extra_keys, strict=False):
            noise = standard_normal(key, swarm[name].shape, swarm[name].dtype)
            perturbed[name] = swarm[name] + scale * steps[name] * noise
        return perturbed

    def restart(swarm: Point, step: TimeStep) -> tuple[State, Any]:
        x = sample_particles(
            lambda point: constrain(model, point).initial(), swarm, step.proposal_key, size
        )
        return promote(x, unread_x), jnp.zeros(size) if guided else 0.0

    def move(
        previous_swarm: Point, previous_x: State, step: TimeStep, scale: jax.Array
    ) -> tuple[Point, State, Any]:
        perturbed = perturb(previous_swarm, regular_names, step, scale)

        def transition(particle: tuple[Point, State]) -> StateDistribution:
            point, state = particle
            return constrain(model, point).transition(state, step.past)

        def proposal(particle: tuple[Point, State]) -> StateDistribution:
            point, state = particle
            own_model: Any = constrain(model, point)
            return own_model.proposal(state, step.y, step.past)

        particles = perturbed, previous_x
        x, log_ratios = at_segment_start(
            step.past,
            lambda: restart(perturbed, step),
            lambda: propose(transition, proposal if guided else None, particles, step, size),
        )
        return perturbed, x, log_ratios

    def advance(carry: tuple[Point, State], row: tuple[TimeStep, jax.Array, jax.Array]) -> Any:
        step, scale, is_first = row
        perturbed, x, log_ratios = jax.lax.cond(
            is_first,
            lambda: (carry[0], *restart(carry[0], step)),
            lambda: move(*carry, step, scale),
        )

        def log_weight(point: Point, state: State) -> jax.Array:
            return log_emission(constrain(model, point), state, step.y, step.past)

        weights = normalise_weights(jax.vmap(log_weight)(perturbed, x) + log_ratios)
        ancestors = weights.resample(step.resampling_key, resampling)
        return select_particles((perturbed, x), ancestors), (weights.log_mean, weights.ess)

    first_swarm = perturb(swarm, list(swarm), jax.tree.map(lambda a: a[0], rows), scales[0])
    (final_swarm, _), (logliks, ess) = jax.lax.scan(
        advance, (first_swarm, unread_x), (rows, scales, jnp.arange(len(y)) == 0)
    )
    return Iteration(final_swarm, logliks, ess)
