"""Smoothing a linear Gaussian vector state whose matrices are the same at every date.

They are factored once, so that a date costs only a few matrix products. A date is either wholly
observed or wholly missing.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from latentpath.core.model import Model, Past
from latentpath.core.randomness import philox_key
from latentpath.distributions.gaussian import cholesky, gaussian_moments, whiten
from latentpath.distributions.normal_sampling import paired_normals
from latentpath.filters.kalman_recursions import Affine, linearise
from latentpath.filters.resampling import ancestors, take
from latentpath.filters.weights import normalise_weights

_dot = functools.partial(jnp.matmul, precision="highest")


class Laws(NamedTuple):
    initial: Affine  # its slope is zero
    transition: Affine
    emission: Affine


class Smoothed(NamedTuple):
    mean: jax.Array
    covariance: jax.Array
    lagged: jax.Array  # Cov(x_t, x_{t+1}), so one date fewer


class Innovations(NamedTuple):
    """By date. A missing one has no surprise, and a precision of zero."""

    mean: jax.Array  # predicted, as is the covariance
    covariance: jax.Array
    surprise: jax.Array
    precision: jax.Array
    log_determinant: jax.Array  # of the surprise's covariance
    carried: jax.Array  # the slope of the next prediction in this one


def system_matrices(model: Model) -> Laws:
    mean, covariance = gaussian_moments(model.initial())
    at = jnp.zeros_like(mean), Past(None)  # type: ignore[arg-type]
    first = Affine(mean, jnp.zeros_like(covariance), covariance)
    return Laws(first, linearise(model.transition, *at), linearise(model.emission, *at))


def invert(matrix: jax.Array) -> tuple[jax.Array, jax.Array]:
    """A positive definite matrix's inverse and log determinant, by Gauss-Jordan elimination."""
    places = jnp.arange(len(matrix))

    def eliminate(carry: tuple[jax.Array, Any], place: Any) -> tuple[Any, None]:
        matrix, here = carry[0], places == place
        pivot = matrix[place, place]
        row = jnp.where(here, 1.0, matrix[place]) / pivot
        rest = jnp.where(here, 0.0, matrix) - matrix[:, place, None] * row
        return (jnp.where(here[:, None], row, rest), carry[1] + jnp.log(pivot)), None

    return jax.lax.scan(eliminate, (matrix, jnp.zeros((), matrix.dtype)), places)[0]


def innovations(laws: Laws, y: jax.Array) -> Innovations:
    (shift, slope, shocks), (level, loading, noise) = laws.transition, laws.emission

    def step(law: tuple[jax.Array, jax.Array], y_t: jax.Array) -> tuple[Any, Innovations]:
        (mean, covariance), seen = law, ~jnp.isnan(y_t[0])
        cross = covariance @ loading.T
        precision, size = (jnp.where(seen, part, 0.0) for part in invert(loading @ cross + noise))
        surprise = jnp.where(seen, jnp.nan_to_num(y_t) - level - loading @ mean, 0.0)
        gain = slope @ cross @ precision
        carried = slope - gain @ loading
        ahead = carried @ covariance @ slope.T + shocks
        found = Innovations(mean, covariance, surprise, precision, size, carried)
        return (shift + slope @ mean + gain @ surprise, (ahead + ahead.T) / 2), found

    return jax.lax.scan(step, (laws.initial.offset, laws.initial.noise), y)[1]


def smooth_exactly(laws: Laws, y: jax.Array) -> Smoothed:
    """De Jong's backward recursion, which inverts nothing."""
    mean, covariance, surprise, precision, _, carried = innovations(laws, y)
    pulled = laws.emission.slope.T @ precision

    def step(later: tuple[jax.Array, jax.Array], date: Any) -> tuple[Any, Any]:
        pull, bend, carried = date
        return ((pull + later[0] @ carried, bend + carried.T @ later[1] @ carried),) * 2

    dates = jnp.einsum("tij,tj->ti", pulled, surprise), pulled @ laws.emission.slope, carried
    nothing = jnp.zeros_like(mean[0]), jnp.zeros_like(covariance[0])
    pull, bend = jax.lax.scan(step, nothing, dates, reverse=True)[1]
    kept = jnp.eye(mean.shape[1]) - bend @ covariance
    return Smoothed(
        mean + jnp.einsum("tij,tj->ti", covariance, pull),
        covariance @ kept,
        (carried @ covariance)[:-1].mT @ kept[1:],
    )


def smooth_by_particles(
    laws: Laws, y: jax.Array, key: jax.Array, particles: int, wanted: jax.Array
) -> Smoothed:
    """The moments of the paths that a filter with the optimal proposal leaves alive.

    They are zero at the dates that are not `wanted`, and `lagged` needs both of its dates.
    """
    size, keys = len(laws.initial.offset), jax.random.split(philox_key(key), (len(y), 2))
    first, later = (_Proposal.of(law, laws.emission) for law in (laws.initial, laws.transition))
    moves = jax.tree.map(
        lambda head, tail: tail.at[0].set(head), first.given(y[0]), jax.vmap(later.given)(y)
    )

    def advance(carry: tuple[jax.Array, jax.Array], date: Any) -> Any:
        old, ((shift, slopes, factor), keys) = carry[0], date
        moved = _dot(slopes, old) + shift[:, None]
        new = moved[:size] + _dot(factor, paired_normals(keys[1], old.shape, old.dtype))
        weights = normalise_weights(-_dot(jnp.ones(y.shape[1], old.dtype), moved[size:] ** 2) / 2)
        parents = ancestors(keys[0], weights.relative, weights.total, "systematic")
        return (_columns(new, parents), weights.relative / weights.total), (new, parents)

    nothing = jnp.zeros((size, particles), y.dtype)
    (_, shares), (clouds, parents) = jax.lax.scan(advance, (nothing, nothing[0]), (moves, keys))

    def moments(date: jax.Array, chosen: jax.Array, after: jax.Array) -> Any:
        x = _columns(clouds[date], chosen)
        # About one of the paths, so that float32 keeps the spread of a narrow cloud.
        gaps = x - x[:, :1]
        weighted = jnp.concatenate([gaps, after, jnp.ones_like(gaps[:1])]) * shares
        return gaps, x[:, 0], _dot(gaps, weighted.T)

    def skip(date: jax.Array, chosen: jax.Array, after: jax.Array) -> Any:
        return after, nothing[:, 0], jnp.zeros((size, 2 * size + 1), y.dtype)

    def trace(carry: tuple[jax.Array, jax.Array], date: jax.Array) -> tuple[Any, Any]:
        chosen = take(parents[date], carry[0])
        gaps, *found = jax.lax.cond(wanted[date], moments, skip, date, chosen, carry[1])
        return (chosen, gaps), found

    everyone = jnp.arange(particles, dtype=parents.dtype)
    parents = parents.at[-1].set(everyone)
    origin, sums = jax.lax.scan(trace, (everyone, nothing), jnp.arange(len(y)), reverse=True)[1]
    offset = sums[:, :, -1]
    return Smoothed(
        origin + offset,
        sums[:, :, :size] - offset[:, :, None] * offset[:, None],
        sums[:-1, :, size:-1] - offset[:-1, :, None] * offset[1:, None],
    )


def _columns(cloud: jax.Array, chosen: jax.Array) -> jax.Array:
    return cloud.at[:, chosen].get(mode="promise_in_bounds", wrap_negative_indices=False)


class _Proposal(NamedTuple):
    """The next state's mean, above y's whitened surprise, as linear in the last state and y."""

    shift: jax.Array
    by_state: jax.Array
    by_y: jax.Array
    factor: jax.Array
    blind: tuple[jax.Array, jax.Array, jax.Array]  # what `given` returns when y is missing

    @classmethod
    def of(cls, step: Affine, emission: Affine) -> "_Proposal":
        cross, count = _dot(emission.slope, step.noise), len(emission.noise)
        white = whiten(cholesky(_dot(cross, emission.slope.T) + emission.noise), jnp.eye(count))
        gain = _dot(_dot(white, cross).T, white)
        by_y, kept = jnp.concatenate([gain, white]), jnp.eye(len(gain)) - _dot(gain, emission.slope)
        spread = _dot(_dot(kept, step.noise), kept.T) + _dot(_dot(gain, emission.noise), gain.T)
        shift, slopes = jnp.pad(step.offset, (0, count)), jnp.pad(step.slope, ((0, count), (0, 0)))
        return cls(
            shift - _dot(by_y, emission.offset + _dot(emission.slope, step.offset)),
            slopes - _dot(by_y, _dot(emission.slope, step.slope)),
            by_y,
            cholesky(spread),
            (shift, slopes, cholesky(step.noise)),
        )

    def given(self, y: jax.Array) -> Any:
        aimed = self.shift + _dot(self.by_y, y), self.by_state, self.factor
        return jax.tree.map(lambda a, b: jnp.where(jnp.isnan(y[0]), a, b), self.blind, aimed)
