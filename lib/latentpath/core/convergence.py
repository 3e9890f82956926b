"""Rank-normalised R-hat and effective sample sizes of Markov chains.

They follow Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021), "Rank-normalization, folding,
and localization", Bayesian Analysis 16(2). Each takes an array of shape (chain, draw). ArviZ has
them too, but takes longer to import than many fits take to run.
"""

import numpy as np
import pandas as pd
from numpyro.diagnostics import effective_sample_size, gelman_rubin
from scipy.special import ndtri

_TAIL_LEVELS = (0.05, 0.95)
_BLOM_OFFSET = 3 / 8  # of the ranks, in normal scores


def r_hat(draws: np.ndarray) -> float:
    """Return the larger split R-hat: of the draws' ranks, or of their distances from the median.

    The first sees chains that differ in location, and the second those that differ in scale.
    """
    halves = _split(draws)
    folded = np.abs(halves - np.median(halves))
    return float(np.fmax(*(gelman_rubin(_normal_scores(part)) for part in (halves, folded))))


def ess_bulk(draws: np.ndarray) -> float:
    """Return the effective sample size of the draws' normal scores."""
    return _effective_size(_normal_scores(_split(draws)))


def ess_tail(draws: np.ndarray) -> float:
    """Return the smaller effective sample size of the 5% and the 95% quantile."""
    quantiles = np.quantile(draws, _TAIL_LEVELS)
    return min(_effective_size(_split(draws <= quantile).astype(float)) for quantile in quantiles)


def _split(draws: np.ndarray) -> np.ndarray:
    half = draws.shape[1] // 2
    return np.concatenate([draws[:, :half], draws[:, -half:]])


def _normal_scores(draws: np.ndarray) -> np.ndarray:
    ranks = pd.Series(draws.ravel()).rank().to_numpy().reshape(draws.shape)
    return ndtri((ranks - _BLOM_OFFSET) / (draws.size + 1 - 2 * _BLOM_OFFSET))


def _effective_size(draws: np.ndarray) -> float:
    """At most S log10(S) for S draws, since the estimate is unstable for antithetic chains."""
    if not np.ptp(draws):
        return float(draws.size)
    size, most = float(effective_sample_size(draws)), draws.size * np.log10(draws.size)
    return float(most) if size < 0 or size > most else size
