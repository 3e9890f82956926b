# %% [markdown]
# # The unified mixture sampler (UMS) in full
#
# The [last page](mixture) replaced each observation's likelihood by ten normal curves. Here that
# becomes a Markov chain for the path and the parameters. We had only the abstract of
# {cite:t}`hiraki2026`, so the derivation is ours, and we have no equation numbers to give.

# %% tags=["parameters"]
level = "paper"
seed = 0
length = 200  # time steps
shape = 0.8  # the true Weibull shape
sweeps = 4000

# %% tags=["hide-input"]
import numpy as np
import pandas as pd
from numpyro.diagnostics import effective_sample_size
from numpyro.distributions import Normal
from scipy.linalg import cho_solve_banded, cholesky_banded, solve_banded
from scipy.special import gammaln

import latentpath as lp
from latentpath.book import Page

page = Page("ums", level, seed, brief=True)

# %% [markdown]
# ## Notation
#
# The path $x = (x_1, \dots, x_T)$ is a stationary autoregression with mean $\mu$, persistence
# $\phi$ and shocks of standard deviation $\sigma$. So $x \sim N(\mu \mathbf{1}, Q^{-1})$, where the
# *precision matrix* $Q$ is tridiagonal. Its diagonal is $(1, 1 + \phi^2, \dots, 1 + \phi^2, 1) /
# \sigma^2$, with $-\phi / \sigma^2$ on each side.
#
# The likelihood of $y_t$ is an exp-exp kernel $k_t(x_t)$. Its approximation by a mixture is
#
# $$
# \hat k_t(x_t) = \sum_{i=1}^{10} q_{ti}\, N(x_t;\, m_{ti}, v_{ti}),
# $$
#
# with the weights, means and variances of the [last page](mixture). The *indicator* $s_t$ names one
# of the ten.
#
# ## Derivation
#
# Give each indicator the probability that the mixture implies:
#
# $$
# P(s_t = i \mid x_t) = q_{ti}\, N(x_t;\, m_{ti}, v_{ti}) \big/ \hat k_t(x_t).
# $$
#
# These sum to one, so multiplying the exact posterior by them leaves it as the marginal
# distribution of $x$. The joint distribution is
#
# $$
# \pi(x, s) \propto \Big[ N(x;\, \mu \mathbf{1}, Q^{-1})
# \prod_t q_{t s_t} N(x_t;\, m_{t s_t}, v_{t s_t}) \Big]\, w(x),
# \qquad w(x) = \prod_t \frac{k_t(x_t)}{\hat k_t(x_t)}.
# $$
#
# Given $s$, the bracket is a normal density in $x$. With $m$ the chosen means and $V$ the diagonal
# matrix of chosen variances, its precision and mean are
#
# $$
# P = Q + V^{-1}, \qquad \bar x = \mu \mathbf{1} + P^{-1} V^{-1} (m - \mu \mathbf{1}).
# $$
#
# $P$ is tridiagonal, so its Cholesky factor $P = U^\top U$ takes $O(T)$ operations, and $\bar x +
# U^{-1} \epsilon$ is a draw if $\epsilon$ is standard normal. Propose that draw $x^*$. The bracket
# cancels from the Metropolis-Hastings ratio, which leaves $w(x^*) / w(x)$. A poor mixture therefore
# costs acceptances, and no accuracy.
#
# ## The algorithm
#
# The abstract has the mixture that follows the shape, and the correction. The form of each step is
# ours.
#
# 1. Compute the mixture of each time step, at the current shape.
# 2. Draw each indicator $s_t$ given $x_t$.
# 3. Draw $x^* \sim N(\bar x, P^{-1})$.
# 4. Accept it with probability $\min(1, w(x^*) / w(x))$.
# 5. Update the shape by a random-walk Metropolis step, under the exact likelihood given $x$. That
#    is valid because the indicators are drawn anew before their next use.
# 6. Draw the autoregression's parameters given $x$, and go to step 1.
#
# ## From scratch
#
# The durations are Weibull. We learn the shape and $\mu$, with priors $\log \text{shape} \sim N(0,
# 1.5^2)$ and $\mu \sim N(0, 1)$. The ten normals for $\log \chi^2_1$ are those that Omori, Chib,
# Shephard and Nakajima published in 2007.

# %%
P = np.array([609, 4775, 13057, 20674, 22715, 18842, 12047, 5591, 1575, 115]) / 1e5
M = np.r_[192677, 134744, 73504, 2266, -85173, -197278, -346788, -555246, -868384, -1465e3] / 1e5
V = np.array([11265, 17788, 26768, 40611, 62699, 98583, 157469, 254498, 416591, 733342]) / 1e5
truth = lp.models.WeibullDuration(mu=0.0, phi=0.9, sigma=0.3, shape=shape)
y, phi, sigma = lp.models.simulate(truth, length, seed=seed).y.to_numpy(), truth.phi, truth.sigma


def log_likelihood(x: np.ndarray, s: float) -> float:
    u = s * (np.log(y) + gammaln(1 + 1 / s) - x)
    return np.sum(np.log(s) + u - np.exp(u))


def sample(rng: np.random.Generator, correct: bool = True) -> pd.DataFrame:
    diagonal = np.r_[1, np.full(length - 2, 1 + phi**2), 1] / sigma**2  # the diagonal of Q
    row_sums = np.r_[1 - phi, np.full(length - 2, (1 - phi) ** 2), 1 - phi] / sigma**2
    x, mu, s, rows = np.zeros(length), 0.0, 1.0, []
    for _ in range(sweeps):
        log_b = np.log(2) + s * (np.log(y) + gammaln(1 + 1 / s))  # c = -s, and kappa = 1/2
        means, variances = (log_b[:, None] - M - V / 2) / s, V / s**2
        heights = P * np.exp(M / 2 + V / 8) / np.sqrt(variances)
        parts = heights * np.exp(-((x[:, None] - means) ** 2) / (2 * variances))
        chosen = (parts.cumsum(1) < (rng.random(length) * parts.sum(1))[:, None]).sum(1)
        m, v = means[np.arange(length), chosen], variances[chosen]
        upper = cholesky_banded([np.full(length, -phi / sigma**2), diagonal + 1 / v])
        new = mu + cho_solve_banded((upper, False), (m - mu) / v)
        new += solve_banded((0, 1), upper, rng.standard_normal(length))
        new_parts = heights * np.exp(-((new[:, None] - means) ** 2) / (2 * variances))
        log_ratio = log_likelihood(new, s) - log_likelihood(x, s)
        log_ratio -= np.log(new_parts.sum(1) / parts.sum(1)).sum()
        if accepted := np.log(rng.random()) < log_ratio or not correct:
            x = new
        other = s * np.exp(0.12 * rng.standard_normal())
        log_ratio = log_likelihood(x, other) - log_likelihood(x, s)
        if np.log(rng.random()) < log_ratio + (np.log(s) ** 2 - np.log(other) ** 2) / 4.5:
            s = other
        precision = 1 + row_sums.sum()
        mu = rng.normal(row_sums @ x / precision, precision**-0.5)
        rows.append({"mu": mu, "shape": s, "accepted": float(accepted)})
    return pd.DataFrame(rows)[sweeps // 10 :]


chain = sample(np.random.default_rng(seed))

# %% [markdown]
# ## Is it right?
#
# The exact posterior weights a set of parameter values by their likelihood from
# [quadrature](../primer/quadrature).


# %% tags=["hide-input"]
@page.experiment(draws=sweeps, points=1024, quick={"draws": 50, "points": 32}, noise={"mean": 0.05})
def library_posteriors(draws: int, points: int) -> pd.DataFrame:
    how = {"priors": {"mu": Normal(0.0, 1.0)}, "fixed": ["phi", "sigma"]}
    exact = lp.rqi.posterior(truth, y, points=points, **how).summary
    sampled = lp.ums.sample(truth, y, draws=draws, chains=1, seed=seed, **how).draws.summary()
    both = {"exact": exact[["mean", "sd"]], "ums": sampled[["mean", "sd", "ess"]]}
    return pd.concat(both, names=["method", "name"])


stored = library_posteriors.table.set_index(["method", "name"]).rename_axis([None, None])
exact, library = stored.loc["exact", ["mean", "sd"]], stored.loc["ums"]
scratch = chain[exact.index].agg(["mean", "std"]).T.set_axis(["mean", "sd"], axis=1)
answers = {"Exact": exact, "From scratch": scratch, "The library": library[["mean", "sd"]]}
page.table(
    pd.concat(answers, axis=1),
    "Posterior means and standard deviations.",
    library_posteriors,
    digits=3,
)
sizes = {
    "From scratch": effective_sample_size(chain[exact.index].to_numpy()[None]),
    "The library": library["ess"],
}
errors = [
    ((answers[name]["mean"] - exact["mean"]).abs() / exact["sd"] * np.sqrt(size)).max()
    for name, size in sizes.items()
]
page.finding(
    "The method in full",
    "The mixture sampler from scratch gives the exact posterior means, as the library does",
    ours=f"within {errors[0]:.1f} Monte Carlo standard errors, and the library {errors[1]:.1f}",
    holds=max(errors) < 4,
    fails_if="either is off by 4 Monte Carlo standard errors",
)

# %% [markdown]
# ## What the library adds
#
# `lp.ums.sample` serves any model with an `exp_exp` method, and learns all its parameters. On a
# long series the errors in $w$ add up, and whole paths are seldom accepted. So it accepts the path
# in blocks, and replaces the mixture at time steps where it is poor. Both additions are ours.

# %% [markdown]
# ## Exercises
#
# **1.** What share of the proposed paths is accepted? Why would it fall on a longer series?

# %% tags=["hide-cell"]
# The log of the ratio is a sum over time steps, so its variance grows with their number.
print(f"{chain['accepted'].mean():.2f}")

# %% [markdown]
# **2.** Accept every proposed path. How far do the posterior means move, in standard deviations?

# %% tags=["hide-cell"]
# Hardly beyond Monte Carlo error, since the mixture is close to the Weibull kernel.
uncorrected = sample(np.random.default_rng(seed), correct=False)[exact.index]
print(((uncorrected.mean() - exact["mean"]) / exact["sd"]).abs().round(1).to_string())
