# %% [markdown]
# # Your own model
#
# Returns have more outliers than normal noise allows, even after volatility is accounted for. So we
# write a model with Student-t noise. Four methods then fit it with no further code. The built-in
# `sv-t` is the same model, with its noise scaled to a variance of one.

# %% tags=["parameters"]
level = "paper"
seed = 0
length = 1000  # time steps
true_nu = 5.0  # the degrees of freedom of the simulated noise

# %% tags=["hide-input"]
import jax
import jax.numpy as jnp
import pandas as pd
from matplotlib.axes import Axes
from numpyro.distributions import Normal, StudentT
from numpyro.distributions.constraints import greater_than, interval, positive

import latentpath as lp
from latentpath.book import Page
from latentpath.models import Model, Past, parameter

page = Page("yours", level, seed)


# %%
class StudentVolatility(Model):
    mu: float = parameter(0.0)
    phi: float = parameter(0.96, interval(-1, 1))
    sigma: float = parameter(0.2, positive)
    nu: float = parameter(8.0, greater_than(2))

    def initial(self) -> Normal:
        return Normal(self.mu, self.sigma / jnp.sqrt(1 - self.phi**2))

    def transition(self, x: jax.Array, past: Past) -> Normal:
        return Normal(self.mu + self.phi * (x - self.mu), self.sigma)

    def emission(self, x: jax.Array, past: Past) -> StudentT:
        return StudentT(self.nu, 0.0, jnp.exp(x / 2))


# %% [markdown]
# Each field is a parameter, with a starting value and its range. Each method returns the
# distribution of one thing at one time step. That is enough to simulate.

# %%
truth = StudentVolatility(mu=0.3, phi=0.95, sigma=0.3, nu=true_nu)
y = lp.models.simulate(truth, length, seed=seed).y
print(f"Exact log-likelihood at the truth: {lp.rqi.loglik(truth, y):.3f}")

# %% [markdown]
# ## Four fits
#
# We gave no prior. SGLD therefore takes a weak one about the starting values, and Gen-Gibbs a
# narrower one, since it must simulate from it. Pass `priors=` to choose your own.

# %% tags=["hide-input"]
LIGHT = {
    "if2": {"particles": 100, "iterations": 2},
    "sgld": {"steps": 20, "chains": 1},
    "gengibbs": {"steps": 5, "series": 1024, "draws": 20, "warmup": 10},
}
y = y if level == "paper" else y[:200]


@page.experiment(
    units=4,
    effort={},
    quick={"effort": LIGHT},
    noise={"estimate": 0.2},
    witness_slack={"gengibbs": 1.0},  # rounding can flip an accept-or-reject step
)
def four_fits(unit: int, effort: dict) -> pd.DataFrame:
    method = ["gengibbs", "rqi", "if2", "sgld"][unit]
    fit = lp.fit(StudentVolatility(), y, method=method, **effort.get(method, {}))
    return fit.params.rename_axis("name").assign(method=method, loglik=lp.rqi.loglik(fit.model, y))


# %% tags=["hide-input"]
fits = four_fits.table.set_index(["method", "name"])
cells = fits["estimate"].map("{:.3f}".format) + fits["sd"].map(" ({:.3f})".format)
table = cells.str.removesuffix(" (nan)").unstack(sort=False)
table["log-likelihood"] = fits["loglik"].groupby("method").first().map("{:.2f}".format)
table.loc["true"] = [*(f"{value:.3f}" for value in truth.params.values()), ""]
page.table(
    table,
    "Estimates (with standard errors or posterior standard deviations), and the exact "
    "log-likelihood at each. IF2 and quadrature find a maximum; the other two give posterior "
    "means.",
    four_fits,
)

# %% [markdown]
# ## Try it
#
# The heavier the tails that it allows, the less the model blames a large return on volatility.


# %%
@page.controls(nu=[2.5, 3.0, 5.0, 10.0, 30.0, 100.0])
def tails(panel: Axes, nu: float = 5.0) -> str:
    """The exact smoothed log-variance, with this many degrees of freedom."""
    model = truth.replace(nu=nu)
    panel.plot(lp.rqi.smooth(model, y).mean)
    panel.set(xlabel="Time step", ylabel="Log-variance", ylim=(-2.5, 3.5))
    return f"Log-likelihood {lp.rqi.loglik(model, y):.1f}"


# %% [markdown]
# ## When something is missing
#
# The mixture sampler needs more than the three distributions, and says so. A mistake in a model is
# also explained the first time that the model is used.


# %%
class Careless(StudentVolatility):
    def transition(self, x: jax.Array, past: Past) -> Normal:
        return Normal(self.phi * x, self.sigma if x > 0 else 2 * self.sigma)


for attempt in (lambda: lp.fit(truth, y, method="ums"), lambda: lp.fit(Careless(), y)):
    try:
        attempt()
    except lp.InputError as error:
        print(error)

# %% [markdown]
# The [manual](../../book/manual/models) covers covariates, states with several parts, and the
# optional methods that unlock more.

# %% [markdown]
# ## Exercises
#
# **1.** Check that the built-in `sv-t` is the same model. Which `mu` gives it the same likelihood?

# %% tags=["hide-cell"]
# Student's t has the variance nu / (nu - 2), whose logarithm moves into mu.
shifted = truth.params | {"mu": truth.mu + float(jnp.log(truth.nu / (truth.nu - 2)))}
built_in = lp.model_named("sv-t").replace(**shifted)
print(f"{lp.rqi.loglik(truth, y):.3f} and {lp.rqi.loglik(built_in, y):.3f}")
