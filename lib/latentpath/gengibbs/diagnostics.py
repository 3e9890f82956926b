"""Warnings that networks are being used outside what they were trained on."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from latentpath.core.observations import Observations
from latentpath.core.randomness import seeded_key
from latentpath.errors import warn
from latentpath.filters.execution import needs_float64
from latentpath.gengibbs.learned_filter import LearnedFilter
from latentpath.gengibbs.model_structure import reads_observation
from latentpath.gengibbs.networks import Networks
from latentpath.runtime.devices import jit

MAX_LENGTH_RATIO = 2.0  # either way, between a series and those of training
_MAX_GAP_DIFFERENCE = 0.15  # between their shares of missing observations
_MAX_NAMED_ROWS = 5
_MAX_PRIOR_SCORE = 4.0  # beyond it, the prior's generator has met hardly any draws
# The simulations that bound the innovations at one point, and the margin allowed beyond them.
_SIMULATED_SERIES = 256
_SIMULATED_LENGTH = 500
_INNOVATION_MARGIN = 1.05


def warn_of_rounding(data: Observations) -> None:
    """Warn if the `data` have too many digits for the networks."""
    if needs_float64(data.y) and not data.signature.discrete:
        warn(
            "The networks work in float32, which keeps too few of this series' digits. Subtract "
            "its level or change its units, or use another method."
        )


def warn_of_prior_conflict(networks: Networks, scores: np.ndarray) -> None:
    """Warn of any parameter whose posterior mean has one of these prior `scores` far from zero."""
    if outside := np.array(networks.free)[np.abs(scores) > _MAX_PRIOR_SCORE].tolist():
        warn(
            f"The data put {', '.join(outside)} far into the tail of the prior, which therefore "
            "holds the posterior back. Pass priors that cover it."
        )


def warn_of_mismatch(networks: Networks, data: Observations) -> None:
    """Warn of whatever in the model or the `data` amortised `networks` serve badly."""
    assert networks.length is not None
    if not networks.free:
        return
    ratio, gaps = len(data.y) / networks.length, 1 - data.present.mean()
    if max(ratio, 1 / ratio) > MAX_LENGTH_RATIO:
        warn(
            f"The networks learned from series of {networks.length:,} time steps and this has "
            f"{len(data.y):,}, so the posterior is an extrapolation and may be off by more than "
            "its standard deviations. Train for this length, or check it by another method."
        )
    if reads_observation(networks._simulator)[0]:
        warn(
            "The last observation moves this model's state, as with leverage. Amortised networks "
            "follow that only roughly, and can miss by over two standard deviations with no other "
            "sign. Train them anew with the defaults, or check the fit by rqi-bayes or sgld."
        )
    if abs(gaps - networks._gaps) > _MAX_GAP_DIFFERENCE:
        warn(
            f"{gaps:.0%} of the series is missing, unlike in training. Train with gaps={gaps:.2f}."
        )


def warn_of_parameters(networks: Networks, point: np.ndarray) -> None:
    """Warn of any entry of `point` that is outside the central 99.8% of the training prior."""
    prior = networks._simulator.prior
    if outside := np.array(networks.free)[(point < prior.low) | (point > prior.high)].tolist():
        warn(
            f"{', '.join(outside)} lies beyond the prior that the networks were trained on, so "
            "they are extrapolating. Train with a prior that covers it."
        )


def warn_of_outliers(networks: Networks, point: np.ndarray, data: Observations) -> None:
    """Warn of innovations beyond those of training, or those of new simulations at `point`.

    What is common elsewhere in the prior may be all but impossible at the fitted parameters.
    """
    with jax.enable_x64(False):
        innovations = np.asarray(_innovations(networks._filter, point, data.y.astype(np.float32)))
        low, high = _INNOVATION_MARGIN * np.asarray(_simulated_range(networks._filter, point))
    trained_low, trained_high = networks._innovation_range
    warn_of_innovations(innovations, (np.fmax(trained_low, low), np.fmin(trained_high, high)), data)


def warn_of_innovations(innovations: np.ndarray, limits: Any, data: Observations) -> None:
    """Warn of the time steps whose `innovations` are outside the lower and upper `limits`."""
    low, high = limits
    outside = (innovations < low) | (innovations > high)
    warn_of_rows(outside, data, "Check them, or train on a model with wider tails.")


def warn_of_rows(outside: np.ndarray, data: Observations, remedy: str) -> None:
    """Name the first few rows of the `data` at which `outside` is true, and give the `remedy`."""
    if len(rows := np.flatnonzero(outside)):
        named = ", ".join(data.describe_row(row) for row in rows[:_MAX_NAMED_ROWS])
        if len(rows) > _MAX_NAMED_ROWS:
            named += f" and {len(rows) - _MAX_NAMED_ROWS} more"
        warn(
            f"The data at {named} lie outside what the network was trained on, so the state there "
            f"is unreliable. {remedy}"
        )


@jit
def _innovations(learned: LearnedFilter, point: jax.Array, y: jax.Array) -> jax.Array:
    return learned.run(point, y).innovation


@jit
def _simulated_range(learned: LearnedFilter, point: jax.Array) -> jax.Array:
    def simulate(key: jax.Array) -> jax.Array:
        _, y = learned.simulator.simulate(point, key, _SIMULATED_LENGTH)
        return learned.run(point, y.astype(float)).innovation

    innovations = jax.vmap(simulate)(jax.random.split(seeded_key(0), _SIMULATED_SERIES))
    return jnp.stack([jnp.nanmin(innovations, initial=0.0), jnp.nanmax(innovations, initial=0.0)])
