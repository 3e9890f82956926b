"""The posterior of the parameters, by importance sampling on the exact likelihood."""

import dataclasses
from typing import Any

import jax
import numpy as np
import pandas as pd
from numpyro.distributions import biject_to

from latentpath.core.draws import Draws
from latentpath.core.free_parameters import Fixed, hold_fixed
from latentpath.core.model import Model
from latentpath.core.observations import cast, check_fittable, prepare
from latentpath.core.priors import Priors, check_prior_units, log_prior, priors_as_pytree
from latentpath.core.transform import (
    ParameterTransform,
    delta_method,
    parameter_transform,
    parameter_values,
)
from latentpath.errors import InputError, NumericalError, warn
from latentpath.exact.grids.applicability import require_scalar_state
from latentpath.exact.grids.sizing import solve
from latentpath.exact.grids.sizing_1d import check_grid
from latentpath.exact.optimise.maximum import maximise
from latentpath.exact.recursions.blocks import BlockedSeries
from latentpath.parallel import parallel_map, progress_bar, stop_if_interrupted
from latentpath.runtime.validation import check_count

_FREEDOM, _WIDENING = 5, 1.1  # of the Student proposal
_TOLERANCE, _MOST_NODES = 0.01, 768
_FEWEST_EFFECTIVE, _MOST_ROUNDS, _MOST_LOST = 0.3, 5, 0.05  # shares of the points


@dataclasses.dataclass(frozen=True)
class WeightedPosterior:
    """What `posterior` found.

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
    """A referee for samplers: quasi-random points, weighted by the prior and the exact likelihood.

    The points come from a Student law, refitted until their weights are even enough.

    Args:
        near: another method's draws, as a first guess at that law. They affect the precision and
            not the answer. By default the guess comes from the likelihood's maximum.
    """
    check_count("points", points, 32)
    model, data = prepare(model, y, covariates)
    model, free = hold_fixed(model, fixed)
    check_fittable(data, free)
    check_prior_units(model, data, free, priors)
    if not free or any(np.ndim(model.params[name]) for name in free):
        raise InputError("posterior needs at least one free parameter, and only scalar ones.")
    require_scalar_state("posterior", model, data, finite=True)
    held, transform = (
        tuple(n for n in model.params if n not in free),
        parameter_transform(model, free),
    )
    centre, covariance = _first_guess(model, data, free, held, near)
    laws = cast(
        priors_as_pytree(model.replace(**_values(model, transform, centre)), priors, held),
        np.float64,
    )
    from scipy import stats  # slow to import

    uniforms = stats.qmc.Halton(len(free) + 1, seed=seed).random(points)
    spread = np.sqrt(_FREEDOM / stats.chi2.ppf(uniforms[:, :1], _FREEDOM))
    standard = stats.norm.ppf(uniforms[:, 1:]) * spread
    log_proposal = -(_FREEDOM + len(free)) / 2 * np.log1p((standard**2).sum(axis=1) / _FREEDOM)
    for _ in range(_MOST_ROUNDS):
        tried = centre + standard @ np.linalg.cholesky(covariance).T * _WIDENING
        table = pd.DataFrame(
            {n: v[0] for n, v in parameter_values(model, transform, tried[None]).items()}
        )
        logs = _logliks(model, data, table, _values(model, transform, centre)) - log_proposal
        with jax.enable_x64(True):
            logs += np.asarray(_log_priors(cast(model, np.float64), transform, laws, held, tried))
        lost, logs = np.isnan(logs).mean(), np.nan_to_num(logs, nan=-np.inf, neginf=-np.inf)
        weights = np.exp(logs - logs.max()) / np.exp(logs - logs.max()).sum()
        if (effective := 1 / (weights @ weights)) > _FEWEST_EFFECTIVE * points:
            break
        trust = effective / (effective + 2 * len(free))
        centre = weights @ tried
        covariance = (1 - trust) * covariance + trust * (weights * (tried - centre).T) @ (
            tried - centre
        )
    if effective < _FEWEST_EFFECTIVE * points / 2 or lost > _MOST_LOST:
        warn(
            f"Only {effective:.0f} of {points} points are effective, and {lost:.0%} were beyond a "
            "grid's reach, so this posterior is rough. Pass more points, or tighter priors."
        )
    mean = weights @ table
    squares = (table - mean) ** 2
    summary = {"mean": mean, "sd": np.sqrt(weights @ squares), "se": np.sqrt(weights**2 @ squares)}
    return WeightedPosterior(pd.DataFrame(summary), table, weights, float(effective))


def _values(model: Model, transform: ParameterTransform, point: np.ndarray) -> dict[str, float]:
    return {n: v.item() for n, v in parameter_values(model, transform, point[None, None]).items()}


def _first_guess(
    model: Model, data: Any, free: tuple[str, ...], held: tuple[str, ...], near: Draws | None
) -> tuple[np.ndarray, np.ndarray]:
    if near is not None:
        with jax.enable_x64(True):
            ranges = model.constraints()
            found = np.array([biject_to(ranges[name]).inv(near[name].ravel()) for name in free])
        return found.mean(axis=1), np.atleast_2d(np.cov(found)) + 1e-10 * np.eye(len(free))
    peak = maximise(model, data, fixed=held)
    if len(peak.covariance) < len(free):
        return parameter_transform(model, free).vector(model), np.eye(len(free))
    return delta_method(peak.model, free, peak.covariance)


def _logliks(model: Model, data: Any, table: pd.DataFrame, centre: dict[str, float]) -> np.ndarray:
    series = BlockedSeries(data)
    usual = solve(model.replace(**centre), series, _TOLERANCE / 1e3, fewest_nodes=64).grid
    with progress_bar("Integrating", len(table)) as bar:

        def at(values: dict[str, float]) -> float:
            stop_if_interrupted()
            bar.update()
            try:
                moved = model.replace(**values)
                loglik, sound = check_grid(moved, series, usual, _TOLERANCE)
                return (
                    loglik if sound else solve(moved, series, _TOLERANCE, _MOST_NODES, usual).loglik
                )
            except (InputError, NumericalError):
                return np.nan

        return np.array(parallel_map(at, table.to_dict("records")))


@jax.jit(static_argnames="held")
def _log_priors(
    model: Model, transform: ParameterTransform, laws: Any, held: Any, points: jax.Array
) -> jax.Array:
    def at(point: jax.Array) -> jax.Array:
        moved, log_jacobian = transform.model_at(model, point)
        return log_prior(moved, laws, held) + log_jacobian

    return jax.vmap(at)(points)
