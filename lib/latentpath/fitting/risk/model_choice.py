"""The volatility model that a series of returns supports, from two or three fits.

Compiling a model takes longer than fitting it, so only the simplest and the richest of the
candidates are always fitted. The richest one's estimates show what each of its parts is worth: an
estimate z standard errors from its null value adds about z^2 to twice the log-likelihood. The
candidate whose BIC that predicts to be lowest is fitted too, and the lowest true BIC wins.
Only the first search is global; each later one starts from an earlier maximum.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from latentpath.errors import LatentpathError
from latentpath.fitting.result import Fit
from latentpath.models.registry import model_named

SIMPLEST = "sv"
RICHEST = "sv-skew-t-leverage"
CANDIDATES = {  # with the parameters that each adds to the simplest
    SIMPLEST: (),
    "sv-t": ("nu",),
    "sv-leverage": ("rho",),
    "sv-skew-t": ("nu", "skew"),
    "sv-t-leverage": ("rho", "nu"),
    RICHEST: ("rho", "nu", "skew"),
}
_STAND_INS = ("sv-t", "sv-leverage", "sv-t-leverage")  # if the richest has no standard errors
# Outliers can pass for volatility that does not last. From such a start, try the defaults too.
_LOW_PERSISTENCE = 0.8
_NORMAL_NU = 100.0  # degrees of freedom, beyond which t noise is as good as normal


class Choice(NamedTuple):
    """The outcome of `choose_model`.

    Attributes:
        name: that of the model with the lowest BIC.
        fit: its fit.
        bic: by name, that of each model that was fitted, lowest first.
        z: for `rho`, `nu` and `skew`, how many standard errors from having no effect it is in the
            richest model. It is empty if that has no standard errors.
        failures: by name, why each other model that was tried could not be fitted.
    """

    name: str
    fit: Fit
    bic: dict[str, float]
    z: dict[str, float]
    failures: dict[str, str]


def choose_model(fit_model: Callable[..., Fit]) -> Choice:
    """Choose among normal, t and skewed t noise, with and without leverage.

    Args:
        fit_model: fits the series by maximum likelihood, from a model at its starting values. It
            takes the keyword `local` of `rqi.maximise`.

    Raises:
        LatentpathError: that of the simplest model, if none can be fitted.
    """
    fits: dict[str, Fit] = {}
    errors: dict[str, LatentpathError] = {}

    def attempt(name: str, start: str | None) -> None:
        starts = [model := model_named(name)]
        if is_started := start in fits:
            values = fits[str(start)].model.params
            nearby = model.replace(**{key: values[key] for key in model.params if key in values})
            starts = [nearby] if values["phi"] > _LOW_PERSISTENCE else [nearby, model]
        found = []
        for values_to_try in starts:
            try:
                found.append(fit_model(values_to_try, local=is_started))
            except LatentpathError as error:
                errors[name] = error
        if found:
            fits[name] = min(found, key=lambda fit: fit.bic or 0.0)
            errors.pop(name, None)

    attempt(SIMPLEST, None)
    attempt(RICHEST, SIMPLEST)
    if z := _z_scores(fits[RICHEST]) if RICHEST in fits else {}:
        penalty = math.log(fits[RICHEST].n)
        likeliest = min(CANDIDATES, key=lambda n: sum(penalty - z[p] ** 2 for p in CANDIDATES[n]))
        if likeliest not in fits.keys() | errors.keys():
            attempt(likeliest, RICHEST)
    else:
        for name in _STAND_INS:
            attempt(name, SIMPLEST)
    if not fits:
        raise errors[SIMPLEST]
    bic = dict(sorted(((n, fit.bic or 0.0) for n, fit in fits.items()), key=lambda pair: pair[1]))
    best = next(iter(bic))
    return Choice(best, fits[best], bic, z, {name: str(error) for name, error in errors.items()})


def _z_scores(richest: Fit) -> dict[str, float]:
    """Return `Choice.z`. That of `nu` is for 1 / nu, whose standard error is sd / nu^2."""
    values, sd = richest.model.params, richest.sd
    # Normal noise sends nu toward infinity, where it has no standard error and needs none.
    is_normal = values["nu"] > _NORMAL_NU
    if sd["rho"] is None or sd["skew"] is None or (sd["nu"] is None and not is_normal):
        return {}
    return {name: abs(values[name]) / (sd[name] or math.inf) for name in CANDIDATES[RICHEST]}
