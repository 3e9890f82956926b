# %% [markdown]
# # IF2 on the S&P 500: repeating the lecture's fit
#
# The lecture fits the [stochastic leverage model](model) by iterated filtering. This page pictures
# [the method](method) and repeats the fit with the lecture's own code and effort. On the way we
# find that the code and the equations describe different models.

# %% tags=["parameters"]
level = "paper"
seed = 0
particles = 500  # in each of the lecture's searches
iterations = 20  # passes through the series
repeats = 30  # of the lecture's ten searches

# %% tags=["hide-input"]
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from scipy import stats

import latentpath as lp
from latentpath.book import Page, at_most
from latentpath.book.facets import Facets, as_figure
from latentpath.book.style import BLACK, BLUE, GREY, pairs_plot
from latentpath.chapters.leverage.experiments import lecture_code
from latentpath.chapters.leverage.experiments.lecture_code import (
    BOX,
    LABELS,
    PRINTED_BEST,
    TEST_VALUES,
    CodedLeverage,
    lagged,
)
from latentpath.chapters.listings import show_source

page = Page("leverage", level, seed)
RETURNS = {"returns": "sp500-returns"}

# %% [markdown]
# ## The idea of IF2
#
# A particle filter gives a noisy likelihood and no usable gradient, which defeats an ordinary
# optimiser. IF2 {cite:p}`ionides2015` makes the filter itself do the maximising:
#
# 1. Give each particle its own copy of the parameters.
# 2. At each time step, perturb every copy at random, then move, weigh and resample as usual. Copies
#    that explain the data have more offspring.
# 3. At the end of the series, start again from the surviving copies, with smaller perturbations.
#
# It is evolution, with the likelihood as fitness. Here it is on the basic volatility model, where
# we can also draw the exact likelihood. Move the slider to run it.


# %% tags=["hide-input"]
@page.experiment(
    iterations=[1, 2, 4, 10, 25, 60, 150],
    side=25,
    quick={"iterations": [1, 2, 3], "side": 4},
    noise={"loglik": 1e-4},
)
def swarm_picture(seed: int, iterations: list[int], side: int) -> pd.DataFrame:
    truth = lp.models.StochasticVolatility(phi=0.9, sigma=0.5)
    y = lp.models.simulate(truth, 400, seed=seed).y
    start = truth.replace(phi=0.55, sigma=0.25)
    rows = []
    for count in iterations:
        found = lp.if2.search(
            start, y, fixed="mu", iterations=count, cooling=0.3, seed=seed, precision="float64"
        )
        rows.append(pd.DataFrame(found.swarms[0]).iloc[::10].assign(iteration=count))
    surface = [
        {
            "phi": phi,
            "sigma": sigma,
            "loglik": lp.rqi.loglik(truth.replace(phi=phi, sigma=sigma), y),
        }
        for phi in np.linspace(0.45, 0.99, side)
        for sigma in np.linspace(0.15, 1.0, side)
    ]
    return pd.concat([*rows, pd.DataFrame(surface).assign(iteration=0)])


# %% tags=["hide-input"]
swarms = swarm_picture.table
surface = swarms[swarms["iteration"] == 0].pivot(index="sigma", columns="phi", values="loglik")
fall = surface.to_numpy().max() - surface
frames = {}
for count, swarm in swarms[swarms["iteration"] > 0].groupby("iteration"):
    frames[str(count)], panel = plt.subplots(figsize=(7.2, 3.2))
    panel.contour(surface.columns, surface.index, fall, [1, 3, 10, 30], colors=GREY, linewidths=0.7)
    panel.plot("phi", "sigma", ".", data=swarm, ms=3, color=BLUE)
    panel.plot(0.55, 0.25, "x", color=BLACK, markersize=7)
    panel.set(xlabel=r"Persistence $\phi$", xlim=(0.45, 0.99))
    panel.set(ylabel=r"Shock size $\sigma$", ylim=(0.15, 1.0))
page.slider(
    "Passes through the data",
    frames,
    "The parameter particles move up from the cross and contract. The contours lie 1, 3, 10 and 30 "
    "below the peak of the exact log-likelihood.",
    swarm_picture,
    alt="A cloud of points moves onto the peak of a contour map and shrinks.",
)

# %% [markdown]
# Perturbations are made on a scale without bounds, such as $\log\sigma$. The lecture's have
# standard deviation 0.02 and halve every 50 passes. $G_0$ and $H_0$ act only at the start, so they
# get one perturbation a pass, of standard deviation 0.1. These are the defaults of `lp.if2.search`.
#
# ## Try it
#
# Small perturbations make slow progress, and large ones never settle.


# %%
basic = lp.models.StochasticVolatility(phi=0.9, sigma=0.5)
y = lp.models.simulate(basic, 400, seed=seed).y
top = lp.rqi.maximise(basic, y, fixed="mu").model


# %%
@page.controls(size=[0.002, 0.005, 0.02, 0.05, 0.2], passes=(5, 50, 5))
def search_it(panel: Axes, size: float = 0.02, passes: int = 30) -> str:
    """One IF2 search with 500 particles and perturbations of this size, from a poor start."""
    start, steps = basic.replace(phi=0.55, sigma=0.25), {"phi": size, "sigma": size}
    found = lp.if2.search(start, y, particles=500, iterations=passes, steps=steps, fixed="mu")
    panel.plot("phi", "sigma", ".-", data=found.traces, label="After each pass")
    panel.plot(top.phi, top.sigma, "*", color=BLACK, markersize=11, label="Exact maximum")
    panel.set(xlabel="Persistence φ", ylabel="Shock size σ")
    return f"{lp.rqi.loglik(top, y) - lp.rqi.loglik(found.best, y):.2f} below the maximum"


# %% [markdown]
# ## The model that the code fits
#
# The lecture's code carries the last return in a state variable, filled from a table of
# covariates. The update into day $t$ looks that table up at the *start* of the step, where it finds
# $y_{t-1}$, and stores it only after $H_t$ has been computed. So $y_{t-1}$ is first used for
# $H_{t+1}$. **The code drives $H_t$ with $y_{t-2}$, where the equations have $y_{t-1}$.**
#
# There is a second, smaller difference: the code scales the noise $w_t$ by $R_{t-1}$, not $R_t$.
# Here is the model as coded.


# %% tags=["hide-input"]
show_source(lecture_code, "CodedLeverage", "lagged")

# %% [markdown]
# ## The local and the global search
#
# The lecture offers three levels of effort. Its summary counts five searches, which marks the
# middle one: 500 particles, 20 passes, and 5 filters to evaluate each result. The *local* searches
# all start at the test values. The *global* ones start at random in a box.
#
# Its headline numbers are each the best of five random searches, so they are random too. To see
# what they could have been, we repeat the whole exercise many times.

# %% tags=["hide-input"]
show_source(lecture_code, "TEST_VALUES", "BOX")


# %% tags=["hide-input"]
@page.experiment(
    data=RETURNS,
    units=repeats,
    particles=particles,
    iterations=iterations,
    quick={"units": 2, "particles": 50, "iterations": 1},
    noise={"loglik": 40},
)
def lecture_searches(
    returns: pd.Series, seed: int, particles: int, iterations: int
) -> pd.DataFrame:
    tables = []
    for number, (kind, starts) in enumerate(
        [("local", 5), ("global", lp.if2.draw_starts(BOX, 5, seed))]
    ):
        found = lp.if2.search(
            CodedLeverage(**TEST_VALUES),
            returns,
            covariates=lagged(returns, 2),
            starts=starts,
            particles=particles,
            iterations=iterations,
            replicates=5,
            seed=seed + number,
        )
        tables.append(found.estimates.assign(kind=kind))
    return pd.concat(tables)


# %% tags=["hide-input"]
searches = lecture_searches.table
best_of_five = searches.groupby(["kind", "unit"])["loglik"].max()
repeated = len(best_of_five["local"])
PRINTED = {"local": -3959.7, "global": -3973.7}
grid = Facets(best_of_five.reset_index(), col="kind", col_order=PRINTED)
grid.map(sns.histplot, "loglik", bins=10)
for kind, panel in grid.axes_dict.items():
    panel.axvline(PRINTED[kind], color=BLACK, linestyle="--", label="Lecture")
    panel.set_title(f"{kind.capitalize()} search")
    panel.locator_params(nbins=4)
figure = as_figure(grid.set_axis_labels("Best log-likelihood of five", "Repeats"), 2.9)
page.figure(
    figure,
    f"The lecture's exercise, repeated {repeated} times.",
    lecture_searches,
    alt="Histograms of the best log-likelihood of five searches, with the lecture's values marked.",
)
PRINTED_NUMBERS = "Its printed log-likelihoods follow from its code"


def as_one_run(item: str, claim: str, printed: float, values: pd.Series, **more: str) -> None:
    """The lecture ran once, so its own Monte Carlo error is the spread of our repeats."""
    page.compare(
        item,
        claim,
        published=printed,
        ours=values.mean(),
        se=values.sem(),
        tolerance=2 * values.std(),
        basis="two standard deviations of one run like the lecture's",
        **{"main": PRINTED_NUMBERS, "why": "The lecture ran once, near the edge of our spread."}
        | more,
    )


for kind, printed in PRINTED.items():
    claim = "Best log-likelihood of five searches, with the model as coded"
    as_one_run(f"{kind.capitalize()} search", claim, printed, best_of_five[kind])
remote = searches[searches["kind"] == "global"]
claim = "Median log-likelihood of five searches, with the model as coded"
as_one_run("Global search", claim, -3983.4, remote.groupby("unit")["loglik"].median())
lost = remote[remote["loglik"] < remote["loglik"].median() - 1000]
page.quote(".0f", lost=len(lost), remote=len(remote))

# %% [markdown]
# These tests are only as sharp as one run of the lecture allows. The lecture also has one disaster,
# a search that ends at −5594.8. Of our {glue:text}`remote` global searches, {glue:text}`lost`
# end about as low. Each has strong leverage of the wrong sign, and escapes the damage by shrinking
# $\sigma_\eta$ to almost nothing, which switches the changing volatility off.

# %% tags=["hide-input"]
near = searches[searches["loglik"] > searches["loglik"].max() - 50]
groups = {f"{kind.capitalize()} searches": near[near["kind"] == kind] for kind in PRINTED}
groups["The lecture's best"] = pd.DataFrame([PRINTED_BEST | {"loglik": PRINTED["global"]}])
page.figure(
    pairs_plot(groups, LABELS, marks="o^*", logs=["sigma_nu"]),
    f"Where the searches end. {len(searches) - len(near)} of {len(searches)} ended more than 50 "
    "below the best and are left out.",
    lecture_searches,
    alt="A matrix of scatter plots of the six parameters and the log-likelihood.",
    item="Local search",
)
winners = remote.sort_values("loglik").groupby("unit").last()[list(PRINTED_BEST)]
scores = (pd.Series(PRINTED_BEST) - winners.mean()) / winners.std()
limit = stats.norm.isf(0.025 / len(scores))
page.check(
    "Global search",
    "The printed best parameters are an ordinary best of five global searches",
    published="the six parameters' values",
    ours=f"{scores.abs().idxmax()} is the farthest, at {scores.abs().max():.1f} standard "
    "deviations",
    **at_most(scores.abs(), limit, np.sqrt((1 + scores**2 / 2) / repeated)),
    fails_if=f"any is over {limit:.1f} standard deviations from our mean, which chance does one "
    "time in 20",
    why="Its mu_h is a rare value, but less rare than this test assumes. A short search leaves "
    "mu_h wherever the last pass's perturbations took it, and that distribution has heavy tails.",
)
ahead = int((best_of_five["local"] > best_of_five["global"]).sum())
page.quote(passed=repeated - ahead, repeats=repeated)

# %% [markdown]
# The lecture takes comfort that no remote start passed its local search. At this effort that is
# partly luck: one did in {glue:text}`passed` of our {glue:text}`repeats` repeats.
#
# ## A sharper test
#
# Searches are noisy, but the lecture also prints its best parameters and their log-likelihood. That
# is a fixed point, at which we can try both lags with no search at all.


# %% tags=["hide-input"]
@page.experiment(data=RETURNS, repeats=30, quick={"repeats": 2}, noise={"loglik": 5})
def printed_point(returns: pd.Series, seed: int, repeats: int) -> pd.DataFrame:
    model = CodedLeverage(**PRINTED_BEST)
    rows = []
    for lag in (1, 2):
        runs = lp.filters.particle_filter(
            model,
            returns,
            covariates=lagged(returns, lag),
            particles=500,
            replicates=5 * repeats,
            seed=seed,
        )
        for five in runs.loglik.reshape(repeats, 5):
            rows.append({"lag": lag, "loglik": lp.filters.log_mean_exp(five).value})
    return pd.DataFrame(rows)


# %% tags=["hide-input"]
at_point = printed_point.table.groupby("lag")["loglik"]
page.table(
    at_point.agg(["mean", "std"])
    .set_axis(["One-day lag", "Two-day lag"])
    .set_axis(["log-likelihood", "standard deviation over repeats"], axis="columns"),
    "The lecture's best parameters, evaluated as it evaluates them. It prints −3973.7.",
    printed_point,
    digits=1,
)
claim = "Log-likelihood at the printed best parameters, with the"
as_one_run("Global search", f"{claim} code's two-day lag", PRINTED["global"], at_point.get_group(2))
as_one_run(
    "Global search",
    f"{claim} equations' one-day lag",
    PRINTED["global"],
    at_point.get_group(1),
    main="Its code fits the model of its equations",
    why="The code drives volatility with the return of two days before, and the printed value "
    "belongs to that model.",
)

# %% [markdown]
# The printed number belongs to the two-day lag.
#
# ## What the lag costs, exactly
#
# With $\sigma_\nu = 0$ no Monte Carlo is needed. We maximise the exact likelihood under each lag,
# and run our filter at each maximum as a check on both.


# %% tags=["hide-input"]
@page.experiment(
    data=RETURNS,
    units=2,
    days=None,
    iterations=60,
    quick={"days": 60, "iterations": 1},
    # The search ends a rounding apart on each processor, which can change whom a filter resamples.
    witness_slack={"filter": 1e-3, "se": 1.0},
    noise={"exact": 1e-4},
)
def exact_by_lag(
    returns: pd.Series, unit: int, seed: int, days: int | None, iterations: int
) -> pd.DataFrame:
    y, lag = returns[:days], unit + 1
    start = CodedLeverage(**TEST_VALUES).replace(G_0=-1.0)
    peak = lp.rqi.maximise(
        start, y, covariates=lagged(y, lag), fixed={"sigma_nu": 0}, iterations=iterations
    )
    runs = lp.filters.particle_filter(
        peak.model, y, covariates=lagged(y, lag), particles=10_000, replicates=10, seed=seed
    )
    value, se = runs.estimate
    return pd.DataFrame([{**peak.model.params, "exact": peak.loglik, "filter": value, "se": se}])


# %% tags=["hide-input"]
exact = exact_by_lag.table.drop(columns=["unit", "sigma_nu"])
one_day, two_day = exact["exact"]
page.table(
    exact.set_axis(["One-day lag", "Two-day lag"]),
    "Fixed leverage: the exact maximum under each lag, and a particle filter at that point with "
    "its standard error.",
    exact_by_lag,
    digits={"phi": 4, "mu_h": 3, "sigma_eta": 3, "G_0": 3},
)
page.quote(".1f", lag_cost=one_day - two_day, two_day_maximum=two_day)
page.finding(
    "Process model for filtering",
    "The code's extra day of lag makes the fit worse",
    ours=f"exact maxima with fixed leverage: {two_day:.2f} as coded, {one_day:.2f} as written",
    holds=one_day - two_day > 2,
    fails_if="it costs less than 2 in log-likelihood",
)
excuse = 2 * at_point.std()[2]  # the error in evaluating a maximum, not the luck of a search
page.check(
    "Global search",
    "The searches have found the maximum",
    published="-3959.7, with reasonable confidence",
    ours=f"{two_day:.2f} is reached by the same model with fixed leverage",
    holds=two_day < PRINTED["local"] + excuse,
    fails_if=f"an exact value exceeds it by {excuse:.1f}, two standard deviations of its "
    "evaluation",
    main="Its searches reach the maximum",
    why="Twenty passes of 500 particles stop short of the peak.",
)

# %% [markdown]
# The extra day costs {glue:text}`lag_cost` in log-likelihood, which is a lot for two models with
# the same number of parameters. Volatility answers a fall the very next day. The table also shows
# that the printed searches stopped short: the coded model reaches
# {glue:text}`two_day_maximum` with one parameter fewer.
#
# Neither point overturns the lecture's comparison with GARCH. Both strengthen it.
#
# One printed value still [needs explaining](low_mean).

# %% [markdown]
# ## Exercises
#
# **1.** Leverage acts one day after a return. Simulate 3,000 days from the model as written, with
# $G_0 = -1$ and no drift, and compute their likelihood under each lag.

# %% tags=["hide-cell"]
# The lag that made the data has the higher likelihood.
written = TEST_VALUES | {"sigma_nu": 0.0, "G_0": -1.0}
simulated = lp.models.simulate(lp.models.StochasticLeverage(**written), 3000).y
for lag in (1, 2):
    loglik = lp.rqi.loglik(CodedLeverage(**written), simulated, covariates=lagged(simulated, lag))
    print(f"lag {lag}: {loglik:.1f}")

# %% [markdown]
# **2.** The lecture reports the best of five noisy evaluations. If five searches are equally good,
# and each evaluation has a standard error of 2, by how much does the best flatter itself?

# %% tags=["hide-cell"]
# By the mean of the largest of five normal errors. So evaluate a winner again before quoting it.
print(f"{np.random.default_rng(0).normal(0, 2, (100_000, 5)).max(axis=1).mean():.1f}")
