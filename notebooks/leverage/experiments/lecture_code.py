"""The model as the lecture's code has it, and the lecture's parameter values."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
from numpyro.distributions import Normal

from latentpath.models import Joint, Past, StochasticLeverage


class CodedLeverage(StochasticLeverage):
    """The leverage model, driven by whichever return is passed as the covariate."""

    def initial(self) -> Joint:
        return StochasticLeverage(**self.params).initial()

    def transition(self, x: dict, past: Past) -> Joint:
        scale = self.sigma_eta * jnp.sqrt(1 - self.phi**2)
        centre = self.mu_h + self.phi * (x["H"] - self.mu_h)
        return_effect = scale * past.covariates * jnp.exp(-x["H"] / 2)
        noise_sd = scale * jnp.sqrt(1 - jnp.tanh(x["G"]) ** 2)
        return Joint(
            G=Normal(x["G"], self.sigma_nu, validate_args=False),
            H=lambda G: Normal(centre + return_effect * jnp.tanh(G), noise_sd),
        )


def lagged(returns: pd.Series, days: int) -> pd.Series:
    """Return the returns of `days` earlier, with zeros before the series starts."""
    return returns.shift(days, fill_value=0.0)


# Where the local searches start. The values are from the course's code.
TEST_VALUES = {
    "sigma_nu": np.exp(-4.5),
    "mu_h": -0.25,
    "phi": np.exp(4) / (1 + np.exp(4)),
    "sigma_eta": np.exp(-0.07),
    "G_0": 0.0,
    "H_0": 0.0,
}
# The ranges from which the global searches draw their starts.
BOX = {
    "sigma_nu": (0.005, 0.05),
    "mu_h": (-1.0, 0.0),
    "phi": (0.95, 0.99),
    "sigma_eta": (0.5, 1.0),
    "G_0": (-2.0, 2.0),
    "H_0": (-1.0, 1.0),
}
# The best result of the global searches, as the lecture prints it.
PRINTED_BEST = {
    "sigma_nu": 0.0247,
    "mu_h": -1.1034,
    "phi": 0.9914,
    "sigma_eta": 1.2375,
    "G_0": -1.9321,
    "H_0": 0.4716,
}
# For the axes of figures.
LABELS = {
    "loglik": "Log-lik.",
    "sigma_nu": r"$\sigma_\nu$",
    "mu_h": r"$\mu_h$",
    "phi": r"$\phi$",
    "sigma_eta": r"$\sigma_\eta$",
    "G_0": "$G_0$",
    "H_0": "$H_0$",
}
