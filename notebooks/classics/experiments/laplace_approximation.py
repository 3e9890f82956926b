"""The Laplace approximation that ADMB and TMB maximise, to set beside the exact likelihood."""

import jax
import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded
from scipy.optimize import minimize

from latentpath.core.model import Model
from latentpath.core.observations import cast
from latentpath.errors import NumericalError
from latentpath.exact.states.mode import log_joint_expansion
from latentpath.fitting import Fit

_MAX_NEWTON_STEPS = 50
_STEP_TOLERANCE = 1e-9  # on the largest change in any state


class LaplaceApproximation:
    """The approximate likelihood of the series in an exact `fit`, whose state is a scalar."""

    def __init__(self, fit: Fit) -> None:
        self._fit = fit
        self._path = fit.states["mean"].to_numpy()  # each search starts where the last one ended

    def loglik(self, model: Model) -> float:
        """Return log p(x, y) + T log(2 pi) / 2 - log det(-H) / 2 under `model`.

        Here x is the most likely path, found by Newton's method, T is its length, and H is the
        tridiagonal Hessian of log p(x, y) in x.
        """
        inputs = cast((model, self._fit._data.y, self._fit._data.context), np.float64)
        for _ in range(_MAX_NEWTON_STEPS):
            with jax.enable_x64(True):
                expansion = log_joint_expansion(self._path, *inputs, self._fit._inference.grid)
                log_joint, gradient, diagonal, off_diagonal = jax.device_get(expansion)
            factor = cholesky_banded(-np.array([np.r_[0.0, off_diagonal], diagonal]))
            step = cho_solve_banded((factor, False), gradient)
            self._path = self._path + step
            if np.abs(step).max() < _STEP_TOLERANCE:
                factor_diagonal = factor[1]
                return float(log_joint + np.log(np.sqrt(2 * np.pi) / factor_diagonal).sum())
        raise NumericalError("Newton's method did not converge; start nearer the exact maximum.")

    def maximise(self) -> Model:
        """Return the model that maximises `loglik`.

        BFGS starts at the exact maximum, in coordinates that the fit's covariance has whitened.
        """
        start, covariance = self._fit.model, self._fit.details.covariance
        centre = np.array([start.params[name] for name in covariance.index])
        factor = np.linalg.cholesky(covariance)

        def model_at(whitened: np.ndarray) -> Model:
            values = centre + factor @ whitened
            return start.replace(**dict(zip(covariance.index, values, strict=True)))

        def objective(whitened: np.ndarray) -> float:
            return -self.loglik(model_at(whitened))

        result = minimize(objective, 0 * centre, jac="3-point", options={"gtol": 1e-4})
        return model_at(result.x)
