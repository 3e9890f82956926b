"""The result of a filter that describes the state by its quantiles."""

import dataclasses
from collections.abc import Sequence

import numpy as np
import pandas as pd

from latentpath.core.observations import Observations, first_bad_row
from latentpath.errors import InputError, NumericalError

LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)


@dataclasses.dataclass(frozen=True)
class FilteredQuantiles:
    """The distribution of a scalar state x_t given y_1..t.

    Attributes:
        mean: its mean at each time step.
        sd: its standard deviation at each time step.
        quantiles: a row for each time step, and a column for each level.
    """

    mean: pd.Series = dataclasses.field(repr=False)
    sd: pd.Series = dataclasses.field(repr=False)
    quantiles: pd.DataFrame


def check_levels(levels: Sequence[float]) -> np.ndarray:
    """Return the `levels` as an array, if each is strictly between 0 and 1."""
    array = np.asarray(levels, float)
    if array.ndim != 1 or not ((array > 0) & (array < 1)).all():
        raise InputError(f"levels must list numbers between 0 and 1, not {levels!r}.")
    return array


def label_quantiles(
    mean: np.ndarray, sd: np.ndarray, table: np.ndarray, levels: Sequence[float], data: Observations
) -> FilteredQuantiles:
    """Check that a filter's output is finite, and return it with the series' index.

    Args:
        mean: of shape (T,).
        sd: of shape (T,).
        table: the quantiles, of shape (T, levels).
        levels: their probabilities.
        data: the series that was filtered.
    """
    if (row := first_bad_row((mean, sd, table))) is not None:
        raise NumericalError(
            f"The filter is not finite at {data.describe_row(row)}. Check the parameters against "
            "the scale of the data, and that the model reads past.y through past.y_or."
        )
    quantiles = pd.DataFrame(np.asarray(table, float), data.index, list(levels))
    return FilteredQuantiles(data.label(mean), data.label(sd), quantiles)


def weighted_quantiles(values: np.ndarray, weights: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Interpolate quantiles linearly, with each value at the midpoint of its own weight.

    Args:
        values: of shape (n,) or (T, n), ascending along the last axis.
        weights: of shape (T, n). They need not sum to one.
        levels: the probabilities.

    Returns:
        The quantiles, of shape (T, levels).
    """
    cdfs = (np.cumsum(weights, axis=1) - weights / 2) / weights.sum(axis=1, keepdims=True)
    rows = zip(cdfs, np.broadcast_to(values, weights.shape), strict=True)
    return np.array([np.interp(levels, cdf, row) for cdf, row in rows])
