# %% [markdown]
# # SGLD against the exact answer
#
# A KSD [ranks methods](exchange) on the exchange rates, but does not say whether the best is any
# good. Quadrature does. With this much data the posterior is a normal distribution about the
# maximum of the likelihood, with the standard errors as its standard deviations.

# %% tags=["parameters"]
level = "paper"
seed = 0
steps = 24000  # of the chains that start at the peak
buffers = [0, 5, 10, 20, 40, 100]  # to compare; the last is taken for the truth
windows = 1000  # on which they are compared

# %% tags=["hide-input"]
import time

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import latentpath as lp
from latentpath.book import Page
from latentpath.book.style import GREEK, GREY, ORANGE
from latentpath.chapters.sgld.experiments.exchange_rates import (
    MINUTES,
    NEAR_MODE,
    chosen_chains,
    declare_exact_maxima,
    declare_minute_chains,
    declare_minute_costs,
    declare_minute_trials,
    train_and_test,
)
from latentpath.chapters.sgld.experiments.samplers import Setup
from latentpath.models import ScaledVolatility
from latentpath.sgld import ParticleScore

page = Page("sgld", level, seed)

# %% tags=["hide-input"]
FULL_SIZE = level == "paper"
setup = Setup.of(page)
minute_costs = declare_minute_costs(page, setup)
minute_trials = declare_minute_trials(page, setup, minute_costs)
minute_chains = declare_minute_chains(page, setup, minute_costs, minute_trials)
results = chosen_chains(minute_trials, minute_chains)

# %% [markdown]
# To see where the two windowed samplers would settle, we also start them at the maximum, with
# $\varepsilon = 0.01$.
#
# We add `lp.fit(..., method="sgld")`, which goes beyond the paper in four ways. It takes each
# window's gradient by quadrature. It scales its steps to the posterior's shape. It subtracts
# the same window's gradient at the peak, a *control variate*, which cancels most of the noise and
# most of the buffer's bias. Last, it draws the most sensitive windows more often and counts them
# for less. Without that, a window full of zeros now and then throws the chain.


# %% tags=["hide-input"]
exact_maxima = declare_exact_maxima(page)
exact = exact_maxima.table.query("unit == 0").set_index("name")
peak = NEAR_MODE["Volatility"].replace(**exact["estimate"])


@page.experiment(data=MINUTES, units=2, steps=steps, quick={"steps": 8}, noise={"mean": 0.02})
def from_the_peak(minutes: pd.Series, unit: int, seed: int, steps: int) -> pd.DataFrame:
    method = ["No buffer", "Buffer"][unit]
    train, _ = train_and_test(minutes, FULL_SIZE)
    found = lp.sgld.sample(
        peak,
        train,
        step=0.01 / len(train.y),
        steps=steps,
        chains=1,
        estimator=ParticleScore(setup.particle_count, guided=False),
        buffer=setup.window(method)["buffer"],
        capacity=None if FULL_SIZE else len(train.y),
        seed=seed,
        **lp.sgld.paper_settings(peak),
    )
    table = found.draws.after(steps // 3).summary()[["mean", "sd"]].rename_axis("name")
    return table.assign(method=f"{method}, from the peak")


@page.experiment(
    data=MINUTES,
    effort={},
    quick={"effort": {"steps": 20, "chains": 1}},
    timings=("seconds",),
    noise={"estimate": 0.003},
)
def default_fit(minutes: pd.Series, seed: int, effort: dict) -> pd.DataFrame:
    started = time.perf_counter()
    train, _ = train_and_test(minutes, FULL_SIZE)
    fit = lp.fit(ScaledVolatility(), train, method="sgld", seed=seed, **effort)
    return fit.params.rename_axis("name").assign(seconds=time.perf_counter() - started)


# %% tags=["hide-input"]
SETTLED = "Buffer, from the peak"
tuned = default_fit.table.set_index("name")
sampled = pd.concat([results[results["model"] == "Volatility"], from_the_peak.table])
sampled = sampled.groupby(["method", "name"], sort=False)
means, deviations = (sampled[column].mean().unstack(sort=False) for column in ("mean", "sd"))
means.loc["lp.fit"], deviations.loc["lp.fit"] = tuned["estimate"], tuned["sd"]
gaps, widths = (means - exact["estimate"]) / exact["sd"], deviations / exact["sd"]
table = means.map("{:.4f}".format) + gaps.map(" ({:+.1f})".format)
table.loc["Exact maximum"] = exact["estimate"].map("{:.4f}".format)
page.table(
    table.rename(columns=GREEK).assign(**{"width": widths.mean(axis=1)}),
    "Posterior means, with their gaps to the exact maximum in standard errors. The width is a "
    "chain's standard deviation over the standard error, averaged over parameters; it should be 1.",
    minute_chains,
    exact_maxima,
    from_the_peak,
    default_fit,
    digits=1,
)
page.quote(".0f", paper_gap=gaps.loc[SETTLED].abs().max())
page.finding(
    "Section 5.3.3",
    "At ε = 0.01 the buffered sampler settles off the exact maximum, and our default on it",
    ours=f"up to {gaps.loc[SETTLED].abs().max():.0f} standard errors off for the paper's sampler "
    f"from the peak, and {gaps.loc['lp.fit'].abs().max():.2f} for lp.fit",
    holds=gaps.loc[SETTLED].abs().max() > 2 and gaps.loc["lp.fit"].abs().max() < 0.5,
    fails_if="the first is within 2 standard errors, or the second beyond a half",
)

# %% [markdown]
# Even from the peak, the paper's buffered sampler misses by up to {glue:text}`paper_gap` standard
# errors. Our default is on target. The [comparison](../compare/contest) times it on these returns.
#
# ## Is a buffer of 10 enough?
#
# The fitted $\phi$ is near 0.976, so the theorem's bound shrinks the error by only a fifth over ten
# time steps. The data may do better than the bound. For each buffer we compute exact gradients on
# the same 1,000 windows, and find how far their error would move the peak.

# %% tags=["hide-input"]
EXACT = lp.rqi.QuadratureScore(lp.rqi.Grid(-22.0, 10.0, 160))


@page.experiment(
    data=MINUTES,
    buffers=tuple(buffers),
    windows=windows,
    quick={"buffers": (10, 20, 40), "windows": 16},
    noise={"shift": 1e-4},
)
def needed_buffer(minutes: pd.Series, seed: int, buffers: tuple, windows: int) -> pd.DataFrame:
    train, _ = train_and_test(minutes, FULL_SIZE)

    def gradients(model: ScaledVolatility, buffer: int) -> pd.DataFrame:
        how = {"estimator": EXACT, "replicates": windows, "seed": seed}
        how["capacity"] = None if FULL_SIZE else 121
        return lp.sgld.gradients(model, train, buffer=buffer, **how)

    best = gradients(peak, buffers[-1])
    shifted = {name: peak.replace(**{name: value + 1e-5}) for name, value in peak.params.items()}
    information = [
        (best - gradients(model, buffers[-1])).mean() / 1e-5 for model in shifted.values()
    ]
    tables = []
    for buffer in buffers[:-1]:
        moves = pd.DataFrame(np.linalg.solve(information, (gradients(peak, buffer) - best).T).T)
        found = {"name": list(shifted), "shift": moves.mean(), "se": moves.sem()}
        tables.append(pd.DataFrame(found).assign(buffer=buffer))
    return pd.concat(tables)


# %% tags=["hide-input"]
moves = needed_buffer.table
moves[["shift", "se"]] = moves[["shift", "se"]].div(moves["name"].map(exact["sd"]), axis=0)
figure, panel = plt.subplots(figsize=(7.2, 2.9))
for (name, rows), mark in zip(moves.groupby("name"), ["o-", "s--", "^:"], strict=True):
    panel.errorbar(rows["buffer"], rows["shift"], 2 * rows["se"], fmt=mark, label=GREEK[name])
panel.axhspan(-1, 1, color=GREY, alpha=0.2, lw=0)
panel.axvline(10, color=ORANGE, linewidth=0.6)
panel.set(xlabel="Buffer $B$", ylabel="Shift (standard errors)", yscale="symlog")
figure.legend(loc="outside lower center", ncols=3)
page.figure(
    figure,
    "How far the buffer's bias moves the estimates, to first order. Grey is one standard error.",
    needed_buffer,
    alt="The shifts in phi and sigma shrink toward zero as the buffer grows.",
)
worst = moves["shift"].abs().groupby(moves["buffer"]).max()
page.quote(".1f", shift_at_ten=worst[10], shift_at_twenty=worst[20])
page.finding(
    "Section 5.3.3",
    "On these returns the paper's buffer of 10 is too short",
    ours=f"its bias moves an estimate by {worst[10]:.1f} standard errors, against {worst[20]:.1f} "
    "at B = 20",
    holds=(moves["shift"].abs() - 2 * moves["se"])[moves["buffer"] == 10].max() > 1,
    fails_if="no estimate clearly moves by more than one",
)

# %% [markdown]
# No. A buffer of 10 moves an estimate by {glue:text}`shift_at_ten` standard errors, and a buffer of
# 20 by {glue:text}`shift_at_twenty`. The bias stays put as a series grows, while the standard
# errors shrink. So a longer series needs a longer buffer.

# %% [markdown]
# ## Exercises
#
# **1.** The shift in standard errors grows as $\sqrt T$. With a buffer of 10, on how long a series
# would it have been one standard error?

# %% tags=["hide-cell"]
# Divide the 294,478 minutes by the square of the shift.
print(f"about {round(294_478 / worst[10] ** 2, -3):,.0f}")
