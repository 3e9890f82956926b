"""Which states quadrature can serve, and why it cannot serve the others."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from latentpath.core.model import Model, Past
from latentpath.core.observations import Observations
from latentpath.core.protocols import HasJumps
from latentpath.core.tracing import cache_by_structure
from latentpath.errors import InputError
from latentpath.exact.grids.pair_state import PairView
from latentpath.exact.grids.scalar_state import ScalarView
from latentpath.exact.recursions.time_steps import example_past


def state_dimension(model: Model, data: Observations) -> int:
    """Return how many numbers in the model's state are not constant."""
    return sum(part.size for part in _varying_parts(model, data))


def is_continuous_scalar(model: Model, data: Observations) -> bool:
    """Whether the state is one continuous number, apart from any constant parts."""
    return state_dimension(model, data) == 1 and not _discrete_dimension(model, data)


def reason_unsupported(model: Model, data: Observations) -> str | None:
    """Return a sentence on why quadrature cannot serve `model` on `data`, or None if it can."""
    name, size = type(model).__name__, state_dimension(model, data)
    if size not in (1, 2):
        return f"Quadrature (rqi) needs a state of one or two dimensions, and {name}'s has {size}."
    for part in data.signature.deterministic_parts:
        if part not in model.constant_states():
            return (
                f"Quadrature (rqi) needs noise in every part of the state, and {name}'s {part} "
                "has none."
            )
    if size == 2 and (data.states is not None or isinstance(model, HasJumps)):
        return f"Observed states and jumps need a one-dimensional state, and {name}'s has two."
    if _discrete_dimension(model, data) > np.count_nonzero(value_counts(model, data)):
        return (
            f"Quadrature (rqi) needs a discrete state to take the values 0, 1, ... up to a fixed "
            f"number, as a Categorical does, and {name}'s does not."
        )
    return None


def check_supported(model: Model, data: Observations) -> None:
    """Raise `InputError` if quadrature cannot serve `model` on `data`."""
    if reason := reason_unsupported(model, data):
        raise InputError(f"{reason} You can use if2 and the particle filter, which take any state.")


def require_scalar_state(
    what: str, model: Model, data: Observations, *, finite: bool = False
) -> None:
    """Raise `InputError` unless quadrature serves the model and its state is one number.

    Args:
        what: the name of the function or option that needs this, for the message.
        model: adapted to the series.
        data: the series.
        finite: allow a finite state too.
    """
    check_supported(model, data)
    if is_continuous_scalar(model, data) or (finite and state_dimension(model, data) == 1):
        return
    switches = [name for name in model.params if _zero_makes_a_part_constant(model, name)]
    remedy = f"Hold {switches[0]} at 0 to make it so, or use" if switches else "Use"
    raise InputError(
        f"{what} needs a state of one {'' if finite else 'continuous '}dimension, which "
        f"{type(model).__name__}'s is not. {remedy} rqi.smooth for the state's distribution at "
        "each time step."
    )


def value_counts(model: Model, data: Observations) -> tuple[int, ...]:
    """Return for each axis of the state its number of values if that is finite, and else zero."""
    size = state_dimension(model, data)
    if not _discrete_dimension(model, data):
        return (0,) * size
    view = (ScalarView if size == 1 else PairView)(model, tuple(model.constant_states()))
    return _value_counts(view, example_past(data), 0.0)


@cache_by_structure
def _value_counts(view: Any, past: Past, x: jax.Array) -> tuple[int, ...]:
    if isinstance(view, ScalarView):
        return (_value_count(view.transition(x, past)),)
    return tuple(_value_count(view.transition(axis, (x, x), (x, x), past)) for axis in (0, 1))


def _value_count(distribution: Any) -> int:
    """n if the support is 0, 1, ..., n - 1, and otherwise zero."""
    if not (distribution.is_discrete and distribution.has_enumerate_support):
        return 0
    try:
        with jax.ensure_compile_time_eval():
            values = np.ravel(distribution.enumerate_support(expand=False))
    except (NotImplementedError, jax.errors.JAXTypeError):  # the support depends on the state
        return 0
    return len(values) if np.array_equal(values, np.arange(len(values))) else 0


def _varying_parts(model: Model, data: Observations) -> list[Any]:
    state = data.signature.state
    if isinstance(state, dict):
        held = model.constant_states()
        state = {name: part for name, part in state.items() if name not in held}
    return jax.tree.leaves(state)


def _discrete_dimension(model: Model, data: Observations) -> int:
    parts = _varying_parts(model, data)
    return sum(part.size for part in parts if not jnp.issubdtype(part.dtype, jnp.floating))


def _zero_makes_a_part_constant(model: Model, name: str) -> bool:
    try:
        return bool(model.replace(**{name: 0.0}).constant_states())
    except InputError:
        return False
