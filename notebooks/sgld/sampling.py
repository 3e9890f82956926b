# %% [markdown]
# # Samplers on equal time
#
# A cheap gradient is noisy, and an exact one is slow. Given the same time, which draws the better
# posterior? We run the paper's contests on simulated data.
#
# The paper does not say how long its samplers ran. The authors' public demos give a chain about
# 10,000 buffered steps. So in each contest we give every method the time that 10,000 buffered steps
# take, and grade its draws against the exact posterior.

# %% tags=["parameters"]
level = "paper"
seed = 0

# %% tags=["hide-input"]
import functools
import time
from typing import Any

import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from numpyro.distributions import Normal
from scipy.special import logit

import latentpath as lp
from latentpath.book import Page, cheap_likelihoods
from latentpath.book.contest_tables import convergence_table, ksd_table, totals
from latentpath.book.referee import Referee
from latentpath.book.sampler_contests import against_exact, at_best_step, log_ksd, ranking
from latentpath.book.style import GREEK
from latentpath.models import LinearGaussian, Model, NoisyGarch, ScaledVolatility
from latentpath.sgld import KalmanScore, ParticleScore

page = Page("sgld", level, seed)

# %% [markdown]
# ## The contests
#
# Each contest has a true model and a length. A method is a window and a way to compute its
# gradient: by 1,000 particles (PF) or, for the linear model, by the Kalman filter (KF). Windows
# start from the wide law of the authors' code, [which matters](bias). GARCH's gradient is the
# paper's (B.23).

# %% tags=["hide-input"]
FULL_SIZE = level == "paper"
linear = LinearGaussian(phi=0.9, sigma=0.7, tau=1.0)


def vector(size: int) -> Model:
    one = np.eye(size if FULL_SIZE else 2)
    return LinearGaussian(phi=0.9 * one, sigma=0.7 * one, tau=one)


WINDOWS = {"Full": (None, 0), "No buffer": (40, 0), "Buffer": (40, 10)}
SCALAR = ["Gibbs", *(f"{window}, {kind}" for window in WINDOWS for kind in ("KF", "PF"))]
CONTESTS = {
    "T = 1,000": (linear, 1000, SCALAR),
    "T = 1,000,000": (linear, 1_000_000, SCALAR),
    "5 dimensions": (vector(5), 1000, SCALAR[3:]),
    "10 dimensions": (vector(10), 1000, SCALAR[3:]),
    "Volatility": (ScaledVolatility(phi=0.9, sigma=0.5, tau=0.5), 1000, SCALAR[2::2]),
    "GARCH": (NoisyGarch(mu=2 / 3, phi=0.85, lam=16 / 17, tau=0.3), 1000, SCALAR[2::2]),
}
ENTRIES = [(contest, method) for contest, spec in CONTESTS.items() for method in spec[2]]
PARTICLES = 1000 if FULL_SIZE else 20


@functools.cache
def series(contest: str) -> np.ndarray:
    model, length = CONTESTS[contest][:2]
    return lp.models.simulate(model, length if FULL_SIZE else 61, seed=seed).y.to_numpy()


def start(model: Model, chain: int) -> Model:
    """(B.10), redrawn until it is stationary. The paper gives no start for GARCH: that is ours."""
    draw = np.random.default_rng([seed, chain])
    if isinstance(model, NoisyGarch):
        values = draw.uniform([0.3, 0.5, 0.5, 0.2], [1.5, 0.95, 0.95, 0.8])
        return model.replace(**dict(zip(model.params, values, strict=True)))
    phi, one = 1.0, np.eye(len(model.phi)) if np.ndim(model.phi) else 1.0
    while abs(phi) >= 1:
        sigma, tau = 1 / draw.gamma(2, 0.5, 2)
        phi = draw.normal(0, sigma)
    return model.replace(phi=phi * one, sigma=sigma * one, tau=tau * one)


class WideStart:
    def initial(self) -> Any:
        wide = Normal(jnp.zeros(jnp.shape(self.phi)[:1]), np.sqrt(10.0))
        return wide.to_event(len(wide.batch_shape))


class WideLinear(WideStart, LinearGaussian):
    pass


class WideVolatility(WideStart, ScaledVolatility):
    pass


def as_in_their_code(model: Model) -> Model:
    """The authors start every window from N(0, 10), except for GARCH."""
    wide = {LinearGaussian: WideLinear, ScaledVolatility: WideVolatility}
    return wide.get(type(model), type(model))(**model.params)


def run(model: Model, method: str, y: Any, epsilon: float, steps: int, chain: int) -> Any:
    model = as_in_their_code(model) if "uffer" in method or not FULL_SIZE else model
    how = {"steps": steps, "starts": [start(model, chain)], "seed": seed + chain}
    if method == "Gibbs":
        return lp.sgld.blocked_gibbs(linear, y, **how | {"starts": [start(linear, chain)]})
    window, kind = method.split(", ")
    particles = ParticleScore(PARTICLES, guided=hasattr(model, "proposal"), pathwise=False)
    return lp.sgld.sample(
        model,
        y,
        step=epsilon / len(y),  # as in the authors' code; the paper leaves the division out
        thin=max(steps // 1000, 1),
        estimator=KalmanScore() if kind == "KF" else particles,
        subsequence=WINDOWS[window][0],
        buffer=WINDOWS[window][1],
        capacity=None if FULL_SIZE else len(y),
        **how,
        **lp.sgld.paper_settings(model),
    )


# %% [markdown]
# We measure the cost of a step once, and turn each budget into a number of steps. A rerun then
# repeats exactly, however busy the machine is. A full pass over a million dates is priced as a
# thousand passes over a thousand.


# %% tags=["hide-input"]
class GeneralLinear(WideLinear):
    """The same model, which the library no longer knows to be linear."""

    def transition(self, x: Any, past: Any) -> Any:
        return LinearGaussian.transition(self, x, past)


def step_seconds(model: Model, method: str, y: np.ndarray, patience: float) -> float:
    def seconds(steps: int) -> float:
        started = time.process_time()
        run(model, method, y, 0.001, steps, 0)
        return time.process_time() - started

    overhead, steps = min(seconds(2) for _ in range(2)), 8
    while seconds(steps) < overhead + patience and steps < 10**6 * patience:
        steps *= 2
    # A shared machine's noise only ever adds time, so the least of many short laps is the cost.
    bare, loaded = np.min([(seconds(2), seconds(steps)) for _ in range(10 if patience else 1)], 0)
    return max(loaded - bare, 1e-4) / (steps - 2)


@page.experiment(
    units=len(ENTRIES),
    patience=0.15,
    quick={"patience": 0.0},
    timings=("seconds", "general"),
)
def step_costs(unit: int, patience: float) -> pd.DataFrame:
    contest, method = ENTRIES[unit]
    model, whole = CONTESTS[contest][0], series(contest)
    y = whole if "uffer" in method else whole[:1000]
    seconds, general = step_seconds(model, method, y, patience) * len(whole) / len(y), np.nan
    if np.ndim(model.phi) and method.startswith("Buffer") and patience:
        general = step_seconds(GeneralLinear(**model.params), method, y, patience)
    row = {"contest": contest, "method": method, "seconds": seconds, "general": general}
    return pd.DataFrame([row])


costs = step_costs.table.set_index(["contest", "method"])
BUDGETS = 10_000 * costs["seconds"].xs("Buffer, PF", level="method")
STEPS = [round(BUDGETS[contest] / costs.loc[(contest, m), "seconds"]) for contest, m in ENTRIES]
vectors = 1000 * costs.loc[["5 dimensions", "10 dimensions"], ["seconds", "general"]]
vectors = vectors.query("method.str.startswith('Buffer')").eval("ratio = general / seconds")
page.table(
    vectors.set_axis(["milliseconds", "by the general code", "ratio"], axis=1),
    "The processor time of a step with a vector state. The library sees that the matrices are the "
    f"same at every date, and factors them once. On {step_costs.about['hardware']}.",
    step_costs,
    digits={"ratio": 1},
)

# %% [markdown]
# ## The judge
#
# The *kernel Stein discrepancy* (KSD) measures how far a set of draws is from a posterior, using
# only the posterior's gradient at each draw. Lower is better. Unlike an effective sample size, it
# notices a chain that mixes well around the wrong answer.
#
# The paper estimates those gradients with particles. Ours are exact: by the Kalman filter for the
# linear models, and by quadrature for the other two. With them, NUTS draws the exact posterior.
#
# Even perfect draws have a KSD, because there are only so many. We grade 400 draws of each chain,
# so the *floor* is the KSD of 400 exact ones.
#
# A matrix $\phi$ can stray to where the model is not stationary and has no exact gradient. We leave
# such draws out. If they are over a tenth of a chain's, its KSD is infinite.


# %% tags=["hide-input"]
@functools.cache
def referee(contest: str) -> Referee:
    model, y = CONTESTS[contest][0], series(contest)
    if isinstance(model, ScaledVolatility):
        loglik = cheap_likelihoods.grid_likelihood(y, lp.rqi.Grid(-10.0, 10.0, 80))
    elif isinstance(model, NoisyGarch):
        loglik = cheap_likelihoods.garch_likelihood(y)
    else:
        lags = (48 if np.ndim(model.phi) else 128) if FULL_SIZE else 30
        loglik = cheap_likelihoods.linear_likelihood(y, lags)
    return Referee.of(model, loglik, **lp.sgld.paper_settings(model))


def discrepancy(contest: str, points: np.ndarray) -> pd.Series:
    slopes = referee(contest).gradients(points)
    stationary = np.isfinite(slopes).all(axis=1)
    graded = stationary if stationary.mean() >= 0.9 else slice(None)
    return log_ksd(points[graded], slopes[graded], referee(contest).chart.names)


@page.experiment(
    units=len(CONTESTS),
    draws=400,
    sets=5,
    quick={"draws": 4, "sets": 2},
    noise={"ksd": 0.3},
    witness_slack=1e-4,
)
def exact_posteriors(unit: int, seed: int, draws: int, sets: int) -> pd.DataFrame:
    contest = list(CONTESTS)[unit]
    pool = referee(contest).draws(draws * sets, draws // 2, seed)
    names = referee(contest).chart.names
    table = pd.DataFrame({"name": names, "mean": pool.mean(axis=0), "sd": pool.std(axis=0)})
    shuffled = np.split(np.random.default_rng(seed).permutation(pool), sets)
    return pd.concat(
        table.assign(
            contest=contest, chain=number, ksd=table["name"].map(discrepancy(contest, part))
        )
        for number, part in enumerate(shuffled)
    )


def squared_errors(model: Model, chains: Any) -> pd.DataFrame:
    """At ten moments, the error of the mean over the latest half of the draws so far."""
    scales = {"mu": np.log, "phi": logit, "lam": logit} if isinstance(model, NoisyGarch) else {}
    ends, errors = np.ceil(np.arange(1, 11) / 10 * chains.points.shape[1]).astype(int), {}
    for name, draws in chains.draws.values.items():
        scale = scales.get(name, np.asarray)
        gaps = scale(draws[0]) - scale(model.params[name])
        errors[name] = [np.mean(gaps[end // 2 : end].mean(axis=0) ** 2) for end in ends]
    return pd.DataFrame(errors, MOMENTS).T


MOMENTS = [f"error_{tenth}" for tenth in range(1, 11)]

# %% [markdown]
# One chain tries each of the paper's four step sizes. The size with the lowest KSD then gets four
# more. We drop the first third of each chain. A method that cannot finish two steps in its budget
# is judged at its starting point.


# %%
def attempt(contest: str, method: str, steps: int, epsilon: float, chain: int) -> pd.DataFrame:
    model, y = CONTESTS[contest][0], series(contest)
    with lp.errors.heard_warnings(repeat=False):  # a step that is too large loses the search
        found = run(model, method, y if steps > 1 else y[:1000], epsilon, steps or 1, chain)
    kept = found.points[0, found.points.shape[1] // 3 :]
    graded = kept[np.unique(np.linspace(0, len(kept) - 1, 400).astype(int))]
    exact = exact_posteriors.table.query("contest == @contest and chain == 0")
    table = against_exact(kept, exact).join(squared_errors(model, found))
    return table.assign(ksd=discrepancy(contest, graded), diverged=found.diverged[0])


@page.experiment(
    units=len(ENTRIES),
    steps=STEPS,
    epsilons=(1, 0.1, 0.01, 0.001),
    chains=5,
    quick={"steps": [10] * len(ENTRIES), "epsilons": (0.01,), "chains": 2},
    noise={"ksd": 0.5},
    witness_slack=1e-4,
)
def contests(unit: int, steps: list, epsilons: tuple, chains: int) -> pd.DataFrame:
    (contest, method), count = ENTRIES[unit], steps[unit]
    tried = epsilons[-1:] if method == "Gibbs" or count < 2 else epsilons
    table = at_best_step(functools.partial(attempt, contest, method, count), tried, chains)
    return table.assign(contest=contest, method=method, steps=count)


# %% [markdown]
# For GARCH that rule picks chains that have run away, as the last section shows. So we judge its
# two windowed samplers at $\varepsilon = 0.1$, the best size that does not. We also run them on a
# twentieth of their budget.


# %% tags=["hide-input"]
BARE, BUFFERED = "No buffer, PF", "Buffer, PF"


@page.experiment(
    units=4,
    steps=[count // share for share in (1, 20) for count in STEPS[-2:]],
    chains=5,
    quick={"units": 2, "steps": [10, 10], "chains": 2},
    noise={"ksd": 0.5},
    witness_slack=1e-4,
)
def tamed_garch(unit: int, steps: list, chains: int) -> pd.DataFrame:
    method, count = (BARE, BUFFERED)[unit % 2], steps[unit]
    table = at_best_step(functools.partial(attempt, "GARCH", method, count), [0.1], chains)
    return table.assign(contest="GARCH", method=method, steps=count)


# %% [markdown]
# Five chains left the volatility contest open between the full gradient and the buffer. So each of
# its samplers gets twenty more, at its chosen step size. The test stays the same.


# %% tags=["hide-input"]
results = dict(iter(contests.table.query("chosen").groupby("contest")))
chosen = results["Volatility"].groupby("method", sort=False)[["steps", "epsilon"]].first()


@page.experiment(
    units=12,
    entrants=chosen.reset_index().to_numpy().tolist(),
    chains=5,
    quick={"units": 3, "chains": 1},
    noise={"ksd": 0.5},
    witness_slack=1e-4,
)
def more_chains(unit: int, entrants: list, chains: int) -> pd.DataFrame:
    (method, steps, epsilon), first = entrants[unit % 3], 5 + unit // 3 * chains
    return pd.concat(
        attempt("Volatility", method, steps, epsilon, chain).assign(chain=chain)
        for chain in range(first, first + chains)
    ).assign(contest="Volatility", method=method, steps=steps, epsilon=epsilon)


results["Volatility"] = pd.concat([results["Volatility"], more_chains.table])
by_the_rule = results["GARCH"].query("method != 'Full, PF'")
results["GARCH"] = pd.concat(
    [results["GARCH"].query("method == 'Full, PF'"), tamed_garch.table.query("unit < 2")]
)
floors = dict(iter(exact_posteriors.table.groupby("contest")))
# Means of log10 KSD: the paper's Tables C.1 to C.5, by parameter and then in total.
PUBLISHED = {
    "T = 1,000": [
        [0.09, -0.02, -0.16, 0.51],
        [0.01, 0.07, 0.20, 0.64],
        [0.38, 0.10, 0.44, 0.85],
        [1.53, -0.08, -0.04, 1.55],
        [1.55, -0.04, 0.10, 1.58],
        [0.18, 0.02, 0.04, 0.61],
        [0.27, 0.09, -0.11, 0.68],
    ],
    "T = 1,000,000": [
        [3.91, 3.43, 3.52, 4.23],
        [4.51, 4.21, 3.65, 4.85],
        [4.77, 4.11, 3.55, 4.92],
        [4.64, 3.25, 2.83, 4.68],
        [4.64, 3.19, 3.12, 4.68],
        [3.04, 1.57, 2.68, 3.25],
        [3.26, 1.70, 2.87, 3.43],
    ],
    "5 dimensions": [
        [1.74, 2.09, 1.64, 2.35],
        [1.78, 1.97, 1.44, 2.28],
        [0.84, 1.97, 1.40, 2.10],
        [1.18, 1.74, 1.44, 2.01],
    ],
    "10 dimensions": [
        [1.79, 2.13, 2.12, 2.52],
        [1.84, 2.40, 2.26, 2.71],
        [1.04, 2.08, 2.07, 2.39],
        [1.60, 2.37, 2.20, 2.64],
    ],
    "Volatility": [[0.68, 0.38, 0.44, 1.12], [1.49, -0.01, 0.09, 1.53], [0.35, 0.23, 0.21, 0.81]],
    "GARCH": [
        [0.29, 0.18, 0.04, 0.55, 0.97],
        [0.07, -0.15, -0.38, 0.56, 0.77],
        [-0.27, -0.69, -0.72, 0.12, 0.39],
    ],
}


OUR_SETTINGS = {"5 dimensions", "10 dimensions", "GARCH"}  # their priors, and GARCH's start
UNMIXED = (
    "GARCH's windows start from the model's own law, which leaves little bias for a buffer to "
    "remove. And at the best step that does not run away, no chain has converged."
)
WHY = {
    ("Table 2", "T = 1,000,000"): "Our Gibbs sampler reaches the posterior within its budget, and "
    "beats every Langevin sampler. How many sweeps fit in that time depends on the code, and ours "
    "is not the authors'. The other six rank much as in the paper.",
    ("Table C.4", "Volatility"): "A tie, which more computing would not break. Some of the full "
    "gradient's chains diverge at its chosen step size, and that widens their spread past the gap.",
    ("Figure C.6", "GARCH"): UNMIXED,
    ("Table C.5", "GARCH"): UNMIXED,
}


def beside_the_paper(contest: str) -> pd.DataFrame:
    return ksd_table(results[contest], PUBLISHED[contest], floors[contest])


def judge(item: str, claim: str, contests: list[str], tests: list[dict], **facts: str) -> None:
    holds = all(test["holds"] for test in tests)
    page.check(
        item,
        claim,
        holds=holds,
        decisive=holds or any(test["decisive"] and not test["holds"] for test in tests),
        why=WHY.get((item, *contests), ""),
        stand_in=bool({*contests} & OUR_SETTINGS),
        main="A buffered sampler draws the best posterior in equal time",
        **facts,
    )


def rank(item: str, contest: str, claim: str, winners: list[str], rivals: list[str]) -> None:
    """Whether the worst of the winners has a lower KSD than the best of the rivals."""
    ours = totals(results[contest])
    theirs = pd.Series([row[-1] for row in PUBLISHED[contest]], ours.columns)
    winner, rival = ours[winners].mean().idxmax(), ours[rivals].mean().idxmin()
    low, high = theirs[winners].max(), theirs[rivals].min()
    judge(
        item,
        f"{contest}: {claim}",
        [contest],
        [ranking(ours[winner], ours[rival], high - low)],
        published=f"{low:.2f} against {high:.2f}",
        ours=" against ".join(
            f"{ours[m].mean():.2f} ± {ours[m].std():.2f}" for m in (winner, rival)
        ),
        fails_if="it is the higher, or ties where the published gap would have shown",
    )


def tabulate(item: str, contest: str) -> None:
    page.table(
        beside_the_paper(contest),
        f"{item}, {contest}. Log₁₀ KSD: our mean (deviation) over chains [published mean]. Each "
        f"chain had {BUDGETS[contest]:.0f} seconds.",
        contests,
        exact_posteriors,
    )
    page.table(
        convergence_table(results[contest]),
        f"{contest}, against the exact posterior: gap / width, and whether each chain converged.",
        contests,
    )
    if "Full, KF" in CONTESTS[contest][2] or "dimensions" in contest:
        rank(item, contest, "a buffer lowers the KSD of the particle sampler", [BUFFERED], [BARE])
    else:
        rank(item, contest, "the buffered sampler has the lowest KSD", [BUFFERED], SCALAR[2:5:2])


def plot(item: str, panels: list[tuple[str, str]], columns: int, tested: dict[str, list]) -> None:
    lines = len(panels) // columns
    figure, axes = plt.subplots(lines, columns, figsize=(7.2, 1.0 + 2.2 * lines))
    for panel, (contest, name) in zip(axes.ravel(), panels, strict=True):
        rows = results[contest][results[contest]["name"] == name]
        seconds = np.arange(1, 11) / 10 * BUDGETS[contest]
        for method, curve in rows.groupby("method", sort=False)[MOMENTS].median().iterrows():
            window, _, kind = method.partition(", ")
            place = [*WINDOWS, "Gibbs"].index(window)
            look, colour = "sdo^"[place] + ("--" if kind == "KF" else "-"), (2, 1, 0, 4)[place]
            panel.semilogy(seconds, curve, look, color=f"C{colour}", ms=2.5, label=method)
        panel.set(title=f"{contest}: {GREEK[name]}", xlabel="Seconds")
    axes.ravel()[0].set_ylabel("Squared error")
    figure.legend(*panel.get_legend_handles_labels(), loc="outside lower center", ncols=4)
    page.figure(
        figure,
        f"{item}. Squared error of the running posterior mean against the true value: the median "
        "over chains.",
        contests,
        alt="Error against time for each method. Those without a buffer mostly level off higher.",
    )
    tests, ours = [], []
    for contest, names in tested.items():
        rows = results[contest][results[contest]["name"].isin(names)].eval("square = gap ** 2")
        gaps = rows.pivot_table("square", "chain", "method") ** 0.5
        tests.append(ranking(np.log2(gaps[BUFFERED]), np.log2(gaps[BARE]), published=1.0))
        typical = gaps.median()
        ours.append(f"{typical[BARE]:.1f} deviations against {typical[BUFFERED]:.1f} ({contest})")
    which = " and ".join(GREEK[name] for name in names)
    judge(
        item,
        f"Without a buffer, the particle sampler ends further from the exact mean of {which}",
        list(tested),
        tests,
        published="a bias at B = 0",
        ours="; ".join(ours),
        fails_if="it ends nearer, or ties where twice as far would have shown",
    )


# %% [markdown]
# ## How to read the results
#
# - Two samplers *tie* if their mean scores differ by less than the spread over their chains.
# - The figures measure from the true value, as the paper's do. But the exact posterior mean is
#   itself some way from that, so a biased method can look good by luck. Our tests measure from the
#   exact mean.
# - Under each table of discrepancies is one of ours. A *gap* is the distance from a chain's mean to
#   the exact one, in exact deviations. A *width* is the ratio of the two deviations, and should be
#   1. Both are medians over the chains, in the coordinates in which they move.
# - A chain has converged (●) if its two halves agree, with a split $\hat R$ under 1.1 in every
#   coordinate. It may still have converged to the wrong law.
#
# ## The linear model, short and long

# %% tags=["hide-input"]
LENGTHS = ["T = 1,000", "T = 1,000,000"]
plot("Figure 5", [(contest, "phi") for contest in LENGTHS], 2, {c: ["phi"] for c in LENGTHS})
page.table(
    pd.DataFrame({contest: beside_the_paper(contest)["total"] for contest in LENGTHS}),
    "Table 2. Total log₁₀ KSD: our mean (deviation) over chains [published mean].",
    contests,
    exact_posteriors,
)
rank("Table 2", LENGTHS[1], "the buffered samplers beat every other", SCALAR[5:], SCALAR[:5])

# %% [markdown]
# Without a buffer the chains converge, but to the wrong law. That matters most on the long series,
# whose posterior is narrow. With a buffer they centre on the right one. On a million dates they are
# still far above the floor: the noise in a window's gradient makes the draws several times too
# wide, and the particle chains have not converged. Gibbs sampling, which needs a linear model, is
# the best at both lengths.
#
# The paper's own tables show a bias in $\sigma$ and $\tau$ only on the long series, so we test
# Figure C.3 there.

# %% tags=["hide-input"]
SCALES = ["sigma", "tau"]
plot("Figure C.3", [(c, name) for c in LENGTHS for name in SCALES], 2, {LENGTHS[1]: SCALES})
tabulate("Table C.1", LENGTHS[0])
tabulate("Table C.2", LENGTHS[1])

# %% [markdown]
# ## More dimensions
#
# Now $\phi$ is a full matrix, and $\sigma$ and $\tau$ are triangular ones. Each KSD sums over a
# matrix's entries, and each gap is their root mean square. The paper gives no prior here, so the
# prior is ours.

# %% tags=["hide-input"]
SIZES = ["5 dimensions", "10 dimensions"]
plot("Figure C.4", [(contest, "phi") for contest in SIZES], 2, {c: ["phi"] for c in SIZES})
tabulate("Table C.3", SIZES[0])
tabulate("Table C.3", SIZES[1])

# %% [markdown]
# The buffer helps, and so does the Kalman filter, as the paper says. No chain has converged in
# every coordinate. Most of the paper's discrepancies in $\phi$ lie below our floor, which depends
# on the number of draws and on how entries are summed. So compare the rankings, and not the levels.
#
# ## Volatility and GARCH
#
# For GARCH the errors are in $\log\mu$ and the logits of $\phi$ and $\lambda$, where
# $\alpha = \mu(1 - \phi)$, $\beta = \phi\lambda$ and $\gamma = \phi(1 - \lambda)$. The paper sees
# the bias in $\mu$ and $\lambda$, so we test those.

# %% tags=["hide-input"]
THREE = ["phi", *SCALES]
plot("Figure C.5", [("Volatility", name) for name in THREE], 3, {"Volatility": THREE})
tabulate("Table C.4", "Volatility")
scores = totals(results["Volatility"])
by_chain = pd.concat(results).groupby(["contest", "method", "chain"])["diverged"].any()
lost = by_chain["Volatility", "Full, PF"]
page.quote(".0f", full_lost=lost.sum(), full_chains=len(lost))
page.quote(".0%", wins=np.less.outer(*scores[[BUFFERED, "Full, PF"]].to_numpy().T).mean())

# %% [markdown]
# By our rule the buffer ties with the full gradient, because {glue:text}`full_lost` of the latter's
# {glue:text}`full_chains` chains diverge. More chains would not narrow that spread. The order is
# the paper's all the same: a buffered chain beats a full one in {glue:text}`wins` of all pairs.

# %% tags=["hide-input"]
plot("Figure C.6", [("GARCH", name) for name in ("mu", "phi", "lam")], 3, {"GARCH": ["mu", "lam"]})
tabulate("Table C.5", "GARCH")
page.quote(".0f", diverged=by_chain.sum(), chains_run=len(by_chain))

# %% [markdown]
# A step size that suits the first chain can throw another out of the parameters' range. We keep
# such a chain in the tables. It happened to {glue:text}`diverged` of their {glue:text}`chains_run`
# chains.
#
# ## A runaway chain fools the KSD
#
# At $\varepsilon = 1$ the noise in a window's gradient throws a GARCH chain far out, to where the
# posterior is almost flat. The KSD sees only gradients, so it rates those draws highly.

# %% tags=["hide-input"]
cases = {
    "ε = 1": by_the_rule,
    "ε = 0.1": tamed_garch.table.query("unit < 2"),
    "ε = 0.1, a twentieth of the steps": tamed_garch.table.query("unit >= 2"),
}
graded = pd.concat(
    {
        case: pd.DataFrame(
            {
                "log₁₀ KSD": totals(rows).median(),
                "gap": rows.groupby(["method", "chain"])["gap"].max().groupby("method").median(),
            }
        )
        for case, rows in cases.items()
        if len(rows)
    }
)
page.table(
    graded,
    "GARCH: the median over chains of the total KSD, and of the largest gap to the exact mean. The "
    "paper has 0.77 without a buffer and 0.39 with one.",
    contests,
    tamed_garch,
    digits={"gap": 1},
)
wild, tame = graded.loc["ε = 1", BUFFERED], graded.loc["ε = 0.1", BUFFERED]
page.finding(
    "Table C.5",
    "For GARCH the step size with the lowest KSD is one whose chains run away",
    ours=f"a log KSD of {wild.iloc[0]:.2f} at {wild['gap']:,.0f} deviations off, against "
    f"{tame.iloc[0]:.2f} at {tame['gap']:.1f}",
    holds=wild.iloc[0] < tame.iloc[0] and wild["gap"] > 100,
    fails_if="those chains have the higher KSD, or end within 100 deviations",
)

# %% [markdown]
# So our GARCH discrepancies are above the paper's because our chains have not mixed, and shorter
# chains score higher still. We reach its level only with chains that have run away. We cannot tell
# whether its own did. Never choose a step size by the KSD alone: look at the draws too.
