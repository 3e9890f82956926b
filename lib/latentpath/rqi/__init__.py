"""Exact answers by quadrature, for any model whose state has one or two dimensions.

RQI is the recursive quadrature and interpolation of Gilch and Reich (2025), "Inference for missing
data in state-space models". Equation numbers are those of their draft of 10 October 2025.

This package holds that paper's methods, which need a scalar state:

- `recursion`: `backward_recursion`, the algorithm as the paper gives it.
- `bands`: `band` and `coverage`, for the whole hidden path at known parameters.
- `confidence`: `confidence_set`, a likelihood-ratio set for the parameters.
- `union`: `band_union`, the envelope of the bands over that set.

The last two are constrained maximisations, which we solve with:

- `likelihood_surface`: the log-likelihood as a function of a vector, and its maximum.
- `region`: the confidence set, in coordinates where it is nearly a ball.
- `band_edges`: a band's edges, and their gradients in the parameters.
- `constrained_search`: maximising many objectives over one region.

It is also the public home of our exact engine, which replaces the paper's interpolation with
forward and backward passes on a grid that sizes itself. Those names live in `latentpath.exact`:

- `likelihood`: `likelihood`, `loglik`, `score` and `Likelihood`.
- `states`: `smooth`, `Smoothed`, `filter_quantiles`, `sample_paths` and `most_likely_path`.
- `optimise`: `maximise` and `Maximum`.
- `posterior`: `sample` and `Posterior`; `posterior` and `WeightedPosterior`.
- `grids`: `Grid` and `Mesh`.
- `recursions`: the pure `grid_loglik`, `grid_loglik_within`, `grid_score` and `grid_smooth`.
- `window_score`: `QuadratureScore`, a gradient estimator for SGLD.
"""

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
from latentpath.rqi.bands import Band, band, coverage
from latentpath.rqi.confidence import ConfidenceSet, confidence_set
from latentpath.rqi.recursion import Recursion, backward_recursion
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
