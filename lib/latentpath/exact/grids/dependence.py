"""Questions about a model's form, which its present parameters must not settle by accident."""

from typing import Any

from latentpath.core.densities import log_emission, log_transition
from latentpath.core.model import Model, Past, with_values
from latentpath.core.randomness import seeded_key
from latentpath.core.tracing import cache_by_structure, depends_on_argument
from latentpath.distributions.operations import THREEFRY


def nudged(model: Model) -> Model:
    """Slightly other parameters, none of them zero. It is not checked."""
    return with_values(model, {n: v * 0.99 + 1e-3 * (v == 0) for n, v in model.params.items()})


@cache_by_structure
def reads_last_observation(model: Model, past: Past) -> tuple[bool, bool]:
    """Whether the transition does, and whether the emission does."""
    x: Any = model.initial().sample(seeded_key(0, generator=THREEFRY))
    return (
        depends_on_argument(lambda y: log_transition(model, x, x, past._replace(y=y)), past.y),
        depends_on_argument(lambda y: log_emission(model, x, past.y, past._replace(y=y)), past.y),
    )
