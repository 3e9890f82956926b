"""Volatility models put together from a noise, leverage and jumps.

Each part is a subclass of `Volatility`, and a combination is a class that inherits from its parts.
"""

import functools
import itertools
from typing import Any, cast

from latentpath.core.model import is_built_in
from latentpath.errors import InputError
from latentpath.models.jump_volatility import JumpVolatility
from latentpath.models.leveraged_volatility import LeveragedVolatility
from latentpath.models.noises import SkewedStudentVolatility, StableVolatility, StudentVolatility
from latentpath.models.volatility import StochasticVolatility, Volatility
from latentpath.runtime.validation import check_choice

NOISES: dict[str, type[Volatility]] = {
    "normal": StochasticVolatility,
    "t": StudentVolatility,
    "skew-t": SkewedStudentVolatility,
    "stable": StableVolatility,
}
# These optional methods are derived for one noise alone, and would be wrong with another part.
_WITHDRAWN = dict.fromkeys(("proposal", "initial_proposal", "exp_exp", "augment"))


class StudentLeveragedVolatility(StudentVolatility, LeveragedVolatility):
    """`LeveragedVolatility` with the e_t, and the prior for `nu`, of `StudentVolatility`."""

    exp_exp = augment = None  # type: ignore[assignment]


def compose_volatility(
    noise: str | type[Volatility] = "normal", *, leverage: bool = False, jumps: bool = False
) -> Volatility:
    """Combine a noise distribution with leverage, jumps in the return, or both.

    Args:
        noise: "normal", "t", "skew-t", "stable", or your own subclass of `Volatility`.
        leverage: add the `rho` of `LeveragedVolatility`.
        jumps: add the `jump_chance`, `jump_mean` and `jump_sd` of `JumpVolatility`.

    Returns:
        The model at its default values, with every part's parameters and priors.

    >>> list(compose_volatility("t", leverage=True, jumps=True).params)
    ['mu', 'phi', 'sigma', 'rho', 'nu', 'jump_chance', 'jump_mean', 'jump_sd']
    """
    return composed_class(noise, leverage, jumps)()


def composed_class(noise: Any, leverage: bool = False, jumps: bool = False) -> Any:
    """Return the class of `compose_volatility`'s model. The same parts give the same class."""
    if isinstance(noise, str):
        check_choice("noise", noise, NOISES)
        noise = NOISES[noise]
    if not (isinstance(noise, type) and issubclass(noise, Volatility)):
        raise InputError(
            f"noise must be one of {', '.join(NOISES)}, or a subclass of lp.models.Volatility, "
            f"not {noise!r}."
        )
    leverage = bool(leverage) and not issubclass(noise, LeveragedVolatility)
    jumps = bool(jumps) and not issubclass(noise, JumpVolatility)
    return _class_of(cast(Any, noise), leverage, jumps) if leverage or jumps else noise


@functools.cache
def _class_of(noise: Any, leverage: bool, jumps: bool) -> Any:
    # A part is derived from the plain equations, so it would ignore or misread any others.
    part = "leverage" if leverage else "jumps"
    for method, plain in ("emission", JumpVolatility), ("transition", LeveragedVolatility):
        is_own = getattr(noise, method) not in (getattr(Volatility, method), getattr(plain, method))
        if is_own and (leverage or method == "emission"):
            raise InputError(
                f"{noise.__name__} has its own {method}, so {part} cannot be added to it. "
                "Define only its noise(scale)."
            )
    own = [] if noise is StochasticVolatility else [noise]
    # Fields are collected from the last base to the first, so rho comes before the noise's own.
    bases: tuple[Any, ...] = (*[JumpVolatility] * jumps, *own, *[LeveragedVolatility] * leverage)
    if len(bases) == 1:
        return bases[0]
    if bases == StudentLeveragedVolatility.__bases__:
        return StudentLeveragedVolatility
    stem = noise.__name__.removesuffix("Volatility") if own else ""
    name = f"{stem}{'Leveraged' * leverage}{'Jump' * jumps}Volatility"
    members: dict[str, Any] = {
        "__doc__": f"{' with '.join(f'`{base.__name__}`' for base in bases)}.",
        "__module__": __name__ if is_built_in(noise) else noise.__module__,
        "__annotations__": {},
    }
    return type(name, bases, members | _WITHDRAWN)


# Saved files and pickle find a class by its name, so every built-in combination has one here.
COMBINATIONS: dict[str, type[Volatility]] = {
    cls.__name__: cls
    for cls in itertools.starmap(composed_class, itertools.product(NOISES, *[(False, True)] * 2))
}
globals().update(COMBINATIONS)
