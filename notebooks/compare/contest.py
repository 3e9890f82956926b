# %% [markdown]
# # Which method? Error against time
#
# Each paper tests its method on problems of its own choosing. Here they all get the same one: the
# basic volatility model of the [primer](../primer/state_space), on three real series of very
# different lengths. We ask how near each comes to the exact answer, and at what cost.
#
# If you want only the advice, go to the [guide](../../book/guide).

# %% tags=["parameters"]
level = "paper"
seed = 0
budget = 300  # seconds for one fit
repeats = 5  # of the whole contest

# %% tags=["hide-input"]
import itertools
from collections.abc import Iterator
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from numpyro.distributions import Normal

import latentpath as lp
from latentpath.book import Page
from latentpath.book.measuring import in_own_process, timed
from latentpath.book.style import GREY, LOOKS
from latentpath.fitting.methods.by_gengibbs import usual_sweeps, usual_training

page = Page("compare", level, seed)

# %% [markdown]
# ## The rules
#
# The series are the first 300 daily returns of the S&P 500 from 2002, all 2,769 of them, and
# 294,478 minute returns of EUR/USD. We divide the last by its standard deviation, so that one prior
# suits all three. We also join its weeks, because not every method can take them apart.
#
# Every method starts from the same model. The four samplers share one prior, which is fairly
# narrow because Gen-Gibbs must simulate from it.

# %%
START = lp.models.StochasticVolatility(mu=0.0, phi=0.98, sigma=0.15)
METHODS = ("rqi", "rqi-bayes", "if2", "sgld", "ums", "gengibbs")
PRIORS = {"mu": Normal(0.0, 1.0), **START.training_prior().parts}


# %% tags=["hide-input"]
DATA = {"days": "sp500-returns", "minutes": "eurusd"}


def series(length: int, days: pd.Series, minutes: pd.Series) -> np.ndarray:
    return (days if length <= len(days) else minutes / minutes.std()).to_numpy()[:length]


# %% [markdown]
# The methods do not all aim at the same thing. Quadrature and IF2 look for the maximum of the
# likelihood, and the samplers for the posterior mean. So we compute both exactly, and hold each
# method to its own target. Its **error** is its largest miss over $\mu$, $\phi$ and $\sigma$, in
# posterior standard deviations. An error of 0.1 would not change any conclusion, and an error of 2
# would.
#
# The maximum comes from quadrature too, so we refine it by one more Newton step than the contestant
# takes. On the longest series the posterior is as good as normal about that maximum. On the others
# we weight 2,048 points by the exact likelihood.

# %% tags=["hide-input"]
LENGTHS = (300, 2769, 294_478) if level == "paper" else (300,)


@page.experiment(data=DATA, units=len(LENGTHS), points=2048, quick={"points": 64})
def exact_answers(days: pd.Series, minutes: pd.Series, unit: int, points: int) -> pd.DataFrame:
    y = series(LENGTHS[unit], days, minutes)
    peak = lp.fit(START, y, method="rqi").details
    known = peak.covariance.index
    step = peak.covariance @ pd.Series(lp.rqi.score(peak.model, y))[known]
    table = pd.Series(peak.model.params).add(step, fill_value=0).to_frame("maximum")
    if len(y) > 100_000:
        table = table.assign(mean=table["maximum"], sd=pd.Series(peak.sd), se=0.0)
    else:
        table = table.join(lp.rqi.posterior(peak.model, y, priors=PRIORS, points=points).summary)
    return table.rename_axis("name").assign(length=len(y))


# %% [markdown]
# Each method runs through `lp.fit` at three efforts: a sixty-fourth of its
# default, an eighth, and all of it. For quadrature that means one round of its search, three, and
# as many as it needs. Gen-Gibbs trains its networks first. IF2 is one search from the common
# start, with smaller steps on the longest series. Quadrature and SGLD spend most of their time
# there on finding the peak, so they run at full effort alone. Gen-Gibbs makes few sweeps there by
# default, so it starts at an eighth.
#
# Neither Gen-Gibbs nor IF2 runs as it does by default. Gen-Gibbs is the *amortised* form, trained
# once on the whole prior, and IF2's effort is fixed in advance. Their defaults adapt to the series,
# and are on the [next page](robustness).
#
# SGLD here is the [default of `lp.fit`](../sgld/peak), which improves on its paper: it takes
# each window's gradient by quadrature, with a control variate.
#
# A method gets a new process and both cores, and a fit gets 300 seconds. One that overruns ends its
# method's turn. We do not start an effort whose time, scaled up from the one before, is over 450.
# The whole contest runs five times, with new seeds.

# %% tags=["hide-input"]
BUDGET = budget
LEAST_WHEN_LONG = {"rqi": 1, "sgld": 1, "gengibbs": 1 / 8}
TRAINING = {} if level == "paper" else {"steps": 5, "series": 512}


def effort(method: str, share: float, length: int, networks: Any) -> dict:
    """The keywords that cut a method's default effort to this share."""
    if method == "gengibbs":
        sweeps = usual_sweeps(networks, length).items()
        return {name: max(round(count * share), 5) for name, count in sweeps}
    root, steps = np.sqrt(share), 0.02 * min(np.sqrt(3000 / length), 1)
    keywords = {
        "rqi": {"iterations": 60 if share == 1 else int(1 + 6 * root)},
        "rqi-bayes": {"priors": PRIORS, "draws": round(1000 * share)},
        "if2": {
            "particles": round(2000 * root),
            "iterations": round(100 * root),
            "cooling": 0.2 ** (1 / root),
            "replicates": round(10 * root),
            "steps": dict.fromkeys(START.params, steps),
        },
        "sgld": {"priors": PRIORS} | ({} if share == 1 else {"steps": round(2400 * share)}),
        "ums": {"priors": PRIORS, "draws": round(2000 * share), "warmup": round(1000 * share)},
    }
    return keywords[method]


def attempts(method: str, y: np.ndarray, shares: list, seed: int) -> Iterator[dict]:
    """A row for each share. A share of 0 is the training, which lp.fit would do in the same way."""
    trained, pace = {}, 0.0
    for share in shares:
        if pace * share > 1.5 * BUDGET:
            yield {"projected": pace * share}
            continue
        if share == 0:
            how = (
                usual_training(len(y))
                | TRAINING
                | {"priors": PRIORS, "seed": seed, "without": "rounds"}
            )
            networks, *times = timed(lp.gengibbs.train, START, **how)
            trained, row = {"networks": networks}, {}
        else:
            how = trained | effort(method, share, len(y), trained.get("networks"))
            with lp.errors.heard_warnings(repeat=False):
                found, *times = timed(lp.fit, START, y, method=method, seed=seed, **how)
            pace, row = times[0] / share, {"warnings": len(found.warnings), **found.model.params}
        yield row | {"running": times[0], "compiling": times[1]}


CELLS = list(itertools.product(LENGTHS, METHODS))
SEEDS = repeats


@page.experiment(
    data=DATA,
    units=SEEDS * len(CELLS),
    shares=(1 / 64, 1 / 8, 1),
    quick={"units": len(CELLS), "shares": (1 / 64,)},
    timings=("running", "compiling", "projected", "gigabytes"),
    noise={"sigma": 0.02},
    witness_slack={"gengibbs": 0.05},
)
def contest(
    days: pd.Series, minutes: pd.Series, unit: int, seed: int, shares: tuple
) -> pd.DataFrame:
    length, method = CELLS[unit % len(CELLS)]
    least = LEAST_WHEN_LONG.get(method, 0) * (length > 100_000)
    planned = [0.0] * (method == "gengibbs") + [share for share in shares if share >= least]
    y = series(length, days, minutes)
    table = in_own_process(attempts, method, y, planned, seed, budget=BUDGET)
    measured = ["running", "compiling", "projected", "warnings", *START.params]
    table = table.reindex(columns=["finished", "gigabytes", *measured])
    table = table.astype(dict.fromkeys(measured, float))
    return table.assign(share=np.float64(planned[: len(table)]), length=length, method=method)


# %% [markdown]
# ## Results

# %% tags=["hide-input"]
names, exact = list(START.params), exact_answers.table.set_index(["length", "name"])
attempted = contest.table.eval("seconds = running + compiling")
fits = attempted.query("share > 0").copy()


def error_of(row: pd.Series) -> float:
    truth = exact.loc[row["length"]]
    target = truth["maximum" if row["method"] in ("rqi", "if2") else "mean"]
    return ((row[names].astype(float) - target).abs() / truth["sd"]).max()


fits["error"] = fits.apply(error_of, axis=1)
figure, axes = plt.subplots(1, len(LENGTHS), figsize=(7.2, 3.9), sharey=True, squeeze=False)
keys = {}
for panel, (length, rows) in zip(axes[0], fits.groupby("length"), strict=True):
    panel.axhspan(1e-3, 0.1, color=GREY, alpha=0.15, linewidth=0)
    for method, runs in rows.dropna(subset="error").groupby("method", sort=False):
        label, colour, mark = LOOKS[method]
        efforts = runs.assign(error=runs["error"].clip(lower=0.002)).groupby("share")
        seconds, errors = efforts["running"].median(), efforts["error"]
        keys[label] = panel.loglog(seconds, errors.median(), marker=mark, color=colour, ms=5)[0]
        panel.vlines(seconds, errors.min(), errors.max(), color=colour, linewidth=0.8)
    panel.set(title=f"{length:,} time steps", xlabel="Running time (seconds)", ylim=(1e-3, 100))
    panel.xaxis.set_minor_formatter("")
    panel.xaxis.set_major_formatter("{x:g}")
panel.yaxis.set_major_formatter("{x:g}")
if len(LENGTHS) > 1:
    panel.set_xlim(1, 1.3 * BUDGET)
axes[0, 0].set_ylabel("Error (posterior standard deviations)")
figure.legend(keys.values(), keys, loc="outside lower center", ncols=3)
page.figure(
    figure,
    "Error against time, without compiling or training. Each mark is the median of one effort over "
    "the seeds, and its bar is their range. Lower left is better. Errors under 0.002 are drawn at "
    "that height, and those in the grey do not matter.",
    contest,
    exact_answers,
    alt="Three panels of falling lines, one line for each method. Quadrature falls furthest.",
)


# %% tags=["hide-input"]
def span(values: pd.Series, spec: str) -> str:
    ends = dict.fromkeys(format(end, spec) for end in (values.min(), values.max()))
    return "–".join(ends) if values.notna().any() else "–"


results, costs = {}, {}
for (length, method), tried in attempted.groupby(["length", "method"], sort=False):
    runs, seeds = fits[fits.index.isin(tried.index)], tried["unit"].nunique()
    default = runs.query("share == share.max()")
    by_every_seed = runs[runs.groupby("share")["error"].transform("count") == seeds]
    best = by_every_seed.query("share == share.max()") if len(by_every_seed) else default
    done, needs = default["error"].count(), default["projected"].dropna()
    fate = "finished" if done == seeds else f"{done} of {seeds} finished" if done else "over budget"
    if method == "rqi-bayes" and len(needs):  # its time hardly grows with the draws
        fate, needs = "not tried", needs[:0]
    effort_run = f"1/{1 / best['share'].max():.0f}".removesuffix("/1")
    cell = f"{length:,}", LOOKS[method].label
    results[cell] = {
        "effort": effort_run if len(by_every_seed) else "none",
        "error": best["error"].median(),
        "range": span(best["error"], ".3f"),
        "seconds": best["running"].median(),
        "their range": span(best["running"], ".1f"),
    }
    costs[cell] = {
        "compiling": runs.groupby("unit")["compiling"].sum(min_count=1).median(),
        "training": tried.query("share == 0")["seconds"].median(),
        "GB": tried["gigabytes"].max(),
        "default effort": f"needs {needs.median():,.0f} s" if len(needs) and not done else fate,
    }
page.table(
    pd.DataFrame.from_dict(results, orient="index"),
    "By number of time steps, the largest effort that every seed finished within the budget: the "
    f"median and the range of its error and its seconds. Measured on {contest.about['hardware']}.",
    contest,
    digits={"error": 3, "seconds": 1},
)
page.table(
    pd.DataFrame.from_dict(costs, orient="index"),
    "What the first table leaves out. Compiling is summed over the fits, and it and training are "
    "median seconds. GB is the highest peak of memory. A time that the default effort “needs” is "
    "scaled up from a smaller fit.",
    contest,
    digits={"compiling": 0, "training": 0, "GB": 1},
)
page.quote(".2f", referee_error=(exact["se"] / exact["sd"]).max())

# %% [markdown]
# **On hundreds or thousands of time steps, quadrature wins.** It is exact, and has finished before
# the others are warm. For a posterior, Bayesian quadrature and the mixture sampler both get their
# errors down to the exact reference's own, which is up to {glue:text}`referee_error`. They take
# about as long on 300 time steps, and quadrature is several times as fast on 2,769. At these
# lengths all three spend longer compiling than running, which is why the command line [keeps
# compiled code](../../book/manual/scaling).
#
# **On hundreds of thousands, quadrature is still the quickest to a maximum. For a posterior, SGLD
# and the mixture sampler tie.** A hundred times the data costs SGLD only about twice as long. The
# mixture sampler is level with it at an eighth of its effort, but usually warns of short chains.
# Bayesian quadrature finishes sooner than either, but with only 64 draws. Our rule for scaling up
# then bars its larger efforts, although [more draws cost it little](../speed/practice).
#
# **IF2 and Gen-Gibbs typically stay within a standard deviation on the shorter series, and fail on
# the longest.** Each must go through every time step many times, and the budget allows only a few
# passes. They both warn there. Gen-Gibbs errs more on the 2,769 returns than on [simulated
# series](../gengibbs/learning), with every seed, and does not always warn. That is so even with the
# [fresh signs](../gengibbs/ablation), which we added with these returns in view. This contest does
# not show their strengths, though. It had to use a model that all can fit, and these two are for
# models that the others cannot.
#
# Where two ranges overlap, five seeds cannot rank the methods. The [next page](robustness) tries
# less tidy data.

# %% [markdown]
# ## Exercises
#
# **1.** A sampler's mean has a Monte Carlo error of one posterior standard deviation over the root
# of its effective draws. How many does an error of 0.1 take? And 0.01?

# %% tags=["hide-cell"]
# Each further digit costs a hundred times as much, which is why the samplers' lines fall so slowly.
print([round(error**-2) for error in (0.1, 0.01)])
