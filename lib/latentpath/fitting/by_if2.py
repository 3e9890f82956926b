"""IF2 with defaults, and its end checked against the exact maximum where that is cheap."""

import dataclasses
from typing import Any

from latentpath import if2
from latentpath.core.contract import Model
from latentpath.core.observations import Observations
from latentpath.errors import LatentpathError, heard_warnings, warn
from latentpath.exact.linear import is_linear
from latentpath.exact.maximum import find_maximum
from latentpath.exact.reach import dimensions
from latentpath.filters import particle_filter
from latentpath.fitting.densities import has_density
from latentpath.fitting.outcome import Outcome, has_quadrature
from latentpath.if2.convergence import REMEDY, SHORTFALL

DEFAULTS: dict[str, Any] = {
    "starts": 4,
    "particles": 2000,
    "iterations": 100,
    "cooling": 0.2,
    "replicates": 10,
}
_TOLERANCE, _ROUNDS = 0.05, 4  # of the exact check


def by_if2(
    model: Model, data: Observations, held: tuple[str, ...], seed: int, settings: dict[str, Any]
) -> Outcome:
    settings, free = DEFAULTS | settings, tuple(n for n in model.params if n not in held)
    found = None
    if free:
        with heard_warnings(repeat=False) as heard:
            found = if2.search(model, data, fixed=held, seed=seed, **settings)
        model = found.best
        if found.failures:
            warn(heard[0])  # a collapse concerns the filter, which is about to run again
        if (gain := _exact_gain(model, data, free)) is not None:
            doubt = (
                f"IF2 has not converged: the exact log-likelihood is at least {gain:.1f} higher "
                f'at its maximum. {REMEDY}; or use method="rqi".'
            )
            found = dataclasses.replace(found, doubt=doubt if gain > SHORTFALL else None)
        if found.doubt:
            warn(found.doubt)
    # Fresh filters, because the best of several noisy evaluations flatters itself.
    shared = ("particles", "replicates", "resampling", "precision", "workers")
    effort = {name: settings[name] for name in shared if name in settings}
    estimate = particle_filter(model, data, seed=seed, **effort).estimate
    return Outcome(model, estimate.value, estimate.se, {}, found)


def _exact_gain(model: Model, data: Observations, free: tuple[str, ...]) -> float | None:
    """What an exact search adds. None if there is no quick one, or it settles nothing."""
    linear = has_density(model, data) and is_linear(model, data)
    if not (linear or (has_quadrature(model, data) and dimensions(model, data) == 1)):
        return None
    try:
        with heard_warnings(repeat=False):
            peak = find_maximum(model, data, free, _TOLERANCE, iterations=_ROUNDS)[0]
            here = find_maximum(model, data, (), _TOLERANCE)[0].loglik
    except LatentpathError:
        return None
    gain = peak.loglik - here
    return gain if peak.converged or gain > SHORTFALL else None
