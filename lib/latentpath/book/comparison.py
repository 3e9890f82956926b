"""Whether a rerun agrees with its record."""

import io
from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd
from matplotlib.image import imread

from latentpath.book.records import Content
from latentpath.book.units import labelled_groups

_RELATIVE, _ABSOLUTE = 1e-6, 1e-6
_CHANGED_PIXELS = 0.002  # the share that another version of a font renderer may touch


def difference(
    recorded: Content, rerun: Content, timings: Collection[str], noise: Mapping[str, float]
) -> str | None:
    """The first disagreement, in words, or None.

    Args:
        timings: columns that never repeat.
        noise: if not empty, compare only the medians of these columns, each within its tolerance,
            for every method and model apart. Single rows can differ wildly when a search takes
            another turn.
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
        if old.dtype.kind not in "fi" or new.dtype.kind not in "fi":
            same = old == new
        else:
            same = np.isclose(new, old, _RELATIVE, _ABSOLUTE, equal_nan=True)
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
            was, now = rows[name].median(), rerun.loc[rows.index, name].median()
            if not np.isclose(now, was, 0, tolerance, equal_nan=True):
                return (
                    f"the median of {name} in {', '.join(labels)} is {now:.6g}, and was {was:.6g}"
                )
    return None


def _image_difference(recorded: bytes, rerun: bytes) -> str | None:
    old, new = (imread(io.BytesIO(image)) for image in (recorded, rerun))
    if old.shape != new.shape:
        return "the image has another size"
    changed = (np.abs(old - new).max(axis=-1) > 0.25).mean()
    return f"{changed:.1%} of the image differs" if changed > _CHANGED_PIXELS else None
