"""Exact answers by quadrature, for any model with a one-dimensional state."""

from latentpath.rqi.backward import Recursion, backward_recursion
from latentpath.rqi.bands import Band, band, coverage
from latentpath.rqi.confidence import ConfidenceSet, confidence_set
from latentpath.rqi.estimator import QuadratureScore
from latentpath.rqi.filtering import filter_quantiles
from latentpath.rqi.grid import Grid
from latentpath.rqi.likelihood import Likelihood, likelihood, loglik, score
from latentpath.rqi.maximum import Maximum, maximise
from latentpath.rqi.mode import most_likely_path
from latentpath.rqi.paths import sample_paths
from latentpath.rqi.posterior import WeightedPosterior, posterior
from latentpath.rqi.recursions import grid_loglik, grid_loglik_within, grid_score, grid_smooth
from latentpath.rqi.smoothing import Smoothed, smooth
from latentpath.rqi.union import BandUnion, band_union

__all__ = [
    "Band",
    "BandUnion",
    "ConfidenceSet",
    "Grid",
    "Likelihood",
    "Maximum",
    "QuadratureScore",
    "Recursion",
    "Smoothed",
    "WeightedPosterior",
    "backward_recursion",
    "band",
    "band_union",
    "confidence_set",
    "coverage",
    "filter_quantiles",
    "grid_loglik",
    "grid_loglik_within",
    "grid_score",
    "grid_smooth",
    "likelihood",
    "loglik",
    "maximise",
    "most_likely_path",
    "posterior",
    "sample_paths",
    "score",
    "smooth",
]
