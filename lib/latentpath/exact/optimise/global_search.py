"""A screen for other local maxima of the likelihood, beside the one that a search has found.

Each parameter in turn is held at a few values across its range, while the others are maximised
roughly. That gives points on its profile likelihood. Where the profile rises away from the known
maximum, or is nearly as high, the parameter is released and the rough search goes on. A long series
is screened on a subsample, which grows only for the points that it leaves in doubt.

Most fits need less. In a built-in model or a plain autoregression, the only known cause of a second
maximum is the persistence. A few likelihoods along that parameter show where one is possible, and
it is then held only there. With covariates in the state those likelihoods prove nothing, since a
persistent covariate can take the state's place. A search also begins at each of a model's
`other_starts`, such as the kinds of jump.
"""

import dataclasses
import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from latentpath.core.model import Model, bounds, is_built_in
from latentpath.core.observations import Observations
from latentpath.core.regression import has_state_slopes
from latentpath.core.starting_values import has_persistence
from latentpath.errors import InputError, NumericalError
from latentpath.exact.grids.grid import Grid, extend, width
from latentpath.exact.grids.mesh import Mesh
from latentpath.exact.grids.sizing import rough_mesh, solve
from latentpath.exact.grids.sizing_1d import standard_size
from latentpath.exact.optimise.local_search import LocalMaximum
from latentpath.exact.optimise.objectives import GridObjective, KalmanObjective, LikelihoodObjective
from latentpath.exact.optimise.trust_region import Iterate, inverse_information, trust_region_search
from latentpath.exact.optimise.warm_start import SEGMENT_LENGTH, subsample
from latentpath.exact.recursions.blocked_passes import BlockedPasses
from latentpath.exact.recursions.blocks import BlockedSeries
from latentpath.parallel import parallel_map

INSIGNIFICANT_GAP = 2.0  # in log-likelihood; the data cannot tell two such maxima apart

# Where a parameter is held, on the unconstrained scale. For a correlation the logits stand for
# -0.99, -0.9, -0.46, 0.46, 0.9 and 0.99.
_LOGITS = (-5.3, -3.0, -1.0, 1.0, 3.0, 5.3)  # for a parameter with two bounds
_SHIFTS = (-2.0, 2.0)  # from the known maximum, for any other
_MIN_LOGIT_DISTANCE = 1.2  # a logit nearer to the known maximum's is not tried
_MAX_TRIALS = 24

_SUBSAMPLE_SEGMENTS = (4, 16, 64)
_ROUGH_TOLERANCE = 0.3  # of a grid, whose error estimate is many times its error
_ROUGH_NODES = 128  # the largest grid, unless the known maximum's is larger
_MAX_STRETCH = (
    8.0  # of the spacing, which must still resolve a return's density in its log-variance
)
_MIN_RESOLUTION = 0.5  # nodes for each standard deviation of a step, as a share of the search's
_ROUGH_ROUNDS = 4
_ROUGH_GAIN = 0.02  # a rough search ends when a Newton step predicts less
_PROFILE_GAIN = 0.2  # the same with a parameter held,
_PROFILE_GAIN_FRACTION = 0.05  # or this fraction of its gap to the known maximum
_GAIN_SAFETY_FACTOR = 4.0  # a search may gain this many times what a Newton step predicts
_SAME_MAXIMUM = 0.5  # a distance in standard errors
_SLICE_LOSS_PER_STEP = 0.01  # how far a slice along the persistence may lie below its profile
_HOPELESS_LOSS_PER_STEP = 0.1  # so far below the known maximum, a slight rise hides no other


class Candidate(NamedTuple):
    """A local maximum, located roughly. `terms` are the log-likelihood's for each time step."""

    model: Model
    loglik: float
    terms: np.ndarray


def other_maxima(start: Model, maximum: LocalMaximum) -> list[Candidate]:
    """Look for other local maxima.

    Args:
        start: the model from which `maximum` was reached.
        maximum: the known one.

    Returns:
        Those that are higher or insignificantly lower, highest first.
    """
    screen = _Screen(start, maximum)
    known = [Candidate(maximum.model, maximum.loglik, maximum.terms)]
    profile_points = parallel_map(screen.promising_profile_point, screen.doubtful_trials())
    for point in [*profile_points, *screen.other_starts()]:
        if point is not None and (candidate := screen.search_from(point, known)) is not None:
            known.append(candidate)
    return sorted(known[1:], key=lambda candidate: -candidate.loglik)


def same_fit(terms: np.ndarray, other_terms: np.ndarray, standard_errors: float) -> bool:
    """Whether two points are this near, judged by their log-likelihoods for each time step.

    The summed squared difference estimates the squared distance in standard errors. Unlike the
    parameters themselves, it ignores directions that the data do not determine, and relabelling.
    """
    return bool(np.sum((terms - other_terms) ** 2) < standard_errors**2)


class _Trial(NamedTuple):
    held: int  # which coordinate
    point: np.ndarray


class _Screen:
    """The trials around one local maximum, in the coordinates of its search."""

    def __init__(self, start: Model, maximum: LocalMaximum) -> None:
        self._maximum, self._data = maximum, maximum.objective.data
        self._transform = maximum.objective.transform
        self._names = names = self._transform.names
        self._subsample = functools.cache(self._draw_subsample)
        self._autoregressive = has_persistence(start, names)
        plain = self._autoregressive and set(names) <= {"mu", "phi", "sigma"}
        built_in = is_built_in(start) and names.count("phi") == 1
        self._only_persistence = plain or built_in
        undetermined = np.diag(inverse_information(maximum.search.information)) > 1
        dynamics = np.isin(names, ["phi", "sigma"]) & (self._autoregressive or built_in)
        self._undetermined_dynamics = bool(undetermined[dynamics].any())
        # An undetermined parameter may be at the edge of its range, where it has no gradient.
        reset = undetermined | (dynamics & self._undetermined_dynamics) | maximum.diverged
        self._base = np.where(reset, self._transform.vector(start), maximum.point)

    def trials(self) -> list[_Trial]:
        """Return the starts of the profile searches, those for doubly bounded parameters first."""
        if self._only_persistence:
            return self._across_range(self._names.index("phi"))
        constraints, bounded, others = self._maximum.model.constraints(), [], []
        for held, name in enumerate(self._names):
            if None in bounds(constraints[name]):
                others += [self._trial(held, self._base[held] + shift) for shift in _SHIFTS]
            else:
                bounded += self._across_range(held)
        return (bounded + others)[:_MAX_TRIALS]

    def other_starts(self) -> list[np.ndarray]:
        """Return the model's own `other_starts`, less any changes to parameters that are fixed."""
        base, points = self._maximum.objective.model_at(self._base), []
        for start in base.other_starts(self._data.complete):
            if changes := {name: value for name, value in start.items() if name in self._names}:
                points.append(self._transform.vector(base.replace(**changes)))
        return points

    def doubtful_trials(self) -> list[_Trial]:
        """Return the `trials`, less those that a slice along the persistence rules out.

        It rules out a point that lies far below the known maximum, and below its neighbour on that
        side. With leverage the slice turns up a little as phi nears -1 and the state stops moving.
        So it also rules out a point that is hopelessly low, and has not risen halfway back.
        """
        maximum, trials = self._maximum, self.trials()
        if not self._only_persistence or self._undetermined_dynamics or not maximum.converged:
            return trials
        if has_state_slopes(maximum.model):
            return trials
        held, length = self._names.index("phi"), len(self._data.y)
        points = np.array([trial.point for trial in trials])
        gaps = maximum.loglik - np.array(parallel_map(self._loglik, points))
        below = points[:, held] < maximum.point[held]
        ruled_out = gaps > INSIGNIFICANT_GAP + _SLICE_LOSS_PER_STEP * length
        for outward in (np.flatnonzero(below)[::-1], np.flatnonzero(~below)):
            side = gaps[outward]
            deepest = np.maximum.accumulate(np.where(np.isinf(side), 0, side))  # it left the grid
            hopeless = side > np.maximum(deepest / 2, _HOPELESS_LOSS_PER_STEP * length)
            ruled_out[outward] &= (side >= deepest) | hopeless
        return [trial for trial, is_out in zip(trials, ruled_out, strict=True) if not is_out]

    def promising_profile_point(self, trial: _Trial) -> np.ndarray | None:
        """Return the profile likelihood's point for `trial`, if another maximum could lie there."""
        held, point = trial
        for data, known_loglik in self._growing_samples():
            objective = _RoughObjective(self._objective(data), held)

            def is_done(iterate: Iterate, gain: float, known: float = known_loglik) -> bool:
                return gain < max(_PROFILE_GAIN, _PROFILE_GAIN_FRACTION * (known - iterate.value))

            if (end := objective.maximise(point, is_done)) is None:
                return None
            point = end.point
            if objective.held_gradient(end) * (point[held] - self._maximum.point[held]) > 0:
                return point  # the profile rises away from the known maximum
            if end.value < known_loglik - INSIGNIFICANT_GAP:
                return None
        return point

    def search_from(self, point: np.ndarray, known: list[Candidate]) -> Candidate | None:
        """Return the end of a rough search on the whole series, unless it is `known` or too low."""
        objective = self._objective(self._data)
        lowest = -np.inf if self._maximum.diverged else self._maximum.loglik - INSIGNIFICANT_GAP

        def is_known(iterate: Iterate) -> bool:
            return any(
                iterate.value < other.loglik + _ROUGH_GAIN
                and same_fit(objective.terms(iterate), other.terms, _SAME_MAXIMUM)
                for other in known
            )

        def is_done(iterate: Iterate, gain: float) -> bool:
            hopeless = iterate.value + _GAIN_SAFETY_FACTOR * gain < lowest
            return gain < _ROUGH_GAIN or hopeless or is_known(iterate)

        end = _RoughObjective(objective, None).maximise(point, is_done)
        if end is None or is_known(end) or end.value < lowest:
            return None
        return Candidate(objective.model_at(end.point), end.value, objective.terms(end))

    def _across_range(self, held: int) -> list[_Trial]:
        origin, scale = self._transform.origin[held], self._transform.scales[held]
        values = (np.array(_LOGITS) - origin) / scale
        is_far = np.abs(values - self._maximum.point[held]) * scale > _MIN_LOGIT_DISTANCE
        return [self._trial(held, value) for value in values[is_far]]

    def _trial(self, held: int, value: float) -> _Trial:
        """A new persistence keeps the stationary variance, sigma^2 / (1 - phi^2)."""
        point = self._base.copy()
        point[held] = value
        if self._autoregressive and self._names[held] == "phi":
            # With phi = tanh(u / 2), the root of 1 - phi^2 is 1 / cosh(u / 2).
            old, new = np.cosh((self._transform.origin[held] + np.r_[self._base[held], value]) / 2)
            point[self._names.index("sigma")] += np.log(old / new)
        return _Trial(held, point)

    def _growing_samples(self) -> Iterator[tuple[Observations, float]]:
        """Ever more of the series, with its log-likelihood at the known maximum."""
        for segments in _SUBSAMPLE_SEGMENTS:
            if 1.5 * segments * SEGMENT_LENGTH > len(self._data.y):
                yield self._data, self._maximum.loglik
                return
            yield self._subsample(segments)

    def _draw_subsample(self, segments: int) -> tuple[Observations, float]:
        """It includes the worst-explained time step, since outliers cause second maxima."""
        maximum = self._maximum
        data = subsample(maximum.model, self._data, segments, int(maximum.terms.argmin()))
        iterate = self._objective(data).try_evaluate(maximum.point)
        return data, -np.inf if iterate is None else iterate.value

    def _objective(self, data: Observations) -> LikelihoodObjective:
        if (solution := self._maximum.solution) is None:
            return KalmanObjective(self._transform, data)
        max_nodes = max(_ROUGH_NODES, solution.grid.nodes)
        return GridObjective(self._transform, BlockedSeries(data), _ROUGH_TOLERANCE, max_nodes)

    def _loglik(self, point: np.ndarray) -> float:
        """NaN if it cannot be computed. The search's last grid serves any lower persistence."""
        objective = self._maximum.objective
        try:
            if not isinstance(objective, GridObjective):
                return self._objective(self._data).evaluate(point).value
            assert objective.best is not None
            model, series, grid = objective.model_at(point), objective.series, objective.best.grid
            phi, known_phi = model.params["phi"], self._maximum.model.params["phi"]
            sd_ratio = np.sqrt((1 - phi**2) / (1 - known_phi**2))  # of the two transitions
            is_banded = is_built_in(model) and np.isfinite(objective.best.reach)
            if isinstance(grid, Mesh):
                grid = rough_mesh(model, series, grid)
            elif is_banded and (sd_ratio >= 1 or phi < 0 < known_phi):
                grid = _for_other_step(grid, sd_ratio)
            elif sd_ratio < 1:
                # Any backward pass is then the search's, which is compiled already.
                wanted: Any = {"start": grid, "loglik_only": True, "gradient": True}
                return solve(model, series, _ROUGH_TOLERANCE, **wanted).loglik
            return BlockedPasses(model, series, grid).loglik_by_date().sum()
        except (InputError, NumericalError):
            return np.nan


def _for_other_step(grid: Grid, sd_ratio: float) -> Grid:
    """A volatility model's grid, for a transition that is `sd_ratio` times as wide.

    Its nodes spread as the step grows, so that the band needs no more of them. It is not checked,
    because leverage can make an alternating state explode, and a check would chase it.
    """
    margin = width(grid) * (np.clip(sd_ratio, 1, _MAX_STRETCH) - 1) / 2
    nodes = standard_size(grid.nodes * _MIN_RESOLUTION / sd_ratio, grid.nodes)
    return extend(grid, margin, margin, nodes)


@dataclasses.dataclass
class _RoughObjective:
    """An `Objective` with at most one coordinate held, which never computes a Hessian."""

    objective: LikelihoodObjective
    held: int | None
    _full_gradients: dict[bytes, np.ndarray] = dataclasses.field(default_factory=dict)

    def maximise(
        self, point: np.ndarray, is_done: Callable[[Iterate, float], bool]
    ) -> Iterate | None:
        """Return the end of a short search from `point`, or None if it fails."""
        if (start := self.try_evaluate(point)) is None:
            return None
        try:
            return trust_region_search(self, start, _ROUGH_ROUNDS, 0.0, stop_early=is_done).iterate
        except NumericalError:
            return None

    def held_gradient(self, iterate: Iterate) -> float:
        """Return the derivative in the held coordinate at `iterate`."""
        return float(self._full_gradients[iterate.point.tobytes()][self.held])

    def try_evaluate(self, point: np.ndarray) -> Iterate | None:
        if (iterate := self.objective.try_evaluate(point)) is None:
            return None
        self._full_gradients[point.tobytes()] = iterate.gradient
        return iterate._replace(gradient=np.where(self._is_free, iterate.gradient, 0.0))

    def score_outer_product(self, iterate: Iterate) -> np.ndarray:
        both_free, identity = np.outer(self._is_free, self._is_free), np.eye(len(iterate.point))
        return np.where(both_free, self.objective.score_outer_product(iterate), identity)

    def information(self, iterate: Iterate, estimate: np.ndarray) -> np.ndarray:
        return self.score_outer_product(iterate)

    @property
    def _is_free(self) -> np.ndarray:
        return np.arange(self.objective.transform.size) != self.held
