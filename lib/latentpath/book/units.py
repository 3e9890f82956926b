"""The labels in a record's table, and which units to rerun so that a check reaches them all.

A label is a value in a column of text, which is where a tidy table names its methods and models.
"""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

_IDLE_SHARE = 0.2  # a unit that took under this share of the median time may have skipped its work
_MAX_LABELS = 12  # in one unit; a column with more, such as one of dates, holds data


def label_columns(table: pd.DataFrame) -> list[str]:
    """Return the names of the columns of `table` that hold labels."""
    text = table.select_dtypes(exclude=["number", "bool"])
    return [name for name in text if table.groupby("unit")[name].nunique().max() <= _MAX_LABELS]


def labelled_groups(table: pd.DataFrame) -> Iterator[tuple[list[str], pd.DataFrame]]:
    """Yield each combination of a unit and labels, such as ["unit 0", "IF2"], with its rows."""
    for (unit, *labels), rows in table.groupby(["unit", *label_columns(table)], sort=False):
        yield [f"unit {unit}", *map(str, labels)], rows


def units_with_only(table: pd.DataFrame, combinations: list[list[str]]) -> set[int]:
    """Return the units whose every row has one of these `combinations` of labels."""
    others = [rows for (_, *labels), rows in labelled_groups(table) if labels not in combinations]
    return set(table["unit"].tolist()) - {int(rows["unit"].iloc[0]) for rows in others}


def covering_units(table: pd.DataFrame, seconds: Mapping[int, float]) -> list[int]:
    """Return at least one unit, and enough to hold every label, by greedy set cover.

    Args:
        table: a record's.
        seconds: the time that each unit took. Quick units are preferred, unless they were idle.
    """
    columns = label_columns(table)
    labels = {
        int(unit): {(name, label) for name in columns for label in rows[name]}
        for unit, rows in table.groupby("unit")
    }
    uncovered = set().union(*labels.values())
    idle_seconds = _IDLE_SHARE * np.median(list(seconds.values()))

    def cost(unit: int) -> tuple[bool, int, float]:
        return seconds[unit] < idle_seconds, -len(labels[unit] & uncovered), seconds[unit]

    chosen: list[int] = []
    while labels and (uncovered or not chosen):
        useful = [unit for unit in labels if labels[unit] & uncovered or not uncovered]
        chosen.append(min(useful, key=cost))
        uncovered -= labels.pop(chosen[-1])
    return sorted(chosen)
