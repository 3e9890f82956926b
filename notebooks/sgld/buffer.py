# %% [markdown]
# # SGLD: a gradient from a short window
#
# A year of minute returns has 350,000 time steps. A sampler that filters them all at every step
# makes few steps. Can it look at forty time steps at a time instead, and still find the right
# posterior?
#
# {cite:t}`aicher2019` say yes, if the forty come with a *buffer*. This page explains the idea and
# checks the paper's three theorems. The next gives [the method in full](method). Later ones
# reproduce its study of the [bias](bias), its [samplers on simulated data](sampling), and its
# [exchange rates](exchange).

# %% tags=["parameters"]
level = "paper"
seed = 0
phi = 0.9  # the persistence of both models
length = 256  # time steps
buffers = [0, 1, 2, 4, 8, 16]  # the lengths of buffer to try

# %% tags=["hide-input"]
import time

import jax
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes

import latentpath as lp
from latentpath.book import Page, at_most
from latentpath.book.style import BLACK, BLUE, GREY, ORANGE
from latentpath.sgld import KalmanScore, ParticleScore

page = Page("sgld", level, seed, brief=True)

# %% [markdown]
# ## Langevin dynamics
#
# *Langevin dynamics* explores a posterior by stepping uphill and adding noise:
#
# $$
# \theta \leftarrow \theta + \varepsilon\, g(\theta) + \sqrt{2\varepsilon}\; z,
# $$
#
# where $g$ is the gradient of the log posterior, $z$ is standard normal, and $\varepsilon$ is
# small. With a random estimate in place of $g$ it is *stochastic gradient* Langevin dynamics, or
# SGLD.
#
# The likelihood's part of $g$ is the *score*. It is a sum with one term for each time step:
#
# $$
# \nabla \log p(y_{1:T}) = \sum_{t=1}^T
# E\big[\nabla \log p(x_t, y_t \mid x_{t-1}) \;\big|\; y_{1:T}\big].
# $$
#
# So we could add up $S$ consecutive terms from a random place, and scale the sum up. The catch is
# that each term averages over the state given *all* the data. Given only the $S$ time steps, the
# terms near the two ends come out wrong, and they are wrong in the same direction every time.
#
# The remedy is to filter $B$ more time steps on each side, and throw their terms away. A particle
# filter with $N$ particles computes the averages.

# %% tags=["hide-input"]
figure, panel = plt.subplots(figsize=(7.2, 2.3))
arrow = {"arrowstyle": "->", "shrinkA": 17, "shrinkB": 17, "color": BLACK}
for t in range(7):
    colour = "#a8cde4" if 2 <= t <= 4 else "#f7dfa8" if t in (1, 5) else "white"
    for row, letter in enumerate("yx"):
        panel.plot(t, row, "o", ms=31, mfc=colour, mec=BLACK)
        name = f"s{t - 2:+d}".removesuffix("+0")
        panel.text(t, row, f"${letter}_{{{name}}}$", ha="center", va="center")
    panel.annotate("", (t, 0), (t, 1), arrowprops=arrow)
    if t:
        panel.annotate("", (t, 1), (t - 1, 1), arrowprops=arrow)
for place, words in [(1, "buffer"), (3, "subsequence"), (5, "buffer")]:
    panel.text(place, 1.45, words, ha="center")
panel.set(xlim=(-0.5, 6.5), ylim=(-0.4, 1.7))
panel.axis("off")
page.figure(
    figure,
    "Figure 1. A subsequence of S = 3 time steps, with a buffer of B = 1 on each side.",
    alt="A chain of seven states above their observations. The middle three are the subsequence.",
)

# %% [markdown]
# We use the paper's linear Gaussian model, where the Kalman filter gives each term exactly, and its
# volatility model, where [quadrature](../rqi/path) does. Move the slider to see what a buffer does.

# %%
linear = lp.models.LinearGaussian(phi=phi, sigma=0.7, tau=1.0)
volatile = lp.models.ScaledVolatility(phi=phi, sigma=0.5, tau=0.5)
EXACT = {
    "Linear Gaussian": (linear, KalmanScore()),
    "Volatility": (volatile, lp.rqi.QuadratureScore(lp.rqi.Grid(-9.0, 9.0, 64))),
}
T = length


# %% tags=["hide-input"]
@page.experiment(buffers=tuple(buffers), noise={"error": 1e-6})
def buffered(seed: int, buffers: tuple) -> pd.DataFrame:
    tables = []
    for name, (model, exact) in EXACT.items():
        y = lp.models.simulate(model, T, seed=seed).y
        how = {"estimator": exact, "subsequence": 16, "starts": "all", "capacity": T}
        full = lp.sgld.gradients(model, y, buffer=T, **how)["phi"] / T
        for buffer in buffers:
            error = lp.sgld.gradients(model, y, buffer=buffer, **how)["phi"] / T - full
            facts = {"model": name, "buffer": buffer, "bound": lp.sgld.lipschitz_bound(model, y)}
            tables.append(pd.DataFrame({**facts, "full": full, "error": error}))
    return pd.concat(tables)


# %% tags=["hide-input"]
errors, frames = buffered.table, {}
for buffer, table in errors[errors["model"] == "Volatility"].groupby("buffer"):
    frames[str(buffer)], (top, bottom) = plt.subplots(2, figsize=(7.2, 3.8), sharex=True)
    top.plot(table["start"], table["full"], color=BLACK, label="Given all the data")
    top.plot(table["start"], table["full"] + table["error"], "--", color=ORANGE, label="Buffered")
    bottom.fill_between(table["start"], table["error"], color=ORANGE, linewidth=0.5)
    if len(frames) == 1:
        limits = top.get_ylim(), bottom.get_ylim()
    top.set(ylabel="Gradient / T", ylim=limits[0])
    bottom.set(xlabel="Start of the subsequence", ylabel="Its error", ylim=limits[1])
    frames[str(buffer)].legend(loc="outside lower center", ncols=2)
page.slider(
    "Buffer",
    frames,
    "The volatility model's gradient in φ, from each subsequence of 16 time steps.",
    buffered,
    alt="Two curves above and their difference below, which vanishes as the buffer grows.",
)

# %% [markdown]
# ## Theorem 3: how fast the error fades
#
# *In plain words:* each time step of buffer multiplies the error by at most a number $L$. If the
# model's densities are log-concave, we can read $L$ off its equations. It is $|\phi|$ for
# volatility, and $|\phi|\,\tau^2 / (\sigma^2 + \tau^2)$ for the linear model.

# %% tags=["hide-input"]
figure, axes = plt.subplots(1, 2, figsize=(7.2, 2.9), sharey=True)
rates = {}
for panel, (name, table) in zip(axes, errors.groupby("model"), strict=True):
    size, bound = table["error"].abs().groupby(table["buffer"]).mean(), table["bound"].iloc[0]
    rates[name] = np.exp(np.polyfit(size.index, np.log(size), 1)[0])
    panel.semilogy(size, "o-", color=BLUE, label="Measured")
    panel.semilogy(
        size.index,
        size.iloc[0] * bound ** (size.index - size.index[0]),
        "--",
        color=GREY,
        label="The bound",
    )
    panel.set(title=name, xlabel="Buffer $B$", xticks=range(0, 17, 4))
axes[0].set(ylabel="Mean absolute error")
figure.legend(*panel.get_legend_handles_labels(), loc="outside lower center", ncols=2)
page.figure(
    figure,
    "The exact error of a buffered gradient in φ, per time step.",
    buffered,
    alt="Both errors fall along straight lines on a log scale, below their bounds.",
    item="Theorem 3",
)
for name, bound in errors.groupby("model")["bound"].first().items():
    page.check(
        "Theorem 3",
        f"{name}: the buffer's error falls at least as fast as the bound",
        published=f"a factor of at most {bound:.3f} a time step",
        ours=f"a factor of {rates[name]:.3f}",
        holds=rates[name] <= bound,
        fails_if="the fitted factor exceeds the bound",
        main="A buffer's error fades geometrically",
    )
swapped = linear.phi * linear.sigma**2 / (linear.sigma**2 + linear.tau**2)
page.check(
    "Section 5.1.1",
    "The linear model's bound is |φ| σ² / (σ² + τ²)",
    published=f"{swapped:.3f} at these parameters",
    ours=f"the error falls by only {rates['Linear Gaussian']:.3f} a time step",
    holds=rates["Linear Gaussian"] <= swapped,
    fails_if="the fitted factor exceeds that bound",
    why="The main text has σ² on top where its own derivation, (A.28), has τ².",
)

# %% [markdown]
# ## Theorem 2: what the particles add
#
# *In plain words:* on top of the buffer's error, the particle filter adds a bias and a variance.
# Both shrink at least like $1/N$. We hold one window fixed and compare with the Kalman filter.
#
# The bias is soon lost in the noise, so we measure it with few particles and very many runs. The
# variance reaches its rate only once the particles far outnumber the time steps.


# %% tags=["hide-input"]
@page.experiment(
    units=6,
    particles=(8, 16, 32, 256, 1024, 4096),
    replicates=(100_000,) * 3 + (8000,) * 3,
    quick={"units": 2, "replicates": (200, 200)},
    noise={"variance": 0.02},
)
def particle_error(unit: int, seed: int, particles: tuple, replicates: tuple) -> pd.DataFrame:
    y, particles, replicates = lp.models.simulate(linear, 32).y, particles[unit], replicates[unit]
    how = {"subsequence": 16, "buffer": 8}
    exact = lp.sgld.gradients(linear, y, estimator=KalmanScore(), starts=[8], **how)
    estimator, starts = ParticleScore(particles, guided=True), np.full(replicates, 8)
    found = lp.sgld.gradients(linear, y, estimator=estimator, starts=starts, seed=seed, **how)
    error = (found - exact.iloc[0])[["phi", "sigma", "tau"]] / len(y)
    bias = np.linalg.norm(error.mean())
    noise = np.sqrt(error.var().sum() / replicates) / bias
    return pd.DataFrame(
        [{"particles": particles, "bias": bias, "noise": noise, "variance": error.var().sum()}]
    )


# %% tags=["hide-input"]
ladder = particle_error.table.set_index("particles")
few, many = (ladder.iloc[:3], ladder.iloc[3:]) if level == "paper" else (ladder, ladder)
page.table(
    ladder[["variance"]].join(few["bias"]).rename("{:,}".format),
    "The particle filter's error in the gradient per time step, by the number of particles.",
    particle_error,
    digits=4,
)


def power(column: pd.Series, noise: float) -> tuple[float, float]:
    """Of N, with its standard error, from the relative noise between the two ends."""
    logs = np.log(column.index.to_numpy())
    return np.polyfit(logs, np.log(column), 1)[0], noise / np.ptp(logs)


slope, noise = power(few["bias"], np.hypot(*few["noise"].iloc[[0, -1]]))
page.check(
    "Theorem 2",
    "The particle filter's bias falls at least as fast as 1/N",
    published="a power of −1 or below",
    ours=f"{slope:.2f} ± {noise:.2f}",
    **at_most(slope, -0.9, noise),
    fails_if="the power is above −0.9",
    why="The bias is too small beside its noise.",
    stand_in=True,
)
slope, noise = power(many["variance"], np.sqrt(4 / particle_error.settings["replicates"][-1]))
page.compare(
    "Theorem 2",
    "The slope of the particle gradient's log variance against the log number of particles",
    published=-1,
    ours=slope,
    se=noise,
    tolerance=0.1,
    basis="a tenth of a rate that holds in the limit",
    stand_in=True,
    digits=2,
)

# %% [markdown]
# ## Theorem 1: bias matters more than noise
#
# *In plain words:* noise in the gradient averages out as the chain runs, like $1/K$ over $K$ steps.
# A bias $\delta$ never does. That is why the buffer is worth its cost. We try it on a standard
# normal posterior, with a gradient whose noise and bias we set.


# %% tags=["hide-input"]
@page.experiment(chains=400, steps=20_000, quick={"chains": 20}, noise={"mse": 0.02})
def toy_chains(seed: int, chains: int, steps: int) -> pd.DataFrame:
    def gradient(bias: float, point: jax.Array, key: jax.Array) -> jax.Array:
        return -point + bias + 2 * jax.random.normal(key, point.shape)

    tables, lengths = [], np.geomspace(200, steps, 7).astype(int)
    for number, bias in enumerate([0.0, 0.1, 0.3]):
        walker, key = lp.sgld.start_walker(np.zeros(chains)), jax.random.key(seed + number)
        estimate = jax.tree_util.Partial(gradient, bias)
        points = lp.sgld.langevin(estimate, walker, key, 0.2, steps, capacity=steps)[1]
        means = np.cumsum(np.asarray(points, float), axis=0)[lengths - 1] / lengths[:, None]
        tables.append(pd.DataFrame({"bias": bias, "steps": lengths, "mse": (means**2).mean(1)}))
    return pd.concat(tables)


# %% tags=["hide-input"]
curves = toy_chains.table.pivot_table(index="steps", columns="bias", values="mse")
figure, panel = plt.subplots(figsize=(7.2, 2.8))
for bias, mark in zip(curves, ["o-", "s--", "^:"], strict=True):
    panel.loglog(curves[bias], mark, label=f"δ = {bias:g}")
panel.set(xlabel="Steps $K$", ylabel="Squared error of the mean")
figure.legend(loc="outside lower center", ncols=3)
page.figure(
    figure,
    "The error of a chain's average, by the bias in its gradient.",
    toy_chains,
    alt="Without bias the error keeps falling. With bias it levels off.",
    item="Theorem 1",
)
count = toy_chains.settings["chains"]
page.compare(
    "Theorem 1",
    "With an unbiased gradient, the slope of log squared error against the log number of steps",
    published=-1,
    ours=np.polyfit(np.log(curves.index), np.log(curves[0.0]), 1)[0],
    se=np.sqrt(4 / count) / np.ptp(np.log(curves.index.to_numpy())),
    tolerance=0.1,
    basis="a tenth of the rate",
    why="The chains are too few.",
    stand_in=True,
    digits=2,
)
left, spread = curves[0.3].iloc[-1] - curves[0.0].iloc[-1], np.sqrt(curves[0.0].iloc[-1])
page.compare(
    "Theorem 1",
    "The squared error of a long chain's mean that a bias of 0.3 in the gradient leaves",
    published=0.09,
    ours=left,
    se=2 * 0.3 * spread / np.sqrt(count),
    tolerance=0.009,
    basis="a tenth of the value",
    why="The chains are too few.",
    stand_in=True,
    digits=4,
)

# %% [markdown]
# ## Try it
#
# Here is a whole chain for $\phi$, with windows of four time steps. A larger step explores faster,
# and makes the draws too wide. A buffer moves their centre.


# %%
y = lp.models.simulate(linear, 1000, seed=seed).y
peak = lp.fit(linear, y, fixed=["mu", "sigma", "tau"]).params.loc["phi"]


# %%
@page.controls(buffer=(0, 10, 1), step=[1e-5, 1e-4, 3e-4, 1e-3])
def run_chain(panel: Axes, buffer: int = 5, step: float = 1e-4) -> str:
    """SGLD with 100 particles. The grey holds two standard errors about the exact maximum."""
    how = {"subsequence": 4, "buffer": buffer, "capacity": 25, "fixed": ["mu", "sigma", "tau"]}
    score = ParticleScore(100, guided=True)
    found = lp.sgld.sample(linear, y, step=step, steps=3000, chains=1, estimator=score, **how)
    panel.axhspan(*peak["estimate"] + peak["sd"] * np.array([-2, 2]), color=GREY, alpha=0.3)
    panel.plot(found.draws["phi"][0], linewidth=0.6)
    panel.set(xlabel="Step", ylabel="φ")
    return f"Mean {found.draws['phi'].mean():.3f}, against {peak['estimate']:.3f}"


# %% [markdown]
# ## Table 1: four estimators
#
# The theorems give the paper's summary of bias and cost. We add the measured cost of each as the
# series grows sixteenfold. The [next page](bias) measures their bias.


# %% tags=["hide-input"]
@page.experiment(
    lengths=(256, 4096),
    replicates=64,
    quick={"lengths": (64, 256), "replicates": 4},
    timings=("seconds",),
)
def costs_by_length(lengths: tuple, replicates: int) -> pd.DataFrame:
    rows = []
    for length in lengths:
        y = lp.models.simulate(volatile, length).y
        kinds = {
            "No buffer": (16, 0),
            "Buffered": (16, 16),
            "Fully buffered": (16, length),
            "Full": (length, 0),
        }
        for name, (subsequence, buffer) in kinds.items():
            how = {"subsequence": subsequence, "buffer": buffer}
            how["capacity"] = 49 if subsequence + buffer < length else length
            lp.sgld.gradients(volatile, y, **how)
            count = replicates * (16 if how["capacity"] < length else 1)
            started = time.process_time()
            lp.sgld.gradients(volatile, y, replicates=count, **how)
            seconds = (time.process_time() - started) / count
            rows.append({"estimator": name, "length": length, "seconds": seconds})
    return pd.DataFrame(rows)


# %% tags=["hide-input"]
costs = 1000 * costs_by_length.table.pivot_table("seconds", "estimator", "length", sort=False)
powers = np.log(costs.iloc[:, 1] / costs.iloc[:, 0]) / np.log(costs.columns[1] / costs.columns[0])
published = {
    "bias, published": ["T/S + T/N", "Lᴮ T/S + T/N", "T/N", "T/N"],
    "cost, published": ["SN", "SN", "TN", "TN"],
}
page.table(
    pd.DataFrame(published, costs.index).join(costs.rename(columns="ms at T = {:,}".format)),
    "Table 1. Orders of bias and cost, beside the processor time of one gradient at N = 1,000.",
    costs_by_length,
)
page.check(
    "Table 1",
    "A gradient's time is constant in the length T for a short window, and linear in T for the "
    "whole series",
    published="powers of T: 0, 0, 1, 1",
    ours=", ".join(f"{power:.2f}" for power in powers),
    holds=list(powers.round()) == [0, 0, 1, 1],
    fails_if="a measured power rounds to another whole number",
)

# %% [markdown]
# ## Exercises
#
# **1.** A gradient from $S = 40$ time steps with a buffer of $B = 10$ filters 60. On 350,000 time
# steps, how many such gradients cost as much as one exact one?

# %% tags=["hide-cell"]
# The cost is proportional to the time steps filtered.
print(350_000 // 60)

# %% [markdown]
# **2.** For the linear model, how does the bound $L$ change as the noise $\tau$ shrinks? Why?

# %% tags=["hide-cell"]
# A precise observation pins the state down, so the data beyond it hardly matter.
for tau in (3.0, 1.0, 0.3):
    print(f"tau = {tau}: L = {lp.sgld.lipschitz_bound(linear.replace(tau=tau), y):.3f}")
