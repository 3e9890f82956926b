"""Priors that several of the catalogue's models share."""

from numpyro.distributions import Beta, Distribution, TransformedDistribution
from numpyro.distributions.transforms import AffineTransform


def persistence_prior(
    a: float = 5.0, b: float = 1.5, lower: float = -1.0, upper: float = 1.0
) -> Distribution:
    """Beta(a, b), stretched over an interval: by default, that of phi."""
    beta = Beta(a, b)
    return TransformedDistribution(beta, AffineTransform(lower, upper - lower, domain=beta.support))
