# %% [markdown]
# # Backtests: does the value at risk hold?
#
# A 99% value at risk is a promise: tomorrow's loss will exceed it one day in a hundred. A high
# likelihood does not make that so. Here we run each model as an analyst would have, day after day
# with no sight of the future, and count the broken promises.

# %% tags=["parameters"]
level = "paper"
seed = 0
window = 2500  # days in each fit
refit = 250  # days between fits

# %% tags=["hide-input"]
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from arch.data import nasdaq, wti
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import latentpath as lp
from latentpath.book import Page
from latentpath.book.measuring import timed
from latentpath.book.style import GREY, RED

page = Page("risk", level, seed)

# %% [markdown]
# ## The design
#
# Each model is fitted to the latest 2,500 daily returns, less their mean, and again after every
# 250 days. In between it forecasts one day at a time. No move is left out, however large.
#
# | series | days that are forecast | source |
# | --- | --- | --- |
# | S&P 500 | 2007 to 2020 | [`sp500-prices`](../../book/manual/data) |
# | NASDAQ Composite | 2009 to 2018 | ships with `arch` |
# | WTI crude oil | 2007 to 2018 | ships with `arch` |
#
# The two indexes share most of their bad days, so they are not two independent trials. Oil is the
# different one.

# %%
OURS = ["sv", "sv-t-leverage", "sv-skew-t-leverage", "sv-leverage-jumps"]
GARCH = ["garch", "gjr-garch-t", "gjr-garch-skew-t"]


def backtest(
    models: list[str], returns: pd.Series, days: int, window: int, refit: int
) -> lp.Comparison:
    return lp.compare(models, returns, holdout=days, window=window, refit=refit, level=0.99)


# %% [markdown]
# From a file, `latentpath compare prices.csv --holdout 3525 --window 2500 --refit 250 --out report`
# does the same.
#
# With seven models, three series and three levels, something will look good by luck. So we named
# one model of ours, `sv-skew-t-leverage`, and fixed these questions and their tests before the
# run. Its opponent is the *best GARCH*: whichever of the three did best, picked afterwards for each
# series and score.
#
# 1. Does any model keep its 99% promise? It must have a Kupiec p above 0.05 on every series.
# 2. Is ours a better 99% value at risk than the basic model's? Diebold and Mariano's test of the
#    quantile loss must favour it, with p below 0.05, on every series.
# 3. Does its value at risk beat the best GARCH's, or lose to it? Of nine comparisons, one counts
#    if p is below 0.05 / 9.
# 4. Does its whole forecast distribution, by the log score? Of three, one counts below 0.05 / 3.
# 5. Is its 97.5% expected shortfall large enough? The test's p must be above 0.05 on every series.
#
# We were not blind to the S&P 500. Trials had shown too many breaches there, and fewer with skew,
# which is why we named that model. We had run no backtest on the other two series.

# %% tags=["hide-input"]
NAMED = "sv-skew-t-leverage"
YEARS = {"S&P 500": ("2007", "2020"), "NASDAQ": ("2009", "2018"), "WTI": ("2007", "2018")}
LEVELS = [0.99, 0.975, 0.95]
SIGNIFICANCE = 0.05
DESIGN = {"data": {"sp500": "sp500-prices"}, "window": window, "refit": refit, "most_days": 10_000}
QUICK = {"window": 1000, "refit": 100, "most_days": 200}


def read(name: str, sp500: pd.Series, window: int, most_days: int) -> tuple[pd.Series, int]:
    """Return a series as the command line would read it, and the number of days to forecast."""
    prices = {"S&P 500": sp500, "NASDAQ": nasdaq.load()["Adj Close"], "WTI": wti.load().squeeze()}
    first, last = YEARS[name]
    with tempfile.TemporaryDirectory() as folder:
        prices[name]["1995":last].rename("Close").to_csv(file := Path(folder, "prices.csv"))
        returns = lp.read_series(file, kind="prices", skip_jumps=False)
    days = min(len(returns[first:]), most_days)
    return returns.iloc[-(window + days) :], days


@page.experiment(**DESIGN, units=len(YEARS), quick=QUICK | {"units": (0,)}, witness_slack=1e-2)
def backtests(unit: int, sp500: pd.Series, window: int, refit: int, most_days: int) -> pd.DataFrame:
    name = list(YEARS)[unit]
    found = backtest(OURS + GARCH, *read(name, sp500, window, most_days), window, refit)
    assert not found.failures, found.failures
    scores, rows = found["log_score"], []
    for (chance, model), tests in found.backtests.iterrows():
        best = found.backtests.loc[chance].loc[GARCH, "quantile_loss"].idxmin()
        by_log_score = found.diebold_mariano(model, scores[GARCH].idxmax(), score="log")
        rows.append(
            {"series": name, "level": chance, "model": model, "days": found.holdout}
            | tests.drop("diebold_mariano_p").to_dict()
            | {"garch_p": found.diebold_mariano(model, best, chance).p}
            | {"basic_p": found.diebold_mariano(model, "sv", chance).p}
            | {"log_score": scores[model], "log_score_p": by_log_score.p}
        )
    return pd.DataFrame(rows)


@page.experiment(
    **DESIGN,
    models=["sv", NAMED, "gjr-garch-skew-t"],
    quick=QUICK | {"models": ["sv", "gjr-garch-skew-t"]},
    witness_slack=1e-2,
)
def losses(sp500: pd.Series, window: int, refit: int, most_days: int, models: list) -> Figure:
    returns, days = read("S&P 500", sp500, window, most_days)
    return backtest(models, returns, days, window, refit).plot_losses(models)


# %% [markdown]
# ## Breaches
#
# A *breach* is a loss beyond the value at risk. Kupiec's test asks whether their number is right.

# %% tags=["hide-input"]
results = backtests.table.set_index(["level", "model", "series"]).sort_index()
names = list(backtests.table["series"].unique())


def by_series(column: str, chance: float) -> pd.DataFrame:
    """Return one statistic at one level, with a row for each model."""
    return results.loc[chance, column].unstack().loc[OURS + GARCH, names].rename_axis(columns=None)


def starred(column: str, spec: str, p: str, chance: float) -> pd.DataFrame:
    """Return it as text, with a star where the column `p` rejects."""
    stars = np.where(by_series(p, chance) < SIGNIFICANCE, "*", "")
    return by_series(column, chance).map(f"{{:{spec}}}".format) + stars


for chance in LEVELS:
    due = by_series("expected", chance).iloc[:1].map("{:.0f}".format).set_axis(["expected"])
    page.table(
        pd.concat([due, starred("breaches", ".0f", "kupiec_p", chance)]),
        f"Breaches of the {100 * chance:g}% value at risk. A star marks a Kupiec p below 0.05.",
        backtests,
    )
page.figure(
    losses,
    "The S&P 500's daily losses in percent, against three models' 99% value at risk.",
    alt="Three panels of grey losses under a blue limit that rises in crises, with red breaches.",
)
passes = (by_series("kupiec_p", 0.99) > SIGNIFICANCE).all(axis=1)
ratios = by_series("breaches", 0.99) / by_series("expected", 0.99)
page.finding(
    "Backtest 1",
    "Skewed-t GJR-GARCH keeps its 99% promise on all three series, and no model of ours does",
    ours=f"{ratios.loc[NAMED].min():.1f} to {ratios.loc[NAMED].max():.1f} times the expected "
    f"breaches for {NAMED}, and up to {ratios.loc['sv'].max():.1f} for sv",
    holds=list(passes.index[passes]) == ["gjr-garch-skew-t"],
    fails_if="that GARCH has a Kupiec p below 0.05 on any series, or another model has on none",
)
counts = by_series("breaches", 0.99)["S&P 500"]
page.quote(".0f", due=by_series("expected", 0.99).at[NAMED, "S&P 500"], basic=counts["sv"])
page.quote(".0f", symmetric=counts["sv-t-leverage"], skewed=counts[NAMED])
page.quote(".0f", skewed_garch=counts["gjr-garch-skew-t"])

# %% [markdown]
# **Skew matters most, and it is not enough.** On the S&P 500, {glue:text}`due` breaches of the 99%
# limit were due. The basic model had {glue:text}`basic`, and heavy tails with leverage still had
# {glue:text}`symmetric`. Skew brings that down to {glue:text}`skewed`, which Kupiec's test still
# rejects. The same skewed noise in a GARCH had {glue:text}`skewed_garch` and passes, though it
# fails at 97.5%. On the NASDAQ and on oil, both skewed models pass at every level.

# %% [markdown]
# ## Which is better?
#
# A count cannot rank models, since a limit that is far too high on calm days and too low on wild
# ones can have the right number of breaches. The *quantile loss* can. For a loss $L$ and a value at
# risk $v$ at level $p$ it is
#
# $$
# (p - 1\{L \le v\}) \, (L - v),
# $$
#
# and its mean is least when $v$ is the true quantile on every day. Diebold and Mariano's test asks
# whether two models' mean losses differ by more than chance.

# %% tags=["hide-input"]
quantile_loss = by_series("quantile_loss", 0.99)
gain = 1 - quantile_loss.loc[NAMED] / quantile_loss.loc["sv"]
clear = (gain > 0) & (by_series("basic_p", 0.99).loc[NAMED] < SIGNIFICANCE)
page.table(
    100 * (quantile_loss / quantile_loss.loc[GARCH].min() - 1),
    "The quantile loss at 99%, in percent above the best GARCH's. Lower is better.",
    backtests,
    digits=1,
)
page.finding(
    "Backtest 2",
    "The skewed model's 99% value at risk clearly beats the basic model's on only one series",
    ours=f"a quantile loss lower by {gain.min():.1%} to {gain.max():.1%}",
    holds=clear.sum() == 1,
    fails_if="the test favours the skewed model, at p below 0.05, on no series or on several",
)

duels = {}
for chance in LEVELS:
    loss = by_series("quantile_loss", chance)
    above = 100 * (loss.loc[NAMED] / loss.loc[GARCH].min() - 1)
    duels[f"{100 * chance:g}%"] = pd.DataFrame(
        {"loss, % above": above, "p": by_series("garch_p", chance).loc[NAMED]}
    )
duel = pd.concat(duels).swaplevel().loc[names]
page.table(
    duel,
    f"The quantile loss of {NAMED} against the best GARCH's, with Diebold and Mariano's p.",
    backtests,
    digits={"loss, % above": 1, "p": 3},
)
decided = duel.loc[duel["p"] < SIGNIFICANCE / len(duel), "loss, % above"]
page.finding(
    "Backtest 3",
    "The skewed model's value at risk neither beats the best GARCH's nor loses to it",
    ours=f"a quantile loss {duel.iloc[:, 0].min():+.1f}% to {duel.iloc[:, 0].max():+.1f}% above",
    holds=decided.empty,
    fails_if="any of the nine comparisons has a p below 0.05 / 9",
)

# %% [markdown]
# **For value at risk, it is a draw.** The quantile loss turns on a few dozen bad days, so even a
# decade seldom separates two sensible models. The *log score* uses every day: it is the log of the
# density that the forecast gave to what happened.

# %% tags=["hide-input"]
log_score = by_series("log_score", 0.99)
lead = (log_score - log_score.loc[GARCH].max()) * by_series("days", 0.99)
page.table(
    pd.concat([lead, by_series("log_score_p", 0.99).loc[[NAMED]].set_axis(["p"])]),
    "The summed log density of all forecasts, less the best GARCH's. Higher is better. The last "
    f"row is Diebold and Mariano's p for {NAMED}.",
    backtests,
)
decided = lead.loc[NAMED][by_series("log_score_p", 0.99).loc[NAMED] < SIGNIFICANCE / len(names)]
page.finding(
    "Backtest 4",
    "The skewed model's log score beats the best GARCH's on two of three series, and loses on none",
    ours=f"a lead of {lead.loc[NAMED].min():.1f} to {lead.loc[NAMED].max():.1f}",
    holds=list(decided > 0) == [True, True],
    fails_if="other than two series have a p below 0.05 / 3, or one of them favours the GARCH",
)

# %% [markdown]
# **For the whole distribution, the hidden state wins.** The skewed model leads on all three series,
# though on the S&P 500 by no more than chance allows.

# %% [markdown]
# ## When it is breached, by how much?
#
# The *expected shortfall* is the mean loss on a day of a breach. So on those days the loss divided
# by it should average 1.

# %% tags=["hide-input"]
page.table(
    starred("shortfall_ratio", ".2f", "shortfall_p", 0.975),
    "The mean of that ratio at 97.5%. A star marks one that is above 1, with p below 0.05.",
    backtests,
)
enough = by_series("shortfall_p", 0.975).loc[NAMED] > SIGNIFICANCE
shortfall = by_series("shortfall_ratio", 0.975).loc[NAMED]
page.finding(
    "Backtest 5",
    "The skewed model's 97.5% expected shortfall is too small on both stock indexes",
    ours=f"losses of {shortfall.min():.2f} to {shortfall.max():.2f} times the forecast",
    holds=list(enough.index[enough]) == ["WTI"],
    fails_if="either index has a p above 0.05, or oil has not",
)

# %% [markdown]
# ## The verdict
#
# Of our models, use `sv-skew-t-leverage` for risk. It has the best log score on every series. But
# on a stock index, expect its shortfall to be several percent too small, and on the S&P 500 its
# limit was breached too often. If a one-day value at risk is all that you need, skewed-t GJR-GARCH
# did at least as well here, and is much cheaper to fit.

# %% [markdown]
# ## What it costs
#
# Each refit starts from the last estimate, on the last grid, and needs no standard errors. We time
# a whole backtest of fourteen fits, with its 3,500 forecasts and its tests, against seven calls of
# `lp.fit` on every other one of its windows.

# %% tags=["hide-input"]
TIMED = ["sv", "sv-t", NAMED]


@page.experiment(
    **DESIGN | {"most_days": 3500},
    units=len(TIMED),
    rounds=2,
    quick=QUICK | {"units": (0, 1, 2), "rounds": 0},
    timings=("backtest", "fits"),
    witness_slack={"log_score": 1e-4, "gap": 0.5},
)
def cost(
    unit: int, sp500: pd.Series, window: int, refit: int, most_days: int, rounds: int
) -> pd.DataFrame:
    name, (returns, days) = TIMED[unit], read("S&P 500", sp500, window, most_days)
    windows = [returns.iloc[start : start + window] for start in range(0, days, 2 * refit)]

    def separately() -> list[lp.Fit]:
        return [lp.fit(lp.model_named(name), y - y.mean()) for y in windows]

    rows = []
    for lap in range(rounds + 1):  # the first compiles
        whole, apart = timed(backtest, [name], returns, days, window, refit), timed(separately)
        refits = whole.result.estimates[name].iloc[::2].to_numpy()
        estimates, sds = np.transpose([fit.params for fit in apart.result], (2, 0, 1))
        rows.append(
            {"model": name, "lap": lap, "backtest": whole.running, "fits": apart.running}
            | {"gap": np.nanmax(abs(refits - estimates) / sds)}
            | {"log_score": whole.result["log_score"][name]}
        )
    return pd.DataFrame(rows)


# %% tags=["hide-input"]
times = cost.table.groupby("model", sort=False).tail(max(cost.settings["rounds"], 1))
times = times.groupby("model", sort=False)[["backtest", "fits", "gap"]].min()
times.insert(2, "ratio", times["backtest"] / times["fits"])
page.table(
    times.rename(columns={"backtest": "backtest, s", "fits": "7 fits, s"}),
    f"The better of {cost.settings['rounds']} runs, once compiled, on {cost.about['hardware']}. "
    "The gap is the largest between a refit's estimate and the full fit's, in standard errors.",
    cost,
)
page.finding(
    "Backtest 6",
    "Fourteen refits with their forecasts take no longer than seven separate fits",
    ours=f"{times['ratio'].min():.2f} to {times['ratio'].max():.2f} times as long",
    holds=times["ratio"].max() <= 1,
    fails_if="any model's backtest takes the longer",
)

# %% [markdown]
# ## Try it
#
# What does ignoring skew cost? Simulate skewed returns, and set the limit by a model that has every
# other parameter right.


# %%
@page.controls(skew=(-0.5, 0.5, 0.05), chance=[0.99, 0.975, 0.95])
def ignore_skew(panel: Axes, skew: float = -0.2, chance: float = 0.99) -> str:
    """Losses with skewed noise, against the value at risk of a symmetric model."""
    symmetric = lp.model_named("sv-t")
    truth = lp.model_named("sv-skew-t").replace(**symmetric.params, skew=skew)
    y = lp.models.simulate(truth, 2500, seed=seed).y
    risk = lp.fit(symmetric, y, fixed=symmetric.params, unit="percent").risk(level=chance)
    days = risk.history
    panel.plot(days["loss"].clip(lower=0), color=GREY, linewidth=0.4)
    panel.plot(days["value_at_risk"], linewidth=0.8)
    panel.plot(days["loss"][days["breached"]], ".", color=RED)
    panel.set(xlabel="Day", ylabel="Loss, %")
    return f"{days['breached'].sum()} breaches, where {len(days) * (1 - chance):.0f} are due"


# %% [markdown]
# ## Exercises
#
# **1.** A supervisor judges a 99% value at risk on one year of 250 days, and objects from five
# breaches on. How often does a right model meet that objection? How often does one escape it whose
# true rate is 1.6%? How many years does it take to catch that one four times in five, at the 5%
# level?

# %% tags=["hide-cell"]
from scipy.stats import binom

print(f"A right model is objected to in {binom.sf(4, 250, 0.01):.0%} of years.")
print(f"The wrong one escapes in {binom.cdf(4, 250, 0.016):.0%}.")
days = 250 * np.arange(1, 31)
power = binom.sf(binom.isf(0.05, days, 0.01), days, 0.016)
print(f"It takes {days[np.argmax(power >= 0.8)] // 250} years, which is why our tests are so long.")
