"""One call that fits any model by any method."""

from latentpath.fitting.methods import fit
from latentpath.fitting.result import Fit

__all__ = ["Fit", "fit"]
