# %% [markdown]
# # Gen-Gibbs in full
#
# Gen-Gibbs is Gibbs sampling in which each conditional distribution is a network, trained on
# simulations. We had only the abstract of {cite:t}`marcelli2025`, so we have no equation numbers to
# give. This page states the plain method, and then derives our *collapsed* form.

# %% tags=["parameters"]
level = "paper"
seed = 0
length = 200  # time steps
simulations = 20000  # on which the network trains
spread = 0.5  # the standard deviation of the perturbation, in prior standard deviations

# %% tags=["hide-input"]
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pandas as pd
from numpyro.distributions import LogNormal

import latentpath as lp
from latentpath.book import Page

page = Page("gengibbs", level, seed, brief=True)

# %% [markdown]
# ## Notation
#
# Write the parameters as $z$, on a scale where their prior is standard normal. $L(z)$ is the
# likelihood of the series $y$, and $s(y, z) = \nabla \log L(z)$ its *score*. A *quantile network*
# $H(c, u)$ is trained on simulated pairs of a condition $c$ and a target $z$, to minimise
#
# $$
# E\, \rho_u\big(z - H(c, u)\big), \qquad \rho_u(e) = e\,(u - 1\{e < 0\}), \qquad u \sim U(0, 1).
# $$
#
# The minimum is at the quantile function of $z$ given $c$. So $H(c, u)$ with a fresh $u$ is a draw
# from $p(z \mid c)$, and no density was needed.
#
# ## Derivation
#
# The plain method alternates between $x \sim p(x \mid z, y)$ and $z \sim p(z \mid x, y)$. Suppose
# that the posterior is nearly normal, the chain has autocorrelation $r$, and a network's draws are
# off by $\delta$. Then the chain's error $e$ settles where $e = r e + \delta$:
#
# $$
# e = \delta / (1 - r).
# $$
#
# One path pins the parameters tightly, so $r$ is near 1, and a small $\delta$ does great harm.
#
# We therefore alternate with another variable, a perturbed copy $z' \sim N(z, D)$. The marginal
# distribution of $z$ is still the posterior. Near $z'$ the log-likelihood is nearly quadratic, with
# an information $J$ that varies little from series to series:
#
# $$
# \log L(z) \approx \log L(z') + s^\top (z - z') - \tfrac12 (z - z')^\top J (z - z'),
# \qquad s = s(y, z').
# $$
#
# The series enters through $s$ alone. So $p(z \mid z', y) \approx p(z \mid z', s)$, which is about
#
# $$
# N\big(z' + V (s - z'),\; V\big), \qquad V = (I + J + D^{-1})^{-1}.
# $$
#
# A network learns that distribution, and its departures from this formula. If $D$ is $k^2$ times
# the posterior's covariance, then $r = 1 / (1 + k^2)$, which we may choose. The score is an average
# over all paths, by Fisher's identity, which is why we call the sampler collapsed.
#
# ## The algorithm
#
# Quantile networks as conditional distributions are the paper's. The rest is ours.
#
# 1. Draw $z$ from the prior, a series from the model at $z$, and $z' \sim N(z, D)$. Compute that
#    series' score $s$ at $z'$. Repeat many times.
# 2. Train $H$ with condition $(z', s)$ and target $z$. With several parameters, each has a network
#    that also reads those before it.
# 3. Draw $z' \sim N(z, D)$, and compute the real series' score $s$ at $z'$.
# 4. Set $z = H(z', s, u)$ with $u$ uniform, and go to step 3.
#
# ## From scratch
#
# To stay short, we take a linear Gaussian model, whose score the Kalman filter gives, and learn
# only $\sigma = 0.5\, e^{0.4 z}$. The library learns the score too.

# %%
PHI, TAU = 0.9, 1.0


def simulate(z: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """One series for each z, as the columns."""
    x = 0.5 * np.exp(0.4 * z) * rng.standard_normal((length, len(z)))
    x[0] /= np.sqrt(1 - PHI**2)
    for t in range(1, length):
        x[t] += PHI * x[t - 1]
    return x + TAU * rng.standard_normal(x.shape)


def loglik(y: np.ndarray, z: np.ndarray) -> np.ndarray:
    shock = 0.25 * np.exp(0.8 * z)
    mean, variance, total = 0.0, shock / (1 - PHI**2), 0.0
    for observed in y:
        gain = variance / (variance + TAU**2)
        total -= (np.log(variance + TAU**2) + (observed - mean) ** 2 / (variance + TAU**2)) / 2
        mean, variance = PHI * (mean + gain * (observed - mean)), PHI**2 * gain * TAU**2 + shock
    return total


def condition(y: np.ndarray, perturbed: np.ndarray) -> np.ndarray:
    score = (loglik(y, perturbed + 1e-3) - loglik(y, perturbed - 1e-3)) / 2e-3
    return np.c_[perturbed, np.arcsinh(score / 10)]


def quantile(weights: list, c: np.ndarray, u: np.ndarray) -> jax.Array:
    """The quantile of z - z' at level u, by a network with one hidden layer."""
    inputs = jnp.c_[c, jax.scipy.special.ndtri(u), jnp.ones(len(u))]
    return jnp.tanh(inputs @ weights[0]) @ weights[1]


@jax.jit
def train_step(
    weights: list, state: tuple, c: np.ndarray, u: np.ndarray, move: np.ndarray
) -> tuple:
    def loss(weights: list) -> jax.Array:
        error = move - quantile(weights, c, u)
        return jnp.mean(error * (u - (error < 0)))

    change, state = optimiser.update(jax.grad(loss)(weights), state)
    return optax.apply_updates(weights, change), state


def run_chains(y: np.ndarray, bias: float = 0.0) -> np.ndarray:
    """Steps 3 and 4: the last draws of sigma from 4,000 short chains."""
    z = rng.standard_normal(4000)
    for _ in range(20):
        perturbed = z + spread * rng.standard_normal(len(z))
        u = rng.uniform(1e-4, 1 - 1e-4, len(z))
        z = perturbed + np.array(quantile(weights, condition(y, perturbed), u)) + bias
    return 0.5 * np.exp(0.4 * z)


rng, optimiser = np.random.default_rng(seed), optax.adam(optax.cosine_decay_schedule(0.01, 4000))
z = rng.standard_normal(simulations)
perturbed = z + spread * rng.standard_normal(simulations)
conditions = condition(simulate(z, rng), perturbed)
weights = [rng.normal(0, 0.5, (4, 32)), np.zeros(32)]
state = optimiser.init(weights)
for rows in rng.integers(simulations, size=(4000, 256)):
    u = rng.uniform(1e-4, 1 - 1e-4, 256)
    weights, state = train_step(weights, state, conditions[rows], u, (z - perturbed)[rows])
y = simulate(np.array([0.5]), rng)[:, 0]
draws = run_chains(y)

# %% [markdown]
# ## Is it right?
#
# With one parameter, the exact posterior is a sum over a grid of its values.

# %% tags=["hide-input"]
model = lp.models.LinearGaussian(phi=PHI, sigma=0.5, tau=TAU)
how = {
    "priors": {"sigma": LogNormal(np.log(0.5), 0.4)},
    "fixed": [name for name in model.params if name != "sigma"],
}


@page.experiment(
    effort={}, quick={"effort": {"steps": 5, "series": 512, "draws": 20}}, witness_slack=1.0
)
def library_fit(seed: int, effort: dict) -> pd.DataFrame:
    with lp.errors.heard_warnings(repeat=False):
        fit = lp.fit(model, y, method="gengibbs", seed=seed, **how, **effort)
    return fit.draws.summary().loc[["sigma"], ["mean", "sd"]].reset_index(drop=True)


exact = lp.rqi.posterior(model, y, points=256, **how).summary.loc["sigma", ["mean", "sd"]]
found = pd.DataFrame(
    {
        "From scratch": {"mean": draws.mean(), "sd": draws.std()},
        "The library": library_fit.table.iloc[0][["mean", "sd"]],
    }
).T
page.table(
    pd.concat([exact.to_frame("Exact").T, found]), "The posterior of σ.", library_fit, digits=3
)
gaps, ratios = (found["mean"] - exact["mean"]).abs() / exact["sd"], found["sd"] / exact["sd"]
page.finding(
    "The method in full",
    "Collapsed Gen-Gibbs from scratch gives the exact posterior of σ, as the library does",
    ours=f"means within {gaps.max():.2f} standard deviations, and spreads within "
    f"{(ratios - 1).abs().max():.0%}",
    holds=gaps.max() < 0.5 and (ratios - 1).abs().max() < 1 / 3,
    fails_if="a mean is off by half a standard deviation, or a spread by a third",
)

# %% [markdown]
# ## What the library adds
#
# A user's model need have no density, so `lp.fit` first learns those of one time step from
# simulations. A filter on a grid then gives a learned likelihood $\hat L$ and its score. Three more
# additions are ours.
#
# - **Rounds.** The network conditions on $z'$, so step 1 may draw $z'$ from anywhere, and then $z$
#   from its prior given $z'$. We draw it near this series' posterior, where accuracy matters.
# - **A second opinion.** A true score has mean zero at the true parameters. So the mean learned
#   score $b$, of series simulated near the answer, is the slope of the error in $\log \hat L$. The
#   target becomes
#
# $$
# \pi(z, z') = N(z; 0, I)\, \hat L(z)\, e^{-b^\top z} N(z'; z, D).
# $$
#
# - **A correction.** With $q$ the network's density, step 4 only proposes $z^*$. It is accepted
#   with probability
#
# $$
# \min\Big(1,\; \frac{\pi(z^*, z')\, q(z \mid z', s)}{\pi(z, z')\, q(z^* \mid z', s)}\Big).
# $$
#
# [The manual](../../book/manual/methods.md#how-gen-gibbs-checks-itself) says when a round passes.

# %% [markdown]
# ## Exercises
#
# **1.** Add a bias of 0.1 to every draw of $z$. Compare the chain's error with $\delta / (1 - r)$.

# %% tags=["hide-cell", "nbval-ignore-output"]
# The posterior variance of z gives k, and so r.
plain, biased = (np.log(run_chains(y, bias) / 0.5) / 0.4 for bias in (0.0, 0.1))
r = 1 / (1 + spread**2 / plain.var())
print(f"found {biased.mean() - plain.mean():.2f}, predicted {0.1 / (1 - r):.2f}")
