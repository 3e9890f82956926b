"""Telling how a series has been changed since the reader made it.

pandas keeps a Series' `attrs` through slicing and arithmetic. So the mean and the last price that
the reader left there hold only once it is known how the values now relate to the reader's.
"""

from typing import Any

import numpy as np
import pandas as pd

from latentpath.reading.dates.timeline import days_of

_ANCHORS = 32
_FEWEST = 3  # two always lie on a line
_ROUNDING = 1e-3  # relative to the values' spread


def reference_values(series: pd.Series) -> dict[str, list[float]]:
    """The `times` and `values` of a few evenly spread rows, among them the last."""
    seen = series.dropna()
    some = seen.iloc[np.unique(np.linspace(0, len(seen) - 1, _ANCHORS).astype(int))]
    return {"times": _times(some.index).tolist(), "values": some.tolist()}


def linear_change(series: pd.Series, anchors: Any) -> tuple[float, float] | None:
    """The factor and the shift that took the anchors' values to the series', if there are any."""
    now = pd.Series(series.to_numpy(float), _times(series.index))
    now = now[~now.index.duplicated()].reindex(anchors["times"]).to_numpy()
    before, now = np.array(anchors["values"])[~np.isnan(now)], now[~np.isnan(now)]
    if len(np.unique(before)) < _FEWEST:
        return None
    factor, shift = np.polyfit(before, now, 1)
    errors = np.abs(factor * before + shift - now)
    return (float(factor), float(shift)) if errors.max() < _ROUNDING * now.std() else None


def _times(index: pd.Index) -> np.ndarray:
    if (days := days_of(index)) is not None:
        return days
    return index.to_numpy(float) if index.dtype.kind in "iuf" else np.full(len(index), np.nan)
