"""The likelihood-ratio set, (47) of Gilch and Reich (2025), as a region to maximise over."""

import itertools
from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq
from scipy.special import gammaincinv

from latentpath.errors import NumericalError, warn
from latentpath.exact.grids.grid import Grid
from latentpath.rqi.constrained_search import Evaluation, Maxima, maximise_each
from latentpath.rqi.likelihood_surface import LikelihoodSurface

# Takes a vector and a grid that suits it. Returns the values of n objectives, their gradients of
# shape (n, d), and the log-likelihood's gradient; or None if they cannot be computed.
Objectives = Callable[[np.ndarray, Grid], tuple[np.ndarray, np.ndarray, np.ndarray] | None]

_DIFFERENCE_STEP = 1e-3  # in the surface's `scales`, as is the next
_MAX_RADIUS = 3.0  # first guess at the set's radius, along an axis where the likelihood is flat
_MIN_SHRINKAGE = 0.02  # of an axis, from that first guess
_RAY_DISTANCES = 1.1 * 1.7 ** np.arange(6)  # tried in turn, to bracket the boundary
_AT_LIMIT = 0.02  # a maximum this near the box, as a share of the set's extent, has reached it


class LikelihoodRegion:
    """The vectors in the surface's box whose log-likelihood is within `drop` of the maximum.

    Searches move a *point*, which stands for the vector mle + axes @ point. The set is roughly the
    unit ball in those coordinates, which are ours.

    Attributes:
        surface: the log-likelihood. If a higher maximum turns up, the surface moves to it.
        drop: half the chi-squared quantile at `level`, with d degrees of freedom.
        axes: the set's principal semi-axes, as the columns of a (d, d) matrix.
        grid: one that suits the maximum.
    """

    def __init__(self, surface: LikelihoodSurface, level: float) -> None:
        self.surface, self.drop = surface, gammaincinv(len(surface.mle) / 2, level)
        self._find_axes_and_starts()
        while (better := surface.better_vector()) is not None:
            surface.maximise(better)
            self._find_axes_and_starts()

    def vector(self, point: np.ndarray) -> np.ndarray:
        """Return the surface's vector for `point`."""
        return self.surface.mle + self.axes @ point

    def maximise(
        self, objectives: Objectives, tolerance: float, describe: Callable[[int], str]
    ) -> Maxima:
        """Return `maximise_each` of the `objectives` over the set, and warn if it is unbounded."""
        surface, extents = self.surface, np.linalg.norm(self.axes, axis=1)
        box_gradients = np.concatenate([self.axes, -self.axes]) / np.tile(extents, 2)[:, None]

        def evaluate(point: np.ndarray) -> Evaluation | None:
            vector = self.vector(point)
            if (loglik := surface.loglik(vector)) is None:
                return None
            if (result := objectives(vector, loglik.grid)) is None:
                return None
            values, gradients, score = result
            # Constraint (65), in logs, and then the box. Each is scaled so that near its boundary
            # it is the distance from there: the first is about (1 - |point|^2) / 2.
            likelihood_slack = (1 + (loglik.value - surface.max_loglik) / self.drop) / 2
            box_slack = np.r_[vector - surface.box[0], surface.box[1] - vector]
            slack = np.r_[likelihood_slack, box_slack / np.tile(extents, 2)]
            slack_gradients = np.vstack([score @ self.axes / (2 * self.drop), box_gradients])
            evaluation = Evaluation(values, gradients @ self.axes, slack, slack_gradients)
            return evaluation if all(np.isfinite(part).all() for part in evaluation) else None

        maxima = maximise_each(evaluate, self._starts, tolerance, describe)
        self._warn_if_unbounded(np.array([self.vector(point) for point in maxima.points]), extents)
        return maxima

    def _find_axes_and_starts(self) -> None:
        """Take the axes' directions from the Hessian, and their lengths from the true boundary.

        The starting points are the maximum, and the boundary along each axis and each diagonal
        between two axes.
        """
        surface, mle, size = self.surface, self.surface.mle, len(self.surface.mle)
        if (maximum := surface.loglik(mle)) is None:
            raise NumericalError("The likelihood cannot be computed at its maximum; pass `bounds`.")
        self.grid = maximum.grid
        shifts = [np.zeros(size), *np.diag(_DIFFERENCE_STEP * surface.scales)]
        scores = np.array([surface.score(mle + shift, self.grid) for shift in shifts])
        scores *= surface.scales
        information = (scores[0] - scores[1:]) / _DIFFERENCE_STEP
        eigenvalues, eigenvectors = np.linalg.eigh((information + information.T) / 2)
        eigenvalues = np.maximum(eigenvalues, 2 * self.drop / _MAX_RADIUS**2)
        radii = np.sqrt(2 * self.drop / eigenvalues)  # of the Wald ellipsoid
        axes = surface.scales[:, None] * eigenvectors * radii

        on_axes = [self._boundary(sign * axis) for axis in axes.T for sign in (1, -1)]
        lengths = np.linalg.norm(np.linalg.solve(axes, (on_axes - mle).T), axis=0)
        self.axes = axes * np.maximum(lengths.reshape(size, 2).mean(axis=1), _MIN_SHRINKAGE)
        on_diagonals = [
            self._boundary((first_sign * first + second_sign * second) / np.sqrt(2))
            for first, second in itertools.combinations(self.axes.T, 2)
            for first_sign, second_sign in itertools.product((1, -1), repeat=2)
        ]
        vectors = np.array([mle, *on_axes, *on_diagonals])
        self._starts = np.linalg.solve(self.axes, (vectors - mle).T).T

    def _boundary(self, direction: np.ndarray) -> np.ndarray:
        """Return the vector at which a ray from the maximum, clipped to the box, leaves the set."""
        surface = self.surface

        def along(distance: float) -> np.ndarray:
            return np.clip(surface.mle + distance * direction, *surface.box)

        def excess(distance: float) -> float:
            """Positive outside the set. The square root makes it nearly linear in the distance."""
            if (loglik := surface.loglik(along(distance))) is None:
                return 1.0
            return np.sqrt(max(surface.max_loglik - loglik.value, 0) / self.drop) - 1

        for inner, outer in itertools.pairwise([0.0, *_RAY_DISTANCES]):
            if excess(outer) > 0:
                return along(brentq(excess, inner, outer, xtol=2e-3))
        return along(_RAY_DISTANCES[-1])

    def _warn_if_unbounded(self, vectors: np.ndarray, extents: np.ndarray) -> None:
        """Warn of each side of the box that any of `vectors` reaches, unless the user set it."""
        surface = self.surface
        reached = (np.abs(vectors[:, None] - surface.box) < _AT_LIMIT * extents).any(axis=0)
        for side, index in np.argwhere(reached & ~np.isfinite(surface.user_box)):
            at_limit, name = surface.mle.copy(), surface.names[index]
            at_limit[index] = surface.box[side, index]
            limit, best = (
                np.ravel(surface.model_at(at).params[name]) for at in (at_limit, surface.mle)
            )
            value = limit[np.argmax(abs(limit - best))]  # the entry that moved, of an array
            warn(
                f"The data do not bound {name} from {('below', 'above')[side]}, so the search "
                f"stopped at {value:.6g}. Pass `bounds` to choose that limit, or hold it fixed."
            )
