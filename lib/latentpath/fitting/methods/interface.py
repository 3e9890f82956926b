"""What `fit` gives a method's adapter, and what it gets back."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from latentpath.core.draws import Draws
from latentpath.core.model import Model
from latentpath.core.observations import Observations
from latentpath.core.priors import normal_priors_about, rescaled_priors
from latentpath.core.units import step_scales
from latentpath.errors import warn
from latentpath.exact.grids.solution import Solution
from latentpath.fitting.likelihood import exact_loglik

_WEAK_PRIOR_SD = 2.5  # on the unconstrained scale


class Request(NamedTuple):
    """An estimation problem.

    Attributes:
        model: at the starting values of the free parameters, and the values of the fixed ones.
        data: the screened series.
        fixed: the names of the parameters to hold.
        seed: for a Monte Carlo method.
        settings: the user's further keywords, whose names have been checked.
    """

    model: Model
    data: Observations
    fixed: tuple[str, ...]
    seed: int
    settings: dict[str, Any]

    @property
    def free(self) -> tuple[str, ...]:
        """The names of the parameters to estimate."""
        return tuple(name for name in self.model.params if name not in self.fixed)


class Estimate(NamedTuple):
    """A method's result. The attributes that are not listed here are those of `Fit`.

    Attributes:
        states: the posterior `mean` and `sd` of the state, from a method that samples it.
        covariance: of the parameters' entries that have a standard error in `sd`.
        solution: the quadrature solution at the estimate, if there is one to reuse.
    """

    model: Model
    loglik: float | None
    sd: dict[str, float | None]
    details: Any
    loglik_se: float | None = None
    draws: Draws | None = None
    states: pd.DataFrame | None = None
    covariance: np.ndarray | None = None
    solution: Solution | None = None
    log_marginal_likelihood: float | None = None
    log_marginal_likelihood_se: float | None = None


def settings_with_priors(request: Request) -> dict[str, Any]:
    """Return the request's settings, with `priors` that cover every free parameter.

    The user's prior comes first, then the model's own moved to the data's units, and then a weak
    normal prior about the starting value.
    """
    model, data = request.model, request.data
    given = dict(request.settings.get("priors") or {})
    without_prior = [name for name in request.free if name not in model.prior().parts]
    weak = normal_priors_about(model, without_prior, _WEAK_PRIOR_SD, step_scales(model, data))
    rescaled = rescaled_priors(model, data, [name for name in request.free if name not in given])
    return request.settings | {"priors": weak | rescaled | given}


def posterior_mean(
    request: Request, draws: Draws, details: Any = None, allow_2d: bool = False
) -> Estimate:
    """Summarise a Bayesian method's draws, and warn if the chains have not converged.

    Args:
        request: the problem that was solved.
        draws: of the free parameters. It is empty if all are fixed.
        details: the method's own result.
        allow_2d: as in `exact_loglik`.

    Returns:
        The posterior mean as the estimate, with the exact log-likelihood there if there is one.
    """
    if draws.values and (doubts := draws.doubts()):
        warn(doubts)
    model = request.model.replace(**draws.mean())
    loglik, solution = exact_loglik(model, request.data, allow_2d)
    sd = draws.summary()["sd"].to_dict()
    return Estimate(model, loglik, sd, details, draws=draws, solution=solution)
