"""What the tests of a fit's residuals show, and which model to try next.

A model that is not named here gets the general advice, so a new one needs no entry.
"""

from collections.abc import Collection

import pandas as pd

from latentpath.core.model import Model
from latentpath.fitting.diagnostics import (
    AUTOCORRELATION,
    CLUSTERING,
    HEAVY_TAILS,
    LEVERAGE,
    NORMALITY,
    SKEW,
    all_tests,
)
from latentpath.models.registry import name_of

NO_MISFIT = "The residuals show no sign of misfit."
_SIGNIFICANCE = 0.01  # with up to six tests, a right model fails one about once in twenty fits
_FINDINGS = {
    LEVERAGE: "leverage",
    HEAVY_TAILS: "heavy tails",
    SKEW: "skew",
    NORMALITY: "non-normality",
    AUTOCORRELATION: "autocorrelation",
    CLUSTERING: "volatility clustering",
}
_HEAVY_TAILED = ("sv-t", "sv-t-leverage", "stable-sv")
_SKEWED = ("sv-skew-t", "sv-skew-t-leverage")
_OTHER_DISTRIBUTION = {
    "poisson": "negative-binomial",
    "exponential-duration": "weibull-duration",
    "weibull-duration": "gamma-duration",
    "gamma-duration": "weibull-duration",
}
_OTHER_DYNAMICS = {"linear-gaussian": "local-level", "local-level": "linear-gaussian"}


def advise(model: Model, residuals: pd.Series, returns: bool, tried: Collection[str] = ()) -> str:
    """Say what the residuals show, and suggest one next step.

    Args:
        model: the fitted one.
        residuals: its one-step residuals.
        returns: whether the series is of returns.
        tried: the names of models that are known to fit worse.

    Returns:
        Two sentences, or `NO_MISFIT`.
    """
    p_values = all_tests(residuals, returns)["p"]
    failed = [test for test in _FINDINGS if p_values.get(test, 1.0) < _SIGNIFICANCE]
    if (HEAVY_TAILS in failed or SKEW in failed) and NORMALITY in failed:
        failed.remove(NORMALITY)
    if not failed:
        return NO_MISFIT
    *others, last = (_FINDINGS[test] for test in failed)
    findings = f"{', '.join(others)} and {last}" if others else last
    name = name_of(model)
    if (richer := _richer_model(name, failed, returns)) is None:
        step = _other_remedy(name, failed, returns)
    elif richer in tried:
        step = "The other models here do no better."
    else:
        step = f"Try `--model {richer}`."
    return f"The residuals show {findings}. {step}"


def _richer_model(name: str | None, failed: list[str], returns: bool) -> str | None:
    """Return the built-in model that adds what the `failed` tests point to, or None."""
    wrong_shape = HEAVY_TAILS in failed or NORMALITY in failed
    if not returns or failed == [AUTOCORRELATION]:
        return _OTHER_DISTRIBUTION.get(name or "") if wrong_shape else None
    leverage = "-leverage" if LEVERAGE in failed or "leverage" in (name or "") else ""
    if SKEW in failed or name in _SKEWED:
        richer = f"sv-skew-t{leverage}"
    elif wrong_shape or name in _HEAVY_TAILED:
        richer = f"sv-t{leverage}"
    else:
        richer = f"sv{leverage}{'-jumps' if 'jumps' in (name or '') else ''}"
    return None if richer == name or (name, richer) == ("leverage", "sv-leverage") else richer


def _other_remedy(name: str | None, failed: list[str], returns: bool) -> str:
    if AUTOCORRELATION in failed:
        if returns:
            return "Try the previous return as a covariate."
        other = f"`--model {_OTHER_DYNAMICS[name]}`, or " if name in _OTHER_DYNAMICS else ""
        return f"Try {other}covariates for a season or a trend."
    if CLUSTERING in failed and name in _OTHER_DYNAMICS:
        return "Try `--model sv` on the series' changes."
    return "No built-in model allows for that. Look for outliers or a break, or write your own."
