"""The built-in models by their names on the command line."""

from latentpath.errors import check_choice
from latentpath.models import LinearGaussian, Model, StochasticLeverage, StochasticVolatility

MODELS: dict[str, type[Model]] = {
    "sv": StochasticVolatility,
    "leverage": StochasticLeverage,
    "linear-gaussian": LinearGaussian,
}


def model_named(name: str) -> Model:
    check_choice("model", name, MODELS)
    return MODELS[name]()
