"""The one table of methods: how to run each, what it needs of a model, and which is the default."""

import inspect
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from latentpath import if2, rqi, sgld, ums
from latentpath.core.observations import Observations, check_series
from latentpath.errors import InputError
from latentpath.exact.grids.applicability import is_continuous_scalar
from latentpath.fitting.densities import density_failure
from latentpath.fitting.methods import by_gengibbs, by_if2, by_rqi, by_sgld, by_ums
from latentpath.fitting.methods.interface import Estimate, Request
from latentpath.models import Model, simulate
from latentpath.models.registry import MODELS
from latentpath.runtime.validation import check_choice
from latentpath.ums import applicability


class Method(NamedTuple):
    """All that the rest of the library knows of a method.

    Attributes:
        run: its adapter.
        settings: the further keywords that `fit` accepts for it.
        reason_unsupported: given a model and a series, returns why the method cannot fit them, or
            None. It covers whatever the flags below do not.
        needs_emission_density: it evaluates p(y_t | x_t).
        needs_state_densities: it also evaluates p(x_1) and p(x_t | x_{t-1}).
        takes_observed_states: it can use `Data.states`.
        filters_starts: a particle filter chooses its starting values, which costs a compilation.
    """

    run: Callable[[Request], Estimate]
    settings: tuple[str, ...]
    reason_unsupported: Callable[[Model, Observations], str | None] = lambda model, data: None
    needs_emission_density: bool = True
    needs_state_densities: bool = True
    takes_observed_states: bool = False
    filters_starts: bool = False


def _keywords(function: Callable[..., Any]) -> tuple[str, ...]:
    """Return the arguments of a method's public function, less those that `fit` supplies."""
    supplied = ("model", "y", "covariates", "fixed", "seed")
    return tuple(name for name in inspect.signature(function).parameters if name not in supplied)


METHODS: dict[str, Method] = {
    "rqi": Method(
        by_rqi.maximise,
        _keywords(rqi.maximise),
        by_rqi.reason_unsupported,
        takes_observed_states=True,
    ),
    "if2": Method(
        by_if2.maximise, _keywords(if2.search), needs_state_densities=False, filters_starts=True
    ),
    "sgld": Method(by_sgld.sample, _keywords(sgld.sample), filters_starts=True),
    "ums": Method(by_ums.sample, _keywords(ums.sample), applicability.reason_unsupported),
    "gengibbs": Method(
        by_gengibbs.sample,
        by_gengibbs.SETTINGS,
        by_gengibbs.reason_unsupported,
        needs_emission_density=False,
        needs_state_densities=False,
    ),
    "rqi-bayes": Method(
        by_rqi.sample, _keywords(rqi.sample), by_rqi.reason_unsupported, takes_observed_states=True
    ),
}


def reason_unsupported(name: str, model: Model, data: Observations) -> str | None:
    """Return why the method `name` cannot fit this model to this series, or None if it can."""
    method = METHODS[name]
    if data.states is not None and not method.takes_observed_states:
        return f"{name} cannot use observed states."
    if method.needs_emission_density and (
        failure := density_failure(model, data, of_state=method.needs_state_densities)
    ):
        return f"{name} needs the model's densities, and evaluating them raised {failure}."
    return method.reason_unsupported(model, data)


def check_request(name: str, request: Request) -> None:
    """Refuse an unknown method or setting, or a method that does not apply. Name the choices."""
    check_choice("method", name, METHODS)
    for setting in request.settings:
        check_choice(f"setting of {name}", setting, METHODS[name].settings)
    model, data = request.model, request.data
    if reason := reason_unsupported(name, model, data):
        others = [other for other in METHODS if reason_unsupported(other, model, data) is None]
        raise InputError(f"{reason} The methods that apply here: {', '.join(others) or 'none'}.")


def default_method(request: Request) -> str:
    """Return "rqi" if it applies, or else "if2", or for an emission with no density "gengibbs"."""
    model, data = request.model, request.data
    if reason_unsupported("rqi", model, data) is None:
        return "if2" if request.settings and _if2_can_replace_rqi(request) else "rqi"
    return "if2" if density_failure(model, data, of_state=False) is None else "gengibbs"


def fallback_method(failed: str, request: Request) -> str | None:
    """Return the method to try after the default one has `failed`, or None if there is none."""
    return "if2" if failed == "rqi" and _if2_can_replace_rqi(request) else None


def _if2_can_replace_rqi(request: Request) -> bool:
    """A continuous scalar state goes to IF2 only if the user names it."""
    return (
        set(request.settings) <= set(METHODS["if2"].settings)
        and request.data.states is None
        and not is_continuous_scalar(request.model, request.data)
    )


def method_table() -> str:
    """Return the manual's Markdown table of which methods apply to each built-in model."""
    rows = [
        ["`--model`", "class", *(f"`{method}`" for method in METHODS)],
        ["---"] * (2 + len(METHODS)),
    ]
    for name, entry in MODELS.items():
        model = entry.family()
        data = check_series(model, np.abs(simulate(model, 8).y))
        applies = ["no" if reason_unsupported(method, model, data) else "yes" for method in METHODS]
        rows.append([f"`{name}`", f"`{entry.family.__name__}`", *applies])
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)
