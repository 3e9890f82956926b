"""What the recursions found on one grid."""

from typing import Any, NamedTuple

import numpy as np

from latentpath.core.model import Model
from latentpath.exact.recursions.expectations import Moments


class Solution(NamedTuple):
    """The likelihood on one grid, with what else was asked for and what the checks need.

    Attributes:
        grid: a `Grid`, or the `Mesh` of a two-dimensional state.
        loglik_by_date: log p(y_t | y_1..t-1), of shape (T,).
        error: the estimate from `error_check`, or infinity if none was made.
        moments: of the state, or None.
        gradient: of the log-likelihood, in the shape of the model, or None.
        occupancy: the filtered plus the smoothed mass. On a `Grid` it is
            summed over time, of shape (nodes,). On a `Mesh` it is an array of shape (T, nodes)
            for each axis. None if there was no backward pass.
        near_underflow: how much of that mass came close to underflow on its way.
        at_band_edge: the expected number of moves as long as a band allows, given the series.
        reach: how many standard deviations that band covered, which is at least the grid's `reach`.
    """

    grid: Any
    loglik_by_date: np.ndarray
    error: float
    moments: Moments | None
    gradient: Model | None
    occupancy: Any
    near_underflow: float
    at_band_edge: float = 0.0
    reach: float = np.inf

    @property
    def loglik(self) -> float:
        """The log-likelihood of the whole series."""
        return float(self.loglik_by_date.sum())
