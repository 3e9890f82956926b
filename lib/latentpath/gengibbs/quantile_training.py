"""Fitting a `QuantileNetwork` to a table of simulated pairs."""

from typing import Any

import jax
import numpy as np
from jax.tree_util import Partial

from latentpath.core.randomness import seeded_key
from latentpath.errors import InputError
from latentpath.gengibbs.optimiser import WEIGHT_DECAY, minimise
from latentpath.gengibbs.quantile_network import (
    QuantileNetwork,
    forward,
    initial_weights,
    knot_quantiles,
    merge_ensemble,
    pinball_loss,
    soft_clip,
)
from latentpath.runtime.forking import check_not_forked
from latentpath.runtime.validation import check_count

_HELD_OUT_SHARE = 0.1
_MIN_PAIRS = 50
_BATCH_SIZE = 512
_RIDGE = 1e-4  # added to the eigenvalues of the inputs' correlation matrix


def train_quantiles(
    inputs: Any, targets: Any, *, steps: int = 3000, width: int = 48, seed: int = 0
) -> QuantileNetwork:
    """Learn the distribution of a target given inputs, from simulated pairs.

    The loss for a guess h at the u-quantile of a target z is the pinball loss,
    max(u (z - h), (u - 1) (z - h)). The last tenth of the pairs is held out, and the weights that
    do best on it are kept.

    Args:
        inputs: shape (pairs, features).
        targets: shape (pairs,).
        steps: of Adam, each on 512 pairs.
        width: of the two hidden layers.
        seed: for the initial weights and the batches.

    Returns:
        The trained network.
    """
    return train_ensemble(inputs, targets, steps, width, seed)


def train_ensemble(
    inputs: Any,
    targets: Any,
    steps: int,
    width: int = 48,
    seed: int = 0,
    members: int = 1,
    decay: float = WEIGHT_DECAY,
) -> QuantileNetwork:
    """Return `train_quantiles` as the average of several `members`, with any weight `decay`."""
    inputs, targets = np.asarray(inputs, float), np.asarray(targets, float)
    if inputs.ndim != 2 or targets.shape != inputs.shape[:1] or len(targets) < _MIN_PAIRS:
        raise InputError(
            f"inputs need shape (pairs, features) and targets (pairs,), with {_MIN_PAIRS} pairs "
            f"or more; they have {inputs.shape} and {targets.shape}."
        )
    if not (np.isfinite(inputs).all() and np.isfinite(targets).all()):
        raise InputError("Some simulated pairs are not finite. Narrow the prior, or drop them.")
    check_not_forked()
    check_count("width", width)
    split = int(len(targets) * (1 - _HELD_OUT_SHARE))

    centre, whitener = _whitening(inputs[:split])
    whitened = (inputs - centre) @ whitener
    design = np.c_[whitened, np.ones(len(whitened))]
    coefficients = np.linalg.lstsq(design[:split], targets[:split], rcond=1e-6)[0]
    residuals = targets - design @ coefficients
    scale = max(np.abs(residuals[:split]).mean() * np.sqrt(np.pi / 2), 1e-30)  # sd, if normal

    with jax.enable_x64(False):
        features = np.asarray(soft_clip(whitened.astype(np.float32)))
        scaled = (residuals / scale).astype(np.float32)
        trained = [
            minimise(
                Partial(mean_pinball_loss),
                initial_weights(seeded_key(seed, 2 * member), inputs.shape[1], width),
                Partial(_draw_pairs, features[:split], scaled[:split]),
                (features[split:], scaled[split:]),
                steps,
                seeded_key(seed, 2 * member + 1),
                "Training",
                decay,
            )
            for member in range(members)
        ]
    weights, losses = zip(*trained, strict=True)
    line = np.r_[coefficients, scale]
    arrays = centre, whitener, line, inputs.min(axis=0), inputs.max(axis=0), np.mean(losses)
    return QuantileNetwork(merge_ensemble([*weights]), *(np.asarray(a, np.float32) for a in arrays))


def mean_pinball_loss(weights: Any, pairs: tuple[jax.Array, jax.Array]) -> jax.Array:
    """Return the loss of the network with these `weights`, on `pairs` of (inputs, targets)."""
    inputs, targets = pairs
    return pinball_loss(knot_quantiles(forward(weights, inputs)), targets).mean()


def _whitening(inputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The inputs' mean, and the matrix that whitens them. It ignores a constant input."""
    mean, sd = inputs.mean(axis=0), inputs.std(axis=0)
    sd = np.where(sd > 1e-12 * np.abs(mean), sd, np.inf)
    standardised = (inputs - mean) / sd
    eigenvalues, vectors = np.linalg.eigh(standardised.T @ standardised / len(inputs))
    return mean, vectors / np.sqrt(eigenvalues.clip(0) + _RIDGE) @ vectors.T / sd[:, None]


def _draw_pairs(inputs: jax.Array, targets: jax.Array, key: jax.Array) -> Any:
    rows = jax.random.randint(key, (_BATCH_SIZE,), 0, len(targets))
    return inputs[rows], targets[rows]
