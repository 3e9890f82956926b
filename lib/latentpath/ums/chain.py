"""One chain, from its start through its warm-up to its draws."""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np

from latentpath.core.randomness import seeded_key
from latentpath.errors import NumericalError
from latentpath.parallel import stop_if_interrupted
from latentpath.runtime.kernels import jit_kernel
from latentpath.ums import adaptation
from latentpath.ums.parameters import State
from latentpath.ums.paths import Approximation
from latentpath.ums.problem import Problem
from latentpath.ums.sweeps import BATCH, run_batch
from latentpath.ums.tridiagonal import factorise

_JITTER = 0.2  # chains start apart, so that R-hat can tell if they fail to meet
_LOW_ACCEPTANCE = 0.62


class Stretch(NamedTuple):
    """Consecutive sweeps. Only the moments of the paths are kept."""

    points: np.ndarray
    tracked: np.ndarray
    acceptance: float
    mean: np.ndarray
    variance: np.ndarray
    mean_variance: np.ndarray  # of `mean` itself, from the means of batches


class Chain:
    """Use under `jax.enable_x64`."""

    def __init__(
        self,
        problem: Problem,
        scheme: str,
        correct: bool,
        track: np.ndarray,
        stream: tuple[int, int],
        report: Callable[[int], object],
    ) -> None:
        self._problem, self._scheme, self._track, self._report = problem, scheme, track, report
        self._keys = (seeded_key(*stream, number) for number in itertools.count())
        self._length, self._allowance = len(problem.y), adaptation.BLOCK_ERROR
        point = problem.transform.vector(jax.device_get(problem.model))
        point = point + _JITTER * np.random.default_rng(stream).uniform(-1, 1, len(point))
        if not np.isfinite(_log_prior(problem, point)):
            point = problem.transform.vector(jax.device_get(problem.model))
        level = np.full(self._length, float(problem.model.initial().mean))
        mode, variance = jax.device_get(adaptation.find_mode(problem, point, level))
        if not np.isfinite(mode).all():
            raise NumericalError(
                "No path explains the data at the starting parameters. Check them against the "
                "scale of the data, and that the model reads past.y through past.y_or."
            )
        self.proposals = adaptation.first_proposals(point, self._length)
        self.state = State(point, mode, np.r_[np.full(len(point), -np.log(self._length) / 2), 0.0])
        self.how = Approximation(
            mode, np.ones(self._length, bool), np.int64(self._length + 2), np.bool_(correct)
        )
        self._approximate(point, mode, variance)
        # The mode is far smoother than any draw, and would drag sigma down at once.
        self.state = self.state._replace(x=_roughened(problem, point, mode, next(self._keys)))

    def warm_up(self, sweeps: int) -> None:
        ends = adaptation.window_ends(-(-sweeps // BATCH))
        for start, end in itertools.pairwise([0, *ends]):
            found = self.run((end - start) * BATCH)
            if self.how.correct and found.acceptance < _LOW_ACCEPTANCE and end > 2:
                self._allowance /= 2
            point, (mean, variance) = np.asarray(self.state.point), (found.mean, found.variance)
            if end <= 4:  # the parameters are still on their way, so the draws are stale
                mean, variance = jax.device_get(adaptation.find_mode(self._problem, point, mean))
            self._approximate(point, mean, variance)
            if len(point):
                log_steps = np.array(self.state.log_steps)
                refitted = adaptation.refit_proposals(self.proposals, found.points, log_steps[-1])
                self.proposals = refitted._replace(independent=np.bool_(end >= 10))
                log_steps[-1] = np.log(2.38 / np.sqrt(len(point)))
                self.state = self.state._replace(log_steps=log_steps)
        self.proposals = self.proposals._replace(gain=np.float64(0))

    def run(self, sweeps: int) -> Stretch:
        points, tracked, accepted, sums = [], [], 0.0, np.zeros((3, self._length))
        fixed = jax.device_put((self.how, self.proposals, self._track))
        for done in range(0, sweeps, BATCH):
            stop_if_interrupted()
            count = min(BATCH, sweeps - done)
            self.state, batch = jit_kernel(run_batch, ("slicing",))(
                self._problem, self.state, *fixed, next(self._keys), count, self._scheme == "slice"
            )
            batch = jax.device_get(batch)
            points.append(batch.points[:count])
            tracked.append(batch.tracked[:count])
            accepted += float(batch.acceptance)
            sums += batch.shifts, batch.squares, batch.shifts**2 / count
            self._report(count)
        shift, square, batch_square = sums / sweeps
        between = (
            (batch_square - shift**2) / (len(points) - 1) if len(points) > 1 else shift * np.nan
        )
        moments = self.how.reference + shift, (square - shift**2).clip(0), between.clip(0)
        return Stretch(np.concatenate(points), np.concatenate(tracked), accepted / sweeps, *moments)

    def _approximate(self, point: np.ndarray, mean: np.ndarray, variance: np.ndarray) -> None:
        self.how = self.how._replace(reference=mean)
        if self._scheme == "auto":
            found = adaptation.choose_factors(
                self._problem, point, mean, variance, next(self._keys)
            )
            mixed, error = jax.device_get(found)
            block = self._length * self._allowance / max(error, 1e-12)
            whole = block >= self._length
            block = self._length + 2 if whole else max(round(block), 2)
            self.how = self.how._replace(mixed=mixed, block=np.int64(block))


@jax.jit
def _log_prior(problem: Problem, point: jax.Array) -> jax.Array:
    return problem.at(point)[1]


@jax.jit
def _roughened(problem: Problem, point: jax.Array, mode: jax.Array, key: jax.Array) -> jax.Array:
    model = problem.at(point)[0]
    factor = factorise(problem.steps(model).band().times(*problem.sites(model, mode)))
    return factor.path(jax.random.normal(key, mode.shape))
