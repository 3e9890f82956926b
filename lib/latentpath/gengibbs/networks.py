"""A model's trained networks, and their file.

The file is an archive (see `runtime.archive`) in format 3. Its names are older than the code's,
and must not change. In the header:

    model, free, length, validation    as in `Networks`
    roles                              the `parameter_parts`; empty if collapsed
    stride, gaps                       the thinning, and the share of gaps in training
    rounds                             see `round_storage`; only in format 3, and not if amortised

The arrays:

    world/extent      `Simulator.prior`, with a row for each field
    world/span        `Simulator.state_range`
    world/table       `Simulator.emission_table`
    world/mirrored    `Simulator.randomise_signs`; not in format 1
    cell/...          the recurrent filter's weights, if there is one
    surprises         the range of its innovations in training
    learned/NAME/...  the fields of a `QuantileNetwork`, for each parameter and "backward step"
    blur              the perturbation scale; only if collapsed, and so not in format 1
    rounds/...        see `round_storage`
"""

import dataclasses
import os
from typing import Any

import jax
import numpy as np
from flax.traverse_util import flatten_dict, unflatten_dict

from latentpath.core.model import Model
from latentpath.core.observations import cast
from latentpath.core.transform import parameter_transform
from latentpath.errors import InputError
from latentpath.gengibbs.learned_filter import LearnedFilter
from latentpath.gengibbs.quantile_network import QuantileNetwork
from latentpath.gengibbs.round_storage import describe_rounds, rebuild_rounds
from latentpath.gengibbs.rounds import RoundNetworks
from latentpath.gengibbs.simulator import PriorSummary, Simulator
from latentpath.models.serialisation import describe_model, rebuild_model
from latentpath.runtime.archive import read_archive, write_archive

FORMAT = 3
ARCHIVE_KIND = "set of networks"
_BACKWARD_NAME = "backward step"  # no parameter's name has a space


@dataclasses.dataclass(frozen=True)
class Networks:
    """What `train_filter` or `train` made. They serve any series from the same model and prior.

    Attributes:
        model: holds the values of the parameters that were fixed.
        free: the parameters that the networks are conditional on.
        length: of the series on which parameters were learned; None for a filter alone.
        validation: by amortised network, its held-out pinball loss over that of its start.
    """

    model: Model
    free: tuple[str, ...]
    length: int | None
    validation: dict[str, float]
    _simulator: Simulator = dataclasses.field(repr=False)
    # The recurrent filter's weights, and the lowest and highest innovation that its training met.
    _filter_weights: Any = dataclasses.field(default=None, repr=False)
    _innovation_range: Any = dataclasses.field(default=None, repr=False)
    # The backward network, and each free parameter's.
    _backward: Any = dataclasses.field(default=None, repr=False)
    _conditionals: dict[str, QuantileNetwork] = dataclasses.field(default_factory=dict, repr=False)
    # If uncollapsed: the part of the model that each parameter acts on, and the thinning.
    _parameter_parts: tuple[str, ...] = dataclasses.field(default=(), repr=False)
    _stride: int = dataclasses.field(default=1, repr=False)
    # The share of observations that the conditionals' training left out.
    _gaps: float = dataclasses.field(default=0.0, repr=False)
    # If collapsed: the standard deviation of each parameter's perturbation.
    _perturbation_scale: Any = dataclasses.field(default=None, repr=False)
    # If not amortised: what the rounds start from, in place of all of the above.
    _rounds: RoundNetworks | None = dataclasses.field(default=None, repr=False)

    @property
    def _filter(self) -> LearnedFilter:
        return LearnedFilter(self._simulator, self._filter_weights)

    @property
    def _is_collapsed(self) -> bool:
        return self._perturbation_scale is not None

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one file, with no pickles, for `load`.

        Args:
            path: a new file, or one that holds earlier networks.
        """
        header: dict[str, Any] = {
            "model": describe_model(self.model),
            "free": self.free,
            "length": self.length,
            "validation": self.validation,
            "roles": self._parameter_parts,
            "stride": self._stride,
            "gaps": self._gaps,
        }
        learned = self._conditionals | ({_BACKWARD_NAME: self._backward} if self._backward else {})
        arrays = {
            "world/extent": np.array(self._simulator.prior),
            "world/span": self._simulator.state_range,
            "world/table": self._simulator.emission_table,
            "world/mirrored": self._simulator.randomise_signs,
            "learned": {name: dict(vars(network)) for name, network in learned.items()},
        }
        if self._filter_weights is not None:
            arrays |= {"cell": self._filter_weights, "surprises": self._innovation_range}
        if self._is_collapsed:
            arrays["blur"] = self._perturbation_scale
        if self._rounds is not None:
            header["rounds"], arrays["rounds"] = describe_rounds(self._rounds)
        write_archive(path, ARCHIVE_KIND, FORMAT, header, flatten_dict(arrays, sep="/"))


def load(path: str | os.PathLike[str], model: Model | None = None) -> Networks:
    """Read networks from a file.

    Args:
        path: a file that `Networks.save` wrote.
        model: an instance of the model's class, if it is your own and not built in.

    Returns:
        The networks, as they were saved.
    """
    header, flat = read_archive(path, ARCHIVE_KIND, FORMAT)
    arrays, model = unflatten_dict(flat, sep="/"), rebuild_model(header["model"], model)
    simulator = Simulator(
        cast(model, np.float32),
        parameter_transform(model, header["free"]),
        prior=PriorSummary(*flat["world/extent"]),
        state_range=flat["world/span"],
        emission_table=flat["world/table"],
        randomise_signs=flat.get("world/mirrored", False),
    )
    learned = {name: QuantileNetwork(**parts) for name, parts in arrays.get("learned", {}).items()}
    rounds = header.get("rounds")
    return Networks(
        model,
        tuple(header["free"]),
        header["length"],
        header["validation"],
        simulator,
        _filter_weights=arrays.get("cell"),
        _innovation_range=arrays.get("surprises"),
        _backward=learned.pop(_BACKWARD_NAME, None),
        _conditionals=learned,
        _parameter_parts=tuple(header["roles"]),
        _stride=header["stride"],
        _gaps=header["gaps"],
        _perturbation_scale=arrays.get("blur"),
        _rounds=rounds and rebuild_rounds(rounds, arrays["rounds"], simulator),
    )


def network_input(networks: Networks, model: Model) -> np.ndarray:
    """Return the `model`'s point. Refuse a model that the `networks` were not trained for."""
    trained = networks.model
    if jax.tree.structure(model) != jax.tree.structure(trained):  # type: ignore[operator]
        raise InputError(f"These networks are for {type(trained).__name__}; train new ones.")
    for name, value in describe_model(model)["values"].items():
        if name not in networks.free and not np.array_equal(value, getattr(trained, name)):
            raise InputError(
                f"These networks were trained with {name} fixed at {getattr(trained, name)}, not "
                f"{value}. Use that value, or train new ones."
            )
    return networks._simulator.transform.vector(model).astype(np.float32)
