"""Maximum likelihood by iterated filtering (IF2), and profile likelihood.

- `searching` holds the public `search` and `profile`, which run from many starts.
- `automatic` runs it in stages for `lp.fit`, and `surface` adds the last step and standard errors.
- `single_search` iterates from one start, and evaluates the estimate.
- `perturbed` is one iteration, as a pure JAX function.
- `convergence` looks for signs that a search stopped short of the maximum.
- `intervals` turns a noisy profile into a confidence interval.
"""

from latentpath.if2.intervals import ProfileInterval, mcap
from latentpath.if2.perturbed import iterate
from latentpath.if2.searching import Search, draw_starts, profile, search

__all__ = ["ProfileInterval", "Search", "draw_starts", "iterate", "mcap", "profile", "search"]
