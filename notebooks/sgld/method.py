# %% [markdown]
# # Buffered SGLD in full
#
# *Stochastic gradient Langevin dynamics* samples a posterior from noisy gradients, each of which
# reads only a short window of the series. This page follows Sections 2 and 3 of
# {cite:t}`aicher2019`, whose equation numbers are in brackets.

# %% tags=["parameters"]
level = "paper"
seed = 0
length = 1000  # T, the time steps in the series
subsequence = 40  # S
buffer = 10  # B
particles = 100  # N
step = 0.001  # the step size
steps = 6000  # in the chain

# %% tags=["hide-input"]
import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from jax.scipy.stats import norm
from numpyro.distributions import Normal

import latentpath as lp
from latentpath.book import Page
from latentpath.book.style import BLACK

page = Page("sgld", level, seed)
if level == "quick":
    steps = 400

# %% [markdown]
# ## Notation
#
# The *score* is the gradient of the log-likelihood in the parameters $\theta$. A *subsequence*
# $\mathcal S$ is $S$ consecutive time steps. Its *window* $\mathcal S^*$ adds a *buffer* of $B$ on
# each side. One time step's term of the complete-data score is
#
# $$
# h_t(x_{t-1}, x_t) = \nabla_\theta \log
# \{ p(x_t \mid x_{t-1}, \theta)\; p(y_t \mid x_t, \theta) \}.
# $$
#
# ## Derivation
#
# The diffusion $d\theta = \nabla \log p(\theta \mid y)\, dt + \sqrt 2\, dW$ has the posterior as
# its stationary distribution. Steps of size $\varepsilon$, with an estimate $\hat g$ of the score,
# give [4]
#
# $$
# \theta \leftarrow \theta + \varepsilon \{ \hat g + \nabla \log p(\theta) \} + N(0, 2 \varepsilon).
# $$
#
# The noise in $\hat g$ adds a variance of order $\varepsilon^2$, beside the $2 \varepsilon$ that is
# meant. So it is harmless if $\varepsilon$ is small. A bias in $\hat g$ is not.
#
# Differentiate $p(y) = \int p(x, y)\, dx$ under the integral, and divide by $p(y)$. That is
# *Fisher's identity* [2]:
#
# $$
# \nabla \log p(y_{1:T}) = \sum_{t=1}^T E[\, h_t \mid y_{1:T} ].
# $$
#
# Keep only the terms of a random subsequence, and divide each by its chance of being kept. The
# result is unbiased [5], but each term still depends on the whole series. Distant observations
# matter little, so condition on the window alone [7]:
#
# $$
# \hat g = \sum_{t \in \mathcal S} \frac{E[\, h_t \mid y_{\mathcal S^*} ]}{\Pr(t \in \mathcal S)} .
# $$
#
# The error of that is of order $L^B\, T / S$, for some $L < 1$ [8]. Last, a particle filter
# computes the expectation. Each particle carries the sum $H$ of the terms along its own ancestry,
# with a weight of zero in the buffers [11]. The weighted mean of $H$ at the window's end is the
# estimate.
#
# ## The algorithm
#
# This is the paper's Algorithm 2. Steps 2 to 4 are its Algorithm 1.
#
# 1. Draw the subsequence's start uniformly, and add the buffers.
# 2. Draw $N$ particles from the state's stationary distribution, each with $H = 0$.
# 3. At each time step of the window, resample the particles with their $H$, move them by the
#    transition, and weight them by $p(y_t \mid x_t)$. Inside the subsequence, add $h_t / \Pr(t \in
#    \mathcal S)$ to each $H$.
# 4. Set $\hat g$ to the weighted mean of $H$.
# 5. Update $\theta$ by [4], and go to step 1.
# 6. *Ours.* In `lp.fit`, scale the steps by the posterior's covariance, and subtract the same
#    window's gradient at the mode.
#
# ## From scratch
#
# The model is stochastic volatility with $\phi = 0.9$ and $\sigma = 0.5$. The unknown is its mean
# $\mu$, with a standard normal prior. A window is cut from a series that is padded with gaps.

# %%
PHI, SIGMA = 0.9, 0.5


def log_step(mu: jax.Array, old: jax.Array, new: jax.Array, y: jax.Array) -> jax.Array:
    """log p(x_t, y_t | x_{t-1}). Its gradient in mu is h_t."""
    return norm.logpdf(new, mu + PHI * (old - mu), SIGMA) + norm.logpdf(y, 0, jnp.exp(new / 2))


def window_score(mu: jax.Array, y: jax.Array, factors: jax.Array, key: jax.Array) -> jax.Array:
    """Steps 2 to 4. A factor is 1 / Pr(t in the subsequence), and zero in a buffer."""

    def advance(carry: tuple, row: tuple) -> tuple:
        (x, sums, weights), (y_t, factor, key) = carry, row
        choose, move = jax.random.split(key)
        points = (jax.random.uniform(choose) + jnp.arange(particles)) / particles
        parents = jnp.searchsorted(weights.cumsum(), points, method="compare_all")
        old = x[parents]
        new = mu + PHI * (old - mu) + SIGMA * jax.random.normal(move, old.shape)
        terms = jax.vmap(jax.grad(log_step), (None, 0, 0, None))(mu, old, new, jnp.nan_to_num(y_t))
        log_weights = jnp.where(jnp.isnan(y_t), 0.0, norm.logpdf(y_t, 0, jnp.exp(new / 2)))
        return (new, sums[parents] + factor * terms, jax.nn.softmax(log_weights)), None

    keys = jax.random.split(key, len(y) + 1)
    x = mu + SIGMA / np.sqrt(1 - PHI**2) * jax.random.normal(keys[0], (particles,))
    start = x, jnp.zeros(particles), jnp.full(particles, 1 / particles, x.dtype)
    (_, sums, weights), _ = jax.lax.scan(advance, start, (y, factors, keys[1:]))
    return weights @ sums


def sgld(y: np.ndarray, step: float, steps: int) -> np.ndarray:
    starts = len(y) - subsequence + 1
    chances = np.convolve(np.ones(starts), np.ones(subsequence)) / starts  # less at the two ends
    padded = jnp.asarray(
        np.pad([y, 1 / chances], [(0, 0), (buffer, buffer)], constant_values=np.nan)
    )
    inside = np.pad(np.ones(subsequence, bool), buffer)

    def update(mu: jax.Array, key: jax.Array) -> tuple:
        where, filtering, noise = jax.random.split(key, 3)
        first = jax.random.randint(where, (), 0, starts)
        window, factors = jax.lax.dynamic_slice_in_dim(padded, first, len(inside), axis=1)
        score = window_score(mu, window, jnp.where(inside, factors, 0.0), filtering)
        mu = mu + step * (score - mu) + jnp.sqrt(2 * step) * jax.random.normal(noise)
        return mu, mu

    return np.asarray(jax.lax.scan(update, 0.0, jax.random.split(jax.random.key(seed), steps))[1])


truth = lp.models.StochasticVolatility(mu=0.5, phi=PHI, sigma=SIGMA)
y = lp.models.simulate(truth, length, seed=seed).y.to_numpy()
draws = sgld(y, step, steps)[steps // 20 :]

# %% [markdown]
# ## Is it right?
#
# With one unknown, the exact likelihood on a grid of values gives the exact posterior. We run the
# library with the same settings.

# %% tags=["hide-input"]
values = draws.mean() + draws.std() * np.linspace(-5, 5, 41)
log_posterior = np.array([lp.rqi.loglik(truth.replace(mu=mu), y) - mu**2 / 2 for mu in values])
weights = np.exp(log_posterior - log_posterior.max())
exact_mean = np.average(values, weights=weights)
exact_sd = np.sqrt(np.average((values - exact_mean) ** 2, weights=weights))


@page.experiment(steps=steps, quick={"steps": 40}, noise={"mu": 0.1})
def library_chain(steps: int) -> pd.DataFrame:
    how = {"subsequence": subsequence, "buffer": buffer, "step": step, "steps": steps}
    how |= {"fixed": ["phi", "sigma"], "priors": {"mu": Normal(0.0, 1.0)}, "chains": 1}
    estimator = lp.sgld.ParticleScore(particles)
    found = lp.sgld.sample(truth.replace(mu=0.0), y, estimator=estimator, seed=seed, **how)
    return pd.DataFrame({"mu": found.draws["mu"][0, steps // 20 :: 5]})


chains = pd.DataFrame({"From scratch": pd.Series(draws), "The library": library_chain.table["mu"]})
figure, panel = plt.subplots(figsize=(7.2, 3.0))
panel.plot(values, weights / np.trapezoid(weights, values), color=BLACK, label="Exact")
for name in chains:
    panel.hist(chains[name].dropna(), values, density=True, histtype="step", label=name)
panel.set(xlabel="μ", ylabel="Density")
figure.legend(loc="outside lower center", ncols=3)
page.figure(
    figure,
    "The draws of both chains, against the exact posterior.",
    library_chain,
    alt="Two histograms follow the exact curve, and are slightly wider.",
)
gaps, ratios = (chains.mean() - exact_mean).abs() / exact_sd, chains.std() / exact_sd
page.finding(
    "The method in full",
    "Buffered SGLD from scratch draws nearly the exact posterior, as the library does",
    ours=f"the means are within {gaps.max():.2f} posterior standard deviations, and the spreads "
    f"{ratios.min():.2f} to {ratios.max():.2f} times the exact one",
    holds=gaps.max() < 0.35 and ratios.between(0.75, 1.5).all(),
    fails_if="a mean is over 0.35 off, or a spread is outside 0.75 to 1.5",
)

# %% [markdown]
# The draws are too wide, because the noise in the gradient adds to the noise that is
# meant. The first exercise says by how much.
#
# ## What the library adds
#
# `lp.sgld.sample` takes any model, and differentiates its densities in every parameter. Its windows
# can use guided particles, better smoothers, the Kalman filter or quadrature. `lp.fit(model, y,
# method="sgld")` chooses the buffer and the step size, and adds [step 6](peak).

# %% [markdown]
# ## Exercises
#
# **1.** Let the posterior be normal with variance $v$, and let the gradient's noise have variance
# $V$. Show that for small $\varepsilon$ the chain's variance is $v\,(1 + \varepsilon V / 2)$. Here
# $V$ is about $T / (S v)$. What spread does that predict?

# %% tags=["hide-cell", "nbval-ignore-output"]
# A step multiplies the distance by 1 - step / v, and adds a variance of 2 step + step^2 V. The
# stationary variance is the second over 2 step / v.
print(f"{np.sqrt(1 + step * length / (subsequence * exact_sd**2) / 2):.2f} times the exact one")

# %% [markdown]
# **2.** The chain forgets its past in about $v / \varepsilon$ steps. If the series were 100 times
# as long, and you kept the spread as it is, how many steps would that be?

# %% tags=["hide-cell", "nbval-ignore-output"]
# v falls a hundredfold and V grows ten-thousandfold, so the step must fall by as much. The work
# then grows with the series, just as it does with exact gradients. That is why step 6 matters.
print(f"{exact_sd**2 / step:.0f} now, and {exact_sd**2 / 100 / (step / 100**2):.0f} then")
