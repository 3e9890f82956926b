"""Whether losses exceed a value at risk as often as they should, and independently.

Kupiec's test is the likelihood ratio for the rate of breaches. Christoffersen's adds the ratio of
a two-state Markov chain against independence. Both depend on the sequence of breaches only
through a "pattern" of four numbers: the count of breaches, the count of their runs, and whether
the first and the last step are breaches.
"""

import functools
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, gammaln, xlogy

_MAX_ENUMERATED = 250  # expected breaches; beyond this, chi-square is as accurate
_TIE_TOLERANCE = 1e-9
_CACHED_DISTRIBUTIONS = 4  # one for each level, which all models share


class Backtest(NamedTuple):
    """The number of breaches, and each test's statistic and p-value.

    With a dozen breaches the statistics are far from chi-square. So each p is a mid-p value from
    the statistic's exact distribution.
    """

    breaches: int
    kupiec: float
    kupiec_p: float
    christoffersen: float
    christoffersen_p: float


def backtest(breached: np.ndarray, rate: float) -> Backtest:
    """Test a value at risk.

    Args:
        breached: at each time step, whether the loss exceeded it.
        rate: the probability of a breach if it is right.

    Returns:
        Both tests.
    """
    hits = np.asarray(breached, int)
    steps, count, runs = len(hits), int(hits.sum()), int((np.diff(hits, prepend=0) == 1).sum())
    kupiec, christoffersen = map(float, _statistics(steps, rate, count, runs, hits[0], hits[-1]))
    if steps * rate > _MAX_ENUMERATED:
        return Backtest(count, kupiec, chdtrc(1, kupiec), christoffersen, chdtrc(2, christoffersen))
    probabilities, every_kupiec, every_christoffersen = _null_distribution(steps, rate)

    def mid_p(observed: float, possible: np.ndarray) -> float:
        tied = np.abs(possible - observed) <= _TIE_TOLERANCE
        return float(probabilities @ ((possible > observed + _TIE_TOLERANCE) + tied / 2))

    kupiec_p = mid_p(kupiec, every_kupiec)
    christoffersen_p = mid_p(christoffersen, every_christoffersen)
    return Backtest(count, kupiec, kupiec_p, christoffersen, christoffersen_p)


@functools.lru_cache(_CACHED_DISTRIBUTIONS)
def _null_distribution(steps: int, rate: float) -> tuple[np.ndarray, ...]:
    """Return the probability of each pattern, and its two statistics."""
    patterns, probabilities = _patterns(steps, rate)
    return probabilities, *_statistics(steps, rate, *patterns)


def _statistics(steps: int, rate: float, *pattern: np.ndarray | int) -> tuple[np.ndarray, ...]:
    """Return Kupiec's and Christoffersen's statistics, for one pattern or an array of them."""
    count, runs, first, last = map(np.asarray, pattern)
    others = steps - count
    kupiec = 2 * (_max_loglik(count, others) - xlogy(count, rate) - xlogy(others, 1 - rate))
    # n_ij counts the transitions from i to j, where 1 is a breach.
    n01, n10, n11 = runs - first, runs - last, count - runs
    n00 = steps - 1 - n01 - n10 - n11
    markov = _max_loglik(n01, n00) + _max_loglik(n11, n10)
    return kupiec, kupiec + 2 * (markov - _max_loglik(n01 + n11, n00 + n10))


def _max_loglik(ones: np.ndarray, zeros: np.ndarray) -> np.ndarray:
    """Return the maximised Bernoulli log-likelihood of so many ones and zeros."""
    return xlogy(ones, ones) + xlogy(zeros, zeros) - xlogy(ones + zeros, ones + zeros)


def _patterns(steps: int, rate: float) -> tuple[np.ndarray, np.ndarray]:
    """Return every pattern that is not negligible, as (4, patterns), and its null probability."""
    max_count = int(min(steps * rate + 12 * np.sqrt(steps * rate) + 20, steps))
    patterns = np.indices((max_count + 1, max_count + 1, 2, 2)).reshape(4, -1)
    count, runs, first, last = patterns
    runs_between = runs + 1 - first - last
    log_sequences = _log_compositions(count, runs) + _log_compositions(steps - count, runs_between)
    probabilities = np.exp(log_sequences + xlogy(count, rate) + xlogy(steps - count, 1 - rate))
    possible = (probabilities > 0) & (runs >= np.maximum(first, last))
    return patterns[:, possible], probabilities[possible]


def _log_compositions(total: np.ndarray, parts: np.ndarray) -> np.ndarray:
    """Return log C(total - 1, parts - 1), the ways to write `total` as so many positive parts."""
    valid = (parts >= 1) & (parts <= total)
    n, k = np.where(valid, total, 1), np.where(valid, parts, 1)
    log_ways = gammaln(n) - gammaln(k) - gammaln(n - k + 1)
    return np.where(valid, log_ways, np.where((total == 0) & (parts == 0), 0.0, -np.inf))
