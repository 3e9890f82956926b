# %% [markdown]
# # Speed
#
# This page races the particle filter and IF2 against two other packages. The next three time the
# [exact smoother](smoothing), the [samplers](samplers), and [how costs grow](growth) with size.
#
# Times drift with the machine and its load, so the entrants take turns within one run and we report
# their ratio. `make bench` measures everything again on your machine.

# %% tags=["parameters"]
level = "paper"
seed = 0

# %% tags=["hide-input"]
import importlib.util
import time
from collections.abc import Callable
from importlib.metadata import version
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

import latentpath as lp
from latentpath.book import Page
from latentpath.book.measuring import timed

page = Page("speed", level, seed)

# %% [markdown]
# ## Against pypomp
#
# pypomp is the package that the [leverage lecture](../leverage/model) uses. Both entrants get the
# same model, the same S&P 500 returns and the same number of particles. Both resample at every
# date, in float32, and may use every core.
#
# Ours is the built-in `StochasticLeverage`, called as any user would call it. The filter's time
# includes checking the input and computing the effective sample size and filtered moments, which
# pypomp is not asked for. IF2's includes one filter to evaluate each result.
#
# pypomp is set up for speed, as its documentation advises. Its `vectorized` decorator makes it much
# faster than the lecture's version, and we leave out the lecture's third state variable.

# %% tags=["hide-input"]
model = lp.models.StochasticLeverage(
    sigma_nu=np.exp(-4.5), mu_h=-0.25, phi=np.exp(4) / (1 + np.exp(4)), sigma_eta=np.exp(-0.07)
)


def pypomp_model(y: np.ndarray) -> Any:
    import pypomp

    def start(theta_: dict, key: jax.Array, covars: dict, t0: float) -> dict:
        return {"G": theta_["G_0"], "H": theta_["H_0"]}

    @pypomp.vectorized
    def advance(X_: dict, theta_: dict, key: jax.Array, covars: dict, t: float, dt: float) -> dict:
        v, w = jax.random.normal(key, (2, len(X_["H"])))
        G = X_["G"] + theta_["sigma_nu"] * v
        R = jnp.where(t > 0, jnp.tanh(G), 0.0)  # the return before the first is unknown
        shock = R * covars["last"] * jnp.exp(-X_["H"] / 2) + jnp.sqrt(1 - R**2) * w
        centre = theta_["mu_h"] + theta_["phi"] * (X_["H"] - theta_["mu_h"])
        return {
            "G": G,
            "H": centre + theta_["sigma_eta"] * jnp.sqrt(1 - theta_["phi"] ** 2) * shock,
        }

    def density(Y_: dict, X_: dict, theta_: dict, covars: dict, t: float) -> jax.Array:
        return -(jnp.log(2 * jnp.pi) + X_["H"] + Y_["y"] ** 2 * jnp.exp(-X_["H"])) / 2

    def transform(scale: Callable, persistence: Callable) -> Callable:
        maps = {"sigma_nu": scale, "sigma_eta": scale, "phi": persistence}
        return lambda theta: theta | {name: apply(theta[name]) for name, apply in maps.items()}

    times = np.arange(len(y) + 1.0)
    return pypomp.Pomp(
        ys=pd.DataFrame({"y": y}, index=times[1:]),
        covars=pd.DataFrame({"last": np.r_[0.0, y]}, index=times),
        theta=pypomp.PompParameters(model.params),
        statenames=["G", "H"],
        t0=0.0,
        nstep=1,
        rinit=start,
        rproc=advance,
        dmeas=density,
        par_trans=pypomp.ParTrans(
            to_est=transform(jnp.log, lambda phi: 2 * jnp.arctanh(phi)),
            from_est=transform(jnp.exp, lambda u: jnp.tanh(u / 2)),
        ),
    )


def entrants(y: np.ndarray, particles: int, runs: int, passes: int) -> dict:
    """By task and package: a function from a seed to one log-likelihood for each run."""
    import pypomp

    peer = pypomp_model(y)
    steps = dict.fromkeys(model.params, 0.02) | {"G_0": 0.1, "H_0": 0.1}
    walk = pypomp.RWSigma(steps, init_names=["G_0", "H_0"]).geometric_cooling(0.5)

    def our_filter(seed: int) -> np.ndarray:
        return lp.filters.particle_filter(
            model, y, particles=particles, replicates=runs, seed=seed
        ).loglik

    def their_filter(seed: int) -> np.ndarray:
        theta = pypomp.PompParameters(model.params)
        peer.pfilter(J=particles, reps=runs, key=jax.random.key(seed), theta=theta)
        return np.ravel(peer.results_history.last().logLiks)

    def our_search(seed: int) -> np.ndarray:
        found = lp.if2.search(
            model, y, starts=4, particles=particles, iterations=passes, replicates=1, seed=seed
        )
        return found.traces.xs(passes, level="iteration")["loglik"].to_numpy()

    def their_search(seed: int) -> pd.Series:
        theta = pypomp.PompParameters([model.params] * 4)
        peer.mif(J=particles, M=passes, rw_sd=walk, key=jax.random.key(seed), theta=theta)
        return peer.results_history.last().traces().query(f"iteration == {passes}")["logLik"]

    return {
        ("Particle filter", "latentpath"): our_filter,
        ("Particle filter", "pypomp"): their_filter,
        ("IF2", "latentpath"): our_search,
        ("IF2", "pypomp"): their_search,
    }


@page.experiment(
    data={"returns": "sp500-returns"},
    particles=2000,
    runs=10,
    passes=3,
    rounds=3,
    quick={"particles": 200, "runs": 2, "passes": 1, "rounds": 2},
    timings=("seconds",),
    noise={"loglik": 2},
)
def race(
    returns: pd.Series, seed: int, particles: int, runs: int, passes: int, rounds: int
) -> pd.DataFrame:
    contest, rows = entrants(returns.to_numpy(), particles, runs, passes), []
    for lap in range(rounds + 1):  # the first includes compilation
        for (task, package), run in contest.items():
            started = time.perf_counter()
            logliks = np.asarray(run(seed % 2**30 + lap), dtype=float)
            seconds = time.perf_counter() - started
            work = len(returns) * particles * len(logliks) * (passes if task == "IF2" else 1)
            facts = {"task": task, "package": package, "version": version(package), "lap": lap}
            rows += [facts | {"work": work, "seconds": seconds, "loglik": x} for x in logliks]
    return pd.DataFrame(rows)


# %% tags=["hide-input"]
laps = race.table.groupby(["task", "package", "lap"], sort=False).first()
cost = (1e9 * laps["seconds"] / laps["work"]).drop(0, level="lap").unstack("package")
ratio = (cost["pypomp"] / cost["latentpath"]).groupby("task")
results = cost.groupby("task").median().add_suffix(" (ns)")
results = results.assign(ratio=ratio.median(), lowest=ratio.min(), highest=ratio.max())
page.table(
    results.iloc[::-1],
    "Nanoseconds for one particle at one date, once compiled, and pypomp's time over ours: the "
    f"median and range of {race.settings['rounds']} rounds, with {race.settings['particles']:,} "
    f"particles. A round is {race.settings['runs']} filters, or 4 searches of "
    f"{race.settings['passes']} passes.",
    race,
    digits=1,
)
seconds = laps["seconds"].unstack("lap")
start_up = (seconds[0] - seconds.drop(columns=0).median(axis=1)).xs("latentpath", level="package")
versions = race.about["versions"] | {"pypomp": laps["version"].iloc[-1]}
page.quote(
    ".1f",
    start_up=start_up["Particle filter"],
    hardware=race.about["hardware"],
    versions=", ".join(f"{name} {number}" for name, number in versions.items()),
)

# %% [markdown]
# Our first filter in a process takes about {glue:text}`start_up` seconds more, to compile. New
# parameters, seeds and data of the same length reuse the compiled code.
#
# Measured on {glue:text}`hardware`, with {glue:text}`versions`. The kernels are plain JAX and lower
# for CUDA, but their speed on a GPU is unmeasured.
#
# A race counts only if both get the same answer.

# %% tags=["hide-input"]
answers = race.table.groupby(["task", "package"])["loglik"].agg(["mean", "sem"]).unstack()
gap = (answers["mean", "latentpath"] - answers["mean", "pypomp"]) / np.hypot(
    answers["sem", "latentpath"], answers["sem", "pypomp"]
)
page.table(
    answers["mean"].assign(**{"gap, in standard errors": gap}).iloc[::-1],
    "Mean log-likelihood over all runs. For IF2 it is that of the last perturbed pass.",
    race,
)
if level == "paper":
    assert (gap.abs() < 4).all(), "The two packages disagree."

# %% [markdown]
# ## Against `particles`
#
# The library of Chopin and Papaspiliopoulos runs on NumPy. We give it its own `StochVol` model, and
# spread its runs over the cores with `multiSMC`, as its documentation advises. By default it
# resamples only when the effective sample size has halved, so we race under that rule too.
#
# It asks for an older NumPy than JAX allows, though what we use of it runs on the newer one. `make`
# installs it with `pip install --no-deps particles==0.4`.

# %%
basic = lp.models.StochasticVolatility(mu=0.0, phi=0.98, sigma=0.15)


def by_particles(y: np.ndarray, count: int, runs: int, threshold: float, seed: int) -> list[float]:
    import particles
    from particles import state_space_models as models

    peer = models.StochVol(mu=basic.mu, rho=basic.phi, sigma=basic.sigma)
    how = {"N": count, "ESSrmin": threshold, "out_func": lambda run: run.logLt}
    np.random.seed(seed)  # noqa: NPY002 (the peer draws its runs' seeds from it)
    found = particles.multiSMC(nruns=runs, nprocs=0, fk=models.Bootstrap(peer, y), **how)
    return [run["output"] for run in found]


def by_latentpath(y: np.ndarray, count: int, runs: int, threshold: float, seed: int) -> np.ndarray:
    how = {"replicates": runs, "ess_threshold": threshold if threshold < 1 else None}
    return lp.filters.particle_filter(basic, y, particles=count, seed=seed, **how).loglik


HEATS = [(2000, 10, 1.0), (2000, 10, 0.5), (100_000, 2, 1.0), (100_000, 2, 0.5)]


@page.experiment(
    data={"returns": "sp500-returns"},
    units=len(HEATS),
    days=2769,
    rounds=3,
    quick={"units": 1, "days": 100, "rounds": 1},
    timings=("seconds",),
    noise={"loglik": 1},
)
def second_race(returns: pd.Series, unit: int, days: int, rounds: int) -> pd.DataFrame:
    y, (count, runs, threshold), rows = returns.to_numpy()[:days], HEATS[unit], []
    contest = {"latentpath": by_latentpath, "particles": by_particles}
    if level == "quick" and importlib.util.find_spec("particles") is None:
        del contest["particles"]
    for lap in range(-1, rounds):  # a short first lap starts the peer's processes
        for package, run in contest.items():
            head = y[: 10 if lap < 0 else days]
            logliks, seconds, _ = timed(run, head, count, runs, threshold, 10 * unit + lap + 1)
            facts = {"package": package, "version": version(package), "lap": lap}
            rows += [facts | {"seconds": seconds, "loglik": x} for x in logliks if lap >= 0]
    facts = {"count": count, "threshold": threshold, "work": days * count * runs}
    return pd.DataFrame(rows).assign(**facts, exact=lp.rqi.loglik(basic, y))


# %% tags=["hide-input"]
heats = second_race.table.assign(
    ns=lambda table: 1e9 * table["seconds"] / table["work"],
    miss=lambda table: table["loglik"] - table["exact"],
    count=lambda table: table["count"].map("{:,}".format),
    rule=lambda table: table["threshold"].map({1.0: "every date", 0.5: "when needed"}),
)
keys, packages = ["count", "rule"], ["latentpath", "particles"]
cost = heats.pivot_table("ns", [*keys, "lap"], "package", sort=False).reindex(columns=packages)
ratio = (cost["particles"] / cost["latentpath"]).groupby(keys, sort=False)
results = cost.groupby(keys, sort=False).median().add_suffix(" (ns)")
page.table(
    results.assign(ratio=ratio.median(), lowest=ratio.min(), highest=ratio.max()),
    "By particle count and resampling rule: nanoseconds for one particle at one date, and the "
    f"time of particles {heats['version'].iloc[-1]} over ours, in {second_race.settings['rounds']} "
    "rounds.",
    second_race,
    digits=1,
)
misses = heats.groupby(["count", "package"], sort=False)["miss"].agg(["mean", "sem", "var"])
page.table(
    misses[["mean", "sem"]].rename(columns={"sem": "standard error"}),
    "Each package's log-likelihood less the exact one. A filter is expected to fall short by half "
    "its variance.",
    second_race,
)
if level == "paper":
    assert ((misses["mean"] + misses["var"] / 2).abs() < 4 * misses["sem"]).all(), "One is wrong."

# %% [markdown]
# ## Where the speed comes from
#
# Everything is JAX, and works for any model written to the [contract](../../book/manual/models).
#
# - **Random numbers** are the largest cost. We use JAX's Philox generator, give each particle its
#   own key by counting, and turn bits into normals with a single polynomial.
# - **Resampling** avoids a binary search. It scatters the boundaries between families of offspring,
#   and takes running sums in blocks, as small matrix products.
# - **Long formulas are cut into short loops**, so that the processor can overlap their steps.
# - **Each loop ends with the copy** of the chosen particles. Anywhere else, the compiler merges the
#   copy with the arithmetic and stops using vector instructions.
# - **Each replicate gets a thread**, since one filter is too small to share between cores.
#
# Random numbers and resampling are still most of the time. The kernels use AVX-512 where the
# processor has it, so expect smaller ratios where it does not.
