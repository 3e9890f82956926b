"""Stochastic volatility with occasional jumps in the return."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.distributions import (
    Beta,
    CategoricalLogits,
    Distribution,
    LogNormal,
    MixtureGeneral,
    Normal,
)
from numpyro.distributions.constraints import interval, positive, real

from latentpath.core.model import Past, parameter
from latentpath.distributions.joint import Joint
from latentpath.models.volatility import ImpliedNoise, Volatility, typical_log_variance

# The likelihood often has a maximum for each kind of jump. Each row is a chance, and a mean and a
# standard deviation in typical volatilities.
_KINDS_OF_JUMP = (
    (0.003, -4.0, 1.0),  # a few crashes
    (0.003, 4.0, 1.0),  # a few rallies
    (0.2, -0.5, 0.5),  # frequent and small, which gives the return a skew
    (0.2, 0.5, 0.5),
    (0.8, 0.0, 0.5),  # on most steps, which puts a floor under the variance
)


class JumpVolatility(Volatility):
    """y_t = exp(x_t / 2) e_t + J_t, with x_t an `Autoregression`.

    J_t is zero, or with probability `jump_chance` a draw from N(jump_mean, jump_sd^2). On a
    step with a jump e_t is N(0, 1), whatever noise the other steps have. That keeps the density in
    closed form, and leaves the return's mean and variance as they would be.

    The default prior is jump_chance ~ Beta(2, 100) and, with s = exp(mu / 2) the typical
    volatility, jump_mean ~ N(0, (3 s)^2) and log(jump_sd) ~ N(log(2 s), 0.75^2).
    """

    jump_chance: float = parameter(0.02, interval(0, 1))
    jump_mean: float = parameter(0.0)
    jump_sd: float = parameter(2.0, positive)

    def emission(self, x: jax.Array, past: Past) -> Distribution:
        return self._jump_or_not(x)

    def augment(self, x: jax.Array, y: jax.Array, past: Past, key: jax.Array) -> jax.Array:
        """Draw the return less its jump, which is normal with variance exp(x)."""
        noise, (choice_key, size_key) = self._implied_noise(x, y), jax.random.split(key)
        jumped = CategoricalLogits(noise.logits).sample(choice_key) == 1
        given_jump = Normal(noise.mean[1], jnp.sqrt(noise.variance[1])).sample(size_key)
        return jnp.where(jumped, jnp.exp(x / 2) * given_jump, y)

    def exp_exp(self, y: jax.Array, past: Past, without_jump: jax.Array) -> tuple[Any, Any, Any]:
        return -1.0, without_jump**2, -1.0

    def prior(self) -> Joint:
        return Joint(
            **super().prior().parts,
            jump_chance=Beta(2.0, 100.0),
            jump_mean=lambda mu: Normal(0.0, 3 * jnp.exp(mu / 2)),
            jump_sd=lambda mu: LogNormal(mu / 2 + np.log(2.0), 0.75),
        )

    def guess(self, y: np.ndarray) -> dict[str, Any]:
        return super().guess(y) | {"jump_mean": 0.0, "jump_sd": 2 * _typical_volatility(y)}

    def other_starts(self, y: np.ndarray) -> list[dict[str, Any]]:
        typical = _typical_volatility(y)
        return super().other_starts(y) + [
            {"jump_chance": chance, "jump_mean": mean * typical, "jump_sd": sd * typical}
            for chance, mean, sd in _KINDS_OF_JUMP
        ]

    def scales(self, y: np.ndarray) -> dict[str, float]:
        return super().scales(y) | {"jump_mean": _typical_volatility(y)}

    def _jump_or_not(self, x: jax.Array) -> MixtureGeneral:
        """The return's distribution. Its first component has no jump, and its second has one."""
        logits = jnp.stack([jnp.log1p(-self.jump_chance), jnp.log(self.jump_chance)])
        jumped = Normal(self.jump_mean, jnp.sqrt(jnp.exp(x) + self.jump_sd**2))
        components = [self.noise(jnp.exp(x / 2)), jumped]
        return MixtureGeneral(CategoricalLogits(logits), components, support=real)

    def _implied_noise(self, x: jax.Array, y: jax.Array) -> ImpliedNoise:
        """Without a jump e_t is known. With one it is normal, by regression on the return."""
        scale, total_variance = jnp.exp(x / 2), jnp.exp(x) + self.jump_sd**2
        return ImpliedNoise(
            mean=jnp.stack([y / scale, scale * (y - self.jump_mean) / total_variance]),
            variance=jnp.stack([0.0, self.jump_sd**2 / total_variance]),
            logits=self._jump_or_not(x).component_log_probs(y),
        )


def _typical_volatility(y: np.ndarray) -> float:
    return float(np.exp(typical_log_variance(y) / 2))
