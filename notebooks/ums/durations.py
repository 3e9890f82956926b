# %% [markdown]
# # Learning the shape of waiting times
#
# Trades come in bursts. The *stochastic conditional duration* model says that the wait before trade
# $t$ is $y_t = e^{x_t}\epsilon_t$, where $x_t$ is a hidden autoregression and $\epsilon_t$ has mean
# one. The *shape* of its Weibull or Gamma law says how regular the waits are.
#
# The mixture depends on that shape, so it must be rebuilt whenever the shape moves. Does the
# sampler still work, and is it worth the trouble? As on the last page, the settings are ours.

# %% tags=["parameters"]
level = "paper"
seed = 0

# %% tags=["hide-input"]
import time

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from numpyro.diagnostics import autocorrelation

import latentpath as lp
from latentpath.book import Page
from latentpath.book.style import BLUE, GREEK, ORANGE

page = Page("ums", level, seed)

# %% [markdown]
# ## Three samplers and a referee
#
# The baseline is a *slice sampler*, which draws one state at a time from its exact law. We give it
# the same moves of the parameters as the mixture sampler, so that the two differ only in the path.
# The third sampler is the plain mixture without its correction.
#
# The referee weights a few hundred parameter values by their exact likelihood.

# %%
TRUTHS = {
    "Weibull": lp.models.WeibullDuration(mu=0.0, phi=0.97, sigma=0.15, shape=0.8),
    "Gamma": lp.models.GammaDuration(mu=0.0, phi=0.97, sigma=0.15, shape=2.0),
}
SAMPLERS = {
    "Mixture": {},
    "Uncorrected": {"scheme": "plain", "correct": False},
    "Slice": {"scheme": "slice"},
}


@page.experiment(
    units=2,
    length=1000,
    draws=20_000,
    points=1024,
    quick={"units": 1, "draws": 400, "points": 32},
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
        table = both.summary().assign(inefficiency=both.inefficiency(lags=draws // 20), **facts)
        for name, row in table.join(exact.add_prefix("exact_")).iterrows():
            chain = both[name][0]
            lags = {"lag": range(300), "trace": chain[:300], "acf": autocorrelation(chain)[:300]}
            tables.append(pd.DataFrame(lags).round(4).assign(sampler=sampler, name=name))
            tables.append(row.to_frame().T.assign(sampler=sampler, name=name, lag=-1))
    return pd.concat(tables, ignore_index=True).assign(family=family)


# %% tags=["hide-input"]
chains = studies.table.query("lag >= 0")
summaries = studies.table.query("lag < 0").set_index(["family", "sampler", "name"])
summaries["z"] = (summaries["mean"] - summaries["exact_mean"]) / np.hypot(
    summaries["sd"] / np.sqrt(summaries["ess"]), summaries["exact_se"]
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
    page.table(table.rename(GREEK), f"{family} durations: posterior means (deviations).", studies)
    page.check(
        "Abstract, claim 2",
        f"The {family} shape can be learned inside the chain",
        published="it can",
        ours=f"{table.loc['shape', 'Mixture']}, against an exact {table.loc['shape', 'Exact']}",
        holds=abs(exact.loc["shape", "z"]) < 3,
        stand_in=True,
    )

# %% [markdown]
# ## How fast do they mix?
#
# The *inefficiency factor* is the number of sweeps that are worth one independent draw.

# %% tags=["hide-input"]
middle = f"x[{studies.settings['length'] // 2}]"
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
    page.check(
        "Abstract, claim 4",
        f"{family}: autocorrelation is far below slice sampling's (taken as a factor of three)",
        published="far below",
        ours=f"{gains['states']:.0f} times lower for the states, and {gains['σ']:.1f} times for σ",
        holds=gains["states"] > 3,
        stand_in=True,
    )

# %% [markdown]
# The gap is widest for the states. It is narrower for the parameters, because both samplers move
# them in a way that carries the whole path along: the path's *noise* is held fixed, and not the
# path itself. A textbook slice sampler lacks that move, and would do worse.
#
# ## Is the correction needed?

# %% tags=["hide-input"]
worst = parameters["z"].abs().groupby("sampler", sort=False).max()
shifts = (parameters["mean"] - parameters["exact_mean"]) / parameters["exact_sd"]
table = pd.DataFrame(
    {
        "largest gap, in standard errors": worst,
        "in posterior deviations": shifts.abs().groupby("sampler").max(),
        "acceptance": parameters["acceptance"].groupby("sampler").mean(),
    }
)
page.table(table.loc[list(SAMPLERS)], "Each sampler's means against the exact ones.", studies)
page.check(
    "Abstract, claim 3",
    "A cheap Metropolis-Hastings step makes the sampler exact",
    published="exact",
    ours=f"within {worst['Mixture']:.1f} standard errors of the exact means, with "
    f"{table.loc['Mixture', 'acceptance']:.0%} accepted",
    holds=worst["Mixture"] < 3.5,
    stand_in=True,
)

# %% [markdown]
# At these shapes the mixture is so good that the uncorrected sampler is hard to fault. The
# correction costs only the proposals that it rejects, and at the shapes of the [last page](mixture)
# it is what stands between a stalled chain and a wrong one. So it is on by default.
