# %% [markdown]
# # RQI: a band for the whole path
#
# Suppose that we know a model's parameters and have its data. Where was the hidden state? A mean
# path with error bars answers that one time step at a time. But a reader of the picture makes
# statements about the *whole* path: volatility peaked here, and never fell below that.
#
# {cite:t}`gilch2025` build a band that holds the entire path with a stated probability. They
# compute it without simulation, by *recursive quadrature and interpolation* (RQI), and then widen
# it for the error in estimated parameters. This page explains the band, and the next gives [the
# method in full](method). Then we reproduce the paper's [convergence rates](convergence), its [band
# union](union), and its example of [prices that are seldom recorded](inventory).

# %% tags=["parameters"]
level = "paper"
seed = 0
phi = 0.9  # the state's persistence
sigma = 0.4  # the standard deviation of its shocks
length = 100  # time steps

# %% tags=["hide-input"]
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes

import latentpath as lp
from latentpath.book import Page
from latentpath.book.style import BLACK, BLUE, GREY, ORANGE, RED

page = Page("rqi", level, seed)

# %% [markdown]
# ## One integral at a time
#
# We use stochastic volatility, where the return $y_t$ has log-variance $x_t$:
#
# $$
# y_t = e^{x_t/2}\,\epsilon_t, \qquad x_t = \mu + \phi\,(x_{t-1} - \mu) + \sigma\,\eta_t .
# $$
#
# Anything we want to know about the path is an integral over all $T$ states. That sounds hopeless,
# but each state touches only its neighbours, so we can integrate them out in turn. Let
# $f_t(x_{t-1})$ be the density of the data from $t$ on, given the state just before. Then
#
# $$
# f_t(x_{t-1}) = \int p(x_t \mid x_{t-1})\, p(y_t \mid x_t)\, f_{t+1}(x_t)\, dx_t ,
# $$
#
# starting from $f_{T+1} = 1$ and ending with the likelihood. Each step is an integral in one
# dimension, which a few dozen well-placed points give to many digits.
#
# Two small changes give everything else. Put a factor $x_t$ in the step at one time step, divide by
# the likelihood, and you have the mean at that time step. Restrict every step to an interval,
# divide by the likelihood, and you have the probability that the path stays inside all the
# intervals.
#
# The paper runs this recursion anew for each time step's mean, and remarks that the work could be
# shared. `lp.rqi.smooth` shares it: one pass forward and one backward serve every time step.

# %%
model = lp.models.StochasticVolatility(phi=phi, sigma=sigma)
simulated = lp.models.simulate(model, length, seed=seed)
smoothed = lp.rqi.smooth(model, simulated.y, densities=True)
likeliest = lp.rqi.most_likely_path(model, simulated.y)

# %% tags=["hide-input"]
figure, (top, bottom) = plt.subplots(2, figsize=(7.2, 4.4), sharex=True, height_ratios=[1, 2.4])
top.vlines(simulated.y.index, 0, simulated.y, color=GREY)
top.set(ylabel="Return $y_t$")
distributions = smoothed.densities.loc[:, -3.5:3.5]
bottom.pcolormesh(
    distributions.index,
    distributions.columns,
    distributions.T,
    cmap="Blues",
    vmax=1.6 * distributions.max(axis=None),
)
bottom.plot(simulated.states, color=BLACK, label="True path")
bottom.plot(smoothed.mean, color=BLUE, label="Smoothed mean")
bottom.plot(likeliest, "--", color=ORANGE, label="Most likely path")
bottom.set(xlabel="Time step", ylabel="Log-variance $x_t$")
figure.legend(loc="outside lower center", ncols=3)
page.figure(
    figure,
    "Simulated returns, and the exact density of the state at each time step given all of them.",
    alt="A blue ribbon of probability follows the jagged true path, with the mean along it.",
)

# %% [markdown]
# ## Is it exact?
#
# A linear Gaussian model has an answer in closed form, from the Kalman smoother. We make the test
# harder with a gap of ten time steps, and with three time steps on which the state itself is
# recorded.

# %%
linear = lp.models.LinearGaussian(phi=0.9, sigma=0.5, tau=0.5)
other = lp.models.simulate(linear, 100, seed=seed)
times = other.y.index
data = lp.models.Data(
    other.y.mask(times.isin(range(40, 50))), states=other.states.where(times.isin([10, 45, 80]))
)
ours, kalman = lp.rqi.smooth(linear, data), lp.filters.kalman_smoother(linear, data)
gap = max(np.abs(ours.mean - kalman.mean).max(), np.abs(ours.sd**2 - kalman.sd**2).max())

# %% tags=["hide-input"]
page.finding(
    "Section 3.1.3",
    "One shared pass gives every smoothed mean and variance, with gaps and observed states",
    ours=f"largest gap to the Kalman smoother {gap:.0e}",
    holds=gap < 1e-6,
    fails_if="any gap exceeds 1e-6",
)

# %% [markdown]
# ## Three bands
#
# All the bands here are the smoothed mean plus and minus $c$ smoothed standard deviations. They
# differ only in the *scale* $c$.
#
# - The **pointwise** band takes $c = 1.96$, which is right for any one time step.
# - The **Bonferroni** band splits the 5% among the $T$ time steps, as though misses never
#   coincided.
# - The **simultaneous** band searches for the $c$ whose exact coverage is 95%.

# %%
KINDS = ["pointwise", "simultaneous", "bonferroni"]
bands = {kind: lp.rqi.band(model, simulated.y, 0.95, kind=kind) for kind in KINDS}
draws = lp.rqi.sample_paths(model, simulated.y, 2000, seed=seed)


# %% tags=["hide-input"]
def escapes(band: lp.rqi.Band) -> pd.DataFrame:
    return draws.lt(band.lower, axis=0) | draws.gt(band.upper, axis=0)


# %% tags=["hide-input"]
figure, axes = plt.subplots(1, 2, figsize=(7.2, 3.0), sharey=True)
for panel, kind in zip(axes, KINDS, strict=False):
    band, few = bands[kind], draws.iloc[:, :20]
    panel.fill_between(
        simulated.y.index, band.lower, band.upper, color=BLUE, alpha=0.2, linewidth=0
    )
    panel.plot(few, color=GREY, linewidth=0.3)
    panel.plot(few.where(escapes(band)), "o", color=RED, markersize=2)
    panel.set(title=kind.capitalize(), xlabel="Time step")
axes[0].set(ylabel="Log-variance")
page.figure(
    figure,
    "Twenty exact draws of the path against two 95% bands. Red dots mark where one escapes.",
    alt="Many red dots lie outside the pointwise band, and hardly any outside the other.",
)
rows = {
    kind: [band.scale, band.coverage, 1 - escapes(band).any().mean()]
    for kind, band in bands.items()
}
page.table(
    pd.DataFrame(rows, ["scale", "exact coverage", "share of 2,000 draws inside"]).T,
    "The probability that each band holds the whole path, by quadrature and by counting.",
    digits=3,
)
page.quote(".0%", pointwise=bands["pointwise"].coverage)

# %% [markdown]
# The pointwise band holds the whole path only {glue:text}`pointwise` of the time.
#
# Asking for more certainty costs little width, because normal tails are so thin.

# %% tags=["hide-input"]
frames = {}
for wanted in (0.2, 0.5, 0.8, 0.95, 0.99):
    band = lp.rqi.band(model, simulated.y, wanted)
    frames[f"{wanted:.0%}"], panel = plt.subplots(figsize=(7.2, 2.6))
    panel.fill_between(
        simulated.y.index, band.lower, band.upper, color=BLUE, alpha=0.2, linewidth=0
    )
    panel.plot(simulated.states, color=BLACK)
    inside = 1 - escapes(band).any().mean()
    panel.set_title(f"Scale {band.scale:.2f}; {inside:.1%} of the draws stay inside", loc="left")
    panel.set(xlabel="Time step", ylabel="Log-variance", ylim=(-4, 4))
page.slider(
    "Level",
    frames,
    "The simultaneous band at each level, and the true path.",
    alt="The band widens slowly as its level rises.",
)

# %% [markdown]
# ## Try it
#
# The band trusts the parameters. See what a wrong persistence or shock size does to it.


# %%
@page.controls(phi=(0.5, 0.98, 0.01), sigma=(0.1, 0.8, 0.05), chance=[0.5, 0.8, 0.95, 0.99])
def band_it(panel: Axes, phi: float = 0.9, sigma: float = 0.4, chance: float = 0.95) -> str:
    """The exact simultaneous band at these parameters, and the true path."""
    band = lp.rqi.band(model.replace(phi=phi, sigma=sigma), simulated.y, chance)
    panel.fill_between(simulated.y.index, band.lower, band.upper, alpha=0.2, linewidth=0)
    panel.plot(simulated.states, color=BLACK)
    panel.set(xlabel="Time step", ylabel="Log-variance")
    outside = (~simulated.states.between(band.lower, band.upper)).sum()
    return f"Scale {band.scale:.2f}; the path is outside on {outside} time steps"


# %% [markdown]
# ## Eleven years of S&P 500 volatility
#
# The paper stops at 100 time steps. With the shared pass, the 2,769 returns of the
# [leverage chapter](../leverage/model) are no trouble. We fit basic stochastic volatility, and take
# the band at the estimate.


# %% tags=["hide-input"]
@page.experiment(
    data={"returns": "sp500-returns"}, days=None, quick={"days": 100}, noise={"scale": 1e-4}
)
def sp500_band(returns: pd.Series, days: int | None) -> pd.DataFrame:
    y = returns[:days]
    fit = lp.fit(lp.models.StochasticVolatility(), y, method="rqi")
    found = {kind: lp.rqi.band(fit.model, y, kind=kind) for kind in KINDS}
    return fit.states.round(5).assign(
        scale=found["simultaneous"].scale,
        bonferroni_scale=found["bonferroni"].scale,
        bonferroni=found["bonferroni"].coverage,
        pointwise=found["pointwise"].coverage,
    )


# %% tags=["hide-input"]
states = sp500_band.table
years, facts = 2002 + states.index / 251.7, states.iloc[0]


def annualised(scale: float) -> pd.Series:
    return np.sqrt(252) * np.exp((states["mean"] + scale * states["sd"]) / 2)


figure, panel = plt.subplots()
for scale, shade, label in [(facts["scale"], 0.2, "Simultaneous"), (1.96, 0.35, "Pointwise")]:
    edges = annualised(-scale), annualised(scale)
    panel.fill_between(years, *edges, color=BLUE, alpha=shade, linewidth=0, label=label)
panel.plot(years, annualised(0), color=BLACK, linewidth=0.7, label="At the mean log-variance")
panel.set(xlabel="Year", ylabel="Volatility (% a year)", yscale="log")
panel.set_yticks([5, 10, 20, 50, 100], [5, 10, 20, 50, 100])
figure.legend(loc="outside lower center", ncols=3)
page.figure(
    figure,
    "S&P 500 volatility with its exact 95% bands. Trading days are spaced evenly across the years.",
    sp500_band,
    alt="Volatility peaks in late 2008. The simultaneous band is about twice the pointwise width.",
    zoom=True,
)
page.quote(".2f", scale=facts["scale"], bonferroni_scale=facts["bonferroni_scale"])
page.quote(".1%", bonferroni=facts["bonferroni"])
page.quote(".0e", sp500_pointwise=facts["pointwise"])

# %% [markdown]
# The exact scale is {glue:text}`scale`. Bonferroni's is {glue:text}`bonferroni_scale`, and covers
# {glue:text}`bonferroni`: a small loss, for a band that needs no integral. The pointwise band holds
# the whole path with probability {glue:text}`sp500_pointwise`.

# %% [markdown]
# ## Exercises
#
# **1.** If misses at different time steps were independent, how often would the pointwise band hold
# the whole path? Compare with its exact coverage.

# %% tags=["hide-cell"]
# Neighbouring misses coincide, so the true coverage is higher. It is still hopeless.
print(f"{0.95**length:.3f} against {bands['pointwise'].coverage:.3f}")

# %% [markdown]
# **2.** Use the 2,000 draws to find the probability that the log-variance ever exceeded 2, and
# check it by quadrature.

# %% tags=["hide-cell"]
# Never exceeding 2 is staying in a band with no lower edge.
exactly = 1 - lp.rqi.coverage(model, simulated.y, -np.inf, 2.0)
print(f"{(draws > 2).any().mean():.2f} against {exactly:.2f}")
