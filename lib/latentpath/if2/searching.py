"""The public functions of IF2: searches from many starts, and profile likelihoods."""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from latentpath.core.free_parameters import Fixed, flatten_parameters, hold_fixed, unconstrain
from latentpath.core.model import Model, check_names, initial_value_names
from latentpath.core.observations import Observations, check_fittable, prepare
from latentpath.core.units import step_scales
from latentpath.errors import InputError, NumericalError, warn
from latentpath.filters.execution import check_has_proposal, choose_precision
from latentpath.filters.resampling import SCHEMES
from latentpath.if2.convergence import convergence_warning
from latentpath.if2.single_search import Run, Settings, run_search
from latentpath.parallel import parallel_map, progress_bar
from latentpath.runtime.validation import check_between, check_choice, check_count, check_size

# Default standard deviations of the perturbations, on the unconstrained scale.
DEFAULT_STEP = 0.02
_DEFAULT_INITIAL_VALUE_STEP = 0.1  # larger, since it is taken only once an iteration

Starts: TypeAlias = int | pd.DataFrame | Iterable[Mapping[str, Any]]


@dataclasses.dataclass(frozen=True)
class Search:
    """The result of `search`. Tables are indexed by the number of the start.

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
    """Maximise the likelihood by IF2 (Ionides et al. 2015), with the starts spread over the cores.

    From each start:

    1. Make a swarm of parameter particles, all at the starting values.
    2. Pass it through a particle filter that perturbs the parameters at every time step and
       resamples them with the states; see `iterate`. Repeat, with ever smaller perturbations.
    3. Take the swarm's mean on the unconstrained scale as the estimate, and evaluate its
       log-likelihood by ordinary particle filters.

    Args:
        model: any state-space model. It holds the default starting values.
        y: one row per time step; NaN is a missing observation.
        starts: a number of searches from `model`, or a table with a row of parameter values for
            each (see `draw_starts`). Parameters that it leaves out come from `model`.
        particles: the number of particles in every filter.
        iterations: the number of passes through the series.
        steps: the perturbations' standard deviations on the unconstrained scale, by name. The
            defaults are 0.02, and 0.1 for an initial-value parameter, times the model's `scales`.
        step_scale: multiplies every step.
        cooling: the factor by which the steps shrink over 50 iterations.
        fixed: names of parameters to hold, or a dict of the values to hold them at.
        replicates: the number of filters that evaluate each estimate.
        resampling: as for `latentpath.filters.particle_filter`.
        guided: draw states from the model's `proposal`, and not from its transition.
        seed: the same seed gives the same result.
        covariates: one row per time step, which the model reads as `past.covariates`.
        precision: as for `latentpath.filters.particle_filter`.
        workers: threads to use; all cores by default. The result does not depend on it.

    Returns:
        The best model, and each start's estimate and trace.

    >>> from latentpath.models import StochasticVolatility, simulate
    >>> model = StochasticVolatility()
    >>> result = search(model, simulate(model, 50).y, particles=200, iterations=2, fixed="phi")
    >>> result.best.phi
    0.98
    """
    model, data = prepare(model, y, covariates)
    data.require_hidden_state("IF2")
    model, free = hold_fixed(model, fixed)
    check_fittable(data, free)
    check_choice("resampling scheme", resampling, SCHEMES)
    check_count("seed", seed, least=0)
    check_has_proposal(model, guided)
    check_between("step_scale", step_scale, 0, np.inf)
    settings = Settings(
        particles=check_count("particles", particles, least=2),
        iterations=check_count("iterations", iterations) if free else 0,
        steps=_perturbation_sds(model, data, free, steps or {}, step_scale),
        cooling=1.0 if cooling == 1 else check_between("cooling", cooling, 0, 1),
        replicates=check_count("replicates", replicates),
        resampling=resampling,
        guided=guided,
        seed=seed,
        dtype=choose_precision(precision, model, data),
    )
    rows = _starting_values(starts)
    check_size(starts=len(rows), particles=particles)
    check_size(starts=len(rows), iterations=iterations)
    check_size(observations=len(data.y), replicates=replicates)
    models = [model.replace(**row) for row in rows]
    points = [unconstrain(start, free) for start in models]

    with progress_bar("IF2", len(models) * settings.iterations) as bar:

        def run(number: int) -> Run | str:
            try:
                return run_search(
                    models[number], points[number], data, settings, number, bar.update
                )
            except NumericalError as failure:
                return str(failure)

        outcomes = parallel_map(run, range(len(models)), workers)
    return _summarise(outcomes, data, settings)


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
    """Compute a profile likelihood: hold one parameter at each value, and search over the rest.

    Args:
        model: any state-space model. It holds the default starting values.
        y: one row per time step; NaN is a missing observation.
        name: the parameter to profile.
        values: the values to hold it at.
        starts: as for `search`. Every start is run at every value.
        fixed: other parameters to hold, as for `search`.
        settings: further keywords for `search`.

    Returns:
        One row for each search, like `Search.estimates`. Pass the best row at each value to `mcap`.
    """
    model, free = hold_fixed(model, fixed)
    check_names(model, [name])
    held = [other for other in model.params if other == name or other not in free]
    rows = _starting_values(starts)
    grid = [{**row, name: value} for value in values for row in rows]
    return search(model, y, starts=grid, fixed=held, **settings).estimates


def draw_starts(box: Mapping[str, tuple[float, float]], count: int, seed: int = 0) -> pd.DataFrame:
    """Draw starting values for `search` uniformly from a box.

    Args:
        box: a pair (lower, upper) for each parameter's name, on its natural scale.
        count: the number of starts.
        seed: the same seed gives the same result.

    Returns:
        A row for each start, and a column for each parameter.
    """
    for name, (lower, upper) in box.items():
        if not -np.inf < lower <= upper < np.inf:
            raise InputError(f"The box for {name} must be finite (lower, upper), not {box[name]}.")
    lowers, uppers = np.array(list(box.values()), dtype=float).T
    generator = np.random.default_rng(check_count("seed", seed, least=0))
    draws = generator.uniform(lowers, uppers, (check_count("count", count), len(box)))
    return pd.DataFrame(draws, columns=list(box))


def _starting_values(starts: Any) -> list[Any]:
    """Return the `starts` argument as a list, with a dict of parameter values for each start."""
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


def _perturbation_sds(
    model: Model,
    data: Observations,
    free: tuple[str, ...],
    given: Mapping[str, float],
    step_scale: float,
) -> dict[str, float]:
    """Return `step_scale` times each free parameter's step: the one `given`, or its default."""
    if not isinstance(given, Mapping):
        raise InputError(f"steps must be a dict by parameter name, such as {{{free[0]!r}: 0.02}}.")
    check_names(model, given)
    scales, initial_values = step_scales(model, data), initial_value_names(model)

    def step(name: str) -> float:
        if name not in given:
            default = _DEFAULT_INITIAL_VALUE_STEP if name in initial_values else DEFAULT_STEP
            return scales.get(name, 1) * default
        if given[name] == 0:
            raise InputError(f"The step of {name} is zero; to hold it, pass fixed={name!r}.")
        return check_between(f"The step of {name}", given[name], 0, np.inf)

    return {name: step_scale * step(name) for name in free}


def _summarise(outcomes: list[Run | str], data: Observations, settings: Settings) -> Search:
    """Tabulate each start's run, or the message of its failure, and raise any warnings."""
    runs = {n: outcome for n, outcome in enumerate(outcomes) if isinstance(outcome, Run)}
    failures = {n: outcome for n, outcome in enumerate(outcomes) if isinstance(outcome, str)}
    if failures:
        number, reason = next(iter(failures.items()))
        if not runs:
            raise NumericalError(reason)
        warn(f"{len(failures)} of {len(outcomes)} searches failed. Start {number}: {reason}")
    best = max(runs.values(), key=lambda run: run.loglik.value)
    if best.collapse:
        warn(best.collapse)
    if doubt := convergence_warning(runs.values(), data, settings):
        warn(doubt)
    rows = [
        {**flatten_parameters(r.model.params), "loglik": r.loglik.value, "loglik_se": r.loglik.se}
        for r in runs.values()
    ]
    return Search(
        best=best.model,
        estimates=pd.DataFrame(rows, index=pd.Index(list(runs), name="start")),
        traces=pd.concat({n: run.trace for n, run in runs.items()}, names=["start", "iteration"]),
        swarms={n: run.swarm for n, run in runs.items()},
        failures=failures,
        doubt=doubt,
        models={n: run.model for n, run in runs.items()},
    )
