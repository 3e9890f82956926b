"""Maximum likelihood by iterated filtering (IF2), and profile likelihood."""

from latentpath.if2.intervals import ProfileInterval, mcap
from latentpath.if2.perturbed import iterate
from latentpath.if2.searching import Search, draw_starts, profile, search

__all__ = ["ProfileInterval", "Search", "draw_starts", "iterate", "mcap", "profile", "search"]
