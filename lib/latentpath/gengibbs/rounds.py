"""Collapsed Gen-Gibbs in rounds of simulation near the answer. It is the default, and is ours.

It is the sampler of `collapsed`, with three changes. Its summary is the score of the learned
`step_densities`, which that file's theory shows to be nearly sufficient. Its networks are trained
for one series, where that series' posterior lies. And a Metropolis-Hastings step corrects their
draws, so that their errors cost time and no accuracy.

With z the prior scores of `learned_score`, and L their likelihood under the learned densities, the
target is

    pi(z, z') = N(z; 0, I) L(z) exp(-b . z) N(z'; z, D).

A sweep is

    1. draw z' ~ N(z, D), and compute the score s at z';
    2. draw z* ~ q(. | z', s), from the networks of `proposal`;
    3. accept it with probability min(1, pi(z*, z') q(z | z', s) / (pi(z, z') q(z* | z', s))).

The vector b is a second opinion on the learned densities. A true score has mean zero at the true
parameters. So b, the mean score of series that the model itself simulates near the answer, is the
slope of the learned log-likelihood's error, and the target takes it out.

A round passes if that correction is small and the chains mix. If not, the next one trains for
longer, around the draws so far.
"""

import hashlib
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from latentpath.core.draws import Draws
from latentpath.errors import InputError
from latentpath.gengibbs.batches import Stream, finite_rows, run_kernel, whole_batches
from latentpath.gengibbs.density_training import train_densities
from latentpath.gengibbs.joint_quantiles import generate_each, train_joint
from latentpath.gengibbs.learned_score import LearnedLikelihood
from latentpath.gengibbs.proposal import (
    PERTURBATION,
    Proposal,
    simulate_scores,
    train_proposal,
)
from latentpath.gengibbs.region import Region, find_region, state_range, untuned_likelihood
from latentpath.gengibbs.simulator import Simulator
from latentpath.parallel import parallel_map, progress_bar
from latentpath.runtime.devices import jit

_MAX_LENGTH = 50_000  # time steps; a fit evaluates the likelihood thousands of times
_MAX_ROUNDS = 3
_RANGE_POINTS = 4096
# A short series' posterior is further from normal, so its networks get more series.
_SIMULATED_STEPS = 1e6
_MIN_SERIES = 768
_MAX_SERIES = 3072
_BIAS_SERIES = 384  # so that b has a standard error of 0.05 posterior standard deviations
_WINSORISING_RADIUS = 4.0  # in interquartile ranges, or over five standard deviations
_MAX_CORRECTION = 0.75  # in posterior standard deviations
_CORRECTION_LENGTH = 3000  # time steps, beyond which the correction may grow as their root
_MAX_EXTENSIONS = 3  # of a round's chains, each by as many draws again
_MIN_EFFECTIVE = 200  # draws; a mean is then known to 0.07 standard deviations
_STATE_DRAWS = 128

_propose = jit(Proposal.propose)


class Round(NamedTuple):
    """What a round has trained so far. A field that is None is still to come.

    Attributes:
        checksum: of the series and the seed that it is for.
        number: from 1.
        region: the densities, and where the posterior lies.
        bias: b, shape (d,).
        proposal: q.
    """

    checksum: str
    number: int
    region: Region
    bias: np.ndarray | None = None
    proposal: Proposal | None = None


class RoundNetworks(NamedTuple):
    """All that the sampler needs.

    Attributes:
        likelihood: with densities for the whole prior. It serves any series.
        steps: of Adam, as `train` takes them.
        series: to simulate for a proposal, or None for as many as the length calls for.
        latest: the last round, for whichever series was sampled last.
    """

    likelihood: LearnedLikelihood
    steps: int
    series: int | None
    latest: Round | None = None


class Sweeps(NamedTuple):
    """How long to sample. If `persist`, chains are extended and rounds added as the checks ask."""

    chains: int
    draws: int
    warmup: int
    persist: bool


class Sampled(NamedTuple):
    """The result of `sample_in_rounds`.

    Attributes:
        scores: the draws of z, shape (chain, draw, d).
        second_opinion: by parameter, how many standard deviations b moved the posterior mean.
        failure: why the last round did not pass its checks, or None.
        networks: with that round.
    """

    scores: np.ndarray
    second_opinion: np.ndarray
    failure: str | None
    networks: RoundNetworks


def check_length(length: int) -> None:
    """Refuse a series that is too long for the rounds."""
    if length > _MAX_LENGTH:
        raise InputError(
            f"Gen-Gibbs takes at most {_MAX_LENGTH:,} time steps, and this series has {length:,}. "
            "Use sgld or rqi-bayes. If the model has no density, fit a part of the series."
        )


def train_for_rounds(
    simulator: Simulator, points: np.ndarray, length: int, steps: int, series: int | None, seed: int
) -> RoundNetworks:
    """Train the prior's generator on its draws, the `points`, and the densities over all of it."""
    prior = train_joint(np.empty((len(points), 0)), points, steps=max(steps // 3, 1), seed=seed)
    states = state_range(simulator, points[:_RANGE_POINTS], length)
    densities = train_densities(simulator, points, states, max(steps // 2, 1), seed, 0)
    return RoundNetworks(untuned_likelihood(simulator, prior, densities), steps, series)


def sample_in_rounds(
    networks: RoundNetworks,
    y: np.ndarray,
    sweeps: Sweeps,
    seed: int,
    save: Callable[[RoundNetworks], Any],
) -> Sampled:
    """Run rounds until one passes. A round of the `networks` for this series and seed is resumed.

    Args:
        networks: from `train_for_rounds`, or from an earlier call.
        y: the series, in float32.
        sweeps: of the chains.
        seed: the user's.
        save: called whenever more has been trained.
    """
    checksum = hashlib.sha256(y.tobytes() + str(seed).encode()).hexdigest()
    latest = networks.latest
    if latest is None or latest.checksum != checksum:
        centre = np.zeros(len(networks.likelihood.simulator.prior.sd))
        region = find_region(networks.likelihood, y, centre, 2 * networks.steps, seed, 1)
        latest = Round(checksum, 1, region)
    while True:
        for stage in _train_round(latest, networks, np.isnan(y), seed):
            save(networks := networks._replace(latest=stage))
        sampled = _sample_round(networks, y, sweeps, seed)
        if not (sampled.failure and sweeps.persist) or latest.number == _MAX_ROUNDS:
            return sampled
        pooled = sampled.scores.reshape(-1, sampled.scores.shape[2])
        number, steps = latest.number + 1, networks.steps * 2 ** (latest.number + 1)
        region = find_region(latest.region.likelihood, y, pooled.mean(axis=0), steps, seed, number)
        covariance = (np.atleast_2d(np.cov(pooled.T)) + region.factor @ region.factor.T) / 2
        region = region._replace(mean=pooled.mean(axis=0), factor=np.linalg.cholesky(covariance))
        latest = Round(checksum, number, region)


def state_moments(sampled: Sampled, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the smoothed state's mean and variance at some of the draws, each (draws, T)."""
    assert sampled.networks.latest is not None
    likelihood = sampled.networks.latest.region.likelihood
    pooled = sampled.scores.reshape(-1, sampled.scores.shape[2])
    chosen = pooled[:: -(-len(pooled) // _STATE_DRAWS)]
    found = parallel_map(lambda z: likelihood.evaluate(z, y), chosen)
    means, variances = np.array([(each.mean, each.variance) for each in found], float).swapaxes(
        0, 1
    )
    return means, variances.clip(0)


def points_of(sampled: Sampled) -> np.ndarray:
    """Return the draws as points, shape (chain, draw, d)."""
    pooled = sampled.scores.reshape(-1, sampled.scores.shape[2])
    return generate_each(sampled.networks.likelihood.prior, pooled).reshape(sampled.scores.shape)


def _train_round(
    latest: Round, networks: RoundNetworks, missing: np.ndarray, seed: int
) -> Iterator[Round]:
    """Yield the round as it stands, and again after each stage that it lacked."""
    yield latest
    region, number = latest.region, latest.number
    usual = int(np.clip(_SIMULATED_STEPS / len(missing), _MIN_SERIES, _MAX_SERIES))
    series = (networks.series or usual) * 2 ** (number - 1)
    if latest.bias is None:
        centres = np.tile(region.mean, (whole_batches(min(series, _BIAS_SERIES)), 1))
        stream = seed, Stream.BIAS, number
        scores = simulate_scores(region.likelihood, centres, centres, missing, stream)
        yield (latest := latest._replace(bias=_winsorised_mean(finite_rows(scores, centres)[0])))
    if latest.proposal is None:
        steps = max(networks.steps * number // 5, 1)
        yield latest._replace(proposal=train_proposal(region, missing, series, steps, seed, number))


def _winsorised_mean(scores: np.ndarray) -> np.ndarray:
    """The rare series whose state leaves the grid has a wild score, which must not decide."""
    lower, middle, upper = np.quantile(scores, [0.25, 0.5, 0.75], axis=0)
    radius = _WINSORISING_RADIUS * (upper - lower)
    return scores.clip(middle - radius, middle + radius).mean(axis=0)


def _sample_round(networks: RoundNetworks, y: np.ndarray, sweeps: Sweeps, seed: int) -> Sampled:
    """Run the latest round's chains from draws of the region, and check them."""
    latest = networks.latest
    assert latest is not None and latest.bias is not None
    _, mean, factor = latest.region
    streams = [np.random.default_rng([seed, Stream.SWEEPS, n]) for n in range(sweeps.chains)]
    starts = [mean + factor @ rng.standard_normal(len(mean)) / 2 for rng in streams]
    scores = _run_chains(latest, y, starts, streams, sweeps.warmup + sweeps.draws)
    scores = scores[:, sweeps.warmup :]
    for _ in range(_MAX_EXTENSIONS if sweeps.persist else 0):
        if not _doubts(scores):
            break
        more = _run_chains(latest, y, scores[:, -1], streams, sweeps.draws)
        scores = np.concatenate([scores, more], axis=1)

    covariance = factor @ factor.T
    correction = -covariance @ latest.bias / np.sqrt(np.diag(covariance))
    largest, failure = np.abs(correction).max(), None
    if not largest < _MAX_CORRECTION * np.sqrt(max(len(y) / _CORRECTION_LENGTH, 1)):
        failure = (
            "the learned densities are inaccurate: new simulations move the posterior by "
            f"{largest:.1f} standard deviations"
        )
    elif sweeps.persist and _doubts(scores):
        failure = "its chains have not mixed, so the posterior may have several modes"
    return Sampled(scores, correction, failure, networks)


def _doubts(scores: np.ndarray) -> str | None:
    return Draws({"z": scores}).doubts(_MIN_EFFECTIVE)


def _run_chains(latest: Round, y: np.ndarray, starts: Any, streams: Any, count: int) -> np.ndarray:
    """Take `count` sweeps from each of the `starts`, each with one of the random `streams`."""
    likelihood, _, factor = latest.region
    spread, whitener = PERTURBATION * factor, np.linalg.inv(PERTURBATION * factor)

    def log_target(z: np.ndarray) -> float:
        return likelihood.loglik(z, y) - latest.bias @ z - z @ z / 2

    def run_chain(chain: int) -> list[np.ndarray]:
        z, rng, path = starts[chain], streams[chain], []
        value = np.nan_to_num(log_target(z), nan=-np.inf)
        for noise, normals in rng.standard_normal((count, 2, len(z))):
            perturbed = z + spread @ noise
            score = likelihood.evaluate(perturbed, y).score
            vectors = np.array([z, perturbed, score, normals], np.float32)
            proposed, log_ratio = run_kernel(_propose, latest.proposal, *vectors)
            proposed_value, offset = log_target(proposed), whitener @ (perturbed - proposed)
            log_ratio = log_ratio + proposed_value - value + (noise @ noise - offset @ offset) / 2
            if log_ratio > -rng.exponential():
                z, value = proposed.astype(float), proposed_value
            path.append(z)
            bar.update()
        return path

    with progress_bar("Sampling", len(starts) * count) as bar:
        return np.array(parallel_map(run_chain, range(len(starts))))
