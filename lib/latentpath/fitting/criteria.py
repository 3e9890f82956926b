"""Likelihoods that are charged for their parameters."""

from collections.abc import Collection

import numpy as np

from latentpath.core.model import Model
from latentpath.core.transform import parameter_transform


def free_count(model: Model, fixed: Collection[str]) -> int:
    """The zeros of a triangular factor do not count."""
    free = [name for name in model.params if name not in fixed]
    arrays = [name for name in free if np.ndim(model.params[name])]
    return len(free) - len(arrays) + len(parameter_transform(model, arrays).names)


def aic(loglik: float | None, parameters: int) -> float | None:
    return None if loglik is None else 2 * parameters - 2 * loglik


def bic(loglik: float | None, parameters: int, observations: int) -> float | None:
    return None if loglik is None else float(parameters * np.log(observations) - 2 * loglik)
