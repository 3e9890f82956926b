"""Signs that IF2 has stopped short of the maximum."""

from collections.abc import Sequence

import jax
import numpy as np

from latentpath.core.observations import Observations
from latentpath.errors import InputError, NumericalError
from latentpath.filters.averaging import Estimate
from latentpath.if2.climbing import Climb, Effort, evaluate, model_at

SHORTFALL = 1.0  # in log-likelihood: about 1.4 standard errors in one parameter
REMEDY = "Pass more particles and iterations, or slower cooling"


def describe_doubt(
    climbs: Sequence[Climb], data: Observations, effort: Effort, seed: int
) -> str | None:
    """A warning's text, if the filters show a higher point or searches that disagree."""
    if not effort.iterations or effort.replicates < 2:
        return None
    best, *others = sorted(climbs, key=lambda climb: -climb.loglik.value)
    if _exceeds(onward := _further_on(best, data, effort, seed), best.loglik):
        sign = f"going on the same way gains {onward.value - best.loglik.value:.1f}"
    elif others and _exceeds(best.loglik, others[0].loglik):
        sign = f"the next best search ends {best.loglik.value - others[0].loglik.value:.1f} lower"
    elif (best.loglik.se or 0) > SHORTFALL:
        return (
            f"IF2 may not have converged: its log-likelihood has a standard error of "
            f"{best.loglik.se:.1f}, which is too large to tell. Pass more particles."
        )
    else:
        return None
    return f"IF2 has not converged: {sign} in log-likelihood. {REMEDY}."


def _exceeds(higher: Estimate, lower: Estimate) -> bool:
    noise = np.hypot(higher.se or 0, lower.se or 0)
    return bool(higher.value - lower.value > SHORTFALL + 2 * noise)


def _further_on(climb: Climb, data: Observations, effort: Effort, seed: int) -> Estimate:
    """Along the later half of the search, which for a settled one is only noise."""
    middle, end = climb.centres[(len(climb.centres) - 1) // 2], climb.centres[-1]
    point = jax.tree.map(lambda a, b: b + (b - a), middle, end)
    try:
        return evaluate(model_at(climb.model, point, effort.dtype), data, effort, (seed, 2**31))[0]
    except (InputError, NumericalError):
        return climb.loglik
