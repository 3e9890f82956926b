# %% [markdown]
# # Nine fits of the S&P 500 by SVDNF and ADMB
#
# Two other packages publish volatility models with leverage, heavy tails, skew and jumps. Each
# maximises its own approximation to the likelihood. Do we get their numbers, and where we do not,
# is their approximation the reason?

# %% tags=["parameters"]
level = "paper"
seed = 0
days = 0  # of each series to fit; 0 for all

# %% tags=["hide-input"]
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import latentpath as lp
from latentpath.book import Page, at_most
from latentpath.book.experiments import Experiment
from latentpath.chapters.classics.experiments.blended_skew import BlendedVolatility
from latentpath.chapters.classics.experiments.discrete_filter import discrete_filter_loglik
from latentpath.chapters.classics.experiments.laplace_approximation import LaplaceApproximation

page = Page("classics", level, seed, brief=True)
NEAR = 0.25  # standard errors
LOGLIK_ROUNDING = 0.005

# %% [markdown]
# Each fit gets two tests. First we run the source's approximation at its estimates. That should
# give its log-likelihood, to the printed digits, if we have the same data and model. Then we
# maximise the exact likelihood, from our usual start. As on the [last page](published), an estimate
# within a quarter of a standard error of that maximum is harmless.

# %% tags=["hide-input"]
HOW = {"data": {"prices": "sp500-prices"}, "days": days or None, "witness_slack": 1e-3}


def exact_fit(
    name: str, y: pd.Series, published: dict, search: bool
) -> tuple[lp.Fit, pd.DataFrame]:
    """Without a `search`, which is slow to compile, the fit stays at the published point."""
    fit = lp.fit(lp.model_named(name), y, fixed={} if search else published)
    there = lp.rqi.loglik(fit.model.replace(**published), y, tolerance=1e-4)
    table = fit.params.assign(published=published, model=name, maximum=fit.loglik, there=there)
    return fit, table.rename_axis("name")


def summarise(fits: Experiment, logliks: dict, rounding: float) -> pd.DataFrame:
    """A row for each model, which is that of the estimate furthest from the exact maximum."""
    table = fits.table
    beyond_rounding = ((table["estimate"] - table["published"]).abs() - rounding).clip(lower=0)
    table["shift"] = beyond_rounding / table["sd"]
    furthest = table.sort_values("shift", ascending=False).drop_duplicates("model")
    return furthest.set_index("model").loc[list(logliks)].assign(loglik=logliks)


def show_fits(fits: Experiment, summary: pd.DataFrame, method: str) -> None:
    headings = {"loglik": "published", "approximate": method, "there": "exact"}
    headings |= {"maximum": "exact maximum"}
    page.table(
        summary[list(headings)].rename(columns=headings),
        "Log-likelihoods. The first three are at the published estimates.",
        fits,
    )
    headings = {"published": "published", "estimate": "exact", "sd": "error"}
    page.table(
        fits.table.set_index(["model", "name"])[list(headings)].rename(columns=headings),
        "The estimates, and the standard error of the exact one.",
        fits,
        digits=3,
    )


def judge(
    source: str, summary: pd.DataFrame, why_loglik: str, why_shift: str = "", **claim: object
) -> None:
    for model, row in summary.iterrows():
        page.compare(
            f"{source}, {model}",
            "The source's approximation, as we wrote it again, gives its published log-likelihood",
            published=row["loglik"],
            ours=row["approximate"],
            tolerance=LOGLIK_ROUNDING + row["by_rounding"],
            basis="the rounding of the published figures",
            digits=3,
            why=why_loglik,
            **claim,
        )
        if pd.isna(row["shift"]):  # the quick level did not search
            continue
        page.check(
            f"{source}, {model}",
            "The published estimates are near the exact maximum",
            published=f"{row['name']} {row['published']:.4g}",
            ours=f"{row['estimate']:.4f}, the furthest, by {row['shift']:.2f} standard errors",
            fails_if=f"an estimate is over {NEAR} standard errors away, beyond its rounding",
            why=why_shift,
            **at_most(row["shift"], NEAR, se=0),
            **claim,
        )


# %% [markdown]
# ## SVDNF
#
# This R package uses a *discrete nonlinear filter*, which is quadrature on a fixed grid of 50
# nodes. Tables 6 to 8 of its vignette fit three models to 3,991 simple returns, as fractions, from
# 2007 to 2022. We wrote its filter again from the formulas in its source. The prices are our own
# copy of the index.


# %%
def svdnf_returns(prices: pd.Series) -> pd.Series:
    return prices.pct_change()[:"2022-11-07"].iloc[-3991:]


# %% tags=["hide-input"]
SVDNF_LOGLIKS = {"sv": 12928.99, "sv-leverage": 13050.98, "sv-leverage-jumps": 13072.40}
SVDNF = {
    "sv": {"mu": -9.470, "phi": 0.975, "sigma": 0.248},
    "sv-leverage": {"mu": -9.245, "phi": 0.959, "sigma": 0.308, "rho": -0.740},
    "sv-leverage-jumps": {"mu": -9.097, "phi": 0.964, "sigma": 0.298, "rho": -0.838}
    | {"jump_chance": 0.039, "jump_mean": -0.007, "jump_sd": 0.011},
}
SVDNF_ROUNDING = 0.0005


@page.experiment(**HOW, units=3, searches=3, quick={"days": 200, "searches": 1})
def svdnf_fits(prices: pd.Series, unit: int, days: int | None, searches: int) -> pd.DataFrame:
    name, published = list(SVDNF.items())[unit]
    y = svdnf_returns(prices)[:days]
    _, table = exact_fit(name, y, published, unit < searches)
    theirs = partial(discrete_filter_loglik, y, **published)
    approximate = theirs()
    by_rounding = sum(
        max(abs(theirs(**{key: value + sign * SVDNF_ROUNDING}) - approximate) for sign in (-1, 1))
        for key, value in published.items()
    )
    finer = {f"nodes_{n}": theirs(nodes=n, stationary_start=True) for n in (50, 100, 200)}
    return table.assign(approximate=approximate, by_rounding=by_rounding, **finer)


# %% tags=["hide-input"]
@page.experiment(**HOW, quick={"days": 200})
def svdnf_causes(prices: pd.Series, days: int | None) -> pd.DataFrame:
    y, rows = svdnf_returns(prices)[:days].to_numpy(), []
    for name, fit in svdnf_fits.table.set_index("name").groupby("model", sort=False):
        zero_first = discrete_filter_loglik(np.r_[0.0, y[1:]], **fit["published"])
        at_exact = discrete_filter_loglik(y, **fit["estimate"])
        rows.append({"model": name, "zero_first": zero_first, "at_exact": at_exact})
    return pd.DataFrame(rows)


# %% tags=["hide-input"]
svdnf = summarise(svdnf_fits, SVDNF_LOGLIKS, SVDNF_ROUNDING)
causes = svdnf_causes.table.set_index("model")
show_fits(svdnf_fits, svdnf, "their filter")

grids = {"approximate": "50 nodes,\nuniform start", "nodes_50": "50 nodes,\nstationary start"}
grids |= {"nodes_100": "100 nodes", "nodes_200": "200 nodes"}
errors = svdnf[list(grids)].sub(svdnf["there"], axis=0)
figure, panel = plt.subplots()
panel.axhline(0, color="black", linewidth=0.6)
for (model, row), mark in zip(errors.iterrows(), "os^", strict=True):
    (line,) = panel.plot(list(grids.values()), row, marker=mark, label=model)
    published = svdnf.at[model, "loglik"] - svdnf.at[model, "there"]
    if level == "paper":
        panel.plot(0, published, "o", ms=11, color=line.get_color(), fillstyle="none")
panel.set(ylabel="Their filter less the exact log-likelihood")
panel.legend(loc="lower right")
page.figure(
    figure,
    "Their filter's error at the published estimates. The rings are the published values.",
    svdnf_fits,
    alt="Three lines start inside their rings, below zero, and rise toward zero with more nodes.",
)
page.quote(
    ".2f",
    filter_gap=(svdnf["approximate"] - svdnf["loglik"]).abs().max(),
    filter_error=errors["approximate"].abs().max(),
    by_start=(errors["approximate"] - errors["nodes_50"]).abs().max(),
    finest_error=errors["nodes_200"].abs().max(),
    svdnf_shift=svdnf["shift"].max(),
)

# %% [markdown]
# **The gap is their grid's.** The published log-likelihoods are up to {glue:text}`filter_error`
# below the exact ones, and their filter gives each of them to within {glue:text}`filter_gap`. Its
# start, which is uniform over the nodes, accounts for at most {glue:text}`by_start`. The rest goes
# as the grid is refined. With 200 nodes {glue:text}`finest_error` is left, a little more than the
# 0.2 that we had predicted.
#
# The grid moves an estimate too, by up to {glue:text}`svdnf_shift` standard errors. That is past
# our margin, but changes no conclusion: leverage matters most, and jumps help.

# %% tags=["hide-input"]
by_first_return = abs(causes.at["sv", "zero_first"] - svdnf.at["sv", "approximate"])
preference = svdnf["approximate"] - causes["at_exact"]
judge(
    "SVDNF",
    svdnf,
    "We do not know why. We lack their copy of the prices, and one return can do more: setting the "
    f"first to zero moves the basic model's value by {by_first_return:.2f}.",
    "The shift is their grid's. Their filter ranks each published fit above the exact maximum, by "
    f"{preference.min():.2f} to {preference.max():.2f}.",
    main="SVDNF's three fits",
)

# %% [markdown]
# ## ADMB
#
# The ADMB project's collection of volatility examples fits six models by Laplace's approximation.
# The noise is normal, Student's t or Hansen's skewed t, with or without leverage.
#
# **The collection has no data, so the series below is our inference.** Its results do list the most
# likely path. At that path the gradient of $\log p(x, y)$ is zero, which for the basic model can be
# solved for the size of every return. Those sizes are the S&P 500's, from July 2007 to the end of
# 2010, once we leave out one closing price and subtract the mean.


# %%
def admb_returns(prices: pd.Series) -> pd.Series:
    closes = prices["2007-07-02":"2010-12-31"].drop("2007-09-28")
    returns = np.log(closes).diff().dropna()
    return returns - returns.mean()


# %% tags=["hide-input"]
ADMB_RESULTS = pd.DataFrame(
    [
        [2496.48, -4.41847117, 0.98697267, -1.73176212, None, None, None],
        [2498.26, -4.41223794, 0.98797405, -1.77044629, None, 12.9890748, None],
        [2500.39, -4.40489135, 0.98789674, -1.77653603, None, 11.2781377, -0.09314286],
        [2518.91, -4.30993301, 0.97436942, -1.51822606, -0.81220675, None, None],
        [2520.93, -4.30987738, 0.97509115, -1.50988047, -0.83944266, 13.1944995, None],
        [2530.48, -4.33652176, 0.97366703, -1.41839944, -0.88236810, 12.2892711, -0.20083310],
    ],
    ["sv", "sv-t", "sv-skew-t", "sv-leverage", "sv-t-leverage", "sv-skew-t-leverage"],
    ["loglik", "mu", "phi", "sigma", "rho", "nu", "skew"],
)
ADMB_LOGLIKS = ADMB_RESULTS["loglik"].to_dict()
# The files give mu / 2 and log(sigma).
ADMB = ADMB_RESULTS.drop(columns="loglik").eval("mu = 2 * mu\nsigma = exp(sigma)")


@page.experiment(**HOW, units=6, searches=6, quick={"days": 200, "searches": 1})
def admb_fits(prices: pd.Series, unit: int, days: int | None, searches: int) -> pd.DataFrame:
    name, published = ADMB.index[unit], ADMB.iloc[unit].dropna().to_dict()
    fit, table = exact_fit(name, admb_returns(prices)[:days], published, unit < searches)
    approximate = LaplaceApproximation(fit).loglik(fit.model.replace(**published))
    return table.assign(approximate=approximate, by_rounding=0.0)


@page.experiment(**HOW, quick={"days": 200})
def admb_blends(prices: pd.Series, days: int | None) -> pd.DataFrame:
    points = ADMB.dropna(subset="skew").fillna({"rho": 0.0})
    model, y = lp.model_named("sv-skew-t-leverage"), admb_returns(prices)[:days]
    laplace = LaplaceApproximation(lp.fit(model, y, fixed=points.iloc[-1].to_dict()))
    rows = [
        (name, sharpness, laplace.loglik(BlendedVolatility(**point, sharpness=sharpness)))
        for name, point in points.iterrows()
        for sharpness in (5, 10, 20, 50)
    ]
    return pd.DataFrame(rows, columns=["model", "sharpness", "loglik"])


# %% tags=["hide-input"]
admb = summarise(admb_fits, ADMB_LOGLIKS, 0.0)
show_fits(admb_fits, admb, "Laplace")
page.quote(".2f", laplace_error=(admb["there"] - admb["approximate"]).abs().max())
page.quote(".2f", admb_shift=admb["shift"].max())

# %% [markdown]
# **Here the approximation is harmless.** It is at most {glue:text}`laplace_error` below the exact
# log-likelihood, and moves no estimate by more than {glue:text}`admb_shift` standard errors. Five
# of the six published values come out to their last digit, which also bears out our series.
#
# The sixth does not, because their skewed t is not quite Hansen's. His density has two halves,
# whose second derivatives differ where they meet. They blend the halves with a logistic weight,
# whose sharpness was in the missing data file. So we tried a few.

# %% tags=["hide-input"]
blends = admb_blends.table.pivot(index="sharpness", columns="model", values="loglik")
blends = blends.rename(index="sharpness {}".format)
blends.loc["no blending"], blends.loc["published"] = admb["approximate"], admb["loglik"]
page.table(
    blends,
    "Laplace's log-likelihood for the two skewed models. A sharpness of 20 gives both published "
    "values.",
    admb_blends,
    admb_fits,
    digits=3,
)
judge(
    "ADMB",
    admb,
    "They blend the two halves of the skewed t, with a sharpness that they do not give. With 20, "
    f"which we found by trial, we get {blends.at['sharpness 20', 'sv-skew-t-leverage']:.3f}.",
    main="ADMB's six fits",
    stand_in=True,
)

# %% [markdown]
# Both sources find that leverage matters far more than the tails do. The [next page](choosing) asks
# whether such gains carry over to forecasts.

# %% [markdown]
# ## Exercises
#
# **1.** A grid of 50 nodes spans five stationary standard deviations each way. At what persistence
# does its spacing pass the standard deviation of one transition, so that
# [quadrature](../primer/quadrature) starts to fail?

# %% tags=["hide-cell"]
# The spacing is 10 / 49 stationary standard deviations, and a transition's is sqrt(1 - phi^2) of
# one.
print(f"phi = {np.sqrt(1 - (10 / 49) ** 2):.3f}")
