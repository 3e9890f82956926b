"""Control variates and preconditioning, which the paper leaves to later work."""

import dataclasses

import jax
import numpy as np

from latentpath.errors import NumericalError
from latentpath.filters.score import ParticleScore
from latentpath.sgld.target import Target
from latentpath.sgld.windows import Windows, partition

BATCH = 128  # windows behind an estimate of the curvature


def whole_gradient(target: Target, point: np.ndarray, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """The likelihood's and the prior's. Particles go by pieces, since long genealogies collapse."""
    dates = len(target.y)
    windows = Windows(np.int32(dates), np.int32(0), None, dates)
    if isinstance(target.estimator, ParticleScore):
        windows = partition(target.windows, dates)
    whole = dataclasses.replace(target, windows=windows, anchor=None)
    likelihood, prior = finite(*whole.evaluate(point, np.arange(windows.choices(dates)), seed))
    return likelihood.mean(axis=0), prior[0]


def anchored(target: Target, point: np.ndarray, seed: int) -> Target:
    anchor = np.stack([point, whole_gradient(target, point, seed)[0]]).astype(target.y.dtype)
    with jax.enable_x64(target.wide):
        return dataclasses.replace(target, anchor=jax.device_put(anchor))


def spread_windows(target: Target, count: int = BATCH) -> np.ndarray:
    choices = int(target.windows.choices(len(target.y)))
    return np.unique(((np.arange(count) + 0.5) * choices / count).astype(int))


def outer_information(target: Target, gradients: np.ndarray) -> np.ndarray:
    """The information as the second moment of windows' gradients. It is always positive."""
    share = int(target.windows.length) / len(target.y)
    return share * gradients.T @ gradients / len(gradients) + 1e-6 * np.eye(gradients.shape[1])


def curvature(target: Target, point: np.ndarray, seed: int) -> np.ndarray:
    """Minus the Hessian of the log posterior, from differences of gradients on common windows."""
    choices = spread_windows(target)
    gradients = finite(*target.evaluate(point, choices, seed))[0]
    rough = outer_information(target, gradients - gradients.mean(axis=0))
    noisy = isinstance(target.estimator, ParticleScore)
    if noisy or len(choices) > 4 * len(point):
        # Shifts on the posterior's own scale; larger where they must rise above particle noise.
        sizes, axes = np.linalg.eigh(rough)
        share = min(len(choices) * int(target.windows.length) / len(target.y), 1.0)
        shifts = axes * np.minimum((2 / np.sqrt(share) if noisy else 0.3) / np.sqrt(sizes), 0.3)
    else:
        shifts = 1e-4 * np.eye(len(point))

    def slope(at: np.ndarray) -> np.ndarray:
        return np.add(*finite(*target.evaluate(at, choices, seed))).mean(axis=0)

    changes = np.array([slope(point - shift) - slope(point + shift) for shift in shifts.T]) / 2
    hessian = np.linalg.solve(shifts.T, changes)
    hessian = (hessian + hessian.T) / 2
    # Where the differences show no peak, or hardly one, fall back on the rough answer.
    root = np.linalg.cholesky(rough + np.diag(np.where(np.diag(rough) < 1e-5, 1.0, 0.0)))
    sizes, axes = np.linalg.eigh(np.linalg.solve(root, np.linalg.solve(root, hessian).T))
    sizes = np.where(sizes > 0, np.maximum(sizes, 0.02), 1.0)
    return (root @ axes * sizes) @ (root @ axes).T


def finite(likelihood: np.ndarray, prior: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if not (np.isfinite(likelihood).all() and np.isfinite(prior).all()):
        raise NumericalError(
            "A gradient is not finite near the model's values. Check them against the scale of "
            "the data and the range of the priors, or hold a parameter fixed."
        )
    return likelihood, prior
