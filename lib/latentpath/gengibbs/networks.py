"""A model's trained networks, and their file.

Format 2: `about` holds the `model`, its `free` parameters with their `roles`, and the `length`,
`gaps` and `stride` of the training series. Arrays are named by their place in `Networks`.
Collapsed conditionals have a `blur`, and no roles. Format 1 lacks `blur` and `world/mirrored`.
"""

import dataclasses
import os
from typing import Any

import jax
import numpy as np
from flax.traverse_util import flatten_dict, unflatten_dict

from latentpath.core.model import Model
from latentpath.core.observations import Observations, cast, check_series
from latentpath.core.transform import parameter_transform
from latentpath.errors import InputError, warn
from latentpath.gengibbs.quantile_network import QuantileNetwork
from latentpath.gengibbs.simulator import Simulator, check_model
from latentpath.models.serialisation import describe_model, rebuild_model
from latentpath.runtime.archive import read_archive, write_archive

FORMAT = 2
ARCHIVE_KIND = "set of networks"
_NAMED_DATES = 5
_OF_WORLD = ("extent", "span", "table", "mirrored")


@dataclasses.dataclass(frozen=True)
class Networks:
    """What `train_filter` or `train` made. They serve any series from the same model and prior.

    Attributes:
        model: holds the values of the parameters that were fixed.
        free: the parameters that the networks are conditional on.
        length: of the series on which parameters were learned; None for a filter alone.
        validation: by network, its held-out pinball loss over that of its starting point.
    """

    model: Model
    free: tuple[str, ...]
    length: int | None
    validation: dict[str, float]
    _world: Simulator = dataclasses.field(repr=False)
    _cell: Any = dataclasses.field(repr=False)
    _surprises: Any = dataclasses.field(repr=False)  # the lowest and highest that training met
    _backward: Any = dataclasses.field(default=None, repr=False)
    _conditionals: dict[str, QuantileNetwork] = dataclasses.field(default_factory=dict, repr=False)
    _roles: tuple[str, ...] = dataclasses.field(default=(), repr=False)
    _stride: int = dataclasses.field(default=1, repr=False)
    _gaps: float = dataclasses.field(default=0.0, repr=False)
    _blur: Any = dataclasses.field(default=None, repr=False)  # the deviations of a probe's noise

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one file, with no pickles, for `load`."""
        learned = self._conditionals | ({"backward step": self._backward} if self.length else {})
        arrays = {
            "world": {name: getattr(self._world, name) for name in _OF_WORLD},
            "cell": self._cell,
            "surprises": self._surprises,
            "learned": {name: dict(vars(network)) for name, network in learned.items()},
        } | ({} if self._blur is None else {"blur": self._blur})
        about = {"model": describe_model(self.model), "free": self.free, "length": self.length}
        about |= {"validation": self.validation, "roles": self._roles, "stride": self._stride}
        write_archive(
            path, ARCHIVE_KIND, FORMAT, about | {"gaps": self._gaps}, flatten_dict(arrays, sep="/")
        )


def load(path: str | os.PathLike[str], model: Model | None = None) -> Networks:
    """Read what `Networks.save` wrote. Pass `model` if it is your own and not built in."""
    about, flat = read_archive(path, ARCHIVE_KIND, FORMAT)
    arrays, model = unflatten_dict(flat, sep="/"), rebuild_model(about["model"], model)
    transform = parameter_transform(model, about["free"])
    learned = {name: QuantileNetwork(**parts) for name, parts in arrays.get("learned", {}).items()}
    return Networks(
        model,
        tuple(about["free"]),
        about["length"],
        about["validation"],
        Simulator(cast(model, np.float32), transform, **arrays["world"]),
        arrays["cell"],
        arrays["surprises"],
        learned.pop("backward step", None),
        learned,
        tuple(about["roles"]),
        about["stride"],
        about["gaps"],
        arrays.get("blur"),
    )


def plain_series(model: Model, y: Any) -> Observations:
    data = check_series(model, y)
    check_model(model, data)
    return data


def network_input(networks: Networks, model: Model) -> np.ndarray:
    """The model as the networks' input. Refuses one that they were not trained for."""
    trained = networks.model
    if jax.tree.structure(model) != jax.tree.structure(trained):  # type: ignore[operator]
        raise InputError(f"These networks are for {type(trained).__name__}; train new ones.")
    for name, value in describe_model(model)["values"].items():
        if name not in networks.free and not np.array_equal(value, getattr(trained, name)):
            raise InputError(
                f"These networks were trained with {name} fixed at {getattr(trained, name)}, not "
                f"{value}. Use that value, or train new ones."
            )
    return networks._world.transform.vector(model).astype(np.float32)


def warn_of_parameters(networks: Networks, point: np.ndarray) -> None:
    low, high = networks._world.extent[2:]
    if outside := np.array(networks.free)[(point < low) | (point > high)].tolist():
        warn(
            f"{', '.join(outside)} lies beyond the prior that the networks were trained on, so "
            "they are guessing. Train with a prior that covers it."
        )


def warn_of_dates(outside: np.ndarray, data: Observations, remedy: str) -> None:
    if len(rows := np.flatnonzero(outside)):
        more = f" and {len(rows) - _NAMED_DATES} more" * (len(rows) > _NAMED_DATES)
        named = ", ".join(data.describe_row(row) for row in rows[:_NAMED_DATES])
        warn(
            f"The data at {named}{more} lie outside what the network was trained on, so the state "
            f"there is a guess. {remedy}"
        )
