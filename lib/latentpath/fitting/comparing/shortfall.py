"""Whether the losses beyond a value at risk are as large as the expected shortfall said.

If it is right, then on a day of a breach r = loss / expected shortfall has mean 1, whatever came
before. McNeil and Frey (2000) test such residuals against a larger mean, by the bootstrap, since
they are skewed. Hall's (1992) transformation removes the same skewness from the t statistic, and
draws no random numbers:

    g = t + s t^2 / 3 + s^2 t^3 / 27 + s / 6,    s = skewness / sqrt(n).
"""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtr

_MIN_BREACHES = 5  # fewer say nothing of the skewness


class ShortfallTest(NamedTuple):
    """The mean of the ratios r, and the one-sided p-value. A small one says that r is above 1."""

    shortfall_ratio: float
    shortfall_p: float


def shortfall_test(ratios: np.ndarray) -> ShortfallTest:
    """Test the `ratios` of each breach's loss to its expected shortfall. Too few give NaN."""
    count = len(ratios)
    if not count or not np.isfinite(ratios).all():
        return ShortfallTest(np.nan, np.nan)
    mean = float(ratios.mean())
    if count < _MIN_BREACHES or not np.ptp(ratios):
        return ShortfallTest(mean, np.nan)
    t = np.sqrt(count) * (mean - 1) / ratios.std(ddof=1)
    s = np.mean((ratios - mean) ** 3) / ratios.std() ** 3 / np.sqrt(count)
    return ShortfallTest(
        mean, float(stdtr(count - 1, -(t + s * t**2 / 3 + s**2 * t**3 / 27 + s / 6)))
    )
