"""One IF2 search, from its starting values to an estimate with its log-likelihood."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from latentpath.core.free_parameters import Point, constrain, flatten_parameters
from latentpath.core.model import Model
from latentpath.core.observations import Observations, cast
from latentpath.core.randomness import seeded_key
from latentpath.filters.averaging import Estimate, log_mean_exp
from latentpath.filters.execution import check_loglik, describe_collapse
from latentpath.filters.particle_recursion import compiled_particle_filter
from latentpath.if2.perturbed import STATIC_ARGUMENTS, iterate
from latentpath.parallel import stop_if_interrupted
from latentpath.runtime.devices import jit
from latentpath.runtime.kernels import jit_kernel

# Each search has two streams of random numbers.
_SEARCH_STREAM = 0
_EVALUATION_STREAM = 1

_constrain = jit(constrain)


@dataclasses.dataclass(frozen=True)
class Settings:
    """The checked arguments of `search`. `steps` has an entry for every free parameter."""

    particles: int
    iterations: int
    steps: dict[str, float]
    cooling: float
    replicates: int
    resampling: str
    guided: bool
    seed: int
    dtype: np.dtype

    @property
    def filter_options(self) -> dict[str, Any]:
        """The keywords that the perturbed and the ordinary filter share."""
        return {"resampling": self.resampling, "guided": self.guided}


class Run(NamedTuple):
    """The result of one search.

    Attributes:
        model: the model at the estimate.
        loglik: its log-likelihood, from unperturbed filters.
        trace: a row for the start and for each iteration, as in `Search.traces`.
        swarm: the final parameter particles, on their natural scale.
        collapse: a warning if the unperturbed filters' weights collapsed, or None.
        means: the swarm's unconstrained mean, at the start and after each iteration.
    """

    model: Model
    loglik: Estimate
    trace: pd.DataFrame
    swarm: dict[str, np.ndarray]
    collapse: str | None
    means: list[Point]


def run_search(
    start: Model,
    point: Point,
    data: Observations,
    settings: Settings,
    number: int,
    on_iteration: Callable[[], Any],
) -> Run:
    """Run IF2 from one start. It raises `NumericalError` if a filter fails.

    Args:
        start: the model at the starting values.
        point: its free parameters, on the unconstrained scale.
        data: the series.
        settings: those of the whole search.
        number: that of the start, which selects its random numbers.
        on_iteration: called after each iteration, to show progress.

    Returns:
        The estimate, which is the final swarm's mean on the unconstrained scale, and its history.
    """
    dtype = settings.dtype
    model, y, context = data.inputs(start, dtype)
    kernel = jit_kernel(iterate, STATIC_ARGUMENTS, barriers=True)
    swarm = {name: np.broadcast_to(u, (settings.particles, *u.shape)) for name, u in point.items()}
    estimate, means = start, [point]
    trace = [_trace_row(start, np.nan, np.nan)]
    for iteration in range(settings.iterations):
        stop_if_interrupted()
        key = seeded_key(settings.seed, number, _SEARCH_STREAM, iteration)
        schedule = cast((settings.steps, settings.cooling, iteration), dtype)
        with jax.enable_x64(dtype == np.float64):
            output = kernel(
                model, cast(swarm, dtype), y, key, *schedule, context, **settings.filter_options
            )
        swarm, logliks, ess = cast(output, np.float64)
        check_loglik(logliks, data)
        means.append({name: u.mean(axis=0) for name, u in swarm.items()})
        estimate = model_at(start, means[-1], dtype)
        trace.append(_trace_row(estimate, logliks.sum(), ess.min()))
        on_iteration()
    loglik, collapse = evaluate(estimate, data, settings, number)
    final_swarm = _natural_values(start, swarm, dtype)
    return Run(estimate, loglik, pd.DataFrame(trace), final_swarm, collapse, means)


def evaluate(
    model: Model, data: Observations, settings: Settings, number: int
) -> tuple[Estimate, str | None]:
    """Estimate a model's log-likelihood by unperturbed filters, with start `number`'s own keys.

    The replicates run one after another, since the starts already share out the cores.

    Returns:
        The estimate, and a warning if the filters' weights collapsed or else None.
    """
    model, y, context = data.inputs(model, settings.dtype)
    kernel = compiled_particle_filter()
    outputs = []
    for replicate in range(settings.replicates):
        key = seeded_key(settings.seed, number, _EVALUATION_STREAM, replicate)
        with jax.enable_x64(settings.dtype == np.float64):
            output = kernel(
                model, y, key, context, particles=settings.particles, **settings.filter_options
            )
        outputs.append(cast((output.loglik_by_date, output.ess), np.float64))
    logliks, ess = np.stack(outputs, axis=1)
    check_loglik(logliks, data)
    return log_mean_exp(logliks.sum(axis=1)), describe_collapse(ess, data)


def model_at(model: Model, point: Point, dtype: np.dtype) -> Model:
    """Return the `model` at an unconstrained `point`, valid even when it is rounded to `dtype`."""
    return model.replace(**_natural_values(model, point, dtype))


def _natural_values(model: Model, point: Point, dtype: np.dtype) -> dict[str, np.ndarray]:
    """Constrain in the filter's own precision, so that no value later rounds onto a bound."""
    with jax.enable_x64(dtype == np.float64):
        values = cast(_constrain(*cast((model, point), dtype)), np.float64).params
    return {name: values[name] for name in point}


def _trace_row(model: Model, loglik: float, min_ess: float) -> dict[str, float]:
    return {**flatten_parameters(model.params), "loglik": loglik, "min_ess": min_ess}
