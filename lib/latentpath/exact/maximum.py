"""Maximum likelihood on the exact likelihood, by Newton steps in a trust region."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from scipy.optimize import minimize

from latentpath.core.contract import Model
from latentpath.core.free_parameters import Coordinates, Fixed, entries, hold_fixed, on_host
from latentpath.core.observations import Observations, cast, check_fittable, observe
from latentpath.errors import InputError, NumericalError, warn
from latentpath.exact.likelihood import gradient_on
from latentpath.exact.sizing import MAX_NODES, TOLERANCE, Solution, solve
from latentpath.parallel import parallel_map, progress_bar

_DIFFERENCE = 1e-6  # the step that turns exact gradients into a Hessian
_SEARCH_NODES, _MOST_REFUSALS = 512, 4
_GAIN_LEFT = 1e-3  # log-likelihood that a further Newton step may promise at a maximum
_UNDETERMINED = 10.0  # a standard error this large on the unconstrained scale means nothing


@dataclasses.dataclass(frozen=True)
class Maximum:
    """What `maximise` found.

    Attributes:
        model: the model at the estimate.
        loglik: the exact log-likelihood there.
        sd: standard errors from the observed information, by name. None for a parameter that is
            fixed, or that the data does not determine, which also raises a warning.
        covariance: of the parameters that have a standard error.
        converged: False, with a warning, if the search stopped short of a maximum.
    """

    model: Model
    loglik: float
    sd: dict[str, float | None]
    covariance: pd.DataFrame = dataclasses.field(repr=False)
    converged: bool


def maximise(
    model: Model,
    y: Any,
    *,
    fixed: Fixed = (),
    covariates: Any = None,
    tolerance: float = TOLERANCE,
    max_nodes: int | None = None,
    iterations: int = 60,
) -> Maximum:
    """Climb the exact likelihood from `model`. The grid is checked again at every point tried.

    Args:
        fixed: names of parameters to hold, or a dict of the values to hold them at.
        max_nodes: the largest grid to try. By default 512, or twice what the start needs: a
            maximum at the edge of a parameter's range can call for ever finer grids.
        iterations: the most Newton steps to take.

    The other arguments are those of `likelihood`.
    """
    data = observe(model, y, covariates)
    model, free = hold_fixed(model, fixed)
    check_fittable(data, free)
    first = solve(model, data, tolerance, MAX_NODES if max_nodes is None else max_nodes)
    if not free:
        no_sd = dict.fromkeys(entries(model.params))
        return Maximum(model, float(first.loglik_by_date.sum()), no_sd, pd.DataFrame(), True)
    with jax.enable_x64(True), progress_bar("Maximising", None) as bar:
        most = max_nodes or max(_SEARCH_NODES, 2 * first.grid.nodes)
        surface = _Surface(model, free, data, first, tolerance, most)

        def after_step(_: np.ndarray) -> None:
            bar.update()
            if surface.out_of_reach:
                raise StopIteration

        found = minimize(
            surface.depth,
            np.zeros(surface.space.size),
            method="trust-exact",
            jac=surface.slope,
            hess=surface.curvature,
            callback=after_step,
            options={"gtol": 1e-4, "max_trust_radius": 3.0, "maxiter": iterations},
        )
        return _conclude(surface, free, found)


class _Surface:
    """The negative log-likelihood over `Coordinates`, with each point's grid remembered."""

    def __init__(
        self,
        model: Model,
        free: tuple[str, ...],
        data: Observations,
        first: Solution,
        tolerance: float,
        max_nodes: int,
    ) -> None:
        self.space = Coordinates(cast(model, np.float64), free, model.scales(data.complete))
        self._data, self._tolerance, self._max_nodes = data, tolerance, max_nodes
        self._best = first
        self._solutions: dict[bytes, Solution | None] = {np.zeros(self.space.size).tobytes(): first}
        self._model_at = jax.jit(self.space.model_at)
        self._pull_back = jax.jit(lambda at, g: jax.vjp(self.space.model_at, at)[1](g)[0])

    @property
    def out_of_reach(self) -> bool:
        """Whether the search keeps heading where no grid of the size allowed will do."""
        return sum(solution is None for solution in self._solutions.values()) >= _MOST_REFUSALS

    def model_at(self, at: np.ndarray) -> Model:
        return on_host(self._model_at(at))

    def depth(self, at: np.ndarray) -> float:
        solution = self._solve(at)
        return np.inf if solution is None else -float(solution.loglik_by_date.sum())

    def slope(self, at: np.ndarray, shift: Any = 0.0) -> np.ndarray:
        if (solution := self._solve(at)) is None:
            return np.zeros(len(at))
        with jax.enable_x64(True):  # again, since this may run on another thread
            gradient = gradient_on(solution.grid, self._model_at(at + shift), self._data)
            return -np.asarray(self._pull_back(at + shift, gradient))

    def curvature(self, at: np.ndarray) -> np.ndarray:
        if self._solve(at) is None:
            return np.eye(len(at))  # never used: the optimiser rejects the point
        shifts = [np.zeros(len(at)), *(_DIFFERENCE * np.eye(len(at)))]
        here, *shifted = parallel_map(lambda shift: self.slope(at, shift), shifts)
        hessian = (np.array(shifted) - here) / _DIFFERENCE
        return (hessian + hessian.T) / 2

    def _solve(self, at: np.ndarray) -> Solution | None:
        """None where a trial step went too far for a grid of reasonable size."""
        if at.tobytes() not in self._solutions:
            grid, most = self._best.grid, self._max_nodes
            try:
                solution = solve(self.model_at(at), self._data, self._tolerance, most, grid)
                self._best = max(self._best, solution, key=lambda s: s.loglik_by_date.sum())
                self._solutions[at.tobytes()] = solution
            except (NumericalError, InputError):
                self._solutions[at.tobytes()] = None
        return self._solutions[at.tobytes()]


def _conclude(surface: _Surface, free: tuple[str, ...], found: Any) -> Maximum:
    model = surface.model_at(found.x)
    curvatures, axes = np.linalg.eigh(found.hess)
    inverse = (axes / np.maximum(curvatures, 1e-8)) @ axes.T
    gain = np.sum((axes.T @ found.jac) ** 2 / np.maximum(curvatures, _UNDETERMINED**-2)) / 2
    converged = bool(gain < _GAIN_LEFT and curvatures.min() > -(_UNDETERMINED**-2))
    if not converged:
        remedy = (
            "It was heading where the grid is too coarse, as happens when a noise shrinks to zero "
            "or a correlation nears one. Hold that parameter fixed, or raise max_nodes."
            if surface.out_of_reach
            else "Start nearer to it, allow more iterations, or hold a parameter fixed."
        )
        warn(f"The search stopped short of a maximum, so there are no standard errors. {remedy}")

    def natural(at: jax.Array) -> jax.Array:
        values = surface.space.model_at(at).params
        return jnp.concatenate([jnp.ravel(values[name]) for name in free])

    names = np.array(list(entries({name: model.params[name] for name in free})))
    jacobian = np.asarray(jax.jit(jax.jacfwd(natural))(found.x))
    covariance = jacobian @ inverse @ jacobian.T
    known = converged & (np.diag(covariance) < _UNDETERMINED**2 * (jacobian**2).sum(axis=1))
    if converged and not known.all():
        warn(
            f"No standard error for {', '.join(names[~known])}: the likelihood is flat there, or "
            "peaks at the edge of the range. A simpler model may fit as well; or hold it fixed."
        )
    table = pd.DataFrame(covariance, index=names, columns=names).loc[known, known]
    sd: dict[str, float | None] = dict.fromkeys(entries(model.params))
    sd.update({name: float(np.sqrt(table.at[name, name])) for name in table.index})
    return Maximum(model, -float(found.fun), sd, table, converged)
