"""The style of every figure, and the plots that several pages share."""

import io
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import matplotlib as mpl
import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

# Okabe and Ito's colours, which readers with colour blindness can tell apart.
BLUE = "#0072B2"
ORANGE = "#E69F00"
GREEN = "#009E73"
RED = "#D55E00"
PURPLE = "#CC79A7"
SKY = "#56B4E9"
GREY = "#8a8a8a"
BLACK = "#1a1a1a"
GREEK = {"mu": "μ", "phi": "φ", "sigma": "σ", "tau": "τ", "lam": "λ", "alpha": "α", "beta": "β"}


class Look(NamedTuple):
    """How every figure shows one method: its legend label, its colour and its marker."""

    label: str
    colour: str
    mark: str


LOOKS = {
    "rqi": Look("Quadrature", BLACK, "o"),
    "if2": Look("IF2", ORANGE, "s"),
    "sgld": Look("SGLD", GREEN, "^"),
    "ums": Look("Mixture sampler", BLUE, "D"),
    "gengibbs": Look("Gen-Gibbs", PURPLE, "v"),
    "rqi-bayes": Look("Quadrature, Bayesian", RED, "P"),
}

_RC_PARAMS: dict[Any, Any] = {
    "figure.figsize": (7.2, 3.2),
    "figure.constrained_layout.use": True,
    "savefig.dpi": 150,
    "savefig.facecolor": "white",  # stays legible in the dark theme
    "font.size": 10,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.prop_cycle": mpl.rcsetup.cycler(color=[BLUE, ORANGE, GREEN, RED, PURPLE, SKY]),
    "lines.linewidth": 1.2,
    "lines.markersize": 4,
    "legend.frameon": False,
    "legend.fontsize": 9,
}


def use_style() -> None:
    """Make the book's style Matplotlib's default in this process."""
    mpl.rcParams.update(_RC_PARAMS)


def png(figure: Figure) -> bytes:
    """Return `figure` as a PNG file, and close it."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", metadata={"Software": None})
    plt.close(figure)
    return buffer.getvalue()


def pairs_plot(
    tables: Mapping[str, pd.DataFrame],
    labels: Mapping[str, str],
    marks: Sequence[str] = "o^s",
    logs: Collection[str] = (),
) -> Figure:
    """Draw a scatter plot of each pair of columns.

    Args:
        tables: the groups of points, by their label in the legend. Each gets its own colour.
        labels: the columns to plot, each with its axis label.
        marks: a Matplotlib marker for each table.
        logs: the columns that get a log scale, on which a zero is left out.

    Returns:
        A figure with the lower triangle of the grid of panels.
    """
    from latentpath.book.facets import Pairs, as_figure  # seaborn is slow to import

    names = list(labels)
    points = pd.concat({label: table[names] for label, table in tables.items()}, names=["group"])
    points[list(logs)] = points[list(logs)].where(points[list(logs)] > 0)
    grid = Pairs(
        points.reset_index("group").reset_index(drop=True),
        hue="group",
        hue_kws={"marker": list(marks), "ms": [11 if mark == "*" else 3.5 for mark in marks]},
        palette=[f"C{number}" for number in range(len(tables))],
        x_vars=names[:-1],
        y_vars=names[1:],
        corner=True,
    )
    grid.map(plt.plot, linestyle="", alpha=0.75)
    x_axes = [panel.xaxis for panel in grid.axes[-1]]
    y_axes = [panel.yaxis for panel in grid.axes[:, 0]]
    for axis, name in zip(x_axes + y_axes, [*grid.x_vars, *grid.y_vars], strict=True):
        axis.axes.set(**{f"{axis.axis_name}scale": "log" if name in logs else "linear"})
        axis.set_major_locator(LogLocator(numticks=3) if name in logs else MaxNLocator(3))
        axis.set_minor_locator(NullLocator())
        axis.set_label_text(labels[name])
        axis.set_tick_params(labelsize=8, labelrotation=45 if axis in x_axes else 0)
    return as_figure(grid, 6.8, legend="upper right")
