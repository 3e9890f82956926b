"""Choosing SGLD's settings without trial runs. All of this is ours; the paper searches a grid.

Distances are measured in `scales`, the size of a large change in each unconstrained coordinate.
The thresholds are heuristics.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from latentpath.core.free_parameters import to_host
from latentpath.core.model import Model
from latentpath.core.observations import Observations
from latentpath.core.priors import Priors
from latentpath.core.protocols import HasProposal
from latentpath.core.units import scale_vector
from latentpath.errors import InputError, NumericalError
from latentpath.filters.score import ParticleScore
from latentpath.sgld.buffer_length import buffer_for
from latentpath.sgld.stochastic_gradient import (
    ControlVariate,
    StochasticGradient,
    stochastic_gradient,
)
from latentpath.sgld.variance_reduction import (
    control_variate_at,
    covariance_factor,
    estimate_information,
    evenly_spaced_windows,
    finite_gradients,
    full_gradient,
    importance_sampled_control_variate,
    outer_product_information,
)
from latentpath.sgld.windows import plan_windows

_BUFFERS = (16, 32, 64, 128, 256)  # few, since each compiles anew
_TYPICAL_BUFFER = 32
_BUFFER_TOLERANCE = 0.1  # loose, since a control variate cancels the buffer's bias at the mode

_SEARCH_PARTICLES = 200
_MAX_SCORING_STEPS = 60
_MAX_NEWTON_ROUNDS = 4
_MAX_NEWTON_STEPS = 12  # in a round
_MAX_MOVE = 0.5
_NEARBY = 0.15  # an estimator and a Hessian are trusted this far from where they were made

_MAX_IMPORTANCE_SAMPLED = 8  # coordinates; each costs a pass over the whole series
_MAX_STEP_SIZE = 0.1
_MAX_VARIANCE_INFLATION = 0.1  # the share that gradient noise may add to the posterior variance
_RELAXATION_TIMES = 120  # in each chain; one is 1 / step size steps
_MAX_STEPS = 20_000
_KEPT_DRAWS = 1000  # longer chains are thinned to about this


def tune(
    model: Model,
    data: Observations,
    free: Sequence[str],
    priors: Priors,
    estimator_for: Callable[[Sequence[Model]], Any],
    seed: int,
) -> tuple[Model, dict[str, Any]]:
    """Find the posterior mode, and settings with which `sample` does well from there.

    1. Approach the mode by Fisher scoring, with few particles on a sample of windows.
    2. Choose the buffer by `buffer_for`, and refine the mode by quasi-Newton steps on the whole
       series. Repeat if it moves far.
    3. Precondition by the information at the mode, and make a control variate there.
    4. Choose the step size. If the preconditioned gradient has variance V, the chain's variance is
       too large by a share of about step V / 2, which is kept to a tenth.

    Args:
        model: where the search starts.
        data: the checked series.
        free: the names of the parameters to sample.
        priors: those that replace the model's own.
        estimator_for: takes some models, the central one first, and returns a score estimator
            that is accurate at all of them.
        seed: fixes every random draw.

    Returns:
        The model near the mode, and keywords for `sample`.
    """

    def subsequence_for(buffer: int) -> int:
        return max(min(2 * buffer, len(data.y) // 4), 1)

    def gradient_with(estimator: Any, buffer: int) -> StochasticGradient:
        windows = plan_windows(data, subsequence_for(buffer), buffer)
        return stochastic_gradient(model, data, free, estimator, windows, None, priors)

    def model_at(point: np.ndarray) -> Model:
        with jax.enable_x64(True):
            return to_host(transform.model_at(model, jnp.asarray(point))[0])

    estimator = ParticleScore(_SEARCH_PARTICLES, guided=isinstance(model, HasProposal))
    gradient = gradient_with(estimator, _TYPICAL_BUFFER)
    transform = gradient.transform
    scales = scale_vector(model, data, transform.names)
    mode = _fisher_scoring(gradient, transform.vector(model), scales, seed)

    for _ in range(_MAX_NEWTON_ROUNDS):
        start, buffer = mode, _choose_buffer(model_at(mode), data)
        estimator = estimator_for([model_at(start)])
        gradient = gradient_with(estimator, buffer)
        mode, information = _quasi_newton(gradient, start, scales, seed)
        if _length(mode - start, scales) < _NEARBY:
            break

    factor = covariance_factor(information)
    shifts = np.clip(3 * factor.T, -2 * scales, 2 * scales)  # three posterior standard deviations
    if _length(shifts, scales) > _NEARBY:
        estimator = estimator_for([model_at(mode + shift) for shift in (0.0, *shifts, *-shifts)])
        gradient = gradient_with(estimator, buffer)
    control, factor, variance = _reduce_variance(gradient, mode, factor, seed)

    step = min(_MAX_STEP_SIZE, 2 * _MAX_VARIANCE_INFLATION / max(variance, 1e-9))
    duration = _RELAXATION_TIMES * (
        2 if buffer <= _TYPICAL_BUFFER else 1
    )  # short windows are cheap
    steps = min(int(duration / step), _MAX_STEPS)
    return model_at(mode), {
        "estimator": estimator,
        "subsequence": subsequence_for(buffer),
        "buffer": buffer,
        "step": step,
        "steps": steps,
        "thin": max(steps // _KEPT_DRAWS, 1),
        "precondition": factor,
        "control_variate": control or False,
    }


def _choose_buffer(model: Model, data: Observations) -> int:
    """Return the shortest of `_BUFFERS` that the bound allows, or else the longest."""
    try:
        needed = buffer_for(model, data, _BUFFER_TOLERANCE)
    except InputError:  # the bound does not apply to this model
        return 2 * _TYPICAL_BUFFER
    return next((size for size in _BUFFERS if size >= needed), _BUFFERS[-1])


def _length(move: np.ndarray, scales: np.ndarray) -> float:
    """Return the largest change that `move` makes in any coordinate, in `scales`."""
    return np.abs(move / scales).max()


def _limited(move: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """Return `move`, shortened to `_MAX_MOVE` if it is longer."""
    return move / max(_length(move, scales) / _MAX_MOVE, 1.0)


def _fisher_scoring(
    gradient: StochasticGradient, point: np.ndarray, scales: np.ndarray, seed: int
) -> np.ndarray:
    """Return a point near the mode. The learning rate is halved whenever the search turns back."""
    indices = evenly_spaced_windows(gradient.windows)
    rate, direction = 1.0, np.zeros_like(point)
    for _ in range(_MAX_SCORING_STEPS):
        scores, prior = finite_gradients(gradient, point, indices, seed)
        mean_gradient = scores.mean(axis=0) + prior[0]
        if mean_gradient @ direction < 0:
            rate /= 2
        damped = outer_product_information(gradient.windows, scores) + np.diag(scales**-2)
        direction = np.linalg.solve(damped, mean_gradient)
        move = rate * _limited(direction, scales)
        point = point + move
        if _length(move, scales) < 0.01:
            break
    return point


def _quasi_newton(
    gradient: StochasticGradient, point: np.ndarray, scales: np.ndarray, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """Take BFGS steps until the mode is within half a posterior standard deviation.

    SciPy's optimisers need the objective's value, and an estimator gives only its gradient.

    Returns:
        The last point and the information. It stops early after a step beyond `_NEARBY`.
    """
    information = estimate_information(gradient, point, seed)
    current = np.add(*full_gradient(gradient, point, seed))
    for _ in range(_MAX_NEWTON_STEPS):
        move = np.linalg.solve(information, current)
        if move @ current < 0.5**2:  # the squared Mahalanobis distance to the mode
            break
        move = _limited(move, scales)
        point = point + move
        if _length(move, scales) > _NEARBY:
            break
        previous, current = current, np.add(*full_gradient(gradient, point, seed))
        observed, predicted = previous - current, information @ move
        if observed @ move > 0.2 * move @ predicted:  # so that it stays well positive definite
            information = information + np.outer(observed, observed) / (observed @ move)
            information -= np.outer(predicted, predicted) / (move @ predicted)
    return point, information


def _reduce_variance(
    gradient: StochasticGradient, mode: np.ndarray, factor: np.ndarray, seed: int
) -> tuple[ControlVariate | None, np.ndarray, float]:
    """Return a control variate if one helps, the preconditioner, and the variance that is left."""
    if not isinstance(gradient.estimator, ParticleScore) and len(mode) <= _MAX_IMPORTANCE_SAMPLED:
        return importance_sampled_control_variate(gradient, mode, factor, seed)
    control = control_variate_at(gradient, mode, seed)
    plain = _gradient_variance(gradient, mode, factor, seed)
    controlled = _gradient_variance(gradient.with_control_variate(control), mode, factor, seed)
    return (None, factor, plain) if plain < controlled else (control, factor, controlled)


def _gradient_variance(
    gradient: StochasticGradient, mode: np.ndarray, factor: np.ndarray, seed: int
) -> float:
    """Return the preconditioned gradient's variance in its noisiest direction.

    It is averaged over four draws from the posterior's normal approximation, with 64 windows each.
    """
    generator, covariances = np.random.default_rng(seed), []
    for z in generator.standard_normal((4, len(mode))):
        indices = generator.integers(int(gradient.windows.count), size=64)
        scores, _ = gradient.evaluate(mode + np.clip(factor @ z, -1, 1), indices, seed)
        if np.isfinite(preconditioned := scores @ factor).all():
            covariances.append(np.atleast_2d(np.cov(preconditioned.T)))
    if not covariances:
        raise NumericalError("No gradient near the mode is finite. Hold a parameter fixed.")
    return float(np.linalg.eigvalsh(np.mean(covariances, axis=0)).max())
