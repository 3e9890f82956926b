"""The path from which `notebooks/compare/contest.py` imports Gen-Gibbs's default settings."""

from latentpath.fitting.methods.by_gengibbs import usual_sweeps, usual_training

__all__ = ["usual_sweeps", "usual_training"]
