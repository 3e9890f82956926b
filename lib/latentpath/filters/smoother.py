"""Forward filtering with backward sampling."""

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from latentpath.core.densities import log_transition, past_by_step
from latentpath.core.model import Model, Past, State
from latentpath.core.observations import prepare
from latentpath.core.randomness import philox_key, seeded_key
from latentpath.errors import InputError, NumericalError, warn
from latentpath.filters.execution import (
    check_has_proposal,
    check_loglik,
    choose_precision,
    describe_collapse,
    run_replicates,
)
from latentpath.filters.particle_recursion import run_particle_filter
from latentpath.filters.resampling import ancestors
from latentpath.filters.weights import select_particles
from latentpath.runtime.kernels import jit_kernel
from latentpath.runtime.validation import check_choice, check_count, check_size

BACKWARD_STEPS = ("mcmc", "exact")
_STATIC = ("particles", "paths", "backward", "guided")
_PATHS_AT_ONCE = 64


@dataclasses.dataclass(frozen=True)
class SmoothedPaths:
    """What `particle_smoother` found.

    Attributes:
        loglik: the forward filter's estimate.
        evaluations: of the transition, as a draw or a density, in both directions.
        mean: over the paths, by date.
        sd: over the paths, by date.
        paths: arrays whose first axes are (date, path).
    """

    loglik: float
    evaluations: int
    mean: pd.Series | pd.DataFrame = dataclasses.field(repr=False)
    sd: pd.Series | pd.DataFrame = dataclasses.field(repr=False)
    paths: Any = dataclasses.field(repr=False)


def particle_smoother(
    model: Model,
    y: Any,
    *,
    particles: int = 1000,
    paths: int | None = None,
    backward: str = "mcmc",
    guided: bool = False,
    seed: int = 0,
    covariates: Any = None,
    precision: str | None = None,
) -> SmoothedPaths:
    """Draw whole paths given all the data, for a state of any dimension.

    Memory grows with dates times particles. Other arguments are those of `particle_filter`.

    Args:
        paths: at most `particles`, which is the default.
        backward: how a path picks its previous particle. "exact" weighs them all, at a cost of
            particles times paths. "mcmc" takes one Metropolis step from the filter's own
            ancestor (Dau and Chopin 2022), at a cost of two evaluations a path.

    >>> from latentpath.models import StochasticVolatility
    >>> particle_smoother(StochasticVolatility(), [0.3, -1.2, 0.8], paths=5).paths.shape
    (3, 5)
    """
    model, data = prepare(model, y, covariates)
    data.require_hidden_state("The particle smoother")
    data.require_noisy_state("Backward sampling")
    particles = check_count("particles", particles)
    paths = particles if paths is None else check_count("paths", paths)
    if paths > particles:
        raise InputError(f"paths ({paths}) cannot exceed particles ({particles}); raise particles.")
    check_size(dates=len(data.y), particles=particles)
    check_choice("backward step", backward, BACKWARD_STEPS)
    check_has_proposal(model, guided)
    dtype = choose_precision(precision, model, data)
    inputs, sizes = data.inputs(model, dtype), {"particles": particles, "paths": paths}

    def run(key: jax.Array) -> Any:
        return jit_kernel(_smooth, _STATIC)(*inputs, key, **sizes, backward=backward, guided=guided)

    by_date, ess, drawn, sound = run_replicates(run, [seeded_key(seed)], dtype, 1)
    check_loglik(by_date, data)
    if not sound.all():
        raise NumericalError(
            f"The transition's density is NaN or infinite at {data.describe_row(int(sound.argmin()) + 1)}."
            " Backward sampling needs noise in every part of the state; use lp.rqi if it applies."
        )
    if collapse := describe_collapse(ess, data):
        warn(collapse)
    drawn = jax.tree.map(lambda leaf: leaf[0], drawn)
    mean = jax.tree.map(lambda leaf: leaf.mean(axis=1, dtype=float), drawn)
    sd = jax.tree.map(lambda leaf: leaf.std(axis=1, dtype=float), drawn)
    cost = (len(data.y) - 1) * paths * (particles if backward == "exact" else 2)
    cost += len(data.y) * particles
    loglik = float(by_date.sum(dtype=np.float64))
    return SmoothedPaths(loglik, cost, data.label(mean), data.label(sd), drawn)


def metropolis_parents(
    model: Model, key: jax.Array, cloud: State, weights: Any, parents: Any, x: State, past: Past
) -> tuple[jax.Array, jax.Array]:
    """New parents for the states `x`, and whether the densities behind them were finite."""
    keys = jax.random.split(key)
    offered = ancestors(keys[0], weights, weights.sum(), "multinomial")[: len(parents)]
    density = jax.vmap(lambda old, new: log_transition(model, old, new, past))
    now, then = (
        density(select_particles(cloud, parents), x),
        density(select_particles(cloud, offered), x),
    )
    accept = jnp.log(jax.random.uniform(keys[1], now.shape)) < then - now
    return jnp.where(accept, offered, parents), jnp.isfinite(now).all()


@functools.partial(jax.jit, static_argnames=_STATIC)
def _smooth(
    model: Model,
    y: jax.Array,
    covariates: Any,
    key: jax.Array,
    *,
    particles: int,
    paths: int,
    backward: str,
    guided: bool,
) -> Any:
    keys = jax.random.split(philox_key(key), len(y) + 1)
    sweep = run_particle_filter(
        model, y, keys[0], covariates, particles=particles, guided=guided, history=True
    )
    clouds, weights, parents = sweep.history

    def step(carry: tuple[jax.Array, State], inputs: Any) -> tuple[Any, Any]:
        (chosen, x), (cloud, weights, parents, past, key) = carry, inputs

        def weigh_all(row: tuple[State, jax.Array]) -> tuple[jax.Array, jax.Array]:
            steps = jax.vmap(lambda old: log_transition(model, old, row[0], past))(cloud)
            logs = jnp.log(weights) + steps
            return jax.random.categorical(row[1], logs).astype(jnp.int32), jnp.isfinite(logs.max())

        if backward == "mcmc":
            chosen, sound = metropolis_parents(model, key, cloud, weights, parents[chosen], x, past)
        else:
            rows = (x, jax.random.split(key, paths))
            chosen, sound = jax.lax.map(weigh_all, rows, batch_size=min(_PATHS_AT_ONCE, paths))
        x = select_particles(cloud, chosen)
        return (chosen, x), (x, sound.all())

    chosen = ancestors(keys[1], weights[-1], weights[-1].sum(), "multinomial")[:paths]
    last = select_particles(jax.tree.map(lambda a: a[-1], clouds), chosen)
    earlier = jax.tree.map(lambda a: a[:-1], (clouds, weights, parents))
    later = jax.tree.map(lambda a: a[1:], past_by_step(y, covariates))
    drawn, sound = jax.lax.scan(step, (chosen, last), (*earlier, later, keys[2:]), reverse=True)[1]
    drawn = jax.tree.map(lambda head, end: jnp.concatenate([head, end[None]]), drawn, last)
    return sweep.loglik_by_date, sweep.ess, drawn, sound
