# %% [markdown]
# # Prices missing not at random, and the verdict
#
# The paper ends with a steel dealer from {cite:t}`hall2021`. The dealer sees the wholesale price
# every day, but the books record it only on days of purchase. Those are not typical days: the
# dealer buys when steel is cheap. What was the price on the others?
#
# The steel data is private, and the draft does not give its model. **The model and the data on this
# page are ours**, in the same spirit. The draft marks its band as still to be done; we draw one.

# %% tags=["parameters"]
level = "paper"
seed = 0
usual_stock = 30.0  # days of sales below which the dealer buys, at the usual price
keenness = 150.0  # how much that falls for each unit of log price
order = 3.0  # the days of sales that a purchase adds beyond it

# %% tags=["hide-input"]
from typing import Any

import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from arch.data import wti
from numpyro.distributions import Normal
from numpyro.distributions.constraints import interval, positive

import latentpath as lp
from latentpath.book import Page
from latentpath.book.style import BLACK, BLUE, GREEN, ORANGE, RED
from latentpath.models import Data, Model, Past, parameter

page = Page("rqi", level, seed)

# %% [markdown]
# ## A dealer's rule
#
# The log price $x_t$ is an autoregression. The dealer follows an $(S, s)$ rule, with stock counted
# in days of typical sales. If the morning's stock is below $s(x_t) = 30 - 150\,x_t$, the dealer
# buys up to $S(x_t) = s(x_t) + 3$. So a price 1% lower calls for a day and a half more stock.
#
# The books show each day's sales, which fall a little as the price rises, and so the stock. We take
# the rule as known. A day without a purchase is then informative: the price must have been above
# the one at which that day's stock would have set off an order.

# %%
USUAL_STOCK, KEENNESS, ORDER = usual_stock, keenness, order


class Ignoring(Model):
    """Treats prices as missing at random. The observation is the day's log sales."""

    mu: float = parameter(0.0)
    phi: float = parameter(0.95, interval(-1, 1))
    sigma: float = parameter(0.02, positive)

    def initial(self) -> Normal:
        return Normal(self.mu, self.sigma / jnp.sqrt(1 - self.phi**2))

    def transition(self, x: Any, past: Past) -> Normal:
        return Normal(self.mu + self.phi * (x - self.mu), self.sigma)

    def emission(self, x: Any, past: Past) -> Normal:
        return Normal(-x, 0.5)


class Dealer(Ignoring):
    """Knows why they are missing. The covariate is the morning's stock."""

    def jumps(self, y: Any, past: Past) -> Any:
        return (USUAL_STOCK - past.covariates) / KEENNESS

    def chance_seen(self, x: Any, y: Any, past: Past) -> Any:
        return x < self.jumps(y, past)


# %% tags=["hide-input"]
def keep_books(prices: np.ndarray, seed: int) -> tuple[Data, np.ndarray]:
    log_sales = np.random.default_rng(seed).normal(-prices, 0.5)
    stocks, recorded, stock = [], [], 0.0
    for price, sales in zip(prices, np.exp(log_sales), strict=True):
        floor = USUAL_STOCK - KEENNESS * price
        stocks.append(stock)
        recorded.append(price if stock < floor else np.nan)
        stock = (floor + ORDER if stock < floor else stock) - sales
    return Data(log_sales, states=recorded), np.array(stocks)


# %% [markdown]
# `chance_seen` is the paper's missingness mechanism. Here it leaps from one to zero at a price that
# changes daily, and `jumps` tells the quadrature where, so that no rule straddles it. On a day of
# purchase the integral collapses to the recorded price.
#
# ## Figure 5
#
# We try two sets of 261 days. One is simulated. In the other the hidden truth is real: the last 261
# daily prices of West Texas crude that the `arch` package ships, relative to the first of them. For
# each we estimate all three parameters, within a generous box, and draw the 95% union.

# %%
BOUNDS = {"mu": (-0.5, 0.5), "phi": (0.5, 0.995), "sigma": (0.005, 0.1)}
crude = np.log(wti.load()["DCOILWTICO"].dropna().iloc[-261:])
PRICES = {
    "simulated": lp.models.simulate(Ignoring(), 261, seed=seed).states.to_numpy(),
    "crude": (crude - crude.iloc[0]).to_numpy(),
}


# %% tags=["hide-input"]
@page.experiment(
    units=2,
    days=261,
    fixed=(),
    quick={"days": 15, "fixed": ("mu", "phi")},
    noise={"mean": 1e-3},
)
def hidden_prices(unit: int, seed: int, days: int, fixed: tuple) -> pd.DataFrame:
    name = list(PRICES)[unit]
    books, stock = keep_books(PRICES[name][:days], seed)
    space = {"bounds": BOUNDS, "fixed": fixed}
    union = lp.rqi.band_union(Dealer(), books, covariates=stock, **space)
    careless = lp.rqi.confidence_set(Ignoring(), books, **space).model
    table = pd.DataFrame(
        {
            "mean": lp.rqi.smooth(union.model, books, covariates=stock).mean,
            "ignoring": lp.rqi.smooth(careless, books).mean,
            "lower": union.lower,
            "upper": union.upper,
        }
    )
    # The prices themselves belong to others, so the record leaves the days of purchase blank.
    return table[np.isnan(books.states)].reindex(table.index).round(5).assign(prices=name)


# %% tags=["hide-input"]
def show(name: str, caption: str) -> pd.Series:
    found = hidden_prices.table.query("prices == @name").reset_index(drop=True)
    true = pd.Series(PRICES[name][: len(found)])
    bought = found["mean"].isna()
    paths = 100 * found[["mean", "ignoring", "lower", "upper"]].mask(bought, true, axis=0)
    figure, axes = plt.subplots(2, figsize=(7.2, 5.2))
    half = len(found) // 2
    for panel, days in zip(axes, [slice(0, half), slice(half, None)], strict=True):
        part = paths.loc[days]
        edges = part["lower"], part["upper"]
        panel.fill_between(part.index, *edges, color=ORANGE, alpha=0.25, lw=0, label="95% union")
        panel.plot(100 * true.loc[days], color=BLACK, linewidth=0.8, label="True price")
        panel.plot(part["mean"], color=BLUE, label="Mean")
        panel.plot(part["ignoring"], "--", color=GREEN, label="Ignoring why")
        panel.plot(100 * true.where(bought).loc[days], "o", color=RED, ms=3, label="Purchase")
        panel.set(ylabel="Log price × 100")
    panel.set(xlabel="Day")
    figure.legend(*panel.get_legend_handles_labels(), loc="outside lower center", ncols=5)
    page.figure(
        figure,
        caption,
        hidden_prices,
        alt="The band pinches shut at each purchase. The path that ignores why runs too low.",
    )
    misses = paths.sub(100 * true, axis=0)[~bought]
    outside = (misses["lower"] > 0) | (misses["upper"] < 0)
    return pd.Series(
        {
            "purchases": bought.sum(),
            "days outside the union": outside.sum(),
            "mean error": misses["mean"].mean(),
            "mean error, ignoring why": misses["ignoring"].mean(),
        }
    )


outcomes = pd.DataFrame(
    {
        "Simulated": show("simulated", "Figure 5. Simulated prices."),
        "Crude oil": show("crude", "Figure 5. Crude oil as the hidden truth."),
    }
).T
page.table(
    outcomes,
    "Errors are in percent of the price, over the days without a purchase.",
    hidden_prices,
    digits={"purchases": 0, "days outside the union": 0},
)

# %% [markdown]
# The band is the paper's kind, symmetric about the mean. Just before a purchase the distribution of
# the price is lopsided, so the lower edge reaches below prices that the dealer's rule excludes.
# These two paths illustrate the method. They test nothing in the paper, whose data we lack.
#
# ## The cost of ignoring why
#
# One year proves little, so we simulate many. Each model is given the true persistence and shock
# size, and estimates the long-run mean $\mu$, which is really zero.


# %% tags=["hide-input"]
@page.experiment(
    units=10, years=10, days=261, quick={"units": 1, "years": 2, "days": 15}, noise={"mu": 1e-3}
)
def many_years(seed: int, years: int, days: int) -> pd.DataFrame:
    rows = []
    for year in range(years):
        prices = lp.models.simulate(Ignoring(), days, seed=seed + year).states
        books, stock = keep_books(prices.to_numpy(), seed + year)
        hidden = np.isnan(books.states)
        for model in (Dealer(), Ignoring()):
            fitted = lp.rqi.maximise(model, books, fixed=("phi", "sigma"), covariates=stock).model
            band = lp.rqi.band(fitted, books, covariates=stock)
            error = ((band.lower + band.upper) / 2 - prices)[hidden]
            rows.append(
                {
                    "model": type(model).__name__,
                    "mu": fitted.mu,
                    "bias": error.mean(),
                    "rmse": np.sqrt((error**2).mean()),
                    "covered": float(prices.between(band.lower, band.upper).all()),
                }
            )
    return pd.DataFrame(rows)


# %% tags=["hide-input"]
by_model = many_years.table.drop(columns="unit").groupby("model")
means, noise = 100 * by_model.mean(), 100 * by_model.sem()
columns = ["estimate of mu", "bias of the path", "its RMS error", "paths inside the band"]
page.table(
    (means.map("{:.1f}".format) + noise.map(" ({:.1f})".format)).set_axis(columns, axis="columns"),
    f"Means over {by_model.size().iloc[0]} simulated years, in percent, with standard errors. The "
    "band is the 95% plug-in one.",
    many_years,
)
page.quote(".1f", bias=-means.loc["Ignoring", "bias"])
page.finding(
    "Section 2.2",
    "Ignoring why prices are missing biases the path",
    ours=f"by {means.loc['Ignoring', 'bias']:.1f}% of the price, against "
    f"{means.loc['Dealer', 'bias']:.1f}% with the mechanism modelled",
    holds=abs(means.loc["Ignoring", "bias"]) > 1 > abs(means.loc["Dealer", "bias"]),
    fails_if="the first bias is under 1% of the price, or the second over it",
)

# %% [markdown]
# Joining up the recorded prices puts the path {glue:text}`bias`% too low, since it joins up the
# bargains. More years of data would not mend that.
#
# ## Where we depart from the paper
#
# - **Settings.** It gives no parameters for Figures 1 to 3. The model's values, the range of the
#   grid, the 24 nodes and the ladders of effort are ours. So is $k = 1.5$ in the schedule.
# - **Method.** Our particle smoother takes backward steps of linear cost. We mend four equations
#   of the draft, which the [errata](../../book/errata) list. Its coverage study uses the Kalman
#   filter where it can, and ours uses quadrature throughout.
# - **Sizes.** That study has 1,000 series here, and 100 in the paper.
# - **Data.** The dealer's model, and both sets of prices, are ours.
# - **Choices made after seeing results.** With 24 nodes and ten series, the slopes were bent and
#   noisy. So those on the scorecard come from new series, with 64 nodes or 8,000 particles and
#   up, and grade the mean by its absolute error. We tripled the smoother's series once, when two
#   of its slopes were inconclusive.
#
# ## Verdict
#
# - Given enough nodes, RQI's errors fall at the rate that the paper claims. So do the particle
#   smoother's, given enough particles.
# - Sharing the recursions gives many more digits for less work.
# - The plug-in band is overconfident on a short series, and the union is safe but wide. The paper's
#   85 and 99 of 100 hold up on a thousand series.
# - Its "conservative variant" is the narrower union, not the wider.
# - On our own model of a dealer, ignoring why a price is unrecorded biases its path. We could not
#   test the paper's result on steel.
#
# ## Exercises
#
# **1.** If the time steps were independent, a band of scale $c$ would hold all $T$ of them with
# probability $(2\Phi(c) - 1)^T$. Persistence lowers the scale. By how much, for 50 time steps?

# %% tags=["hide-cell"]
# Neighbouring misses coincide, so a persistent path behaves like fewer independent time steps.
for phi, sigma in [(0.0, 1.0), (0.9, 0.3), (0.99, 0.05)]:
    noisy = lp.models.LinearGaussian(phi=phi, sigma=sigma, tau=1.0)
    print(f"phi = {phi}: scale {lp.rqi.band(noisy, np.zeros(50)).scale:.3f}")

# %% [markdown]
# **2.** `lp.rqi.coverage` takes any band. With $\phi = 0.9$ and $\sigma = 0.3$, and 50 observations
# that are all zero, what is the probability that the state was ever above one?

# %% tags=["hide-cell"]
# "Ever above" is the complement of staying in a band that has no lower edge.
noisy = lp.models.LinearGaussian(phi=0.9, sigma=0.3, tau=1.0)
print(f"{1 - lp.rqi.coverage(noisy, np.zeros(50), -np.inf, 1.0):.4f}")
