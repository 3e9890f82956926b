"""One look for every figure, and the plots that several pages share."""

import io
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import matplotlib as mpl
import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

# Okabe and Ito's colours, which readers with colour blindness can tell apart.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#D55E00",
    "#CC79A7",
    "#56B4E9",
)
GREY, BLACK = "#8a8a8a", "#1a1a1a"
GREEK = {"mu": "μ", "phi": "φ", "sigma": "σ", "tau": "τ", "lam": "λ", "alpha": "α", "beta": "β"}


class Look(NamedTuple):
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

_SETTINGS: dict[Any, Any] = {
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
    mpl.rcParams.update(_SETTINGS)


def png(figure: Figure) -> bytes:
    """Render a figure and close it."""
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
    """Each column in `labels` against each other, with one colour and mark for each table.

    Columns in `logs` get a log scale, on which a zero is left out.
    """
    tables = {
        label: table.assign(**{name: table[name].where(table[name] > 0) for name in logs})
        for label, table in tables.items()
    }
    names = list(labels)
    size = len(names) - 1
    figure, axes = plt.subplots(size, size, figsize=(7.2, 6.8), sharex="col", sharey="row")
    for row, down in enumerate(names[1:]):
        for column, across in enumerate(names[:-1]):
            panel = axes[row, column]
            if column > row:
                panel.remove()
                continue
            for (label, table), mark in zip(tables.items(), marks, strict=False):
                size_of_mark = 11 if mark == "*" else 3.5
                panel.plot(
                    table[across], table[down], mark, ms=size_of_mark, alpha=0.75, label=label
                )
            for name, axis, scale in [
                (across, panel.xaxis, "xscale"),
                (down, panel.yaxis, "yscale"),
            ]:
                panel.set(**{scale: "log" if name in logs else "linear"})
                axis.set_major_locator(LogLocator(numticks=3) if name in logs else MaxNLocator(3))
                axis.set_minor_locator(NullLocator())
            panel.tick_params(labelsize=8)
            panel.tick_params("x", labelrotation=45)
        axes[row, 0].set_ylabel(labels[down])
        axes[-1, row].set_xlabel(labels[names[row]])
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="upper right")
    return figure
