# %% [markdown]
# # Stochastic leverage: the data and the model
#
# Tomorrow's stock return is close to unpredictable, but its *size* is not. Turbulent days come in
# spells, and a spell starts more often with a fall than with a rise. That asymmetry is called
# **leverage**. Is it a constant of the market, or does it drift over the years?
#
# This chapter reproduces the lecture of {cite:t}`ionides2026`, which asks that question with a
# model from {cite:t}`breto2014`. This page meets the data and the model. The later ones [give IF2
# in full](method), [repeat the lecture's fit](lecture), [find the maximum](maximum), and
# [answer the question](drift). The lecture does not number its figures, so our claims name its
# sections.

# %% tags=["parameters"]
level = "paper"
seed = 0
log_sigma_nu = -4.5  # the log of how fast leverage drifts
mu_h = -0.25  # the long-run mean of the log-variance
logit_phi = 4.0  # the logit of its persistence
log_sigma_eta = -0.07  # the log of its long-run standard deviation
particles = 2000  # in the filter of the simulated path

# %% tags=["hide-input"]
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import seaborn as sns
from arch import arch_model
from scipy import stats

import latentpath as lp
from latentpath.book import Page, at_most
from latentpath.book.facets import Facets, as_figure
from latentpath.book.style import BLACK, BLUE, GREY, ORANGE

page = Page("leverage", level, seed)
RETURNS = {"returns": "sp500-returns"}

# %% [markdown]
# ## The data
#
# The S&P 500 index has grown so much that a linear scale hides its early history. On a log scale,
# equal heights are equal percentage moves. So we study the **return**
# $y_t = 100\,(\log z_t - \log z_{t-1})$ of the index $z_t$, less its average.


# %% tags=["hide-input"]
@page.experiment(data={"prices": "sp500-prices"})
def index_figure(prices: pd.Series) -> plt.Figure:
    figure, axes = plt.subplots(1, 2, figsize=(7.2, 2.6))
    for panel, scale in zip(axes, ["linear", "log"], strict=True):
        panel.plot(prices, linewidth=0.7)
        panel.set(yscale=scale, ylabel=f"Index ({scale} scale)", xlabel="Year")
    return figure


page.figure(
    index_figure,
    "The daily close of the S&P 500.",
    alt="The index on a linear scale, where it is flat for decades, and on a log scale.",
    item="The S&P 500 data",
    zoom=True,
)


# %% tags=["hide-input"]
@page.experiment(data=RETURNS)
def returns_figure(returns: pd.Series) -> plt.Figure:
    figure, panel = plt.subplots(figsize=(7.2, 2.6))
    # The file has no dates, so spread its days evenly over its eleven years.
    panel.plot(np.linspace(2002, 2013, len(returns)), returns, linewidth=0.5)
    panel.set(xlabel="Year", ylabel="Demeaned return (%)")
    return figure


page.figure(
    returns_figure,
    "The lecture's data: daily returns from 2002 to 2012.",
    alt="Returns scatter around zero, widely in 2002, 2008 and 2011 and narrowly in between.",
    item="Demeaned daily returns",
    zoom=True,
)


@page.experiment(data=RETURNS | {"prices": "sp500-prices"})
def two_files(returns: pd.Series, prices: pd.Series) -> pd.DataFrame:
    rebuilt = 100 * np.log(prices).diff()["2002":"2012"]
    gaps = np.abs(rebuilt.to_numpy() - rebuilt.mean() - returns.to_numpy())
    return pd.DataFrame([{"gap": gaps.max(), "days": (gaps > 0.01).sum(), "mean": returns.mean()}])


gap, apart = two_files.table.loc[0, ["gap", "days"]]
page.check(
    "The S&P 500 data",
    "The returns are the differences of the log of the index in the first figure",
    published="by definition",
    ours=f"they are on all but {apart:.0f} days; the largest gap is {gap:.2f} of a "
    "percentage point",
    holds=gap < 0.01,
    fails_if="they differ by more than 0.01 on any day",
    why="The course's two files disagree about a few closing prices. We fit its file of returns.",
)

# %% [markdown]
# The returns scatter around zero, but their spread comes and goes. Autocorrelations say the same.


# %% tags=["hide-input"]
@page.experiment(data=RETURNS, lags=100)
def autocorrelations(returns: pd.Series, lags: int) -> pd.DataFrame:
    rows = [
        {"lag": lag, "returns": returns.autocorr(lag), "absolute": returns.abs().autocorr(lag)}
        for lag in range(1, lags + 1)
    ]
    return pd.DataFrame(rows).assign(days=len(returns))


acf = autocorrelations.table.set_index("lag")
days = int(acf["days"].iloc[0])
figure, panel = plt.subplots(figsize=(7.2, 2.8))
panel.axhspan(-1.96 / days**0.5, 1.96 / days**0.5, color=GREY, alpha=0.25, linewidth=0)
panel.plot(acf["absolute"], "s-", markersize=2.5, color=ORANGE, label="Absolute returns")
panel.plot(acf["returns"], "o-", markersize=2.5, color=BLUE, label="Returns")
panel.set(xlabel="Lag (trading days)", ylabel="Autocorrelation")
panel.legend()
page.figure(
    figure,
    "The grey band would hold 95% of the autocorrelations of an independent series.",
    autocorrelations,
    alt="Returns have autocorrelations near zero. Absolute returns stay correlated for 100 days.",
    item="Autocorrelation",
)
explained = (acf[["returns", "absolute"]].loc[:20] ** 2).mean()
page.check(
    "Autocorrelation",
    "Returns are nearly uncorrelated, and their sizes are not",
    published="negligible for returns, considerable for absolute returns",
    ours=f"over lags 1 to 20, a lag explains on average {explained['returns']:.1%} of the "
    f"variance of returns and {explained['absolute']:.1%} of that of absolute returns",
    holds=explained["returns"] < 0.01 < explained["absolute"],
    fails_if="the first share is above 1%, or the second below it",
)

# %% [markdown]
# ## Benchmarks: ARCH and GARCH
#
# The simplest account makes today's variance $V_t$ a formula in yesterday's news:
#
# $$ y_t = \sqrt{V_t}\,\epsilon_t, \qquad V_t = \omega + \alpha\, y_{t-1}^2 + \beta\, V_{t-1}, $$
#
# with $\epsilon_t$ independent standard normals. This is GARCH(1,1). ARCH($p$) drops the term in
# $\beta$ and keeps $p$ past squares. Nothing is hidden in either, so the likelihood is a plain
# product, which the `arch` package maximises.


# %% tags=["hide-input"]
@page.experiment(data=RETURNS)
def garch_fits(returns: pd.Series) -> pd.DataFrame:
    orders = {"ARCH(1)": (1, 0), "ARCH(5)": (5, 0), "ARCH(10)": (10, 0), "GARCH(1,1)": (1, 1)}
    rows = []
    for name, (p, q) in orders.items():
        fit = arch_model(returns, mean="Zero", p=p, q=q, rescale=False).fit(disp="off")
        rows.append({"model": name, "parameters": fit.num_params, "loglik": fit.loglikelihood})
    return pd.DataFrame(rows)


# %% tags=["hide-input"]
garch = garch_fits.table.set_index("model").drop(columns="unit")
garch["AIC"] = 2 * garch["parameters"] - 2 * garch["loglik"]
page.table(
    garch.rename(columns={"loglik": "log-likelihood"}),
    "AIC is twice the number of parameters less twice the log-likelihood. Smaller is better.",
    garch_fits,
    item="Fitting a GARCH model",
    digits=1,
)
page.compare(
    "Fitting a GARCH model",
    "Maximised log-likelihood of GARCH(1,1)",
    published=-4020.5,
    ours=garch.loc["GARCH(1,1)", "loglik"],
    tolerance=0.05,
    basis="the rounding of the printed value",
    digits=2,
)

# %% [markdown]
# With three numbers, GARCH comes close to an ARCH with eleven. But it treats a rise and a fall
# alike, and its parameters say little about how the market works.
#
# ## The stochastic leverage model
#
# Let the log-variance be a hidden state, as in the [primer](../primer/state_space). This model has
# two states, so we follow the lecture and call that one $H_t$. Then let its daily shock be
# correlated with the shock $\epsilon_{t-1}$ behind yesterday's return, and let that correlation
# $R_t$ wander:
#
# $$
# \begin{aligned}
# y_t &= e^{H_t/2}\,\epsilon_t, \\
# H_t &= \mu_h (1-\phi) + \phi H_{t-1} \\
#   &\quad + s \left( R_t\,\epsilon_{t-1} + \sqrt{1-R_t^2}\; w_t \right), \\
# G_t &= G_{t-1} + \sigma_\nu\, v_t, \qquad R_t = \tanh G_t.
# \end{aligned}
# $$ (leverage-model)
#
# Here $\epsilon_t$, $w_t$ and $v_t$ are independent standard normals, and
# $s = \sigma_\eta\sqrt{1-\phi^2}$. These are the lecture's equations (4) to (6), rearranged.
#
# | parameter | meaning |
# | --- | --- |
# | $\mu_h$, $\sigma_\eta$ | the long-run mean and standard deviation of the log-variance |
# | $\phi$ | its persistence from day to day |
# | $\sigma_\nu$ | how fast leverage drifts; at zero it is fixed |
# | $G_0$, $H_0$ | the state on the day before the data starts |
#
# When $R_t$ is negative, a fall today raises the variance tomorrow. Here is one path, at the
# values that the lecture uses for testing. Its text does not print them; they are from the
# course's code.

# %%
test_model = lp.models.StochasticLeverage(
    sigma_nu=np.exp(log_sigma_nu),
    mu_h=mu_h,
    phi=np.exp(logit_phi) / (1 + np.exp(logit_phi)),
    sigma_eta=np.exp(log_sigma_eta),
    G_0=0.0,
    H_0=0.0,
)
path = lp.models.simulate(test_model, days, seed=seed)

# %% [markdown]
# A particle filter sees only the returns, and tries to recover the hidden path.

# %%
filtered = lp.filters.particle_filter(
    test_model,
    path.y,
    particles=particles,
    replicates=4,
    seed=seed,
    statistic=lambda x: {"H": x["H"], "R": jnp.tanh(x["G"])},
)

# %% tags=["hide-input"]
truth = path.states.assign(R=np.tanh(path.states["G"]))
figure, axes = plt.subplots(3, 1, figsize=(7.2, 5.6), sharex=True)
axes[0].plot(path.y, linewidth=0.5, color=BLACK)
axes[0].set(ylabel="Return (%)")
for panel, name, label in zip(axes[1:], "HR", ["Log-variance $H$", "Leverage $R$"], strict=True):
    mean, sd = filtered.mean[name], filtered.sd[name]
    panel.plot(truth[name], color=BLACK, linewidth=0.6, label="Hidden path")
    panel.plot(mean, color=BLUE, linewidth=0.9, label="Filtered mean")
    panel.fill_between(mean.index, mean - 2 * sd, mean + 2 * sd, color=BLUE, alpha=0.2, linewidth=0)
    panel.set(ylabel=label)
axes[2].set(xlabel="Trading day")
figure.legend(*axes[2].get_legend_handles_labels(), loc="outside lower center", ncols=2)
page.figure(
    figure,
    "One simulation, and what the filter makes of it, with two standard deviations on each side.",
    alt="Simulated returns; the filter tracks the log-variance closely and the leverage loosely.",
    item="Simulating from the model",
    zoom=True,
)

# %% [markdown]
# Volatility is easy to follow. Leverage is not: a correlation takes hundreds of days to show.
#
# ## Why the filter's weights are proper
#
# There is a wrinkle. A particle filter expects the state to move on its own, but
# {eq}`leverage-model` moves $H_t$ by $\epsilon_{t-1} = y_{t-1} e^{-H_{t-1}/2}$, which contains an
# *observation*.
#
# Write $x_t = (G_t, H_t)$ and factor the joint density in time order:
#
# $$ p(x_{1:T}, y_{1:T}) = \prod_t p(x_t \mid x_{t-1}, y_{t-1})\; p(y_t \mid x_t). $$
#
# Once the data is in hand, each $y_{t-1}$ is a known number. The filter draws $x_t$ from the first
# factor with that number plugged in. An importance weight is the target over the proposal, so the
# first factor cancels and leaves $p(y_t \mid x_t)$: the ordinary weight. The lecture's appendix
# gets the same weight by adding $y_t$ to the state and proposing its observed value.
#
# In latentpath a transition reads `past.y`. The simulator passes the return that it has just
# drawn and the filter passes the real one, so one definition serves both.
#
# Proper weights make the likelihood estimate unbiased, however few the particles. We can test
# that. With $\sigma_\nu = 0$ the state is one number, and quadrature gives the exact likelihood.


# %% tags=["hide-input"]
@page.experiment(replicates=2000, quick={"replicates": 20}, noise={"ratio": 0.04})
def unbiasedness(seed: int, replicates: int) -> pd.DataFrame:
    model = test_model.replace(sigma_nu=0.0, G_0=-1.0)
    y = lp.models.simulate(model, 200, seed=seed).y
    exact = lp.rqi.loglik(model, y)
    rows = []
    for particles in [100, 400, 1600]:
        runs = lp.filters.particle_filter(
            model, y, particles=particles, replicates=replicates, seed=seed + particles
        )
        ratios = np.exp(runs.loglik - exact)
        rows.append(
            {
                "particles": particles,
                "ratio": ratios.mean(),
                "standard error": stats.sem(ratios),
                "mean log ratio": np.log(ratios).mean(),
            }
        )
    return pd.DataFrame(rows)


# %% tags=["hide-input"]
ratios = unbiasedness.table.drop(columns="unit")
page.table(
    ratios.set_axis([f"{count:,} particles" for count in ratios.pop("particles")]),
    "The filter's likelihood over the exact one, on 200 simulated days, averaged over runs. The "
    "ratio is one throughout; its logarithm is biased downward when particles are few.",
    unbiasedness,
    digits=3,
)
page.check(
    "Appendix",
    "Weighting by the density of the return alone gives an unbiased likelihood",
    published="derived",
    ours=f"the mean likelihood is {ratios['ratio'].min():.3f} to {ratios['ratio'].max():.3f} of "
    "the exact one",
    **at_most(abs(ratios["ratio"] - 1), 0.1, ratios["standard error"]),
    fails_if="it is off by more than a tenth at any number of particles",
    why="The runs are too few to place every ratio within a tenth of one.",
    stand_in=True,
)

# %% [markdown]
# That is also why repeated runs are averaged as likelihoods and not as logarithms, which is what
# `estimate` does.
#
# ## The test point, exactly
#
# With drift the state is two numbers, and quadrature still applies: a small grid in $(G, H)$
# follows the state from day to day. Here is the likelihood of the real returns at the lecture's
# test values, beside filters of growing size.


# %% tags=["hide-input"]
@page.experiment(
    data=RETURNS,
    days=None,
    sizes=[500, 2000, 20_000],
    tolerance=1e-3,
    quick={"days": 60, "sizes": [500], "tolerance": 1.0},
    noise={"filter": 1.0},
)
def at_the_test_point(
    returns: pd.Series, seed: int, days: int | None, sizes: list[int], tolerance: float
) -> pd.DataFrame:
    exact, rows = lp.rqi.loglik(test_model, returns[:days], tolerance=tolerance), []
    for size in sizes:
        runs = lp.filters.particle_filter(
            test_model, returns[:days], particles=size, replicates=20, seed=seed
        )
        value, se = runs.estimate
        rows.append({"particles": size, "filter": value, "se": se, "exact": exact})
    return pd.DataFrame(rows)


# %% tags=["hide-input"]
point = at_the_test_point.table.drop(columns="unit")
page.table(
    point.set_axis([f"{count:,} particles" for count in point.pop("particles")]),
    "The log-likelihood at the test values: from 20 filters, with its standard error, and exact.",
    at_the_test_point,
    digits=3,
)

# %% [markdown]
# ## Filtering simulated data
#
# The lecture tests its filter on one simulated series and prints a log-likelihood of −3656.83. We
# cannot draw the same series, and the number depends far more on the series than on the filter.
# So we draw many, and filter each at the lecture's effort of 500 particles and 5 replicates.


# %% tags=["hide-input"]
@page.experiment(series=200, quick={"series": 3}, noise={"loglik": 4})
def simulated_likelihoods(seed: int, series: int) -> pd.DataFrame:
    rows = []
    for number in range(seed, seed + series):
        y = lp.models.simulate(test_model, days, seed=number).y
        runs = lp.filters.particle_filter(test_model, y, particles=500, replicates=5, seed=number)
        rows.append({"loglik": runs.estimate.value, "se": runs.estimate.se})
    return pd.DataFrame(rows)


# %% tags=["hide-input"]
simulated = simulated_likelihoods.table
PRINTED = {"Log-likelihood": -3656.83, "Its Monte Carlo standard error": 0.61}
simulated = simulated[["loglik", "se"]].set_axis(list(PRINTED), axis=1).melt()
grid = Facets(simulated, col="variable", sharex=False, sharey=False)
grid.map(sns.histplot, "value", bins=25).set_titles("").set_ylabels("Simulated series")
for label, panel in grid.axes_dict.items():
    panel.axvline(PRINTED[label], color=BLACK, linestyle="--", label="Lecture")
    panel.set_xlabel(label)
    panel.locator_params(nbins=5)
figure = as_figure(grid, 2.9)
page.figure(
    figure,
    "The lecture's two numbers among those of our simulated series.",
    simulated_likelihoods,
    alt="Two histograms, each with the lecture's value inside its range.",
)

# %% [markdown]
# Both are ordinary values. That tests almost nothing, since series differ by hundreds, so neither
# is on the scorecard. Real data allows a sharp test, which follows [the method](method).

# %% [markdown]
# ## Exercises
#
# **1.** With strong negative leverage, how does a return relate to the size of the next? Simulate
# 20,000 days at $G_0 = 0$ and at $G_0 = -1.5$, with no drift.

# %% tags=["hide-cell"]
# A fall is followed by a larger move only when there is leverage.
for start in (0.0, -1.5):
    y = lp.models.simulate(test_model.replace(sigma_nu=0.0, G_0=start), 20_000).y
    print(f"G_0 = {start}: correlation {y.corr(y.abs().shift(-1), 'spearman'):.2f}")

# %% [markdown]
# **2.** A filter's likelihood is unbiased, and its logarithm is roughly normal with variance $v$.
# What is the bias of the logarithm? Check it by simulation at $v = 4$.

# %% tags=["hide-cell"]
# If log L is normal with mean m, then E[L] = exp(m + v / 2). So m is v / 2 too low.
logs = np.random.default_rng(0).normal(0.0, 2.0, 1_000_000)
print(f"{logs.mean() - np.log(np.exp(logs).mean()):.1f}")
