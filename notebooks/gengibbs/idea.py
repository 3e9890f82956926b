# %% [markdown]
# # Gen-Gibbs: inference with no density
#
# Every method so far evaluates a density. Some models have none to offer: we can simulate them, and
# that is all. {cite:t}`marcelli2025` train neural networks on simulations, and use them in place of
# the densities, both to filter and to learn parameters.
#
# :::{note}
# We had only the paper's abstract. **The derivation, the networks and the settings in this chapter
# are ours.** So each test of a claim in the abstract is a test of our version of the method.
# :::

# %% tags=["parameters"]
level = "paper"
seed = 0
pairs = 100000  # simulated ones, in the first example
steps = 3000  # of each network's training
groups = 8  # in the hierarchical model
draws = 10000  # of each Gibbs sampler

# %% tags=["hide-input"]
from typing import Any

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from scipy import stats

import latentpath as lp
from latentpath.book import Page
from latentpath.book.facets import Facets, as_figure
from latentpath.book.style import BLACK, BLUE, GREY, ORANGE

page = Page("gengibbs", level, seed, brief=True)

# %% [markdown]
# ## A posterior is a regression
#
# Simulate many pairs of an unknown $z$ and data $c$. Among the pairs whose $c$ looks like ours, the
# $z$ are draws from the posterior. A regression of $z$ on $c$ shares that work between neighbours.
#
# Least squares would give only the mean. To get the $u$-quantile, we charge $u$ for each unit that
# a guess $h$ is too low, and $1 - u$ for each unit that it is too high. That is the *pinball loss*:
#
# $$
# \rho_u(z - h) = \max\{u\,(z - h),\; (u - 1)(z - h)\}.
# $$
#
# A network $H(c, u)$ trained on it learns every quantile at once. Feed it a uniform $u$, and out
# comes a draw.
#
# Here is a case with a known answer. A rate $\lambda$ has a Gamma(2, 1) prior, and we see one
# exponential wait $y$. The posterior is Gamma(3, $1 + y$), though the network is never told so.


# %% tags=["hide-input"]
@page.experiment(
    pairs=pairs, steps=steps, quick={"steps": 200}, noise={"learned": 0.02}, witness_slack=0.001
)
def toy(seed: int, pairs: int, steps: int) -> pd.DataFrame:
    draw = np.random.default_rng(seed)
    rate = draw.gamma(2, size=pairs)
    wait = draw.exponential(1 / rate)
    network = lp.gengibbs.train_quantiles(np.log(wait)[:, None], np.log(rate), steps=steps)

    table = pd.MultiIndex.from_product(
        [np.geomspace(0.02, 30, 30), [0.05, 0.5, 0.95]], names=["wait", "u"]
    ).to_frame(index=False)
    learned = network.quantile(np.log(table[["wait"]].to_numpy()), table["u"].to_numpy())
    exact = stats.gamma.ppf(table["u"], 3, scale=1 / (1 + table["wait"]))
    return table.assign(learned=np.exp(learned), exact=exact)


# %% tags=["hide-input"]
rates = np.random.default_rng(seed).gamma(2, size=1500)
figure, panel = plt.subplots()
waits = np.random.default_rng(seed + 1).exponential(1 / rates)
panel.loglog(waits, rates, ".", color=GREY, ms=2, alpha=0.6, label="Simulated pairs")
for u, rows in toy.table.groupby("u"):
    panel.plot(rows["wait"], rows["exact"], color=BLACK, lw=2.2, label="Exact" * (u == 0.5))
    panel.plot(rows["wait"], rows["learned"], "--", color=ORANGE, label="Learned" * (u == 0.5))
panel.set(xlabel="Wait $y$", ylabel="Rate $\\lambda$", xlim=(0.02, 30), ylim=(0.02, 12))
figure.legend(loc="outside lower center", ncols=3)
page.figure(
    figure,
    "The 5%, 50% and 95% posterior quantiles of the rate, learned from pairs like the dots.",
    toy,
    alt="Three learned curves lie on the three exact ones, through a cloud of dots.",
)

# %% [markdown]
# ## Try it
#
# Train a small network yourself. A wait far out is rare among the pairs, so it is learned last.


# %%
@page.controls(steps=[5, 20, 100, 400], wait=[0.01, 0.1, 1.0, 10.0, 100.0])
def train_it(panel: Axes, steps: int = 100, wait: float = 1.0) -> str:
    """The posterior of the rate after one wait, learned from 5,000 simulated pairs."""
    draw, u = np.random.default_rng(seed), np.linspace(0.01, 0.99, 99)
    rate = draw.gamma(2, size=5000)
    seen = np.log(draw.exponential(1 / rate))[:, None]
    network = lp.gengibbs.train_quantiles(seen, np.log(rate), steps=steps)
    learned = np.exp(network.quantile(np.full((99, 1), np.log(wait)), u))
    exact = stats.gamma(3, scale=1 / (1 + wait))
    panel.plot(exact.ppf(u), u, color=BLACK, linewidth=2, label="Exact")
    panel.plot(learned, u, "--", color=ORANGE, label="Learned")
    panel.set(xlabel="Rate λ", ylabel="Probability below")
    distance = lp.gengibbs.wasserstein(learned, exact.ppf(u)) / exact.std()
    return f"{distance:.2f} standard deviations apart"


# %% [markdown]
# ## Gibbs sampling without the algebra
#
# With many unknowns, a *Gibbs sampler* draws each in turn given all the others. Each of those
# conditional distributions is a regression too. *Gen-Gibbs* learns them all from one set of
# simulations.
#
# Take eight groups with means $\theta_j \sim N(\mu, e^{\ell})$, each seen once as
# $y_j \sim N(\theta_j, 1)$. The priors are $\mu \sim N(0, 2^2)$ and $e^{-\ell} \sim$ Gamma(3, 3).
# We need a simulator, and for each block a summary of everything else.

# %%
GROUPS = groups


def simulate(key: jax.Array) -> tuple[dict, jax.Array]:
    keys = jax.random.split(key, 4)
    mu, ell = 2 * jax.random.normal(keys[0]), -jnp.log(jax.random.gamma(keys[1], 3.0) / 3)
    theta = mu + jnp.exp(ell / 2) * jax.random.normal(keys[2], (GROUPS,))
    return {"mu": mu, "ell": ell, "theta": theta}, theta + jax.random.normal(keys[3], (GROUPS,))


def for_theta(v: dict, y: jax.Array) -> jax.Array:
    return jnp.stack(jnp.broadcast_arrays(y, v["mu"], v["ell"]), axis=-1)


def for_mu(v: dict, y: jax.Array) -> jax.Array:
    return jnp.stack([v["theta"].mean(), v["ell"]])


def for_ell(v: dict, y: jax.Array) -> jax.Array:
    return jnp.log(jnp.mean((v["theta"] - v["mu"]) ** 2))[None]


# %% [markdown]
# This model's conditionals are known, so we can run the same sampler with exact blocks, with
# learned ones, or with some of each.


# %%
def combine(key: jax.Array, pull: Any, precision: Any) -> jax.Array:
    return pull / precision + jax.random.normal(key, jnp.shape(pull)) / jnp.sqrt(precision)


def exact_theta(v: dict, y: jax.Array, key: jax.Array) -> jax.Array:
    return combine(key, y + v["mu"] * jnp.exp(-v["ell"]), 1 + jnp.exp(-v["ell"]))


def exact_mu(v: dict, y: jax.Array, key: jax.Array) -> jax.Array:
    return combine(key, v["theta"].sum() * jnp.exp(-v["ell"]), 0.25 + GROUPS * jnp.exp(-v["ell"]))


def exact_ell(v: dict, y: jax.Array, key: jax.Array) -> jax.Array:
    squares = jnp.sum((v["theta"] - v["mu"]) ** 2)
    return jnp.log((3 + squares / 2) / jax.random.gamma(key, 3 + GROUPS / 2))


# %% tags=["hide-input"]
@page.experiment(
    draws=draws,
    steps=steps,
    quick={"draws": 200, "steps": 100},
    noise={"value": 0.1},
    witness_slack=0.001,
)
def hierarchy(seed: int, draws: int, steps: int) -> pd.DataFrame:
    summaries = {"theta": for_theta, "mu": for_mu, "ell": for_ell}
    exact = {"theta": exact_theta, "mu": exact_mu, "ell": exact_ell}
    learned = {
        n: lp.gengibbs.learn_block(n, simulate, s, steps=steps) for n, s in summaries.items()
    }
    samplers = {"Exact": exact, "Learned": learned, "Mixed": learned | {"theta": exact_theta}}
    y, start = simulate(jax.random.key(seed))[1], {"theta": np.zeros(GROUPS), "mu": 0, "ell": 0}
    levels, tables = (np.arange(100) + 0.5) / 100, []
    for name, blocks in samplers.items():
        found = lp.gengibbs.gibbs(blocks, start, y, draws=draws, seed=seed).frame()
        tables.append(found.quantile(levels).melt(var_name="name").assign(sampler=name))
    return pd.concat(tables, ignore_index=True)


# %% tags=["hide-input"]
distributions = {
    key: rows["value"].to_numpy() for key, rows in hierarchy.table.groupby(["sampler", "name"])
}
titles = {"mu": "$\\mu$", "ell": "$\\ell$", "theta[0]": "$\\theta_1$"}
looks = {"palette": [BLACK, ORANGE, BLUE], "hue_kws": {"linestyle": ["-", "--", ":"]}}
shown = hierarchy.table.query("name in @titles")
grid = Facets(shown, col="name", col_order=titles, hue="sampler", sharex=False, **looks)
grid.map(sns.kdeplot, "value").set_titles("")
for name, panel in grid.axes_dict.items():
    panel.set_xlabel(titles[name])
page.figure(
    as_figure(grid, 2.7),
    "Posterior densities from the three samplers, each smoothed from a hundred quantiles.",
    hierarchy,
    alt="In each panel the three curves nearly coincide.",
    item="Abstract, claim 2",
)
worst = max(
    lp.gengibbs.wasserstein(distributions["Learned", name], distribution) / distribution.std()
    for (sampler, name), distribution in distributions.items()
    if sampler == "Exact"
)
page.check(
    "Abstract, claim 2",
    "With learned conditional distributions, Gibbs sampling gives the posterior of a hierarchical "
    "model",
    published="it samples hierarchical models",
    ours=f"all {GROUPS + 2} unknowns within {worst:.2f} posterior standard deviations of exact "
    "Gibbs",
    holds=worst < 0.1,
    fails_if="the Wasserstein distance of any unknown is over a tenth of a standard deviation",
    main="Gen-Gibbs samples hierarchical models",
    stand_in=True,
)

# %% [markdown]
# The distance in that claim is *Wasserstein-1*: the mean gap between matching quantiles. The next
# pages apply the idea to a hidden path, first to [filter](filtering) and then to [learn
# parameters](method).

# %% [markdown]
# ## Exercises
#
# **1.** Derive the posterior of the rate, Gamma(3, $1 + y$). Check its mean at $y = 1$ with no
# density, by keeping the simulated pairs whose wait is near 1.

# %% tags=["hide-cell"]
# The prior times the likelihood is rate^2 exp(-rate (1 + y)). Few pairs are near enough to keep,
# which is the waste that a regression avoids.
rng = np.random.default_rng(0)
simulated = rng.gamma(2, size=1_000_000)
kept = simulated[np.abs(rng.exponential(1 / simulated) - 1) < 0.02]
print(f"{kept.mean():.2f} from {len(kept) / len(simulated):.0%} of the pairs, against {3 / 2:.2f}")
