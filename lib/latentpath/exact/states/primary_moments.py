"""The moments of the state's primary component, which a fit's tables and plots show."""

from typing import Any, NamedTuple

import numpy as np

from latentpath.core.model import Model
from latentpath.core.tracing import cache_by_structure
from latentpath.distributions.joint import Joint
from latentpath.exact.recursions.kalman import KalmanMoments


class PrimaryMoments(NamedTuple):
    """The smoothed and the filtered mean and standard deviation, each of shape (T,)."""

    mean: np.ndarray
    sd: np.ndarray
    filtered_mean: np.ndarray
    filtered_sd: np.ndarray


def grid_primary_moments(model: Model, moments: Any, held: tuple[str, ...]) -> PrimaryMoments:
    """Return them from a grid's `Moments`: for a `Joint` state's last part that is not `held`."""
    column = -1 if _part_count(model) - len(held) == 2 else 0
    fields = moments.mean, moments.sd, moments.filtered_mean, moments.filtered_sd
    return PrimaryMoments(*(np.reshape(rows, (len(rows), -1))[:, column] for rows in fields))


def kalman_primary_moments(moments: KalmanMoments) -> PrimaryMoments:
    """Return them from the Kalman filter's `moments`, for the state's first entry."""
    sd = np.sqrt(moments.covariance[:, 0, 0].clip(0))
    filtered_sd = np.sqrt(moments.filtered_covariance[:, 0, 0].clip(0))
    return PrimaryMoments(moments.mean[:, 0], sd, moments.filtered_mean[:, 0], filtered_sd)


@cache_by_structure
def _part_count(model: Model) -> int:
    initial = model.initial()
    return len(initial.parts) if isinstance(initial, Joint) else 1
