"""The posterior of the parameters, by quasi-random importance sampling on the exact likelihood."""

import dataclasses
from typing import Any

import jax
import numpy as np
import pandas as pd
from numpyro.distributions import biject_to
from scipy.special import softmax

from latentpath.core.draws import Draws
from latentpath.core.free_parameters import Fixed, to_host
from latentpath.core.model import Model
from latentpath.core.observations import Observations, cast
from latentpath.core.priors import Priors
from latentpath.core.transform import CentredTransform, delta_method, parameter_transform
from latentpath.errors import InputError, NumericalError, warn
from latentpath.exact.grids.applicability import require_scalar_state
from latentpath.exact.grids.sizing import solve
from latentpath.exact.grids.sizing_1d import check_grid
from latentpath.exact.optimise.maximum import find_maximum
from latentpath.exact.optimise.objectives import models_at
from latentpath.exact.posterior.log_posterior import (
    FEWEST_SAMPLER_NODES,
    TransformedPrior,
    prepare_sampler,
)
from latentpath.exact.posterior.proposals import StudentProposal
from latentpath.exact.posterior.weights import effective_size, reject_nan
from latentpath.exact.recursions.blocks import BlockedSeries
from latentpath.exact.recursions.time_steps import take_rows
from latentpath.parallel import parallel_map, progress_bar, stop_if_interrupted
from latentpath.runtime.validation import check_count

_DEGREES_OF_FREEDOM = 5
_INFLATION = 1.1  # of the proposal's scale
_MAX_ROUNDS = 5
_TOLERANCE = 0.01  # of each point's grid
_CENTRAL_TOLERANCE = _TOLERANCE / 1e3  # so that the centre's grid serves most points
_MAX_NODES = 768

# Fractions of the points.
_TARGET_EFFECTIVE = 0.3  # under half of this gets a warning
_MAX_FAILED = 0.05  # more get a warning


@dataclasses.dataclass(frozen=True)
class WeightedPosterior:
    """The result of `posterior`.

    Attributes:
        summary: by parameter, the `mean`, the `sd`, and the Monte Carlo error `se` of the mean.
        points: a row for each point, and a column for each parameter.
        weights: of the points; they sum to one.
        effective: the effective number of points.
    """

    summary: pd.DataFrame
    points: pd.DataFrame = dataclasses.field(repr=False)
    weights: np.ndarray = dataclasses.field(repr=False)
    effective: float


def posterior(
    model: Model,
    y: Any,
    *,
    points: int = 512,
    near: Draws | None = None,
    priors: Priors | None = None,
    fixed: Fixed = (),
    seed: int = 0,
    covariates: Any = None,
) -> WeightedPosterior:
    """A reference for samplers: quasi-random points, weighted by the prior and exact likelihood.

    A scrambled Halton sequence gives points u from a Student t density q, which is refitted until
    their weights are even enough. Each weight is proportional to p(u) p(y | u) / q(u), and each
    likelihood is checked to 0.01.

    Args:
        model: one whose state and free parameters are scalars.
        y: one row per time step; NaN is a missing observation.
        points: how many, and at least 32.
        near: another method's draws, as a first guess at q. They affect the precision and not the
            answer. By default the guess comes from the likelihood's maximum.
        priors: distributions by parameter name, which replace those of `model.prior()`.
        fixed: names of parameters to hold, or a dict of the values to hold them at.
        seed: of the scrambling.
        covariates: one row per time step, which the model reads as `past.covariates`.

    Returns:
        The points, their weights, and each parameter's posterior mean and standard deviation.
    """
    from scipy import stats  # slow to import

    check_count("points", points, 32)
    model, data, free = prepare_sampler(model, y, covariates, fixed, priors)
    if not free or any(np.ndim(model.params[name]) for name in free):
        raise InputError("posterior needs at least one free parameter, and only scalar ones.")
    require_scalar_state("posterior", model, data, finite=True)
    size, series = len(free), BlockedSeries(data)
    transform = CentredTransform(  # neither shifted nor scaled
        cast(model, np.float64), parameter_transform(model, free), np.zeros(size), np.ones(size)
    )

    def model_at(point: np.ndarray) -> Model:
        return to_host(take_rows(models_at(transform, point[None]), 0))

    centre, covariance = _first_guess(model, data, free, near)
    proposal = StudentProposal(centre, covariance, _DEGREES_OF_FREEDOM, _INFLATION)
    prior = TransformedPrior(transform, model_at(centre), priors)
    uniforms = stats.qmc.Halton(size + 1, seed=seed).random(points)
    chi_squares = stats.chi2.ppf(uniforms[:, :1], _DEGREES_OF_FREEDOM)
    normals = stats.norm.ppf(uniforms[:, 1:])
    for _ in range(_MAX_ROUNDS):
        vectors = proposal.points_from(chi_squares, normals)
        models, log_priors = prior.models_and_values(vectors)
        log_posterior = log_priors + _logliks(models, points, series, model_at(proposal.centre))
        weights = softmax(reject_nan(log_posterior) - proposal.log_density(vectors))
        if (effective := effective_size(weights)) > _TARGET_EFFECTIVE * points:
            break
        proposal = proposal.adapted(vectors, weights, shrink_centre=False)
    failed = np.isnan(log_posterior).mean()
    if effective < _TARGET_EFFECTIVE * points / 2 or failed > _MAX_FAILED:
        warn(
            f"Only {effective:.0f} of {points} points are effective, and {failed:.0%} could not be "
            "evaluated on any grid, so this posterior is rough. Pass more points or tighter priors."
        )
    table = pd.DataFrame({name: models.params[name] for name in free})
    mean = weights @ table
    squares = (table - mean) ** 2
    summary = {"mean": mean, "sd": np.sqrt(weights @ squares), "se": np.sqrt(weights**2 @ squares)}
    return WeightedPosterior(pd.DataFrame(summary), table, weights, float(effective))


def _first_guess(
    model: Model, data: Observations, free: tuple[str, ...], near: Draws | None
) -> tuple[np.ndarray, np.ndarray]:
    """The posterior's mean and covariance on the unconstrained scale."""
    if near is not None:
        with jax.enable_x64(True):
            ranges = model.constraints()
            draws = np.array([biject_to(ranges[name]).inv(near[name].ravel()) for name in free])
        return draws.mean(axis=1), np.atleast_2d(np.cov(draws)) + 1e-10 * np.eye(len(free))
    maximum = find_maximum(model, data, free)[0]
    if len(maximum.covariance) < len(free):
        return parameter_transform(model, free).vector(model), np.eye(len(free))
    return delta_method(maximum.model, free, maximum.covariance)


def _logliks(models: Model, count: int, series: BlockedSeries, centre: Model) -> np.ndarray:
    """Unlike `BatchLikelihood`, this checks every row. It is NaN where no grid will do."""
    grid = solve(centre, series, _CENTRAL_TOLERANCE, min_nodes=FEWEST_SAMPLER_NODES).grid
    with progress_bar("Integrating", count) as bar:

        def at(row: int) -> float:
            stop_if_interrupted()
            bar.update()
            try:
                model = to_host(take_rows(models, row))
                loglik, passes = check_grid(model, series, grid, _TOLERANCE)
                if passes:
                    return loglik
                return solve(model, series, _TOLERANCE, _MAX_NODES, grid).loglik
            except (InputError, NumericalError):
                return np.nan

        return np.array(parallel_map(at, range(count)))
