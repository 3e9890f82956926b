"""What a function's structure shows, without running it."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp

Result = TypeVar("Result")


def depends_on_argument(function: Callable[[Any], Any], example: Any) -> bool:
    """Whether the function's result is computed from its argument, shaped like `example`.

    It follows the traced program's data flow, so it may err toward yes, and never toward no.
    """
    program = jax.make_jaxpr(function)(example).jaxpr
    dependent = {id(variable) for variable in program.invars}
    for equation in program.eqns:
        if any(id(variable) in dependent for variable in equation.invars):
            dependent.update(id(variable) for variable in equation.outvars)
    return any(id(variable) in dependent for variable in program.outvars)


def cache_by_structure(function: Callable[..., Result]) -> Callable[..., Result]:
    """Decorate a function of pytrees to run on abstract values, once for each set of shapes.

    It may return any Python value, such as whether a model's transition reads the data.
    """

    @functools.lru_cache(maxsize=256)
    def run_abstractly(structure: Any, shapes: tuple[Any, ...]) -> Result:
        results = []
        leaves = [
            jax.ShapeDtypeStruct(shape, bool if is_bool else float) for shape, is_bool in shapes
        ]
        with jax.enable_x64(True):
            jax.eval_shape(
                lambda arguments: results.append(function(*arguments)), structure.unflatten(leaves)
            )
        return results[0]

    @functools.wraps(function)
    def cached(*arguments: Any) -> Result:
        leaves, structure = jax.tree.flatten(arguments)
        shapes = tuple((jnp.shape(leaf), jnp.result_type(leaf).kind == "b") for leaf in leaves)
        return run_abstractly(structure, shapes)

    return cached
