"""A score for forecasts of a quantile, and a test of whether two models' scores differ."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtr


class LossTest(NamedTuple):
    """Diebold and Mariano's test.

    Attributes:
        difference: the first model's mean loss less the second's. Below zero favours the first.
        statistic: that over its standard error.
        p: the two-sided p-value, if the two have the same expected loss.
    """

    difference: float
    statistic: float
    p: float


def quantile_loss(loss: Any, value_at_risk: Any, level: Any) -> Any:
    """Return (level - 1{loss <= VaR}) (loss - VaR), whose mean is least at the true quantile."""
    return (level - (loss <= value_at_risk)) * (loss - value_at_risk)


def diebold_mariano(differences: np.ndarray) -> LossTest:
    """Test whether the `differences` d_t between two models' losses have a mean of zero.

    They are autocorrelated, so the variance of their mean is Newey and West's,

        (c_0 + 2 sum_{k=1..L} (1 - k / (L + 1)) c_k) / n,    L = floor(4 (n / 100)^(2/9)),

    where c_k is their autocovariance. The statistic is referred to Student's t with n - 1 degrees
    of freedom. It is NaN if the differences are constant, as between a model and itself.
    """
    count, mean = len(differences), float(np.mean(differences))
    lags, centred = min(int(4 * (count / 100) ** (2 / 9)), count - 1), differences - mean
    covariances = np.array([centred[k:] @ centred[: count - k] for k in range(lags + 1)]) / count
    weights = np.r_[1, 2 * (1 - np.arange(1, lags + 1) / (lags + 1))]
    if not (variance := weights @ covariances / count) > 0:
        return LossTest(mean, np.nan, np.nan)
    statistic = float(mean / np.sqrt(variance))
    return LossTest(mean, statistic, float(2 * stdtr(count - 1, -abs(statistic))))
