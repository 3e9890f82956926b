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

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy.interpolate import PchipInterpolator
from scipy.stats import chi2

import latentpath as lp
from latentpath.book import Page
from latentpath.book.style import BLACK, BLUE, GREY, ORANGE
from latentpath.models import StochasticLeverage

page = Page("leverage", level, seed)

# %% [markdown]
# ## The exact maxima
#
# Quadrature can maximise the likelihood with drift and without it, so the question has an exact
# answer. We then ask how near IF2, the lecture's own tool, comes to that answer.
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


@page.experiment(
    data=DATA,
    days=None,
    iterations=60,
    tolerance=1e-3,
    quick={"days": 60, "iterations": 0, "tolerance": 1.0},
    noise={"loglik": 1e-3},
)
def with_drift(
    returns: pd.Series, prices: pd.Series, days: int | None, **how: float
) -> pd.DataFrame:
    y = series("1988–2012", returns, prices).iloc[:days]
    fit = lp.fit(StochasticLeverage(), y, method="rqi", **how)
    return fit.params.rename_axis("parameter").assign(loglik=fit.loglik)


# %% tags=["hide-input"]
short, long = PERIODS
peak, exact = with_drift.table.set_index("parameter"), no_drift.table.set_index("period")
top = peak["loglik"].iloc[0]
gain = top - exact.loc[long, "loglik"]
rows = {
    "Fixed leverage": exact.loc[long, [*peak.index, "loglik"]],
    "Drifting leverage": {**peak["estimate"], "loglik": top},
    "its standard errors": peak["sd"],
}
page.table(
    pd.DataFrame.from_dict({name: dict(row) for name, row in rows.items()}, orient="index"),
    f"The exact maxima on {long}.",
    no_drift,
    with_drift,
    digits={"sigma_nu": 4, "mu_h": 3, "phi": 4, "sigma_eta": 3, "G_0": 3, "H_0": 3},
)
page.quote(".2f", long_gain=gain)
page.quote(".0f", peak_minutes=np.ceil(with_drift.about["seconds"][0] / 60))

# %% [markdown]
# On the long series, drift adds {glue:text}`long_gain` to the log-likelihood. The search starts
# from the model's defaults and takes under {glue:text}`peak_minutes` minutes. On 2002–2012 drift
# adds nothing, as the [last page](maximum) found.
#
# ## The profile likelihood, twice
#
# Hold $\sigma_\nu$ at one value, maximise over the other five parameters, and repeat along a range.
# The values whose maximum comes within 1.92 of the highest form a 95% confidence interval. We space
# the points evenly in $\sqrt{\sigma_\nu}$, where the profile is closer to a parabola.
#
# First by IF2, at an effort like the lecture's. At each value we take the better of two searches
# from the maximum without drift, and evaluate it again with more particles.

# %%
NAMES = list(StochasticLeverage().params)
starts = exact[NAMES].round(2)
ROOTS = [np.linspace(0, 0.18, 12), np.r_[0, np.linspace(0.06, 0.2, 11)]]


@page.experiment(
    data=DATA,
    units=24,
    particles=2000,
    iterations=60,
    quick={"units": (0, 1, 6, 7, 23), "particles": 100, "iterations": 1},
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
# Then exactly. We grade the point where IF2 ended by its exact likelihood, and climb on from there.
# We do so until the profile has left its interval. Further out, leverage strays so near −1 that the
# grid must be much finer.

# %%
searched = profiles.table.set_index("unit")
# The gap to a coarser grid that these searches allow. Their true error is about 0.001.
ROUGH = {"tolerance": 0.5}


@page.experiment(
    data=DATA,
    units=17,
    days=None,
    iterations=60,
    quick={"units": (0, 1, 6, 7), "days": 60, "iterations": 0},
    noise={"loglik": 0.01},
)
def exact_profiles(
    returns: pd.Series, prices: pd.Series, unit: int, days: int | None, iterations: int
) -> pd.DataFrame:
    period, end = searched.loc[unit, "period"], StochasticLeverage(**searched.loc[unit, NAMES])
    y = series(period, returns, prices).iloc[:days]
    how = ROUGH if end.sigma_nu else {}
    found = lp.rqi.maximise(end, y, fixed="sigma_nu", iterations=iterations, **how)
    row = {
        "loglik": found.loglik,
        "if2": lp.rqi.loglik(end, y, **how),
        "converged": found.converged,
    }
    return pd.DataFrame([{"period": period, **found.model.params, **row}])


# %% tags=["hide-input"]
profile = exact_profiles.table.set_index("unit")
highest = {short: profile.query("period == @short")["loglik"].max(), long: top}
figure, axes = plt.subplots(1, 2, figsize=(7.2, 3.3))
ranges, lowest = {}, {}
for panel, period in zip(axes, PERIODS, strict=True):
    table = profile[profile["period"] == period]
    roots, cutoff = np.sqrt(table["sigma_nu"]), highest[period] - chi2.ppf(0.95, 1) / 2
    along = np.linspace(0, roots.max(), 2001)
    curve = PchipInterpolator(roots, table["loglik"])(along)
    lower, upper = along[curve >= min(cutoff, curve.max())][[0, -1]]
    lowest[period] = lower
    ranges[period] = f"{lower**2:.2g} to {'beyond ' * bool(upper == along[-1])}{upper**2:.2g}"
    panel.plot(along, curve, color=BLACK, linewidth=0.8)
    panel.plot(roots, table["loglik"], "o", color=BLACK, ms=4, label="Exact")
    panel.plot(roots, table["if2"], "x", color=BLUE, ms=6, label="Where IF2 ended")
    beyond = searched[searched["period"] == period].drop(table.index)
    panel.plot(
        np.sqrt(beyond["sigma_nu"]), beyond["loglik"], "+", color=GREY, label="IF2, by filter"
    )
    panel.axhline(cutoff, color=GREY, linestyle="--", label="Cutoff")
    panel.axvspan(lower, upper, color=BLUE, alpha=0.1, linewidth=0)
    ticks = [0, 0.002, 0.01, 0.02, 0.04]
    panel.set_xticks(np.sqrt(ticks), ticks)
    panel.set(title=period, xlabel=r"$\sigma_\nu$ (square-root scale)")
axes[0].set(ylabel="Log-likelihood")
figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
page.figure(
    figure,
    "Profiles over the drift of leverage, with 95% intervals shaded. The crosses are exact "
    "likelihoods too, so the gaps are the search's and not the filter's.",
    exact_profiles,
    profiles,
    alt="For 2002 to 2012 the profile is highest at zero. For 1988 to 2012 it peaks above zero. "
    "IF2's points lie below the exact ones throughout.",
)
shortfall = (profile["loglik"] - profile["if2"]).groupby(profile["period"])
typical, worst = shortfall.median(), shortfall.max()
noisy = searched[searched["period"] == long]
adjusted = "no interval"
# At the quick level the points may be too few to have a peak.
with contextlib.suppress(lp.LatentpathError if level == "quick" else ()):
    found = lp.if2.mcap(np.sqrt(noisy["sigma_nu"]), noisy["loglik"])
    adjusted = " to ".join(f"{(end or 0) ** 2:.2g}" for end in (found.lower, found.upper))
page.quote(short_range=ranges[short], long_range=ranges[long], adjusted_range=adjusted)
page.quote(
    ".1f",
    short_typical=typical[short],
    long_typical=typical[long],
    long_worst=worst[long],
    if2_gain=noisy["loglik"].max() - noisy["loglik"].iloc[0],
    mixed_gain=noisy["loglik"].max() - exact.loc[long, "loglik"],
)
page.finding(
    "Global search",
    "At an effort like the lecture's, IF2 stops short of the exact profile",
    ours="; ".join(
        f"typically by {typical[p]:.1f} and at worst {worst[p]:.1f} on {p}" for p in PERIODS
    ),
    holds=typical[long] > 1,
    fails_if=f"it typically comes within 1 on {long}",
)
SETTLED = {"decisive": bool(profile["converged"].all()), "why": "An exact search stopped short."}
page.check(
    "Global search",
    "2002–2012 gives no clear evidence that leverage drifts",
    published="no clear evidence that sigma_nu > 0",
    ours=f"exact 95% interval for sigma_nu: {ranges[short]}",
    holds=lowest[short] == 0,
    fails_if="the interval leaves out zero",
    **SETTLED,
)
page.check(
    "Global search",
    "The evidence for drift needs the longer sample, 1988–2012",
    published="suggested, not tested",
    ours=f"exact 95% interval {ranges[long]}; log-likelihood {gain:.2f} above fixed leverage",
    holds=lowest[long] > 0,
    fails_if="the interval holds zero",
    stand_in=True,
    main="Drift in leverage shows only on a longer sample",
    **SETTLED,
)

# %% [markdown]
# The lecture's guess is right. On 2002–2012 the interval for $\sigma_\nu$ is
# {glue:text}`short_range`, which includes no drift at all. On 1988–2012 it is
# {glue:text}`long_range`. Zero is the edge of the parameter's range, which makes the usual cutoff
# cautious as a test of it.
#
# IF2 stops short at every point that we graded: typically by {glue:text}`short_typical` on the
# short series and {glue:text}`long_typical` on the long one, and by {glue:text}`long_worst` at
# worst. So it misjudges the gain from drift. Its own profile makes that {glue:text}`if2_gain`, and
# its best point against the exact value at zero makes it {glue:text}`mixed_gain`. The Monte Carlo
# adjusted interval of {cite:t}`ionides2017`, from IF2's points alone, is
# {glue:text}`adjusted_range`. It allows for their noise, but not for a shortfall that changes along
# the profile.
#
# ## What more effort buys
#
# Two things hold IF2 back on a long series. Nudges of the lecture's size let the parameters follow
# each stretch of the data, so they end suited to its last years. Smaller nudges cure that, but then
# resampling leaves a small swarm with few distinct values, and it settles by chance. That matters
# most for $G_0$ when there is no drift, since it then holds for every year and is nudged once a
# pass.
#
# So we go on from where IF2 ended, with a tenth of the lecture's nudge and ever more particles. We
# do so without drift, and at the point of the profile nearest its peak.

# %%
PARTICLES, POINTS = (2000, 8000, 32_000), (1, 7)
NUDGES = dict.fromkeys(["mu_h", "phi", "sigma_eta"], 0.002)


@page.experiment(
    data=DATA,
    units=12,
    days=None,
    iterations=50,
    share=1.0,
    quick={"units": (0, 1), "days": 60, "iterations": 1, "share": 0.05},
    noise={"loglik": 3},
)
def more_effort(
    returns: pd.Series,
    prices: pd.Series,
    unit: int,
    seed: int,
    days: int | None,
    iterations: int,
    share: float,
) -> pd.DataFrame:
    point, particles = POINTS[unit % 2], int(share * PARTICLES[unit // 4])
    y, start = (
        series(long, returns, prices).iloc[:days],
        StochasticLeverage(**searched.loc[point, NAMES]),
    )
    effort = {"particles": particles, "iterations": iterations, "cooling": 0.1, "replicates": 1}
    end = lp.if2.search(start, y, fixed="sigma_nu", steps=NUDGES, seed=seed, **effort).best
    loglik = lp.rqi.loglik(end, y, **ROUGH if end.sigma_nu else {})
    return pd.DataFrame([{"point": point, "particles": particles, **end.params, "loglik": loglik}])


# %% tags=["hide-input"]
efforts = more_effort.table.assign(seconds=more_effort.about["seconds"])
efforts["gap"] = profile.loc[efforts["point"], "loglik"].to_numpy() - efforts["loglik"]
columns = {point: f"sigma_nu = {profile.loc[point, 'sigma_nu']:.2g}" for point in POINTS}
gaps = efforts.groupby(["particles", "point"])["gap"].agg(
    lambda both: " and ".join(f"{gap:.2f}" for gap in both)
)
gaps = gaps.unstack().assign(
    seconds=efforts.groupby("particles")["seconds"].median().map("{:.0f}".format)
)
before = (profile["loglik"] - profile["if2"])[list(POINTS)].map("{:.2f}".format)
page.table(
    pd.concat([before.to_frame("The profile's searches").T, gaps.rename("{:,} particles".format)])
    .fillna("")
    .rename(columns=columns)
    .rename_axis(index=None, columns=None),
    f"How far below the exact profile each search ends, after {more_effort.settings['iterations']} "
    "more passes. Each cell has two searches, and the seconds are one's, on a busy machine.",
    more_effort,
    exact_profiles,
)
left = efforts.loc[efforts["particles"] == efforts["particles"].max(), "gap"]
page.quote(".2f", least_left=left.min(), most_left=left.max())

# %% [markdown]
# With sixteen times the particles, the searches end {glue:text}`least_left` to
# {glue:text}`most_left` below the exact profile. Before the run we set 0.5 as the test of closing
# the gap, and some miss that. The last fourfold rise in particles bought nothing.
#
# ## The effort that closes the gap
#
# Those searches end on all sides of the peak, so what is left looks like chance and not bias. An
# average should then beat the best of them. We run four new searches of 8,000 particles at each
# point, which is the work of one of the largest, and average their estimates. The test is the same.


# %%
@page.experiment(
    data=DATA,
    units=8,
    days=None,
    particles=8000,
    iterations=50,
    quick={"units": 2, "days": 60, "particles": 100, "iterations": 1},
    noise={"mu_h": 0.2},
)
def four_searches(
    returns: pd.Series, prices: pd.Series, unit: int, seed: int, days: int | None, **effort: int
) -> pd.DataFrame:
    point, y = POINTS[unit % 2], series(long, returns, prices).iloc[:days]
    start = StochasticLeverage(**searched.loc[point, NAMES])
    how = {"fixed": "sigma_nu", "steps": NUDGES, "cooling": 0.1, "replicates": 1, "seed": seed}
    end = lp.if2.search(start, y, **how, **effort).best
    loglik = lp.rqi.loglik(end, y, **ROUGH if end.sigma_nu else {})
    return pd.DataFrame([{"point": point, **end.params, "loglik": loglik}])


@page.experiment(data=DATA, units=2, days=None, quick={"days": 60}, noise={"loglik": 0.01})
def their_average(
    returns: pd.Series, prices: pd.Series, unit: int, days: int | None
) -> pd.DataFrame:
    ends = four_searches.table.groupby("point")[NAMES].mean()
    centre, y = StochasticLeverage(**ends.loc[POINTS[unit]]), series(long, returns, prices)
    loglik = lp.rqi.loglik(centre, y.iloc[:days], **ROUGH if centre.sigma_nu else {})
    return pd.DataFrame([{"point": POINTS[unit], **centre.params, "loglik": loglik}])


# %% tags=["hide-input"]
tops, singles = profile.loc[list(POINTS), "loglik"], four_searches.table.set_index("point")
alone = (tops - singles["loglik"]).groupby(level=0).agg(["min", "max"])
averaged = tops - their_average.table.set_index("point")["loglik"]
table = alone.set_axis(["Best search", "Worst search"], axis=1).assign(
    **{"Their average": averaged}
)
page.table(
    table.T.rename(columns=columns).rename_axis(columns=None),
    "How far below the exact profile four searches end, and the average of their estimates.",
    four_searches,
    their_average,
)
page.finding(
    "Global search",
    "The average of four long searches closes IF2's gap to the exact profile",
    ours=f"{' and '.join(averaged.map('{:.2f}'.format))} below it, at two values of sigma_nu",
    holds=(averaged < 0.5).all(),
    fails_if="either is more than 0.5 below",
)
first_effort = 2 * profiles.settings["particles"] * profiles.settings["iterations"]
last_effort = 4 * four_searches.settings["particles"] * four_searches.settings["iterations"]
page.quote(".2f", averaged_left=averaged.max())
page.quote(".0f", times_the_effort=1 + last_effort / first_effort)

# %% [markdown]
# The averages end within {glue:text}`averaged_left` of the exact profile. In all, that is
# {glue:text}`times_the_effort` times the particle steps of a point on IF2's profile above, and it
# takes longer than an exact search at the same point. Average only searches that share one peak.
#
# ## The path of leverage
#
# What did leverage do? The exact smoother says, at the maximum on the long series.

# %%
drifting = StochasticLeverage(**peak["estimate"].round(5))


@page.experiment(data=DATA, days=None, quick={"days": 60}, noise={"mean": 1e-3})
def leverage_path(returns: pd.Series, prices: pd.Series, days: int | None) -> pd.DataFrame:
    found = lp.rqi.smooth(drifting, series(long, returns, prices).iloc[:days], **ROUGH)
    table = {"mean": found.mean["G"], "sd": found.sd["G"], "filtered": found.filtered_mean["G"]}
    return pd.DataFrame(table).iloc[::5].rename_axis("date")


# %% tags=["hide-input"]
path = leverage_path.table.astype({"date": "datetime64[s]"}).set_index("date")
figure, panel = plt.subplots()
edges = [np.tanh(path["mean"] + sign * 2 * path["sd"]) for sign in (-1, 1)]
panel.fill_between(path.index, *edges, color=BLUE, alpha=0.2, linewidth=0)
panel.plot(np.tanh(path["mean"]), color=BLUE, label="Smoothed")
panel.plot(np.tanh(path["filtered"]), color=BLACK, linewidth=0.5, label="Filtered")
for period, colour, dashes in [(long, GREY, ":"), (short, ORANGE, "--")]:
    dates = [pd.Timestamp(period[:4]), pd.Timestamp("2013")]
    fixed = np.tanh(exact.loc[period, "G_0"])
    panel.plot(dates, [fixed, fixed], dashes, color=colour, linewidth=2, label=f"Fixed, {period}")
panel.set(xlabel="Year", ylabel="Leverage $R_t$")
figure.legend(loc="outside lower center", ncols=4)
page.figure(
    figure,
    "The correlation between a day's return and the next day's shock to volatility. The band is "
    "two smoothed deviations of G on each side.",
    leverage_path,
    no_drift,
    alt="Leverage is weak around 1990, and strengthens to a steady level by the early 2000s.",
)
correlation = np.tanh(path["mean"])
page.quote(
    ".2f",
    early_leverage=correlation.iloc[:252].mean(),
    late_leverage=correlation.iloc[-554:].mean(),
)

# %% [markdown]
# The correlation averages {glue:text}`early_leverage` over the first five years and
# {glue:text}`late_leverage` over the last eleven. Most of the change came before the lecture's
# sample begins, which is why that sample cannot show it.
#
# ## Where we depart from the lecture
#
# - **Sizes.** The long searches use its highest effort, but from 20 global starts where it has 100.
#   A point of IF2's profile is the better of two searches of 60 passes. The exact profile is ours.
# - **Model.** After the [second page](lecture) we fit the model of its equations, not of its code.
#   Our first step has no leverage, where its code draws a return for the day before the data.
# - **Settings.** Its test parameters come from the course's code, since its text leaves them out.
#   We did not have the images of its figures, so ours follow its prose.
# - **Data.** The series from 1988 is ours, from the course's file of prices.
# - **Choices made after seeing results.** The test of whether its searches reach the maximum allows
#   for the error of one evaluation; we narrowed it to that after a first run. We chose the smaller
#   nudges after seeing how far the profile's searches fell short, and the averaging after more
#   particles failed the test. The four searches that we average are new ones.
#
# ## Verdict
#
# - The lecture's log-likelihoods on the real returns follow from its code, as far as one run of a
#   random search can show. Its low $\mu_h$ is a rare snapshot of a wandering search, and no ridge.
# - That code lags the return by two days, and its searches stop short. The model as written fits
#   much better, and the best of our searches comes close to its exact maximum.
# - Stochastic leverage beats GARCH(1,1), as the lecture says. An asymmetric GARCH with heavy tails
#   beats both.
# - On our series from 1988 leverage drifts, but 2002–2012 alone does not show it. To measure how
#   much, IF2 needs smaller nudges, more particles and an average of several searches.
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
