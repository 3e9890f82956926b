"""The Laplace approximation that ADMB and TMB maximise, to set beside the exact likelihood."""

from typing import Any

import jax
import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded
from scipy.optimize import minimize

from latentpath.core.model import Model
from latentpath.core.observations import cast
from latentpath.errors import NumericalError
from latentpath.exact.states.mode import log_joint_expansion
from latentpath.fitting import Fit

_MOST_STEPS, _SETTLED = 50, 1e-9


class Laplace:
    """For the model and series of an exact fit, whose state is one number."""

    def __init__(self, fit: Fit) -> None:
        self._fit, self._path = fit, fit.states["mean"].to_numpy()

    def loglik(self, model: Model) -> float:
        """log p(x, y) at the most likely path, less the log height of a normal law about it."""
        inputs = cast((model, self._fit._data.y, self._fit._data.context), np.float64)
        for _ in range(_MOST_STEPS):
            with jax.enable_x64(True):
                found = log_joint_expansion(self._path, *inputs, self._fit._workings.grid)
                height, slope, diagonal, beside = jax.device_get(found)
            factor = cholesky_banded(-np.array([np.r_[0.0, beside], diagonal]))
            step = cho_solve_banded((factor, False), slope)
            self._path = self._path + step
            if np.abs(step).max() < _SETTLED:
                return float(height + np.log(np.sqrt(2 * np.pi) / factor[1]).sum())
        raise NumericalError("The most likely path did not settle; start nearer the exact maximum.")

    def maximise(self) -> Model:
        """From the exact maximum, in steps that its covariance has made even."""
        start, covariance = self._fit.model, self._fit.details.covariance
        centre = np.array([start.params[name] for name in covariance.index])
        factor = np.linalg.cholesky(covariance)

        def at(point: np.ndarray) -> Model:
            values = centre + factor @ point
            return start.replace(**dict(zip(covariance.index, values, strict=True)))

        how: dict[str, Any] = {"jac": "3-point", "options": {"gtol": 1e-4}}
        return at(minimize(lambda point: -self.loglik(at(point)), 0 * centre, **how).x)
