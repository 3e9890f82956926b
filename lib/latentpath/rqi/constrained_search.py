"""Maximising n objectives, each on its own, over one region of d dimensions.

Gilch and Reich (2025) solve each of their 2T programs (62) with a standard solver and warm starts.
We use SciPy's SLSQP, and share evaluations, since one gives every objective and its gradient:

1. Evaluate some starting points. For every objective, each point gives a value attained and an
   estimated upper bound on what can be attained nearby.
2. For each objective, take the points that beat their neighbours. Skip one if it is already
   optimal, if its bound is no better than a known maximum, or if it leads up to a better point.
3. Run SLSQP from the rest. Every point that it tries serves the other objectives too.
4. Repeat from step 2 until no point is left to try.

Distances assume that the region is roughly the unit ball. The thresholds are heuristics.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.spatial import KDTree

from latentpath.errors import NumericalError
from latentpath.parallel import progress_bar, stop_if_interrupted

_MAX_VIOLATION = 0.01  # a point this far outside a constraint still counts, with a correction
_CURVATURE_MARGIN = 3.0  # bounds allow for a boundary this many times flatter than the ball's
_DUAL_SWEEPS = 12
_NEIGHBOURHOOD = 0.3  # points this close count as one start
_BASIN_RADIUS = 1.2  # a better point this close, and uphill, leads to the same maximum
_UPHILL_COSINE = 0.3  # the least, between the gradient and the way to that point
_DAMPINGS = (1.0, 10.0, 100.0)  # each retry of SLSQP takes shorter steps
_FAILURE_PENALTY = 1e3  # in the objective and the constraints, where they cannot be evaluated


class Evaluation(NamedTuple):
    """All n objectives and m constraints at one point.

    Attributes:
        values: the objectives, of shape (n,).
        gradients: theirs, of shape (n, d).
        slack: the constraints, of shape (m,). All are positive inside the region.
        slack_gradients: theirs, of shape (m, d).
    """

    values: np.ndarray
    gradients: np.ndarray
    slack: np.ndarray
    slack_gradients: np.ndarray


class Maxima(NamedTuple):
    """The result of `maximise_each`.

    Attributes:
        values: each objective's maximum, rounded up by the tolerance, of shape (n,).
        points: where each is reached, of shape (n, d).
        evaluations: how many points were evaluated successfully.
    """

    values: np.ndarray
    points: np.ndarray
    evaluations: int


class _Iterate(NamedTuple):
    """An evaluated point. The last four fields have a row for each objective.

    Attributes:
        attained: the value, less twice what it gains by violating constraints.
        bound: an estimate of the most that can be attained nearby.
        is_optimal: whether the point is a local maximum, to the tolerance.
        ascent: the gradient, less the part that the constraints block.
    """

    point: np.ndarray
    evaluation: Evaluation
    attained: np.ndarray
    bound: np.ndarray
    is_optimal: np.ndarray
    ascent: np.ndarray


class _Converged(Exception):
    """Ends SLSQP early, at a point that is optimal to our tolerance."""


class _NoGradient(Exception):
    """Ends SLSQP at a point that cannot be evaluated."""


def maximise_each(
    evaluate: Callable[[np.ndarray], Evaluation | None],
    starts: Iterable[np.ndarray],
    tolerance: float,
    describe: Callable[[int], str],
) -> Maxima:
    """Maximise each objective over the region.

    Args:
        evaluate: takes a point of shape (d,), and gives None if nothing can be computed there.
        starts: points spread over the region.
        tolerance: the error allowed in each maximum.
        describe: names an objective by its index, for an error message.

    Returns:
        The highest local maximum found for each objective.

    Raises:
        NumericalError: no start could be evaluated, or SLSQP failed even with shorter steps.
    """
    search = _Search(evaluate, tolerance)
    for point in starts:
        search.visit(point)
    if not search.iterates:
        raise NumericalError("No point of the confidence set could be evaluated; narrow `bounds`.")
    tried: set[tuple[int, int]] = set()
    with progress_bar("Solving", None) as bar:
        while candidates := [pair for pair in search.candidates() if pair not in tried]:
            tried.update(candidates)
            for objective, index in candidates:
                start = search.iterates[index]
                if not search.is_promising(objective, start):
                    continue
                stop_if_interrupted()
                if not any(search.solve(objective, start, damping) for damping in _DAMPINGS):
                    raise NumericalError(
                        f"The search for {describe(objective)} failed {len(_DAMPINGS)} times, so "
                        "there is no bound. The confidence set may run to where the model "
                        "degenerates: pass `bounds`, or hold a parameter fixed."
                    )
                bar.update()
    values = np.array([np.where(it.is_optimal, it.bound, it.attained) for it in search.iterates])
    points = np.array([it.point for it in search.iterates])
    return Maxima(values.max(axis=0) + tolerance, points[values.argmax(axis=0)], len(points))


class _Search:
    """The points evaluated so far, which all the objectives share."""

    def __init__(
        self, evaluate: Callable[[np.ndarray], Evaluation | None], tolerance: float
    ) -> None:
        self._evaluate, self._tolerance = evaluate, tolerance
        self.iterates: list[_Iterate] = []
        self._cache: dict[bytes, _Iterate | None] = {}
        self._starts_used: dict[int, list[np.ndarray]] = defaultdict(list)  # by objective
        self._best: Any = -np.inf  # by objective, the highest local maximum known

    def visit(self, point: np.ndarray) -> _Iterate | None:
        """Evaluate `point`, unless that is done already. Return None if it cannot be."""
        key = (point + 0.0).tobytes()  # adding zero merges -0.0 with 0.0
        if key not in self._cache:
            self._cache[key] = None
            if (evaluation := self._evaluate(point)) is not None:
                self._cache[key] = new = _assess(point.copy(), evaluation, self._tolerance)
                self.iterates.append(new)
                self._best = np.maximum(self._best, np.where(new.is_optimal, new.bound, -np.inf))
        return self._cache[key]

    def candidates(self) -> list[tuple[int, int]]:
        """Return (objective, index) for each iterate that beats its neighbours, the best first."""
        points = np.array([it.point for it in self.iterates])
        attained = np.array([it.attained for it in self.iterates])
        count = min(2 * points.shape[1] + 1, len(points))
        distances, neighbours = KDTree(points).query(points, k=range(1, count + 1))
        is_best = np.isfinite(attained)  # by iterate and objective
        for distance, neighbour in zip(distances.T, neighbours.T, strict=True):
            is_best &= (attained >= attained[neighbour]) | (distance > _NEIGHBOURHOOD)[:, None]
        objectives, indices = np.nonzero(is_best.T)
        order = np.lexsort((-attained[indices, objectives], objectives))
        return list(zip(objectives[order].tolist(), indices[order].tolist(), strict=True))

    def is_promising(self, objective: int, start: _Iterate) -> bool:
        """Whether SLSQP might find a new and higher maximum of `objective` from `start`."""
        to_beat = self._best[objective] + self._tolerance
        if start.is_optimal[objective] or start.bound[objective] <= to_beat:
            return False
        value, ascent = start.attained[objective], start.ascent[objective]
        better = [it.point for it in self.iterates if it.attained[objective] > value]
        if not better:
            return True
        offsets = np.array(better) - start.point
        distances = np.linalg.norm(offsets, axis=1)
        is_uphill = offsets @ ascent > _UPHILL_COSINE * distances * np.linalg.norm(ascent)
        if (is_uphill & (distances < _BASIN_RADIUS)).any():
            return False
        return not _is_near_any(start.point, self._starts_used[objective])

    def solve(self, objective: int, start: _Iterate, damping: float) -> bool:
        """Run SLSQP on `objective` from `start`, and return whether it reached a local maximum.

        The objective is divided by `damping` times its gradient's norm, which sets the first step.
        """
        self._starts_used[objective].append(start.point)
        norm = np.linalg.norm(start.evaluation.gradients[objective])
        scale = damping * np.maximum(norm, self._tolerance)
        floor = start.attained[objective] - self._tolerance

        def evaluate(point: np.ndarray) -> Evaluation | None:
            if (iterate := self.visit(point)) is None:
                return None
            if iterate.is_optimal[objective] and iterate.bound[objective] >= floor:
                raise _Converged
            return iterate.evaluation

        def loss(point: np.ndarray) -> float:
            at = evaluate(point)
            return (_FAILURE_PENALTY if at is None else floor - at.values[objective]) / scale

        def slack(point: np.ndarray) -> np.ndarray:
            at = evaluate(point)
            return start.evaluation.slack - _FAILURE_PENALTY if at is None else at.slack

        def require(point: np.ndarray) -> Evaluation:
            if (at := evaluate(point)) is None:
                raise _NoGradient
            return at

        constraint = {"type": "ineq", "fun": slack, "jac": lambda x: require(x).slack_gradients}
        try:
            result = minimize(
                loss,
                start.point,
                jac=lambda x: -require(x).gradients[objective] / scale,
                constraints=constraint,
                method="SLSQP",
                options={"ftol": 1e-3 * self._tolerance / scale, "maxiter": 60},
            )
        except (_Converged, _NoGradient) as stop:
            return isinstance(stop, _Converged)
        # At a kink the gradient never vanishes, and only SLSQP can tell that it has converged.
        end = self.visit(result.x)
        if end is None or not result.success or end.attained[objective] < floor:
            return False
        failures = [np.frombuffer(key) for key, iterate in self._cache.items() if iterate is None]
        if _is_near_any(end.point, failures):
            return False  # it stopped because it could go no further, not at a maximum
        end.is_optimal[objective], end.bound[objective] = True, end.attained[objective]
        self._best[objective] = max(self._best[objective], end.attained[objective])
        return True


def _is_near_any(point: np.ndarray, others: list[np.ndarray]) -> bool:
    return any(np.linalg.norm(other - point) <= _NEIGHBOURHOOD for other in others)


def _assess(point: np.ndarray, evaluation: Evaluation, tolerance: float) -> _Iterate:
    """Estimate how much each objective can still gain near `point`.

    A step s is taken to gain g's - k ||s||^2 / 2, subject to slack + N s >= 0. Here g is the
    gradient, N holds the constraints' gradients, and k = ||g|| / `_CURVATURE_MARGIN`. By duality,
    any Lagrange multipliers m >= 0 bound that gain by ||g + N'm||^2 / (2 k) + m'slack. A few sweeps
    of coordinate descent make this small. They serve all n objectives at once, where SciPy's
    solvers would take them one by one.
    """
    values, gradients, slack, normals = evaluation
    curvature = np.maximum(np.linalg.norm(gradients, axis=1), tolerance) / _CURVATURE_MARGIN
    squared_norms = (normals**2).sum(axis=1)
    # Only constraints that are violated, or within the ball's diameter, can matter.
    near = np.flatnonzero((slack**2 < 4 * squared_norms) | (slack < 0))
    multipliers, ascent = np.zeros((len(values), len(slack))), gradients.copy()  # m and g + N'm
    for j in np.tile(near, 1 if len(near) == 1 else _DUAL_SWEEPS):
        change = -(ascent @ normals[j] + curvature * slack[j]) / squared_norms[j]
        change = np.maximum(change, -multipliers[:, j])
        multipliers[:, j] += change
        ascent += change[:, None] * normals[j]
    gain = (ascent**2).sum(axis=1) / (2 * curvature)

    is_feasible = slack.min() > -_MAX_VIOLATION
    attained = np.where(is_feasible, values + 2 * multipliers @ np.minimum(slack, 0), -np.inf)
    bound = values + gain + multipliers @ slack
    is_optimal = is_feasible & (gain + multipliers @ np.abs(slack) < tolerance)
    return _Iterate(point, evaluation, attained, bound, is_optimal, ascent)
