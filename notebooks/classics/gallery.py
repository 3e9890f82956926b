# %% [markdown]
# # A gallery of models
#
# None of the four models on this page is in the library. Each is a short class, of the kind that
# you would [write yourself](../yours/model), and `lp.fit` finds its exact maximum with no further
# code. We fit each to real data, and check the answer against one that was reached another way.
#
# | model | what it shows how to write |
# | --- | --- |
# | three regimes of earthquakes | a finite state, and parameters that are arrays |
# | volatility in the mean | a new observation, on a state that is inherited |
# | realized volatility | two observations of one state |
# | two volatility factors | a state with two parts |

# %% tags=["parameters"]
level = "paper"
seed = 0
days = 0  # of the returns in the second and third fits; 0 for all

# %% tags=["hide-input"]
import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.dates import MonthLocator
from matplotlib.figure import Figure
from numpyro.distributions import Categorical, Distribution, Normal, Poisson
from numpyro.distributions.constraints import interval, positive, positive_ordered_vector, simplex
from scipy.stats import norm, poisson
from statsmodels.tsa.statespace.sarimax import SARIMAX

import latentpath as lp
from latentpath.book import Page, at_most
from latentpath.book.experiments import Experiment
from latentpath.book.style import BLUE, GREY, ORANGE
from latentpath.chapters.classics.experiments.dense_grid import (
    autoregression,
    beside,
    forward_loglik,
)
from latentpath.models import Autoregression, Joint, Model, Past, parameter

page = Page("classics", level, seed, brief=True)


def at_estimate(model: Model, record: Experiment) -> Model:
    return model.replace(**record.table.set_index("name")["estimate"])


def show_estimates(record: Experiment, caption: str) -> pd.DataFrame:
    table = record.table.set_index("name")
    shown = table[["estimate", "sd"]].rename(columns={"sd": "standard error"})
    page.table(shown, caption, record, digits=3)
    return table


def apart(gap: float) -> str:
    return f"the two are {gap:.0e} apart" if gap else "the two agree to the record's ten digits"


def confirm(item: str, record: Experiment, tolerance: float) -> None:
    table = record.table
    gap, gain = abs(table["loglik"][0] - table["by_numpy"][0]), table["gain"].max()
    page.finding(
        item,
        "A recursion in plain NumPy has the same likelihood, and the same maximum",
        ours=f"{apart(gap)}, and every small change of an estimate loses at least {-gain:.3f}",
        holds=gap < tolerance and gain < 0,
        fails_if=f"they are over {tolerance:g} apart, which is what the exact engine promises, or "
        "moving an estimate by a tenth of its standard error raises NumPy's likelihood",
    )


# %% [markdown]
# ## Three regimes of earthquakes
#
# The data are the world's yearly counts of earthquakes of magnitude 7 or more, from 1900 to 2006.
# They vary more than Poisson counts do, and busy years come together. So let a hidden regime $x_t$,
# which is 0, 1 or 2, set the rate:
#
# $$
# \Pr(x_t = j \mid x_{t-1} = i) = \Gamma_{ij}, \qquad y_t \sim \text{Poisson}(\lambda_{x_t}).
# $$
#
# The first regime has the stationary distribution $\delta$. That solves $\delta = \Gamma' \delta$
# and sums to one, so $(I - \Gamma' + U) \delta = 1$, where $U$ is a matrix of ones.


# %%
class PoissonRegimes(Model):
    rates: np.ndarray = parameter([10.0, 20.0, 30.0], positive_ordered_vector)
    moves: np.ndarray = parameter(0.7 * np.eye(3) + 0.1, simplex)

    def initial(self) -> Distribution:
        same = jnp.eye(len(self.rates))
        return Categorical(jnp.linalg.solve(same - self.moves.T + 1, jnp.ones(len(same))))

    def transition(self, x: jax.Array, past: Past) -> Distribution:
        return Categorical(self.moves[x])

    def emission(self, x: jax.Array, past: Past) -> Distribution:
        return Poisson(self.rates[x])


# %% [markdown]
# The state is a whole number, so it can index an array. `simplex` keeps each row of `moves` summing
# to one. Ordering the rates stops the regimes from swapping their labels. The fit is then
# `lp.fit(PoissonRegimes(), lp.datasets.load("earthquakes"))`.


# %% tags=["hide-input"]
@page.experiment(data={"counts": "earthquakes"}, witness_slack=1e-3)
def earthquake_fit(counts: pd.Series) -> pd.DataFrame:
    fit = lp.fit(PoissonRegimes(), counts)
    return fit.params.assign(loglik=fit.loglik, aic=fit.aic).rename_axis("name")


@page.experiment(data={"counts": "earthquakes"}, witness_slack=1e-3)
def earthquake_plot(counts: pd.Series) -> Figure:
    estimates = earthquake_fit.table["estimate"].to_numpy()
    rates, moves = estimates[:3], estimates[3:].reshape(3, 3)
    model = PoissonRegimes(rates=rates, moves=moves / moves.sum(axis=1, keepdims=True))
    chances = lp.rqi.smooth(model, counts, densities=True).densities
    figure, panel = plt.subplots()
    for rate in rates:
        panel.axhline(rate, color=GREY, linewidth=0.6, linestyle=":")
    panel.plot(counts, ".", color=GREY, label="Count")
    panel.plot(chances @ rates, color=BLUE, label="Expected rate, given every year")
    panel.set(xlabel="Year", ylabel="Earthquakes")
    panel.legend(loc="upper right")
    return figure


page.figure(
    earthquake_plot,
    "The counts and the hidden rate. The dotted lines are the three regimes' rates.",
    alt="Yearly dots, and a line that moves among three levels. It is highest in the 1940s.",
)
quakes = earthquake_fit.table.set_index("name")
regimes = pd.DataFrame(
    np.c_[quakes[["estimate", "sd"]][:3], quakes["estimate"][3:].to_numpy().reshape(3, 3)],
    [f"regime {k}" for k in range(3)],
    ["rate", "standard error", "to 0", "to 1", "to 2"],
)
page.table(regimes, "Each regime's rate, and its chance of each move.", earthquake_fit, digits=3)
stays = 1 / (1 - np.diag(regimes.iloc[:, 2:]))
page.quote(".0f", quiet_years=stays[0], busy_years=stays[2])

# %% [markdown]
# **A quiet spell lasts {glue:text}`quiet_years` years on average, and the busiest kind
# {glue:text}`busy_years`.** The busiest regime never gives way to the quietest at once. That chance
# is estimated at zero, on the edge of its range, so the fit warns that it has no standard error.
#
# This is an example from the textbook on hidden Markov models by Zucchini, MacDonald and Langrock.
# We have its fit second hand, from Vinky Wang's notes on that book, which run it again.

# %% tags=["hide-input"]
for column, what, value, tolerance in (
    ("loglik", "The maximum log-likelihood", -329.4603, 1e-4),
    ("aic", "The AIC, which counts nine free parameters", 676.9206, 2e-4),
):
    page.compare(
        "Earthquakes",
        what,
        published=value,
        ours=quakes[column].iloc[0],
        tolerance=tolerance,
        basis="its rounding, and a hundredth of a standard error",
        digits=4,
        main="The earthquakes' three regimes",
    )
rates, published = quakes.iloc[:3], [13.14573, 19.72101, 29.71437]
page.check(
    "Earthquakes",
    "The three rates",
    published=", ".join(map(str, published)),
    ours=", ".join(f"{rate:.5f}" for rate in rates["estimate"]),
    fails_if="a rate is over a hundredth of a standard error away",
    main="The earthquakes' three regimes",
    **at_most((rates["estimate"] - published).abs() / rates["sd"], 0.01, se=0),
)


# %% [markdown]
# ## Volatility in the mean
#
# Are investors paid more when the market is more volatile? Let the mean of the return move with its
# variance:
#
# $$
# x_t = \mu + \phi (x_{t-1} - \mu) + \sigma \eta_t, \qquad
# y_t = a + b e^{x_t} + e^{x_t / 2} \varepsilon_t,
# $$
#
# where $\eta_t$ and $\varepsilon_t$ are standard normal. `Autoregression` already has the first
# equation. The state now moves the mean, so the library cannot tell that these are returns unless
# `observes` says so. We fit the S&P 500 from 2002 to 2012, with its mean left in.


# %%
class VolatilityInMean(Autoregression):
    observes = "returns"

    drift: float = parameter(0.0)  # a
    premium: float = parameter(0.0)  # b

    def emission(self, x: jax.Array, past: Past) -> Distribution:
        return Normal(self.drift + self.premium * jnp.exp(x), jnp.exp(x / 2))


def percent_returns(prices: pd.Series) -> pd.Series:
    return 100 * np.log(prices).diff()["2002":"2012"]


# %% tags=["hide-input"]
@page.experiment(
    data={"prices": "sp500-prices"}, days=days or None, quick={"days": 500}, witness_slack=1e-3
)
def in_mean_fit(prices: pd.Series, days: int | None) -> pd.DataFrame:
    y = percent_returns(prices)[:days]

    def by_numpy(mu: float, phi: float, sigma: float, drift: float, premium: float) -> float:
        chain = autoregression(phi, sigma)
        variance = np.exp(mu + chain.nodes)
        densities = norm.pdf(y.to_numpy()[:, None], drift + premium * variance, np.sqrt(variance))
        return forward_loglik(densities, chain)

    fit = lp.fit(VolatilityInMean(), y)
    return beside(fit.params, by_numpy).assign(loglik=fit.loglik).rename_axis("name")


@page.experiment(data={"prices": "sp500-prices"}, witness_slack=1e-3)
def in_mean_plot(prices: pd.Series) -> Figure:
    model = at_estimate(VolatilityInMean(), in_mean_fit)
    state = lp.rqi.smooth(model, percent_returns(prices))
    variance = np.exp(state.mean + state.sd**2 / 2)
    figure, (upper, lower) = plt.subplots(2, sharex=True, figsize=(7.2, 3.8))
    upper.plot(np.sqrt(variance), color=BLUE)
    lower.axhline(0, color=GREY, linewidth=0.6)
    lower.plot(model.drift + model.premium * variance, color=ORANGE)
    upper.set(ylabel="Volatility, %", ylim=0)
    lower.set(xlabel="Date", ylabel="Mean return, %")
    return figure


in_mean = show_estimates(in_mean_fit, "Volatility in the mean, for daily returns in percent.")
page.figure(
    in_mean_plot,
    "The daily volatility, and the mean return that the model ties to it.",
    alt="Volatility peaks in late 2008. The mean return mirrors it, and is far below zero then.",
)
page.quote(".1f", premium_errors=-in_mean.eval("estimate / sd")["premium"])

# %% [markdown]
# **The premium is negative**, by {glue:text}`premium_errors` standard errors. That does not show
# that risk is punished. Falls raise the volatility, and a model without leverage can only read that
# backwards, as high volatility that brings falls. The second exercise makes such a premium from
# nothing.
#
# To check the fit, we write its likelihood again in NumPy, on a fixed grid and with none of the
# library's code.

# %% tags=["hide-input"]
confirm("Volatility in the mean", in_mean_fit, 1e-6)


# %% [markdown]
# ## Realized volatility
#
# One return says little about its day's variance. The trades within the day say much more, and a
# *realized kernel* $k_t$ sums them up in one estimate. Keep the same state, and observe it twice:
#
# $$
# y_t = e^{x_t / 2} \varepsilon_t, \qquad \log k_t = \xi + \psi x_t + \tau u_t,
# $$
#
# where $u_t$ is standard normal too. The data are 1,662 days of SPY, a fund that tracks the
# S&P 500, from 2002 to 2008. Each return runs from the open to the close.


# %%
class RealizedVolatility(Autoregression):
    bias: float = parameter(0.0)  # xi
    power: float = parameter(1.0)  # psi
    tau: float = parameter(0.5, positive)

    def emission(self, x: jax.Array, past: Past) -> Distribution:
        means = jnp.array([0.0, self.bias + self.power * x])
        return Normal(means, jnp.array([jnp.exp(x / 2), self.tau])).to_event(1)


def both(returns: pd.Series, kernel: pd.Series) -> pd.DataFrame:
    return pd.DataFrame({"return": 100 * returns, "log_kernel": np.log(100 * kernel)})


# %% [markdown]
# `to_event(1)` makes the two normal distributions one observation, and the data has a column for
# each. The kernel's scale needs care. The R package that ships it calls it a volatility, and its
# size is that of a daily standard deviation. The fit can tell: $\psi$ is near a half for a standard
# deviation, and near one for a variance.


# %% tags=["hide-input"]
SPY = {"returns": "spy-open-close", "kernel": "spy-realized-kernel"}


@page.experiment(data=SPY, days=days or None, quick={"days": 500}, witness_slack=1e-3)
def realized_fit(returns: pd.Series, kernel: pd.Series, days: int | None) -> pd.DataFrame:
    y = both(returns, kernel)[:days]

    def by_numpy(
        mu: float, phi: float, sigma: float, bias: float, power: float, tau: float
    ) -> float:
        chain = autoregression(phi, sigma)
        x, (first, second) = mu + chain.nodes, y.to_numpy().T[:, :, None]
        densities = norm.pdf(first, 0, np.exp(x / 2)) * norm.pdf(second, bias + power * x, tau)
        return forward_loglik(densities, chain)

    fit = lp.fit(RealizedVolatility(), y)
    m = fit.model
    centred = y["log_kernel"].to_numpy() - m.bias - m.power * m.mu
    linear = SARIMAX(centred, order=(1, 0, 0), measurement_error=True, tolerance=0)
    return (
        beside(fit.params, by_numpy)
        .assign(
            loglik=fit.loglik,
            sd_with=lp.rqi.smooth(m, y).filtered_sd.mean(),
            sd_without=lp.rqi.smooth(m, y.assign(log_kernel=np.nan)).filtered_sd.mean(),
            kernel_alone=lp.rqi.loglik(m, y.assign(**{"return": np.nan})),
            by_kalman=linear.loglike([m.phi, m.tau**2, (m.power * m.sigma) ** 2]),
        )
        .rename_axis("name")
    )


@page.experiment(data=SPY, witness_slack=1e-3)
def realized_plot(returns: pd.Series, kernel: pd.Series) -> Figure:
    model, y = at_estimate(RealizedVolatility(), realized_fit), both(returns, kernel)
    figure, panel = plt.subplots()
    for seen, colour, label in (
        (y.assign(log_kernel=np.nan), ORANGE, "From returns alone"),
        (y, BLUE, "With the realized kernel"),
    ):
        state = lp.rqi.smooth(model, seen)
        mean, sd = state.filtered_mean[-400:], state.filtered_sd[-400:]
        edges = np.exp((mean - 1.96 * sd) / 2), np.exp((mean + 1.96 * sd) / 2)
        panel.fill_between(mean.index, *edges, color=colour, alpha=0.25, linewidth=0)
        panel.plot(np.exp(mean / 2), color=colour, label=label, linewidth=0.9)
    panel.set(xlabel="Date", ylabel="Daily volatility, %", ylim=0)
    panel.xaxis.set_major_locator(MonthLocator((1, 4, 7, 10)))
    panel.legend(loc="upper left")
    return figure


realized = show_estimates(realized_fit, "Realized volatility.")
page.figure(
    realized_plot,
    "The volatility as it was known each evening, with 95% intervals, on the last 400 days.",
    alt="Two bands over time. The one that uses the kernel is narrower, and turns sooner.",
)
page.quote(".2f", kernel_power=realized.at["power", "estimate"])
page.quote(".2f", sd_with=realized["sd_with"].iloc[0], sd_without=realized["sd_without"].iloc[0])

# %% [markdown]
# **The kernel is a variance**, since $\psi$ is {glue:text}`kernel_power`. With $\xi$ near zero,
# 100 times the file's number is in squared percent.
#
# **It is worth having.** Given the data so far, the log-variance has a standard deviation of
# {glue:text}`sd_without` on an average day from returns alone, and {glue:text}`sd_with` with the
# kernel.
#
# Either column may have gaps. With every return left out the model is linear and Gaussian, which
# gives a second check.

# %% tags=["hide-input"]
confirm("Realized volatility", realized_fit, 1e-6)
gap = (realized["kernel_alone"] - realized["by_kalman"]).abs().max()
page.finding(
    "Realized volatility",
    "With every return missing, the likelihood is that of statsmodels' Kalman filter",
    ours=apart(gap),
    holds=gap < 1e-6,
    fails_if="they are over 1e-06 apart",
)
power, power_sd = realized.loc["power", ["estimate", "sd"]]
page.finding(
    "Realized volatility",
    "The file's realized kernel is a variance, and not a standard deviation",
    ours=f"its power is {power:.2f}, with a standard error of {power_sd:.2f}",
    holds=power - 2 * power_sd > 0.75,
    fails_if="the power is not nearer to one than to a half, by two standard errors",
)


# %% [markdown]
# ## Two volatility factors
#
# One autoregression forgets at one rate. Perhaps volatility has slow tides and brief storms. Let
# the log-variance be the sum of two independent parts, each with its own persistence $\phi$ and
# stationary standard deviation $s$:
#
# $$
# x_{i,t} = \phi_i x_{i,t-1} + s_i \sqrt{1 - \phi_i^2}\, \eta_{i,t}, \qquad
# y_t = e^{(\mu + x_{1,t} + x_{2,t}) / 2} \varepsilon_t.
# $$
#
# A `Joint` names the parts, and the state is then a dict. We fit the pound against the dollar, from
# [Published fits](published).


# %%
class TwoFactors(Model):
    mu: float = parameter(0.0)
    phi_slow: float = parameter(0.98, interval(-1, 1))
    phi_fast: float = parameter(0.5, interval(-1, 1))
    sd_slow: float = parameter(0.7, positive)
    sd_fast: float = parameter(0.4, positive)

    def initial(self) -> Joint:
        return Joint(fast=Normal(0.0, self.sd_fast), slow=Normal(0.0, self.sd_slow))

    def transition(self, x: dict, past: Past) -> Joint:
        return Joint(
            fast=Normal(self.phi_fast * x["fast"], self.sd_fast * jnp.sqrt(1 - self.phi_fast**2)),
            slow=Normal(self.phi_slow * x["slow"], self.sd_slow * jnp.sqrt(1 - self.phi_slow**2)),
        )

    def emission(self, x: dict, past: Past) -> Distribution:
        return Normal(0.0, jnp.exp((self.mu + x["slow"] + x["fast"]) / 2))


# %% tags=["hide-input"]
BRIEF_SEARCH = {"local": True, "fixed": ["phi_slow", "phi_fast", "sd_slow", "sd_fast"]}


@page.experiment(
    data={"y": "pound-dollar"}, effort={}, quick={"effort": BRIEF_SEARCH}, witness_slack=1e-3
)
def two_factor_fit(y: pd.Series, effort: dict) -> pd.DataFrame:
    def by_numpy(
        mu: float, phi_slow: float, phi_fast: float, sd_slow: float, sd_fast: float
    ) -> float:
        slow = autoregression(phi_slow, sd_slow * np.sqrt(1 - phi_slow**2))
        fast = autoregression(phi_fast, sd_fast * np.sqrt(1 - phi_fast**2))
        scale = np.exp((mu + slow.nodes[:, None] + fast.nodes) / 2)
        return forward_loglik((norm.pdf(value, 0, scale) for value in y), slow, fast)

    fit, one = lp.fit(TwoFactors(), y, **effort), lp.fit(lp.model_named("sv"), y)
    table = beside(fit.params, by_numpy).assign(loglik=fit.loglik, one_factor=one.loglik)
    return table.assign(extra_aic=fit.aic - one.aic).rename_axis("name")


@page.experiment(data={"y": "pound-dollar"}, witness_slack=1e-3)
def two_factor_plot(y: pd.Series) -> Figure:
    model = at_estimate(TwoFactors(), two_factor_fit)
    parts = lp.rqi.smooth(model, y).mean
    figure, panel = plt.subplots()
    panel.plot(model.mu + parts.sum(axis=1), color=ORANGE, linewidth=0.7, label="Both factors")
    panel.plot(model.mu + parts["slow"], color=BLUE, label="The slow one alone")
    panel.set(xlabel="Trading day, from 1981", ylabel="Log-variance")
    panel.legend(loc="upper left")
    return figure


two = show_estimates(two_factor_fit, "Two factors, for the pound against the dollar.")
page.figure(
    two_factor_plot,
    "The smoothed log-variance, with and without its fast factor.",
    alt="A smooth line with a few large swings, and a jagged one that stays close to it.",
)
page.quote(".1f", second_factor=(two["loglik"] - two["one_factor"]).iloc[0])
page.quote(".1f", extra_aic=two["extra_aic"].iloc[0])

# %% [markdown]
# **These returns do not need a second factor.** It adds {glue:text}`second_factor` to the
# log-likelihood for two parameters, so the AIC is worse by {glue:text}`extra_aic`. The fast
# factor's persistence is hardly determined at all.
#
# The likelihood is so flat that the search for other peaks takes minutes, where the other fits here
# take seconds. While you try a model out, pass `local=True` for the nearest peak alone.

# %% tags=["hide-input"]
confirm("Two factors", two_factor_fit, 1e-3)

# %% [markdown]
# ## Exercises
#
# **1.** The likelihood of a finite state needs no grid. Write its forward recursion in NumPy, and
# check it against `lp.rqi.loglik` on counts simulated from `PoissonRegimes()`.

# %% tags=["hide-cell"]
# Weigh each regime by the count, note the total, and move one year on.
model = PoissonRegimes()
counts = lp.models.simulate(model, 107, seed=seed).y
chances, total = np.full(3, 1 / 3), 0.0  # stationary, since these moves are symmetric
for count in counts:
    joint = chances * poisson.pmf(count, model.rates)
    total += np.log(joint.sum())
    chances = joint / joint.sum() @ model.moves
print(f"By hand {total:.4f}, and by the library {lp.rqi.loglik(model, counts):.4f}")

# %% [markdown]
# **2.** Simulate 20,000 returns from `sv-leverage`, whose mean is zero on every day. Which premium
# does `VolatilityInMean` prefer: $-0.05$, zero or $0.05$? Choose the drift that keeps the overall
# mean at zero.

# %% tags=["hide-cell"]
# The negative one: a fall is followed by high volatility, which the smoother spreads back onto it.
state = {"mu": 0.0, "phi": 0.98, "sigma": 0.17}
y = lp.models.simulate(lp.model_named("sv-leverage").replace(**state, rho=-0.75), 20_000).y
for premium in (-0.05, 0.0, 0.05):
    model = VolatilityInMean(**state, drift=-premium * y.var(), premium=premium)
    print(f"premium {premium:5}: log-likelihood {lp.rqi.loglik(model, y):.1f}")

# %% [markdown]
# **3.** Suppose that you could afford the kernel on only one day in five. How much of its benefit
# would you keep? Simulate from the fitted model, and compare the filtered standard deviations.

# %% tags=["hide-cell"]
# Part of it. The state is persistent, so a kernel still helps on the days after its own.
model = at_estimate(RealizedVolatility(), realized_fit)
y = lp.models.simulate(model, 500, seed=seed).y.to_numpy()
day = np.arange(len(y))
for name, seen in {"every day": day >= 0, "one in five": day % 5 == 0, "never": day < 0}.items():
    with_gaps = np.c_[y[:, 0], np.where(seen, y[:, 1], np.nan)]
    print(f"{name}: {lp.rqi.smooth(model, with_gaps).filtered_sd.mean():.2f}")

# %% [markdown]
# **4.** Let `phi_fast` be zero. Show that `TwoFactors` is then the basic model with heavy-tailed
# noise. What is the kurtosis of that noise, and how many degrees of freedom give Student's t the
# same?

# %% tags=["hide-cell"]
# The noise is exp(fast / 2) times a normal, afresh each day. The lognormal's moments make its
# kurtosis 3 exp(sd_fast^2), and Student's is 3 + 6 / (nu - 4).
kurtosis = 3 * np.exp(at_estimate(TwoFactors(), two_factor_fit).sd_fast ** 2)
print(f"Kurtosis {kurtosis:.2f}, as for {4 + 6 / (kurtosis - 3):.0f} degrees of freedom")
