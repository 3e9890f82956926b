"""Signs that IF2 has stopped short of the maximum."""

from collections.abc import Iterable

import jax
import numpy as np

from latentpath.core.observations import Observations
from latentpath.errors import InputError, NumericalError
from latentpath.filters.averaging import Estimate
from latentpath.if2.single_search import Run, Settings, evaluate, model_at

LOGLIK_TOLERANCE = 1.0  # a gap that matters: about 1.4 standard errors in one parameter
CONVERGENCE_ADVICE = "Pass more particles and iterations, or slower cooling"
_EXTRAPOLATION_STREAM = 2**31  # takes the place of a start's number, and is beyond them all


def convergence_warning(runs: Iterable[Run], data: Observations, settings: Settings) -> str | None:
    """Return a warning if the best of the `runs` seems not to have converged, and otherwise None.

    There are three signs: a point further along the best run's direction is clearly higher; the
    second best run is clearly lower; or the log-likelihood is too noisy to tell. All need its
    standard error, and so two or more replicates.
    """
    if not settings.iterations or settings.replicates < 2:
        return None
    best, *others = sorted(runs, key=lambda run: -run.loglik.value)
    # Along a profile, most runs hold the fixed parameters at other values and are not comparable.
    fixed = [name for name in best.model.params if name not in settings.steps]
    comparable = [
        run.loglik
        for run in others
        if all(np.array_equal(run.model.params[name], best.model.params[name]) for name in fixed)
    ]
    extrapolated = _extrapolated_loglik(best, data, settings)
    if _clearly_exceeds(extrapolated, best.loglik):
        sign = f"going on the same way gains {extrapolated.value - best.loglik.value:.1f}"
    elif comparable and _clearly_exceeds(best.loglik, comparable[0]):
        sign = f"the next best search ends {best.loglik.value - comparable[0].value:.1f} lower"
    elif (best.loglik.se or 0) > LOGLIK_TOLERANCE:
        return (
            f"IF2 may not have converged: its log-likelihood has a standard error of "
            f"{best.loglik.se:.1f}, which is too large to tell. Pass more particles."
        )
    else:
        return None
    return f"IF2 has not converged: {sign} in log-likelihood. {CONVERGENCE_ADVICE}."


def _clearly_exceeds(higher: Estimate, lower: Estimate) -> bool:
    """Whether the gap is over `LOGLIK_TOLERANCE` by two of its standard errors."""
    standard_error = np.hypot(higher.se or 0, lower.se or 0)
    return bool(higher.value - lower.value > LOGLIK_TOLERANCE + 2 * standard_error)


def _extrapolated_loglik(run: Run, data: Observations, settings: Settings) -> Estimate:
    """Repeat the move of the run's second half, which is only noise if it has converged."""
    middle, end = run.means[(len(run.means) - 1) // 2], run.means[-1]
    point = jax.tree.map(lambda a, b: b + (b - a), middle, end)
    try:
        model = model_at(run.model, point, settings.dtype)
        return evaluate(model, data, settings, _EXTRAPOLATION_STREAM)[0]
    except (InputError, NumericalError):  # an invalid point is no evidence
        return run.loglik
