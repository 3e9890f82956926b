"""Fitting quantile networks, with held-out pairs to choose when to stop."""

from typing import Any

import jax
import numpy as np
import optax

from latentpath.core.randomness import seeded_key
from latentpath.errors import InputError, NumericalError
from latentpath.gengibbs.quantile_network import (
    QuantileNetwork,
    apply,
    averaged,
    curve,
    initial_weights,
    pinball,
    squash,
)
from latentpath.parallel import progress_bar, stop_if_interrupted
from latentpath.runtime.forking import check_not_forked
from latentpath.runtime.kernels import jit_kernel
from latentpath.runtime.validation import check_count

_CHECKS, _HELD_OUT, _FEWEST_PAIRS = 20, 0.1, 50
_BATCH, _RATE, _DECAY = 512, 5e-3, 0.02
ADAM = optax.chain(optax.clip_by_global_norm(1.0), optax.scale_by_adam(b2=0.99))


def descend(
    weights: Any, moments: Any, gradient: Any, rate: Any, decay: Any = _DECAY
) -> tuple[Any, Any]:
    direction, moments = ADAM.update(gradient, moments)
    return jax.tree.map(lambda w, d: w - rate * (d + decay * w), weights, direction), moments


def optimise(
    loss: Any,
    weights: Any,
    draw: Any,
    held_out: Any,
    steps: int,
    key: jax.Array,
    label: str,
    decay: float = _DECAY,
) -> tuple[Any, float]:
    """Adam on `loss(weights, draw(key))`. Returns the best weights, and their share of the first
    held-out loss. `loss` and `draw` are pytrees, so that new data does not recompile."""
    moments, best, lowest, first = ADAM.init(weights), weights, np.inf, None
    edges = np.unique(np.linspace(0, check_count("steps", steps), _CHECKS + 1).astype(int))
    draw, held_out = jax.device_put((draw, held_out))
    with progress_bar(label, steps) as bar:
        for start, stop in zip([0, *edges[:-1]], edges, strict=True):
            stop_if_interrupted()
            span = np.array([start, stop, steps], np.int32)
            weights, moments, now = jit_kernel(_steps, ())(
                loss, weights, moments, draw, held_out, span, key, np.float32(decay)
            )
            first = float(now) if first is None else first
            if now < lowest:
                best, lowest = weights, float(now)
            bar.update(stop - start)
    if first is None or not np.isfinite(lowest):
        raise NumericalError(f"{label}: the loss is not finite. Narrow the priors.")
    return jax.device_get(best), lowest / first


@jax.jit
def _steps(
    loss: Any,
    weights: Any,
    moments: Any,
    draw: Any,
    held_out: Any,
    span: jax.Array,
    key: Any,
    decay: Any,
) -> tuple[Any, Any, jax.Array]:
    def step(number: jax.Array, carry: tuple[Any, Any]) -> tuple[Any, Any]:
        done = number / span[2]
        rate = _RATE * jax.numpy.minimum(0.05 + done * 30, 1 - done)
        gradient = jax.grad(loss)(carry[0], draw(jax.random.fold_in(key, number)))
        return descend(*carry, jax.tree.map(jax.numpy.nan_to_num, gradient), rate, decay)

    weights, moments = jax.lax.fori_loop(span[0], span[1], step, (weights, moments))
    return weights, moments, loss(weights, held_out)


def table_loss(weights: Any, pairs: tuple[jax.Array, jax.Array]) -> jax.Array:
    return pinball(curve(apply(weights, pairs[0])), pairs[1]).mean()


def _rows(pairs: Any, key: jax.Array) -> Any:
    rows = jax.random.randint(key, (_BATCH,), 0, len(pairs[1]))
    return jax.tree.map(lambda column: column[rows], pairs)


def train_quantiles(
    inputs: Any, targets: Any, *, steps: int = 3000, width: int = 48, seed: int = 0
) -> QuantileNetwork:
    """Learn the law of a target given inputs from simulated pairs, by the pinball loss.

    The last tenth of the pairs is held out, and the weights that do best on it are kept.

    Args:
        inputs: shape (pairs, features).
        targets: shape (pairs,).
    """
    return fit_quantiles(inputs, targets, steps, width, seed)


def fit_quantiles(
    inputs: Any,
    targets: Any,
    steps: int,
    width: int = 48,
    seed: int = 0,
    members: int = 1,
    decay: float = _DECAY,
) -> QuantileNetwork:
    """`train_quantiles`, as the average of several `members`, and with any weight decay."""
    inputs, targets = np.asarray(inputs, float), np.asarray(targets, float)
    if inputs.ndim != 2 or targets.shape != inputs.shape[:1] or len(targets) < _FEWEST_PAIRS:
        raise InputError(
            f"inputs need shape (pairs, features) and targets (pairs,), with {_FEWEST_PAIRS} pairs "
            f"or more; they have {inputs.shape} and {targets.shape}."
        )
    if not (np.isfinite(inputs).all() and np.isfinite(targets).all()):
        raise InputError("Some simulated pairs are not finite. Narrow the prior, or drop them.")
    check_not_forked()
    cut = int(len(targets) * (1 - _HELD_OUT))
    centre, spread = inputs[:cut].mean(axis=0), inputs[:cut].std(axis=0)
    spread = np.where(spread > 1e-12 * np.abs(centre), spread, np.inf)
    standard = (inputs[:cut] - centre) / spread
    sizes, axes = np.linalg.eigh(standard.T @ standard / cut)
    whitener = axes / np.sqrt(sizes.clip(0) + 1e-4) @ axes.T / spread[:, None]
    white = (inputs - centre) @ whitener
    design = np.c_[white, np.ones(len(white))]
    line = np.linalg.lstsq(design[:cut], targets[:cut], rcond=1e-6)[0]
    left = targets - design @ line
    scale = max(np.abs(left[:cut]).mean() * np.sqrt(np.pi / 2), 1e-30)
    with jax.enable_x64(False):
        pairs = np.asarray(squash(white.astype(np.float32))), (left / scale).astype(np.float32)
        check_count("width", width)
        trained = [
            optimise(
                jax.tree_util.Partial(table_loss),
                initial_weights(seeded_key(seed, 2 * member), inputs.shape[1], width),
                jax.tree_util.Partial(_rows, (pairs[0][:cut], pairs[1][:cut])),
                (pairs[0][cut:], pairs[1][cut:]),
                steps,
                seeded_key(seed, 2 * member + 1),
                "Training",
                decay,
            )
            for member in range(members)
        ]
    weights, validation = averaged([w for w, _ in trained]), np.mean([loss for _, loss in trained])
    parts = centre, whitener, np.r_[line, scale], inputs.min(axis=0), inputs.max(axis=0), validation
    return QuantileNetwork(weights, *(np.asarray(part, np.float32) for part in parts))
