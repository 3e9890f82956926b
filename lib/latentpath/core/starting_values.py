"""Starting values spread across the parameters' ranges."""

from collections.abc import Sequence

import numpy as np
from scipy.special import expit

from latentpath.core.model import Model, bounds

_START_LOGITS = (-2.0, 0.0, 2.0)  # for a correlation these are -0.76, 0 and 0.76


def dispersed_starts(model: Model, free: Sequence[str]) -> list[dict[str, float]]:
    """Put each bounded free parameter low, midway and high in its range, as in a Latin square.

    A new persistence keeps the state's stationary variance, sigma^2 / (1 - phi^2).

    Returns:
        Three sets of changes to `model`, each by parameter name.
    """
    starts: list[dict[str, float]] = [{} for _ in _START_LOGITS]
    ranges = {name: bounds(model.constraints()[name]) for name in free}
    bounded = [n for n in free if None not in ranges[n] and np.ndim(model.params[n]) == 0]
    for rotation, name in enumerate(bounded):
        lower, upper = np.array(ranges[name], float)
        for start, logit in zip(starts, np.roll(_START_LOGITS, rotation), strict=True):
            start[name] = lower + (upper - lower) * expit(logit)
    if has_persistence(model, free):
        variance = model.params["sigma"] ** 2 / (1 - model.params["phi"] ** 2)
        for start in starts:
            start["sigma"] = np.sqrt(variance * (1 - start["phi"] ** 2))
    return starts


def has_persistence(model: Model, free: Sequence[str]) -> bool:
    """Whether `phi` and `sigma` are free scalars, with the ranges of an autoregression's."""
    if not all(name in free and np.ndim(model.params[name]) == 0 for name in ("phi", "sigma")):
        return False
    ranges = model.constraints()
    return bounds(ranges["phi"]) == (-1, 1) and bounds(ranges["sigma"]) == (0, None)
