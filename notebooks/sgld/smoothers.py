# %% [markdown]
# # Do better particle smoothers help?
#
# Over a long series a filter's particles all descend from a few ancestors. Two known cures give
# each particle several possible parents: Poyiadjis's takes all $N$, and PaRIS draws two. Are they
# worth it on a short window? The model and the design are those of the [last page](bias).

# %% tags=["parameters"]
level = "paper"
seed = 0
series = 20  # simulated ones, for Figure C.1
repeats = 50  # gradients on each

# %% tags=["hide-input"]
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from latentpath.book import Page
from latentpath.chapters.sgld.experiments.bias_plots import (
    NOISY,
    bias_at_most,
    by_estimator,
    particles_label,
    plot_bias,
    show_bias_figure,
    summarise_bias,
    with_times,
)
from latentpath.chapters.sgld.experiments.gradient_bias import (
    MODELS,
    SMOOTHER_LABELS,
    T,
    all_windows,
    declare_gradient_times,
    particle_counts,
    particle_estimator,
    window_errors,
)

page = Page("sgld", level, seed, brief=True)

# %% tags=["hide-input"]
gradient_times = declare_gradient_times(page)
PARTICLES = particle_counts(level)


# %% tags=["hide-input"]
@page.experiment(
    units=series, repeats=repeats, quick={"units": 2, "repeats": 2}, noise={"error": 0.005}
)
def other_smoothers(seed: int, repeats: int) -> pd.DataFrame:
    name, tables = "Linear Gaussian", []
    for smoother, counts in PARTICLES.items():
        estimators = [particle_estimator(name, count, smoother) for count in counts[:2]]
        trials = [(estimator, window) for estimator in estimators for window in all_windows(8)]
        table = window_errors(MODELS[name], trials, repeats, seed)
        tables.append(table.assign(model=name, smoother=SMOOTHER_LABELS[smoother]))
    return pd.concat(tables)


# %% tags=["hide-input"]
rivals = with_times(summarise_bias(other_smoothers.table), gradient_times)
figure, axes = plt.subplots(2, 2, figsize=(7.2, 5.4), sharey=True)
for colour, (smoother, table) in enumerate(rivals.groupby("smoother", sort=False)):
    for look, (particles, rows) in zip(["o-", "s--"], table.groupby("N"), strict=False):
        label = f"{smoother}, {particles_label(particles)}"
        plot_bias(axes[0, 0], rows[rows["B"] == 8], "S", label, look, colour)
        plot_bias(axes[0, 1], rows[(rows["S"] == 16) & (rows["B"] < T)], "B", None, look, colour)
    for look, rows in zip(["x:", "o-", "^-.", "d--"], by_estimator(table, 8).values(), strict=True):
        plot_bias(axes[1, 0], rows, "N", None, look, colour)
        plot_bias(axes[1, 1], rows, "seconds", None, look, colour)
show_bias_figure(
    page,
    figure,
    "Figure C.1. Three smoothers on the linear model. Below: no buffer (crosses), B = 8 (circles), "
    "B = T (triangles) and the full series (diamonds).",
    other_smoothers,
    gradient_times,
    alt="The smoothers' biases overlap, and the two cures lie further right in time.",
    bottom=1e-4,
)

# %% [markdown]
# Twenty series cannot tell whether a cure halves the bias. So we test that on many more, at the
# smallest $N$ with $S = 16$ and $B = 8$.


# %% tags=["hide-input"]
@page.experiment(
    units=2, series=500, repeats=100, quick={"series": 1, "repeats": 2}, noise={"error": 0.005}
)
def smoothers_closely(seed: int, series: int, repeats: int) -> pd.DataFrame:
    name, count = "Linear Gaussian", min(PARTICLES["genealogy"])
    trials = [(particle_estimator(name, count, each), (16, 8)) for each in SMOOTHER_LABELS]
    return pd.concat(
        window_errors(MODELS[name], trials, repeats, seed + 4 * number).assign(
            model=name, smoother=list(SMOOTHER_LABELS.values()), series=number
        )
        for number in range(series)
    )


closely = smoothers_closely.table
closely["unit"] = closely.groupby(["unit", "series"]).ngroup()
fewest = summarise_bias(closely.drop(columns="series").astype({"N": float}))
fewest = with_times(fewest, gradient_times).set_index("smoother")
slower = fewest["seconds"] / fewest.loc["Plain", "seconds"]
cures = fewest.drop("Plain")
page.check(
    "Figure C.1",
    "PaRIS and the N² smoother leave the bias of a short window much as it is, at the smallest N",
    published="similar bias",
    ours="the bias per time step is "
    + ", ".join(f"{name} {bias:.4f}" for name, bias in fewest["bias"].items())
    + f", over {closely['unit'].nunique()} series",
    **bias_at_most(fewest.loc[["Plain", "Plain"]], cures, 2.0),
    fails_if="either cure halves it",
    why=NOISY,
)
page.check(
    "Figure C.1",
    "PaRIS and the N² smoother take about ten times as long as the plain one",
    published="about 10 times",
    ours=f"PaRIS {slower['PaRIS']:.1f} and N² {slower['N²']:.1f} times, at the smallest N",
    holds=slower[cures.index].between(5, 20).all(),
    fails_if="either is outside 5 to 20",
    why="They cost less than that here. A ratio of times depends on the code, and ours is not the "
    "authors'.",
)

# %% [markdown]
# ## Exercises
#
# **1.** Even with equal weights, multinomial resampling merges ancestries. Of 100 particles, how
# many of the first are still ancestors after 4, 32 and 256 steps?

# %% tags=["hide-cell"]
# About 2N / t are left. A window of 32 keeps several, and a whole series only one or two.
rng, ancestors = np.random.default_rng(0), np.arange(100)
for t in range(1, 257):
    ancestors = rng.choice(ancestors, 100)
    if t in (4, 32, 256):
        print(f"after {t}: {len(set(ancestors))}")
