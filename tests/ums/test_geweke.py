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
from latentpath.ums.parameters import Proposals, State
from latentpath.ums.paths import Approximation
from latentpath.ums.problem import Problem
from latentpath.ums.sweeps import sweep
from tests.support import lowers_for_cuda

pytestmark = pytest.mark.brief

CHAINS, ROUNDS, DATES = 3000, 12, 6
FAMILIES = {
    "sv": (models.StochasticVolatility(), False),
    "exponential": (models.ExponentialDuration(), False),
    "weibull": (models.WeibullDuration(), False),
    "gamma": (models.GammaDuration(), False),
    "poisson": (models.PoissonCounts(), False),
    "logit": (models.Logit(), False),
    "slice": (models.WeibullDuration(), True),
}


def parts(model):
    laws = {"mu": Normal(0.5, 0.7), "phi": Uniform(0.1, 0.9), "sigma": LogNormal(-0.5, 0.3)}
    laws |= {"shape": LogNormal(0.3, 0.4)} if "shape" in model.params else {}
    size, transform = len(laws), parameter_transform(model, laws, None)
    problem = Problem(cast(model, float), np.ones(DATES), None, transform, laws)
    proposals = Proposals(np.zeros(size), 0.7 * np.eye(size), np.eye(size) / 0.7, True, 0.0)
    # Both kinds of factor, blocks, and a reference that is far from ideal.
    far = 4.0 if isinstance(model, models.Logit) else 1.0
    how = Approximation(np.full(DATES, far), np.arange(DATES) % 2 == 0, 4, True)
    return problem, proposals, how


@functools.cache
def drift(family):
    """A function from `correct` to the z-scores of the change in first and second moments."""
    model, slicing = FAMILIES[family]
    problem, proposals, how = parts(model)

    def chain(key, correct):
        keys = jax.random.split(key, 3)
        at = models.sample_prior(problem.model, keys[0], problem.priors)
        values = [at.mu, 2 * jnp.arctanh(at.phi), *map(jnp.log, list(at.params.values())[2:])]
        path = models.simulate_path(at, keys[1], DATES)[0]
        first = State(jnp.stack(values), path, jnp.full(len(values) + 1, -0.5))

        def step(state, key):
            keys = jax.random.split(key)
            y = problem.at(state.point)[0].emission(state.x, None).sample(keys[0])
            given = problem._replace(y=y.astype(float).at[2].set(jnp.nan))
            return sweep(given, state, how._replace(correct=correct), proposals, keys[1], slicing)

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
def test_the_joint_law_is_invariant(family):
    assert np.abs(drift(family)(True)).max() < 4


@pytest.mark.parametrize("family", [name for name in FAMILIES if name != "slice"])
def test_it_notices_a_missing_correction(family):
    assert not np.abs(drift(family)(False)).max() < 4


def test_a_sweep_lowers_for_cuda():
    problem, proposals, how = parts(models.WeibullDuration())
    state, key = State(np.zeros(4), np.zeros(DATES), np.zeros(5)), jax.random.key(0)
    with jax.enable_x64(True):
        assert lowers_for_cuda(
            lambda: sweep(*jax.device_put((problem, state, how, proposals)), key)[0].x
        )
