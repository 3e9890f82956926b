"""Randomised quantile residuals, which are independent N(0, 1) if the model is right.

With u_t = P(Y_t < y_t | past) + v_t P(Y_t = y_t | past) and v_t uniform, the residual is the
standard normal quantile of u_t. The second term is zero unless the observation is discrete.
"""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from latentpath.core.observations import Observations

SMALLEST_TAIL = 1e-16  # the rounding error of a probability near one
# Below these, P(Y_t = y_t) is taken for rounding error.
_EXACT_TIE_TOLERANCE = 1e-9
_PARTICLE_TIE_TOLERANCE = 1e-4


def first_entry(data: Observations) -> np.ndarray:
    """Return the series of shape (T,): for a vector observation, that of its first entry."""
    return data.y.reshape(len(data.y), -1)[:, 0]


def residual_table(
    data: Observations, below: np.ndarray, above: np.ndarray, particles: int | None = None
) -> pd.DataFrame:
    """Turn the tails of each one-step forecast into a residual.

    Args:
        data: the series.
        below: P(Y_t < y_t | past), of shape (T,).
        above: P(Y_t > y_t | past), which keeps its precision far out in the upper tail.
        particles: how many estimated them, or None if they are exact.

    Returns:
        The `probability` u_t and the `residual` by time step, both NaN at a gap.
    """
    tolerance = _EXACT_TIE_TOLERANCE if particles is None else _PARTICLE_TIE_TOLERANCE
    smallest_tail = SMALLEST_TAIL if particles is None else 0.25 / particles
    tie = 1 - below - above
    tie = np.where(tie > tolerance, tie, 0.0)
    uniform = np.random.default_rng(0).random(len(data.y))
    below, above = below + uniform * tie, above + (1 - uniform) * tie
    tail = np.minimum(below, above)
    residual = np.sign(above - below) * ndtri(np.where(tail > 0, tail, smallest_tail))
    table = pd.DataFrame({"probability": below, "residual": residual}, data.index)
    seen = ~np.isnan(first_entry(data))
    return table.where(np.c_[seen, seen])
