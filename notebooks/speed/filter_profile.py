# %% [markdown]
# # Where a filter's time goes
#
# One time step of a bootstrap filter draws random numbers, moves the particles, weights them and
# resamples them. We time the library's own function for each stage, and then the whole filter.

# %% tags=["parameters"]
level = "paper"
seed = 0
sizes = [2000, 100000]  # the numbers of particles

# %% tags=["hide-input"]
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from numpyro.distributions import Normal

import latentpath as lp
from latentpath.book import Page
from latentpath.book.measuring import timed
from latentpath.core.observations import cast
from latentpath.core.randomness import sample_particles, seeded_key
from latentpath.distributions.normal_sampling import normal_from_bits
from latentpath.filters import particle_recursion as recursion
from latentpath.filters.cumulative_sum import integer_cumsum
from latentpath.filters.weights import moments, normalise_weights, select_particles
from latentpath.runtime.kernels import jit_kernel

page = Page("speed", level, seed, brief=True)

# %%
MODELS = {
    "Basic": lp.models.StochasticVolatility(mu=0.0, phi=0.98, sigma=0.15),
    "Leverage": lp.models.StochasticLeverage(sigma_nu=0.011, mu_h=-0.25, phi=0.982, sigma_eta=0.93),
}

# %% [markdown]
# Each stage runs in a loop of its own, in float32, and is compiled as the filter is. Its inputs
# come from the last step of a real filter. A stage that lies inside another is subtracted from it:
# random bits, for instance, cost a normal draw less its conversion from bits. So a very cheap stage
# can come out a little below zero.

# %% tags=["hide-input"]
FEW_PARTICLES = 16  # so few that a time step costs only its overhead


@jax.jit(static_argnames="stage")
def repeat(stage: Callable, inputs: tuple, steps: recursion.TimeStep) -> Any:
    def once(carry: tuple, step: recursion.TimeStep) -> tuple[Any, None]:
        inputs = jax.lax.optimization_barrier(carry[0])  # or XLA would do the work only once
        return (inputs, stage(step, *inputs)), None

    shapes = jax.eval_shape(stage, jax.tree.map(lambda rows: rows[0], steps), *inputs)
    return jax.lax.scan(once, (inputs, jax.tree.map(jnp.zeros_like, shapes)), steps)[0][1]


def calls(model: lp.models.Model, size: int, length: int, seed: int) -> dict[str, Callable]:
    """By name, calls that each take `length` time steps."""
    y = lp.models.simulate(model, length, seed=seed).y.to_numpy(np.float32)
    model, key = cast(model, np.float32), seeded_key(seed)
    whole = functools.partial(recursion.compiled_particle_filter(), model, y, key)
    history = whole(particles=size, history=True).history
    x, last_weights, ancestors = jax.tree.map(lambda rows: rows[-1], history)
    weights = jax.jit(normalise_weights)(np.log(last_weights))
    offspring = np.bincount(ancestors, minlength=size).astype(np.int32)
    bits = np.random.default_rng(seed).integers(2**32, size=size, dtype=np.uint32)
    stages = {
        "draw": (
            lambda step: sample_particles(lambda _: Normal(), None, step.proposal_key, size),
            (),
        ),
        "convert": (lambda _, bits: normal_from_bits(bits), (bits,)),
        "propose": (
            lambda step, model, x: recursion.propose_next(model, x, step, size)[0],
            (model, x),
        ),
        "weight": (
            lambda step, model, x: normalise_weights(recursion.log_emissions(model, x, step)),
            (model, x),
        ),
        "sum": (
            lambda _, w, n: (integer_cumsum(w, 2.0**30, jnp.int32), integer_cumsum(n, 1, n.dtype)),
            (last_weights, offspring),
        ),
        "resample": (lambda step, w: w.resample(step.resampling_key), (weights,)),
        "select": (lambda _, x, ancestors: select_particles(x, ancestors), (x, ancestors)),
        "moments": (lambda _, x, w: moments(x, w), (x, weights)),
    }
    loop = jit_kernel(repeat, ("stage",), barriers=True)
    steps = jax.jit(recursion.time_steps)(y, None, key)
    return {name: functools.partial(loop, *stage, steps) for name, stage in stages.items()} | {
        "whole": functools.partial(whole, particles=size),
        "overhead": functools.partial(whole, particles=FEW_PARTICLES),
    }


@page.experiment(
    sizes=tuple(sizes),
    work=2_000_000,  # particles times time steps, in one call
    rounds=25,
    quick={"sizes": (512,), "work": 5120, "rounds": 1},
    timings=("nanoseconds",),
)
def filter_stages(seed: int, sizes: tuple, work: int, rounds: int) -> pd.DataFrame:
    with jax.enable_x64(False):
        timers = {
            (model, size, name): call
            for model in MODELS
            for size in sizes
            for name, call in calls(MODELS[model], size, work // size, seed).items()
        }
        seconds = [
            [timed(lambda call: jax.block_until_ready(call()), c).running for c in timers.values()]
            for _ in range(rounds)
        ]
    table = pd.DataFrame(list(timers), columns=["model", "particles", "call"])
    return table.assign(nanoseconds=1e9 * np.min(seconds, axis=0) / work)


# %% tags=["hide-input"]
cost = filter_stages.table.set_index(["model", "particles", "call"])["nanoseconds"].unstack()
draws = cost.index.get_level_values("model").map({"Basic": 1, "Leverage": 2}).to_numpy()
stages = pd.DataFrame(
    {
        "Random bits": draws * (cost["draw"] - cost["convert"]),
        "Bits to normals": draws * cost["convert"],
        "Transition": cost["propose"] - draws * cost["draw"],
        "Emission and weights": cost["weight"],
        "Two cumulative sums": cost["sum"],
        "Counting offspring": cost["resample"] - cost["sum"],
        "Copying ancestors": cost["select"],
        "Filtered moments": cost["moments"],
    }
)
totals = {
    "Sum of the stages": stages.sum(axis=1),
    "The whole filter": cost["whole"],
    "Of which loop overhead": cost["overhead"],
}
page.table(
    stages.assign(**totals).set_axis([f"{model}, {size:,}" for model, size in cost.index]).T,
    "Nanoseconds for one particle at one time step, by model and number of particles: the least of "
    f"{filter_stages.settings['rounds']} timings on {filter_stages.about['hardware']}. The "
    f"overhead is the time of a filter with {FEW_PARTICLES} particles, over the column's number.",
    filter_stages,
    digits=2,
)
shares = 100 * stages.div(stages.sum(axis=1), axis=0)
groups = {
    "random": ["Random bits", "Bits to normals"],
    "model": ["Transition", "Emission and weights"],
    "scalar": ["Counting offspring", "Copying ancestors"],
    "sums": ["Two cumulative sums", "Filtered moments"],
}
by_group = {name: shares[names].sum(axis=1) for name, names in groups.items()}
page.quote(**{name: f"{s.min():.0f}% to {s.max():.0f}%" for name, s in by_group.items()})

# %% [markdown]
# ## What holds the rest
#
# No stage dominates, so no one change would make the filter twice as fast.
#
# - **Random numbers** take {glue:text}`random` of the time. Every normal draw needs ten rounds of
#   the Philox generator, and then a logarithm, a square root and a polynomial. Those rounds make
#   four words, which JAX folds into one. Using all four would be cheaper, but would change what
#   every seed gives.
# - **The model and its weights** take {glue:text}`model`. That is the model's own formulas, and an
#   exponential for each weight.
# - **Counting offspring and copying ancestors** take {glue:text}`scalar`. Each writes or reads at a
#   computed address, which XLA, the compiler beneath JAX, does for one particle at a time.
# - **Cumulative sums and moments** take {glue:text}`sums`. Each of XLA's loops on a CPU writes one
#   array, so a sum cannot ride along in the loop that made its terms, as it would in C.
#
# A particle costs no more in the large filter than in the small one, so the processor's cache is
# not the limit at these sizes. With `ess_threshold`, most steps skip the cumulative sums, the
# counting and the copying.
