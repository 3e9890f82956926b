"""Distributions close to a posterior, from which independent points are cheap to draw."""

import dataclasses
import itertools
from typing import NamedTuple, Self

import numpy as np
from scipy.special import gammaln

_THINNING_LIMIT = 5.0  # the most that thinning takes off a log density
_FITTED_RANGE = 12.0  # a pilot point this far below the top, in log weight, is not fitted
_MAX_DEGREE = 6
_POINTS_PER_COEFFICIENT = 3
_NORMALISING_DRAWS = 2**16  # the fewest from which the thinned density's constant is estimated
_DRAWS_PER_BATCH = 4096


class StudentProposal(NamedTuple):
    """A multivariate Student t distribution. Ours, since `scipy.stats` is slow to import.

    Attributes:
        centre: of shape (d,).
        covariance: the estimate of the posterior's, of shape (d, d).
        degrees_of_freedom: few, so that its tails are heavier than the posterior's.
        inflation: its scale matrix is `inflation` squared times `covariance`.
    """

    centre: np.ndarray
    covariance: np.ndarray
    degrees_of_freedom: int = 4
    inflation: float = 1.2

    @property
    def factor(self) -> np.ndarray:
        """The lower Cholesky factor of the scale matrix."""
        return self.inflation * np.linalg.cholesky(self.covariance)

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Return `count` independent points, of shape (count, d)."""
        chi_squares = rng.chisquare(self.degrees_of_freedom, (count, 1))
        return self.points_from(chi_squares, rng.standard_normal((count, len(self.centre))))

    def points_from(self, chi_squares: np.ndarray, normals: np.ndarray) -> np.ndarray:
        """Return the points for `chi_squares` of shape (n, 1) and standard `normals`, (n, d)."""
        standard = np.sqrt(self.degrees_of_freedom / chi_squares) * normals
        return self.centre + standard @ self.factor.T

    def whiten(self, points: np.ndarray) -> np.ndarray:
        """Return `points` in coordinates where the centre is 0 and the scale matrix is I."""
        return (points - self.centre) @ np.linalg.inv(self.factor).T

    def log_density(self, points: np.ndarray) -> np.ndarray:
        """Return the log density at each row of `points`."""
        nu, d = self.degrees_of_freedom, len(self.centre)
        constant = gammaln((nu + d) / 2) - gammaln(nu / 2) - d / 2 * np.log(nu * np.pi)
        constant -= np.log(np.diag(self.factor)).sum()
        return constant - (nu + d) / 2 * np.log1p((self.whiten(points) ** 2).sum(axis=1) / nu)

    def adapted(self, points: np.ndarray, weights: np.ndarray, shrink_centre: bool = True) -> Self:
        """Move toward the mean and covariance of an importance sample.

        With n effective points in d dimensions it moves n / (n + 2 d) of the way, so that a poor
        sample cannot make the covariance singular.

        Args:
            points: of shape (count, d).
            weights: which sum to one.
            shrink_centre: if False, the centre moves all the way.
        """
        effective = effective_size(weights)
        rate = effective / (effective + 2 * len(self.centre))
        centre_rate = rate if shrink_centre else 1.0
        centre = (1 - centre_rate) * self.centre + centre_rate * weights @ points
        offsets = points - centre
        covariance = (1 - rate) * self.covariance + rate * (weights * offsets.T) @ offsets
        return self._replace(centre=centre, covariance=covariance)


@dataclasses.dataclass(frozen=True)
class ThinnedProposal:
    """A Student t density q, reshaped by rejection to follow a polynomial f.

    A draw u is kept with probability exp(f(u)) / q(u), clipped to between exp(-5) and 1. So a bad
    fit costs efficiency, and never cuts off part of the posterior.

    Attributes:
        base: q.
        degree: that of f, which approximates the log posterior minus `log_scale`.
        coefficients: of its monomials in the whitened coordinates.
        log_scale: a high quantile of the log posterior minus log q.
    """

    base: StudentProposal
    degree: int
    coefficients: np.ndarray
    log_scale: float

    @classmethod
    def fit(cls, base: StudentProposal, points: np.ndarray, log_posterior: np.ndarray) -> Self:
        """Fit f to the `log_posterior` at pilot `points`, by weighted least squares.

        The degree is the one with the least leave-one-out error.
        """
        log_ratios = log_posterior - base.log_density(points)
        log_scale = float(np.quantile(log_ratios[np.isfinite(log_ratios)], 0.99))
        used = log_ratios > log_scale - _FITTED_RANGE
        weights = np.exp(np.minimum(log_ratios[used] - log_scale, 0) / 3)
        whitened, response = base.whiten(points[used]), (log_posterior[used] - log_scale) * weights
        fits = []
        for degree in range(_MAX_DEGREE + 1):
            design = _monomials(whitened, degree) * weights[:, None]
            if degree and design.shape[1] * _POINTS_PER_COEFFICIENT > len(design):
                break
            inverse = np.linalg.pinv(design)
            coefficients, leverage = inverse @ response, (design * inverse.T).sum(axis=1)
            left_out = (design @ coefficients - response) / np.maximum(1 - leverage, 1e-6)
            fits.append((np.minimum(left_out**2, 1).mean(), degree, coefficients))
        _, degree, coefficients = min(fits, key=lambda fit: fit[0])
        return cls(base, degree, coefficients, log_scale)

    def unnormalised_log_density(self, points: np.ndarray) -> np.ndarray:
        """Return log q plus the log probability of being kept, at each row of `points`."""
        return self.base.log_density(points) + self._log_prob_kept(points)

    def draw(self, rng: np.random.Generator, count: int) -> tuple[np.ndarray, float, float]:
        """Draw `count` independent points.

        Returns:
            The points, the estimated log of the density's normalising constant, and the standard
            error of that estimate.
        """
        kept, batches = list[np.ndarray](), list[np.ndarray]()
        while sum(map(len, kept)) < count or sum(map(len, batches)) < _NORMALISING_DRAWS:
            points = self.base.draw(rng, _DRAWS_PER_BATCH)
            batches.append(np.exp(self._log_prob_kept(points)))
            kept.append(points[rng.random(len(points)) < batches[-1]])
        return np.concatenate(kept)[:count], *log_mean_with_error(np.concatenate(batches))

    def _log_prob_kept(self, points: np.ndarray) -> np.ndarray:
        if self.degree < 2:  # there were too few points to fit a density
            return np.zeros(len(points))
        fitted = _monomials(self.base.whiten(points), self.degree) @ self.coefficients
        return np.clip(fitted - self.base.log_density(points), -_THINNING_LIMIT, 0)


def effective_size(weights: np.ndarray) -> float:
    """Return the effective sample size 1 / sum(w^2), for `weights` that sum to one."""
    return 1 / (weights @ weights)


def log_mean_with_error(values: np.ndarray) -> tuple[float, float]:
    """Return the log of the mean of independent `values`, and its standard error."""
    return float(np.log(values.mean())), float(values.std() / values.mean() / np.sqrt(len(values)))


def reject_nan(log_densities: np.ndarray) -> np.ndarray:
    """Return `log_densities` with minus infinity for any that could not be computed."""
    return np.where(np.isfinite(log_densities), log_densities, -np.inf)


def _monomials(points: np.ndarray, degree: int) -> np.ndarray:
    """A column for every monomial up to the degree, each built from an earlier one."""
    columns: dict[tuple[int, ...], np.ndarray] = {(): np.ones(len(points))}
    for power in range(1, degree + 1):
        for axes in itertools.combinations_with_replacement(range(points.shape[1]), power):
            columns[axes] = columns[axes[:-1]] * points[:, axes[-1]]
    return np.array(list(columns.values())).T
