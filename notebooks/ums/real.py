# %% [markdown]
# # UMS on real series, and the verdict
#
# One sampler should serve all of these series with no change but the model. We run it on seven, and
# set each posterior against the exact one. The data sets are our choice, and the
# [manual](../../book/manual/data) credits them.

# %% tags=["parameters"]
level = "paper"
seed = 0
effort = 1.0  # the factor by which to lengthen every chain

# %% tags=["hide-input"]
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import latentpath as lp
from latentpath.book import Page, at_most
from latentpath.book.style import BLACK, BLUE, GREEK, GREY
from latentpath.models import (
    GammaDuration,
    Logit,
    PoissonCounts,
    StochasticVolatility,
    WeibullDuration,
)

page = Page("ums", level, seed, brief=True)

# %% [markdown]
# Each fit is one call, with the model's default priors. The Boat Race was not rowed in 28 of its
# years, and those are simply gaps.
#
# The long series of durations gets exponential noise, which has no shape. None of its waits is near
# zero, and we found that a free Weibull shape then grows without settling, until the state explains
# each wait by itself.

# %%
FITS = {
    "Polio cases": ("polio", PoissonCounts()),
    "Van drivers killed": ("vans", PoissonCounts()),
    "Boat Race": ("boats", Logit()),
    "IBM durations, Weibull": ("ibm", WeibullDuration()),
    "IBM durations, Gamma": ("ibm", GammaDuration()),
    "34,767 durations, exponential": ("trades", lp.models.ExponentialDuration()),
    "S&P 500 returns": ("returns", StochasticVolatility()),
}


# %% tags=["hide-input"]
DATA = {
    "polio": "polio",
    "vans": "van-drivers",
    "boats": "boat-race",
    "ibm": "ibm-durations",
    "trades": "trade-durations",
    "returns": "sp500-returns",
}


@page.experiment(
    data=DATA,
    units=len(FITS),
    dates=None,
    effort=effort,
    quick={"dates": 168, "effort": 0.05},
    noise={"mean": 0.05},
)
def real_fits(
    unit: int, seed: int, dates: int | None, effort: float, **series: pd.Series
) -> pd.DataFrame:
    title, (key, model) = list(FITS.items())[unit]
    y = series[key][:dates]
    draws = int(effort * (1500 if len(y) > 10_000 else 4000 if len(y) > 1000 else 20_000))
    fit = lp.fit(model, y, method="ums", draws=draws, chains=2, seed=seed)
    exact = lp.rqi.posterior(fit.model, y, near=fit.draws, points=max(draws // 10, 32))
    table = fit.draws.summary().assign(r_hat=fit.draws.split_r_hat())
    table = table.join(exact.summary.add_prefix("exact_")).rename_axis("name")

    held = lp.ums.sample(fit.model, y, fixed=list(model.params), draws=1000, warmup=200, chains=1)
    gaps = held.states["mean"] - lp.rqi.smooth(fit.model, y, tolerance=1e-3).mean
    facts = {
        "acceptance": fit.details.acceptance.min(),
        "block": fit.details.block.min(),
        "loglik": fit.loglik,
        "state_z": np.sqrt((gaps**2).mean() / (held.states["se"] ** 2).mean()),
    }
    path = fit.states.reset_index(drop=True).round(3) if len(y) < 1000 else fit.states[:0]
    path = path.reset_index(drop=True).assign(name="state")
    return pd.concat([table.reset_index().assign(**facts), path], ignore_index=True).assign(
        title=title
    )


# %% tags=["hide-input"]
rows = real_fits.table.query("name != 'state'").replace({"name": GREEK})
errors = np.hypot(rows["sd"] / np.sqrt(rows["ess"]), rows["exact_se"])
rows["z"] = (rows["mean"] - rows["exact_mean"]) / errors
rows["se"] = errors / rows["exact_sd"]
rows["gap"] = rows["z"].abs() * rows["se"]
table = pd.DataFrame(
    {
        "": rows["name"],
        "sampler": rows["mean"].map("{:.4f}".format) + rows["sd"].map(" ({:.4f})".format),
        "exact": rows["exact_mean"].map("{:.4f}".format) + rows["exact_sd"].map(" ({:.4f})".format),
        "gap": rows["z"],
        "R-hat": rows["r_hat"],
    }
).set_axis(rows["title"].mask(rows["title"].duplicated(), ""))
page.table(
    table,
    "Posterior means (standard deviations), and the gap between the two in Monte Carlo standard "
    "errors.",
    real_fits,
    digits={"gap": 1},
)
facts = rows.groupby("title", sort=False).first()
columns = {
    "acceptance": "acceptance",
    "block": "block length",
    "state_z": "states' gap",
    "loglik": "log-likelihood",
}
page.table(
    facts[list(columns)].rename(columns=columns),
    "How each chain ran. With the parameters held at their posterior mean, the last two columns "
    "give the mean path's gap to quadrature, in standard errors, and the exact log-likelihood.",
    real_fits,
    digits={"block length": 0, "log-likelihood": 1},
)
discrete = rows[rows["title"].isin(list(FITS)[:3])]
page.check(
    "Abstract, claim 5",
    "On three real series, the sampler gives the exact posterior means of logit and Poisson models",
    published="they fit the same scheme",
    ours=f"all {len(discrete)} posterior means are within {discrete['gap'].max():.2f} standard "
    "deviations of the exact ones, with our blocks and normal approximations",
    **at_most(discrete["gap"], 0.1, discrete["se"]),
    fails_if="any is over a tenth of a standard deviation away",
    why="The chains or their exact reference are too short to resolve a tenth of a standard "
    "deviation.",
    stand_in=True,
)
page.finding(
    "Abstract, claim 3",
    "Our sampler matches the exact posteriors on seven real series",
    ours=f"the largest of {len(rows)} gaps is {rows['gap'].max():.2f} standard deviations, and the "
    f"lowest acceptance {facts['acceptance'].min():.2f}",
    holds=rows["gap"].max() < 0.5,
    fails_if="any mean is over half a standard deviation away",
)
logliks = facts["loglik"].reindex(FITS)
page.quote(".1f", weibull_lead=logliks["IBM durations, Weibull"] - logliks["IBM durations, Gamma"])

# %% [markdown]
# For the IBM durations the two distributions have the same number of parameters. The Weibull's
# log-likelihood less the Gamma's is {glue:text}`weibull_lead`.
#
# ## What the states say

# %% tags=["hide-input"]
SCALES = {
    "Polio cases": (1970, 12, np.exp, "Cases a month"),
    "Van drivers killed": (1969, 12, np.exp, "Deaths a month"),
    "Boat Race": (1829, 1, lambda x: 1 / (1 + np.exp(-x)), "P(Cambridge)"),
}
paths = real_fits.table.query("name == 'state' and title in @SCALES").groupby("title", sort=False)
figure, axes = plt.subplots(len(paths), figsize=(7.2, 1.9 * len(paths)))
for panel, (title, path) in zip(axes, paths, strict=True):
    first, per_year, natural, label = SCALES[title]
    years = first + np.arange(len(path)) / per_year
    edges = (natural(path["mean"] + side * 1.645 * path["sd"]) for side in (-1, 1))
    panel.fill_between(years, *edges, color=BLUE, alpha=0.25, linewidth=0)
    panel.plot(years, natural(path["mean"]), color=BLACK)
    panel.set_title(title, loc="left")
    panel.set(ylabel=label)
    if per_year == 1:
        panel.axhline(0.5, color=GREY, linewidth=0.6)
panel.set(xlabel="Year")
page.figure(
    figure,
    "The hidden rates, with bands of 1.645 posterior standard deviations at each time step.",
    real_fits,
    alt="Polio comes in short outbreaks, deaths decline slowly, and each crew wins in streaks.",
)

# %% [markdown]
# ## Where we depart from the paper
#
# We have read only its abstract, so we cannot list what differs. All of this is ours:
#
# - **Method.** The derivation, the moves of the parameters, and the slice sampler that serves as
#   the baseline. Blocks and normal approximations are our additions, and every fit on this page has
#   them.
# - **Settings and data.** The priors, the simulated series, the lengths of the chains and the seven
#   real series.
# - **Tests.** The abstract has no numbers. We read "far below" as a factor of three.
# - **Choices made after seeing results.** We added the blocks and normal approximations after the
#   plain scheme stalled. The 34,767 durations have exponential noise because a Weibull shape did
#   not settle. We added the short test of the correction after the long one could not show it.
#
# ## Verdict
#
# This is a verdict on our version of the method, and not on the paper.
#
# - The sampler learns Weibull and Gamma shapes, and the correction makes it exact.
# - It mixes far better than our slice sampler for the states, and not for the parameters.
# - The single mixture does not serve *every* exp-exp likelihood. It fails for sharp kernels, and
#   one test for the whole path passes less often as a series grows. Blocks and normal
#   approximations mend both.
#
# ## Exercises
#
# **1.** An exponential duration is a Weibull one with shape 1, and also a Gamma one with shape 1.
# Check that all three give the same kernel for $y = 2$.

# %% tags=["hide-cell"]
for model in (lp.models.ExponentialDuration(), WeibullDuration(), GammaDuration()):
    print(type(model).__name__, [round(float(v), 4) for v in model.exp_exp(2.0, None)])

# %% [markdown]
# **2.** For a count of $y$, how much of the mixture's weight falls on its widest component? What
# does that say about counts of 10?

# %% tags=["hide-cell"]
# The tilt throws that component far from the kernel, and gives it all the weight. Near the kernel
# only a sliver of the mixture is left.
for count in (1, 3, 10):
    print(f"y = {count}: {lp.ums.components(2.0 * count, 2.0, 1.0).weights[-1]:.2f}")
