"""The figures, tables and claims of the contests in `simulated_data`, beside the paper's."""

import dataclasses
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from latentpath.book import Page
from latentpath.book.experiments import Experiment
from latentpath.book.style import GREEK
from latentpath.chapters.sgld.experiments.diagnostics import scores_lower
from latentpath.chapters.sgld.experiments.ksd_tables import (
    MAIN_CLAIM,
    convergence_table,
    ksd_ranking,
    ksd_table,
)
from latentpath.chapters.sgld.experiments.simulated_data import (
    BUFFERED,
    CONTESTS,
    ERROR_COLUMNS,
    FULL,
    UNBUFFERED,
)
from latentpath.models import LinearGaussian

# Means of log10 KSD: the paper's Tables C.1 to C.5, by parameter and then in total.
_PUBLISHED = {
    "T = 1,000": [
        [0.09, -0.02, -0.16, 0.51],
        [0.01, 0.07, 0.20, 0.64],
        [0.38, 0.10, 0.44, 0.85],
        [1.53, -0.08, -0.04, 1.55],
        [1.55, -0.04, 0.10, 1.58],
        [0.18, 0.02, 0.04, 0.61],
        [0.27, 0.09, -0.11, 0.68],
    ],
    "T = 1,000,000": [
        [3.91, 3.43, 3.52, 4.23],
        [4.51, 4.21, 3.65, 4.85],
        [4.77, 4.11, 3.55, 4.92],
        [4.64, 3.25, 2.83, 4.68],
        [4.64, 3.19, 3.12, 4.68],
        [3.04, 1.57, 2.68, 3.25],
        [3.26, 1.70, 2.87, 3.43],
    ],
    "5 dimensions": [
        [1.74, 2.09, 1.64, 2.35],
        [1.78, 1.97, 1.44, 2.28],
        [0.84, 1.97, 1.40, 2.10],
        [1.18, 1.74, 1.44, 2.01],
    ],
    "10 dimensions": [
        [1.79, 2.13, 2.12, 2.52],
        [1.84, 2.40, 2.26, 2.71],
        [1.04, 2.08, 2.07, 2.39],
        [1.60, 2.37, 2.20, 2.64],
    ],
    "Volatility": [[0.68, 0.38, 0.44, 1.12], [1.49, -0.01, 0.09, 1.53], [0.35, 0.23, 0.21, 0.81]],
    "GARCH": [
        [0.29, 0.18, 0.04, 0.55, 0.97],
        [0.07, -0.15, -0.38, 0.56, 0.77],
        [-0.27, -0.69, -0.72, 0.12, 0.39],
    ],
}
_WITH_OUR_SETTINGS = {"5 dimensions", "10 dimensions", "GARCH"}  # their priors, and GARCH's start
_UNMIXED = (
    "GARCH's windows start from the model's own distribution, which leaves little bias for a "
    "buffer to remove. And at the best step that does not run away, no chain has converged."
)
# The explanation of each claim that does not agree, by the paper's item and the contest.
_WHY = {
    ("Table 2", "T = 1,000,000"): "Our Gibbs sampler has a lower KSD than every Langevin sampler, "
    "although its own chains have not converged. How many sweeps fit in that time depends "
    "on the code, and ours "
    "is not the authors'. The other six rank much as in the paper.",
    ("Table C.4", "Volatility"): "A tie, which more computing would not break. Some of the full "
    "gradient's chains diverge at its chosen step size, and that widens their spread past the gap.",
    ("Figure C.6", "GARCH"): _UNMIXED,
    ("Table C.5", "GARCH"): _UNMIXED,
}
# The marker and the colour of each window.
_STYLES = {
    "Full": ("s", "C2"),
    "No buffer": ("d", "C1"),
    "Buffer": ("o", "C0"),
    "Gibbs": ("^", "C4"),
}


@dataclasses.dataclass(frozen=True)
class ContestReport:
    """Shows the contests on a page. In each method, `item` is the paper's name, such as "Table 2".

    Attributes:
        page: where to show them.
        results: the rows to report for each contest, as from `chosen_chains`.
        budgets: the seconds that a chain had in each contest.
        contests: the experiment that ran the samplers.
        exact_posteriors: the experiment that drew from the exact posteriors.
    """

    page: Page
    results: dict[str, pd.DataFrame]
    budgets: pd.Series
    contests: Experiment
    exact_posteriors: Experiment

    def ksd_table(self, contest: str) -> pd.DataFrame:
        """Return our log10 KSDs in `contest`, beside the paper's and those of exact draws."""
        exact = self.exact_posteriors.table.query("contest == @contest")
        return ksd_table(self.results[contest], _PUBLISHED[contest], exact)

    def show_tables(self, item: str, contest: str) -> None:
        """Show the KSDs and the convergence in `contest`, and test that the buffer helps."""
        self.page.table(
            self.ksd_table(contest),
            f"{item}, {contest}. Log₁₀ KSD: our mean (standard deviation) over chains [published "
            f"mean]. Each chain had {self.budgets[contest]:.0f} seconds.",
            self.contests,
            self.exact_posteriors,
        )
        self.page.table(
            convergence_table(self.results[contest]),
            f"{contest}, against the exact posterior: gap / width, and whether each chain "
            "converged.",
            self.contests,
        )
        if isinstance(CONTESTS[contest].model, LinearGaussian):
            claim, rivals = (
                "a buffer lowers the kernel Stein discrepancy (KSD) of the particle sampler",
                [UNBUFFERED],
            )
        else:
            claim, rivals = (
                "the buffered sampler has the lowest kernel Stein discrepancy (KSD)",
                [FULL, UNBUFFERED],
            )
        self.check_ranking(item, contest, claim, [BUFFERED], rivals)

    def check_ranking(
        self, item: str, contest: str, claim: str, winners: list[str], rivals: list[str]
    ) -> None:
        """Test the `claim` that all the `winners` have a lower KSD than all the `rivals`."""
        outcome = ksd_ranking(self.results[contest], _PUBLISHED[contest], winners, rivals)
        self._check(item, f"{contest}: {claim}", [contest], **outcome)

    def show_errors(self, item: str, contests: list[str], parameters: list[str]) -> None:
        """Plot squared error against time, with a panel for each contest and parameter."""
        panels = [(contest, name) for contest in contests for name in parameters]
        columns = len(parameters) if len(parameters) > 1 else len(contests)
        lines = len(panels) // columns
        figure, axes = plt.subplots(lines, columns, figsize=(7.2, 1.0 + 2.2 * lines))
        for panel, (contest, name) in zip(axes.ravel(), panels, strict=True):
            rows = self.results[contest].query("name == @name")
            seconds = np.arange(1, 11) / 10 * self.budgets[contest]
            curves = rows.groupby("method", sort=False)[ERROR_COLUMNS].median()
            for method, curve in curves.iterrows():
                window, _, filter_name = method.partition(", ")
                marker, colour = _STYLES[window]
                line = "--" if filter_name == "KF" else "-"
                panel.semilogy(seconds, curve, marker + line, color=colour, ms=2.5, label=method)
            panel.set(title=f"{contest}: {GREEK[name]}", xlabel="Seconds")
        axes.ravel()[0].set_ylabel("Squared error")
        figure.legend(*panel.get_legend_handles_labels(), loc="outside lower center", ncols=4)
        self.page.figure(
            figure,
            f"{item}. Squared error of the running posterior mean against the true value: the "
            "median over chains.",
            self.contests,
            alt="Error against time for each method. Those without a buffer mostly level off "
            "higher.",
        )

    def check_bias(self, item: str, contests: list[str], parameters: list[str]) -> None:
        """Test that in each contest the unbuffered chains end further from the exact mean.

        A chain's distance is the root mean square of its `gap` over the `parameters`. The paper
        gives no number, so a tie refutes the claim if it rules out a factor of two.
        """
        tests, ours = [], []
        for contest in contests:
            rows = self.results[contest].query("name in @parameters").eval("square = gap ** 2")
            gaps = rows.pivot_table("square", "chain", "method") ** 0.5
            log_gaps, typical = np.log2(gaps[[BUFFERED, UNBUFFERED]]), gaps.median()
            tests.append(scores_lower(log_gaps[BUFFERED], log_gaps[UNBUFFERED], published=1.0))
            ours.append(
                f"{typical[UNBUFFERED]:.1f} standard deviations against {typical[BUFFERED]:.1f} "
                f"({contest})"
            )
        holds = all(test["holds"] for test in tests)
        is_refuted = any(test["decisive"] and not test["holds"] for test in tests)
        symbols = ", ".join(GREEK[name] for name in parameters)
        symbols += " (their root mean square gap)" * (len(parameters) > 1)
        self._check(
            item,
            f"Without a buffer, the particle sampler ends further from the exact mean of {symbols}",
            contests,
            holds=holds,
            decisive=holds or is_refuted,
            published="a bias at B = 0",
            ours="; ".join(ours),
            fails_if="the unbuffered sampler ends nearer, or if we can rule out that it ends twice "
            "as far",
        )

    def _check(self, item: str, claim: str, contests: list[str], **outcome: Any) -> None:
        why = _WHY.get((item, *contests), "")
        stand_in = not _WITH_OUR_SETTINGS.isdisjoint(contests)
        self.page.check(item, claim, why=why, stand_in=stand_in, main=MAIN_CLAIM, **outcome)
