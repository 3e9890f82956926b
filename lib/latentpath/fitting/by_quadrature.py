"""The two exact methods: the maximum, and draws from the posterior."""

from typing import Any

from latentpath import rqi
from latentpath.core.draws import Draws
from latentpath.core.model import Model
from latentpath.core.observations import Observations
from latentpath.exact.optimise.maximum import find_maximum
from latentpath.fitting.outcome import Outcome, from_posterior, with_default_priors


def by_maximum(
    model: Model, data: Observations, held: tuple[str, ...], seed: int, settings: dict[str, Any]
) -> Outcome:
    free = tuple(name for name in model.params if name not in held)
    peak, found = find_maximum(model, data, free, **settings)
    covariance = peak.covariance.to_numpy(float)
    return Outcome(
        peak.model, peak.loglik, None, peak.sd, peak, covariance=covariance, solution=found
    )


def by_posterior(
    model: Model, data: Observations, held: tuple[str, ...], seed: int, settings: dict[str, Any]
) -> Outcome:
    if len(held) == len(model.params):
        outcome = from_posterior(model, data, Draws({}), None, planes=True)
        return outcome._replace(
            log_marginal_likelihood=outcome.loglik, log_marginal_likelihood_se=0.0
        )
    found = rqi.sample(
        model, data, fixed=held, seed=seed, **with_default_priors(settings, model, data, held)
    )
    return from_posterior(model, data, found.draws, found, planes=True)._replace(
        states=found.states,
        log_marginal_likelihood=found.log_marginal_likelihood,
        log_marginal_likelihood_se=found.log_marginal_likelihood_se,
    )
