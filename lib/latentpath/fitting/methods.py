"""`lp.fit`: each method behind one signature, with defaults that need no tuning."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

from latentpath import if2, rqi, sgld, ums
from latentpath.core.free_parameters import Fixed, hold_fixed
from latentpath.core.model import Model
from latentpath.core.observations import Observations, check_fittable
from latentpath.errors import InputError, NumericalError, heard_warnings, warn
from latentpath.exact.grids.applicability import is_continuous_scalar
from latentpath.fitting import meaning
from latentpath.fitting.by_gengibbs import SAMPLING, TRAINING, by_gengibbs
from latentpath.fitting.by_if2 import by_if2
from latentpath.fitting.by_quadrature import by_maximum, by_posterior
from latentpath.fitting.by_sgld import by_sgld
from latentpath.fitting.centring import as_read, centred
from latentpath.fitting.densities import density_failure, report_bugs
from latentpath.fitting.outcome import Outcome, from_posterior, with_default_priors
from latentpath.fitting.result import Fit
from latentpath.fitting.sanity import check_volatility
from latentpath.fitting.screening import attrs_of, screen, stated_skips
from latentpath.fitting.serving import check_serves, obstacle
from latentpath.fitting.slopes import check_slopes, with_slopes
from latentpath.fitting.starts import starting_point
from latentpath.fitting.units_of_returns import UNITS, known_unit
from latentpath.runtime.validation import check_choice, check_count, check_limits

_FEWEST = 10  # observations
_FEW_ZEROS = 2
_WIDE_STATE = 2.0  # a standard deviation of a log-variance


def fit(
    model: Model,
    y: Any,
    *,
    method: str | None = None,
    fixed: Fixed = (),
    seed: int = 0,
    covariates: Any = None,
    kind: str | None = None,
    unit: str | None = None,
    skip_jumps: bool | None = None,
    skip_unchanged: bool | None = None,
    **settings: Any,
) -> Fit:
    """Estimate a model's parameters from a series.

    The search starts from the model's own values, moved to the data's units if they are far off.
    Default priors and step sizes follow those units too. Returns lose a mean that is clearly not
    zero, unless the model has one of its own; forecasts get it back.
    First, plain artefacts such as splits, typing slips and stale prices are left out, with a
    warning. What may be either real or an artefact is refused, and so are prices given as returns.

    Args:
        y: a list, array, Series or DataFrame with one row per date; NaN is a gap.
        method: "rqi" (the exact maximum, for a state of one or two dimensions or a linear Gaussian
            model), "if2" (a noisy maximum, for any model), or one of the Bayesian "rqi-bayes",
            "sgld", "ums" and "gengibbs". By default the first that applies, but "if2" for a finite
            or larger state if its settings are passed or quadrature fails.
        fixed: names of parameters to hold, or a dict of the values to hold them at. With all
            of them fixed, the result is the likelihood at that point.
        covariates: one row per date. A model that does not read them gets a slope for each, as
            `models.with_covariates` gives it.
        kind: "returns" confirms that a series which looks like prices or another level is returns.
        unit: "percent" or "fraction", for returns. By default the reader's, or else judged by
            their size. It changes how results are put in words, plots and `in_units`, and what
            counts as a huge move.
        skip_jumps: True also leaves out the huge moves that may be real. False keeps every move.
        skip_unchanged: True leaves out every unchanged price, and False none.
        settings: further keywords of `rqi.maximise`, `rqi.sample`, `if2.search`, `sgld.sample`
            or `ums.sample`.
            IF2 screens dispersed starts, and then runs 4 searches of 2,000 particles for 100
            iterations, with cooling 0.2. It adds particles until its checks pass. With `starts`
            or `steps` it is one search, as given.
            Gen-Gibbs takes `priors`, `steps` and `series` for `gengibbs.train`; `draws`, `warmup`
            and `chains` for `gengibbs.sample`; and `networks`, which is trained ones, or a file
            to load them from or else to save them in.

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
    with heard_warnings() as heard:
        model = with_slopes(model, y, covariates, fixed)
        skips = {"skip_jumps": skip_jumps, "skip_unchanged": skip_unchanged}
        data = screen(model, y, covariates, kind=kind, unit=unit, **skips)
        model, free = hold_fixed(data.adapt_model(model), fixed)
        held = tuple(name for name in model.params if name not in free)
        centring, taken = as_read(y), 0.0
        if free:
            model, data, taken = centred(model, data)
        if choosing := method is None:
            report_bugs(model, data, choosing=True)
        method = _default_method(model, data, settings) if method is None else method
        _check_request(method, model, data, settings)
        if not choosing and method != "gengibbs":  # naming it says that no density is expected
            report_bugs(model, data, choosing=False)
        check_fittable(data, free, _FEWEST)
        check_slopes(model, data, free)
        try:
            outcome = _run(method, model, data, held, seed, settings)
        except (InputError, NumericalError) as error:
            if not (choosing and method == "rqi" and _if2_could_serve(model, data, settings)):
                raise
            warn(f"IF2 was used, since the exact fit failed. {error}")
            method, outcome = "if2", _run("if2", model, data, held, seed, settings)
    fields = outcome._asdict()
    found = Fit(
        _states=fields.pop("states"),
        _covariance=fields.pop("covariance"),
        _solution=fields.pop("solution"),
        **fields,
        method=method,
        n=int(data.present.sum()) + (data.first_observation is not None),
        unit=unit or known_unit(y),
        fixed=held,
        warnings=tuple(heard),
        description=str(attrs_of(y).get("description", "")),
        _data=data,
        _skips=stated_skips(attrs_of(y)) | stated_skips(skips),
        _estimated_on=len(data.y),
        _centring=centring._replace(mean=centring.mean + taken, by_fit=taken),
    )
    if free and data.signature.returns and (data.y == 0).sum() > _FEW_ZEROS:
        _check_spread(found)
    return found


def _check_spread(found: Fit) -> None:
    """Zero returns make the likelihood unbounded, and can carry a search far away."""
    workings = found._workings
    if not workings.dense or workings.exact is None or workings.smoothed["sd"].max() < _WIDE_STATE:
        return
    if "volatility" in (table := meaning.by_date(workings, workings.smoothed)):
        remedy = "Leave out its zero returns with --skip-unchanged (skip_unchanged=True)."
        check_volatility(table["volatility"], found._data, remedy)


def _default_method(model: Model, data: Observations, settings: dict[str, Any]) -> str:
    if obstacle("rqi", model, data) is None:
        return "if2" if settings and _if2_could_serve(model, data, settings) else "rqi"
    return "if2" if density_failure(model, data, of_state=False) is None else "gengibbs"


def _if2_could_serve(model: Model, data: Observations, settings: dict[str, Any]) -> bool:
    """In place of the exact fit. One continuous number goes to IF2 only by name."""
    known = set(settings) <= set(METHODS["if2"][1])
    return known and data.states is None and not is_continuous_scalar(model, data)


def _check_request(method: str, model: Model, data: Observations, settings: dict[str, Any]) -> None:
    check_choice("method", method, METHODS)
    for name in settings:
        check_choice(f"setting of {method}", name, METHODS[method][1])
    check_serves(method, model, data)


def _run(
    method: str,
    model: Model,
    data: Observations,
    held: tuple[str, ...],
    seed: int,
    settings: dict[str, Any],
) -> Outcome:
    free = tuple(name for name in model.params if name not in held)
    start = starting_point(model, data, free, trial=method in ("if2", "sgld"))
    return METHODS[method][0](start, data, held, seed, settings)


def _by_mixture(
    model: Model, data: Observations, held: tuple[str, ...], seed: int, settings: dict[str, Any]
) -> Outcome:
    settings = with_default_priors(settings, model, data, held)
    found = ums.sample(model, data, fixed=held, seed=seed, **settings)
    return from_posterior(model, data, found.draws, found)._replace(
        states=found.states[["mean", "sd"]]
    )


def _keywords(front_door: Callable[..., Any]) -> tuple[str, ...]:
    own = inspect.signature(fit).parameters
    return tuple(name for name in inspect.signature(front_door).parameters if name not in own)


METHODS: dict[str, tuple[Callable[..., Outcome], tuple[str, ...]]] = {
    "rqi": (by_maximum, _keywords(rqi.maximise)),
    "if2": (by_if2, _keywords(if2.search)),
    "sgld": (by_sgld, _keywords(sgld.sample)),
    "ums": (_by_mixture, _keywords(ums.sample)),
    "gengibbs": (by_gengibbs, ("networks", *TRAINING, *SAMPLING)),
    "rqi-bayes": (by_posterior, _keywords(rqi.sample)),
}
