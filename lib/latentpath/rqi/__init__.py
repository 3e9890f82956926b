"""Exact answers by quadrature, for any model with a one-dimensional state."""

from latentpath.rqi.bands import Band, band, coverage
from latentpath.rqi.grid import Grid
from latentpath.rqi.likelihood import Likelihood, likelihood, loglik, score
from latentpath.rqi.maximum import Maximum, maximise
from latentpath.rqi.recursions import grid_loglik
from latentpath.rqi.smoothing import Smoothed, smooth

__all__ = [
    "Band",
    "Grid",
    "Likelihood",
    "Maximum",
    "Smoothed",
    "band",
    "coverage",
    "grid_loglik",
    "likelihood",
    "loglik",
    "maximise",
    "score",
    "smooth",
]
