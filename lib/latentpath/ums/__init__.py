"""The unified mixture sampler: MCMC for a Gaussian AR(1) state with an exp-exp likelihood.

It follows the abstract of Hiraki and Omori (2026). We have not read the paper, so the derivations
in these files are ours.

A sweep moves the parameters, draws a mixture component for each time step, proposes a path from
the linear Gaussian model that results, and accepts or rejects it by Metropolis-Hastings.

The files, from the top down:

- `sampling`: `sample` and its result.
- `applicability`: which models the sampler can serve.
- `chain`, `adaptation`: one chain, and what its warm-up tunes.
- `sweeps`: one sweep, and the compiled loop over sweeps.
- `parameters`: the update of the parameters, by interweaving.
- `paths`: the update of the path, by the mixture or by slice sampling.
- `target`: the posterior density, and its Gaussian approximation.
- `mixture`: the ten-component normal mixture.
- `simulation_smoother`: draws of a Gaussian path with a tridiagonal precision.
"""

from latentpath.ums.mixture import components
from latentpath.ums.sampling import Posterior, sample

__all__ = ["Posterior", "components", "sample"]
