"""Stochastic volatility with a leverage effect that drifts (Bretó 2014)."""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.distributions import Distribution, HalfNormal, Normal
from numpyro.distributions.constraints import interval, nonnegative, positive

from latentpath.core.model import Model, Past, State, parameter
from latentpath.core.priors import for_unit_scale
from latentpath.distributions.joint import Joint
from latentpath.models.priors import persistence_prior
from latentpath.models.volatility import typical_log_variance


class StochasticLeverage(Model):
    """Log-variance H_t whose shock has correlation R_t = tanh(G_t) with the last return's.

    Equations (4) to (6) of Ionides (2026), with s = sigma_eta sqrt(1 - phi^2)::

        y_t = exp(H_t / 2) e_t
        H_t = mu_h (1 - phi) + phi H_{t-1} + s (R_t e_{t-1} + sqrt(1 - R_t^2) w_t)
        G_t = G_{t-1} + sigma_nu v_t

    The state is a dict with keys "G" and "H". G_0 and H_0 are its values one step before the
    first observation. With sigma_nu = 0 leverage is fixed, and the state is one number. Where
    y_{t-1} is unknown, at the first step or after a gap, e_{t-1} is integrated out exactly.
    """

    observes: ClassVar[str] = "returns"

    sigma_nu: float = parameter(0.01, nonnegative)
    mu_h: float = parameter(0.0)
    phi: float = parameter(0.98, interval(-1, 1))
    sigma_eta: float = parameter(0.9, positive)
    G_0: float = parameter(0.0, initial_value=True)
    H_0: float = parameter(0.0, initial_value=True)

    def initial(self) -> Joint:
        return self.transition({"G": self.G_0, "H": self.H_0}, Past(y=jnp.array(jnp.nan)))

    def transition(self, x: State, past: Past) -> Joint:
        shock = past.y_or(0.0) * jnp.exp(-x["H"] / 2)
        centre = self.mu_h + self.phi * (x["H"] - self.mu_h)
        spread = self.sigma_eta * jnp.sqrt(1 - self.phi**2)

        def log_variance(G: jax.Array) -> Distribution:
            leverage = jnp.where(past.observed, jnp.tanh(G), 0.0)
            return Normal(centre + spread * leverage * shock, spread * jnp.sqrt(1 - leverage**2))

        # numpyro would refuse a scale of zero, which here means fixed leverage.
        return Joint(G=Normal(x["G"], self.sigma_nu, validate_args=False), H=log_variance)

    def emission(self, x: State, past: Past) -> Distribution:
        return Normal(0.0, jnp.exp(x["H"] / 2))

    def constant_states(self) -> tuple[str, ...]:
        return ("G",) if self.sigma_nu == 0 else ()

    def prior(self) -> Joint:
        return Joint(
            sigma_nu=HalfNormal(0.05),
            mu_h=for_unit_scale(Normal(0.0, 10.0)),
            phi=persistence_prior(),
            sigma_eta=HalfNormal(2.0),
            G_0=Normal(0.0, 1.0),
            H_0=lambda mu_h, sigma_eta: Normal(mu_h, sigma_eta),
        )

    def guess(self, y: np.ndarray) -> dict[str, Any]:
        return dict.fromkeys(("mu_h", "H_0"), typical_log_variance(y))
