"""`past.covariates["vix"]`: covariates by name, for a model that reads them so.

Every method carries covariates as one array. Such a model becomes a subclass that knows the names
of that array's columns, and puts them on each row that its methods are given. A model that reads
covariates only by position stays as it is, and gets plain arrays.
"""

import contextlib
import dataclasses
import functools
from collections.abc import Callable, Iterator
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from latentpath.core.model import Model, Past
from latentpath.errors import InputError

# The methods that are given a `Past`, and their arguments.
_METHODS_WITH_PAST = {
    "transition": ("x", "past"),
    "emission": ("x", "past"),
    "jumps": ("y", "past"),
    "chance_seen": ("x", "y", "past"),
    "proposal": ("x", "y", "past"),
    "augment": ("x", "y", "past", "key"),
    "exp_exp": ("y", "past"),
}
_OPERATORS = ("add", "sub", "mul", "truediv", "matmul", "pow")
_COMPARISONS = ("lt", "le", "gt", "ge")


class _NoSuchCovariate(InputError):
    """A name that the covariates lack."""


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class NamedRow:
    """One time step's covariates, by name or by position. `jnp.asarray(row)` is the plain array."""

    values: Any
    names: tuple[str, ...] = dataclasses.field(metadata={"static": True})

    __array_ufunc__ = None  # so that NumPy leaves `array @ row` to us

    def __getitem__(self, key: Any) -> Any:
        if not isinstance(key, str):
            return self.values[key]
        if key not in self.names:
            raise _NoSuchCovariate(
                f"The model reads past.covariates[{key!r}], but the covariates' columns are "
                f"{list(self.names)}. Pass a DataFrame or a dict that has it."
            )
        return self.values[..., self.names.index(key)]

    def __len__(self) -> int:
        return len(self.names)

    def __iter__(self) -> Any:
        return iter(self.values)

    def __jax_array__(self) -> jax.Array:
        return jnp.asarray(self.values)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(jnp.asarray(self.values), name)


def _array_operator(name: str) -> Callable[..., Any]:
    return lambda row, *others: getattr(jnp.asarray(row), name)(*map(jnp.asarray, others))


for _name in ("neg", *_COMPARISONS, *_OPERATORS, *(f"r{name}" for name in _OPERATORS)):
    setattr(NamedRow, f"__{_name}__", _array_operator(f"__{_name}__"))


class ReadsByName:
    """The mixin that `with_names` adds to a model."""

    covariate_names: ClassVar[tuple[str, ...]]

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle could not find the class by its name."""
        return _empty_instance, (unnamed_class(self), self.covariate_names), dict(vars(self))


def unnamed_class(model: Any) -> type[Model]:
    """Return the model's class as its author wrote it."""
    return type(model).__bases__[1] if isinstance(model, ReadsByName) else type(model)


def with_names(model: Model, names: tuple[str, ...] | None) -> Model:
    """Return the model, told the names of its covariates' columns; with None, the model itself."""
    if names is None:
        return model
    named = _empty_instance(unnamed_class(model), names)
    vars(named).update(vars(model))
    return named


def reads_by_name(model: Model, width: int, observation: tuple[int, ...]) -> bool:
    """Whether any of the model's methods asks for a covariate by name, in a dry run.

    `width` is the number of covariates, and `observation` the shape of one observation.
    """
    leaves, structure = jax.tree.flatten(model)
    return _reads_by_name(structure, tuple(map(np.shape, leaves)), width, observation)


@functools.lru_cache(maxsize=256)
def _reads_by_name(structure: Any, shapes: Any, width: int, observation: tuple[int, ...]) -> bool:
    def dry_run() -> None:
        model = jax.tree.unflatten(structure, [jnp.zeros(shape) for shape in shapes])
        key, y = jax.random.key(0), jnp.zeros(observation)
        row = NamedRow(jnp.zeros(width), ())  # with no names, so that asking for one fails
        given = {"x": model.initial().sample(key), "y": y, "past": Past(y, row), "key": key}
        for method, arguments in _METHODS_WITH_PAST.items():
            with _ignoring_other_errors():
                getattr(model, method)(*(given[name] for name in arguments))

    try:
        with _ignoring_other_errors():
            jax.eval_shape(dry_run)
    except _NoSuchCovariate:
        return True
    return False


@contextlib.contextmanager
def _ignoring_other_errors() -> Iterator[None]:
    """A method may be absent, and `inspect_model` explains any other fault."""
    try:
        yield
    except _NoSuchCovariate:
        raise
    except Exception:
        return


def _empty_instance(family: Any, names: tuple[str, ...]) -> Any:
    return object.__new__(_subclass(family, names))


@functools.cache
def _subclass(family: type[Model], names: tuple[str, ...]) -> Any:
    def label(argument: Any) -> Any:
        if not isinstance(argument, Past) or isinstance(argument.covariates, NamedRow):
            return argument
        return argument._replace(covariates=NamedRow(argument.covariates, names))

    def labelling(method: Callable[..., Any]) -> Callable[..., Any]:
        @functools.wraps(method)
        def labelled(*arguments: Any, **keywords: Any) -> Any:
            return method(*map(label, arguments), **{k: label(v) for k, v in keywords.items()})

        return labelled

    members: dict[str, Any] = {
        name: labelling(method)
        for name in _METHODS_WITH_PAST
        if (method := getattr(family, name, None))
    }
    members |= {"covariate_names": names, "__module__": family.__module__, "__annotations__": {}}
    return type(family.__name__, (ReadsByName, family), members)
