# %% [markdown]
# # UMS for durations: the shape, and mixing against slice sampling
#
# Trades come in bursts. The *stochastic conditional duration* model says that the wait before trade
# $t$ is $y_t = e^{x_t}\epsilon_t$, where $x_t$ is a hidden autoregression and $\epsilon_t$ has mean
# one. The *shape* of its Weibull or Gamma distribution says how regular the waits are.
#
# The mixture depends on that shape, so it must be rebuilt whenever the shape moves. Does the
# sampler still work, and is it worth the trouble? The settings are ours.

# %% tags=["parameters"]
level = "paper"
seed = 0
length = 1000  # time steps
phi = 0.97  # the state's persistence
sigma = 0.15  # the standard deviation of its shocks
weibull_shape = 0.8
gamma_shape = 2.0
draws = 20000  # of each chain

# %% tags=["hide-input"]
import time

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from numpyro.diagnostics import autocorrelation

import latentpath as lp
from latentpath.book import Page, at_most
from latentpath.book.style import BLUE, GREEK, ORANGE

page = Page("ums", level, seed)

# %% [markdown]
# ## Three samplers and an exact reference
#
# The baseline is a *slice sampler*, which draws one state at a time from its exact distribution. We
# give it the same moves of the parameters as the mixture sampler, so that the two differ only in
# the path. The third sampler is the plain mixture without its correction.
#
# The exact reference weights a few hundred parameter values by their exact likelihood.

# %%
TRUTHS = {
    "Weibull": lp.models.WeibullDuration(mu=0.0, phi=phi, sigma=sigma, shape=weibull_shape),
    "Gamma": lp.models.GammaDuration(mu=0.0, phi=phi, sigma=sigma, shape=gamma_shape),
}
SAMPLERS = {
    "Mixture": {},
    "Uncorrected": {"scheme": "plain", "correct": False},
    "Slice": {"scheme": "slice"},
}


# %% tags=["hide-input"]
@page.experiment(
    units=2,
    length=length,
    draws=draws,
    points=1024,
    quick={"draws": 400, "points": 32},
    timings=("seconds",),
    noise={"mean": 0.02},
)
def studies(unit: int, seed: int, length: int, draws: int, points: int) -> pd.DataFrame:
    family, truth = list(TRUTHS.items())[unit]
    y, tables = lp.models.simulate(truth, length, seed=seed).y, []
    for sampler, settings in SAMPLERS.items():
        how = {"chains": 1, "track": [length // 4, length // 2, 3 * length // 4], **settings}
        lp.ums.sample(truth, y, draws=1, warmup=50, **how)  # compiles
        started = time.process_time()
        found = lp.ums.sample(truth, y, draws=draws, seed=seed, **how)
        facts = {"seconds": time.process_time() - started, "acceptance": found.acceptance[0]}
        if sampler == "Mixture":
            exact = lp.rqi.posterior(truth, y, near=found.draws, points=points).summary
        both = lp.Draws(found.draws.values | found.tracked.values)
        table = both.summary().assign(r_hat=both.split_r_hat())
        table = table.assign(inefficiency=both.inefficiency(lags=draws // 20), **facts)
        for name, row in table.join(exact.add_prefix("exact_")).iterrows():
            chain = both[name][0]
            lags = {"lag": range(300), "trace": chain[:300], "acf": autocorrelation(chain)[:300]}
            tables.append(pd.DataFrame(lags).round(4).assign(sampler=sampler, name=name))
            tables.append(row.to_frame().T.assign(sampler=sampler, name=name, lag=-1))
    return pd.concat(tables, ignore_index=True).assign(family=family)


# %% tags=["hide-input"]
chains = studies.table.query("lag >= 0")
summaries = studies.table.query("lag < 0").set_index(["family", "sampler", "name"])
summaries["gap"] = (summaries["mean"] - summaries["exact_mean"]).abs() / summaries["exact_sd"]
summaries["se"] = (
    np.hypot(summaries["sd"] / np.sqrt(summaries["ess"]), summaries["exact_se"])
    / summaries["exact_sd"]
)
TOO_SHORT = (
    "The chain or its exact reference is too short to resolve a tenth of a standard deviation."
)
summaries["rate"] = studies.settings["draws"] / summaries["inefficiency"] / summaries["seconds"]
FAMILIES, names = list(dict.fromkeys(chains["family"])), list(TRUTHS["Gamma"].params)
parameters = summaries[summaries["exact_mean"].notna()]
for family in FAMILIES:
    rows = parameters.xs(family)
    cells = rows["mean"].map("{:.3f}".format) + rows["sd"].map(" ({:.3f})".format)
    exact = rows.xs("Mixture")
    table = pd.DataFrame({sampler: cells.xs(sampler) for sampler in SAMPLERS})
    table.insert(0, "True", pd.Series(TRUTHS[family].params))
    table["Exact"] = exact["exact_mean"].map("{:.3f}".format)
    table["Exact"] += exact["exact_sd"].map(" ({:.3f})".format)
    page.table(
        table.rename(GREEK), f"{family} durations: posterior means (standard deviations).", studies
    )
    page.check(
        "Abstract, claim 2",
        f"The sampler's posterior mean of the {family} shape is the exact one",
        published="the shape can be learned inside the chain",
        ours=f"{table.loc['shape', 'Mixture']}, against an exact {table.loc['shape', 'Exact']}",
        **at_most(exact.loc["shape", "gap"], 0.1, exact.loc["shape", "se"]),
        fails_if="its mean is over a tenth of a posterior standard deviation from the exact one",
        why=TOO_SHORT,
        main="Weibull and Gamma shapes can be learned",
        stand_in=True,
    )

# %% [markdown]
# ## How fast do they mix?
#
# The *inefficiency factor* is the number of sweeps that are worth one independent draw.

# %% tags=["hide-input"]
middle = f"x[{studies.settings['length'] // 2}]"
# A Parzen window over a twentieth of a chain leaves this relative error in a ratio of two factors.
RATIO_ERROR = np.sqrt(2 * 2 * 0.539 / 20)
SHARED_MOVES = (
    "Our slice sampler shares the mixture sampler's moves of the parameters, so the cause may be "
    "ours. The paper's baseline is probably weaker."
)
for family in FAMILIES:
    figure, axes = plt.subplots(2, 3, figsize=(7.2, 4.0))
    for (top, bottom), name in zip(axes.T, ["sigma", "shape", middle], strict=True):
        for sampler, colour, look in [("Mixture", BLUE, "-"), ("Slice", ORANGE, "--")]:
            rows = chains.query("family == @family and sampler == @sampler and name == @name")
            top.plot(rows["lag"], rows["trace"], color=colour, linewidth=0.6)
            bottom.plot(rows["lag"][:80], rows["acf"][:80], look, color=colour, label=sampler)
        top.set(title="Middle state" if name == middle else GREEK.get(name, name), xlabel="Sweep")
        bottom.set(xlabel="Lag", ylim=(-0.1, 1))
    axes[0, 0].set_ylabel("Draw")
    axes[1, 0].set_ylabel("Autocorrelation")
    figure.legend(*bottom.get_legend_handles_labels(), loc="outside lower center", ncols=2)
    page.figure(
        figure,
        f"{family} durations: the first 300 sweeps, and the autocorrelations of all.",
        studies,
        alt="The mixture sampler's autocorrelations die out sooner than the slice sampler's.",
    )
    rows = summaries.xs(family).reset_index()
    rows["name"] = rows["name"].where(rows["name"].isin(names), "states").replace(GREEK)
    factors, rates = (
        rows.pivot_table(v, "name", "sampler", sort=False) for v in ("inefficiency", "rate")
    )
    page.table(
        factors.map("{:.1f}".format) + rates.map(" ({:,.0f})".format),
        f"{family} durations: inefficiency factors by a Parzen window (and effective draws per "
        "second of one core). The last row is the mean over three states.",
        studies,
    )
    gains = factors["Slice"] / factors["Mixture"]
    for what, part in {"states": gains[["states"]], "parameters": gains.drop("states")}.items():
        page.check(
            "Abstract, claim 4",
            f"{family}: for the {what}, autocorrelation is far below slice sampling's",
            published="far below",
            ours="the inefficiency factor is lower by a factor of "
            + ", ".join(f"{g:.1f} for {n}" for n, g in part.items()),
            **at_most(np.log(3 / part), 0, RATIO_ERROR),
            fails_if="any factor is under three",
            why=SHARED_MOVES,
            main="It mixes far better than slice sampling",
            stand_in=True,
        )

# %% [markdown]
# The gap is wide for the states and narrow for the parameters. Both samplers move those in a way
# that carries the whole path along: the path's *noise* is held fixed, and not the path itself. A
# textbook slice sampler lacks that move, and we have not run one.
#
# ## Is the correction needed?

# %% tags=["hide-input"]
by_sampler = parameters.assign(z=parameters["gap"] / parameters["se"]).groupby("sampler")
table = pd.DataFrame(
    {
        "largest gap, in standard errors": by_sampler["z"].max(),
        "in posterior standard deviations": by_sampler["gap"].max(),
        "acceptance": by_sampler["acceptance"].mean(),
    }
)
page.table(
    table.loc[list(SAMPLERS)],
    "Each sampler's means against the exact ones.",
    studies,
    item="Abstract, claim 3",
)

# %% [markdown]
# At these shapes the mixture is so good that the uncorrected sampler is right too, so the table
# cannot show that the correction works. For that we need a poor mixture, on a series short enough
# for a whole path to pass: ten Gamma durations of shape 10, with the parameters known.


# %% tags=["hide-input"]
@page.experiment(draws=100_000, quick={"draws": 200}, noise={"gap": 0.05})
def corrections(seed: int, draws: int) -> pd.DataFrame:
    model = lp.models.GammaDuration(phi=0.9, sigma=0.3, shape=10.0)
    y, rows = lp.models.simulate(model, 10, seed=seed).y, []
    exact = lp.rqi.smooth(model, y)
    for sampler, correct in {"Corrected": True, "Uncorrected": False}.items():
        how = {"draws": draws, "chains": 1, "fixed": model.params, "seed": seed}
        with lp.errors.heard_warnings(repeat=False):  # of a low acceptance
            found = lp.ums.sample(model, y, scheme="plain", correct=correct, **how)
        gap, se = (found.states["mean"] - exact.mean).abs(), found.states["se"]
        facts = {"sampler": sampler, "acceptance": found.acceptance[0]}
        rows.append(pd.DataFrame({"gap": gap / exact.sd, "se": se / exact.sd, **facts}))
    return pd.concat(rows)


# %% tags=["hide-input"]
runs = dict(list(corrections.table.groupby("sampler")))
right, wrong = (at_most(rows["gap"], 0.1, rows["se"]) for rows in runs.values())
page.check(
    "Abstract, claim 3",
    "A Metropolis-Hastings step makes the sampler exact",
    published="exact",
    ours=f"the states' means are up to {runs['Corrected']['gap'].max():.2f} standard deviations "
    f"off with it, and {runs['Uncorrected']['gap'].max():.2f} without",
    holds=right["holds"],
    decisive=right["decisive"] and wrong == {"holds": False, "decisive": True},
    fails_if="a corrected mean is over a tenth of a standard deviation from the exact one",
    why="The chain is too short, or the uncorrected sampler passes the same test.",
    main="A correction makes it exact",
    stand_in=True,
)

# %% [markdown]
# The correction costs only the proposals that it rejects, so it is on by default.

# %% [markdown]
# ## Exercises
#
# **1.** A chain's autocorrelation at lag $k$ is $r^k$. Show that its inefficiency factor is $(1 +
# r) / (1 - r)$. How many sweeps give 400 effective draws at $r = 0.99$?

# %% tags=["hide-cell"]
# The factor is one plus twice the sum of the autocorrelations, which is a geometric series.
print(f"{400 * (1 + 2 * np.sum(0.99 ** np.arange(1, 5000))):,.0f} sweeps")

# %% [markdown]
# **2.** A single-site sampler draws $x_t$ given its two neighbours. Ignoring the data, how far can
# it move, as a share of the state's stationary standard deviation?

# %% tags=["hide-cell"]
# Given both neighbours the variance is sigma^2 / (1 + phi^2). So a persistent path moves slowly.
for persistence in (0.5, 0.97):
    print(f"phi = {persistence}: {np.sqrt((1 - persistence**2) / (1 + persistence**2)):.2f}")
