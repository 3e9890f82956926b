"""NumPyro's families as observations and as transitions, and a likelihood by brute force."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as d
from jax.nn import sigmoid, softmax
from jax.numpy import exp
from numpyro.distributions.constraints import interval, positive
from numpyro.distributions.transforms import AffineTransform, ExpTransform

from latentpath.models import Autoregression, Model, parameter

RANKS, HALVES = np.array([-1.0, 0.0, 1.0]), np.array([0.7, 0.3])

# Each takes the state and a positive parameter near one.
OBSERVATIONS = {
    "student": lambda x, k: d.StudentT(4 * k, x, 0.8),
    "cauchy": lambda x, k: d.Cauchy(x, k),
    "laplace": lambda x, k: d.Laplace(0.0, k * exp(x)),
    "asymmetric-laplace": lambda x, k: d.AsymmetricLaplace(0.0, exp(x), k),
    "soft-laplace": lambda x, k: d.SoftLaplace(x, k),
    "logistic": lambda x, k: d.Logistic(x, k),
    "gumbel": lambda x, k: d.Gumbel(x, k),
    "von-mises": lambda x, k: d.VonMises(x, 2 * k),
    "log-normal": lambda x, k: d.LogNormal(x, k),
    "half-normal": lambda x, k: d.HalfNormal(k * exp(x)),
    "half-cauchy": lambda x, k: d.HalfCauchy(k * exp(x)),
    "chi-square": lambda x, k: d.Chi2(3 * k * exp(x)),
    "inverse-gamma": lambda x, k: d.InverseGamma(4 * k, exp(x)),
    "gompertz": lambda x, k: d.Gompertz(k, exp(x)),
    "dagum": lambda x, k: d.Dagum(k, 3.0, exp(x)),
    "levy": lambda x, k: d.Levy(0.0, k * exp(x)),
    "pareto": lambda x, k: d.Pareto(1.0, 3 * k * exp(x)),
    "folded": lambda x, k: d.FoldedDistribution(d.Normal(x + 1, k)),
    "beta": lambda x, k: d.BetaProportion(sigmoid(x), 8 * k),
    "kumaraswamy": lambda x, k: d.Kumaraswamy(2 * exp(x), 2 * k),
    "transformed": lambda x, k: d.TransformedDistribution(d.Logistic(x, k / 2), ExpTransform()),
    "truncated-below": lambda x, k: d.TruncatedNormal(x, k, low=0.0),
    "truncated-both": lambda x, k: d.TruncatedCauchy(x, k, low=-2.0, high=2.0),
    "uniform": lambda x, k: d.Uniform(x - 3 * k, x + 3 * k),
    "mixture": lambda x, k: d.MixtureSameFamily(d.Categorical(HALVES), d.Normal(x, k / HALVES)),
    "mixture-general": lambda x, k: d.MixtureGeneral(
        d.Categorical(HALVES), [d.Normal(x, k), d.StudentT(3.0, x, 2.0)]
    ),
    "mixture-counts": lambda x, k: d.MixtureSameFamily(
        d.Categorical(HALVES), d.Poisson(k * exp(x) / HALVES)
    ),
    "hurdle-gamma": lambda x, k: d.HurdleGamma(0.3, 2 * k, exp(-x)),
    "bernoulli": lambda x, k: d.Bernoulli(sigmoid(k * x + k - 1)),
    "binomial": lambda x, k: d.Binomial(10, logits=x + k - 1),
    "beta-binomial": lambda x, k: d.BetaBinomial(3 * exp(x), 3 * k, 10),
    "geometric": lambda x, k: d.Geometric(logits=x + k - 2),
    "negative-binomial": lambda x, k: d.NegativeBinomial2(3 * exp(x), 4 * k),
    "zero-inflated-poisson": lambda x, k: d.ZeroInflatedPoisson(sigmoid(k - 2), 3 * exp(x)),
    "zero-inflated-negative-binomial": lambda x, k: d.ZeroInflatedNegativeBinomial2(
        3 * exp(x), 4 * k, gate=0.3
    ),
    "hurdle-poisson": lambda x, k: d.HurdlePoisson(sigmoid(k - 2), 3 * exp(x)),
    "categorical": lambda x, k: d.Categorical(logits=RANKS * x + k * (RANKS == 0)),
    "categorical-chances": lambda x, k: d.Categorical(softmax(RANKS * x + k * (RANKS == 0))),
    "ordinal": lambda x, k: d.OrderedLogistic(2 * x, k * RANKS),
    "multinomial": lambda x, k: d.Multinomial(8, logits=RANKS * x + k * (RANKS == 0)),
    "dirichlet": lambda x, k: d.Dirichlet(5 * k * exp(RANKS * x)),
    "vector-student": lambda x, k: d.MultivariateStudentT(5.0, x * HALVES, k * jnp.eye(2)),
    "vector-counts": lambda x, k: d.Poisson(3 * k * exp(x) * HALVES).to_event(1),
}

VECTORS = ("multinomial", "dirichlet", "vector-student", "vector-counts")

# Each takes phi times the state and a positive parameter, and comes with the range of the state.
LINE, HALF_LINE = (-14.0, 14.0), (0.0, 16.0)
TRANSITIONS = {
    "student": (lambda m, k: d.StudentT(6.0, m, k / 2), LINE),
    "logistic": (lambda m, k: d.Logistic(m, k / 3), LINE),
    "gumbel": (lambda m, k: d.Gumbel(m, k / 2), LINE),
    "laplace": (lambda m, k: d.Laplace(m, k / 2), LINE),
    "uniform": (lambda m, k: d.Uniform(m - k, m + k), LINE),
    "mixture": (
        lambda m, k: d.MixtureSameFamily(d.Categorical(HALVES), d.Normal(m, k / 3 / HALVES)),
        LINE,
    ),
    "shifted": (
        lambda m, k: d.TransformedDistribution(d.Logistic(0.0, 1.0), AffineTransform(m, k / 3)),
        LINE,
    ),
    "gamma": (lambda m, k: d.Gamma(6 * k, 6 * k / (0.3 + m)), HALF_LINE),
    "log-normal": (lambda m, k: d.LogNormal(jnp.log(0.3 + m), k / 3), HALF_LINE),
    "beta": (lambda m, k: d.BetaProportion(0.25 + m / 2, 12 * k), (0.0, 1.0)),
    "von-mises": (lambda m, k: d.VonMises(m, 4 * k), (-np.pi, np.pi)),
    "truncated-below": (lambda m, k: d.TruncatedNormal(m, k / 2, low=0.0), HALF_LINE),
    "truncated-both": (lambda m, k: d.TruncatedNormal(m, k / 2, low=-0.5, high=1.0), (-0.5, 1.0)),
    "truncated-by-a-parameter": (lambda m, k: d.TruncatedNormal(m, 0.5, low=k - 1), HALF_LINE),
    "categorical": (lambda m, k: d.Categorical(logits=k * RANKS * (m - 0.7)), range(3)),
    "binomial": (lambda m, k: d.Binomial(4, logits=(m - 1.5) / 2 + k - 1), range(5)),
    "poisson": (lambda m, k: d.Poisson(k + m / 2), range(40)),
}


class Observed(Autoregression):
    family: str = "student"
    phi: float = parameter(0.7, interval(-1, 1))
    sigma: float = parameter(0.4, positive)
    k: float = parameter(1.0, positive)

    def emission(self, x, past):
        return OBSERVATIONS[self.family](x, self.k)

    def nodes(self):
        return _midpoints(-6.0, 6.0)


class Moved(Model):
    family: str = "student"
    phi: float = parameter(0.7, interval(0, 1))
    k: float = parameter(1.0, positive)

    def initial(self):
        return TRANSITIONS[self.family][0](0.5, self.k)

    def transition(self, x, past):
        return TRANSITIONS[self.family][0](self.phi * x, self.k)

    def emission(self, x, past):
        return d.Normal(1.0 * x, 0.6)

    def nodes(self):
        span = TRANSITIONS[self.family][1]
        if self.family == "truncated-by-a-parameter":
            return _midpoints(self.k - 1, span[1])
        return (np.array(span), 1.0) if isinstance(span, range) else _midpoints(*span)


def _midpoints(lower, upper, count=1600):
    width = (upper - lower) / count
    return lower + width * (np.arange(count) + 0.5), width


def brute_force(model, y):
    """The midpoint rule, on densities taken straight from NumPyro."""
    (nodes, width), seen = model.nodes(), ~np.isnan(y).reshape(len(y), -1).any(axis=1)
    with jax.enable_x64(True):
        tables = _densities(model, nodes, np.where(np.isnan(y), y[seen][0], y))
    masses, kernel, evidence = map(np.asarray, tables)
    masses, total = width * masses, 0.0
    for present, chances in zip(seen, evidence.T, strict=True):
        masses = masses * chances if present else masses
        total += np.log(masses.sum())
        masses = masses / masses.sum() @ kernel * width
    return total


@jax.jit
def _densities(model, nodes, y):
    def density(law, values):
        values = values.astype(int) if law.is_discrete else values
        inside = jax.vmap(law.support)(values)
        return jnp.where(inside, exp(jax.vmap(law.log_prob)(values)), 0.0)

    return (
        density(model.initial(), nodes),
        jax.vmap(lambda x: density(model.transition(x, None), nodes))(nodes),
        jax.vmap(lambda x: density(model.emission(x, None), y))(nodes),
    )
