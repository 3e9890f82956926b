"""The default search finds the highest peak, wherever the parameters lie."""

import zlib

import jax.numpy as jnp
import numpy as np
import pytest
from numpyro.distributions import CategoricalProbs, MixtureSameFamily, Normal
from numpyro.distributions.constraints import interval, positive

import latentpath as lp
from latentpath.errors import LatentpathWarning, NumericalError, heard_warnings
from latentpath.models import StochasticVolatility, parameter, simulate
from latentpath.models.registry import MODELS
from tests.support import Autoregression

RANGES = {
    "mu": (-1.5, 1.5),
    "phi": (-0.95, 0.95),
    "sigma": (0.3, 0.9),
    "tau": (0.3, 1.5),
    "nu": (4, 15),
    "rho": (-0.8, 0.8),
    "skew": (-0.5, 0.5),
    "jump_chance": (0.01, 0.1),
    "jump_mean": (-3, 3),
    "jump_sd": (1, 4),
    "shape": (0.8, 4),
    "alpha": (1.3, 1.9),
    "beta": (-0.7, 0.7),
    "variance_0": (0.1, 1),
    "variance_1": (2, 10),
    "stay_0": (0.05, 0.99),
    "stay_1": (0.05, 0.99),
}
ONE_DIMENSIONAL = sorted(set(MODELS) - {"leverage", "noisy-garch"})


def drawn_truth(name, seed):
    rng = np.random.default_rng([zlib.crc32(name.encode()), seed])
    model = lp.model_named(name)
    return model.replace(**{n: rng.uniform(*RANGES[n]) for n in model.params})


def quiet_fit(model, y, **settings):
    with heard_warnings(repeat=False):
        return lp.fit(model, y, skip_jumps=False, **settings)


@pytest.mark.parametrize(
    "name",
    [pytest.param(n, marks=[pytest.mark.brief] * ("leverage" not in n)) for n in ONE_DIMENSIONAL],
)
def test_no_fit_ends_below_the_truth(name):
    for seed in range(1 if "rho" in lp.model_named(name).params else 2):
        truth = drawn_truth(name, seed)
        y = simulate(truth, 250, seed=seed).y
        at_truth = quiet_fit(truth, y, fixed=list(truth.params), tolerance=1e-3).loglik
        assert quiet_fit(lp.model_named(name), y, tolerance=1e-3).loglik > at_truth - 2e-3, truth


class Steered(StochasticVolatility):
    """A covariate sets the level to which the log-variance returns."""

    slope: float = parameter(0.0)

    def transition(self, x, past):
        return Normal(self.mu + self.phi * (x - self.mu) + self.slope * past.covariates, self.sigma)


class Jumping(Autoregression):
    phi: float = parameter(0.98, interval(-1, 1))
    sigma: float = parameter(0.15, positive)
    probability: float = parameter(0.01, interval(0, 1))
    size: float = parameter(3.0, positive)

    def emission(self, x, past):
        variances = jnp.exp(x)[..., None] + jnp.stack([0.0, self.size**2])
        which = CategoricalProbs(jnp.stack([1 - self.probability, self.probability]))
        return MixtureSameFamily(which, Normal(0.0, jnp.sqrt(variances)))


def test_a_second_peak_of_a_model_with_jumps_is_found_and_named():
    truth = Jumping(phi=0.3, sigma=0.8, probability=0.1, size=4.0)
    y = simulate(truth, 1000, seed=2).y
    near_the_start, near_the_truth = (lp.rqi.maximise(m, y, local=True) for m in (Jumping(), truth))
    assert near_the_start.loglik < near_the_truth.loglik - 0.5
    with pytest.warns(LatentpathWarning, match="second peak"):
        result = lp.rqi.maximise(Jumping(), y)
    assert result.loglik == pytest.approx(near_the_truth.loglik, abs=1e-3)


def test_an_uncentred_covariate_in_a_transition_gets_the_higher_peak():
    level = 3 + simulate(StochasticVolatility(phi=0.98, sigma=0.07), 1000, seed=1).states.to_numpy()
    truth = Steered(mu=-9.0, phi=0.0, sigma=0.7, slope=3.0)
    y = simulate(truth, 1000, covariates=level, seed=1).y
    best = quiet_fit(truth, y, covariates=level, local=True).loglik
    assert quiet_fit(Steered(), y, covariates=level).loglik > best - 1e-3


def test_the_calmer_regime_comes_first():
    truth = lp.models.Regimes(variance_0=4.0, variance_1=0.3, stay_0=0.9, stay_1=0.97)
    y = simulate(truth, 400).y
    swapped = lp.rqi.maximise(truth, y, local=True)
    result = lp.rqi.maximise(truth, y)
    assert result.model.variance_0 == pytest.approx(swapped.model.variance_1, rel=1e-3)
    assert result.model.variance_0 < result.model.variance_1
    assert result.sd["stay_0"] == pytest.approx(swapped.sd["stay_1"], rel=1e-2)


def test_an_unbounded_likelihood_gives_no_fit():
    y = simulate(StochasticVolatility(), 200).y.where(lambda y: y.index % 5 == 0, 0.0)
    with pytest.raises(NumericalError, match=r"diverged|does not describe"):
        quiet_fit(StochasticVolatility(), y, skip_unchanged=False, tolerance=0.1)
