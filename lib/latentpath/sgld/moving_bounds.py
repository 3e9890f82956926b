"""The one kind of model whose score Fisher's identity gets wrong."""

from collections.abc import Sequence
from typing import Any

import jax

from latentpath.core.densities import past_by_step
from latentpath.core.model import Model, with_values
from latentpath.core.observations import Observations
from latentpath.core.randomness import seeded_key
from latentpath.core.tracing import cache_by_structure, depends_on_argument
from latentpath.distributions.joint import Joint
from latentpath.distributions.operations import THREEFRY, support_bounds


def describe_moving_bounds(model: Model, data: Observations, free: Sequence[str]) -> str | None:
    """The identity leaves out the mass that crosses a bound as a parameter moves it."""
    moving = _in_bounds(*data.head(1).inputs(model, float))
    if not (names := [name for name in free if name in moving]):
        return None
    return (
        "SGLD's gradient is wrong in a parameter that moves the end of a law's support, as "
        f"{type(model).__name__} has in {', '.join(names)}. Hold that fixed, or use if2."
    )


@cache_by_structure
def _in_bounds(model: Model, y: Any, context: Any) -> list[str]:
    past = jax.tree.map(lambda rows: rows[0], past_by_step(y, context))
    x: Any = model.initial().sample(seeded_key(0, generator=THREEFRY))

    def bounds(values: dict[str, Any]) -> list[Any]:
        at, laws = with_values(model, values), []
        for law in (at.initial(), at.transition(x, past), at.emission(x, past)):
            laws += [law.part(name, x) for name in law.parts] if isinstance(law, Joint) else [law]
        return [support_bounds(getattr(law, "support", None)) for law in laws]

    return [
        name for name, value in model.params.items() if depends_on_argument(bounds, {name: value})
    ]
