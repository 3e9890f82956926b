# %% [markdown]
# # Exact likelihoods against C and GARCH
#
# How near does the exact engine come to what the machine can do? We set a likelihood beside the
# same recursion in C, and a fit beside `arch`'s richest common GARCH. Last come the costliest tasks
# in the book, a likelihood and a maximum in two dimensions.

# %% tags=["parameters"]
level = "paper"
seed = 0
rounds = 15  # of the race with C

# %% tags=["hide-input"]
import ctypes
import itertools
import shutil
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path

import arch
import numpy as np
import pandas as pd

import latentpath as lp
from latentpath.book import Page
from latentpath.book.measuring import timed
from latentpath.core.observations import prepare
from latentpath.exact.grids.sizing import rough_mesh
from latentpath.exact.recursions.blocks import BlockedSeries
from latentpath.models import LeveragedVolatility, StochasticLeverage, StochasticVolatility

page = Page("speed", level, seed, brief=True)

# %% [markdown]
# ## A likelihood, against one pass in C
#
# The yardstick is a forward pass in plain C, for these two models alone, compiled for this
# processor with `-O3 -ffast-math`. It takes the same [shortcut](../../book/manual/exact.md#a-band)
# as we do where there is leverage. It runs on one core, is handed its grid, and checks nothing.
#
# `lp.rqi.loglik` takes any model. It finds its own grid, and checks it by a second pass on a second
# core.

# %% tags=["hide-input"]
FORWARD_PASS = """
#include <math.h>
#include <string.h>

double loglik(const double *y, int T, const double *theta, double low, double h, int N) {
    double mu = theta[0], phi = theta[1], sigma = theta[2], rho = theta[3];
    double sd = sigma * sqrt(1 - rho * rho), c = h * h / (sd * sd), root = sqrt(2 * M_PI);
    double first_sd = sigma / sqrt(1 - phi * phi), result = 0;
    double padded[N + 2 * BAND], *predicted = padded + BAND, g[BAND];
    double centre[N], precision_root[N], mass[N], a[N], r[N];
    static double kernel[512 * 512];
    int start[N];
    for (int k = 0; k < BAND; k++) g[k] = exp(-c * pow(k - BAND / 2, 2) / 2) / sd / root;
    for (int i = 0; i < N; i++) {
        double x = low + h * i;
        centre[i] = (mu + phi * (x - mu) - low) / h;
        precision_root[i] = exp(-x / 2);
        predicted[i] = exp(-pow((x - mu) / first_sd, 2) / 2) / first_sd / root;
        for (int j = 0; j < N && rho == 0; j++)
            kernel[j * N + i] = exp(-c * pow(j - centre[i], 2) / 2) / sd / root;
    }
    for (int t = 0; t < T; t++) {
        double total = 0;
        for (int i = 0; i < N; i++) {
            double z = y[t] * precision_root[i];
            total += mass[i] = predicted[i] * precision_root[i] * exp(-z * z / 2);
        }
        result += log(total * h / root);
        memset(padded, 0, sizeof padded);
        if (rho == 0) {
            for (int j = 0; j < N; j += 8) {  // eight sums at a time, which stay in registers
                double sums[8] = {0};
                for (int i = 0; i < N; i++)
                    for (int k = 0; k < 8; k++) sums[k] += mass[i] * kernel[(j + k) * N + i];
                for (int k = 0; k < 8; k++) predicted[j + k] = sums[k] / total;
            }
            continue;
        }
        for (int i = 0; i < N; i++) {
            double moved = centre[i] + sigma * rho * y[t] * precision_root[i] / h;
            moved = fmin(fmax(moved, -BAND / 2), N + BAND / 2 - 1);
            double nearest = floor(moved + 0.5), u = moved - nearest;
            start[i] = (int)nearest - BAND / 2;
            a[i] = mass[i] / total * exp(-c * u * (u + BAND) / 2);
            r[i] = exp(c * u);
        }
        for (int i = 0; i < N; i++) {
            double weight = a[i], *to = predicted + start[i];
            for (int k = 0; k < BAND; k++, weight *= r[i]) to[k] += weight * g[k];
        }
    }
    return result;
}
"""
BANDS = (16, 24, 32, 48)


def compile_pass(folder: Path, band: int) -> Callable[..., float]:
    """Return `loglik(y, model, lower, upper, nodes)`, in C."""
    (folder / "pass.c").write_text(FORWARD_PASS)
    flags = ["-O3", "-march=native", "-ffast-math", "-fPIC", f"-DBAND={band}"]
    subprocess.run(["cc", *flags, "-c", "pass.c"], cwd=folder, check=True)
    # Linked without -ffast-math, which would change this process's rounding as it loads.
    subprocess.run(["cc", "-shared", "pass.o", "-o", f"{band}.so", "-lm"], cwd=folder, check=True)
    function, array = ctypes.CDLL(str(folder / f"{band}.so")).loglik, np.ctypeslib.ndpointer(float)
    function.argtypes = array, ctypes.c_int, array, ctypes.c_double, ctypes.c_double, ctypes.c_int
    function.restype = ctypes.c_double

    def loglik(y: np.ndarray, model: lp.models.Model, low: float, high: float, nodes: int) -> float:
        theta = np.array([model.params.get(name, 0.0) for name in ("mu", "phi", "sigma", "rho")])
        return function(y, len(y), theta, low, (high - low) / (nodes - 1), nodes)

    return loglik


# %% tags=["hide-input"]
def daily_returns(prices: pd.Series) -> np.ndarray:
    returns = 100 * np.diff(np.log(prices.to_numpy()))
    return returns - returns.mean()


def real_series(returns: pd.Series, prices: pd.Series, fund: pd.Series) -> dict[str, np.ndarray]:
    return {
        "S&P 500, 2002–2012": returns.to_numpy().copy(),
        "S&P 500, 1990s": daily_returns(prices.loc["1990":"1999"]),
        "S&P 500, 1980s": daily_returns(prices.loc["1980":"1989"]),
        "SVXY": daily_returns(fund),
    }


def entrants_in_c(passes: list, y: np.ndarray, model: lp.models.Model) -> dict[str, Callable]:
    """The quickest pass that is right to 1e-6, on our own grid and on the smallest that will do."""
    exact, states = lp.rqi.likelihood(model, y), lp.rqi.smooth(model, y)
    ends = [(states.mean - 6 * states.sd).min(), (states.mean + 6 * states.sd).max()]
    grids = {
        "same": [(exact.grid.lower, exact.grid.upper, exact.grid.nodes)],
        "smallest": [(*ends, nodes) for nodes in range(32, 513, 8)],
    }

    def first_right(candidates: list) -> Callable:
        for grid, loglik in itertools.product(candidates, passes):
            if abs(loglik(y, model, *grid) - exact.loglik) < 1e-6:
                return lambda: loglik(y, model, *grid)
        raise AssertionError("The pass in C disagrees.")

    return {name: first_right(candidates) for name, candidates in grids.items()}


DATA = {"returns": "sp500-returns", "prices": "sp500-prices", "fund": "svxy"}


@page.experiment(
    data=DATA,
    rounds=rounds,
    series=4,
    days=None,
    quick={"rounds": 1, "series": 1, "days": 200},
    timings=("ours", "same", "smallest"),
    noise={"loglik": 1e-5},
)
def against_c(
    returns: pd.Series,
    prices: pd.Series,
    fund: pd.Series,
    rounds: int,
    series: int,
    days: int | None,
) -> pd.DataFrame:
    with tempfile.TemporaryDirectory() as folder:
        passes = [compile_pass(Path(folder), band) for band in BANDS if shutil.which("cc")]
    rows = []
    for name, whole in list(real_series(returns, prices, fund).items())[:series]:
        y, mu = whole[:days], np.log(np.median(whole**2) / 0.455)  # the median of chi-squared
        models = {
            "Basic": StochasticVolatility(mu=mu, phi=0.98, sigma=0.15),
            "Leverage": LeveragedVolatility(mu=mu, phi=0.98, sigma=0.17, rho=-0.75),
        }
        for label, model in models.items():
            in_c = entrants_in_c(passes, y, model) if passes else {}
            lp.rqi.loglik(model, y)
            for _ in range(rounds):
                loglik, seconds, _ = timed(lp.rqi.loglik, model, y)
                row = {"model": label, "series": name, "loglik": loglik, "ours": seconds}
                row |= dict.fromkeys(("same", "smallest"), np.nan)
                rows.append(row | {grid: timed(run).running for grid, run in in_c.items()})
    return pd.DataFrame(rows)


# %% tags=["hide-input"]
times = 1000 * against_c.table.groupby(["model", "series"])[["ours", "same", "smallest"]].median()
ratios = times[["same", "smallest"]].rdiv(times["ours"], axis=0)
page.table(
    pd.concat([times["ours"], ratios], axis=1).set_axis(
        ["ours, ms", "over C on our grid", "over C on the smallest grid"], axis=1
    ),
    f"A checked likelihood's time: the median of {against_c.settings['rounds']} rounds, on "
    f"{against_c.about['hardware']}. The smallest grid is found with hindsight. Both passes in C "
    "must agree with ours to 1e-6.",
    against_c,
    digits=1,
)
for label, by_series in ratios["smallest"].groupby("model"):
    page.quote(".0f", **{f"{label.lower()}_typical": by_series.median()})
    page.quote(".0f", **{f"{label.lower()}_worst": by_series.max()})

# %% [markdown]
# Against C at its best, a likelihood with leverage typically takes {glue:text}`leverage_typical`
# times as long, and {glue:text}`leverage_worst` at worst. Without leverage the figures are
# {glue:text}`basic_typical` and {glue:text}`basic_worst`.
#
# Most of that is the price of not knowing the grid. Our first grid has nodes to spare, so that it
# usually passes its check, and it reaches as far as the most extreme return calls for. The
# smallest grid is known only after the answer.
#
# ## A fit, against GARCH
#
# `sv-t-leverage` has five parameters. We time its whole `lp.fit`, with the search for other maxima
# and the standard errors, against GJR-GARCH with a skewed t, which has seven.


# %% tags=["hide-input"]
@page.experiment(
    data=DATA,
    rounds=5,
    series=3,
    days=None,
    name="sv-t-leverage",
    quick={"rounds": 1, "series": 1, "days": 500, "name": "sv"},
    timings=("ours", "arch", "gradient"),
    noise={"loglik": 1e-3},
)
def against_garch(
    returns: pd.Series,
    prices: pd.Series,
    fund: pd.Series,
    rounds: int,
    series: int,
    days: int | None,
    name: str,
) -> pd.DataFrame:
    rows = []
    for label, whole in list(real_series(returns, prices, fund).items())[:series]:
        y = whole[-(days or 0) :]
        for lap in range(rounds + 1):  # the first compiles
            ours = timed(lp.fit, lp.model_named(name), y)
            peer = timed(arch.arch_model(y, o=1, dist="skewt").fit, disp="off")
            row = {"series": label, "lap": lap, "loglik": ours.result.loglik}
            row |= {"ours": ours.running, "arch": peer.running}
            rows.append(row | {"gradient": timed(lp.rqi.score, ours.result.model, y).running})
    return pd.DataFrame(rows)


# %% tags=["hide-input"]
fits = against_garch.table.query("lap > 0").groupby("series", sort=False)
fits = fits[["ours", "arch", "gradient"]].median()
fits.insert(2, "ratio", fits["ours"] / fits["arch"])
page.table(
    fits.rename(columns={"gradient": "one checked gradient"}),
    f"A compiled fit's seconds: the median of {against_garch.settings['rounds']} rounds, on "
    f"{against_garch.about['hardware']}.",
    against_garch,
    digits={"ours": 2, "arch": 3, "ratio": 0, "one checked gradient": 3},
)
page.quote(".0f", fit_typical=fits["ratio"].median(), fit_worst=fits["ratio"].max())
page.quote(".1f", one_gradient=(fits["gradient"] / fits["arch"]).median())

# %% [markdown]
# Ours typically takes {glue:text}`fit_typical` times as long, and {glue:text}`fit_worst` at worst.
# GARCH updates one number a day, and we update over a hundred. So one checked gradient typically
# takes {glue:text}`one_gradient` times as long as the whole GARCH fit. Our fit needs one, on a
# rougher grid, for each step of its search, and one for each parameter's standard error.
#
# ## A likelihood in two dimensions
#
# With [drifting leverage](../leverage/drift) the state has two parts, and a time step has a few
# thousand nodes. We profile one likelihood at the lecture's test point. A rough filter first places
# the mesh. Then the recursion runs on that mesh, and beside it on a coarser one as a check.


# %% tags=["hide-input"]
@page.experiment(
    data={"returns": "sp500-returns"},
    days=None,
    tolerances=(1e-3, 0.1, 1.0, 10.0),
    rounds=5,
    quick={"days": 60, "tolerances": (0.1,), "rounds": 1},
    timings=("seconds", "placing"),
    noise={"loglik": 1e-3},
)
def drifting_profile(
    returns: pd.Series, days: int | None, tolerances: tuple, rounds: int
) -> pd.DataFrame:
    y, rows = returns.to_numpy()[:days], []
    model = StochasticLeverage(sigma_nu=0.011109, mu_h=-0.25, phi=0.982014, sigma_eta=0.932394)
    series = BlockedSeries(prepare(model, y, None)[1])
    for tolerance in tolerances:
        mesh = lp.rqi.likelihood(model, y, tolerance=tolerance).grid
        for _ in range(rounds):
            found, seconds, _ = timed(lp.rqi.likelihood, model, y, tolerance=tolerance)
            row = {"tolerance": tolerance, "nodes": mesh.size, "loglik": found.loglik}
            row |= {"seconds": seconds, "placing": timed(rough_mesh, model, series, mesh).running}
            rows.append(row | {"bound": found.error, "node_steps": mesh.size * len(y)})
    return pd.DataFrame(rows)


# %% tags=["hide-input"]
stages = drifting_profile.table.groupby("tolerance").median()
stages["error"] = (stages["loglik"] - stages["loglik"].iloc[0]).abs().replace(0, np.nan)
stages["per_node"] = stages.eval("1e9 * (seconds - placing) / node_steps")
headings = {
    "seconds": "seconds",
    "placing": "of which placing",
    "nodes": "nodes",
    "per_node": "ns a node and step",
    "bound": "estimated error",
    "error": "true error",
}
page.table(
    stages[list(headings)].rename(columns=headings, index="{:g}".format),
    "A two-dimensional likelihood, by the tolerance asked for: the median of "
    f"{drifting_profile.settings['rounds']} rounds, on {drifting_profile.about['hardware']}. The "
    "true error is the distance from the first row's answer.",
    drifting_profile,
    digits={"nodes": 0, "ns a node and step": 0, "estimated error": 4, "true error": 4},
)

# %% [markdown]
# Each node sends its mass to 24 others or more, so the recursion spends about 2 ns on each product.
# The larger cost is caution. The check adds up absolute differences from a coarser mesh, and so
# overstates the error many times. A mesh that would pass for 0.1 in truth is far smaller than one
# that can show it.
#
# ## A maximum in two dimensions
#
# We fit the same model to the S&P 500 from 1988 to 2012, from its default values.


# %% tags=["hide-input"]
@page.experiment(
    data={"prices": "sp500-prices"},
    days=None,
    settings={},
    quick={"days": 60, "settings": {"iterations": 0, "tolerance": 1.0}},
    timings=("seconds",),
    noise={"loglik": 1e-3},
)
def drifting_maximum(prices: pd.Series, days: int | None, settings: dict) -> pd.DataFrame:
    y, rows = daily_returns(prices.loc["1987-12-31":"2012"])[:days], []
    for call in ("first", "second"):
        fit, running, compiling = timed(lp.fit, StochasticLeverage(), y, **settings)
        rows.append({"call": call, "seconds": running + compiling, "loglik": fit.loglik})
    return pd.DataFrame(rows)


# %% tags=["hide-input"]
first, second = drifting_maximum.table["seconds"]
page.quote(".0f", first_drift=first, second_drift=second)
page.quote(hardware=drifting_maximum.about["hardware"])

# %% [markdown]
# The fit takes {glue:text}`second_drift` seconds once compiled, on {glue:text}`hardware`. The first
# in a process takes {glue:text}`first_drift`, since each size of grid compiles.
