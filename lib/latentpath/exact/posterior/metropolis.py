"""Posterior draws and the marginal likelihood, from the exact likelihood."""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd

from latentpath.core.draws import Draws
from latentpath.core.free_parameters import Fixed, hold_fixed
from latentpath.core.model import Model
from latentpath.core.observations import check_fittable, prepare
from latentpath.core.priors import Priors, check_prior_units
from latentpath.errors import InputError, NumericalError, warn
from latentpath.exact.posterior.log_posterior import LogPosterior
from latentpath.exact.posterior.proposals import Student, Thinned
from latentpath.exact.recursions.time_steps import take_rows
from latentpath.parallel import progress_bar
from latentpath.runtime.validation import check_count, check_size

_PILOT, _PILOT_FOR_EACH, _MOST_PILOTS, _EVEN_ENOUGH = 192, 64, 5, 0.25
_WIDEST = 0.1  # the least curvature of the first proposal
_MOST_LOST, _FEWEST_EFFECTIVE = 0.01, 0.1  # shares of the points
_SMOOTHED = 64


@dataclasses.dataclass(frozen=True)
class Posterior:
    """What `sample` found.

    Attributes:
        draws: of the free parameters.
        log_marginal_likelihood: log p(y), with the parameters integrated over their prior.
        log_marginal_likelihood_se: its Monte Carlo standard error.
        acceptance: the share of proposals that the chains accepted.
        states: the state's `mean` and `sd` by date, from the exact smoother at 64 of the draws.
            They allow for the uncertainty in the parameters.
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

    The proposal is fitted to the posterior about its mode, and then held fixed. The same points,
    as an importance sample, give the marginal likelihood. A second mode far away will be missed.

    Args:
        draws: for each chain. Each costs one likelihood, and none is spent on warming up.
        priors: distributions by parameter name, which replace those of `model.prior()`.
        fixed: names of parameters to hold, or a dict of the values to hold them at.
    """
    count = check_count("draws", draws) * check_count("chains", chains)
    check_size(draws=draws, chains=chains)
    random = np.random.default_rng(check_count("seed", seed, least=0))
    model, data = prepare(model, y, covariates)
    model, free = hold_fixed(model, fixed)
    check_fittable(data, free)
    check_prior_units(model, data, free, priors)
    if not free:
        raise InputError("Every parameter is fixed, so there is nothing to draw. Use rqi.smooth.")
    with progress_bar("Sampling", None) as bar:
        target = LogPosterior(model, data, free, priors, bar.update)
        proposal, pilots, pilot_heights = _adapt(target, random)
        points, log_proposal, constant_se = proposal.draw(random, count)
        heights = target(points, proposal.top + proposal.base.log_density(points))
    logs = np.nan_to_num(heights - log_proposal, nan=-np.inf, neginf=-np.inf)
    weights = np.exp(logs - logs.max())
    _warn_if_rough(np.isnan(heights).mean(), weights)
    # Each chain starts from a pilot point, drawn by its weight.
    first = random.choice(
        len(pilots), chains, p=_weights(pilot_heights - proposal.base.log_density(pilots))
    )
    offset = np.mean(log_proposal - proposal.base.log_density(points) - proposal.log_kept(points))
    first_logs = (pilot_heights - proposal.base.log_density(pilots) - proposal.log_kept(pilots))[
        first
    ]
    chosen = _run_chains(np.r_[logs, first_logs - offset], draws, chains, random)
    points, heights = np.r_[points, pilots[first]], np.r_[heights, pilot_heights[first]]
    models = take_rows(target.models(points)[0], chosen)
    some = chosen.ravel()[np.unique(np.linspace(0, count - 1, _SMOOTHED).astype(int))]
    return Posterior(
        Draws({name: models.params[name] for name in free}),
        float(logs.max() + np.log(weights.mean())),
        float(np.hypot(weights.std() / weights.mean() / np.sqrt(count), constant_se)),
        float(np.mean(chosen.ravel() == np.arange(count))),
        target.states(points[some], heights[some]),
    )


def _adapt(
    target: LogPosterior, random: np.random.Generator
) -> tuple[Thinned, np.ndarray, np.ndarray]:
    """Refit a Student law until its weights are fairly even. Returns its points and heights too."""
    curvatures, axes = np.linalg.eigh(target.summit.curvature)
    centre, covariance = target.summit.place.at, (axes / np.maximum(curvatures, _WIDEST)) @ axes.T
    count, tried = _PILOT + _PILOT_FOR_EACH * len(centre), []
    for _ in range(_MOST_PILOTS):
        base = Student.about(centre, covariance)
        points = base.draw(random, count)
        usual = (
            target.summit.place.height + base.log_density(points) - base.log_density(centre[None])
        )
        tried.append((points, np.nan_to_num(target(points, usual), nan=-np.inf, neginf=-np.inf)))
        if np.isinf(tried[-1][1]).all():
            raise NumericalError(
                "No point near the posterior's mode can be evaluated; narrow the priors."
            )
        weights = _weights(tried[-1][1] - base.log_density(points))
        if (effective := 1 / (weights @ weights)) > _EVEN_ENOUGH * count:
            break
        trust = effective / (effective + 2 * len(centre))
        centre = (1 - trust) * centre + trust * weights @ points
        covariance = (1 - trust) * covariance + trust * (weights * (points - centre).T) @ (
            points - centre
        )
    return Thinned.fitted(base, *map(np.concatenate, zip(*tried, strict=True))), *tried[-1]


def _run_chains(logs: np.ndarray, draws: int, chains: int, random: np.random.Generator) -> Any:
    """Which point each chain holds at each step. The last log weights are those of the starts."""
    offered, thresholds = (
        np.arange(draws * chains).reshape(chains, draws),
        random.exponential(size=(draws, chains)),
    )
    held, chosen = draws * chains + np.arange(chains), np.empty((chains, draws), int)
    for step in range(draws):
        accepted = logs[offered[:, step]] + thresholds[step] > logs[held]
        held = chosen[:, step] = np.where(accepted, offered[:, step], held)
    return chosen


def _weights(logs: np.ndarray) -> np.ndarray:
    return np.exp(logs - logs.max()) / np.exp(logs - logs.max()).sum()


def _warn_if_rough(lost: float, weights: np.ndarray) -> None:
    if lost > _MOST_LOST:
        warn(
            f"{lost:.0%} of the proposals were beyond a grid's reach and were rejected, so the "
            "posterior's tails may be cut. Pass tighter priors, or hold a parameter fixed."
        )
    if (share := weights.mean() ** 2 / np.mean(weights**2)) < _FEWEST_EFFECTIVE:
        warn(
            f"Only {share:.0%} of the proposals are effective, so the marginal likelihood and its "
            "error are rough. Pass more draws, or tighter priors."
        )
