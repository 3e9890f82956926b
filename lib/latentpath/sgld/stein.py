"""The kernel Stein discrepancy, which measures draws against a posterior by its gradient."""

from typing import Any

import numpy as np

from latentpath.errors import InputError

_PAIRS_AT_ONCE = 2**20


def stein_discrepancy(points: Any, gradients: Any, *, marginal: bool = False) -> np.ndarray:
    """One term for each coordinate, whose sum is equation (29) of Aicher et al.

    The kernel is (1 + distance^2)^(-1/2). Time is quadratic in the draws, and memory linear.

    Args:
        points: a row for each draw.
        gradients: of the log posterior at each, as from `posterior_gradients`.
        marginal: give each coordinate a kernel on itself alone, as the authors' code does.

    >>> float(stein_discrepancy([[0.0]], [[0.0]])[0])
    1.0
    """
    points, gradients = np.asarray(points, float), np.asarray(gradients, float)
    if points.ndim != 2 or points.shape != gradients.shape or points.size == 0:
        raise InputError("points and gradients must both have shape (draws, coordinates).")
    if not (np.isfinite(points).all() and np.isfinite(gradients).all()):
        raise InputError("points and gradients must be finite; leave out chains that diverged.")
    total, rows = np.zeros(points.shape[1]), max(_PAIRS_AT_ONCE // points.size, 1)
    for first in range(0, len(points), rows):
        gap, own = (
            points[first : first + rows, None] - points,
            gradients[first : first + rows, None],
        )
        kernel = (1 + (gap**2 if marginal else (gap**2).sum(axis=2, keepdims=True))) ** -0.5
        bend = 1 + (own - gradients) * gap - 3 * (gap * kernel) ** 2
        total += (own * gradients * kernel + bend * kernel**3).sum(axis=(0, 1))
    return np.sqrt(total.clip(0)) / len(points)
