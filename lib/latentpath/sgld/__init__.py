"""Stochastic gradient Langevin dynamics (SGLD) on buffered subsequences of a long series.

The source is Aicher, Putcha, Nemeth, Fearnhead and Fox, "Stochastic Gradient MCMC for Nonlinear
State Space Models", arXiv 1901.10568. Equation numbers are theirs. A *window* is one subsequence
with its buffers, which they write as `S*`.

The paper's method:

- `sampling`: `sample`, their Algorithm 2. Start reading here.
- `langevin`: the update (4), as a pure function of any gradient estimator.
- `windows`: random subsequences, their buffers, and the weights in (7).
- `stochastic_gradient`: a window's score plus the prior's gradient, in the chain's coordinates.
- `buffer_length`: the bound of Theorem 3, and the buffer that it calls for.

The paper's experiments:

- `gradient_tables`: many gradient estimates at once, to study their bias and variance.
- `stein`: the kernel Stein discrepancy (29).
- `paper`: the priors and coordinates of its three models.
- `gibbs`: its exact baseline for the linear Gaussian model.

Our additions:

- `variance_reduction`: control variates, importance sampling of windows, and preconditioning.
- `tuning`: the settings that `lp.fit` chooses.
- `moving_support`: detects the models for which Fisher's identity (2) fails.

`KalmanScore`, `ParticleScore` (their Algorithm 1) and `Window` live in `latentpath.filters.score`.
"""

from latentpath.filters.score import KalmanScore, ParticleScore, Window
from latentpath.sgld.buffer_length import buffer_for, lipschitz_bound
from latentpath.sgld.gibbs import blocked_gibbs
from latentpath.sgld.gradient_tables import gradients, posterior_gradients
from latentpath.sgld.langevin import langevin, start_walker
from latentpath.sgld.paper import paper_settings
from latentpath.sgld.sampling import Chains, sample
from latentpath.sgld.stein import stein_discrepancy

__all__ = [
    "Chains",
    "KalmanScore",
    "ParticleScore",
    "Window",
    "blocked_gibbs",
    "buffer_for",
    "gradients",
    "langevin",
    "lipschitz_bound",
    "paper_settings",
    "posterior_gradients",
    "sample",
    "start_walker",
    "stein_discrepancy",
]
