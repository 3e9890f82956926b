# %% [markdown]
# # A year of exchange rates, by the minute
#
# The paper's real example is the euro against the dollar, from November 2017 to October 2018. We
# have the same data. We also have something that the paper lacks: the exact likelihood of the
# volatility model on all of it.

# %% tags=["parameters"]
level = "paper"
seed = 0

# %% tags=["hide-input"]
import time
from typing import Any

import jax
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from numpyro.distributions import Normal
from scipy.special import expit

import latentpath as lp
from latentpath.book import Page
from latentpath.book.contest_tables import convergence_table, ksd_table, totals
from latentpath.book.garch_with_outliers import garch_likelihood_with_outliers
from latentpath.book.long_referee import LongReferee, checked_quadrature
from latentpath.book.referee import Referee
from latentpath.book.sampler_contests import against_exact, log_ksd, ranking, total_ksd
from latentpath.book.style import BLACK, BLUE, GREEK, GREY, ORANGE
from latentpath.models import Data, NoisyGarch, ScaledVolatility
from latentpath.sgld import ParticleScore

page = Page("sgld", level, seed)

# %% [markdown]
# ## The data
#
# The market closes at weekends. We cut the series wherever two hours pass without a quote, and let
# the state start afresh in each segment. The first 45 segments train, and the last 8 test. Returns
# are multiplied by 1,000, as in the authors' code.

# %%
MINUTES, FULL_SIZE = {"minutes": "eurusd"}, level == "paper"


def split(minutes: pd.Series) -> tuple[Data, Data]:
    weeks = (minutes.index.to_series().diff() > pd.Timedelta("120min")).cumsum()
    kept = (weeks.groupby(weeks).cumcount() < 40) | FULL_SIZE
    parts = kept & (weeks < 45), kept & (weeks >= 45)
    return tuple(Data(1000 * minutes[part], segments=weeks[part]) for part in parts)


def runs_of_zeros(y: pd.Series) -> pd.Series:
    """By date, the length of its run of unchanged prices. Demeaning moved zero to the mode."""
    zero = y == y.mode()[0]
    return zero.groupby((~zero).cumsum()).transform("sum").where(zero, 0)


@page.experiment(data=MINUTES)
def minute_facts(minutes: pd.Series) -> pd.DataFrame:
    (train, test), runs = split(minutes), runs_of_zeros(minutes)
    facts = {"segments": train.segments.nunique() + test.segments.nunique(), "train": len(train.y)}
    return pd.DataFrame([facts | {"zeros": (runs > 0).mean(), "longest": runs.max()}])


# %% tags=["hide-input"]
@page.experiment(data=MINUTES)
def minute_figure(minutes: pd.Series) -> Any:
    figure, (top, bottom) = plt.subplots(2, figsize=(7.2, 3.8), sharex=True)
    top.plot(100 * minutes.cumsum(), color=BLACK, linewidth=0.5)
    bottom.plot(1000 * minutes, color=BLUE, linewidth=0.3)
    bottom.axvspan(split(minutes)[1].y.index[0], minutes.index[-1], color=GREY, alpha=0.2, lw=0)
    top.set(ylabel="Log rate, less\nits trend (%)")
    bottom.set(ylabel="Return × 1,000")
    return figure


facts = minute_facts.table.iloc[0]
page.figure(
    minute_figure,
    "Figure C.7. The rate, rebuilt from its demeaned returns, and the returns. The test weeks are "
    "shaded.",
    alt="The euro rises into February 2018 and then falls. The returns have frequent spikes.",
)
page.compare(
    "Figure C.7",
    "Weekly segments in the data",
    published=53,
    ours=facts["segments"],
    tolerance=0,
    basis="a count",
    digits=0,
)
page.quote(",.0f", train=facts["train"], longest=facts["longest"])
page.quote(".1%", zeros=facts["zeros"])

# %% [markdown]
# ## Table 3: four gradients, two models
#
# *Full* filters all {glue:text}`train` training returns for each step, and *Weekly* one segment.
# The other two take 40 minutes, with a buffer of 10 or none. All use 1,000 particles, and the
# paper's priors and starting points. The windows and gradients are those of the
# [simulated contests](sampling). So a volatility window starts from N(0, 10), as in the authors'
# code, and not from the stationary law of their text. We have not measured what that changes here.
#
# The authors' demo gives a chain an hour, or about 125,000 buffered steps. So every method gets the
# time that 125,000 buffered steps take.


# %% tags=["hide-input"]
class WideVolatility(ScaledVolatility):
    def initial(self) -> Any:
        return Normal(0.0, np.sqrt(10.0))


MODELS = {
    "Volatility": ScaledVolatility(phi=0.9, sigma=1.73, tau=0.1),
    "GARCH": NoisyGarch(mu=np.exp(-0.4), phi=expit(1.7), lam=expit(2.7), tau=0.1),
}
WINDOWS = {"Full": (None, 0), "Weekly": ("segment", 0), "No buffer": (40, 0), "Buffer": (40, 10)}
ENTRIES = [(name, method) for name in MODELS for method in WINDOWS]
PARTICLES = 1000 if FULL_SIZE else 20
EXACT = lp.rqi.QuadratureScore(lp.rqi.Grid(-22.0, 10.0, 160))


def by_particles(name: str) -> ParticleScore:
    return ParticleScore(PARTICLES, guided=name == "GARCH")


def run(name: str, method: str, train: Data, epsilon: float, steps: int, seed: int) -> Any:
    model = MODELS[name]
    if name == "Volatility" and ("uffer" in method or not FULL_SIZE):
        model = WideVolatility(**model.params)
    return lp.sgld.sample(
        model,
        train,
        step=epsilon / len(train.y),
        steps=steps,
        thin=max(steps // 1000, 1),
        chains=1,
        estimator=ParticleScore(PARTICLES, guided=name == "GARCH", pathwise=False),
        subsequence=WINDOWS[method][0],
        buffer=WINDOWS[method][1],
        capacity=None if FULL_SIZE else len(train.y),
        seed=seed,
        **lp.sgld.paper_settings(model),
    )


@page.experiment(
    data=MINUTES, units=2, steps=450, laps=6, quick={"steps": 45, "laps": 1}, timings=("seconds",)
)
def minute_costs(minutes: pd.Series, unit: int, steps: int, laps: int) -> pd.DataFrame:
    name, train, seconds = list(MODELS)[unit], split(minutes)[0], {}

    def lap(method: str, count: int) -> float:
        started = time.process_time()
        run(name, method, train, 0.001, count, 0)
        return time.process_time() - started

    for method, count in {"Weekly": steps // 30, "No buffer": steps, "Buffer": steps}.items():
        bare, loaded = np.min([(lap(method, 1), lap(method, count + 1)) for _ in range(laps)], 0)
        seconds[method] = max(loaded - bare, 1e-4) / count
    seconds["Full"] = 45 * seconds["Weekly"]
    return pd.DataFrame([{"model": name, "method": m, "seconds": seconds[m]} for m in WINDOWS])


costs = minute_costs.table.set_index(["model", "method"])["seconds"]
BUDGETS = 125_000 * costs.xs("Buffer", level="method")
STEPS = [round(BUDGETS[name] / costs[name, method]) for name, method in ENTRIES]

# %% [markdown]
# As before, we grade 400 draws from the last two thirds of a chain. An exact gradient on all these
# returns takes seconds, so we compute it at 16 of the draws. Over the small region that a chain
# visits, the log posterior is very nearly a cubic, and that gives the rest. We check the cubic on
# each of the 16 in turn, fitted without it. If it misses by over a tenth, we grade the 16 alone.
#
# With this much data the exact posterior is a normal law about its peak, which gives the floor.

# %% tags=["hide-input"]
NEAR = ScaledVolatility(phi=0.975, sigma=0.27, tau=0.1)
NEAR_GARCH = NoisyGarch(mu=0.2, phi=0.9999, lam=0.12, tau=0.06)
GRADED, BY_QUADRATURE = (400, 16) if FULL_SIZE else (4, 4)


def referee(model: Any, train: Data) -> LongReferee:
    settings = lp.sgld.paper_settings(model)
    if isinstance(model, NoisyGarch):
        loglik = garch_likelihood_with_outliers(train.y, train.segments)
        return LongReferee(Referee.of(model, loglik, **settings))
    near = checked_quadrature(model, train, lp.rqi.Grid(-20.0, 10.0, 128))
    return LongReferee(Referee.of(model, None, **settings), near)


def discrepancy(judge: LongReferee, points: np.ndarray) -> pd.DataFrame:
    slopes, miss = judge.gradients(points, BY_QUADRATURE)
    if miss > 0.1:
        points = points[np.linspace(0, len(points) - 1, BY_QUADRATURE).astype(int)]
        slopes = judge.gradients(points, BY_QUADRATURE)[0]
    return log_ksd(points, slopes, judge.referee.chart.names).to_frame("ksd").assign(miss=miss)


@page.experiment(
    data=MINUTES,
    units=2,
    sets=5,
    quick={"sets": 2},
    noise={"ksd": 0.3},
    witness_slack={"mean": 0.01, "sd": 0.02, "ksd": 0.2},  # rounding moves where the climb stops
)
def minute_posteriors(minutes: pd.Series, unit: int, seed: int, sets: int) -> pd.DataFrame:
    name, judge = list(MODELS)[unit], referee((NEAR, NEAR_GARCH)[unit], split(minutes)[0])
    (peak, factor), names = judge.normal_law(), judge.referee.chart.names
    pool = peak + np.random.default_rng(seed).normal(size=(sets * GRADED, len(peak))) @ factor.T
    slopes, miss = judge.gradients(pool, 2 * BY_QUADRATURE)
    table = pd.DataFrame({"mean": peak, "sd": np.linalg.norm(factor, axis=1)}, names)
    return pd.concat(
        table.assign(ksd=log_ksd(*part, names), chain=number, model=name, miss=miss)
        for number, part in enumerate(
            zip(np.split(pool, sets), np.split(slopes, sets), strict=True)
        )
    ).rename_axis("name")


# %% [markdown]
# One chain tries each of the paper's four step sizes, and the size with the lowest KSD gets four
# more. We add one safeguard, since [a runaway chain fools the KSD](sampling). We pass over a size
# whose chain diverges, or whose $\tau$ ends above ten times the deviation of the returns.


# %% tags=["hide-input"]
def attempt(
    minutes: pd.Series, entry: int, steps: list, epsilon: float, chain: int
) -> pd.DataFrame:
    (name, method), (train, test) = ENTRIES[entry], split(minutes)
    with lp.errors.heard_warnings(repeat=False):  # a step that is too large loses the search
        found = run(name, method, train, epsilon, steps[entry], seed + chain)
    kept = found.points[0, (dropped := found.points.shape[1] // 3) :]
    table = pd.DataFrame({"name": found.names, "mean": kept.mean(axis=0), "sd": kept.std(axis=0)})
    r_hat = against_exact(kept, table)["r_hat"]
    table = table.set_index("name").add_prefix("chain_").assign(r_hat=r_hat)
    table = table.join(found.draws.after(dropped).summary()[["mean", "sd"]])
    runaway = found.diverged[0] or not table.loc["tau", "mean"] < 10 * train.y.std()
    table = table.assign(model=name, method=method, epsilon=float(epsilon), chain=chain)
    table = table.assign(steps=steps[entry], runaway=runaway)
    if found.diverged[0]:
        return table.assign(ksd=np.inf)
    graded = kept[np.unique(np.linspace(0, len(kept) - 1, GRADED).astype(int))]
    table = table.join(discrepancy(referee(MODELS[name], train), graded))
    return table if runaway else table.assign(held_out=held_out(name, table["mean"], test))


def held_out(name: str, values: pd.Series, test: Data) -> float:
    fitted = MODELS[name].replace(**values)
    if name == "Volatility":
        return lp.rqi.loglik(fitted, test, tolerance=0.1)
    with jax.enable_x64(True):
        return float(garch_likelihood_with_outliers(test.y, test.segments)(fitted))


EPSILONS = (1, 0.1, 0.01, 0.001)
CHAINS = {"data": MINUTES, "units": 4 * len(ENTRIES), "steps": STEPS, "noise": {"ksd": 0.5}}
QUICK = {"units": range(3, 4 * len(ENTRIES), 4), "steps": [4] * len(ENTRIES)}


@page.experiment(**CHAINS, quick=QUICK, witness_slack=0.01)
def minute_trials(minutes: pd.Series, unit: int, steps: list) -> pd.DataFrame:
    return attempt(minutes, unit // 4, steps, EPSILONS[unit % 4], 0)


keys = ["model", "method", "epsilon"]
trials = minute_trials.table.groupby(keys).agg({"ksd": total_ksd, "runaway": "any"})
ranked = trials.reset_index().sort_values(["runaway", "ksd"]).groupby(keys[:2])["epsilon"].first()


@page.experiment(**CHAINS, epsilons=[ranked[e] for e in ENTRIES], quick=QUICK, witness_slack=0.01)
def minute_chains(minutes: pd.Series, unit: int, steps: list, epsilons: list) -> pd.DataFrame:
    return attempt(minutes, unit // 4, steps, epsilons[unit // 4], 1 + unit % 4)


# %% tags=["hide-input"]
results = pd.concat([minute_trials.table.merge(ranked.reset_index()), minute_chains.table])
centres = minute_posteriors.table.query("chain == 0").set_index(["model", "name"])[["mean", "sd"]]
results = results.join(centres.add_prefix("exact_"), on=["model", "name"])
results["gap"] = (results["chain_mean"] - results["exact_mean"]).abs() / results["exact_sd"]
results["width"] = results["chain_sd"] / results["exact_sd"]
by_model, floors = (dict(iter(t.groupby("model"))) for t in (results, minute_posteriors.table))
PUBLISHED = {
    "Volatility": [
        [3.63, 3.76, 1.46, 4.03],
        [3.86, 2.18, 0.67, 3.87],
        [4.48, 1.84, 1.21, 4.48],
        [3.53, 2.32, 1.23, 3.56],
    ],
    "GARCH": [
        [2.18, 2.19, 2.18, 2.07, 2.84],
        [2.17, 2.31, 2.21, 1.85, 2.81],
        [1.76, 1.31, 1.43, 1.58, 2.09],
        [1.76, 1.11, 2.01, 1.87, 2.19],
    ],
}
cells = {name: ksd_table(by_model[name], PUBLISHED[name], floors[name]) for name in MODELS}
UNFINISHED = (
    "No chain converges in the demo's time, so each KSD measures the slope where its chain has got "
    "to. The paper does not state its own budget."
)
WHY = {
    "Table 3": f"{UNFINISHED} Our buffered chains are the nearest to the peak, but still climbing.",
    "Table C.6": f"{UNFINISHED} The full gradient allows a step of 1, and so keeps up.",
    "Table C.7": f"{UNFINISHED} Only our runaway chains score as low as the paper's do.",
}


def judge(item: str, name: str, claim: str, count: int) -> None:
    """Whether the paper's `count` best methods all have a lower KSD than the rest."""
    ours = totals(by_model[name])
    theirs = pd.Series([row[-1] for row in PUBLISHED[name]], list(WINDOWS)).sort_values()
    winner, rival = (
        ours[theirs.index[:count]].mean().idxmax(),
        ours[theirs.index[count:]].mean().idxmin(),
    )
    low, high = theirs.iloc[count - 1 : count + 1]
    page.check(
        item,
        claim,
        **ranking(ours[winner], ours[rival], high - low),
        published=f"{low:.2f} against {high:.2f}",
        ours=" against ".join(
            f"{ours[m].mean():.2f} ± {ours[m].std():.2f} ({m})" for m in (winner, rival)
        ),
        fails_if="it is the higher, or ties where the published gap would have shown",
        why=WHY.get(item, ""),
        main="A buffered sampler draws the best posterior in equal time",
    )


KEY, SOURCES = "our mean (deviation) over chains [published mean]", (minute_trials, minute_chains)
page.table(
    pd.DataFrame({name: table["total"] for name, table in cells.items()}),
    f"Table 3. Total log₁₀ KSD: {KEY}.",
    *SOURCES,
    minute_posteriors,
)
judge("Table 3", "Volatility", "The buffered sampler has the lowest KSD for volatility", 1)
for item, name in [("Table C.6", "Volatility"), ("Table C.7", "GARCH")]:
    tested = by_model[name].groupby("method", sort=False)["held_out"].median()
    page.table(
        cells[name],
        f"{item}, {name}. Log₁₀ KSD: {KEY}. Each chain had {BUDGETS[name]:.0f} seconds.",
        *SOURCES,
        minute_posteriors,
    )
    page.table(
        convergence_table(by_model[name]).assign(**{"held out": tested.map("{:,.0f}".format)}),
        f"{name}, against the exact posterior: gap / width, whether each chain converged, and the "
        "median exact log-likelihood of the test weeks at its mean.",
        *SOURCES,
    )
    judge(item, name, f"{name}: the paper's two best methods beat the other two", 2)
by_chain = results.groupby(["model", "method", "chain"]).agg({"miss": "max", "runaway": "any"})
page.quote(".0f", on_few=(by_chain["miss"] > 0.1).sum(), chains=len(by_chain))
page.quote(".0f", ran_away=by_chain["runaway"].sum())

# %% [markdown]
# **No chain has converged.** The gaps are in exact deviations, in the samplers' own coordinates,
# and the posterior is very narrow. A step that is small enough for a short window's noise needs far
# more than 125,000 steps to get there. So the KSDs are far above the floor. For volatility three of
# them tie, and the sampler with no buffer is behind. The test weeks do tell those three apart, and
# put the paper's winner first.
#
# Of the {glue:text}`chains` chains, {glue:text}`on_few` were graded on 16 draws, and
# {glue:text}`ran_away` ran away at a step size that had passed its trial. All are counted.

# %% tags=["hide-input"]
tried = trials["ksd"].map("{:.2f}".format) + trials["runaway"].map({True: " †", False: ""})
tried = tried.replace("inf †", "diverged").unstack().reindex(ENTRIES).fillna("–")
page.table(
    tried.rename(columns="ε = {:g}".format),
    "The trials: one chain's total log₁₀ KSD at each step size. A † marks a chain that ran away.",
    minute_trials,
)
garch = minute_posteriors.table.query("model == 'GARCH' and chain == 0").set_index("name")["mean"]
beta, first = expit(garch["phi"]) * expit(-garch["lam"]), MODELS["GARCH"]
page.quote(".2f", beta=beta, first_beta=first.phi * (1 - first.lam))
page.finding(
    "Section 5.3.3",
    "The GARCH model of these returns is far from white noise",
    ours=f"the exact posterior has β = {beta:.2f}, where the paper's chains find about 0",
    holds=beta > 0.5,
    fails_if="β is below a half",
)

# %% [markdown]
# The paper explains that a buffer does not help GARCH because the fitted model is nearly white
# noise: $\beta = \phi (1 - \lambda)$, the weight of the last variance, is near 0. Our chains end
# there too. But that is where they start, at {glue:text}`first_beta`, and $\lambda$ has hardly
# moved. The exact posterior has $\beta$ = {glue:text}`beta`.
#
# Our sound GARCH chains score well above the paper's 2.1 to 2.8. That range is near our floor,
# which a chain at $\beta \approx 0$ cannot reach, and near most of our runaway chains. Once $\tau$
# is huge, the likelihood is nearly flat, and so the KSD is small. The paper picks its step by the
# KSD alone, so its chains may be of that kind. Or its gradient (B.23) may be smaller there than the
# exact one. We cannot check either.

# %% [markdown]
# ## Against the exact answer
#
# A KSD ranks methods, but does not say whether the best is any good. Quadrature does. With this
# much data the posterior is a normal law about the maximum of the likelihood, with the standard
# errors as its deviations.
#
# To see where the two windowed samplers would settle, we also start them at the maximum, with
# $\varepsilon = 0.01$.
#
# We add `lp.fit(..., method="sgld")`, which goes beyond the paper in four ways. It takes each
# window's gradient by quadrature. It scales its steps to the posterior's shape. It subtracts
# the same window's gradient at the peak, a *control variate*, which cancels most of the noise and
# most of the buffer's bias. Last, it draws the most sensitive windows more often and counts them
# for less. Without that, a window full of zeros now and then throws the chain.


# %%
@page.experiment(data=MINUTES, units=3, noise={"estimate": 1e-4})
def exact_maxima(minutes: pd.Series, unit: int) -> pd.DataFrame:
    train = split(minutes)[0]
    shortest = [np.inf, 5, 1][unit]  # runs of zeros at least this long become gaps
    y = train.y.mask(runs_of_zeros(train.y) >= shortest)
    fit = lp.fit(NEAR, Data(y, segments=train.segments), method="rqi")
    return fit.params.rename_axis("name").assign(loglik=fit.loglik, gaps=y.isna().sum())


@page.experiment(data=MINUTES, units=2, steps=24_000, quick={"steps": 8}, noise={"mean": 0.02})
def from_the_peak(minutes: pd.Series, unit: int, seed: int, steps: int) -> pd.DataFrame:
    method, train = ["No buffer", "Buffer"][unit], split(minutes)[0]
    model = NEAR.replace(**exact_maxima.table.query("unit == 0").set_index("name")["estimate"])
    how = {"estimator": by_particles("Volatility"), "buffer": WINDOWS[method][1], "chains": 1}
    how |= {"capacity": None if FULL_SIZE else len(train.y), **lp.sgld.paper_settings(model)}
    found = lp.sgld.sample(model, train, step=0.01 / len(train.y), steps=steps, seed=seed, **how)
    table = found.draws.after(steps // 3).summary()[["mean", "sd"]].rename_axis("name")
    return table.assign(method=f"{method}, from the peak")


@page.experiment(
    data=MINUTES,
    effort={},
    quick={"effort": {"steps": 20, "chains": 1}},
    timings=("seconds",),
    noise={"estimate": 0.003},
)
def default_fit(minutes: pd.Series, seed: int, effort: dict) -> pd.DataFrame:
    started = time.perf_counter()
    fit = lp.fit(ScaledVolatility(), split(minutes)[0], method="sgld", seed=seed, **effort)
    return fit.params.rename_axis("name").assign(seconds=time.perf_counter() - started)


# %% tags=["hide-input"]
exact = exact_maxima.table.query("unit == 0").set_index("name")
SETTLED = "Buffer, from the peak"
tuned = default_fit.table.set_index("name")
sampled = pd.concat([results[results["model"] == "Volatility"], from_the_peak.table])
sampled = sampled.groupby(["method", "name"], sort=False)
means, deviations = (sampled[column].mean().unstack(sort=False) for column in ("mean", "sd"))
means.loc["lp.fit"], deviations.loc["lp.fit"] = tuned["estimate"], tuned["sd"]
gaps, widths = (means - exact["estimate"]) / exact["sd"], deviations / exact["sd"]
table = means.map("{:.4f}".format) + gaps.map(" ({:+.1f})".format)
table.loc["Exact maximum"] = exact["estimate"].map("{:.4f}".format)
page.table(
    table.rename(columns=GREEK).assign(**{"width": widths.mean(axis=1)}),
    "Posterior means, with their gaps to the exact maximum in standard errors. The width is a "
    "chain's deviation over the standard error, averaged over parameters; it should be 1.",
    minute_chains,
    exact_maxima,
    from_the_peak,
    default_fit,
    digits=1,
)
page.quote(".0f", paper_gap=gaps.loc[SETTLED].abs().max())
page.finding(
    "Section 5.3.3",
    "At ε = 0.01 the buffered sampler settles off the exact maximum, and our default on it",
    ours=f"up to {gaps.loc[SETTLED].abs().max():.0f} standard errors off for the paper's sampler "
    f"from the peak, and {gaps.loc['lp.fit'].abs().max():.2f} for lp.fit",
    holds=gaps.loc[SETTLED].abs().max() > 2 and gaps.loc["lp.fit"].abs().max() < 0.5,
    fails_if="the first is within 2 standard errors, or the second beyond a half",
)

# %% [markdown]
# Even from the peak, the paper's buffered sampler misses by up to {glue:text}`paper_gap` standard
# errors. Our default is on target. The [comparison](../compare/contest) times it on these returns.
#
# ## Is a buffer of 10 enough?
#
# The fitted $\phi$ is near 0.976, so the theorem's bound shrinks the error by only a fifth over ten
# dates. The data may do better than the bound. For each buffer we compute exact gradients on the
# same 1,000 windows, and find how far their error would move the peak.

# %%
peak = NEAR.replace(**exact["estimate"])


@page.experiment(
    data=MINUTES,
    buffers=(0, 5, 10, 20, 40, 100),
    windows=1000,
    quick={"buffers": (10, 20, 40), "windows": 16},
    noise={"shift": 1e-4},
)
def needed_buffer(minutes: pd.Series, seed: int, buffers: tuple, windows: int) -> pd.DataFrame:
    train = split(minutes)[0]

    def gradients(model: ScaledVolatility, buffer: int) -> pd.DataFrame:
        how = {"estimator": EXACT, "replicates": windows, "seed": seed}
        how["capacity"] = None if FULL_SIZE else 121
        return lp.sgld.gradients(model, train, buffer=buffer, **how)

    best = gradients(peak, buffers[-1])
    nudged = {name: peak.replace(**{name: value + 1e-5}) for name, value in peak.params.items()}
    bend = [(best - gradients(model, buffers[-1])).mean() / 1e-5 for model in nudged.values()]
    tables = []
    for buffer in buffers[:-1]:
        moves = pd.DataFrame(np.linalg.solve(bend, (gradients(peak, buffer) - best).T).T)
        found = {"name": list(nudged), "shift": moves.mean(), "se": moves.sem()}
        tables.append(pd.DataFrame(found).assign(buffer=buffer))
    return pd.concat(tables)


# %% tags=["hide-input"]
moves = needed_buffer.table
moves[["shift", "se"]] = moves[["shift", "se"]].div(moves["name"].map(exact["sd"]), axis=0)
figure, panel = plt.subplots(figsize=(7.2, 2.9))
for (name, rows), mark in zip(moves.groupby("name"), ["o-", "s--", "^:"], strict=True):
    panel.errorbar(rows["buffer"], rows["shift"], 2 * rows["se"], fmt=mark, label=GREEK[name])
panel.axhspan(-1, 1, color=GREY, alpha=0.2, lw=0)
panel.axvline(10, color=ORANGE, linewidth=0.6)
panel.set(xlabel="Buffer $B$", ylabel="Shift (standard errors)", yscale="symlog")
figure.legend(loc="outside lower center", ncols=3)
page.figure(
    figure,
    "How far the buffer's bias moves the estimates, to first order. Grey is one standard error.",
    needed_buffer,
    alt="The shifts in phi and sigma shrink toward zero as the buffer grows.",
)
worst = moves["shift"].abs().groupby(moves["buffer"]).max()
page.quote(".1f", shift_at_ten=worst[10], shift_at_twenty=worst[20])
page.finding(
    "Section 5.3.3",
    "On these returns the paper's buffer of 10 is too short",
    ours=f"its bias moves an estimate by {worst[10]:.1f} standard errors, against {worst[20]:.1f} "
    "at B = 20",
    holds=(moves["shift"].abs() - 2 * moves["se"])[moves["buffer"] == 10].max() > 1,
    fails_if="no estimate clearly moves by more than one",
)

# %% [markdown]
# No. A buffer of 10 moves an estimate by {glue:text}`shift_at_ten` standard errors, and a buffer of
# 20 by {glue:text}`shift_at_twenty`. The bias stays put as a series grows, while the standard
# errors shrink. So a longer series needs a longer buffer.
#
# ## The minutes when nothing happened
#
# In {glue:text}`zeros` of the minutes the price did not move, once for {glue:text}`longest` minutes
# in a row. The model can explain that only by a collapse in volatility. We refit with those minutes
# treated as gaps.

# %% tags=["hide-input"]
refits = exact_maxima.table.pivot_table("estimate", "unit", "name")
shifts = (refits - exact["estimate"]) / exact["sd"]
table = (refits.map("{:.4f}".format) + shifts.map(" ({:+.1f})".format)).rename(columns=GREEK)
table["gaps"] = exact_maxima.table.groupby("unit")["gaps"].first().map("{:,}".format)
page.table(
    table.set_axis(["All minutes", "Without runs of 5 or more", "Without any zero"]),
    "Exact maxima, with their shifts in standard errors.",
    exact_maxima,
)
page.finding(
    "Section 5.3.3",
    "The runs of five or more zero returns move σ",
    ours=f"from {refits['sigma'][1]:.3f} to {refits['sigma'][0]:.3f}, or "
    f"{abs(shifts['sigma'][1]):.0f} standard errors",
    holds=abs(shifts["sigma"][1]) > 2,
    fails_if="it moves by less than 2 standard errors",
)

# %% [markdown]
# How one treats the zeros matters far more than the standard errors suggest. Those errors take the
# model on trust, and a model of continuous returns has no place for a price that stands still.
#
# ## Where we depart from the paper
#
# - **Budgets.** The paper does not state its own. A chain gets the work of the authors' demos.
# - **Sizes.** The bias figures spread the paper's 1,000 replications over 20 series. GARCH's truth
#   comes from a million particles, not ten million.
# - **Settings.** From the authors' code, and not the paper, come the division of the step by $T$,
#   the diffuse priors, the KSD's kernel for each parameter, and the factor of 1,000 on the returns.
#   The priors in 5 and 10 dimensions and the start of simulated GARCH chains are ours.
# - **Method.** The KSD uses exact gradients. On these returns it fits a cubic through 16 of them.
#   The tests of Theorems 1 and 2 are our own.
# - **Guards.** We pass over a step size that sends the chain far out.
# - **Choices made after seeing results.** We added that guard after the KSD rewarded runaway
#   chains, and the rule for unstationary draws after two chains scored infinity. We moved the
#   simulated contests to the wide start after the stationary one showed no lasting bias without a
#   buffer. In the test of Theorem 2 we changed the particle counts, and let the bias fall faster
#   than its bound. We enlarged the test of Figure C.1 twice, since it was inconclusive.
#
# ## Verdict
#
# - A buffer's error fades geometrically, as the paper proves, at a cost that does not grow with the
#   series. On the authors' design a buffer removes most of the gradient's bias.
# - On simulated data a buffer gives the better posterior, except for GARCH, where we find a tie. On
#   a million dates our Gibbs sampler beats it.
# - On the exchange rates no sampler converges in the time of the authors' demo, and their rankings
#   do not hold. For volatility, no buffer is the worst, as they find, but the other three tie. For
#   GARCH the buffer leads narrowly, and the exact posterior is not the white noise that they
#   report.
# - The bound in Section 5.1.1 has a slip, and the GARCH gradient (B.23) is only approximate.
# - On these returns a buffer of 10 is too short, and at a step of 0.01 the sampler settles off the
#   exact maximum. Our default, with a control variate, is on target.
#
# ## Exercises
#
# **1.** By the bound of Theorem 3, what buffer cuts the error a hundredfold at $\phi = 0.9$? At
# $\phi = 0.976$?

# %% tags=["hide-cell"]
# Solve phi^B = 0.01.
for phi in (0.9, 0.976):
    print(f"phi = {phi}: B = {lp.sgld.buffer_for(ScaledVolatility(phi=phi), [0.1, -0.2], 0.01)}")

# %% [markdown]
# **2.** Even with an exact gradient, a step $\varepsilon$ on a standard normal leaves the variance
# at $1 / (1 - \varepsilon / 2)$. Check that at $\varepsilon = 0.5$.

# %% tags=["hide-cell"]

# Each coordinate is a chain of its own.
downhill = jax.tree_util.Partial(lambda point, key: -point)
walker = lp.sgld.start_walker(np.zeros(20_000))
points = lp.sgld.langevin(downhill, walker, jax.random.key(0), 0.5, 1, 50, capacity=1)[1]
print(f"{points.var():.2f}, against {1 / (1 - 0.25):.2f}")
