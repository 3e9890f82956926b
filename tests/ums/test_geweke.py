"""Geweke's test: sweeps that alternate with fresh data must leave the prior where it is."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpyro.distributions import LogNormal, Normal, Uniform

from latentpath import models
from latentpath.core.observations import cast
from latentpath.core.transform import parameter_transform
from latentpath.ums.parameters import ChainState, Proposals
from latentpath.ums.paths import Approximation
from latentpath.ums.sweeps import sweep
from latentpath.ums.target import Target
from tests.support import lowers_for_cuda

pytestmark = pytest.mark.brief

CHAINS, ROUNDS, LENGTH = 3000, 12, 6
FAMILIES = {
    "sv": (models.StochasticVolatility(), False),
    "exponential": (models.ExponentialDuration(), False),
    "weibull": (models.WeibullDuration(), False),
    "gamma": (models.GammaDuration(), False),
    "poisson": (models.PoissonCounts(), False),
    "logit": (models.Logit(), False),
    "slice": (models.WeibullDuration(), True),
}


def sweep_inputs(model):
    priors = {"mu": Normal(0.5, 0.7), "phi": Uniform(0.1, 0.9), "sigma": LogNormal(-0.5, 0.3)}
    priors |= {"shape": LogNormal(0.3, 0.4)} if "shape" in model.params else {}
    size, transform = len(priors), parameter_transform(model, priors, None)
    target = Target(cast(model, float), np.ones(LENGTH), None, transform, priors)
    proposals = Proposals(np.zeros(size), 0.7 * np.eye(size), np.eye(size) / 0.7, True, 0.0)
    # Both kinds of factor, blocks, and a reference that is reference from ideal.
    reference = 4.0 if isinstance(model, models.Logit) else 1.0
    approximation = Approximation(np.full(LENGTH, reference), np.arange(LENGTH) % 2 == 0, 4, True)
    return target, proposals, approximation


@functools.cache
def change_in_moments(family):
    """A function from `correct` to the z-scores of the change in first and second moments."""
    model, use_slice = FAMILIES[family]
    target, proposals, approximation = sweep_inputs(model)

    def chain(key, correct):
        keys = jax.random.split(key, 3)
        drawn = models.sample_prior(target.model, keys[0], target.priors)
        mu, phi, *positive = drawn.params.values()
        point = jnp.stack([mu, 2 * jnp.arctanh(phi), *map(jnp.log, positive)])
        path = models.simulate_path(drawn, keys[1], LENGTH)[0]
        first = ChainState(point, path, jnp.full(len(point), -0.5), jnp.full((), -0.5, float))

        def step(state, key):
            keys = jax.random.split(key)
            y = target.model_at(state.point)[0].emission(state.x, None).sample(keys[0])
            given = target._replace(y=y.astype(float).at[2].set(jnp.nan))
            return sweep(
                given, state, approximation._replace(correct=correct), proposals, keys[1], use_slice
            )

        last = jax.lax.scan(step, first, jax.random.split(keys[2], ROUNDS))[0]
        return [jnp.r_[s.point, jnp.arcsinh(s.x), jnp.diff(s.x)] for s in (first, last)]

    run = jax.jit(jax.vmap(chain, (0, None)))

    def scores(correct):
        with jax.enable_x64(True):
            keys = jax.random.split(jax.random.key(0), CHAINS)
            first, last = jax.device_get(run(keys, np.bool_(correct)))
        assert (first != last).mean() > 0.9
        change = np.c_[last - first, last**2 - first**2]
        return change.mean(axis=0) / change.std(axis=0) * np.sqrt(CHAINS)

    return scores


@pytest.mark.parametrize("family", FAMILIES)
def test_the_joint_distribution_is_invariant(family):
    assert np.abs(change_in_moments(family)(True)).max() < 4


@pytest.mark.parametrize("family", [name for name in FAMILIES if name != "slice"])
def test_it_notices_a_missing_correction(family):
    assert not np.abs(change_in_moments(family)(False)).max() < 4


def test_a_sweep_lowers_for_cuda():
    target, proposals, approximation = sweep_inputs(models.WeibullDuration())
    state = ChainState(np.zeros(4), np.zeros(LENGTH), np.zeros(4), np.zeros(()))
    key = jax.random.key(0)
    with jax.enable_x64(True):
        assert lowers_for_cuda(
            lambda: sweep(*jax.device_put((target, state, approximation, proposals)), key)[0].x
        )
