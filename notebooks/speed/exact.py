# %% [markdown]
# # Speed of the exact engine
#
# How long does an exact fit take? We time one fit and a folder of files, and then a whole command
# beside `arch`'s GARCH, which is what many people fit today. Last, we ask when exact posterior
# draws are cheaper than the mixture sampler's.

# %% tags=["parameters"]
level = "paper"
seed = 0
files = 150  # in the folder that one command fits

# %% tags=["hide-input"]
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import latentpath as lp
from latentpath.book import Page
from latentpath.book.measuring import seconds_covered, timed
from latentpath.book.session import BookError
from latentpath.models import (
    PoissonCounts,
    StochasticLeverage,
    StochasticVolatility,
    WeibullDuration,
    simulate,
)

page = Page("speed", level, seed)

# %% [markdown]
# ## One fit
#
# Each task is one call of `lp.fit` from the model's defaults, with sizing the grids, checking them
# and computing standard errors. No time includes compiling. Each round simulates a new series,
# since some need more steps than others. The minute returns of EUR/USD are the hard case: their
# runs of zeros drag the state far down, where a shortcut would lose it.

# %%
BASIC = StochasticVolatility(mu=0.0, phi=0.98, sigma=0.15)


# %% tags=["hide-input"]
TASKS = {  # rounds, and fits in each
    "S&P 500": (3, 8),
    "Simulated": (3, 8),
    "Simulated, long": (3, 2),
    "S&P 500, fixed leverage": (2, 2),
    "EUR/USD": (1, 1),
}


def one_fit(task: str, y: np.ndarray) -> lp.Fit:
    if "leverage" in task:
        return lp.fit(StochasticLeverage(), y, method="rqi", fixed={"sigma_nu": 0})
    return lp.fit(StochasticVolatility(), y, method="rqi")


@page.experiment(
    data={"returns": "sp500-returns", "minutes": "eurusd"},
    units=len(TASKS),
    repeated=True,
    most_dates=None,
    quick={"repeated": False, "most_dates": 500},
    timings=("seconds",),
    noise={"loglik": 1e-3},
)
def exact_fits(
    returns: pd.Series, minutes: pd.Series, unit: int, repeated: bool, most_dates: int | None
) -> pd.DataFrame:
    task, rows = list(TASKS)[unit], []
    rounds, laps = TASKS[task] if repeated else (1, 1)
    y = 1000 * minutes if task == "EUR/USD" else returns
    for turn in range(rounds):
        if "Simulated" in task:
            y = simulate(BASIC, 60_000 if "long" in task else 3000, seed=turn).y
        y = y.iloc[:most_dates]
        if repeated:  # a first fit's compiling overlaps its work, so it is not timed
            one_fit(task, y.to_numpy())
        runs = [timed(one_fit, task, y.to_numpy()) for _ in range(laps)]
        fit, seconds = runs[-1].result, np.median([run.running for run in runs])
        sigma = fit.model.sigma_eta if "leverage" in task else fit.model.sigma
        rows.append({"round": turn, "seconds": seconds, "loglik": fit.loglik, "sigma": sigma})
    return pd.DataFrame(rows).assign(task=task, dates=len(y))


# %% tags=["hide-input"]
by_task = exact_fits.table.groupby("task", sort=False)
lengths = by_task["dates"].first()
table = by_task["seconds"].agg(seconds="median", lowest="min", highest="max")
table.insert(0, "time steps", lengths.map("{:,}".format))
table["µs a time step"] = 1e6 * table["seconds"] / lengths
page.table(
    table,
    "A compiled fit's seconds: the median and range of two or three rounds (one for EUR/USD). On "
    f"{exact_fits.about['hardware']}.",
    exact_fits,
    digits={"µs a time step": 0},
)

# %% [markdown]
# [Architecture](../../book/manual/architecture) says where the speed comes from. A long series
# costs less for each time step, since its chunks run side by side, while a short one leaves the
# second core idle for much of each step of the search. Times on a shared machine vary by a fifth or
# more from round to round.
#
# ## Many files
#
# One command fits a folder of daily price files, each of its own length, cut at random from the
# S&P 500 since 1927. It starts with nothing compiled, and the time is the whole command's.


# %% tags=["hide-input"]
def run_python(cache: Path | None, *arguments: object) -> tuple[str, float]:
    """Return what a new process prints, and its seconds. Any `cache` holds its compiled code."""
    variables = dict(os.environ)
    variables.pop("PYTHONDONTWRITEBYTECODE", None)  # pip has byte-compiled the other packages
    if cache:
        variables["JAX_COMPILATION_CACHE_DIR"] = str(cache)
    command = [sys.executable, *map(str, arguments)]
    done, seconds, _ = timed(subprocess.run, command, env=variables, capture_output=True)
    if done.returncode:
        raise BookError(f"A process ended with status {done.returncode}: {done.stderr[-300:]}")
    return done.stdout.decode(), seconds


def price_files(prices: pd.Series, folder: Path, lengths: np.ndarray, seed: int) -> list[Path]:
    firsts = np.random.default_rng(seed).integers(len(prices) - max(lengths), size=len(lengths))
    for first, length in zip(firsts, lengths, strict=True):
        prices.iloc[first : first + length].to_csv(folder / f"{length}.csv")
    return [folder / f"{length}.csv" for length in lengths]


@page.experiment(
    data={"prices": "sp500-prices"},
    files=files,
    empty_cache=True,
    quick={"files": 2, "empty_cache": False},
    timings=("seconds",),
    noise={"loglik": 1e-3},
)
def many_files(prices: pd.Series, seed: int, files: int, empty_cache: bool) -> pd.DataFrame:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        cache = folder / "compiled" if empty_cache else None
        paths = price_files(prices, folder, np.linspace(400, 2800, files).astype(int), seed)
        printed, seconds = run_python(cache, "-m", "latentpath", "fit", *paths, "--json")
    rows = []
    for fit in map(json.loads, printed.splitlines()):
        sigma = fit["params"]["sigma"]["estimate"]
        rows.append({"n": fit["n"], "seconds": seconds, "loglik": fit["loglik"], "sigma": sigma})
    return pd.DataFrame(rows)


# %% tags=["hide-input"]
files, folder_seconds = len(many_files.table), many_files.table["seconds"].iloc[0]
page.quote(".0f", files=files, folder_seconds=folder_seconds)
page.quote(".2f", file_seconds=folder_seconds / files)

# %% [markdown]
# The {glue:text}`files` files take {glue:text}`folder_seconds` seconds in one run, which is
# {glue:text}`file_seconds` for each.
#
# ## From a file to a report
#
# We time `latentpath fit FILE --out DIR` from the start of the process. The first file finds
# nothing compiled. Each later one has a new length, and finds what the others left in the cache on
# disk. In turn with it runs a script that reads the same file, fits `arch`'s GARCH(1,1) and prints
# the summary, with no figure.

# %% tags=["hide-input"]
GARCH = """
import sys, numpy, pandas, arch
prices = pandas.read_csv(sys.argv[1], index_col=0, parse_dates=True).iloc[:, 0]
print(arch.arch_model(100 * numpy.log(prices).diff().dropna()).fit(disp="off").summary())
"""


@page.experiment(
    data={"prices": "sp500-prices"},
    files=13,
    empty_cache=True,
    quick={"files": 2, "empty_cache": False},
    timings=("seconds", "arch"),
    noise={"loglik": 1e-3},
)
def cold_starts(prices: pd.Series, seed: int, files: int, empty_cache: bool) -> pd.DataFrame:
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        cache = folder / "compiled" if empty_cache else None
        for path in price_files(prices, folder, np.linspace(2520, 1000, files).astype(int), seed):
            ours = "-m", "latentpath", "fit", path, "--out", folder / "report", "--json"
            printed, seconds = run_python(cache, *ours)
            row = {"seconds": seconds, "arch": run_python(cache, "-c", GARCH, path)[1]}
            rows.append(row | {"loglik": json.loads(printed)["loglik"]})
    return pd.DataFrame(rows)


# %% tags=["hide-input"]
later = cold_starts.table.iloc[1:].eval("ratio = seconds / arch")
page.table(
    later[["seconds", "arch", "ratio"]]
    .agg(["median", "min", "max"])
    .set_axis(["median", "lowest", "highest"])
    .T.set_axis(["latentpath, seconds", "arch, seconds", "Ratio"]),
    f"Whole processes, over the {len(later)} later files, on {cold_starts.about['hardware']}.",
    cold_starts,
    digits=1,
)
first = cold_starts.table.iloc[0]
page.quote(
    ".1f", first_file=first["seconds"], first_ratio=first["seconds"] / later["arch"].median()
)

# %% [markdown]
# The first file takes {glue:text}`first_file` seconds, or {glue:text}`first_ratio` times as long as
# `arch`. A later one that needs a larger grid than any before it compiles for a second or two more.
# To see where the time goes, we run the command twice more with a clock inside it.

# %% tags=["hide-input"]
CLOCKED = """
import json, sys, time
started = time.perf_counter()
import jax.monitoring, latentpath.cli.fit_files
imported, spans = time.perf_counter() - started, []
jax.monitoring.register_event_time_span_listener(lambda *span, **_: spans.append(span))
latentpath.cli.main()
print(json.dumps([imported, [span for span in spans if "/compile/" in span[0]]]))
"""


@page.experiment(
    data={"prices": "sp500-prices"},
    empty_cache=True,
    quick={"empty_cache": False},
    timings=("whole", "imports", "tracing", "compiling", "kernels"),
    noise={"loglik": 1e-3},
)
def start_profile(prices: pd.Series, empty_cache: bool) -> pd.DataFrame:
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        prices.loc["2010":"2019"].to_csv(path := Path(scratch, "prices.csv"))
        cache = path.with_name("compiled") if empty_cache else None
        for run in range(1 + empty_cache):
            words = "fit", path, "--out", path.with_name("report"), "--json"
            printed, whole = run_python(cache, "-c", CLOCKED, *words)
            fit, (imports, spans) = map(json.loads, printed.splitlines())
            kernels = [span[1:] for span in spans if "backend_compile" in span[0]]
            compiling, either = seconds_covered(kernels), seconds_covered(s[1:] for s in spans)
            row = {"run": run, "loglik": fit["loglik"], "whole": whole, "imports": imports}
            row |= {"tracing": either - compiling, "compiling": compiling}
            rows.append(row | {"kernels": len(kernels)})
    return pd.DataFrame(rows)


# %% tags=["hide-input"]
stages = start_profile.table.eval("rest = whole - imports - tracing - compiling")
headings = {
    "whole": "whole process",
    "imports": "first imports",
    "tracing": "tracing",
    "compiling": "compiling or loading",
    "rest": "the rest",
    "kernels": "kernels",
}
page.table(
    stages[list(headings)].rename(index={0: "nothing compiled", 1: "compiled"}, columns=headings),
    "Seconds by stage, and the number of compiled functions, for ten years of prices. The rest is "
    "the fit, importing Matplotlib, and drawing the report.",
    start_profile,
    digits=1,
)
overhead = stages.iloc[-1][["imports", "tracing", "compiling"]].sum()
page.quote(".1f", overhead_ratio=overhead / later["arch"].median())

# %% [markdown]
# JAX must trace a function to know which compiled code to load, so a cache saves only the
# compiling. Importing, tracing and loading alone take {glue:text}`overhead_ratio` times as long as
# the whole of `arch`'s process, before we have fitted or drawn anything. `arch` draws no figure.
#
# ## Exact draws against the mixture sampler
#
# Both methods draw the same posterior, with the model's own priors and their default effort. We
# count effective draws a second once compiled, and charge each for its whole call: the search for
# the mode and the trial points of `rqi-bayes`, and the warm-up of `ums`.
#
# `rqi-bayes` computes some hundreds of likelihoods, whose price grows with the square of the grid.
# So we include two series that need a fine one: large counts, which pin the state down, and a state
# that wanders far in small steps.

# %% tags=["hide-input"]
POSTERIORS = {
    "S&P 500": (StochasticVolatility(), 2769),
    "S&P 500, first year": (StochasticVolatility(), 252),
    "Volatility, long": (BASIC, 10_000),
    "Weibull durations": (WeibullDuration(mu=0.0, phi=0.95, sigma=0.2, shape=1.2), 2000),
    "Small counts": (PoissonCounts(mu=1.0, phi=0.9, sigma=0.3), 1000),
    "Large counts": (PoissonCounts(mu=5.0, phi=0.9, sigma=0.3), 1000),
    "Slow volatility": (StochasticVolatility(mu=0.0, phi=0.999, sigma=0.05), 3000),
}
if level == "quick":
    POSTERIORS = {case: (model, 252) for case, (model, _) in POSTERIORS.items()}
SAMPLERS = {"rqi-bayes": lp.rqi.sample, "ums": lp.ums.sample}


# %% tags=["hide-input"]
@page.experiment(
    data={"returns": "sp500-returns"},
    units=len(POSTERIORS),
    rounds=3,
    effort={},
    quick={"rounds": 0, "effort": {"draws": 50, "chains": 2}},
    timings=("seconds",),
    noise={"sd": 0.02},
)
def posterior_race(
    returns: pd.Series, unit: int, seed: int, rounds: int, effort: dict
) -> pd.DataFrame:
    case, tables = list(POSTERIORS)[unit], []
    model, length = POSTERIORS[case]
    y = returns.iloc[:length] if "S&P" in case else simulate(model, length, seed=seed).y
    for lap in range(rounds + 1):  # the first compiles
        for method, sample in SAMPLERS.items():
            found, seconds, _ = timed(sample, model, y, seed=lap, **effort)
            table = found.draws.summary()[["mean", "sd", "ess"]].rename_axis("name")
            tables.append(table.assign(case=case, method=method, lap=lap, seconds=seconds))
    return pd.concat(tables)


# %% tags=["hide-input"]
draws = posterior_race.table.eval("rate = ess / seconds")
draws = draws[draws["lap"] >= min(draws["lap"].max(), 1)]
keys = ["case", "lap", "method"]
sigma = draws.query("name == 'sigma'").set_index(keys)["rate"].unstack(sort=False)
slowest = draws.groupby(keys, sort=False)["rate"].min().unstack(sort=False)
leads = (sigma["rqi-bayes"] / sigma["ums"]).groupby("case", sort=False)
table = sigma.groupby("case", sort=False).median().rename_axis(columns=None)
table = table.assign(ratio=leads.median(), lowest=leads.min())
table["slowest parameter"] = (slowest["rqi-bayes"] / slowest["ums"]).groupby("case").median()
table.insert(0, "time steps", [f"{POSTERIORS[case][1]:,}" for case in table.index])
page.table(
    table,
    "Effective draws of σ a second, with the median and lowest ratio of "
    f"{posterior_race.settings['rounds']} rounds. The last column is the ratio for whichever "
    f"parameter mixes worst under each. On {posterior_race.about['hardware']}.",
    posterior_race,
    digits={"rqi-bayes": 0, "ums": 0},
)
lost = table.index[(table[["ratio", "slowest parameter"]] < 1).any(axis=1)]
page.quote(lost=", ".join(f"“{case}”" for case in lost) or "none")
if level == "paper":
    pooled = draws.groupby(["method", "case", "name"]).agg(
        {"mean": "mean", "sd": "mean", "ess": "sum"}
    )
    variance = (pooled["sd"] ** 2 / pooled["ess"]).groupby(["case", "name"]).sum()
    gaps = (pooled["mean"]["rqi-bayes"] - pooled["mean"]["ums"]) / np.sqrt(variance)
    assert (gaps.abs() < 4).all(), "The samplers disagree."

# %% [markdown]
# The cases in which `ums` is the faster, by either measure: {glue:text}`lost`. The build fails if
# any posterior mean differs between the two by four Monte Carlo errors.
