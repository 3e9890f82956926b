"""Many constrained maximisations over one region, which share every evaluation.

One evaluation gives the value and gradient of all the objectives, and of the constraints. So a
program starts from the best point that any other has visited, and needs no solve at all if that
point already meets its optimality conditions. The region should be roughly the unit ball.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.spatial import KDTree

from latentpath.errors import NumericalError
from latentpath.parallel import progress_bar, stop_if_interrupted

_TRESPASS = 0.01  # how far outside a constraint a point may lie and still be corrected for it
_FLATTEST = 3.0  # the boundary is taken to curve at least this many times less than the ball's
_CAUTIONS = (1.0, 10.0, 100.0)  # each retry takes shorter steps
_SAME_SLOPE, _SAME_START = 1.2, 0.3  # distances
_UNREACHABLE = 1e3


class Evaluation(NamedTuple):
    values: np.ndarray  # (programs,)
    slopes: np.ndarray  # (programs, dimensions)
    slack: np.ndarray  # (constraints,), positive inside the region
    normals: np.ndarray  # (constraints, dimensions), the gradients of the slack


class Optima(NamedTuple):
    values: np.ndarray
    points: np.ndarray
    evaluations: int


class _Visit(NamedTuple):
    at: np.ndarray
    evaluation: Evaluation
    reached: np.ndarray  # each objective, less twice what trespassing gave it
    ceiling: np.ndarray  # what each could still reach nearby
    settled: np.ndarray
    ascent: np.ndarray  # each gradient, less the part that a constraint blocks


class _Stop(Exception):
    """Leaves the optimiser early."""


def maximise_each(
    evaluate: Callable[[np.ndarray], Evaluation | None],
    seeds: Iterable[np.ndarray],
    tolerance: float,
    describe: Callable[[int], str],
) -> Optima:
    """The maximum of each objective, to `tolerance`, rounded up.

    Args:
        evaluate: gives None at a point where it cannot be computed.
        describe: names a program, for the error raised if it cannot be solved.
    """
    pool = _Pool(evaluate, tolerance)
    for seed in seeds:
        pool.visit(seed)
    if not pool.visits:
        raise NumericalError("No point of the confidence set could be evaluated; narrow `bounds`.")
    tried: set[tuple[int, int]] = set()
    with progress_bar("Solving", None) as bar:
        while starts := [pair for pair in pool.peaks() if pair not in tried]:
            for program, start in starts:
                tried.add((program, start))
                if not pool.promising(program, start):
                    continue
                stop_if_interrupted()
                if not any(pool.solve(program, start, caution) for caution in _CAUTIONS):
                    raise NumericalError(
                        f"The program for {describe(program)} failed {len(_CAUTIONS)} times, so "
                        "there is no bound. The confidence set may run to where the model "
                        "degenerates: pass `bounds`, or hold a parameter fixed."
                    )
                bar.update()
    heights = np.array([np.where(v.settled, v.ceiling, v.reached) for v in pool.visits])
    points = np.array([visit.at for visit in pool.visits])[heights.argmax(axis=0)]
    return Optima(heights.max(axis=0) + tolerance, points, len(pool.visits))


class _Pool:
    def __init__(
        self, evaluate: Callable[[np.ndarray], Evaluation | None], tolerance: float
    ) -> None:
        self._evaluate, self._tolerance = evaluate, tolerance
        self._known: dict[bytes, _Visit | None] = {}
        self.visits: list[_Visit] = []
        self._starts: dict[int, list[np.ndarray]] = defaultdict(list)
        self._proven: Any = -np.inf  # by program: the highest ceiling of a settled point

    def visit(self, at: np.ndarray) -> _Visit | None:
        key = (at + 0.0).tobytes()  # adding zero merges -0.0 with 0.0
        if key not in self._known:
            found = self._evaluate(at)
            self._known[key] = visit = None if found is None else self._judge(at.copy(), found)
            if visit is not None:
                self.visits.append(visit)
                settled = np.where(visit.settled, visit.ceiling, -np.inf)
                self._proven = np.maximum(self._proven, settled)
        return self._known[key]

    def peaks(self) -> list[tuple[int, int]]:
        """Each program with each point that beats its neighbours, the highest points first."""
        points = np.array([visit.at for visit in self.visits])
        reached = np.array([visit.reached for visit in self.visits])
        count = min(2 * points.shape[1] + 1, len(points))
        peak = np.isfinite(reached)
        distances, neighbours = KDTree(points).query(points, k=range(1, count + 1))
        for distance, neighbour in zip(distances.T, neighbours.T, strict=True):
            peak &= (reached >= reached[neighbour]) | (distance > _SAME_START)[:, None]
        programs, starts = np.nonzero(peak.T)
        order = np.lexsort((-reached[starts, programs], programs))
        return list(zip(programs[order].tolist(), starts[order].tolist(), strict=True))

    def promising(self, program: int, start: int) -> bool:
        """Whether a solve from here might beat what the program has already proven."""
        visit, bar = self.visits[start], self._proven[program] + self._tolerance
        if visit.settled[program] or visit.ceiling[program] <= bar:
            return False
        higher = [v.at for v in self.visits if v.reached[program] > visit.reached[program]]
        if not higher:
            return True
        offsets, ascent = np.array(higher) - visit.at, visit.ascent[program]
        distances = np.linalg.norm(offsets, axis=1)
        uphill = offsets @ ascent > 0.3 * distances * np.linalg.norm(ascent)
        # A point on the way up to a higher one nearby has no peak of its own.
        if (uphill & (distances < _SAME_SLOPE)).any():
            return False
        earlier = self._starts[program]
        return all(np.linalg.norm(at - visit.at) > _SAME_START for at in earlier)

    def solve(self, program: int, start: int, caution: float) -> bool:
        first = self.visits[start]
        self._starts[program].append(first.at)
        size = caution * np.maximum(
            np.linalg.norm(first.evaluation.slopes[program]), self._tolerance
        )
        floor = first.reached[program] - self._tolerance

        def at(point: np.ndarray) -> Evaluation | None:
            visit = self.visit(point)
            if visit is not None and visit.settled[program] and visit.ceiling[program] >= floor:
                raise _Stop(True)
            return None if visit is None else visit.evaluation

        def surely_at(point: np.ndarray) -> Evaluation:
            if (found := at(point)) is None:
                raise _Stop(False)
            return found

        def depth(point: np.ndarray) -> float:
            gain = -_UNREACHABLE if (e := at(point)) is None else e.values[program] - floor
            return -gain / size

        def slack(point: np.ndarray) -> np.ndarray:
            return first.evaluation.slack - _UNREACHABLE if (e := at(point)) is None else e.slack

        try:
            found = minimize(
                depth,
                first.at,
                jac=lambda point: -surely_at(point).slopes[program] / size,
                constraints={"type": "ineq", "fun": slack, "jac": lambda p: surely_at(p).normals},
                method="SLSQP",
                options={"ftol": 1e-3 * self._tolerance / size, "maxiter": 60},
            )
        except _Stop as stop:
            return bool(stop.args[0])
        # At a kink the gradient never vanishes, and only the optimiser can tell that it is done.
        end = self.visit(found.x)
        if end is None or not found.success or end.reached[program] < floor:
            return False
        holes = [np.frombuffer(key) for key, visit in self._known.items() if visit is None]
        if any(np.linalg.norm(hole - end.at) < _SAME_START for hole in holes):
            return False  # it stopped because it could go no further, not at a peak
        end.settled[program], end.ceiling[program] = True, end.reached[program]
        self._proven[program] = max(self._proven[program], end.reached[program])
        return True

    def _judge(self, at: np.ndarray, found: Evaluation) -> _Visit:
        """Bound what is left to gain, by the dual of a quadratic model with linear constraints."""
        values, slopes, slack, normals = found
        curvature = np.maximum(np.linalg.norm(slopes, axis=1), self._tolerance) / _FLATTEST
        lengths = (normals**2).sum(axis=1)
        near = np.flatnonzero((slack**2 < 4 * lengths) | (slack < 0))
        prices, residual = np.zeros((len(values), len(slack))), slopes.copy()
        for index in np.tile(near, 1 if len(near) == 1 else 12):
            change = -(residual @ normals[index] + curvature * slack[index]) / lengths[index]
            change = np.maximum(change, -prices[:, index])
            prices[:, index] += change
            residual += change[:, None] * normals[index]
        left = (residual**2).sum(axis=1) / (2 * curvature)
        usable = slack.min() > -_TRESPASS
        reached = (
            values + 2 * prices @ np.minimum(slack, 0) if usable else np.full_like(values, -np.inf)
        )
        settled = usable & (left + prices @ np.abs(slack) < self._tolerance)
        return _Visit(at, found, reached, values + left + prices @ slack, settled, residual)
