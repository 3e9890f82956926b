"""A record's witness: a digest of the same experiment at the quick level, run in float64.

Rounding then stays far below the tolerance on any processor, so a witness that has moved means
that the code under the record has changed.
"""

import math
from collections.abc import Collection, Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from latentpath.book.units import labelled_groups

Witness: TypeAlias = dict[str, dict[str, str]]  # by group of rows, then by column
Slack: TypeAlias = float | Mapping[str, float]

_RELATIVE, _ABSOLUTE = 1e-6, 1e-9
_SEPARATOR = " | "


def digest(table: pd.DataFrame, timings: Collection[str], slack: Slack) -> Witness:
    """Each method's and model's rows get their own numbers, so that none hides behind another."""
    exempt = [n for n, s in slack.items() if s == math.inf] if isinstance(slack, Mapping) else []
    kept = table.drop(columns=[*timings, *exempt], errors="ignore")
    witness: Witness = {}
    for labels, rows in labelled_groups(kept):
        numbers = rows.drop(columns="unit").select_dtypes(["number", "bool"]).astype(float)
        witness[_SEPARATOR.join(labels)] = {
            str(name): _moments(column.to_numpy())
            for name, column in numbers.items()
            if np.isfinite(column).any()
        }
    return witness


def drawn_numbers(figure: Figure) -> pd.DataFrame:
    """The heights of a figure's lines and shapes, which unlike its pixels no font can change."""
    tables = []
    for number, panel in enumerate(figure.axes):
        points = [np.asarray(line.get_xydata()) for line in panel.lines]
        points += [np.asarray(path.vertices) for c in panel.collections for path in c.get_paths()]
        heights = np.concatenate([np.empty((0, 2)), *points])[:, 1]
        tables.append(pd.DataFrame({"unit": 0, "panel": f"panel {number}", "height": heights}))
    return pd.concat(tables) if tables else pd.DataFrame({"unit": []})


def movement(old: Witness, new: Witness, slack: Slack) -> str | None:
    """How a witness has moved, in words, or None."""
    if strangers := old.keys() ^ new.keys():
        return f"only one of the two runs has rows for “{min(strangers)}”"
    for group, columns in old.items():
        if strangers := columns.keys() ^ new[group].keys():
            return f"only one of the two runs has values of {min(strangers)} in “{group}”"
        for name, moments in columns.items():
            was, now = (np.array(text.split(), float) for text in (moments, new[group][name]))
            if was[0] != now[0]:
                return f"{name} has {now[0]:.0f} values in “{group}”, and had {was[0]:.0f}"
            gap, size = np.abs(now - was).max(), was[-1]
            if gap > _tolerance(slack, [name, *group.split(_SEPARATOR)]) * size + _ABSOLUTE:
                return f"{name} in “{group}” has moved by {gap:.1e}, on a size of {size:.3g}"
    return None


def _tolerance(slack: Slack, names: list[str]) -> float:
    if isinstance(slack, Mapping):
        return max(slack.get(name, _RELATIVE) for name in names)
    return max(slack, _RELATIVE)


def _moments(values: np.ndarray) -> str:
    """The count, the mean, a mean that notices the order of the rows, and the mean size."""
    finite = values[np.isfinite(values)]
    waves = np.cos(np.arange(len(finite)))
    moments = len(finite), finite.mean(), (finite * waves).mean(), np.abs(finite).mean()
    return " ".join(f"{moment:.9g}" for moment in moments)
