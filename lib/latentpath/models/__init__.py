"""The model contract, priors, simulation and the built-in models."""

from latentpath.models.autoregression import Autoregression
from latentpath.models.base import Model, Past, constant, parameter
from latentpath.models.counts import Logit, PoissonCounts
from latentpath.models.durations import ExponentialDuration, GammaDuration, WeibullDuration
from latentpath.models.garch import NoisyGarch
from latentpath.models.joint import Joint
from latentpath.models.leverage import StochasticLeverage
from latentpath.models.linear_gaussian import LinearGaussian
from latentpath.models.observations import Data
from latentpath.models.priors import log_prior, sample_prior
from latentpath.models.simulation import Simulation, simulate, simulate_path
from latentpath.models.stable import Stable
from latentpath.models.volatility import ScaledVolatility, StableVolatility, StochasticVolatility

__all__ = [
    "Autoregression",
    "Data",
    "ExponentialDuration",
    "GammaDuration",
    "Joint",
    "LinearGaussian",
    "Logit",
    "Model",
    "NoisyGarch",
    "Past",
    "PoissonCounts",
    "ScaledVolatility",
    "Simulation",
    "Stable",
    "StableVolatility",
    "StochasticLeverage",
    "StochasticVolatility",
    "WeibullDuration",
    "constant",
    "log_prior",
    "parameter",
    "sample_prior",
    "simulate",
    "simulate_path",
]
