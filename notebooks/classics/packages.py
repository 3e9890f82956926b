# %% [markdown]
# # Nine fits of the S&P 500
#
# Two other packages publish volatility models with leverage, heavy tails, skew and jumps. Each
# maximises its own approximation to the likelihood. Do we get their numbers, and where we do not,
# is their approximation the reason?

# %% tags=["parameters"]
level = "paper"
seed = 0

# %% tags=["hide-input"]
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import latentpath as lp
from latentpath.book import Page, at_most
from latentpath.book.experiments import Experiment
from latentpath.book.style import BLUE, GREY, ORANGE
from latentpath.chapters.classics.experiments.discrete_filter import discrete_filter_loglik
from latentpath.chapters.classics.experiments.laplace_approximation import LaplaceApproximation

page = Page("classics", level, seed)
NEAR = 0.25  # standard errors
LOGLIK_ROUNDING = 0.005

# %% [markdown]
# Each fit gets two tests. First we run the source's approximation at its estimates. That should
# give its log-likelihood, to the printed digits, if we have the same data and model. Then we
# maximise the exact likelihood, from our usual start. As on the [last page](published), an estimate
# within a quarter of a standard error of that maximum is harmless.

# %% tags=["hide-input"]
HOW = {"data": {"prices": "sp500-prices"}, "days": None, "witness_slack": 1e-3}


def exact_fit(
    name: str, y: pd.Series, published: dict, search: bool
) -> tuple[lp.Fit, pd.DataFrame]:
    """Without a `search`, which is slow to compile, the fit stays at the published point."""
    fit = lp.fit(lp.model_named(name), y, fixed={} if search else published)
    there = lp.rqi.loglik(fit.model.replace(**published), y, tolerance=1e-4)
    table = fit.params.assign(published=published, model=name, maximum=fit.loglik, there=there)
    return fit, table.rename_axis("name")


def judge(source: str, fits: Experiment, logliks: dict, rounding: float, **claim: object) -> None:
    for name, rows in fits.table.set_index("name").groupby("model", sort=False):
        first = rows.iloc[0]
        page.compare(
            f"{source}, {name}",
            "Their approximation gives their log-likelihood",
            published=logliks[name],
            ours=first["approximate"],
            tolerance=LOGLIK_ROUNDING + first["by_rounding"],
            basis="its rounding, and what that of the estimates can do",
            digits=3,
            **claim,
        )
        if rows["sd"].isna().all():
            continue
        gaps = ((rows["estimate"] - rows["published"]).abs() - rounding).clip(lower=0) / rows["sd"]
        worst = gaps.idxmax()
        page.check(
            f"{source}, {name}",
            "The published fit is near the exact maximum",
            published=f"{worst} {rows.at[worst, 'published']:.4g}",
            ours=f"{rows.at[worst, 'estimate']:.4f}, the furthest, by {gaps[worst]:.2f} standard "
            "errors",
            fails_if=f"an estimate is over {NEAR} standard errors away, beyond its rounding",
            **at_most(gaps, NEAR, se=0),
            **claim,
        )


# %% [markdown]
# ## SVDNF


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


# %% [markdown]
# ## ADMB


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


# %% tags=["hide-input"]
judge("ADMB", admb_fits, ADMB_LOGLIKS, 0.0, main="ADMB's six fits", stand_in=True)
