"""One iteration of IF2: a particle filter whose particles carry their own parameters."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from latentpath.core.densities import at_segment_start, log_emission, past_by_step
from latentpath.core.free_parameters import Point, constrain
from latentpath.core.model import Model, State, StateDistribution, initial_value_names
from latentpath.core.randomness import philox_key, sample_particles
from latentpath.core.scanning import scan_steps
from latentpath.distributions.normal_sampling import standard_normal
from latentpath.filters.particle_recursion import TimeStep, propose
from latentpath.filters.resampling import ancestors
from latentpath.filters.weights import normalise_weights, select_particles

COOLING_SPAN = 50  # iterations over which the steps shrink by the factor `cooling`


class Iteration(NamedTuple):
    swarm: Point
    loglik_by_date: jax.Array
    ess: jax.Array


STATIC = ("resampling", "guided")


@functools.partial(jax.jit, static_argnames=STATIC)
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
    """The pure function beneath `search`: one pass of IF2 (Ionides et al. 2015).

    At date t of T, a parameter takes a Gaussian step of deviation
    `steps[name] * cooling ** ((iteration + t / T) / 50)`. Initial-value parameters step only
    before the first date.

    Args:
        model: supplies the parameters that are not in the swarm.
        swarm: unconstrained values by name, particles on the first axis.
        iteration: counted from zero.
        guided: draw each state after the first from the model's `proposal`.

    Returns:
        A named tuple of the new `swarm`, and the perturbed filter's `loglik_by_date` and `ess`.
    """
    size = len(next(iter(swarm.values())))
    running = [name for name in swarm if name not in initial_value_names(model)]
    temperature = cooling ** ((iteration + jnp.arange(len(y)) / len(y)) / COOLING_SPAN)

    def perturb(swarm: Point, names: list[str], date: TimeStep, scale: jax.Array) -> Point:
        moved = dict(swarm)
        for name, key in zip(names, date.keys[2:], strict=False):
            noise = standard_normal(key, swarm[name].shape, swarm[name].dtype)
            moved[name] = swarm[name] + scale * steps[name] * noise
        return moved

    def assimilate(swarm: Point, x: State, log_ratio: Any, date: TimeStep) -> tuple[Any, Any]:
        def log_weight(point: Point, one: State) -> jax.Array:
            return log_emission(constrain(model, point), one, date.y, date.past)

        weights = normalise_weights(jax.vmap(log_weight)(swarm, x) + log_ratio)
        parents = ancestors(date.keys[0], weights.relative, weights.total, resampling)
        return select_particles((swarm, x), parents), (weights.log_mean, weights.ess)

    def begin(swarm: Point, date: TimeStep) -> State:
        return sample_particles(
            lambda point: constrain(model, point).initial(), swarm, date.keys[1], size
        )

    def first(inputs: tuple[TimeStep, jax.Array]) -> tuple[Any, Any]:
        date, scale = inputs
        moved = perturb(swarm, list(swarm), date, scale)
        return assimilate(moved, begin(moved, date), 0.0, date)

    def step(carry: tuple[Point, State], inputs: tuple[TimeStep, jax.Array]) -> tuple[Any, Any]:
        date, scale = inputs
        moved = perturb(carry[0], running, date, scale)

        def law_of(row: tuple[Point, State]) -> StateDistribution:
            return constrain(model, row[0]).transition(row[1], date.past)

        def proposal(row: tuple[Point, State]) -> StateDistribution:
            guide: Any = constrain(model, row[0])
            return guide.proposal(row[1], date.y, date.past)

        x, log_ratio = at_segment_start(
            date.past,
            lambda: (begin(moved, date), jnp.zeros(size) if guided else 0.0),
            lambda: propose(law_of, proposal if guided else None, (moved, carry[1]), date, size),
        )
        return assimilate(moved, x, log_ratio, date)

    keys = jax.random.split(philox_key(key), (len(y), 2 + len(swarm)))
    dates = TimeStep(y, past_by_step(y, covariates), keys)
    (final, _), traces = scan_steps(first, step, (dates, temperature))
    return Iteration(final, *traces)
