"""Find how a series has been rescaled or shifted since the reader made it.

pandas keeps a Series' `attrs` through slicing and arithmetic. So the mean and the last price that
the reader left there hold only once it is known how the values now relate to the reader's.
"""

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


def _times(index: pd.Index) -> np.ndarray:
    """Return a number that identifies each label of the index, or NaN."""
    if (days := days_of(index)) is not None:
        return days
    return index.to_numpy(float) if index.dtype.kind in "iuf" else np.full(len(index), np.nan)
