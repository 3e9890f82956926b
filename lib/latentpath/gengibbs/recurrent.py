"""The pre-trained filter's recurrent network, and the learned backward step, as pure functions.

The summary of y_1..t is a location, a scale and fading averages of recent residuals. At each date
the first two are carried forward by the `Dynamics`, and one network reads the new observation to
revise them and to give the quantiles of x_t. A learned memory in place of the averages can drift,
on a long series, to where training never took it.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from latentpath.gengibbs.quantile_network import QuantileNetwork, apply, at_score, curve, pinball
from latentpath.gengibbs.simulator import Dynamics, Simulator

_FADING = np.array([0.0, 0.5, 0.8, 0.8], np.float32)
CELL_INPUTS = 6 + len(_FADING)  # besides the parameters


class Belief(NamedTuple):
    """The filter's view of the state at a date."""

    location: jax.Array
    scale: jax.Array
    memory: jax.Array
    shape: jax.Array  # the network's outputs, for `curve`
    surprise: jax.Array  # asinh of the observation's residual; zero at a gap

    def quantiles(self) -> jax.Array:
        standard = curve(self.shape.at[..., :2].set(0.0))
        return self.location[..., None] + self.scale[..., None] * standard


def beliefs(world: Simulator, weights: Any, point: jax.Array, y: jax.Array) -> Belief:
    """Filter one series. Dates run along the first axis of each field."""
    dynamics, settings = world.dynamics(point), world.standard(point)

    def step(carry: Any, y_t: jax.Array) -> tuple[Any, Belief]:
        (mean, sd), memory = carry
        seen = ~jnp.isnan(y_t)
        residual = jnp.where(seen, world.residual(mean, jnp.nan_to_num(y_t)), 0.0)
        size = jnp.log(residual**2 + 0.05)
        surprise = jnp.sign(residual) * jnp.log1p(jnp.abs(residual))
        features = [surprise, jnp.tanh(size / 4) * 2, jnp.tanh(residual / 2) ** 2 * 2, seen]
        features += [jnp.log(sd / (world.span[1] - world.span[0])) + 3.5, 8 * world.place(mean) - 4]
        inputs = jnp.concatenate([jnp.stack(features), memory, settings])
        shape, large = apply(weights, inputs), jnp.where(seen, 3 * features[2] - 1, 0.0)
        memory = _FADING * memory + (1 - _FADING) * jnp.stack([surprise, large, large, surprise])
        location = mean + sd * jnp.where(seen, shape[0], 0.0)
        scale = sd * jnp.exp(jnp.where(seen, jnp.clip(shape[1], -8, 2), 0.0))
        belief = Belief(location, scale, memory, shape, surprise)
        return (dynamics.after(location, scale), memory), belief

    return jax.lax.scan(step, ((dynamics.centre, dynamics.spread), jnp.zeros(len(_FADING))), y)[1]


def filter_loss(world: Simulator, weights: Any, batch: tuple[jax.Array, ...]) -> jax.Array:
    def one(point: jax.Array, x: jax.Array, y: jax.Array) -> jax.Array:
        found, dynamics = beliefs(world, weights, point, y), world.dynamics(point)
        # A weight that depends on the parameters alone leaves the minimiser where it is.
        return pinball(found.quantiles(), x).mean() / jnp.sqrt(dynamics.noise * dynamics.spread)

    return jax.vmap(one)(*batch).mean()


def backward_frame(
    world: Simulator, point: jax.Array, dynamics: Dynamics, belief: Belief, later: jax.Array
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """The backward network's inputs at one date, and the location and scale of its output."""
    mean, sd = dynamics.after(belief.location, belief.scale)
    gap, share = (later - mean) / sd, dynamics.slope * belief.scale / sd
    features = [gap, share, jnp.log(dynamics.noise / sd), belief.surprise, *belief.shape[2:4]]
    inputs = jnp.concatenate([jnp.stack(features), belief.memory, world.standard(point)])
    return inputs, belief.location + belief.scale * share * gap, belief.scale * dynamics.noise / sd


def draw_path(
    world: Simulator,
    weights: Any,
    backward: QuantileNetwork,
    point: Any,
    y: jax.Array,
    key: jax.Array,
) -> jax.Array:
    """x_T from the filter, and then each x_t given x_{t+1} from the backward network."""
    found, dynamics = beliefs(world, weights, point, y), world.dynamics(point)
    scores = jax.random.normal(key, y.shape)

    def step(later: jax.Array, date: tuple[Belief, jax.Array]) -> tuple[jax.Array, jax.Array]:
        inputs, location, scale = backward_frame(world, point, dynamics, date[0], later)
        return (location + scale * at_score(backward.knots(inputs), date[1]),) * 2

    last = at_score(jax.tree.map(lambda rows: rows[-1], found).quantiles(), scores[-1])
    dates = jax.tree.map(lambda rows: rows[:-1], (found, scores))
    return jnp.append(jax.lax.scan(step, last, dates, reverse=True)[1], last)
