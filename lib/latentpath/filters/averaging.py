"""Averaging replicate estimates of a likelihood."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import logsumexp

from latentpath.errors import InputError


class Estimate(NamedTuple):
    """A Monte Carlo estimate.

    Attributes:
        value: the estimate.
        se: its standard error, or None after a single replicate.
    """

    value: float
    se: float | None


def log_mean_exp(logliks: Any) -> Estimate:
    """Average log-likelihood estimates l_1..l_n as log(mean(exp(l))).

    A particle filter is unbiased for the likelihood, not its logarithm, so replicates are
    averaged on the natural scale.

    Args:
        logliks: one or more finite estimates.

    Returns:
        The average, and its jackknife standard error: sqrt(n - 1) times the standard deviation of
        the n averages that leave one estimate out.

    >>> round(log_mean_exp([-1000.0, -1001.0]).value, 3)
    -1000.38
    """
    values = np.asarray(logliks, dtype=float).ravel()
    count = len(values)
    if count == 0 or not np.isfinite(values).all():
        raise InputError("log_mean_exp needs one or more finite log-likelihoods.")
    mean = float(logsumexp(values) - np.log(count))
    if count == 1:
        return Estimate(mean, None)
    # Each leave-one-out sum adds the terms before and after. Subtracting one term from the total
    # would lose every digit when that term dominates.
    before = np.logaddexp.accumulate(np.r_[-np.inf, values[:-1]])
    after = np.logaddexp.accumulate(np.r_[-np.inf, values[:0:-1]])[::-1]
    leave_one_out = np.logaddexp(before, after)
    return Estimate(mean, float(np.sqrt(count - 1) * leave_one_out.std()))
