"""What `lp.compare` returns."""

import dataclasses
import os
from typing import Any

import numpy as np
import pandas as pd

from latentpath.fitting.advice import NOTHING_FOUND, advise
from latentpath.fitting.comparing.entries import Entry
from latentpath.fitting.result import Fit
from latentpath.report.folder import write_report

_COUNTS = ("parameters", "breaches")
_SHOWN = {  # each column's heading and format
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
_REJECTED = 0.05  # a backtest's p
_CLOSE = 2.0  # a gap in BIC that is no evidence


@dataclasses.dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Comparison:
    """Several models on one series. Index it by a column's name, as you would its table.

    Attributes:
        table: a row for each model, lowest BIC first, and all NaN for one that failed. It has
            the free `parameters`, `loglik`, `aic` and `bic`, and the p of each test in
            `Fit.diagnostics`: `normal_p`, `uncorrelated_p` and `squares_p`. These cover the dates
            before any holdout. A holdout adds the `log_score`, the mean log density of its
            one-step forecasts. For returns it adds the `breaches` of the value at risk, and the
            statistics `kupiec` and `christoffersen`, with `kupiec_p` and `christoffersen_p`.
        fits: by name, the `Fit` of each model that has a hidden state.
        failures: by name, why a model failed.
        warnings: those about the series, and then each model's.
        holdout: the number of dates that were kept out.
        level: of the value at risk.
    """

    table: pd.DataFrame
    fits: dict[str, Fit]
    failures: dict[str, str]
    warnings: tuple[str, ...]
    holdout: int
    level: float
    _entries: dict[str, Entry]
    _series: pd.Series
    _notes: tuple[str, ...]

    @property
    def best(self) -> str | None:
        """The model with the lowest BIC, or None if every one failed."""
        return self.table.index[0] if self._entries else None

    def __getitem__(self, column: Any) -> Any:
        return self.table[column]

    def to_list(self) -> list[dict[str, Any]]:
        """The table in the form that `latentpath compare --json` prints."""

        def plain(column: str, value: float) -> float | None:
            return None if not np.isfinite(value) else int(value) if column in _COUNTS else value

        common = [
            w for w in self.warnings if not any(w.startswith(f"{n}: ") for n in self._entries)
        ]
        rows = []
        for name, row in self.table.astype(float).iterrows():
            entry = self._entries.get(name)
            rows.append(
                {"model": name, "n": self._fitted}
                | {column: plain(column, value) for column, value in row.items()}
                | {"params": entry and entry.params, "error": self.failures.get(name)}
                | {"warnings": [*common, *(entry.warnings if entry else ())]}
            )
        return rows

    def summary(self) -> str:
        warnings = [f"Warning: {text}" for text in self.warnings]
        return "\n".join([self._shown().to_string(), *self._sentences(), *warnings])

    def __repr__(self) -> str:
        return self.summary()

    def plot(self) -> Any:
        """A Matplotlib figure: how far each BIC is from the best, and on which dates."""
        from matplotlib import pyplot  # slow to import

        from latentpath.report.comparison_report import draw_comparison, figure_height

        return draw_comparison(
            pyplot.figure(figsize=(7.2, figure_height(self)), layout="constrained"), self
        )

    def report(self, folder: str | os.PathLike[str], title: str = "Comparison") -> None:
        """Write `comparison.csv` and `report.html`. A failure leaves earlier ones as they were."""
        from latentpath.report.comparison_report import report_files  # Matplotlib is slow to import

        write_report(folder, report_files(self, title))

    @property
    def _fitted(self) -> int:
        return int(self._series.iloc[: len(self._series) - self.holdout].count())

    def _shown(self) -> pd.DataFrame:
        columns = {
            heading: [format(value, spec) if pd.notna(value) else "-" for value in self.table[name]]
            for name, (heading, spec) in _SHOWN.items()
            if name in self.table
        }
        shown = pd.DataFrame(columns, list(self.table.index))
        shown.loc[list(self.failures), "loglik"] = "failed"
        return shown

    def _sentences(self) -> list[str]:
        failed = [f"{name} failed: {why}" for name, why in self.failures.items()]
        if self.best is None:
            return failed
        table, lead = self.table.loc[list(self._entries)].sort_values("bic", kind="stable"), ""
        if len(table) > 1:
            gap = table["bic"].iloc[1] - table["bic"].iloc[0]
            lead = f", {gap:.1f} below {table.index[1]}" + ", which is too close to call" * bool(
                gap < _CLOSE
            )
        found = [f"On {self._fitted:,} observations, {self.best} has the lowest BIC{lead}."]
        if (fit := self.fits.get(self.best)) is not None:
            residuals = self._entries[self.best].residuals["residual"]
            earlier = residuals.iloc[: len(residuals) - self.holdout]
            advice = advise(fit.model, earlier, fit._data.signature.returns, list(self._entries))
            if not (self._failed_backtests() and advice == NOTHING_FOUND):
                found.append(advice)
        found.append(
            "The normal, uncorrelated and squares columns are tests of the residuals, and a small "
            "p counts against a model."
        )
        if self.holdout:
            later = int(self._series.count()) - self._fitted
            found.append(f"On the {later:,} held out, {table['log_score'].idxmax()} forecast best.")
        if "breaches" in table:
            found[-1] += (
                f" A right {100 * self.level:g}% value at risk is breached about "
                f"{later * (1 - self.level):.3g} times there; Kupiec's p tests that count, and "
                "Christoffersen's also whether breaches come together."
            )
            found += self._failed_backtests()
        return [*found, *self._notes, *failed]

    def _failed_backtests(self) -> list[str]:
        if "breaches" not in self.table:
            return []
        due, failed = (int(self._series.count()) - self._fitted) * (1 - self.level), []
        for name, row in self.table.loc[list(self._entries)].iterrows():
            if row["kupiec_p"] < _REJECTED:
                failed.append(f"{name} ({row['breaches']:.0f} breaches where {due:.3g} were due)")
            elif row["christoffersen_p"] < _REJECTED:
                failed.append(f"{name} (its breaches came together)")
        return [f"The value at risk failed for {', '.join(failed)}."] if failed else []
