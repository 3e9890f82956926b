"""Posterior draws and the marginal likelihood, by independence Metropolis-Hastings."""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import softmax

from latentpath.core.draws import Draws
from latentpath.core.free_parameters import Fixed, to_host
from latentpath.core.model import Model
from latentpath.core.priors import Priors
from latentpath.errors import InputError, NumericalError, warn
from latentpath.exact.grids.grid import Grid
from latentpath.exact.grids.sizing import is_wide_enough, solve
from latentpath.exact.posterior.batch_likelihood import SAMPLER_GRID_TOLERANCE, larger_grid
from latentpath.exact.posterior.log_posterior import LogPosterior, prepare_sampler
from latentpath.exact.posterior.proposals import (
    ThinnedProposal,
    effective_size,
    log_mean_with_error,
    reject_nan,
)
from latentpath.exact.recursions.blocked_passes import BlockedPasses
from latentpath.exact.recursions.kalman import kalman_moments
from latentpath.exact.recursions.time_steps import take_rows
from latentpath.exact.states.primary_moments import (
    PrimaryMoments,
    grid_primary_moments,
    kalman_primary_moments,
)
from latentpath.parallel import parallel_map, progress_bar
from latentpath.runtime.validation import check_count, check_size

_PILOT_POINTS = 192
_PILOT_POINTS_PER_PARAMETER = 64  # in addition
_MAX_PILOT_ROUNDS = 5
_SMOOTHED_DRAWS = 64

# Fractions of the points.
_PILOT_TARGET_EFFECTIVE = 0.25
_MIN_EFFECTIVE = 0.1  # fewer get a warning
_MAX_FAILED = 0.01  # more get a warning


@dataclasses.dataclass(frozen=True)
class Posterior:
    """The result of `sample`.

    Attributes:
        draws: of the free parameters.
        log_marginal_likelihood: log p(y), with the parameters integrated over their prior.
        log_marginal_likelihood_se: its Monte Carlo standard error.
        acceptance: the fraction of proposals that the chains accepted.
        states: the state's `mean` and `sd` by time step, from the exact smoother at 64 of the
            draws. They allow for the uncertainty in the parameters.
    """

    draws: Draws
    log_marginal_likelihood: float
    log_marginal_likelihood_se: float
    acceptance: float
    states: pd.DataFrame = dataclasses.field(repr=False)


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

    Args:
        model: where the search for the mode starts.
        y: one row per time step; NaN is a missing observation.
        draws: for each chain. Each costs one likelihood, and none is spent on warming up.
        chains: their number.
        priors: distributions by parameter name, which replace those of `model.prior()`.
        fixed: names of parameters to hold, or a dict of the values to hold them at.
        seed: of the random numbers.
        covariates: one row per time step, which the model reads as `past.covariates`.

    Returns:
        The draws, the marginal likelihood, and the state's posterior moments.
    """
    count = check_count("draws", draws) * check_count("chains", chains)
    check_size(draws=draws, chains=chains)
    rng = np.random.default_rng(check_count("seed", seed, least=0))
    model, data, free = prepare_sampler(model, y, covariates, fixed, priors)
    if not free:
        raise InputError("Every parameter is fixed, so there is nothing to draw. Use rqi.smooth.")
    with progress_bar("Sampling", None) as bar:
        target = LogPosterior(model, data, free, priors, bar.update)
        proposal, pilots, pilot_values = _fit_proposal(target, rng)
        points, log_constant, constant_se = proposal.draw(rng, count)
        values = target(points, proposal.log_scale + proposal.base.log_density(points))
    failed_fraction = np.isnan(values).mean()

    # Each chain starts at a pilot point, drawn by its weight. These go after the proposals.
    pilot_weights = softmax(pilot_values - proposal.base.log_density(pilots))
    starts = rng.choice(len(pilots), chains, p=pilot_weights)
    points, values = np.r_[points, pilots[starts]], np.r_[values, pilot_values[starts]]
    log_weights = reject_nan(values - proposal.unnormalised_log_density(points) + log_constant)
    visited = _run_chains(log_weights, draws, chains, rng)

    largest = log_weights[:count].max()
    weights = np.exp(log_weights[:count] - largest)
    _warn_if_rough(failed_fraction, effective_size(weights / weights.sum()) / count)
    log_mean, mean_se = log_mean_with_error(weights)
    models, log_priors = target.prior.models_and_values(points)
    thinned = visited.ravel()[np.unique(np.linspace(0, count - 1, _SMOOTHED_DRAWS).astype(int))]
    return Posterior(
        Draws({name: models.params[name][visited] for name in free}),
        float(largest + log_mean),
        float(np.hypot(mean_se, constant_se)),
        float(np.mean(visited.ravel() == np.arange(count))),
        _state_moments(target, take_rows(models, thinned), values[thinned] - log_priors[thinned]),
    )


def _fit_proposal(
    target: LogPosterior, rng: np.random.Generator
) -> tuple[ThinnedProposal, np.ndarray, np.ndarray]:
    """Adapt a Student t until its weights are fairly even, and thin it.

    Returns:
        The proposal, the last round's points, and the log posterior at those.
    """
    adapted = target.mode.proposal
    count = _PILOT_POINTS + _PILOT_POINTS_PER_PARAMETER * len(adapted.centre)
    all_points, all_values = [], []
    for _ in range(_MAX_PILOT_ROUNDS):
        base = adapted
        points = base.draw(rng, count)
        log_proposal = base.log_density(points)
        expected = target.mode.log_posterior + log_proposal - base.log_density(base.centre[None])
        values = reject_nan(target(points, expected))
        if np.isinf(values).all():
            raise NumericalError(
                "No point near the posterior's mode can be evaluated; narrow the priors."
            )
        all_points.append(points)
        all_values.append(values)
        weights = softmax(values - log_proposal)
        if effective_size(weights) > _PILOT_TARGET_EFFECTIVE * count:
            break
        adapted = base.adapted(points, weights)
    proposal = ThinnedProposal.fit(base, np.concatenate(all_points), np.concatenate(all_values))
    return proposal, points, values


def _run_chains(log_weights: np.ndarray, draws: int, chains: int, rng: np.random.Generator) -> Any:
    """Which point each chain is at after each step. The last log weights are the starts'."""
    proposed = np.arange(draws * chains).reshape(chains, draws)
    minus_log_uniforms = rng.exponential(size=(draws, chains))
    current, visited = draws * chains + np.arange(chains), np.empty((chains, draws), int)
    for step in range(draws):
        accepted = log_weights[proposed[:, step]] + minus_log_uniforms[step] > log_weights[current]
        current = visited[:, step] = np.where(accepted, proposed[:, step], current)
    return visited


def _state_moments(target: LogPosterior, models: Model, logliks: np.ndarray) -> pd.DataFrame:
    """The mean and standard deviation of the even mixture of the models' smoothed states."""
    series, grid = target.likelihood.series, target.likelihood.grid

    def smooth(row: int) -> PrimaryMoments:
        model = to_host(take_rows(models, row))
        if grid is None:
            return kalman_primary_moments(kalman_moments(model, series.data))
        if isinstance(grid, Grid):  # most draws need no more than the next larger grid
            solution = BlockedPasses(model, series, larger_grid(grid)).smooth(moments=True)
            if is_wide_enough(solution, 1.0) and abs(solution.loglik - logliks[row]) < 0.1:
                return grid_primary_moments(model, solution.moments, grid.held)
        solution = solve(model, series, SAMPLER_GRID_TOLERANCE[type(grid)], moments=True)
        return grid_primary_moments(model, solution.moments, grid.held)

    smoothed = parallel_map(smooth, range(len(logliks)))
    means, sds = np.array([s.mean for s in smoothed]), np.array([s.sd for s in smoothed])
    sd = np.sqrt(np.mean(sds**2, axis=0) + means.var(axis=0))
    return pd.DataFrame({"mean": means.mean(axis=0), "sd": sd}, series.data.index)


def _warn_if_rough(failed_fraction: float, effective_fraction: float) -> None:
    if failed_fraction > _MAX_FAILED:
        warn(
            f"{failed_fraction:.0%} of the proposals could not be evaluated on any grid and were "
            "rejected, so the posterior's tails may be cut. Pass tighter priors, or hold a "
            "parameter fixed."
        )
    if effective_fraction < _MIN_EFFECTIVE:
        warn(
            f"Only {effective_fraction:.0%} of the proposals are effective, so the marginal "
            "likelihood and its error are rough. Pass more draws, or tighter priors."
        )
