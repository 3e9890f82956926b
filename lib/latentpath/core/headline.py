"""The one number that stands for a state, in a fit's tables and plots."""

from typing import Any

from latentpath.core.contract import Model, State


def headline(model: Model, states: State, axes: int, held: tuple[str, ...] = ()) -> Any:
    """The last named part that is not `held`, or the first entry, after `axes` leading axes."""
    if isinstance(states, dict):
        initial: Any = model.initial()
        states = states[[name for name in initial.parts if name not in held][-1]]
    return states.reshape(*states.shape[:axes], -1)[..., 0]
