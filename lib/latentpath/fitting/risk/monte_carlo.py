"""Simulate the summed return until the Monte Carlo error of every figure is small.

The paths are dealt into independent groups. A figure comes from all groups together, and its
standard error from their spread. If the last state is known only through particles, each round of
paths starts from a new filter, so that the error covers the filter's too.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import numpy as np
from numpyro.distributions import constraints

from latentpath.core.model import Past, State
from latentpath.core.observations import cast
from latentpath.core.randomness import seeded_key
from latentpath.errors import NumericalError
from latentpath.exact.recursions.time_steps import take_rows
from latentpath.filters.execution import choose_precision
from latentpath.fitting.forecasting.forecasts import in_precision, last_particles
from latentpath.fitting.risk.histogram import Bins, Histogram
from latentpath.fitting.risk.weighted_paths import Design, Sums, simulate_sums, states_a_variance
from latentpath.fitting.states.inference import StateInference
from latentpath.fitting.states.particle_engine import ParticleEngine
from latentpath.parallel import parallel_map, progress_bar, stop_if_interrupted
from latentpath.runtime.kernels import jit_kernel

if TYPE_CHECKING:
    from latentpath.fitting.result import Fit

TARGET_ERROR = 0.002  # relative; 1% is then five standard errors
_GROUPS = 16
_BATCH = 2048  # paths in one compiled call
_MIN_BATCHES = 8  # in a round
_MAX_BATCHES = 64
_MAX_GROWTH = 8  # of the number of rounds, from one look at the error to the next
_MARGIN = 1.2  # on the rounds that the error so far calls for
_MAX_STEPS = {"float32": 2e9, "float64": 5e8}  # simulated in all, which takes a few minutes
_STEPS_PER_PATH = 3  # what drawing a start and binning a sum cost, in simulated steps
_START_STATES = 2**18  # stratified values of an exact last state, shared among the members
_FILTER_STEPS = 1e7  # particles times time steps in a round, shared likewise
_FILTER_PARTICLES = (2000, 20_000)  # the fewest and the most
_FILTER_STEPS_PER_STEP = 4  # of a path, which costs about that much more
_BIN_SCALE = 0.25  # of the sum's median absolute deviation
_SHOCK_SHARE = 0.5  # of the one shock that would reach the value at risk alone
_MAX_WEIGHT_GAP = 6.0  # standard errors between the mean weight and one


class Sample(NamedTuple):
    """What the paths show.

    Attributes:
        losses: the distribution of the summed return, with the sign that makes a loss positive.
        log_losses: that of the log of the price's growth, with the same sign and in the same unit.
        variance: of the summed return.
        has_variance: whether the emission states one. If not, `variance` is the sample's own.
    """

    losses: Histogram
    log_losses: Histogram
    variance: float
    has_variance: bool


class Estimates(NamedTuple):
    """Some `figures`, the largest of their relative standard errors, and the paths simulated."""

    figures: np.ndarray
    error: float
    paths: int


class SumSampler:
    """Rounds of weighted paths, with equally many from each set of parameters.

    Args:
        fit: a fit of returns.
        members: inference at each set of parameters.
        horizon: the number of steps in a sum.
        design: as for `simulate_sums`.
        simple: the returns are simple ones, and not log returns.
        seed: the same seed gives the same paths.
    """

    def __init__(
        self,
        fit: "Fit",
        members: Sequence[StateInference],
        horizon: int,
        design: Design,
        simple: bool,
        seed: int,
    ) -> None:
        self._members, self._horizon, self._simple, self._seed = members, horizon, simple, seed
        data, has_density = fit._data, members[0].has_emission_density
        self._needs_filter = has_density and any(member.exact is None for member in members)
        self._starts = [
            None if self._needs_filter else last_particles(fit, m, _START_STATES // len(members))
            for m in members
        ]
        x = jax.tree.map(lambda part: np.ones(part.shape, part.dtype), data.signature.state)
        x = x if self._needs_filter else take_rows(self._starts[0], 0)
        past = Past(np.nan_to_num(design.last_y), take_rows(design.covariates, 0))
        with jax.enable_x64(True):
            self._has_variance = all(states_a_variance(m.model, x, past) for m in members)
        self._weighted = has_density and data.signature.support is constraints.real
        # The mean of a tail with no variance has a part far beyond the range of float32.
        precision = None if self._has_variance else "float64"
        self._dtype = choose_precision(precision, members[0].model, data)
        self._design = cast(design, self._dtype)
        batches = _MIN_BATCHES
        if self._needs_filter:  # spend as long on the paths as on the filter
            batches = round(_FILTER_STEPS / _FILTER_STEPS_PER_STEP / horizon / _BATCH)
        self._batches = math.ceil(np.clip(batches, _MIN_BATCHES, _MAX_BATCHES) / len(members))
        self._paths_per_round = self._batches * len(members) * _BATCH

    def estimate(self, tail: float, figures_of: Callable[[Sample], Any]) -> Estimates:
        """Add rounds to every group until each figure's standard error is within the target.

        Args:
            tail: the probability of the losses that matter most.
            figures_of: returns the figures of a sample, with NaN for any that does not exist; and
                for each, the size against which its error is measured.

        Raises:
            NumericalError: that would take too long, or paths overflow.
        """
        totals, done, rounds = 0.0, 0, 1
        steps_per_round = self._paths_per_round * (self._horizon + _STEPS_PER_PATH)
        max_rounds = _MAX_STEPS[self._dtype.name] / (_GROUPS * steps_per_round)
        bins = self._tune(tail)
        with progress_bar("Simulating", None) as bar:
            while True:
                add = functools.partial(self._totals, bins, range(done, rounds), bar)
                totals, done = totals + np.array(parallel_map(add, range(_GROUPS))), rounds
                groups = [self._sample(bins, group / done) for group in totals]
                if self._weighted and not _weights_sum_to_one(groups):
                    self._weighted = False  # `log_prob` is no density, as with an atom at zero
                    return self.estimate(tail, figures_of)
                figures, sizes = figures_of(self._sample(bins, totals.mean(axis=0) / done))
                by_group = np.ma.masked_invalid([figures_of(group)[0] for group in groups])
                error = float(np.ma.max(by_group.std(axis=0, ddof=1) / sizes) / np.sqrt(_GROUPS))
                if error <= TARGET_ERROR:
                    return Estimates(figures, error, _GROUPS * done * self._paths_per_round)
                needed = done * (error / TARGET_ERROR) ** 2
                if not needed < max_rounds:
                    raise NumericalError(
                        "The risk figures cannot be simulated to 1% in reasonable time. Ask for a "
                        "lower level or a shorter horizon, or try another model."
                    )
                rounds = math.ceil(min(_MARGIN * needed, _MAX_GROWTH * done))

    def _tune(self, tail: float) -> Bins:
        """Size the shocks and place the bins by a trial, which also compiles before any threads."""
        sums, weights = self._round(_GROUPS, 0, batches=1)
        losses = self._losses(sums)[0]
        centre = float(np.median(losses[::4]))
        spread = float(np.median(np.abs(losses[::4] - centre)) or self._design.spread)
        bins = Bins(centre, _BIN_SCALE * spread)
        if self._weighted:
            edge = Histogram(bins, *bins.totals(losses, weights / len(weights))).exceeded(tail)
            in_sds = (edge - centre) / np.sqrt(np.median(sums.variance[::4]) / self._horizon)
            size = max(_SHOCK_SHARE * in_sds, float(self._design.shock_size))
            self._design = self._design._replace(shock_size=cast(size, self._dtype))
        return bins

    def _losses(self, sums: Sums) -> np.ndarray:
        """A row for each histogram that is needed."""
        total = sums.y + self._horizon * float(self._design.mean)
        return -self._design.sign * np.array([total, sums.log_growth] if self._simple else [total])

    def _totals(self, bins: Bins, rounds: range, bar: Any, group: int) -> np.ndarray:
        """Add up the histograms and the variances of one group's `rounds`, in one flat array."""
        totals: Any = 0.0
        for number in rounds:
            sums, weights = self._round(group, number, self._batches)
            binned = [bins.totals(row, weights / len(weights)) for row in self._losses(sums)]
            totals = totals + np.r_[self._variance(sums, weights), np.ravel(binned)]
            bar.update(len(weights))
        return totals

    def _sample(self, bins: Bins, means: np.ndarray) -> Sample:
        histograms = [Histogram(bins, *rows) for rows in means[1:].reshape(1 + self._simple, 2, -1)]
        return Sample(histograms[0], histograms[-1], means[0], self._has_variance)

    def _variance(self, sums: Sums, weights: np.ndarray) -> float:
        """Var(S) = E(V) + Var(M) + 2 Cov(M, S - M), for the summed means M and variances V.

        Unlike the sample variance of S, this needs no fourth moment of the noise.
        """
        mean, variance = (sums.mean, sums.variance) if self._has_variance else (sums.y, 0.0)
        centred = mean - np.average(mean, weights=weights)
        terms = variance + centred * (centred + 2 * (sums.y - mean))
        return float(np.average(terms, weights=weights))

    def _round(self, group: int, number: int, batches: int) -> tuple[Sums, np.ndarray]:
        """Simulate so many `batches` from each member, and return them joined, in float64."""
        kernel = jit_kernel(simulate_sums, ("weighted", "has_variance", "simple"), barriers=True)
        options = self._weighted, self._has_variance, self._simple
        outputs = []
        for index, member in enumerate(self._members):
            stream = group, number, index
            starts, model = self._start_states(stream), cast(member.model, self._dtype)
            count = len(jax.tree.leaves(starts)[0])
            chosen = np.random.default_rng([self._seed, *stream]).integers(
                0, count, (batches, _BATCH)
            )
            for batch, rows in enumerate(chosen):
                stop_if_interrupted()
                with jax.enable_x64(self._dtype == np.float64):
                    states = in_precision(take_rows(starts, rows), self._dtype)
                    inputs = states, seeded_key(self._seed, *stream, batch), self._horizon
                    outputs.append(jax.device_get(kernel(model, *inputs, self._design, *options)))
        sums, weights = jax.tree.map(lambda *parts: np.concatenate(parts, dtype=float), *outputs)
        finite: Any = np.isfinite([*sums, weights]).all(axis=0)
        if not finite[:: 4 if self._weighted else 1].all():
            raise NumericalError("Some simulated paths overflow; ask for a shorter horizon.")
        return Sums(*np.where(finite, sums, 0.0)), np.where(finite, weights, 0.0)

    def _start_states(self, stream: tuple[int, int, int]) -> State:
        if not self._needs_filter:
            return self._starts[stream[-1]]
        member = self._members[stream[-1]]
        particles = _FILTER_STEPS / len(member.data.y) / len(self._members)
        return ParticleEngine(member.model, member.data).independent_particles(
            seeded_key(self._seed, *stream), int(np.clip(particles, *_FILTER_PARTICLES))
        )


def _weights_sum_to_one(groups: Sequence[Sample]) -> bool:
    totals = np.array([group.losses.masses.sum() for group in groups])
    return abs(totals.mean() - 1) < _MAX_WEIGHT_GAP * totals.std(ddof=1) / np.sqrt(len(totals))
