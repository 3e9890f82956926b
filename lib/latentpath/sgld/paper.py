"""The priors and coordinates that Aicher et al. give their three models."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from numpyro.distributions import (
    Distribution,
    Gamma,
    InverseWishartCholesky,
    Normal,
    TransformedDistribution,
    Uniform,
    constraints,
)
from numpyro.distributions.transforms import PowerTransform

from latentpath.errors import InputError
from latentpath.models import LinearGaussian, Model, NoisyGarch, ScaledVolatility
from latentpath.models.priors import persistence_prior

PRECISION_SHAPE = 2.01 / 2  # and rate: a Wishart law with 2.01 degrees of freedom and mean one
PHI_VARIANCE = 100.0  # times sigma^2


def paper_settings(model: Model) -> dict[str, Any]:
    """`priors`, `coordinates` and `fixed`, as keywords for `sample` and `posterior_gradients`.

    The autoregressions move in (phi, 1 / sigma, 1 / tau), and GARCH in (log mu, logit phi,
    logit lam, tau). The prior on each precision is the diffuse one of the authors' code; their
    (B.9), read as printed, is far tighter. For a vector state the paper gives no prior, and
    this one is ours: the same Wishart law, with one more degree of freedom for each dimension.
    """
    if isinstance(model, NoisyGarch):
        priors = {
            "mu": Uniform(0.0, 2.0),
            "phi": persistence_prior(10.0, 1.5),
            "lam": persistence_prior(20.0, 1.5),
            "tau": _deviation(2.0, 0.5),
        }
        return {"priors": priors, "coordinates": {"tau": "natural"}, "fixed": {}}
    if not isinstance(model, LinearGaussian | ScaledVolatility):
        raise InputError("The paper's models are LinearGaussian, ScaledVolatility and NoisyGarch.")
    priors = {"sigma": _scale_prior(model, "sigma"), "tau": _scale_prior(model, "tau")}
    return {
        "priors": {**priors, "phi": _persistence},
        "coordinates": {"phi": "natural", "sigma": "inverse", "tau": "inverse"},
        "fixed": {"mu": 0.0} if isinstance(model, LinearGaussian) else {},
    }


def _deviation(shape: float, rate: float) -> Distribution:
    """The law of s when 1 / s^2 has a Gamma law."""
    return TransformedDistribution(Gamma(shape, rate), PowerTransform(-0.5))


def _scale_prior(model: Model, name: str) -> Distribution:
    if model.constraints()[name] is not constraints.lower_cholesky:
        return _deviation(PRECISION_SHAPE, PRECISION_SHAPE)
    size = len(model.params[name])
    freedom = 2 * PRECISION_SHAPE + size - 1
    return InverseWishartCholesky(freedom, scale_matrix=freedom * np.eye(size))


def _persistence(sigma: Any) -> Distribution:
    spread = sigma if jnp.ndim(sigma) < 2 else jnp.linalg.norm(sigma, axis=1, keepdims=True)
    return Normal(0.0, np.sqrt(PHI_VARIANCE) * spread)
