"""Tests of whether one-step residuals are independent and standard normal.

Three of them are in SciPy or statsmodels, and the test suite compares ours with those. They are
written out because every printed summary runs them, and importing `scipy.stats` (which
statsmodels does too) takes 0.4 s, over a tenth of a whole `latentpath fit`.
"""

import numpy as np
import pandas as pd
from scipy.special import chdtrc, kolmogorov, ndtr

from latentpath.errors import InputError

# Each test's row in a table, named for its null hypothesis.
NORMALITY = "standard normal (Kolmogorov-Smirnov)"
AUTOCORRELATION = "uncorrelated (Ljung-Box)"
CLUSTERING = "uncorrelated squares (Ljung-Box)"
HEAVY_TAILS = "no heavy tails (Anscombe-Glynn)"
SKEW = "no skew"
LEVERAGE = "sizes unrelated to earlier signs"

_LAGS = 10
_MIN_RESIDUALS = 5
_MIN_RESIDUALS_FOR_MOMENTS = 20


def basic_tests(residuals: pd.Series) -> pd.DataFrame:
    """Return the `statistic` and `p` of the first three tests above. NaN residuals are skipped."""
    z = residuals.dropna().to_numpy()
    if len(z) < _MIN_RESIDUALS:
        raise InputError("Diagnostics need at least five observations.")
    tests = {
        NORMALITY: _kolmogorov_smirnov(z),
        AUTOCORRELATION: _ljung_box(z),
        CLUSTERING: _ljung_box(z**2),
    }
    return pd.DataFrame(tests, ["statistic", "p"]).T


def all_tests(residuals: pd.Series, returns: bool) -> pd.DataFrame:
    """Return `basic_tests`, a test for heavy tails and, for `returns`, skew and leverage."""
    table, z = basic_tests(residuals), residuals.dropna().to_numpy()
    if len(z) >= _MIN_RESIDUALS_FOR_MOMENTS:
        z = (z - z.mean()) / z.std()
        table.loc[HEAVY_TAILS] = _kurtosis_test(z)
        if returns:
            table.loc[LEVERAGE] = _leverage_test(z)
            table.loc[SKEW] = _skew_test(z)
    return table


def autocorrelations(values: np.ndarray, lags: np.ndarray) -> np.ndarray:
    """Return the sample autocorrelation of `values` at each of the positive `lags`."""
    centred = values - values.mean()
    return np.array([centred[lag:] @ centred[:-lag] for lag in lags]) / (centred @ centred)


def _ljung_box(values: np.ndarray) -> tuple[float, float]:
    """Return Q = n (n + 2) sum_k r_k^2 / (n - k), and its p-value from chi-square."""
    n = len(values)
    lags = np.arange(1, min(_LAGS, n // 3) + 1)
    statistic = n * (n + 2) * np.sum(autocorrelations(values, lags) ** 2 / (n - lags))
    return statistic, chdtrc(len(lags), statistic)


def _kolmogorov_smirnov(z: np.ndarray) -> tuple[float, float]:
    """Return the largest distance from the standard normal CDF, and its p-value.

    Vrbik's (2018) small-sample correction leaves p within 0.04 / n of the exact one.
    """
    n = len(z)
    excess = np.arange(1, n + 1) / n - ndtr(np.sort(z))
    distance = max(excess.max(), 1 / n - excess.min())
    scaled = distance * n**0.5
    return distance, kolmogorov(scaled + 1 / (6 * n**0.5) + (scaled - 1) / (4 * n))


def _kurtosis_test(z: np.ndarray) -> tuple[float, float]:
    """Return Anscombe and Glynn's (1983) normal score for standardised `z`, and a one-sided p."""
    n = float(len(z))
    variance = 24 * n * (n - 2) * (n - 3) / ((n + 1) ** 2 * (n + 3) * (n + 5))
    excess = (np.mean(z**4) - 3 * (n - 1) / (n + 1)) / variance**0.5
    skew = 6 * (n**2 - 5 * n + 2) / ((n + 7) * (n + 9))
    skew *= np.sqrt(6 * (n + 3) * (n + 5) / (n * (n - 2) * (n - 3)))
    freedom = 6 + 8 / skew * (2 / skew + np.sqrt(1 + 4 / skew**2))
    ratio = (1 - 2 / freedom) / max(1 + excess * np.sqrt(2 / (freedom - 4)), 1e-9)
    score = float((1 - 2 / (9 * freedom) - np.cbrt(ratio)) / np.sqrt(2 / (9 * freedom)))
    return score, ndtr(-score)


def _skew_test(z: np.ndarray) -> tuple[float, float]:
    """Test whether the standardised `z` has a third moment of zero, as Bai and Ng (2005) do.

    The terms z^3 - 3 z allow for the estimated mean. Dividing by their own spread, and not the
    normal's, keeps heavy tails from passing for skew. Its p is two-sided.
    """
    terms = z**3 - 3 * z
    score = terms.sum() / np.sqrt(terms @ terms)
    return score, 2 * ndtr(-abs(score))


def _leverage_test(z: np.ndarray) -> tuple[float, float]:
    """Test whether abs(z_t) is correlated with the sum of the previous ten residuals.

    The statistic is self-normalised, and so about N(0, 1) under the null. Its p is two-sided.
    """
    previous_sums = np.convolve(z, np.ones(_LAGS))[: len(z) - 1]
    sizes = np.abs(z[1:]) - np.abs(z[1:]).mean()
    score = previous_sums @ sizes / np.sqrt(previous_sums**2 @ sizes**2)
    return score, 2 * ndtr(-abs(score))
