"""Lets a model's methods use a NumPy array, such as a table in their file, in both precisions.

JAX 0.10 remembers each NumPy array in the precision in which it first met it. The exact methods
work in float64 and the particle filter in float32, so whichever ran second would fail to compile.
JAX knows an array by its identity. So each call of a model's method gets a new view of the arrays
that it reads, and nothing in JAX or in the user's module is changed.
"""

import copy
import functools
import inspect
import types
from collections.abc import Callable
from typing import Any

import jax
import numpy as np


def view_arrays_on_each_call(cls: type) -> None:
    """Make the methods and class attributes that `cls` defines give JAX a new view each time."""
    for name, member in list(vars(cls).items()):
        if name.startswith("__"):
            continue
        if isinstance(member, np.ndarray):
            setattr(cls, name, property(functools.partial(_view_of, member)))
        elif isinstance(member, property) and inspect.isfunction(member.fget):
            setattr(cls, name, member.getter(_viewing(member.fget)))
        elif isinstance(member, staticmethod) and inspect.isfunction(member.__func__):
            setattr(cls, name, staticmethod(_viewing(member.__func__)))
        elif inspect.isfunction(member):
            setattr(cls, name, _viewing(member))


def _view_of(array: np.ndarray, model: Any) -> np.ndarray:
    return array.view()


def _viewing(method: types.FunctionType) -> Callable[..., Any]:
    @functools.wraps(method)
    def call(*arguments: Any, **keywords: Any) -> Any:
        return _function_with_views(method, ())(*arguments, **keywords)

    return call


def _function_with_views(function: types.FunctionType, callers: tuple[Any, ...]) -> Any:
    """A copy whose globals, closure and defaults hold views; the function itself if none would."""
    names = _names_in(function.__code__)
    renew = functools.partial(_with_views, names=names, callers=(*callers, function))
    scope = {name: function.__globals__[name] for name in names & function.__globals__.keys()}
    cells = function.__closure__ or ()
    old = scope, [cell.cell_contents for cell in cells], function.__defaults__
    if (new := renew(old)) is old:
        return function
    closure = tuple(map(types.CellType, new[1]))
    result = types.FunctionType(
        function.__code__, function.__globals__ | new[0], function.__name__, new[2], closure
    )
    result.__kwdefaults__ = renew(function.__kwdefaults__)
    return result


def _with_views(value: Any, names: set[str], callers: tuple[Any, ...]) -> Any:
    """`value` with a view for each array in it, or `value` itself if it holds none.

    It looks inside pytrees, at the attributes of an object or module that the code `names`, and in
    helper functions from the model's own file.
    """
    if type(value) is dict:  # whose keys a pytree would sort
        items = list(value.values())
        renewed = _with_views(items, names, callers)
        return value if renewed is items else dict(zip(value, renewed, strict=True))
    leaves, structure = jax.tree.flatten(value, is_leaf=lambda node: type(node) is dict)
    renewed = [_leaf_with_views(leaf, names, callers) for leaf in leaves]
    unchanged = all(new is old for new, old in zip(renewed, leaves, strict=True))
    return value if unchanged else jax.tree.unflatten(structure, renewed)


def _leaf_with_views(leaf: Any, names: set[str], callers: tuple[Any, ...]) -> Any:
    if isinstance(leaf, np.ndarray):
        return leaf.view()
    if type(leaf) is dict:
        return _with_views(leaf, names, callers)
    if inspect.isfunction(leaf):
        is_helper = leaf.__globals__ is callers[0].__globals__ and leaf not in callers
        return _function_with_views(leaf, callers) if is_helper else leaf
    attributes = {} if inspect.isclass(leaf) else getattr(leaf, "__dict__", {})
    views = {n: attributes[n].view() for n in names if isinstance(attributes.get(n), np.ndarray)}
    if not views:
        return leaf
    holder = types.SimpleNamespace(**attributes) if inspect.ismodule(leaf) else copy.copy(leaf)
    vars(holder).update(views)
    return holder


def _names_in(code: types.CodeType) -> set[str]:
    """The globals and attributes that the code, or a function nested in it, refers to."""
    nested = (_names_in(constant) for constant in code.co_consts if inspect.iscode(constant))
    return set(code.co_names).union(*nested)
