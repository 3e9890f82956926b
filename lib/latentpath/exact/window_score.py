"""Quadrature as an estimator of a window's score, for SGLD."""

import dataclasses
from typing import Any

import jax

from latentpath.core.model import Model
from latentpath.exact.grids.grid import Grid
from latentpath.exact.recursions.fixed_grid import grid_score
from latentpath.filters.score import Window


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class QuadratureScore:
    """The exact weighted score of a one-dimensional state: an `estimator` for `lp.sgld`.

    Attributes:
        grid: one that suits every parameter value to be tried. It is not checked.
    """

    grid: Grid

    def __call__(self, model: Model, window: Window, key: Any = None) -> Model:
        """Return the weighted score of `model` on `window`. The `key` is not used."""
        return grid_score(model, window.y, self.grid, window.covariates, window.weights)
