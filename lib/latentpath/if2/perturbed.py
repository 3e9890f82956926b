"""One iteration of IF2: a particle filter whose particles carry their own parameters."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from latentpath.core.densities import at_segment_start, log_emission
from latentpath.core.free_parameters import Point, constrain
from latentpath.core.model import Model, State, StateDistribution, initial_value_names
from latentpath.core.randomness import philox_key, sample_particles
from latentpath.core.scanning import scan_steps
from latentpath.distributions.normal_sampling import standard_normal
from latentpath.filters.particle_recursion import TimeStep, propose, time_steps
from latentpath.filters.weights import normalise_weights, select_particles

STATIC_ARGUMENTS = ("resampling", "guided")
_COOLING_ITERATIONS = 50  # over these, the perturbations shrink by the factor `cooling`


class Iteration(NamedTuple):
    """The result of `iterate`."""

    swarm: Point
    loglik_by_date: jax.Array
    ess: jax.Array


@jax.jit(static_argnames=STATIC_ARGUMENTS)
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

    def perturb(swarm: Point, names: list[str], step: TimeStep, scale: jax.Array) -> Point:
        perturbed = dict(swarm)
        for name, key in zip(names, step.extra_keys, strict=False):
            noise = standard_normal(key, swarm[name].shape, swarm[name].dtype)
            perturbed[name] = swarm[name] + scale * steps[name] * noise
        return perturbed

    def draw_initial(swarm: Point, step: TimeStep) -> State:
        return sample_particles(
            lambda point: constrain(model, point).initial(), swarm, step.proposal_key, size
        )

    def update(swarm: Point, x: State, log_ratios: Any, step: TimeStep) -> tuple[Any, Any]:
        def log_weight(point: Point, state: State) -> jax.Array:
            return log_emission(constrain(model, point), state, step.y, step.past)

        weights = normalise_weights(jax.vmap(log_weight)(swarm, x) + log_ratios)
        ancestors = weights.resample(step.resampling_key, resampling)
        return select_particles((swarm, x), ancestors), (weights.log_mean, weights.ess)

    def first(inputs: tuple[TimeStep, jax.Array]) -> tuple[Any, Any]:
        step, scale = inputs
        perturbed = perturb(swarm, list(swarm), step, scale)
        return update(perturbed, draw_initial(perturbed, step), 0.0, step)

    def advance(carry: tuple[Point, State], inputs: tuple[TimeStep, jax.Array]) -> tuple[Any, Any]:
        (previous_swarm, previous_x), (step, scale) = carry, inputs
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
            lambda: (draw_initial(perturbed, step), jnp.zeros(size) if guided else 0.0),
            lambda: propose(transition, proposal if guided else None, particles, step, size),
        )
        return update(perturbed, x, log_ratios, step)

    rows = time_steps(y, covariates, philox_key(key), extra_keys=len(swarm))
    (final_swarm, _), (logliks, ess) = scan_steps(first, advance, (rows, scales))
    return Iteration(final_swarm, logliks, ess)
