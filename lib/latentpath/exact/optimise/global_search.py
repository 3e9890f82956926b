"""Other peaks of the likelihood, beside the one that a local search has found.

Each parameter in turn is held at a few values across its range, while the others climb roughly.
That gives points on its profile likelihood. Where the profile rises away from the known peak, or
is nearly as high, the parameter is released and the rough climb goes on. A long series is screened
on a subsample, which grows only for the points that it leaves in doubt.

Most fits need less. In a built-in model or a plain autoregression, the only known cause of a second
peak is the persistence. A few likelihoods along that parameter show whether one is possible, and
only it is then held.
"""

import dataclasses
import functools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from latentpath.core.model import Model, bounds, is_built_in
from latentpath.core.observations import Observations
from latentpath.core.starting_values import has_persistence
from latentpath.errors import InputError, NumericalError
from latentpath.exact.grids.grid import Grid
from latentpath.exact.grids.sizing import solve
from latentpath.exact.optimise.local_search import Peak
from latentpath.exact.optimise.objectives import GridSurface, KalmanSurface, Surface
from latentpath.exact.optimise.trust_region import Place, climb
from latentpath.exact.optimise.warm_start import PIECE, subsample
from latentpath.exact.recursions.blocked_passes import BlockedPasses
from latentpath.exact.recursions.blocks import BlockedSeries
from latentpath.parallel import parallel_map

CLOSE = 2.0  # a gap in log-likelihood that the data cannot tell from none

# Where a parameter is held, on the unconstrained scale. For a correlation the first are -0.99,
# -0.9, -0.46, 0.46, 0.9 and 0.99.
_LOGITS = (-5.3, -3.0, -1.0, 1.0, 3.0, 5.3)  # of a parameter with two bounds
_SHIFTS = (-2.0, 2.0)  # from the peak, of any other
_TOO_NEAR = 1.2  # a logit this near the peak's is not tried
_MOST_TRIALS = 24

_SUBSAMPLE_PIECES = (4, 16, 64)
_ROUGH_TOLERANCE = 0.3  # of a grid, which overstates its error many times
_ROUGH_NODES = 128  # the largest grid, unless the peak's is larger
_ROUGH_ROUNDS = 4
_ROUGH_GAIN = 0.02  # a rough climb ends when a Newton step promises less
_PROFILE_GAIN = 0.2  # and so does one with a parameter held,
_PROFILE_SHARE = 0.05  # or when it promises less than this share of its gap to the peak
_OPTIMISM = 4.0  # a climb may gain this many times what a Newton step promises
_SAME_PEAK = 0.5  # standard errors
_DOUBT_PER_STEP = 0.01  # what a likelihood along the persistence may lose by not being a profile


class Candidate(NamedTuple):
    """A peak, located roughly. `terms` are the log-likelihood's for each time step."""

    model: Model
    loglik: float
    terms: np.ndarray


def other_peaks(start: Model, peak: Peak) -> list[Candidate]:
    """Those that are higher than `peak` or `CLOSE` to it, highest first.

    Args:
        start: the model from which `peak` was reached.
    """
    screen = _Screen(start, peak)
    if screen.plainly_unimodal():
        return []
    known = [Candidate(peak.model, peak.loglik, peak.terms)]
    for at in parallel_map(screen.profile, screen.trials()):
        if at is not None and (found := screen.released(at, known)) is not None:
            known.append(found)
    return sorted(known[1:], key=lambda candidate: -candidate.loglik)


def same_fit(terms: np.ndarray, others: np.ndarray, standard_errors: float) -> bool:
    """Whether two points are this near, judged by their log-likelihoods for each time step.

    The summed squared difference estimates the squared distance in standard errors. Unlike the
    parameters themselves, it ignores directions that the data do not determine, and relabelling.
    """
    return bool(np.sum((terms - others) ** 2) < standard_errors**2)


class _Trial(NamedTuple):
    held: int  # the coordinate
    at: np.ndarray


class _Screen:
    """The trials about one peak, in the coordinates of its search."""

    def __init__(self, start: Model, peak: Peak) -> None:
        self._peak, self._space, self._data = peak, peak.surface.space, peak.surface.data
        self._names = self._space.names
        self._subsample = functools.cache(self._draw_subsample)
        curvatures, axes = np.linalg.eigh(peak.summit.curvature)
        vague = (axes**2 / np.maximum(curvatures, 1e-8)).sum(axis=1) > 1
        self._autoregressive = has_persistence(start, self._names)
        plain = self._autoregressive and set(self._names) <= {"mu", "phi", "sigma"}
        built_in = is_built_in(start) and self._names.count("phi") == 1
        self._only_persistence = plain or built_in
        dynamics = np.isin(self._names, ["phi", "sigma"]) & (self._autoregressive or built_in)
        self._vague_dynamics = bool(vague[dynamics].any())
        # What the peak leaves undetermined may be at the edge of its range, with no gradient.
        restart = vague | (dynamics & self._vague_dynamics) | peak.diverged
        self._base = np.where(restart, self._space.vector(start), peak.at)

    def trials(self) -> list[_Trial]:
        """Those of the parameters with two bounds come first."""
        if self._only_persistence:
            return self._across(self._names.index("phi"))
        constraints, bounded, others = self._peak.model.constraints(), [], []
        for held, name in enumerate(self._names):
            if None in bounds(constraints[name]):
                values = [self._base[held] + shift for shift in _SHIFTS]
                others += [self._trial(held, value) for value in values]
            else:
                bounded += self._across(held)
        return (bounded + others)[:_MOST_TRIALS]

    def plainly_unimodal(self) -> bool:
        """Whether the likelihood falls steadily and far on each side of the peak's persistence."""
        if not self._only_persistence or self._vague_dynamics or not self._peak.converged:
            return False
        held = self._names.index("phi")
        points = [trial.at for trial in self._across(held)]
        gaps = self._peak.loglik - np.array(parallel_map(self._loglik, points))
        sides = np.array([at[held] for at in points]) < self._peak.at[held]
        steady = (np.diff(gaps[sides]) < 0).all() and (np.diff(gaps[~sides]) > 0).all()
        return bool(steady and gaps.min() > CLOSE + _DOUBT_PER_STEP * len(self._data.y))

    def profile(self, trial: _Trial) -> np.ndarray | None:
        """The profile likelihood's point for a trial, if another peak could lie that way."""
        held, at = trial
        for data, peak_loglik in self._samples():
            surface = _Holding(self._surface(data), held)

            def settled(place: Place, gain: float, top: float = peak_loglik) -> bool:
                return gain < max(_PROFILE_GAIN, _PROFILE_SHARE * (top - place.height))

            if (place := _rough_climb(surface, at, settled)) is None:
                return None
            at = place.at
            if surface.held_gradient(place) * (at[held] - self._peak.at[held]) > 0:
                return at
            if place.height < peak_loglik - CLOSE:
                return None
        return at

    def released(self, at: np.ndarray, known: list[Candidate]) -> Candidate | None:
        """The end of a rough climb on the whole series, unless it joins a known one or is lost."""
        surface = self._surface(self._data)
        top = -np.inf if self._peak.diverged else self._peak.loglik

        def joins(place: Place) -> bool:
            terms = surface.terms(place)
            return any(
                place.height < end.loglik + _ROUGH_GAIN and same_fit(terms, end.terms, _SAME_PEAK)
                for end in known
            )

        def settled(place: Place, gain: float) -> bool:
            lost = place.height + _OPTIMISM * gain < top - CLOSE
            return gain < _ROUGH_GAIN or lost or joins(place)

        place = _rough_climb(_Holding(surface, None), at, settled)
        if place is None or joins(place) or place.height < top - CLOSE:
            return None
        return Candidate(surface.model_at(place.at), place.height, surface.terms(place))

    def _across(self, held: int) -> list[_Trial]:
        values = (np.array(_LOGITS) - self._space.origin[held]) / self._space.scales[held]
        far = np.abs(values - self._peak.at[held]) * self._space.scales[held] > _TOO_NEAR
        return [self._trial(held, value) for value in values[far]]

    def _trial(self, held: int, value: float) -> _Trial:
        """A new persistence keeps the stationary variance, sigma^2 / (1 - phi^2)."""
        at = np.where(np.arange(len(self._base)) == held, value, self._base)
        if self._autoregressive and self._names[held] == "phi":
            # With phi = tanh(u / 2), the root of 1 - phi^2 is 1 / cosh(u / 2).
            old, new = np.cosh((self._space.origin[held] + np.r_[self._base[held], value]) / 2)
            at[self._names.index("sigma")] += np.log(old / new)
        return _Trial(held, at)

    def _samples(self) -> Iterator[tuple[Observations, float]]:
        """Ever more of the series, with the log-likelihood that the peak gives it."""
        for pieces in _SUBSAMPLE_PIECES:
            if 1.5 * pieces * PIECE > len(self._data.y):
                yield self._data, self._peak.loglik
                return
            yield self._subsample(pieces)

    def _draw_subsample(self, pieces: int) -> tuple[Observations, float]:
        """It includes the step that the peak explains worst, since outliers make second peaks."""
        data = subsample(self._peak.model, self._data, pieces, int(self._peak.terms.argmin()))
        place = self._surface(data).measure(self._peak.at)
        return data, -np.inf if place is None else place.height

    def _surface(self, data: Observations) -> Surface:
        if (solution := self._peak.solution) is None:
            return KalmanSurface(self._space, data)
        most = max(_ROUGH_NODES, solution.grid.nodes)
        return GridSurface(self._space, BlockedSeries(data), _ROUGH_TOLERANCE, most)

    def _loglik(self, at: np.ndarray) -> float:
        """NaN if it cannot be computed. The search's last grid serves any lower persistence."""
        surface = self._peak.surface
        try:
            if not isinstance(surface, GridSurface):
                return self._surface(self._data).place(at).height
            assert surface.best is not None
            model, grid = surface.model_at(at), surface.best.grid
            if isinstance(grid, Grid) and abs(model.params["phi"]) > abs(
                self._peak.model.params["phi"]
            ):
                return solve(model, surface.series, _ROUGH_TOLERANCE, start=grid).loglik
            return BlockedPasses(model, surface.series, grid).loglik_by_date().sum()
        except (InputError, NumericalError):
            return np.nan


@dataclasses.dataclass
class _Holding:
    """A surface with at most one coordinate held, whose curvature is the scores' outer product."""

    surface: Surface
    held: int | None
    _gradients: dict[bytes, np.ndarray] = dataclasses.field(default_factory=dict)

    def measure(self, at: np.ndarray) -> Place | None:
        if (place := self.surface.measure(at)) is None:
            return None
        self._gradients[at.tobytes()] = place.slope
        return place._replace(slope=place.slope * self._moves)

    def information(self, place: Place) -> np.ndarray:
        moves = self._moves
        return self.surface.information(place) * np.outer(moves, moves) + np.diag(1.0 - moves)

    def curvature(self, place: Place, guess: np.ndarray) -> np.ndarray:
        return self.information(place)

    def held_gradient(self, place: Place) -> float:
        return float(self._gradients[place.at.tobytes()][self.held])

    @property
    def _moves(self) -> np.ndarray:
        return np.arange(self.surface.space.size) != self.held


def _rough_climb(
    surface: _Holding, at: np.ndarray, settled: Callable[[Place, float], bool]
) -> Place | None:
    if (start := surface.measure(at)) is None:
        return None
    try:
        return climb(surface, start, _ROUGH_ROUNDS, 0.0, stop_early=settled).place
    except NumericalError:
        return None
