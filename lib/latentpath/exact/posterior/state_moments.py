"""The state's posterior mean and standard deviation, with the parameters integrated out."""

import numpy as np
import pandas as pd
from scipy.optimize import nnls
from scipy.special import ndtri

from latentpath.core.free_parameters import to_host
from latentpath.core.model import Model
from latentpath.exact.grids.grid import Grid
from latentpath.exact.grids.sizing import is_wide_enough, solve
from latentpath.exact.posterior.batch_likelihood import (
    SAMPLER_GRID_TOLERANCE,
    BatchLikelihood,
    larger_grid,
)
from latentpath.exact.recursions.blocked_passes import BlockedPasses
from latentpath.exact.recursions.kalman import kalman_moments
from latentpath.exact.recursions.time_steps import take_rows
from latentpath.exact.states.primary_moments import (
    PrimaryMoments,
    grid_primary_moments,
    kalman_primary_moments,
)
from latentpath.parallel import parallel_map

_CANDIDATES = 96
_SAME_LOGLIK = 0.1


def cubature(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Choose a few draws, and weights under which they have the first two moments of them all.

    Non-negative least squares leaves no more draws than there are moments: 10 for 3 parameters.

    Args:
        points: the draws, of shape (n, d).

    Returns:
        Their rows, and weights that sum to one.
    """
    ranks = points.argsort(axis=0, kind="stable").argsort(axis=0)
    scores = ndtri((ranks + 0.5) / len(points))  # on which a heavy tail has no hold
    terms = np.c_[np.ones(len(points)), scores]
    left, right = np.triu_indices(terms.shape[1])
    rows = np.unique(np.linspace(0, len(points) - 1, _CANDIDATES).astype(int))
    moments = (terms.T @ terms)[left, right] / len(points)
    weights = nnls((terms[rows][:, left] * terms[rows][:, right]).T, moments)[0]
    return rows[weights > 0], weights[weights > 0] / weights.sum()


def state_moments(
    likelihood: BatchLikelihood, models: Model, logliks: np.ndarray, weights: np.ndarray
) -> pd.DataFrame:
    """Return the `mean` and `sd` by time step of a mixture of smoothed states.

    Args:
        likelihood: holds the series, and a grid that suits most of the models.
        models: with a row for each part of the mixture.
        logliks: theirs, by which that grid is checked.
        weights: which sum to one.
    """
    series, grid = likelihood.series, likelihood.grid

    def smooth(row: int) -> PrimaryMoments:
        model = to_host(take_rows(models, row))
        if grid is None:
            return kalman_primary_moments(kalman_moments(model, series.data))
        if isinstance(grid, Grid):  # most draws need no more than the next larger grid
            solution = BlockedPasses(model, series, larger_grid(grid)).smooth(moments=True)
            if is_wide_enough(solution, 1.0) and abs(solution.loglik - logliks[row]) < _SAME_LOGLIK:
                return grid_primary_moments(model, solution.moments, grid.held)
        solution = solve(model, series, SAMPLER_GRID_TOLERANCE[type(grid)], moments=True)
        return grid_primary_moments(model, solution.moments, grid.held)

    smoothed = parallel_map(smooth, range(len(logliks)))
    means, sds = np.array([s.mean for s in smoothed]), np.array([s.sd for s in smoothed])
    mean = weights @ means
    sd = np.sqrt(weights @ (sds**2 + (means - mean) ** 2))
    return pd.DataFrame({"mean": mean, "sd": sd}, series.data.index)
