"""One call that fits any model by any method, and one that compares several."""

from latentpath.fitting.comparing.result import Comparison
from latentpath.fitting.comparing.side_by_side import compare
from latentpath.fitting.methods import fit
from latentpath.fitting.result import Fit

__all__ = ["Comparison", "Fit", "compare", "fit"]
