"""Priors that several of the built-in models share."""

from numpyro.distributions import Beta, Distribution, TransformedDistribution
from numpyro.distributions.transforms import AffineTransform


def persistence_prior(
    a: float = 5.0, b: float = 1.5, lower: float = -1.0, upper: float = 1.0
) -> Distribution:
    """A beta prior on an interval: by default, that of a stationary autoregression's phi.

    Args:
        a: the first shape of the beta distribution.
        b: the second.
        lower: the interval's lower end.
        upper: its upper end.

    Returns:
        The distribution of lower + (upper - lower) B, where B ~ Beta(a, b).
    """
    beta = Beta(a, b)
    return TransformedDistribution(beta, AffineTransform(lower, upper - lower, domain=beta.support))
