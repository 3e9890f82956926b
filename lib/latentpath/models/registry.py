"""The built-in models by their names on the command line. `models/__init__.py` lists them."""

from typing import Literal, NamedTuple

from latentpath.core.model import Model
from latentpath.core.regression import Regression
from latentpath.runtime.validation import check_choice

SeriesKind = Literal["returns", "levels", "durations", "counts", "binary"]


class ModelEntry(NamedTuple):
    """A registered model.

    Attributes:
        family: its class.
        compared_on: the kind of series for which `compare` tries it by default, or None.
    """

    family: type[Model]
    compared_on: SeriesKind | None


MODELS: dict[str, ModelEntry] = {}


def register(name: str, family: type[Model], compared_on: SeriesKind | None = None) -> None:
    """Offer a model class under `name`: to `--model`, `model_named`, `compare` and saved files."""
    MODELS[name] = ModelEntry(family, compared_on)


def model_named(name: str) -> Model:
    """Look up a built-in model.

    Args:
        name: its name on the command line, such as "sv-t".

    Returns:
        The model at its default parameter values.
    """
    check_choice("model", name, MODELS)
    return MODELS[name].family()


def name_of(model: Model) -> str | None:
    """Return the registered name of a model, with or without slopes, or None if it has none."""
    family = model.family if isinstance(model, Regression) else type(model)
    return next((name for name, entry in MODELS.items() if entry.family is family), None)


def compared_on(kind: SeriesKind) -> list[str]:
    """Return the names of the models that `compare` tries by default on this kind of series."""
    return [name for name, entry in MODELS.items() if entry.compared_on == kind]
