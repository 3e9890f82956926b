# %% [markdown]
# # Speed of the samplers
#
# As on the other speed pages, each figure is a ratio of times taken in turn within one run.

# %% tags=["parameters"]
level = "paper"
seed = 0
chains = 2  # of each sampler in the race with NUTS

# %% tags=["hide-input"]
from collections.abc import Iterator

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import pandas as pd
from numpyro.distributions import Beta, HalfNormal, Normal
from numpyro.infer import MCMC, NUTS

import latentpath as lp
from latentpath.book import Page
from latentpath.book.measuring import host_devices, in_turn, timed

page = Page("speed", level, seed, brief=True)


def spread(ratios: pd.DataFrame) -> pd.DataFrame:
    return ratios.agg(["median", "min", "max"]).T.set_axis(["ratio", "lowest", "highest"], axis=1)


# %% [markdown]
# ## The mixture sampler against NUTS
#
# Both draw the posterior of basic volatility on the S&P 500 returns, with the same priors, a
# process of their own, and two chains side by side. NumPyro's NUTS gets what its documentation
# advises: a host device for each chain, the non-centred form, 1,000 steps of warm-up, and its
# default precision. We also unroll its recursion, for speed. We count
# effective draws a second, leaving out compilation. NUTS is also excused its warm-up, and ours is
# not.


# %%
def non_centred(y: jax.Array) -> None:
    mu = numpyro.sample("mu", Normal(0.0, 100.0))
    phi = numpyro.deterministic("phi", 2 * numpyro.sample("share", Beta(5.0, 1.5)) - 1)
    sigma = numpyro.sample("sigma", HalfNormal(1.0))
    shocks = sigma * numpyro.sample("shocks", Normal(0.0, 1.0).expand(y.shape))
    shocks = shocks.at[0].divide(jnp.sqrt(1 - phi**2))
    x = mu + jax.lax.scan(lambda last, shock: (phi * last + shock,) * 2, 0.0, shocks, unroll=8)[1]
    numpyro.deterministic("state", x[len(y) // 2])
    numpyro.sample("y", Normal(0.0, jnp.exp(x / 2)), obs=y)


# %% tags=["hide-input"]
def sampler_laps(
    sampler: str, y: np.ndarray, chains: int, warmup: int, draws: int, rounds: int
) -> Iterator[dict]:
    model, middle = lp.models.StochasticVolatility(), len(y) // 2
    how = {"num_chains": chains, "chain_method": "parallel", "progress_bar": False}
    peer = MCMC(NUTS(non_centred), num_warmup=warmup, num_samples=draws, **how)

    def by_nuts(lap: int) -> dict:
        if not lap:
            peer.warmup(jax.random.key(0), y)
        peer.run(jax.random.key(lap), y)
        found = jax.device_get(peer.get_samples(group_by_chain=True))
        return {name: found[name] for name in ("sigma", "state")}

    def by_ours(lap: int) -> dict:
        how = {"scheme": sampler, "chains": chains, "track": [middle], "seed": lap}
        found = lp.ums.sample(model, y, draws=15 * draws if lap else 8, **how)
        return {"sigma": found.draws["sigma"], "state": found.tracked[f"x[{middle}]"]}

    for lap in range(rounds + 1):  # the first compiles
        values, seconds, _ = timed(by_nuts if sampler == "NUTS" else by_ours, lap)
        table = lp.Draws(values).summary()[["mean", "sd", "ess"]].rename_axis("name")
        # A peer's chain is no witness of our code.
        table = table.add_prefix("peer_" * (sampler == "NUTS")).reset_index()
        yield {"sampler": sampler, "lap": lap, "seconds": seconds, "rows": table.to_dict("records")}


@page.experiment(
    data={"returns": "sp500-returns"},
    days=None,
    chains=chains,
    rounds=3,
    warmup=1000,
    draws=300,
    quick={"days": 100, "rounds": 1, "warmup": 10, "draws": 10},
    timings=("seconds", "peer_mean", "peer_sd", "peer_ess"),
    noise={"sd": 0.02},
)
def effective_draws(
    returns: pd.Series, days: int | None, chains: int, rounds: int, warmup: int, draws: int
) -> pd.DataFrame:
    entrants = {"NUTS": host_devices(chains), "auto": {}, "slice": {}}
    laps = in_turn(sampler_laps, entrants, returns.to_numpy()[:days], chains, warmup, draws, rounds)
    laps = laps.query("lap > 0").to_dict("records")
    table = pd.json_normalize(laps, "rows", ["sampler", "lap", "seconds"])
    return table.astype({"lap": int, "seconds": float})


# %% tags=["hide-input"]
runs = effective_draws.table
runs = runs.fillna({name: runs[f"peer_{name}"] for name in ("mean", "sd", "ess")})
runs["rate"] = runs["ess"] / runs["seconds"]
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
leads = pd.DataFrame(ratios).median()
page.quote(".1f", for_sigma=leads["sigma, over NUTS"], for_state=leads["state, over NUTS"])

# %% [markdown]
# For $\sigma$, the slowest parameter, we give {glue:text}`for_sigma` times as many effective draws
# a second as NUTS. For a single state the ratio is only {glue:text}`for_state`.
#
# ## A step of SGLD
#
# A step with a subsequence of 40, a buffer of 10 and 1,000 particles filters 60 time steps, and
# carries a gradient along. We compare it with the plain filter on 60 time steps, and with itself on
# a series a thousand times as long.


# %% tags=["hide-input"]
@page.experiment(
    steps=1500,
    rounds=3,
    lengths=(1000, 1_000_000),
    quick={"steps": 20, "rounds": 1, "lengths": (1000, 1000)},
    timings=("step", "long_step", "filter"),
    noise={"phi": 0.05},
)
def sgld_steps(steps: int, rounds: int, lengths: tuple) -> pd.DataFrame:
    model, rows = lp.models.ScaledVolatility(phi=0.9, sigma=0.5, tau=0.5), []
    short, long = (lp.models.simulate(model, length).y.to_numpy() for length in lengths)

    def a_step(y: np.ndarray) -> tuple[float, float]:
        how = {"step": 0.001 / len(y), "chains": 1, **lp.sgld.paper_settings(model)}
        few, many = (timed(lp.sgld.sample, model, y, steps=n, **how) for n in (1, steps + 1))
        return (many.running - few.running) / steps, many.result.draws["phi"].mean()

    for _ in range(rounds + 1):
        (step, phi), (long_step, _) = a_step(short), a_step(long)
        # One long run, so that no call's overhead is charged to the filter.
        run = timed(lp.filters.particle_filter, model, long[:60_000], particles=1000)
        sixty_dates = 60 * run.running / len(long[:60_000])
        rows.append({"step": step, "long_step": long_step, "filter": sixty_dates, "phi": phi})
    return pd.DataFrame(rows[1:])


# %% tags=["hide-input"]
times = sgld_steps.table
ratios = {
    "A step over the filter": times["step"] / times["filter"],
    "At a million time steps over a thousand": times["long_step"] / times["step"],
}
page.table(
    spread(pd.DataFrame(ratios)),
    f"One core's time: the median and range of {len(times)} rounds. A step took "
    f"{1000 * times['step'].median():.2f} ms.",
    sgld_steps,
)
