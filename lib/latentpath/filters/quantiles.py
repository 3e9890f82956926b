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
    """The law of x_t given y_1..t.

    Attributes:
        mean: by date.
        sd: by date.
        quantiles: a row for each date, and a column for each level.
    """

    mean: pd.Series = dataclasses.field(repr=False)
    sd: pd.Series = dataclasses.field(repr=False)
    quantiles: pd.DataFrame


def check_levels(levels: Sequence[float]) -> np.ndarray:
    array = np.asarray(levels, float)
    if array.ndim != 1 or not ((array > 0) & (array < 1)).all():
        raise InputError(f"levels must list numbers between 0 and 1, not {levels!r}.")
    return array


def label_quantiles(
    mean: np.ndarray, sd: np.ndarray, table: np.ndarray, levels: Sequence[float], data: Observations
) -> FilteredQuantiles:
    if (row := first_bad_row((mean, sd, table))) is not None:
        raise NumericalError(
            f"The filter is not finite at {data.describe_row(row)}. Check the parameters against the "
            "scale of the data, and that the model reads past.y through past.y_or."
        )
    quantiles = pd.DataFrame(np.asarray(table, float), data.index, list(levels))
    return FilteredQuantiles(data.label(mean), data.label(sd), quantiles)


def weighted_quantiles(values: np.ndarray, weights: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """For each row of sorted values, each of which stands at the middle of its weight."""
    places = (np.cumsum(weights, axis=1) - weights / 2) / weights.sum(axis=1, keepdims=True)
    rows = zip(places, np.broadcast_to(values, weights.shape), strict=True)
    return np.array([np.interp(levels, place, row) for place, row in rows])
