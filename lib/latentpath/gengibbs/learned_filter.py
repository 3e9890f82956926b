"""The pre-trained filter: a recurrent quantile network for p(x_t | y_1..t, theta).

It has the form of a Kalman filter whose update is learned. From the last location m_{t-1} and
scale s_{t-1}, the simulator's AR(1) approximation predicts

    a_t = intercept + coefficient m_{t-1},    p_t^2 = coefficient^2 s_{t-1}^2 + noise_sd^2.

A perceptron then reads the residual r_t of y_t at the state a_t, the prediction, moving averages
of earlier residuals, and theta. From its outputs o_t,

    m_t = a_t + p_t o_t[0],    s_t = p_t exp(o_t[1]),    quantiles of x_t = m_t + s_t Q(o_t[2:]),

where Q is a standardised quantile function. At a gap, m_t = a_t and s_t = p_t. Training minimises
the pinball loss of those quantiles at the simulated x_t, with theta drawn from the prior, and
differentiates through the whole recursion.

The moving averages are fixed, since a learned memory can drift, on a long series, to values that
training never produced. We have only the abstract of the paper, so this design is ours.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from latentpath.gengibbs.quantile_network import forward, knot_quantiles, pinball_loss
from latentpath.gengibbs.simulator import Simulator

# For moving averages of the innovation, of its size twice, and of the innovation again.
_DECAY_RATES = np.array([0.0, 0.5, 0.8, 0.8], np.float32)
FILTER_FEATURES = 6 + len(_DECAY_RATES)  # the network's inputs, besides the parameters


class Filtered(NamedTuple):
    """The filtering distribution at one time step, or with a first axis for time at every one.

    Attributes:
        location: m_t, the median.
        scale: s_t.
        averages: the moving averages, shape (4,).
        outputs: o_t, shape (16,).
        innovation: sign(r_t) log(1 + abs(r_t)), and zero at a gap.
    """

    location: jax.Array
    scale: jax.Array
    averages: jax.Array
    outputs: jax.Array
    innovation: jax.Array

    def quantiles(self) -> jax.Array:
        """Return the state's quantiles at the knots, on a new last axis."""
        standardised = knot_quantiles(self.outputs.at[..., :2].set(0.0))
        return self.location[..., None] + self.scale[..., None] * standardised

    def take(self, rows: Any) -> "Filtered":
        """Return the time steps that `rows`, an index or a slice, picks."""
        return Filtered(*(field[rows] for field in self))


class LearnedFilter(NamedTuple):
    """The filter's network, with the simulator that standardises its inputs."""

    simulator: Simulator
    weights: Any

    def run(self, point: Any, y: jax.Array) -> Filtered:
        """Filter the series `y`, of shape (T,) with NaN for a gap, at the parameters `point`."""
        simulator = self.simulator
        dynamics, parameters = simulator.linear_dynamics(point), simulator.standardise(point)
        low, high = simulator.state_range

        def step(carry: Any, y_t: jax.Array) -> tuple[Any, Filtered]:
            (mean, sd), averages = carry
            observed = ~jnp.isnan(y_t)
            residual = jnp.where(observed, simulator.residual(mean, jnp.nan_to_num(y_t)), 0.0)
            log_square = jnp.log(residual**2 + 0.05)
            innovation = jnp.sign(residual) * jnp.log1p(jnp.abs(residual))
            size = jnp.tanh(residual / 2) ** 2 * 2
            # The constants bring each feature to about zero mean and unit spread.
            features = [
                innovation,
                jnp.tanh(log_square / 4) * 2,
                size,
                observed,
                jnp.log(sd / (high - low)) + 3.5,
                8 * simulator.grid_position(mean) - 4,
            ]
            inputs = jnp.concatenate([jnp.stack(features), averages, parameters])
            outputs = forward(self.weights, inputs)
            centred_size = jnp.where(observed, 3 * size - 1, 0.0)
            latest = jnp.stack([innovation, centred_size, centred_size, innovation])
            averages = _DECAY_RATES * averages + (1 - _DECAY_RATES) * latest
            location = mean + sd * jnp.where(observed, outputs[0], 0.0)
            scale = sd * jnp.exp(jnp.where(observed, jnp.clip(outputs[1], -8, 2), 0.0))
            filtered = Filtered(location, scale, averages, outputs, innovation)
            return (dynamics.predict(location, scale), averages), filtered

        start = (dynamics.initial_mean, dynamics.initial_sd), jnp.zeros(len(_DECAY_RATES))
        return jax.lax.scan(step, start, y)[1]


def filter_loss(simulator: Simulator, weights: Any, batch: tuple[jax.Array, ...]) -> jax.Array:
    """Return the filter's mean pinball loss on a `batch` of (points, paths, series)."""

    def series_loss(point: jax.Array, x: jax.Array, y: jax.Array) -> jax.Array:
        filtered = LearnedFilter(simulator, weights).run(point, y)
        dynamics = simulator.linear_dynamics(point)
        # A weight that depends on the parameters alone leaves the minimiser where it is.
        state_scale = jnp.sqrt(dynamics.noise_sd * dynamics.initial_sd)
        return pinball_loss(filtered.quantiles(), x).mean() / state_scale

    return jax.vmap(series_loss)(*batch).mean()
