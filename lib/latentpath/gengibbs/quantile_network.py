"""A network for the quantile function H(c, u) of one number z, given inputs c.

The pinball loss at level u,

    rho_u(z - h) = max(u (z - h), (u - 1) (z - h)),

has its least expectation when h is the u-quantile of z. So a network trained by it on simulated
pairs (c, z) approximates the quantiles of z given c, and H(c, U) with U uniform is a draw.

The network gives the quantiles q_k at 13 fixed levels u_k = Phi(s_k), where the knots s_k are the
normal scores -3, -2.5, ..., 3. Between them, and beyond, H is linear in the score. One output is
the median, and the others set the logs of the increments q_{k+1} - q_k, so quantiles never cross.
The loss is

    (1 / 13) sum_k rho_{u_k}(z - q_k) / sqrt(phi(s_k)).

Those weights stress the tails. They do not move the minimiser, as a penalty would. We have only
the abstract of the paper, so this design is ours.
"""

import dataclasses
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from scipy.linalg import block_diag
from scipy.stats import norm

from latentpath.runtime.devices import jit

_KNOT_SPACING = 0.5
KNOTS = np.arange(-3, 3.1, _KNOT_SPACING, dtype=np.float32)
_LEVELS = norm.cdf(KNOTS).astype(np.float32)
_LOSS_WEIGHTS = (norm.pdf(KNOTS) ** -0.5 / len(KNOTS)).astype(np.float32)
_MIDPOINTS = (KNOTS[1:] + KNOTS[:-1]) / 2
_MAX_LOG_INCREMENT = 12


def _increment_basis() -> np.ndarray:
    """The map from outputs to log increments: a quadratic in the score, and a small term each.

    Through the quadratic, the tails borrow strength from the centre, where most pairs fall.
    """
    s = _MIDPOINTS / KNOTS[-1]
    return np.vstack([np.ones_like(s), s / 2, s**2 / 2, 0.1 * np.eye(len(s))]).astype(np.float32)


def _sums_from_median() -> np.ndarray:
    """The map from increments to quantiles: the sum up to each knot, less that up to the median."""
    up_to_knot = (_MIDPOINTS[:, None] < KNOTS).astype(np.float32)
    return _KNOT_SPACING * (up_to_knot - up_to_knot[:, KNOTS == 0])


_INCREMENT_BASIS = _increment_basis()
_SUMS_FROM_MEDIAN = _sums_from_median()
QUANTILE_OUTPUTS = 1 + len(_INCREMENT_BASIS)  # what `knot_quantiles` takes


class Perceptron(nn.Module):
    """Two hidden layers of `width` units. It starts at zero outputs, the standard normal.

    Flax names the layers Dense_0 to Dense_2. Saved files and the initial weights depend on that.
    """

    width: int
    outputs: int = QUANTILE_OUTPUTS

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        """Return the outputs, from inputs `x` on the last axis."""
        for _ in range(2):
            x = nn.Dense(self.width)(x)
            x = x * (1 + jnp.tanh(x / 2)) / 2  # SiLU, in the form that XLA vectorises best
        return nn.Dense(self.outputs, kernel_init=nn.initializers.zeros)(x)


def forward(weights: Any, inputs: jax.Array) -> Any:
    """Return the outputs of the `Perceptron` with these `weights`, of whatever size."""
    return Perceptron(*weights["Dense_2"]["kernel"].shape).apply({"params": weights}, inputs)


@jit(static_argnums=(1, 2, 3))
def initial_weights(key: Any, inputs: int, width: int, outputs: int = QUANTILE_OUTPUTS) -> Any:
    """Return random weights for a `Perceptron` with these numbers of units."""
    return Perceptron(width, outputs).init(key, jnp.zeros(inputs))["params"]


def merge_ensemble(members: list[Any]) -> Any:
    """Return the weights of one wider `Perceptron`, whose output is the mean of the `members`'."""
    first, middle, last = ([member[f"Dense_{n}"] for member in members] for n in range(3))
    return {
        "Dense_0": jax.tree.map(lambda *parts: np.hstack(parts), *first),
        "Dense_1": {
            "kernel": block_diag(*(layer["kernel"] for layer in middle)),
            "bias": np.hstack([layer["bias"] for layer in middle]),
        },
        "Dense_2": {
            "kernel": np.vstack([layer["kernel"] for layer in last]) / len(members),
            "bias": np.mean([layer["bias"] for layer in last], axis=0),
        },
    }


def knot_quantiles(outputs: jax.Array) -> jax.Array:
    """Return the quantiles at the `KNOTS`, shape (..., 13), from `outputs` of shape (..., 16).

    Output 0 is the median, 1 the log of a scale, 2 sets the skewness and 3 the tails' weight.
    """
    log_increments = outputs[..., 1:] @ _INCREMENT_BASIS
    increments = jnp.exp(jnp.clip(log_increments, -_MAX_LOG_INCREMENT, _MAX_LOG_INCREMENT))
    return outputs[..., :1] + increments @ _SUMS_FROM_MEDIAN


def quantile_at_score(quantiles: jax.Array, score: Any) -> jax.Array:
    """Interpolate the knots' `quantiles` at a normal `score`. A standard normal gives a draw."""
    intervals = len(_MIDPOINTS)
    # How much of each interval lies below the score. The two outer ones extend without limit.
    least, most = np.r_[-np.inf, np.zeros(intervals - 1)], np.r_[np.ones(intervals - 1), np.inf]
    fractions = jnp.clip((jnp.asarray(score)[..., None] - KNOTS[:-1]) / _KNOT_SPACING, least, most)
    increments = fractions * jnp.diff(quantiles)
    # Term by term: XLA's CPU backend in JAX 0.10.2 gets this sum wrong on large broadcast arrays.
    return sum((increments[..., k] for k in range(intervals)), quantiles[..., 0])


def pinball_loss(quantiles: jax.Array, target: jax.Array) -> jax.Array:
    """Return the weighted loss of the knots' `quantiles`, (..., 13), for each `target`, (...)."""
    error = target[..., None] - quantiles
    return jnp.maximum(_LEVELS * error, (_LEVELS - 1) * error) @ _LOSS_WEIGHTS


def soft_clip(whitened: Any) -> Any:
    """Return 4 tanh(`whitened` / 4), which bounds outliers and hardly changes other inputs."""
    return 4 * jnp.tanh(whitened / 4)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class QuantileNetwork:
    """H(c, u): the u-quantile of a target given inputs c. A pytree, from `train_quantiles`.

    The inputs are whitened, and the network models the residual of a linear regression on them.
    So a conditional far narrower than the target's range keeps its precision::

        w = (c - centre) @ whitener
        H(c, u) = intercept + w @ coefficients + scale * network(w, u)

    Attributes:
        weights: the network's, by layer.
        centre: the inputs' mean, shape (features,).
        whitener: standardises and decorrelates them, shape (features, features).
        line: the regression's coefficients, then its intercept, then its residuals' scale.
        lowest: each input's smallest value in training.
        highest: its largest.
        validation: the held-out pinball loss, over that of the regression with normal errors.
    """

    weights: Any = dataclasses.field(repr=False)
    centre: Any = dataclasses.field(repr=False)
    whitener: Any = dataclasses.field(repr=False)
    line: Any = dataclasses.field(repr=False)
    lowest: Any
    highest: Any
    validation: Any

    def knots(self, inputs: Any) -> jax.Array:
        """Return the quantiles at the 13 normal scores -3, -2.5, ..., 3.

        Args:
            inputs: shape (..., features).

        Returns:
            An array of shape (..., 13).
        """
        coefficients, intercept, scale = self.line[:-2], self.line[-2], self.line[-1]
        whitened = (inputs - self.centre) @ self.whitener
        fitted = whitened @ coefficients + intercept
        residuals = knot_quantiles(forward(self.weights, soft_clip(whitened)))
        return fitted[..., None] + scale * residuals

    def quantile(self, inputs: Any, level: Any) -> jax.Array:
        """Return the target's quantile at any level.

        Args:
            inputs: shape (..., features).
            level: between 0 and 1; a number, or an array that broadcasts with the inputs' rows.

        Returns:
            One quantile for each row of inputs and level.
        """
        score = jax.scipy.special.ndtri(jnp.asarray(level, float))
        return quantile_at_score(self.knots(inputs), score)

    def draw(self, inputs: Any, key: jax.Array) -> jax.Array:
        """Draw the target, independently for each row of inputs.

        Args:
            inputs: shape (..., features).
            key: a JAX random key.

        Returns:
            An array with the inputs' shape, less the last axis.
        """
        scores = jax.random.normal(key, jnp.shape(inputs)[:-1])
        return quantile_at_score(self.knots(inputs), scores)
