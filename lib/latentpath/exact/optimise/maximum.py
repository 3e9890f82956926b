"""Maximum likelihood on the exact likelihood, with standard errors."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from latentpath.core.free_parameters import Fixed, flatten_parameters, hold_fixed
from latentpath.core.model import Model
from latentpath.core.observations import Observations, check_fittable, prepare
from latentpath.errors import NumericalError, warn
from latentpath.exact.grids.applicability import check_supported
from latentpath.exact.grids.sizing import MAX_NODES, default_tolerance, solve
from latentpath.exact.grids.solution import Solution
from latentpath.exact.optimise.global_search import (
    INSIGNIFICANT_GAP,
    Candidate,
    other_maxima,
    same_fit,
)
from latentpath.exact.optimise.local_search import LocalMaximum, grid_maximum, kalman_maximum
from latentpath.exact.optimise.objectives import jacobian_at
from latentpath.exact.optimise.trust_region import MIN_INFORMATION, inverse_information
from latentpath.exact.recursions.kalman import is_linear
from latentpath.filters.kalman import kalman_loglik
from latentpath.runtime.validation import check_between, check_count

_ITERATIONS = 60
_CANDIDATE_NODES = 192  # for a search from another start, which may head for the edge of a range
_MAX_REFINEMENT_GAIN = 0.2  # the most log-likelihood that finishing a rough search adds
_TIE = 1e-3  # in log-likelihood; of maxima this close, the first one found is kept
_DISTINCT = 1.0  # standard errors between two maxima that are worth telling apart


@dataclasses.dataclass(frozen=True)
class Maximum:
    """The result of `maximise`.

    Attributes:
        model: the model at the estimate.
        loglik: the exact log-likelihood there.
        sd: standard errors from the observed information, by name. None for a parameter that is
            fixed, or that the data does not determine, which also raises a warning.
        covariance: of the parameters that have a standard error.
        converged: False, with a warning, if the search stopped short of a maximum.
    """

    model: Model
    loglik: float
    sd: dict[str, float | None]
    covariance: pd.DataFrame = dataclasses.field(repr=False)
    converged: bool


def maximise(
    model: Model,
    y: Any,
    *,
    fixed: Fixed = (),
    covariates: Any = None,
    tolerance: float | None = None,
    max_nodes: int | None = None,
    iterations: int = _ITERATIONS,
    local: bool = False,
) -> Maximum:
    """Maximise the exact likelihood: the Kalman filter's, if the model is linear Gaussian.

    It searches from `model`, and then from any dispersed start that could lead higher. A second
    local maximum within 2 of the highest gets a warning.

    Args:
        model: the starting values.
        y: one row per time step; NaN is a missing observation.
        fixed: names of parameters to hold, or a dict of the values to hold them at.
        covariates: one row per time step, which the model reads as `past.covariates`.
        tolerance: as for `likelihood`. The search uses rougher grids. Its end is held to this
            tolerance, and the search goes on if the two disagree.
        max_nodes: the largest grid to try. By default 512, or three times what the start needs:
            a maximum at the edge of a parameter's range can call for ever finer grids.
        iterations: the most rounds. Each estimates the Hessian and takes up to five steps.
        local: search from `model` alone, for the nearest local maximum.

    Returns:
        The estimate, with its log-likelihood and standard errors.

    Raises:
        NumericalError: the search diverged, or no grid meets the tolerance.
    """
    model, data = prepare(model, y, covariates)
    model, free = hold_fixed(model, fixed)
    return find_maximum(model, data, free, tolerance, max_nodes, iterations, local)[0]


def find_maximum(
    model: Model,
    data: Observations,
    free: tuple[str, ...],
    tolerance: float | None = None,
    max_nodes: int | None = None,
    iterations: int = _ITERATIONS,
    local: bool = False,
) -> tuple[Maximum, Solution | None]:
    """`maximise`, for a checked series and the names of the `free` parameters.

    Returns:
        The maximum, and the grid's solution there, or None if the Kalman filter served.
    """
    check_fittable(data, free)
    check_count("iterations", iterations, least=0)
    tolerance = default_tolerance(model, data) if tolerance is None else tolerance
    check_between("tolerance", tolerance, 0, np.inf)
    if not (linear := is_linear(model, data)):
        check_supported(model, data)
    if not free:
        solution = None
        if not linear:
            solution = solve(model, data, tolerance, max_nodes or MAX_NODES, moments=True)
        loglik = kalman_loglik(model, data) if solution is None else solution.loglik
        no_sd = dict.fromkeys(flatten_parameters(model.params))
        return Maximum(model, loglik, no_sd, pd.DataFrame(), True), solution

    def search_from(start: Model, search_nodes: int | None = None) -> LocalMaximum:
        if linear:
            return kalman_maximum(start, data, free, iterations)
        return grid_maximum(start, data, free, tolerance, max_nodes, iterations, search_nodes)

    best = search_from(model)
    cut_short = iterations < _ITERATIONS and not best.converged
    if not (local or cut_short):
        nodes = max(_CANDIDATE_NODES, best.solution.grid.nodes) if best.solution else None
        refine = functools.partial(search_from, search_nodes=nodes)
        best = _highest(best, other_maxima(model, best), refine)
        relabelled = best.model.relabelled()
        if relabelled is not best.model and len(free) == len(model.params):
            best = search_from(relabelled)
    if best.diverged and not cut_short:
        raise NumericalError(
            f"The search for the maximum diverged: the likelihood still rises steeply at "
            f"{_describe(best.model, free)}. Many repeated values, such as zero returns, can make "
            "it unbounded. Make those gaps, hold a parameter fixed, or choose another model."
        )
    return _with_standard_errors(best), best.solution


def _highest(
    best: LocalMaximum, candidates: list[Candidate], refine: Callable[[Model], LocalMaximum]
) -> LocalMaximum:
    """Finish the search for each candidate that could win, and warn of a close runner-up.

    A search that diverges has found a spike of an unbounded likelihood, which is no estimate.
    """
    lower: list[LocalMaximum | Candidate] = []
    for candidate in candidates:
        if candidate.loglik < best.loglik - _MAX_REFINEMENT_GAIN and not best.diverged:
            lower.append(candidate)
            continue
        try:
            refined = refine(candidate.model)
        except NumericalError:
            continue
        if refined.diverged:
            continue
        if best.diverged:
            best = refined
        elif refined.loglik > best.loglik + _TIE:
            best, lower = refined, [*lower, best]
        else:
            lower.append(refined)
    distinct = [other for other in lower if not same_fit(other.terms, best.terms, _DISTINCT)]
    second = max(distinct, key=lambda other: other.loglik, default=None)
    if second is not None and (gap := abs(best.loglik - second.loglik)) < INSIGNIFICANT_GAP:
        warn(
            f"The log-likelihood has a second peak, only {gap:.1f} lower, near "
            f"{_describe(second.model, best.objective.free)}. The data cannot tell the two apart, "
            "and the standard errors describe only the higher one."
        )
    return best


def _free_entries(model: Model, free: tuple[str, ...]) -> dict[str, float]:
    return flatten_parameters({name: model.params[name] for name in free})


def _describe(model: Model, free: tuple[str, ...]) -> str:
    return ", ".join(f"{name} {value:.3g}" for name, value in _free_entries(model, free).items())


def _with_standard_errors(maximum: LocalMaximum) -> Maximum:
    """By the delta method, the covariance is J B^-1 J' for the information B and Jacobian J."""
    model, objective, converged = maximum.model, maximum.objective, maximum.converged
    if not converged:
        remedy = (
            "It was heading where the grid is too coarse, as happens when a noise shrinks to zero "
            "or a correlation nears one. Hold that parameter fixed, or raise max_nodes."
            if maximum.search.evaluations_failed
            else "Start nearer to it, allow more iterations, or hold a parameter fixed."
        )
        warn(f"The search stopped short of a maximum, so there are no standard errors. {remedy}")

    names = np.array(list(_free_entries(model, objective.free)))
    jacobian = jacobian_at(objective.transform, maximum.point, objective.free)
    covariance = jacobian @ inverse_information(maximum.search.information) @ jacobian.T
    determined = converged & (np.diag(covariance) < (jacobian**2).sum(axis=1) / MIN_INFORMATION)
    flat = ~determined & jacobian.any(axis=1)  # the zeros of a triangular factor never move
    if converged and flat.any():
        warn(
            f"No standard error for {', '.join(names[flat])}: the likelihood is flat there, or "
            "peaks at the edge of the range. A simpler model may fit as well; or hold it fixed."
        )
    table = pd.DataFrame(covariance, index=names, columns=names).loc[determined, determined]
    sd: dict[str, float | None] = dict.fromkeys(flatten_parameters(model.params))
    sd.update({name: float(np.sqrt(table.at[name, name])) for name in table.index})
    return Maximum(model, maximum.loglik, sd, table, converged)
