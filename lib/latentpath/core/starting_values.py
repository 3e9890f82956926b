"""Starting values spread across the parameters' ranges."""

from collections.abc import Sequence

import numpy as np
from scipy.special import expit

from latentpath.core.model import Model, bounds

_START_LOGITS = (-2.0, 0.0, 2.0)  # for a correlation these are -0.76, 0 and 0.76
_WIDEST_LOGIT = 4.5  # for a correlation, 0.98


def dispersed_starts(model: Model, free: Sequence[str]) -> list[dict[str, float]]:
    """Put each bounded free parameter low, midway and high in its range, as in a Latin square.

    A new persistence keeps the state's stationary variance, sigma^2 / (1 - phi^2).

    Returns:
        Three sets of changes to `model`, each by parameter name.
    """
    count = len(_bounded_scalars(model, free))
    logits = np.array([np.roll(_START_LOGITS, rotation) for rotation in range(count)])
    return _starts_at(model, free, logits.reshape(count, len(_START_LOGITS)).T)


def random_starts(
    model: Model, free: Sequence[str], count: int, rng: np.random.Generator
) -> list[dict[str, float]]:
    """As `dispersed_starts`, but `count` of them, in a Latin hypercube that nears the bounds."""
    logits = np.tile(
        np.linspace(-_WIDEST_LOGIT, _WIDEST_LOGIT, count), (len(_bounded_scalars(model, free)), 1)
    )
    return _starts_at(model, free, rng.permuted(logits, axis=1).T)


def _bounded_scalars(model: Model, free: Sequence[str]) -> list[str]:
    scalars = [name for name in free if np.ndim(model.params[name]) == 0]
    return [name for name in scalars if None not in bounds(model.constraints()[name])]


def _starts_at(model: Model, free: Sequence[str], logits: np.ndarray) -> list[dict[str, float]]:
    """`logits` has a row for each start, and a column for each of the `_bounded_scalars`."""
    starts: list[dict[str, float]] = [{} for _ in logits]
    for name, column in zip(_bounded_scalars(model, free), logits.T, strict=True):
        lower, upper = np.array(bounds(model.constraints()[name]), float)
        for start, logit in zip(starts, column, strict=True):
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
