"""One pass of a particle filter through a series, as a pure function."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from latentpath.core.densities import at_segment_start, log_emission, past_by_step
from latentpath.core.model import Past, State, StateDistribution
from latentpath.core.protocols import HasInitialProposal
from latentpath.core.randomness import philox_key, sample_particles
from latentpath.core.scanning import scan_steps
from latentpath.distributions.gaussian import total_log_prob
from latentpath.filters.resampling import ancestors
from latentpath.filters.weights import moments, normalise_weights, select_particles


class TimeStep(NamedTuple):
    y: jax.Array
    past: Past
    keys: jax.Array  # for resampling, for the move, and any more that a method needs


class Sweep(NamedTuple):
    """Dates run along the first axis of every field."""

    loglik_by_date: jax.Array
    ess: jax.Array
    mean: Any
    variance: Any
    history: tuple[State, Any, Any] | None  # particles, weights, ancestors


STATIC_ARGUMENTS = ("particles", "guided", "resampling", "statistic", "history")


@functools.partial(jax.jit, static_argnames=STATIC_ARGUMENTS)
def run_particle_filter(
    model: Any,
    y: jax.Array,
    key: jax.Array,
    covariates: Any = None,
    *,
    particles: int,
    guided: bool = False,
    resampling: str = "systematic",
    ess_threshold: Any = None,
    statistic: Callable[[State], Any] | None = None,
    history: bool = False,
) -> Sweep:
    """The pure function beneath `particle_filter`: one replicate, with no checks.

    Returns a named tuple of `loglik_by_date`, `ess`, `mean`, `variance` and `history`. A date
    that no particle can explain gives -inf. `grad` holds the ancestors fixed, so it is biased.
    """

    def assimilate(x: State, carried: Any, date: TimeStep) -> tuple[Any, Sweep]:
        log_weights = jax.vmap(lambda one: log_emission(model, one, date.y, date.past))(x) + carried
        weights = normalise_weights(log_weights)

        def resampled() -> jax.Array:
            return ancestors(date.keys[0], weights.relative, weights.total, resampling)

        if ess_threshold is None:
            parents, carried = resampled(), 0.0
        else:
            keep = weights.ess >= ess_threshold * particles
            parents = jax.lax.cond(keep, lambda: jnp.arange(particles, dtype=jnp.int32), resampled)
            carried = jnp.where(keep, log_weights - weights.log_mean, 0.0)
        mean, variance = moments(x if statistic is None else jax.vmap(statistic)(x), weights)
        kept = (x, weights.relative / weights.total, parents) if history else None
        sweep = Sweep(weights.log_mean, weights.ess, mean, variance, kept)
        return (select_particles(x, parents), carried), sweep

    def first(date: TimeStep) -> tuple[Any, Sweep]:
        return assimilate(*propose_first(model, date, particles, guided), date)

    def step(carry: tuple[State, Any], date: TimeStep) -> tuple[Any, Sweep]:
        x, correction = propose_next(model, carry[0], date, particles, guided)
        return assimilate(x, carry[1] + correction, date)

    dates = TimeStep(y, past_by_step(y, covariates), jax.random.split(philox_key(key), (len(y), 2)))
    return scan_steps(first, step, dates)[1]


def propose_first(model: Any, date: TimeStep, size: int, guided: bool) -> tuple[State, Any]:
    aimed = guided and isinstance(model, HasInitialProposal)
    proposal = (lambda _: model.initial_proposal(date.y)) if aimed else None
    return propose(lambda _: model.initial(), proposal, None, date, size)


def propose_next(
    model: Any, x: State, date: TimeStep, size: int, guided: bool
) -> tuple[State, Any]:
    proposal = (lambda one: model.proposal(one, date.y, date.past)) if guided else None

    def anew() -> tuple[State, Any]:
        drawn, correction = propose_first(model, date, size, guided)
        return drawn, correction + jnp.zeros(size) if guided else correction

    def onward() -> tuple[State, Any]:
        return propose(lambda one: model.transition(one, date.past), proposal, x, date, size)

    return at_segment_start(date.past, anew, onward)


def propose(
    target: Callable[[State], StateDistribution],
    proposal: Callable[[State], StateDistribution] | None,
    x: State,
    date: TimeStep,
    size: int,
) -> tuple[State, Any]:
    """Draws and their log importance ratios. With nothing to aim at, use the model's own law."""
    if proposal is None:
        return sample_particles(target, x, date.keys[1], size), 0.0

    def log_ratio(old: State, new: State) -> jax.Array:
        return total_log_prob(target(old), new) - total_log_prob(proposal(old), new)

    def aimed() -> tuple[State, jax.Array]:
        drawn = sample_particles(proposal, x, date.keys[1], size)
        return drawn, jax.vmap(log_ratio)(x, drawn)

    def blind() -> tuple[State, jax.Array]:
        return sample_particles(target, x, date.keys[1], size), jnp.zeros(size)

    return jax.lax.cond(jnp.isnan(date.y).any(), blind, aimed)
