"""Control variates and preconditioning, which the paper leaves to later work."""

import dataclasses

import jax
import numpy as np

from latentpath.core.observations import cast
from latentpath.errors import NumericalError
from latentpath.filters.score import ParticleScore
from latentpath.sgld.target import Anchor, Target
from latentpath.sgld.windows import Windows, partition

BATCH = 128  # windows behind an estimate of the curvature
_LONGEST_PROBE, _EVENNESS = 0.3, 0.2


def whole_gradient(target: Target, point: np.ndarray, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """The likelihood's and the prior's. Particles go by pieces, since long genealogies collapse."""
    dates = len(target.y)
    windows = Windows(np.int32(dates), np.int32(0), None, dates)
    if isinstance(target.estimator, ParticleScore):
        windows = partition(target.windows, dates)
    whole = dataclasses.replace(target, windows=windows, anchor=None)
    likelihood, prior = finite(*whole.evaluate(point, np.arange(windows.choices(dates)), seed))
    return likelihood.mean(axis=0), prior[0]


def find_anchor(target: Target, point: np.ndarray, seed: int) -> Anchor:
    return Anchor(point, whole_gradient(target, point, seed)[0])


def anchored(target: Target, anchor: Anchor) -> Target:
    windows = target.windows if anchor.chances is None else partition(target.windows, len(target.y))
    with jax.enable_x64(target.wide):
        placed = jax.device_put((windows, cast(anchor, target.y.dtype)))
    return dataclasses.replace(target, windows=placed[0], anchor=placed[1])


def surveyed_anchor(
    target: Target, point: np.ndarray, factor: np.ndarray, seed: int
) -> tuple[Anchor, np.ndarray, float]:
    """Try an exact estimator on every window, a posterior deviation away in each direction.

    A rare window, such as a run of zero returns, can be a hundred times as sensitive as the rest.
    Drawn like any other it throws the chain, so it is drawn more often and counts for less.

    Returns:
        The anchor, a better `factor`, and the gradient's variance in its noisiest direction.
    """
    parts = dataclasses.replace(target, windows=partition(target.windows, len(target.y)))
    choices = np.arange(parts.windows.choices(len(target.y)))
    shifts = factor / max(np.abs(factor).max() / _LONGEST_PROBE, 1.0)
    found = np.array([finite(*parts.evaluate(point + s, choices, seed)) for s in (0.0, *shifts.T)])
    changes = np.linalg.solve(shifts.T, (found[0] - found[1:]).reshape(len(point), -1))
    own, prior = changes.reshape(len(point), 2, len(choices), -1).transpose(1, 2, 0, 3)
    hessian = factor.T @ (own.mean(axis=0) + prior[0]) @ factor
    sizes, axes = np.linalg.eigh((hessian + hessian.T) / 2)
    factor = factor @ axes / np.sqrt(np.where(sizes > 0, sizes.clip(0.25), 1.0))
    bends = factor.T @ own @ factor
    sensitivity = np.linalg.norm(bends, axis=(1, 2))
    chances = sensitivity + _EVENNESS * sensitivity.mean() + 1e-12
    chances /= chances.sum()
    gaps = bends / (len(choices) * chances[:, None, None]) - bends.mean(axis=0)
    noise = np.linalg.eigvalsh(np.einsum("w,wki,wkj->ij", chances, gaps, gaps)).max()
    anchor = Anchor(point, whole_gradient(target, point, seed)[0], found[0, 0], chances)
    return anchor, factor, float(noise)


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
