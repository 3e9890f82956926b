"""Detecting a support that depends on the parameters, as in Uniform(0, theta).

Fisher's identity, equation (2) of Aicher et al., differentiates under the integral sign. That
leaves out the probability mass that crosses a bound as a parameter moves it.
"""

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


def describe_moving_support(model: Model, data: Observations, free: Sequence[str]) -> str | None:
    """Return a message naming the `free` parameters that move a support, or None if none does."""
    moving = _parameters_in_supports(*data.head(1).inputs(model, float))
    if not (names := [name for name in free if name in moving]):
        return None
    return (
        "SGLD's gradient is wrong in a parameter that moves the end of a distribution's support, "
        f"as {type(model).__name__} has in {', '.join(names)}. Hold that fixed, or use if2."
    )


@cache_by_structure
def _parameters_in_supports(model: Model, y: Any, context: Any) -> list[str]:
    """Return the parameters from which a bound of any of the model's distributions is computed."""
    past = jax.tree.map(lambda rows: rows[0], past_by_step(y, context))
    x: Any = model.initial().sample(seeded_key(0, generator=THREEFRY))

    def bounds(values: dict[str, Any]) -> list[Any]:
        varied = with_values(model, values)
        parts = []
        for whole in (varied.initial(), varied.transition(x, past), varied.emission(x, past)):
            if isinstance(whole, Joint):
                parts += [whole.part(name, x) for name in whole.parts]
            else:
                parts.append(whole)
        # A user's distribution need not state a support.
        return [support_bounds(getattr(part, "support", None)) for part in parts]

    return [
        name for name, value in model.params.items() if depends_on_argument(bounds, {name: value})
    ]
