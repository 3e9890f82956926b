"""A weighted sample of losses, kept as a histogram so that its size does not grow with the paths.

The bins are even in asinh((loss - centre) / scale), so each is under 0.4% wide in the tails. A bin
keeps its losses' total as well as their weight, which makes a tail's mean exact but for one bin.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

_BIN_WIDTH = 0.004
_BINS_EACH_SIDE = 5000  # they reach 240 million scales, and the outermost hold all beyond
_EDGES = np.sinh(_BIN_WIDTH * np.arange(-_BINS_EACH_SIDE, _BINS_EACH_SIDE + 1))
_REMOTE = 1e70  # scales; only a tail that has no mean gets much of its sum from beyond
_MAX_REMOTE_SHARE = 0.01


class Bins(NamedTuple):
    """The placing of the bins."""

    centre: float
    scale: float

    def totals(self, losses: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Return by bin the sum of the `weights`, and of those times the `losses`, as (2, bins).

        Totals of several samples add up. One last bin holds the remote losses.
        """
        standard, count = (losses - self.centre) / self.scale, len(_EDGES) - 1
        bins = (np.arcsinh(standard) / _BIN_WIDTH + _BINS_EACH_SIDE).clip(0, count - 1).astype(int)
        bins += standard > _REMOTE
        return np.array([np.bincount(bins, w, count + 1) for w in (weights, weights * losses)])


class Histogram(NamedTuple):
    """A distribution of losses.

    Attributes:
        bins: where they lie.
        masses: each bin's probability. Their sum is one only to within Monte Carlo error.
        moments: each bin's probability times its mean loss.
    """

    bins: Bins
    masses: np.ndarray
    moments: np.ndarray

    def exceeded(self, probability: float) -> float:
        """Return the loss that is exceeded with this `probability`."""
        beyond = np.cumsum(self.masses[::-1])  # each edge, from the highest down
        return self.bins.centre + self.bins.scale * np.interp(probability, beyond, _EDGES[::-1])

    def half_width(self, tail: float) -> float:
        """Return half the distance between the losses that leave the probability `tail` outside."""
        return (self.exceeded(tail) - self.exceeded(self.masses.sum() - tail)) / 2

    def tail_mean(self, probability: float, of: Callable[[np.ndarray], np.ndarray]) -> float:
        """Return the mean `of` the largest losses, which have this `probability` in all.

        `of` is an increasing function f. With q the quantile, the mean is
        f(q) + E[max(f(loss) - f(q), 0)] / probability (Rockafellar and Uryasev 2000).
        """
        filled, edge = self.masses > 0, of(np.asarray(self.exceeded(probability)))
        excess = of(self.moments[filled] / self.masses[filled]) - edge
        return float(edge + self.masses[filled] @ excess.clip(0) / probability)

    @property
    def has_tail_mean(self) -> bool:
        """Whether the tail's mean converges, as far as floating point can tell."""
        return bool(self.moments[-1] <= _MAX_REMOTE_SHARE * np.abs(self.moments).sum())
