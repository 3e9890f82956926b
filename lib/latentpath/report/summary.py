"""A fit as plain data, and in words for its printed summary and its report."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from latentpath.core.free_parameters import flatten_parameters
from latentpath.core.regression import MeanRegression, Regression
from latentpath.errors import LatentpathError, heard_warnings
from latentpath.fitting import meaning
from latentpath.fitting.advice import advise


def as_dict(fit: Any) -> dict[str, Any]:
    marginal = ("log_marginal_likelihood", "log_marginal_likelihood_se")
    intervals = {name: list(ends) for name, ends in fit.intervals().dropna().T.items()}
    return {
        "model": type(fit.model).__name__,
        "method": fit.method,
        "n": fit.n,
        "loglik": fit.loglik,
        **{name: getattr(fit, name) for name in marginal if getattr(fit, name) is not None},
        "params": estimates_of(fit),
        **({"intervals": intervals} if intervals else {}),
        **({"mean": fit.mean} if fit.mean else {}),
        "warnings": list(fit.warnings),
    }


def estimates_of(fit: Any) -> dict[str, dict[str, float | None]]:
    """Each entry of each parameter, with its `estimate` and its `sd` or None."""
    estimates = flatten_parameters(fit.model.params)
    return {name: {"estimate": value, "sd": fit.sd.get(name)} for name, value in estimates.items()}


def summary_of(fit: Any, future: Any = None) -> str:
    lines = [f"{type(fit.model).__name__} by {fit.method}, {fit.n:,} observations"]
    if fit.loglik is not None:
        noise = "" if fit.loglik_se is None else f" (Monte Carlo error {fit.loglik_se:.2f})"
        lines += [
            f"log-likelihood {fit.loglik:.3f}{noise}",
            f"AIC {fit.aic:.1f}, BIC {fit.bic:.1f}",
        ]
    if fit.log_marginal_likelihood is not None:
        noise = f" (Monte Carlo error {fit.log_marginal_likelihood_se:.3f})"
        lines.append(f"log marginal likelihood {fit.log_marginal_likelihood:.3f}{noise}")
    estimates = flatten_parameters(fit.model.params)
    width = max(map(len, estimates), default=0)
    intervals = fit.intervals().dropna()
    heading = "   95% interval" if len(intervals) else ""
    lines.append(f"{'':{width}} {'estimate':>12} {'sd':>10}{heading}")
    for name, estimate in estimates.items():
        sd = fit.sd.get(name)
        held = name.partition("[")[0] in fit.fixed
        spread = "fixed" if held else "-" if sd is None else f"{sd:.3g}"
        interval = _interval(*intervals.loc[name]) if name in intervals.index else ""
        lines.append(f"{name:{width}} {estimate:12.5g} {spread:>10}   {interval}".rstrip())
    with heard_warnings(repeat=False) as heard:
        lines += sentences(fit, future)
    return "\n".join(
        lines + [f"Warning: {text}" for text in dict.fromkeys([*fit.warnings, *heard])]
    )


def _interval(lower: float, upper: float) -> str:
    """With enough digits to show its width."""
    size = max(abs(lower), abs(upper)) / ((upper - lower) or 1.0)
    digits = 3 + int(np.clip(np.log10(size or 1.0), 0, 9))
    return f"{lower:.{digits}g} to {upper:.{digits}g}"


def sentences(fit: Any, future: Any = None) -> list[str]:
    """`future` holds the covariates of the dates ahead."""
    parts: dict[str, Callable[[], str]] = {
        "slopes": lambda: _slopes(fit),
        "latest state": lambda: _latest(fit),
        "half-life": lambda: _memory(fit),
        "forecast": lambda: _next_date(fit, future),
        "unit": lambda: fit._unit.note,
        "mean": lambda: _mean(fit),
        "names": lambda: _shown(fit),
        "checks": lambda: advise(fit.model, fit.residuals["residual"], fit._data.signature.returns),
    }
    found = []
    for name, part in parts.items():
        try:
            found.append(part())
        except LatentpathError as error:
            found.append(f"No {name}: {error}")
    return [sentence for sentence in found if sentence]


def _slopes(fit: Any) -> str:
    model, given = fit.model, fit._data.first_observation is not None
    start = "The log-likelihood is given the first observation. " * given
    if not isinstance(model, Regression):
        return start.strip()
    links = {"count": "log of the mean", "duration": "log of the mean", "outcome": "log odds"}
    place = (
        "mean" if isinstance(model, MeanRegression) else links.get(meaning.noun(fit._data), "state")
    )
    moved = [f"{n} from {o:.6g}" for n, o in zip(model.columns, model.origins, strict=True) if o]
    measured = f", with {' and '.join(moved).replace(' from', ' measured from', 1)}" * bool(moved)
    return f"{start}Each slope acts on the {place}{measured}."


def _latest(fit: Any) -> str:
    ending, step = fit._ending, fit._calendar.step
    last = (ending.filtered if ending.dense else fit.states).iloc[-1:]
    found, when = (
        fit._meaning(ending, last, "filtered"),
        _date(fit._data.index, -1, "the last date"),
    )
    if "expected" in found:
        values = [
            f"{_size(found[f'{label}_expected'].iloc[0])} for {label}"
            for label in fit._data.columns
            if f"{label}_expected" in found
        ]
        said = ", ".join(values) or _size(found["expected"].iloc[0])
        return f"The expected {meaning.noun(fit._data)} on {when} was {said}."
    if "volatility" not in found:
        return ""
    volatility, per_year = found["volatility"].iloc[0], fit._calendar.per_year
    yearly = f", or {_amount(fit, volatility * per_year**0.5)} a year" if per_year else ""
    return (
        f"Volatility on {when} was {_amount(fit, volatility)} a {step}{yearly * (step != 'year')}."
    )


def _mean(fit: Any) -> str:
    centring, step = fit._centring, fit._calendar.step
    if not centring.mean:
        return ""
    said = (
        f"The mean return, {_amount(fit, centring.mean)} a {step}, is taken out for the fit and "
        "put back in forecasts."
    )
    unit = {1.0: "percent ", 100.0: "fractional "}.get(fit._unit.to_percent, "")
    if centring.per_log is None:
        return said
    return f"{said} An update takes prices, or {unit}log returns less that mean."


def _shown(fit: Any) -> str:
    (names, headline), columns = fit._workings.names, fit._data.columns
    state = f"The state has the parts {', '.join(names)}; the band and forecasts are of {headline}."
    checked = f"The residuals and their checks are of the column {columns[0]}." if columns else ""
    return f"{state * (len(names) > 1)} {checked}".strip()


def _memory(fit: Any) -> str:
    if (steps := fit.half_life) is None:
        return ""
    if np.isinf(steps):
        return "A shock to the state never fades."
    return f"Half of a shock to the state fades in {_size(steps)} {fit._calendar.step}s."


def _next_date(fit: Any, future: Any) -> str:
    if fit._data.covariates is not None and future is None:
        return (
            "A forecast needs the covariates' future values: pass them to forecast, or add rows "
            "with an empty observation to the end of the file."
        )
    ahead = fit.forecast(1, covariates=None if future is None else future[:1])
    row, step = ahead.iloc[0], fit._calendar.step
    if not fit._data.columns:
        return f"Next {step}: {_outlook(fit, row)}."
    return " ".join(
        f"Next {step}, {label}: {_outlook(fit, row, f'{label}_')}." for label in fit._data.columns
    )


def _outlook(fit: Any, forecast: pd.Series, prefix: str = "") -> str:
    row = {n.removeprefix(prefix): value for n, value in forecast.items() if n.startswith(prefix)}
    if "value_at_risk" not in row:
        centre = "mean" if "mean" in row else "median"
        return (
            f"a {centre} of {_size(row[centre])}, and with 95% chance from "
            f"{_size(row['lower'])} to {_size(row['upper'])}"
        )
    risks = [f"95% value at risk {_amount(fit, row['value_at_risk'])}"]
    if "expected_shortfall" in row:
        risks.append(f"expected shortfall {_amount(fit, row['expected_shortfall'])}")
    return f"volatility {_amount(fit, row['volatility'])}, {', '.join(risks)}"


def _amount(fit: Any, value: float) -> str:
    factor = fit._unit.to_percent
    return _size(value) if factor is None else f"{_size(factor * value)}%"


def _size(value: float) -> str:
    return (
        f"{value:,.0f}"
        if 1000 > abs(value) >= 999.5 or 1e12 > abs(value) >= 1000
        else f"{value:.3g}"
    )


def _date(index: pd.Index, row: int, otherwise: str) -> str:
    dated = isinstance(index, pd.DatetimeIndex | pd.PeriodIndex)
    return str(index[row]).removesuffix(" 00:00:00") if dated else otherwise
