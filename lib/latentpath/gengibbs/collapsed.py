"""Summaries of a series with its path averaged out.

The learned filter runs at a *probe*, a point near the parameters. Its beliefs give the path's
smoothed moments, and those give the averages that the likelihood's slope at the probe is made of.
Near the probe they say nearly all that the series does, with none of a drawn path's noise.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from latentpath.gengibbs.mirroring import with_fresh_signs
from latentpath.gengibbs.recurrent import beliefs
from latentpath.gengibbs.simulator import Simulator

_CUTS = np.array([-4.6, -3.6, -2.7, -1.9, -1.2, -0.5, 0.5, 1.2, 1.9, 2.7, 3.6, 4.6], np.float32)
_NODES = np.sqrt(3, dtype=np.float32) * np.array([[-1], [0], [1]], np.float32)
_WEIGHTS = np.array([[1], [4], [1]], np.float32) / 6
_PACES = np.array([0.3, 3.0], np.float32)  # of forgetting, over the filter's own
_LARGE = 10.0  # a residual whose square counts for half
_STEADY = 0.2  # over the root of the length; a tail that is often reached varies by 0.5


class _Smoothed(NamedTuple):
    """By date. `pull` and `bend` are the log-likelihood's slope and curvature in a shock's mean."""

    mean: jax.Array
    variance: jax.Array
    pull: jax.Array
    bend: jax.Array
    carried: jax.Array  # the filter's covariance with the next state
    news: jax.Array  # the part of `pull` that the date's own observation makes
    gain: jax.Array


def probed(
    world: Simulator, cell: Any, probe: jax.Array, y: jax.Array, key: jax.Array
) -> jax.Array:
    """The summaries, as one vector. The filter stays within the prior that it knows."""
    y = with_fresh_signs(world, y, key)
    path = _smooth(world, cell, jnp.clip(probe, world.extent[2], world.extent[3]), y)
    return jnp.concatenate([_of_noise(world, path, y), _of_state(path), _echoes(path)])


@jax.jit
def probed_simulations(
    world: Simulator, cell: Any, points: jax.Array, probes: jax.Array, missing: jax.Array, key: Any
) -> jax.Array:
    """The summaries of one series from each point. `missing` is each date's chance of a gap."""

    def one(point: jax.Array, probe: jax.Array, keys: jax.Array) -> jax.Array:
        y = world.simulate(point, keys[0], len(missing))[1]
        y = jnp.where(jax.random.uniform(keys[1], y.shape) < missing, jnp.nan, y)
        return probed(world, cell, probe, y, keys[1])

    return jax.vmap(one)(points, probes, jax.random.split(key, (len(points), 2)))


def steadied(summaries: np.ndarray, length: int, random: np.random.Generator) -> np.ndarray:
    """Adds noise to a tail that simulations hardly reach, lest a series that does look wild."""
    tails = summaries[:, : len(_CUTS)]
    lacking = (_STEADY**2 / length - np.nan_to_num(tails).var(axis=0)).clip(0)
    noise = np.sqrt(lacking) * random.normal(size=tails.shape)
    return np.c_[tails + noise, summaries[:, len(_CUTS) :]]


def _smooth(world: Simulator, cell: Any, probe: jax.Array, y: jax.Array) -> _Smoothed:
    """Rauch, Tung and Striebel's backward pass, on the learned filter's locations and scales."""
    found, dynamics = beliefs(world, cell, probe, y), world.dynamics(probe)
    mean, sd = dynamics.after(found.location, found.scale)
    ahead, unsure = (
        jnp.append(dynamics.centre, mean[:-1]),
        jnp.append(dynamics.spread, sd[:-1]) ** 2,
    )
    carried, moved = dynamics.slope * found.scale**2, found.location - ahead
    gain, zero = carried / sd**2, jnp.zeros((), moved.dtype)

    def back(later: Any, date: Any) -> tuple[Any, Any]:
        now = date[0] + date[2] * later[0], date[1] + date[2] ** 2 * later[1]
        return now, now

    dates = moved, unsure - found.scale**2, gain
    shift, shrink = jax.lax.scan(back, (zero, zero), dates, reverse=True)[1]
    variance = jnp.maximum(unsure - shrink, 1e-4 * found.scale**2)
    slopes = shift / unsure, shrink / unsure**2
    return _Smoothed(ahead + shift, variance, *slopes, carried, moved / unsure, gain)


def _of_state(path: _Smoothed) -> jax.Array:
    """What an autoregression's level, shock size and persistence are learned from."""
    level, known = path.mean.mean(), jnp.abs(path.bend.mean())
    away, pull = path.mean - level, path.pull - path.pull.mean()
    spread = jnp.sqrt((away**2 + path.variance).mean())
    persistence = (pull[1:] * away[:-1] - path.carried[:-1] * path.bend[1:]).mean()
    sizes = (jnp.log(v) for v in (spread, (pull**2).mean(), known))
    ends = (away[0] + away[-1]) / spread, (away[0] ** 2 + away[-1] ** 2) / spread**2
    return jnp.stack([level, *sizes, persistence / (spread * jnp.sqrt(known)), *ends])


def _echoes(path: _Smoothed) -> jax.Array:
    """How the filter's news follows earlier news, at three paces. At the truth it does not."""
    news = (path.news - path.news.mean()) / path.news.std()
    kept = jnp.append(jnp.clip(jnp.abs(path.gain).mean(), 0.01, 0.995) ** _PACES, 0.0)
    earlier = jax.lax.scan(lambda past, now: (kept * past + now, past), 0 * kept, news)[1]
    return news @ earlier / len(news) * jnp.sqrt(1 - kept**2)


def _of_noise(world: Simulator, path: _Smoothed, y: jax.Array) -> jax.Array:
    """The residuals' tails and sizes, averaged over each state's law by a three-point rule."""
    seen, states = ~jnp.isnan(y), path.mean + _NODES * jnp.sqrt(path.variance)
    shares = (_WEIGHTS * seen / seen.sum()).ravel()
    residual = world.residual(states, jnp.nan_to_num(y)).ravel()
    soft = jnp.sign(residual) * jnp.log(jnp.abs(residual) + jnp.sqrt(residual**2 + 1))
    beyond = shares @ (1 + jnp.tanh(2 * np.sign(_CUTS) * (soft[:, None] - _CUTS))) / 2
    square = residual**2 / (1 + (residual / _LARGE) ** 2)
    sizes = [shares @ soft] + [jnp.log(shares @ v) for v in (soft**2, jnp.abs(soft), square)]
    place = (place := world.place(states).ravel()) - place.mean()
    feedback = (shares * soft).reshape(states.shape).sum(axis=0)[:-1] @ path.pull[1:]
    others: list[Any] = [
        shares @ (soft * place),
        shares @ (jnp.abs(soft) * place),
        feedback / path.pull.std(),
    ]
    # A duration's shape shows in its small values, which a residual squeezes together.
    if (logs := world.log_ratio(states, jnp.nan_to_num(y))) is not None:
        logs = logs.ravel()
        others += [jnp.arcsinh(shares @ v) for v in (logs, logs * soft)]
        others += [jnp.log(shares @ v) for v in (logs**2, jnp.abs(logs), jnp.exp(logs / 2))]
    return jnp.concatenate([jnp.sqrt(beyond + 1 / seen.sum()), jnp.stack(sizes + others)])
