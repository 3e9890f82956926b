"""Uncollapsed Gen-Gibbs, which conditions on a drawn path, and its summary statistics.

It is the form nearest to the paper's abstract, and the one for a model with its own `summaries`.
The target is p(theta, x | y), and a sweep is

    1. x ~ p(x | theta, y), by `backward_sampling`;
    2. each theta_j ~ p(theta_j | the other parameters, S_j(x, y)), by its own network.

S_j depends on which part of the model theta_j acts on, and reads no free parameter. Two additions
of ours reduce the errors that build up in so slow a chain:

- Learned paths. The networks train on paths from step 1, and not on the true ones. Step 1 is then
  an exact conditional of the joint distribution that they learn.
- Thinning. Parameters of the state alone see every k-th state, which constrains them less. That
  integrates out the states between, so these parameters are drawn last, just before a new path.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from latentpath.core.protocols import HasSummaries
from latentpath.gengibbs.backward_sampling import draw_path
from latentpath.gengibbs.learned_filter import LearnedFilter
from latentpath.gengibbs.quantile_network import QuantileNetwork
from latentpath.gengibbs.simulator import Simulator
from latentpath.runtime.devices import jit

# Values of asinh(residual) at which its distribution function is a summary.
_THRESHOLDS = np.array([-3.6, -2.6, -1.8, -1.1, -0.4, 0.4, 1.1, 1.8, 2.6, 3.6], np.float32)


def path_summaries(
    simulator: Simulator, x: jax.Array, y: jax.Array, stride: int
) -> dict[str, jax.Array]:
    """Summarise a path `x` and its series `y`, thinning by `stride`.

    Returns:
        A vector for each of the `parameter_parts`: "state", "emission" and "both".
    """
    residual, observed = simulator.residual(x, jnp.nan_to_num(y)), ~jnp.isnan(y)
    weights, asinh = observed / observed.sum(), jnp.arcsinh(residual)
    # A smoothed distribution function, which like quantiles is stable under any tails.
    distribution = weights @ jnp.tanh(2 * (asinh[:, None] - _THRESHOLDS))
    position = simulator.grid_position(x)
    position -= position.mean()
    moments = [
        weights @ asinh,
        *(jnp.log(weights @ size) for size in (asinh**2, jnp.abs(asinh), residual**2)),
        weights @ (asinh * position),
        weights @ (jnp.abs(asinh) * position),
    ]
    of_emission, changes = jnp.concatenate([distribution, jnp.stack(moments)]), jnp.diff(x)
    leverage = (weights * asinh)[:-1] @ changes / changes.std()
    summaries = {
        "emission": of_emission,
        "state": _autoregression_summaries(x[::stride]),
        "both": jnp.concatenate([of_emission, _autoregression_summaries(x), leverage[None]]),
    }
    if not isinstance(simulator.model, HasSummaries):
        return summaries
    own = jnp.ravel(simulator.model.summaries(x, y))
    return {part: jnp.concatenate([values, own]) for part, values in summaries.items()}


@jit(static_argnames=("length", "stride"))
def simulate_path_summaries(
    learned: LearnedFilter,
    backward: QuantileNetwork,
    gaps: Any,
    true_paths: Any,
    points: jax.Array,
    key: jax.Array,
    length: int,
    stride: int,
) -> dict[str, jax.Array]:
    """Return the `path_summaries` of one series of this `length` from each of the `points`.

    A share `gaps` of each is missing. Its path is drawn from the networks, unless `true_paths`.
    """

    def simulate(point: jax.Array, keys: jax.Array) -> dict[str, jax.Array]:
        x, y = learned.simulator.simulate(point, keys[0], length)
        y = jnp.where(jax.random.uniform(keys[1], y.shape) < gaps, jnp.nan, y)
        path = jax.lax.cond(
            true_paths, lambda: x, lambda: draw_path(learned, backward, point, y, keys[2])
        )
        return path_summaries(learned.simulator, path, y, stride)

    return jax.vmap(simulate)(points, jax.random.split(key, (len(points), 3)))


def _autoregression_summaries(x: jax.Array) -> jax.Array:
    """Statistics for a Gaussian AR(1), in forms that are nearly linear in its parameters.

    For the standardised path, the mean squares of neighbours' differences and sums estimate
    2 (1 - phi) and 2 (1 + phi). The log of their ratio estimates the unconstrained phi.
    """
    mean, sd = x.mean(), x.std()
    z = (x - mean) / sd
    differences, sums = jnp.mean(jnp.diff(z) ** 2), jnp.mean((z[1:] + z[:-1]) ** 2)
    noise_variance = sd**2 * differences * sums / (differences + sums)
    logs = (jnp.log(value) for value in (sd, sums / differences, noise_variance))
    return jnp.stack([mean, *logs, z[0] + z[-1]])
