"""Maximum likelihood on the exact likelihood, with standard errors."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from latentpath.core.free_parameters import Fixed, flatten_parameters, hold_fixed
from latentpath.core.model import Model
from latentpath.core.observations import Observations, check_fittable, prepare
from latentpath.errors import NumericalError, warn
from latentpath.exact.grids.applicability import check_reach
from latentpath.exact.grids.sizing import MAX_NODES, default_tolerance, solve
from latentpath.exact.grids.solution import Solution
from latentpath.exact.optimise.global_search import CLOSE, Candidate, other_peaks, same_fit
from latentpath.exact.optimise.local_search import Peak, grid_peak, kalman_peak
from latentpath.exact.optimise.trust_region import FLAT
from latentpath.exact.recursions.kalman import is_linear
from latentpath.filters.kalman import kalman_loglik
from latentpath.runtime.validation import check_between, check_count

_ITERATIONS = 60
_CANDIDATE_NODES = 192  # for a search from another start, which may head for the edge of a range
_ROUGH = 0.2  # in log-likelihood; the most that finishing a rough search adds
_TIED = 1e-3  # in log-likelihood; of peaks this close, the one nearest the start is kept
_DISTINCT = 1.0  # standard errors between two peaks that are worth telling apart


@dataclasses.dataclass(frozen=True)
class Maximum:
    """What `maximise` found.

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

    It climbs from `model`, and then from any dispersed start that could lead higher. A second
    peak within 2 of the highest gets a warning, and a search that diverges is an error.

    The search checks its grids to a looser tolerance. Its end is held to `tolerance`, and the
    search goes on if the two disagree.

    Args:
        fixed: names of parameters to hold, or a dict of the values to hold them at.
        max_nodes: the largest grid to try. By default 512, or three times what the start needs:
            a maximum at the edge of a parameter's range can call for ever finer grids.
        iterations: the most rounds. Each measures the curvature and takes up to five steps.
        local: climb from `model` alone, to the nearest peak.

    The other arguments are those of `likelihood`.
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
    """The maximum, and the grid's solution there unless the Kalman filter served."""
    check_fittable(data, free)
    check_count("iterations", iterations, least=0)
    tolerance = default_tolerance(model, data) if tolerance is None else tolerance
    check_between("tolerance", tolerance, 0, np.inf)
    if not (linear := is_linear(model, data)):
        check_reach(model, data)
    if not free:
        found = None
        if not linear:
            found = solve(model, data, tolerance, max_nodes or MAX_NODES, moments=True)
        loglik = kalman_loglik(model, data) if found is None else found.loglik
        no_sd = dict.fromkeys(flatten_parameters(model.params))
        return Maximum(model, loglik, no_sd, pd.DataFrame(), True), found

    def search_from(start: Model, search_nodes: int | None = None) -> Peak:
        if linear:
            return kalman_peak(start, data, free, iterations)
        return grid_peak(start, data, free, tolerance, max_nodes, iterations, search_nodes)

    best = search_from(model)
    cut_short = iterations < _ITERATIONS and not best.converged
    if not (local or cut_short):
        nodes = max(_CANDIDATE_NODES, best.solution.grid.nodes) if best.solution else None
        best = _highest(best, other_peaks(model, best), lambda start: search_from(start, nodes))
        usual = best.model.relabelled()
        if usual is not best.model and len(free) == len(model.params):
            best = search_from(usual)
    if best.diverged and not cut_short:
        raise NumericalError(
            f"The search for the maximum diverged: the likelihood still rises steeply at "
            f"{_point(best.model, free)}. Many repeated values, such as zero returns, can make it "
            "unbounded. Make those gaps, hold a parameter fixed, or choose another model."
        )
    return _conclude(best), best.solution


def _highest(best: Peak, candidates: list[Candidate], search_from: Callable[[Model], Peak]) -> Peak:
    """Finish the search for each candidate that could win, and warn of a close runner-up.

    A search that diverges has found a spike of an unbounded likelihood, which is no estimate.
    """
    beaten: list[Peak | Candidate] = []
    for candidate in candidates:
        if candidate.loglik < best.loglik - _ROUGH and not best.diverged:
            beaten.append(candidate)
            continue
        try:
            found = search_from(candidate.model)
        except NumericalError:
            continue
        if found.diverged:
            continue
        if best.diverged:
            best = found
        elif found.loglik > best.loglik + _TIED:
            best, beaten = found, [*beaten, best]
        else:
            beaten.append(found)
    others = [peak for peak in beaten if not same_fit(peak.terms, best.terms, _DISTINCT)]
    second = max(others, key=lambda peak: peak.loglik, default=None)
    if second is not None and (gap := abs(best.loglik - second.loglik)) < CLOSE:
        warn(
            f"The log-likelihood has a second peak, only {gap:.1f} lower, near "
            f"{_point(second.model, best.surface.free)}. The data cannot tell the two apart, and "
            "the standard errors describe only the higher one."
        )
    return best


def _point(model: Model, free: tuple[str, ...]) -> str:
    values = flatten_parameters({name: model.params[name] for name in free})
    return ", ".join(f"{name} {value:.3g}" for name, value in values.items())


def _conclude(peak: Peak) -> Maximum:
    surface, summit, converged = peak.surface, peak.summit, peak.converged
    model, jacobian = peak.model, surface.chart(peak.at)[1]
    curvatures, axes = np.linalg.eigh(summit.curvature)
    inverse = (axes / np.maximum(curvatures, 1e-8)) @ axes.T
    if not converged:
        remedy = (
            "It was heading where the grid is too coarse, as happens when a noise shrinks to zero "
            "or a correlation nears one. Hold that parameter fixed, or raise max_nodes."
            if summit.out_of_reach
            else "Start nearer to it, allow more iterations, or hold a parameter fixed."
        )
        warn(f"The search stopped short of a maximum, so there are no standard errors. {remedy}")

    names = np.array(list(flatten_parameters({name: model.params[name] for name in surface.free})))
    covariance = jacobian @ inverse @ jacobian.T
    known = converged & (np.diag(covariance) < (jacobian**2).sum(axis=1) / FLAT)
    flat = ~known & jacobian.any(axis=1)  # the zeros of a triangular factor never move
    if converged and flat.any():
        warn(
            f"No standard error for {', '.join(names[flat])}: the likelihood is flat there, or "
            "peaks at the edge of the range. A simpler model may fit as well; or hold it fixed."
        )
    table = pd.DataFrame(covariance, index=names, columns=names).loc[known, known]
    sd: dict[str, float | None] = dict.fromkeys(flatten_parameters(model.params))
    sd.update({name: float(np.sqrt(table.at[name, name])) for name in table.index})
    return Maximum(model, peak.loglik, sd, table, converged)
