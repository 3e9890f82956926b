"""Which methods can serve a model, and why the others cannot."""

from collections.abc import Callable
from typing import Any

import numpy as np

from latentpath.errors import InputError
from latentpath.fitting.catalogue import MODELS
from latentpath.models import Model, simulate
from latentpath.models.observations import Observations, observe
from latentpath.rqi.scalar import held_states
from latentpath.ums.problem import is_autoregression


def obstacle(method: str, model: Model, data: Observations) -> str | None:
    """Why the method cannot fit this model to this series, or None if it can."""
    if method != "rqi" and data.states is not None:
        return f"{method} cannot use observed states."
    return _OBSTACLES[method](model, data)


def check_serves(method: str, model: Model, data: Observations) -> None:
    if reason := obstacle(method, model, data):
        others = [other for other in _OBSTACLES if obstacle(other, model, data) is None]
        raise InputError(f"{reason} The methods that apply here: {', '.join(others) or 'none'}.")


def method_table() -> str:
    """The built-in models against the methods, as the manual shows it."""
    lines = [["`--model`", "class", *(f"`{method}`" for method in _OBSTACLES)], ["---"] * 7]
    for name, family in MODELS.items():
        model = family()
        data = observe(model, np.abs(simulate(model, 8).y))
        serves = ["no" if obstacle(method, model, data) else "yes" for method in _OBSTACLES]
        lines.append([f"`{name}`", f"`{family.__name__}`", *serves])
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _quadrature(model: Model, data: Observations) -> str | None:
    try:
        held_states(model, data.signature)
    except InputError as error:
        return str(error).partition(", or use")[0].partition(". Use")[0] + "."
    return None


def _mixture(model: Any, data: Observations) -> str | None:
    name = type(model).__name__
    if not hasattr(model, "exp_exp"):
        return f"ums needs an exp-exp likelihood, and {name} has no method exp_exp."
    if not is_autoregression(model, data):
        return f"ums needs a scalar Gaussian autoregression for a state, and {name} has another."
    return None


def _networks(model: Model, data: Observations) -> str | None:
    state = data.signature.state
    if getattr(state, "shape", None) != () or state.dtype.kind != "f" or data.y.ndim > 1:
        name = type(model).__name__
        return f"gengibbs needs one continuous state and one observation a date, unlike {name}."
    return "gengibbs cannot use covariates or segments." if data.context is not None else None


_OBSTACLES: dict[str, Callable[[Model, Observations], str | None]] = {
    "rqi": _quadrature,
    "if2": lambda model, data: None,
    "sgld": lambda model, data: None,
    "ums": _mixture,
    "gengibbs": _networks,
}
