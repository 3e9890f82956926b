"""A network that gives the quantiles of one number, given others."""

import dataclasses
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from scipy.linalg import block_diag
from scipy.stats import norm

# Quantiles are held at these normal scores, joined by straight lines that carry on in the tails.
_SPACING = 0.5
KNOTS = np.arange(-3, 3.1, _SPACING, dtype=np.float32)
LEVELS = norm.cdf(KNOTS).astype(np.float32)
_MIDDLES = (KNOTS[1:] + KNOTS[:-1]) / 6
# Log gaps between knots share a level, a tilt and a bend, which the sparse tails can lean on.
_SHAPES = np.vstack([_MIDDLES**0, _MIDDLES / 2, _MIDDLES**2 / 2, 0.1 * np.eye(len(_MIDDLES))])
_FROM_MEDIAN = _SPACING * ((_MIDDLES[:, None] * 3 < KNOTS) * 1.0 - (_MIDDLES[:, None] < 0))
_OUTPUTS = 1 + len(_SHAPES)
_LOSS_WEIGHTS = (norm.pdf(KNOTS) ** -0.5 / len(KNOTS)).astype(np.float32)


class Perceptron(nn.Module):
    """Two hidden layers. It starts at zero, where `curve` is the standard normal law."""

    width: int

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        for _ in range(2):
            x = nn.Dense(self.width)(x)
            x = x * (1 + jnp.tanh(x / 2)) / 2  # SiLU, in the form that XLA vectorises best
        return nn.Dense(_OUTPUTS, kernel_init=nn.initializers.zeros)(x)


def apply(weights: Any, inputs: jax.Array) -> Any:
    return Perceptron(len(weights["Dense_2"]["kernel"])).apply({"params": weights}, inputs)


@jax.jit(static_argnums=(1, 2))
def initial_weights(key: jax.Array, inputs: int, width: int) -> Any:
    return Perceptron(width).init(key, jnp.zeros(inputs))["params"]


def averaged(members: list[Any]) -> Any:
    """The weights of one wider perceptron, whose output is the mean of the members'."""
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


def curve(outputs: jax.Array) -> jax.Array:
    """The quantiles at `LEVELS`. Their gaps are exponentials, so they never cross."""
    gaps = jnp.exp(jnp.clip(outputs[..., 1:] @ _SHAPES.astype(np.float32), -12, 12))
    return outputs[..., :1] + gaps @ _FROM_MEDIAN.astype(np.float32)


def at_score(quantiles: jax.Array, score: Any) -> jax.Array:
    """The quantile at a normal score. A standard normal score makes it a draw."""
    count = len(_MIDDLES)
    reach = (jnp.asarray(score)[..., None] - KNOTS[:-1]) / _SPACING
    shares = jnp.clip(reach, np.r_[-np.inf, np.zeros(count - 1)], np.r_[np.ones(count - 1), np.inf])
    # Term by term: XLA's CPU backend in JAX 0.10.2 gets this sum wrong on large broadcast arrays.
    rises = shares * jnp.diff(quantiles)
    return sum((rises[..., piece] for piece in range(count)), quantiles[..., 0])


def pinball(quantiles: jax.Array, target: jax.Array) -> jax.Array:
    """The plain pinball loss at each level. Weighting the levels leaves its minimiser alone."""
    miss = target[..., None] - quantiles
    return jnp.maximum(LEVELS * miss, (LEVELS - 1) * miss) @ _LOSS_WEIGHTS


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class QuantileNetwork:
    """H(c, u): the u-quantile of a target given inputs c. A pytree, from `train_quantiles`.

    Inputs are standardised and decorrelated. The network then models what a least-squares line
    leaves over, so a conditional far narrower than the target's range keeps its precision.

    Attributes:
        lowest: each input's smallest value in training.
        highest: its largest.
        validation: the pinball loss on held-out pairs, over that of the line with normal errors.
    """

    weights: Any = dataclasses.field(repr=False)
    centre: Any = dataclasses.field(repr=False)
    whitener: Any = dataclasses.field(repr=False)
    line: Any = dataclasses.field(repr=False)  # slopes, then the intercept and the residual scale
    lowest: Any
    highest: Any
    validation: Any

    def knots(self, inputs: Any) -> jax.Array:
        """The quantiles at 13 normal scores from -3 to 3, on a new last axis."""
        white = (inputs - self.centre) @ self.whitener
        fitted = white @ self.line[:-2] + self.line[-2]
        return fitted[..., None] + self.line[-1] * curve(apply(self.weights, squash(white)))

    def quantile(self, inputs: Any, level: Any) -> jax.Array:
        return at_score(self.knots(inputs), jax.scipy.special.ndtri(jnp.asarray(level, float)))

    def draw(self, inputs: Any, key: jax.Array) -> jax.Array:
        return at_score(self.knots(inputs), jax.random.normal(key, jnp.shape(inputs)[:-1]))


def squash(white: Any) -> Any:
    """Leaves ordinary inputs nearly alone, and keeps a wild one from throwing the network."""
    return 4 * jnp.tanh(white / 4)
