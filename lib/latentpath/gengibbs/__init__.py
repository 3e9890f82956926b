"""Gen-Filter and Gen-Gibbs, after the abstract of Marcelli, O'Hagan and Ročková (2025).

They only simulate from a model, and never evaluate its densities.
"""

from latentpath.gengibbs.blocks import LearnedBlock, gibbs, learn_block
from latentpath.gengibbs.distances import energy_distance, mean_discrepancy, wasserstein
from latentpath.gengibbs.filtering import pretrained_filter
from latentpath.gengibbs.from_simulations import train, train_filter
from latentpath.gengibbs.networks import Networks, load
from latentpath.gengibbs.quantile_fitting import train_quantiles
from latentpath.gengibbs.quantile_network import QuantileNetwork
from latentpath.gengibbs.sampling import Posterior, sample
from latentpath.gengibbs.sequential import sequential_filter

__all__ = [
    "LearnedBlock",
    "Networks",
    "Posterior",
    "QuantileNetwork",
    "energy_distance",
    "gibbs",
    "learn_block",
    "load",
    "mean_discrepancy",
    "pretrained_filter",
    "sample",
    "sequential_filter",
    "train",
    "train_filter",
    "train_quantiles",
    "wasserstein",
]
