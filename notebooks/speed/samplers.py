# %% [markdown]
# # Speed of the samplers
#
# As on the other speed pages, each figure is a ratio of times taken in turn within one run.

# %% tags=["parameters"]
level = "paper"
seed = 0

# %% tags=["hide-input"]
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import pandas as pd
from numpyro.distributions import Beta, HalfNormal, Normal
from numpyro.infer import MCMC, NUTS

import latentpath as lp
from latentpath.book import Page

page = Page("speed", level, seed)


def timed(work: Callable, *arguments: Any, **keywords: Any) -> tuple[Any, float]:
    started = time.perf_counter()
    return work(*arguments, **keywords), time.perf_counter() - started


def spread(ratios: pd.DataFrame) -> pd.DataFrame:
    return ratios.agg(["median", "min", "max"]).T.set_axis(["ratio", "lowest", "highest"], axis=1)


# %% [markdown]
# ## The mixture sampler against NUTS
#
# Both draw the posterior of basic volatility on the S&P 500 returns, with one chain and the same
# priors. NumPyro's NUTS gets the non-centred form that its documentation advises, and its default
# precision. We count effective draws a second, leaving out compilation. NUTS is also excused its
# warm-up, and ours is not.


# %%
def non_centred(y: jax.Array) -> None:
    mu = numpyro.sample("mu", Normal(0.0, 100.0))
    phi = numpyro.deterministic("phi", 2 * numpyro.sample("share", Beta(5.0, 1.5)) - 1)
    sigma = numpyro.sample("sigma", HalfNormal(1.0))
    shocks = sigma * numpyro.sample("shocks", Normal(0.0, 1.0).expand(y.shape))
    shocks = shocks.at[0].divide(jnp.sqrt(1 - phi**2))
    x = mu + jax.lax.scan(lambda last, shock: (phi * last + shock,) * 2, 0.0, shocks)[1]
    numpyro.deterministic("state", x[len(y) // 2])
    numpyro.sample("y", Normal(0.0, jnp.exp(x / 2)), obs=y)


@page.experiment(
    data={"returns": "sp500-returns"},
    days=None,
    rounds=3,
    draws=300,
    schemes=("auto", "slice"),
    quick={"days": 100, "rounds": 1, "draws": 30, "schemes": ("auto",)},
    timings=("seconds",),
    noise={"mean": 0.01},
)
def effective_draws(
    returns: pd.Series, days: int | None, rounds: int, draws: int, schemes: tuple
) -> pd.DataFrame:
    y, model, rows = returns.to_numpy()[:days], lp.models.StochasticVolatility(), []
    peer = MCMC(NUTS(non_centred), num_warmup=draws, num_samples=draws, progress_bar=False)
    peer.warmup(jax.random.key(0), y)

    def by_nuts(lap: int) -> dict:
        peer.run(jax.random.key(lap), y)
        found = jax.device_get(peer.get_samples(group_by_chain=True))
        return {name: found[name] for name in ("sigma", "state")}

    def by_ours(scheme: str, lap: int) -> dict:
        how = {"scheme": scheme, "chains": 1, "track": [len(y) // 2], "seed": lap}
        found = lp.ums.sample(model, y, draws=15 * draws if lap else 1, **how)
        return {"sigma": found.draws["sigma"], "state": found.tracked[f"x[{len(y) // 2}]"]}

    for lap in range(rounds + 1):  # the first compiles
        runs = {"NUTS": timed(by_nuts, lap)} | {s: timed(by_ours, s, lap) for s in schemes}
        for sampler, (values, seconds) in runs.items():
            table = lp.Draws(values).summary()[["mean", "sd", "ess"]].rename_axis("name")
            rows += [table.assign(sampler=sampler, lap=lap, seconds=seconds)] * (lap > 0)
    return pd.concat(rows)


# %% tags=["hide-input"]
runs = effective_draws.table.assign(rate=lambda table: table["ess"] / table["seconds"])
rates = runs.pivot_table("rate", "lap", ["sampler", "name"])
ratios = {
    f"{name}, over {peer}": rates["auto", name] / rates[peer, name]
    for peer in rates.columns.levels[0].drop("auto")
    for name in ("sigma", "state")
}
about = effective_draws.about
page.table(
    spread(pd.DataFrame(ratios)),
    "The mixture sampler's effective draws a second over another's, for σ and the middle state: "
    f"the median and range of {len(rates)} rounds, on {about['hardware']}, with JAX "
    f"{about['versions']['jax']} and NumPyro {about['versions']['numpyro']}.",
    effective_draws,
    digits=1,
)
sigma = runs[runs["name"] == "sigma"].groupby("sampler")
answers = (
    sigma[["mean", "sd"]].mean().assign(**{"effective draws a second": sigma["rate"].median()})
)
page.table(answers, "The posterior of σ by each.", effective_draws, digits={"mean": 4, "sd": 4})
if level == "paper":
    error = answers["sd"] / np.sqrt(sigma["ess"].sum())
    gaps = (answers["mean"] - answers.loc["auto", "mean"]) / np.hypot(error, error["auto"])
    assert (gaps.abs() < 4).all(), "The samplers disagree."

# %% [markdown]
# ## A step of SGLD
#
# A step with a subsequence of 40, a buffer of 10 and 1,000 particles filters 60 dates, and carries
# a gradient along. We compare it with the plain filter on 60 dates, and with itself on a series a
# thousand times as long.


# %%
@page.experiment(
    steps=1500,
    rounds=3,
    lengths=(1000, 1_000_000),
    quick={"steps": 20, "rounds": 1, "lengths": (1000, 1000)},
    timings=("step", "long_step", "filter"),
)
def sgld_steps(steps: int, rounds: int, lengths: tuple) -> pd.DataFrame:
    model, rows = lp.models.ScaledVolatility(phi=0.9, sigma=0.5, tau=0.5), []
    short, long = (lp.models.simulate(model, length).y.to_numpy() for length in lengths)

    def a_step(y: np.ndarray) -> float:
        how = {"step": 0.001 / len(y), "chains": 1, **lp.sgld.paper_settings(model)}
        few, many = (timed(lp.sgld.sample, model, y, steps=n, **how)[1] for n in (1, steps + 1))
        return (many - few) / steps

    def sixty_dates() -> float:
        # One long run, so that no call's overhead is charged to the filter.
        seconds = timed(lp.filters.particle_filter, model, long[:60_000], particles=1000)[1]
        return 60 * seconds / len(long[:60_000])

    for _ in range(rounds + 1):
        rows.append({"step": a_step(short), "long_step": a_step(long), "filter": sixty_dates()})
    return pd.DataFrame(rows[1:])


# %% tags=["hide-input"]
times = sgld_steps.table
ratios = {
    "A step over the filter": times["step"] / times["filter"],
    "At a million dates over a thousand": times["long_step"] / times["step"],
}
page.table(
    spread(pd.DataFrame(ratios)),
    f"One core's time: the median and range of {len(times)} rounds. A step took "
    f"{1000 * times['step'].median():.2f} ms.",
    sgld_steps,
)

# %% [markdown]
# ## From a file to a report
#
# We time `latentpath fit prices.csv --out DIR` on ten years of daily S&P 500 prices, from the start
# of the process. The first run has nothing compiled. The second finds what the first left in
# JAX's persistent cache.


# %%
@page.experiment(
    data={"prices": "sp500-prices"}, rounds=2, quick={"rounds": 1}, timings=("first", "second")
)
def cold_starts(prices: pd.Series, rounds: int) -> pd.DataFrame:
    rows = []
    for _ in range(rounds):
        with tempfile.TemporaryDirectory() as folder:
            prices.iloc[-2520:].to_csv(Path(folder, "prices.csv"))
            command = [sys.executable, "-m", "latentpath", "fit", "prices.csv", "--out", "report"]
            fresh = os.environ | {"JAX_COMPILATION_CACHE_DIR": str(Path(folder, "cache"))}
            how = {"cwd": folder, "env": fresh, "check": True, "capture_output": True}
            rows.append(
                {run: timed(subprocess.run, command, **how)[1] for run in ("first", "second")}
            )
    return pd.DataFrame(rows)


# %% tags=["hide-input"]
starts = cold_starts.table[["first", "second"]].rename(columns="The {} run".format)
page.table(
    spread(starts).rename(columns={"ratio": "seconds"}),
    f"The median and range of {len(starts)} rounds, on {cold_starts.about['hardware']}.",
    cold_starts,
    digits=1,
)
