"""Gaussian process regression, for a smooth function that is nearly quadratic.

The values at z and w have the covariance

    s^2 [(1 + z.w)^2 + (1 + sum_k (z_k - w_k)^2 / 4 l_k^2)^-2 + r^2 n(z)^2 1(z = w)],

which is a quadratic trend, a rational quadratic residual and noise. The lengths l and the noise r
maximise the marginal likelihood, with the variance s^2 profiled out. They are sought on a lattice,
so that a difference in rounding between processors almost never changes them.
"""

import itertools
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import cho_solve, cholesky, solve_triangular

# The lattice: a length is 4 times a power of 1.5, and the noise is 1e-4 times a power of 4.
_USUAL_LENGTH = 4.0
_LENGTH_STEP = 1.5
_USUAL_NOISE = 1e-4
_NOISE_STEP = 4.0
_LOWEST_POWER = -4
_HIGHEST_POWER = 6

_JITTER = 1e-13  # of the diagonal, against rounding
_SEARCH_POINTS = 320  # the most from which the lengths are estimated
_SEARCH_SWEEPS = 3
_ROWS_PER_BATCH = 1024
_SHORTLIST = 1024


class GaussianProcess(NamedTuple):
    """A fitted process. Make one with `fit`.

    Attributes:
        points: where the function is known, of shape (n, d).
        powers: the place on the lattice of each length, and then of the noise.
        offset: the prior mean.
        sd: s.
        factor: the lower Cholesky factor of the points' covariance over s^2.
        coefficients: of each point's covariance function, in the posterior mean.
    """

    points: np.ndarray
    powers: np.ndarray
    offset: float
    sd: float
    factor: np.ndarray
    coefficients: np.ndarray

    @classmethod
    def fit(
        cls, points: np.ndarray, values: np.ndarray, noise: np.ndarray, start: Self | None = None
    ) -> Self:
        """Fit the process to a function's `values`.

        Args:
            points: of shape (n, d), and spread like a standard normal sample.
            values: one for each.
            noise: n(z), the relative size of each value's error.
            start: an earlier fit, whose lengths and noise begin the search.
        """
        every = slice(None, None, -(-len(points) // _SEARCH_POINTS))
        some = points[every], values[every], noise[every]
        best = cls._at(*some, np.zeros(points.shape[1] + 1, int) if start is None else start.powers)
        units, tried = np.eye(len(best.powers), dtype=int), {tuple(best.powers)}
        moves = [*units, units[:-1].sum(axis=0) - units[-1]]  # longer lengths go with a larger s
        for move, sign in list(itertools.product(moves, (1, -1))) * _SEARCH_SWEEPS:
            powers = (best.powers + sign * move).clip(_LOWEST_POWER, _HIGHEST_POWER)
            if tuple(powers) not in tried:
                tried.add(tuple(powers))
                best = max(best, cls._at(*some, powers), key=cls._log_marginal_likelihood)
        return cls._at(points, values, noise, best.powers)

    def predict(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the function's posterior mean and standard deviation at each of the `points`."""
        means, variances = [], []
        for batch in np.array_split(points, -(-len(points) // _ROWS_PER_BATCH)):
            covariance = _covariance(batch, self.points, self.powers)
            explained = (self._whiten(covariance) ** 2).sum(axis=0)
            means.append(self.offset + covariance @ self.coefficients)
            variances.append((1 + (batch**2).sum(axis=1)) ** 2 + 1 - explained)
        return np.concatenate(means), self.sd * np.sqrt(np.concatenate(variances).clip(0))

    def most_informative(
        self, points: np.ndarray, sd: np.ndarray, wanted: np.ndarray, fewest: int, most: int
    ) -> np.ndarray:
        """Choose the points whose values would best settle the function at all of them.

        Each is the least certain, given those before it: a pivoted Cholesky factorisation.

        Args:
            points: the candidates.
            sd: their standard deviations, from `predict`.
            wanted: the choice ends when each would have a standard deviation below this.
            fewest: to choose, if there are so many.
            most: to choose.

        Returns:
            Their rows.
        """
        rows = np.argsort(-sd / wanted)[:_SHORTLIST]
        points, wanted = points[rows], (wanted[rows] / self.sd) ** 2
        variances, chosen = (sd[rows] / self.sd) ** 2, list[int]()
        known, most = len(self.points), min(most, len(rows))
        factor = np.empty((known + most, len(rows)))
        factor[:known] = self._whiten(_covariance(points, self.points, self.powers))
        for size in range(known, known + most):
            best = int(np.argmax(variances / wanted))
            if variances[best] < wanted[best] and len(chosen) >= fewest:
                break
            column = _covariance(points, points[[best]], self.powers)[:, 0]
            column -= factor[:size, best] @ factor[:size]
            factor[size] = column / np.sqrt(max(variances[best], 0) + _noise(self.powers) ** 2)
            variances -= factor[size] ** 2
            variances[best] = -np.inf
            chosen.append(best)
        return rows[chosen]

    @classmethod
    def _at(
        cls, points: np.ndarray, values: np.ndarray, noise: np.ndarray, powers: np.ndarray
    ) -> Self:
        covariance, offset = _covariance(points, points, powers), float(np.median(values))
        diagonal = np.diag_indices(len(points))
        covariance[diagonal] += _JITTER * covariance[diagonal] + (_noise(powers) * noise) ** 2
        factor = cholesky(covariance, lower=True, check_finite=False)
        coefficients = cho_solve((factor, True), values - offset, check_finite=False)
        variance = max((values - offset) @ coefficients / len(values), _JITTER)
        return cls(points, powers, offset, np.sqrt(variance), factor, coefficients)

    def _log_marginal_likelihood(self) -> float:
        return -len(self.points) * np.log(self.sd) - np.log(np.diag(self.factor)).sum()

    def _whiten(self, covariance: np.ndarray) -> np.ndarray:
        return solve_triangular(self.factor, covariance.T, lower=True, check_finite=False)


def _noise(powers: np.ndarray) -> float:
    return _USUAL_NOISE * _NOISE_STEP ** powers[-1]


def _covariance(rows: np.ndarray, columns: np.ndarray, powers: np.ndarray) -> np.ndarray:
    """Without the noise, and over s^2."""
    lengths = _USUAL_LENGTH * _LENGTH_STEP ** powers[:-1]
    left, right = rows / lengths, columns / lengths
    squares = (left**2).sum(axis=1)[:, None] + (right**2).sum(axis=1) - 2 * left @ right.T
    return 1 / (1 + squares / 4) ** 2 + (1 + rows @ columns.T) ** 2
