"""One IF2 search, from its start to an evaluated estimate."""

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
from latentpath.filters.particle_recursion import STATIC_ARGUMENTS as FILTER_STATIC
from latentpath.filters.particle_recursion import run_particle_filter
from latentpath.if2.perturbed import STATIC, iterate
from latentpath.parallel import stop_if_interrupted
from latentpath.runtime.kernels import jit_kernel

_SEARCHING, _EVALUATING = range(2)  # streams of random numbers


@dataclasses.dataclass(frozen=True)
class Effort:
    particles: int
    iterations: int
    steps: dict[str, float]
    cooling: float
    replicates: int
    resampling: str
    guided: bool
    dtype: np.dtype

    @property
    def filtering(self) -> dict[str, Any]:
        return {"resampling": self.resampling, "guided": self.guided}


class Climb(NamedTuple):
    model: Model
    loglik: Estimate
    trace: pd.DataFrame
    swarm: dict[str, np.ndarray]
    collapse: str | None
    centres: list[Point]  # of the swarm, from the start on


def climb(
    start: Model,
    point: Point,
    data: Observations,
    effort: Effort,
    stream: tuple[int, int],
    advance: Callable[[], Any],
) -> Climb:
    model, y, covariates = data.inputs(start, effort.dtype)
    swarm = {name: np.broadcast_to(u, (effort.particles, *u.shape)) for name, u in point.items()}
    estimate, rows = (
        start,
        [{**flatten_parameters(start.params), "loglik": np.nan, "min_ess": np.nan}],
    )
    centres = [point]
    for iteration in range(effort.iterations):
        stop_if_interrupted()
        key = seeded_key(*stream, _SEARCHING, iteration)
        swarm, *schedule = cast((swarm, effort.steps, effort.cooling, iteration), effort.dtype)
        with jax.enable_x64(effort.dtype == np.float64):
            result = jit_kernel(iterate, STATIC, barriers=True)(
                model, swarm, y, key, *schedule, covariates, **effort.filtering
            )
        swarm, by_date, ess = cast(result, np.float64)
        check_loglik(by_date, data)
        centres.append({name: u.mean(axis=0) for name, u in swarm.items()})
        estimate = model_at(start, centres[-1], effort.dtype)
        rows.append(
            {**flatten_parameters(estimate.params), "loglik": by_date.sum(), "min_ess": ess.min()}
        )
        advance()
    loglik, collapse = evaluate(estimate, data, effort, stream)
    final = _natural(start, swarm, effort.dtype)
    return Climb(estimate, loglik, pd.DataFrame(rows), final, collapse, centres)


def model_at(model: Model, point: Point, dtype: np.dtype) -> Model:
    return model.replace(**_natural(model, point, dtype))


def evaluate(
    model: Model, data: Observations, effort: Effort, stream: tuple[int, int]
) -> tuple[Estimate, str | None]:
    model, y, covariates = data.inputs(model, effort.dtype)
    kernel = jit_kernel(run_particle_filter, FILTER_STATIC, barriers=True)
    sweeps = []
    for replicate in range(effort.replicates):
        key = seeded_key(*stream, _EVALUATING, replicate)
        with jax.enable_x64(effort.dtype == np.float64):
            sweep = kernel(
                model, y, key, covariates, particles=effort.particles, **effort.filtering
            )
        sweeps.append(cast((sweep.loglik_by_date, sweep.ess), np.float64))
    by_date, ess = map(np.stack, zip(*sweeps, strict=True))
    check_loglik(by_date, data)
    return log_mean_exp(by_date.sum(axis=1)), describe_collapse(ess, data)


def _natural(model: Model, point: Point, dtype: np.dtype) -> dict[str, np.ndarray]:
    """In the filter's own precision, so that no value rounds onto a bound when it gets there."""
    with jax.enable_x64(dtype == np.float64):
        values = cast(_constrain(*cast((model, point), dtype)), np.float64).params
    return {name: values[name] for name in point}


_constrain = jax.jit(constrain)
