"""A record's witness: a summary of the same experiment at the quick level, run in float64.

It is a regression test for a result that takes too long to recompute. In float64 rounding stays far
below the tolerance on any processor, so a witness that has moved means that the code has changed.
`latentpath_builder.witness_comparison` compares two of them.
"""

import math
from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import pandas as pd

from latentpath.book.units import labelled_groups

if TYPE_CHECKING:  # `latentpath scorecard` imports this module, and Matplotlib is slow to import
    from matplotlib.figure import Figure

Witness: TypeAlias = dict[str, dict[str, str]]  # by group of rows, then by column
Slack: TypeAlias = float | Mapping[str, float]  # a relative tolerance, or one by column or label
LABEL_SEPARATOR = " | "


def witness_of(table: pd.DataFrame, timings: Collection[str], slack: Slack) -> Witness:
    """Summarise each group of rows separately, so that a large value cannot hide a small one.

    Args:
        table: the result of a quick run, with the column `unit`.
        timings: columns to leave out.
        slack: a column whose slack is infinite is left out too.

    Returns:
        By group, such as "unit 0 | IF2", and then by numeric column: four numbers in one string.
        They are the count of finite values x_i, and the means of x_i, x_i cos(i) and abs(x_i).
        The third depends on the order of the rows.
    """
    ignored = list(timings)
    if isinstance(slack, Mapping):
        ignored += [name for name in slack if slack[name] == math.inf]
    witness: Witness = {}
    for labels, rows in labelled_groups(table.drop(columns=ignored, errors="ignore")):
        numbers = rows.drop(columns="unit").select_dtypes(["number", "bool"]).astype(float)
        witness[LABEL_SEPARATOR.join(labels)] = {
            str(name): _summary(column.to_numpy())
            for name, column in numbers.items()
            if np.isfinite(column).any()
        }
    return witness


def plotted_values(figure: "Figure") -> pd.DataFrame:
    """Return the y values of a figure's lines and shapes. Unlike pixels, no font changes them."""
    tables = []
    for number, panel in enumerate(figure.axes):
        points = [np.asarray(line.get_xydata()) for line in panel.lines]
        for collection in panel.collections:
            points += [np.asarray(path.vertices) for path in collection.get_paths()]
        y = np.concatenate([np.empty((0, 2)), *points])[:, 1]
        tables.append(pd.DataFrame({"unit": 0, "panel": f"panel {number}", "height": y}))
    return pd.concat(tables) if tables else pd.DataFrame({"unit": []})


def _summary(values: np.ndarray) -> str:
    finite = values[np.isfinite(values)]
    weights = np.cos(np.arange(len(finite)))
    numbers = len(finite), finite.mean(), (finite * weights).mean(), np.abs(finite).mean()
    return " ".join(f"{number:.9g}" for number in numbers)
