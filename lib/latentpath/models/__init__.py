"""The built-in models, with what it takes to write and simulate your own.

Each family has a file, and most extend `Autoregression`. A volatility model has parts: one of the
`noises`, `leveraged_volatility` and `jump_volatility`, which `composition` combines. `priors` has
the priors that models share, `registry` looks a model up by name, and `serialisation` writes one
into a saved file.
"""

from latentpath.core.model import Model, Past, constant, parameter
from latentpath.core.observations import Data
from latentpath.core.priors import log_prior, sample_prior
from latentpath.core.protocols import (
    HasAugmentation,
    HasChanceSeen,
    HasExpExpKernel,
    HasInitialProposal,
    HasJumps,
    HasProposal,
    HasSummaries,
    HasTrainingPrior,
)
from latentpath.core.regression import with_covariates
from latentpath.core.simulation import Simulation, simulate, simulate_path
from latentpath.distributions.joint import Joint
from latentpath.distributions.skewed_t import SkewedStudentT
from latentpath.distributions.stable import Stable
from latentpath.models.autoregression import Autoregression
from latentpath.models.composition import (
    StudentLeveragedVolatility,
    compose_volatility,
    composed_class,
)
from latentpath.models.counts import Logit, NegativeBinomialCounts, PoissonCounts
from latentpath.models.durations import ExponentialDuration, GammaDuration, WeibullDuration
from latentpath.models.garch import NoisyGarch
from latentpath.models.jump_volatility import JumpVolatility
from latentpath.models.leverage import StochasticLeverage
from latentpath.models.leveraged_volatility import LeveragedVolatility
from latentpath.models.linear_gaussian import LinearGaussian
from latentpath.models.local_level import LocalLevel
from latentpath.models.noises import SkewedStudentVolatility, StableVolatility, StudentVolatility
from latentpath.models.regimes import Regimes
from latentpath.models.registry import register
from latentpath.models.volatility import ScaledVolatility, StochasticVolatility, Volatility

register("sv", StochasticVolatility, compared_on="returns")
register("sv-t", StudentVolatility, compared_on="returns")
register("sv-leverage", LeveragedVolatility, compared_on="returns")
register("sv-t-leverage", StudentLeveragedVolatility, compared_on="returns")
register("sv-skew-t", SkewedStudentVolatility)
register("sv-skew-t-leverage", composed_class("skew-t", leverage=True), compared_on="returns")
register("sv-jumps", JumpVolatility)
register("sv-leverage-jumps", composed_class("normal", leverage=True, jumps=True))
register("regimes", Regimes, compared_on="returns")
register("leverage", StochasticLeverage)
register("stable-sv", StableVolatility)
register("noisy-garch", NoisyGarch)
register("linear-gaussian", LinearGaussian, compared_on="levels")
register("local-level", LocalLevel, compared_on="levels")
register("exponential-duration", ExponentialDuration, compared_on="durations")
register("weibull-duration", WeibullDuration, compared_on="durations")
register("gamma-duration", GammaDuration, compared_on="durations")
register("poisson", PoissonCounts, compared_on="counts")
register("negative-binomial", NegativeBinomialCounts, compared_on="counts")
register("logit", Logit, compared_on="binary")

__all__ = [
    "Autoregression",
    "Data",
    "ExponentialDuration",
    "GammaDuration",
    "HasAugmentation",
    "HasChanceSeen",
    "HasExpExpKernel",
    "HasInitialProposal",
    "HasJumps",
    "HasProposal",
    "HasSummaries",
    "HasTrainingPrior",
    "Joint",
    "JumpVolatility",
    "LeveragedVolatility",
    "LinearGaussian",
    "LocalLevel",
    "Logit",
    "Model",
    "NegativeBinomialCounts",
    "NoisyGarch",
    "Past",
    "PoissonCounts",
    "Regimes",
    "ScaledVolatility",
    "Simulation",
    "SkewedStudentT",
    "SkewedStudentVolatility",
    "Stable",
    "StableVolatility",
    "StochasticLeverage",
    "StochasticVolatility",
    "StudentLeveragedVolatility",
    "StudentVolatility",
    "Volatility",
    "WeibullDuration",
    "compose_volatility",
    "constant",
    "log_prior",
    "parameter",
    "sample_prior",
    "simulate",
    "simulate_path",
    "with_covariates",
]
