# %% [markdown]
# # Speed of the particle filter and IF2
#
# This page races our likelihoods and IF2 against three other packages, on the S&P 500 returns. The
# next ones time the [filter's stages](filter_profile), [exact fits](exact), the engine [against C
# and GARCH](yardsticks), [richer models](practice), the [exact smoother](smoothing), the
# [samplers](samplers), and [how costs grow](growth) with size.
#
# Times drift with the machine and its load, so the entrants take turns within one run and we report
# their ratio. `make bench` measures everything again on your machine.

# %% tags=["parameters"]
level = "paper"
seed = 0
days = 2769  # of returns in each race

# %% tags=["hide-input"]
import dataclasses
import importlib.util
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from importlib.metadata import version
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from joblib import cpu_count
from scipy import stats

import latentpath as lp
from latentpath.book import Page
from latentpath.book.measuring import FLOAT32, host_devices, in_turn

page = Page("speed", level, seed, brief=True)

# %% [markdown]
# There are two models: basic volatility, and the [lecture's](../leverage/model) drifting leverage
# at its test point.

# %%
basic = lp.models.StochasticVolatility(mu=0.0, phi=0.98, sigma=0.15)
leverage = lp.models.StochasticLeverage(
    sigma_nu=np.exp(-4.5), mu_h=-0.25, phi=np.exp(4) / (1 + np.exp(4)), sigma_eta=np.exp(-0.07)
)

# %% [markdown]
# ## The entrants
#
# Each package has a process of its own and every core, and keeps no history. No time includes
# compiling. The folded cells hold each set-up.
#
# **latentpath** is called as any user would call it. The filter's time includes checking the input
# and computing filtered moments. IF2's includes one filter to evaluate each result.


# %% tags=["hide-input"]
@dataclasses.dataclass(frozen=True)
class Heat:
    model: str
    method: str
    particles: int
    runs: int
    threshold: float = 1.0  # resample when the effective share of particles falls below this
    passes: int = 1


Entrant = Callable[[int], Any]  # from a seed to one log-likelihood for each run
MODELS = {"Basic": basic, "Leverage": leverage}


def by_latentpath(y: np.ndarray, heat: Heat) -> Entrant:
    model, count = MODELS[heat.model], heat.particles

    def search(seed: int) -> pd.Series:
        how = {"starts": heat.runs, "iterations": heat.passes, "replicates": 1}
        found = lp.if2.search(model, y, particles=count, seed=seed, **how)
        return found.traces.xs(heat.passes, level="iteration")["loglik"]

    def filters(seed: int) -> np.ndarray:
        how = {"replicates": heat.runs, "guided": heat.method == "guided", "seed": seed}
        rule = heat.threshold if heat.threshold < 1 else None
        return lp.filters.particle_filter(
            model, y, particles=count, ess_threshold=rule, **how
        ).loglik

    def quadrature(_: int) -> list[float]:
        return [lp.rqi.loglik(model, y, tolerance=0.1 if heat.model == "Leverage" else None)]

    return {"IF2": search, "quadrature": quadrature}.get(heat.method, filters)


def log_density(y: jax.Array, x: jax.Array) -> jax.Array:
    return -(jnp.log(2 * jnp.pi) + x + y**2 * jnp.exp(-x)) / 2


def basic_step(theta: dict, x: jax.Array, w: jax.Array) -> jax.Array:
    return theta["mu"] + theta["phi"] * (x - theta["mu"]) + theta["sigma"] * w


def leverage_step(
    theta: dict, x: dict, last: Any, known: Any, v: Any, w: Any, xp: Any = jnp
) -> dict:
    G = x["G"] + theta["sigma_nu"] * v
    R = known * xp.tanh(G)  # the return before the first is unknown
    shock = R * last * xp.exp(-x["H"] / 2) + xp.sqrt(1 - R**2) * w
    centre = theta["mu_h"] + theta["phi"] * (x["H"] - theta["mu_h"])
    return {"G": G, "H": centre + theta["sigma_eta"] * xp.sqrt(1 - theta["phi"] ** 2) * shock}


# %% [markdown]
# **pypomp** is the lecture's package. As its best-practices page asks, it gets a JAX host device
# for each core and a parameter set for each replicate. We also use its `vectorized` decorator, and
# leave out the lecture's third state variable. Its releases after 1.1.0 need Python 3.12, and the
# book runs on 3.11.


# %% tags=["hide-input"]
def pypomp_model(y: np.ndarray, name: str) -> Any:
    import pypomp

    def start(theta_: dict, key: jax.Array, covars: dict, t0: float) -> dict:
        if name == "Leverage":
            return {"G": theta_["G_0"], "H": theta_["H_0"]}
        spread = theta_["sigma"] / jnp.sqrt(1 - theta_["phi"] ** 2)
        return {"H": theta_["mu"] + spread * jax.random.normal(key, dtype=spread.dtype)}

    @pypomp.vectorized
    def advance(X_: dict, theta_: dict, key: jax.Array, covars: dict, t: float, dt: float) -> dict:
        v, w = (jax.random.normal(part, X_["H"].shape) for part in jax.random.split(key))
        if name == "Leverage":
            return leverage_step(theta_, X_, covars["last"], t > 0, v, w)
        return {"H": basic_step(theta_, X_["H"], w)}

    def density(Y_: dict, X_: dict, theta_: dict, covars: dict, t: float) -> jax.Array:
        return log_density(Y_["y"], X_["H"])

    def transform(scale: Callable, persistence: Callable) -> Callable:
        maps = {"sigma_nu": scale, "sigma_eta": scale, "sigma": scale, "phi": persistence}
        return lambda theta: theta | {n: maps[n](theta[n]) for n in maps if n in theta}

    times = np.arange(len(y) + 1.0)
    return pypomp.Pomp(
        ys=pd.DataFrame({"y": y}, index=times[1:]),
        covars=pd.DataFrame({"last": np.r_[0.0, y]}, index=times),
        theta=pypomp.PompParameters(MODELS[name].params),
        statenames=["G", "H"] if name == "Leverage" else ["H"],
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


def by_pypomp(y: np.ndarray, heat: Heat) -> Entrant:
    import pypomp

    peer, values = pypomp_model(y, heat.model), MODELS[heat.model].params

    def settings(seed: int) -> dict:
        theta = pypomp.PompParameters([values] * heat.runs)
        rule = heat.threshold if heat.threshold > 1 else 0.0
        return {"J": heat.particles, "key": jax.random.key(seed), "theta": theta, "thresh": rule}

    def filters(seed: int) -> np.ndarray:
        peer.pfilter(**settings(seed))
        return np.ravel(peer.results_history.last().logLiks)

    def search(seed: int) -> pd.Series:
        steps = dict.fromkeys(values, 0.02) | {"G_0": 0.1, "H_0": 0.1}
        walk = pypomp.RWSigma(steps, init_names=["G_0", "H_0"]).geometric_cooling(0.5)
        peer.mif(M=heat.passes, rw_sd=walk, **settings(seed))
        return peer.results_history.last().traces().query(f"iteration == {heat.passes}")["logLik"]

    return search if heat.method == "IF2" else filters


# %% [markdown]
# **smcx** is another JAX package. We compile its filter whole, and give each replicate a thread.
# Its guided filter gets our own proposal.


# %% tags=["hide-input"]
def by_smcx(y: np.ndarray, heat: Heat) -> Entrant:
    import smcx

    theta, normal = MODELS[heat.model].params, jax.random.normal
    rule = heat.threshold if heat.threshold < 1 else 2.0  # above 1 is its way to say always
    how = {"emissions": jnp.asarray(y), "num_particles": heat.particles, "store_history": False}
    how |= {"resampling_threshold": rule}

    def start(key: jax.Array, count: int) -> jax.Array:
        return basic.initial().sample(key, (count,))

    def weigh(y: jax.Array, x: jax.Array) -> jax.Array:
        return log_density(y[0], x)

    def plain(key: jax.Array) -> Any:
        return smcx.bootstrap_filter(
            key, start, lambda key, x: basic_step(theta, x, normal(key)), weigh, **how
        )

    def guided(key: jax.Array) -> Any:
        return smcx.guided_filter(
            key,
            start,
            lambda key, x, y: basic.proposal(x, y[0], None).sample(key),
            lambda y, new, x: basic.proposal(x, y[0], None).log_prob(new),
            lambda new, x: basic.transition(x, None).log_prob(new),
            weigh,
            **how,
        )

    def levered(key: jax.Array) -> Any:
        before = {"G": theta["G_0"], "H": theta["H_0"]}
        return smcx.bootstrap_filter(
            key,
            lambda key, count, _: leverage_step(theta, before, 0, 0, *normal(key, (2, count))),
            lambda key, x, last: leverage_step(theta, x, last[0], 1, *normal(key, (2,))),
            lambda y, x, _: weigh(y, x["H"]),
            inputs=jnp.asarray(np.r_[0.0, y[:-1]]),
            **how,
        )

    chosen = levered if heat.model == "Leverage" else guided if heat.method == "guided" else plain
    one = jax.jit(lambda key: chosen(key).marginal_loglik)

    def filters(seed: int) -> list[float]:
        with ThreadPoolExecutor(cpu_count()) as pool:
            keys = list(jax.random.split(jax.random.key(seed), heat.runs))
            return list(pool.map(lambda key: float(one(key)), keys))

    return filters


# %% [markdown]
# **particles**, by Chopin and Papaspiliopoulos, runs on NumPy and Numba. `multiSMC` spreads its
# runs over the cores. Basic volatility is its own `StochVol`, with that model's own proposal. It
# alone has sequential quasi-Monte Carlo (SQMC). It asks for an older NumPy than JAX allows, though
# what we use runs on the newer one, so `make` installs it with `pip install --no-deps
# particles==0.4`.


# %% tags=["hide-input"]
def by_particles(y: np.ndarray, heat: Heat) -> Entrant:
    import particles
    from particles import state_space_models as models
    from scipy.special import ndtri

    theta = leverage.params

    class Leverage(particles.FeynmanKac):
        du = 2

        def M0(self, N: int) -> np.ndarray:
            return self.M(0, np.tile([theta["G_0"], theta["H_0"]], (N, 1)))

        def M(self, t: int, xp: np.ndarray) -> np.ndarray:
            return self.move(t, xp, np.random.standard_normal(xp.shape))  # noqa: NPY002

        def Gamma0(self, u: np.ndarray) -> np.ndarray:
            return self.Gamma(0, np.tile([theta["G_0"], theta["H_0"]], (len(u), 1)), u)

        def Gamma(self, t: int, xp: np.ndarray, u: np.ndarray) -> np.ndarray:
            return self.move(t, xp, ndtri(u))

        def move(self, t: int, xp: np.ndarray, shocks: np.ndarray) -> np.ndarray:
            x = leverage_step(theta, {"G": xp[:, 0], "H": xp[:, 1]}, y[t - 1], t > 0, *shocks.T, np)
            return np.stack([x["G"], x["H"]], axis=1)

        def logG(self, t: int, xp: np.ndarray, x: np.ndarray) -> np.ndarray:
            return -(np.log(2 * np.pi) + x[:, 1] + y[t] ** 2 * np.exp(-x[:, 1])) / 2

    kind = models.GuidedPF if "guided" in heat.method else models.Bootstrap
    own = kind(models.StochVol(mu=basic.mu, rho=basic.phi, sigma=basic.sigma), y)
    how = {"N": heat.particles, "ESSrmin": heat.threshold, "qmc": "SQMC" in heat.method}
    how |= {"fk": own if heat.model == "Basic" else Leverage(len(y)), "collect": "off"}

    def filters(seed: int) -> list[float]:
        np.random.seed(seed)  # noqa: NPY002 (it draws its runs' seeds from this)
        found = particles.multiSMC(nruns=heat.runs, nprocs=0, out_func=lambda r: r.logLt, **how)
        return [run["output"] for run in found]

    return filters


# %% tags=["hide-input"]
ENTRANTS = {
    "latentpath": by_latentpath,
    "pypomp": by_pypomp,
    "smcx": by_smcx,
    "particles": by_particles,
}
UNREPEATABLE = ("seconds", "version", "peer_loglik")


def set_up(package: str) -> dict[str, str]:
    one_thread = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}  # its runs fill the cores
    return {"pypomp": host_devices(), "smcx": FLOAT32, "particles": one_thread}.get(package, {})


def laps(package: str, y: np.ndarray, card: list, seed: int, peer_heats: int) -> Iterator[dict]:
    """One row a lap. Lap 0 compiles; a peer that sits a heat out yields rows without a time."""
    ours, installed = package == "latentpath", importlib.util.find_spec(package) is not None
    room = len(card) if ours else peer_heats * installed
    for number, (heat, entered) in enumerate(card):
        runs = package in entered and (room := room - 1) >= 0
        run = ENTRANTS[package](y, heat) if runs else None
        for lap in range(max(entered.values()) + 1):
            row = {"heat": number, "lap": lap, "package": package, **vars(heat)}
            row["entered"] = lap <= entered.get(package, -1)
            if run and row["entered"]:
                started = time.perf_counter()
                own_seed = (seed + 10_000 * list(ENTRANTS).index(package) + 100 * number) % 2**30
                row["loglik" if ours else "peer_loglik"] = np.asarray(run(own_seed + lap), float)
                row |= {"seconds": time.perf_counter() - started, "version": version(package)}
            yield row


def hold(card: list, y: pd.Series, seed: int, peer_heats: int) -> pd.DataFrame:
    """A row for each run. `card` pairs each heat with the timed laps of each package in it."""
    set_ups = {name: set_up(name) for name in ENTRANTS if peer_heats or name == "latentpath"}
    table = in_turn(laps, set_ups, y.to_numpy(), card, seed, peer_heats).query("entered")
    table = table.reindex(columns=table.columns.union(UNREPEATABLE, sort=False))
    table = table.explode("loglik").explode("peer_loglik").fillna({"version": "absent"})
    table = table.astype({"loglik": float, "peer_loglik": float}).drop(columns="entered")
    return table.assign(dates=len(y), exact=lp.rqi.loglik(basic, y))


# %% [markdown]
# ## The same work
#
# Here every entrant runs the same algorithm, with the same number of particles. The JAX packages
# work in float32, and `particles` in float64. A filter resamples at every time step, unless it is
# marked ESS: then it waits until the effective sample size has halved. pypomp has no such rule, and
# only pypomp has IF2.

# %% tags=["hide-input"]
ALL = tuple(ENTRANTS)
BY_ESS = ("latentpath", "smcx", "particles")
HEATS = [
    (Heat("Leverage", "bootstrap", 2000, 10), ALL),
    (Heat("Leverage", "IF2", 2000, 4, passes=3), ("latentpath", "pypomp")),
    (Heat("Basic", "bootstrap", 2000, 10), ALL),
    (Heat("Basic", "bootstrap", 2000, 10, threshold=0.5), BY_ESS),
    (Heat("Basic", "bootstrap", 100_000, 2), ALL),
    (Heat("Basic", "bootstrap", 100_000, 2, threshold=0.5), BY_ESS),
]


@page.experiment(
    data={"returns": "sp500-returns"},
    heats=len(HEATS),
    peer_heats=len(HEATS),
    days=days,
    rounds=3,
    quick={"heats": 4, "peer_heats": 1, "days": 60, "rounds": 1},
    timings=UNREPEATABLE,
    noise={"loglik": 3},
)
def race(
    returns: pd.Series, seed: int, heats: int, peer_heats: int, days: int, rounds: int
) -> pd.DataFrame:
    card = [(heat, dict.fromkeys(packages, rounds)) for heat, packages in HEATS[:heats]]
    return hold(card, returns.iloc[:days], seed, peer_heats)


# %% tags=["hide-input"]
def with_names(table: pd.DataFrame) -> pd.DataFrame:
    rule = np.select([table["threshold"] < 1, table["threshold"] > 1], [", ESS", ", ratio"], "")
    algorithm = table["method"].str.replace(" by its own proposal", " (own)") + rule
    return table.assign(
        algorithm=algorithm,
        task=table["model"] + ": " + algorithm + table["particles"].map(", {:,}".format),
        loglik=table["loglik"].fillna(table["peer_loglik"]),
    )


def span(values: pd.Series) -> str:
    return f"{values.median():.1f} ({values.min():.1f}–{values.max():.1f})"


runs = with_names(race.table).dropna(subset="seconds")
work = runs[["dates", "particles", "runs", "passes"]].prod(axis=1)
timed_laps = runs.assign(ns=1e9 * runs["seconds"] / work).query("lap > 0")
cost = timed_laps.pivot_table("ns", ["task", "lap"], "package", sort=False).reindex(columns=ALL)
ratios = cost.drop(columns="latentpath").div(cost["latentpath"], axis=0).groupby("task", sort=False)
results = ratios.agg(lambda values: span(values) if values.notna().any() else "")
results.insert(0, "ours (ns)", cost["latentpath"].groupby("task").median())
page.table(
    results,
    "By model, algorithm and particle count: our nanoseconds for one particle at one time step, "
    f"and each peer's time over ours, as the median and range of {race.settings['rounds']} rounds. "
    "A round is 10 filters, 2 of the largest, or 4 searches of 3 passes.",
    race,
    digits=1,
)
medians = ratios.median()
fastest = medians.drop(index=medians.index[1]).min(axis=1)
seconds = runs.query("package == 'latentpath' and heat == 0").groupby("lap")["seconds"].first()
versions = race.about["versions"] | dict(runs.groupby("package")["version"].first())
page.quote(
    ".1f",
    typical=fastest.median(),
    narrowest=fastest.min(),
    search=medians["pypomp"].iloc[1],
    start_up=seconds[0] - seconds.drop(0).median(),
    hardware=race.about["hardware"],
    versions=", ".join(f"{name} {number}" for name, number in versions.items()),
)

# %% [markdown]
# Against the fastest peer in each row, our filter is typically {glue:text}`typical` times as fast,
# and {glue:text}`narrowest` times at worst. IF2 is {glue:text}`search` times as fast as pypomp's.
# Our first filter in a process takes about {glue:text}`start_up` seconds more, to compile. New
# parameters, seeds and data of the same length reuse the compiled code.
#
# Measured on {glue:text}`hardware`, with {glue:text}`versions`. The kernels are plain JAX and lower
# for CUDA, but their speed on a GPU is unmeasured.
#
# A race counts only if all get the same answer. The build fails if a peer's mean is four standard
# errors from ours.

# %% tags=["hide-input"]
answers = runs.groupby(["task", "package"], sort=False)["loglik"].agg(["mean", "count"])
variance = runs.groupby(["task", "package"])["loglik"].var().groupby("task").mean()
means, counts = (answers[name].unstack(sort=False).reindex(columns=ALL) for name in answers)
errors = np.sqrt((1 / counts).add(1 / counts["latentpath"], axis=0).mul(variance, axis=0))
page.table(
    means.assign(**{"s.e. of a gap": errors["latentpath"]}),
    "Mean log-likelihood over all runs. For IF2 it is that of the last perturbed pass.",
    race,
)
if level == "paper":
    gaps = means.sub(means["latentpath"], axis=0) / errors
    assert not (gaps.abs() > 4).any(axis=None), "The packages disagree."

# %% [markdown]
# ## The same accuracy
#
# A user wants a log-likelihood, and does not care how many particles it takes. So we ask how long
# each package needs for a standard error of 0.1, with each algorithm that it has for the model.
#
# Averaging $k$ runs divides the variance by $k$. The time is therefore that of one run, with all
# cores busy, times the run's variance, over 0.01. Where packages share an algorithm they share its
# variance, which we estimate from all their runs. Quadrature has no Monte Carlo error, so its time
# is one call, with sizing and checking the grid. With drifting leverage its tolerance is 0.1.

# %% tags=["hide-input"]
SHARED = {"latentpath": 24, "smcx": 3, "particles": 3}
ACCURACY_HEATS = [
    (Heat("Basic", "quadrature", 0, 1), {"latentpath": 12}),
    *(
        entry
        for model in MODELS
        for entry in [
            (Heat(model, "bootstrap", 8192, 4, threshold=0.5), SHARED),
            (Heat(model, "bootstrap", 8192, 4), {"latentpath": 24, "pypomp": 3}),
            (Heat(model, "bootstrap", 8192, 4, threshold=100), {"pypomp": 7}),
        ]
    ),
    (Heat("Basic", "guided", 8192, 4, threshold=0.5), {"latentpath": 24, "smcx": 3}),
    (Heat("Basic", "guided by its own proposal", 8192, 4, threshold=0.5), {"particles": 7}),
    (Heat("Basic", "SQMC", 8192, 4), {"particles": 7}),
    (Heat("Basic", "guided SQMC", 8192, 4), {"particles": 7}),
    (Heat("Leverage", "SQMC", 1024, 2), {"particles": 7}),
    (Heat("Leverage", "quadrature", 0, 1), {"latentpath": 7}),
]


@page.experiment(
    data={"returns": "sp500-returns"},
    days=days,
    peer_heats=len(ACCURACY_HEATS),
    most_laps=24,
    quick={"days": 60, "peer_heats": 0, "most_laps": 1},
    timings=UNREPEATABLE,
    noise={"loglik": 0.4},
)
def accuracy_race(
    returns: pd.Series, seed: int, days: int, peer_heats: int, most_laps: int
) -> pd.DataFrame:
    card = [
        (heat, {package: min(count, most_laps) for package, count in entered.items()})
        for heat, entered in ACCURACY_HEATS
    ]
    return hold(card, returns.iloc[:days], seed, peer_heats)


# %% tags=["hide-input"]
runs = with_names(accuracy_race.table).dropna(subset="seconds")
spreads = runs.groupby(["model", "algorithm"])["loglik"].agg(["var", "count", "mean"])
keys = ["model", "package", "algorithm"]
a_run = runs.assign(each=runs["seconds"] / runs["runs"]).query("lap > 0").groupby(keys)["each"]
needs = a_run.median().to_frame().join(spreads).reorder_levels(keys)
exact_rows = needs.index.get_level_values("algorithm") == "quadrature"
needs["seconds"] = needs["each"] * np.where(exact_rows, 1, needs["var"] / 0.1**2)
freedom = needs["count"] - 1
for end, chance in {"lowest": 0.95, "highest": 0.05}.items():
    factor = (freedom / stats.chi2.ppf(chance, freedom)).mask(exact_rows, 1)
    needs[end] = needs["seconds"] * factor
needs = needs.sort_values(["model", "seconds"])
best = needs.groupby(["model", "package"]).head(1).reset_index("algorithm")
best["over ours"] = best["seconds"] / best["seconds"].xs("latentpath", level="package")
page.table(
    best[["algorithm", "seconds", "lowest", "highest", "over ours"]],
    "Seconds to a standard error of 0.1, with each package's best algorithm. The range is a 90% "
    "interval, from the error of the estimated variance.",
    accuracy_race,
    digits={"over ours": 1},
)
page.table(
    needs.assign(sd=np.sqrt(needs["var"]))[["each", "sd", "count", "seconds"]].set_axis(
        ["seconds a run", "standard deviation", "runs", "seconds to 0.1"], axis=1
    ),
    "Every entry. A run has 8,192 particles, or 1,024 for SQMC with leverage, which is slow. SQMC "
    "gains more than in proportion from more particles, so a larger run may do a little better.",
    accuracy_race,
)
peers = (
    best["over ours"].drop("latentpath", level="package", errors="ignore").groupby("model").min()
)
page.quote(",.0f", exact_lead=peers.get("Basic", np.nan))
page.quote(".1f", drift_lead=peers.get("Leverage", np.nan))
if level == "paper":
    # A filter falls short of the log-likelihood by half its variance.
    centres = spreads["mean"] + spreads["var"] / 2
    truth = {"Basic": runs["exact"].iloc[0], "Leverage": centres["Leverage", "quadrature"]}
    misses = centres - centres.index.get_level_values("model").map(truth)
    usual = spreads["var"].median()
    allowed = 4 * np.sqrt(spreads["var"].clip(lower=usual) / spreads["count"] + usual / 100)
    assert (misses.abs() < allowed).all(), "An entrant has the wrong answer."

# %% [markdown]
# With basic volatility, quadrature gives the exact answer {glue:text}`exact_lead` times as fast as
# the best peer reaches 0.1. With drifting leverage the lead is {glue:text}`drift_lead` times.
# [Its profile](yardsticks.ipynb#a-likelihood-in-two-dimensions) shows what holds that back.
#
# A filter's error has a long upper tail, so a few dozen runs often understate its variance, and the
# ranges above are too narrow. Picking each peer's best entry therefore flatters it. For the same
# reason, the check that each entry has the right mean assumes at least the median variance. We
# added that floor after one entry failed without it, and fresh runs of that entry passed.
#
# pypomp documents its threshold as a share of the effective sample size, but its code compares it
# with the ratio of the largest weight to the smallest. So we also ran it at a ratio of 100, marked
# "ratio".
#
# ## Where the speed comes from
#
# Everything is JAX, and works for any model written to the [contract](../../book/manual/models).
#
# - **Random numbers** come from JAX's Philox generator. We give each particle its own key by
#   counting, and turn bits into normals with a single polynomial.
# - **Resampling** avoids a binary search. It scatters the boundaries between families of offspring,
#   and takes running sums in blocks of 16, which fill a vector register.
# - **Long formulas are cut into short loops**, so that the processor can overlap their steps.
# - **Each loop ends with the copy** of the chosen particles. Anywhere else, the compiler merges the
#   copy with the arithmetic and stops using vector instructions.
# - **Each replicate gets a thread**, since one filter is too small to share between cores.
#
# The [next page](filter_profile) shows where the remaining time goes. The kernels use AVX-512 where
# the processor has it, so expect smaller ratios where it does not.
