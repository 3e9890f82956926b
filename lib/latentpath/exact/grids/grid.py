"""Quadrature nodes, and a first guess at where to put them."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.distributions import constraints
from numpyro.distributions.transforms import biject_to

from latentpath.core.model import Past
from latentpath.core.randomness import sample_particles, seeded_key
from latentpath.core.tracing import cache_by_structure, depends_on_argument
from latentpath.distributions.operations import fixed_support, support_bounds
from latentpath.errors import NumericalError
from latentpath.exact.grids.scalar_state import ScalarView
from latentpath.exact.recursions.time_steps import TimeStep, take_rows

_PILOT_STATES, _PILOT_DATES = 256, 32
_SET_BY_PARAMETERS = object()
_MEDIAN_NORMAL_GAP = 0.954  # between two standard normal draws


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Grid:
    """The trapezoid rule on `nodes` points from `lower` to `upper`. A JAX pytree.

    Its error falls faster than any power of the spacing when the densities are smooth. For a
    bounded state the bounds are on the unconstrained scale, such as the log of a positive state.
    A model with `jumps` gets Gauss-Legendre panels on the same range, cut at each date's jumps.

    Attributes:
        held: parts of a `Joint` state that are constant, and so need no nodes.
        log_space: never leave logarithms. Slower, and needed only where probabilities underflow.
        finite: the nodes are all the values of a finite state, so the sum is exact.
    """

    lower: Any
    upper: Any
    nodes: int = dataclasses.field(metadata={"static": True})
    held: tuple[str, ...] = dataclasses.field(default=(), metadata={"static": True})
    log_space: bool = dataclasses.field(default=False, metadata={"static": True})
    finite: bool = dataclasses.field(
        default=False, repr=False, metadata={"static": True, "later": True}
    )

    @property
    def spacing(self) -> Any:
        return 1.0 if self.finite else (self.upper - self.lower) / (self.nodes - 1)


class Pilot(NamedTuple):
    lower: float
    upper: float
    step: float  # the typical deviation of one transition


def pilot(view: ScalarView, dates: TimeStep) -> Pilot:
    """Where the model's state goes, and how finely, judged from a small simulation."""
    rows = np.linspace(min(1, len(dates.y) - 1), len(dates.y) - 1, _PILOT_DATES).astype(int)
    first, once, again = jax.device_get(
        pilot_draws(view, take_rows(dates.past, rows), seeded_key(0))
    )
    with np.errstate(invalid="ignore"):
        gaps = np.abs(once - again)
    if not np.isfinite(first).all() or not (gaps > 0).any():
        raise NumericalError(
            "The model's state has no spread, or is NaN, so quadrature cannot integrate over it. "
            "Check its parameters, and that it reads past.y through past.y_or."
        )
    reached = np.r_[first, once[np.isfinite(once)]]
    margin = np.ptp(reached) / 2
    step = np.nanmedian(gaps) / _MEDIAN_NORMAL_GAP
    return Pilot(float(reached.min() - margin), float(reached.max() + margin), float(step))


@jax.jit
def pilot_draws(view: ScalarView, past: Past, key: jax.Array) -> tuple[jax.Array, ...]:
    """First states, and two steps from each at a spread of dates.

    Longer paths could explode, because they would be driven by data that they do not fit.
    """
    keys = jax.random.split(key, len(past.y) + 1)
    first = sample_particles(lambda _: view.initial(), None, keys[0], _PILOT_STATES).ravel()

    def step_twice(key: jax.Array, past: Past) -> jax.Array:
        twice = jnp.tile(first, 2)
        return sample_particles(lambda x: view.transition(x, past), twice, key, len(twice)).reshape(
            2, -1
        )

    drawn = jax.vmap(step_twice, out_axes=1)(keys[1:], past)
    to_state = state_transform(view, jax.tree.map(lambda a: a[0], past))
    return to_state.inv(first), *to_state.inv(drawn)


def state_transform(view: ScalarView, past: Past) -> Any:
    """The map from the grid's scale to the state's."""
    support = _known_support(view, past, 0.0)
    if support is _SET_BY_PARAMETERS:
        support = _support(view, past)
    return biject_to(constraints.real if support is None or support.is_discrete else support)


@cache_by_structure  # abstract values keep numpyro from checking the law at a point outside its domain
def _known_support(view: ScalarView, past: Past, x: jax.Array) -> Any:
    """None if it moves from date to date."""
    if (support := fixed_support(view.transition(x, past))) is not None:
        return support

    def ends(given: tuple[jax.Array, Past]) -> list[Any]:
        return support_bounds(view.transition(*given).support)

    return (
        _SET_BY_PARAMETERS if ends((x, past)) and not depends_on_argument(ends, (x, past)) else None
    )


@jax.jit
def _support(view: ScalarView, past: Past) -> Any:
    return view.transition(jnp.zeros(()), past).support
