"""A first look at a two-dimensional state: where it goes, how finely, and what its steps read."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.distributions import Normal

from latentpath.core.densities import log_emission
from latentpath.core.model import Past
from latentpath.core.observations import cast
from latentpath.core.randomness import sample_particles, seeded_key
from latentpath.core.tracing import cache_by_structure
from latentpath.errors import NumericalError
from latentpath.exact.grids.dependence import nudged
from latentpath.exact.grids.mesh import axis_transforms
from latentpath.exact.grids.pair_state import PairView
from latentpath.exact.grids.scalar_state import log_density
from latentpath.exact.recursions.blocks import BlockedSeries
from latentpath.exact.recursions.time_steps import Link, take_rows

_DATE_COST = 2**14  # in entries of a kernel
_RINGS, _SIDE, _REACH = 512, 24, 4.6  # points that step; points and deviations that are weighed
_MOST_UPDATES, _PROBES = 40, 32


class Track(NamedTuple):
    """By date and axis, on the mesh's scale."""

    mean: np.ndarray
    sd: np.ndarray
    step: np.ndarray  # the deviation of one transition


def track(view: PairView, series: BlockedSeries, counts: tuple[int, ...]) -> Track:
    """A filter that keeps only a mean and a covariance. Its errors cost time and no accuracy."""
    blocks, law, found = series.blocks(_DATE_COST), (np.zeros(2), np.eye(2)), []
    for number, links in enumerate(blocks.links):
        law, rows = _track_block(view, law, links, seeded_key(0, number), counts)
        found.append(rows)
    mean, sd, step = (blocks.in_order([*parts]) for parts in zip(*found, strict=True))
    if (bad := ~np.isfinite(mean + sd).all(axis=1)).any():
        raise NumericalError(
            f"The model's state is NaN or infinite at {series.data.describe_row(int(bad.argmax()))}. "
            "Check its parameters, and that it reads past.y through past.y_or."
        )
    return Track(mean, sd, step)


def leanings(view: PairView, series: BlockedSeries, near: Track) -> np.ndarray:
    """By axis, whether its step reads the other's old value, and its new one.

    The laws are compared at random states on every date. They are compared at nudged parameters
    too, since a coefficient that is zero now still has a gradient.
    """
    random, blocks = np.random.default_rng(0), series.blocks(_DATE_COST)
    views = view, PairView(cast(nudged(view.model), np.float64), view.held)
    found = np.zeros((2, 2), bool)
    for links in blocks.links:
        offsets = random.uniform(-6, 6, (3, _PROBES, *near.mean[links.row].shape))
        probes = near.mean[links.row] + near.sd[links.row] * offsets
        for one in views:
            found |= np.asarray(_leanings(one, links, probes))
    return found


@cache_by_structure
def normal_axes(view: PairView, x: jax.Array, past: Past) -> list[bool]:
    """Whether each axis starts and steps by a normal law. `x` is any number."""
    laws = [(view.initial(k, (x, x)), view.transition(k, (x, x), (x, x), past)) for k in (0, 1)]
    return [all(type(law) is Normal for law in both) for both in laws]


@jax.jit
def _leanings(view: PairView, links: Link, probes: jax.Array) -> jax.Array:
    transforms = axis_transforms(view, 0.0, take_rows(links.date.past, 0))

    def at(link: Link, points: jax.Array) -> jax.Array:
        old, new, other = ([transforms[k](point[k]) for k in (0, 1)] for point in points)

        def read(axis: int, old: Any, new: Any) -> jax.Array:
            law = view.transition(axis, old, new, link.following.past)
            if type(law) is Normal:
                return jnp.stack([jnp.sum(law.loc), jnp.sum(law.scale)])
            return log_density(law, jnp.stack([new[axis], old[axis]]))

        def differs(axis: int, moved: int) -> jax.Array:
            both = [list(old), list(new)]
            both[moved][1 - axis] = other[1 - axis]
            same = jnp.isclose(read(axis, *both), read(axis, old, new), 1e-13, 0, equal_nan=True)
            return ~same.all() & ~link.last

        return jnp.array([[differs(axis, moved) for moved in (0, 1)] for axis in (0, 1)])

    return jax.vmap(jax.vmap(at, (0, 1)), (None, 1))(links, probes).any(axis=(0, 1))


@jax.jit(static_argnames="counts")
def _track_block(
    view: PairView, law: Any, links: Link, key: jax.Array, counts: tuple[int, ...]
) -> tuple[Any, Any]:
    transforms = axis_transforms(view, 0.0, take_rows(links.date.past, 0))

    def state_at(point: jax.Array) -> Any:
        values = [transforms[k](point[k]) for k in (0, 1)]
        return view.state(
            [jnp.clip(v, 0, n - 1) if n else v for v, n in zip(values, counts, strict=True)]
        )

    def drawn(law_of: Any, given: jax.Array, key: jax.Array) -> jax.Array:
        pairs = jax.vmap(view.pair)(sample_particles(law_of, given, key, len(given)))
        return jnp.stack([transforms[k].inv(pairs[:, k]) for k in (0, 1)], axis=1)

    def advance(law: Any, inputs: tuple[Link, jax.Array]) -> tuple[Any, Any]:
        (link, key), date = inputs, inputs[0].date
        twice = jnp.tile(law[0] + _rings() @ law[1].T, (2, 1))
        cloud = jax.lax.cond(
            link.opens,
            lambda: drawn(lambda _: view.model.initial(), twice, key),
            lambda: drawn(lambda at: view.model.transition(state_at(at), date.past), twice, key),
        )
        step = jnp.sqrt(jnp.mean((cloud[:_RINGS] - cloud[_RINGS:]) ** 2, axis=0) / 2)
        predicted = _fit(cloud, jnp.full(len(cloud), 1 / len(cloud)))
        law = _update(
            predicted, lambda at: log_emission(view.model, state_at(at), date.y, date.past)
        )
        return law, (law[0], jnp.sqrt((law[1] ** 2).sum(axis=1)), step)

    return jax.lax.scan(advance, law, (links, jax.random.split(key, len(links.row))))


def _update(predicted: Any, log_likelihood: Any) -> Any:
    """Weigh a square of points, and move it until it holds the posterior and resolves it."""
    side = np.linspace(-_REACH, _REACH, _SIDE)
    square = np.stack(np.meshgrid(side, side), axis=-1).reshape(-1, 2)

    def refine(state: Any) -> Any:
        (mean, factor), _, count = state
        points = mean + square @ factor.T
        logs = jax.vmap(log_likelihood)(points) - (_whiten(predicted, points) ** 2).sum(axis=1) / 2
        weights = jax.nn.softmax(jnp.where(jnp.isnan(logs), -jnp.inf, logs))
        shift, shape = _fit(square, weights)
        far, fine = jnp.abs(shift).max() > 2, jnp.diag(shape).min() > 0.4
        blurred = _cholesky(shape @ shape.T + 0.05 * jnp.eye(2))
        shape = jnp.where(far, jnp.eye(2), jnp.where(fine, shape, blurred))
        lost = ~jnp.isfinite(shift + shape).all()  # no point explains the date, so look wider
        moved = jnp.where(lost, mean, mean + factor @ shift)
        return (
            (moved, jnp.where(lost, 1.5 * factor, factor @ shape)),
            fine & ~far & ~lost,
            count + 1,
        )

    return jax.lax.while_loop(
        lambda state: ~state[1] & (state[2] < _MOST_UPDATES), refine, (predicted, False, 0)
    )[0]


def _rings() -> np.ndarray:
    """Evenly spread points whose mean and covariance are exactly a standard normal's."""
    turns = np.arange(_RINGS // 4)
    radii = np.sqrt(-2 * np.log((turns + 0.5) / len(turns)))
    angles = turns[:, None] * np.pi * (3 - np.sqrt(5)) + np.arange(4) * np.pi / 2
    points = (radii[:, None] * np.exp(1j * angles)).ravel()
    return np.c_[points.real, points.imag] / points.real.std()


def _fit(points: Any, weights: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The mean, and a Cholesky factor that a part without noise cannot make singular."""
    mean = weights @ points
    covariance = (weights * (points - mean).T) @ (points - mean)
    return mean, _cholesky(covariance + jnp.diag(1e-20 * mean**2 + 1e-100))


def _cholesky(matrix: jax.Array) -> jax.Array:
    first = jnp.sqrt(matrix[0, 0])
    lean = matrix[1, 0] / first
    rest = jnp.sqrt(jnp.maximum(matrix[1, 1] - lean**2, 1e-12 * matrix[1, 1]))
    return jnp.array([[first, 0.0], [lean, rest]])


def _whiten(law: Any, points: jax.Array) -> jax.Array:
    offsets, factor = points - law[0], law[1]
    first = offsets[:, 0] / factor[0, 0]
    return jnp.stack([first, (offsets[:, 1] - factor[1, 0] * first) / factor[1, 1]], axis=1)
