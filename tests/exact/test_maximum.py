import jax.numpy as jnp
import numpy as np
import pytest
from numpyro.distributions import Normal
from scipy.optimize import minimize

import latentpath as lp
from latentpath.core.observations import check_series
from latentpath.exact.optimise.objectives import KalmanObjective, centred_transform
from latentpath.models import LinearGaussian, StochasticLeverage, StochasticVolatility, simulate
from latentpath.rqi import maximise
from tests.support import Counts, OnTheGrid


def test_volatility_reference(sp500):
    result = maximise(StochasticVolatility(), sp500)
    assert result.loglik == pytest.approx(-3996.59699, abs=1e-5)
    np.testing.assert_allclose(
        list(result.model.params.values()), [-0.0540, 0.98981, 0.14035], atol=5e-5
    )


def test_fixed_leverage_reference(sp500):
    result = maximise(StochasticLeverage(G_0=-1.0), sp500, fixed={"sigma_nu": 0})
    assert result.loglik == pytest.approx(-3939.043, abs=5e-4)
    expected = {"mu_h": -0.001, "phi": 0.98389, "sigma_eta": 0.9653, "G_0": -1.082, "H_0": -0.40}
    assert result.model.params == pytest.approx({"sigma_nu": 0, **expected}, abs=6e-4)
    assert result.sd["sigma_nu"] is None


def test_count_reference():
    if lp.datasets.catalogue().loc["polio", "status"] != "present":
        pytest.skip("needs `latentpath data fetch polio`")
    assert maximise(Counts(), lp.datasets.load("polio")).loglik == pytest.approx(
        -257.4492, abs=1e-4
    )


@pytest.mark.parametrize("family", [LinearGaussian, OnTheGrid])
@pytest.mark.parametrize("unit", [1.0, 1e-4, 1e4])
def test_estimates_and_errors_match_the_kalman_likelihood(unit, family):
    y = simulate(LinearGaussian(mu=1.0, phi=0.8), 300).y

    def minus_loglik(values):
        mu, phi, sigma, tau = values
        return -lp.filters.kalman_loglik(LinearGaussian(mu=mu, phi=phi, sigma=sigma, tau=tau), y)

    optimum = minimize(
        minus_loglik, [1, 0.8, 1, 1], method="Nelder-Mead", options={"xatol": 1e-6}
    ).x
    steps = 1e-3 * np.eye(4)
    signs = [(1, 1), (1, -1), (-1, 1), (-1, -1)]
    hessian = [
        [sum(s * t * minus_loglik(optimum + s * a + t * b) for s, t in signs) / 4e-6 for a in steps]
        for b in steps
    ]
    units = np.array([unit, 1, unit, unit])
    result = maximise(family(phi=0.5, sigma=unit, tau=unit), unit * y)
    assert result.converged
    np.testing.assert_allclose(list(result.model.params.values()), optimum * units, rtol=1e-4)
    errors = np.sqrt(np.diag(np.linalg.inv(hessian)))
    np.testing.assert_allclose(list(result.sd.values()), errors * units, rtol=2e-3)


def test_a_maximum_on_the_edge_has_no_standard_error():
    y = np.tile([1.0, -1.0], 50)  # of constant size, so sigma = 0 is best
    with pytest.warns(lp.LatentpathWarning, match="No standard error for sigma"):
        result = maximise(StochasticVolatility(phi=0.5), y, fixed="phi")
    assert result.sd == {
        "mu": pytest.approx(np.sqrt(2 / 100), rel=1e-3),
        "phi": None,
        "sigma": None,
    }


def test_stopping_short_is_reported(returns):
    with pytest.warns(lp.LatentpathWarning, match="stopped short"):
        result = maximise(StochasticVolatility(mu=4.0, phi=0.2), returns, iterations=1)
    assert not result.converged
    assert set(result.sd.values()) == {None}


def test_a_likelihood_that_ends_beside_the_start_is_not_read_as_flat(gappy):
    class Unconstrained(LinearGaussian):
        def emission(self, x, past):
            return Normal(x + jnp.where(self.mu > 0.5, jnp.nan, 0.0), self.tau)

    data = check_series(*gappy, None)
    transform = centred_transform(Unconstrained(**gappy[0].params), ("mu",), data)
    objective = KalmanObjective(transform, data)
    with pytest.raises(lp.NumericalError, match="cannot compute its Hessian"):
        objective.score_outer_product(objective.evaluate())


def test_a_free_parameter_on_its_edge_is_refused(returns):
    with pytest.raises(lp.InputError, match="fixed='sigma_nu'"):
        maximise(StochasticLeverage(sigma_nu=0.0), returns[:50])


@pytest.mark.brief
def test_a_maximum_beyond_any_grid_ends_the_search_with_the_reason():
    y = np.sin(np.arange(40) / 3)  # so smooth that tau = 0 is best
    with pytest.warns(lp.LatentpathWarning, match="grid is too coarse"):
        result = maximise(OnTheGrid(sigma=0.3), y, fixed=["mu", "phi", "sigma"])
    assert result.model.tau < 0.05
    assert result.loglik == pytest.approx(lp.filters.kalman_loglik(result.model, y), abs=1e-6)


def test_the_posterior_is_that_of_a_dense_grid_of_kalman_likelihoods(gappy):
    model, y = gappy
    phis = np.linspace(-0.99, 0.99, 199)
    weights = np.exp([lp.filters.kalman_loglik(model.replace(phi=phi), y) for phi in phis])
    mean = np.average(phis, weights=weights)
    near = lp.Draws({"phi": np.array([[0.5, 0.7, 0.85]])})
    result = lp.rqi.posterior(model, y, near=near, fixed=("mu", "sigma", "tau"), points=128)
    assert result.effective > 40
    assert (
        abs(result.summary.loc["phi", "mean"] - mean) < 3 * result.summary.loc["phi", "se"] < 0.05
    )
