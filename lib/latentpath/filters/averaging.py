"""Averaging likelihood estimates."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import logsumexp

from latentpath.errors import InputError


class Estimate(NamedTuple):
    """A Monte Carlo estimate and its standard error, which is None after a single replicate."""

    value: float
    se: float | None


def log_mean_exp(logliks: Any) -> Estimate:
    """log(mean(exp(l))), with its jackknife standard error.

    A particle filter is unbiased for the likelihood, not its logarithm, so replicates are
    averaged on the natural scale.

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
    # Sums from both ends: subtracting the largest term from the total would cancel.
    before = np.logaddexp.accumulate(np.r_[-np.inf, values[:-1]])
    after = np.logaddexp.accumulate(np.r_[-np.inf, values[:0:-1]])[::-1]
    return Estimate(mean, float(np.sqrt(count - 1) * np.logaddexp(before, after).std()))
