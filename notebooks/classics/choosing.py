# %% [markdown]
# # Which model? AIC, BIC and forecasts
#
# Returns have heavy tails, and volatility rises more after a fall than after a rise. Is either
# worth a parameter, and is a hidden state worth the trouble when GARCH has none? With every
# likelihood exact, one table answers.

# %% tags=["parameters"]
level = "paper"
seed = 0
days = 2769  # the latest so many are used

# %% tags=["hide-input"]
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import latentpath as lp
from latentpath.book import Page

page = Page("classics", level, seed)

# %% [markdown]
# We take the 2,769 daily returns of the S&P 500 from 2002 to 2012, and cut them in the middle. The
# parameters come from the first half. The second half, which holds the crisis of 2008, is forecast
# one day at a time. We add a constant variance to the usual models, as one that ought to fail.

# %%
MODELS = ["sv", "sv-t", "sv-leverage", "sv-t-leverage", "regimes"]
MODELS += ["garch", "gjr-garch-t", "constant-variance"]


def contest(returns: pd.Series) -> lp.Comparison:
    return lp.compare(MODELS, returns, holdout=len(returns) // 2)


# %% [markdown]
# From a file, `latentpath compare prices.csv --holdout 1384 --out report` does the same.

# %% tags=["hide-input"]
HOW = {"data": {"returns": "sp500-returns"}, "days": days, "quick": {"days": 1000}}


@page.experiment(**HOW, witness_slack=1e-3)
def ranking(returns: pd.Series, days: int) -> pd.DataFrame:
    return contest(returns.iloc[-days:]).table


@page.experiment(**HOW, witness_slack=1e-3)
def ranking_plot(returns: pd.Series, days: int) -> Figure:
    return contest(returns.iloc[-days:]).plot()


# %% tags=["hide-input"]
table = ranking.table.set_index("model")
headings = {"loglik": "log-likelihood", "aic": "AIC", "bic": "BIC", "squares_p": "squares, p"}
page.table(
    table[["parameters", *headings]].rename(columns=headings),
    "The first half, best first. The last column tests whether large residuals come in clusters.",
    ranking,
    digits={"parameters": 0, "log-likelihood": 1, "AIC": 1, "BIC": 1, "squares, p": 3},
)
page.figure(
    ranking_plot,
    "Each model's BIC, and below in the same colour, the days on which it fell behind.",
    alt="Bars that grow down the list, above lines. The constant variance's falls furthest.",
)
gains = table["loglik"] - table.at["sv", "loglik"]
page.quote(".0f", by_leverage=gains["sv-leverage"], by_tails=gains["sv-t"])

# %% [markdown]
# **Leverage matters, and heavy tails hardly do.** One adds {glue:text}`by_leverage` to the
# log-likelihood, and the other {glue:text}`by_tails`. A volatility that moves at random already
# makes the tails heavy.
#
# ## The days that no model saw
#
# The *log score* is the mean log density of the forecasts, so higher is better. A *breach* is a
# loss beyond the 95% value at risk. Kupiec's test asks whether one day in twenty is a breach.
# Christoffersen's also asks whether breaches come together.

# %% tags=["hide-input"]
headings = {"log_score": "log score", "breaches": "breaches", "kupiec_p": "Kupiec, p"}
headings |= {"christoffersen_p": "Christoffersen, p"}
page.table(
    table[list(headings)].rename(columns=headings),
    "The second half, forecast with the parameters of the first.",
    ranking,
    digits=dict.fromkeys(headings.values(), 4) | {"breaches": 0},
)
flat, moving = table.loc["constant-variance"], table.drop(index="constant-variance")
page.quote(".0f", due=0.05 * (ranking.settings["days"] // 2), fewest=moving["breaches"].min())
page.quote(best_forecast=table["log_score"].idxmax(), best_fit=table.index[0])
page.finding(
    "S&P 500",
    "The backtest rejects a constant variance",
    ours=f"{flat['breaches']:.0f} breaches; Kupiec's p is {flat['kupiec_p']:.0e}",
    holds=max(flat["kupiec_p"], flat["christoffersen_p"]) < 0.01,
    fails_if="either test has a p above 0.01",
)
page.finding(
    "S&P 500",
    "Every model that is fitted before the crisis understates the risk during it",
    ours=f"Kupiec's p is at most {table['kupiec_p'].max():.3f}",
    holds=table["kupiec_p"].max() < 0.05,
    fails_if="any model has a Kupiec p above 0.05",
)

# %% [markdown]
# **The best fit is not the best forecast.** {glue:text}`best_fit` has the lowest BIC, but
# {glue:text}`best_forecast` has the highest log score.
#
# **Every model fails the backtest.** About {glue:text}`due` breaches were due, and none had fewer
# than {glue:text}`fewest`. The constant variance is by far the worst. The first half has nothing
# like the crisis, and no model here lets a large fall be likelier than a large rise. We chose the
# cut in the middle before we saw any result. [The backtests](../risk/backtests) refit each year,
# and try skewed models.
#
# The fault is not the test's: on series that a model itself made, the library's tests find that it
# rejects one time in twenty. The [manual](../../book/manual/comparing) has the details.

# %% [markdown]
# ## Exercises
#
# **1.** By how much must one more parameter raise the log-likelihood to lower the AIC? To lower the
# BIC, on the first half's returns?

# %% tags=["hide-cell"]
# By half of its penalty, which is 2 for AIC and the log of the number of observations for BIC.
print(f"1, and {np.log(days - days // 2) / 2:.1f}")
