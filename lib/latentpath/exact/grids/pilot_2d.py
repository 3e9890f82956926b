"""A first guess at the mesh of a two-dimensional state: where it goes, and what each axis reads."""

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
from latentpath.distributions.gaussian import whiten
from latentpath.errors import NumericalError
from latentpath.exact.grids.dependence import perturbed
from latentpath.exact.grids.pair_state import PairView, axis_transforms
from latentpath.exact.grids.scalar_state import log_density
from latentpath.exact.recursions.blocks import BlockedSeries
from latentpath.exact.recursions.time_steps import StepPair, take_rows
from latentpath.runtime.devices import jit
from latentpath.runtime.kernels import jit_kernel

_STEP_COST = 2**14  # in kernel entries; it gives blocks of 128 time steps
_PREDICTION_POINTS = 128
_UPDATE_POINTS = 16  # along each side of a square
_UPDATE_RADIUS = 4.6  # half that side, in standard deviations
_MAX_UPDATES = 40
_TEMPERED_FALL = 16.0  # of the log-likelihood over a square, on average; 4 for a standard normal
_TEST_STATES = 32  # at each time step
_TEST_RADIUS = 6  # in filtered standard deviations


class RoughFilter(NamedTuple):
    """Approximate filtered moments on the mesh's scale, each of shape (T, 2).

    Attributes:
        mean: the filtered mean.
        sd: the filtered standard deviation.
        transition_sd: the standard deviation of the transition into that step.
    """

    mean: np.ndarray
    sd: np.ndarray
    transition_sd: np.ndarray


class _Gaussian(NamedTuple):
    mean: Any
    factor: Any  # the lower Cholesky factor of the covariance


def rough_filter(view: PairView, series: BlockedSeries, counts: tuple[int, ...]) -> RoughFilter:
    """Run an assumed-density filter, which keeps only a mean and a covariance.

    It only places the first mesh, so its errors cost time and no accuracy. `counts` gives each
    finite axis's number of values, and zero for a continuous one.
    """
    blocks, filtered, outputs = series.blocks(_STEP_COST), _Gaussian(np.zeros(2), np.eye(2)), []
    for number, pairs in enumerate(blocks.pairs):
        filtered, output = jit_kernel(_filter_block, ("counts",))(
            view, filtered, pairs, seeded_key(0, number), counts
        )
        outputs.append(output)
    rough = RoughFilter(*(blocks.in_order([*field]) for field in zip(*outputs, strict=True)))
    if (failed := ~np.isfinite(rough.mean + rough.sd).all(axis=1)).any():
        step = series.data.describe_row(int(failed.argmax()))
        raise NumericalError(
            f"The model's state is NaN or infinite at {step}. Check its parameters, and that it "
            "reads past.y through past.y_or."
        )
    return rough


def axis_dependence(view: PairView, series: BlockedSeries, rough: RoughFilter) -> np.ndarray:
    """Find whether each axis's transition reads the other axis.

    The transitions are compared at random states near the `rough` filter on every time step. They
    are compared at perturbed parameters too, since a coefficient of zero still has a gradient.

    Returns:
        Booleans with a row for each axis, and columns for the other's old and new value.
    """
    rng, reads = np.random.default_rng(0), np.zeros((2, 2), bool)
    views = view, PairView(cast(perturbed(view.model), np.float64), view.held)
    for pairs in series.blocks(_STEP_COST).pairs:
        mean, sd = rough.mean[pairs.row], rough.sd[pairs.row]
        states = mean + sd * rng.uniform(-_TEST_RADIUS, _TEST_RADIUS, (3, _TEST_STATES, *sd.shape))
        for each in views:
            reads |= np.asarray(_dependence_in_block(each, pairs, states))
    return reads


@cache_by_structure
def normal_axes(view: PairView, x: jax.Array, past: Past) -> list[bool]:
    """Whether each axis has a normal initial distribution and transition. `x` is any number."""
    return [
        type(view.initial(axis, (x, x))) is Normal
        and type(view.transition(axis, (x, x), (x, x), past)) is Normal
        for axis in (0, 1)
    ]


@jit
def _dependence_in_block(view: PairView, pairs: StepPair, states: jax.Array) -> jax.Array:
    """`states` has the axes (old, new or substitute; test; time step; axis of the mesh)."""
    transforms = axis_transforms(view, 0.0, take_rows(pairs.current.past, 0))

    def test(pair: StepPair, points: jax.Array) -> jax.Array:
        old, new, substitute = ([transforms[k](point[k]) for k in (0, 1)] for point in points)

        def summary(axis: int, old: Any, new: Any) -> jax.Array:
            transition = view.transition(axis, old, new, pair.following.past)
            if type(transition) is Normal:
                return jnp.stack([jnp.sum(transition.loc), jnp.sum(transition.scale)])
            return log_density(transition, jnp.stack([new[axis], old[axis]]))

        def changes(axis: int, old_or_new: int) -> jax.Array:
            altered = [list(old), list(new)]
            altered[old_or_new][1 - axis] = substitute[1 - axis]
            after, before = summary(axis, *altered), summary(axis, old, new)
            return ~jnp.allclose(after, before, 1e-13, 0, equal_nan=True) & ~pair.ends_segment

        return jnp.array([[changes(axis, 0), changes(axis, 1)] for axis in (0, 1)])

    return jax.vmap(jax.vmap(test, (0, 1)), (None, 1))(pairs, states).any(axis=(0, 1))


@jit(static_argnames="counts")
def _filter_block(
    view: PairView, filtered: _Gaussian, pairs: StepPair, key: jax.Array, counts: tuple[int, ...]
) -> tuple[_Gaussian, Any]:
    model, transforms = view.model, axis_transforms(view, 0.0, take_rows(pairs.current.past, 0))

    def state_at(point: jax.Array) -> Any:
        values = [transforms[k](point[k]) for k in (0, 1)]
        return view.state(
            [jnp.clip(v, 0, n - 1) if n else v for v, n in zip(values, counts, strict=True)]
        )

    def advance(filtered: _Gaussian, inputs: tuple[StepPair, jax.Array]) -> tuple[_Gaussian, Any]:
        pair, key = inputs
        y, past = pair.current.y, pair.current.past
        # Each origin moves twice, so that the difference shows the transition's own noise.
        origins = jnp.tile(filtered.mean + _standard_normal_points() @ filtered.factor.T, (2, 1))

        def draw(distribution_at: Any) -> jax.Array:
            states = sample_particles(distribution_at, origins, key, len(origins))
            points = jax.vmap(view.coordinates)(states)
            return jnp.stack([transforms[k].inv(points[:, k]) for k in (0, 1)], axis=1)

        moved = jax.lax.cond(
            pair.starts_segment,
            lambda: draw(lambda _: model.initial()),
            lambda: draw(lambda point: model.transition(state_at(point), past)),
        )
        differences = moved[:_PREDICTION_POINTS] - moved[_PREDICTION_POINTS:]
        transition_sd = jnp.sqrt(jnp.mean(differences**2, axis=0) / 2)
        predicted = _fit_gaussian(moved, jnp.full(len(moved), 1 / len(moved)))
        filtered = _update(predicted, lambda point: log_emission(model, state_at(point), y, past))
        return filtered, (filtered.mean, jnp.linalg.norm(filtered.factor, axis=1), transition_sd)

    return jax.lax.scan(advance, filtered, (pairs, jax.random.split(key, len(pairs.row))))


def _update(predicted: _Gaussian, log_likelihood: Any) -> _Gaussian:
    """Weight a square of points by the posterior, and move it until it covers and resolves that."""
    side = np.linspace(-_UPDATE_RADIUS, _UPDATE_RADIUS, _UPDATE_POINTS)
    square = np.stack(np.meshgrid(side, side), axis=-1).reshape(-1, 2)

    def refine(carry: Any) -> Any:
        (mean, factor), _, count = carry
        points = mean + square @ factor.T
        z = whiten(predicted.factor, (points - predicted.mean).T)
        log_prior, logliks = -(z**2).sum(axis=0) / 2, jax.vmap(log_likelihood)(points)
        logliks = jnp.where(jnp.isnan(logliks), -jnp.inf, logliks)

        def fitted(power: Any) -> tuple[Any, ...]:
            """The posterior's Gaussian in the square's own coordinates, and how well it suits."""
            shift, scale = _fit_gaussian(square, jax.nn.softmax(log_prior + power * logliks))
            return shift, scale, jnp.abs(shift).max() > 2, jnp.diag(scale).min() > 0.5

        def tempered() -> tuple[Any, ...]:
            fall = jnp.where(jnp.isfinite(logliks), logliks.max() - logliks, 0.0).mean()
            return *fitted(jnp.minimum(_TEMPERED_FALL / fall, 1.0))[:3], False

        # On a ridge narrower than the spacing, one point takes all the weight wherever it lies.
        plain = *_, off_centre, resolved = fitted(1.0)
        shift, scale, off_centre, resolved = jax.lax.cond(
            off_centre & ~resolved, tempered, lambda: plain
        )
        inflated = _cholesky_with_floor(scale @ scale.T + 0.05 * jnp.eye(2))
        scale = jnp.where(off_centre, jnp.eye(2), jnp.where(resolved, scale, inflated))
        failed = ~jnp.isfinite(shift + scale).all()  # no point explains y, so look wider
        mean = jnp.where(failed, mean, mean + factor @ shift)
        factor = jnp.where(failed, 1.5 * factor, factor @ scale)
        return _Gaussian(mean, factor), resolved & ~off_centre & ~failed, count + 1

    def unfinished(carry: Any) -> jax.Array:
        _, done, count = carry
        return ~done & (count < _MAX_UPDATES)

    return jax.lax.while_loop(unfinished, refine, (predicted, False, 0))[0]


def _standard_normal_points() -> np.ndarray:
    """Points on four golden-angle spirals, whose mean is exactly 0 and covariance exactly I."""
    index = np.arange(_PREDICTION_POINTS // 4)
    radii = np.sqrt(-2 * np.log((index + 0.5) / len(index)))
    angles = index[:, None] * np.pi * (3 - np.sqrt(5)) + np.arange(4) * np.pi / 2
    points = (radii[:, None] * np.exp(1j * angles)).ravel()
    return np.c_[points.real, points.imag] / points.real.std()


def _fit_gaussian(points: Any, weights: jax.Array) -> _Gaussian:
    mean = weights @ points
    covariance = (weights * (points - mean).T) @ (points - mean)
    return _Gaussian(mean, _cholesky_with_floor(covariance + jnp.diag(1e-20 * mean**2 + 1e-100)))


def _cholesky_with_floor(matrix: jax.Array) -> jax.Array:
    """Of a 2 by 2 matrix. A library's factor would be NaN for perfectly correlated axes."""
    first = jnp.sqrt(matrix[0, 0])
    cross = matrix[1, 0] / first
    second = jnp.sqrt(jnp.maximum(matrix[1, 1] - cross**2, 1e-12 * matrix[1, 1]))
    return jnp.array([[first, 0.0], [cross, second]])
