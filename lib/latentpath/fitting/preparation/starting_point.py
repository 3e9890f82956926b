"""The parameter values from which a fit starts."""

import dataclasses
from collections.abc import Collection
from typing import Any

import numpy as np

from latentpath.core.free_parameters import unconstrain
from latentpath.core.model import Model, is_built_in
from latentpath.core.observations import Observations
from latentpath.core.units import guess_by_simulation, step_scales
from latentpath.errors import NumericalError, heard_warnings
from latentpath.filters import particle_filter
from latentpath.fitting.preparation.regression import guess_with_slopes

_FILTER_PARTICLES = 256
_FILTER_STEPS = 5000
_MIN_GAIN_PER_STEP = 0.01  # in log-likelihood, for the guess to replace the model's own values
_NEAR = 2.0  # a distance on the unconstrained scale


def starting_point(
    model: Model, data: Observations, free: tuple[str, ...], by_filter: bool = False
) -> Model:
    """Choose between the model's own values and a guess from the data.

    Args:
        model: its values are kept if they are reasonable for this series.
        data: the series.
        free: the parameters that may move.
        by_filter: choose by a small particle filter's log-likelihood, which costs a compilation.
            Otherwise the model's values are kept if the user set them and they are near the guess.

    Returns:
        The model at the chosen values.
    """
    if not free or len(data.complete) < 2:
        return model
    with np.errstate(divide="ignore"):
        own_guess = guess_with_slopes(model, data, free)
    guess = {} if own_guess and is_built_in(model) else guess_by_simulation(model, data, free)
    guess |= {
        name: value
        for name, value in own_guess.items()
        if name in free and np.isfinite(value).all()
    }
    if not guess:
        return model
    guessed = model.replace(**guess)
    if by_filter:
        head = dataclasses.replace(data.head(_FILTER_STEPS), states=None)
        margin = _MIN_GAIN_PER_STEP * len(head.y)
        is_better = _rough_loglik(guessed, head) > _rough_loglik(model, head) + margin
        return guessed if is_better else model
    defaults = default_values(model, guess)
    set_by_user = all(np.any(model.params[name] != value) for name, value in defaults.items())
    own, other = unconstrain(model, guess), unconstrain(guessed, guess)
    scales = step_scales(model, data)
    near = all(np.all(abs(own[name] - other[name]) < _NEAR * scales.get(name, 1)) for name in guess)
    return model if set_by_user and near else guessed


def default_values(model: Model, names: Collection[str]) -> dict[str, Any]:
    """Return the default that the model's class declares for each of the `names` that has one."""
    return {
        field.name: field.default_factory()
        for field in dataclasses.fields(model)
        if field.name in names and callable(field.default_factory)
    }


def _rough_loglik(model: Model, data: Observations) -> float:
    try:
        with heard_warnings(repeat=False):
            return particle_filter(model, data, particles=_FILTER_PARTICLES).loglik[0]
    except NumericalError:
        return -np.inf
