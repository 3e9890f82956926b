# %% [markdown]
# # IF2 in full
#
# A particle filter gives a noisy likelihood and no usable gradient, which defeats an ordinary
# optimiser. *Iterated filtering* makes the filter itself find the maximum. The lecture uses the
# algorithm IF2 of {cite:t}`ionides2015`, without stating it. The derivation here is in our own
# words, and we have no equation numbers to give.

# %% tags=["parameters"]
level = "paper"
seed = 0
length = 300  # time steps
particles = 1000
iterations = 60  # passes through the series
perturbation = 0.05  # the standard deviation of a parameter's first steps
cooling = 0.1  # the factor by which that shrinks in 50 iterations

# %% tags=["hide-input"]
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import latentpath as lp
from latentpath.book import Page
from latentpath.book.style import BLACK

page = Page("leverage", level, seed, brief=True)

# %% [markdown]
# ## Notation
#
# $L(\theta)$ is the likelihood of the parameters $\theta$, on a scale without bounds, such as $\log
# \sigma$. There are $N$ *particles*. Particle $j$ has a state $x^j$ and its own parameters
# $\theta^j$, and together the $\theta^j$ are the *swarm*. An *iteration* is one pass through the
# $T$ observations. At time step $t$ of iteration $m$, counted from zero, the parameters are
# *perturbed* by normal noise with standard deviation
#
# $$
# s_{m,t} = s\; a^{(m + t / T) / 50},
# $$
#
# where $s$ is the first size and $a < 1$ the *cooling* factor.
#
# ## Derivation
#
# Take any density $f$ for $\theta$ as a prior, and apply Bayes' rule with the same data $m$ times:
#
# $$
# f_m(\theta) \propto L(\theta)^m f(\theta).
# $$
#
# This piles up on the maximum. If $\log L$ is quadratic with information $I$, the variance of $f_m$
# is about $1 / (m I)$. A particle filter can apply Bayes' rule: put $\theta$ into the state, and
# let it stay constant. But resampling only ever removes values of $\theta$, so the swarm would
# collapse on the best of its first draws.
#
# IF2 therefore lets $\theta$ take a random walk. One pass then maps the swarm's density $f$ to
#
# $$
# f'(\theta_T) \propto \int p(y_{1:T} \mid \theta_{1:T})\; f(\theta_0) \prod_{t=1}^T
# N(\theta_t;\, \theta_{t-1}, s_{m,t}^2)\; d\theta_{0:T-1}.
# $$
#
# As $s \to 0$ this is Bayes' rule again. For small $s$, a pass adds $T s^2$ to the variance $v$,
# and the data add $I$ to $1 / v$. The two balance near
#
# $$
# v = s \sqrt{T / I}.
# $$
#
# So the swarm never collapses, and it narrows as the perturbations cool. Large ones explore, and
# let the parameters follow the last stretch of the data. Small ones are accurate, and slow.
#
# ## The algorithm
#
# Steps 1 to 5 are those of {cite:t}`ionides2015`.
#
# 1. Set every $\theta^j$ to the starting value.
# 2. At the start of an iteration, perturb each $\theta^j$, and draw $x^j$ from $p(x_1 \mid
#    \theta^j)$. At each later time step, perturb $\theta^j$, and then move $x^j$ by $p(x_t \mid
#    x_{t-1}^j, \theta^j)$.
# 3. Weight each particle by $w^j = p(y_t \mid x^j, \theta^j)$.
# 4. Resample: draw $N$ pairs $(x^j, \theta^j)$ with probabilities proportional to $w^j$.
# 5. After the last time step, keep the swarm, and go to step 2 for the next iteration.
# 6. *The lecture's.* Take the swarm's mean as the estimate. Repeat from several starts, and rank
#    the results by ordinary particle filters.
#
# The transition is only simulated, and never evaluated. That is why IF2 fits almost any model.
#
# ## From scratch
#
# The model is basic stochastic volatility, with $\theta = (\mu, \operatorname{artanh} \phi, \log
# \sigma)$.


# %%
def natural(theta: np.ndarray) -> tuple:
    return theta[..., 0], np.tanh(theta[..., 1]), np.exp(theta[..., 2])


def resample(log_weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Systematic resampling: evenly spaced points through the cumulative weights."""
    totals = np.cumsum(np.exp(log_weights - log_weights.max()))
    points = (rng.random() + np.arange(len(totals))) / len(totals)
    return np.searchsorted(totals, points * totals[-1])


def one_pass(
    swarm: np.ndarray, y: np.ndarray, sizes: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Steps 2 to 4, with a perturbation of size sizes[t] at time step t."""
    x = np.zeros(len(swarm))
    for t in range(len(y)):
        swarm = swarm + sizes[t] * rng.standard_normal(swarm.shape)
        mu, phi, sigma = natural(swarm)
        shock = sigma * rng.standard_normal(len(swarm))
        x = mu + shock / np.sqrt(1 - phi**2) if t == 0 else mu + phi * (x - mu) + shock
        survivors = resample(-(x + y[t] ** 2 * np.exp(-x)) / 2, rng)
        swarm, x = swarm[survivors], x[survivors]
    return swarm


def if2(y: np.ndarray, start: np.ndarray, size: float, cooling: float) -> np.ndarray:
    """Return the swarm's mean at the start and after each iteration."""
    rng, swarm, means = np.random.default_rng(seed), np.tile(start, (particles, 1)), [start]
    for m in range(iterations):
        sizes = size * cooling ** ((m + np.arange(len(y)) / len(y)) / 50)
        swarm = one_pass(swarm, y, sizes, rng)
        means.append(swarm.mean(axis=0))
    return np.array(means)


truth = lp.models.StochasticVolatility(mu=0.0, phi=0.9, sigma=0.5)
y = lp.models.simulate(truth, length, seed=seed).y.to_numpy()
start = np.array([1.0, np.arctanh(0.3), np.log(0.2)])
path = if2(y, start, perturbation, cooling)

# %% [markdown]
# ## Is it right?
#
# [Quadrature](../primer/quadrature) gives the exact log-likelihood after each iteration, and its
# maximum. We run the library with the same settings.


# %% tags=["hide-input"]
def model_at(theta: np.ndarray) -> lp.models.Model:
    return truth.replace(**dict(zip(truth.params, natural(theta), strict=True)))


peak = lp.rqi.maximise(truth, y)


@page.experiment(iterations=iterations, quick={"iterations": 2}, noise={"loglik": 1.0})
def library_search(iterations: int) -> pd.DataFrame:
    how = {"particles": particles, "iterations": iterations, "cooling": cooling, "replicates": 1}
    steps = dict.fromkeys(truth.params, perturbation)
    found = lp.if2.search(model_at(start), y, steps=steps, seed=seed, precision="float64", **how)
    models = [truth.replace(**row) for _, row in found.traces[list(steps)].iterrows()]
    return pd.DataFrame({"loglik": [lp.rqi.loglik(model, y) for model in models]})


logliks = {
    "From scratch": pd.Series([lp.rqi.loglik(model_at(theta), y) for theta in path]),
    "The library": library_search.table["loglik"],
}
gaps = peak.loglik - pd.DataFrame(logliks).ffill()
figure, panel = plt.subplots(figsize=(7.2, 3.0))
for name, look in zip(gaps, ["o-", "s--"], strict=True):
    panel.semilogy(gaps[name], look, ms=2.5, label=name)
panel.axhline(0.5, color=BLACK, linewidth=0.6)
panel.set(xlabel="Iteration", ylabel="Below the maximum")
figure.legend(loc="outside lower center", ncols=2)
page.figure(
    figure,
    "How far the swarm's mean is below the exact maximum log-likelihood. The line marks 0.5.",
    library_search,
    alt="Both curves fall from far above the line to well below it, with much noise.",
)
page.finding(
    "The method in full",
    "IF2 from scratch ends at the exact maximum of the log-likelihood, as the library does",
    ours=f"{gaps.iloc[-1, 0]:.2f} below it, and the library {gaps.iloc[-1, 1]:.2f}",
    holds=gaps.iloc[-1].max() < 0.5,
    fails_if="either ends more than 0.5 below",
)

# %% [markdown]
# ## What the library adds
#
# `lp.if2.search` is this algorithm for any model, compiled, with the starts spread over the cores.
# A parameter that only sets the first state is perturbed once an iteration.
#
# `lp.fit(model, y, method="if2")` goes beyond the sources. It gives each parameter a perturbation
# in proportion to its standard error, and adds particles until its starts agree. It then fits a
# quadratic through particle filters near the estimate, for a last step and the standard errors.
# [The manual](../../book/manual/methods.md#has-if2-converged) has the stages.

# %% [markdown]
# ## Exercises
#
# **1.** Run the search with no cooling. How close does its second half stay to the maximum?

# %% tags=["hide-cell"]
# It keeps wandering, since each pass leaves the parameters suited to the last observations.
warm = if2(y, start, perturbation, cooling=1.0)[iterations // 2 :: 3]
print(f"{np.mean([peak.loglik - lp.rqi.loglik(model_at(theta), y) for theta in warm]):.1f} below")

# %% [markdown]
# **2.** Start a swarm of 1,000 distinct values, and make one pass with no perturbation. How many
# are left?

# %% tags=["hide-cell"]
# Resampling only removes values, so a pass leaves a handful.
rng = np.random.default_rng(0)
swarm = path[-1] + 0.3 * rng.standard_normal((1000, 3))
print(len(np.unique(one_pass(swarm, y, np.zeros(length), rng), axis=0)))
