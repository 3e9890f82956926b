# %% [markdown]
# # SGLD on a year of exchange rates
#
# The paper's real example is the euro against the dollar, from November 2017 to October 2018. We
# have the same data. We also have something that the paper lacks: the exact likelihood of the
# volatility model on all of it.

# %% tags=["parameters"]
level = "paper"
seed = 0
particles = 1000  # N, in each gradient
subsequence = 40  # S
buffer = 10  # B

# %% tags=["hide-input"]
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy.special import expit

from latentpath.book import Page
from latentpath.book.style import BLACK, BLUE, GREY
from latentpath.chapters.sgld.experiments.exchange_rates import (
    ENTRIES,
    MAX_INTERPOLATION_ERROR,
    MINUTES,
    MODELS,
    chosen_chains,
    declare_minute_chains,
    declare_minute_costs,
    declare_minute_facts,
    declare_minute_posteriors,
    declare_minute_trials,
    time_budgets,
    train_and_test,
    trial_scores,
)
from latentpath.chapters.sgld.experiments.ksd_tables import (
    MAIN_CLAIM,
    convergence_table,
    ksd_ranking,
    ksd_table,
)
from latentpath.chapters.sgld.experiments.samplers import WINDOWS, Setup

page = Page("sgld", level, seed, brief=True)

# %% [markdown]
# ## The data
#
# The market closes at weekends. We cut the series wherever two hours pass without a quote, and let
# the state start afresh in each segment. The first 45 segments train, and the last 8 test. Returns
# are multiplied by 1,000, as in the authors' code.

# %% tags=["hide-input"]
FULL_SIZE = level == "paper"
minute_facts = declare_minute_facts(page)


@page.experiment(data=MINUTES)
def minute_figure(minutes: pd.Series) -> Any:
    figure, (top, bottom) = plt.subplots(2, figsize=(7.2, 3.8), sharex=True)
    top.plot(100 * minutes.cumsum(), color=BLACK, linewidth=0.5)
    bottom.plot(1000 * minutes, color=BLUE, linewidth=0.3)
    _, test = train_and_test(minutes, FULL_SIZE)
    bottom.axvspan(test.y.index[0], minutes.index[-1], color=GREY, alpha=0.2, lw=0)
    top.set(ylabel="Log rate, less\nits trend (%)")
    bottom.set(ylabel="Return × 1,000")
    return figure


facts = minute_facts.table.iloc[0]
page.figure(
    minute_figure,
    "Figure C.7. The rate, rebuilt from its demeaned returns, and the returns. The test weeks are "
    "shaded.",
    alt="The euro rises into February 2018 and then falls. The returns have frequent spikes.",
    zoom=True,
)
page.compare(
    "Figure C.7",
    "Weekly segments in the data",
    published=53,
    ours=facts["segments"],
    tolerance=0,
    basis="a count",
    digits=0,
)
page.quote(",.0f", train=facts["train"])

# %% [markdown]
# ## Table 3: four gradients, two models
#
# *Full* filters all {glue:text}`train` training returns for each step, and *Weekly* one segment.
# The other two take 40 minutes, with a buffer of 10 or none. All use 1,000 particles, and the
# paper's priors and starting points. The windows and gradients are those of the [simulated
# contests](sampling). So a volatility window starts from N(0, 10), as in the authors' code, and not
# from the stationary distribution of their text. We have not measured what that changes here.
#
# The authors' demo gives a chain an hour, or about 125,000 buffered steps. So every method gets the
# time that 125,000 buffered steps take.


# %% tags=["hide-input"]
setup = Setup.of(page, particles, subsequence, buffer)
minute_costs = declare_minute_costs(page, setup)
budgets = time_budgets(minute_costs)

# %% [markdown]
# As before, we grade 400 draws from the last two thirds of a chain. An exact gradient on all these
# returns takes seconds, so we compute it at 16 of the draws. Over the small region that a chain
# visits, the log posterior is very nearly a cubic, and that gives the rest. We check the cubic on
# each of the 16 in turn, fitted without it. If it misses by over a tenth, we grade the 16 alone.
#
# With this much data the exact posterior is a normal distribution about its peak, which gives the
# floor.

# %% tags=["hide-input"]
minute_posteriors = declare_minute_posteriors(page)

# %% [markdown]
# One chain tries each of the paper's four step sizes, and the size with the lowest KSD gets four
# more. We add one safeguard, since [a runaway chain fools the KSD](nonlinear). We pass over a size
# whose chain diverges, or whose $\tau$ ends above ten times the standard deviation of the returns.


# %% tags=["hide-input"]
minute_trials = declare_minute_trials(page, setup, minute_costs)
minute_chains = declare_minute_chains(page, setup, minute_costs, minute_trials)
results = chosen_chains(minute_trials, minute_chains)

centres = minute_posteriors.table.query("chain == 0").set_index(["model", "name"])[["mean", "sd"]]
results = results.join(centres.add_prefix("exact_"), on=["model", "name"])
results["gap"] = (results["chain_mean"] - results["exact_mean"]).abs() / results["exact_sd"]
results["width"] = results["chain_sd"] / results["exact_sd"]
by_model, floors = (dict(iter(t.groupby("model"))) for t in (results, minute_posteriors.table))
PUBLISHED = {
    "Volatility": [
        [3.63, 3.76, 1.46, 4.03],
        [3.86, 2.18, 0.67, 3.87],
        [4.48, 1.84, 1.21, 4.48],
        [3.53, 2.32, 1.23, 3.56],
    ],
    "GARCH": [
        [2.18, 2.19, 2.18, 2.07, 2.84],
        [2.17, 2.31, 2.21, 1.85, 2.81],
        [1.76, 1.31, 1.43, 1.58, 2.09],
        [1.76, 1.11, 2.01, 1.87, 2.19],
    ],
}
cells = {name: ksd_table(by_model[name], PUBLISHED[name], floors[name]) for name in MODELS}
UNFINISHED = (
    "No chain converges in the demo's time, so each KSD measures the gradient where its chain has "
    "got to. The paper does not state its own budget."
)
WHY = {
    "Table 3": f"{UNFINISHED} Our buffered chains are the nearest to the peak, but still moving.",
    "Table C.6": f"{UNFINISHED} The full gradient allows a step of 1, and so keeps up.",
    "Table C.7": f"{UNFINISHED} Only our runaway chains score as low as the paper's do.",
}


def check_ranking(item: str, name: str, claim: str, count: int) -> None:
    """Whether the paper's `count` best methods all have a lower KSD than the rest."""
    theirs = pd.Series([row[-1] for row in PUBLISHED[name]], list(WINDOWS))
    order = theirs.sort_values().index.tolist()
    winners, rivals = order[:count], order[count:]
    outcome = ksd_ranking(by_model[name], PUBLISHED[name], winners, rivals, name_methods=True)
    page.check(item, claim, **outcome, why=WHY.get(item, ""), main=MAIN_CLAIM)


KEY, SOURCES = (
    "our mean (standard deviation) over chains [published mean]",
    (minute_trials, minute_chains),
)
page.table(
    pd.DataFrame({name: table["total"] for name, table in cells.items()}),
    f"Table 3. Total log₁₀ KSD: {KEY}.",
    *SOURCES,
    minute_posteriors,
)
check_ranking(
    "Table 3",
    "Volatility",
    "For volatility, the buffered sampler has the lowest kernel Stein discrepancy (KSD)",
    1,
)
for item, name in [("Table C.6", "Volatility"), ("Table C.7", "GARCH")]:
    tested = by_model[name].groupby("method", sort=False)["held_out"].median()
    page.table(
        cells[name],
        f"{item}, {name}. Log₁₀ KSD: {KEY}. Each chain had {budgets[name]:.0f} seconds.",
        *SOURCES,
        minute_posteriors,
    )
    page.table(
        convergence_table(by_model[name]).assign(**{"held out": tested.map("{:,.0f}".format)}),
        f"{name}, against the exact posterior: gap / width, whether each chain converged, and the "
        "median exact log-likelihood of the test weeks at its mean.",
        *SOURCES,
    )
    check_ranking(
        item, name, f"{name}: the paper's two best methods have a lower KSD than the other two", 2
    )
by_chain = results.groupby(["model", "method", "chain"]).agg({"miss": "max", "runaway": "any"})
page.quote(".0f", on_few=(by_chain["miss"] > MAX_INTERPOLATION_ERROR).sum(), chains=len(by_chain))
page.quote(".0f", ran_away=by_chain["runaway"].sum())

# %% [markdown]
# **No chain has converged.** The gaps are in exact standard deviations, in the samplers' own
# coordinates, and the posterior is very narrow. A step that is small enough for a short window's
# noise needs far more than 125,000 steps to get there. So the KSDs are far above the floor. For
# volatility three of them tie, and the sampler with no buffer is behind. The test weeks do tell
# those three apart, and put the paper's winner first.
#
# Of the {glue:text}`chains` chains, {glue:text}`on_few` were graded on 16 draws, and
# {glue:text}`ran_away` ran away at a step size that had passed its trial. All are counted.

# %% tags=["hide-input"]
trials = trial_scores(minute_trials)
tried = trials["ksd"].map("{:.2f}".format) + trials["runaway"].map({True: " †", False: ""})
tried = tried.replace("inf †", "diverged").unstack().reindex(ENTRIES).fillna("–")
page.table(
    tried.rename(columns="ε = {:g}".format),
    "The trials: one chain's total log₁₀ KSD at each step size. A † marks a chain that ran away.",
    minute_trials,
)
garch = minute_posteriors.table.query("model == 'GARCH' and chain == 0").set_index("name")["mean"]
gamma, first = expit(garch["phi"]) * expit(-garch["lam"]), MODELS["GARCH"]
page.quote(".2f", gamma=gamma, first_gamma=first.phi * (1 - first.lam))
page.finding(
    "Section 5.3.3",
    "The GARCH model of these returns is far from white noise",
    ours=f"the exact posterior gives the last variance a weight γ = {gamma:.2f}, where "
    "the paper's chains find about 0",
    holds=gamma > 0.5,
    fails_if="that weight is below a half",
)

# %% [markdown]
# The paper explains that a buffer does not help GARCH because the fitted model is nearly white
# noise. We read that as a weight $\gamma = \phi (1 - \lambda)$ near 0 on the last variance,
# although its sentence names $\beta$, which is elsewhere the weight $\phi \lambda$ of the last
# square. Our chains end there too. But that is where they start, at {glue:text}`first_gamma`, and
# $\lambda$ has hardly moved. The exact posterior has $\gamma$ = {glue:text}`gamma`.
#
# Our sound GARCH chains score well above the paper's 2.1 to 2.8. That range is near our floor,
# which a chain at $\gamma \approx 0$ cannot reach, and near most of our runaway chains. Once $\tau$
# is huge, the likelihood is nearly flat, and so the KSD is small. The paper picks its step by the
# KSD alone, so its chains may be of that kind. Or its gradient (B.23) may be smaller there than the
# exact one. We cannot check either.

# %% [markdown]
# So much for the rankings. The [next page](peak) sets the samplers against the exact answer.

# %% [markdown]
# ## Exercises
#
# **1.** A chain with step $\varepsilon / T$ closes a share $\varepsilon\, i$ of its distance to the
# peak at each step, where $i$ is the information per time step. How many steps cut the distance a
# hundredfold, at $\varepsilon = 0.001$ and $i = 0.01$?

# %% tags=["hide-cell"]
# Nearly four times the demo's budget of 125,000.
print(f"{np.log(0.01) / np.log1p(-0.001 * 0.01):,.0f}")
