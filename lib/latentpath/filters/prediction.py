"""Looking ahead from a particle filter: one date at a time, and past the end of the series."""

from typing import Any

import jax
import jax.numpy as jnp
from numpyro.distributions import Normal

from latentpath.core.densities import log_emission, past_by_step
from latentpath.core.model import Model, Past, State
from latentpath.core.randomness import sample_particles
from latentpath.filters.particle_recursion import TimeStep, propose_first, propose_next
from latentpath.filters.resampling import ancestors
from latentpath.filters.weights import normalise_weights, select_particles


@jax.jit(static_argnames="particles")
def predictive_ranks(
    model: Model, y: jax.Array, context: Any, key: jax.Array, particles: int
) -> tuple[State, jax.Array]:
    """The last filtered cloud, and by date P(Y_t < y_t | y_1..t-1) and P(Y_t > y_t | y_1..t-1)."""

    def step(x: State, date: TimeStep) -> tuple[State, jax.Array]:
        x = propose_next(model, x, date, particles, False)[0]

        def law(one: State) -> Any:
            return model.emission(one, date.past)

        if type(law(jax.tree.map(lambda leaf: leaf[0], x))) is Normal:
            z = jax.vmap(lambda one: (date.y - law(one).loc) / law(one).scale)(x)
            shares = jax.lax.erfc(jnp.stack([-z, z]) / 2**0.5) / 2
        else:
            fake = sample_particles(law, x, date.keys[2], particles)
            shares = jnp.stack([fake < date.y, fake > date.y]).astype(y.dtype)
        weights = normalise_weights(
            jax.vmap(lambda one: log_emission(model, one, date.y, date.past))(x)
        )
        parents = ancestors(date.keys[0], weights.relative, weights.total, "systematic")
        return select_particles(x, parents), shares.mean(axis=1) + 0 * weights.log_mean

    # Calling the first date a fresh start lets one loop serve them all, and compiles sooner.
    past = past_by_step(y, context)
    past = past._replace(fresh=jnp.arange(len(y)) == 0) if past.fresh is None else past
    dates = TimeStep(y, past, jax.random.split(key, (len(y), 3)))
    first = jax.tree.map(lambda rows: rows[0], dates)
    shapes = jax.eval_shape(lambda: propose_first(model, first, particles, False)[0])
    return jax.lax.scan(step, jax.tree.map(jnp.zeros_like, shapes), dates)


@jax.jit(static_argnames="horizon")
def simulate_ahead(
    model: Model, cloud: State, last: jax.Array, covariates: Any, key: jax.Array, horizon: int
) -> tuple[State, jax.Array]:
    """Futures from each state in a cloud. The first axes are (date, particle)."""
    size = len(jax.tree.leaves(cloud)[0])

    def step(carry: tuple[State, jax.Array], date: Any) -> tuple[Any, Any]:
        keys, row = date
        x = sample_particles(
            lambda was: model.transition(was[0], Past(was[1], row)), carry, keys[0], size
        )
        y = sample_particles(
            lambda at: model.emission(at[0], Past(at[1], row)), (x, carry[1]), keys[1], size
        )
        return ((x, y.astype(last.dtype)),) * 2

    start = cloud, jnp.broadcast_to(last, (size, *last.shape))
    return jax.lax.scan(step, start, (jax.random.split(key, (horizon, 2)), covariates))[1]
