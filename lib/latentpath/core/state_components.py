"""Names for the numbers in a state, and the primary one, which a fit's tables and plots show."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from latentpath.core.model import Model, State


def split_entries(arrays: Mapping[str, Any], axes: int = 0) -> dict[str, Any]:
    """Give each entry of an array its own name: a matrix phi gives "phi[0,0]", "phi[0,1]", ...

    Args:
        arrays: by name.
        axes: how many leading axes, such as time or chain, to leave whole.

    Returns:
        By entry, an array with only those axes. A scalar keeps its name.
    """
    return {
        name + (f"[{','.join(map(str, at))}]" if at else ""): array[(..., *at)]
        for name, array in arrays.items()
        for at in np.ndindex(array.shape[axes:])
    }


def primary_component(model: Model, states: State, axes: int, held: tuple[str, ...] = ()) -> Any:
    """Return the last part of a `Joint` state, or the first entry of a vector.

    Args:
        model: whose states these are.
        states: each with `axes` leading axes, which are kept.
        axes: how many.
        held: parts to pass over, because they are constant.
    """
    if isinstance(states, dict):
        initial: Any = model.initial()
        states = states[[name for name in initial.parts if name not in held][-1]]
    return states.reshape(*states.shape[:axes], -1)[..., 0]


def named_components(model: Model, states: State, axes: int) -> dict[str, Any]:
    """Return each number of the state that varies, by a name such as G or x[1].

    `states` has `axes` leading axes, which are kept.
    """
    if not isinstance(states, dict):
        return split_entries({"x": states}, axes)
    initial: Any = model.initial()
    varying = [name for name in initial.parts if name not in model.constant_states()]
    return split_entries({name: states[name] for name in varying}, axes)


def component_names(model: Model, shapes: Any) -> tuple[list[str], str]:
    """Return the names of all components and of the primary one, from `Signature.state`."""
    zeros = jax.tree.map(lambda part: np.zeros(part.shape), shapes)
    names = list(named_components(model, zeros, 0))
    last_part = names[-1].partition("[")[0]
    return names, next(name for name in names if name.partition("[")[0] == last_part)
