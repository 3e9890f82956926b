"""A fit in words, for its printed summary and its report."""

from typing import Any

import numpy as np
import pandas as pd
from numpyro.distributions import constraints

from latentpath.core.covariate_tables import is_state_label
from latentpath.core.observations import Observations
from latentpath.core.regression import Regression
from latentpath.errors import LatentpathError, heard_warnings
from latentpath.fitting.result import Fit
from latentpath.fitting.uncertainty.ensemble import averaged_on_observation_scale
from latentpath.models import JumpVolatility
from latentpath.report.advice import advise

_UNIT_NOTES = {
    None: "",
    "percent": "From their size, the returns are in percent. If not, set unit to fraction.",
    "fraction": "From their size, the returns are fractions. If not, set unit to percent.",
    "too large": "The returns are too large to be in percent, so they keep their own unit.",
    "ambiguous": "The returns could be fractions or in percent, so figures are in their own unit. "
    "Pass --unit (unit=) percent or fraction.",
}
_LINKS = {"count": "log of the mean", "duration": "log of the mean", "outcome": "log odds"}
_FREQUENT_JUMPS = 0.2  # a chance; once a week for daily returns


def summary_of(fit: Fit, future: Any = None) -> str:
    """Return `fit.summary()`. `future` holds the covariates of the steps ahead, if any."""
    lines = [*heading(fit), *_parameter_table(fit)]
    with heard_warnings(repeat=False) as warnings:
        lines += sentences(fit, future)
    lines += [f"Warning: {text}" for text in dict.fromkeys([*fit.warnings, *warnings])]
    return "\n".join(lines)


def heading(fit: Fit) -> list[str]:
    """Return lines that name the `fit`'s model and method, and give its likelihood."""
    lines = [f"{type(fit.model).__name__} by {fit.method}, {fit.n:,} observations"]
    if fit.loglik is not None:
        error = "" if fit.loglik_se is None else f" (Monte Carlo error {fit.loglik_se:.2f})"
        lines.append(f"log-likelihood {fit.loglik:.3f}{error}")
        lines.append(f"AIC {fit.aic:.1f}, BIC {fit.bic:.1f}")
    if fit.log_marginal_likelihood is not None:
        error = f" (Monte Carlo error {fit.log_marginal_likelihood_se:.3f})"
        lines.append(f"log marginal likelihood {fit.log_marginal_likelihood:.3f}{error}")
    return lines


def sentences(fit: Fit, future: Any = None) -> list[str]:
    """Return what the `fit` shows, one topic at a time. A topic that fails gives its reason."""
    topics = {
        "slopes": _slopes,
        "jumps": _frequent_jumps,
        "latest state": _latest_state,
        "half-life": _half_life,
        "forecast": lambda fit: _next_step(fit, future),
        "unit": lambda fit: _UNIT_NOTES[fit._unit.by_size],
        "mean": _mean,
        "names": _entries,
        "checks": _advice,
    }
    texts = []
    for topic, describe in topics.items():
        try:
            texts.append(describe(fit))
        except LatentpathError as error:
            texts.append(f"No {topic}: {error}")
    return [text for text in texts if text]


def observation_noun(data: Observations) -> str:
    """Return what to call one observation: an outcome, a count, a duration or a value."""
    support = data.signature.support
    if support is constraints.boolean:
        return "outcome"
    if support is constraints.nonnegative_integer:
        return "count"
    return "duration" if support is constraints.positive else "value"


def _parameter_table(fit: Fit) -> list[str]:
    estimates, intervals = fit._estimates, fit.intervals().dropna()
    width = max(map(len, estimates), default=0)
    interval_heading = "   95% interval" if len(intervals) else ""
    lines = [f"{'':{width}} {'estimate':>12} {'sd':>10}{interval_heading}"]
    for name, row in estimates.items():
        sd = "-" if row["sd"] is None else f"{row['sd']:.3g}"
        if name.partition("[")[0] in fit.fixed:
            sd = "fixed"
        interval = _interval(*intervals.loc[name]) if name in intervals.index else ""
        lines.append(f"{name:{width}} {row['estimate']:12.5g} {sd:>10}   {interval}".rstrip())
    return lines


def _slopes(fit: Fit) -> str:
    model, texts = fit.model, []
    if fit._data.first_observation is not None:
        texts.append("The log-likelihood is conditional on the first observation.")
    if isinstance(model, Regression):
        link = _LINKS.get(observation_noun(fit._data), "state")
        of_state = np.array([is_state_label(label) for label in model.labels])
        if not of_state.all():
            target = "mean" if "mean" in model.roles else link
            subject = "Each other slope" if of_state.any() else "Each slope"
            texts.append(f"{subject} acts on the {target}{_origins(model, ~of_state)}.")
        if of_state.any():
            target = "log-variance" if fit._data.signature.returns else link
            texts.insert(0, f"Each state slope adds to the {target}{_origins(model, of_state)}.")
    return " ".join(texts)


def _origins(model: Regression, among: np.ndarray) -> str:
    moved = np.flatnonzero(among & (model.origins != 0))
    text = " and ".join(f"{model.columns[k]} measured from {model.origins[k]:.6g}" for k in moved)
    return f", with {text}" if text else ""


def _frequent_jumps(fit: Fit) -> str:
    model = fit.model
    if not isinstance(model, JumpVolatility) or model.jump_chance < _FREQUENT_JUMPS:
        return ""
    return (
        f"Jumps come on {model.jump_chance:.0%} of steps, so they describe the shape of ordinary "
        "returns, and not rare events. For rare ones, hold jump_chance at a value such as 0.01."
    )


def _latest_state(fit: Fit) -> str:
    recent, index = fit._recent_inference, fit._data.index
    states = recent.filtered if recent.has_emission_density else fit.states
    last = averaged_on_observation_scale(fit, recent, states.iloc[-1:], filtered=True).iloc[0]
    when = "at the last step"
    if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
        when = f"on {str(index[-1]).removesuffix(' 00:00:00')}"
    if "expected" in last:
        by_entry = [
            f"{_number(last[f'{label}_expected'])} for {label}"
            for label in fit._data.columns
            if f"{label}_expected" in last
        ]
        values = ", ".join(by_entry) or _number(last["expected"])
        return f"The expected {observation_noun(fit._data)} {when} was {values}."
    if "volatility" not in last:
        return ""
    per_year, step = fit._calendar
    amounts = f"{_amount(fit, last['volatility'])} a {step}"
    if per_year and step != "year":
        amounts += f", or {_amount(fit, last['volatility'] * per_year**0.5)} a year"
    return f"Volatility {when} was {amounts}."


def _half_life(fit: Fit) -> str:
    if (steps := fit.half_life) is None:
        return ""
    if np.isinf(steps):
        return "A shock to the state is permanent."
    return f"A shock to the state has a half-life of {_number(steps)} {fit._calendar.step}s."


def _next_step(fit: Fit, future: Any) -> str:
    if fit._data.covariates is not None and future is None:
        return (
            "A forecast needs the covariates' future values: pass them to forecast, or add rows "
            "with an empty observation to the end of the file."
        )
    row = fit.forecast(1, covariates=None if future is None else future[:1]).iloc[0]
    step = fit._calendar.step
    if not fit._data.columns:
        text = f"Next {step}: {_forecast(fit, row)}."
        if "value_at_risk" in row:
            text += (
                f" Each row of a forecast is one {step} alone; `latentpath risk` and fit.risk sum "
                f"the return over several {step}s."
            )
        return text
    return " ".join(
        f"Next {step}, {label}: {_forecast(fit, row, f'{label}_')}." for label in fit._data.columns
    )


def _forecast(fit: Fit, columns: pd.Series, prefix: str = "") -> str:
    """Describe one row of a forecast, from its `columns` that start with `prefix`."""
    row = {n.removeprefix(prefix): value for n, value in columns.items() if n.startswith(prefix)}
    if "value_at_risk" not in row:
        centre = "mean" if "mean" in row else "median"
        interval = f"{_number(row['lower'])} to {_number(row['upper'])}"
        return f"{centre} {_number(row[centre])}, 95% prediction interval {interval}"
    labels = {
        "volatility": "volatility",
        "value_at_risk": "95% value at risk",
        "expected_shortfall": "expected shortfall",
    }
    return ", ".join(f"{label} {_amount(fit, row[n])}" for n, label in labels.items() if n in row)


def _mean(fit: Fit) -> str:
    if not fit.mean:
        return ""
    text = (
        f"The mean return, {_amount(fit, fit.mean)} a {fit._calendar.step}, was subtracted for the "
        "fit and is added back to forecasts."
    )
    if fit._centring.per_log is None:
        return text
    unit = {"percent": "percent ", "fraction": "fractional "}.get(fit._unit.name or "", "")
    return f"{text} An update takes prices, or {unit}log returns less that mean."


def _entries(fit: Fit) -> str:
    (names, primary), texts = fit._inference.names, []
    if len(names) > 1:
        parts = ", ".join(names)
        texts.append(f"The state has the parts {parts}; the band and forecasts are of {primary}.")
    if fit._data.columns:
        texts.append(f"The residuals and their tests are of the column {fit._data.columns[0]}.")
    return " ".join(texts)


def _advice(fit: Fit) -> str:
    return advise(fit.model, fit.residuals["residual"], fit._data.signature.returns)


def _interval(lower: float, upper: float) -> str:
    """Format an interval with enough digits to show its width."""
    size_in_widths = max(abs(lower), abs(upper)) / ((upper - lower) or 1.0)
    digits = 3 + int(np.clip(np.log10(size_in_widths or 1.0), 0, 9))
    return f"{lower:.{digits}g} to {upper:.{digits}g}"


def _amount(fit: Fit, value: float) -> str:
    """Format a return in percent, if the fit's unit is known."""
    factor = fit._unit.to_percent
    return _number(value) if factor is None else f"{_number(factor * value)}%"


def _number(value: float) -> str:
    """Format to three significant digits, or as a whole number from a thousand up."""
    return f"{value:,.0f}" if 999.5 <= abs(value) < 1e12 else f"{value:.3g}"
