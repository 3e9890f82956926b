"""`Comparison`, the result of `lp.compare`."""

import dataclasses
import os
from typing import Any

import numpy as np
import pandas as pd

from latentpath.fitting.comparing.evaluation import Evaluation
from latentpath.fitting.result import Fit

_INTEGER_COLUMNS = ("parameters", "breaches")


@dataclasses.dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Comparison:
    """Several models on one series. Index it by a column's name, as you would its table.

    Attributes:
        table: a row for each model, lowest BIC first, and all NaN for one that failed. It has
            the free `parameters`, `loglik`, `aic` and `bic`, and the p-value of each test in
            `Fit.diagnostics`: `normal_p`, `uncorrelated_p` and `squares_p`. These cover the rows
            before any holdout. A holdout adds the `log_score`, the mean log density of its
            one-step forecasts. For returns it adds the `breaches` of the value at risk, and the
            statistics `kupiec` and `christoffersen`, with `kupiec_p` and `christoffersen_p`.
        fits: by name, the `Fit` of each model that has a hidden state.
        failures: by name, why a model failed.
        warnings: those about the series, and then each model's.
        holdout: the number of time steps that were held out.
        level: of the value at risk.
    """

    table: pd.DataFrame
    fits: dict[str, Fit]
    failures: dict[str, str]
    warnings: tuple[str, ...]
    holdout: int
    level: float
    _entries: dict[str, Evaluation]  # of the models that did not fail
    _series: pd.Series
    _notes: tuple[str, ...]  # on how the likelihoods were made comparable

    @property
    def best(self) -> str | None:
        """The model with the lowest BIC, or None if every one failed."""
        return self.table.index[0] if self._entries else None

    def __getitem__(self, column: Any) -> Any:
        return self.table[column]

    def to_list(self) -> list[dict[str, Any]]:
        """Return the table as plain data, in the form that `latentpath compare --json` prints."""

        def plain(column: str, value: float) -> float | None:
            if not np.isfinite(value):
                return None
            return int(value) if column in _INTEGER_COLUMNS else value

        prefixes = tuple(f"{name}: " for name in self._entries)
        series_warnings = [text for text in self.warnings if not text.startswith(prefixes)]
        rows = []
        for name, row in self.table.astype(float).iterrows():
            entry = self._entries.get(name)
            rows.append(
                {"model": name, "n": self._training_count}
                | {column: plain(column, value) for column, value in row.items()}
                | {"params": entry.params if entry else None, "error": self.failures.get(name)}
                | {"warnings": [*series_warnings, *(entry.warnings if entry else ())]}
            )
        return rows

    @property
    def _training_count(self) -> int:
        """The number of observations before the holdout."""
        return int(self._series.iloc[: len(self._series) - self.holdout].count())

    # Display. `report` is the layer above this one, so these methods import it on first use.

    def summary(self) -> str:
        """Return the table as text, with a few sentences on what it shows."""
        from latentpath.report.comparison_summary import summary_of

        return summary_of(self)

    def __repr__(self) -> str:
        return self.summary()

    def plot(self) -> Any:
        """Return a Matplotlib figure of how far each model is behind the best, and since when."""
        from latentpath.report.comparison_plots import plot_comparison

        return plot_comparison(self)

    def report(self, folder: str | os.PathLike[str], title: str = "Comparison") -> None:
        """Write `comparison.csv` and `report.html`. A failure leaves earlier ones as they were.

        Args:
            folder: where they go. It is created if need be.
            title: the page's heading.
        """
        from latentpath.report.comparison_report import write_comparison_report

        write_comparison_report(self, folder, title)
