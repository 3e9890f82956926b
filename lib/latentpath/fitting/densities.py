"""Whether a model's distributions have densities, and whether a failure to give one is a bug."""

from collections.abc import Callable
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
    """The class of the exception that evaluating a density raised, and its first line."""

    kind: type[Exception]
    message: str

    def __str__(self) -> str:
        return f"{self.kind.__name__} ({self.message})" if self.message else self.kind.__name__


def density_failure(model: Model, data: Observations, *, of_state: bool = True) -> Failure | None:
    """Return what the emission density raises, or with `of_state` any density; None if nothing."""
    emission, state = _failures(*data.head(1).inputs(model, np.float64))
    return emission or (state if of_state else None)


def has_densities(model: Model, data: Observations) -> bool:
    """Whether the initial, transition and emission distributions all have a density."""
    return density_failure(model, data) is None


def report_density_bugs(model: Model, data: Observations, *, choosing_method: bool) -> None:
    """Warn or raise if a density fails by accident, so that a bug does not pass for no density.

    NumPyro's way to say that a distribution has no density is `NotImplementedError`.

    Args:
        model: the user's.
        data: the series.
        choosing_method: the user named no method, so a faulty emission would change the default.
    """
    failure = density_failure(model, data)
    if failure is None or issubclass(failure.kind, NotImplementedError):
        return
    in_emission = density_failure(model, data, of_state=False) is not None
    problem = (
        f"Evaluating the density of {type(model).__name__}'s "
        f"{'observation' if in_emission else 'state'} raised {failure}"
    )
    remedy = "If it should have one, fix that; if not, raise NotImplementedError there"
    if not (choosing_method and in_emission):
        warn(f"{problem}, so exact answers are unavailable. {remedy}.")
    elif failure.kind is RuntimeError:  # which a distribution may well raise on purpose
        warn(f'{problem}, so gengibbs was chosen. {remedy}, or pass method="gengibbs".')
    else:
        raise InputError(f'{problem}. {remedy}, or pass method="gengibbs".')


@cache_by_structure
def _failures(model: Model, y: Any, context: Any) -> tuple[Failure | None, Failure | None]:
    """Trace the emission's density and the state's, and return what each raises."""
    past = jax.tree.map(lambda rows: rows[0], past_by_step(y, context))
    x = model.initial().sample(seeded_key(0, generator=THREEFRY))
    return (
        _failure_of(lambda: log_emission(model, x, y[0], past)),
        _failure_of(lambda: (model.initial().log_prob(x), log_transition(model, x, x, past))),
    )


def _failure_of(evaluate: Callable[[], Any]) -> Failure | None:
    try:
        evaluate()
    except Exception as error:
        return Failure(type(error), str(error).strip().partition("\n")[0].rstrip("."))
    return None
