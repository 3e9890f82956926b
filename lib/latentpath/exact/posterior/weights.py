"""Importance weights."""

import numpy as np
from scipy.optimize import brentq
from scipy.special import softmax


def effective_size(weights: np.ndarray) -> float:
    """Return the effective sample size 1 / sum(w^2), for `weights` that sum to one."""
    return 1 / (weights @ weights)


def tempered(log_weights: np.ndarray, effective: float) -> np.ndarray:
    """Return the weights to the highest power, up to 1, that leaves this many `effective` points.

    They sum to one, and describe a distribution part of the way from the proposal to the target.
    """
    possible = np.isfinite(log_weights)
    finite = np.where(possible, log_weights, 0.0)

    def at(power: float) -> np.ndarray:
        return softmax(np.where(possible, power * finite, -np.inf))

    def surplus(power: float) -> float:
        return effective_size(at(power)) - min(effective, possible.sum() / 2)

    return at(1.0 if surplus(1.0) >= 0 else brentq(surplus, 0.0, 1.0))


def log_mean_with_error(values: np.ndarray) -> tuple[float, float]:
    """Return the log of the mean of independent `values`, and its standard error."""
    return float(np.log(values.mean())), float(values.std() / values.mean() / np.sqrt(len(values)))


def reject_nan(log_densities: np.ndarray) -> np.ndarray:
    """Return `log_densities` with minus infinity for any that could not be computed."""
    return np.where(np.isfinite(log_densities), log_densities, -np.inf)
