"""The built-in models by their names on the command line."""

from latentpath import models
from latentpath.errors import check_choice
from latentpath.models import Model

MODELS: dict[str, type[Model]] = {
    "sv": models.StochasticVolatility,
    "leverage": models.StochasticLeverage,
    "stable-sv": models.StableVolatility,
    "linear-gaussian": models.LinearGaussian,
    "noisy-garch": models.NoisyGarch,
    "exponential-duration": models.ExponentialDuration,
    "weibull-duration": models.WeibullDuration,
    "gamma-duration": models.GammaDuration,
    "poisson": models.PoissonCounts,
    "logit": models.Logit,
}


def model_named(name: str) -> Model:
    """A built-in model at its default values, by its name on the command line."""
    check_choice("model", name, MODELS)
    return MODELS[name]()
