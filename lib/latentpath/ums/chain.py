"""One Markov chain: its starting state, its warm-up and its draws."""

import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from latentpath.core.randomness import seeded_key
from latentpath.errors import NumericalError
from latentpath.parallel import stop_if_interrupted
from latentpath.runtime.devices import jit
from latentpath.runtime.kernels import jit_kernel
from latentpath.ums import adaptation
from latentpath.ums.parameters import ChainState
from latentpath.ums.paths import Approximation
from latentpath.ums.sweeps import BATCH_SIZE, run_batch
from latentpath.ums.target import Target

_START_JITTER = 0.2  # chains start apart, so that R-hat can tell if they fail to meet
_LOW_ACCEPTANCE = 0.62  # below this, the warm-up halves the error allowed in a block
# Stages of the warm-up, in batches.
_SHORTEN_BLOCKS_AFTER = 2
_USE_MODE_UNTIL = 4  # the parameters still drift, so the path's past draws are out of date
_USE_INDEPENDENCE_FROM = 10


class Run(NamedTuple):
    """Consecutive sweeps. Of the whole path only moments are kept, each of shape (T,).

    Attributes:
        points: the parameters' draws, shape (sweeps, d).
        tracked: the tracked states' draws, shape (sweeps, tracked rows).
        acceptance: the share of the proposed states that were accepted.
        mean: of the path.
        variance: of the path.
        variance_of_mean: the Monte Carlo variance of `mean`, by batch means. NaN for one batch.
    """

    points: np.ndarray
    tracked: np.ndarray
    acceptance: float
    mean: np.ndarray
    variance: np.ndarray
    variance_of_mean: np.ndarray


class Chain:
    """A chain that starts near the model's own parameters. Use it under `jax.enable_x64`.

    Args:
        target: the posterior.
        scheme: as in `sample`.
        correct: as in `sample`.
        track: the rows at which to keep every draw of the state.
        stream: the user's seed, and the chain's number.
        report: called with the number of sweeps just done.
    """

    def __init__(
        self,
        target: Target,
        scheme: str,
        correct: bool,
        track: np.ndarray,
        stream: tuple[int, int],
        report: Callable[[int], object],
    ) -> None:
        self._target, self._scheme, self._track, self._report = target, scheme, track, report
        self._keys = (seeded_key(*stream, number) for number in itertools.count())
        self._block_error = adaptation.BLOCK_ERROR
        self._length = length = len(target.y)

        point = _starting_point(target, np.random.default_rng(stream))
        flat_path = np.full(length, float(target.model.initial().mean))
        mode, variance = jax.device_get(adaptation.laplace_moments(target, point, flat_path))
        if not np.isfinite(mode).all():
            raise NumericalError(
                "No path explains the data at the starting parameters. Check them against the "
                "scale of the data, and that the model reads past.y through past.y_or."
            )
        self.proposals = adaptation.initial_proposals(point, length)
        self.approximation = Approximation(
            mode, np.ones(length, bool), np.int64(length + 2), np.bool_(correct)
        )
        self._adapt_approximation(point, mode, variance)
        # The mode is far smoother than any draw, and as a start would drag sigma down at once.
        x = _draw_about_mode(target, point, mode, next(self._keys))
        self.state = ChainState(point, x, np.full(len(point), -np.log(length) / 2), np.float64(0))

    def warm_up(self, sweeps: int) -> None:
        """Run `sweeps`, rounded up to whole batches, and adapt after each window of them."""
        ends = adaptation.window_ends(math.ceil(sweeps / BATCH_SIZE))
        for start, end in itertools.pairwise([0, *ends]):
            window = self.run((end - start) * BATCH_SIZE)
            rejects_often = self.approximation.correct and window.acceptance < _LOW_ACCEPTANCE
            if rejects_often and end > _SHORTEN_BLOCKS_AFTER:
                self._block_error /= 2
            point = np.asarray(self.state.point)
            moments = window.mean, window.variance
            if end <= _USE_MODE_UNTIL:
                moments = adaptation.laplace_moments(self._target, point, window.mean)
            self._adapt_approximation(point, *jax.device_get(moments))
            if len(point):
                self._adapt_proposals(window.points, end >= _USE_INDEPENDENCE_FROM)
        self.proposals = self.proposals._replace(adaptation_rate=np.float64(0))

    def run(self, sweeps: int) -> Run:
        """Advance the chain by `sweeps`, and return their draws."""
        points, tracked, acceptance, totals = [], [], 0.0, np.zeros((3, self._length))
        settings = jax.device_put((self.approximation, self.proposals, self._track))
        kernel, use_slice = jit_kernel(run_batch, ("use_slice",)), self._scheme == "slice"
        for done in range(0, sweeps, BATCH_SIZE):
            stop_if_interrupted()
            count = min(BATCH_SIZE, sweeps - done)
            self.state, batch = kernel(
                self._target, self.state, *settings, next(self._keys), count, use_slice
            )
            batch = jax.device_get(batch)
            points.append(batch.points[:count])
            tracked.append(batch.tracked[:count])
            acceptance += float(batch.acceptance)
            totals += batch.sums, batch.sums_of_squares, batch.sums**2 / count
            self._report(count)
        mean, mean_square, mean_square_of_batch_means = totals / sweeps
        degrees_of_freedom = len(points) - 1 or np.nan
        return Run(
            np.concatenate(points),
            np.concatenate(tracked),
            acceptance / sweeps,
            mean=self.approximation.reference + mean,
            variance=(mean_square - mean**2).clip(0),
            variance_of_mean=((mean_square_of_batch_means - mean**2) / degrees_of_freedom).clip(0),
        )

    def _adapt_approximation(self, point: Any, mean: np.ndarray, variance: np.ndarray) -> None:
        """Expand about the path `mean`. The "auto" scheme also chooses factors and blocks."""
        self.approximation = self.approximation._replace(reference=mean)
        if self._scheme != "auto":
            return
        uses_mixture, total_error = jax.device_get(
            adaptation.choose_approximations(self._target, point, mean, variance, next(self._keys))
        )
        longest = self._length * self._block_error / max(total_error, 1e-12)
        block_length = self._length + 2 if longest >= self._length else max(round(longest), 2)
        self.approximation = self.approximation._replace(
            uses_mixture=uses_mixture, block_length=np.int64(block_length)
        )

    def _adapt_proposals(self, points: np.ndarray, use_independence: bool) -> None:
        """Fit the proposals to a window's `points`, and reset the joint walk's step to suit."""
        log_step = float(self.state.log_joint_step)
        refitted = adaptation.refit_proposals(self.proposals, points, log_step)
        self.proposals = refitted._replace(use_independence=np.bool_(use_independence))
        optimal_step = adaptation.RANDOM_WALK_SCALE / np.sqrt(points.shape[1])
        self.state = self.state._replace(log_joint_step=np.log(optimal_step))


def _starting_point(target: Target, rng: np.random.Generator) -> np.ndarray:
    """The model's own parameters, jittered unless that leaves the prior's support."""
    point = target.transform.vector(jax.device_get(target.model))
    jittered = point + _START_JITTER * rng.uniform(-1, 1, len(point))
    return jittered if np.isfinite(_log_prior(target, jittered)) else point


@jit
def _log_prior(target: Target, point: jax.Array) -> jax.Array:
    return target.model_at(point)[1]


@jit
def _draw_about_mode(target: Target, point: Any, mode: jax.Array, key: jax.Array) -> jax.Array:
    model, _ = target.model_at(point)
    smoother = target.approximate_posterior(model, target.path_prior(model), mode)
    return smoother.path(jax.random.normal(key, mode.shape))
