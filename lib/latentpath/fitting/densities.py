"""Whether a model's laws have densities, and whether asking for one shows a bug."""

from typing import Any, NamedTuple

import jax
import numpy as np

from latentpath.core.densities import log_emission, log_transition, past_by_step
from latentpath.core.model import Model
from latentpath.core.observations import Observations
from latentpath.core.randomness import seeded_key
from latentpath.core.tracing import cache_by_structure
from latentpath.distributions.operations import THREEFRY
from latentpath.errors import InputError, warn


class Failure(NamedTuple):
    """What asking for a density raised."""

    kind: type[Exception]
    message: str

    @property
    def deliberate(self) -> bool:
        """NotImplementedError is how numpyro says that a law has no density."""
        return issubclass(self.kind, NotImplementedError)

    def __str__(self) -> str:
        return self.kind.__name__ + f" ({self.message})" * bool(self.message)


def density_failure(model: Model, data: Observations, *, of_state: bool = True) -> Failure | None:
    """For the emission, and with `of_state` for the state's two laws too."""
    emission, state = _failures(*data.head(1).inputs(model, np.float64))
    return emission or (state if of_state else None)


def has_density(model: Model, data: Observations) -> bool:
    """Whether all three laws have one. `report_bugs` tells a lack from a fault."""
    return density_failure(model, data) is None


def report_bugs(model: Model, data: Observations, *, choosing: bool) -> None:
    """A density that fails by accident must not pass for one that does not exist.

    Args:
        choosing: the method is ours to choose, and a fault in the emission would change it.
    """
    failure = density_failure(model, data)
    if failure is None or failure.deliberate:
        return
    in_emission = density_failure(model, data, of_state=False) is not None
    problem = (
        f"Asking for the density of {type(model).__name__}'s "
        f"{'observation' if in_emission else 'state'} raised {failure}"
    )
    remedy = "If it should have one, mend that; if not, raise NotImplementedError there"
    if not (choosing and in_emission):
        warn(f"{problem}, so exact answers are unavailable. {remedy}.")
    elif failure.kind is RuntimeError:  # which a law may well raise on purpose
        warn(f'{problem}, so gengibbs was chosen. {remedy}, or pass method="gengibbs".')
    else:
        raise InputError(f'{problem}. {remedy}, or pass method="gengibbs".')


@cache_by_structure
def _failures(model: Model, y: Any, context: Any) -> tuple[Failure | None, Failure | None]:
    past = jax.tree.map(lambda a: a[0], past_by_step(y, context))
    x = model.initial().sample(seeded_key(0, generator=THREEFRY))
    return (
        _attempt(lambda: log_emission(model, x, y[0], past)),
        _attempt(lambda: (model.initial().log_prob(x), log_transition(model, x, x, past))),
    )


def _attempt(density: Any) -> Failure | None:
    try:
        density()
    except Exception as error:
        return Failure(type(error), str(error).strip().partition("\n")[0].rstrip("."))
    return None
