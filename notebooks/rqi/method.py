# %% [markdown]
# # RQI in full
#
# *Recursive quadrature and interpolation* turns an integral over a whole path into one small
# integral for each time step. This page follows Section 3.1 of {cite:t}`gilch2025`, whose equation
# numbers are in brackets, for a state that is never observed.

# %% tags=["parameters"]
level = "paper"
seed = 0
length = 20  # time steps
phi = 0.9  # the state's persistence
sigma = 0.4  # the standard deviation of its shocks
knots = 100  # at which each function is held
nodes = 48  # of each quadrature rule

# %% tags=["hide-input"]
from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import stats
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq

import latentpath as lp
from latentpath.book import Page

page = Page("rqi", level, seed)

# %% [markdown]
# ## Notation
#
# A *quadrature rule* replaces an integral by a weighted sum of the integrand at a few *nodes*. The
# Gauss-Hermite rule $(u_k, w_k)$ does so for an average over a standard normal, and the
# Gauss-Legendre rule for an integral over an interval. A *cubic spline* is a smooth curve through a
# function's values at some *knots*.
#
# We want the smoothed mean $\hat x_t$ [14] and standard deviation $\sigma_t$ of each state, and the
# band $B(c)$ of all paths with $|x_t - \hat x_t| \le c\, \sigma_t$ at every $t$ [17].
#
# ## Derivation
#
# All three are integrals of one form, for some functions $g_t$:
#
# $$
# I[g] = \int \prod_{t=1}^T g_t(x_t)\; p(y_t \mid x_t)\; p(x_t \mid x_{t-1})\; dx_{1:T},
# $$
#
# where $p(x_1 \mid x_0)$ stands for $p(x_1)$. Only the last factor holds $x_T$, so integrate that
# out first. It leaves a function of $x_{T-1}$, and so on backward from $f_{T+1} = 1$ [21, 22]:
#
# $$
# f_t(x_{t-1}) = \int g_t(x_t)\; p(y_t \mid x_t)\; f_{t+1}(x_t)\; p(x_t \mid x_{t-1})\; dx_t .
# $$
#
# The last of these, $f_1$, is the number $I[g]$. Three choices of $g$ give all that we need.
#
# | $g_t(x)$ | $I[g]$ |
# | --- | --- |
# | $1$ at every $t$ | the likelihood $L$ |
# | $x$ or $x^2$ at one $t$, and $1$ at the others [24] | $L$ times a smoothed moment |
# | $1$ inside the band, and $0$ outside [26] | $L$ times the band's coverage [20] |
#
# The draft's equations [23] and [27] leave out the division by $L$.
#
# No formula gives $f_t$, so we hold it at the knots and interpolate. With a normal transition of
# mean $m(x)$ and standard deviation $\sigma$, its value at a knot $x$ is
#
# $$
# f_t(x) \approx \sum_k w_k\; g_t(z_k)\; p(y_t \mid z_k)\; f_{t+1}(z_k),
# \qquad z_k = m(x) + \sigma u_k .
# $$
#
# A band's $g_t$ jumps, which would ruin that rule. So there we integrate only between the band's
# edges, by Gauss-Legendre. The spline's error is of order $\text{knots}^{-4}$ at each time step,
# which is the paper's rate [25, 28].
#
# ## The algorithm
#
# 1. Set $f_{T+1} = 1$. For $t = T, \dots, 2$, compute $f_t$ at each knot by quadrature, and fit a
#    spline through those values. One more quadrature, over $p(x_1)$, gives $I[g]$.
# 2. Run step 1 with $g = 1$, for the likelihood.
# 3. Run it twice for each time step, for the first two moments. *Ours:* divide by the likelihood.
# 4. For a trial scale $c$, run it between the edges of $B(c)$, and divide likewise.
# 5. Find the $c$ at which that coverage is 95% [29], with a root finder.
#
# ## From scratch

# %%
first_sd = sigma / np.sqrt(1 - phi**2)
KNOTS = np.linspace(-6.5 * first_sd, 6.5 * first_sd, knots)
HERMITE, LEGENDRE = (
    np.polynomial.hermite_e.hermegauss(nodes),
    np.polynomial.legendre.leggauss(nodes),
)


def rule(means: np.ndarray, sd: float, edges: np.ndarray | None) -> tuple:
    """Nodes and weights for an average over N(mean, sd^2), with a row for each mean."""
    if edges is None:
        return means[:, None] + sd * HERMITE[0], HERMITE[1] / np.sqrt(2 * np.pi)
    half = (edges[1] - edges[0]) / 2
    z = edges[0] + half * (1 + LEGENDRE[0])
    return z, half * LEGENDRE[1] * stats.norm.pdf(z, means[:, None], sd)


def integral(
    y: np.ndarray, g: Callable = lambda t, z: 1.0, band: np.ndarray | None = None
) -> float:
    """Step 1, for stochastic volatility. A band has a row of two edges for each time step."""
    later = np.ones_like
    for t in reversed(range(len(y))):
        means, sd = (phi * KNOTS, sigma) if t else (np.zeros(1), first_sd)
        z, weights = rule(means, sd, None if band is None else band[t])
        emission = np.exp(-(z + y[t] ** 2 * np.exp(-z)) / 2) / np.sqrt(2 * np.pi)
        values = (weights * g(t, z) * emission * later(z.clip(KNOTS[0], KNOTS[-1]))).sum(axis=1)
        later = CubicSpline(KNOTS, values) if t else None
    return values[0]


def rqi(y: np.ndarray, level: float = 0.95) -> tuple:
    """Steps 2 to 5. Return the log-likelihood, the means, the standard deviations and the scale."""
    likelihood = integral(y)

    def moment(at: int, power: int) -> float:
        return integral(y, lambda t, z: z**power if t == at else 1.0) / likelihood

    mean, square = (np.array([moment(t, power) for t in range(len(y))]) for power in (1, 2))
    sd = np.sqrt(square - mean**2)

    def excess(scale: float) -> float:
        return integral(y, band=np.c_[mean - scale * sd, mean + scale * sd]) / likelihood - level

    return np.log(likelihood), mean, sd, brentq(excess, 1.0, 6.0)


model = lp.models.StochasticVolatility(mu=0.0, phi=phi, sigma=sigma)
y = lp.models.simulate(model, length, seed=seed).y.to_numpy()
loglik, mean, sd, scale = rqi(y)

# %% [markdown]
# ## Is it right?
#
# The [exact engine](../primer/quadrature) shares no step with this: it has one even grid and no
# spline. `lp.rqi.backward_recursion` is the library's version of the paper's algorithm.

# %% tags=["hide-input"]
exact, exact_scale = lp.rqi.smooth(model, y), lp.rqi.band(model, y).scale
span = lp.rqi.Grid(KNOTS[0], KNOTS[-1], knots)
library = lp.rqi.backward_recursion(model, y, knots=knots, nodes=nodes, span=span, level=0.95)
answers = {
    "From scratch": (mean, sd, scale),
    "The library": (library.mean, library.sd, library.scale),
}
right = exact.mean, exact.sd, exact_scale
errors = pd.DataFrame(
    {
        name: [np.max(np.abs(ours - theirs)) for ours, theirs in zip(answer, right, strict=True)]
        for name, answer in answers.items()
    },
    ["means", "standard deviations", "the band's scale"],
).T
page.table(errors, "The largest difference from the exact engine.", digits=7)
page.finding(
    "The method in full",
    "RQI from scratch gives the exact smoothed moments and band, as the library's recursion does",
    ours=f"the largest difference is {errors.max(axis=None):.0e}",
    holds=errors.max(axis=None) < 1e-4,
    fails_if="a mean, a standard deviation or the scale differs by more than 0.0001",
)

# %% [markdown]
# ## What the library adds
#
# The program above makes $2T$ recursions for the moments, so its cost grows as $T^2$, and on a long
# series its values underflow. `lp.rqi.smooth` rescales each step, and gets every moment from one
# pass in each direction. `lp.rqi.band` and `lp.rqi.band_union` take any model, gaps and observed
# states.

# %% [markdown]
# ## Exercises
#
# **1.** Use `integral` to find the probability that the last state is positive. Why should you pass
# a band, and not a $g$ that jumps?

# %% tags=["hide-cell"]
# A rule for smooth functions misplaces a jump by up to the gap between its nodes.
wide = np.tile([-6 * first_sd, 6 * first_sd], (length, 1))
wide[-1, 0] = 0.0
by_jump = integral(y, lambda t, z: z > 0 if t == length - 1 else 1.0) / np.exp(loglik)
exactly = lp.rqi.coverage(model, y, wide[:, 0], wide[:, 1])
print(f"{integral(y, band=wide) / np.exp(loglik):.4f} and {by_jump:.4f}, against {exactly:.4f}")

# %% [markdown]
# **2.** Find the smoothed correlation between the first two states.

# %% tags=["hide-cell"]
# Put a factor x at both time steps.
product = integral(y, lambda t, z: z if t < 2 else 1.0) / np.exp(loglik)
print(f"{(product - mean[0] * mean[1]) / (sd[0] * sd[1]):.3f}")
