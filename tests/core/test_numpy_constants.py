"""A model may read NumPy arrays from its file, and importing latentpath leaves JAX as it is."""

import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from numpyro.distributions import Normal

import latentpath as lp

WEIGHTS = np.array([0.1, 0.7])
BY_NAME = {"weights": np.array([0.1, 0.7])}
SETTINGS = SimpleNamespace(weights=np.array([0.1, 0.7]))
Y = [0.3, -1.2, 0.8]


def in_a_helper(x):
    return (x * WEIGHTS).sum()


class Global(lp.models.Autoregression):
    def emission(self, x, past):
        return Normal((x * WEIGHTS).sum(), 1.0)


class Helper(lp.models.Autoregression):
    def emission(self, x, past):
        return Normal(in_a_helper(x), 1.0)


class InADict(lp.models.Autoregression):
    def emission(self, x, past):
        return Normal((x * BY_NAME["weights"]).sum(), 1.0)


class OfAnObject(lp.models.Autoregression):
    def emission(self, x, past):
        return Normal((x * SETTINGS.weights).sum(), 1.0)


class OfTheClass(lp.models.Autoregression):
    weights = np.array([0.1, 0.7])

    def emission(self, x, past):
        return Normal((x * self.weights).sum(), 1.0)


def in_a_closure(weights):
    class Enclosed(lp.models.Autoregression):
        def emission(self, x, past):
            return Normal((x * weights).sum(), 1.0)

    return Enclosed


@pytest.mark.brief
@pytest.mark.parametrize(
    "family", [Global, Helper, InADict, OfAnObject, OfTheClass, in_a_closure(np.array([0.1, 0.7]))]
)
def test_one_array_serves_both_precisions(family):
    same = lp.models.LinearGaussian(phi=0.9, sigma=0.8 * 0.3, tau=1.0)
    exact = lp.filters.kalman_loglik(same, Y)
    single = lp.filters.particle_filter(family(), Y, particles=2000, precision="float32")
    assert single.loglik[0] == pytest.approx(exact, abs=0.1)
    assert lp.filters.kalman_loglik(family(), Y) == pytest.approx(exact, abs=1e-12)


PROGRAM = """
import jax, numpy as np

table = np.arange(1000.0)
def size():
    return len(jax.jit(lambda x: sum(x * table + k for k in range(20))).lower(1.0).as_text())

before = size()
import latentpath.models
print(size() - before)
"""


def test_importing_the_models_does_not_change_how_other_code_compiles():
    assert subprocess.check_output([sys.executable, "-c", PROGRAM], text=True).strip() == "0"
