"""A guided particle filter and its genealogy smoother, for the systems of `time_invariant_kalman`.

The optimal proposal is factored once, so that a time step costs only a few matrix products.
Particles are the columns of a (d, N) matrix.
"""

import functools
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from latentpath.core.randomness import philox_key
from latentpath.distributions.gaussian import cholesky, whiten
from latentpath.distributions.normal_sampling import paired_normals
from latentpath.filters.kalman_recursions import Affine, Smoothed
from latentpath.filters.resampling import take
from latentpath.filters.time_invariant_kalman import System
from latentpath.filters.weights import normalise_weights

_dot = functools.partial(jnp.matmul, precision="highest")


class _Move(NamedTuple):
    """One time step's proposal and weights, as a function of the previous state x.

    `offset + slope x` has d + p rows. The first d are the new state's mean, and `factor` is the
    Cholesky factor of its covariance. The last p are the whitened innovation z of y given x, and
    the particle's log weight is -z'z / 2.
    """

    offset: jax.Array
    slope: jax.Array
    factor: jax.Array


class _OptimalProposal(NamedTuple):
    """The distribution p(x_t | x_{t-1}, y_t), for any y_t.

    Attributes:
        at_zero: the move when y_t = 0.
        y_slope: the matrix that takes y_t to its addition to that move's offset.
        unobserved: the move when y_t is missing: the transition, with equal weights.
    """

    at_zero: _Move
    y_slope: jax.Array
    unobserved: _Move

    @classmethod
    def of(cls, transition: Affine, emission: Affine) -> Self:
        """Condition the `transition` on the `emission`, by the formulas of `kalman_update`."""
        loading, p = emission.slope, len(emission.noise)
        cross = _dot(loading, transition.noise)
        whitener = whiten(cholesky(_dot(cross, loading.T) + emission.noise), jnp.eye(p))
        gain = _dot(_dot(whitener, cross).T, whitener)
        y_slope = jnp.concatenate([gain, whitener])
        shrinkage = jnp.eye(len(gain)) - _dot(gain, loading)
        covariance = _dot(_dot(shrinkage, transition.noise), shrinkage.T)
        covariance += _dot(_dot(gain, emission.noise), gain.T)
        offset = jnp.pad(transition.offset, (0, p))
        slope = jnp.pad(transition.slope, ((0, p), (0, 0)))
        at_zero = _Move(
            offset - _dot(y_slope, emission.offset + _dot(loading, transition.offset)),
            slope - _dot(y_slope, _dot(loading, transition.slope)),
            cholesky(covariance),
        )
        return cls(at_zero, y_slope, _Move(offset, slope, cholesky(transition.noise)))

    def given(self, y: jax.Array) -> _Move:
        """Return the move for one observation `y`."""
        observed = self.at_zero._replace(offset=self.at_zero.offset + _dot(self.y_slope, y))
        missing = jnp.isnan(y[0])
        return jax.tree.map(lambda a, b: jnp.where(missing, a, b), self.unobserved, observed)


def smooth_by_particles(
    system: System, y: jax.Array, key: jax.Array, particles: int, needed: jax.Array
) -> Smoothed:
    """Estimate the smoothed moments from the ancestral paths of the filter's last particles.

    Args:
        system: the model's matrices.
        y: of shape (T, p). Each row is wholly present or wholly missing.
        key: a JAX random key.
        particles: the number of particles.
        needed: whether to compute each step's moments, of shape (T,).

    Returns:
        The moments. They are zero at a step that is not needed, and a lag covariance is valid only
        if both of its steps are needed.
    """
    history, ancestors, final_weights = _filter(system, y, key, particles)
    d = len(system.initial.offset)
    zeros = jnp.zeros((d, particles), y.dtype)

    def summarise(t: jax.Array, lineage: jax.Array, later_centred: jax.Array) -> Any:
        x = take(history[t], np.s_[:, lineage])
        # Centred on one of the paths, so that float32 keeps a spread that is small beside the mean.
        centred = x - x[:, :1]
        # One product gives the second moments, the lagged ones and the mean, side by side.
        stacked = jnp.concatenate([centred, later_centred, jnp.ones_like(centred[:1])])
        return centred, x[:, 0], _dot(centred, (stacked * final_weights).T)

    def skip(t: jax.Array, lineage: jax.Array, later_centred: jax.Array) -> Any:
        return later_centred, zeros[:, 0], jnp.zeros((d, 2 * d + 1), y.dtype)

    def step_back(carry: tuple[jax.Array, jax.Array], t: jax.Array) -> tuple[Any, Any]:
        later_lineage, later_centred = carry
        lineage = take(ancestors[t], later_lineage)
        centred, centre, sums = jax.lax.cond(needed[t], summarise, skip, t, lineage, later_centred)
        return (lineage, centred), (centre, sums)

    identity = jnp.arange(particles, dtype=ancestors.dtype)
    ancestors = ancestors.at[-1].set(identity)  # the last step is weighted, and not resampled
    times = jnp.arange(len(y))
    _, (centre, sums) = jax.lax.scan(step_back, (identity, zeros), times, reverse=True)
    second, lagged, mean = sums[:, :, :d], sums[:-1, :, d:-1], sums[:, :, -1]
    return Smoothed(
        mean=centre + mean,
        covariance=second - mean[:, :, None] * mean[:, None],
        lag_covariance=lagged - mean[:-1, :, None] * mean[1:, None],
    )


def _filter(
    system: System, y: jax.Array, key: jax.Array, particles: int
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """Return the particles (T, d, N), their ancestors (T, N) and the last step's weights (N,)."""
    d, p = len(system.initial.offset), y.shape[1]
    keys = jax.random.split(philox_key(key), (len(y), 2))
    first_move = _OptimalProposal.of(system.initial, system.emission).given(y[0])
    moves = jax.vmap(_OptimalProposal.of(system.transition, system.emission).given)(y)
    moves = jax.tree.map(lambda first, rows: rows.at[0].set(first), first_move, moves)

    def advance(carry: tuple[jax.Array, jax.Array], row: tuple[_Move, jax.Array]) -> Any:
        (old, _), (move, (resampling_key, proposal_key)) = carry, row
        stacked = _dot(move.slope, old) + move.offset[:, None]
        new = stacked[:d] + _dot(move.factor, paired_normals(proposal_key, old.shape, old.dtype))
        weights = normalise_weights(-_dot(jnp.ones(p, old.dtype), stacked[d:] ** 2) / 2)
        ancestors = weights.resample(resampling_key)
        return (take(new, np.s_[:, ancestors]), weights.normalised), (new, ancestors)

    start = jnp.zeros((d, particles), y.dtype), jnp.zeros(particles, y.dtype)
    (_, final_weights), (history, ancestors) = jax.lax.scan(advance, start, (moves, keys))
    return history, ancestors, final_weights
