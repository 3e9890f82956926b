"""The unified mixture sampler, after the abstract of Hiraki and Omori (2026)."""

from latentpath.ums.mixture import components
from latentpath.ums.sampling import Posterior, sample

__all__ = ["Posterior", "components", "sample"]
