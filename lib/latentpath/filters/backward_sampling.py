"""Forward filtering with backward sampling (FFBS), as pure functions.

Given a state x_t, the backward kernel chooses particle i of step t - 1 with probability
proportional to w_i p(x_t | x_{t-1} = x_i). The smoother and two score estimators both use it.
"""

from typing import Any

import jax
import jax.numpy as jnp

from latentpath.core.densities import log_transition, past_by_step
from latentpath.core.model import Model, Past, State
from latentpath.core.randomness import philox_key
from latentpath.filters.particle_recursion import run_particle_filter
from latentpath.filters.resampling import draw_ancestors
from latentpath.filters.weights import select_particles
from latentpath.runtime.devices import jit

STATIC_ARGUMENTS = ("particles", "paths", "backward", "guided")
_PATHS_PER_BATCH = 64  # bounds the memory of the exact backward step


def backward_log_weights(
    model: Model, previous: State, weights: jax.Array, state: State, past: Past
) -> jax.Array:
    """Return log w_i + log p(state | x_i), for the `previous` particles x_i with `weights` w_i."""
    log_densities = jax.vmap(lambda old: log_transition(model, old, state, past))(previous)
    return jnp.log(weights) + log_densities


def metropolis_ancestors(
    model: Model,
    key: jax.Array,
    previous: State,
    weights: jax.Array,
    ancestors: jax.Array,
    x: State,
    past: Past,
) -> tuple[jax.Array, jax.Array]:
    """Take one Metropolis step that leaves the backward kernel invariant (Dau and Chopin 2022).

    For each state, propose particle j with probability proportional to w_j. It replaces the
    current ancestor i with probability min(1, p(x_t | x_j) / p(x_t | x_i)).

    Args:
        model: gives the transition density.
        key: a Philox key.
        previous: the N particles of step t - 1.
        weights: theirs, of shape (N,).
        ancestors: the current index into `previous` of each state, of shape (M,) with M <= N.
        x: the M states of step t.
        past: that of step t.

    Returns:
        The new ancestors, and whether every density from a current ancestor was finite.
    """
    proposal_key, acceptance_key = jax.random.split(key)
    proposed = _draw_independently(proposal_key, weights, len(ancestors))
    log_density = jax.vmap(lambda old, new: log_transition(model, old, new, past))
    at_current = log_density(select_particles(previous, ancestors), x)
    at_proposed = log_density(select_particles(previous, proposed), x)
    log_uniform = jnp.log(jax.random.uniform(acceptance_key, at_current.shape))
    accept = log_uniform < at_proposed - at_current
    return jnp.where(accept, proposed, ancestors), jnp.isfinite(at_current).all()


@jit(static_argnames=STATIC_ARGUMENTS)
def run_ffbs(
    model: Model,
    y: jax.Array,
    covariates: Any,
    key: jax.Array,
    *,
    particles: int,
    paths: int,
    backward: str,
    guided: bool,
) -> tuple[jax.Array, jax.Array, State, jax.Array]:
    """The pure function beneath `particle_smoother`, which describes the steps and arguments.

    Returns:
        The filter's log-likelihood terms and effective sample sizes, each of shape (T,); the
        paths, whose first axes are (time step, path); and whether the transition's densities into
        each step after the first were finite, of shape (T - 1,).
    """
    keys = jax.random.split(philox_key(key), len(y) + 1)
    forward = run_particle_filter(
        model, y, keys[0], covariates, particles=particles, guided=guided, history=True
    )
    history = forward.history

    def step_back(carry: tuple[jax.Array, State], inputs: Any) -> tuple[Any, Any]:
        (chosen, x), ((previous, weights, ancestors), past, key) = carry, inputs

        def draw_exactly(path: tuple[State, jax.Array]) -> tuple[jax.Array, jax.Array]:
            state, path_key = path
            log_weights = backward_log_weights(model, previous, weights, state, past)
            index = jax.random.categorical(path_key, log_weights).astype(jnp.int32)
            return index, jnp.isfinite(log_weights.max())

        if backward == "mcmc":
            chosen, finite = metropolis_ancestors(
                model, key, previous, weights, ancestors[chosen], x, past
            )
        else:
            rows, batch = (x, jax.random.split(key, paths)), min(_PATHS_PER_BATCH, paths)
            chosen, finite = jax.lax.map(draw_exactly, rows, batch_size=batch)
        x = select_particles(previous, chosen)
        return (chosen, x), (x, finite.all())

    chosen = _draw_independently(keys[1], history.weights[-1], paths)
    last = select_particles(jax.tree.map(lambda a: a[-1], history.particles), chosen)
    earlier_history = jax.tree.map(lambda a: a[:-1], history)
    later_pasts = jax.tree.map(lambda a: a[1:], past_by_step(y, covariates))
    inputs = earlier_history, later_pasts, keys[2:]
    _, (earlier, finite) = jax.lax.scan(step_back, (chosen, last), inputs, reverse=True)
    draws = jax.tree.map(lambda head, end: jnp.concatenate([head, end[None]]), earlier, last)
    return forward.loglik_by_date, forward.ess, draws, finite


def _draw_independently(key: jax.Array, weights: jax.Array, count: int) -> jax.Array:
    """Return `count` indices, at most N, each with probability proportional to its weight."""
    return draw_ancestors(key, weights, weights.sum(), "multinomial")[:count]
