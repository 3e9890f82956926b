"""Summaries, tests and figures of the errors that `gradient_bias` measures.

The bias of an estimator is the root mean square, over simulated series, of its mean error on each.
Standard errors are for its log, by the jackknife over series.
"""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from latentpath.book import Page, at_most
from latentpath.book.experiments import Experiment
from latentpath.chapters.sgld.experiments.gradient_bias import table_1_windows

# The explanation of a comparison that is inconclusive.
NOISY = "These biases differ by less than they vary from series to series."


def summarise_bias(errors: pd.DataFrame) -> pd.DataFrame:
    """Summarise the `error` on each series, a `unit`, for each setting of the other columns.

    Returns:
        Those columns, the `bias`, the standard error `se` of its log, and in `logs` an array: the
        log bias from all the series, and then without each in turn.
    """
    keys = errors.columns.drop(["unit", "error"]).tolist()
    squares = errors.set_index([*keys, "unit"])["error"].unstack(sort=False) ** 2
    total, count = squares.sum(axis=1).to_numpy()[:, None], squares.shape[1]
    mean_squares = np.c_[total / count, (total - squares.to_numpy()) / (count - 1)]
    logs = np.log(mean_squares.clip(1e-300)) / 2
    columns = {"bias": np.exp(logs[:, 0]), "se": _jackknife_se(logs), "logs": list(logs)}
    return pd.DataFrame(columns, squares.index).reset_index()


def _jackknife_se(logs: np.ndarray) -> np.ndarray:
    """Return sqrt(n - 1) times the standard deviation of each row's n leave-one-out values."""
    left_out = logs[:, 1:]
    return left_out.std(axis=1) * np.sqrt(left_out.shape[1] - 1)


def with_times(summary: pd.DataFrame, gradient_times: Experiment) -> pd.DataFrame:
    """Return the `summary` with a column of `seconds`, which is NaN where none were measured."""
    times = gradient_times.table.drop(columns="unit").astype({"N": float})
    return summary.merge(times, "left")


def by_estimator(summary: pd.DataFrame, moderate_buffer: int) -> dict[str, pd.DataFrame]:
    """Return the rows of `summary` for each of the four estimators in the paper's Table 1."""
    return {
        label: summary[(summary["S"] == length) & (summary["B"] == buffer)]
        for label, (length, buffer) in table_1_windows(moderate_buffer).items()
    }


def bias_at_most(low: pd.DataFrame, high: pd.DataFrame, factor: float = 1.0) -> dict[str, bool]:
    """Test, row by row, that the bias in `low` is at most `factor` times that in `high`.

    Returns:
        The `holds` and `decisive` of `Page.check`.
    """
    log_ratios = np.stack(low["logs"]) - np.stack(high["logs"])
    return at_most(log_ratios[:, 0], np.log(factor), _jackknife_se(log_ratios))


def particles_label(particles: float) -> str:
    """Return a label such as "N = 1,000" for a number of `particles`, which may be infinite."""
    return f"N = {particles:,.0f}".replace("inf", "∞")


def plot_bias(
    panel: Axes, rows: pd.DataFrame, across: str, label: str | None, style: str, colour: int
) -> None:
    """Plot the bias in `rows` against their column `across`, with 95% intervals.

    The `style` is a Matplotlib format such as "o-", and `colour` a place in the colour cycle.
    """
    rows = rows.sort_values(across)
    options = {"fmt": style, "color": f"C{colour}", "label": label, "elinewidth": 0.6, "ms": 3}
    bar_lengths = [rows["bias"] * np.abs(np.expm1(sign * 1.96 * rows["se"])) for sign in (-1, 1)]
    panel.errorbar(rows[across], rows["bias"], bar_lengths, **options)
    panel.set(yscale="log", xscale="linear" if across in ("B", "phi") else "log")
    panel.set_xlabel({"seconds": "Seconds", "phi": "φ"}.get(across, across))
    if across == "S":
        panel.set_xscale("log", base=2)


def show_bias_figure(
    page: Page, figure: Figure, caption: str, *sources: Experiment, alt: str, bottom: float = 1e-5
) -> None:
    """Give `figure` its legend and a vertical axis from `bottom`, and pass it to `page.figure`."""
    for panel in figure.axes:
        panel.set_ylim(bottom=bottom)
        if panel.get_subplotspec().is_first_col():
            panel.set_ylabel("Bias per time step")
    lines, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(lines, labels, loc="outside lower center", ncols=5 if len(lines) < 6 else 3)
    page.figure(figure, f"{caption} Bars are 95% intervals over series.", *sources, alt=alt)
