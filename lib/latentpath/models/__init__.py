"""The model contract, priors, simulation and the built-in models."""

from latentpath.models.base import Model, Past, constant, parameter
from latentpath.models.joint import Joint
from latentpath.models.leverage import StochasticLeverage
from latentpath.models.linear_gaussian import LinearGaussian
from latentpath.models.observations import Data
from latentpath.models.priors import log_prior, sample_prior
from latentpath.models.simulation import Simulation, simulate, simulate_path
from latentpath.models.volatility import StochasticVolatility

__all__ = [
    "Data",
    "Joint",
    "LinearGaussian",
    "Model",
    "Past",
    "Simulation",
    "StochasticLeverage",
    "StochasticVolatility",
    "constant",
    "log_prior",
    "parameter",
    "sample_prior",
    "simulate",
    "simulate_path",
]
