"""What every method hands back to `fit`."""

import contextlib
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from latentpath.core.draws import Draws
from latentpath.core.model import Model
from latentpath.core.observations import Observations
from latentpath.core.priors import normal_priors_about, rescaled_priors
from latentpath.core.transform import delta_method, parameter_transform, parameter_values
from latentpath.core.units import step_scales
from latentpath.errors import NumericalError, warn
from latentpath.exact.grids.applicability import reason_unsupported, state_dimension
from latentpath.exact.grids.sizing import solve
from latentpath.exact.grids.solution import Solution
from latentpath.exact.recursions.kalman import is_linear
from latentpath.filters import kalman_loglik
from latentpath.fitting.densities import has_density

_WEAK_SPREAD = 2.5  # on the unconstrained scale


class Outcome(NamedTuple):
    model: Model
    loglik: float | None
    loglik_se: float | None
    sd: dict[str, float | None]
    details: Any
    draws: Draws | None = None
    states: pd.DataFrame | None = None
    covariance: Any = None
    solution: Solution | None = None
    log_marginal_likelihood: float | None = None
    log_marginal_likelihood_se: float | None = None


def has_quadrature(model: Model, data: Observations) -> bool:
    return has_density(model, data) and reason_unsupported(model, data) is None


def has_quick_likelihood(model: Model, data: Observations) -> bool:
    """Whether the Kalman filter or a one-dimensional grid gives it."""
    linear = has_density(model, data) and is_linear(model, data)
    return linear or (has_quadrature(model, data) and state_dimension(model, data) == 1)


def with_default_priors(
    settings: dict[str, Any], model: Model, data: Observations, held: tuple[str, ...]
) -> dict[str, Any]:
    """The settings, with a prior in the data's units for each free parameter that has no other."""
    lacking = [name for name in model.params if name not in (*held, *model.prior().parts)]
    weak = normal_priors_about(model, lacking, _WEAK_SPREAD, step_scales(model, data))
    given = dict(settings.get("priors") or {})
    moved = rescaled_priors(model, data, [n for n in model.params if n not in (*held, *given)])
    return settings | {"priors": weak | moved | given}


def from_posterior(
    model: Model, data: Observations, draws: Draws, details: Any, planes: bool = False
) -> Outcome:
    """The posterior mean as the estimate, with the exact likelihood there if there is one."""
    if draws.values and (doubts := draws.doubts()):
        warn(doubts)
    model = model.replace(**draws.mean())
    loglik, found = exact_loglik(model, data, planes)
    sd = draws.summary()["sd"].to_dict()
    return Outcome(model, loglik, None, sd, details, draws, solution=found)


def exact_loglik(
    model: Model, data: Observations, planes: bool = False
) -> tuple[float | None, Solution | None]:
    """The Kalman filter's or a grid's, with the grid's solution. None where neither serves.

    Args:
        planes: find it for a two-dimensional state too, which takes seconds.
    """
    with contextlib.suppress(NumericalError):
        if has_density(model, data) and is_linear(model, data):
            return kalman_loglik(model, data), None
        if has_quadrature(model, data) and (planes or state_dimension(model, data) == 1):
            found = solve(model, data, moments=True)
            return found.loglik, found
    return None, None


def about_a_maximum(model: Model, sd: dict[str, Any], covariance: Any) -> tuple[Draws, str]:
    """Draws that stand for a maximum, and what they are."""
    names = [name for name, value in sd.items() if value is not None]
    if covariance is None or not names or not set(names) <= set(model.params):
        estimate = {name: np.asarray(value)[None, None] for name, value in model.params.items()}
        return Draws(estimate), "the estimate alone"
    centre, spread = delta_method(model, names, covariance)
    points = np.random.default_rng(0).multivariate_normal(centre, spread, (4, 1000))
    return Draws(
        parameter_values(model, parameter_transform(model, names), points)
    ), "normal approximation"
