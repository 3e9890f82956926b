# %% [markdown]
# # Why the lecture's mean log-variance is so low
#
# The lecture's best $\mu_h$ is −1.10, lower than any of [our global searches](lecture) found.
# Perhaps the likelihood has a flat ridge along $\mu_h$? We hold $\mu_h$ at each of several values,
# and maximise the exact likelihood with fixed leverage over the rest. As a check with drift, we
# also filter the lecture's best point with only $\mu_h$ moved.

# %% tags=["parameters"]
level = "paper"
seed = 0
particles = 500  # in each repeat of the lecture's searches
iterations = 20  # passes through the series

# %% tags=["hide-input"]
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import stats

import latentpath as lp
from latentpath.book import Page
from latentpath.book.style import BLACK, BLUE, GREY
from latentpath.chapters.leverage.experiments.lecture_code import (
    BOX,
    PRINTED_BEST,
    TEST_VALUES,
    CodedLeverage,
    lagged,
)

page = Page("leverage", level, seed)
RETURNS = {"returns": "sp500-returns"}

# %% tags=["hide-input"]
LEVELS = (PRINTED_BEST["mu_h"], -0.8, -0.6, -0.4, -0.2, 0.0, 0.2)


@page.experiment(
    data=RETURNS,
    units=len(LEVELS),
    days=None,
    iterations=60,
    particles=10_000,
    quick={"units": (0, 4), "days": 60, "iterations": 1, "particles": 10_000},
    noise={"profile": 1e-4},
)
def level_profile(
    returns: pd.Series, unit: int, seed: int, days: int | None, iterations: int, particles: int
) -> pd.DataFrame:
    y, held = returns[:days], {"mu_h": LEVELS[unit]}
    start, drive = CodedLeverage(**TEST_VALUES).replace(G_0=-1.0), {"covariates": lagged(y, 2)}
    peak = lp.rqi.maximise(start, y, fixed=held | {"sigma_nu": 0}, iterations=iterations, **drive)
    moved = CodedLeverage(**PRINTED_BEST | held)
    runs = lp.filters.particle_filter(
        moved, y, particles=particles, replicates=10, seed=seed, **drive
    )
    value, se = runs.estimate
    return pd.DataFrame([held | {"profile": peak.loglik, "moved": value, "se": se}])


# %% tags=["hide-input"]
levels = level_profile.table.set_index("mu_h")
figure, panel = plt.subplots(figsize=(7.2, 3.0))
panel.plot(levels["profile"], "o-", color=BLUE, label="Exact profile, fixed leverage")
bars = {"fmt": "s--", "color": GREY, "label": "The lecture's other five values"}
panel.errorbar(levels.index, levels["moved"], 2 * levels["se"], **bars)
panel.set(xlabel=r"$\mu_h$", ylabel="Log-likelihood")
figure.legend(loc="outside lower center", ncols=2)
page.figure(
    figure,
    "The likelihood of the model as coded. The lecture's best point is at the far left.",
    level_profile,
    alt="Both curves peak near zero, and are far lower at the lecture's value.",
)
falls = levels.max() - levels.iloc[0]
page.quote(".0f", profile_fall=falls["profile"], moved_fall=falls["moved"])
page.finding(
    "Global search",
    "The printed mu_h does not lie on a flat ridge",
    ours=f"the exact profile is {falls['profile']:.1f} below its top there",
    holds=falls["profile"] > 1.92,
    fails_if="it is within 1.92 of the top, and so inside a 95% interval",
)

# %% [markdown]
# There is no ridge. The profile falls by {glue:text}`profile_fall`, and moving $\mu_h$ alone would
# have gained the lecture {glue:text}`moved_fall`. So the value comes from the search. The course's
# code fixes the seed of its five starts, which lets us repeat those very searches and watch their
# last ten passes.


# %% tags=["hide-input"]
@page.experiment(
    data=RETURNS,
    units=30,
    particles=particles,
    iterations=iterations,
    quick={"units": 1, "particles": 50, "iterations": 2},
    noise={"mu_h": 0.3},
)
def late_passes(returns: pd.Series, seed: int, particles: int, iterations: int) -> pd.DataFrame:
    starts = np.random.RandomState(397).uniform(*np.transpose([*BOX.values()]), (5, len(BOX)))
    found = lp.if2.search(
        CodedLeverage(**TEST_VALUES),
        returns,
        covariates=lagged(returns, 2),
        starts=pd.DataFrame(starts, columns=list(BOX)),
        particles=particles,
        iterations=iterations,
        replicates=2,
        seed=seed,
    )
    late = found.traces.query("iteration > @iterations / 2")[["mu_h", "phi"]]
    return late.join(found.estimates["loglik"], on="start")


# %% tags=["hide-input"]
passes = late_passes.table
passes["lost"] = passes["loglik"] < passes["loglik"].median() - 1000
disasters = passes.groupby(["start", "unit"])["lost"].first().groupby("start").sum()
sound = passes[~passes["lost"]]
away = (sound["mu_h"] - sound["mu_h"].mean()).abs()
printed_away = abs(PRINTED_BEST["mu_h"] - sound["mu_h"].mean())
as_far = int((away >= printed_away).sum())
expected = 2 * len(sound) * stats.norm.sf(printed_away / sound["mu_h"].std())
memory = sound["mu_h"].corr(sound.groupby(["unit", "start"])["mu_h"].shift())
figure, panel = plt.subplots(figsize=(7.2, 3.0))
panel.plot(1 - sound["phi"], sound["mu_h"], ".", ms=2.5, color=BLUE, label="Our passes")
best = 1 - PRINTED_BEST["phi"], PRINTED_BEST["mu_h"]
panel.plot(*best, "*", ms=11, color=BLACK, label="The lecture's best")
panel.set(xscale="log", xlabel=r"$1 - \phi$", ylabel=r"$\mu_h$")
figure.legend(loc="outside lower center", ncols=2)
page.figure(
    figure,
    "The swarm's mean after each late pass, from the lecture's own starts.",
    late_passes,
    alt="A cloud of points that fans out as phi nears one. The lecture's point is at its edge.",
)
page.quote(",.0f", as_far=as_far, sound=len(sound), worst_start=disasters.max())
page.quote(".0f", start_repeats=passes["unit"].nunique())
page.quote(".2f", memory=memory)
page.finding(
    "Global search",
    "A short search sometimes leaves mu_h as far out as the printed value",
    ours=f"{as_far} of {len(sound):,} late passes do, where a normal distribution gives "
    f"{expected:.1g}",
    holds=as_far > 0,
    fails_if="none does",
)

# %% [markdown]
# A pass largely forgets where the last one left $\mu_h$: their correlation is {glue:text}`memory`.
# The estimate is a snapshot of a wandering swarm. It wanders furthest when $\phi$ is near one, as
# the lecture's is, because $\mu_h$ then hardly affects the next few days. Of our {glue:text}`sound`
# snapshots, {glue:text}`as_far` are as far from the centre as the lecture's, on either side. So it
# had rare luck, of a kind that our searches have too.
#
# Its disaster is no surprise. One of its five starts has strong leverage of the wrong sign, and is
# lost in {glue:text}`worst_start` of our {glue:text}`start_repeats` repeats.
#
# The [next page](maximum) fits the model as its equations have it.

# %% [markdown]
# ## Exercises
#
# **1.** A change in $\mu_h$ moves the expected log-variance $k$ days ahead by $1 - \phi^k$ of
# itself. How many days does half of it take, at the lecture's best $\phi$ and at 0.95?

# %% tags=["hide-cell"]
# The nearer phi is to one, the longer a wrong mu_h goes unpunished.
for phi in (PRINTED_BEST["phi"], 0.95):
    print(f"phi = {phi}: {np.log(0.5) / np.log(phi):.0f} days")
