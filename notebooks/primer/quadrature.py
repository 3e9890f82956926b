# %% [markdown]
# # The exact engine: quadrature on a grid
#
# Every method in this book is graded against one answer, which we call exact. This page derives it,
# writes it in thirty lines, and checks those against the Kalman filter. The recursions are the
# standard ones of a hidden Markov model. The choice of grid and its error check are ours.

# %% tags=["parameters"]
level = "paper"
seed = 0
length = 500  # time steps
phi = 0.95  # the state's persistence
sigma = 0.3  # the standard deviation of its shocks
nodes = 100  # of the grid

# %% tags=["hide-input"]
from collections.abc import Callable

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import stats

import latentpath as lp
from latentpath.book import Page

page = Page("primer", level, seed)

# %% [markdown]
# ## Notation
#
# The state $x_t$ is one number. Its *grid* is $n$ evenly spaced *nodes* $z_1, \dots, z_n$, with
# spacing $h$. The model enters through three arrays:
#
# $$
# \pi_i = h\, p(x_1 = z_i), \qquad K_{ij} = h\, p(x_t = z_j \mid x_{t-1} = z_i), \qquad
# e_t(i) = p(y_t \mid x_t = z_i).
# $$
#
# ## Derivation
#
# The *trapezoid rule* replaces $\int f(x)\,dx$ by $h \sum_i f(z_i)$. Put it into the [prediction
# and update steps](state_space.ipynb#one-recursion). With $a_t(i)$ for the predicted probability of
# node $i$, and $\alpha_t(i)$ for the filtered one,
#
# $$
# c_t = \sum_i a_t(i)\, e_t(i), \qquad \alpha_t(i) = \frac{a_t(i)\, e_t(i)}{c_t}, \qquad
# a_{t+1}(j) = \sum_i \alpha_t(i)\, K_{ij}.
# $$
#
# Each $c_t$ is $p(y_t \mid y_{1:t-1})$, so the log-likelihood is $\sum_t \log c_t$.
#
# Given $x_{t+1}$, later observations say nothing more about $x_t$. So by Bayes' rule $p(x_t \mid
# x_{t+1}, y_{1:T})$ is $\alpha_t(i) K_{ij} / a_{t+1}(j)$. Averaging that over $x_{t+1}$ gives the
# smoothed probabilities $\gamma_t$, from the last time step to the first:
#
# $$
# \gamma_t(i) = \alpha_t(i) \sum_j K_{ij}\, \frac{\gamma_{t+1}(j)}{a_{t+1}(j)}.
# $$
#
# Why call this exact? On a finite interval the trapezoid rule's error is of order $h^2$, but that
# comes from the two ends. Our integrands vanish there. For a normal density with standard deviation
# $s$, Poisson's summation formula puts the relative error at
#
# $$
# 2 \exp(-2 \pi^2 s^2 / h^2).
# $$
#
# At $h = s$ that is $5 \times 10^{-9}$, and halving $h$ raises it to the fourth power.
#
# ## The algorithm
#
# 1. Choose nodes that cover every plausible state, no further apart than the standard deviation of
#    one transition. Compute $\pi$, $K$ and each $e_t$. At a gap in the data, $e_t$ is one.
# 2. Set $a_1 = \pi$. For $t = 1, \dots, T$, compute $c_t$, $\alpha_t$ and $a_{t+1}$.
# 3. Set $\gamma_T = \alpha_T$. For $t = T - 1, \dots, 1$, compute $\gamma_t$.
# 4. Return $\sum_t \log c_t$, and the smoothed means $\sum_i \gamma_t(i)\, z_i$.
# 5. *Ours.* Repeat on a wider, coarser grid. If the terms $\log c_t$ differ by more than a
#    tolerance in all, add nodes and begin again.
#
# ## From scratch


# %%
def forward_backward(initial: np.ndarray, kernel: np.ndarray, evidence: np.ndarray) -> tuple:
    """Steps 2 and 3. Return each log c_t, and the smoothed probabilities."""
    predicted, filtered = np.empty_like(evidence), np.empty_like(evidence)
    terms = np.empty(len(evidence))
    for t in range(len(evidence)):
        predicted[t] = initial if t == 0 else filtered[t - 1] @ kernel
        joint = predicted[t] * evidence[t]
        terms[t], filtered[t] = np.log(joint.sum()), joint / joint.sum()
    smoothed = filtered.copy()
    for t in reversed(range(len(evidence) - 1)):
        smoothed[t] *= kernel @ (smoothed[t + 1] / (predicted[t + 1] + 1e-300))
    return terms, smoothed


def quadrature(y: np.ndarray, emission: Callable, nodes: int, reach: float = 7.0) -> tuple:
    """For a stationary AR(1) about zero. The grid reaches this many standard deviations."""
    stationary_sd = sigma / np.sqrt(1 - phi**2)
    z, h = np.linspace(-reach * stationary_sd, reach * stationary_sd, nodes, retstep=True)
    initial = h * stats.norm.pdf(z, 0, stationary_sd)
    kernel = h * stats.norm.pdf(z, phi * z[:, None], sigma)
    evidence = np.where(np.isnan(y[:, None]), 1.0, emission(y[:, None], z))
    terms, smoothed = forward_backward(initial, kernel, evidence)
    return terms, smoothed @ z


def through_noise(y: np.ndarray, x: np.ndarray) -> np.ndarray:
    return stats.norm.pdf(y, x, 1.0)


def as_volatility(y: np.ndarray, x: np.ndarray) -> np.ndarray:
    return stats.norm.pdf(y, 0, np.exp(x / 2))


# %% [markdown]
# ## Is it right?
#
# For the linear model the Kalman filter gives the answer by algebra. For volatility we compare with
# the library, which chooses its own grid.

# %% tags=["hide-input"]
linear = lp.models.LinearGaussian(phi=phi, sigma=sigma, tau=1.0)
volatile = lp.models.StochasticVolatility(phi=phi, sigma=sigma)
noisy, returns = (lp.models.simulate(m, length, seed=seed).y.to_numpy() for m in (linear, volatile))
kalman = lp.filters.kalman_loglik(linear, noisy), lp.filters.kalman_smoother(linear, noisy).mean
library = lp.rqi.loglik(volatile, returns), lp.rqi.smooth(volatile, returns).mean
CASES = {
    "Linear, against Kalman": (noisy, through_noise, *kalman),
    "Volatility, against the library": (returns, as_volatility, *library),
}


def errors_with(count: int) -> pd.DataFrame:
    rows = {}
    for name, (y, emission, loglik, means) in CASES.items():
        terms, own_means = quadrature(y, emission, count)
        rows[name] = [abs(terms.sum() - loglik), np.abs(own_means - means).max()]
    return pd.DataFrame(rows, ["log-likelihood", "means"]).T


# %% tags=["hide-input"]
counts = [20, 25, 30, 35, 40, 50, 60, 80]
curves = pd.DataFrame({count: errors_with(count)["log-likelihood"] for count in counts}).T
figure, panel = plt.subplots(figsize=(7.2, 3.0))
for name, mark in zip(curves, ["o-", "s--"], strict=True):
    panel.semilogy(curves[name].clip(lower=1e-13), mark, label=name)
panel.set(xlabel="Nodes", ylabel="Error in the log-likelihood")
figure.legend(loc="outside lower center", ncols=2)
page.figure(
    figure,
    "The error of the program above, by the size of its grid.",
    alt="Both errors plunge by more than ten orders of magnitude between 20 and 60 nodes.",
)
worst = errors_with(nodes).max(axis=None)
page.finding(
    "The method in full",
    "Quadrature from scratch gives the Kalman filter's and the library's log-likelihood and means",
    ours="every difference is below 0.00001" if worst < 1e-5 else f"they differ by {worst:.1e}",
    holds=worst < 1e-5,
    fails_if="a log-likelihood or a smoothed mean differs by more than 0.00001",
)

# %% [markdown]
# ## What the library adds
#
# `lp.rqi.loglik` and `lp.rqi.smooth` take any model, and do step 5 for themselves. They move to
# logarithms when probabilities underflow, and send each node's mass only to its neighbours when the
# kernel changes with the data. They also take a state of two numbers, and give the gradient from
# the same two passes. [The manual](../../book/manual/exact) has the details.

# %% [markdown]
# ## Exercises
#
# **1.** Step 5 trusts the gap between two grids. Compute that estimate for 40 nodes on the returns,
# against a grid that reaches 8.4 standard deviations. Does it overstate the true error?

# %% tags=["hide-cell"]
# Yes, many times over. The error of the coarser grid is far the larger, and the sum of absolute
# values lets nothing cancel.
fine, coarse = (quadrature(returns, as_volatility, 40, reach)[0] for reach in (7.0, 8.4))
print(f"estimate {np.abs(fine - coarse).sum():.1e}, error {abs(fine.sum() - library[0]):.1e}")

# %% [markdown]
# **2.** Replace one return by −60. How far must the grid reach now?

# %% tags=["hide-cell"]
# The crash pulls the state far above its usual range, so a grid that stops at 4 is badly wrong.
crashed = np.where(np.arange(length) == length // 2, -60.0, returns)
for reach in (4.0, 7.0, 10.0):
    print(f"reach {reach:4}: {quadrature(crashed, as_volatility, 150, reach)[0].sum():.3f}")
