# %% [markdown]
# # RQI's rate of convergence
#
# The paper's first result is a rate. Ten times the work should give RQI four more digits, and a
# particle smoother half a digit. We reproduce its Figures 1 to 3, and add the shared pass.

# %% tags=["parameters"]
level = "paper"
seed = 0
phi = 0.9  # the state's persistence
sigma = 0.4  # the standard deviation of its shocks
lengths = [10, 100]  # of the series in Figures 1 to 3

# %% tags=["hide-input"]
import functools
import itertools
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy.optimize import brentq

import latentpath as lp
from latentpath.book import Page
from latentpath.book.style import BLUE, GREEN, GREY, ORANGE

page = Page("rqi", level, seed, brief=True)

# %% [markdown]
# ## Three methods
#
# The paper does not give its parameters, so these are ours. So is the range that both kinds of
# quadrature cover, about 6.5 stationary standard deviations each way.

# %%
model = lp.models.StochasticVolatility(mu=0.0, phi=phi, sigma=sigma)
SPAN = (-6.0, 6.0)


# %% tags=["hide-input"]
class Answer(NamedTuple):
    mean: Any
    evaluations: int
    sd: Any = None
    scale: Any = None


# %% [markdown]
# **RQI as written** holds $f_t$ at a set of knots. At each knot it integrates with 24 Gauss-Hermite
# nodes, centred on where the state would go from there. A cubic spline joins the knots, and its
# error, of order $\text{knots}^{-4}$, sets the rate. Every mean, every variance and every trial
# scale is a separate recursion.


# %%
def as_written(y: np.ndarray, knots: int, seed: int, band: bool) -> Answer:
    span, level = lp.rqi.Grid(*SPAN, knots), 0.95 if band else None
    found = lp.rqi.backward_recursion(model, y, knots=knots, nodes=24, span=span, level=level)
    return Answer(found.mean, found.evaluations, found.sd, found.scale)


# %% [markdown]
# **The particle smoother** filters forward and then samples paths backward (FFBS). We use the
# backward step of {cite:t}`dau2022`, whose cost is linear in the particles. The textbook step is
# quadratic, which would halve its slope. Its band is the one that holds 95% of its paths.


# %%
def by_particles(y: np.ndarray, particles: int, seed: int, band: bool) -> Answer:
    found = lp.filters.particle_smoother(model, y, particles=particles, seed=seed)
    if not band:
        return Answer(found.mean, found.evaluations)
    mean, sd = found.mean.to_numpy(), found.sd.to_numpy()
    farthest = np.abs((found.paths.T - mean) / sd).max(axis=1)
    return Answer(mean, found.evaluations, sd, np.quantile(farthest, 0.95))


# %% [markdown]
# **The shared pass** uses one even grid for every time step, so it has nothing to interpolate. It
# evaluates the transition only once for this model. We charge it for every time step in both
# directions all the same, as it would pay if the transition changed with time.


# %%
def shared_pass(y: np.ndarray, nodes: int, seed: int, band: bool) -> Answer:
    grid, order, work = lp.rqi.Grid(*SPAN, nodes), nodes // 2 + 2, [2 * len(y) * nodes**2]
    with jax.enable_x64(True):
        distribution = jax.device_get(lp.rqi.grid_smooth(model, y, grid))

        def excess(scale: float) -> float:
            work.append(len(y) * order**2)
            edges = (
                distribution.mean - scale * distribution.sd,
                distribution.mean + scale * distribution.sd,
            )
            inside = lp.rqi.grid_loglik_within(model, y, grid, *edges, order=order)
            return float(inside) - distribution.loglik_by_date.sum() - np.log(0.95)

        scale = brentq(excess, 2.0, 4.5, xtol=1e-11) if band else None
    return Answer(distribution.mean, sum(work), distribution.sd, scale)


# %% [markdown]
# As in the paper, there are ten simulated series of each length, and effort is the number of times
# that the transition is evaluated. The truth is `lp.rqi` at a tolerance of $10^{-10}$.

# %% tags=["hide-input"]
METHODS = {"RQI as written": as_written, "FFBS": by_particles, "Shared pass": shared_pass}


@functools.cache
def compiled(method: Callable, length: int, size: int) -> Callable:
    """Run once beforehand, so that no time includes compilation."""
    method(lp.models.simulate(model, length).y.to_numpy(), size, 0, False)
    return method


@page.experiment(
    units=20,
    lengths=tuple(lengths),
    sizes=([24, 48, 96, 192, 384], [100, 500, 2000, 10_000, 50_000], [20, 24, 32, 40, 48]),
    quick={"units": 2, "lengths": (10,), "sizes": ([48, 96], [100, 500], [24, 32])},
    timings=("seconds",),
    noise={"absolute": 1e-3},
)
def errors(unit: int, seed: int, lengths: tuple, sizes: tuple) -> pd.DataFrame:
    length = lengths[unit % len(lengths)]
    y = lp.models.simulate(model, length, seed=seed).y.to_numpy()
    truth = lp.rqi.smooth(model, y, tolerance=1e-10).mean
    true_scale, rows = lp.rqi.band(model, y, tolerance=1e-10).scale, []
    for (name, method), ladder in zip(METHODS.items(), sizes, strict=True):
        for size in ladder:
            run, started = compiled(method, length, size), time.perf_counter()
            path = run(y, size, seed, False)
            seconds = time.perf_counter() - started
            band, miss = run(y, size, seed, True), np.abs(path.mean - truth)
            edges = [np.asarray(band.mean + sign * band.scale * band.sd) for sign in (-1, 1)]
            rows.append(
                {
                    "length": length,
                    "method": name,
                    "size": size,
                    "seconds": seconds,
                    "work": path.evaluations,
                    "absolute": miss.mean(),
                    **(miss / truth.abs()).agg(["mean", "min", "max"]).add_prefix("relative_"),
                    "band_work": band.evaluations,
                    "scale": abs(band.scale / true_scale - 1),
                    "coverage": abs(lp.rqi.coverage(model, y, *edges, tolerance=1e-10) / 0.95 - 1),
                }
            )
    return pd.DataFrame(rows)


# %% tags=["hide-input"]
runs = errors.table
LENGTHS = sorted(set(runs["length"]))
LOOKS = dict(zip(METHODS, [(BLUE, "o-"), (ORANGE, "s--"), (GREEN, "^-")], strict=True))
WORK = "Evaluations of the transition"


def curves(across: str, error: str, xlabel: str, ylabel: str, spread: bool = False) -> Any:
    figure, axes = plt.subplots(1, len(LENGTHS), figsize=(7.2, 3.3), sharey=True, squeeze=False)
    for panel, length in zip(axes[0], LENGTHS, strict=True):
        for name, (colour, mark) in LOOKS.items():
            rungs = runs[(runs["length"] == length) & (runs["method"] == name)].groupby("size")
            cost = rungs[across].median()
            panel.loglog(cost, rungs[error].mean(), mark, color=colour, label=name)
            if spread:
                ends = rungs["relative_min"].min(), rungs["relative_max"].max()
                panel.fill_between(cost, *ends, color=colour, alpha=0.15, linewidth=0)
        panel.set(title=f"T = {length}", xlabel=xlabel)
    axes[0, 0].set(ylabel=ylabel)
    figure.legend(*panel.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


def coverage_error(y: np.ndarray, band: Answer) -> float:
    edges = [np.asarray(band.mean + sign * band.scale * band.sd) for sign in (-1, 1)]
    return lp.rqi.coverage(model, y, *edges, tolerance=1e-10) / 0.95 - 1


def slope(table: pd.DataFrame, across: str, error: str) -> float:
    means = table.groupby("size")[[across, error]].mean()
    return np.polyfit(*np.log(means.to_numpy().T), 1)[0]


# %% [markdown]
# ## Figure 1: the mean path

# %% tags=["hide-input"]
page.figure(
    curves("work", "relative_mean", WORK, "Relative error of the mean", spread=True),
    "Figure 1. Mean relative error over time steps and series, with its whole range shaded.",
    errors,
    alt="Error falls steeply with effort for RQI, slowly for FFBS, and fastest when shared.",
)

# %% [markdown]
# At $T = 10$, RQI starts at the paper's rate and then levels off near six digits. We explain that
# [below](#why-rqi-levels-off), and then [test the rates](#the-slopes-where-the-rates-apply) on a
# larger run, which has a figure of its own.
#
# The shared pass has no fixed slope: its error falls faster than any power, because the trapezoid
# rule is extraordinarily good on smooth, fast-decaying functions and there is no spline to hold it
# back.
#
# Much of the shaded range is an artefact. A relative error explodes whenever the true mean passes
# near zero, and zero is no special value of a log-variance. Absolute errors are steadier, and a
# user cares about seconds more than evaluations, so here are both.

# %% tags=["hide-input"]
page.figure(
    curves("seconds", "absolute", "Seconds, once compiled", "Absolute error of the mean"),
    f"Mean absolute error against wall time, on {errors.about['hardware']}. The shared pass is "
    "timed as a pure function; the other two include checking their input.",
    errors,
    alt="The shared pass reaches ten digits in under a millisecond. FFBS stays near two digits.",
)
longest = runs[runs["length"] == LENGTHS[-1]].groupby(["method", "size"]).mean()
best = longest.groupby("method").last()
page.finding(
    "Figure 1",
    f"Sharing the recursions gives more digits for less work, at T = {LENGTHS[-1]}",
    ours="; ".join(
        f"{name}: error {row['absolute']:.0e} from {row['work']:.0e} evaluations"
        for name, row in best.iterrows()
    ),
    holds=(best[["absolute", "work"]].idxmin() == "Shared pass").all(),
    fails_if="another method ends with a smaller error, or with fewer evaluations",
)

# %% [markdown]
# ## Figures 2 and 3: the band
#
# A band needs the variances too, and a search for its scale. Figure 2 grades the scale. Errors in
# the mean, the variance and the scale might cancel, so Figure 3 grades the band's true coverage.

# %% tags=["hide-input"]
page.figure(
    curves("band_work", "scale", WORK, "Relative error of the scale"),
    "Figure 2. Mean relative error in the scale of the 95% band.",
    errors,
    alt="The three methods rank as they do for the mean.",
)
page.figure(
    curves("band_work", "coverage", WORK, "Relative error of the coverage"),
    "Figure 3. Mean relative gap between the true coverage of each method's band and 95%.",
    errors,
    alt="The errors in coverage fall at about the same rates as those in the scale.",
)

# %% [markdown]
# ## Why RQI levels off
#
# More knots shrink only the spline's error. Two others stay as they are: that of the 24 nodes, and
# that of cutting the range at $\pm 6$. We lift each in turn, on many short series. The wider range
# gets more knots, to keep their spacing.


# %% tags=["hide-input"]
@page.experiment(
    series=100,
    knots=(48, 96, 192, 384),
    quick={"series": 2, "knots": (48,)},
    noise={"error": 1e-9},
)
def floors(seed: int, series: int, knots: tuple) -> pd.DataFrame:
    rows = []
    for number in range(series):
        y = lp.models.simulate(model, 10, seed=seed + number).y.to_numpy()
        truth = lp.rqi.smooth(model, y, tolerance=1e-10).mean
        for size, nodes, reach in itertools.product(knots, (24, 64), (6, 9)):
            span = lp.rqi.Grid(-reach, reach, size * reach // 6)
            found = lp.rqi.backward_recursion(model, y, knots=span.nodes, nodes=nodes, span=span)
            row = {"series": number, "size": size, "nodes": nodes, "reach": reach}
            rows.append(row | {"error": np.abs(found.mean - truth).mean()})
    return pd.DataFrame(rows)


# %% tags=["hide-input"]
lifted = floors.table.pivot_table("error", "size", ["nodes", "reach"])
figure, panel = plt.subplots(figsize=(7.2, 3.2))
for (nodes, reach), column in lifted.items():
    look = {"color": ORANGE if nodes == 24 else BLUE, "label": f"{nodes} nodes, range ±{reach}"}
    panel.loglog(column, "o-" if reach == 6 else "x:", ms=4 if reach == 6 else 9, **look)
panel.set(xlabel="Knots between −6 and 6", ylabel="Absolute error of the mean")
panel.set_xticks(lifted.index, lifted.index)
panel.minorticks_off()
figure.legend(loc="outside lower center", ncols=2)
page.figure(
    figure,
    f"The mean error over {floors.settings['series']} series of ten time steps.",
    floors,
    alt="With 24 nodes the error levels off on either range. With 64 it keeps falling.",
)
last = lifted.iloc[-1]
page.finding(
    "Figure 1",
    "The floor under RQI's error at T = 10 comes from the nodes, and not from the range",
    ours=f"{last[24, 6]:.0e} falls to {last[64, 6]:.0e} with more nodes, and is {last[24, 9]:.0e} "
    "on a wider range",
    holds=last[64, 6] < last[24, 6] / 10 and last[24, 9] > last[24, 6] / 2,
    fails_if="more nodes leave a tenth of it, or the wider range halves it",
)

# %% [markdown]
# The nodes are the cause. The first time step's distribution is much wider than a transition, and a
# large first return makes its integrand too sharp for so few. On a long series that one time step
# counts for less.
#
# ## Why FFBS's coverage falls too fast
#
# At $T = 100$, its slope in Figure 3 is {glue:text}`steep_slope`, where noise alone gives −0.5. The
# band is built from a set of paths and then scaled to hold 95% of those same paths. It fits them
# better than it fits the posterior, so it covers too little. That is a bias, and it should fall
# like $1/N$. To test this, we scale the same band on the paths of a second run.


# %% tags=["hide-input"]
@page.experiment(
    units=20,
    length=100,
    sizes=(100, 500, 2000, 10_000, 50_000),
    repeats=4,
    quick={"units": 1, "length": 10, "sizes": (100, 500), "repeats": 2},
    noise={"error": 0.05},
)
def own_paths(seed: int, length: int, sizes: tuple, repeats: int) -> pd.DataFrame:
    y, rows = lp.models.simulate(model, length, seed=seed).y.to_numpy(), []
    for size in sizes:
        bands = [by_particles(y, size, seed + size + 2 * n, True) for n in range(repeats)]
        for number, band in enumerate(bands):
            again = seed + size + 2 * number + 1
            others = lp.filters.particle_smoother(model, y, particles=size, seed=again).paths
            fresh = np.quantile(np.abs((others.T - band.mean) / band.sd).max(axis=1), 0.95)
            for paths, scale in {"Its own paths": band.scale, "New paths": fresh}.items():
                error = coverage_error(y, band._replace(scale=scale))
                rows.append({"size": size, "paths": paths, "error": error})
    return pd.DataFrame(rows)


# %% tags=["hide-input"]
signed = own_paths.table.eval("miss = abs(error)")
parts = signed.groupby(["paths", "size"], sort=False)["error"].agg(["mean", "std"])
page.table(
    parts.set_axis(["bias", "noise"], axis=1).unstack("paths", sort=False).rename("{:,}".format),
    "The relative error in coverage by the number of particles: its mean and its standard "
    "deviation.",
    own_paths,
    digits=4,
)
own, new = (slope(rows, "size", "miss") for _, rows in signed.groupby("paths", sort=False))
steep = slope(runs.query("method == 'FFBS' and length == length.max()"), "band_work", "coverage")
page.quote(".2f", steep_slope=steep)
page.finding(
    "Figure 3",
    "FFBS's coverage falls faster than 1/√effort because a band is scaled on its own paths",
    ours=f"a slope of {own:.2f}, and {new:.2f} when it is scaled on new paths",
    holds=own < -0.6 and abs(new + 0.5) < 0.1,
    fails_if="the first is above −0.6, or the second over 0.1 from −0.5",
)

# %% [markdown]
# ## The slopes, where the rates apply
#
# Ten series cannot pin a slope down, and both rates hold only once the other errors are out of the
# way. So RQI now gets 64 nodes, and FFBS so many particles that its bias is small beside its noise.
# We grade the mean by its absolute error. The relative one falls at the same rate, but its average
# hangs on whichever true mean is nearest zero.
#
# A slope agrees if it is within a tenth of the paper's rate, by a margin of two standard errors.
# Those come from leaving out one batch of series at a time. Sixty series left two of FFBS's slopes
# open. We then tripled their number, once, and kept the first sixty.


# %% tags=["hide-input"]
def graded(y: np.ndarray, answers: list[tuple[int, Answer]]) -> pd.DataFrame:
    truth = lp.rqi.smooth(model, y, tolerance=1e-10).mean
    scale = lp.rqi.band(model, y, tolerance=1e-10).scale
    return pd.DataFrame(
        {
            "size": size,
            "mean": np.abs(band.mean - truth).mean(),
            "scale": abs(band.scale / scale - 1),
            "coverage": abs(coverage_error(y, band)),
        }
        for size, band in answers
    )


@page.experiment(
    units=40,
    series={10: 10, 100: 1},
    knots=(48, 96, 192),
    quick={"units": 2, "series": {10: 1}, "knots": (48, 96)},
    noise={"mean": 1e-9},
)
def rqi_rates(seed: int, series: dict, knots: tuple) -> pd.DataFrame:
    def band(y: np.ndarray, size: int) -> Answer:
        how = {"knots": size, "nodes": 64, "span": lp.rqi.Grid(*SPAN, size), "level": 0.95}
        found = lp.rqi.backward_recursion(model, y, **how)
        return Answer(found.mean, found.evaluations, found.sd, found.scale)

    tables = []
    for length, count in series.items():
        for number in range(count):
            y = lp.models.simulate(model, length, seed=seed + length + number).y.to_numpy()
            tables.append(
                graded(y, [(size, band(y, size)) for size in knots]).assign(length=length)
            )
    return pd.concat(tables).groupby(["length", "size"]).mean()


@page.experiment(
    units=180,
    lengths=(10, 100),
    repeats={8000: 40, 128_000: 10},
    quick={"units": 2, "lengths": (10,), "repeats": {100: 2, 500: 1}},
    noise={"mean": 0.003},
)
def ffbs_rates(seed: int, lengths: tuple, repeats: dict) -> pd.DataFrame:
    tables, sizes = [], np.repeat(list(repeats), list(repeats.values())).tolist()
    for length in lengths:
        y = lp.models.simulate(model, length, seed=seed + length).y.to_numpy()
        bands = [(size, by_particles(y, size, seed + n, True)) for n, size in enumerate(sizes)]
        tables.append(graded(y, bands).assign(length=length))
    return pd.concat(tables).groupby(["length", "size"]).mean()


# %% tags=["hide-input"]
RATES = {
    "RQI as written": (-4.0, rqi_rates, "RQI's error falls as effort⁻⁴"),
    "FFBS": (-0.5, ffbs_rates, "A particle smoother's error falls as 1/√effort"),
}
for number, error in enumerate(["mean", "scale", "coverage"], 1):
    figure, axes = plt.subplots(1, 2, figsize=(7.2, 2.8))
    for panel, (name, (rate, experiment, _)) in zip(axes, RATES.items(), strict=True):
        by_size = experiment.table.pivot_table(error, "size", "length")
        for length, mark in zip(by_size, "os", strict=False):
            first = by_size[length].iloc[0]
            panel.loglog(by_size[length], mark, label=f"T = {length}")
            promised = first * (by_size.index / by_size.index[0]) ** rate
            panel.loglog(by_size.index, promised, color=GREY, linewidth=0.8)
        panel.set(title=name, xlabel="Particles" if name == "FFBS" else "Knots")
        panel.set_xticks(by_size.index, [f"{size:,}" for size in by_size.index])
        panel.tick_params("x", which="minor", bottom=False, labelbottom=False)
    axes[0].set(ylabel=f"Error in the {error}")
    figure.legend(*panel.get_legend_handles_labels(), loc="outside lower center", ncols=2)
    page.figure(
        figure,
        f"The test of Figure {number}: the mean error in the {error}. Each line has the paper's "
        "slope, from the first point.",
        rqi_rates,
        ffbs_rates,
        alt="The measured points lie on lines of slope minus four for RQI and minus a "
        "half for FFBS.",
        item=f"Figure {number}, slopes",
    )
    for name, (rate, experiment, main) in RATES.items():
        for length, table in experiment.table.groupby("length"):
            others = [slope(table[table["unit"] != u], "size", error) for u in set(table["unit"])]
            page.compare(
                f"Figure {number}",
                f"{name}, T = {length}: the slope of log error in the {error} against log effort",
                published=rate,
                ours=slope(table, "size", error),
                se=np.std(others) * np.sqrt(len(others) - 1),
                tolerance=abs(rate) / 10,
                basis="a tenth of a rate that the paper gives as approximate",
                main=main,
                digits=2,
                stand_in=True,
            )
batches = rqi_rates.table["unit"].nunique()
page.quote(
    ",",
    short_series=batches * rqi_rates.settings["series"][10],
    long_series=batches,
    particle_series=ffbs_rates.table["unit"].nunique(),
)

# %% [markdown]
# RQI's slopes come from {glue:text}`short_series` short series and {glue:text}`long_series` long
# ones. FFBS's come from 50 runs on each of {glue:text}`particle_series` series of each length. Both
# are fitted against the knots or particles, to which the effort is proportional.
#
# ## Two notes on the draft
#
# Its equations (23) and (27) end the recursion without dividing by the likelihood. We divide, and
# the errors above become tiny. For the band, its text names Gauss-Hermite rules and its footnote 18
# Gauss-Legendre. We follow the footnote, because the intervals are bounded.

# %% [markdown]
# ## Exercises
#
# **1.** At the paper's rates, by what factor must each method's effort grow for two more digits?

# %% tags=["hide-cell"]
# An error of order effort^-r falls a hundredfold when the effort grows by 100^(1/r).
print({name: round(100 ** (-1 / rate), 1) for name, (rate, _, _) in RATES.items()})

# %% [markdown]
# **2.** The shared pass has no fixed slope. Sum a standard normal density on grids of spacing 2,
# 1.5 and 1, and compare the error with $2 e^{-2 \pi^2 / h^2}$.

# %% tags=["hide-cell"]
# The formula is right to every digit shown.
for h in (2.0, 1.5, 1.0):
    total = h * np.exp(-((h * np.arange(-20, 21)) ** 2) / 2).sum() / np.sqrt(2 * np.pi)
    print(f"h = {h}: {total - 1:.2e} and {2 * np.exp(-2 * np.pi**2 / h**2):.2e}")
