"""Information criteria. Lower is better, and each is None if the log-likelihood is."""

from collections.abc import Sequence

import numpy as np

from latentpath.core.model import Model
from latentpath.core.transform import parameter_transform


def count_parameters(model: Model, free: Sequence[str]) -> int:
    """Return how many numbers the `free` parameters hold, less a triangular factor's zeros."""
    arrays = [name for name in free if np.ndim(model.params[name])]
    return len(free) - len(arrays) + len(parameter_transform(model, arrays).names)


def aic(loglik: float | None, parameters: int) -> float | None:
    """Return Akaike's criterion, 2 `parameters` - 2 `loglik`."""
    return None if loglik is None else 2 * parameters - 2 * loglik


def bic(loglik: float | None, parameters: int, observations: int) -> float | None:
    """Return the Bayesian criterion, `parameters` log(`observations`) - 2 `loglik`."""
    return None if loglik is None else float(parameters * np.log(observations) - 2 * loglik)
