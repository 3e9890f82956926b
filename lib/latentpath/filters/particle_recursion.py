"""One pass of a particle filter as a pure function, and the steps that other filters share.

Throughout, `x` is a pytree with particles on the first axis, and `size` is their number.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from latentpath.core.densities import at_segment_start, log_emission, past_by_step
from latentpath.core.model import Model, Past, State, StateDistribution
from latentpath.core.protocols import HasInitialProposal
from latentpath.core.randomness import philox_key, sample_particles
from latentpath.distributions.gaussian import total_log_prob
from latentpath.filters.weights import moments, normalise_weights, select_particles
from latentpath.runtime.devices import jit
from latentpath.runtime.kernels import jit_kernel

_STATIC_ARGUMENTS = ("particles", "guided", "resampling", "statistic", "history")


class TimeStep(NamedTuple):
    """What a particle method needs at one time step: the observation, its past and random keys."""

    y: jax.Array
    past: Past
    keys: jax.Array

    @property
    def resampling_key(self) -> jax.Array:
        """The key that draws the ancestors."""
        return self.keys[0]

    @property
    def proposal_key(self) -> jax.Array:
        """The key that draws the new states."""
        return self.keys[1]

    @property
    def extra_keys(self) -> jax.Array:
        """The keys for a method's own further draws."""
        return self.keys[2:]


def time_steps(y: jax.Array, covariates: Any, key: jax.Array, extra_keys: int = 0) -> TimeStep:
    """Return every `TimeStep` of `y`, stacked on the first axis, from one Philox `key`."""
    return TimeStep(y, past_by_step(y, covariates), jax.random.split(key, (len(y), 2 + extra_keys)))


def start_scan(model: Model, steps: TimeStep, size: int) -> tuple[State, TimeStep]:
    """Return particles that are never read, and `steps` with the first marked as a segment's start.

    `propose_next` then serves the first step too, so the rest of a filter is compiled only once.
    """
    is_first = jnp.arange(len(steps.y)) == 0
    fresh = is_first if steps.past.fresh is None else is_first | steps.past.fresh
    first = jax.tree.map(lambda rows: rows[0], steps)

    def example() -> State:
        x, _ = propose_first(model, first, size)
        moved, _ = propose(lambda state: model.transition(state, first.past), None, x, first, size)
        return promote(x, moved)

    marked = steps._replace(past=steps.past._replace(fresh=fresh))
    return jax.tree.map(jnp.zeros_like, jax.eval_shape(example)), marked


def promote(x: State, later: State) -> State:
    """Return `x` in dtypes that can hold `later`, since a real part may start at an integer."""
    return jax.tree.map(lambda a, b: a.astype(jnp.result_type(a, b)), x, later)


class History(NamedTuple):
    """Every particle, in arrays whose first axes are (replicate, time step, particle).

    From `run_particle_filter` there is no replicate axis.

    Attributes:
        particles: the states before resampling.
        weights: their weights, which sum to one at each step.
        ancestors: particle j at step t + 1 descends from particle `ancestors[r, t, j]` at step t.
    """

    particles: Any
    weights: Any
    ancestors: Any


class FilterOutput(NamedTuple):
    """The result of `run_particle_filter`, with time on the first axis of every array."""

    loglik_by_date: jax.Array
    ess: jax.Array
    mean: Any
    variance: Any
    history: History | None


@jit(static_argnames=_STATIC_ARGUMENTS)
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
) -> FilterOutput:
    """Run one particle filter: the pure function beneath `particle_filter`, with no checks.

    The keyword arguments are those of `particle_filter`. `jax.grad` holds the ancestors fixed, so
    it gives a biased estimate of the score.

    Args:
        model: any state-space model.
        y: an array with one row per time step; NaN is a missing observation.
        key: a JAX random key.
        covariates: one row per time step, or None.

    Returns:
        A named tuple of `loglik_by_date`, `ess`, `mean`, `variance` and `history`, each with time
        on its first axis. A step that no particle can explain has a log-likelihood of -inf.
    """

    def advance(carry: tuple[State, Any], step: TimeStep) -> tuple[Any, FilterOutput]:
        previous, carried_log_weights = carry
        x, log_ratios = propose_next(model, previous, step, particles, guided)
        log_weights = log_emissions(model, x, step) + (carried_log_weights + log_ratios)
        weights = normalise_weights(log_weights)

        def resample() -> tuple[State, jax.Array]:
            ancestors = weights.resample(step.resampling_key, resampling)
            return select_particles(x, ancestors), ancestors

        if ess_threshold is None:
            survivors, ancestors = resample()
        else:
            skip = weights.ess >= ess_threshold * particles
            unchanged = x, jnp.arange(particles, dtype=jnp.int32)
            survivors, ancestors = jax.lax.cond(skip, lambda: unchanged, resample)
            carried_log_weights = jnp.where(skip, log_weights - weights.log_mean, 0.0)
        mean, variance = moments(x if statistic is None else jax.vmap(statistic)(x), weights)
        stored = History(x, weights.normalised, ancestors) if history else None
        output = FilterOutput(weights.log_mean, weights.ess, mean, variance, stored)
        return (survivors, carried_log_weights), output

    x, steps = start_scan(model, time_steps(y, covariates, philox_key(key)), particles)
    equal_weights = 0.0 if ess_threshold is None else jnp.zeros(particles)
    return jax.lax.scan(advance, (x, equal_weights), steps)[1]


def compiled_particle_filter() -> Callable[..., FilterOutput]:
    """Return `run_particle_filter` tuned for this CPU. It cannot be called inside another `jit`."""
    return jit_kernel(run_particle_filter, _STATIC_ARGUMENTS, barriers=True)


def log_emissions(model: Model, x: State, step: TimeStep) -> jax.Array:
    """Return log p(y_t | x_t) for each particle in `x`."""
    return jax.vmap(lambda state: log_emission(model, state, step.y, step.past))(x)


def simulate_observations(model: Model, x: State, step: TimeStep, size: int) -> jax.Array:
    """Return a draw from p(y_t | x_t) for each particle in `x`, with the step's first extra key."""
    key = step.extra_keys[0]
    return sample_particles(lambda state: model.emission(state, step.past), x, key, size)


def propose_first(model: Any, step: TimeStep, size: int, guided: bool = False) -> tuple[State, Any]:
    """Return particles for the first step of a series or segment, as `propose` does."""
    use_proposal = guided and isinstance(model, HasInitialProposal)
    proposal = (lambda _: model.initial_proposal(step.y)) if use_proposal else None
    return propose(lambda _: model.initial(), proposal, None, step, size)


def propose_next(
    model: Any, x: State, step: TimeStep, size: int, guided: bool = False
) -> tuple[State, Any]:
    """Return the particles `x` moved on to this step, as `propose` does."""
    proposal = (lambda state: model.proposal(state, step.y, step.past)) if guided else None

    def restart() -> tuple[State, Any]:
        new, log_ratios = propose_first(model, step, size, guided)
        if guided:  # both branches must return the same shapes
            log_ratios = log_ratios + jnp.zeros(size)
        return promote(new, x), log_ratios

    def move() -> tuple[State, Any]:
        return propose(lambda state: model.transition(state, step.past), proposal, x, step, size)

    return at_segment_start(step.past, restart, move)


def propose(
    target: Callable[[State], StateDistribution],
    proposal: Callable[[State], StateDistribution] | None,
    x: State,
    step: TimeStep,
    size: int,
) -> tuple[State, Any]:
    """Draw a new state for each particle, by importance sampling.

    Args:
        target: gives the model's distribution p of the new state, from one row of `x`.
        proposal: gives the distribution q to draw from. If it is None, or any entry of the
            observation is missing, then q = p.
        x: what each particle's draw is conditional on, or None.
        step: the time step.
        size: the number of particles.

    Returns:
        The new states, and log(p / q) at each. Without a proposal that is the scalar 0.
    """
    if proposal is None:
        return sample_particles(target, x, step.proposal_key, size), 0.0

    def log_ratio(old: State, new: State) -> jax.Array:
        return total_log_prob(target(old), new) - total_log_prob(proposal(old), new)

    def from_proposal() -> tuple[State, jax.Array]:
        new = sample_particles(proposal, x, step.proposal_key, size)
        return new, jax.vmap(log_ratio)(x, new)

    def from_target() -> tuple[State, jax.Array]:
        return sample_particles(target, x, step.proposal_key, size), jnp.zeros(size)

    return jax.lax.cond(jnp.isnan(step.y).any(), from_target, from_proposal)
