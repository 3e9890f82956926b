# %% [markdown]
# # The exact smoother against `particles`
#
# How long does a particle smoother need to come near the answer that quadrature gives exactly?

# %% tags=["parameters"]
level = "paper"
seed = 0

# %% tags=["hide-input"]
import importlib.util
import time
from importlib.metadata import version

import numpy as np
import pandas as pd

import latentpath as lp
from latentpath.book import Page

page = Page("speed", level, seed)

# %% [markdown]
# The task is the smoothed mean of S&P 500 log-variance on all 2,769 days. Our time is the whole of
# `lp.rqi.smooth`, with sizing the grid and checking it. The peer runs its own `StochVol` model
# through a bootstrap filter and the backward sampler that its documentation recommends. We raise
# its particles toward a root-mean-square error of 0.01.

# %%
model = lp.models.StochasticVolatility(mu=0.0, phi=0.98, sigma=0.15)


def peer_mean(y: np.ndarray, count: int) -> np.ndarray:
    import particles
    from particles import state_space_models as models

    peer = models.StochVol(mu=model.mu, rho=model.phi, sigma=model.sigma)
    run = particles.SMC(fk=models.Bootstrap(ssm=peer, data=y), N=count, store_history=True)
    run.run()
    return np.mean(run.hist.backward_sampling_mcmc(count), axis=1)


@page.experiment(
    data={"returns": "sp500-returns"},
    counts=(2000, 4000, 8000, 16_000),
    rounds=2,
    quick={"counts": (50, 100), "rounds": 1},
    timings=("seconds", "our_seconds", "error"),  # the peer's compiled code has its own seed
)
def smoothers(returns: pd.Series, counts: tuple, rounds: int) -> pd.DataFrame:
    y, rows = returns.to_numpy(), []
    exact = lp.rqi.smooth(model, y).mean
    if level == "quick" and importlib.util.find_spec("particles") is None:
        return pd.DataFrame({"particles": counts}).assign(
            seconds=np.nan, our_seconds=np.nan, error=np.nan, version="not installed"
        )
    peer_mean(y[:20], 10)  # compiles
    for count in counts * rounds:
        started = time.perf_counter()
        error = np.sqrt(np.mean((peer_mean(y, count) - exact) ** 2))
        between = time.perf_counter()
        for _ in range(5):
            lp.rqi.smooth(model, y)
        times = {"seconds": between - started, "our_seconds": (time.perf_counter() - between) / 5}
        rows.append({"particles": count, "error": error, **times, "version": version("particles")})
    return pd.DataFrame(rows)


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
    f"The peer (version: {runs['version'].iloc[0]}) by particle count, and its time over ours: "
    f"medians and range of {smoothers.settings['rounds']} rounds, once compiled, on "
    f"{smoothers.about['hardware']}.",
    smoothers,
    digits={"RMS error": 4, "ours, seconds": 3, "ratio": 0, "lowest": 0, "highest": 0},
)
page.quote(".0f", last_ratio=ladder["ratio"].iloc[-1])
page.quote(".4f", last_error=ladder["RMS error"].iloc[-1])

# %% [markdown]
# In the last row the peer takes {glue:text}`last_ratio` times as long, for an error of
# {glue:text}`last_error`. It uses one core; our matrix products may use both.
