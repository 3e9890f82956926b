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
from latentpath.rqi.band_edges import BandEdges
from latentpath.rqi.confidence import DEFAULT_MAX_NODES
from latentpath.rqi.likelihood_surface import Bounds, LikelihoodSurface
from latentpath.rqi.region import LikelihoodRegion
from latentpath.runtime.validation import check_between, check_choice

_CALIBRATIONS = ("sqrt", "schedule", "narrowest")
_TOLERANCE = 4e-3  # in smoothed standard deviations, and so about a thousandth of a half-width


@dataclasses.dataclass(frozen=True)
class BandUnion:
    """The envelope of the plug-in bands of every parameter value in a confidence set.

    Attributes:
        model: the model at the maximum of the likelihood.
        set_level: the level of the confidence set, 1 - gamma in the paper.
        band_level: the level of each plug-in band. The product of the two is the level asked for.
        evaluations: the number of parameter values at which a band was computed.
        lower: the envelope's lower edge, with the series' index.
        upper: its upper edge.
    """

    model: Model
    set_level: float
    band_level: float
    evaluations: int
    lower: pd.Series = dataclasses.field(repr=False)
    upper: pd.Series = dataclasses.field(repr=False)

    @property
    def width(self) -> float:
        """The mean of `upper` minus `lower` over the time steps."""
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
    max_nodes: int = DEFAULT_MAX_NODES,
) -> BandUnion:
    """The projected band union: equation (55) of Gilch and Reich (2025).

    Each edge is the extreme of the simultaneous `band` over the `confidence_set`::

        upper_t = max over theta in the set of  mean_t(theta) + c(theta) sd_t(theta)

    Over repeated samples it holds the whole path with probability at least the product of the two
    levels, by their (45), as far as the set has its asymptotic level.

    These are their programs (62) to (65). We read (64) with the bands' level, as in (60), and (65)
    in logarithms, as in (47). The solver is ours: it shares evaluations between the programs, and
    rounds each edge outward by about a thousandth of the half-width.

    Args:
        model: with a scalar state. The search for the maximum starts here.
        y: the series.
        level: the product of the two levels, their (46).
        calibration: how `level` is split between the confidence set and the bands. "sqrt" gives
            each its square root, their (51). "schedule" gives the set 1 - T^-power, their (52).
            "narrowest" searches for the least mean width, their (49), at about eight times the
            cost. A number is the level of the set.
        power: the exponent for "schedule", k in their (53).
        fixed: names of parameters to hold, or a dict of the values to hold them at.
        bounds: (lower, upper) by name, as for `confidence_set`.
        covariates: a row for each time step, if the model reads any.
        max_nodes: the most that a grid may have, at any parameter value.

    Returns:
        The envelope, with the two levels and the cost.

    Raises:
        NumericalError: an edge could not be found, even with shorter steps.
    """
    check_between("level", level, 0, 1)
    model, data = prepare(model, y, covariates)
    set_level = _set_level(level, calibration, power, len(data.y))
    with jax.enable_x64(True):
        surface = LikelihoodSurface(model, data, fixed, bounds, max_nodes)
        unions = [_union_at(surface, level, set_level)]
        if calibration == "narrowest":

            def width(logit: float) -> float:
                """The width when the set takes the share expit(logit) of the error rate."""
                unions.append(_union_at(surface, level, 1 - (1 - level) * expit(logit)))
                return unions[-1].width

            minimize_scalar(width, bounds=(-5, 4), method="bounded", options={"xatol": 0.25})
    narrowest = min(unions, key=lambda union: union.width)
    return dataclasses.replace(narrowest, evaluations=sum(union.evaluations for union in unions))


def _set_level(level: float, calibration: str | float, power: float, length: int) -> float:
    """Return the confidence set's level. For "narrowest" it is the first one to try."""
    if isinstance(calibration, Real):
        return check_between("The confidence set's level", calibration, level, 1)
    check_choice("calibration", calibration, _CALIBRATIONS)
    if calibration != "schedule":
        return float(np.sqrt(level))
    scheduled = 1 - float(length) ** -check_between("power", power, 0, np.inf)
    if not level < scheduled < 1:
        raise InputError(
            f"With {length} time steps the schedule gives the confidence set a level of "
            f"{scheduled:.4g}, which must lie between {level:g} and 1. Change power, or use "
            "calibration='sqrt'."
        )
    return scheduled


def _union_at(surface: LikelihoodSurface, level: float, set_level: float) -> BandUnion:
    """Return the union of overall `level` whose confidence set has `set_level`."""
    data, band_level = surface.data, float(level / set_level)
    region = LikelihoodRegion(surface, set_level)
    edges = BandEdges(surface, band_level, region.grid)

    def describe(objective: int) -> str:
        side, index = divmod(objective, len(edges.hidden))
        return f"the {('lower', 'upper')[side]} edge at {data.describe_row(edges.hidden[index])}"

    below, above = np.zeros((2, len(data.y)))  # standard deviations from the mean to each edge
    evaluations = 0
    if len(edges.hidden):
        maxima = region.maximise(edges, _TOLERANCE, describe)
        below[edges.hidden], above[edges.hidden] = maxima.values.reshape(2, -1)
        evaluations = maxima.evaluations
    lower = data.label(edges.mean - below * edges.sd)
    upper = data.label(edges.mean + above * edges.sd)
    best = surface.model_at(surface.mle)
    return BandUnion(best, float(set_level), band_level, evaluations, lower, upper)
