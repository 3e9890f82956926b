# %% [markdown]
# # How much effort IF2 needs, and the verdict
#
# IF2 [stops short](drift) of the exact profile. Two things hold it back on a long series.
# Perturbations of the lecture's size let the parameters follow each stretch of the data, so they
# end suited to its last years. Smaller perturbations cure that, but then resampling leaves a small
# swarm with few distinct values, and it settles by chance. That matters most for $G_0$ when there
# is no drift, since it then holds for every year and is perturbed once a pass.

# %% tags=["parameters"]
level = "paper"
seed = 0
perturbation = 0.002  # the standard deviation of a parameter's first steps
particles = 8000  # in each of the four searches that are averaged
iterations = 50  # passes through the series

# %% tags=["hide-input"]
import numpy as np
import pandas as pd

import latentpath as lp
from latentpath.book import Page
from latentpath.chapters.leverage.experiments.profile_likelihood import (
    DATA,
    LONG,
    PARAMETERS,
    QUADRATURE_SLACK,
    SHORT,
    declare_exact_profiles,
    declare_no_drift,
    declare_profiles,
    quadrature_options,
    returns_in,
)
from latentpath.models import StochasticLeverage

page = Page("leverage", level, seed)

# %% tags=["hide-input"]
no_drift = declare_no_drift(page)
exact = no_drift.table.set_index("period")
profiles = declare_profiles(page, no_drift)
searched = profiles.table.set_index("unit")
exact_profiles = declare_exact_profiles(page, profiles)
profile = exact_profiles.table.set_index("unit")

# %% [markdown]
# So we go on from where IF2 ended, with a tenth of the lecture's perturbation and ever more
# particles. We do so without drift, and at the point of the profile nearest its peak.

# %% tags=["hide-input"]
PARTICLES, POINTS = (2000, 8000, 32_000), (1, 7)
PERTURBATIONS = dict.fromkeys(["mu_h", "phi", "sigma_eta"], perturbation)


@page.experiment(
    data=DATA,
    units=12,
    days=None,
    iterations=iterations,
    share=1.0,
    quick={"units": (0, 1), "days": 60, "iterations": 1, "share": 0.05},
    witness_slack=QUADRATURE_SLACK,
    noise={"loglik": 3},
)
def more_effort(
    returns: pd.Series,
    prices: pd.Series,
    unit: int,
    seed: int,
    days: int | None,
    iterations: int,
    share: float,
) -> pd.DataFrame:
    point, particles = POINTS[unit % 2], int(share * PARTICLES[unit // 4])
    y = returns_in(LONG, returns, prices).iloc[:days]
    start = StochasticLeverage(**searched.loc[point, PARAMETERS])
    effort = {"particles": particles, "iterations": iterations, "cooling": 0.1, "replicates": 1}
    end = lp.if2.search(start, y, fixed="sigma_nu", steps=PERTURBATIONS, seed=seed, **effort).best
    loglik = lp.rqi.loglik(end, y, **quadrature_options(end))
    return pd.DataFrame([{"point": point, "particles": particles, **end.params, "loglik": loglik}])


# %% tags=["hide-input"]
efforts = more_effort.table.assign(seconds=more_effort.about["seconds"])
efforts["gap"] = profile.loc[efforts["point"], "loglik"].to_numpy() - efforts["loglik"]
columns = {point: f"sigma_nu = {profile.loc[point, 'sigma_nu']:.2g}" for point in POINTS}
gaps = efforts.groupby(["particles", "point"])["gap"].agg(
    lambda both: " and ".join(f"{gap:.2f}" for gap in both)
)
gaps = gaps.unstack().assign(
    seconds=efforts.groupby("particles")["seconds"].median().map("{:.0f}".format)
)
before = (profile["loglik"] - profile["if2"])[list(POINTS)].map("{:.2f}".format)
page.table(
    pd.concat([before.to_frame("The profile's searches").T, gaps.rename("{:,} particles".format)])
    .fillna("")
    .rename(columns=columns)
    .rename_axis(index=None, columns=None),
    f"How far below the exact profile each search ends, after {more_effort.settings['iterations']} "
    "more passes. Each cell has two searches, and the seconds are one's, on a busy machine.",
    more_effort,
    exact_profiles,
)
left = efforts.loc[efforts["particles"] == efforts["particles"].max(), "gap"]
page.quote(".2f", least_left=left.min(), most_left=left.max())

# %% [markdown]
# With sixteen times the particles, the searches end {glue:text}`least_left` to
# {glue:text}`most_left` below the exact profile. Before the run we set 0.5 as the test of closing
# the gap, and some miss that. The last fourfold rise in particles bought nothing.
#
# ## The effort that closes the gap
#
# Those searches end on all sides of the peak, so what is left looks like chance and not bias. An
# average should then beat the best of them. We run four new searches of 8,000 particles at each
# point, which is the work of one of the largest, and average their estimates. The test is the same.


# %% tags=["hide-input"]
@page.experiment(
    data=DATA,
    units=8,
    days=None,
    particles=particles,
    iterations=iterations,
    quick={"units": 2, "days": 60, "particles": 100, "iterations": 1},
    witness_slack=QUADRATURE_SLACK,
    noise={"mu_h": 0.2},
)
def four_searches(
    returns: pd.Series, prices: pd.Series, unit: int, seed: int, days: int | None, **effort: int
) -> pd.DataFrame:
    point, y = POINTS[unit % 2], returns_in(LONG, returns, prices).iloc[:days]
    start = StochasticLeverage(**searched.loc[point, PARAMETERS])
    how = {
        "fixed": "sigma_nu",
        "steps": PERTURBATIONS,
        "cooling": 0.1,
        "replicates": 1,
        "seed": seed,
    }
    end = lp.if2.search(start, y, **how, **effort).best
    loglik = lp.rqi.loglik(end, y, **quadrature_options(end))
    return pd.DataFrame([{"point": point, **end.params, "loglik": loglik}])


@page.experiment(
    data=DATA,
    units=2,
    days=None,
    quick={"days": 60},
    witness_slack=QUADRATURE_SLACK,
    noise={"loglik": 0.01},
)
def their_average(
    returns: pd.Series, prices: pd.Series, unit: int, days: int | None
) -> pd.DataFrame:
    ends = four_searches.table.groupby("point")[PARAMETERS].mean()
    centre, y = StochasticLeverage(**ends.loc[POINTS[unit]]), returns_in(LONG, returns, prices)
    loglik = lp.rqi.loglik(centre, y.iloc[:days], **quadrature_options(centre))
    return pd.DataFrame([{"point": POINTS[unit], **centre.params, "loglik": loglik}])


# %% tags=["hide-input"]
tops, singles = profile.loc[list(POINTS), "loglik"], four_searches.table.set_index("point")
alone = (tops - singles["loglik"]).groupby(level=0).agg(["min", "max"])
averaged = tops - their_average.table.set_index("point")["loglik"]
table = alone.set_axis(["Best search", "Worst search"], axis=1).assign(
    **{"Their average": averaged}
)
page.table(
    table.T.rename(columns=columns).rename_axis(columns=None),
    "How far below the exact profile four searches end, and the average of their estimates.",
    four_searches,
    their_average,
)
page.finding(
    "Global search",
    "The average of four long searches closes IF2's gap to the exact profile",
    ours=f"{' and '.join(averaged.map('{:.2f}'.format))} below it in log-likelihood, at "
    "two values of sigma_nu",
    holds=(averaged < 0.5).all(),
    fails_if="either is more than 0.5 below",
)
first_effort = 2 * profiles.settings["particles"] * profiles.settings["iterations"]
last_effort = 4 * four_searches.settings["particles"] * four_searches.settings["iterations"]
page.quote(".2f", averaged_left=averaged.max())
page.quote(".0f", times_the_effort=1 + last_effort / first_effort)

# %% [markdown]
# The averages end within {glue:text}`averaged_left` of the exact profile. In all, that is
# {glue:text}`times_the_effort` times the particle steps of a point on [IF2's profile](drift), and
# it takes longer than an exact search at the same point. Average only searches that share one peak.
#
# ## Where we depart from the lecture
#
# - **Sizes.** The long searches use its highest effort, but from 20 global starts where it has 100.
#   A point of IF2's profile is the better of two searches of 60 passes. The exact profile is ours.
# - **Model.** After the [page that repeats its fit](lecture) we fit the model of its equations, not
#   of its code. Our first step has no leverage, where its code draws a return for the day before
#   the data.
# - **Settings.** Its test parameters come from the course's code, since its text leaves them out.
#   We did not have the images of its figures, so ours follow its prose.
# - **Data.** The series from 1988 is ours, from the course's file of prices.
# - **Choices made after seeing results.** The test of whether its searches reach the maximum allows
#   for the error of one evaluation; we narrowed it to that after a first run. We chose the smaller
#   perturbations after seeing how far the profile's searches fell short, and the averaging after
#   more particles failed the test. The four searches that we average are new ones.
#
# ## Verdict
#
# - The lecture's log-likelihoods on the real returns follow from its code, as far as one run of a
#   random search can show. Its low $\mu_h$ is a rare snapshot of a wandering search, and no ridge.
# - That code lags the return by two days, and its searches stop short. The model as written fits
#   much better, and the best of our searches comes close to its exact maximum.
# - Stochastic leverage beats GARCH(1,1), as the lecture says. An asymmetric GARCH with heavy tails
#   beats both.
# - On our series from 1988 leverage drifts, but 2002–2012 alone does not show it. To measure how
#   much, IF2 needs smaller perturbations, more particles and an average of several searches.
#
# The [scorecard](../../book/scorecard) has every claim with its numbers.
#
# ## Exercises
#
# **1.** Basic stochastic volatility is leverage with $R_t = 0$ throughout. Show it numerically:
# find parameters of the two models that give a series the same likelihood. Their initial
# distributions differ, so put a long gap (NaN) in front of the data. Why does that help?

# %% tags=["hide-cell"]
# During the gap the state forgets H_0 and reaches its stationary distribution, where basic SV
# starts.
basic = lp.models.StochasticVolatility(mu=-0.2, phi=0.9, sigma=0.3)
flat = StochasticLeverage(sigma_nu=0, G_0=0, mu_h=-0.2, phi=0.9, sigma_eta=0.3 / np.sqrt(0.19))
y = np.r_[np.full(100, np.nan), lp.models.simulate(basic, 200, seed=1).y]
print(f"{lp.rqi.loglik(basic, y):.6f} and {lp.rqi.loglik(flat, y):.6f}")

# %% [markdown]
# **2.** How does the noise in a filter's log-likelihood fall as the particles multiply? Guess, then
# measure it with 200, 800 and 3,200 particles.

# %% tags=["hide-cell"]
# The variance is proportional to one over the particles, so each row should halve the last.
for particles in [200, 800, 3200]:
    runs = lp.filters.particle_filter(
        basic, y, particles=particles, replicates=100, precision="float64"
    )
    print(f"{particles:5} particles: standard deviation {runs.loglik.std():.3f}")

# %% [markdown]
# **3.** Volatility soared in 2008. Does that rule out a stationary model, as the lecture asks its
# readers? Simulate eleven years from the fixed-leverage fit a hundred times, and compare the most
# volatile year in each with the calmest.

# %% tags=["hide-cell"]
# A stationary but persistent log-variance often gives years that differ several times over.
fitted = StochasticLeverage(**exact.loc[SHORT, PARAMETERS])
contrasts = []
for number in range(100):
    yearly = lp.models.simulate(fitted, 11 * 252, seed=number).y.groupby(lambda t: t // 252).std()
    contrasts.append(yearly.max() / yearly.min())
print("5%, 50% and 95% points of the ratio:", np.quantile(contrasts, [0.05, 0.5, 0.95]).round(1))
