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
    """How many numbers in the state move."""
    return sum(part.size for part in _moving(model, data))


def is_continuous_scalar(model: Model, data: Observations) -> bool:
    """Whether the state is one continuous number."""
    return state_dimension(model, data) == 1 and not _discrete(model, data)


def reason_unsupported(model: Model, data: Observations) -> str | None:
    """Why quadrature cannot serve the model, or None if it can."""
    name, size = type(model).__name__, state_dimension(model, data)
    if size not in (1, 2):
        return f"Quadrature (rqi) needs a state of one or two dimensions, and {name}'s has {size}."
    if determined := [
        n for n in data.signature.deterministic_parts if n not in model.constant_states()
    ]:
        return (
            f"Quadrature (rqi) needs noise in every part of the state, and {name}'s "
            f"{determined[0]} has none."
        )
    if size == 2 and (data.states is not None or isinstance(model, HasJumps)):
        return f"Observed states and jumps need a one-dimensional state, and {name}'s has two."
    if _discrete(model, data) > sum(count > 0 for count in value_counts(model, data)):
        return (
            f"Quadrature (rqi) needs a discrete state to take the values 0, 1, ... up to a fixed "
            f"number, as a Categorical does, and {name}'s does not."
        )
    return None


def check_reach(model: Model, data: Observations) -> None:
    if reason := reason_unsupported(model, data):
        raise InputError(f"{reason} You can use if2 and the particle filter, which take any state.")


def require_scalar_state(
    what: str, model: Model, data: Observations, *, finite: bool = False
) -> None:
    """Refuse a state of two numbers, and a finite one unless it is allowed."""
    check_reach(model, data)
    if is_continuous_scalar(model, data) or (finite and state_dimension(model, data) == 1):
        return
    zeroed = [name for name in model.params if _zero_holds_a_state(model, name)]
    remedy = f"Hold {zeroed[0]} at 0 to make it so, or use" if zeroed else "Use"
    raise InputError(
        f"{what} needs a state of one {'' if finite else 'continuous '}dimension, which "
        f"{type(model).__name__}'s is not. {remedy} rqi.smooth for each date's law."
    )


def value_counts(model: Model, data: Observations) -> tuple[int, ...]:
    """By axis, how many values a finite state takes, and otherwise zero."""
    size = state_dimension(model, data)
    if not _discrete(model, data):
        return (0,) * size
    view = (ScalarView if size == 1 else PairView)(model, tuple(model.constant_states()))
    return _value_counts(view, example_past(data), 0.0)


@cache_by_structure
def _value_counts(view: Any, past: Past, x: jax.Array) -> tuple[int, ...]:
    if isinstance(view, ScalarView):
        return (_count(view.transition(x, past)),)
    return tuple(_count(view.transition(axis, (x, x), (x, x), past)) for axis in (0, 1))


def _count(law: Any) -> int:
    if not (law.is_discrete and getattr(law, "has_enumerate_support", False)):
        return 0
    try:
        with jax.ensure_compile_time_eval():
            values = np.ravel(law.enumerate_support(expand=False))
    except (NotImplementedError, jax.errors.JAXTypeError):  # the list moves with the state
        return 0
    return len(values) if np.array_equal(values, np.arange(len(values))) else 0


def _moving(model: Model, data: Observations) -> list[Any]:
    held, state = model.constant_states(), data.signature.state
    moving = {n: s for n, s in state.items() if n not in held} if isinstance(state, dict) else state
    return jax.tree.leaves(moving)


def _discrete(model: Model, data: Observations) -> int:
    parts = _moving(model, data)
    return sum(part.size for part in parts if not jnp.issubdtype(part.dtype, jnp.floating))


def _zero_holds_a_state(model: Model, name: str) -> bool:
    try:
        return bool(model.replace(**{name: 0.0}).constant_states())
    except InputError:
        return False
