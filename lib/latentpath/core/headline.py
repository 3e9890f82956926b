"""The names of a state's entries, and the one that stands for it in a fit's tables and plots."""

from typing import Any

import jax
import numpy as np

from latentpath.core.contract import Model, State


def headline(model: Model, states: State, axes: int, held: tuple[str, ...] = ()) -> Any:
    """The last named part that is not `held`, or the first entry, after `axes` leading axes."""
    if isinstance(states, dict):
        initial: Any = model.initial()
        states = states[[name for name in initial.parts if name not in held][-1]]
    return states.reshape(*states.shape[:axes], -1)[..., 0]


def named_entries(model: Model, states: State, axes: int) -> dict[str, Any]:
    """Each number of the state that moves, by a name such as G or x[1], after `axes` axes."""
    parts = {"x": states}
    if isinstance(states, dict):
        initial: Any = model.initial()
        parts = {n: states[n] for n in initial.parts if n not in model.constant_states()}
    return {
        name + (f"[{','.join(map(str, at))}]" if at else ""): part[(..., *at)]
        for name, part in parts.items()
        for at in np.ndindex(part.shape[axes:])
    }


def state_names(model: Model, shapes: Any) -> tuple[list[str], str]:
    """The names of `named_entries`, and that of the `headline` among them."""
    names = list(named_entries(model, jax.tree.map(lambda part: np.zeros(part.shape), shapes), 0))
    last = names[-1].partition("[")[0]
    return names, next(name for name in names if name.partition("[")[0] == last)
