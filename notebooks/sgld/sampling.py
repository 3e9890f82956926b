# %% [markdown]
# # Samplers on equal time
#
# A cheap gradient is noisy, and an exact one is slow. Given the same time, which draws the better
# posterior? We run the paper's contests on simulated data.
#
# The paper does not say how long its samplers ran. The authors' public demos give a chain about
# 10,000 buffered steps. **Our budgets are a few seconds a chain, which is far less, and the chains
# have not converged.** So these contests show the early progress of each method. Whichever way they
# lean, they neither confirm the paper nor contradict it.

# %% tags=["parameters"]
level = "paper"
seed = 0

# %% tags=["hide-input"]
import functools
import time
from typing import Any

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from numpyro.distributions import Normal
from scipy.special import logit

import latentpath as lp
from latentpath.book import Page, at_most
from latentpath.book.style import GREEK
from latentpath.models import LinearGaussian, Model, NoisyGarch, ScaledVolatility
from latentpath.sgld import KalmanScore, ParticleScore

page = Page("sgld", level, seed)

# %% [markdown]
# ## The contests
#
# Each contest has a true model, a length and a budget in seconds. A method is a window and a way to
# compute its gradient: by 1,000 particles (PF) or, for the linear model, by the Kalman filter (KF).
# Windows start from the wide law of the authors' code, [which matters](bias).

# %% tags=["hide-input"]
FULL_SIZE = level == "paper"
linear = LinearGaussian(phi=0.9, sigma=0.7, tau=1.0)


def vector(size: int) -> Model:
    one = np.eye(size if FULL_SIZE else 2)
    return LinearGaussian(phi=0.9 * one, sigma=0.7 * one, tau=one)


WINDOWS = {"Full": (None, 0), "No buffer": (40, 0), "Buffer": (40, 10)}
SCALAR = ["Gibbs", *(f"{window}, {kind}" for window in WINDOWS for kind in ("KF", "PF"))]
CONTESTS = {
    "T = 1,000": (linear, 1000, 1.5, SCALAR),
    "T = 1,000,000": (linear, 1_000_000, 3.0, SCALAR),
    "5 dimensions": (vector(5), 1000, 3.0, SCALAR[3:]),
    "10 dimensions": (vector(10), 1000, 3.0, SCALAR[3:]),
    "Volatility": (ScaledVolatility(phi=0.9, sigma=0.5, tau=0.5), 1000, 1.5, SCALAR[2::2]),
    "GARCH": (NoisyGarch(mu=2 / 3, phi=0.85, lam=16 / 17, tau=0.3), 1000, 1.5, SCALAR[2::2]),
}
ENTRIES = [(contest, method) for contest, spec in CONTESTS.items() for method in spec[3]]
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


def run(contest: str, method: str, y: Any, epsilon: float, steps: int, chain: int) -> Any:
    model = CONTESTS[contest][0]
    model = as_in_their_code(model) if "uffer" in method or not FULL_SIZE else model
    how = {"steps": steps, "starts": [start(model, chain)], "seed": seed + chain}
    if method == "Gibbs":
        return lp.sgld.blocked_gibbs(linear, y, **how | {"starts": [start(linear, chain)]})
    window, kind = method.split(", ")
    particles = ParticleScore(PARTICLES, guided=hasattr(model, "proposal"))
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


# %%
@page.experiment(patience=0.3, quick={"patience": 0.0}, timings=("seconds",), units=len(ENTRIES))
def step_costs(unit: int, patience: float) -> pd.DataFrame:
    contest, method = ENTRIES[unit]
    whole = series(contest)
    y = whole if "uffer" in method else whole[:1000]

    def timed(steps: int) -> float:
        started = time.process_time()
        run(contest, method, y, 0.001, steps, 0)
        return time.process_time() - started

    timed(2)
    overhead, steps = timed(2), 8
    while (seconds := timed(steps) - overhead) < patience and steps < 10**6 * patience:
        steps *= 4
    seconds = max(seconds, 1e-4) / (steps - 2) * len(whole) / len(y)
    return pd.DataFrame([{"contest": contest, "method": method, "seconds": seconds}])


STEPS = [int(CONTESTS[row.contest][2] / row.seconds) for row in step_costs.table.itertuples()]

# %% [markdown]
# ## The judge
#
# The *kernel Stein discrepancy* (KSD) measures how far a set of draws is from a posterior, using
# only the posterior's gradient at each draw. Lower is better. Unlike an effective sample size, it
# notices a chain that mixes well around the wrong answer.
#
# The paper estimates those gradients with particles. We use exact ones, except for GARCH. At a
# million dates we take the first thousand by Kalman and the rest from their periodogram, which is
# right but for a few dates' worth of edge effects.


# %%
@functools.cache
def spectral_score(contest: str) -> Any:
    y = series(contest)[1000:]
    power = (np.abs(np.fft.rfft(y)) ** 2 / len(y))[1:].reshape(-1, 100).mean(axis=1)
    angle = np.pi * (np.arange(len(power)) + 0.505) / len(power)

    def loglik(point: jax.Array) -> jax.Array:
        phi, sigma, tau = point[0], 1 / point[1], 1 / point[2]
        spectrum = sigma**2 / (1 - 2 * phi * jnp.cos(angle) + phi**2) + tau**2
        return -100 * jnp.sum(jnp.log(spectrum) + power / spectrum)

    return jax.jit(jax.vmap(jax.grad(loglik)))


def discrepancy(contest: str, chains: Any) -> pd.Series:
    """By parameter, from the second half of a chain."""
    model, y, points = CONTESTS[contest][0], series(contest), chains.points[0]
    judge, draws = KalmanScore(), 40 if np.ndim(model.phi) else 250
    if isinstance(model, ScaledVolatility):
        judge = lp.rqi.QuadratureScore(lp.rqi.Grid(-10.0, 10.0, 96))
    elif isinstance(model, NoisyGarch):
        judge, draws = ParticleScore(PARTICLES, guided=True), 60
    points = points[np.linspace(len(points) // 2, len(points) - 1, draws).astype(int)]
    settings = lp.sgld.paper_settings(model)
    slopes = lp.sgld.posterior_gradients(model, y[:1000], points, estimator=judge, **settings)
    if len(y) > 1000:
        with jax.enable_x64(True):
            slopes += np.asarray(spectral_score(contest)(points))
    terms = lp.sgld.stein_discrepancy(points, slopes, marginal=True)
    return pd.Series(terms).groupby(chains.names, sort=False).sum()


def squared_errors(model: Model, chains: Any) -> pd.DataFrame:
    """At ten moments, the error of the mean over the latest half of the draws so far."""
    scales = {"mu": np.log, "phi": logit, "lam": logit} if isinstance(model, NoisyGarch) else {}
    ends, errors = np.ceil(np.linspace(0.1, 1, 10) * chains.points.shape[1]).astype(int), {}
    for name, draws in chains.draws.values.items():
        scale = scales.get(name, np.asarray)
        gaps = scale(draws[0]) - scale(model.params[name])
        errors[name] = [np.mean(gaps[end // 2 : end].mean(axis=0) ** 2) for end in ends]
    return pd.DataFrame(errors, pd.Index(np.linspace(0.1, 1, 10), name="moment"))


# %% [markdown]
# One chain tries each of the paper's four step sizes. The size with the lowest KSD then gets four
# more. A method that cannot finish two steps in its budget is judged at its starting point.


# %%
@page.experiment(
    units=len(ENTRIES),
    steps=STEPS,
    epsilons=(1, 0.1, 0.01, 0.001),
    chains=5,
    quick={"steps": [10] * len(ENTRIES), "epsilons": (0.01,), "chains": 2},
    noise={"ksd": 0.5},
)
def contests(unit: int, steps: list, epsilons: tuple, chains: int) -> pd.DataFrame:
    (contest, method), count = ENTRIES[unit], steps[unit]
    model, y = CONTESTS[contest][0], series(contest)

    @functools.cache
    def attempt(epsilon: float, chain: int) -> pd.DataFrame:
        with lp.errors.heard_warnings(repeat=False):  # a step that is too large loses the search
            found = run(contest, method, y if count > 1 else y[:1000], epsilon, count or 1, chain)
        table = squared_errors(model, found).melt(None, None, "name", "mse", ignore_index=False)
        try:
            ksd = table["name"].map(discrepancy(contest, found))
        except lp.NumericalError:
            ksd = np.inf
        facts = {"chain": chain, "epsilon": epsilon, "diverged": found.diverged[0]}
        return table.assign(ksd=np.log10(ksd), **facts)

    tried = epsilons[-1:] if method == "Gibbs" or count < 2 else epsilons
    best = min(tried, key=lambda epsilon: (10 ** attempt(epsilon, 0)["ksd"]).sum())
    table = pd.concat([attempt(best, chain) for chain in range(chains)])
    return table.assign(contest=contest, method=method, steps=count)


# %% tags=["hide-input"]
results = contests.table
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


ENOUGH_STEPS = 10_000
OUR_SETTINGS = {"5 dimensions", "10 dimensions", "GARCH"}  # their priors, and GARCH's start


def scores(contest: str) -> pd.DataFrame:
    rows = results[results["contest"] == contest]
    table = rows.pivot_table("ksd", ["method", "chain"], "name", sort=False)
    return table.assign(total=np.log10((10**table).sum(axis=1)))


def beside_the_paper(contest: str) -> pd.DataFrame:
    ours = scores(contest).groupby("method", sort=False)
    theirs = pd.DataFrame(PUBLISHED[contest], ours.mean().index, ours.mean().columns)
    cells = ours.mean().map("{:.2f}".format) + ours.std().map(" ({:.2f})".format)
    cells = (cells + theirs.map(" [{:.2f}]".format)).rename(columns=GREEK)
    facts = results[results["contest"] == contest].groupby("method", sort=False).first()
    tuned = (facts["steps"] > 1) & (facts.index != "Gibbs")
    epsilon = facts["epsilon"].map("{:g}".format).where(tuned, "–")
    return cells.assign(**{"ε": epsilon, "steps": facts["steps"].map("{:,}".format)})


def judge(item: str, claim: str, contests: list[str], test: dict, **facts: str) -> None:
    """A contest can tell only once its buffered particle sampler has had the authors' steps."""
    rows = results[results["contest"].isin(contests) & (results["method"] == "Buffer, PF")]
    steps, leaning = rows["steps"].min(), "toward" if test["holds"] else "against"
    why = "The gap is within the spread of the chains."
    if steps < ENOUGH_STEPS:
        why = (
            f"Our buffered chains took as few as {steps:,} steps, where the authors' demos take "
            f"about {ENOUGH_STEPS:,}. So far the result leans {leaning} the paper."
        )
    page.check(
        item,
        claim,
        holds=test["holds"],
        decisive=test["decisive"] and steps >= ENOUGH_STEPS,
        why=why,
        stand_in=bool({*contests} & OUR_SETTINGS),
        main="A buffered sampler draws the best posterior in equal time",
        **facts,
    )


def tabulate(item: str, contest: str) -> None:
    caption = f"{item}, {contest}. Log₁₀ KSD: our mean (deviation) over chains [published mean]."
    page.table(beside_the_paper(contest), caption, contests)
    totals = scores(contest).groupby("method")["total"]
    means, errors = totals.mean(), totals.sem()
    theirs = dict(zip(CONTESTS[contest][3], PUBLISHED[contest], strict=True))
    pair = "No buffer, PF", "Buffer, PF"
    judge(
        item,
        f"{contest}: a buffer lowers the KSD of the particle sampler",
        [contest],
        at_most(means[pair[1]], means[pair[0]], np.hypot(*errors[list(pair)])),
        published=" to ".join(f"{theirs[method][-1]:.2f}" for method in pair),
        ours=" to ".join(f"{means[method]:.2f}" for method in pair),
        fails_if="the buffered KSD is the higher",
    )


def plot(item: str, panels: list[tuple[str, str]], columns: int) -> None:
    lines = len(panels) // columns
    figure, axes = plt.subplots(lines, columns, figsize=(7.2, 1.0 + 2.2 * lines))
    ratios, errors = [], []
    for panel, (contest, name) in zip(axes.ravel(), panels, strict=True):
        rows = results[(results["contest"] == contest) & (results["name"] == name)]
        curves = rows.pivot_table("mse", "moment", "method", aggfunc="median", sort=False)
        for method in curves:
            window, _, kind = method.partition(", ")
            place = [*WINDOWS, "Gibbs"].index(window)
            look = "sdo^"[place] + ("--" if kind == "KF" else "-")
            seconds, colour = curves.index * CONTESTS[contest][2], f"C{(2, 1, 0, 4)[place]}"
            panel.semilogy(seconds, curves[method], look, color=colour, ms=2.5, label=method)
        panel.set(title=f"{contest}: {GREEK[name]}", xlabel="Seconds")
        ratios.append(curves["No buffer, PF"].iloc[-1] / curves["Buffer, PF"].iloc[-1])
        ends = rows[rows["moment"] == rows["moment"].max()]
        noise = np.log(ends["mse"]).groupby(ends["method"]).sem()
        errors.append(np.hypot(noise["No buffer, PF"], noise["Buffer, PF"]))
    axes.ravel()[0].set_ylabel("Squared error")
    figure.legend(*panel.get_legend_handles_labels(), loc="outside lower center", ncols=4)
    page.figure(
        figure,
        f"{item}. Squared error of the running posterior mean against the true value: the median "
        "over chains.",
        contests,
        alt="Error against time for each method. Those without a buffer mostly level off higher.",
    )
    judge(
        item,
        "Without a buffer the error ends higher",
        [contest for contest, _ in panels],
        at_most(-np.log(ratios), 0, errors),
        published="a visible bias at B = 0",
        ours=", ".join(f"{ratio:.2g}" for ratio in ratios) + " times the buffered error, by panel",
        fails_if="it ends lower in any panel",
    )


# %% [markdown]
# ## The linear model, short and long

# %% tags=["hide-input"]
LENGTHS = ["T = 1,000", "T = 1,000,000"]
plot("Figure 5", [(contest, "phi") for contest in LENGTHS], 2)
page.table(
    pd.DataFrame({contest: beside_the_paper(contest)["total"] for contest in LENGTHS}),
    "Table 2. Total log₁₀ KSD: our mean (deviation) over chains [published mean].",
    contests,
)
longest = scores(LENGTHS[1]).groupby("method")["total"].agg(["mean", "sem"])
buffered = longest.loc[["Buffer, KF", "Buffer, PF"]]
rival = longest.drop(buffered.index).sort_values("mean").iloc[0]
judge(
    "Table 2",
    "At a million dates the buffered samplers beat every other",
    LENGTHS[1:],
    at_most(buffered["mean"], rival["mean"], np.hypot(buffered["sem"], rival["sem"])),
    published="3.25 and 3.43, against 4.23 or more",
    ours=" and ".join(buffered["mean"].map("{:.2f}".format))
    + f", against {rival['mean']:.2f} or more",
    fails_if="another sampler has a lower KSD than either",
)

# %% [markdown]
# At a thousand dates the posterior mean is itself some way from the true value. So a biased method
# can look good in these figures by luck, and the KSD is the safer judge. At a million dates no luck
# is left: without a buffer the error stops falling, and a full pass hardly gets started.
# Our buffered particle sampler is still arriving when its time is up, and so only draws level with
# Gibbs.

# %% tags=["hide-input"]
plot("Figure C.3", [(contest, name) for contest in LENGTHS for name in ("sigma", "tau")], 2)
tabulate("Table C.1", LENGTHS[0])
tabulate("Table C.2", LENGTHS[1])

# %% [markdown]
# ## More dimensions
#
# Now $\phi$ is a full matrix, and $\sigma$ and $\tau$ are triangular ones. Each column of the
# tables sums over a matrix's entries. The paper gives no prior here, so the prior is ours.

# %% tags=["hide-input"]
plot("Figure C.4", [("5 dimensions", "phi"), ("10 dimensions", "phi")], 2)
tabulate("Table C.3", "5 dimensions")
tabulate("Table C.3", "10 dimensions")

# %% [markdown]
# A buffered step costs half as much again, and these steps are dear. On a budget too short for the
# chains to arrive, the number of steps matters more than their bias.
#
# ## Volatility and GARCH
#
# For GARCH the errors are in $\log\mu$ and the logits of $\phi$ and $\lambda$, where
# $\alpha = \mu(1 - \phi)$, $\beta = \phi\lambda$ and $\gamma = \phi(1 - \lambda)$.

# %% tags=["hide-input"]
plot("Figure C.5", [("Volatility", name) for name in ("phi", "sigma", "tau")], 3)
tabulate("Table C.4", "Volatility")
plot("Figure C.6", [("GARCH", name) for name in ("mu", "phi", "lam")], 3)
tabulate("Table C.5", "GARCH")
page.quote(
    ".0f",
    diverged=results.groupby(["contest", "method", "chain"])["diverged"].any().sum(),
    chains_run=results.groupby(["contest", "method", "chain"]).ngroups,
)

# %% [markdown]
# A step size that suits the first chain can throw another out of the parameters' range. We would
# keep such a chain in the tables. It happened to {glue:text}`diverged` of the
# {glue:text}`chains_run` chains on this page.
