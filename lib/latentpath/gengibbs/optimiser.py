"""AdamW with clipped gradients, and a training loop that keeps the best validated weights."""

import itertools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax

from latentpath.errors import NumericalError
from latentpath.parallel import progress_bar, stop_if_interrupted
from latentpath.runtime.devices import jit
from latentpath.runtime.kernels import jit_kernel
from latentpath.runtime.validation import check_count

WEIGHT_DECAY = 0.02
_LEARNING_RATE = 5e-3
_VALIDATIONS = 20  # evenly spaced, besides one of the initial weights
_ADAM = optax.chain(optax.clip_by_global_norm(1.0), optax.scale_by_adam(b2=0.99))


class TrainingState(NamedTuple):
    """A network's weights, and Adam's running moments of their gradient."""

    weights: Any
    moments: Any

    @classmethod
    def start(cls, weights: Any) -> "TrainingState":
        """Return the state at these `weights`, before any step."""
        return cls(weights, _ADAM.init(weights))

    def step(self, gradient: Any, rate: Any, decay: Any = WEIGHT_DECAY) -> "TrainingState":
        """Return the state after one step, at this learning `rate` and weight `decay`."""
        direction, moments = _ADAM.update(gradient, self.moments)
        weights = jax.tree.map(lambda w, d: w - rate * (d + decay * w), self.weights, direction)
        return TrainingState(weights, moments)


def minimise(
    loss: Any,
    weights: Any,
    draw_batch: Any,
    held_out: Any,
    steps: int,
    key: jax.Array,
    label: str,
    decay: float = WEIGHT_DECAY,
) -> tuple[Any, float]:
    """Minimise a loss by stochastic gradients, at a rate that rises quickly and falls to zero.

    Args:
        loss: from the weights and a batch to a number. It and `draw_batch` are
            `jax.tree_util.Partial`s, so that new data does not recompile.
        weights: the initial ones.
        draw_batch: from a key to a batch.
        held_out: the batch on which to validate.
        steps: how many batches to train on.
        key: for the batches.
        label: for the progress bar and any error.
        decay: the weight decay.

    Returns:
        The weights with the least held-out loss, and that loss over the initial weights'.
    """
    state, best, least, losses = TrainingState.start(weights), weights, np.inf, []
    ends = np.unique(np.linspace(0, check_count("steps", steps), _VALIDATIONS + 1).astype(int))
    draw_batch, held_out = jax.device_put((draw_batch, held_out))
    with progress_bar(label, steps) as bar:
        for start, stop in itertools.pairwise([0, *ends]):  # from (0, 0), which only validates
            stop_if_interrupted()
            schedule = np.array([start, stop, steps], np.int32)
            state, held_out_loss = jit_kernel(_train_and_validate, ())(
                loss, state, draw_batch, held_out, schedule, key, np.float32(decay)
            )
            losses.append(float(held_out_loss))
            if losses[-1] < least:
                best, least = state.weights, losses[-1]
            bar.update(stop - start)
    if not np.isfinite(least):
        raise NumericalError(f"{label}: the loss is not finite. Narrow the priors.")
    return jax.device_get(best), least / losses[0]


@jit
def _train_and_validate(
    loss: Any,
    state: TrainingState,
    draw_batch: Any,
    held_out: Any,
    schedule: jax.Array,
    key: jax.Array,
    decay: Any,
) -> tuple[TrainingState, jax.Array]:
    start, stop, steps = schedule

    def step(number: jax.Array, state: TrainingState) -> TrainingState:
        progress = number / steps
        rate = _LEARNING_RATE * jnp.minimum(0.05 + progress * 30, 1 - progress)
        gradient = jax.grad(loss)(state.weights, draw_batch(jax.random.fold_in(key, number)))
        return state.step(jax.tree.map(jnp.nan_to_num, gradient), rate, decay)

    state = jax.lax.fori_loop(start, stop, step, state)
    return state, loss(state.weights, held_out)
