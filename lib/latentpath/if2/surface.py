"""A quadratic surface through noisy log-likelihoods: IF2's last step, and its standard errors.

IF2 ends near a maximum, but its swarm has drifted by chance, and says little of the curvature. So
particle filters are run at points scattered around the estimate, and a quadratic is fitted to them
by weighted least squares. Its Newton step gives the next centre, and its curvature the next
scatter. This is the smoothing of `mcap`, in all the parameters at once. It is ours.

Points are vectors of a `CentredTransform`, so a unit is a large change in any parameter.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

_POINTS_PER_COEFFICIENT = 6  # in each stage
_MIN_POINTS = 80
_MIN_STAGES = 3
_MAX_STAGES = 16
# The points' scatter in standard errors: wide enough to rise above the noise, and no wider.
_MIN_RADIUS = 0.3
_MAX_RADIUS = 1.3
_MIN_PRECISION = 0.7  # of the scatter, in a direction where the likelihood is flat
_MAX_PRECISION_CHANGE = 4.0  # a factor, from one stage to the next
_KERNEL_WIDTH = 1.5  # of the weights, in the scatter's standard deviations
_MISFIT_SHARE = 0.1  # of a point's fall from the top; so much is expected of a quadratic's error
_MAX_STEP = 1.5  # along any axis, in the scatter's standard deviations
_SIGNIFICANT = 2.0  # standard errors of a slope
_MAX_GAIN = 0.04  # the search ends when a step predicts less, twice in a row


class Surface(NamedTuple):
    """The last quadratic.

    Attributes:
        centre: its maximum, shape (d,).
        information: the negative of its Hessian, shape (d, d).
        converged: whether no further step promised anything.
    """

    centre: np.ndarray
    information: np.ndarray
    converged: bool


def climb_surface(
    logliks: Callable[[np.ndarray], np.ndarray],
    start: np.ndarray,
    sds: np.ndarray,
    noise: float,
    rng: np.random.Generator,
) -> Surface:
    """Maximise a noisy log-likelihood by a sequence of local quadratics.

    Args:
        logliks: from points (n, d) to independent estimates, which are NaN where there is none.
        start: near a maximum.
        sds: a guess at the standard errors.
        noise: the standard deviation of one estimate.
        rng: scatters the points.
    """
    size, radius = len(start), np.clip(np.sqrt(noise), _MIN_RADIUS, _MAX_RADIUS)
    count = max(_POINTS_PER_COEFFICIENT * (size + 1) * (size + 2) // 2, _MIN_POINTS)
    centre, factor, calm_stages = start, np.diag(sds), 0  # factor factor' is the covariance
    points, values = np.empty((0, size)), np.empty(0)
    for stage in range(1, _MAX_STAGES + 1):
        normals = rng.standard_normal((count // 2, size)).clip(-2.5, 2.5)
        new = centre + radius * np.r_[normals, -normals] @ factor.T
        points, values = np.r_[points, new], np.r_[values, logliks(new)]
        whitened = np.linalg.solve(factor, (points - centre).T).T
        slope, slope_covariance, curvature = _quadratic(whitened, values, radius, noise)
        inverse = np.linalg.inv(factor)
        information = inverse.T @ curvature @ inverse

        curvatures, axes = np.linalg.eigh(curvature)
        slopes, errors = slope @ axes, np.sqrt(np.diag(axes.T @ slope_covariance @ axes))
        # Where the surface is flat, a slope that is only noise must not carry the centre far.
        damping = np.maximum(np.abs(slopes), _SIGNIFICANT * errors) / (_MAX_STEP * radius)
        steps = slopes / np.maximum(curvatures, damping)
        centre = centre + factor @ axes @ steps
        real_slopes = (np.abs(slopes) - errors).clip(0)
        calm_stages = calm_stages + 1 if real_slopes @ np.abs(steps) / 2 < _MAX_GAIN else 0
        if converged := calm_stages >= 2 and stage >= _MIN_STAGES:
            break
        changes = curvatures.clip(1 / _MAX_PRECISION_CHANGE, _MAX_PRECISION_CHANGE)
        directions, spreads, _ = np.linalg.svd(factor @ axes / np.sqrt(changes))
        factor = directions * spreads.clip(max=_MIN_PRECISION**-0.5)
    return Surface(centre, information, converged)


def _quadratic(
    points: np.ndarray, values: np.ndarray, radius: float, noise: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Fit a + g.u - u'Cu / 2 near zero. Return g, its covariance, and C."""
    size, is_finite = points.shape[1], np.isfinite(values)
    points, values = points[is_finite], values[is_finite]
    first, second = np.triu_indices(size)
    design = np.c_[np.ones(len(points)), points, points[:, first] * points[:, second]]
    excess = ((points / radius) ** 2).sum(axis=1) - size  # zero for a typical point of this stage
    nearness = np.exp(-excess.clip(0) / (2 * _KERNEL_WIDTH**2))
    top = np.quantile(values, 0.9, weights=nearness, method="inverted_cdf")
    variances = noise**2 + (_MISFIT_SHARE * (top - values).clip(0)) ** 2 + 1e-6
    roots = np.sqrt(nearness / variances)
    solver = np.linalg.pinv(design * roots[:, None]) * roots
    coefficients = solver @ (values - top)
    covariance = (solver * variances) @ solver.T
    curvature = np.zeros((size, size))
    curvature[first, second] = -coefficients[1 + size :]
    linear = slice(1, 1 + size)
    return coefficients[linear], covariance[linear, linear], curvature + curvature.T
