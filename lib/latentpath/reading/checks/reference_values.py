"""Find how a series has been rescaled or shifted since the reader made it.

pandas keeps a Series' `attrs` through slicing and arithmetic. So the mean and the last price that
the reader left there hold only once it is known how the values now relate to the reader's.
The same goes for the artefacts that it corrected, which a backtest must judge without hindsight.
"""

import json
from typing import Any

import numpy as np
import pandas as pd

from latentpath.reading.dates.timeline import days_of

_REFERENCE_ROWS = 32
_MIN_POINTS = 3  # two always lie on a line
_TOLERANCE = 1e-3  # relative to the values' spread


def reference_values(series: pd.Series) -> dict[str, list[float]]:
    """Return the "times" and "values" of a few evenly spread rows of a series, and its last."""
    present = series.dropna()
    sample = present.iloc[np.unique(np.linspace(0, len(present) - 1, _REFERENCE_ROWS).astype(int))]
    return {"times": _times(sample.index).tolist(), "values": sample.tolist()}


def linear_change(series: pd.Series, anchors: Any) -> tuple[float, float] | None:
    """Return (factor, shift) such that the series is factor * original + shift, or None.

    Args:
        series: as it is now. It may have lost rows.
        anchors: the `reference_values` of the original, which the reader keeps in `attrs`.
    """
    now = pd.Series(series.to_numpy(float), _times(series.index))
    now = now[~now.index.duplicated()].reindex(anchors["times"]).to_numpy()
    before, now = np.array(anchors["values"])[~np.isnan(now)], now[~np.isnan(now)]
    if len(np.unique(before)) < _MIN_POINTS:
        return None
    factor, shift = np.polyfit(before, now, 1)
    errors = np.abs(factor * before + shift - now)
    return (float(factor), float(shift)) if errors.max() < _TOLERANCE * now.std() else None


def record_corrections(given: np.ndarray, cleaned: np.ndarray, days: np.ndarray | None) -> str:
    """Return the time and both values of each row that cleaning changed, or "" if there is none.

    They are JSON, since pandas copies `attrs` at every operation, and text costs nothing to copy.
    """
    rows = np.flatnonzero((given != cleaned) & ~np.isnan(given))
    table = np.c_[rows if days is None else days[rows], given[rows], cleaned[rows]]
    return json.dumps(table.tolist()) if len(rows) else ""


def undo_corrections(series: pd.Series, corrections: str, factor: float) -> np.ndarray:
    """Return the values of a series as they were before the reader's cleaning.

    Args:
        series: with its mean. A row that has been edited since it was read stays as it is.
        corrections: from `record_corrections`.
        factor: by which the series has been rescaled.
    """
    table = pd.DataFrame(json.loads(corrections)).drop_duplicates(0).set_index(0)
    given, cleaned = factor * table.reindex(_times(series.index)).to_numpy().T
    untouched = ~np.isnan(given) & np.isclose(series, cleaned, equal_nan=True)
    return np.where(untouched, given, series)


def _times(index: pd.Index) -> np.ndarray:
    """Return a number that identifies each label of the index, or NaN."""
    if (days := days_of(index)) is not None:
        return days
    return index.to_numpy(float) if index.dtype.kind in "iuf" else np.full(len(index), np.nan)
