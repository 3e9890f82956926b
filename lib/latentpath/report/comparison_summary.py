"""A comparison in words, for its printed summary and its report."""

import numpy as np
import pandas as pd

from latentpath.fitting.comparing.result import Comparison
from latentpath.models.registry import name_of
from latentpath.report.advice import NO_MISFIT, advise
from latentpath.report.backtest_summary import TERMS, as_text_table, level_summaries
from latentpath.report.terms import features, meanings

_HEADINGS_AND_FORMATS = {
    "parameters": ("k", ".0f"),
    "loglik": ("loglik", ".2f"),
    "aic": ("AIC", ".1f"),
    "bic": ("BIC", ".1f"),
    "normal_p": ("normal", ".3f"),
    "uncorrelated_p": ("uncorrelated", ".3f"),
    "squares_p": ("squares", ".3f"),
    "log_score": ("log score", ".4f"),
}
_NEGLIGIBLE_BIC_GAP = 2.0


def summary_of(comparison: Comparison) -> str:
    """Return `comparison.summary()`."""
    warnings = [f"Warning: {text}" for text in comparison.warnings]
    lines = [formatted_table(comparison).to_string(), *sentences(comparison)]
    for level in (levels := level_summaries(comparison)):
        lines += ["", level.heading, level.table.to_string(), *level.sentences]
    if levels:
        lines += ["", *(f"{term}: {meaning}" for term, meaning in TERMS.items())]
    return "\n".join([*lines, *warnings])


def formatted_table(comparison: Comparison) -> pd.DataFrame:
    """Return the main columns of `comparison.table` as text, under short headings."""
    formatted = as_text_table(comparison.table, _HEADINGS_AND_FORMATS)
    formatted.loc[list(comparison.failures), "loglik"] = "failed"
    return formatted


def sentences(comparison: Comparison) -> list[str]:
    """Return what the `comparison` shows, one topic at a time."""
    failures = [f"{name} failed: {reason}" for name, reason in comparison.failures.items()]
    if (best := comparison.best) is None:
        return failures
    table = comparison.table.drop(list(comparison.failures))
    held_out = int(comparison._series.count()) - comparison._training_count
    rejections = any(level.any_failed for level in level_summaries(comparison))
    texts = [_ranking(table["bic"], comparison._training_count)]
    if len(table) > 1:
        texts.append(_reason(comparison, *table.index[:2]))
    if (fit := comparison.fits.get(best)) is not None:
        training = comparison._entries[best].residuals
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
    if (fits := len(comparison._entries[best].estimates)) > 1:
        window = f"the latest {comparison.window:,}" if comparison.window else "all earlier ones"
        texts.append(
            f"Each model was fitted {fits:,} times, every {comparison.refit:,} steps, to {window}. "
            "The other columns and the parameters are those of the first fit."
        )
    return [*texts, *comparison._notes, *failures]


def parameter_meanings(comparison: Comparison, name: str) -> dict[str, str]:
    """Return what the parameters of the model `name` mean, where we know."""
    entry = comparison._entries[name]
    return meanings(name if entry.fit is None else name_of(entry.fit.model), entry.params)


def _reason(comparison: Comparison, best: str, second: str) -> str:
    """Why the `best` has a lower BIC than the `second`: by its fit, or by fewer parameters."""
    table = comparison.table
    gain = table.at[best, "loglik"] - table.at[second, "loglik"]
    extra = int(table.at[best, "parameters"] - table.at[second, "parameters"])
    price = abs(extra) * np.log(comparison._training_count) / 2
    count = f"{abs(extra)} more parameter{'s' * (abs(extra) > 1)}"
    if gain <= 0:
        return (
            f"It wins by being simpler: with {count}, {second} has a log-likelihood only "
            f"{abs(gain):.1f} higher, where BIC asks for {price:.1f}."
        )
    own, other = (parameter_meanings(comparison, name) for name in (best, second))
    added = [feature for feature in features(own) if other and feature not in features(other)]
    text = f"It wins by fitting better: its log-likelihood is {gain:.1f} higher"
    if extra > 0:
        text += f", where BIC asks for {price:.1f} to pay for {count}"
    return f"{text}." + f" Unlike {second}, it allows for {' and '.join(added)}." * bool(added)


def _ranking(bic: pd.Series, count: int) -> str:
    text = f"On {count:,} observations, {bic.index[0]} has the lowest BIC"
    if len(bic) > 1:
        gap = bic.iloc[1] - bic.iloc[0]
        text += f", {gap:.1f} below {bic.index[1]}"
        if gap < _NEGLIGIBLE_BIC_GAP:
            text += ", which is too close to call"
    return f"{text}."
