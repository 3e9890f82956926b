# %% [markdown]
# # Digits for the effort
#
# The paper's first result is a rate. Ten times the work should give RQI four more digits, and a
# particle smoother half a digit. We reproduce its Figures 1 to 3, and add the shared pass.

# %% tags=["parameters"]
level = "paper"
seed = 0

# %% tags=["hide-input"]
import functools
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
from latentpath.book.style import BLUE, GREEN, ORANGE

page = Page("rqi", level, seed)

# %% [markdown]
# ## Three methods
#
# The paper does not give its parameters, so these are ours. So is the range that both kinds of
# quadrature cover, about 6.5 stationary deviations each way.

# %%
model = lp.models.StochasticVolatility(mu=0.0, phi=0.9, sigma=0.4)
SPAN = (-6.0, 6.0)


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
# **The shared pass** uses one even grid for every date, so it has nothing to interpolate. It
# evaluates the transition only once for this model. We charge it for every date in both directions
# all the same, as it would pay if the transition changed with time.


# %%
def shared_pass(y: np.ndarray, nodes: int, seed: int, band: bool) -> Answer:
    grid, order, work = lp.rqi.Grid(*SPAN, nodes), nodes // 2 + 2, [2 * len(y) * nodes**2]
    with jax.enable_x64(True):
        law = jax.device_get(lp.rqi.grid_smooth(model, y, grid))

        def excess(scale: float) -> float:
            work.append(len(y) * order**2)
            edges = law.mean - scale * law.sd, law.mean + scale * law.sd
            inside = lp.rqi.grid_loglik_within(model, y, grid, *edges, order=order)
            return float(inside) - law.loglik_by_date.sum() - np.log(0.95)

        scale = brentq(excess, 2.0, 4.5, xtol=1e-11) if band else None
    return Answer(law.mean, sum(work), law.sd, scale)


# %% [markdown]
# As in the paper, there are ten simulated series of each length, and effort is the number of times
# that the transition is evaluated. The truth is `lp.rqi` at a tolerance of $10^{-10}$.

# %%
METHODS = {"RQI as written": as_written, "FFBS": by_particles, "Shared pass": shared_pass}


@functools.cache
def compiled(method: Callable, length: int, size: int) -> Callable:
    """Run once beforehand, so that no time includes compilation."""
    method(lp.models.simulate(model, length).y.to_numpy(), size, 0, False)
    return method


@page.experiment(
    units=20,
    lengths=(10, 100),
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
PUBLISHED = {"RQI as written": -4.0, "FFBS": -0.5}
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


def slope(table: pd.DataFrame, across: str, error: str) -> float:
    means = table.groupby("size")[[across, error]].mean()
    return np.polyfit(*np.log(means.to_numpy().T), 1)[0]


FLOOR = "With our fixed 24 nodes the error levels off near 1e-6, so the cause may well be ours."
TOO_FEW = "Ten series, as in the paper, are too few to pin the slope down."
STEEPER = (
    "A band fitted to few paths is also biased, which may steepen the slope. That is untested."
)
MAIN = {
    "RQI as written": "RQI's error falls as effort⁻⁴",
    "FFBS": "A particle smoother's error falls as 1/√effort",
}


def claim_slopes(item: str, what: str, across: str, error: str) -> None:
    """The standard error is the jackknife's, leaving out one series at a time."""
    for (length, name), table in runs[runs["method"].isin(PUBLISHED)].groupby(["length", "method"]):
        others = [slope(table[table["unit"] != u], across, error) for u in set(table["unit"])]
        se = np.std(others) * np.sqrt(len(others) - 1)
        reason = FLOOR if (name, length) == ("RQI as written", 10) else TOO_FEW
        page.compare(
            item,
            f"Slope of the error in {what}: {name}, T = {length}",
            published=PUBLISHED[name],
            ours=slope(table, across, error),
            se=se,
            tolerance=abs(PUBLISHED[name]) / 10,
            basis="a tenth of a rate that the paper gives as approximate",
            why=STEEPER if (name, length, error) == ("FFBS", 100, "coverage") else reason,
            main=MAIN[name],
            digits=2,
            stand_in=True,
        )


# %% [markdown]
# ## Figure 1: the mean path
#
# A slope agrees if it is within a tenth of the paper's rate, by a margin of two of our standard
# errors. That is a hard test for ten series.

# %% tags=["hide-input"]
page.figure(
    curves("work", "relative_mean", WORK, "Relative error of the mean", spread=True),
    "Figure 1. Mean relative error over dates and series, with its whole range shaded.",
    errors,
    alt="Error falls steeply with effort for RQI, slowly for FFBS, and fastest when shared.",
)
claim_slopes("Figure 1", "the mean", "work", "relative_mean")

# %% [markdown]
# At $T = 100$ RQI's rate is as the paper says. At $T = 10$ it starts at that rate and then levels
# off near six digits, which flattens its fitted slope. We suspect the 24 nodes, which we held
# fixed. The first date's law is much wider than a transition, and a large first return makes its
# integrand too sharp for so few.

# %%
y = np.r_[-2.5, lp.models.simulate(model, 9, seed=seed).y]
exact = lp.rqi.smooth(model, y, tolerance=1e-10).mean
for nodes in (24, 48):
    found = lp.rqi.backward_recursion(
        model, y, knots=384, nodes=nodes, span=lp.rqi.Grid(*SPAN, 384)
    )
    print(f"{nodes} nodes: mean error {np.abs(found.mean - exact).mean():.0e}")

# %% [markdown]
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
claim_slopes("Figure 2", "the scale", "band_work", "scale")
page.figure(
    curves("band_work", "coverage", WORK, "Relative error of the coverage"),
    "Figure 3. Mean relative gap between the true coverage of each method's band and 95%.",
    errors,
    alt="The errors in coverage fall at about the same rates as those in the scale.",
)
claim_slopes("Figure 3", "the coverage", "band_work", "coverage")

# %% [markdown]
# FFBS's coverage improves faster than its usual rate at first. A likely cause, which we have not
# tested, is that a band from few paths is biased: it is fitted to the very paths that it holds.
#
# ## Two notes on the draft
#
# Its equations (23) and (27) end the recursion without dividing by the likelihood. We divide, and
# the errors above become tiny. For the band, its text names Gauss-Hermite rules and its footnote 18
# Gauss-Legendre. We follow the footnote, because the intervals are bounded.
