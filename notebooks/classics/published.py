# %% [markdown]
# # Published fits: the Nile, the pound and polio
#
# The five papers are recent, and we chose how to test them. The fits on this page are the ones that
# textbooks and packages use to show that their software works. Does ours get the same numbers?
#
# Three of them maximise a *Laplace approximation*, which replaces the distribution of the hidden
# path by a normal one about its peak. Quadrature can say how much that costs.

# %% tags=["parameters"]
level = "paper"
seed = 0
draws = 5000  # of each chain, for the pound's posterior

# %% tags=["hide-input"]
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpyro.distributions import InverseGamma, Normal, TransformedDistribution
from numpyro.distributions.transforms import PowerTransform
from statsmodels.datasets import nile

import latentpath as lp
from latentpath.book import Page, at_most
from latentpath.book.style import BLUE, GREY, ORANGE
from latentpath.chapters.classics.experiments.laplace_approximation import LaplaceApproximation
from latentpath.models.priors import persistence_prior

page = Page("classics", level, seed)
SAME, NEAR = 0.01, 0.25  # standard errors

# %% [markdown]
# None of our sources gives its own numerical error, so the margins are ours. Two searches of one
# likelihood should end within a hundredth of a standard error, beyond any rounding. Two Monte Carlo
# answers should be within a tenth. An approximation is harmless within a quarter.
#
# ## The Nile
#
# The river's yearly flow at Aswan, from 1871 to 1970, is the first example of {cite:t}`durbin2012`.
# Its level is a random walk, seen through noise. Nothing is known of it before the first year.

# %%
flow = nile.load_pandas().data["volume"].set_axis(pd.date_range("1871", "1970", freq="YS"))
river = lp.fit(lp.models.LocalLevel(), flow)
print(river)

# %% tags=["hide-input"]
page.figure(
    river.plot(),
    "The Nile's flow and its level, which fell at the turn of the century.",
    alt="A noisy yearly series, with a smooth line that steps down around 1900.",
)
for name, what, value in (("sigma", "level's steps", 1469.1), ("tau", "noise", 15099)):
    estimate, error = river.params.loc[name]
    page.compare(
        "Nile",
        f"The variance of the {what}",
        published=value,
        ours=estimate**2,
        tolerance=SAME * 2 * estimate * error,
        basis="a hundredth of a standard error",
        main="The Nile's local level",
    )

# %% [markdown]
# We have the book's two values second hand, from the tests of David Kelley's state-space toolbox.
#
# ## Try it
#
# How fast may the level move? Hold the size of its steps, and fit the noise again.


# %%
@page.controls(sigma=(2, 150, 2))
def hold_steps(panel: Axes, sigma: int = 38) -> str:
    """The Nile's level, when its yearly steps have this standard deviation."""
    held = lp.fit(lp.models.LocalLevel(), flow, fixed={"sigma": sigma})
    panel.plot(flow, ".", color=GREY)
    panel.plot(held.states["mean"])
    panel.set(xlabel="Year", ylabel="Flow")
    return f"{river.loglik - held.loglik:.2f} below the maximum"


# %% [markdown]
# ## The pound and the dollar
#
# {cite:t}`kim1998` drew the posterior of the basic volatility model for 945 daily returns, from
# 1981 to 1985. Their priors and their Table 5 reached us second hand, as a notebook by Chad Fulton
# quotes them. Their prior for $\mu$ is flat, and ours is a normal distribution of standard
# deviation 100.


# %%
def their_posterior(y: pd.Series, **effort: int) -> lp.Fit:
    priors = {
        "mu": Normal(0.0, 100.0),
        "phi": persistence_prior(20.0, 1.5),  # a beta distribution for (phi + 1) / 2
        "sigma": TransformedDistribution(InverseGamma(2.5, 0.025), PowerTransform(0.5)),
    }
    return lp.fit(lp.model_named("sv"), y, method="rqi-bayes", priors=priors, **effort)


# %% tags=["hide-input"]
@page.experiment(
    data={"y": "pound-dollar"}, draws=draws, quick={"draws": 20}, noise={"median": 0.005}
)
def pound_posterior(y: pd.Series, seed: int, draws: int) -> pd.DataFrame:
    found = their_posterior(y, seed=seed, draws=draws).draws
    values = found.values | {"scale": np.exp(found["mu"] / 2)}
    table = found.summary()[["mean", "sd", "ess"]].reindex(list(values))
    for name, share in {"lower": 0.25, "median": 0.5, "upper": 0.75}.items():
        table[name] = [np.quantile(drawn, share) for drawn in values.values()]
    return table.rename_axis("name")


# %% tags=["hide-input"]
TABLE_5 = {"phi": 0.97779, "sigma": 0.15850, "scale": 0.64733}
posterior = pound_posterior.table.set_index("name").loc[list(TABLE_5)]
shown = posterior[["mean", "sd", "median"]].assign(published=TABLE_5.values())
page.table(
    shown[["published", "mean", "sd", "median"]].set_axis(["φ", "σ", "exp(μ / 2)"]),
    "Their posterior means, beside the exact posterior.",
    pound_posterior,
    digits=4,
)
for name, letter in (("phi", "φ"), ("sigma", "σ")):
    row = posterior.loc[name]
    page.compare(
        "Pound and dollar, posterior",
        f"The posterior mean of {letter} in Table 5",
        published=TABLE_5[name],
        ours=row["mean"],
        tolerance=0.1 * row["sd"],
        se=row["sd"] / np.sqrt(row["ess"]),
        basis="a tenth of a posterior standard deviation",
        digits=5,
        main="Kim, Shephard and Chib's posterior",
    )

# %% [markdown]
# Their third number has no test, because under a flat prior $\exp(\mu / 2)$ has no posterior mean.
# As $\phi$ nears one, the variance of $\mu$ grows like $1 / (1 - \phi^2)$, and the mean of its
# exponential outgrows any power. A chain's average stays finite only because it seldom goes there.
# So we give the median.
#
# ## Polio
#
# These are 168 monthly counts of cases in the United States. They are Poisson, and the log of their
# mean is a trend, a season and a hidden autoregression. Pass the covariates, and each gets a slope.


# %%
def polio_fit(cases: pd.Series) -> lp.Fit:
    month = pd.Series(np.arange(1, len(cases) + 1), cases.index)
    table = pd.DataFrame({"trend": month / 1000})
    for period in (12, 6):
        table[f"cos{period}"] = np.cos(2 * np.pi * month / period)
        table[f"sin{period}"] = np.sin(2 * np.pi * month / period)
    return lp.fit(lp.model_named("poisson"), cases, covariates=table)


# %% tags=["hide-input"]
@page.experiment(data={"cases": "polio"}, witness_slack=1e-3)
def polio_plot(cases: pd.Series) -> Figure:
    return polio_fit(cases).plot()


page.figure(
    polio_plot,
    "The counts and their expected values, above the part that the covariates do not explain.",
    alt="Small monthly counts with a few outbreaks, which a seasonal line follows.",
)

# %% [markdown]
# ## Three Laplace fits
#
# | series | model | source |
# | --- | --- | --- |
# | pound and dollar | `sv` | the ADMB project's example, whose results we have second hand |
# | polio | `poisson`, with the covariates above | the manual of ADMB's random effects |
# | S&P 500, 2005 to 2018 | `sv-leverage` | the README of the R package stochvolTMB |
#
# We fit each twice. Maximising our own Laplace approximation shows whether we have the same data
# and model. Maximising the exact likelihood then shows the approximation's error. The code of
# stochvolTMB leaves out the last return, and so do we.

# %% tags=["hide-input"]
SLOPES = [f"slope_{name}" for name in ("trend", "cos12", "sin12", "cos6", "sin6")]
POLIO = ["mu", *SLOPES, "phi", "sigma"]
BY_ADMB = ["0.242", "-3.81", "0.162", "-0.482", "0.413", "-0.0109", "0.627", "0.538"]
PUBLISHED = {  # as printed, so that each keeps its rounding
    "Pound and dollar": {"mu": "-0.9183", "phi": "0.9743", "sigma": "0.1697"},
    "Polio": dict(zip(POLIO, BY_ADMB, strict=True)),
    # It gives mu / 2, as -4.786882.
    "S&P 500": {"mu": "-9.573765", "phi": "0.967721", "sigma": "0.273444", "rho": "-0.748695"},
}
MONTE_CARLO = pd.Series([0.244, -3.82, 0.162, -0.478, 0.413, -0.0109, 0.665, 0.519], POLIO)


@page.experiment(
    data={"pound": "pound-dollar", "cases": "polio", "spy": "spy-returns"},
    units=3,
    days=None,
    quick={"days": 1000},
    witness_slack=1e-3,
)
def laplace_fits(
    pound: pd.Series, cases: pd.Series, spy: pd.Series, unit: int, days: int | None
) -> pd.DataFrame:
    if unit == 0:
        fit = lp.fit(lp.model_named("sv"), pound)
    elif unit == 1:
        fit = polio_fit(cases)
    else:
        fit = lp.fit(lp.model_named("sv-leverage"), spy.mask(spy.index == spy.index[-1])[:days])
    laplace = LaplaceApproximation(fit)
    peak = laplace.maximise()
    there = lp.rqi.loglik(peak, fit._data)
    table = fit.params.assign(laplace=pd.Series(peak.params), loglik=fit.loglik)
    return table.assign(approximate=laplace.loglik(peak), there=there).rename_axis("name")


# %% tags=["hide-input"]
fits, errors = {}, {}
figure, axes = plt.subplots(1, 3, figsize=(7.2, 3.2), sharex=True)
for panel, (unit, rows) in zip(axes, laplace_fits.table.groupby("unit"), strict=True):
    series = list(PUBLISHED)[unit]
    printed = pd.Series(PUBLISHED[series])
    rows = rows.set_index("name").loc[printed.index].assign(published=printed.astype(float))
    rows["rounding"] = [0.5 * 0.1 ** len(text.partition(".")[2]) for text in printed]
    fits[series], names = rows, rows.index.str.removeprefix("slope_")
    gaps = rows[["published", "laplace"]].sub(rows["estimate"], axis=0).div(rows["sd"], axis=0)
    panel.axvspan(-NEAR, NEAR, color=GREY, alpha=0.15, linewidth=0)
    panel.plot(gaps["published"], names, "o", color=ORANGE, ms=8, label="Published")
    panel.plot(gaps["laplace"], names, "+", color=BLUE, ms=9, label="Our Laplace fit")
    panel.set(title=series, ylim=(len(rows) - 0.5, -0.5))
    errors[series] = {
        "exact maximum": rows["loglik"].iloc[0],
        "Laplace's error": (rows["approximate"] - rows["there"]).iloc[0],
        "lost by its estimate": (rows["loglik"] - rows["there"]).iloc[0],
        "largest shift": gaps["laplace"].abs().max(),
    }
axes[1].set_xlabel("Gap to the exact maximum, in standard errors")
figure.legend(*panel.get_legend_handles_labels(), loc="outside lower center", ncols=2)
page.figure(
    figure,
    "Laplace estimates, measured from the exact ones. A gap in the grey is harmless.",
    laplace_fits,
    alt="Three panels of dots by parameter. Each published dot has our Laplace fit on top of it.",
)
page.table(
    pd.DataFrame(errors).T,
    "The first three columns are log-likelihoods: the exact maximum, the approximation less the "
    "truth at the Laplace estimate, and how far that estimate is below the maximum. The last is in "
    "standard errors.",
    laplace_fits,
    digits=3,
)
columns = {"published": "published", "laplace": "Laplace", "estimate": "exact", "sd": "error"}
page.table(
    pd.concat(fits)[list(columns)].rename(columns=columns),
    "The estimates, and the standard error of the exact one.",
    laplace_fits,
    digits=4,
)


# %% tags=["hide-input"]
def furthest(rows: pd.DataFrame, ours: str, published: pd.Series, rounding: object) -> pd.Series:
    return ((rows[ours] - published).abs() - rounding).clip(lower=0) / rows["sd"]


for series, rows in fits.items():
    for ours, margin, claim, why in (
        ("laplace", SAME, "The published estimates maximise the Laplace approximation", ""),
        (
            "estimate",
            NEAR,
            "The published estimates are near the exact maximum",
            "Our own Laplace fit lands on the published one, so the gap is the approximation's.",
        ),
    ):
        gaps = furthest(rows, ours, rows["published"], rows["rounding"])
        worst = gaps.idxmax()
        page.check(
            series,
            claim,
            published=f"{worst} {PUBLISHED[series][worst]}",
            ours=f"{rows.at[worst, ours]:.4f}, the furthest, by {gaps[worst]:.3f} standard errors",
            fails_if=f"an estimate is over {margin} standard errors away, beyond its rounding",
            why=why,
            main="Three fits by Laplace's approximation",
            **at_most(gaps, margin, se=0),
        )
gaps = furthest(fits["Polio"], "estimate", MONTE_CARLO, fits["Polio"]["rounding"])
page.check(
    "Polio",
    "Kuk and Cheng's Monte Carlo maximum is the exact one",
    published=f"{gaps.idxmax()} {MONTE_CARLO[gaps.idxmax()]}",
    ours=f"{fits['Polio'].at[gaps.idxmax(), 'estimate']:.4f}, the furthest, by {gaps.max():.3f} "
    "standard errors",
    fails_if="an estimate is over 0.1 standard errors away, beyond its rounding",
    main="Polio with its regressors",
    **at_most(gaps, 0.1, se=0),
)
page.compare(
    "S&P 500",
    "The AIC of the Laplace fit",
    published=-23608.85,
    ours=8 - 2 * fits["S&P 500"]["approximate"].iloc[0],
    tolerance=0.005,
    basis="its rounding",
    digits=2,
    main="Three fits by Laplace's approximation",
)

page.quote(".1f", worst_loglik=max(abs(row["Laplace's error"]) for row in errors.values()))
page.quote(".2f", worst_shift=max(row["largest shift"] for row in errors.values()))

# %% [markdown]
# **The approximation does little harm here.** It misses a log-likelihood by up to
# {glue:text}`worst_loglik`, which could decide a close contest between two models. It moves an
# estimate by at most {glue:text}`worst_shift` standard errors. That is for the polio counts, which
# are small, so that each says little about the state.
#
# Kuk and Cheng's estimates for polio, by a Monte Carlo method, are second hand too: the ADMB manual
# prints them beside its own. The [next page](packages) has nine fits of richer models.

# %% [markdown]
# ## Exercises
#
# **1.** Laplace's approximation to $\int e^{a x - e^x} dx = \Gamma(a)$ uses a normal curve at the
# peak. How far off is its logarithm for $a = 1$, and for $a = 20$? What does that say about small
# counts?

# %% tags=["hide-cell"]
# The peak is at log a, with curvature a. A count of a gives just this integrand, so the error is
# largest for small counts.
for a in (1, 20):
    laplace = a * np.log(a) - a + np.log(2 * np.pi / a) / 2
    print(f"a = {a}: {laplace - np.log(np.arange(1, a)).sum():.3f}")
