"""`Comparison`, the result of `lp.compare`."""

import dataclasses
import os
from typing import Any

import numpy as np
import pandas as pd

from latentpath.errors import InputError
from latentpath.fitting.comparing.evaluation import Evaluation
from latentpath.fitting.comparing.losses import LossTest, diebold_mariano
from latentpath.fitting.comparing.risk_tables import daily_quantile_loss
from latentpath.fitting.result import Fit
from latentpath.runtime.validation import check_choice

_INTEGER_COLUMNS = ("parameters", "breaches")


@dataclasses.dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Comparison:
    """Several models on one series. Index it by a column's name, as you would its table.

    Attributes:
        table: a row for each model, lowest BIC first, and all NaN for one that failed. It has
            the free `parameters`, `loglik`, `aic` and `bic`, and the p-value of each test in
            `Fit.diagnostics`: `normal_p`, `uncorrelated_p` and `squares_p`. These are of the first
            fit. A holdout adds the `log_score`, the mean log density of all its
            one-step forecasts. For returns it adds the `breaches` of the value at risk, and the
            statistics `kupiec` and `christoffersen`, with `kupiec_p` and `christoffersen_p`.
        fits: by name, the first `Fit` of each model that has a hidden state.
        failures: by name, why a model failed.
        warnings: those about the series, and then each model's.
        holdout: the number of time steps that were held out.
        window: the number that each fit got, or None for all earlier ones.
        refit: the number between fits, or None if there was one fit.
        level: of the value at risk in `table`.
        backtests: for a holdout of returns, a row for each `level` and `model`; otherwise None.
            It has the breaches `expected`, and the five columns that `table` has for one level.
            `shortfall_ratio` is the mean ratio of a breach's loss to its expected shortfall, and
            `shortfall_p` tests that it is not above 1. `quantile_loss` scores the value at risk,
            and `diebold_mariano_p` tests it against the lowest at that level.
        daily: likewise, a row for each level, model and held-out time step, on the series' index.
            It has the `model`, `level`, `loss`, `value_at_risk`, `expected_shortfall` and
            `breach`. They are in the series' own unit, with any subtracted mean added back.
    """

    table: pd.DataFrame
    fits: dict[str, Fit]
    failures: dict[str, str]
    warnings: tuple[str, ...]
    holdout: int
    level: float
    window: int | None = None
    refit: int | None = None
    backtests: pd.DataFrame | None = None
    daily: pd.DataFrame | None = None
    _entries: dict[str, Evaluation]  # of the models that did not fail
    _series: pd.Series
    _notes: tuple[str, ...]  # on how the likelihoods were made comparable

    @property
    def best(self) -> str | None:
        """The model with the lowest BIC, or None if every one failed."""
        return self.table.index[0] if self._entries else None

    def __getitem__(self, column: Any) -> Any:
        return self.table[column]

    @property
    def estimates(self) -> dict[str, pd.DataFrame]:
        """By name, each model's parameters, with a row for the last time step of each fit."""
        last_rows = self._series.index[len(self._series) - self.holdout - 1 :: self.refit or 1]
        return {
            name: pd.DataFrame(entry.estimates, last_rows[: len(entry.estimates)])
            for name, entry in self._entries.items()
        }

    def breach_dates(self, model: str, level: float | None = None) -> pd.Index:
        """List the held-out time steps on which the loss exceeded the value at risk.

        Args:
            model: its name in the table.
            level: one of those that were tested. By default the comparison's own.

        Returns:
            Their labels in the series' index.
        """
        days = self._days(model, level)
        return days.index[days["breach"].to_numpy()]

    def diebold_mariano(
        self, first: str, second: str, level: float | None = None, *, score: str = "quantile"
    ) -> LossTest:
        """Test whether two models forecast the holdout equally well.

        Args:
            first: a model's name in the table.
            second: another's.
            level: of the value at risk. By default the comparison's own.
            score: "quantile" for the quantile loss of the value at risk, or "log" for minus the
                log density of the whole forecast, which any holdout has.

        Returns:
            The `difference` in mean loss, which is negative if the first model is the better, its
            `statistic` under a Newey-West variance, and the two-sided `p`.
        """
        check_choice("score", score, ("quantile", "log"))
        if not self.holdout:
            raise InputError("A test of forecasts needs a holdout.")

        def losses(name: str) -> np.ndarray:
            if score == "quantile":
                return daily_quantile_loss(self._days(name, level))
            check_choice("model", name, self._entries)
            seen = self._series.notna().to_numpy()[-self.holdout :]
            return -self._entries[name].logliks[-self.holdout :][seen]

        return diebold_mariano(losses(first) - losses(second))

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
            if self.backtests is not None:
                tests = self.backtests.xs(name, level="model") if entry else pd.DataFrame()
                rows[-1]["backtests"] = [
                    {"level": level} | {key: plain(key, value) for key, value in test.items()}
                    for level, test in tests.iterrows()
                ]
        return rows

    def _days(self, model: str, level: float | None) -> pd.DataFrame:
        """Return the rows of `daily` for one model and level."""
        if self.daily is None:
            raise InputError("There is no value at risk, which needs a holdout of returns.")
        check_choice("model", model, self._entries)
        level, tested = self.level if level is None else level, self.daily["level"].unique()
        if level not in tested:
            raise InputError(
                f"The levels tested are {tested.tolist()}. For {level!r}, pass it to compare."
            )
        chosen = (self.daily["model"] == model) & (self.daily["level"] == level)
        return self.daily[chosen.to_numpy()]

    @property
    def _training_count(self) -> int:
        """The number of observations in the first fit."""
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

    def plot_losses(self, models: Any = None, level: float | None = None) -> Any:
        """Draw each held-out loss against its value at risk, and mark the breaches.

        Args:
            models: a name or a list of them, for a panel each. By default all.
            level: one of those that were tested. By default the comparison's own.

        Returns:
            A Matplotlib figure.
        """
        from latentpath.report.comparison_plots import plot_losses

        return plot_losses(self, [models] if isinstance(models, str) else models, level)

    def report(self, folder: str | os.PathLike[str], title: str = "Comparison") -> None:
        """Write `comparison.csv` and `report.html`. A failure leaves earlier ones as they were.

        A holdout of returns adds `backtests.csv` and `daily.csv`.

        Args:
            folder: where they go. It is created if need be.
            title: the page's heading.
        """
        from latentpath.report.comparison_report import write_comparison_report

        write_comparison_report(self, folder, title)
