"""Control variates and preconditioning, which Aicher et al. mention but do not use.

All of this is ours, and its thresholds are heuristics. "Information" means minus the Hessian of
the log posterior. Points and gradients are in the chain's coordinates, of which there are d.
"""

import dataclasses

import numpy as np
from scipy.linalg import eigh

from latentpath.errors import NumericalError
from latentpath.filters.score import ParticleScore
from latentpath.sgld.stochastic_gradient import ControlVariate, StochasticGradient
from latentpath.sgld.windows import Windows

_SAMPLED_WINDOWS = 128  # behind an estimate of the information
_MAX_DIFFERENCE_STEP = 0.3
_RIDGE = 1e-6  # keeps an outer product positive definite
_MIN_INFORMATION_RATIO = 0.02  # of the Hessian to the outer product, in any direction
_MIN_CORRECTION = 0.25  # of the information, so that no standard deviation more than doubles
_UNIFORM_WEIGHT = 0.2  # relative to the mean sensitivity, so that every window can be drawn


def finite_gradients(
    gradient: StochasticGradient, point: np.ndarray, indices: np.ndarray, seed: int
) -> np.ndarray:
    """Return `gradient.evaluate(point, indices, seed)`, and raise if any entry is not finite."""
    result = gradient.evaluate(point, indices, seed)
    if not np.isfinite(result).all():
        raise NumericalError(
            "A gradient is not finite near the model's values. Check them against the scale of "
            "the data and the range of the priors, or hold a parameter fixed."
        )
    return result


def full_gradient(
    gradient: StochasticGradient, point: np.ndarray, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the whole series' score at `point`, and the log prior's gradient, each of shape (d,).

    A particle estimate is made window by window, since its paths degenerate on a long series.
    """
    total = len(gradient.y)
    if isinstance(gradient.estimator, ParticleScore):
        windows = gradient.windows.partition()
    else:
        windows = Windows(np.int32(total), np.int32(0), None, total, capacity=total)
    whole = dataclasses.replace(gradient, windows=windows, control_variate=None)
    scores, prior = finite_gradients(whole, point, np.arange(windows.count), seed)
    return scores.mean(axis=0), prior[0]


def control_variate_at(
    gradient: StochasticGradient, point: np.ndarray, seed: int
) -> ControlVariate:
    """Return the control variate at `point`, for windows that are drawn uniformly."""
    return ControlVariate(point, full_gradient(gradient, point, seed)[0])


def importance_sampled_control_variate(
    gradient: StochasticGradient, point: np.ndarray, factor: np.ndarray, seed: int
) -> tuple[ControlVariate, np.ndarray, float]:
    """Make a control variate that draws each window in proportion to its sensitivity.

    With a control variate, window k contributes about H_k (u - point), where H_k is its Hessian.
    A rare window, such as a run of zero returns, can have a hundred times the usual H_k, and would
    throw the chain far off. It is therefore drawn more often, and counts for less. Each H_k comes
    from finite differences of about one posterior standard deviation, at d + 1 passes in all.

    Args:
        gradient: with an exact estimator, since the windows' scores are stored.
        point: the reference point, near the posterior mode.
        factor: F of shape (d, d), where F F' is roughly the posterior covariance.
        seed: passed to the estimator.

    Returns:
        The control variate; `factor`, corrected by the whole series' Hessian; and the largest
        eigenvalue of the preconditioned gradient's covariance, for u drawn from N(point, F F').
    """
    partitioned = dataclasses.replace(gradient, windows=gradient.windows.partition())
    count, size = partitioned.windows.count, len(point)
    shifts = factor / max(np.abs(factor).max() / _MAX_DIFFERENCE_STEP, 1.0)  # one in each column
    base, *shifted = (
        finite_gradients(partitioned, point + shift, np.arange(count), seed)
        for shift in (0.0, *shifts.T)
    )
    derivatives = np.linalg.solve(shifts.T, (base - np.array(shifted)).reshape(size, -1))
    # The information in each window's score, and in the prior. Each has shape (window, d, d).
    by_window, in_prior = derivatives.reshape(size, 2, count, size).transpose(1, 2, 0, 3)

    whitened = factor.T @ (by_window.mean(axis=0) + in_prior[0]) @ factor  # I, if F were right
    eigenvalues, eigenvectors = np.linalg.eigh((whitened + whitened.T) / 2)
    corrections = np.where(eigenvalues > 0, eigenvalues.clip(_MIN_CORRECTION), 1.0)
    factor = factor @ eigenvectors / np.sqrt(corrections)

    by_window = factor.T @ by_window @ factor
    sensitivity = np.linalg.norm(by_window, axis=(1, 2))
    probabilities = sensitivity + _UNIFORM_WEIGHT * sensitivity.mean() + 1e-12
    probabilities /= probabilities.sum()
    errors = by_window / (count * probabilities[:, None, None]) - by_window.mean(axis=0)
    covariance = np.einsum("w,wki,wkj->ij", probabilities, errors, errors)
    full_score, _ = full_gradient(gradient, point, seed)
    control = ControlVariate(point, full_score, base[0], probabilities)
    return control, factor, float(np.linalg.eigvalsh(covariance).max())


def evenly_spaced_windows(windows: Windows) -> np.ndarray:
    """Return the numbers of a fixed sample of the `windows`, spread over the series."""
    midpoints = np.arange(_SAMPLED_WINDOWS) + 0.5
    return np.unique((midpoints * int(windows.count) / _SAMPLED_WINDOWS).astype(int))


def outer_product_information(windows: Windows, scores: np.ndarray) -> np.ndarray:
    """Estimate the information as S / T times the covariance of windows' scores.

    Args:
        windows: those that the scores come from, with subsequences of S time steps out of T.
        scores: of shape (n, d), each scaled up to the whole series as in equation (7).

    Returns:
        A matrix of shape (d, d). It is rough, but always positive definite.
    """
    centred, share = scores - scores.mean(axis=0), int(windows.length) / windows.series_length
    return share * centred.T @ centred / len(scores) + _RIDGE * np.eye(scores.shape[1])


def estimate_information(gradient: StochasticGradient, point: np.ndarray, seed: int) -> np.ndarray:
    """Return the information at `point`, as a positive definite matrix of shape (d, d).

    It takes central differences of the mean gradient of a sample of windows, with common random
    numbers. In a direction where those show no maximum, it falls back on the outer product.
    """
    windows = gradient.windows
    indices = evenly_spaced_windows(windows)
    scores, _ = finite_gradients(gradient, point, indices, seed)
    rough = outer_product_information(windows, scores)
    is_noisy = isinstance(gradient.estimator, ParticleScore)
    if is_noisy or len(indices) > 4 * len(point):
        # Step along the posterior's principal axes: 0.3 standard deviations for an exact score, and
        # enough to rise above the noise for a particle one.
        precisions, axes = np.linalg.eigh(rough)
        share = min(len(indices) * int(windows.length) / windows.series_length, 1.0)
        multiple = 2 / np.sqrt(share) if is_noisy else 0.3
        shifts = axes * np.minimum(multiple / np.sqrt(precisions), _MAX_DIFFERENCE_STEP)
    else:  # too few windows for the outer product to give a scale
        shifts = 1e-4 * np.eye(len(point))

    def mean_gradient(at: np.ndarray) -> np.ndarray:
        return finite_gradients(gradient, at, indices, seed).sum(axis=0).mean(axis=0)

    changes = [mean_gradient(point - shift) - mean_gradient(point + shift) for shift in shifts.T]
    information = np.linalg.solve(shifts.T, np.array(changes) / 2)
    # A coordinate that the scores say nothing about gets unit information.
    rough += np.diag(np.where(np.diag(rough) < 10 * _RIDGE, 1.0, 0.0))
    # The generalised eigenvalues are the ratios of the two estimates, direction by direction.
    ratios, directions = eigh((information + information.T) / 2, rough)
    ratios = np.where(ratios > 0, np.maximum(ratios, _MIN_INFORMATION_RATIO), 1.0)
    basis = rough @ directions
    return (basis * ratios) @ basis.T


def covariance_factor(information: np.ndarray) -> np.ndarray:
    """Return the lower triangular F for which F F' is the inverse of `information`."""
    return np.linalg.cholesky(np.linalg.inv(information))
