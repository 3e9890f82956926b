"""What every method hands back to `fit`."""

from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from latentpath import rqi
from latentpath.draws import Draws
from latentpath.errors import InputError, NumericalError, warn
from latentpath.models.base import Model
from latentpath.models.chart import chart_of, natural_values, unconstrained_normal
from latentpath.models.densities import log_emission, log_transition, pasts
from latentpath.models.observations import Observations
from latentpath.models.randomness import GENERAL_GENERATOR, seeded_key
from latentpath.rqi.scalar import held_states


class Outcome(NamedTuple):
    model: Model
    loglik: float | None
    loglik_se: float | None
    sd: dict[str, float | None]
    details: Any
    draws: Draws | None = None
    states: pd.DataFrame | None = None
    covariance: Any = None


def has_quadrature(model: Model, data: Observations) -> bool:
    try:
        held_states(model, data.signature)
    except InputError:
        return False
    return True


def has_density(model: Model, data: Observations) -> bool:
    """A model that can only be simulated may raise anything when asked for a density."""

    def densities(model: Model, y: Any, context: Any) -> Any:
        past, x = (
            jax.tree.map(lambda a: a[0], pasts(y, context)),
            model.initial().sample(seeded_key(0, generator=GENERAL_GENERATOR)),
        )
        return (
            model.initial().log_prob(x),
            log_transition(model, x, x, past),
            log_emission(model, x, y[0], past),
        )

    try:
        jax.eval_shape(densities, *data.head(2).inputs(model, np.float32))
    except Exception:
        return False
    return True


def from_posterior(model: Model, data: Observations, draws: Draws, details: Any) -> Outcome:
    """The posterior mean as the estimate, with the exact likelihood there if there is one."""
    if draws.values and (doubts := draws.doubts()):
        warn(doubts)
    model = model.replace(**draws.mean())
    try:
        loglik = (
            rqi.loglik(model, data)
            if has_quadrature(model, data) and has_density(model, data)
            else None
        )
    except NumericalError:
        loglik = None  # the draws stand without it
    return Outcome(model, loglik, None, draws.summary()["sd"].to_dict(), details, draws)


def about_a_maximum(model: Model, sd: dict[str, Any], covariance: Any) -> tuple[Draws, str]:
    """Draws that stand for a maximum, and what they are."""
    names = [name for name, value in sd.items() if value is not None]
    if covariance is None or not names or not set(names) <= set(model.params):
        estimate = {name: np.asarray(value)[None, None] for name, value in model.params.items()}
        return Draws(estimate), "the estimate alone"
    centre, spread = unconstrained_normal(model, names, covariance)
    points = np.random.default_rng(0).multivariate_normal(centre, spread, (4, 1000))
    return Draws(
        natural_values(model, chart_of(model, names, None), points)
    ), "normal approximation"
