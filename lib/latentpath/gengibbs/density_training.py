"""Training the `StepDensities` by maximum likelihood, on single time steps that are simulated."""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

from latentpath.core.model import Past
from latentpath.core.randomness import sample_particles, seeded_key
from latentpath.errors import NumericalError
from latentpath.gengibbs.batches import Stream, concatenate_batches, run_kernel
from latentpath.gengibbs.model_structure import observation_support, reads_observation
from latentpath.gengibbs.optimiser import minimise
from latentpath.gengibbs.quantile_network import initial_weights
from latentpath.gengibbs.simulator import LinearDynamics, Simulator
from latentpath.gengibbs.step_densities import (
    OUTPUTS,
    Scaling,
    StepDensities,
    Support,
    link,
    log_normal_density,
)
from latentpath.parallel import parallel_map
from latentpath.runtime.devices import jit

_WIDTH = 32
_DRAWS_PER_STATE = 64  # they share the work of the perceptron
_STATES_PER_CALL = 1024
_STATES_PER_BATCH = 128
_PASSES = 4  # through the simulated states, on average
_HELD_OUT_SHARE = 1 / 16
_UNKNOWN_SHARE = 0.05  # of previous observations
# A share of previous observations is stretched from their mean, since real series have outliers.
_STRETCHED_SHARE = 0.1
_MAX_STRETCH = 3.0
_BASELINE_STATES = 32
_BASELINE_DRAWS = 4096
_BASELINE_DEGREE = 7
_QUARTILE_RANGE = 1.349  # of a standard normal
_MIN_FINITE_SHARE = 0.98


class _Steps(NamedTuple):
    """Simulated time steps. Each field has a row for each state, and the last three a column too.

    Attributes:
        point: the parameters.
        dynamics: the AR(1) approximation there.
        x: the state.
        previous: a previous observation, or NaN.
        y: an observation at `x`, after that one.
        next_x: a next state, after that one.
    """

    point: Any
    dynamics: LinearDynamics
    x: Any
    previous: Any
    y: Any
    next_x: Any


def train_densities(
    simulator: Simulator, points: np.ndarray, state_range: Any, steps: int, seed: int, number: int
) -> StepDensities:
    """Learn both densities, for states in `state_range` and parameters like the `points`.

    Args:
        simulator: the model.
        points: shape (n, d).
        state_range: the lowest and the highest state.
        steps: of Adam, for each density.
        seed: the user's.
        number: selects the random numbers.
    """
    state_range, support = np.asarray(state_range, np.float32), observation_support(simulator)
    transition_reads_y, emission_reads_y = reads_observation(simulator)
    key_of = functools.partial(seeded_key, seed, Stream.DENSITIES, number)
    calls = -(-steps * _STATES_PER_BATCH // (_PASSES * _STATES_PER_CALL))

    def simulate(call: int) -> _Steps:
        rows = np.arange(call * _STATES_PER_CALL, (call + 1) * _STATES_PER_CALL) % len(points)
        arguments = simulator, points[rows], state_range, key_of(0, call)
        reads_y = transition_reads_y or emission_reads_y
        return run_kernel(_simulate_steps, *arguments, support=support, reads_y=reads_y)

    simulated = _finite_steps(concatenate_batches(parallel_map(simulate, range(calls))))
    baseline = _baseline(simulator, points.mean(axis=0), state_range, support, key_of(1))
    extremes = np.array([simulated.y.min(), simulated.y.max()])
    scaling = Scaling(state_range, points.mean(axis=0), points.std(axis=0), baseline, extremes)
    untrained = StepDensities({}, scaling, support, transition_reads_y, emission_reads_y)
    split = int(len(simulated.x) * _HELD_OUT_SHARE)

    def train(job: tuple[int, Any]) -> Any:
        stream, loss = job
        with jax.enable_x64(False):
            return minimise(
                Partial(loss, untrained),
                initial_weights(key_of(stream, 0), 1 + points.shape[1], _WIDTH, OUTPUTS),
                Partial(_draw_batch, jax.tree.map(lambda rows: rows[split:], simulated)),
                jax.tree.map(lambda rows: rows[:split], simulated),
                steps,
                key_of(stream, 1),
                "Training the densities",
            )[0]

    emission, transition = parallel_map(train, [(2, _emission_loss), (3, _transition_loss)])
    return dataclasses.replace(untrained, weights={"emission": emission, "transition": transition})


def _emission_loss(untrained: StepDensities, weights: Any, batch: _Steps) -> jax.Array:
    densities = dataclasses.replace(untrained, weights={"emission": weights})
    return -densities.log_emission(batch.point, batch.x, batch.y.T, batch.previous.T).mean()


def _transition_loss(untrained: StepDensities, weights: Any, batch: _Steps) -> jax.Array:
    densities = dataclasses.replace(untrained, weights={"transition": weights})
    transition = densities.transition(batch.point, batch.dynamics, batch.x, batch.previous.T)
    if densities.transition_reads_y:
        return -log_normal_density(batch.next_x.T, transition.location, transition.log_scale).mean()
    return -transition.log_density(batch.next_x.T).mean()


def _draw_batch(simulated: _Steps, key: jax.Array) -> _Steps:
    rows = jax.random.randint(key, (_STATES_PER_BATCH,), 0, len(simulated.x))
    return jax.tree.map(lambda field: field[rows], simulated)


def _finite_steps(simulated: _Steps) -> _Steps:
    """Other rows take the place of the rare ones that overflowed, so that nothing recompiles."""
    is_finite = np.isfinite(np.c_[simulated.y, simulated.next_x, *simulated.dynamics]).all(axis=1)
    if is_finite.mean() < _MIN_FINITE_SHARE:
        raise NumericalError(
            f"{1 - is_finite.mean():.0%} of the simulated time steps overflow. Pass narrower "
            "priors, or use a method that evaluates the densities, such as rqi-bayes."
        )
    rows = np.resize(np.flatnonzero(is_finite), len(is_finite))
    return jax.tree.map(lambda field: field[rows], simulated)


def _baseline(
    simulator: Simulator, point: np.ndarray, state_range: Any, support: Support, key: jax.Array
) -> np.ndarray:
    """Polynomials for the median of `link(y)`, and the log of the scale that its quartiles give."""
    states = np.linspace(state_range[0], state_range[1], _BASELINE_STATES, dtype=np.float32)
    draws = run_kernel(_linked_draws, simulator, point, states, key, support=support)
    lower, median, upper = np.nanquantile(draws.astype(float), [0.25, 0.5, 0.75], axis=1)
    scale = np.maximum((upper - lower) / _QUARTILE_RANGE, 1e-7 * np.abs(median) + 1e-30)
    position = np.linspace(-1, 1, _BASELINE_STATES)
    location = np.polyfit(position, median, _BASELINE_DEGREE, w=1 / scale)
    return np.array([location, np.polyfit(position, np.log(scale), _BASELINE_DEGREE)], np.float32)


@jit(static_argnames="support")
def _linked_draws(
    simulator: Simulator, point: jax.Array, states: jax.Array, key: jax.Array, support: Support
) -> jax.Array:
    """Draws of `link(y)` at each state. A count is spread over the interval that rounds to it."""
    model, past = simulator.model_at(point), Past(jnp.array(jnp.nan))

    def draw_at(x: jax.Array) -> jax.Array:
        return sample_particles(lambda _: model.emission(x, past), None, key, _BASELINE_DRAWS)

    spread = jnp.linspace(-0.5, 0.5, _BASELINE_DRAWS) if support == "integer" else 0.0
    return link(jax.lax.map(draw_at, states) + spread, support)


@jit(static_argnames=("support", "reads_y"))
def _simulate_steps(
    simulator: Simulator,
    points: jax.Array,
    state_range: jax.Array,
    key: jax.Array,
    support: Support,
    reads_y: bool,
) -> _Steps:
    """For each of the `points`, a state drawn uniformly from the range, and what follows it."""

    def simulate(point: jax.Array, keys: jax.Array) -> _Steps:
        model = simulator.model_at(point)
        x = jax.random.uniform(keys[0], (), jnp.float32, *state_range)

        def draw(distribution_of: Any, previous: jax.Array, key: jax.Array) -> jax.Array:
            drawn = sample_particles(
                lambda y: distribution_of(x, Past(y)), previous, key, _DRAWS_PER_STATE
            )
            return drawn.astype(jnp.float32)

        previous = jnp.full(_DRAWS_PER_STATE, jnp.nan)
        if reads_y:
            previous = draw(model.emission, previous, keys[1])
            chance, size = jax.random.uniform(keys[2], (2, _DRAWS_PER_STATE))
            if support == "real":
                stretch = jnp.where(chance < _STRETCHED_SHARE, _MAX_STRETCH**size, 1.0)
                previous = previous.mean() + stretch * (previous - previous.mean())
            previous = jnp.where(chance > 1 - _UNKNOWN_SHARE, jnp.nan, previous)
        y = draw(model.emission, previous, keys[3])
        next_x = draw(model.transition, previous, keys[4])
        return _Steps(point, simulator.linear_dynamics(point), x, previous, y, next_x)

    return jax.vmap(simulate)(points, jax.random.split(key, (len(points), 5)))
