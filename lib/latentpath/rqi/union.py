"""A band for the hidden path that allows for the error in the estimated parameters."""

import dataclasses
from numbers import Real
from typing import Any

import jax
import numpy as np
import pandas as pd
from scipy.optimize import minimize_scalar
from scipy.special import expit

from latentpath.core.free_parameters import Fixed
from latentpath.core.model import Model
from latentpath.core.observations import prepare
from latentpath.errors import InputError
from latentpath.rqi.confidence import SEARCH_NODES
from latentpath.rqi.edges import Edges
from latentpath.rqi.region import Bounds, Landscape, Region
from latentpath.runtime.validation import check_between, check_choice

CALIBRATIONS = ("sqrt", "schedule", "narrowest")
_TOLERANCE = 4e-3  # in smoothed deviations, and so about a thousandth of a half-width


@dataclasses.dataclass(frozen=True)
class BandUnion:
    """The envelope of the plug-in bands of every parameter value in a confidence set.

    Attributes:
        model: the model at the maximum of the likelihood.
        set_level: the level of the confidence set.
        band_level: the level of each plug-in band. The product of the two is the level asked for.
        evaluations: the number of parameter values at which a band was computed.
    """

    model: Model
    set_level: float
    band_level: float
    evaluations: int
    lower: pd.Series = dataclasses.field(repr=False)
    upper: pd.Series = dataclasses.field(repr=False)

    @property
    def width(self) -> float:
        """The mean over dates."""
        return float((self.upper - self.lower).mean())


def band_union(
    model: Model,
    y: Any,
    level: float = 0.95,
    *,
    calibration: str | float = "sqrt",
    power: float = 1.5,
    fixed: Fixed = (),
    bounds: Bounds | None = None,
    covariates: Any = None,
    max_nodes: int = SEARCH_NODES,
) -> BandUnion:
    """The projected band union of Gilch and Reich (2025), from their programs (62) to (65).

    Over repeated samples it holds the whole path with probability at least `level`, as far as
    the likelihood-ratio set has its asymptotic level. Each edge is rounded outward, by about a
    thousandth of the half-width.

    Args:
        calibration: how `level` is split between the confidence set and the bands. "sqrt" gives
            each its square root, their (51). "schedule" gives the set 1 - T^-power, their (52).
            "narrowest" searches for the least mean width, their (49), at about eight times the
            cost. A number is the level of the set.

    The other arguments are those of `confidence_set`.

    Raises:
        NumericalError: a program could not be solved, even with shorter steps.
    """
    check_between("level", level, 0, 1)
    model, data = prepare(model, y, covariates)
    set_level = _set_level(level, calibration, power, len(data.y))
    with jax.enable_x64(True):
        land = Landscape(model, data, fixed, bounds, max_nodes)
        unions = [_union(land, level, set_level)]
        if calibration == "narrowest":

            def width(logit: float) -> float:
                unions.append(_union(land, level, 1 - (1 - level) * expit(logit)))
                return unions[-1].width

            minimize_scalar(width, bounds=(-5, 4), method="bounded", options={"xatol": 0.25})
    work = sum(union.evaluations for union in unions)
    return dataclasses.replace(min(unions, key=lambda union: union.width), evaluations=work)


def _set_level(level: float, calibration: str | float, power: float, length: int) -> float:
    if isinstance(calibration, Real):
        return check_between("The confidence set's level", calibration, level, 1)
    check_choice("calibration", calibration, CALIBRATIONS)
    if calibration != "schedule":
        return float(np.sqrt(level))
    scheduled = 1 - float(length) ** -check_between("power", power, 0, np.inf)
    if not level < scheduled < 1:
        raise InputError(
            f"With {length} dates the schedule gives the confidence set a level of {scheduled:.4g}"
            f", which must lie between {level:g} and 1. Change power, or use calibration='sqrt'."
        )
    return scheduled


def _union(land: Landscape, level: float, set_level: float) -> BandUnion:
    region, data = Region(land, set_level), land.data
    edges = Edges(land, level / set_level, region.grid)
    rows, reach, evaluations = edges.hidden, np.zeros((2, len(data.y))), 0

    def describe(program: int) -> str:
        side, row = divmod(program, len(rows))
        return f"the {('lower', 'upper')[side]} edge at {data.describe_row(rows[row])}"

    if len(rows):
        found = region.maximise(edges, _TOLERANCE, describe)
        reach[:, rows], evaluations = found.values.reshape(2, -1), found.evaluations
    lower, upper = edges.mean - reach[0] * edges.sd, edges.mean + reach[1] * edges.sd
    levels = float(set_level), float(level / set_level)
    return BandUnion(land.at(land.peak), *levels, evaluations, data.label(lower), data.label(upper))
