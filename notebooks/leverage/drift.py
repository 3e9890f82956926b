# %% [markdown]
# # Does leverage drift?
#
# The lecture finds no clear sign that $\sigma_\nu > 0$ in 2002–2012. It suggests two things to try:
# a profile likelihood, and the longer sample from 1988 that {cite:t}`breto2014` used. We do both.

# %% tags=["parameters"]
level = "paper"
seed = 0

# %% tags=["hide-input"]
import contextlib

import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import latentpath as lp
from latentpath.book import Page
from latentpath.book.style import BLACK, BLUE, GREY, ORANGE
from latentpath.models import StochasticLeverage

page = Page("leverage", level, seed)

# %% [markdown]
# ## The profile likelihood
#
# Hold $\sigma_\nu$ at one value, maximise over the other five parameters, and repeat along a range.
# The values whose maximum comes close to the highest form a confidence interval.
#
# Our maxima come from IF2, so they are noisy. The Monte Carlo adjusted profile of
# {cite:t}`ionides2017` smooths them, measures the noise, and widens the interval to allow for it.
# At $\sigma_\nu = 0$ we have the exact maximum as a check.
#
# The long series is ours: demeaned returns from Yahoo's closing prices. We have not seen Bretó's.

# %%
DATA = {"returns": "sp500-returns", "prices": "sp500-prices"}
PERIODS = ["2002–2012", "1988–2012"]


def series(period: str, returns: pd.Series, prices: pd.Series) -> pd.Series:
    if period == "2002–2012":
        return returns
    long = 100 * np.log(prices).diff()["1988":"2012"].dropna()
    return long - long.mean()


@page.experiment(
    data=DATA,
    units=2,
    days=None,
    iterations=60,
    quick={"days": 400, "iterations": 1},
    noise={"loglik": 1e-4},
)
def no_drift(
    returns: pd.Series, prices: pd.Series, unit: int, days: int | None, iterations: int
) -> pd.DataFrame:
    y = series(PERIODS[unit], returns, prices).iloc[:days]
    peak = lp.rqi.maximise(
        StochasticLeverage(G_0=-0.7), y, fixed={"sigma_nu": 0}, iterations=iterations
    )
    return pd.DataFrame([{"period": PERIODS[unit], **peak.model.params, "loglik": peak.loglik}])


# %% [markdown]
# At each value of $\sigma_\nu$ we take the better of two searches from that exact maximum, and
# evaluate it again with more particles. We space the points evenly in $\sqrt{\sigma_\nu}$ and
# smooth on that scale, where the profile is closer to a parabola.

# %%
NAMES = list(StochasticLeverage().params)
exact = no_drift.table.set_index("period")
starts = exact[NAMES].round(2)
ROOTS = [np.linspace(0, 0.18, 12), np.r_[0, np.linspace(0.06, 0.2, 11)]]


@page.experiment(
    data=DATA,
    units=24,
    particles=2000,
    iterations=60,
    quick={"particles": 100, "iterations": 1},
    noise={"loglik": 8},
)
def profiles(
    returns: pd.Series, prices: pd.Series, unit: int, seed: int, particles: int, iterations: int
) -> pd.DataFrame:
    period, value = PERIODS[unit % 2], ROOTS[unit % 2][unit // 2] ** 2
    y = series(period, returns, prices)
    start = StochasticLeverage(**starts.loc[period])
    effort = {"particles": particles, "iterations": iterations, "cooling": 0.1, "replicates": 5}
    found = lp.if2.profile(start, y, "sigma_nu", [value], starts=2, seed=seed, **effort)
    best = start.replace(**found.loc[found["loglik"].idxmax(), NAMES])
    runs = lp.filters.particle_filter(best, y, particles=5 * particles, replicates=10, seed=seed)
    loglik, se = runs.estimate
    return pd.DataFrame([{"period": period, **best.params, "loglik": loglik, "se": se}])


# %% [markdown]
# A search can end *below* its own start. IF2 tunes $G_0$ on the first stretch of the data, because
# resampling leaves few distinct values after that. When $\sigma_\nu$ is small, that choice is
# carried through every later year. So we also evaluate each start, and keep whichever is higher.
# At zero we use the exact value.
#
# The adjustment needs a peak with two sides. The sign of $\sigma_\nu$ makes no difference to the
# model, so where a profile is highest at zero we mirror it there.


# %%
@page.experiment(
    data=DATA, units=24, particles=10_000, quick={"particles": 100}, noise={"loglik": 4}
)
def unsearched(
    returns: pd.Series, prices: pd.Series, unit: int, seed: int, particles: int
) -> pd.DataFrame:
    period, value = PERIODS[unit % 2], ROOTS[unit % 2][unit // 2] ** 2
    start = StochasticLeverage(**starts.loc[period]).replace(sigma_nu=value)
    y = series(period, returns, prices)
    runs = lp.filters.particle_filter(start, y, particles=particles, replicates=8, seed=seed)
    loglik, se = runs.estimate
    return pd.DataFrame([{"period": period, **start.params, "loglik": loglik, "se": se}])


searched = profiles.table
tried = pd.concat([searched, unsearched.table]).query("sigma_nu > 0")
higher = tried.sort_values("loglik").groupby("unit").last()
points = dict(list(pd.concat([higher, no_drift.table.assign(se=0.0)]).groupby("period")))
intervals = {}
for period, table in points.items():
    profile = table.set_index(np.sqrt(table["sigma_nu"]))["loglik"]
    if profile.idxmax() == 0:
        profile = pd.concat([profile, profile.drop(0).rename(lambda root: -root)])
    # At the quick level the points may be too noisy to have a peak.
    with contextlib.suppress(lp.NumericalError if level == "quick" else ()):
        intervals[period] = lp.if2.mcap(profile.index, profile)

# %% tags=["hide-input"]
figure, axes = plt.subplots(1, 2, figsize=(7.2, 3.3))
ranges = dict.fromkeys(PERIODS, "no interval")
for panel, period in zip(axes, PERIODS, strict=True):
    table = points[period]
    roots = np.sqrt(table["sigma_nu"])
    panel.errorbar(roots, table["loglik"], 2 * table["se"], fmt="o", color=BLUE, label="Profile")
    raw = searched[searched["period"] == period]
    panel.plot(np.sqrt(raw["sigma_nu"]), raw["loglik"], "x", color=GREY, ms=6, label="IF2 alone")
    panel.plot(0, exact.loc[period, "loglik"], "*", color=ORANGE, markersize=11, label="Exact")
    if found := intervals.get(period):
        lower, upper = max(found.lower or 0.0, 0.0), found.upper or roots.max()
        panel.plot(found.curve[0.0:], color=BLACK, label="Smoothed")
        panel.axhline(found.curve.max() - found.cutoff, color=GREY, linestyle="--", label="Cutoff")
        panel.axvspan(lower, upper, color=BLUE, alpha=0.1, linewidth=0)
        ranges[period] = f"{lower**2:.2g} to {'beyond ' * (found.upper is None)}{upper**2:.2g}"
    ticks = [0, 0.002, 0.01, 0.02, 0.04]
    panel.set_xticks(np.sqrt(ticks), ticks)
    panel.set(title=period, xlabel=r"$\sigma_\nu$ (square-root scale)")
axes[0].set(ylabel="Log-likelihood")
figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=5)
page.figure(
    figure,
    "Profiles over the drift of leverage, with 95% intervals shaded. Bars are two standard errors "
    "of the evaluation; they leave out any shortfall of the search.",
    profiles,
    unsearched,
    no_drift,
    alt="For 2002 to 2012 the profile is highest at zero. For 1988 to 2012 it peaks above zero.",
)
gain = {period: points[period]["loglik"].max() - exact.loc[period, "loglik"] for period in PERIODS}
excludes_zero = {p: p in intervals and (intervals[p].lower or 0) > 0 for p in PERIODS}
short, long = PERIODS
at_zero = searched[searched["sigma_nu"] == 0].set_index("period")["loglik"]
shortfall = exact["loglik"] - at_zero
page.quote(".1f", long_gain=gain[long], long_shortfall=shortfall[long])
page.quote(short_range=ranges[short], long_range=ranges[long])
page.finding(
    "Global search",
    "With no drift, IF2 falls short of the exact maximum",
    ours=f"by {shortfall[short]:.1f} on {short} and by {shortfall[long]:.1f} on {long}",
    holds=shortfall[long] > 2,
    fails_if=f"it comes within 2 on {long}",
)
page.check(
    "Global search",
    "2002–2012 gives no clear evidence that leverage drifts",
    published="no clear evidence that sigma_nu > 0",
    ours=f"95% interval for sigma_nu: {ranges[short]}",
    holds=not excludes_zero[short],
    decisive=short in intervals,
    fails_if="the interval leaves out zero",
    why="The profile is too noisy to give an interval.",
)
page.check(
    "Global search",
    "The evidence for drift needs the longer sample, 1988–2012",
    published="suggested, not tested",
    ours=f"95% interval {ranges[long]}; log-likelihood at least {gain[long]:.1f} above fixed "
    "leverage",
    holds=excludes_zero[long],
    decisive=long in intervals,
    fails_if="the interval holds zero",
    why="The profile is too noisy to give an interval.",
    stand_in=True,
    main="Drift in leverage shows only on a longer sample",
)

# %% [markdown]
# The lecture's guess is right. On 2002–2012 the interval for $\sigma_\nu$ is
# {glue:text}`short_range`, which includes no drift at all. On 1988–2012 it is
# {glue:text}`long_range`, and drift adds at least {glue:text}`long_gain` to the log-likelihood.
# Zero is the edge of the parameter's range, which makes the usual cutoff cautious as a test of it.
#
# The exact answer earns its keep here. At zero on the long series, IF2 alone ends
# {glue:text}`long_shortfall` below the true maximum. Taken at face value, that point would have
# made the evidence for drift look several times stronger than it is. The points just above zero
# have no exact check and may all be low. So the gain is a lower bound, and the interval is rough.
#
# ## The path of leverage
#
# What did leverage do? We filter the long series at the best point of its profile.

# %%
drifting = StochasticLeverage(**points[long].set_index("loglik").sort_index()[NAMES].iloc[-1])


@page.experiment(data=DATA, particles=20_000, quick={"particles": 200}, noise={"mean": 0.05})
def leverage_path(returns: pd.Series, prices: pd.Series, seed: int, particles: int) -> pd.DataFrame:
    found = lp.filters.particle_filter(
        drifting,
        series(long, returns, prices),
        particles=particles,
        replicates=10,
        seed=seed,
        statistic=lambda x: jnp.tanh(x["G"]),
    )
    return pd.DataFrame({"mean": found.mean, "sd": found.sd}).iloc[::5].rename_axis("date")


# %% tags=["hide-input"]
path = leverage_path.table.astype({"date": "datetime64[s]"}).set_index("date")
figure, panel = plt.subplots()
edges = [(path["mean"] + sign * 2 * path["sd"]).clip(-1, 1) for sign in (-1, 1)]
panel.fill_between(path.index, *edges, color=BLUE, alpha=0.2, linewidth=0)
panel.plot(path["mean"], color=BLUE, label="Filtered mean")
for period, colour, dashes in [(long, GREY, ":"), (short, ORANGE, "--")]:
    dates = path[period[:4] :].index[[0, -1]]
    fixed = np.tanh(exact.loc[period, "G_0"])
    panel.plot(dates, [fixed, fixed], dashes, color=colour, linewidth=2, label=f"Fixed, {period}")
panel.set(xlabel="Year", ylabel="Leverage $R_t$")
figure.legend(loc="outside lower center", ncols=3)
page.figure(
    figure,
    "The correlation between a day's return and the next day's shock to volatility, given the "
    "data up to each date, with two deviations on each side.",
    leverage_path,
    no_drift,
    alt="Leverage is weak around 1990, and strengthens to a steady level by the early 2000s.",
)
early, late = path["mean"].iloc[:252].mean(), path["mean"]["2002":].mean()
page.quote(".2f", early_leverage=early, late_leverage=late)

# %% [markdown]
# The filtered correlation averages {glue:text}`early_leverage` over the first five years and
# {glue:text}`late_leverage` from 2002. The change came before the lecture's sample begins, which is
# why that sample cannot show it.
#
# ## Where we depart from the lecture
#
# - **Sizes.** The long searches use its highest effort, but from 20 global starts where it has 100.
#   A point of our profile is the better of two searches of 60 passes.
# - **Model.** After the [second page](lecture) we fit the model of its equations, not of its code.
#   Our first step has no leverage, where its code draws a return for the day before the data.
# - **Settings.** Its test parameters come from the course's code, since its text leaves them out.
#   We did not have the images of its figures, so ours follow its prose.
# - **Data.** The series from 1988 is ours, from the course's file of prices.
# - **Choices made after seeing results.** The profile keeps a search's start where that is higher
#   than its end, and is mirrored at zero. The test of whether its searches reach the maximum allows
#   for the error of one evaluation; we narrowed it to that after a first run.
#
# ## Verdict
#
# - The lecture's log-likelihoods on the real returns follow from its code, as far as one run of a
#   random search can show. Its best $\mu_h$ is lower than any of ours, and we do not know why.
# - That code lags the return by two days, and its searches stop short. The model as written fits
#   much better, and the best of our searches comes close to its exact maximum with fixed leverage.
# - Stochastic leverage beats GARCH(1,1), as the lecture says. An asymmetric GARCH with heavy tails
#   beats both.
# - On our series from 1988 leverage drifts, but 2002–2012 alone does not show it.
#
# The [scorecard](../../book/scorecard) has every claim with its numbers.
#
# ## Exercises
#
# **1.** Basic stochastic volatility is leverage with $R_t = 0$ throughout. Show it numerically:
# find parameters of the two models that give a series the same likelihood. Their initial laws
# differ, so put a long gap (NaN) in front of the data. Why does that help?

# %% tags=["hide-cell"]
# During the gap the state forgets H_0 and reaches its stationary law, where basic SV starts.
basic = lp.models.StochasticVolatility(mu=-0.2, phi=0.9, sigma=0.3)
flat = StochasticLeverage(sigma_nu=0, G_0=0, mu_h=-0.2, phi=0.9, sigma_eta=0.3 / np.sqrt(0.19))
y = np.r_[np.full(100, np.nan), lp.models.simulate(basic, 200, seed=1).y]
print(f"{lp.rqi.loglik(basic, y):.6f} and {lp.rqi.loglik(flat, y):.6f}")

# %% [markdown]
# **2.** How does the noise in a filter's log-likelihood fall as the particles multiply? Guess, then
# measure it with 200, 800 and 3,200 particles.

# %% tags=["hide-cell"]
# The variance is proportional to one over the particles, so each row should halve the last.
for particles in [200, 800, 3200]:
    runs = lp.filters.particle_filter(
        basic, y, particles=particles, replicates=100, precision="float64"
    )
    print(f"{particles:5} particles: deviation {runs.loglik.std():.3f}")

# %% [markdown]
# **3.** Volatility soared in 2008. Does that rule out a stationary model, as the lecture asks its
# readers? Simulate eleven years from the fixed-leverage fit a hundred times, and compare the most
# volatile year in each with the calmest.

# %% tags=["hide-cell"]
# A stationary but persistent log-variance often gives years that differ several times over.
fitted = StochasticLeverage(**exact.loc[short, NAMES])
contrasts = []
for number in range(100):
    yearly = lp.models.simulate(fitted, 11 * 252, seed=number).y.groupby(lambda t: t // 252).std()
    contrasts.append(yearly.max() / yearly.min())
print("5%, 50% and 95% points of the ratio:", np.quantile(contrasts, [0.05, 0.5, 0.95]).round(1))
