"""Moves of the hidden path, given the parameters."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from latentpath.core.densities import log_emission, past_by_step
from latentpath.core.model import Model
from latentpath.ums.mixture import draw_component, heights, log_error
from latentpath.ums.problem import Problem
from latentpath.ums.tridiagonal import factorise

_SLICE_WIDTH = 6.0  # in deviations of the approximate conditional law
_MOST_SHRINKS = 100


class Approximation(NamedTuple):
    """How the likelihood is approximated. It is fixed after the warm-up, so the chain is exact."""

    reference: Any  # the path at which Gaussian factors touch the likelihood
    mixed: Any  # by date: use the mixture, and not that Gaussian factor
    block: Any  # dates between two that are held; more than the series holds none
    correct: Any


def mixture_step(
    problem: Problem, model: Model, x: jax.Array, how: Approximation, key: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """Indicators, then every block of the path at once. Returns it, and the share that moved."""
    keys, length = jax.random.split(key, 5), len(x)
    kappa, log_b, c = problem.kernels(model, x, keys[0])
    mixed = how.mixed & jnp.isfinite(log_b)
    log_b = jnp.where(mixed, log_b, 0.0)
    mean, variance, height = draw_component(c * x + log_b, jax.random.uniform(keys[1], x.shape))
    precision, pull = problem.sites(model, how.reference)
    band = problem.steps(model).band()
    band = band.times(
        jnp.where(mixed, c**2 / variance, precision),
        jnp.where(mixed, c * ((mean - log_b) / variance + kappa), pull),
    )
    # Held dates cut the path into independent blocks. They fall anew at each sweep.
    shift = jnp.where(how.block > length, 1, jax.random.randint(keys[2], (), 0, how.block))
    blocks, place = jnp.divmod(jnp.arange(length) + shift, how.block)
    held = place == 0
    proposed = factorise(band.given(held, x)).path(jax.random.normal(keys[3], x.shape))

    def log_weight(x: jax.Array, height: Any) -> jax.Array:
        smooth = problem.log_emissions(model, x) - x * (pull - precision * x / 2)
        return jnp.where(mixed, log_error(c * x + log_b, height), smooth)

    gains = log_weight(proposed, sum(heights(c * proposed + log_b))) - log_weight(x, height)
    count = length // 2 + 2
    odds = jax.ops.segment_sum(jnp.where(held, 0.0, gains), blocks, count, indices_are_sorted=True)
    accepted = (jnp.log(jax.random.uniform(keys[4], (count,), jnp.float32)) < odds) | ~how.correct
    moved = accepted[blocks] & ~held
    return jnp.where(moved, proposed, x), moved.sum() / jnp.maximum((~held).sum(), 1)


def slice_step(
    problem: Problem, model: Model, x: jax.Array, how: Approximation, key: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """Each state in turn by slice sampling with shrinkage (Neal 2003), from its exact law.

    Even dates are independent given odd ones, so each half moves at once. Every interval starts
    at six deviations of an approximation to that law, which makes stepping out unnecessary.
    """
    band, past = problem.steps(model).band(), past_by_step(problem.y, problem.covariates)
    widths = _SLICE_WIDTH / jnp.sqrt(band.diagonal + problem.sites(model, how.reference)[0])

    def update(x: jax.Array, half: slice, key: jax.Array) -> jax.Array:
        whole = (x, band.pull - band.neighbours(x), band.diagonal, widths, (problem.y, past))
        old, pull, precision, width, dates = jax.tree.map(lambda rows: rows[half], whole)

        def height(at: jax.Array) -> jax.Array:
            emission = jax.vmap(lambda *date: log_emission(model, *date))(at, *dates)
            return emission + at * (pull - precision * at / 2)

        def shrink(state: Any) -> Any:
            number, low, high, new, waiting = state
            uniforms = jax.random.uniform(jax.random.fold_in(key, number), old.shape)
            trial = low + (high - low) * uniforms
            inside = waiting & (height(trial) > floor)
            low, high = jnp.where(trial < old, trial, low), jnp.where(trial < old, high, trial)
            return number + 1, low, high, jnp.where(inside, trial, new), waiting & ~inside

        uniforms = jax.random.uniform(jax.random.fold_in(key, 0), (2, len(old)))
        floor, low = height(old) + jnp.log(uniforms[0]), old - width * uniforms[1]
        start = 1, low, low + width, old, jnp.ones(len(old), bool)
        end = jax.lax.while_loop(lambda s: s[4].any() & (s[0] < _MOST_SHRINKS), shrink, start)
        return x.at[half].set(end[3])

    for first, own in enumerate(jax.random.split(key)):
        x = update(x, slice(first, None, 2), own)
    return x, jnp.ones(())
