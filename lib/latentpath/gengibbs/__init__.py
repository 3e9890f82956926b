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
- `learned_filter`, `backward_sampling`: the pre-trained filter, and paths drawn from it.
- `filtering`, `sequential`: the two public filters.
- `collapsed`: our collapsed sampler, which is the default. Start here for the theory.
- `uncollapsed`: the sampler that conditions on a drawn path.
- `training`, `filter_training`, `conditionals`, `batches`: `train`, and its stages.
- `networks`: the trained networks, and their file.
- `sampling`, `sweep`: `sample`, and its Gibbs blocks.
- `diagnostics`, `regression_check`: warnings that an answer may be wrong.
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
