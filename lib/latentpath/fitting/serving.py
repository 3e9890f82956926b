"""Which methods can serve a model, and why the others cannot."""

from collections.abc import Callable

import numpy as np

from latentpath.core.observations import Observations, check_series
from latentpath.errors import InputError
from latentpath.exact.grids import applicability
from latentpath.exact.recursions.kalman import is_linear
from latentpath.fitting.densities import density_failure
from latentpath.models import Model, simulate
from latentpath.models.registry import MODELS
from latentpath.ums import problem


def obstacle(method: str, model: Model, data: Observations) -> str | None:
    """Why the method cannot fit this model to this series, or None if it can."""
    if not method.startswith("rqi") and data.states is not None:
        return f"{method} cannot use observed states."
    if method != "gengibbs" and (error := density_failure(model, data, of_state=method != "if2")):
        return f"{method} needs the model's densities, and asking for them raised {error}."
    return _OBSTACLES[method](model, data)


def check_serves(method: str, model: Model, data: Observations) -> None:
    if reason := obstacle(method, model, data):
        others = [other for other in _OBSTACLES if obstacle(other, model, data) is None]
        raise InputError(f"{reason} The methods that apply here: {', '.join(others) or 'none'}.")


def method_table() -> str:
    """The built-in models against the methods, as the manual shows it."""
    lines = [
        ["`--model`", "class", *(f"`{method}`" for method in _OBSTACLES)],
        ["---"] * (2 + len(_OBSTACLES)),
    ]
    for name, (family, _) in MODELS.items():
        model = family()
        data = check_series(model, np.abs(simulate(model, 8).y))
        serves = ["no" if obstacle(method, model, data) else "yes" for method in _OBSTACLES]
        lines.append([f"`{name}`", f"`{family.__name__}`", *serves])
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _exact(model: Model, data: Observations) -> str | None:
    reason = applicability.reason_unsupported(model, data)
    return None if reason is None or is_linear(model, data) else reason


def _networks(model: Model, data: Observations) -> str | None:
    from latentpath.gengibbs import simulator  # Flax is slow to import

    return simulator.reason_unsupported(model, data)


_OBSTACLES: dict[str, Callable[[Model, Observations], str | None]] = {
    "rqi": _exact,
    "if2": lambda model, data: None,
    "sgld": lambda model, data: None,
    "ums": problem.reason_unsupported,
    "gengibbs": _networks,
    "rqi-bayes": _exact,
}
