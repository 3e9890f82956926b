"""IF2 from many starts: the front door."""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from latentpath.core.free_parameters import Fixed, flatten_parameters, hold_fixed, unconstrain
from latentpath.core.model import Model, check_names, initial_value_names
from latentpath.core.observations import Observations, check_fittable, prepare
from latentpath.core.protocols import HasProposal
from latentpath.core.units import step_scales
from latentpath.errors import InputError, NumericalError, warn
from latentpath.filters.execution import choose_precision
from latentpath.filters.resampling import SCHEMES
from latentpath.if2.climbing import Climb, Effort, climb
from latentpath.if2.convergence import describe_doubt
from latentpath.parallel import parallel_map, progress_bar
from latentpath.runtime.validation import check_between, check_choice, check_count, check_size

_STEP, _INITIAL_VALUE_STEP = 0.02, 0.1

Starts: TypeAlias = int | pd.DataFrame | Iterable[Mapping[str, Any]]


@dataclasses.dataclass(frozen=True)
class Search:
    """What `search` found. Tables are indexed by the number of the start.

    Attributes:
        best: the model at the estimate with the highest `loglik`.
        estimates: the parameters, with `loglik` and `loglik_se` from fresh, unperturbed filters.
            The highest of several is biased upward: filter `best` again before quoting it.
        models: the model at each start's estimate.
        traces: by start and iteration, the swarm's mean and the perturbed filter's `loglik` and
            `min_ess`. Iteration 0 is the start, which has neither.
        swarms: each start's final parameter particles, by name.
        failures: why a start was abandoned. Such a start is in no table.
        doubt: why the search seems not to have converged, which also raises a warning; or None.
            It is judged from two or more `replicates`, and may miss a stall that all starts share.
    """

    best: Model
    estimates: pd.DataFrame = dataclasses.field(repr=False)
    traces: pd.DataFrame = dataclasses.field(repr=False)
    swarms: dict[int, dict[str, np.ndarray]] = dataclasses.field(repr=False)
    failures: dict[int, str]
    doubt: str | None = None
    models: dict[int, Model] = dataclasses.field(default_factory=dict, repr=False)


def search(
    model: Model,
    y: Any,
    *,
    starts: Starts = 1,
    particles: int = 2000,
    iterations: int = 100,
    steps: Mapping[str, float] | None = None,
    step_scale: float = 1.0,
    cooling: float = 0.5,
    fixed: Fixed = (),
    replicates: int = 10,
    resampling: str = "systematic",
    guided: bool = False,
    seed: int = 0,
    covariates: Any = None,
    precision: str | None = None,
    workers: int | None = None,
) -> Search:
    """Maximise the likelihood by IF2, one search per start, spread over the cores.

    Args:
        starts: a number of searches from `model`, or a table with a row of parameter values for
            each (see `draw_starts`). Parameters that it leaves out come from `model`.
        steps: random-walk deviations on the unconstrained scale, by name. The defaults are 0.02,
            and 0.1 for an initial-value parameter, times the model's `scales`.
        step_scale: multiplies every step.
        cooling: the factor by which the steps shrink over 50 iterations.
        fixed: names of parameters to hold, or a dict of the values to hold them at.
        replicates: filters that evaluate each estimate.

    The other arguments are those of `latentpath.filters.particle_filter`.

    >>> from latentpath.models import StochasticVolatility, simulate
    >>> model = StochasticVolatility()
    >>> found = search(model, simulate(model, 50).y, particles=200, iterations=2, fixed="phi")
    >>> found.best.phi
    0.98
    """
    model, data = prepare(model, y, covariates)
    data.require_hidden_state("IF2")
    model, free = hold_fixed(model, fixed)
    check_fittable(data, free)
    check_choice("resampling scheme", resampling, SCHEMES)
    check_count("seed", seed, least=0)
    if guided and not isinstance(model, HasProposal):
        raise InputError(f"guided=True needs a proposal, and {type(model).__name__} has none.")
    check_between("step_scale", step_scale, 0, np.inf)
    effort = Effort(
        particles=check_count("particles", particles, least=2),
        iterations=check_count("iterations", iterations) if free else 0,
        steps={n: step_scale * step for n, step in _steps(model, data, free, steps or {}).items()},
        cooling=1.0 if cooling == 1 else check_between("cooling", cooling, 0, 1),
        replicates=check_count("replicates", replicates),
        resampling=resampling,
        guided=guided,
        dtype=choose_precision(precision, model, data),
    )
    rows = _rows(starts)
    check_size(starts=len(rows), particles=particles)
    check_size(starts=len(rows), iterations=iterations)
    check_size(dates=len(data.y), replicates=replicates)
    origins = [model.replace(**row) for row in rows]
    points = [unconstrain(origin, free) for origin in origins]

    with progress_bar("IF2", len(origins) * effort.iterations) as bar:

        def run(number: int) -> Climb | str:
            try:
                return climb(
                    origins[number], points[number], data, effort, (seed, number), bar.update
                )
            except NumericalError as failure:
                return str(failure)

        outcomes = parallel_map(run, range(len(origins)), workers)
    found, climbs = _collect(outcomes), [c for c in outcomes if isinstance(c, Climb)]
    if doubt := describe_doubt(_rivals(climbs, free), data, effort, seed):
        warn(doubt)
    return dataclasses.replace(found, doubt=doubt)


def profile(
    model: Model,
    y: Any,
    name: str,
    values: Iterable[float],
    *,
    starts: Starts = 1,
    fixed: Fixed = (),
    **settings: Any,
) -> pd.DataFrame:
    """The profile likelihood: hold `name` at each value, and search the rest from every start.

    Returns one row for each search, like `Search.estimates`. Pass the best row at each value to
    `mcap`. The other keywords go to `search`.
    """
    model, free = hold_fixed(model, fixed)
    check_names(model, [name])
    held = [other for other in model.params if other == name or other not in free]
    rows = _rows(starts)
    grid = [{**row, name: value} for value in values for row in rows]
    return search(model, y, starts=grid, fixed=held, **settings).estimates


def draw_starts(box: Mapping[str, tuple[float, float]], count: int, seed: int = 0) -> pd.DataFrame:
    """`count` points drawn uniformly from a box, given as name: (lower, upper)."""
    for name, (lower, upper) in box.items():
        if not -np.inf < lower <= upper < np.inf:
            raise InputError(f"The box for {name} must be finite (lower, upper), not {box[name]}.")
    lowers, uppers = np.array(list(box.values()), dtype=float).T
    generator = np.random.default_rng(check_count("seed", seed, least=0))
    draws = generator.uniform(lowers, uppers, (check_count("count", count), len(box)))
    return pd.DataFrame(draws, columns=list(box))


def _rows(starts: Any) -> list[Any]:
    if isinstance(starts, pd.DataFrame):
        rows = starts.to_dict("records")
    elif isinstance(starts, Mapping):
        rows = [starts]
    elif isinstance(starts, Iterable):
        rows = list(starts)
    else:
        rows = [{}] * check_count("starts", starts)
    if not rows:
        raise InputError("There is nowhere to start: pass at least one start.")
    return rows


def _steps(
    model: Model, data: Observations, free: tuple[str, ...], given: Mapping[str, float]
) -> dict[str, float]:
    if not isinstance(given, Mapping):
        raise InputError(f"steps must be a dict by parameter name, such as {{{free[0]!r}: 0.02}}.")
    check_names(model, given)
    scales, initial = step_scales(model, data), initial_value_names(model)
    steps = {n: scales.get(n, 1) * (_INITIAL_VALUE_STEP if n in initial else _STEP) for n in free}
    for name in steps.keys() & given.keys():
        if given[name] == 0:
            raise InputError(f"The step of {name} is zero; to hold it, pass fixed={name!r}.")
        steps[name] = check_between(f"The step of {name}", given[name], 0, np.inf)
    return steps


def _rivals(climbs: list[Climb], free: tuple[str, ...]) -> list[Climb]:
    """Those that hold the same values as the best, which along a profile most do not."""
    best = max(climbs, key=lambda c: c.loglik.value).model.params
    held = [name for name in best if name not in free]
    return [c for c in climbs if all(np.array_equal(c.model.params[n], best[n]) for n in held)]


def _collect(outcomes: list[Climb | str]) -> Search:
    climbs = {n: outcome for n, outcome in enumerate(outcomes) if isinstance(outcome, Climb)}
    failures = {n: outcome for n, outcome in enumerate(outcomes) if isinstance(outcome, str)}
    if failures:
        number, reason = next(iter(failures.items()))
        if not climbs:
            raise NumericalError(reason)
        warn(f"{len(failures)} of {len(outcomes)} searches failed. Start {number}: {reason}")
    rows = [
        {**flatten_parameters(c.model.params), "loglik": c.loglik.value, "loglik_se": c.loglik.se}
        for c in climbs.values()
    ]
    estimates = pd.DataFrame(rows, index=pd.Index(list(climbs), name="start"))
    best = max(climbs.values(), key=lambda c: c.loglik.value)
    if best.collapse:
        warn(best.collapse)
    return Search(
        best=best.model,
        estimates=estimates,
        traces=pd.concat({n: c.trace for n, c in climbs.items()}, names=["start", "iteration"]),
        swarms={n: c.swarm for n, c in climbs.items()},
        failures=failures,
        models={n: c.model for n, c in climbs.items()},
    )
