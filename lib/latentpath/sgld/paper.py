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

# The shape and the rate of each precision's Gamma prior. The authors' code writes it as a Wishart
# distribution with 2.01 degrees of freedom and mean one.
PRECISION_SHAPE = 2.01 / 2
PHI_VARIANCE = 100.0  # phi ~ N(0, 100 sigma^2), from (B.9)


def paper_settings(model: Model) -> dict[str, Any]:
    """The priors and coordinates in Appendix B of Aicher et al.

    The autoregressions move in (phi, 1 / sigma, 1 / tau), as in (B.8) and (B.16), and GARCH in
    (log mu, logit phi, logit lam, tau), as in (B.17). The prior on each precision is the diffuse
    one of the authors' code; their (B.9), read as printed, is far tighter. For a vector state the
    paper gives no prior. Ours is the same Wishart distribution, with one more degree of freedom for
    each further dimension.

    Args:
        model: a `LinearGaussian`, `ScaledVolatility` or `NoisyGarch`.

    Returns:
        `priors`, `coordinates` and `fixed`, as keywords for `sample` and `posterior_gradients`.
    """
    if isinstance(model, NoisyGarch):
        priors = {
            "mu": Uniform(0.0, 2.0),
            "phi": persistence_prior(10.0, 1.5),
            "lam": persistence_prior(20.0, 1.5),
            "tau": _sd_prior(2.0, 0.5),
        }
        return {"priors": priors, "coordinates": {"tau": "natural"}, "fixed": {}}
    if not isinstance(model, LinearGaussian | ScaledVolatility):
        raise InputError("The paper's models are LinearGaussian, ScaledVolatility and NoisyGarch.")
    priors = {"sigma": _scale_prior(model, "sigma"), "tau": _scale_prior(model, "tau")}
    return {
        "priors": {**priors, "phi": _phi_prior},
        "coordinates": {"phi": "natural", "sigma": "inverse", "tau": "inverse"},
        "fixed": {"mu": 0.0} if isinstance(model, LinearGaussian) else {},
    }


def _sd_prior(shape: float, rate: float) -> Distribution:
    """Return the distribution of s when 1 / s^2 is Gamma(shape, rate)."""
    return TransformedDistribution(Gamma(shape, rate), PowerTransform(-0.5))


def _scale_prior(model: Model, name: str) -> Distribution:
    """Return the prior of the named standard deviation, or Cholesky factor of a covariance."""
    if model.constraints()[name] is not constraints.lower_cholesky:
        return _sd_prior(PRECISION_SHAPE, PRECISION_SHAPE)
    size = len(model.params[name])
    df = 2 * PRECISION_SHAPE + size - 1
    return InverseWishartCholesky(df, scale_matrix=df * np.eye(size))


def _phi_prior(sigma: Any) -> Distribution:
    """Return the prior of phi given `sigma`. Each row of a matrix takes its own noise's scale."""
    sd = sigma if jnp.ndim(sigma) < 2 else jnp.linalg.norm(sigma, axis=1, keepdims=True)
    return Normal(0.0, np.sqrt(PHI_VARIANCE) * sd)
