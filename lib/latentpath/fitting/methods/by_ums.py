"""The adapter of the mixture sampler."""

from latentpath import ums
from latentpath.fitting.methods.interface import (
    Estimate,
    Request,
    posterior_mean,
    settings_with_priors,
)


def sample(request: Request) -> Estimate:
    """Return the posterior mean for the `request`, with its draws and the state's moments."""
    model, data, fixed, seed, _ = request
    posterior = ums.sample(model, data, fixed=fixed, seed=seed, **settings_with_priors(request))
    estimate = posterior_mean(request, posterior.draws, posterior)
    return estimate._replace(states=posterior.states[["mean", "sd"]])
