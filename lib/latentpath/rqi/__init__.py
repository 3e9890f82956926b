"""Exact answers by quadrature, for any model with a one-dimensional state."""

from latentpath.rqi.grid import Grid
from latentpath.rqi.likelihood import Likelihood, likelihood, loglik, score
from latentpath.rqi.maximum import Maximum, maximise
from latentpath.rqi.recursions import grid_loglik

__all__ = [
    "Grid",
    "Likelihood",
    "Maximum",
    "grid_loglik",
    "likelihood",
    "loglik",
    "maximise",
    "score",
]
