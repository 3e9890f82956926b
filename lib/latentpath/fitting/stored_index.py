"""A series' index as JSON and one array, for a saved fit."""

from typing import Any

import numpy as np
import pandas as pd

from latentpath.errors import InputError


def pack_index(index: pd.Index) -> tuple[dict[str, Any], np.ndarray]:
    how = {"name": None if index.name is None else str(index.name)}
    if isinstance(index, pd.DatetimeIndex):
        zone = index.tz and str(index.tz)
        labels = index.tz_convert(None) if zone else index
        return how | {"kind": "dates", "zone": zone, "step": index.freqstr}, labels.to_numpy()
    if isinstance(index, pd.PeriodIndex):
        return how | {"kind": "periods", "step": index.freqstr}, index.asi8
    if index.dtype.kind in "iufm":
        return how | {"kind": "plain"}, index.to_numpy()
    if index.inferred_type not in ("string", "date"):
        raise InputError("Only an index of dates, numbers or text can be saved; convert yours.")
    return how | {"kind": index.inferred_type}, np.array(list(map(str, index)))


def unpack_index(how: dict[str, Any], labels: np.ndarray) -> pd.Index:
    index = pd.Index(labels)
    if how["kind"] == "dates":
        index = index.tz_localize("UTC").tz_convert(how["zone"]) if how["zone"] else index
        index = pd.DatetimeIndex(index, freq=None if how["step"] == "C" else how["step"])
    elif how["kind"] == "periods":
        index = pd.PeriodIndex.from_ordinals(labels, freq=how["step"])
    elif how["kind"] == "date":
        index = pd.Index(pd.to_datetime(labels).date)
    return index.rename(how["name"])
