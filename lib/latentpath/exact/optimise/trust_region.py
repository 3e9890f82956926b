"""Climbing a smooth surface whose every evaluation is dear, in a trust region.

Each round measures a curvature and takes a few steps, correcting it by BFGS as it goes. Far from
the top that is the outer product of the dates' scores, which is cheap and never indefinite. At the
top it is the Hessian, which also gives the standard errors.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
from scipy.optimize import brentq

from latentpath.parallel import progress_bar, stop_if_interrupted

FLAT = 0.01  # a curvature this small, on the unconstrained scale, determines nothing
_STEPS = 5  # in a round
_FAR, _PROGRESS = 2.0, 10.0  # a gain in height; the factor by which a round should cut it
_SLIGHT = 0.01  # a gain that slopes measure better than heights do
_FIRST_RADIUS, _WIDEST, _NARROWEST = 1.0, 3.0, 1e-9
_MOST_REFUSALS = 4


class Place(NamedTuple):
    at: np.ndarray
    height: float
    slope: np.ndarray


class Terrain(Protocol):
    def measure(self, at: np.ndarray) -> Place | None:
        """None where the surface cannot be computed."""

    def information(self, place: Place) -> np.ndarray: ...

    def curvature(self, place: Place, guess: np.ndarray) -> np.ndarray:
        """Minus the Hessian."""


class Summit(NamedTuple):
    place: Place
    curvature: np.ndarray
    gain: float  # what a further Newton step promises
    out_of_reach: bool  # the search kept heading where the surface cannot be computed


def climb(
    terrain: Terrain,
    here: Place,
    rounds: int,
    done: float,
    patience: int = _MOST_REFUSALS,
    guess: np.ndarray | None = None,
    enough: float = 0.0,
    stop_early: Callable[[Place, float], bool] = lambda place, gain: False,
) -> Summit:
    """Until a Newton step promises less than `done`, or `patience` points have been refused.

    A `guess` at the curvature serves the first round, and says that the top is near. If the
    Hessian shows more left than BFGS did, up to `enough` is accepted, to spare a second one.
    `stop_early` sees each iterate and the gain that it promises. If it ends the search, the
    result's curvature is only approximate.
    """
    radius, refusals, gain, before = _FIRST_RADIUS, 0, np.inf, np.inf
    curvature, exact = np.eye(len(here.at)), False
    with progress_bar("Maximising", None) as bar:
        for number in range(rounds):
            if guess is not None and number == 0:
                curvature = guess
            elif gain > _FAR and guess is None:
                curvature, exact = terrain.information(here), False
            elif gain < done or gain > before / _PROGRESS:
                curvature, exact = terrain.curvature(here, curvature), True
            before = gain = _left(here.slope, curvature)
            if exact and gain < max(done, enough) and np.linalg.eigvalsh(curvature)[0] > -FLAT:
                break
            for _ in range(_STEPS):
                if stop_early(here, gain):
                    return Summit(here, curvature, gain, False)
                stop_if_interrupted()
                bar.update()
                step = _trusted_step(here.slope, curvature, radius)
                promised = step @ here.slope - step @ curvature @ step / 2
                if (there := terrain.measure(here.at + step)) is None:
                    radius, refusals = float(np.linalg.norm(step)) / 3, refusals + 1
                    if refusals >= patience:
                        break
                    continue
                rise = there.height - here.height
                if promised < _SLIGHT and abs(rise) < 5 * _SLIGHT:
                    rise = step @ (here.slope + there.slope) / 2
                radius = _next_radius(radius, float(np.linalg.norm(step)), rise, promised)
                if rise > -promised:  # a step that went badly wrong says little of the curvature
                    curvature = _corrected(curvature, step, here.slope - there.slope)
                    exact = False
                here = there if rise > 0 else here
                if (gain := _left(here.slope, curvature)) < done:
                    break
            if refusals >= patience or radius < _NARROWEST:
                break
        curvature = curvature if exact else terrain.curvature(here, curvature)
    return Summit(here, curvature, _gain(here.slope, curvature), refusals >= patience)


def newton_step(summit: Summit) -> np.ndarray:
    values, axes = np.linalg.eigh(summit.curvature)
    return axes @ np.where(values > FLAT, axes.T @ summit.place.slope / np.maximum(values, FLAT), 0)


def _gain(slope: np.ndarray, curvature: np.ndarray) -> float:
    values, axes = np.linalg.eigh(curvature)
    return float(np.sum((axes.T @ slope) ** 2 / np.maximum(values, FLAT)) / 2)


def _left(slope: np.ndarray, curvature: np.ndarray) -> float:
    """The gain, but a small one counts less in a steep direction, where Newton's step is sure."""
    values, axes = np.linalg.eigh(curvature)
    gains = (axes.T @ slope) ** 2 / np.maximum(values, FLAT) / 2
    return float(np.where((values > 1) & (gains < _SLIGHT), gains / 100, gains).sum())


def _trusted_step(slope: np.ndarray, curvature: np.ndarray, radius: float) -> np.ndarray:
    """The top of the quadratic within the radius."""
    values, axes = np.linalg.eigh(curvature)
    along = axes.T @ slope
    if values[0] < -FLAT and abs(along[0]) < 1e-6:  # a saddle, where the slope shows no way out
        along[0] = 1e-6
    least = max(-values[0], 0) + 1e-12 * max(abs(values).max(), 1)

    def beyond(damping: float) -> float:
        return 1 / radius - 1 / np.linalg.norm(along / (values + damping))

    most = least + 2 * np.linalg.norm(along) / radius
    damping = (
        brentq(beyond, least, most, xtol=1e-14) if along.any() and beyond(least) > 0 else least
    )
    return axes @ (along / (values + damping))


def _next_radius(radius: float, length: float, rise: float, promised: float) -> float:
    if rise < promised / 4:
        return length / 3
    return min(max(radius, 2 * length), _WIDEST) if rise > 0.7 * promised else radius


def _corrected(curvature: np.ndarray, step: np.ndarray, bend: np.ndarray) -> np.ndarray:
    """BFGS with Powell's damping, from the curvature with its negative part turned over."""
    values, axes = np.linalg.eigh(curvature)
    curvature = (axes * np.maximum(np.abs(values), 1e-10)) @ axes.T
    expected = curvature @ step
    if not (size := step @ expected) > 0:
        return curvature
    if step @ bend < 0.2 * size:
        share = 0.8 * size / (size - step @ bend)
        bend = share * bend + (1 - share) * expected
    return curvature - np.outer(expected, expected) / size + np.outer(bend, bend) / (step @ bend)
