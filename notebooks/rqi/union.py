# %% [markdown]
# # The band union, for estimated parameters
#
# The bands so far took the parameters as known. In practice we plug in an estimate from the same
# data, and on a short series that band is too sure of itself.
#
# The paper's remedy has two steps. Take a confidence set for the parameters, of level $1 - \gamma$.
# Then take the union of the bands of *every* parameter value in it, each of level
# $1 - \tilde\alpha$. If the set holds the true parameters, the union holds the true band. So the
# union holds the path with probability at least $(1 - \gamma)(1 - \tilde\alpha)$.

# %% tags=["parameters"]
level = "paper"
seed = 0
phi = 0.9  # the state's true persistence
sigma = 0.5  # the standard deviation of its shocks
tau = 0.5  # that of the noise, which is known
length = 20  # time steps in Figure 4

# %% tags=["hide-input"]
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy.stats import binomtest

import latentpath as lp
from latentpath.book import Page
from latentpath.book.style import BLACK, BLUE, GREEN, GREY, ORANGE

page = Page("rqi", level, seed)

# %% [markdown]
# ## Figure 4
#
# The paper's test is an autoregression seen through noise, with 20 time steps. It estimates the
# persistence and the size of the shocks, within a box.

# %%
truth = lp.models.LinearGaussian(mu=0.0, phi=phi, sigma=sigma, tau=tau)
SPACE = {"fixed": ("mu", "tau"), "bounds": {"phi": (0.6, 0.99), "sigma": (0.1, 2.0)}}


# %% tags=["hide-input"]
@page.experiment(noise={"lower": 0.01})
def one_union(seed: int) -> pd.DataFrame:
    simulated = lp.models.simulate(truth, length, seed=seed)
    union = lp.rqi.band_union(truth, simulated.y, 0.95, **SPACE)
    plug_in = lp.rqi.band(union.model, simulated.y, 0.95)
    return pd.DataFrame(
        {
            "y": simulated.y,
            "x": simulated.states,
            "lower": union.lower,
            "upper": union.upper,
            "plug_in_lower": plug_in.lower,
            "plug_in_upper": plug_in.upper,
            "evaluations": union.evaluations,
        }
    )


# %% tags=["hide-input"]
one = one_union.table
figure, panel = plt.subplots()
panel.fill_between(one.index, one["lower"], one["upper"], color=ORANGE, alpha=0.3, label="Union")
plug_in = one[["plug_in_lower", "plug_in_upper"]]
panel.fill_between(one.index, *plug_in.T.to_numpy(), color="#a8cde4", label="Plug-in band")
panel.plot(plug_in.mean(axis=1), color=BLUE, label="Mean")
panel.plot(one["x"], color=BLACK, label="True path")
panel.plot(one["y"], "o", color=GREY, label="Data")
panel.set(xlabel="Time step", ylabel="State", xticks=range(0, length, -(-length // 4)))
figure.legend(loc="outside lower center", ncols=5)
page.figure(
    figure,
    "Figure 4. The 95% plug-in band and the 95% band union for one simulated series.",
    one_union,
    alt="The orange union encloses the blue plug-in band, with a margin on both sides.",
)
page.quote(".0f", evaluations=one["evaluations"].iloc[0])

# %% [markdown]
# Each of the 40 edges is a small constrained program: push this edge out as far as it will go,
# over all the parameters that a likelihood-ratio test does not reject. One evaluation of the band
# gives the gradients of all 40, so the programs share their work. This union took
# {glue:text}`evaluations` evaluations.
#
# ## How often does each band cover?
#
# We repeat that on many series. The band at the true parameters is a control: it must cover 95% of
# the time. We try the plug-in band at two levels, because the paper uses 95% in its figure and
# $\sqrt{0.95} = 97.47\%$ in its description of the study.

# %%
UNIONS = {
    "Union, square root": {},
    "Union, schedule": {"calibration": "schedule"},
    "Union, both levels 95%": {"level": 0.95**2},
    "Union, narrowest": {"calibration": "narrowest"},
}


# %% tags=["hide-input"]
def trials(seed: int, length: int, series: int, unions: list[str]) -> pd.DataFrame:
    rows = []
    for number in range(series):
        simulated = lp.models.simulate(truth, length, seed=seed + number)
        bands = {n: lp.rqi.band_union(truth, simulated.y, **UNIONS[n], **SPACE) for n in unions}
        estimate = bands["Union, square root"].model
        bands["True parameters, 95%"] = lp.rqi.band(truth, simulated.y, 0.95)
        bands["Plug-in, 95%"] = lp.rqi.band(estimate, simulated.y, 0.95)
        bands["Plug-in, 97.47%"] = lp.rqi.band(estimate, simulated.y, np.sqrt(0.95))
        for name, band in bands.items():
            covered = int(simulated.states.between(band.lower, band.upper).all())
            width = round((band.upper - band.lower).mean(), 4)
            rows.append({"series": number, "band": name, "covered": covered, "width": width})
    return pd.DataFrame(rows)


FEW = {"quick": {"units": 2, "series": 1}, "noise": {"width": 0.01}}


@page.experiment(units=40, series=25, **FEW)
def short_series(seed: int, series: int) -> pd.DataFrame:
    return trials(seed, 20, series, ["Union, square root"])


# %% tags=["hide-input"]
def summary(table: pd.DataFrame) -> pd.DataFrame:
    rows = {}
    for name, group in table.groupby("band"):
        interval = binomtest(int(group["covered"].sum()), len(group)).proportion_ci()
        shares = 100 * np.array([group["covered"].mean(), *interval])
        rows[name] = [*shares, group["width"].mean()]
    columns = ["covered (%)", "from", "to", "mean width"]
    return pd.DataFrame(rows, columns).T.sort_values("mean width")


DIGITS = {"covered (%)": 1, "from": 1, "to": 1}
short = summary(short_series.table)
by_series = short_series.table.pivot(index=["unit", "series"], columns="band", values="covered")
page.table(
    short,
    f"Coverage of the whole path over {len(by_series):,} series of 20 time steps, with 95% "
    "intervals.",
    short_series,
    digits=DIGITS,
    item="Section 3.2.2",
)
MAIN = "The plug-in band covers too seldom, and the union often enough"
for name, published in [("Plug-in, 97.47%", 85), ("Union, square root", 99)]:
    page.compare(
        "Section 3.2.2",
        f"{name}: the percentage of series whose whole path is inside the band",
        published=published,
        ours=100 * by_series[name].mean(),
        se=np.nan_to_num(100 * by_series[name].sem()),
        tolerance=2 * np.sqrt(published * (100 - published) / 100),
        basis="two standard errors of the paper's hundred series",
        main=MAIN,
    )
page.quote(".1f", plug_in=short.loc["Plug-in, 95%", "covered (%)"])
page.quote(".1f", union=short.loc["Union, square root", "covered (%)"])
page.quote(".0%", extra=short["mean width"].max() / short.loc["Plug-in, 95%", "mean width"] - 1)

# %% [markdown]
# The paper is right on both counts. The 95% plug-in band covers {glue:text}`plug_in`% of paths. The
# union covers {glue:text}`union`%, which is more than it promises, and is {glue:text}`extra` wider.
# The paper's 85 of 100 is consistent with either level of the plug-in band.
#
# ## Width against coverage
#
# Any two levels whose product is 95% give the guarantee. The paper offers three ways to choose.
#
# - **Square root** gives both the same level.
# - **Schedule** sets $\gamma = T^{-k}$, so that the union tends to the 95% plug-in band as the
#   series grows. The paper leaves $k$ open. At 20 time steps $k = 1$ would leave nothing for the
#   bands, so we take 1.5.
# - **Narrowest** searches for the split with the least mean width on the series at hand.
#
# It also mentions a "conservative variant" with both levels at 95%. That guarantees only
# $0.95^2 = 90.25\%$, so it is the boldest of the four.
#
# The paper found 100 time steps too heavy for its study. We run that too, without the search.


# %% tags=["hide-input"]
@page.experiment(units=20, series=10, quick={"units": 1, "series": 1}, noise=FEW["noise"])
def calibrations(seed: int, series: int) -> pd.DataFrame:
    return trials(seed, 20, series, list(UNIONS))


@page.experiment(
    units=20, series=10, length=100, quick=FEW["quick"] | {"length": 20}, noise=FEW["noise"]
)
def long_series(seed: int, series: int, length: int) -> pd.DataFrame:
    return trials(seed, length, series, list(UNIONS)[:3])


# %% tags=["hide-input"]
tables = {20: summary(calibrations.table), 100: summary(long_series.table)}
for table, source in zip(tables.values(), [calibrations, long_series], strict=True):
    count, steps = len(source.table) // len(table), source.settings.get("length", 20)
    page.table(table, f"{count} series of {steps} time steps.", source, digits=DIGITS)
shown = ["Plug-in, 95%", "Union, square root"]
page.finding(
    "Section 3.2.2",
    "At T = 100, which the paper found too heavy, the plug-in band is nearer to its level",
    ours="; ".join(f"{name}: {tables[100].loc[name, 'covered (%)']:.1f}%" for name in shown),
    holds=tables[100].loc[shown[0], "from"] > short.loc[shown[0], "to"],
    fails_if="its 95% interval reaches down to that of 20 time steps",
)
widths = tables[20]["mean width"] / tables[20].loc["Union, square root", "mean width"]
page.check(
    "Section 3.2.2",
    "The variant with both levels at 95% is conservative",
    published="called conservative",
    ours=f"{1 - widths['Union, both levels 95%']:.0%} narrower than the square-root split",
    holds=widths["Union, both levels 95%"] >= 1,
    fails_if="it is narrower than the union that it is a variant of",
    why="Both of its levels are lower, so it guarantees 90.25% and lies inside the other union. "
    "The draft may mean only that it still covers more often than it promises.",
)
page.quote(".1%", saving=1 - widths["Union, narrowest"])

# %% [markdown]
# The search saves {glue:text}`saving` of the square-root split's width. The next figure shows how
# the width depends on the split.


# %% tags=["hide-input"]
@page.experiment(
    units=20,
    lengths=(20, 100),
    misses=(0.0003, 0.001, 0.003, 0.01, 0.0253, 0.04),
    quick={"units": 1, "lengths": (20,), "misses": (0.001, 0.0253)},
    noise={"width": 0.01},
)
def frontier(seed: int, lengths: tuple, misses: tuple) -> pd.DataFrame:
    rows = []
    for length in lengths:
        y = lp.models.simulate(truth, length, seed=seed).y
        for miss in misses:
            union = lp.rqi.band_union(truth, y, calibration=1 - miss, **SPACE)
            rows.append({"length": length, "miss": miss, "width": union.width})
    return pd.DataFrame(rows)


# %% tags=["hide-input"]
figure, panel = plt.subplots(figsize=(7.2, 2.8))
lines = frontier.table.pivot_table(index="miss", columns="length", values="width")
for steps, colour, mark in zip(lines, [BLUE, GREEN], ["o-", "s--"], strict=False):
    panel.semilogx(lines[steps], mark, color=colour, label=f"T = {steps}")
panel.axvline(1 - np.sqrt(0.95), color=GREY, linestyle=":", label="Square-root split")
panel.set(xlabel=r"$\gamma$, the confidence set's share of the 5%", ylabel="Mean width")
figure.legend(loc="outside lower center", ncols=3)
page.figure(
    figure,
    "The mean width of the 95% union along the splits that guarantee it.",
    frontier,
    alt="The width has a shallow minimum, to the left of the square-root split.",
)

# %% [markdown]
# The minimum is shallow, so the choice matters little. A search also tunes the split on the same
# data that the band is for, which the guarantee does not strictly allow. `lp.rqi.band_union` takes
# the square root by default.
#
# ## What a fit does by default
#
# The union is safe, but wide and slow. So `fit.band()` takes another route, which is ours. It gives
# the parameters a weak prior, and averages the path's distribution over their posterior. The
# intervals that a fit prints are quantiles of the same posterior.
# [The manual](../../book/manual/results.md#uncertainty) has the details.
#
# Nothing guarantees that these cover, so we measure it. We simulate returns with $\mu = 0$,
# $\phi = 0.95$ and $\sigma = 0.3$, and fit all three with the default settings. The older choices
# stand beside the defaults: the plug-in band, and the Wald interval, which is the estimate plus or
# minus 1.96 standard errors. A Wald interval with no standard error counts as a miss.

# %% tags=["hide-input"]
RETURNS = lp.models.StochasticVolatility(mu=0.0, phi=0.95, sigma=0.3)


@page.experiment(
    units=24,
    series=50,
    lengths=(100, 250, 1000),
    quick={"units": (0, 2), "series": 1},
    witness_slack={"width": 1e-3},
    noise={"width": 0.01},
)
def default_coverage(unit: int, seed: int, series: int, lengths: tuple) -> pd.DataFrame:
    length, true, rows = lengths[unit % len(lengths)], pd.Series(RETURNS.params), []
    for number in range(series):
        simulated = lp.models.simulate(RETURNS, length, seed=seed + number)
        with lp.errors.heard_warnings(repeat=False):  # of flat likelihoods and second peaks
            fit = lp.fit(lp.models.StochasticVolatility(), simulated.y)
        bounds, (estimate, sd) = fit.intervals(), fit.params.T.to_numpy()
        ways = {
            "default": (fit.band(), true.between(bounds["lower"], bounds["upper"])),
            "plug-in": (fit.band(parameter_uncertainty=False), abs(true - estimate) < 1.96 * sd),
        }
        for way, (band, held) in ways.items():
            path = simulated.states.between(band["lower"], band["upper"]).all()
            width = round((band["upper"] - band["lower"]).mean(), 4)
            row = {"length": length, "way": way, "path": int(path), "width": width}
            rows.append(row | held.astype(int).to_dict())
    return pd.DataFrame(rows)


# %% tags=["hide-input"]
TARGETS = ["path", *RETURNS.params]
groups = default_coverage.table.groupby(["way", "length"])
covered = 100 * groups[TARGETS].mean()
page.table(
    covered.join(groups["width"].mean().rename("band's width")),
    f"How often each 95% band or interval holds the truth, in percent, over {groups.size().max()} "
    "series of each length. The plug-in rows have Wald intervals.",
    default_coverage,
    digits=dict.fromkeys(TARGETS, 1),
)
page.finding(
    "Section 3.2.2",
    "A fit's default 95% band and intervals cover at least 92% of the time, from 100 time steps on",
    ours=f"{covered.loc['default'].min(axis=None):.1f}% at worst",
    holds=covered.loc["default"].min(axis=None) >= 92,
    fails_if="the band, or any parameter's interval, covers under 92% at any of the three lengths",
)
page.quote(".1f", share_error=100 * np.sqrt(0.95 * 0.05 / groups.size().max()))
page.quote(".0f", short_plug_in=covered.loc[("plug-in", 100), "path"])
page.quote(".0f", short_default=covered.loc[("default", 100), "path"])

# %% [markdown]
# Each share near 95% has a standard error of {glue:text}`share_error`. On 100 time steps the
# plug-in band holds {glue:text}`short_plug_in`% of paths, and the default
# {glue:text}`short_default`%. We chose the prior on other series from this model, at this point and
# at four more. Coverage differs from point to point: it is lowest for $\mu$ when a short series is
# very persistent.
#
# ## Notes on the draft's programs
#
# Its constraint (65) compares likelihoods where it means their logarithms, as (47) has it. Its (64)
# caps the coverage at $1 - \alpha$, where (60) has the inner level $1 - \tilde\alpha$. We follow
# (47) and (60), on which the guarantee rests.

# %% [markdown]
# ## Exercises
#
# **1.** You want a 95% union, and give the confidence set a level of 99%. What level must each band
# have?

# %% tags=["hide-cell"]
# The product of the two levels must be 0.95.
print(f"{0.95 / 0.99:.4f}")

# %% [markdown]
# **2.** On one series of 20 time steps, how far is the estimate of $\sigma$ from the truth, and how
# does the plug-in band's width follow it?

# %% tags=["hide-cell"]
# A low estimate of sigma gives a narrow band, and those are the series that it misses.
for number in range(4):
    y = lp.models.simulate(truth, 20, seed=number).y
    estimate = lp.rqi.confidence_set(truth, y, **SPACE).model
    band = lp.rqi.band(estimate, y)
    print(f"sigma {estimate.sigma:.2f}: width {(band.upper - band.lower).mean():.2f}")
