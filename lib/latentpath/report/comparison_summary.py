"""A comparison in words, for its printed summary and its report."""

import pandas as pd

from latentpath.fitting.comparing.result import Comparison
from latentpath.report.advice import NO_MISFIT, advise

_HEADINGS_AND_FORMATS = {
    "parameters": ("k", ".0f"),
    "loglik": ("loglik", ".2f"),
    "aic": ("AIC", ".1f"),
    "bic": ("BIC", ".1f"),
    "normal_p": ("normal", ".3f"),
    "uncorrelated_p": ("uncorrelated", ".3f"),
    "squares_p": ("squares", ".3f"),
    "log_score": ("log score", ".4f"),
    "breaches": ("breaches", ".0f"),
    "kupiec_p": ("Kupiec", ".3f"),
    "christoffersen_p": ("Christoffersen", ".3f"),
}
_BACKTEST_SIGNIFICANCE = 0.05
_NEGLIGIBLE_BIC_GAP = 2.0


def summary_of(comparison: Comparison) -> str:
    """Return `comparison.summary()`."""
    warnings = [f"Warning: {text}" for text in comparison.warnings]
    return "\n".join([formatted_table(comparison).to_string(), *sentences(comparison), *warnings])


def formatted_table(comparison: Comparison) -> pd.DataFrame:
    """Return the main columns of `comparison.table` as text, under short headings."""
    table = comparison.table
    columns = {
        heading: [format(value, spec) if pd.notna(value) else "-" for value in table[name]]
        for name, (heading, spec) in _HEADINGS_AND_FORMATS.items()
        if name in table
    }
    formatted = pd.DataFrame(columns, list(table.index))
    formatted.loc[list(comparison.failures), "loglik"] = "failed"
    return formatted


def sentences(comparison: Comparison) -> list[str]:
    """Return what the `comparison` shows, one topic at a time."""
    failures = [f"{name} failed: {reason}" for name, reason in comparison.failures.items()]
    if (best := comparison.best) is None:
        return failures
    table = comparison.table.drop(list(comparison.failures))
    held_out = int(comparison._series.count()) - comparison._training_count
    expected_breaches = held_out * (1 - comparison.level)
    rejections = _backtest_rejections(comparison, expected_breaches)
    texts = [_ranking(table["bic"], comparison._training_count)]
    if (fit := comparison.fits.get(best)) is not None:
        residuals = comparison._entries[best].residuals["residual"]
        training = residuals.iloc[: len(residuals) - comparison.holdout]
        advice = advise(fit.model, training, fit._data.signature.returns, tried=list(table.index))
        if not (rejections and advice == NO_MISFIT):
            texts.append(advice)
    texts.append(
        "The columns normal, uncorrelated and squares are p-values of tests on the residuals. A "
        "small one counts against a model."
    )
    if comparison.holdout:
        winner = table["log_score"].idxmax()
        texts.append(f"On the {held_out:,} held-out observations, {winner} has the best log score.")
    if "breaches" in table:
        texts[-1] += (
            f" For a correct {100 * comparison.level:g}% value at risk, the expected number of "
            f"breaches there is {expected_breaches:.3g}. Kupiec's p-value tests that count, and "
            "Christoffersen's also tests whether breaches cluster."
        )
    if rejections:
        texts.append(f"The value at risk failed for {', '.join(rejections)}.")
    return [*texts, *comparison._notes, *failures]


def _ranking(bic: pd.Series, count: int) -> str:
    text = f"On {count:,} observations, {bic.index[0]} has the lowest BIC"
    if len(bic) > 1:
        gap = bic.iloc[1] - bic.iloc[0]
        text += f", {gap:.1f} below {bic.index[1]}"
        if gap < _NEGLIGIBLE_BIC_GAP:
            text += ", which is too close to call"
    return f"{text}."


def _backtest_rejections(comparison: Comparison, expected: float) -> list[str]:
    """Return the name of each model whose value at risk is rejected, with the reason."""
    if "breaches" not in comparison.table:
        return []
    rejections = []
    for name, row in comparison.table.loc[list(comparison._entries)].iterrows():
        if row["kupiec_p"] < _BACKTEST_SIGNIFICANCE:
            breaches = row["breaches"]
            rejections.append(f"{name} ({breaches:.0f} breaches, against {expected:.3g} expected)")
        elif row["christoffersen_p"] < _BACKTEST_SIGNIFICANCE:
            rejections.append(f"{name} (its breaches cluster)")
    return rejections
