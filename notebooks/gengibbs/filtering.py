# %% [markdown]
# # Generative filters against ABC and the exact filter
#
# A filter wants the distribution of $x_t$ given the data so far. We compare four ways to get it,
# against the exact answer. Three of them never touch a density.

# %% tags=["parameters"]
level = "paper"
seed = 0
length = 200  # time steps in a test series
series = 100  # test series of each model
training = [50, 250, 1500]  # the pre-trained filter's numbers of training steps
sizes = [500, 2000, 8000]  # the other filters' numbers of particles or simulations

# %% tags=["hide-input"]
import functools
import time
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import latentpath as lp
from latentpath.book import Page, at_most
from latentpath.book.style import BLACK, BLUE, GREY, ORANGE
from latentpath.models import LinearGaussian, Model, StableVolatility, StochasticVolatility

page = Page("gengibbs", level, seed, brief=True)

# %% [markdown]
# ## The filters
#
# - The **sequential** Gen-Filter simulates pairs $(x_t, y_t)$ at each time step, trains a small
#   network on them, and reads it at the real $y_t$.
# - The **pre-trained** Gen-Filter trains once, for all parameter values in a prior. It carries a
#   short summary of the past from time step to time step, and one network revises that at each
#   observation.
# - The **ABC** (approximate Bayesian computation) filter is the usual likelihood-free baseline. It
#   keeps the particles whose simulated observation falls near the real one. We tune how near on a
#   separate series, for each budget.
# - The **bootstrap** filter uses the density, and shows what that is worth.
#
# ## The models
#
# Besides two familiar models, we take volatility with *stable* noise. Its tails are set by $\alpha$
# and its skew by $\beta$: $\alpha = 2$ is normal, and $\alpha = 1$ with $\beta = 0$ is Cauchy. A
# stable distribution is easy to simulate, but its density has no formula. We tabulate the density
# for the exact reference and the bootstrap filter alone.
#
# Each test series has its own $\mu$, $\phi$ and $\sigma$, drawn from the prior that the pre-trained
# filter learned on. No test series took part in any training or tuning.

# %% tags=["hide-input"]
MODELS = {
    "Gaussian SV": StochasticVolatility(phi=0.964, sigma=0.2),
    "Linear Gaussian": LinearGaussian(phi=0.964, sigma=0.2, tau=0.5),
    "Cauchy SV": StableVolatility(phi=0.964, sigma=0.2, alpha=1.0, beta=0.0),
    "Skewed stable SV": StableVolatility(phi=0.964, sigma=0.2, alpha=1.5, beta=0.5),
}
PRIORS = StochasticVolatility().training_prior().parts
LEVELS, T = list((np.arange(50) + 0.5) / 50), length


@functools.cache
def trained(name: str, steps: int) -> tuple[Any, float]:
    held = [p for p in MODELS[name].params if p not in ("mu", "phi", "sigma")]
    started = time.perf_counter()
    networks = lp.gengibbs.train_filter(MODELS[name], priors=PRIORS, fixed=held, steps=steps)
    return networks, time.perf_counter() - started


def test_series(name: str, seed: int) -> tuple[Model, Any, Any]:
    mu, phi, sigma = np.random.default_rng(seed).normal([0, 4, np.log(0.2)], [0.75, 0.8, 0.5])
    model = MODELS[name].replace(mu=mu, phi=np.tanh(phi / 2), sigma=np.exp(sigma))
    simulated = lp.models.simulate(model, T, seed=seed)
    return (
        model,
        simulated,
        lp.rqi.filter_quantiles(model, simulated.y, levels=LEVELS, tolerance=1e-3),
    )


def bootstrap(model: Model, y: pd.Series, particles: int, seed: int) -> np.ndarray:
    run = lp.filters.particle_filter(model, y, particles=particles, history=True, seed=seed).history
    resampled = np.take_along_axis(run.particles[0], run.ancestors[0], axis=1)
    return np.quantile(resampled, LEVELS, axis=1).T


def grade(found: Any, truth: pd.Series, exact: Any) -> dict[str, float]:
    """Distances are in the exact filter's standard deviations, at every twentieth time step."""
    found, sd = np.asarray(found), exact.sd.to_numpy()[:, None]
    pairs = list(zip((found / sd)[19::20], (exact.quantiles.to_numpy() / sd)[19::20], strict=True))
    return {
        "rmse": np.sqrt(np.mean((found.mean(axis=1) - truth) ** 2)),
        "coverage": truth.between(found[:, 2], found[:, -3]).mean(),
        "wasserstein": np.mean([lp.gengibbs.wasserstein(*pair) for pair in pairs]),
        "energy": np.mean([lp.gengibbs.energy_distance(*pair) for pair in pairs]),
        "mmd": np.mean([lp.gengibbs.mean_discrepancy(*pair, bandwidth=1.0) for pair in pairs]),
    }


@page.experiment(
    units=4,
    series=series,
    sequential_series=6,
    steps=tuple(training),
    sizes=tuple(sizes),
    quick={"series": 2, "sequential_series": 1, "steps": (5,), "sizes": (125,)},
    timings=("seconds", "training"),
    noise={"wasserstein": 0.03},
    witness_slack=0.005,
)
def filters(
    unit: int, seed: int, series: int, sequential_series: int, steps: tuple, sizes: tuple
) -> pd.DataFrame:
    name = list(MODELS)[unit]
    trained(name, 1)  # compiles
    lp.parallel.parallel_map(functools.partial(trained, name), steps[::-1])
    tolerances = {n: lp.filters.tune_abc(MODELS[name], particles=n, length=1000) for n in sizes}

    def quantiles(method: str, size: int, model: Model, y: pd.Series, seed: int) -> Any:
        how = {"levels": LEVELS, "seed": seed}
        if method == "Pre-trained":
            networks = trained(name, size)[0]
            return lp.gengibbs.pretrained_filter(networks, model, y, levels=LEVELS).quantiles
        if method == "Sequential":
            return lp.gengibbs.sequential_filter(model, y, simulations=size, **how).quantiles
        if method == "ABC":
            how["tolerance"] = tolerances[size]
            return lp.filters.abc_filter(model, y, particles=size, **how).quantiles
        return bootstrap(model, y, size, seed)

    def on_series(number: int) -> list[dict]:
        model, simulated, exact = test_series(name, seed + number)
        rows = [{"method": "Exact", "size": 0, **grade(exact.quantiles, simulated.states, exact)}]
        entries = {"Pre-trained": steps, "ABC": sizes, "Bootstrap": sizes}
        entries |= {"Sequential": sizes} if number < sequential_series else {}
        for method, size in [(m, size) for m, ladder in entries.items() for size in ladder]:
            started = time.perf_counter()
            with lp.errors.heard_warnings(repeat=False) as heard:
                found = quantiles(method, size, model, simulated.y, seed + number)
            facts = {"seconds": time.perf_counter() - started, "warned": float(bool(heard))}
            rows.append(
                {"method": method, "size": size} | facts | grade(found, simulated.states, exact)
            )
        return rows

    rows = lp.parallel.parallel_map(on_series, range(series))
    groups = pd.DataFrame([row for part in rows for row in part]).groupby(["method", "size"])
    table = groups.mean().assign(seconds=groups["seconds"].median(), se=groups["wasserstein"].sem())
    training = pd.Series({("Pre-trained", n): trained(name, n)[1] for n in steps})
    return table.assign(training=training, model=name)


# %% [markdown]
# ## One series, by eye


# %% tags=["hide-input"]
@page.experiment(
    steps=(10, 50, 250, 1500), quick={"steps": (1, 5)}, noise={"lower": 0.05}, witness_slack=0.005
)
def one_series(seed: int, steps: tuple) -> pd.DataFrame:
    model, simulated, exact = test_series("Gaussian SV", seed)
    distributions = {0: exact}
    for count in steps:
        networks = trained("Gaussian SV", count)[0]
        distributions[count] = lp.gengibbs.pretrained_filter(
            networks, model, simulated.y, levels=LEVELS
        )
    edges = {
        n: distribution.quantiles.iloc[:, [2, -3]].set_axis(["lower", "upper"], axis=1)
        for n, distribution in distributions.items()
    }
    return pd.concat(edges, names=["steps", "date"]).join(simulated.states.rename("x"), on="date")


# %% tags=["hide-input"]
bands, frames = dict(list(one_series.table.set_index("date").groupby("steps"))), {}
exact = bands.pop(0)
for steps, band in bands.items():
    frames[f"{steps:,}"], panel = plt.subplots(figsize=(7.2, 2.9))
    panel.fill_between(exact.index, exact["lower"], exact["upper"], color="#a8cde4", label="Exact")
    panel.plot(band[["lower", "upper"]], color=ORANGE, linewidth=1, label=["Learned", ""])
    panel.plot(exact["x"], color=BLACK, linewidth=0.7, label="True state")
    panel.set(xlabel="Time step", ylabel="Log-variance")
    panel.set_ylim(exact["lower"].min() - 0.5, exact["upper"].max() + 0.5)
    frames[f"{steps:,}"].legend(loc="outside lower center", ncols=3)
page.slider(
    "Training steps",
    frames,
    "The pre-trained filter's 90% interval beside the exact one.",
    one_series,
    alt="With more training, the learned interval settles on the edges of the exact one.",
)

# %% [markdown]
# ## A hundred series
#
# A budget is the number of time steps simulated. The pre-trained filter spends its budget once, and
# the others spend theirs again on every series.

# %% tags=["hide-input"]
results = filters.table
runs = results[results["method"] != "Exact"].copy()
runs["budget"] = runs["size"] * np.where(runs["method"] == "Pre-trained", 128 * 96, T)
LOOKS = {"Pre-trained": "o-", "Sequential": "s-", "ABC": "^--", "Bootstrap": "d:"}
names = list(dict.fromkeys(runs["model"]))
figure, axes = plt.subplots(
    len(names), 2, figsize=(7.2, 0.8 + 1.8 * len(names)), squeeze=False, sharex="col", sharey=True
)
for (left, right), name in zip(axes, names, strict=True):
    for method, look in LOOKS.items():
        rows = runs[(runs["model"] == name) & (runs["method"] == method)]
        left.loglog(rows["budget"], rows["wasserstein"], look, label=method)
        right.loglog(rows["seconds"], rows["wasserstein"], look)
    left.set_title(name, loc="left")
    left.set(ylabel="Distance")
left.set(xlabel="Time steps simulated")
right.set(xlabel="Seconds a series, training aside")
left.yaxis.set_minor_formatter("")
left.set_yticks([0.02, 0.05, 0.1, 0.2, 0.5], [0.02, 0.05, 0.1, 0.2, 0.5])
figure.legend(*left.get_legend_handles_labels(), loc="outside lower center", ncols=4)
page.figure(
    figure,
    "Wasserstein-1 distance to the exact filter, in posterior standard deviations.",
    filters,
    alt="The ABC filter is farthest from the exact one. The pre-trained filter is the quickest.",
    item="Abstract, claim 4",
)
best = results.groupby(["model", "method"], sort=False).last()
columns = {
    "rmse": "RMS error",
    "coverage": "90% coverage",
    "wasserstein": "Wasserstein",
    "energy": "energy",
    "mmd": "MMD",
}
page.table(
    best.loc[
        [(name, method) for name in names for method in ["Exact", *LOOKS]], list(columns)
    ].rename(columns=columns),
    f"Each filter at its largest budget, over {filters.settings['series']} series of {T} time "
    f"steps. The sequential one ran on the first {filters.settings['sequential_series']}, so "
    "compare it by its distances. Error and coverage are against the true state. The last three "
    "columns are distances to the exact filter; MMD is the maximum mean discrepancy.",
    filters,
    digits=3,
    item="Abstract, claim 1",
)
distance, errors = (best[name].unstack().fillna(0) for name in ("wasserstein", "se"))
LEARNED = ["Pre-trained", "Sequential"]
page.check(
    "Abstract, claim 1",
    "Trained networks, which use no density, come close to the exact filter",
    published="they filter recursively",
    ours="Wasserstein distances in posterior standard deviations; "
    f"pre-trained: {distance['Pre-trained'].min():.3f} to {distance['Pre-trained'].max():.3f}"
    f"; sequential: {distance['Sequential'].min():.3f} to {distance['Sequential'].max():.3f}",
    **at_most(distance[LEARNED].to_numpy(), 0.1, errors[LEARNED].to_numpy()),
    fails_if="either is over a tenth of a standard deviation from the exact filter, on any model",
    why="The sequential filter ran on too few series.",
    main="Trained networks filter with no density",
    stand_in=True,
)
lead = distance[LEARNED].rdiv(distance["ABC"], axis=0)
noise = np.hypot(errors[LEARNED].to_numpy(), errors[["ABC"]].to_numpy())
page.check(
    "Abstract, claim 4",
    "The learned filters are nearer to the exact one than a tuned ABC filter is, by Wasserstein "
    "distance",
    published="more accurate and more robust than other likelihood-free methods",
    ours="; ".join(
        f"ABC is {ratios.min():.1f} to {ratios.max():.1f} times as far off as the "
        f"{name.lower()} one"
        for name, ratios in lead.items()
    ),
    **at_most(distance[LEARNED].to_numpy(), distance[["ABC"]].to_numpy(), noise),
    fails_if="ABC is nearer to the exact filter than either, on any model",
    why="The sequential filter ran on too few series.",
    main="Those filters are more accurate than ABC",
    stand_in=True,
)
page.quote(".0f", training=best["training"].max())

# %% [markdown]
# Error against the true state hardly separates the filters, because most of it is the posterior's
# own spread. The distances to the exact filter do.
#
# Where a density exists, the bootstrap filter needs no training and far fewer simulations. The
# pre-trained filter took up to {glue:text}`training` seconds to train. It pays off when it runs
# thousands of times, as it will [when we learn parameters](learning).
#
# ## How much of the past matters?
#
# A simpler design shows the network a fixed window of recent data. We mimic that by starting our
# filter afresh, a fixed number of time steps back.


# %% tags=["hide-input"]
@page.experiment(
    windows=(2, 4, 8, 16, 32, 64, 200),
    series=30,
    steps=1500,
    quick={"windows": (8, 200), "series": 2, "steps": 5},
    noise={"wasserstein": 0.02},
    witness_slack=0.005,
)
def windows(seed: int, windows: tuple, series: int, steps: int) -> pd.DataFrame:
    rows, networks = [], trained("Gaussian SV", steps)[0]
    for number in range(series):
        model, simulated, exact = test_series("Gaussian SV", seed + number)
        for window in windows:
            how = {"levels": LEVELS, "window": window}
            found = lp.gengibbs.pretrained_filter(networks, model, simulated.y, **how).quantiles
            rows.append({"window": window, **grade(found, simulated.states, exact)})
    return pd.DataFrame(rows).groupby("window").mean()


# %% tags=["hide-input"]
figure, panel = plt.subplots(figsize=(7.2, 2.6))
by_window = windows.table.set_index("window")["wasserstein"]
panel.loglog(by_window, "o-", color=BLUE)
panel.axhline(by_window.iloc[-1], color=GREY, linestyle=":")
panel.set(xlabel="Window (time steps)", ylabel="Distance")
panel.set_xticks(by_window.index, by_window.index)
panel.set_yticks([0.03, 0.1, 0.3], ["0.03", "0.1", "0.3"])
panel.yaxis.set_minor_formatter("")
page.figure(
    figure,
    "Distance to the exact filter for Gaussian volatility, by the length of the window.",
    windows,
    alt="The distance falls with the window, and levels off at a few dozen time steps.",
)

# %% [markdown]
# ## Exercises
#
# **1.** Two normal distributions have the same standard deviation, and means that are a tenth of it
# apart. What is their Wasserstein-1 distance? What if the means agree, and one is a tenth wider?

# %% tags=["hide-cell"]
# A shift moves every quantile by 0.1. Widening moves the quantile z by 0.1 |z|, which averages
# 0.08.
z = np.random.default_rng(0).normal(size=100_000)
print(f"{lp.gengibbs.wasserstein(z, z + 0.1):.2f} and {lp.gengibbs.wasserstein(z, 1.1 * z):.2f}")

# %% [markdown]
# **2.** An ABC filter keeps a particle if its simulated return is within 0.1 of the real one. At a
# variance of one, what share does it keep for a return of 0, and for one of 3?

# %% tags=["hide-cell"]
# About 0.2 times the density. So it has fewest particles just when the data say most.
for observed in (0.0, 3.0):
    print(f"y = {observed}: {0.2 * np.exp(-(observed**2) / 2) / np.sqrt(2 * np.pi):.2%}")
