"""What a function's structure shows, without running it."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp

Result = TypeVar("Result")


def depends(function: Callable[[Any], Any], example: Any) -> bool:
    """Whether the result is computed from the argument. It may err toward yes, never toward no."""
    program = jax.make_jaxpr(function)(example).jaxpr
    reached = {id(variable) for variable in program.invars}
    for equation in program.eqns:
        if any(id(variable) in reached for variable in equation.invars):
            reached.update(id(variable) for variable in equation.outvars)
    return any(id(variable) in reached for variable in program.outvars)


def by_structure(function: Callable[..., Result]) -> Callable[..., Result]:
    """Run a function of pytrees on abstract values, once for each structure and set of shapes."""

    @functools.lru_cache(maxsize=256)
    def once(structure: Any, shapes: tuple[Any, ...]) -> Result:
        found = []
        leaves = [jax.ShapeDtypeStruct(shape, bool if flag else float) for shape, flag in shapes]
        with jax.enable_x64(True):
            jax.eval_shape(
                lambda given: found.append(function(*given)), structure.unflatten(leaves)
            )
        return found[0]

    @functools.wraps(function)
    def cached(*arguments: Any) -> Result:
        leaves, structure = jax.tree.flatten(arguments)
        return once(
            structure, tuple((jnp.shape(a), jnp.result_type(a).kind == "b") for a in leaves)
        )

    return cached
