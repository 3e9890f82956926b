"""A law close to a posterior, from which independent points are cheap to draw.

It is a wide Student law, thinned by a polynomial that is fitted to the log posterior at pilot
points. The thinning is bounded, so a bad fit costs efficiency and never coverage.
"""

import dataclasses
import itertools
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

_FREEDOM, _WIDENING = 4, 1.2
_DEPTH = 5.0  # the most that a log density is thinned by
_RELEVANT = 12.0  # a pilot point this far below the top, in log weight, is not fitted
_MOST_DEGREE, _POINTS_A_TERM = 6, 3
_NORMALISING = 2**16


class Student(NamedTuple):
    centre: np.ndarray
    factor: np.ndarray

    @classmethod
    def about(cls, centre: np.ndarray, covariance: np.ndarray) -> "Student":
        return cls(centre, _WIDENING * np.linalg.cholesky(covariance))

    def draw(self, random: np.random.Generator, count: int) -> np.ndarray:
        spread = np.sqrt(_FREEDOM / random.chisquare(_FREEDOM, (count, 1)))
        return (
            self.centre + spread * random.standard_normal((count, len(self.centre))) @ self.factor.T
        )

    def whiten(self, points: np.ndarray) -> np.ndarray:
        return (points - self.centre) @ np.linalg.inv(self.factor).T

    def log_density(self, points: np.ndarray) -> np.ndarray:
        size, squares = len(self.centre), (self.whiten(points) ** 2).sum(axis=1)
        half = (_FREEDOM + size) / 2
        constant = gammaln(half) - gammaln(_FREEDOM / 2) - size / 2 * np.log(_FREEDOM * np.pi)
        return constant - np.log(np.diag(self.factor)).sum() - half * np.log1p(squares / _FREEDOM)


@dataclasses.dataclass(frozen=True)
class Thinned:
    base: Student
    degree: int
    coefficients: np.ndarray
    top: float  # of the log posterior over the base's log density

    @classmethod
    def fitted(cls, base: Student, points: np.ndarray, log_posterior: np.ndarray) -> "Thinned":
        """The degree is the one that best predicts each point from the others."""
        ratios = log_posterior - base.log_density(points)
        top = float(np.quantile(ratios[np.isfinite(ratios)], 0.99))
        used = ratios > top - _RELEVANT
        white, heights = base.whiten(points[used]), log_posterior[used] - top
        weights, fits = np.exp(np.minimum(ratios[used] - top, 0) / 3), []
        for degree in range(_MOST_DEGREE + 1):
            terms = _terms(white, degree) * weights[:, None]
            if degree and terms.shape[1] * _POINTS_A_TERM > len(terms):
                break
            inverse = np.linalg.pinv(terms)
            coefficients, leverage = inverse @ (heights * weights), (terms * inverse.T).sum(axis=1)
            misses = (terms @ coefficients - heights * weights) / np.maximum(1 - leverage, 1e-6)
            fits.append((np.minimum(misses**2, 1).mean(), degree, coefficients))
        return cls(base, *min(fits, key=lambda fit: fit[0])[1:], top)

    def log_kept(self, points: np.ndarray) -> np.ndarray:
        """The log chance that a draw of the base is kept."""
        if self.degree < 2:  # too few points to bend a density
            return np.zeros(len(points))
        fitted = _terms(self.base.whiten(points), self.degree) @ self.coefficients
        return np.clip(fitted - self.base.log_density(points), -_DEPTH, 0)

    def draw(self, random: np.random.Generator, count: int) -> tuple[np.ndarray, np.ndarray, float]:
        """Points, their log density, and the standard error of its constant."""
        kept, chances = list[np.ndarray](), list[np.ndarray]()
        while sum(map(len, kept)) < count or sum(map(len, chances)) < _NORMALISING:
            tried = self.base.draw(random, 4096)
            chances.append(np.exp(self.log_kept(tried)))
            kept.append(tried[random.random(len(tried)) < chances[-1]])
        points, chance = np.concatenate(kept)[:count], np.concatenate(chances)
        logs = self.base.log_density(points) + self.log_kept(points) - np.log(chance.mean())
        return points, logs, float(chance.std() / chance.mean() / np.sqrt(len(chance)))


def _terms(white: np.ndarray, degree: int) -> np.ndarray:
    """Every monomial up to the degree, each built from one before it."""
    columns: dict[tuple[int, ...], np.ndarray] = {(): np.ones(len(white))}
    for power in range(1, degree + 1):
        for axes in itertools.combinations_with_replacement(range(white.shape[1]), power):
            columns[axes] = columns[axes[:-1]] * white[:, axes[-1]]
    return np.array(list(columns.values())).T
