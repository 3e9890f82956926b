"""What a model's methods read, whatever values its parameters have now."""

from typing import Any

from latentpath.core.densities import log_emission, log_transition
from latentpath.core.model import Model, Past, with_values
from latentpath.core.randomness import seeded_key
from latentpath.core.tracing import cache_by_structure, depends_on_argument
from latentpath.distributions.operations import THREEFRY


def perturbed(model: Model) -> Model:
    """Return an unchecked `model` with slightly different parameters, none of them zero."""
    values = {name: 0.99 * value + 1e-3 * (value == 0) for name, value in model.params.items()}
    return with_values(model, values)


@cache_by_structure
def reads_last_observation(model: Model, past: Past) -> tuple[bool, bool]:
    """Return whether the transition reads `past.y`, and whether the emission does."""
    x: Any = model.initial().sample(seeded_key(0, generator=THREEFRY))
    return (
        depends_on_argument(lambda y: log_transition(model, x, x, past._replace(y=y)), past.y),
        depends_on_argument(lambda y: log_emission(model, x, past.y, past._replace(y=y)), past.y),
    )
