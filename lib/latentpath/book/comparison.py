"""Whether a full-size rerun agrees with its record."""

import io
from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd
from matplotlib.image import imread

from latentpath.book.records import Content
from latentpath.book.units import labelled_groups

_TOLERANCE = 1e-6  # both relative and absolute
_PIXEL_TOLERANCE = 0.25  # in any colour channel, on a scale of 0 to 1
_MAX_CHANGED_PIXELS = 0.002  # the share that another version of a font renderer may change


def first_difference(
    recorded: Content, rerun: Content, timings: Collection[str], noise: Mapping[str, float]
) -> str | None:
    """Return the first difference between two results in words, or None if they agree.

    Args:
        recorded: one unit's stored table, or the stored image.
        rerun: the same, computed again.
        timings: columns to ignore.
        noise: if not empty, compare only the medians of these columns, each within its tolerance,
            for every method and model separately. On other hardware single rows can differ widely,
            since rounding can send a search along another path.
    """
    if isinstance(recorded, bytes) and isinstance(rerun, bytes):
        return _image_difference(recorded, rerun)
    if not (isinstance(recorded, pd.DataFrame) and isinstance(rerun, pd.DataFrame)):
        return "one is a table and the other an image"
    if list(recorded) != list(rerun) or len(recorded) != len(rerun):
        return "the table has other rows or columns"
    if noise:
        return _median_difference(recorded, rerun, noise)
    for name in recorded.columns.difference(list(timings), sort=False):
        old, new = recorded[name].to_numpy(), rerun[name].to_numpy()
        if old.dtype.kind in "fi" and new.dtype.kind in "fi":
            same = np.isclose(new, old, rtol=_TOLERANCE, atol=_TOLERANCE, equal_nan=True)
        else:
            same = old == new
        if not same.all():
            row = int(same.argmin())
            return f"{name} is {new[row]} in row {row}, and was {old[row]}"
    return None


def _median_difference(
    recorded: pd.DataFrame, rerun: pd.DataFrame, noise: Mapping[str, float]
) -> str | None:
    rerun = rerun.set_axis(recorded.index)
    for labels, rows in labelled_groups(recorded):
        for name, tolerance in noise.items():
            old, new = rows[name].median(), rerun.loc[rows.index, name].median()
            if not np.isclose(new, old, rtol=0, atol=tolerance, equal_nan=True):
                group = ", ".join(labels)
                return f"the median of {name} in {group} is {new:.6g}, and was {old:.6g}"
    return None


def _image_difference(recorded: bytes, rerun: bytes) -> str | None:
    old, new = imread(io.BytesIO(recorded)), imread(io.BytesIO(rerun))
    if old.shape != new.shape:
        return "the image has another size"
    changed = (np.abs(old - new).max(axis=-1) > _PIXEL_TOLERANCE).mean()
    return f"{changed:.1%} of the image differs" if changed > _MAX_CHANGED_PIXELS else None
