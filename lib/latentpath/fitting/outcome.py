"""What every method hands back to `fit`."""

from typing import Any, NamedTuple

import pandas as pd

from latentpath import rqi
from latentpath.draws import Draws
from latentpath.errors import InputError, NumericalError, warn
from latentpath.models.base import Model
from latentpath.models.observations import Observations
from latentpath.rqi.scalar import held_states


class Outcome(NamedTuple):
    model: Model
    loglik: float | None
    loglik_se: float | None
    sd: dict[str, float | None]
    details: Any
    draws: Draws | None = None
    states: pd.DataFrame | None = None


def has_quadrature(model: Model, data: Observations) -> bool:
    try:
        held_states(model, data.signature)
    except InputError:
        return False
    return True


def from_posterior(model: Model, data: Observations, draws: Draws, details: Any) -> Outcome:
    """The posterior mean as the estimate, with the exact likelihood there if there is one."""
    if doubts := draws.doubts():
        warn(doubts)
    model = model.replace(**draws.mean())
    try:
        loglik = rqi.loglik(model, data) if has_quadrature(model, data) else None
    except NumericalError:
        loglik = None  # the draws stand without it
    return Outcome(model, loglik, None, draws.summary()["sd"].to_dict(), details, draws)
