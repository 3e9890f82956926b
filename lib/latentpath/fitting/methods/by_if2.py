"""The adapter of IF2: its automatic stages, or the searches that the user has set.

Where the exact maximum is cheap, it is used to check the result. It never guides the search.
"""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd

from latentpath import if2
from latentpath.core.free_parameters import flatten_parameters
from latentpath.core.model import Model
from latentpath.core.observations import Observations
from latentpath.core.protocols import HasProposal
from latentpath.core.starting_values import dispersed_starts
from latentpath.errors import LatentpathError, NumericalError, heard_warnings, warn
from latentpath.exact.optimise.maximum import find_maximum
from latentpath.exact.optimise.objectives import jacobian_at
from latentpath.exact.optimise.trust_region import inverse_information
from latentpath.filters import particle_filter
from latentpath.fitting.likelihood import exact_loglik, has_fast_likelihood
from latentpath.fitting.methods.interface import Estimate, Request
from latentpath.if2 import automatic
from latentpath.if2.convergence import LOGLIK_TOLERANCE

# For whatever a user who sets the searches leaves out.
DEFAULTS: dict[str, Any] = {
    "starts": 4,
    "particles": 2000,
    "iterations": 100,
    "cooling": 0.2,
    "replicates": 10,
}
# If the user passes any of these, IF2 runs once, as given.
_DESIGN_SETTINGS = {"starts", "steps", "step_scale"}
# If the user passes any of these, the stages are not automatic.
_SEARCH_SETTINGS = {"iterations", "cooling", *_DESIGN_SETTINGS}
_FILTER_SETTINGS = {"particles", "replicates", "resampling", "guided", "precision", "workers"}

_PILOT_SHARE = 0.25  # of the iterations
_NOISY_LOGLIK_SE = 0.5  # as after an outlier; above it, the filter uses the model's proposal
_MIN_INFORMATION = 0.1  # in a flat direction, so that it leaves the others their errors
_MAX_STANDARD_ERROR = 2.0  # in large changes of a parameter; a flatter surface is mostly noise
_EXACT_TOLERANCE = 0.05  # of the exact log-likelihood that checks the result


def maximise(request: Request) -> Estimate:
    """Return IF2's estimate for the `request`, with the exact log-likelihood if there is one."""
    model, data, search, covariance = request.model, request.data, None, pd.DataFrame()
    settings = DEFAULTS | request.settings
    if request.free and request.settings.keys() & _SEARCH_SETTINGS:
        search = _check_convergence(_search_as_given(request), request)
    elif request.free:
        maximum = automatic.maximise(model, data, request.free, request.seed, request.settings)
        search, covariance = _check_convergence(maximum.search, request), _covariance(maximum)
        settings["particles"] = max(settings["particles"], maximum.filter_settings["particles"])
    model = model if search is None else search.best
    sd: dict[str, Any] = {name: float(np.sqrt(covariance.at[name, name])) for name in covariance}
    estimate = Estimate(model, None, sd, search, covariance=covariance.to_numpy() if sd else None)
    loglik, solution = exact_loglik(model, data, allow_2d=True)
    if loglik is not None:
        return estimate._replace(loglik=loglik, solution=solution)
    # Run new filters, because the best of several noisy evaluations is biased upward.
    settings = {name: value for name, value in settings.items() if name in _FILTER_SETTINGS}
    filtered = particle_filter(model, data, seed=request.seed, **settings).estimate
    return estimate._replace(loglik=filtered.value, loglik_se=filtered.se)


def _covariance(maximum: automatic.Maximum) -> pd.DataFrame:
    """By the delta method, for the parameters' entries in which the surface is clearly curved."""
    model, (centre, information, _) = maximum.search.best, maximum.surface
    free = tuple(name for name in model.params if name in maximum.transform.names)
    names = list(flatten_parameters({name: model.params[name] for name in free}))
    jacobian = jacobian_at(maximum.transform, centre, free)
    covariance = jacobian @ inverse_information(information, _MIN_INFORMATION) @ jacobian.T
    determined = np.diag(covariance) < (jacobian**2).sum(axis=1) * _MAX_STANDARD_ERROR**2
    return pd.DataFrame(covariance, names, names).loc[determined, determined]


def _search_as_given(request: Request) -> if2.Search:
    """Run the user's searches. Unless their design is given too, short pilots choose the starts."""
    model, data, fixed, seed, given = request
    settings, latest_warnings = DEFAULTS | given, list[str]()

    def run(**changes: Any) -> if2.Search:
        with heard_warnings(repeat=False) as warnings:
            search = if2.search(model, data, fixed=fixed, seed=seed, **settings | changes)
        latest_warnings[:] = warnings
        return search

    if given.keys() & _DESIGN_SETTINGS:
        search = run()
    else:
        settings["step_scale"] = automatic.step_scale_for(data)
        starts = automatic.valid_starts(model, dispersed_starts(model, request.free))
        pilot = run(starts=starts, iterations=max(round(_PILOT_SHARE * settings["iterations"]), 1))
        noisy = pilot.estimates["loglik_se"].astype(float).max() > _NOISY_LOGLIK_SE
        if noisy and isinstance(model, HasProposal):
            settings.setdefault("guided", True)
        search = run(starts=automatic.promising_starts(pilot, DEFAULTS["starts"]))
    if search.failures:
        warn(latest_warnings[0])
    return search


def _check_convergence(search: if2.Search, request: Request) -> if2.Search:
    """Refuse a search that has not converged, or only warn if the user chose its effort."""
    is_default = not request.settings.keys() & {"particles", *_SEARCH_SETTINGS}
    if (gain := _exact_gain(search.best, request.data, request.free)) is not None:
        advice = "Use" if is_default else "Leave out IF2's settings, or use"
        doubt = (
            f"IF2 has not converged: the exact log-likelihood is at least {gain:.1f} higher "
            f'at its maximum. {advice} method="rqi".'
        )
        search = dataclasses.replace(search, doubt=doubt if gain > LOGLIK_TOLERANCE else None)
    elif search.doubt and is_default:
        advice = 'Use method="rqi" if it applies, or else "sgld"; or hold a parameter fixed.'
        search = dataclasses.replace(search, doubt=f"{search.doubt} {advice}")
    if search.doubt:
        if is_default:
            raise NumericalError(search.doubt)
        warn(search.doubt)
    return search


def _exact_gain(model: Model, data: Observations, free: tuple[str, ...]) -> float | None:
    """Return the log-likelihood that an exact search adds; None if it is slow or inconclusive."""
    if not has_fast_likelihood(model, data):
        return None
    try:
        with heard_warnings(repeat=False):
            maximum, _ = find_maximum(model, data, free, _EXACT_TOLERANCE)
            at_estimate, _ = find_maximum(model, data, (), _EXACT_TOLERANCE)
    except LatentpathError:
        return None
    gain = maximum.loglik - at_estimate.loglik
    return gain if maximum.converged or gain > LOGLIK_TOLERANCE else None
