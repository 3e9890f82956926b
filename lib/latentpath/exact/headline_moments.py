"""The exact moments of the number that stands for a state."""

from typing import Any, NamedTuple

import numpy as np

from latentpath.core.contract import Model
from latentpath.core.joint import Joint
from latentpath.exact.linear import Gaussian


class Headline(NamedTuple):
    mean: np.ndarray
    sd: np.ndarray
    filtered_mean: np.ndarray
    filtered_sd: np.ndarray


def grid_headline(model: Model, law: Any, held: tuple[str, ...]) -> Headline:
    """From a grid's `Moments`."""
    initial = model.initial()
    two_parts = isinstance(initial, Joint) and len(initial.parts) - len(held) == 2
    series = law.mean, law.sd, law.filtered_mean, law.filtered_sd
    return Headline(*(np.reshape(s, (len(s), -1))[:, -1 if two_parts else 0] for s in series))


def linear_headline(laws: Gaussian) -> Headline:
    sd, filtered_sd = (
        np.sqrt(c[:, 0, 0].clip(0)) for c in (laws.covariance, laws.filtered_covariance)
    )
    return Headline(laws.mean[:, 0], sd, laws.filtered_mean[:, 0], filtered_sd)
