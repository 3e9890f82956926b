# %% [markdown]
# # Speed of the richer models
#
# Heavy tails and leverage cost more than the basic model. We time a comparison of all the models
# for returns, posterior draws with each addition, and adding one day to a fit.

# %% tags=["parameters"]
level = "paper"
seed = 0
lengths = [3000, 30000, 300000]  # of the series that gain one more day

# %% tags=["hide-input"]
import functools
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import cpu_count
from numpyro.distributions import HalfNormal

import latentpath as lp
from latentpath.book import Page
from latentpath.book.measuring import in_own_process, timed
from latentpath.parallel import parallel_map

page = Page("speed", level, seed)

# %% [markdown]
# ## A comparison, against one fit
#
# Each command runs in a new process, from ten years of daily S&P 500 prices to its report.
# `latentpath compare` fits six models of ours and three of `arch`'s, and `latentpath fit` one.
# Each runs first with nothing compiled, and then again with what it left in the cache on disk.


# %% tags=["hide-input"]
def seconds_for(command: str, file: Path, own_cache: bool, *flags: str) -> float:
    variables = dict(os.environ)
    variables.pop("PYTHONDONTWRITEBYTECODE", None)  # pip has byte-compiled the others
    if own_cache:
        variables["JAX_COMPILATION_CACHE_DIR"] = str(file.with_name(command))
    words = [sys.executable, "-m", "latentpath", command, file, "--out", file.parent, *flags]
    return timed(subprocess.run, words, env=variables, check=True, capture_output=True).running


@page.experiment(
    data={"prices": "sp500-prices"},
    units=3,
    whole=True,
    quick={"units": (2,), "whole": False},
    timings=("fit", "compare"),
)
def whole_commands(prices: pd.Series, unit: int, whole: bool) -> pd.DataFrame:
    decade, rows = 1990 + 10 * unit, []
    flags = () if whole else ("--models", "sv")
    with tempfile.TemporaryDirectory() as scratch:
        prices.loc[str(decade) : str(decade + 9)].to_csv(file := Path(scratch, "prices.csv"))
        for cache in ("empty", "warm")[not whole :]:
            one = seconds_for("fit", file, whole)
            every = seconds_for("compare", file, whole, *flags)
            rows.append({"prices": f"{decade}s", "cache": cache, "fit": one, "compare": every})
    return pd.DataFrame(rows)


# %% tags=["hide-input"]
commands = whole_commands.table.eval("ratio = compare / fit").set_index(["prices", "cache"])
page.table(
    commands.drop(columns="unit"),
    f"Seconds for each whole command, taken in turn, on {whole_commands.about['hardware']}.",
    whole_commands,
    digits=1,
)
page.quote(".1f", usual_ratio=commands["ratio"].median(), worst_ratio=commands["ratio"].max())

# %% [markdown]
# A comparison typically takes {glue:text}`usual_ratio` times as long as one fit, and
# {glue:text}`worst_ratio` times at worst.
#
# ## Posterior draws, against stochvol
#
# We draw each posterior on the 2,769 returns from 2002 to 2012, by `rqi-bayes` and by R's stochvol,
# with the same priors. Both use every core.
#
# - Our time is the whole call's, once compiled. It covers the search for the mode, the trial points
#   and the smoothed states. Most of it does not grow with the draws, so we time the default 4,000,
#   and also 20,000.
# - The peer runs a chain on each core, with the sampler that it chooses for the model, and keeps
#   almost none of its states. It is not charged for its burn-in, its summaries or starting R.
# - It replaces the density of a return by a mixture of normals, and by default does not correct for
#   that. This matters with leverage, so there we run it both ways.
#
# To repeat the race, install conda-forge's `r-stochvol`, and have `Rscript` on your `PATH`. Without
# it the peer's columns are empty.

# %% tags=["hide-input"]
STOCHVOL = """
a <- commandArgs(trailingOnly = TRUE)
y <- scan(a[1], quiet = TRUE); draws <- as.integer(a[5]); burnin <- draws %/% 10
set.seed(as.integer(a[6]))
found <- stochvol::svsample(
  y, draws = draws, burnin = burnin, quiet = TRUE, keeptime = "last", thinlatent = 10,
  priormu = c(0, 100), priorphi = c(5, 1.5), priorsigma = 1,
  priornu = if (a[3] == "sv-t") 0.1 else 0,
  priorrho = if (a[3] == "sv-leverage") c(4, 4) else NA,
  startpara = list(mu = log(var(y)), phi = 0.98, sigma = 0.15),
  startlatent = rep(log(var(y)), length(y)),
  expert = list(correct_model_misspecification = a[4] == "True")
)
seconds <- found$runtime[["elapsed"]] * draws / (draws + burnin)
version <- as.character(packageVersion("stochvol"))
write.csv(data.frame(as.matrix(found$para[[1]]), seconds, version), a[2], row.names = FALSE)
"""
RACES = {
    "Basic": ("sv", False),
    "Student t": ("sv-t", False),
    "Leverage": ("sv-leverage", False),
    "Leverage, peer corrected": ("sv-leverage", True),
}
PEER = ("peer_mean", "peer_sd", "peer_ess", "peer_seconds", "peer_cores", "peer_version")


def by_stochvol(y: pd.Series, name: str, correct: bool, draws: int, lap: int) -> pd.DataFrame:
    """The peer's columns by parameter, which have no rows if it is not installed."""
    probe, cores = ["Rscript", "-e", "library(stochvol)"], cpu_count()
    if not shutil.which("Rscript") or subprocess.run(probe, capture_output=True).returncode:
        return pd.DataFrame(columns=list(PEER), dtype=float)
    with tempfile.TemporaryDirectory() as scratch:
        np.savetxt(returns := Path(scratch, "returns.txt"), y)
        (script := Path(scratch, "chain.R")).write_text(STOCHVOL)

        def chain(core: int) -> pd.DataFrame:
            out = Path(scratch, f"{core}.csv")
            words = [script, returns, out, name, correct, draws, lap * cores + core]
            subprocess.run(["Rscript", *map(str, words)], check=True, capture_output=True)
            return pd.read_csv(out)

        chains = parallel_map(chain, range(cores))
    values = {p: np.array([each[p] for each in chains]) for p in lp.model_named(name).params}
    seconds, version = np.mean([each["seconds"] for each in chains]), chains[0].at[0, "version"]
    table = lp.Draws(values).summary()[["mean", "sd", "ess"]].assign(seconds=seconds, cores=cores)
    # A number, since a label would enter the witness.
    return table.assign(version=int("{}{:0>2}{:0>2}".format(*version.split(".")))).add_prefix(
        "peer_"
    )


@page.experiment(
    data={"returns": "sp500-returns"},
    units=len(RACES),
    rounds=2,
    days=2769,
    draws=(1000, 5000),
    peer_draws=20_000,
    quick={"rounds": 1, "days": 500, "draws": (20,), "peer_draws": 100},
    timings=("seconds", *PEER),
    noise={"sd": 0.05},
    witness_slack=1e-3,
)
def richer_draws(
    returns: pd.Series, unit: int, rounds: int, days: int, draws: tuple, peer_draws: int
) -> pd.DataFrame:
    race, y, tables = list(RACES)[unit], returns[-days:], []
    name, correct = RACES[race]
    for lap in range(rounds):
        peer = by_stochvol(y, name, correct, peer_draws, lap)
        for count in draws:
            call = functools.partial(lp.rqi.sample, lp.model_named(name), y, draws=count, seed=lap)
            timing = timed(call)
            if timing.compiling and rounds > 1:  # one thread works while another compiles
                timing = timed(call)
            table = timing.result.draws.summary()[["mean", "sd", "ess"]].join(peer)
            facts = {"race": race, "lap": lap, "draws": 4 * count, "seconds": timing.running}
            tables.append(
                table.rename_axis("name").assign(exact=timing.result.evaluations, **facts)
            )
    return pd.concat(tables)


# %% tags=["hide-input"]
runs = richer_draws.table.eval("rate = ess / seconds").eval("peer = peer_ess / peer_seconds")
runs = runs.eval("ratio = rate / peer").eval("per_core = peer / peer_cores")
keys = ["race", "draws"]
sigma = runs.query("name == 'sigma'").groupby(keys, sort=False)
slowest = runs.groupby([*keys, "lap"], sort=False)[["rate", "peer"]].min().eval("rate / peer")
rates = {
    "ratio": sigma["ratio"].mean(),
    "lowest": sigma["ratio"].min(),
    "slowest parameter": slowest.groupby(keys).mean(),
    "ours": sigma["rate"].mean(),
    "stochvol": sigma["peer"].mean(),
    "stochvol, per core": sigma["per_core"].mean(),
    "our seconds": sigma["seconds"].mean(),
    "exact likelihoods": sigma["exact"].mean(),
}
version = runs["peer_version"].fillna(0).astype(int).iloc[0]
peer = f"stochvol {version // 10**4}.{version // 100 % 100}.{version % 100}"
page.table(
    pd.DataFrame(rates, index=sigma.size().index),
    "Effective draws of σ a second, ours over the peer's: the mean and the lowest of "
    f"{richer_draws.settings['rounds']} rounds. The third column is the ratio for whichever "
    f"parameter mixes worst under each. On {richer_draws.about['hardware']}, with "
    f"{peer if version else 'no stochvol'}.",
    richer_draws,
    digits=dict.fromkeys(rates, 0) | {"our seconds": 1},
)
longest = runs[runs["draws"] == runs["draws"].max()].groupby(["race", "name"], sort=False)
pooled = longest[["mean", "peer_mean", "sd"]].mean().join(longest[["ess", "peer_ess"]].sum())
gaps = pooled.eval("(peer_mean - mean) / sd")
page.table(
    gaps.unstack(sort=False).rename_axis(index=None, columns=None),
    "The peer's posterior mean less ours, in posterior standard deviations.",
    richer_draws,
    digits=2,
)
if level == "paper":
    errors = gaps / pooled.eval("sqrt(1 / ess + 1 / peer_ess)")
    assert not (errors.drop("Leverage").abs() > 4).any(), "The samplers disagree."

# %% [markdown]
# The build fails if any of these gaps is four Monte Carlo errors, except with leverage left
# uncorrected, where the peer's posterior is that of another model.
#
# ## Longer series, and two dimensions
#
# Each row has a process of its own, and the default 4,000 draws. The first two are simulated basic
# volatility, timed once compiled. The last is drifting leverage on the last of the returns above,
# with its two initial values held at zero. Its `sigma_nu` has a half-normal prior of scale 0.01,
# because faster drift needs a far finer grid. It runs once, and its time includes compiling.

# %% tags=["hide-input"]
SIZES = [("sv", 3000), ("sv", 30_000), ("leverage", 500)]


def posterior_cost(name: str, y: pd.Series, draws: int, again: bool) -> Iterator[dict]:
    drift = {"fixed": ("G_0", "H_0"), "priors": {"sigma_nu": HalfNormal(0.01)}}
    how = drift if name == "leverage" else {}
    for _ in range(1 + again):
        found, *times = timed(lp.rqi.sample, lp.model_named(name), y, draws=draws, **how)
        ess = found.draws.diagnostics()["ess_bulk"].min()
        yield {"seconds": sum(times), "exact": found.evaluations, "ess": ess}


@page.experiment(
    data={"returns": "sp500-returns"},
    units=len(SIZES),
    draws=1000,
    whole=True,
    quick={"units": (0,), "draws": 20, "whole": False},
    timings=("seconds", "gigabytes", "exact", "ess"),
)
def posterior_growth(returns: pd.Series, unit: int, draws: int, whole: bool) -> pd.DataFrame:
    name, dates = SIZES[unit]
    y = lp.models.simulate(lp.model_named(name), dates).y if name == "sv" else returns[-dates:]
    table = in_own_process(
        posterior_cost, name, y if whole else y[:500], draws, whole and name == "sv"
    )
    return table.assign(dates=dates, gigabytes=table["gigabytes"].max()).tail(1)


# %% tags=["hide-input"]
names = {"gigabytes": "peak GB", "exact": "exact likelihoods", "ess": "fewest effective draws"}
costs = posterior_growth.table.assign(model=lambda table: [SIZES[u][0] for u in table["unit"]])
costs = costs.set_index(["model", "dates"])[["seconds", *names]]
page.table(
    costs.rename(columns=names).rename(index="{:,}".format, level="dates"),
    f"The cost of a posterior by `rqi-bayes`, on {posterior_growth.about['hardware']}.",
    posterior_growth,
    digits={"seconds": 1, "peak GB": 2, "exact likelihoods": 0, "fewest effective draws": 0},
)

# %% [markdown]
# ## One more day
#
# `fit.update` adds one return and forecasts the next. We set it beside the same forecast from a
# full pass at the same parameters, on simulated returns, once both are compiled.


# %% tags=["hide-input"]
@page.experiment(lengths=tuple(lengths), quick={"lengths": (1500,)}, timings=("update", "full"))
def one_more_day(seed: int, lengths: tuple) -> pd.DataFrame:
    model, rows = lp.models.StochasticVolatility(), []

    def anew(y: pd.Series) -> lp.Fit:
        return lp.fit(model, y, fixed=model.params)

    def risk(make: Callable[[pd.Series], lp.Fit], y: pd.Series) -> float:
        return make(y).forecast(1)["value_at_risk"].item()

    for length in lengths:
        y = lp.models.simulate(model, length, seed=seed).y
        earlier = anew(y[:-1])
        for lap in range(4):  # the first compiles
            short, full = timed(risk, earlier.update, y[-1:]), timed(risk, anew, y)
            assert np.isclose(short.result, full.result, 1e-6), "The two disagree."
            row = {"dates": length, "lap": lap, "risk": short.result}
            rows.append(row | {"update": short.running, "full": full.running})
    return pd.DataFrame(rows)


# %% tags=["hide-input"]
laps = one_more_day.table.query("lap > 0").eval("ratio = full / update").groupby("dates")
days = 1000 * laps[["update", "full"]].median().add_suffix(", ms")
page.table(
    days.assign(ratio=laps["ratio"].median(), lowest=laps["ratio"].min()).rename(
        index="{:,}".format
    ),
    f"By number of time steps, the median of three rounds on {one_more_day.about['hardware']}.",
    one_more_day,
    digits={"update, ms": 0, "full, ms": 0, "ratio": 1, "lowest": 1},
)
