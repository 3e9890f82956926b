"""The ABC particle filter, which simulates observations in place of evaluating their density."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from latentpath.core.densities import past_by_step
from latentpath.core.model import Model
from latentpath.core.observations import prepare
from latentpath.core.randomness import sample_particles, seeded_key
from latentpath.core.scanning import scan_steps
from latentpath.core.simulation import simulate
from latentpath.errors import InputError
from latentpath.filters.execution import choose_precision
from latentpath.filters.particle_recursion import TimeStep, propose_first, propose_next
from latentpath.filters.quantiles import LEVELS, FilteredQuantiles, check_levels, label_quantiles
from latentpath.filters.resampling import ancestors
from latentpath.filters.weights import moments, normalise_weights, select_particles
from latentpath.runtime.kernels import jit_kernel
from latentpath.runtime.validation import check_between, check_count

_TOLERANCES = (0.002, 0.005, 0.01, 0.02, 0.04, 0.08, 0.16, 0.32)
_RANKED, _KEPT = 1000, 4000  # particles that set the kernel's width, and that give the quantiles


def abc_filter(
    model: Model,
    y: Any,
    *,
    particles: int = 2000,
    tolerance: float = 0.05,
    levels: Sequence[float] = LEVELS,
    seed: int = 0,
    covariates: Any = None,
) -> FilteredQuantiles:
    """Weigh each particle by how near an observation simulated from it falls to the real one.

    Args:
        tolerance: the share of simulations that get any weight from the parabolic kernel. Its
            width so adapts to each date, and an outlier cannot empty the filter. `tune_abc`
            chooses it.
    """
    model, data = prepare(model, y, covariates)
    data.require_hidden_state("The ABC filter")
    if getattr(data.signature.state, "shape", None) != () or data.y.ndim != 1:
        raise InputError(
            "The ABC filter needs a scalar state and observation; use particle_filter."
        )
    dtype = choose_precision(None, model, data)
    share = dtype.type(check_between("tolerance", tolerance, 0, 1))
    with jax.enable_x64(dtype == np.float64):
        inputs = *data.inputs(model, dtype), seeded_key(seed), share
        found = jit_kernel(_run, ("size",))(
            *inputs, size=check_count("particles", particles, least=2)
        )
    mean, variance, draws = jax.device_get(found)
    table = np.quantile(draws, check_levels(levels), axis=1).T
    return label_quantiles(mean, np.sqrt(variance), table, levels, data)


def tune_abc(model: Model, *, particles: int = 2000, length: int = 2000, seed: int = 0) -> float:
    """The tolerance with the lowest pinball loss against the true states of a simulated series."""
    check_count("particles", particles, least=2)
    world, levels = simulate(model, length, seed=seed), np.linspace(0.05, 0.95, 10)

    def loss(tolerance: float) -> float:
        how = {"particles": particles, "tolerance": tolerance, "levels": list(levels), "seed": seed}
        miss = abc_filter(model, world.y, **how).quantiles.rsub(world.states, axis=0).to_numpy()  # type: ignore[arg-type]
        return float(np.maximum(levels * miss, (levels - 1) * miss).mean())

    return min(_TOLERANCES, key=loss)


@jax.jit(static_argnames="size")
def _run(model: Model, y: jax.Array, covariates: Any, key: jax.Array, share: Any, size: int) -> Any:
    spread = np.linspace(0, size - 1, min(size, _RANKED)).astype(int)

    def assimilate(x: jax.Array, date: TimeStep) -> tuple[jax.Array, Any]:
        fake = sample_particles(lambda one: model.emission(one, date.past), x, date.keys[2], size)
        gaps = jnp.abs(fake - date.y)
        width = 1.001 * jnp.quantile(gaps[spread], share) + 1e-18
        kernel = jnp.maximum(1 - (gaps / width) ** 2, 0.0)
        weights = normalise_weights(jnp.where(jnp.isnan(date.y), 0.0, jnp.log(kernel)))
        kept = select_particles(
            x, ancestors(date.keys[0], weights.relative, weights.total, "systematic")
        )
        return kept, (*moments(x, weights), kept[:: max(size // _KEPT, 1)])

    def first(date: TimeStep) -> tuple[jax.Array, Any]:
        return assimilate(propose_first(model, date, size, False)[0], date)

    def step(x: jax.Array, date: TimeStep) -> tuple[jax.Array, Any]:
        return assimilate(propose_next(model, x, date, size, False)[0], date)

    dates = TimeStep(y, past_by_step(y, covariates), jax.random.split(key, (len(y), 3)))
    return scan_steps(first, step, dates)[1]
