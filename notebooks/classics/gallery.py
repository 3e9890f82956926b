# %% [markdown]
# # A gallery of models

# %% tags=["parameters"]
level = "paper"
seed = 0

# %% tags=["hide-input"]
import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from numpyro.distributions import Categorical, Distribution, Normal, Poisson
from numpyro.distributions.constraints import interval, positive, positive_ordered_vector, simplex
from scipy.stats import norm
from statsmodels.tsa.statespace.sarimax import SARIMAX

import latentpath as lp
from latentpath.book import Page, at_most
from latentpath.book.experiments import Experiment
from latentpath.chapters.classics.experiments.dense_grid import (
    autoregression,
    beside,
    forward_loglik,
)
from latentpath.models import Autoregression, Joint, Model, Past, parameter

page = Page("classics", level, seed)


def confirm(item: str, record: Experiment, tolerance: float) -> None:
    table = record.table
    gap, gain = abs(table["loglik"][0] - table["by_numpy"][0]), table["gain"].max()
    page.finding(
        item,
        "A recursion in plain NumPy has the same likelihood, and the same maximum",
        ours=f"the two are {gap:.0e} apart, and every nudge loses at least {-gain:.3f}",
        holds=gap < tolerance and gain < 0,
        fails_if=f"they are over {tolerance:g} apart, which is what the exact engine promises, or "
        "moving an estimate by a tenth of its standard error raises NumPy's likelihood",
    )


# %%
class PoissonRegimes(Model):
    rates: np.ndarray = parameter([10.0, 20.0, 30.0], positive_ordered_vector)
    moves: np.ndarray = parameter(0.7 * np.eye(3) + 0.1, simplex)

    def initial(self) -> Distribution:
        same = jnp.eye(len(self.rates))
        return Categorical(jnp.linalg.solve(same - self.moves.T + 1, jnp.ones(len(same))))

    def transition(self, x: jax.Array, past: Past) -> Distribution:
        return Categorical(self.moves[x])

    def emission(self, x: jax.Array, past: Past) -> Distribution:
        return Poisson(self.rates[x])


# %% tags=["hide-input"]
@page.experiment(data={"counts": "earthquakes"}, witness_slack=1e-3)
def earthquake_fit(counts: pd.Series) -> pd.DataFrame:
    fit = lp.fit(PoissonRegimes(), counts)
    return fit.params.assign(loglik=fit.loglik, aic=fit.aic).rename_axis("name")


quakes = earthquake_fit.table.set_index("name")
for column, what, value, tolerance in (
    ("loglik", "The maximum log-likelihood", -329.4603, 1e-4),
    ("aic", "The AIC, which counts nine free parameters", 676.9206, 2e-4),
):
    page.compare(
        "Earthquakes",
        what,
        published=value,
        ours=quakes[column].iloc[0],
        tolerance=tolerance,
        basis="its rounding, and a hundredth of a standard error",
        digits=4,
        main="The earthquakes' three regimes",
    )
rates, published = quakes.iloc[:3], [13.14573, 19.72101, 29.71437]
page.check(
    "Earthquakes",
    "The three rates",
    published=", ".join(map(str, published)),
    ours=", ".join(f"{rate:.5f}" for rate in rates["estimate"]),
    fails_if="a rate is over a hundredth of a standard error away",
    main="The earthquakes' three regimes",
    **at_most((rates["estimate"] - published).abs() / rates["sd"], 0.01, se=0),
)


# %%
class VolatilityInMean(Autoregression):
    drift: float = parameter(0.0)
    premium: float = parameter(0.0)

    def emission(self, x: jax.Array, past: Past) -> Distribution:
        return Normal(self.drift + self.premium * jnp.exp(x), jnp.exp(x / 2))


def percent_returns(prices: pd.Series) -> pd.Series:
    return 100 * np.log(prices).diff()["2002":"2012"]


# %% tags=["hide-input"]
@page.experiment(
    data={"prices": "sp500-prices"}, days=None, quick={"days": 500}, witness_slack=1e-3
)
def in_mean_fit(prices: pd.Series, days: int | None) -> pd.DataFrame:
    y = percent_returns(prices)[:days]

    def by_numpy(mu: float, phi: float, sigma: float, drift: float, premium: float) -> float:
        chain = autoregression(phi, sigma)
        variance = np.exp(mu + chain.nodes)
        densities = norm.pdf(y.to_numpy()[:, None], drift + premium * variance, np.sqrt(variance))
        return forward_loglik(densities, chain)

    fit = lp.fit(VolatilityInMean(), y)
    return beside(fit.params, by_numpy).assign(loglik=fit.loglik).rename_axis("name")


confirm("Volatility in the mean", in_mean_fit, 1e-6)


# %%
class RealizedVolatility(Autoregression):
    bias: float = parameter(0.0)
    power: float = parameter(1.0)
    tau: float = parameter(0.5, positive)

    def emission(self, x: jax.Array, past: Past) -> Distribution:
        means = jnp.array([0.0, self.bias + self.power * x])
        return Normal(means, jnp.array([jnp.exp(x / 2), self.tau])).to_event(1)


def both(returns: pd.Series, kernel: pd.Series) -> pd.DataFrame:
    return pd.DataFrame({"return": 100 * returns, "log_kernel": np.log(100 * kernel)})


# %% tags=["hide-input"]
SPY = {"returns": "spy-open-close", "kernel": "spy-realized-kernel"}


@page.experiment(data=SPY, days=None, quick={"days": 500}, witness_slack=1e-3)
def realized_fit(returns: pd.Series, kernel: pd.Series, days: int | None) -> pd.DataFrame:
    y = both(returns, kernel)[:days]

    def by_numpy(
        mu: float, phi: float, sigma: float, bias: float, power: float, tau: float
    ) -> float:
        chain = autoregression(phi, sigma)
        x, (first, second) = mu + chain.nodes, y.to_numpy().T[:, :, None]
        densities = norm.pdf(first, 0, np.exp(x / 2)) * norm.pdf(second, bias + power * x, tau)
        return forward_loglik(densities, chain)

    fit = lp.fit(RealizedVolatility(), y)
    m = fit.model
    centred = y["log_kernel"].to_numpy() - m.bias - m.power * m.mu
    linear = SARIMAX(centred, order=(1, 0, 0), measurement_error=True, tolerance=0)
    return (
        beside(fit.params, by_numpy)
        .assign(
            loglik=fit.loglik,
            kernel_alone=lp.rqi.loglik(m, y.assign(**{"return": np.nan})),
            by_kalman=linear.loglike([m.phi, m.tau**2, (m.power * m.sigma) ** 2]),
        )
        .rename_axis("name")
    )


confirm("Realized volatility", realized_fit, 1e-6)
realized = realized_fit.table.set_index("name")
gap = (realized["kernel_alone"] - realized["by_kalman"]).abs().max()
page.finding(
    "Realized volatility",
    "With every return missing, the likelihood is that of statsmodels' Kalman filter",
    ours=f"the two are {gap:.0e} apart",
    holds=gap < 1e-6,
    fails_if="they are over 1e-06 apart",
)
power, power_sd = realized.loc["power", ["estimate", "sd"]]
page.finding(
    "Realized volatility",
    "The file's realized kernel is a variance, and not a standard deviation",
    ours=f"its power is {power:.2f}, with a standard error of {power_sd:.2f}",
    holds=power - 2 * power_sd > 0.75,
    fails_if="the power is not nearer to one than to a half, by two standard errors",
)


# %%
class TwoFactors(Model):
    mu: float = parameter(0.0)
    phi_slow: float = parameter(0.98, interval(-1, 1))
    phi_fast: float = parameter(0.5, interval(-1, 1))
    sd_slow: float = parameter(0.7, positive)
    sd_fast: float = parameter(0.4, positive)

    def initial(self) -> Joint:
        return Joint(fast=Normal(0.0, self.sd_fast), slow=Normal(0.0, self.sd_slow))

    def transition(self, x: dict, past: Past) -> Joint:
        return Joint(
            fast=Normal(self.phi_fast * x["fast"], self.sd_fast * jnp.sqrt(1 - self.phi_fast**2)),
            slow=Normal(self.phi_slow * x["slow"], self.sd_slow * jnp.sqrt(1 - self.phi_slow**2)),
        )

    def emission(self, x: dict, past: Past) -> Distribution:
        return Normal(0.0, jnp.exp((self.mu + x["slow"] + x["fast"]) / 2))


# %% tags=["hide-input"]
@page.experiment(data={"y": "pound-dollar"}, days=None, quick={"days": 200}, witness_slack=1e-3)
def two_factor_fit(y: pd.Series, days: int | None) -> pd.DataFrame:
    y = y[:days]

    def by_numpy(
        mu: float, phi_slow: float, phi_fast: float, sd_slow: float, sd_fast: float
    ) -> float:
        slow = autoregression(phi_slow, sd_slow * np.sqrt(1 - phi_slow**2))
        fast = autoregression(phi_fast, sd_fast * np.sqrt(1 - phi_fast**2))
        scale = np.exp((mu + slow.nodes[:, None] + fast.nodes) / 2)
        return forward_loglik((norm.pdf(value, 0, scale) for value in y), slow, fast)

    fit = lp.fit(TwoFactors(), y)
    return beside(fit.params, by_numpy).assign(loglik=fit.loglik).rename_axis("name")


confirm("Two factors", two_factor_fit, 1e-3)
