# %% [markdown]
# # Does leverage drift? A profile likelihood
#
# The lecture finds no clear sign that $\sigma_\nu > 0$ in 2002–2012. It suggests two things to try:
# a profile likelihood, and the longer sample from 1988 that {cite:t}`breto2014` used. We do both.

# %% tags=["parameters"]
level = "paper"
seed = 0
particles = 2000  # in each search of IF2's profile
iterations = 60  # passes through the series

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
from latentpath.chapters.leverage.experiments.profile_likelihood import (
    DATA,
    LONG,
    LOOSE_TOLERANCE,
    PERIODS,
    SHORT,
    declare_exact_profiles,
    declare_no_drift,
    declare_profiles,
    returns_in,
)
from latentpath.models import StochasticLeverage

page = Page("leverage", level, seed)

# %% [markdown]
# ## The exact maxima
#
# Quadrature can maximise the likelihood with drift and without it, so the question has an exact
# answer. We then ask how near IF2, the lecture's own tool, comes to that answer.
#
# The long series is ours: demeaned returns from Yahoo's closing prices. We have not seen Bretó's.

# %% tags=["hide-input"]
no_drift = declare_no_drift(page)
exact = no_drift.table.set_index("period")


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
    y = returns_in(LONG, returns, prices).iloc[:days]
    fit = lp.fit(StochasticLeverage(), y, method="rqi", **how)
    return fit.params.rename_axis("parameter").assign(loglik=fit.loglik)


# %% tags=["hide-input"]
peak = with_drift.table.set_index("parameter")
top = peak["loglik"].iloc[0]
gain = top - exact.loc[LONG, "loglik"]
rows = {
    "Fixed leverage": exact.loc[LONG, [*peak.index, "loglik"]],
    "Drifting leverage": {**peak["estimate"], "loglik": top},
    "its standard errors": peak["sd"],
}
page.table(
    pd.DataFrame.from_dict({name: dict(row) for name, row in rows.items()}, orient="index"),
    f"The exact maxima on {LONG}.",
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

# %% tags=["hide-input"]
profiles = declare_profiles(page, no_drift, particles, iterations)
searched = profiles.table.set_index("unit")

# %% [markdown]
# Then exactly. We grade the point where IF2 ended by its exact likelihood, and search on from
# there. We do so until the profile has left its interval. Further out, leverage strays so near −1
# that the grid must be much finer.

# %% tags=["hide-input"]
exact_profiles = declare_exact_profiles(page, profiles)
profile = exact_profiles.table.set_index("unit")

# %% tags=["hide-input"]
highest = {SHORT: profile.query("period == @SHORT")["loglik"].max(), LONG: top}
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
    item="Profile likelihood",
)
shortfall = (profile["loglik"] - profile["if2"]).groupby(profile["period"])
typical, worst = shortfall.median(), shortfall.max()
noisy = searched[searched["period"] == LONG]
adjusted = "no interval"
# At the quick level the points may be too few to have a peak.
with contextlib.suppress(lp.LatentpathError if level == "quick" else ()):
    found = lp.if2.mcap(np.sqrt(noisy["sigma_nu"]), noisy["loglik"])
    adjusted = " to ".join(f"{(end or 0) ** 2:.2g}" for end in (found.lower, found.upper))
page.quote(short_range=ranges[SHORT], long_range=ranges[LONG], adjusted_range=adjusted)
page.quote(
    ".1f",
    short_typical=typical[SHORT],
    long_typical=typical[LONG],
    long_worst=worst[LONG],
    if2_gain=noisy["loglik"].max() - noisy["loglik"].iloc[0],
    mixed_gain=noisy["loglik"].max() - exact.loc[LONG, "loglik"],
)
page.finding(
    "Global search",
    "At an effort like the lecture's, IF2 stops short of the exact profile",
    ours="; ".join(
        f"typically by a log-likelihood of {typical[p]:.1f} and at worst {worst[p]:.1f} on {p}"
        for p in PERIODS
    ),
    holds=typical[LONG] > 1,
    fails_if=f"it typically comes within 1 on {LONG}",
)
SETTLED = {"decisive": bool(profile["converged"].all()), "why": "An exact search stopped short."}
page.check(
    "Global search",
    "2002–2012 gives no clear evidence that leverage drifts",
    published="no clear evidence that sigma_nu > 0",
    ours=f"exact 95% interval for sigma_nu: {ranges[SHORT]}",
    holds=lowest[SHORT] == 0,
    fails_if="the interval leaves out zero",
    **SETTLED,
)
page.check(
    "Global search",
    "The evidence for drift needs the longer sample, 1988–2012",
    published="suggested, not tested",
    ours=f"exact 95% interval {ranges[LONG]}; log-likelihood {gain:.2f} above fixed leverage",
    holds=lowest[LONG] > 0,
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
# ## The path of leverage
#
# What did leverage do? The exact smoother says, at the maximum on the long series.

# %%
drifting = StochasticLeverage(**peak["estimate"].round(5))


# %% tags=["hide-input"]
@page.experiment(data=DATA, days=None, quick={"days": 60}, noise={"mean": 1e-3})
def leverage_path(returns: pd.Series, prices: pd.Series, days: int | None) -> pd.DataFrame:
    y = returns_in(LONG, returns, prices).iloc[:days]
    found = lp.rqi.smooth(drifting, y, tolerance=LOOSE_TOLERANCE)
    table = {"mean": found.mean["G"], "sd": found.sd["G"], "filtered": found.filtered_mean["G"]}
    return pd.DataFrame(table).iloc[::5].rename_axis("date")


# %% tags=["hide-input"]
path = leverage_path.table.astype({"date": "datetime64[s]"}).set_index("date")
figure, panel = plt.subplots()
edges = [np.tanh(path["mean"] + sign * 2 * path["sd"]) for sign in (-1, 1)]
panel.fill_between(path.index, *edges, color=BLUE, alpha=0.2, linewidth=0)
panel.plot(np.tanh(path["mean"]), color=BLUE, label="Smoothed")
panel.plot(np.tanh(path["filtered"]), color=BLACK, linewidth=0.5, label="Filtered")
for period, colour, dashes in [(LONG, GREY, ":"), (SHORT, ORANGE, "--")]:
    dates = [pd.Timestamp(period[:4]), pd.Timestamp("2013")]
    fixed = np.tanh(exact.loc[period, "G_0"])
    panel.plot(dates, [fixed, fixed], dashes, color=colour, linewidth=2, label=f"Fixed, {period}")
panel.set(xlabel="Year", ylabel="Leverage $R_t$")
figure.legend(loc="outside lower center", ncols=4)
page.figure(
    figure,
    "The correlation between a day's return and the next day's shock to volatility. The band is "
    "two smoothed standard deviations of G on each side.",
    leverage_path,
    no_drift,
    alt="Leverage is weak around 1990, and strengthens to a steady level by the early 2000s.",
    zoom=True,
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
# The [next page](effort) asks what it takes for IF2 to reach the exact profile.

# %% [markdown]
# ## Exercises
#
# **1.** Under no drift $\sigma_\nu$ is on the edge of its range, so twice the gain in
# log-likelihood is zero half the time, and otherwise $\chi^2_1$. What is the p-value of the gain on
# the long series?

# %% tags=["hide-cell"]
# Half of the usual one.
print(f"{chi2.sf(2 * max(gain, 0), 1) / 2:.1g}")

# %% [markdown]
# **2.** At the estimate of $\sigma_\nu$, what is the standard deviation of the change in $G_t$ over
# one year, and over 25?

# %% tags=["hide-cell"]
# A random walk spreads as the root of time.
print(np.round(drifting.sigma_nu * np.sqrt([252, 25 * 252]), 2))
