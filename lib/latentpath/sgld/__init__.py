"""Stochastic gradient Langevin dynamics on buffered subsequences (Aicher et al.)."""

from latentpath.filters.score import KalmanScore, ParticleScore, Window
from latentpath.sgld.contraction import buffer_for, lipschitz_bound
from latentpath.sgld.gibbs import blocked_gibbs
from latentpath.sgld.langevin import langevin, start_walker
from latentpath.sgld.paper import paper_settings
from latentpath.sgld.sampling import Chains, sample
from latentpath.sgld.stein import stein_discrepancy
from latentpath.sgld.target import gradients, posterior_gradients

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
