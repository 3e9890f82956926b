"""What every method hands back to `fit`."""

from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from latentpath import rqi
from latentpath.core.contract import Model
from latentpath.core.densities import log_emission, log_transition, pasts
from latentpath.core.observations import Observations
from latentpath.core.parameter_vector import chart_of, natural_values, unconstrained_normal
from latentpath.core.randomness import GENERAL_GENERATOR, seeded_key
from latentpath.draws import Draws
from latentpath.errors import NumericalError, warn
from latentpath.exact.scalar_state import obstacle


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
    return obstacle(model, data.signature) is None and has_density(model, data)


def has_density(model: Model, data: Observations) -> bool:
    return density_error(model, data) is None


def density_error(model: Model, data: Observations, *, of_state: bool = True) -> str | None:
    """What asking for the densities raises. A law that can only be sampled may raise anything."""

    def densities(model: Model, y: Any, context: Any) -> None:
        past = jax.tree.map(lambda a: a[0], pasts(y, context))
        x = model.initial().sample(seeded_key(0, generator=GENERAL_GENERATOR))
        log_emission(model, x, y[0], past)
        if of_state:
            model.initial().log_prob(x)
            log_transition(model, x, x, past)

    try:
        jax.eval_shape(densities, *data.head(2).inputs(model, np.float32))
    except Exception as error:
        message = str(error).strip().partition("\n")[0].rstrip(".")
        return type(error).__name__ + f" ({message})" * bool(message)
    return None


def from_posterior(model: Model, data: Observations, draws: Draws, details: Any) -> Outcome:
    """The posterior mean as the estimate, with the exact likelihood there if there is one."""
    if draws.values and (doubts := draws.doubts()):
        warn(doubts)
    model = model.replace(**draws.mean())
    try:
        loglik = rqi.loglik(model, data) if has_quadrature(model, data) else None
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
