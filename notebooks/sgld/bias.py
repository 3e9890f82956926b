# %% [markdown]
# # How biased is the gradient?
#
# Three numbers set a gradient's bias: the subsequence $S$, the buffer $B$ and the particles $N$.
# The paper varies each in turn, on 256 simulated dates from three models.

# %% tags=["parameters"]
level = "paper"
seed = 0

# %% tags=["hide-input"]
import time
from typing import Any

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from numpyro.distributions import Normal

import latentpath as lp
from latentpath.book import Page, at_most
from latentpath.book.cheap_likelihoods import garch_likelihood
from latentpath.sgld import KalmanScore, ParticleScore

page = Page("sgld", level, seed)

# %% [markdown]
# ## The models, and the truth
#
# The third model is GARCH seen through noise: $y_t = x_t + \tau\epsilon_t$, where $x_t$ is normal
# with variance $v_t = \alpha + \beta x_{t-1}^2 + \gamma v_{t-1}$. As in the paper, we follow the
# gradient in $\phi$ for the first two models and in $\beta$ for the third.
#
# The paper does not spell out its design, so we follow the authors' public scripts:
#
# - A window starts from the stationary law. Theirs is nearly that.
# - Each simulated series has one fixed window, just past its middle.
# - The truth is the same window's gradient with a long buffer. Ours is exact for the first two
#   models. For GARCH it takes a million particles, where the paper has ten million.
# - The mean error is squared series by series, so that errors of opposite sign cannot cancel.
#
# We spend the paper's 1,000 replications as 50 on each of 20 series, and plot the root of the mean
# square. A mean of 50 keeps some noise, which this measure counts as bias.


# %%
class Linear(lp.models.LinearGaussian):
    """Where the stationary variance would pass 10, or does not exist, the start has 10."""

    phi: float = lp.models.parameter(0.9)

    def initial(self) -> Normal:
        return Normal(0.0, jnp.maximum((1 - self.phi**2) / self.sigma**2, 0.1) ** -0.5)


T = 256
garch = lp.models.NoisyGarch(mu=0.1 / 0.15, phi=0.85, lam=0.8 / 0.85, tau=0.3)
MODELS = {
    "Linear Gaussian": Linear(phi=0.9, sigma=0.7, tau=1.0),
    "Volatility": lp.models.ScaledVolatility(phi=0.9, sigma=0.5, tau=0.5),
    "GARCH": garch,
}
MODERATE = {"Linear Gaussian": 8, "Volatility": 16, "GARCH": 8}
QUADRATURE = lp.rqi.QuadratureScore(lp.rqi.Grid(-18.0, 18.0, 96))


# %% tags=["hide-input"]
def in_beta(gradient: Any) -> Any:
    chain_rule = {"mu": garch.mu / (1 - garch.phi), "phi": 1, "lam": (1 - garch.lam) / garch.phi}
    return sum(gradient[name] * slope for name, slope in chain_rule.items())


def followed(model: lp.models.Model, y: Any, window: tuple, repeats: int = 1, **how: Any) -> Any:
    """The mean gradient in phi or beta, per date, on the fixed window."""
    length, buffer = window
    how = {"starts": np.full(repeats, min((T + length) // 2, T - length))} | how
    found = lp.sgld.gradients(model, y, subsequence=length, buffer=buffer, capacity=T, **how)
    return (in_beta(found) if model is garch else found["phi"]).mean() / T


def truth(model: lp.models.Model, y: Any, length: int, many: int) -> float:
    if model is not garch:
        exact = KalmanScore() if isinstance(model, lp.models.LinearGaussian) else QUADRATURE
        return followed(model, y, (length, T), estimator=exact)
    if length < T:
        return followed(model, y, (length, 12), 10, estimator=ParticleScore(many, guided=True))
    with jax.enable_x64(True):
        return float(in_beta(jax.grad(garch_likelihood(y))(garch).params)) / T


def measure(
    model: lp.models.Model, trials: list, repeats: int, seed: int, many: int = 0
) -> pd.DataFrame:
    """The mean error of each estimator on each window, for one series."""
    y, rows = lp.models.simulate(model, T, seed=seed).y.to_numpy(), []
    truths = {length: truth(model, y, length, many) for length in {w[0] for _, w in trials}}
    for number, (estimator, window) in enumerate(trials):
        found = followed(model, y, window, repeats, estimator=estimator, seed=seed + number + 1)
        row = {"N": getattr(estimator, "particles", np.inf), "S": window[0], "B": window[1]}
        rows.append(row | {"error": found - truths[window[0]]})
    return pd.DataFrame(rows)


def design(moderate: int) -> list:
    by_buffer = [(16, buffer) for buffer in (0, 1, 2, 4, 8, 16)]
    by_length = [(length, buffer) for length in (2, 4, 64) for buffer in (0, moderate)]
    return [*by_buffer, *by_length, (16, T), (T, T)]


def by_particles(name: str, particles: int, smoother: str = "genealogy") -> ParticleScore:
    return ParticleScore(particles, smoother, guided=name != "Volatility")


FULL_SIZE = level == "paper"
PARTICLES = (100, 1000, 10_000) if FULL_SIZE else (20,)
CURES = {"paris": (100, 1000), "quadratic": (100, 400)}
CURES = CURES if FULL_SIZE else dict.fromkeys(CURES, (20,))
SMOOTHERS = {"genealogy": "Plain", "paris": "PaRIS", "quadratic": "N²"}


# %%
@page.experiment(
    units=20,
    repeats=50,
    many=100_000,
    quick={"units": 2, "repeats": 2, "many": 20},
    noise={"error": 0.005},
)
def fixed_windows(seed: int, repeats: int, many: int) -> pd.DataFrame:
    tables = []
    for name, model in MODELS.items():
        estimators = [by_particles(name, particles) for particles in PARTICLES]
        estimators += [KalmanScore()] * (name == "Linear Gaussian")
        trials = [(each, window) for each in estimators for window in design(MODERATE[name])]
        tables.append(measure(model, trials, repeats, seed, many).assign(model=name))
    return pd.concat(tables).assign(smoother="Plain")


# %% tags=["hide-input"]
@page.experiment(dates=1e7, quick={"dates": 0}, timings=("seconds",))
def gradient_times(dates: float) -> pd.DataFrame:
    entrants = [(name, size, "genealogy") for name in MODELS for size in PARTICLES]
    entrants += [("Linear Gaussian", size, cure) for cure in CURES for size in CURES[cure]]
    rows = []
    for name, size, smoother in entrants:
        y, estimator = lp.models.simulate(MODELS[name], T).y, by_particles(name, size, smoother)
        for window in [(16, 0), (16, MODERATE[name]), (16, T), (T, T)]:
            work = (
                size * min(window[0] + 2 * window[1], T) * (size / 20) ** (smoother == "quadratic")
            )
            count, moments = int(dates / work) + 2, []
            for repeats in (1, 1, count + 1):  # the first compiles, and the second is overhead
                followed(MODELS[name], y, window, repeats, estimator=estimator)
                moments.append(time.process_time())
            row = {"model": name, "smoother": SMOOTHERS[smoother], "N": size}
            seconds = max(np.diff(moments, 2)[0], 1e-6) / count
            rows.append(row | {"S": window[0], "B": window[1], "seconds": seconds})
    return pd.DataFrame(rows)


def root_mean_square(squares: pd.DataFrame) -> np.ndarray:
    """Of each row, on a log scale: with every series, and then without each in turn."""
    total, count = squares.sum(axis=1).to_numpy()[:, None], squares.shape[1]
    means = np.c_[total / count, (total - squares.to_numpy()) / (count - 1)]
    return np.log(means.clip(1e-300)) / 2


def jackknife(logs: np.ndarray) -> np.ndarray:
    return logs[:, 1:].std(axis=1) * np.sqrt(logs.shape[1] - 2)


def summarise(errors: pd.DataFrame) -> pd.DataFrame:
    keys = errors.columns.drop(["unit", "error"]).tolist()
    squares = errors.set_index([*keys, "unit"])["error"].unstack(sort=False) ** 2
    logs = root_mean_square(squares)
    found = {"bias": np.exp(logs[:, 0]), "se": jackknife(logs), "logs": list(logs)}
    return pd.DataFrame(found, squares.index).reset_index()


TIMES = gradient_times.table.drop(columns="unit").astype({"N": float})
runs = summarise(fixed_windows.table).merge(TIMES, "left")
MOST = max(PARTICLES)


def kinds(table: pd.DataFrame, moderate: int) -> dict[str, pd.DataFrame]:
    windows = {"No buffer": (16, 0), "Buffer": (16, moderate), "B = T": (16, T), "Full": (T, T)}
    return {k: table[(table["S"] == s) & (table["B"] == b)] for k, (s, b) in windows.items()}


def draw(panel: Any, rows: pd.DataFrame, across: str, label: Any, look: str, colour: int) -> None:
    rows = rows.sort_values(across)
    bars = {"fmt": look, "color": f"C{colour}", "label": label, "elinewidth": 0.6, "ms": 3}
    reach = [rows["bias"] * np.abs(np.expm1(sign * 1.96 * rows["se"])) for sign in (-1, 1)]
    panel.errorbar(rows[across], rows["bias"], reach, **bars)
    panel.set(yscale="log", xscale="linear" if across in ("B", "phi") else "log")
    panel.set_xlabel({"seconds": "Seconds", "phi": "φ"}.get(across, across))
    if across == "S":
        panel.set_xscale("log", base=2)


def finish(figure: Any, caption: str, *sources: Any, alt: str, floor: float = 1e-5) -> None:
    for panel in figure.axes:
        panel.set_ylim(bottom=floor)
        if panel.get_subplotspec().is_first_col():
            panel.set_ylabel("Bias per date")
    lines, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(lines, labels, loc="outside lower center", ncols=5 if len(lines) < 6 else 3)
    page.figure(figure, f"{caption} Bars are 95% intervals over series.", *sources, alt=alt)


def count(particles: float) -> str:
    return f"N = {particles:,.0f}".replace("inf", "∞")


def lower(low: pd.DataFrame, high: pd.DataFrame, share: float = 1.0) -> dict[str, bool]:
    """Whether, row by row, one bias is at most this share of another."""
    ratios = np.stack(low["logs"]) - np.stack(high["logs"])
    return at_most(ratios[:, 0], np.log(share), jackknife(ratios))


def rows_of(kind: str) -> pd.DataFrame:
    return pd.concat(found[kind] for found in AT_MOST.values())


NOISY = "These biases differ by less than they vary from series to series."
NEEDED = {"main": "Without a buffer the gradient is biased", "why": NOISY}
BY_MODEL = list(runs.groupby("model", sort=False))
AT_MOST = {name: kinds(table[table["N"] == MOST], MODERATE[name]) for name, table in BY_MODEL}

# %% [markdown]
# ## Figure 2: the buffer

# %% tags=["hide-input"]
figure, axes = plt.subplots(1, 3, figsize=(7.2, 3.0), sharey=True)
for panel, (name, table) in zip(axes, BY_MODEL, strict=True):
    for colour, (particles, rows) in enumerate(table.query("S == 16 and B < @T").groupby("N")):
        draw(panel, rows, "B", count(particles), "os^d"[colour] + "-", colour)
    panel.set_title(name)
finish(figure, "Figure 2. Bias by buffer, at S = 16.", fixed_windows, alt="Bias falls to a floor.")
for name, found in AT_MOST.items():
    page.check(
        "Figure 2",
        f"{name}: a moderate buffer removes most of the bias, at the largest N",
        published="high bias at B = 0, falling until particle error takes over",
        ours=f"{found['No buffer']['bias'].item():.4f} to {found['Buffer']['bias'].item():.4f}",
        **lower(found["Buffer"], found["No buffer"], 0.1),
        fails_if="more than a tenth of it is left",
        **NEEDED,
    )

# %% [markdown]
# The bias falls geometrically until it meets the particle filter's own. The Kalman filter has no
# such floor.
#
# ## Figure 3: the subsequence

# %% tags=["hide-input"]
figure, axes = plt.subplots(1, 3, figsize=(7.2, 3.2), sharey=True)
pairs = []
for panel, (name, table) in zip(axes, BY_MODEL, strict=True):
    for colour, (particles, rows) in enumerate(table[table["S"] < T].groupby("N")):
        bare, padded = (rows[rows["B"] == b].sort_values("S") for b in (0, MODERATE[name]))
        draw(panel, bare, "S", None, "os^d"[colour] + "--", colour)
        draw(panel, padded, "S", count(particles), "os^d"[colour] + "-", colour)
        if particles == MOST:
            pairs.append((padded, bare))
    panel.set_title(name)
finish(
    figure,
    "Figure 3. Bias by subsequence length, with a buffer (solid) and without (dashed).",
    fixed_windows,
    alt="The dashed lines fall as the subsequence grows, but stay above the solid ones.",
)
padded, bare = (pd.concat(side, ignore_index=True) for side in zip(*pairs, strict=True))
page.check(
    "Figure 3",
    "A buffer lowers the bias at every subsequence length from 2 to 64",
    published="in every case",
    ours=f"in {(padded['bias'] < bare['bias']).sum()} of {len(bare)} cases at {count(MOST)}",
    **lower(padded, bare),
    fails_if="the buffered bias is the higher in any case",
    **NEEDED,
)

# %% [markdown]
# ## Figure 4: the particles, and the time

# %% tags=["hide-input"]
figure, axes = plt.subplots(2, 3, figsize=(7.2, 5.0), sharey=True)
for (top, bottom), (name, table) in zip(axes.T, BY_MODEL, strict=True):
    for colour, (kind, rows) in enumerate(kinds(table[table["N"] <= MOST], MODERATE[name]).items()):
        draw(top, rows, "N", kind, "os^d"[colour] + "-", colour)
        draw(bottom, rows, "seconds", kind, "os^d"[colour] + "-", colour)
    top.set_title(name)
finish(
    figure,
    "Figure 4. Bias by the number of particles, and by the processor time of one gradient.",
    fixed_windows,
    gradient_times,
    alt="More particles do not help without a buffer. With one, low bias comes soonest.",
)
ratios = rows_of("No buffer")["bias"].to_numpy() / rows_of("Full")["bias"].to_numpy()
page.check(
    "Figure 4",
    "More particles do not mend a missing buffer",
    published="for all three models",
    ours=f"at {count(MOST)} its bias is at least {ratios.min():.0f} times the full gradient's",
    **lower(rows_of("Full"), rows_of("No buffer"), 0.5),
    fails_if="it is less than twice the full gradient's in any model",
    **NEEDED,
)
savings = rows_of("Full")["seconds"].to_numpy() / rows_of("Buffer")["seconds"].to_numpy()
page.check(
    "Figure 4",
    "A moderate buffer takes much less time than the full series",
    published="for all three models",
    ours=f"{savings.min():.0f} to {savings.max():.0f} times less",
    holds=savings.min() > 2,
    fails_if="it saves less than half in any model",
)

# %% [markdown]
# ## Figure C.1: cleverer smoothers
#
# Over a long series a filter's particles all descend from a few ancestors. Two known cures give
# each particle several possible parents: Poyiadjis's takes all $N$, and PaRIS draws two. Are they
# worth it on a short window?


# %%
@page.experiment(units=20, repeats=50, quick={"units": 2, "repeats": 2}, noise={"error": 0.005})
def other_smoothers(seed: int, repeats: int) -> pd.DataFrame:
    name, tables = "Linear Gaussian", []
    for smoother, sizes in ({"genealogy": PARTICLES[:2]} | CURES).items():
        trials = [(by_particles(name, n, smoother), window) for n in sizes for window in design(8)]
        table = measure(MODELS[name], trials, repeats, seed)
        tables.append(table.assign(model=name, smoother=SMOOTHERS[smoother]))
    return pd.concat(tables)


# %% tags=["hide-input"]
rivals = summarise(other_smoothers.table).merge(TIMES, "left")
figure, axes = plt.subplots(2, 2, figsize=(7.2, 5.4), sharey=True)
for colour, (smoother, table) in enumerate(rivals.groupby("smoother", sort=False)):
    for look, (particles, rows) in zip(["o-", "s--"], table.groupby("N"), strict=False):
        draw(axes[0, 0], rows[rows["B"] == 8], "S", f"{smoother}, {count(particles)}", look, colour)
        draw(axes[0, 1], rows.query("S == 16 and B < @T"), "B", None, look, colour)
    for look, rows in zip(["x:", "o-", "^-.", "d--"], kinds(table, 8).values(), strict=True):
        draw(axes[1, 0], rows, "N", None, look, colour)
        draw(axes[1, 1], rows, "seconds", None, look, colour)
finish(
    figure,
    "Figure C.1. Three smoothers on the linear model. Below: no buffer (crosses), B = 8 (circles), "
    "B = T (triangles) and the full series (diamonds).",
    other_smoothers,
    gradient_times,
    alt="The smoothers' biases overlap, and the two cures lie further right in time.",
    floor=1e-4,
)

# %% [markdown]
# Twenty series cannot tell whether a cure halves the bias. So we test that on many more, at the
# smallest $N$ with $S = 16$ and $B = 8$.


# %% tags=["hide-input"]
@page.experiment(
    units=2, series=500, repeats=100, quick={"series": 1, "repeats": 2}, noise={"error": 0.005}
)
def smoothers_closely(seed: int, series: int, repeats: int) -> pd.DataFrame:
    name = "Linear Gaussian"
    trials = [(by_particles(name, PARTICLES[0], smoother), (16, 8)) for smoother in SMOOTHERS]
    return pd.concat(
        measure(MODELS[name], trials, repeats, seed + 4 * number).assign(
            model=name, smoother=list(SMOOTHERS.values()), series=number
        )
        for number in range(series)
    )


closely = smoothers_closely.table
closely["unit"] = closely.groupby(["unit", "series"]).ngroup()
fewest = summarise(closely.drop(columns="series").astype({"N": float}))
fewest = fewest.merge(TIMES, "left").set_index("smoother")
slower = fewest["seconds"] / fewest.loc["Plain", "seconds"]
cures = fewest.drop("Plain")
page.check(
    "Figure C.1",
    "The cures leave the bias of a short window much as it is, at the smallest N",
    published="similar bias",
    ours=", ".join(f"{name} {bias:.4f}" for name, bias in fewest["bias"].items())
    + f", over {closely['unit'].nunique()} series",
    **lower(fewest.loc[["Plain", "Plain"]], cures, 2.0),
    fails_if="either cure halves it",
    why=NOISY,
)
page.check(
    "Figure C.1",
    "The cures take about ten times as long",
    published="about 10 times",
    ours=f"PaRIS {slower['PaRIS']:.1f} and N² {slower['N²']:.1f} times, at the smallest N",
    holds=slower[cures.index].between(5, 20).all(),
    fails_if="either is outside 5 to 20",
    why="They cost less than that here. A ratio of times depends on the code, and ours is not the "
    "authors'.",
)

# %% [markdown]
# ## Figure C.2: a state that forgets slowly
#
# Now $\phi$ varies, and may pass one. There is then no stationary law. We cap the variance of the
# start at 10, the default of the authors' code.


# %%
@page.experiment(
    units=20,
    phis=(-0.97, -0.5, 0.0, 0.5, 0.9, 0.97, 1.0, 1.01, 1.02),
    particles=1000,
    repeats=50,
    quick={"units": 2, "phis": (0.5, 1.02), "particles": 20, "repeats": 2},
    noise={"error": 0.005},
)
def persistences(seed: int, phis: tuple, particles: int, repeats: int) -> pd.DataFrame:
    windows = [(16, 0), (16, 8), (16, 16), (16, T), (T, T)]
    trials = [(ParticleScore(particles, guided=True), window) for window in windows]
    trials += [(KalmanScore(), window) for window in windows[:3]]
    return pd.concat(
        measure(Linear(phi=phi, sigma=0.7), trials, repeats, seed).assign(phi=phi) for phi in phis
    )


# %% tags=["hide-input"]
table = summarise(persistences.table)
places = {phi: place for place, phi in enumerate(sorted(set(table["phi"])))}
figure, axes = plt.subplots(1, 2, figsize=(7.2, 3.6), sharey=True)
for panel, (particles, found) in zip(axes, table.groupby("N"), strict=True):
    for colour, ((length, buffer), rows) in enumerate(found.groupby(["S", "B"])):
        label = "Full" if length == T else "B = T" if buffer == T else f"B = {buffer}"
        spaced = rows.assign(phi=rows["phi"].map(places))
        draw(panel, spaced, "phi", label, "os^dv"[colour] + "-", colour)
    panel.set_title(count(particles))
    panel.set_xticks(list(places.values()), [f"{phi:g}" for phi in places], rotation=45)
finish(
    figure,
    "Figure C.2. Bias by persistence at S = 16. The values of φ are not to scale.",
    persistences,
    alt="Every bias rises steeply as phi passes one, and the unbuffered one is highest.",
    floor=1e-7,
)
steepest = table[
    np.isfinite(table["N"]) & (table["phi"] == table["phi"].max()) & (table["S"] == 16)
]
short, whole = (steepest[steepest["B"] == buffer] for buffer in (8, T))
page.check(
    "Figure C.2",
    "Past φ = 1 a buffer of 8 is worse than a full one",
    published="for φ above 1.00",
    ours=f"{short['bias'].item() / whole['bias'].item():.1f} times the bias at φ = 1.02",
    **lower(whole, short),
    fails_if="its bias is the lower",
    why=NOISY,
)

# %% [markdown]
# ## One window, or the average of them all?
#
# The figures show the error on one window. But a chain draws a new window at every step, so what
# leads it astray is the average error over all of them, in which errors can cancel. It also matters
# where a window starts: the authors' samplers keep their code's default, $N(0, 10)$. Here are both
# choices, with exact gradients and no buffer.


# %%
class WideStart:
    def initial(self) -> Normal:
        return Normal(0.0, np.sqrt(10.0))


class WideLinear(WideStart, lp.models.LinearGaussian):
    pass


class WideVolatility(WideStart, lp.models.ScaledVolatility):
    pass


WIDE = {"Linear Gaussian": (WideLinear, KalmanScore()), "Volatility": (WideVolatility, QUADRATURE)}


@page.experiment(units=20, every=1, quick={"units": 2, "every": 100}, noise={"error": 1e-6})
def averaged_windows(seed: int, every: int) -> pd.DataFrame:
    rows, everywhere = [], {"starts": np.arange(0, T - 15, every)}
    for name, (wide, exact) in WIDE.items():
        model = MODELS[name]
        y = lp.models.simulate(model, T, seed=seed).y
        for windows, how in {"One window": {}, "All windows": everywhere}.items():
            right = followed(model, y, (16, T), estimator=exact, **how)
            for start, used in {"stationary": model, "N(0, 10)": wide(**model.params)}.items():
                error = followed(used, y, (16, 0), estimator=exact, **how) - right
                rows.append({"model": name, "design": f"{windows}, {start}", "error": error})
    return pd.DataFrame(rows)


# %% tags=["hide-input"]
designs = summarise(averaged_windows.table)
page.table(
    designs.pivot_table("bias", "design", "model", sort=False).rename_axis(columns=None),
    "The bias per date without a buffer, at S = 16: the root mean square over series.",
    averaged_windows,
    digits=4,
)

# %% [markdown]
# From a stationary start, most of the error cancels in the average. There is a reason. If the model
# is right, an unbuffered gradient is then the score of a short series from that same model, and a
# score averages to zero at the true parameters. So what is left should fade as the series grows,
# and the wide start's bias should stay. We check on 200,000 dates.


# %%
@page.experiment(length=200_000, quick={"length": 2000}, noise={"bias": 1e-6})
def starting_laws(seed: int, length: int) -> pd.DataFrame:
    stationary, rows = lp.models.LinearGaussian(phi=0.9, sigma=0.7), []
    y = lp.models.simulate(stationary, length, seed=seed).y
    for law, model in {
        "N(0, 10)": WideLinear(**stationary.params),
        "Stationary": stationary,
    }.items():
        how = {
            "estimator": KalmanScore(),
            "starts": np.arange(40, length - 80, 40),
            "capacity": 121,
        }
        found = {b: lp.sgld.gradients(model, y, buffer=b, **how)["phi"] for b in (0, 2, 10, 40)}
        for buffer in (0, 2, 10):
            error = (found[buffer] - found[40]) / length
            rows.append({"law": law, "B": buffer, "bias": error.mean(), "se": error.sem()})
    return pd.DataFrame(rows)


# %% tags=["hide-input"]
laws = starting_laws.table.set_index(["law", "B"])
cells = laws["bias"].map("{:.5f}".format) + laws["se"].map(" ({:.5f})".format)
page.table(
    cells.unstack().rename(columns="B = {}".format),
    "The bias per date of the linear model's gradient in φ at S = 40, with standard errors.",
    starting_laws,
)
bare = laws.xs(0, level="B")
page.finding(
    "Section 5.2",
    "Averaged over the windows of a long series, the bias without a buffer comes from a wide start",
    ours=f"{cells['Stationary', 0]} per date from the stationary law, against "
    f"{cells['N(0, 10)', 0]} from N(0, 10)",
    holds=abs(bare.loc["Stationary", "bias"]) + 2 * bare.loc["Stationary", "se"]
    < abs(bare.loc["N(0, 10)", "bias"]) / 10,
    fails_if="a tenth of it is left from the stationary law",
)

# %% [markdown]
# So the paper's figures are right about each window. But the lasting bias of its unbuffered
# [samplers](sampling) on simulated data comes from their wide start.
#
# The library starts each window from the model's own `initial` law. Real data never follow a model
# exactly, so it keeps the buffer too.
#
# ## Is the paper's GARCH gradient the score?
#
# Its equation (B.23) treats yesterday's variance as a given number. But that variance is itself a
# function of the parameters. `pathwise=True`, our default, follows it. To decide between the two we
# add a third opinion that needs no gradient: with almost no noise, the model is ordinary GARCH, and
# differences of its likelihood give the score.


# %%
@page.experiment(length=2000, quick={"length": T}, noise={"pathwise": 1.0})
def garch_scores(seed: int, length: int) -> pd.DataFrame:
    model = garch.replace(phi=0.95, lam=0.1, tau=0.02)
    y = lp.models.simulate(model, length, seed=seed).y.to_numpy()

    def loglik(mu: float, phi: float, lam: float, tau: float) -> float:
        variance, total = mu, 0.0
        for value in y:
            total -= (np.log(variance) + value**2 / variance) / 2
            variance = mu * (1 - phi) + phi * (lam * value**2 + (1 - lam) * variance)
        return total

    def slope(name: str) -> float:
        up, down = ({**model.params, name: model.params[name] + d} for d in (1e-6, -1e-6))
        return (loglik(**up) - loglik(**down)) / 2e-6

    table = pd.DataFrame({"differences": {name: slope(name) for name in ("mu", "phi", "lam")}})
    for name, pathwise in [("pathwise", True), ("(B.23)", False)]:
        estimator = ParticleScore(20, guided=True, pathwise=pathwise)
        how = {"estimator": estimator, "subsequence": None, "replicates": 20, "seed": seed}
        table[name] = lp.sgld.gradients(model, y, **how).mean()
    return table.rename_axis("parameter")


# %% tags=["hide-input"]
scores = garch_scores.table.set_index("parameter").drop(columns="unit")
page.table(scores, "The score of a persistent GARCH model, three ways.", garch_scores)
gaps = scores.sub(scores["differences"], axis=0).abs().sum() / scores["differences"].abs().sum()
page.check(
    "Equation (B.23)",
    "The formula gives the GARCH score",
    published="as printed",
    ours=f"off by {gaps['(B.23)']:.0%} at γ = 0.855, against {gaps['pathwise']:.1%} for ours",
    holds=gaps["(B.23)"] < 0.1,
    decisive=gaps["pathwise"] < 0.1,  # or the differences are no referee
    fails_if="it is off by more than a tenth",
    stand_in=True,
    why="It leaves out how the last variance depends on the parameters. The missing terms carry a "
    "factor γ, so they are small at the paper's γ = 0.05.",
)
