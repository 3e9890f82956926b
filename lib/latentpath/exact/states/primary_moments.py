"""The exact moments of the number that stands for a state."""

from typing import Any, NamedTuple

import numpy as np

from latentpath.core.model import Model
from latentpath.distributions.joint import Joint
from latentpath.exact.recursions.kalman import Gaussian


class PrimaryMoments(NamedTuple):
    mean: np.ndarray
    sd: np.ndarray
    filtered_mean: np.ndarray
    filtered_sd: np.ndarray


def grid_primary_moments(model: Model, law: Any, held: tuple[str, ...]) -> PrimaryMoments:
    """From a grid's `Moments`."""
    initial = model.initial()
    two_parts = isinstance(initial, Joint) and len(initial.parts) - len(held) == 2
    series = law.mean, law.sd, law.filtered_mean, law.filtered_sd
    return PrimaryMoments(*(np.reshape(s, (len(s), -1))[:, -1 if two_parts else 0] for s in series))


def kalman_primary_moments(laws: Gaussian) -> PrimaryMoments:
    sd, filtered_sd = (
        np.sqrt(c[:, 0, 0].clip(0)) for c in (laws.covariance, laws.filtered_covariance)
    )
    return PrimaryMoments(laws.mean[:, 0], sd, laws.filtered_mean[:, 0], filtered_sd)
