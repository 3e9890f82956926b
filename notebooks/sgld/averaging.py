# %% [markdown]
# # The bias averaged over all windows
#
# The paper's [figures](bias) show the error on one window. But a chain draws a new window at every
# step, so what leads it astray is the average error over all of them, in which errors can cancel.
# It also matters where a window starts: the authors' samplers keep their code's default,
# $N(0, 10)$. Here are both choices, with exact gradients and no buffer.

# %% tags=["parameters"]
level = "paper"
seed = 0
series = 20  # simulated ones, for the first table
length = 200000  # time steps, for the second

# %% tags=["hide-input"]
import numpy as np
import pandas as pd

import latentpath as lp
from latentpath.book import Page
from latentpath.chapters.sgld.experiments.bias_plots import summarise_bias
from latentpath.chapters.sgld.experiments.gradient_bias import MODELS, QUADRATURE, T, mean_gradient
from latentpath.chapters.sgld.experiments.samplers import WideLinear, WideVolatility
from latentpath.sgld import KalmanScore

page = Page("sgld", level, seed, brief=True)

# %% tags=["hide-input"]
WIDE = {"Linear Gaussian": (WideLinear, KalmanScore()), "Volatility": (WideVolatility, QUADRATURE)}


@page.experiment(units=series, every=1, quick={"units": 2, "every": 100}, noise={"error": 1e-6})
def averaged_windows(seed: int, every: int) -> pd.DataFrame:
    rows, everywhere = [], {"starts": np.arange(0, T - 15, every)}
    for name, (wide, exact) in WIDE.items():
        model = MODELS[name]
        y = lp.models.simulate(model, T, seed=seed).y
        for windows, how in {"One window": {}, "All windows": everywhere}.items():
            right = mean_gradient(model, y, (16, T), estimator=exact, **how)
            for start, used in {"stationary": model, "N(0, 10)": wide(**model.params)}.items():
                error = mean_gradient(used, y, (16, 0), estimator=exact, **how) - right
                rows.append({"model": name, "design": f"{windows}, {start}", "error": error})
    return pd.DataFrame(rows)


# %% tags=["hide-input"]
designs = summarise_bias(averaged_windows.table)
page.table(
    designs.pivot_table("bias", "design", "model", sort=False).rename_axis(columns=None),
    "The bias per time step without a buffer, at S = 16: the root mean square over series.",
    averaged_windows,
    digits=4,
)

# %% [markdown]
# From a stationary start, most of the error cancels in the average. There is a reason. If the model
# is right, an unbuffered gradient is then the score of a short series from that same model, and a
# score averages to zero at the true parameters. So what is left should fade as the series grows,
# and the wide start's bias should stay. We check on 200,000 time steps.


# %% tags=["hide-input"]
@page.experiment(length=length, quick={"length": 2000}, noise={"bias": 1e-6})
def starting_laws(seed: int, length: int) -> pd.DataFrame:
    stationary, rows = lp.models.LinearGaussian(phi=0.9, sigma=0.7), []
    y = lp.models.simulate(stationary, length, seed=seed).y
    for distribution, model in {
        "N(0, 10)": WideLinear(**stationary.params),
        "Stationary": stationary,
    }.items():
        how = {
            "estimator": KalmanScore(),
            "starts": np.arange(40, length - 80, 40),
            "capacity": 121,
        }
        found = {b: lp.sgld.gradients(model, y, buffer=b, **how)["phi"] for b in (0, 2, 10, 40)}
        for buffer in (0, 2, 10):
            error = (found[buffer] - found[40]) / length
            rows.append({"law": distribution, "B": buffer, "bias": error.mean(), "se": error.sem()})
    return pd.DataFrame(rows)


# %% tags=["hide-input"]
distributions = starting_laws.table.set_index(["law", "B"])
cells = distributions["bias"].map("{:.5f}".format) + distributions["se"].map(" ({:.5f})".format)
page.table(
    cells.unstack().rename(columns="B = {}".format),
    "The bias per time step of the linear model's gradient in φ at S = 40, with standard errors.",
    starting_laws,
)
bare = distributions.xs(0, level="B")
page.finding(
    "Section 5.2",
    "Averaged over the windows of a long series, the bias without a buffer comes from a wide start",
    ours=f"{cells['Stationary', 0]} per time step from the stationary distribution, against "
    f"{cells['N(0, 10)', 0]} from N(0, 10)",
    holds=abs(bare.loc["Stationary", "bias"]) + 2 * bare.loc["Stationary", "se"]
    < abs(bare.loc["N(0, 10)", "bias"]) / 10,
    fails_if="a tenth of it is left from the stationary distribution",
)

# %% [markdown]
# So the paper's figures are right about each window. But the lasting bias of its unbuffered
# [samplers](sampling) on simulated data comes from their wide start.
#
# The library starts each window from the model's own `initial` distribution. Real data never follow
# a model exactly, so it keeps the buffer too.

# %% [markdown]
# ## Exercises
#
# **1.** A score averages to zero at the true parameters. Check that for the gradient in $\phi$ on
# 10,000 short series, and then with the wide start.

# %% tags=["hide-cell"]
# The wide start is a wrong model for the first state, so its score is biased.
true = lp.models.LinearGaussian(phi=0.9, sigma=0.7)
shocks, noise = np.random.default_rng(0).normal(size=(2, 10_000, 8))
states = 0.7 * shocks
states[:, 0] /= np.sqrt(1 - 0.9**2)
for t in range(1, 8):
    states[:, t] += 0.9 * states[:, t - 1]
data = lp.models.Data((states + noise).ravel(), segments=np.repeat(np.arange(10_000), 8))
for model in (true, WideLinear(**true.params)):
    print(f"{type(model).__name__}: {lp.rqi.score(model, data)['phi'] / 10_000:.2f} a series")
