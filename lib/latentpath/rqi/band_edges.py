"""The edges of the plug-in band as functions of the parameters, with their gradients.

Gilch and Reich (2025) keep the band's scale c as a variable in each program (62), and constrain its
coverage by (64). We solve that constraint for c at each parameter value instead, so that one
evaluation serves all 2T programs. The gradient of c comes from the implicit function theorem.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from scipy.special import ndtri

from latentpath.exact.grids.grid import Grid
from latentpath.exact.recursions.fixed_grid import grid_loglik_within, grid_smooth
from latentpath.rqi.likelihood_surface import LikelihoodSurface
from latentpath.runtime.devices import jit

_ORDERS = (16, 24, 36, 54, 80, 120, 180, 270)  # Gauss-Legendre nodes in each interval
_ORDER_TOLERANCE = 1e-3  # in the scale, between one order and the next lower
_NEWTON_TOLERANCE = 0.02  # on the last step in the scale, which leaves about a tenth of its square
_MAX_NEWTON_STEPS = 30
_MAX_EXTRAPOLATION = 0.3  # in the scale, from the nearest solution to the first guess


class _Smoothed(NamedTuple):
    """The log-likelihood and smoothed moments, or their gradients along a last axis of size d."""

    loglik: Any
    mean: Any
    sd: Any


class _Scale(NamedTuple):
    """The scale at one vector, its gradient, and the index in `_ORDERS` to start from nearby."""

    vector: np.ndarray
    value: float
    gradient: np.ndarray
    order_index: int


class BandEdges:
    """The objectives of the band union: minus each lower edge, and then each upper edge.

    Each is measured from `mean`, in units of `sd`, so that one tolerance serves them all.

    Args:
        surface: the log-likelihood, and its maximum.
        level: of each plug-in band.
        grid: one that suits the maximum.

    Attributes:
        mean: the smoothed mean at the maximum, of shape (T,).
        sd: the smoothed standard deviation there.
        hidden: the time steps whose state is not observed. Only they have objectives.
    """

    def __init__(self, surface: LikelihoodSurface, level: float, grid: Grid) -> None:
        self._distance = surface.distance
        self._problem = surface.to_model, surface.y, surface.context
        at_maximum, _ = jax.device_get(_smooth(*self._problem, surface.mle, grid))
        self.mean, self.sd = at_maximum.mean, at_maximum.sd
        self.hidden = np.flatnonzero(self.sd > 0)
        self._target, _ = self._sidak_scale(np.log(level))
        self._solutions = [
            _Scale(surface.mle, self._target, np.zeros_like(surface.mle), 1)
        ]  # a guess

    def __call__(self, vector: np.ndarray, grid: Grid) -> Any:
        """Return the objectives at `vector`, as `region.Objectives` describes."""
        values, gradients = jax.device_get(_smooth(*self._problem, vector, grid))
        if (scale := self._solve_scale(vector, grid, values, gradients)) is None:
            return None
        rows, unit = self.hidden, self.sd[self.hidden]
        centre = (values.mean - self.mean)[rows] / unit
        half_width = scale.value * values.sd[rows] / unit
        d_centre = gradients.mean[rows] / unit[:, None]
        product_rule = scale.value * gradients.sd + values.sd[:, None] * scale.gradient
        d_half_width = product_rule[rows] / unit[:, None]
        edges = np.r_[half_width - centre, half_width + centre]
        return edges, np.r_[d_half_width - d_centre, d_half_width + d_centre], gradients.loglik

    def _solve_scale(
        self, vector: np.ndarray, grid: Grid, values: _Smoothed, gradients: _Smoothed
    ) -> _Scale | None:
        """Solve equation (19) by Newton's method, from the nearest solution. None if that fails.

        It is written out because the quadrature's order changes between its steps.
        """
        nearest = min(self._solutions, key=lambda known: self._distance(known.vector, vector))
        change = nearest.gradient @ (vector - nearest.vector)
        scale = nearest.value + np.clip(change, -_MAX_EXTRAPOLATION, _MAX_EXTRAPOLATION)
        index = nearest.order_index
        inputs = (*self._problem, vector, grid, values, gradients)
        for _ in range(_MAX_NEWTON_STEPS):
            orders = _ORDERS[index - 1 : index + 1]
            result = _log_coverage(*inputs, np.float64(scale), orders=orders)
            coarse, log_coverage, d_vector, d_scale = jax.device_get(result)
            error = abs(coarse - log_coverage)
            if not error < _ORDER_TOLERANCE * d_scale:  # or NaN
                index += 1
                if index == len(_ORDERS):
                    return None
            elif log_coverage > -1e-9:  # too near certainty to measure
                scale *= 0.8
            else:
                sidak, d_sidak = self._sidak_scale(log_coverage)
                step = float(np.clip((self._target - sidak) / (d_sidak * d_scale), -scale / 2, 1.0))
                scale += step
                if abs(step) < _NEWTON_TOLERANCE:
                    if error < 1e-5 * _ORDER_TOLERANCE * d_scale:  # a lower order would have done
                        index = max(index - 1, 1)
                    self._solutions.append(_Scale(vector.copy(), scale, -d_vector / d_scale, index))
                    return self._solutions[-1]
        return None

    def _sidak_scale(self, log_coverage: float) -> tuple[float, float]:
        """Return the scale that gives independent normal states this coverage, and its derivative.

        It is nearly linear in the true scale, so Newton's method is applied to it.
        """
        count = max(len(self.hidden), 1)
        miss = -np.expm1(log_coverage / count)  # the probability at each time step
        scale = -ndtri(miss / 2)
        return scale, (1 - miss) * np.sqrt(np.pi / 2) * np.exp(scale**2 / 2) / count


@jit
def _smooth(
    to_model: Partial, y: Any, context: Any, vector: Any, grid: Grid
) -> tuple[_Smoothed, _Smoothed]:
    """Return the log-likelihood and smoothed moments at `vector`, and their gradients."""

    def smooth(at: jax.Array) -> tuple[_Smoothed, _Smoothed]:
        moments = grid_smooth(to_model(at), y, grid, context)
        values = _Smoothed(moments.loglik_by_date.sum(), moments.mean, moments.sd)
        return values, values

    gradients, values = jax.jacfwd(smooth, has_aux=True)(vector)
    return values, gradients


@jit(static_argnames="orders")
def _log_coverage(
    to_model: Partial,
    y: jax.Array,
    context: Any,
    vector: jax.Array,
    grid: Grid,
    values: _Smoothed,
    gradients: _Smoothed,
    scale: float,
    orders: tuple[int, ...],
) -> tuple[jax.Array, ...]:
    """The log coverage of the band of this `scale`, by a coarse and a fine rule of these `orders`.

    The band moves with the parameters. `values` and `gradients`, from `_smooth`, say how, so that
    the smoother is not run again for each scale.

    Returns:
        The coarse value, the fine one, and the latter's derivatives in the vector and in the scale.
    """

    def log_coverage(shift: jax.Array, scale: jax.Array, order: int) -> jax.Array:
        loglik, mean, sd = jax.tree.map(lambda v, g: v + g @ shift, values, gradients)
        model = to_model(vector + shift)
        lower, upper = mean - scale * sd, mean + scale * sd
        return grid_loglik_within(model, y, grid, lower, upper, context, order=order) - loglik

    zero = jnp.zeros_like(vector)
    fine, (d_vector, d_scale) = jax.value_and_grad(log_coverage, (0, 1))(zero, scale, orders[1])
    return log_coverage(zero, jnp.asarray(scale), orders[0]), fine, d_vector, d_scale
