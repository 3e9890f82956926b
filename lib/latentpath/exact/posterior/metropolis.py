"""Posterior draws and the marginal likelihood, by independence Metropolis-Hastings."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import logsumexp, softmax

from latentpath.core.draws import Draws
from latentpath.core.free_parameters import Fixed
from latentpath.core.model import Model
from latentpath.core.priors import Priors
from latentpath.errors import InputError, NumericalError
from latentpath.exact.posterior.log_posterior import LogPosterior, prepare_sampler
from latentpath.exact.posterior.proposals import TransportedProposal, draw_thinned
from latentpath.exact.posterior.state_moments import cubature, state_moments
from latentpath.exact.posterior.transport import Transport
from latentpath.exact.posterior.weights import (
    effective_size,
    log_mean_with_error,
    reject_nan,
    tempered,
)
from latentpath.exact.recursions.time_steps import take_rows
from latentpath.parallel import progress_bar
from latentpath.runtime.validation import check_count, check_size

_FEWEST_PILOT_POINTS = 64
_PILOT_POINTS_PER_PARAMETER = 32  # in addition
_MOST_PILOT_POINTS = 2048
_MAX_PILOT_ROUNDS = 6
_PILOT_TARGET_EFFECTIVE = 0.6  # a fraction of the points
_FITTED_POINTS_PER_PARAMETER = 10  # effective ones; weights that leave fewer are tempered

_STEPS_PER_DRAW = (1, 1, 2, 4, 8, 16)  # in each attempt
_MIN_EFFECTIVE = 0.5  # effective proposals for each draw
_MAX_STAY = 0.125  # the most draws that a chain may expect to stay put, over the root of all draws
_HARMLESS_STAY = 5.0  # in draws, however few there are
_JUDGED_CHAIN_LENGTH = 100
_JUDGED_DRAWS = 400
_MAX_FAILED = 0.01  # the fraction of the proposals that may have no likelihood
_CHANCE_FAILURES = 2  # in addition, since so few are no evidence of a fraction
_ADVICE = "Pass tighter priors, hold a parameter fixed, or use method='sgld'."


@dataclasses.dataclass(frozen=True)
class Posterior:
    """The result of `sample`.

    Attributes:
        draws: of the free parameters.
        log_marginal_likelihood: log p(y), with the parameters integrated over their prior.
        log_marginal_likelihood_se: its Monte Carlo standard error.
        acceptance: the fraction of proposals that the chains accepted.
        states: the state's `mean` and `sd` by time step, from the exact smoother at a few
            weighted draws. They allow for the uncertainty in the parameters.
        evaluations: the number of parameter values at which the likelihood was computed exactly,
            after the search for the mode.
    """

    draws: Draws
    log_marginal_likelihood: float
    log_marginal_likelihood_se: float
    acceptance: float
    states: pd.DataFrame = dataclasses.field(repr=False)
    evaluations: int | None = None


def sample(
    model: Model,
    y: Any,
    *,
    draws: int = 1000,
    chains: int = 4,
    priors: Priors | None = None,
    fixed: Fixed = (),
    seed: int = 0,
    covariates: Any = None,
) -> Posterior:
    """Independence Metropolis-Hastings on the exact likelihood, with the state integrated out.

    The proposal q is fitted to the posterior around its mode, and then held fixed. With the weight
    w(u) = p(u) p(y | u) / q(u), a chain at u accepts v with probability min(1, w(v) / w(u)). The
    mean weight of all the proposals estimates the marginal likelihood p(y). A second mode far away
    will be missed.

    A few hundred log-likelihoods are computed exactly. The others are interpolated between those,
    once a test on fresh exact values shows that they are good to 0.02.

    Args:
        model: where the search for the mode starts.
        y: one row per time step; NaN is a missing observation.
        draws: for each chain. None is spent on warming up.
        chains: their number.
        priors: distributions by parameter name, which replace those of `model.prior()`.
        fixed: names of parameters to hold, or a dict of the values to hold them at.
        seed: of the random numbers.
        covariates: one row per time step, which the model reads as `past.covariates`.

    Returns:
        The draws, the marginal likelihood, and the state's posterior moments.

    Raises:
        NumericalError: no proposal fits the posterior, or no grid can evaluate part of it.
    """
    count = check_count("draws", draws) * check_count("chains", chains)
    check_size(draws=draws, chains=chains)
    rng = np.random.default_rng(check_count("seed", seed, least=0))
    model, data, free = prepare_sampler(model, y, covariates, fixed, priors)
    if not free:
        raise InputError("Every parameter is fixed, so there is nothing to draw. Use rqi.smooth.")
    with progress_bar("Sampling", None) as bar:
        target = LogPosterior(model, data, free, priors, rng, bar.update)
        run = _run_until_mixed(target, draws, chains, rng)
    largest, visited = run.log_weights.max(), run.visited.ravel()
    log_mean, mean_se = log_mean_with_error(np.exp(run.log_weights - largest))
    models, log_priors = target.prior.models_and_values(run.points[visited])
    logliks = run.log_posterior[visited] - log_priors
    rows, weights = cubature(run.points[visited])
    by_chain = np.arange(count).reshape(chains, draws)
    return Posterior(
        Draws({name: models.params[name][by_chain] for name in free}),
        float(largest + log_mean),
        float(np.hypot(mean_se, run.shared_error)),
        run.acceptance,
        state_moments(target.likelihood, take_rows(models, rows), logliks[rows], weights),
        target.emulator.evaluations,
    )


class _Run(NamedTuple):
    """Independent proposals, and the chains' way through them.

    Attributes:
        points: the proposals.
        log_posterior: at each.
        log_weights: of each.
        shared_error: the part of the log weights' error that may not average out.
        visited: the row of the points for each chain and draw.
        acceptance: the fraction of them that the chains accepted.
    """

    points: np.ndarray
    log_posterior: np.ndarray
    log_weights: np.ndarray
    shared_error: float
    visited: np.ndarray
    acceptance: float


def _run_until_mixed(
    target: LogPosterior, draws: int, chains: int, rng: np.random.Generator
) -> _Run:
    """After a run that does not mix, fit the proposal to it, and take more steps for each draw."""
    count = draws * chains
    proposal, log_evidence = _fit_proposal(target, count, rng)
    for steps in _STEPS_PER_DRAW:
        points, log_density, se = draw_thinned(proposal, target.approximate, rng, steps * count)
        values, error = target(points, log_evidence + log_density)
        log_weights = _log_weights(values, log_density)
        if (failed := np.isnan(values).sum()) > _MAX_FAILED * len(points) + _CHANCE_FAILURES:
            raise NumericalError(
                f"No grid can evaluate {failed / len(points):.0%} of the proposals, so the "
                f"posterior's tails would be cut. {_ADVICE}"
            )
        chained = _run_chains(log_weights, draws, chains, rng)
        run = _Run(points, values, log_weights, np.hypot(se, error), *chained)
        if _has_mixed(run):
            return run
        if len(points) >= _pilot_size(points.shape[1], 0):
            proposal = _refit(target, points, log_weights)
    weights = softmax(log_weights)
    raise NumericalError(
        "The posterior is too far from any proposal that could be fitted to it: of "
        f"{len(points):,} points, {effective_size(weights):.0f} are effective and one has "
        f"{weights.max():.1%} of the weight. It may have several modes, or the data may say little "
        f"of a parameter. {_ADVICE}"
    )


def _has_mixed(run: _Run) -> bool:
    """Whether the weights are even, and chains that are long enough to judge raise no doubt."""
    weights, count = softmax(run.log_weights), run.visited.size
    longest_stay = weights.max() * count  # expected, in draws
    if longest_stay > max(_MAX_STAY * np.sqrt(count), _HARMLESS_STAY):
        return False
    if effective_size(weights) < _MIN_EFFECTIVE * count:
        return False
    can_judge = run.visited.shape[1] >= _JUDGED_CHAIN_LENGTH and count >= _JUDGED_DRAWS
    return not (can_judge and Draws({"u": run.points[run.visited]}).doubts())


def _fit_proposal(
    target: LogPosterior, count: int, rng: np.random.Generator
) -> tuple[TransportedProposal, float]:
    """Adapt a proposal until its weights are fairly even. Return it, and a rough log p(y)."""
    proposal, mode = TransportedProposal(target.laplace), target.mode.proposal.centre
    log_evidence = target.mode.log_posterior - proposal.log_density(mode[None])[0]
    for _ in range(_MAX_PILOT_ROUNDS):
        points = proposal.draw(rng, _pilot_size(len(mode), count))
        log_density = proposal.log_density(points)
        values = target(points, log_evidence + log_density, rough=True).values
        log_weights = _log_weights(values, log_density)
        log_evidence = logsumexp(log_weights) - np.log(len(points))
        proposal = _refit(target, points, log_weights)
        if effective_size(softmax(log_weights)) > _PILOT_TARGET_EFFECTIVE * len(points):
            break
    return proposal, log_evidence


def _pilot_size(size: int, count: int) -> int:
    """A short run gets few pilot points."""
    fewest = _FEWEST_PILOT_POINTS + _PILOT_POINTS_PER_PARAMETER * size
    return max(fewest, min(count, _MOST_PILOT_POINTS))


def _log_weights(log_posterior: np.ndarray, log_density: np.ndarray) -> np.ndarray:
    if not np.isfinite(log_posterior).any():
        raise NumericalError(f"No point near the posterior's mode can be evaluated. {_ADVICE}")
    return reject_nan(log_posterior - log_density)


def _refit(
    target: LogPosterior, points: np.ndarray, log_weights: np.ndarray
) -> TransportedProposal:
    """Fit a new map to an importance sample, for both the proposal and the emulator."""
    size = points.shape[1]
    if np.isfinite(log_weights).sum() < 2 * (size + 1):
        raise NumericalError(
            f"Too few points near the posterior's mode can be evaluated. {_ADVICE}"
        )
    transport = Transport.fit(points, tempered(log_weights, _FITTED_POINTS_PER_PARAMETER * size))
    target.emulator.use(transport)
    return TransportedProposal(transport)


def _run_chains(
    log_weights: np.ndarray, draws: int, chains: int, rng: np.random.Generator
) -> tuple[np.ndarray, float]:
    """The point that each chain is at for each draw, and the fraction of proposals accepted.

    A chain starts at a point that is drawn by its weight, and so needs no warming up.
    """
    proposed = np.arange(len(log_weights)).reshape(-1, chains)
    thresholds = log_weights[proposed] + rng.exponential(size=proposed.shape)
    current = rng.choice(len(log_weights), chains, p=softmax(log_weights))
    visited, steps = np.empty_like(proposed), len(proposed) // draws
    for step, threshold in enumerate(thresholds):
        current = visited[step] = np.where(
            threshold > log_weights[current], proposed[step], current
        )
    return visited[steps - 1 :: steps].T, float(np.mean(visited == proposed))
