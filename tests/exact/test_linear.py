import numpy as np
import pytest
from numpyro.distributions import Normal
from scipy.optimize import minimize

import latentpath as lp
from latentpath.core.observations import check_series
from latentpath.exact.recursions.kalman import is_linear
from latentpath.filters import kalman_loglik, kalman_smoother
from latentpath.models import LinearGaussian, parameter, simulate
from tests.support import Autoregression, Careless, joint_gaussian


@pytest.mark.brief
def test_a_maximum_with_no_noise_is_the_autoregressions_own():
    y = np.sin(np.arange(40) / 3)  # so smooth that tau = 0 is best

    def minus_loglik(values):
        phi, sigma = values
        shocks = np.r_[y[0] * np.sqrt(1 - phi**2), y[1:] - phi * y[:-1]] / sigma
        return (shocks @ shocks - np.log(1 - phi**2)) / 2 + 40 * np.log(sigma * np.sqrt(2 * np.pi))

    optimum = minimize(minus_loglik, [0.9, 0.3], bounds=[(0, 0.999), (0.01, 1)], tol=1e-12)
    with pytest.warns(lp.LatentpathWarning, match="No standard error for tau"):
        fit = lp.fit(LinearGaussian(), y, fixed={"mu": 0})
    assert fit.loglik == pytest.approx(-optimum.fun, abs=1e-5)
    assert [fit.model.phi, fit.model.sigma] == pytest.approx(optimum.x, abs=1e-4)
    assert fit.sd["phi"] > 0
    band, ahead = (method(parameter_uncertainty=False) for method in (fit.band, fit.forecast))
    np.testing.assert_allclose(np.c_[fit.states["mean"], band], np.c_[y, y, y], atol=1e-3)
    assert ahead["sd"].iloc[0] == pytest.approx(optimum.x[1], abs=1e-4)


@pytest.mark.brief
def test_a_state_of_three_is_maximised_by_default():
    truth = LinearGaussian(phi=np.diag([0.9, 0.5, -0.6]), tau=0.5)
    y = simulate(truth, 60).y.to_numpy()
    fit = lp.fit(truth, y, fixed="phi")

    def minus_loglik(values):
        return -kalman_loglik(truth.replace(mu=values[0], sigma=values[1], tau=abs(values[2])), y)

    optimum = minimize(minus_loglik, [0, 1, 0.5], method="Nelder-Mead", options={"fatol": 1e-8})
    assert (fit.method, fit.loglik) == ("rqi", pytest.approx(-optimum.fun, abs=1e-6))
    matrices = {name: fit.model.params[name] * np.eye(3) for name in ("sigma", "tau")}
    assert fit.loglik == pytest.approx(joint_gaussian(fit.model.replace(**matrices), y)[0])
    np.testing.assert_allclose(fit.states["mean"], kalman_smoother(fit.model, y).mean[0])
    scale = (fit.band(parameter_uncertainty=False)["upper"] - fit.states["mean"]) / fit.states["sd"]
    assert 3.1 < scale.iloc[0] < 3.5  # 60 independent steps would need 3.33


def test_a_nonlinear_term_whose_coefficient_starts_at_zero_is_detected():
    class Curved(Autoregression):
        bend: float = parameter(0.0)

        def emission(self, x, past):
            return Normal(x + self.bend * x**2, 1.0)

    assert not is_linear(Curved(), check_series(Curved(), [0.1, 0.2]))


@pytest.mark.brief
def test_padding_does_not_affect_a_model_that_cannot_handle_gaps():
    y = simulate(LinearGaussian(), 40).y
    fit = lp.fit(Careless(), y, fixed=["mu", "phi"])
    assert fit.loglik == pytest.approx(lp.rqi.loglik(fit.model, y), abs=1e-6)
    np.testing.assert_allclose(fit.states["mean"], lp.rqi.smooth(fit.model, y).mean, atol=1e-6)
