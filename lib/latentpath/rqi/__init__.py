"""Exact answers by quadrature, for any model whose state has one or two dimensions."""

from latentpath.exact.grids.grid import Grid
from latentpath.exact.grids.mesh import Mesh
from latentpath.exact.likelihood import Likelihood, likelihood, loglik, score
from latentpath.exact.optimise.maximum import Maximum, maximise
from latentpath.exact.posterior.metropolis import Posterior, sample
from latentpath.exact.posterior.quasi_monte_carlo import WeightedPosterior, posterior
from latentpath.exact.recursions.fixed_grid import (
    grid_loglik,
    grid_loglik_within,
    grid_score,
    grid_smooth,
)
from latentpath.exact.states.filtering import filter_quantiles
from latentpath.exact.states.mode import most_likely_path
from latentpath.exact.states.paths import sample_paths
from latentpath.exact.states.smoothing import Smoothed, smooth
from latentpath.exact.window_score import QuadratureScore
from latentpath.rqi.as_written import Recursion, backward_recursion
from latentpath.rqi.bands import Band, band, coverage
from latentpath.rqi.confidence import ConfidenceSet, confidence_set
from latentpath.rqi.union import BandUnion, band_union

__all__ = [
    "Band",
    "BandUnion",
    "ConfidenceSet",
    "Grid",
    "Likelihood",
    "Maximum",
    "Mesh",
    "Posterior",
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
    "sample",
    "sample_paths",
    "score",
    "smooth",
]
