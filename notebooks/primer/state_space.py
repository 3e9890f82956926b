# %% [markdown]
# # A primer on state-space models
#
# Many series are noisy glimpses of something that we cannot see. Daily returns reflect the market's
# nervousness; case counts reflect the spread of an infection. A **state-space model** names the
# hidden thing, $x_t$, and describes it with three distributions:
#
# | | in words | in latentpath |
# | --- | --- | --- |
# | $p(x_1)$ | where the state starts | `initial` |
# | $p(x_t \mid x_{t-1})$ | how it moves | `transition` |
# | $p(y_t \mid x_t)$ | what we see of it | `emission` |

# %% tags=["parameters"]
level = "paper"
seed = 0
phi = 0.95  # the state's persistence
sigma = 0.4  # the standard deviation of its shocks
tau = 1.0  # that of the noise in an observation
particles = 2000  # in the particle filter

# %% tags=["hide-input"]
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes

import latentpath as lp
from latentpath.book import Page
from latentpath.book.style import BLACK, BLUE, GREY

page = Page("primer", level, seed)

# %% [markdown]
# ## The simplest case
#
# Let the state be an autoregression, and let us see it through noise:
#
# $$ x_t = \mu + \phi\,(x_{t-1} - \mu) + \sigma\,\eta_t, \qquad y_t = x_t + \tau\,\epsilon_t, $$
#
# where $\eta_t$ and $\epsilon_t$ are independent standard normals. We simulate it, and lose fifteen
# days of data.

# %%
model = lp.models.LinearGaussian(mu=0.0, phi=phi, sigma=sigma, tau=tau)
path = lp.models.simulate(model, 120, seed=seed)
y = path.y.copy()
y[60:75] = np.nan

filtered = lp.filters.kalman_filter(model, y)
smoothed = lp.filters.kalman_smoother(model, y)

# %% tags=["hide-input"]
figure, axes = plt.subplots(2, 1, figsize=(7.2, 4.6), sharex=True, sharey=True)
for panel, distribution, title in zip(
    axes, [filtered, smoothed], ["Filter", "Smoother"], strict=True
):
    edges = distribution.mean - 2 * distribution.sd, distribution.mean + 2 * distribution.sd
    panel.fill_between(y.index, *edges, color=BLUE, alpha=0.2, linewidth=0)
    panel.plot(y, ".", color=GREY, label="Observations")
    panel.plot(path.states, color=BLACK, linewidth=0.8, label="Hidden state")
    panel.plot(distribution.mean, color=BLUE, linewidth=1.8, label="Estimate")
    panel.set(title=title, ylabel="State")
axes[1].set(xlabel="Day")
figure.legend(*axes[1].get_legend_handles_labels(), loc="outside lower center", ncols=3)
page.figure(
    figure,
    "Two estimates of one hidden path, with two standard deviations on each side.",
    alt="The filter's band widens through a gap in the data. The smoother's is narrower.",
)

# %% [markdown]
# The picture shows two of the three questions that this book keeps asking.
#
# - **Filtering**: where is the state now, given the data so far? Its band fans out during the gap.
# - **Smoothing**: where was it, given all the data? Hindsight narrows the band.
# - **Learning**: which parameters make the data likely?
#
# ## One recursion
#
# Filtering alternates two steps. *Predict* where the state goes, by averaging over where it was:
#
# $$ p(x_t \mid y_{1:t-1}) = \int p(x_t \mid x_{t-1})\; p(x_{t-1} \mid y_{1:t-1})\, dx_{t-1}. $$
#
# Then *update* on the new observation, by Bayes' rule:
#
# $$ p(x_t \mid y_{1:t}) = \frac{p(y_t \mid x_t)\; p(x_t \mid y_{1:t-1})}{p(y_t \mid y_{1:t-1})}. $$
#
# The denominators multiply to the likelihood, so a filter also answers the third question.
#
# ## Three ways to do the integral
#
# - The **Kalman filter** does it by algebra. That works only for linear Gaussian models.
# - **Quadrature** replaces it with a sum over a fine grid. That works for any smooth model whose
#   state is one or two numbers, and is accurate to many digits.
# - A **particle filter** simulates many guesses of the state, weighs each by how well it explains
#   the observation, and resamples so that good guesses multiply. That works for almost any model,
#   at the price of random error.
#
# All three run on the same `model`.

# %%
kalman = lp.filters.kalman_loglik(model, y)
quadrature = lp.rqi.loglik(model, y)
runs = lp.filters.particle_filter(model, y, particles=particles, replicates=10, seed=seed)

# %% tags=["hide-input"]
page.table(
    pd.DataFrame(
        {"log-likelihood": [kalman, quadrature, runs.estimate.value]},
        index=["Kalman filter", "Quadrature", "Particle filter"],
    ),
    f"The particle filter's Monte Carlo standard error is {runs.estimate.se:.3f}.",
    digits=6,
)

# %% [markdown]
# ## Try it
#
# Each chapter has a cell like this one. [In JupyterLab](../../book/manual/notebooks) it has
# sliders, and each move runs the method again. The [playground](../../book/playground) needs only
# your browser.


# %%
@page.controls(sigma=(0.05, 1.5, 0.05), tau=(0.1, 3.0, 0.1))
def smooth_it(panel: Axes, sigma: float = 0.4, tau: float = 1.0) -> str:
    """The smoother follows the data when it believes in large shocks or small noise."""
    belief = model.replace(sigma=sigma, tau=tau)
    panel.plot(y, ".", color=GREY, label="Observations")
    panel.plot(path.states, color=BLACK, linewidth=0.8, label="Hidden state")
    panel.plot(lp.filters.kalman_smoother(belief, y).mean, label="Estimate")
    panel.set(xlabel="Day", ylabel="State")
    return f"Log-likelihood {lp.filters.kalman_loglik(belief, y):.1f}"


# %% [markdown]
# ## Where the Kalman filter stops
#
# In the **stochastic volatility** model the state is the log-variance of a return:
# $y_t = e^{x_t/2}\,\epsilon_t$. It moves as before, but the observation is no longer linear in it,
# and no formula gives the likelihood. Quadrature still does, so we can fit the model exactly.

# %%
truth = lp.models.StochasticVolatility(mu=0.0, phi=0.95, sigma=0.3)
returns = lp.models.simulate(truth, 2000, seed=seed).y
lp.fit(lp.models.StochasticVolatility(), returns, method="rqi")

# %% [markdown]
# That is the plan of this book. Each paper offers a method for problems too hard for a grid. We run
# it on the paper's problem, and also on one where quadrature knows the answer.
#
# ## Notation
#
# The five sources use five notations. We use one, and say so where a chapter needs more.
#
# | symbol | meaning |
# | --- | --- |
# | $y_t$, $x_t$ | the observation and the hidden state at time step $t$, of $T$ time steps |
# | $y_{1:t}$ | all the observations up to time step $t$ |
# | $\mu$, $\phi$, $\sigma$ | the state's long-run mean, persistence and shock size |
# | $\tau$ | the scale of the noise in an observation |
# | $\eta_t$, $\epsilon_t$ | the shock to the state, and the noise in the observation |
# | $\theta$ | all the parameters together |
# | $N$ | the number of particles |
#
# We often measure an error in *posterior standard deviations*, because one that is small beside the
# posterior's own spread changes no conclusion. The [glossary](../../book/glossary) defines the
# other terms that recur, and the [next page](quadrature) gives quadrature in full.
#
# ## Exercises
#
# **1.** The smoother has seen all that the filter has, and more. On which time step must the two
# agree?

# %% tags=["hide-cell"]
# On the last time step there is no hindsight to be had.
print(f"{filtered.mean.iloc[-1]:.6f} and {smoothed.mean.iloc[-1]:.6f}")

# %% [markdown]
# **2.** In a long gap the filter forgets the data. What does its standard deviation tend to?

# %% tags=["hide-cell"]
# To that of the state's stationary distribution.
long_gap = lp.filters.kalman_filter(model, np.r_[y, np.full(200, np.nan)])
print(f"{long_gap.sd.iloc[-1]:.4f} and {model.sigma / np.sqrt(1 - model.phi**2):.4f}")
