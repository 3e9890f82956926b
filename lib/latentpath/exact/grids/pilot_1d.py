"""A first guess at the grid of a one-dimensional state, from a small simulation."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from latentpath.core.model import Past
from latentpath.core.randomness import sample_particles, seeded_key
from latentpath.errors import NumericalError
from latentpath.exact.grids.scalar_state import ScalarView, state_transform
from latentpath.exact.recursions.time_steps import TimeStep, take_rows
from latentpath.runtime.devices import jit
from latentpath.runtime.kernels import jit_kernel

_PILOT_STATES = 256
_PILOT_STEPS = 32
_EXTREME_STATES = np.linspace(-20, 20, 256)  # in standard deviations of the initial distribution
_EXTREME_LOG_DENSITY = 30.0  # below the peak; as for a normal density at 7.7 standard deviations
_MEDIAN_NORMAL_GAP = 0.954  # the median of |Z - Z'| for independent standard normals


class Pilot(NamedTuple):
    """What the simulation suggests, on the grid's scale.

    Attributes:
        lower: a low end for the grid.
        upper: a high end.
        transition_sd: the typical standard deviation of one transition.
        extremes: the lowest and highest states that the most extreme observations call for.
    """

    lower: float
    upper: float
    transition_sd: float
    extremes: tuple[float, float]


def run_pilot(view: ScalarView, steps: TimeStep) -> Pilot:
    """Simulate one transition at evenly spread `steps`, and return twice the range reached."""
    last = len(steps.y) - 1
    rows = np.linspace(min(1, last), last, _PILOT_STEPS).astype(int)
    extreme_steps = take_rows(steps, _extreme_rows(steps.y))
    draws = jit_kernel(_simulate, (), brief=True)(
        view, take_rows(steps.past, rows), extreme_steps.y, extreme_steps.past, seeded_key(0)
    )
    initial, moved, moved_again, needed = jax.device_get(draws)
    with np.errstate(invalid="ignore"):
        gaps = np.abs(moved - moved_again)
    if not np.isfinite(initial).all() or not (gaps > 0).any():
        raise NumericalError(
            "The model's state has no spread, or is NaN, so quadrature cannot integrate over it. "
            "Check its parameters, and that it reads past.y through past.y_or."
        )
    reached = np.r_[initial, moved[np.isfinite(moved)]]
    margin, sd = np.ptp(reached) / 2, np.nanmedian(gaps) / _MEDIAN_NORMAL_GAP
    lower, upper = float(reached.min() - margin), float(reached.max() + margin)
    return Pilot(lower, upper, float(sd), (float(needed.min()), float(needed.max())))


@jit
def pilot_draws(view: ScalarView, past: Past, key: jax.Array) -> tuple[jax.Array, ...]:
    """Draw initial states, and two independent transitions from each for every row of `past`.

    Longer paths could explode, because they would be driven by data that they do not fit.

    Returns:
        On the grid's scale: the initial states, of shape (n,), and the two draws, each (rows, n).
    """
    keys = jax.random.split(key, len(past.y) + 1)
    initial = sample_particles(lambda _: view.initial(), None, keys[0], _PILOT_STATES).ravel()

    def two_transitions(key: jax.Array, past: Past) -> jax.Array:
        origins = jnp.tile(initial, 2)
        moved = sample_particles(lambda x: view.transition(x, past), origins, key, len(origins))
        return moved.reshape(2, -1)

    moved = jax.vmap(two_transitions, out_axes=1)(keys[1:], past)
    to_grid = state_transform(view, take_rows(past, 0)).inv
    return to_grid(initial), *to_grid(moved)


@jit
def _simulate(
    view: ScalarView, past: Past, extreme_y: jax.Array, extreme_past: Past, key: jax.Array
) -> tuple[jax.Array, ...]:
    """The `pilot_draws`, and the states that could explain each extreme observation taken alone."""
    initial, *moved = pilot_draws(view, past, key)
    to_state = state_transform(view, take_rows(past, 0))
    candidates = initial.mean() + initial.std() * _EXTREME_STATES

    def plausible(y: jax.Array, past: Past) -> jax.Array:
        logliks = jax.vmap(lambda x: view.log_emission(to_state(x), y, past))(candidates)
        log_posterior = logliks - _EXTREME_STATES**2 / 2
        is_near_peak = log_posterior > jnp.nanmax(log_posterior) - _EXTREME_LOG_DENSITY
        return jnp.where(is_near_peak, candidates, initial.mean())

    return initial, *moved, jax.vmap(plausible)(extreme_y, extreme_past)


def _extreme_rows(y: np.ndarray) -> np.ndarray:
    """The time steps of the lowest and the highest observation."""
    totals = np.nan_to_num(np.reshape(y, (len(y), -1))).sum(axis=1)
    return np.array([totals.argmin(), totals.argmax()])
