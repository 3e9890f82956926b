# %% [markdown]
# # The bias of a buffered gradient
#
# Three numbers set a gradient's bias: the subsequence $S$, the buffer $B$ and the particles $N$.
# The paper varies each in turn, on 256 simulated time steps from three models.

# %% tags=["parameters"]
level = "paper"
seed = 0
particles = [100, 1000, 10000]  # the numbers to compare, at full size
series = 20  # simulated ones
repeats = 50  # gradients on each
phis = [-0.97, -0.5, 0.0, 0.5, 0.9, 0.97, 1.0, 1.01, 1.02]  # for Figure C.2

# %% tags=["hide-input"]
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import latentpath as lp
from latentpath.book import Page
from latentpath.chapters.listings import show_source
from latentpath.chapters.sgld.experiments import gradient_bias
from latentpath.chapters.sgld.experiments.bias_plots import (
    NOISY,
    bias_at_most,
    by_estimator,
    particles_label,
    plot_bias,
    show_bias_figure,
    summarise_bias,
    with_times,
)
from latentpath.chapters.sgld.experiments.gradient_bias import (
    MODELS,
    MODERATE_BUFFER,
    Linear,
    T,
    all_windows,
    declare_gradient_times,
    particle_counts,
    particle_estimator,
    window_errors,
)
from latentpath.sgld import KalmanScore, ParticleScore

page = Page("sgld", level, seed, brief=True)

# %% [markdown]
# ## The models, and the truth
#
# The third model is GARCH seen through noise: $y_t = x_t + \tau\epsilon_t$, where $x_t$ is normal
# with variance $v_t = \alpha + \beta x_{t-1}^2 + \gamma v_{t-1}$. As in the paper, we follow the
# gradient in $\phi$ for the first two models and in $\beta$ for the third.
#
# The paper does not spell out its design, so we follow the authors' public scripts:
#
# - A window starts from the stationary distribution. Theirs is nearly that.
# - Each simulated series has one fixed window, just past its middle.
# - The truth is the same window's gradient with a long buffer. Ours is exact for the first two
#   models. For GARCH it takes a million particles, where the paper has ten million.
# - The mean error is squared series by series, so that errors of opposite sign cannot cancel.
#
# We spend the paper's 1,000 replications as 50 on each of 20 series, and plot the root of the mean
# square. A mean of 50 keeps some noise, which this measure counts as bias.


# %% tags=["hide-input"]
show_source(gradient_bias, "Linear", "T", "MODELS", "MODERATE_BUFFER", "QUADRATURE")

# %% tags=["hide-input"]
PARTICLES = tuple(particles) if level == "paper" else particle_counts(level)["genealogy"]


@page.experiment(
    units=series,
    repeats=repeats,
    many=100_000,
    quick={"units": 2, "repeats": 2, "many": 20},
    noise={"error": 0.005},
)
def fixed_windows(seed: int, repeats: int, many: int) -> pd.DataFrame:
    tables = []
    for name, model in MODELS.items():
        estimators = [particle_estimator(name, particles) for particles in PARTICLES]
        if name == "Linear Gaussian":
            estimators.append(KalmanScore())
        windows = all_windows(MODERATE_BUFFER[name])
        trials = [(estimator, window) for estimator in estimators for window in windows]
        tables.append(window_errors(model, trials, repeats, seed, many).assign(model=name))
    return pd.concat(tables).assign(smoother="Plain")


# %% tags=["hide-input"]
gradient_times = declare_gradient_times(page)


def rows_of(kind: str) -> pd.DataFrame:
    return pd.concat(found[kind] for found in AT_MOST.values())


runs = with_times(summarise_bias(fixed_windows.table), gradient_times)
MOST = max(PARTICLES)
NEEDED = {"main": "Without a buffer the gradient is biased", "why": NOISY}
BY_MODEL = list(runs.groupby("model", sort=False))
AT_MOST = {
    name: by_estimator(table[table["N"] == MOST], MODERATE_BUFFER[name]) for name, table in BY_MODEL
}

# %% [markdown]
# ## Figure 2: the buffer

# %% tags=["hide-input"]
figure, axes = plt.subplots(1, 3, figsize=(7.2, 3.0), sharey=True)
for panel, (name, table) in zip(axes, BY_MODEL, strict=True):
    for colour, (particles, rows) in enumerate(table.query("S == 16 and B < @T").groupby("N")):
        plot_bias(panel, rows, "B", particles_label(particles), "os^d"[colour] + "-", colour)
    panel.set_title(name)
show_bias_figure(
    page,
    figure,
    "Figure 2. Bias by buffer, at S = 16.",
    fixed_windows,
    alt="Bias falls to a floor.",
)
for name, found in AT_MOST.items():
    page.check(
        "Figure 2",
        f"{name}: a moderate buffer removes most of the bias, at the largest N",
        published="high bias at B = 0, falling until particle error takes over",
        ours=f"the bias per time step falls from {found['No buffer']['bias'].item():.4f} to "
        f"{found['Buffer']['bias'].item():.4f}",
        **bias_at_most(found["Buffer"], found["No buffer"], 0.1),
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
        bare, padded = (rows[rows["B"] == b].sort_values("S") for b in (0, MODERATE_BUFFER[name]))
        plot_bias(panel, bare, "S", None, "os^d"[colour] + "--", colour)
        plot_bias(panel, padded, "S", particles_label(particles), "os^d"[colour] + "-", colour)
        if particles == MOST:
            pairs.append((padded, bare))
    panel.set_title(name)
show_bias_figure(
    page,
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
    ours=f"in {(padded['bias'] < bare['bias']).sum()} of {len(bare)} cases at "
    f"{particles_label(MOST)}",
    **bias_at_most(padded, bare),
    fails_if="the buffered bias is the higher in any case",
    **NEEDED,
)

# %% [markdown]
# ## Figure 4: the particles, and the time

# %% tags=["hide-input"]
figure, axes = plt.subplots(2, 3, figsize=(7.2, 5.0), sharey=True)
for (top, bottom), (name, table) in zip(axes.T, BY_MODEL, strict=True):
    estimators = by_estimator(table[table["N"] <= MOST], MODERATE_BUFFER[name])
    for colour, (kind, rows) in enumerate(estimators.items()):
        plot_bias(top, rows, "N", kind, "os^d"[colour] + "-", colour)
        plot_bias(bottom, rows, "seconds", kind, "os^d"[colour] + "-", colour)
    top.set_title(name)
show_bias_figure(
    page,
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
    ours=f"at {particles_label(MOST)} its bias is at least {ratios.min():.0f} times the full "
    "gradient's",
    **bias_at_most(rows_of("Full"), rows_of("No buffer"), 0.5),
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
# ## Figure C.2: a state that forgets slowly
#
# Now $\phi$ varies, and may pass one. There is then no stationary distribution. We cap the variance
# of the start at 10, the default of the authors' code.


# %% tags=["hide-input"]
@page.experiment(
    units=series,
    phis=tuple(phis),
    particles=1000,
    repeats=repeats,
    quick={"units": 2, "phis": (0.5, 1.02), "particles": 20, "repeats": 2},
    noise={"error": 0.005},
)
def persistences(seed: int, phis: tuple, particles: int, repeats: int) -> pd.DataFrame:
    windows = [(16, 0), (16, 8), (16, 16), (16, T), (T, T)]
    trials = [(ParticleScore(particles, guided=True), window) for window in windows]
    trials += [(KalmanScore(), window) for window in windows[:3]]
    return pd.concat(
        window_errors(Linear(phi=phi, sigma=0.7), trials, repeats, seed).assign(phi=phi)
        for phi in phis
    )


# %% tags=["hide-input"]
table = summarise_bias(persistences.table)
places = {phi: place for place, phi in enumerate(sorted(set(table["phi"])))}
figure, axes = plt.subplots(1, 2, figsize=(7.2, 3.6), sharey=True)
for panel, (particles, found) in zip(axes, table.groupby("N"), strict=True):
    for colour, ((length, buffer), rows) in enumerate(found.groupby(["S", "B"])):
        label = "Full" if length == T else "B = T" if buffer == T else f"B = {buffer}"
        spaced = rows.assign(phi=rows["phi"].map(places))
        plot_bias(panel, spaced, "phi", label, "os^dv"[colour] + "-", colour)
    panel.set_title(particles_label(particles))
    panel.set_xticks(list(places.values()), [f"{phi:g}" for phi in places], rotation=45)
show_bias_figure(
    page,
    figure,
    "Figure C.2. Bias by persistence at S = 16. The values of φ are not to scale.",
    persistences,
    alt="Every bias rises steeply as phi passes one, and the unbuffered one is highest.",
    bottom=1e-7,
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
    **bias_at_most(whole, short),
    fails_if="its bias is the lower",
    why=NOISY,
)

# %% [markdown]
# Three more questions about the gradient have a page each: whether [cleverer smoothers](smoothers)
# help, what the bias is [on average over windows](averaging), and whether the
# [GARCH gradient](garch_score) is the score at all.

# %% [markdown]
# ## Exercises
#
# **1.** With exact gradients, how long a buffer brings one window's error per time step under
# 0.0001? Use the linear model, $S = 16$ and the window that starts at 120.

# %% tags=["hide-cell"]
# Each time step of buffer cuts the error by about the same factor.
linear = lp.models.LinearGaussian(phi=0.9, sigma=0.7, tau=1.0)
y = lp.models.simulate(linear, T).y
how = {"estimator": KalmanScore(), "subsequence": 16, "starts": [120], "capacity": T}
by_buffer = {b: lp.sgld.gradients(linear, y, buffer=b, **how)["phi"].item() / T for b in range(41)}
print(next(b for b in by_buffer if abs(by_buffer[b] - by_buffer[40]) < 1e-4))
