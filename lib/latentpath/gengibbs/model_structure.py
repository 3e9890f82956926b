"""What a model depends on, found from its draws alone.

With the same random numbers, a distribution gives the same draws unless it depends on whatever
was changed.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.distributions import constraints

from latentpath.core.model import Past
from latentpath.core.randomness import sample_particles, seeded_key
from latentpath.distributions.operations import is_discrete
from latentpath.gengibbs.simulator import Simulator
from latentpath.gengibbs.step_densities import Support
from latentpath.runtime.devices import jit

_SIGN_TEST_DRAWS = 2**17
_SIGN_TEST_BANDS = 4  # of absolute value, each tested apart
_SIGN_TEST_THRESHOLD = 4.5  # in standard errors
_TRANSITION_DRAWS = 64


class _Draws(NamedTuple):
    """Shape (points, states) for `initial`, and (points, previous y, states) for the others."""

    initial: Any
    transition: Any
    emission: Any


def parameter_parts(simulator: Simulator) -> list[str]:
    """Return whether each free parameter acts on the "state", the "emission" or "both".

    If the transition reads the previous observation, every parameter of the state acts on "both".
    """
    prior = simulator.prior
    # The prior's mean, and then that with each parameter moved in turn.
    points = np.vstack([prior.mean, prior.mean + np.diag(prior.sd)])
    draws = jax.device_get(_common_draws(simulator, points))
    has_feedback = reads_observation(simulator)[0]

    def part(row: int) -> str:
        changed = _Draws(*((values[row] != values[0]).any() for values in draws))
        if not (changed.initial or changed.transition):
            return "emission"
        return "both" if changed.emission or has_feedback else "state"

    return [part(row) for row in range(1, len(points))]


def reads_observation(simulator: Simulator) -> tuple[bool, bool]:
    """Whether the transition depends on the previous observation, and whether the emission does."""
    with jax.enable_x64(False):
        draws = jax.device_get(_common_draws(simulator, simulator.prior.mean[None]))
    transition, emission = ((after[0, 0] != after[0, 1]).any() for after in draws[1:])
    return bool(transition), bool(emission)


def observation_support(simulator: Simulator) -> Support:
    """Return the kind of number that an observation is."""
    emission = simulator.model.emission(simulator.state_range.mean(), Past(jnp.array(jnp.nan)))
    if is_discrete(emission):
        return "integer"
    is_positive = emission.support in (constraints.positive, constraints.nonnegative)
    return "positive" if is_positive else "real"


def likelihood_ignores_signs(simulator: Simulator) -> bool:
    """Whether changing the observations' signs leaves the likelihood as it is.

    That needs an emission that is symmetric about zero, by a sign test, and no distribution that
    reads the previous observation's sign. Both are tried one prior standard deviation either way
    in each parameter.
    """
    location, log_scale = simulator.emission_table
    if (np.abs(location) > np.exp(log_scale) / 2).any():  # plainly not centred on zero
        return False
    moves = np.diag(simulator.prior.sd)
    points = simulator.prior.mean + np.r_[moves, -moves]
    reads_sign, observations = jax.device_get(_draws_after_each_sign(simulator, points))
    samples = observations.reshape(-1, _SIGN_TEST_DRAWS)
    return not reads_sign.any() and all(_passes_sign_test(sample) for sample in samples)


def _passes_sign_test(sample: np.ndarray) -> bool:
    signs = np.sign(sample[np.argsort(np.abs(sample))]).reshape(_SIGN_TEST_BANDS, -1)
    return bool((np.abs(signs.sum(axis=1)) < _SIGN_TEST_THRESHOLD * np.sqrt(signs.shape[1])).all())


@jit
def _common_draws(simulator: Simulator, points: jax.Array) -> _Draws:
    """One draw from each state in the middle half of the range, after y = 1 and after y = 2."""
    low, high = simulator.state_range
    key, states = seeded_key(0), jnp.linspace(low, high, 66)[16:-16]

    def draw(distribution_of: Any, given: Any) -> jax.Array:
        return sample_particles(distribution_of, given, key, len(states))

    def at_point(point: jax.Array) -> _Draws:
        model = simulator.model_at(point)

        def after(y: jax.Array) -> tuple[jax.Array, jax.Array]:
            next_states = draw(lambda x: model.transition(x, Past(y)), states)
            return next_states, draw(lambda x: model.emission(x, Past(y)), states)

        initial = draw(lambda _: model.initial(), None)
        return _Draws(initial, *jax.lax.map(after, jnp.array([1.0, 2.0])))

    return jax.lax.map(at_point, points)


@jit
def _draws_after_each_sign(simulator: Simulator, points: jax.Array) -> tuple[jax.Array, jax.Array]:
    """By point: whether draws after y = 1 and y = -1 differ, and observations at three states."""
    low, high = simulator.state_range
    key, states = seeded_key(0), jnp.linspace(low, high, 5)[1:-1]

    def draw(distribution: Any, size: int) -> jax.Array:
        return sample_particles(lambda _: distribution, None, key, size)

    def at_point(point: jax.Array) -> tuple[jax.Array, jax.Array]:
        model = simulator.model_at(point)

        def after(y: jax.Array) -> tuple[jax.Array, jax.Array]:
            def at_state(x: jax.Array) -> tuple[jax.Array, jax.Array]:
                next_states = draw(model.transition(x, Past(y)), _TRANSITION_DRAWS)
                return next_states, draw(model.emission(x, Past(y)), _SIGN_TEST_DRAWS)

            return jax.lax.map(at_state, states)

        next_x, y = jax.lax.map(after, jnp.array([1.0, -1.0]))
        return (next_x[0] != next_x[1]).any() | (y[0] != y[1]).any(), y[0]

    return jax.lax.map(at_point, points)
