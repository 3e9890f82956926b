"""Settings for SGLD that need no trial runs."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

from latentpath.core.free_parameters import to_host
from latentpath.core.model import Model
from latentpath.core.observations import Observations
from latentpath.core.priors import Priors
from latentpath.core.protocols import HasProposal
from latentpath.core.units import scale_vector
from latentpath.errors import InputError, NumericalError
from latentpath.filters.score import ParticleScore
from latentpath.sgld.contraction import buffer_for
from latentpath.sgld.target import Anchor, Target, build_target
from latentpath.sgld.variance import (
    anchored,
    curvature,
    find_anchor,
    finite,
    outer_information,
    spread_windows,
    surveyed_anchor,
    whole_gradient,
)
from latentpath.sgld.windows import plan_windows

# A control variate cancels the buffer's bias at the peak, so a loose tolerance is enough.
_FORGOTTEN, _BUFFERS, _USUAL_BUFFER = 0.1, (16, 32, 64, 128, 256), 32
_LARGEST_STEP, _INFLATION = 0.1, 0.1  # the share that gradient noise may add to the variance
_RELAXATIONS, _MOST_STEPS = 120, 20_000  # in each chain
_SCOUTS, _LONGEST_MOVE = 200, 0.5
_MOST_SURVEYED = 8  # parameters; each costs a pass over the whole series

EstimatorFor = Callable[[Sequence[Model]], Any]


def tune(
    model: Model,
    data: Observations,
    free: Sequence[str],
    priors: Priors,
    estimator_for: EstimatorFor,
    seed: int,
) -> tuple[Model, dict[str, Any]]:
    """A model near the posterior's peak, and keywords for `sample`.

    Args:
        estimator_for: gives an estimator that is sound at all of some models.
    """

    def target_of(estimator: Any, buffer: int) -> tuple[Target, dict[str, Any]]:
        length = max(min(2 * buffer, len(data.y) // 4), 1)
        windows = plan_windows(data, length, buffer)
        settings = {"estimator": estimator, "subsequence": length, "buffer": buffer}
        return build_target(model, data, free, estimator, windows, None, priors), settings

    def at(point: np.ndarray) -> Model:
        with jax.enable_x64(True):
            return to_host(target.transform.model_at(model, jax.numpy.asarray(point))[0])

    scout = ParticleScore(_SCOUTS, guided=isinstance(model, HasProposal))
    target = target_of(scout, _USUAL_BUFFER)[0]
    units = scale_vector(model, data, target.transform.names)
    point = _approach(target, target.transform.vector(model), units, seed)
    for _ in range(4):
        start, buffer = point, _buffer(at(point), data)
        target, settings = target_of(estimator_for([at(point)]), buffer)
        point, information = _polish(target, point, units, seed)
        if np.abs((point - start) / units).max() < 0.15:
            break
    factor = np.linalg.cholesky(np.linalg.inv(information))
    reach = np.clip(3 * factor.T, -2 * units, 2 * units)
    if np.abs(reach / units).max() > 0.15:
        around = [at(point + shift) for shift in (0.0, *reach, *-reach)]
        target, settings = target_of(estimator_for(around), buffer)
    anchor: Anchor | bool
    if isinstance(target.estimator, ParticleScore) or len(point) > _MOST_SURVEYED:
        anchor = find_anchor(target, point, seed)
        plain, noise = (_noise(t, point, factor, seed) for t in (target, anchored(target, anchor)))
        anchor, noise = (False, plain) if plain < noise else (anchor, noise)
    else:
        anchor, factor, noise = surveyed_anchor(target, point, factor, seed)
    step = min(_LARGEST_STEP, 2 * _INFLATION / max(noise, 1e-9))
    relaxations = _RELAXATIONS * (2 if buffer <= _USUAL_BUFFER else 1)  # short windows are cheap
    steps = min(int(relaxations / step), _MOST_STEPS)
    settings |= {"step": step, "steps": steps, "thin": max(steps // 1000, 1)}
    return at(point), settings | {"precondition": factor, "control_variate": anchor}


def _buffer(model: Model, data: Observations) -> int:
    try:
        wanted = buffer_for(model, data, _FORGOTTEN)
    except InputError:
        return 2 * _USUAL_BUFFER
    return next((size for size in _BUFFERS if size >= wanted), _BUFFERS[-1])


def _shortened(move: np.ndarray, units: np.ndarray) -> np.ndarray:
    return move / max(np.abs(move / units).max() / _LONGEST_MOVE, 1.0)


def _approach(target: Target, point: np.ndarray, units: np.ndarray, seed: int) -> np.ndarray:
    """Fisher scoring on a sample of windows, with shorter steps whenever it turns back."""
    choices, rate, last = spread_windows(target), 1.0, np.zeros_like(point)
    for _ in range(60):
        gradients, prior = finite(*target.evaluate(point, choices, seed))
        slope = gradients.mean(axis=0) + prior[0]
        if slope @ last < 0:
            rate /= 2
        centred = gradients - gradients.mean(axis=0)
        last = np.linalg.solve(outer_information(target, centred) + np.diag(units**-2), slope)
        move = rate * _shortened(last, units)
        point = point + move
        if np.abs(move / units).max() < 0.01:
            break
    return point


def _polish(
    target: Target, point: np.ndarray, units: np.ndarray, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """Newton steps on the whole series, until the peak is well within a posterior deviation."""
    information, slope = (
        curvature(target, point, seed),
        np.add(*whole_gradient(target, point, seed)),
    )
    for _ in range(12):
        move = np.linalg.solve(information, slope)
        if move @ slope < 0.25:
            break
        move = _shortened(move, units)
        point, before = point + move, slope
        if np.abs(move / units).max() > 0.15:
            return point, information  # too far for this estimator and this curvature
        slope = np.add(*whole_gradient(target, point, seed))
        change, stretch = before - slope, information @ move
        if change @ move > 0.2 * move @ stretch:  # the BFGS update
            information = information + np.outer(change, change) / (change @ move)
            information -= np.outer(stretch, stretch) / (move @ stretch)
    return point, information


def _noise(target: Target, point: np.ndarray, factor: np.ndarray, seed: int) -> float:
    """The gradient's variance in its noisiest direction, at typical points of the posterior."""
    generator, variances = np.random.default_rng(seed), []
    for shift in generator.standard_normal((4, len(point))):
        choices = generator.integers(int(target.windows.choices(len(target.y))), size=64)
        found = target.evaluate(point + np.clip(factor @ shift, -1, 1), choices, seed)[0] @ factor
        if np.isfinite(found).all():
            variances.append(np.atleast_2d(np.cov(found.T)))
    if not variances:
        raise NumericalError("No gradient near the peak is finite. Hold a parameter fixed.")
    return float(np.linalg.eigvalsh(np.mean(variances, axis=0)).max())
