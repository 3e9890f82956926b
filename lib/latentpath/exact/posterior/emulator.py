"""The log-likelihood at thousands of parameter values, from its exact value at a few hundred.

A Gaussian process interpolates the exact values, in coordinates where the posterior is nearly
standard normal. The points of which it is least certain are computed exactly, and it is fitted
again. That goes on until it is certain of all the rest, and has passed a test: on a fresh batch of
the least certain points and of random ones, every prediction must be within the tolerance. Each
failure makes the next batch larger, so a likelihood that is not smooth ends up exact everywhere.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from latentpath.exact.posterior.gaussian_process import GaussianProcess
from latentpath.exact.posterior.transport import Transport

_TOLERANCE = 0.02  # in the log-likelihood, and so 2% in a weight
_SDS_IN_TOLERANCE = 6.0  # the worst error among thousands is about 5 of the process's own
_ROUGH_SD = 0.25  # for points that only shape the proposal
_ROUGHLY_NEGLIGIBLE = 7.0  # for those, a value this near to being negligible may be less certain

_FEW_POINTS = 64  # so few are all computed exactly
_FIRST_POINTS_PER_PARAMETER = 16
_SMALLEST_BATCH = 16
_LEAST_CERTAIN_TESTED = 24
_RANDOM_TESTED = 8
_MAX_FITTED = 1500  # points; the process costs their cube
_FULLY_FITTED = 7.0  # a value nearer than this to being negligible counts for less in the fit


class Emulated(NamedTuple):
    """Log-likelihoods, each exact or predicted.

    Attributes:
        values: NaN where one was needed exactly, and no grid would do.
        error: the root mean square error of those that matter, as the last test found it.
    """

    values: np.ndarray
    error: float


class Emulator:
    """A log-likelihood that remembers its exact values, and interpolates between them.

    Args:
        exact: takes points of shape (n, d), and for each a value so low that any below it will do.
            It returns their log-likelihoods, or NaN.
        transport: the coordinates in which to interpolate.
        rng: chooses the random points of a test.

    Attributes:
        evaluations: the number of exact values computed so far.
    """

    def __init__(
        self,
        exact: Callable[[np.ndarray, np.ndarray], np.ndarray],
        transport: Transport,
        rng: np.random.Generator,
    ) -> None:
        self._exact, self._transport, self._rng = exact, transport, rng
        self._points = np.empty((0, len(transport.centre)))
        self._values, self._noise = np.empty(0), np.empty(0)
        self._process: GaussianProcess | None = None
        self._is_stale, self.evaluations = False, 0

    def use(self, transport: Transport) -> None:
        """Interpolate in these coordinates from now on."""
        self._transport, self._is_stale = transport, True

    def predict(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and standard deviation at the `points`, and compute nothing exactly."""
        if not len(self._values):
            return np.zeros(len(points)), np.full(len(points), np.inf)
        return self._fitted().predict(self._transport.to_normal(points)[0])

    def __call__(self, points: np.ndarray, negligible: np.ndarray) -> Emulated:
        """Return the log-likelihoods, each exact or tested to the tolerance.

        Args:
            points: independent and random, of shape (n, d).
            negligible: by point, a log-likelihood so low that any value below it will do.
        """
        if len(points) <= _FEW_POINTS:
            return Emulated(self._learn(points, negligible), 0.0)
        values, pending = np.empty(len(points)), np.arange(len(points))
        passed, error, tested = False, 0.0, _LEAST_CERTAIN_TESTED
        while len(pending):
            values[pending], sd = self.predict(points[pending])
            wanted = (_TOLERANCE + (negligible - values)[pending].clip(0)) / _SDS_IN_TOLERANCE
            is_certain = (sd < wanted).all()
            if passed and is_certain:
                return Emulated(values, error)
            chosen = self._least_certain(points[pending], sd, wanted, tested)
            random = self._rng.permutation(np.delete(pending, chosen))[:_RANDOM_TESTED]
            batch = np.r_[pending[chosen], random]
            predicted, values[batch] = values[batch], self._learn(points[batch], negligible[batch])
            slack = (negligible[batch] - np.maximum(predicted, values[batch])).clip(0)
            errors = (np.abs(predicted - values[batch]) - slack).clip(0)
            passed, error = bool((errors < _TOLERANCE).all()), float(np.sqrt(np.mean(errors**2)))
            tested *= 2 if is_certain and not passed else 1
            pending = np.setdiff1d(pending, batch)
        return Emulated(values, 0.0)

    def roughly(self, points: np.ndarray, negligible: np.ndarray) -> Emulated:
        """As a call, but with no test, and only as accurate as fitting a proposal needs."""
        if len(points) <= _FEW_POINTS:
            return Emulated(self._learn(points, negligible), 0.0)
        values, pending = np.empty(len(points)), np.arange(len(points))
        while len(pending):
            values[pending], sd = self.predict(points[pending])
            slack = (negligible + _ROUGHLY_NEGLIGIBLE - values)[pending].clip(0)
            wanted = _ROUGH_SD + slack / _SDS_IN_TOLERANCE
            if (sd < wanted).all():
                break
            batch = pending[self._least_certain(points[pending], sd, wanted, _SMALLEST_BATCH)]
            values[batch] = self._learn(points[batch], negligible[batch])
            pending = np.setdiff1d(pending, batch)
        return Emulated(values, _ROUGH_SD)

    def _least_certain(
        self, points: np.ndarray, sd: np.ndarray, wanted: np.ndarray, fewest: int
    ) -> np.ndarray:
        """The rows to compute next. They at most double what the process is fitted to."""
        known = len(self._values)
        if not known:
            return np.arange(min(_FIRST_POINTS_PER_PARAMETER * points.shape[1], len(points)))
        if known >= _MAX_FITTED:  # it learns no more, so no point will settle another
            return np.argsort(-sd / wanted)[: max(fewest, (sd >= wanted).sum())]
        normal = self._transport.to_normal(points)[0]
        return self._fitted().most_informative(normal, sd, wanted, fewest, max(fewest, known))

    def _learn(self, points: np.ndarray, negligible: np.ndarray) -> np.ndarray:
        """Compute exact values, and keep them for the next fit."""
        values = self._exact(points, negligible)
        self.evaluations += len(points)
        kept = np.flatnonzero(np.isfinite(values))[: _MAX_FITTED - len(self._values)]
        # The far tail is neither accurate nor smooth, and must not spoil the fit to the rest.
        noise = 1 + np.exp((negligible - values + _FULLY_FITTED)[kept].clip(max=30))
        self._points = np.r_[self._points, points[kept]]
        self._values, self._noise = np.r_[self._values, values[kept]], np.r_[self._noise, noise]
        self._is_stale |= bool(len(kept))
        return values

    def _fitted(self) -> GaussianProcess:
        if self._process is None or self._is_stale:
            normal = self._transport.to_normal(self._points)[0]
            self._process = GaussianProcess.fit(normal, self._values, self._noise, self._process)
            self._is_stale = False
        return self._process
