"""The adapter of IF2: dispersed starts, steps that suit the series, and more particles if needed.

Where the exact maximum is cheap, it is used to check the result. It never guides the search.
"""

import dataclasses
from typing import Any

import numpy as np

from latentpath import if2
from latentpath.core.model import Model
from latentpath.core.observations import Observations
from latentpath.core.protocols import HasProposal
from latentpath.core.starting_values import dispersed_starts
from latentpath.errors import InputError, LatentpathError, NumericalError, heard_warnings, warn
from latentpath.exact.optimise.maximum import find_maximum
from latentpath.filters import particle_filter
from latentpath.fitting.likelihood import exact_loglik, has_fast_likelihood
from latentpath.fitting.methods.interface import Estimate, Request
from latentpath.if2.convergence import CONVERGENCE_ADVICE, LOGLIK_TOLERANCE

DEFAULTS: dict[str, Any] = {
    "starts": 4,
    "particles": 2000,
    "iterations": 100,
    "cooling": 0.2,
    "replicates": 10,
}
# If the user passes any of these, IF2 runs once, as given.
_DESIGN_SETTINGS = {"starts", "steps", "step_scale"}
# If the user passes any of these, no particles are added, and non-convergence is only a warning.
_EFFORT_SETTINGS = {"particles", "iterations", "cooling", *_DESIGN_SETTINGS}
_FILTER_SETTINGS = {"particles", "replicates", "resampling", "guided", "precision", "workers"}

_REFERENCE_LENGTH = 3000  # observations, for which the default steps were chosen
_PILOT_SHARE = 0.25  # of the iterations
_PROMISING_MARGIN = 2.0  # a search this near the best log-likelihood is continued
_NOISY_LOGLIK_SE = 0.5  # as after an outlier; above it, the filter uses the model's proposal
_PARTICLE_GROWTH = 4  # the factor from one round to the next
_MAX_PARTICLES = 32_000
_MAX_PARTICLE_STEPS = 3e7  # particles times time steps, in a further round
_EXACT_TOLERANCE = 0.05  # of the exact log-likelihood that checks the result


def maximise(request: Request) -> Estimate:
    """Return IF2's estimate for the `request`, with the exact log-likelihood if there is one."""
    model, data, search = request.model, request.data, None
    if request.free:
        search = _check_convergence(_search(request), request)
        model = search.best
    loglik, solution = exact_loglik(model, data, allow_2d=True)
    if loglik is not None:
        return Estimate(model, loglik, {}, search, solution=solution)
    # Run new filters, because the best of several noisy evaluations is biased upward.
    settings = DEFAULTS | request.settings
    settings = {name: value for name, value in settings.items() if name in _FILTER_SETTINGS}
    estimate = particle_filter(model, data, seed=request.seed, **settings).estimate
    return Estimate(model, estimate.value, {}, search, loglik_se=estimate.se)


def _search(request: Request) -> if2.Search:
    """Run short pilot searches from dispersed starts, and then full ones from the best of them."""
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
        # So that the parameters' random walk goes as far in one pass, whatever the length.
        settings["step_scale"] = np.sqrt(_REFERENCE_LENGTH / data.present.sum())
        pilot_iterations = max(round(_PILOT_SHARE * settings["iterations"]), 1)
        pilot = run(starts=_valid_starts(model, request.free), iterations=pilot_iterations)
        noisy = pilot.estimates["loglik_se"].astype(float).max() > _NOISY_LOGLIK_SE
        if noisy and isinstance(model, HasProposal):
            settings.setdefault("guided", True)
        search = run(starts=_promising_starts(pilot))
        max_particles = min(_MAX_PARTICLES, _MAX_PARTICLE_STEPS / len(data.y))
        while search.doubt and not given.keys() & _EFFORT_SETTINGS:
            settings["particles"] *= _PARTICLE_GROWTH
            if settings["particles"] > max_particles:
                break
            search = run(starts=_promising_starts(search))
    if search.failures:
        warn(latest_warnings[0])
    return search


def _valid_starts(model: Model, free: tuple[str, ...]) -> list[dict[str, float]]:
    """Return the model's own values, as an empty dict, and the dispersed starts that are valid."""
    starts: list[dict[str, float]] = [{}]
    for start in dispersed_starts(model, list(free)):
        try:
            model.replace(**start)
        except InputError:
            continue
        starts.append(start)
    return starts


def _promising_starts(search: if2.Search) -> list[dict[str, Any]]:
    """Return starts for the next round: the end points that may be as good as the best."""
    ends = search.estimates.sort_values("loglik", ascending=False)
    margin = _PROMISING_MARGIN + 2 * ends["loglik_se"].astype(float).fillna(0.0)
    promising = ends.index[ends["loglik"] + margin >= ends["loglik"].iloc[0]]
    return [search.models[start].params for start in np.resize(promising, DEFAULTS["starts"])]


def _check_convergence(search: if2.Search, request: Request) -> if2.Search:
    """Refuse a search that has not converged, or only warn if the user chose its effort."""
    if (gain := _exact_gain(search.best, request.data, request.free)) is not None:
        doubt = (
            f"IF2 has not converged: the exact log-likelihood is at least {gain:.1f} higher "
            f'at its maximum. {CONVERGENCE_ADVICE}; or use method="rqi".'
        )
        search = dataclasses.replace(search, doubt=doubt if gain > LOGLIK_TOLERANCE else None)
    if search.doubt:
        if not request.settings.keys() & _EFFORT_SETTINGS:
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
