"""The methods and models in a record, and the units to rerun so that a check reaches each."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

_IDLE = 0.2  # a unit with under this share of the median time may have skipped the work
_MOST_LABELS = 12  # in one unit; a column with more, such as one of dates, holds data


def label_columns(table: pd.DataFrame) -> list[str]:
    """The columns of text, which is where a tidy table names its methods and models."""
    text = table.select_dtypes(exclude=["number", "bool"])
    return [n for n in text if table.groupby("unit")[n].nunique().max() <= _MOST_LABELS]


def labelled_groups(table: pd.DataFrame) -> Iterator[tuple[list[str], pd.DataFrame]]:
    """The rows that share a unit and all their labels."""
    for (unit, *labels), rows in table.groupby(["unit", *label_columns(table)], sort=False):
        yield [f"unit {unit}", *map(str, labels)], rows


def covering_units(table: pd.DataFrame, seconds: Mapping[int, float]) -> list[int]:
    """Cheap units that between them hold every label. One that hardly ran is the last resort."""
    columns = label_columns(table)
    held = {
        int(unit): {(name, label) for name in columns for label in rows[name]}
        for unit, rows in table.groupby("unit")
    }
    typical = np.median(list(seconds.values()))
    idle = {unit: seconds[unit] < _IDLE * typical for unit in held}
    wanted, chosen = set().union(*held.values()), list[int]()
    while held and (wanted or not chosen):
        useful = [unit for unit, labels in held.items() if labels & wanted or not wanted]
        chosen.append(min(useful, key=lambda u: (idle[u], -len(held[u] & wanted), seconds[u])))
        wanted -= held.pop(chosen[-1])
    return sorted(chosen)
