"""Distributions close to a posterior, from which independent points are cheap to draw."""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np
from scipy.special import gammaln

from latentpath.exact.posterior.transport import Transport
from latentpath.exact.posterior.weights import effective_size, log_mean_with_error

_TRANSPORTED_DEGREES_OF_FREEDOM = 7
_TRANSPORTED_INFLATION = 1.05

_THINNING_LIMIT = 4.0  # the most that thinning takes off a log density
_THINNING_SDS = 2.0  # the benefit of the doubt that a point gets
_THINNING_QUANTILE = 0.98  # of the weights, above which no point is thinned
_DRAWS_PER_BATCH = 4096
_NORMALISING_DRAWS = 2 * _DRAWS_PER_BATCH  # the fewest from which the constant is estimated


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

    def log_density(self, points: np.ndarray) -> np.ndarray:
        """Return the log density at each row of `points`."""
        nu, d = self.degrees_of_freedom, len(self.centre)
        constant = gammaln((nu + d) / 2) - gammaln(nu / 2) - d / 2 * np.log(nu * np.pi)
        constant -= np.log(np.diag(self.factor)).sum()
        whitened = (points - self.centre) @ np.linalg.inv(self.factor).T
        return constant - (nu + d) / 2 * np.log1p((whitened**2).sum(axis=1) / nu)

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


class TransportedProposal(NamedTuple):
    """A Student t distribution in the coordinates where the posterior is nearly standard normal.

    Attributes:
        transport: the map to those coordinates.
    """

    transport: Transport

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Return `count` independent points, of shape (count, d)."""
        return self.transport.from_normal(self._student.draw(rng, count))

    def log_density(self, points: np.ndarray) -> np.ndarray:
        """Return the log density at each row of `points`."""
        normal, log_jacobian = self.transport.to_normal(points)
        return self._student.log_density(normal) + log_jacobian

    @property
    def _student(self) -> StudentProposal:
        size = len(self.transport.centre)
        shape = _TRANSPORTED_DEGREES_OF_FREEDOM, _TRANSPORTED_INFLATION
        return StudentProposal(np.zeros(size), np.eye(size), *shape)


class Thinned(NamedTuple):
    """Independent points from a thinned proposal.

    Attributes:
        points: of shape (n, d).
        log_density: at each.
        log_density_se: the standard error of the normalising constant, which they share.
    """

    points: np.ndarray
    log_density: np.ndarray
    log_density_se: float


def draw_thinned(
    proposal: TransportedProposal,
    approximate: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]],
    rng: np.random.Generator,
    count: int,
) -> Thinned:
    """Draw from a density q, reshaped by rejection to follow an approximate log posterior f.

    A draw u is kept with a probability proportional to exp(f(u) + 2 sd(u)) / q(u), clipped to
    between exp(-4) and 1. So a bad f costs efficiency, and never cuts off part of the posterior.

    Args:
        proposal: q.
        approximate: returns f and its standard deviation sd, at each row of its argument.
        rng: the random numbers.
        count: the number of points to keep.
    """
    kept, log_densities, chances = list[np.ndarray](), list[np.ndarray](), list[np.ndarray]()
    while sum(map(len, kept)) < count or sum(map(len, chances)) < _NORMALISING_DRAWS:
        points = proposal.draw(rng, _DRAWS_PER_BATCH)
        log_density, (mean, sd) = proposal.log_density(points), approximate(points)
        if not kept:
            lowest = mean - _THINNING_SDS * sd - log_density
            ceiling = np.quantile(lowest[np.isfinite(lowest)], _THINNING_QUANTILE)
        log_chance = (mean + _THINNING_SDS * sd - log_density - ceiling).clip(-_THINNING_LIMIT, 0)
        chances.append(np.exp(log_chance))
        is_kept = rng.random(len(points)) < chances[-1]
        kept.append(points[is_kept])
        log_densities.append((log_density + log_chance)[is_kept])
    log_constant, se = log_mean_with_error(np.concatenate(chances))
    log_density = np.concatenate(log_densities)[:count] - log_constant
    return Thinned(np.concatenate(kept)[:count], log_density, se)
