"""IF2 with defaults: dispersed starts, steps that suit the series, and more effort if in doubt.

Where the exact maximum is cheap, it grades the result. It never steers the search.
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
from latentpath.fitting.outcome import Outcome, exact_loglik, has_quick_likelihood
from latentpath.if2.convergence import REMEDY, SHORTFALL

DEFAULTS: dict[str, Any] = {
    "starts": 4,
    "particles": 2000,
    "iterations": 100,
    "cooling": 0.2,
    "replicates": 10,
}
_DESIGN = {"starts", "steps", "step_scale"}  # with any of these, there is one search as given
_EFFORT = {"particles", "iterations", "cooling", *_DESIGN}
_USUAL_LENGTH = 3000  # observations, for which the default steps were chosen
_SCOUTING_SHARE = 0.25  # of the iterations
_PROMISING = 2.0  # a scout this near the best log-likelihood is followed up
_NOISY = 0.5  # a standard error of the log-likelihood, as after an outlier
_GROWTH = 4  # of the particles, from one round to the next
_MOST_PARTICLES = 32_000
_MOST_PARTICLE_STEPS = 3e7  # in one pass of a further round
_GRADING_TOLERANCE = 0.05


def by_if2(
    model: Model, data: Observations, held: tuple[str, ...], seed: int, settings: dict[str, Any]
) -> Outcome:
    free, found = tuple(name for name in model.params if name not in held), None
    if free:
        found = _graded(_search(model, data, held, seed, settings), data, free, settings)
        model = found.best
    loglik, solution = exact_loglik(model, data, planes=True)
    if loglik is not None:
        return Outcome(model, loglik, None, {}, found, solution=solution)
    # Fresh filters, because the best of several noisy evaluations flatters itself.
    shared = ("particles", "replicates", "resampling", "guided", "precision", "workers")
    effort = {name: value for name, value in (DEFAULTS | settings).items() if name in shared}
    estimate = particle_filter(model, data, seed=seed, **effort).estimate
    return Outcome(model, estimate.value, estimate.se, {}, found)


def _search(
    model: Model, data: Observations, held: tuple[str, ...], seed: int, given: dict[str, Any]
) -> if2.Search:
    """Short searches from dispersed starts, and then full ones from those that could win."""
    settings, heard = DEFAULTS | given, list[str]()

    def run(**changes: Any) -> if2.Search:
        with heard_warnings(repeat=False) as now:
            found = if2.search(model, data, fixed=held, seed=seed, **settings | changes)
        heard[:] = now
        return found

    if given.keys() & _DESIGN:
        found = run()
    else:
        # The parameters wander as far in one pass, whatever the number of observations.
        settings["step_scale"] = np.sqrt(_USUAL_LENGTH / data.present.sum())
        scouting = max(round(_SCOUTING_SHARE * settings["iterations"]), 1)
        scouts = run(starts=_starts(model, held), iterations=scouting)
        noisy = scouts.estimates["loglik_se"].astype(float).max() > _NOISY
        if noisy and isinstance(model, HasProposal):
            settings.setdefault("guided", True)
        found = run(starts=_promising(scouts))
        most = min(_MOST_PARTICLES, _MOST_PARTICLE_STEPS / len(data.y))
        while not given.keys() & _EFFORT and found.doubt:
            if (particles := settings["particles"] * _GROWTH) > most:
                break
            settings["particles"] = particles
            found = run(starts=_promising(found))
    if found.failures:
        warn(heard[0])
    return found


def _starts(model: Model, held: tuple[str, ...]) -> list[dict[str, float]]:
    """The model's own values, and those dispersed ones that pass its checks."""
    starts: list[dict[str, float]] = [{}]
    for start in dispersed_starts(model, [name for name in model.params if name not in held]):
        try:
            model.replace(**start)
        except InputError:
            continue
        starts.append(start)
    return starts


def _promising(found: if2.Search) -> list[dict[str, Any]]:
    """Starts for the next round: the ends that the filters cannot tell from the best."""
    ends = found.estimates.sort_values("loglik", ascending=False)
    margin = _PROMISING + 2 * ends["loglik_se"].astype(float).fillna(0.0)
    near = ends.index[ends["loglik"] + margin >= ends["loglik"].iloc[0]]
    return [found.models[start].params for start in np.resize(near, DEFAULTS["starts"])]


def _graded(
    found: if2.Search, data: Observations, free: tuple[str, ...], given: dict[str, Any]
) -> if2.Search:
    """A search known to fall short is refused, or warned of if the caller set its effort."""
    if (gain := _exact_gain(found.best, data, free)) is not None:
        doubt = (
            f"IF2 has not converged: the exact log-likelihood is at least {gain:.1f} higher "
            f'at its maximum. {REMEDY}; or use method="rqi".'
        )
        found = dataclasses.replace(found, doubt=doubt if gain > SHORTFALL else None)
    if found.doubt and not given.keys() & _EFFORT:
        raise NumericalError(found.doubt)
    if found.doubt:
        warn(found.doubt)
    return found


def _exact_gain(model: Model, data: Observations, free: tuple[str, ...]) -> float | None:
    """What an exact search adds. None if there is no quick one, or it settles nothing."""
    if not has_quick_likelihood(model, data):
        return None
    try:
        with heard_warnings(repeat=False):
            peak = find_maximum(model, data, free, _GRADING_TOLERANCE)[0]
            here = find_maximum(model, data, (), _GRADING_TOLERANCE)[0].loglik
    except LatentpathError:
        return None
    gain = peak.loglik - here
    return gain if peak.converged or gain > SHORTFALL else None
