"""Where a fit starts."""

import dataclasses
from typing import Any

import numpy as np

from latentpath.core.free_parameters import unconstrain
from latentpath.core.model import Model, is_built_in
from latentpath.core.observations import Observations
from latentpath.core.units import guess_by_simulation, step_scales
from latentpath.errors import NumericalError, heard_warnings
from latentpath.filters import particle_filter
from latentpath.fitting.slopes import guess_with_slopes

_TRIAL_PARTICLES, _TRIAL_DATES = 256, 5000
_NEAR = 2.0  # a distance on the unconstrained scale


def starting_point(model: Model, data: Observations, free: tuple[str, ...], trial: bool) -> Model:
    """Rescue a start in the wrong units, and leave any reasonable one alone.

    Args:
        trial: let a particle filter judge the two, which costs a compilation.
    """
    if not free or len(data.complete) < 2:
        return model
    with np.errstate(divide="ignore"):
        stated = guess_with_slopes(model, data, free)
    guess = {} if stated and is_built_in(model) else guess_by_simulation(model, data, free)
    guess |= {n: v for n, v in stated.items() if n in free and np.isfinite(v).all()}
    if not guess:
        return model
    guessed = model.replace(**guess)
    if not trial:
        # A default says nothing of the data. A value that the caller chose stands, if it is near.
        defaults: Any = {field.name: field.default_factory for field in dataclasses.fields(model)}
        chosen = all(
            not callable(defaults[n]) or np.any(model.params[n] != defaults[n]()) for n in guess
        )
        points, scales = (
            [unconstrain(m, guess) for m in (model, guessed)],
            step_scales(model, data),
        )
        near = all(
            np.all(abs(points[0][n] - points[1][n]) < _NEAR * scales.get(n, 1)) for n in guess
        )
        return model if chosen and near else guessed
    head = dataclasses.replace(data.head(_TRIAL_DATES), states=None)

    def rough_loglik(candidate: Model) -> float:
        with heard_warnings(repeat=False):
            try:
                return particle_filter(candidate, head, particles=_TRIAL_PARTICLES).loglik[0]
            except NumericalError:
                return -np.inf

    margin = 0.01 * len(head.y)
    return guessed if rough_loglik(guessed) > rough_loglik(model) + margin else model
