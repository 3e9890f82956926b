"""A model that reads `past.covariates["vix"]` does as one that reads by position."""

import pickle

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpyro.distributions import Normal

import latentpath as lp
from tests.support import Autoregression

pytestmark = pytest.mark.brief


class ByPosition(Autoregression):
    slope: float = lp.models.parameter(0.5)

    def transition(self, x, past):
        return Normal(self.phi * x + self.slope * past.covariates[1], self.sigma)

    def emission(self, x, past):
        return Normal(0.1 * past.covariates[0], jnp.exp(x / 2))


class ByName(ByPosition):
    def transition(self, x, past):
        return Normal(self.phi * x + self.slope * past.covariates["vix"], self.sigma)

    def emission(self, x, past):
        return Normal(past.covariates @ jnp.array([0.1, 0.0]), jnp.exp(x / 2))


ROWS = pd.DataFrame(np.random.default_rng(0).normal(size=(103, 2)), columns=["rate", "vix"])
TABLE, AHEAD = ROWS[:100], ROWS[100:]
HELD = ["mu", "phi", "sigma"]


@pytest.fixture(scope="module")
def y():
    return lp.models.simulate(ByPosition(), 100, covariates=TABLE).y


@pytest.mark.parametrize("covariates", [TABLE, TABLE.to_dict("list")], ids=type)
def test_simulation_and_filters(y, covariates):
    np.testing.assert_allclose(lp.models.simulate(ByName(), 100, covariates=covariates).y, y)
    for loglik in (lp.rqi.loglik, lambda *a, **k: lp.filters.particle_filter(*a, **k).loglik):
        wanted = loglik(ByPosition(), y, covariates=TABLE)
        assert loglik(ByName(), y, covariates=covariates) == pytest.approx(wanted, rel=1e-5)


@pytest.mark.filterwarnings("ignore::latentpath.errors.LatentpathWarning")  # too short to converge
@pytest.mark.parametrize(
    "how",
    [
        {"method": "if2", "particles": 100, "iterations": 2, "starts": 1},
        {"method": "sgld", "step": 1e-3, "steps": 20, "chains": 1},
    ],
    ids=lambda how: how["method"],
)
def test_the_monte_carlo_methods(y, how):
    named, plain = (
        lp.fit(m(), y, covariates=TABLE, fixed=HELD, **how) for m in (ByName, ByPosition)
    )
    assert named.model.slope == pytest.approx(plain.model.slope, rel=1e-3)


def test_later_rows_are_matched_by_name_after_a_save_too(y, tmp_path):
    named, plain = (lp.fit(m(), y, covariates=TABLE, fixed=HELD) for m in (ByName, ByPosition))
    named.save(tmp_path / "fit")
    swapped = AHEAD[["vix", "rate"]]
    for fit in (named, lp.Fit.load(tmp_path / "fit", ByName())):
        np.testing.assert_allclose(
            fit.forecast(3, covariates=swapped, parameter_uncertainty=False),
            plain.forecast(3, covariates=AHEAD, parameter_uncertainty=False),
            atol=1e-6,
        )
        later = fit.update(0.3, covariates={"vix": 2.0, "rate": 1.0})
        assert later.loglik == pytest.approx(plain.update(0.3, covariates=[[1.0, 2.0]]).loglik)
    sent = pickle.loads(pickle.dumps(named.model))
    assert isinstance(sent, ByName)
    assert lp.rqi.loglik(sent, y, covariates=TABLE[["vix", "rate"]]) == pytest.approx(plain.loglik)


@pytest.mark.parametrize(
    "covariates", [TABLE.rename(columns=str.upper), TABLE.to_numpy()], ids=type
)
def test_an_absent_name_is_explained(y, covariates):
    with pytest.raises(lp.InputError, match=r"reads past.covariates\['vix'\].*Pass a DataFrame"):
        lp.fit(ByName(), y, covariates=covariates)
