"""The kernel Stein discrepancy, which compares draws with a posterior through its gradient."""

from typing import Any

import numpy as np

from latentpath.errors import InputError

_BLOCK_SIZE = 2**20  # numbers in each temporary array


def stein_discrepancy(points: Any, gradients: Any, *, marginal: bool = False) -> np.ndarray:
    """The kernel Stein discrepancy of some draws: equations (29) and (30) of Aicher et al.

    The kernel is k = (1 + squared distance)^(-1/2). For two draws that differ by r in coordinate
    j, and have gradients g and h there, (30) works out to::

        K_j = g h k + (1 + (g - h) r - 3 r^2 k^2) k^3

    Time is quadratic in the number of draws, and memory is linear.

    Args:
        points: the draws, of shape (n, d).
        gradients: of the log posterior at each, of shape (n, d), as from `posterior_gradients`.
        marginal: measure each coordinate's distance in that coordinate alone, as the authors' code
            does. The paper uses the whole vector.

    Returns:
        For each coordinate j, the square root of the mean of K_j over all pairs. The sum of these
        d terms is (29). Smaller is better.

    Examples:
        >>> float(stein_discrepancy([[0.0]], [[0.0]])[0])
        1.0
    """
    points, gradients = np.asarray(points, float), np.asarray(gradients, float)
    if points.ndim != 2 or points.shape != gradients.shape or points.size == 0:
        raise InputError("points and gradients must both have shape (draws, coordinates).")
    if not (np.isfinite(points).all() and np.isfinite(gradients).all()):
        raise InputError("points and gradients must be finite; leave out chains that diverged.")
    total, rows = np.zeros(points.shape[1]), max(_BLOCK_SIZE // points.size, 1)
    for first in range(0, len(points), rows):
        block = slice(first, first + rows)
        r, g, h = points[block, None] - points, gradients[block, None], gradients
        squared_distance = r**2 if marginal else (r**2).sum(axis=2, keepdims=True)
        k = (1 + squared_distance) ** -0.5
        total += (g * h * k + (1 + (g - h) * r - 3 * (r * k) ** 2) * k**3).sum(axis=(0, 1))
    return np.sqrt(total.clip(0)) / len(points)
