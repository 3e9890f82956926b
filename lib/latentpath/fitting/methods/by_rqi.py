"""The adapters of the two exact methods: maximum likelihood, and draws from the posterior."""

from latentpath import rqi
from latentpath.core.draws import Draws
from latentpath.core.model import Model
from latentpath.core.observations import Observations
from latentpath.exact.grids import applicability
from latentpath.exact.optimise.maximum import find_maximum
from latentpath.exact.recursions.kalman import is_linear
from latentpath.fitting.methods.interface import (
    Estimate,
    Request,
    posterior_mean,
    settings_with_priors,
)


def reason_unsupported(model: Model, data: Observations) -> str | None:
    """Return why neither quadrature nor the Kalman filter applies, or None if one does."""
    reason = applicability.reason_unsupported(model, data)
    return None if reason is None or is_linear(model, data) else reason


def maximise(request: Request) -> Estimate:
    """Return the exact maximum-likelihood estimate for the `request`, with standard errors."""
    maximum, solution = find_maximum(request.model, request.data, request.free, **request.settings)
    covariance = maximum.covariance.to_numpy(float)
    return Estimate(
        maximum.model, maximum.loglik, maximum.sd, maximum, covariance=covariance, solution=solution
    )


def sample(request: Request) -> Estimate:
    """Return the posterior mean for the `request`, with its draws and the marginal likelihood."""
    if not request.free:
        estimate = posterior_mean(request, Draws({}), allow_2d=True)
        return estimate._replace(
            log_marginal_likelihood=estimate.loglik, log_marginal_likelihood_se=0.0
        )
    model, data, fixed, seed, _ = request
    posterior = rqi.sample(model, data, fixed=fixed, seed=seed, **settings_with_priors(request))
    return posterior_mean(request, posterior.draws, posterior, allow_2d=True)._replace(
        states=posterior.states,
        log_marginal_likelihood=posterior.log_marginal_likelihood,
        log_marginal_likelihood_se=posterior.log_marginal_likelihood_se,
    )
