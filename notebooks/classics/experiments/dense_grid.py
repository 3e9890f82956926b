"""Likelihoods on a fixed grid, in NumPy and SciPy alone, to check the library against."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import norm

_REACH = 8  # stationary standard deviations, on each side of zero
_NODES_PER_SD = 2  # of one step's noise, which is the narrowest density to integrate
_NUDGE = 0.1  # standard errors


class Chain(NamedTuple):
    """A Markov chain on K nodes.

    Attributes:
        nodes: the states, of shape (K,).
        start: their probabilities at the first time step, of shape (K,).
        steps: the probability of moving from each row's node to each column's, of shape (K, K).
    """

    nodes: np.ndarray
    start: np.ndarray
    steps: np.ndarray


def autoregression(phi: float, sigma: float) -> Chain:
    """Return the stationary x_t = phi x_{t-1} + sigma eta_t, by the trapezoid rule."""
    stationary_sd, spacing = sigma / np.sqrt(1 - phi**2), sigma / _NODES_PER_SD
    nodes = np.arange(-_REACH * stationary_sd, _REACH * stationary_sd, spacing)
    start = spacing * norm.pdf(nodes, 0, stationary_sd)
    return Chain(nodes, start, spacing * norm.pdf(nodes, phi * nodes[:, None], sigma))


def forward_loglik(densities: Iterable[np.ndarray], *chains: Chain) -> float:
    """Return the log-likelihood by the forward recursion.

    Args:
        densities: p(y_t | x_t) at each time step, with an axis for each chain.
        chains: the parts of the state, which move independently.
    """
    predicted = np.ones(())
    for chain in chains:
        predicted = np.multiply.outer(predicted, chain.start)
    loglik = 0.0
    for density in densities:
        joint = predicted * density
        loglik += np.log(joint.sum())
        predicted = joint / joint.sum()
        for chain in chains:  # each product moves the first axis, and leaves it last
            predicted = np.tensordot(predicted, chain.steps, axes=(0, 0))
    return float(loglik)


def beside(estimates: pd.DataFrame, loglik: Callable[..., float]) -> pd.DataFrame:
    """Check a fit by another function for its likelihood.

    Args:
        estimates: each parameter's `estimate` and `sd`.
        loglik: takes the parameters by name.

    Returns:
        The table with two more columns. `by_numpy` is the log-likelihood at the estimate. `gain`
        is the most that it rises when the row's parameter moves by a tenth of its standard error,
        which is negative at a maximum.
    """
    point = estimates["estimate"].to_dict()
    at_estimate = loglik(**point)
    nudged = {
        name: max(loglik(**point | {name: point[name] + sign * _NUDGE * sd}) for sign in (-1, 1))
        for name, sd in estimates["sd"].dropna().items()
    }
    return estimates.assign(by_numpy=at_estimate, gain=pd.Series(nudged) - at_estimate)
