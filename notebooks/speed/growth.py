# %% [markdown]
# # How time and memory grow
#
# Ten times the data, or ten times the particles, should cost ten times as much and no more. We
# check that for each kernel, on simulated returns.

# %% tags=["parameters"]
level = "paper"
seed = 0
length = 3000  # time steps, before they are multiplied by ten
particles = 2000  # likewise

# %% tags=["hide-input"]
from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

import latentpath as lp
from latentpath.book import Page
from latentpath.book.measuring import in_own_process, timed

page = Page("speed", level, seed)

# %%
model = lp.models.StochasticVolatility(mu=0.0, phi=0.98, sigma=0.15)


# %% tags=["hide-input"]
KERNELS = {  # each returns some of its answer, for the record's checks
    "Particle filter": lambda y, size: (
        lp.filters.particle_filter(model, y, particles=size, replicates=4).mean
    ),
    "IF2": lambda y, size: lp.if2.search(
        model, y, particles=size, starts=2, iterations=1, replicates=1
    ).traces["sigma"],
    "Mixture sampler": lambda y, _: lp.ums.sample(model, y, draws=100, warmup=100, chains=2).draws[
        "sigma"
    ],
    "Exact smoother": lambda y, _: lp.rqi.smooth(model, y).mean,
}
SIZES = [(length, particles), (10 * length, particles), (length, 10 * particles)]
TRIALS = [
    *(("Exact smoother", 3 * 10**power, 0) for power in range(3, 6)),
    ("Exact smoother", 1_000_000, 0),
    *(("Mixture sampler", dates, 0) for dates in (3000, 30_000)),
    *((kernel, *size) for kernel in ("Particle filter", "IF2") for size in SIZES),
]


def laps(kernel: str, dates: int, particles: int, rounds: int) -> Iterator[dict]:
    y = lp.models.simulate(model, dates).y
    for lap in range(rounds):
        answer, seconds, _ = timed(KERNELS[kernel], y, particles)
        yield {"lap": lap, "seconds": seconds, "answer": np.mean(np.asarray(answer))}


@page.experiment(
    units=len(TRIALS),
    rounds=3,
    quick={"units": (0, 4, 6, 9), "rounds": 1},
    timings=("seconds", "gigabytes"),
    noise={"answer": 0.05},
)
def growth(unit: int, rounds: int) -> pd.DataFrame:
    kernel, dates, particles = TRIALS[unit]
    table = in_own_process(laps, kernel, dates, particles, rounds + 1)
    return table.assign(kernel=kernel, dates=dates, particles=particles)


# %% tags=["hide-input"]
keys = ["kernel", "dates", "particles"]
warm = growth.table.query("lap > 0").groupby(keys, sort=False)["seconds"]
table = warm.agg(seconds="median", lowest="min", highest="max")
table["ratio"] = table["seconds"] / table["seconds"].groupby("kernel").transform("first")
table["GB"] = growth.table.groupby(keys)["gigabytes"].max()
table = table.reset_index(["dates", "particles"])
page.table(
    table.assign(**{key: [f"{n:,}" if n else "" for n in table[key]] for key in keys[1:]}).rename(
        columns={"dates": "time steps"}
    ),
    f"The median and range of {growth.settings['rounds']} runs once compiled, their ratio to the "
    "kernel's first row, and the peak memory of the whole process. Each row has its own process, "
    f"on {growth.about['hardware']}.",
    growth,
    digits={"ratio": 1},
)

# %% [markdown]
# Most of the memory is JAX itself. The particle methods keep only the current cloud. On a very long
# series the smoother keeps one vector for each block of time steps, and filters the block again on
# its way back, which costs one more pass. A [step of SGLD](samplers) does not grow with the series
# at all, and the [comparison](../compare/contest) has the costs of Gen-Gibbs.
#
# ## The exact gradient on real series
#
# Real data are harder than simulated data. The minute returns of EUR/USD have runs of zeros, which
# drag the state far down, so they need a wider grid than daily returns do. We time `lp.rqi.score`
# near each series' maximum. That includes sizing the grid, the likelihood and its check.


# %% tags=["hide-input"]
@page.experiment(
    data={"days": "sp500-returns", "minutes": "eurusd"},
    length=294_478,
    rounds=3,
    quick={"length": 2769, "rounds": 1},
    timings=("short", "long"),
)
def gradient_costs(days: pd.Series, minutes: pd.Series, length: int, rounds: int) -> pd.DataFrame:
    daily = model.replace(mu=-0.1, phi=0.99, sigma=0.14), days
    by_minute = model.replace(mu=-4.6, phi=0.976, sigma=0.25), 1000 * minutes.iloc[:length]
    rows = []
    for _ in range(rounds):
        short = np.median([timed(lp.rqi.score, *daily).running for _ in range(21)])
        gradient, long, _ = timed(lp.rqi.score, *by_minute)
        rows.append({"short": short, "long": long, "slope": gradient["sigma"]})
    return pd.DataFrame(rows).assign(lengths=length / len(days))


# %% tags=["hide-input"]
costs = gradient_costs.table
rows = {
    "S&P 500, seconds": costs["short"],
    "EUR/USD, seconds": costs["long"],
    "Ratio": costs["long"] / costs["short"],
}
page.table(
    pd.DataFrame(rows)
    .agg(["median", "min", "max"])
    .T.set_axis(["median", "lowest", "highest"], axis=1),
    f"The likelihood with its gradient, over {len(costs)} rounds. The second series is "
    f"{costs['lengths'].iloc[0]:.0f} times as long as the first.",
    gradient_costs,
)

# %% [markdown]
# ## Try it
#
# Time the exact smoother on your own machine.


# %%
returns = lp.models.simulate(model, 30_000, seed=seed).y


# %%
@page.controls(length=[1000, 3000, 10_000, 30_000])
def time_it(panel: Axes, length: int = 3000) -> str:
    """The exact smoothed log-variance of simulated returns, and its time less any compiling."""
    smoothed, seconds, _ = timed(lp.rqi.smooth, model, returns[:length])
    panel.plot(smoothed.mean, linewidth=0.5)
    panel.set(xlabel="Time step", ylabel="Log-variance")
    return f"{length:,} time steps in {1000 * seconds:.0f} ms"
