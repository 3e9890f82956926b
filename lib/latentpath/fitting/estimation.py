"""`lp.fit`: every method behind one signature, with defaults that need no tuning."""

from collections.abc import Mapping
from typing import Any

from latentpath.core.covariate_tables import join_covariates
from latentpath.core.free_parameters import Fixed, hold_fixed
from latentpath.core.model import Model
from latentpath.core.observations import check_fittable
from latentpath.errors import InputError, NumericalError, heard_warnings, warn
from latentpath.fitting.densities import report_density_bugs
from latentpath.fitting.methods.interface import Estimate, Request
from latentpath.fitting.methods.registry import (
    METHODS,
    check_request,
    default_method,
    fallback_method,
)
from latentpath.fitting.preparation.centring import centring_by_reader, remove_mean
from latentpath.fitting.preparation.regression import check_slopes, with_slopes
from latentpath.fitting.preparation.starting_point import starting_point
from latentpath.fitting.result import Fit
from latentpath.fitting.screening import attrs_of, screen, stated_skips
from latentpath.fitting.states.inference import StateInference
from latentpath.fitting.states.observation_scale import check_volatility, on_observation_scale
from latentpath.fitting.units_of_returns import UNITS, known_unit
from latentpath.runtime.validation import check_choice, check_count, check_limits

_MIN_OBSERVATIONS = 10
_MAX_HARMLESS_ZEROS = 2  # zero returns; with more, the fit is checked for divergence
_SUSPECT_STATE_SD = 2.0  # of the smoothed log-variance


def fit(
    model: Model,
    y: Any,
    *,
    method: str | None = None,
    fixed: Fixed = (),
    seed: int = 0,
    covariates: Any = None,
    state_covariates: Any = None,
    kind: str | None = None,
    unit: str | None = None,
    skip_jumps: bool | None = None,
    skip_unchanged: bool | None = None,
    **settings: Any,
) -> Fit:
    """Estimate a model's parameters from a series.

    The series is screened first. Clear artefacts, such as stock splits, typing errors and stale
    prices, are left out with a warning. A value that may be either real or an artefact is refused,
    and so are prices given as returns. If the mean of returns is clearly not zero and the model
    has no mean of its own, it is subtracted for the fit and added back to forecasts.

    Args:
        model: its parameter values start the search, after moving to the data's units if they are
            far off. Default priors and step sizes follow those units too.
        y: a list, array, Series or DataFrame with one row per time step; NaN is a gap.
        method: "rqi" (exact maximum likelihood, for a state of one or two dimensions or a linear
            Gaussian model), "if2" (Monte Carlo maximum likelihood, for any model), or one of the
            Bayesian "rqi-bayes", "sgld", "ums" and "gengibbs". By default the first that applies,
            but "if2" for a finite or larger state if its settings are passed or quadrature fails.
        fixed: names of parameters to hold, or a dict of the values to hold them at. With all
            of them fixed, the result is the likelihood at that point.
        seed: of a Monte Carlo method.
        covariates: one row per time step. A model that does not read them gets a slope for each,
            as from `models.with_covariates`.
        state_covariates: likewise, with slopes that add to the state: for returns, to the
            log-variance. Row t acts on observation t, so lag any that is not known in advance.
        kind: "returns" confirms that a series which looks like prices or another level is returns.
        unit: "percent" or "fraction", for returns. By default the reader's, or else inferred from
            their size. It affects summaries, plots and `in_units`, and what counts as a huge move.
        skip_jumps: True also leaves out the huge moves that may be real. False keeps every move.
        skip_unchanged: True leaves out every unchanged price, and False none.
        settings: further keywords of `rqi.maximise`, `rqi.sample`, `if2.search`, `sgld.sample`
            or `ums.sample`.
            IF2 runs short searches from dispersed starts, and then 4 searches of 2,000 particles
            for 100 iterations, with cooling 0.2. It adds particles until its convergence checks
            pass. With `starts` or `steps` it runs once, as given.
            Gen-Gibbs takes `priors`, `steps` and `series` for `gengibbs.train`; `draws`, `warmup`
            and `chains` for `gengibbs.sample`; and `networks`, which is trained ones, or a file
            that keeps them as they are trained, and from which a later call goes on.

    Returns:
        The estimates, with methods for the hidden state, forecasts, diagnostics and reports.

    >>> import latentpath as lp
    >>> model = lp.models.StochasticVolatility()
    >>> y = lp.models.simulate(model, 500, seed=1).y
    >>> lp.fit(model, y, method="rqi", fixed={"phi": 0.95}).params.shape
    (3, 2)
    """
    check_count("seed", seed, least=0)
    check_limits(settings)  # a method may search or tune for minutes before it reads them
    if unit is not None:
        check_choice("unit", unit, UNITS)
    fixed = fixed if isinstance(fixed, str | Mapping) else list(fixed)
    skips = {"skip_jumps": skip_jumps, "skip_unchanged": skip_unchanged}
    covariates = join_covariates(covariates, state_covariates)
    with heard_warnings() as warnings:
        model = with_slopes(model, y, covariates, fixed)
        data = screen(model, y, covariates, kind=kind, unit=unit, **skips)
        model, free = hold_fixed(data.adapt_model(model), fixed)
        held = tuple(name for name in model.params if name not in free)
        centring, removed_mean = centring_by_reader(y), 0.0
        if free:
            model, data, removed_mean = remove_mean(model, data)
        method, estimate = _choose_and_run(method, Request(model, data, held, seed, settings))
    fields = estimate._asdict()
    result = Fit(
        _states=fields.pop("states"),
        _covariance=fields.pop("covariance"),
        _solution=fields.pop("solution"),
        **fields,
        method=method,
        n=int(data.present.sum()) + (data.first_observation is not None),
        unit=unit or known_unit(y),
        fixed=held,
        warnings=tuple(warnings),
        description=str(attrs_of(y).get("description", "")),
        _data=data,
        _skips=stated_skips(attrs_of(y)) | stated_skips(skips),
        _estimated_on=len(data.y),
        _centring=centring._replace(mean=centring.mean + removed_mean, by_fit=removed_mean),
    )
    if free and data.signature.returns and (data.y == 0).sum() > _MAX_HARMLESS_ZEROS:
        _check_not_diverged(result._inference)
    return result


def _choose_and_run(named: str | None, request: Request) -> tuple[str, Estimate]:
    """Run the `named` method, or the default if it is None. Return which ran, and its result."""
    model, data = request.model, request.data
    if named is None:
        report_density_bugs(model, data, choosing_method=True)
    method = default_method(request) if named is None else named
    check_request(method, request)
    if named is not None and METHODS[method].needs_emission_density:
        report_density_bugs(model, data, choosing_method=False)
    check_fittable(data, request.free, _MIN_OBSERVATIONS)
    check_slopes(model, data, request.free)
    try:
        return method, _run(method, request)
    except (InputError, NumericalError) as error:
        if named is not None or (fallback := fallback_method(method, request)) is None:
            raise
        warn(f"{fallback.upper()} was used, since the exact fit failed. {error}")
        return fallback, _run(fallback, request)


def _run(name: str, request: Request) -> Estimate:
    method = METHODS[name]
    start = starting_point(request.model, request.data, request.free, method.filters_starts)
    return method.run(request._replace(model=start))


def _check_not_diverged(inference: StateInference) -> None:
    """Refuse an absurd fit: zero returns make the likelihood unbounded as the variance shrinks."""
    if not inference.has_emission_density or inference.exact is None:
        return
    if inference.smoothed["sd"].max() < _SUSPECT_STATE_SD:
        return
    remedy = "Leave out its zero returns with --skip-unchanged (skip_unchanged=True)."
    check_volatility(on_observation_scale(inference, inference.smoothed), inference.data, remedy)
