# %% [markdown]
# # The exact smoother against `particles`
#
# How long does a particle smoother need to come near the answer that quadrature gives exactly?

# %% tags=["parameters"]
level = "paper"
seed = 0
counts = [1000, 2000, 4000, 8000]  # the peer's numbers of particles

# %% tags=["hide-input"]
import importlib.util
from collections.abc import Iterator
from importlib.metadata import version

import numpy as np
import pandas as pd
from joblib import cpu_count

import latentpath as lp
from latentpath.book import Page
from latentpath.book.measuring import in_turn, timed

page = Page("speed", level, seed, brief=True)

# %% [markdown]
# The task is the smoothed mean of S&P 500 log-variance on all 2,769 days. Our time is the whole of
# `lp.rqi.smooth`, with sizing the grid and checking it. The peer runs its own `StochVol` model
# through a bootstrap filter and the backward sampler that its documentation recommends, once on
# each core, and we average those runs. Each has its own process. We raise the particles toward a
# root-mean-square error of 0.01.

# %%
model = lp.models.StochasticVolatility(mu=0.0, phi=0.98, sigma=0.15)


# %% tags=["hide-input"]
def peer_mean(y: np.ndarray, count: int) -> np.ndarray:
    import particles
    from particles import state_space_models as models

    peer = models.StochVol(mu=model.mu, rho=model.phi, sigma=model.sigma)
    found = particles.multiSMC(
        fk=models.Bootstrap(ssm=peer, data=y),
        N=count,
        nruns=cpu_count(),
        nprocs=0,
        collect="off",
        store_history=True,
        out_func=lambda run: np.mean(run.hist.backward_sampling_mcmc(count), axis=1),
    )
    return np.mean([run["output"] for run in found], axis=0)


# %% tags=["hide-input"]
def laps(package: str, y: np.ndarray, counts: tuple) -> Iterator[dict]:
    exact, installed = lp.rqi.smooth(model, y).mean, importlib.util.find_spec(package) is not None
    for count in (10, *counts):  # the first compiles
        if package == "latentpath":
            seconds = np.median([timed(lp.rqi.smooth, model, y).running for _ in range(5)])
            yield {"particles": count, "our_seconds": seconds, "our_mean": np.mean(exact)}
        elif installed:
            mean, seconds, _ = timed(peer_mean, y, count)
            error = np.sqrt(np.mean((mean - exact) ** 2))
            yield {"seconds": seconds, "error": error, "version": version(package)}
        else:
            yield {"seconds": np.nan, "error": np.nan, "version": "not installed"}


@page.experiment(
    data={"returns": "sp500-returns"},
    days=None,
    counts=tuple(counts),
    rounds=2,
    quick={"days": 200, "counts": (50, 100), "rounds": 1},
    timings=("seconds", "our_seconds", "error", "version"),
)
def smoothers(returns: pd.Series, days: int | None, counts: tuple, rounds: int) -> pd.DataFrame:
    entrants = {"latentpath": {}, "particles": {"OMP_NUM_THREADS": "1"}}
    table = in_turn(laps, entrants, returns.to_numpy()[:days], counts * rounds)
    return table.groupby(table.index // 2).first().iloc[1:].astype({"particles": int})


# %% tags=["hide-input"]
runs = smoothers.table.assign(ratio=lambda table: table["seconds"] / table["our_seconds"])
by_count = runs.groupby("particles")
ladder = pd.DataFrame(
    {
        "RMS error": by_count["error"].median(),
        "seconds": by_count["seconds"].median(),
        "ours, seconds": by_count["our_seconds"].median(),
        "ratio": by_count["ratio"].median(),
        "lowest": by_count["ratio"].min(),
        "highest": by_count["ratio"].max(),
    }
)
page.table(
    ladder,
    f"The peer (version: {runs['version'].iloc[0]}) by particles on each core, and its time "
    f"over ours: medians and range of {smoothers.settings['rounds']} rounds, once compiled, on "
    f"{smoothers.about['hardware']}.",
    smoothers,
    digits={"RMS error": 4, "ours, seconds": 3, "ratio": 0, "lowest": 0, "highest": 0},
)
page.quote(".0f", last_ratio=ladder["ratio"].iloc[-1])
page.quote(".4f", last_error=ladder["RMS error"].iloc[-1])

# %% [markdown]
# In the last row the peer takes {glue:text}`last_ratio` times as long, for an error of
# {glue:text}`last_error`.
