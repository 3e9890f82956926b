"""Gen-Filter and Gen-Gibbs: filtering and posterior sampling from simulations alone.

Quantile networks, trained on draws from a model, take the place of its conditional distributions.
No density is evaluated. The methods follow the abstract of Marcelli, O'Hagan and Ročková (2025).
We have not read the paper, so the derivations, the networks and their training are ours.

The files, for any model:

- `quantile_network`, `quantile_training`, `optimiser`: quantile networks, and their training.
- `blocks`: Gibbs sampling over learned and exact blocks.
- `distances`: between two samples.

For a state-space model:

- `simulator`, `model_structure`: the model's draws, and what they show of its scale and form.
- `training`, `networks`, `sampling`: `train`, the trained networks with their file, and `sample`.
- `collapsed`: the theory of our collapsed sampler. Start here.
- `batches`, `diagnostics`: simulating on all cores, and warnings that an answer may be wrong.

The default sampler, which trains in rounds near one series' posterior:

- `rounds`, `round_storage`: the sampler and its checks, and its part of the file.
- `step_densities`, `density_training`: the densities of one time step, learned from draws.
- `learned_score`, `region`: their likelihood and score, and where that puts the posterior.
- `proposal`, `joint_quantiles`: the parameters' networks.

The amortised samplers, which train once for the whole prior:

- `learned_filter`, `backward_sampling`: the recurrent filter, and paths drawn from it.
- `filtering`, `sequential`: the two public filters.
- `uncollapsed`, `sweep`: the sampler that conditions on a drawn path, and both samplers' blocks.
- `filter_training`, `conditionals`, `regression_check`: their training, and their check.
"""

from latentpath.gengibbs.blocks import LearnedBlock, gibbs, learn_block
from latentpath.gengibbs.distances import energy_distance, mean_discrepancy, wasserstein
from latentpath.gengibbs.filtering import pretrained_filter
from latentpath.gengibbs.networks import Networks, load
from latentpath.gengibbs.quantile_network import QuantileNetwork
from latentpath.gengibbs.quantile_training import train_quantiles
from latentpath.gengibbs.sampling import Posterior, sample
from latentpath.gengibbs.sequential import sequential_filter
from latentpath.gengibbs.training import train, train_filter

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
