"""One call that fits any model by any method."""

from latentpath.fitting.catalogue import model_named
from latentpath.fitting.methods import fit
from latentpath.fitting.result import Fit

__all__ = ["Fit", "fit", "model_named"]
