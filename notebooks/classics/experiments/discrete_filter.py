"""The discrete nonlinear filter that the R package SVDNF maximises, written from its formulas."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr


def discrete_filter_loglik(
    y: ArrayLike,
    *,
    mu: float,
    phi: float,
    sigma: float,
    rho: float = 0.0,
    jump_chance: float = 0.0,
    jump_mean: float = 0.0,
    jump_sd: float = 0.0,
    nodes: int = 50,
    stationary_start: bool = False,
) -> float:
    """Return the approximate log-likelihood of `sv-leverage-jumps`, or of a model within it.

    Each node stands for the cell of states that are nearest to it. The chance of a step from node
    i to node j is the normal probability of cell j. The return is then normal, with mean
    rho exp(x_i / 2) eta_ij and variance (1 - rho^2) exp(x_i), where eta_ij is the shock that leads
    from x_i exactly to x_j. A jump adds its own mean and variance to those.

    Args:
        y: the returns, with no gaps.
        nodes: how many. They reach 3 + log(nodes) stationary standard deviations from mu, and
            their distances from it grow as squares do.
        stationary_start: start from the stationary distribution. SVDNF gives every node the same
            probability instead.

    The other arguments are the model's parameters.
    """
    stationary_sd = sigma / np.sqrt(1 - phi**2)
    position = np.arange(nodes) / (nodes // 2) - 1
    x = mu + (3 + np.log(nodes)) * stationary_sd * position * np.abs(position)
    edges = np.r_[x[0] - (x[1] - x[0]) / 2, (x[:-1] + x[1:]) / 2, np.inf]
    origin = x[:, None]
    expected = mu + phi * (origin - mu)
    steps = np.diff(ndtr((edges - expected) / sigma))
    mean = rho * np.exp(origin / 2) * (x - expected) / sigma
    variance = (1 - rho**2) * np.exp(origin)

    filtered = np.full(nodes, 1 / nodes)
    if stationary_start:
        filtered = np.diff(ndtr((edges - mu) / stationary_sd))
    loglik = 0.0
    for value in np.asarray(y):
        density = (1 - jump_chance) * _normal_density(value - mean, variance)
        if jump_chance:
            with_jump = _normal_density(value - mean - jump_mean, variance + jump_sd**2)
            density += jump_chance * with_jump
        joint = filtered @ (steps * density)
        loglik += np.log(joint.sum())
        filtered = joint / joint.sum()
    return float(loglik)


def _normal_density(deviation: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """SciPy's own spends longer checking its arguments than computing, at this size."""
    return np.exp(-(deviation**2) / (2 * variance)) / np.sqrt(2 * np.pi * variance)
