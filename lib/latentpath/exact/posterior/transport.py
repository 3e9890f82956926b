"""Coordinates in which a posterior is nearly standard normal.

It is a triangular transport map. Taken in order, each standardised coordinate x_k becomes

    e = (x_k - a'f) / exp(b'f),        z_k = c sinh(asinh(e / c) - g),

where the features f are 1, the earlier coordinates x_j, and sqrt(c^2 + x_j^2) - c. So `a` follows a
curved ridge, `b` follows a funnel, such as the spread of mu as phi nears 1, and `g` removes skew.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy.optimize import minimize

from latentpath.exact.posterior.weights import effective_size

_BEND = 3.0  # c, in standard deviations; a sharper bend would make the likelihood less smooth in z
_SHRINKAGE = 10.0  # the prior precision of each term that a normal distribution lacks
_MAX_LOG_SCALE = 8.0  # keeps the map finite far from the points that it was fitted to
_GAMMA_KURTOSIS = 1.5  # the excess kurtosis of a gamma distribution, over its squared skewness


class Conditional(NamedTuple):
    """The map of one coordinate, given the earlier ones.

    Attributes:
        location: a.
        log_scale: b.
        skew: g.
    """

    location: np.ndarray
    log_scale: np.ndarray
    skew: float

    def moments(self, earlier: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return a'f and b'f for each row of the `earlier` coordinates."""
        features, middle = _features(earlier), self.log_scale[0]
        log_scale = features @ self.log_scale
        log_scale = log_scale.clip(middle - _MAX_LOG_SCALE, middle + _MAX_LOG_SCALE)
        return features @ self.location, log_scale


class Transport(NamedTuple):
    """An invertible map from points u to nearly standard normal coordinates z, both (n, d).

    Attributes:
        centre: of u.
        sd: of u, so that x = (u - centre) / sd.
        order: in which the coordinates are mapped.
        conditionals: in that order.
    """

    centre: np.ndarray
    sd: np.ndarray
    order: np.ndarray
    conditionals: list[Conditional]

    @classmethod
    def linear(cls, centre: np.ndarray, covariance: np.ndarray) -> Self:
        """Return the map of a normal distribution."""
        sd = np.sqrt(np.diag(covariance))
        correlation = covariance / np.outer(sd, sd)
        conditionals = [_regression(correlation, k) for k in range(len(sd))]
        return cls(centre, sd, np.arange(len(sd)), conditionals)

    @classmethod
    def fit(cls, points: np.ndarray, weights: np.ndarray) -> Self:
        """Fit the map to `points` by maximum likelihood, with `weights` that sum to one."""
        centre = weights @ points
        sd = np.sqrt(weights @ (points - centre) ** 2)
        standard = (points - centre) / sd
        order = _funnels_last(standard, weights)
        ordered = standard[:, order]
        conditionals = [_fit_last(ordered[:, : k + 1], weights) for k in range(len(sd))]
        return cls(centre, sd, order, conditionals)

    def to_normal(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return z, and log |det dz / du|."""
        ordered = ((points - self.centre) / self.sd)[:, self.order]
        normal, log_jacobian = np.empty_like(ordered), -np.log(self.sd).sum()
        for k, conditional in enumerate(self.conditionals):
            location, log_scale = conditional.moments(ordered[:, :k])
            residual = (ordered[:, k] - location) * np.exp(-log_scale)
            normal[:, k], log_derivative = _remove_skew(residual, conditional.skew)
            log_jacobian = log_jacobian + log_derivative - log_scale
        return normal, log_jacobian

    def from_normal(self, normal: np.ndarray) -> np.ndarray:
        """Return the points u whose coordinates are `normal`."""
        ordered = np.empty_like(normal)
        for k, conditional in enumerate(self.conditionals):
            location, log_scale = conditional.moments(ordered[:, :k])
            residual = _remove_skew(normal[:, k], -conditional.skew)[0]
            ordered[:, k] = location + np.exp(log_scale) * residual
        return self.centre + self.sd * ordered[:, np.argsort(self.order)]


def _features(earlier: np.ndarray) -> np.ndarray:
    return np.c_[np.ones(len(earlier)), earlier, np.sqrt(_BEND**2 + earlier**2) - _BEND]


def _remove_skew(residual: np.ndarray, skew: float) -> tuple[np.ndarray, np.ndarray]:
    """z and log dz/de. The opposite skew gives the inverse."""
    root = np.sqrt(_BEND**2 + residual**2)
    cosh, sinh = np.cosh(skew), np.sinh(skew)
    return residual * cosh - root * sinh, np.log(cosh - sinh * residual / root)


def _regression(correlation: np.ndarray, k: int) -> Conditional:
    """Coordinate k of a normal distribution, given those before it."""
    slopes = np.linalg.solve(correlation[:k, :k], correlation[:k, k])
    log_sd = np.log(correlation[k, k] - slopes @ correlation[:k, k]) / 2
    return Conditional(np.r_[0.0, slopes, np.zeros(k)], np.r_[log_sd, np.zeros(2 * k)], 0.0)


def _funnels_last(standard: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """A coordinate whose scale depends on the others has more kurtosis than its skew explains."""
    precision = np.linalg.inv((weights * standard.T) @ standard)
    residuals = standard @ precision / np.sqrt(np.diag(precision))
    return np.argsort(weights @ residuals**4 - _GAMMA_KURTOSIS * (weights @ residuals**3) ** 2)


def _fit_last(ordered: np.ndarray, weights: np.ndarray) -> Conditional:
    """The map of the last coordinate, as a correction to its linear regression on the others."""
    k = ordered.shape[1] - 1
    linear, features = _regression((weights * ordered.T) @ ordered, k), _features(ordered[:, :k])
    sd, size = np.exp(linear.log_scale[0]), features.shape[1]
    response = (ordered[:, k] - features @ linear.location) / sd
    not_normal = np.r_[np.zeros(k + 1), np.ones(k), 0, np.ones(2 * k), 1]
    penalty = not_normal * _SHRINKAGE / effective_size(weights)

    def loss_and_gradient(terms: np.ndarray) -> tuple[float, np.ndarray]:
        log_scale, skew = (features @ terms[size:-1]).clip(-50, 50), terms[-1]
        residual = (response - features @ terms[:size]) * np.exp(-log_scale)
        normal, log_derivative = _remove_skew(residual, skew)
        root, other_root = np.sqrt(_BEND**2 + residual**2), np.sqrt(_BEND**2 + normal**2)
        by_skew = normal / other_root - normal * other_root
        by_residual = residual / root**2 - by_skew / root
        gradient = np.r_[
            -(weights * by_residual * np.exp(-log_scale)) @ features,
            (weights * (1 - by_residual * residual)) @ features,
            weights @ by_skew,
        ]
        loss = weights @ (normal**2 / 2 - log_derivative + log_scale)
        return loss + penalty @ terms**2 / 2, gradient + penalty * terms

    start = np.zeros(2 * size + 1)
    terms = minimize(loss_and_gradient, start, jac=True, method="BFGS", tol=1e-7).x
    location, log_scale = linear.location + sd * terms[:size], linear.log_scale + terms[size:-1]
    return Conditional(location, log_scale, terms[-1])
