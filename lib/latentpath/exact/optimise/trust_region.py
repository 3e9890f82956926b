"""Trust-region maximisation of an expensive objective, with BFGS updates.

With gradient g and information B (minus the Hessian, or an estimate), each step s maximises
g's - s'Bs / 2 within a radius. Each round measures B afresh if need be, and takes a few steps that
update it by BFGS. Far from the maximum B is the outer product of the time steps' scores (BHHH),
which is cheap and never indefinite. At the maximum it is the observed information, which also
gives the standard errors.

`scipy.optimize.minimize` is not used. Its "trust-exact" needs a Hessian at every iterate, and its
quasi-Newton methods keep their own matrix from start to end. This optimiser also:

- replaces the matrix along the way, by the outer product or the Hessian;
- stops on the predicted gain in log-likelihood, which has no units, and not on the gradient's norm;
- judges a short step by its gradients, since the values at its ends may come from different grids
  and differ by more than the step gains;
- shrinks the radius where no grid can evaluate the objective, and reports if that ended the search.

Any other optimiser would stop at slightly different points, and so move every recorded maximum.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
from scipy.optimize import brentq

from latentpath.parallel import progress_bar, stop_if_interrupted

# A direction with less information has a standard error above 10 on the unconstrained scale.
MIN_INFORMATION = 0.01

_STEPS_PER_ROUND = 5
_FAR_GAIN = 2.0  # above this, a round starts from the outer product
_EXPECTED_PROGRESS = 10.0  # a round that cuts the gain by a smaller factor prompts a Hessian
_SMALL_GAIN = 0.01  # gradients measure a smaller one better than values do
_INITIAL_RADIUS = 1.0
_MAX_RADIUS = 3.0
_MIN_RADIUS = 1e-9
_MAX_FAILURES = 4


class Iterate(NamedTuple):
    """A point, with the objective's value and gradient there."""

    point: np.ndarray
    value: float
    gradient: np.ndarray


class Objective(Protocol):
    """What the optimiser asks of the function that it maximises."""

    def try_evaluate(self, point: np.ndarray) -> Iterate | None:
        """Return the value and gradient at `point`, or None if they cannot be computed."""

    def score_outer_product(self, iterate: Iterate) -> np.ndarray:
        """Return a cheap, positive semi-definite estimate of the information at `iterate`."""

    def information(self, iterate: Iterate, estimate: np.ndarray) -> np.ndarray:
        """Return minus the Hessian at `iterate`. An `estimate` of it may set difference steps."""


class SearchResult(NamedTuple):
    """Where a search ended.

    Attributes:
        iterate: the best one.
        information: minus the Hessian there.
        gain: what a further Newton step predicts.
        evaluations_failed: the search kept heading where the objective cannot be computed.
    """

    iterate: Iterate
    information: np.ndarray
    gain: float
    evaluations_failed: bool


def trust_region_search(
    objective: Objective,
    start: Iterate,
    rounds: int,
    target_gain: float,
    *,
    accepted_gain: float = 0.0,
    max_failures: int = _MAX_FAILURES,
    information: np.ndarray | None = None,
    stop_early: Callable[[Iterate, float], bool] = lambda iterate, gain: False,
) -> SearchResult:
    """Maximise the objective.

    Args:
        objective: the function to maximise.
        start: the first iterate.
        rounds: the most to take.
        target_gain: the search ends when a Newton step predicts less.
        accepted_gain: if the Hessian predicts more than BFGS did, up to this is accepted, which
            spares a second Hessian.
        max_failures: the search ends when so many points could not be evaluated.
        information: an estimate for the first round. It implies that the maximum is near, so the
            outer product is never used.
        stop_early: takes each iterate and its predicted gain. If it ends the search, the result's
            information is only approximate.

    Returns:
        The last iterate, and the information there.
    """
    current, radius, failures = start, _INITIAL_RADIUS, 0
    gain = gain_at_round_start = np.inf
    warm_start, is_hessian = information is not None, False
    matrix = np.eye(len(start.point)) if information is None else information
    with progress_bar("Maximising", None) as bar:
        for _ in range(rounds):
            if gain > _FAR_GAIN and not warm_start:
                matrix, is_hessian = objective.score_outer_product(current), False
            elif gain < target_gain or gain > gain_at_round_start / _EXPECTED_PROGRESS:
                matrix, is_hessian = objective.information(current, matrix), True
            gain = gain_at_round_start = _discounted_gain(current.gradient, matrix)
            if is_hessian and gain < max(target_gain, accepted_gain) and is_concave(matrix):
                break
            for _ in range(_STEPS_PER_ROUND):
                if stop_early(current, gain):
                    return SearchResult(current, matrix, gain, False)
                stop_if_interrupted()
                bar.update()
                step = _solve_subproblem(current.gradient, matrix, radius)
                length = float(np.linalg.norm(step))
                if (trial := objective.try_evaluate(current.point + step)) is None:
                    radius, failures = length / 3, failures + 1
                    if failures >= max_failures:
                        break
                    continue
                predicted = step @ current.gradient - step @ matrix @ step / 2
                actual = trial.value - current.value
                if predicted < _SMALL_GAIN and abs(actual) < 5 * _SMALL_GAIN:
                    actual = step @ (current.gradient + trial.gradient) / 2  # the trapezoid rule
                radius = _next_radius(radius, length, actual, predicted)
                if actual > -predicted:  # a step that went badly wrong says little of the Hessian
                    matrix = _bfgs_update(matrix, step, current.gradient - trial.gradient)
                    is_hessian = False
                current = trial if actual > 0 else current
                if (gain := _discounted_gain(current.gradient, matrix)) < target_gain:
                    break
            if failures >= max_failures or radius < _MIN_RADIUS:
                break
        matrix = matrix if is_hessian else objective.information(current, matrix)
    gain = float(_gains(current.gradient, matrix)[1].sum())
    return SearchResult(current, matrix, gain, failures >= max_failures)


def newton_step(result: SearchResult) -> np.ndarray:
    """Return the Newton step from `result`, in the directions that the data determine."""
    eigenvalues, eigenvectors = np.linalg.eigh(result.information)
    steps = eigenvectors.T @ result.iterate.gradient / np.maximum(eigenvalues, MIN_INFORMATION)
    return eigenvectors @ np.where(eigenvalues > MIN_INFORMATION, steps, 0)


def is_concave(information: np.ndarray) -> bool:
    """Whether `information` has no eigenvalue that is clearly negative."""
    return bool(np.linalg.eigvalsh(information)[0] > -MIN_INFORMATION)


def inverse_information(information: np.ndarray, floor: float = 1e-8) -> np.ndarray:
    """Return the inverse of `information`, after raising its eigenvalues to at least `floor`."""
    eigenvalues, eigenvectors = np.linalg.eigh(information)
    return (eigenvectors / np.maximum(eigenvalues, floor)) @ eigenvectors.T


def _gains(gradient: np.ndarray, information: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The eigenvalues of B, and each eigenvector's share of the gain g' B^-1 g / 2."""
    eigenvalues, eigenvectors = np.linalg.eigh(information)
    squares = (eigenvectors.T @ gradient) ** 2
    return eigenvalues, squares / np.maximum(eigenvalues, MIN_INFORMATION) / 2


def _discounted_gain(gradient: np.ndarray, information: np.ndarray) -> float:
    """A small gain counts less in a well-determined direction, where a Newton step is reliable."""
    eigenvalues, gains = _gains(gradient, information)
    return float(np.where((eigenvalues > 1) & (gains < _SMALL_GAIN), gains / 100, gains).sum())


def _solve_subproblem(gradient: np.ndarray, information: np.ndarray, radius: float) -> np.ndarray:
    """The step (B + damping I)^-1 g, with the least damping that keeps it within the radius."""
    eigenvalues, eigenvectors = np.linalg.eigh(information)
    rotated = eigenvectors.T @ gradient
    if eigenvalues[0] < -MIN_INFORMATION and abs(rotated[0]) < 1e-6:
        rotated[0] = 1e-6  # at a saddle point the gradient shows no way out

    def excess_length(damping: float) -> float:  # as reciprocals, which are nearly linear
        return 1 / radius - 1 / np.linalg.norm(rotated / (eigenvalues + damping))

    damping = max(-eigenvalues[0], 0) + 1e-12 * max(abs(eigenvalues).max(), 1)
    if rotated.any() and excess_length(damping) > 0:
        ample = damping + 2 * np.linalg.norm(rotated) / radius
        damping = brentq(excess_length, damping, ample, xtol=1e-14)
    return eigenvectors @ (rotated / (eigenvalues + damping))


def _next_radius(radius: float, step_length: float, actual: float, predicted: float) -> float:
    if actual < predicted / 4:
        return step_length / 3
    return min(max(radius, 2 * step_length), _MAX_RADIUS) if actual > 0.7 * predicted else radius


def _bfgs_update(information: np.ndarray, step: np.ndarray, change: np.ndarray) -> np.ndarray:
    """B - B s s' B / s'Bs + y y' / s'y, for the step s and the fall y in the gradient.

    B's eigenvalues are made positive first, and Powell's damping keeps s'y above 0.2 s'Bs.
    """
    eigenvalues, eigenvectors = np.linalg.eigh(information)
    matrix = (eigenvectors * np.maximum(np.abs(eigenvalues), 1e-10)) @ eigenvectors.T
    expected = matrix @ step
    if not (size := step @ expected) > 0:
        return matrix
    if step @ change < 0.2 * size:
        share = 0.8 * size / (size - step @ change)
        change = share * change + (1 - share) * expected
    return matrix - np.outer(expected, expected) / size + np.outer(change, change) / (step @ change)
