"""Risk figures in words, for their printed summary and their report."""

from collections.abc import Sequence

import pandas as pd

from latentpath.errors import LatentpathError
from latentpath.fitting.risk.model_choice import CANDIDATES, Choice
from latentpath.fitting.risk.result import Breaches, Risk
from latentpath.models.registry import name_of
from latentpath.report.fit_summary import _UNIT_NOTES

_SIGNIFICANCE = 0.05
_FEW_BREACHES = 5  # when fewer are due, a wrong figure usually passes
_CLOSE_BIC = 2.0
_PARTS = {"rho": "leverage", "nu": "heavy tails", "skew": "skew"}


def summary_of(risk: Risk, notes: Sequence[str] = ()) -> str:
    """Return `risk.summary()`, with any `notes` on the choice of model."""
    lines = [heading(risk), figures_table(risk).to_string(), *meaning(risk), *notes]
    lines += [*basis(risk), *past_breaches(risk)]
    return "\n".join([*lines, *(f"Warning: {text}" for text in risk.fit.warnings)])


def heading(risk: Risk) -> str:
    """Return a line that says which return the figures are of."""
    index, step = risk.fit._data.index, risk.fit._calendar.step
    text = f"Risk of the return summed over the next {risk.horizon:,} {step}s"
    if risk.horizon == 1:
        text = f"Risk of the next {step}'s return"
    if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
        text += f", after {str(index[-1]).removesuffix(' 00:00:00')}"
    return text


def figures_table(risk: Risk) -> pd.DataFrame:
    """Return the three figures as text, with a column in money if there is a position."""
    figures = risk.volatility, risk.value_at_risk, risk.expected_shortfall
    mark = "%" if risk.unit else ""
    columns = {"return": ["none" if x is None else f"{_number(x)}{mark}" for x in figures]}
    if risk.money and risk.position:
        held = f"{abs(risk.position):,.15g} {'short' if risk.short else 'long'}"
        columns[held] = [_number(amount) for amount in risk.money]
    level = percent(risk.level)
    rows = ["volatility", f"{level} value at risk", f"{level} expected shortfall"]
    return pd.DataFrame(columns, rows)


def meaning(risk: Risk) -> list[str]:
    """Return sentences that define the figures."""
    texts = ["The position is short, so a loss is a rise in the price."] * risk.short
    texts += [
        f"The value at risk is the loss that is exceeded {percent(1 - risk.level)} of the time, "
        "and the expected shortfall is the mean of those losses."
    ]
    if risk.expected_shortfall is None:
        texts.append("This model's tail is so heavy that such returns have no mean.")
    if risk.fit._data.signature.infinite_variance:
        texts.append("Stable noise has no variance: volatility is half the central 68%'s width.")
    if risk.value_at_risk < 0:
        texts.append("The value at risk is negative because even that outcome is a gain.")
    if risk.money and risk.fit._centring.per_log:
        texts.append("Percentages are of log returns, and money is of the price itself.")
    elif risk.money and not risk.simple_returns:
        texts.append(
            "Money takes these for log returns. If they are simple ones, pass --simple-returns "
            "(simple_returns=True)."
        )
    return texts


def basis(risk: Risk) -> list[str]:
    """Return sentences on how the figures were computed."""
    fit, step = risk.fit, risk.fit._calendar.step
    how = "They are exact"
    if risk.paths:
        how = f"They have a Monte Carlo error of at most {risk.monte_carlo_error:.2%} of their size"
    parameters = "average over the parameters' uncertainty"
    if not risk.parameter_uncertainty:
        parameters = "take the parameters as known"
    name = name_of(fit.model) or type(fit.model).__name__
    texts = [f"The figures are from {name} on {fit.n:,} returns. {how}, and {parameters}."]
    if fit._data.columns:
        texts.append(f"The return is the first column, {fit._data.columns[0]}.")
    if fit.mean:
        mean = f"{fit.mean * (fit._unit.to_percent or 1):.3g}{'%' if risk.unit else ''}"
        texts.append(f"They assume that the mean return, {mean} a {step}, continues.")
    return [*texts, *filter(None, [_UNIT_NOTES[fit._unit.by_size]])]


def past_breaches(risk: Risk) -> list[str]:
    """Return sentences on how the one-step value at risk did in the past."""
    try:
        record, step = risk.backtest, risk.fit._calendar.step
    except LatentpathError as error:
        return [f"No record of past breaches: {error}"]
    times = "once" if record.breaches == 1 else f"{record.breaches:,} times"
    texts = [
        f"In the past {record.steps:,} {step}s, this model's one-{step} value at risk was breached "
        f"{times}, where {record.due:,.1f} were due. {_verdict(record)}"
    ]
    if record.in_sample:
        texts.append(
            f"That count is in-sample: the parameters were fitted to those {step}s, which flatters "
            "it. `latentpath compare --holdout N --refit N` tests out of sample."
        )
    else:
        texts.append(f"That count is in-sample if the fixed parameters came from those {step}s.")
    if risk.horizon > 1:
        texts.append(f"The {risk.horizon:,}-{step} figure has no test of its own.")
    return texts


def describe_choice(choice: Choice) -> list[str]:
    """Return sentences that say which model was chosen, and why."""
    (_, lowest), *others = choice.bic.items()
    has = [_PARTS[name] for name in CANDIDATES[choice.name]]
    lacks = [part for part in _PARTS.values() if part not in has]
    parts = [_listed(has, "and")] * bool(has) + [f"no {_listed(lacks, 'or')}"] * bool(lacks)
    text = f"The data support {choice.name}, which has {', but '.join(parts)}."
    if choice.z:
        evidence = _listed([f"{z:.1f} for {_PARTS[name]}" for name, z in choice.z.items()], "and")
        text += f" The evidence, in standard errors, is {evidence}."
    if others:
        gaps = _listed([f"{name} by {bic - lowest:,.1f}" for name, bic in others], "and")
        text += f" Its BIC, which weighs fit against parameters, beats that of {gaps}."
        if others[0][1] - lowest < _CLOSE_BIC:
            text += f" The data can hardly tell it from {others[0][0]}."
    failures = [f"{name} could not be fitted: {reason}" for name, reason in choice.failures.items()]
    return [f"{text} --model picks another.", *failures]


def percent(probability: float) -> str:
    """Format a probability such as 0.975 as "97.5%"."""
    return f"{100 * probability:.6g}%"


def _verdict(record: Breaches) -> str:
    count, both = f"(Kupiec's p {_p(record.kupiec_p)})", record.christoffersen_p
    if record.kupiec_p < _SIGNIFICANCE and record.breaches > record.due:
        return f"The figure failed: it was breached too often {count}, so it may be too low now."
    if record.kupiec_p < _SIGNIFICANCE:
        return f"The figure failed: it was breached too seldom {count}, so it may be too high now."
    if both < _SIGNIFICANCE:
        return f"The figure failed the joint test of their rate and independence (p {_p(both)})."
    if record.due < _FEW_BREACHES:
        return "That is within chance, but too few were due to test the figure well."
    return f"That is within chance {count}."


def _listed(items: list[str], conjunction: str) -> str:
    return f" {conjunction} ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def _p(value: float) -> str:
    return "below 0.001" if value < 0.001 else f"{value:.2g}"


def _number(value: float) -> str:
    """Format to three significant digits, or as a whole number from a hundred up."""
    return f"{value:,.0f}" if 99.95 <= abs(value) < 1e15 else f"{value:#.3g}"
