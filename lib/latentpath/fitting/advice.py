"""One sentence on what a fit's residuals show, and which model to try next."""

from collections.abc import Collection

import pandas as pd

from latentpath.core.model import Model
from latentpath.fitting.residuals import CHECKS, all_checks
from latentpath.models.registry import name_of

NOTHING_FOUND = "The checks find nothing that the model misses, so there is no call for another."
_SIGNIFICANT = 0.01  # with up to five checks, a right model fails one about once in twenty fits
_FINDINGS = {
    "leverage": "volatility that answers falls and rises differently",
    "tails": "more extreme values than the model allows",
    "shape": "errors of another shape than the model's",
    "correlation": "errors that foretell the next ones",
    "clustering": "large errors that come in clusters",
}
_OTHER_SHAPE = {
    "poisson": "negative-binomial",
    "exponential-duration": "weibull-duration",
    "weibull-duration": "gamma-duration",
    "gamma-duration": "weibull-duration",
}
_OTHER_MEMORY = {"linear-gaussian": "local-level", "local-level": "linear-gaussian"}


def advise(model: Model, residuals: pd.Series, returns: bool, tried: Collection[str] = ()) -> str:
    """`tried` are models that are known to do worse."""
    p = all_checks(residuals, returns)["p"]
    failed = [key for key in _FINDINGS if p.get(CHECKS[key], 1.0) < _SIGNIFICANT]
    if "tails" in failed and "shape" in failed:
        failed.remove("shape")
    if not failed:
        return NOTHING_FOUND
    found = [_FINDINGS[key] for key in failed]
    listed = " and ".join([", ".join(found[:-1]), found[-1]] if len(found) > 1 else found)
    step = _next_step(model, failed, returns)
    if step.removeprefix("try ") in tried:
        step = "the other models here do no better"
    return f"The checks find {listed}; {step}."


def _next_step(model: Model, failed: list[str], returns: bool) -> str:
    name, misshapen = name_of(model), "tails" in failed or "shape" in failed
    if returns and failed != ["correlation"]:
        heavy = misshapen or name in ("sv-t", "sv-t-leverage", "stable-sv")
        leaning = "leverage" in failed or "leverage" in (name or "")
        richer = "sv" + "-t" * heavy + "-leverage" * leaning
        if richer != name and (name, richer) != ("leverage", "sv-leverage"):
            return f"try {richer}"
    elif misshapen and name in _OTHER_SHAPE:
        return f"try {_OTHER_SHAPE[name]}"
    if "correlation" in failed:
        if returns:
            return "try the last return as a covariate"
        other = f"{_OTHER_MEMORY[name]}, or " if name in _OTHER_MEMORY else ""
        return f"try {other}covariates for a season or a trend"
    if "clustering" in failed and name in _OTHER_MEMORY:
        return "try sv on the series' changes"
    return "no built-in model adds that, so look for outliers or a break, or write your own"
