# %% [markdown]
# # UMS: one mixture for many likelihoods
#
# When a model is linear and Gaussian, we can draw its whole hidden path in one go. Durations,
# counts and volatility are not. But if ten normal curves can stand in for the likelihood, then
# *given which curve each time step uses*, the model is linear and Gaussian again.
#
# {cite:t}`hiraki2026` say that a single set of ten curves serves a whole family of likelihoods.
# That is their *unified mixture sampler* (UMS). This page gives the mixture, and the next the
# [method in full](method).
#
# :::{note}
# We had only the paper's abstract. **The derivation, the settings and the data sets in this chapter
# are ours.** So each test of a claim in the abstract is a test of our version of the method.
# :::

# %% tags=["parameters"]
level = "paper"
seed = 0
phi = 0.95  # the state's persistence
sigma = 0.15  # the standard deviation of its shocks
draws = 1500  # of each chain

# %% tags=["hide-input"]
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy.special import gamma
from scipy.stats import norm

import latentpath as lp
from latentpath.book import Page
from latentpath.book.facets import Facets, as_figure
from latentpath.book.style import BLACK, BLUE, GREY, ORANGE

page = Page("ums", level, seed, brief=True)

# %% [markdown]
# ## The family
#
# The state $x_t$ is an autoregression, as before. Seen as a function of the state, the likelihood
# of one observation is often an *exp-exp kernel*:
#
# $$
# k(x) = \exp\!\Big(\frac{a}{2}\,x - \frac{b}{2}\,e^{cx}\Big).
# $$
#
# | observation $y$ | $a$ | $b$ | $c$ |
# | --- | --- | --- | --- |
# | return with log-variance $x$ | $-1$ | $y^2$ | $-1$ |
# | Weibull duration with log mean $x$ and shape $s$ | $-2s$ | $2\,(y\,\Gamma(1 + 1/s))^s$ | $-s$ |
# | Gamma duration with log mean $x$ and shape $s$ | $-2s$ | $2sy$ | $-1$ |
# | Poisson count with log mean $x$ | $2y$ | $2$ | $1$ |
# | 0 or 1 with log odds $x$, and $d = 2y - 1$ | $2d$ | $2w$ | $d$ |
#
# The last row needs a helper variable $w$, drawn at each sweep from an exponential distribution
# with rate $1 + e^{dx}$.
#
# Put $u = cx + \log b$ and $\kappa = a/(2c) - 1/2$. The kernel is then $e^{\kappa u}$ times the
# density of the logarithm of a $\chi^2_1$ variable. That density has a well-known approximation by
# ten normals, with weights $p_i$, means $m_i$ and variances $v_i$. A normal curve times
# $e^{\kappa u}$ is another normal curve, so in $x$ the ten become
#
# $$
# \text{weight}_i \propto p_i\, e^{\kappa m_i + \kappa^2 v_i/2}, \qquad
# \text{mean}_i = \frac{m_i + \kappa v_i - \log b}{c}, \qquad
# \text{variance}_i = \frac{v_i}{c^2}.
# $$

# %% tags=["hide-input"]
x = np.linspace(-60, 60, 24_001)


def kernel_and_mixture(a: float, b: float, c: float) -> tuple[np.ndarray, np.ndarray]:
    """The kernel, and a row for each component. Both are scaled to be densities near the kernel."""
    logs = a * x / 2 - b / 2 * np.exp(np.minimum(c * x, 500))
    kernel = np.exp(logs - logs.max())
    weights, means, variances = (np.array(v)[:, None] for v in lp.ums.components(c, b, c))
    tilted = np.log(weights) + norm.logpdf(x, means, np.sqrt(variances)) + (a - c) * x / 2
    parts = np.exp(np.where(kernel > 1e-9, tilted, -np.inf))
    return kernel / np.trapezoid(kernel, x), parts / np.trapezoid(parts.sum(axis=0), x)


def misplaced(a: float, b: float, c: float) -> float:
    """The share of probability that the mixture puts in the wrong place."""
    kernel, parts = kernel_and_mixture(a, b, c)
    return np.trapezoid(np.abs(kernel - parts.sum(axis=0)), x) / 2


# %% tags=["hide-input"]
def weibull(shape: float) -> tuple[float, float, float]:
    return -2 * shape, 2 * gamma(1 + 1 / shape) ** shape, -shape


def draw(panel: plt.Axes, title: str, abc: tuple, window: tuple | None = None) -> None:
    kernel, parts = kernel_and_mixture(*abc)
    low, high = window or x[kernel > kernel.max() / 200][[0, -1]]
    near = (x > low - 0.3) & (x < high)
    panel.plot(x[near], parts.T[near], color=GREY, linewidth=0.5)
    panel.plot(x[near], kernel[near], color=BLACK, linewidth=2.2, label="Kernel")
    panel.plot(x[near], parts.sum(axis=0)[near], "--", color=ORANGE, label="Mixture")
    panel.set(title=title, xlabel="State $x$")


KERNELS = {
    "Return of 1": (-1.0, 1.0, -1.0),
    "Weibull, shape 0.7": weibull(0.7),
    "Weibull, shape 3": weibull(3.0),
    "Gamma, shape 2": (-4.0, 4.0, -1.0),
    "Count of 2": (4.0, 2.0, 1.0),
    "Logit, $y = w = 1$": (2.0, 2.0, 1.0),
}
figure, axes = plt.subplots(2, 3, figsize=(7.2, 4.2))
for panel, (title, abc) in zip(axes.ravel(), KERNELS.items(), strict=True):
    draw(panel, title, abc)
figure.legend(*panel.get_legend_handles_labels(), loc="outside lower center", ncols=2)
page.figure(
    figure,
    "Six kernels, each with its mixture. The thin lines are the components. Durations equal 1.",
    alt="In each panel the dashed mixture lies on top of the kernel.",
)

# %% [markdown]
# These fit well. But the tilt $e^{\kappa u}$ drags the kernel toward the edge of the original
# density, where only the outermost curve is left to describe it. Raise the Gamma shape and watch.

# %% tags=["hide-input"]
frames = {}
for shape in (0.5, 1, 2, 5, 10, 20):
    frames[f"{shape:g}"], panel = plt.subplots(figsize=(7.2, 2.6))
    draw(panel, "", (-2 * shape, 2 * shape, -1.0), (-2.0, 4.0))
    panel.set(ylabel="Density", ylim=(0, 1.9))
    panel.legend()
page.slider(
    "Gamma shape",
    frames,
    "A Gamma duration of 1: its kernel and its mixture.",
    alt="The mixture follows the kernel for small shapes, and slides off it for large ones.",
)
shapes = np.geomspace(0.2, 20, 31)
gammas = np.array([misplaced(-2 * s, 2 * s, -1.0) for s in shapes])
weibulls = np.array([misplaced(*weibull(s)) for s in shapes])
figure, panel = plt.subplots(figsize=(7.2, 2.8))
panel.loglog(shapes, gammas, label="Gamma, or a count of that size")
panel.loglog(shapes, weibulls, "--", label="Weibull")
panel.set(xlabel="Shape", ylabel="Misplaced probability")
figure.legend(loc="outside lower center", ncols=2)
page.figure(
    figure,
    "The error of the mixture, by shape.",
    alt="The Weibull error is flat and small. The Gamma error climbs with the shape.",
    item="Abstract, claim 1",
)
page.check(
    "Abstract, claim 1",
    "One ten-component mixture, shifted and scaled, serves every exp-exp likelihood",
    published="every one",
    ours=f"at most {weibulls.max():.1%} of the probability is misplaced for Weibull shapes, but "
    f"{gammas[-1]:.0%} at Gamma shape 20",
    holds=max(gammas.max(), weibulls.max()) < 0.05,
    fails_if="over 5% of the probability is misplaced at any shape from 0.2 to 20",
    main="One mixture serves every exp-exp likelihood",
    why="The kernel leaves the range that the mixture was fitted on once a / (2c) passes about 5. "
    "That is so in our derivation, and the paper may have a remedy.",
    stand_in=True,
)

# %% [markdown]
# A Weibull kernel has $\kappa = 1/2$ whatever its shape, so its error never grows.
#
# ## The sampler, and where it stalls
#
# A sweep has four steps.
#
# 1. Move the parameters.
# 2. Draw each time step's component, given its state.
# 3. Propose a whole new path from the linear Gaussian model that results.
# 4. Accept it, or keep the old one, by a Metropolis-Hastings test on the ratio of the true
#    likelihood to the mixture. This makes the sampler exact.
#
# We call that the *plain* scheme. Its test adds up the mixture's error over every time step, so it
# accepts less as the error or the series grows. Our default, `scheme="auto"`, mends both during its
# warm-up:
#
# - At each time step where the mixture is poor, it uses one normal curve fitted where the posterior
#   is. Sharp kernels are nearly normal, so this is best just where the mixture is worst.
# - It cuts the path into blocks that are accepted separately, and short enough to pass.
#
# We hold the parameters at the truth, and check the mean path against quadrature.

# %% tags=["hide-input"]
DYNAMICS = {"phi": phi, "sigma": sigma}
CASES = [
    *(("Gamma shape", s, lp.models.GammaDuration(shape=s, **DYNAMICS), 1000) for s in (0.25, 20)),
    *(
        ("Gamma shape", s, lp.models.GammaDuration(shape=s, **DYNAMICS), 1000)
        for s in (1, 2, 5, 10)
    ),
    *(
        ("Mean count", mean, lp.models.PoissonCounts(mu=np.log(mean), **DYNAMICS), 1000)
        for mean in (0.1, 1, 3, 10, 50, 500)
    ),
    *(("Dates", n, lp.models.GammaDuration(shape=0.5, **DYNAMICS), n) for n in (1000, 35_000)),
    ("Dates", 6000, lp.models.GammaDuration(shape=0.5, **DYNAMICS), 6000),
]


@page.experiment(
    units=len(CASES),
    draws=draws,
    quick={"units": (0, 1, 9, 12), "draws": 200},
    noise={"acceptance": 0.05},
)
def acceptances(unit: int, seed: int, draws: int) -> pd.DataFrame:
    kind, value, model, length = CASES[unit]
    y, rows = lp.models.simulate(model, length, seed=seed).y, []
    exact = lp.rqi.smooth(model, y)
    for scheme in ("plain", "auto"):
        with lp.errors.heard_warnings(repeat=False):  # the stall is what we came to see
            how = {"draws": draws, "warmup": 300, "chains": 1, "fixed": model.params, "seed": seed}
            found = lp.ums.sample(model, y, scheme=scheme, **how)
        gaps = found.states["mean"] - exact.mean
        rows.append(
            {
                "scheme": scheme,
                "acceptance": found.acceptance[0],
                "error": (gaps / exact.sd).abs().mean(),
                "z": np.sqrt((gaps**2).mean() / max((found.states["se"] ** 2).mean(), 1e-12)),
                "block": found.block[0],
                "mixture": found.mixture_share,
            }
        )
    return pd.DataFrame(rows).assign(kind=kind, value=float(value))


# %% tags=["hide-input"]
runs = acceptances.table.sort_values(["value"])
looks = {"palette": [ORANGE, BLUE], "hue_kws": {"marker": ["s", "o"], "linestyle": ["--", "-"]}}
order = {"col_order": dict.fromkeys(case[0] for case in CASES), "hue_order": ["plain", "auto"]}
grid = Facets(runs, col="kind", hue="scheme", sharex=False, **order, **looks)
grid.map(plt.semilogx, "value", "acceptance").set_titles("").set_ylabels("Acceptance")
for kind, panel in grid.axes_dict.items():
    panel.set(xlabel=kind.replace("Dates", "Length of the series"), ylim=(-0.03, 1))
figure = as_figure(grid, 2.9)
page.figure(
    figure,
    "The share of proposed states that are accepted. The last panel has Gamma shape 0.5.",
    acceptances,
    alt="The plain scheme falls to zero in two panels. The automatic one stays high.",
)
plain = runs[runs["scheme"] == "plain"]
auto = runs[runs["scheme"] == "auto"].sort_values(["kind", "value"])
columns = {
    "block": "block length",
    "mixture": "time steps on the mixture",
    "error": "error, in standard deviations",
    "z": "error, in standard errors",
}
page.table(
    auto.set_index(auto["kind"].replace("Dates", "Length") + auto["value"].map(" {:,g}".format))[
        list(columns)
    ].rename(columns=columns),
    "What the automatic scheme chose, and how far its mean path is from the exact one. Monte Carlo "
    "error alone gives about 1 in the last column.",
    acceptances,
)
page.finding(
    "Abstract, claim 1",
    "With blocks, and normal approximations where the mixture is poor, over half of the proposed "
    "states are accepted",
    ours=f"the lowest acceptance over {len(auto)} cases is {plain['acceptance'].min():.2f} for the "
    f"plain scheme, and {auto['acceptance'].min():.2f} with them",
    holds=auto["acceptance"].min() > 0.5,
    fails_if="they accept less than half in any case",
)

# %% [markdown]
# ## Try it
#
# Raise the Gamma shape until the plain scheme stalls, and its mean leaves the exact one.


# %%
@page.controls(shape=[0.5, 1.0, 2.0, 5.0, 10.0, 20.0], draws=(50, 500, 50))
def sample_path(panel: Axes, shape: float = 2.0, draws: int = 200) -> str:
    """The plain sampler's mean path for 200 Gamma durations, beside the exact one."""
    model = lp.models.GammaDuration(phi=0.95, sigma=0.15, shape=shape)
    y = lp.models.simulate(model, 200, seed=seed).y
    how = {"draws": draws, "warmup": 50, "chains": 1, "fixed": model.params}
    found = lp.ums.sample(model, y, scheme="plain", **how)
    panel.plot(lp.rqi.smooth(model, y).mean, color=BLACK, linewidth=2, label="Exact")
    panel.plot(found.states["mean"], color=ORANGE, label="Sampler")
    panel.set(xlabel="Time step", ylabel="Log mean duration")
    return f"{found.acceptance[0]:.0%} of the proposed paths are accepted"


# %% [markdown]
# ## Exercises
#
# **1.** Show that $e^{\kappa u} N(u; m, v)$ is $e^{\kappa m + \kappa^2 v / 2} N(u; m + \kappa v,
# v)$. Check it at one point.

# %% tags=["hide-cell"]
# Complete the square in the exponent.
kappa, m, v, u = 0.5, -1.0, 2.0, 0.3
left = np.exp(kappa * u) * norm.pdf(u, m, np.sqrt(v))
right = np.exp(kappa * m + kappa**2 * v / 2) * norm.pdf(u, m + kappa * v, np.sqrt(v))
print(f"{left:.6f} and {right:.6f}")

# %% [markdown]
# **2.** What is the smallest Poisson count for which the mixture misplaces over 5% of the
# probability?

# %% tags=["hide-cell"]
# The table gives a = 2y, b = 2 and c = 1.
print(next(count for count in range(1, 50) if misplaced(2.0 * count, 2.0, 1.0) > 0.05))
