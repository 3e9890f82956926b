"""A comparison's backtests in words: a table and a verdict for each level."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import pandas as pd

from latentpath.fitting.comparing.result import Comparison

TERMS = {
    "value at risk": "the loss that should be exceeded on only 1 day in 100 at 99%, and so on.",
    "breaches": "the held-out days on which it was exceeded.",
    "Kupiec": "the p-value for their number.",
    "Christoffersen": "the p-value for their number together with their not coming in runs.",
    "loss/ES": "a breach's loss over the expected shortfall, on average. It should be 1.",
    "ES test": "the p-value against that being above 1. It needs five breaches.",
    "quantile loss": "a score that is least, on average, for the true value at risk.",
    "vs lowest": "Diebold and Mariano's p-value for the gap to the lowest quantile loss.",
    "failed": "a p-value is below 0.05. A right model fails each test one time in twenty.",
}
_HEADINGS_AND_FORMATS = {
    "breaches": ("breaches", ".0f"),
    "kupiec_p": ("Kupiec", ".3f"),
    "christoffersen_p": ("Christoffersen", ".3f"),
    "shortfall_ratio": ("loss/ES", ".2f"),
    "shortfall_p": ("ES test", ".3f"),
    "quantile_loss": ("quantile loss", "#.4g"),
    "diebold_mariano_p": ("vs lowest", ".3f"),
}
_SIGNIFICANCE = 0.05
_FEW_BREACHES = 5  # expected; with fewer, even twice the right rate usually passes


class LevelSummary(NamedTuple):
    """The backtests at one level. If `any_failed`, the first of the `sentences` names them."""

    heading: str
    table: pd.DataFrame
    sentences: list[str]
    any_failed: bool


def level_summaries(comparison: Comparison) -> list[LevelSummary]:
    """Return a summary for each level that was tested, the highest first."""
    if comparison.backtests is None:
        return []
    by_level = comparison.backtests.groupby("level", sort=False)
    return [_summary(level, tests.droplevel("level")) for level, tests in by_level]


def as_text_table(table: pd.DataFrame, formats: Mapping[str, tuple[str, str]]) -> pd.DataFrame:
    """Return the columns that `formats` names as text. It gives each one's heading and format."""
    columns = {
        heading: [format(value, spec) if pd.notna(value) else "-" for value in table[name]]
        for name, (heading, spec) in formats.items()
        if name in table
    }
    return pd.DataFrame(columns, list(table.index))


def _summary(level: Any, tests: pd.DataFrame) -> LevelSummary:
    expected, failed, too_small = tests["expected"].iloc[0], [], []
    due = f"{expected:.3g}" if expected < 100 else f"{expected:,.0f}"
    for name, row in tests.iterrows():
        if row["kupiec_p"] < _SIGNIFICANCE:
            failed.append(f"{name} ({row['breaches']:,.0f} breaches, against {due} expected)")
        elif row["christoffersen_p"] < _SIGNIFICANCE:
            failed.append(f"{name} (the number and spacing of its breaches together)")
        if row["shortfall_p"] < _SIGNIFICANCE:
            too_small.append(f"{name} (losses {row['shortfall_ratio'] - 1:.0%} above it)")
    sentences = []
    if failed:
        sentences.append(f"The value at risk failed for {', '.join(failed)}.")
    if too_small:
        sentences.append(f"The expected shortfall failed for {', '.join(too_small)}.")
    if not failed:
        weak = " With so few breaches due, that says little." if expected < _FEW_BREACHES else ""
        sentences.append(f"No value at risk was rejected.{weak}")
    if len(tests) > 1:
        worse = tests.index[tests["diebold_mariano_p"] < _SIGNIFICANCE]
        gap = f"clearly below {', '.join(worse)}" if len(worse) else "but no gap is clear"
        sentences.append(f"{tests['quantile_loss'].idxmin()} has the lowest quantile loss, {gap}.")
    heading = f"{100 * level:g}% value at risk: {due} breaches expected"
    table = as_text_table(tests, _HEADINGS_AND_FORMATS)
    return LevelSummary(heading, table, sentences, bool(failed or too_small))
