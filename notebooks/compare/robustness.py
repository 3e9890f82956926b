# %% [markdown]
# # Which method? Awkward data
#
# Real series are less tidy than simulated ones. We take one simulated series of 1,000 returns and
# make it awkward in four ways. Each method then fits it with its default settings.

# %% tags=["parameters"]
level = "paper"
seed = 0
length = 1000  # time steps
phi = 0.97  # the state's true persistence
sigma = 0.2  # the standard deviation of its shocks
outlier = -20.0  # the return on the day of a crash

# %% tags=["hide-input"]
import functools

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numpyro.distributions import Normal

import latentpath as lp
from latentpath.book import Page
from latentpath.book.style import BLACK, BLUE, GREEK, GREY, LOOKS, RED

page = Page("compare", level, seed)

# %% tags=["hide-input"]
T = length if level == "paper" else 300

# %%
TRUTH = lp.models.StochasticVolatility(mu=0.0, phi=phi, sigma=sigma)
clean = lp.models.simulate(TRUTH, T, seed=seed).y
day = np.arange(T) % (T // 4)
CASES = {
    "Clean": clean,
    "φ = 0.999": lp.models.simulate(TRUTH.replace(phi=0.999, sigma=0.1), T, seed=seed).y,
    "Outliers": clean.mask(day == T // 8, outlier),
    "Gaps": clean.mask((day >= T // 10) & (day < T // 6)),
    "Zeros": clean.mask((day >= T // 8) & (day < T // 8 + T // 100), 0.0),
}

# %% tags=["hide-input"]
figure, axes = plt.subplots(4, figsize=(7.2, 4.4), sharex=True)
for panel, (case, y) in zip(axes, list(CASES.items())[1:], strict=True):
    panel.plot(y, color=BLUE, linewidth=0.5)
    panel.plot(y[y.isin([0, outlier])], "o", color=RED, markersize=2.5)
    panel.set_ylabel(case)
panel.set_xlabel("Time step")
page.figure(
    figure,
    "The four awkward series of returns: volatility that barely reverts, four crashes, four long "
    "gaps, and four runs of unchanged prices.",
    alt="Four series of returns, with the altered time steps marked by dots.",
    zoom=True,
)

# %% [markdown]
# The start, the prior and the measure of error are those of the [last page](contest). The target is
# still the exact answer for the data as given, and not the parameters that we simulated from. So
# this tests the methods, and not the model.

# %%
START = lp.models.StochasticVolatility(mu=0.0, phi=0.98, sigma=0.15)
METHODS = ("rqi", "if2", "sgld", "ums", "gengibbs")
PRIORS = {"mu": Normal(0.0, 1.0), **START.training_prior().parts}
AS_GIVEN = {"skip_jumps": False, "skip_unchanged": False}  # or a fit would leave out the zeros


# %% tags=["hide-input"]
@page.experiment(units=len(CASES), points=1024, quick={"points": 64})
def awkward_answers(unit: int, points: int) -> pd.DataFrame:
    case, y = list(CASES.items())[unit]
    peak = lp.fit(START, y, method="rqi", **AS_GIVEN).model
    table = lp.rqi.posterior(peak, y, priors=PRIORS, points=points).summary
    return table.assign(maximum=pd.Series(peak.params), case=case).rename_axis("name")


TRAINING = {} if level == "paper" else {"steps": 5, "series": 512}
LIGHT = {
    "if2": {"particles": 50},
    "sgld": {"steps": 20},
    "ums": {"draws": 50, "warmup": 50},
    "gengibbs": {"draws": 20, "warmup": 20},
}


@functools.cache
def networks(gaps: float) -> lp.gengibbs.Networks:
    return lp.gengibbs.train(START, T, priors=PRIORS, gaps=gaps, **TRAINING)


@page.experiment(
    units=len(METHODS) * len(CASES),
    effort={},
    quick={"units": (0, 1, 2, 3, 4, 5, 10, 15, 20), "effort": LIGHT},
    witness_slack={"said": np.inf, "gengibbs": 1.0},  # rounding can flip an accept-or-reject step
    noise={"sigma": 0.03},
)
def awkward_fits(unit: int, seed: int, effort: dict) -> pd.DataFrame:
    case, y = list(CASES.items())[unit // len(METHODS)]
    method = METHODS[unit % len(METHODS)]
    how = {"priors": PRIORS} if method in ("sgld", "ums") else {}
    if method == "gengibbs":
        how = {"networks": networks(y.isna().mean())}
    with lp.errors.heard_warnings(repeat=False) as heard:
        try:
            how |= AS_GIVEN | effort.get(method, {})
            found = lp.fit(START, y, method=method, seed=seed, **how)
            row = found.model.params | {"said": " ".join(heard)}
        except lp.NumericalError as error:
            row = dict.fromkeys(START.params, np.nan) | {"said": str(error)}
    return pd.DataFrame([row | {"case": case, "method": method}])


# %% [markdown]
# ## The clean series
#
# This is the whole book in one picture: a series, the path behind it, and five routes to the
# parameters.


# %% tags=["hide-input"]
@page.experiment(side=21, quick={"side": 4}, witness_slack=0.005)
def overview(side: int) -> plt.Figure:
    answer = awkward_answers.table.query("case == 'Clean'").set_index("name")
    peak = START.replace(**answer["maximum"])
    figure, axes = plt.subplot_mosaic("ac;bc", figsize=(7.2, 3.6), width_ratios=[1.7, 1])
    axes["a"].plot(clean, color=GREY, linewidth=0.4)
    axes["a"].set(title="What we see", ylabel="Return", xticklabels=[])
    distribution = lp.rqi.smooth(peak, clean)
    edges = distribution.mean - 2 * distribution.sd, distribution.mean + 2 * distribution.sd
    axes["b"].fill_between(clean.index, *edges, color=BLUE, alpha=0.3, linewidth=0)
    axes["b"].plot(lp.models.simulate(TRUTH, T, seed=seed).states, color=BLACK, linewidth=0.5)
    axes["b"].set(title="The hidden path, and its exact band", xlabel="Date", ylabel="Log-variance")
    phis, sigmas = np.linspace(0.9, 0.995, side), np.linspace(0.08, 0.36, side)
    heights = np.array(
        [[lp.rqi.loglik(peak.replace(phi=p, sigma=s), clean) for p in phis] for s in sigmas]
    )
    axes["c"].contour(
        phis, sigmas, heights.max() - heights, [0.5, 2, 4.5], colors=GREY, linewidths=0.7
    )
    for _, row in awkward_fits.table.query("case == 'Clean'").iterrows():
        label, colour, mark = LOOKS[row["method"]]
        axes["c"].plot(
            row["phi"], row["sigma"], mark, color=colour, ms=6, mfc="none", mew=1.5, label=label
        )
    axes["c"].set(
        title="Five methods, one likelihood", xlabel="Persistence φ", ylabel="Shock size σ"
    )
    figure.legend(loc="outside lower center", ncols=5)
    return figure


page.figure(
    overview,
    "Left: the returns, and their true log-variance within two exact standard deviations of the "
    "smoothed mean. Right: each method's estimate, on contours of the exact likelihood. The three "
    "samplers also feel the prior.",
    awkward_fits,
    alt="Returns and their hidden volatility, beside five marks near the peak of a contour map.",
)

# %% [markdown]
# ## The awkward ones

# %% tags=["hide-input"]
exact, cells = awkward_answers.table.set_index(["case", "name"]), {}
for _, row in awkward_fits.table.iterrows():
    truth = exact.loc[row["case"]]
    target = truth["maximum" if row["method"] in ("rqi", "if2") else "mean"]
    error = ((row[truth.index].astype(float) - target).abs() / truth["sd"]).max()
    shown = "refused" if np.isnan(error) else f"{error:.2f}" + " !" * bool(row["said"])
    cells.setdefault(row["case"], {})[LOOKS[row["method"]].label] = shown
page.table(
    pd.DataFrame(cells).T,
    "Errors, in posterior standard deviations. A “!” means that the fit warned of trouble. "
    "Quadrature is its own reference here, so its column shows only that it converged without a "
    "warning.",
    awkward_fits,
    awkward_answers,
)
page.table(
    exact["mean"].unstack(sort=False).rename(columns=GREEK),
    f"The exact posterior means. The clean series has a true μ = 0, φ = {phi} and σ = {sigma}.",
    awkward_answers,
    digits=3,
)

# %% [markdown]
# - **The mixture sampler** is unmoved. Its accept-or-reject step keeps it exact whatever the data.
# - **SGLD** stays close. On this model it takes its gradients from quadrature, so it inherits that
#   method's range. On so short a series its chains can mix slowly, and it says when they do.
# - **IF2** stays close too. No particle expects a return of −20, so in a plain filter a single one
#   survives each crash. The default fit sees that noise, and aims its particles at each observation
#   with the model's proposal.
# - **Gen-Gibbs** follows the crashes, although its prior seldom simulates one. It learns the
#   density of one time step, and then trains its networks near this series' posterior.
#
# The second table has another lesson. Four bad days in a thousand move the *exact* answer far more
# than any of the methods errs. That is the model's fault, since normal noise has no room for a
# crash. The cure is [heavier tails](../yours/model), and not another method.
#
# Exact zeros need a caveat too. The lower the variance, the likelier a zero is, so the likelihood
# grows without limit as $\sigma$ does. Every method here, and the exact reference, finds the
# sensible local peak. Left to itself, `lp.fit` takes such runs for a suspension and [leaves them
# out](../../book/manual/checks).
#
# This is one series and one seed for each case, so read the table by orders of magnitude.
#
# ## Try it
#
# How large must four crashes be before they move the exact answer?


# %%
@page.controls(crash=(0, 30, 2))
def crash_it(panel: Axes, crash: int = 10) -> str:
    """The exact fit's volatility, when four returns are lowered by this much."""
    fit = lp.fit(START, clean - crash * (day == T // 8), method="rqi", **AS_GIVEN)
    panel.plot(np.exp(fit.states["mean"] / 2))
    panel.set(xlabel="Time step", ylabel="Volatility")
    return f"φ = {fit.model.phi:.3f} and σ = {fit.model.sigma:.3f}"


# %% [markdown]
# ## Exercises
#
# **1.** Turn the four crashes into gaps and fit again. How much of the damage is undone?

# %% tags=["hide-cell"]
# Nearly all of it.
for case, y in [("Clean", clean), ("Crashes as gaps", clean.mask(CASES["Outliers"] == outlier))]:
    found = lp.fit(START, y, method="rqi").model
    print(f"{case}: phi {found.phi:.3f}, sigma {found.sigma:.3f}")

# %% [markdown]
# **2.** Check the caveat on 50 returns, of which the last ten are zero. Compare the likelihood at
# $\sigma$ = 0.2 and at $\sigma$ = 1.

# %% tags=["hide-cell"]
# The zeros gain more from a large sigma than the other forty returns lose.
y = np.r_[clean[:40], np.zeros(10)]
print([round(lp.rqi.loglik(TRUTH.replace(sigma=sigma), y), 1) for sigma in (0.2, 1.0)])
