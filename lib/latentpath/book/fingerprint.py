"""A hash of what an experiment computes: its code, and the notebook's names that it uses.

The code of chapter modules counts as the notebook's own. Comments, docstrings, annotations and
layout do not count. Library code does not count either; a record's witness catches changes there.

Every stored record holds such a hash, so the description of unchanged code must never change.
"""

import ast
import dataclasses
import dis
import functools
import hashlib
import inspect
import json
import sys
import textwrap
from collections.abc import Callable, Mapping
from types import CodeType
from typing import Any

import jax
import numpy as np
import pandas as pd
from numpyro.distributions import Distribution

from latentpath.book.chapter_modules import imported_sources, is_chapter_module, search_path
from latentpath.core.model import bounds
from latentpath.errors import InputError

_IGNORED_FIELDS = {"decorator_list", "annotation", "returns", "type_comment", "ctx", "kind"}


def source_hash(function: Callable[..., Any]) -> str:
    """Return 16 hexadecimal digits that change when `function`, or what it uses, is edited."""
    description = _Describer({function.__module__, "__main__"}).describe(function)
    return hashlib.sha256(json.dumps(description).encode()).hexdigest()[:16]


def plain(value: Any) -> Any:
    """Return an experiment's settings as JSON data. A function or class becomes its name."""
    return _Describer(set()).describe(value)


class _Describer:
    """Turns any value into JSON data, following the names that its functions use.

    Args:
        notebook_modules: the modules whose functions and classes are described in full, as are
            the chapters'. If there are none, every function and class is described by its name.
    """

    def __init__(self, notebook_modules: set[str]) -> None:
        self._notebook_modules = notebook_modules
        self._visited: set[int] = set()

    def describe(self, value: Any) -> Any:
        if value is None or isinstance(value, bool | int | str):
            return value
        if isinstance(value, float):
            # The last digits of exp(-4.5) may differ between machines.
            return float(f"{value:.10g}") if np.isfinite(value) else str(value)
        if isinstance(value, Mapping):
            return {str(key): self.describe(item) for key, item in value.items()}
        if isinstance(value, list | tuple | range):
            return [self.describe(item) for item in value]
        if isinstance(value, set | frozenset):
            return sorted(map(self.describe, value), key=str)
        if isinstance(value, pd.DataFrame | pd.Series):
            return self.describe(value.to_dict())
        if isinstance(value, Distribution):
            return self._distribution(value)
        if inspect.ismodule(value):
            follow = self._notebook_modules and is_chapter_module(value.__name__)
            return _imported_code(f"import {value.__name__}") if follow else value.__name__
        if inspect.isclass(value) or (callable(value) and hasattr(value, "__qualname__")):
            return self._definition(inspect.unwrap(value))
        if hasattr(value, "identity"):  # another experiment
            return value.identity
        if dataclasses.is_dataclass(value):
            return self._dataclass_instance(value)
        if hasattr(value, "__array__"):
            return self.describe(np.asarray(value).tolist())
        if type(value).__repr__ is not object.__repr__ and " at 0x" not in repr(value):
            return repr(value)
        if name := self._name_in_library(value):
            return name
        raise InputError(
            f"An experiment uses a {type(value).__name__}, which its record cannot describe. "
            "Make that object inside the experiment."
        )

    def _is_own(self, module: str) -> bool:
        return module in self._notebook_modules or is_chapter_module(module)

    def _name_in_library(self, value: Any) -> str | None:
        """Return the name of an object that a library defines, such as NumPyro's `biject_to`."""
        module = type(value).__module__
        if module == "__main__" or self._is_own(module) or module not in sys.modules:
            return None
        return next((name for name, v in vars(sys.modules[module]).items() if v is value), None)

    def _distribution(self, value: Any) -> Any:
        transforms = getattr(value, "transforms", ())
        # By name, since the order of a distribution's leaves differs between processes.
        parameters = [getattr(value, name) for name in sorted(value.arg_constraints)]
        numbers = [
            [np.asarray(leaf, float).round(5) for leaf in jax.tree.leaves(part)]
            for part in [*parameters, *transforms]
        ]
        names = [type(part).__name__ for part in [value, *transforms]]
        return self.describe([names, numbers, getattr(value, "base_dist", None)])

    def _dataclass_instance(self, value: Any) -> Any:
        attributes = dict(vars(value))
        # A field that a later release added must not make every earlier record stale.
        for field in dataclasses.fields(value):
            if field.metadata.get("later") and attributes[field.name] == field.default:
                del attributes[field.name]
        return [self.describe(type(value)), self.describe(attributes)]

    def _definition(self, value: Any) -> Any:
        """Describe a function or class in full the first time, if it is not a library's."""
        is_own = self._is_own(getattr(value, "__module__", None) or "")
        if not (self._notebook_modules and is_own) or id(value) in self._visited:
            return value.__name__
        self._visited.add(id(value))
        return self._class(value) if inspect.isclass(value) else self._function(value)

    def _function(self, function: Any) -> Any:
        source = textwrap.dedent(inspect.getsource(function))
        try:
            code = _syntax_tree(ast.parse(source))
        except SyntaxError:  # a lambda comes with the rest of its line, which may be no statement
            code = "".join(source.split())
        cells = zip(function.__code__.co_freevars, function.__closure__ or (), strict=True)
        used = {name: cell.cell_contents for name, cell in cells}
        for name in _global_names(function.__code__) & function.__globals__.keys():
            used[name] = function.__globals__[name]
        description = [
            code,
            self.describe(dict(sorted(used.items()))),
            self.describe([function.__defaults__, function.__kwdefaults__]),
        ]
        if imported := _imported_code(source, function.__globals__.get("__package__") or ""):
            description.append(imported)
        return description

    def _class(self, cls: type) -> Any:
        """A kernel keeps no source for a class, so its members are described one by one."""
        members = {
            name: _underlying_function(member)
            for name, member in vars(cls).items()
            if _counts_as_member(cls, name)
        }
        fields = dataclasses.fields(cls) if dataclasses.is_dataclass(cls) else ()
        declarations = {
            field.name: [
                field.default_factory() if callable(field.default_factory) else None,
                field.metadata.get("initial_value"),
                bounds(field.metadata.get("constraint")),
            ]
            for field in fields
        }
        return self.describe([cls.__bases__, members, declarations])


def _counts_as_member(cls: type, name: str) -> bool:
    """Most special methods are generated, by `dataclass` for one, and have no source."""
    if not name.startswith(("__", "_abc_")) or name in ("__post_init__", "__call__"):
        return True
    # In a chapter's module, one that was written by hand can be told by its file.
    member = vars(cls)[name]
    return (
        is_chapter_module(cls.__module__)
        and inspect.isfunction(member)
        and inspect.getfile(member) == inspect.getfile(cls)
    )


def _underlying_function(member: Any) -> Any:
    """Return the function inside a property, static method or class method, or else `member`."""
    if isinstance(member, functools.cached_property):
        return member.func
    return getattr(member, "fget", None) or getattr(member, "__func__", member)


def _imported_code(source: str, package: str = "") -> dict[str, Any]:
    """Return the syntax tree of each whole chapter module that `source` imports."""
    sources = imported_sources(source, search_path(), package)
    return {name: _syntax_tree(ast.parse(code)) for name, code in sources.items()}


def _global_names(code: CodeType) -> set[str]:
    """Return the global names that `code`, or any function defined inside it, reads."""
    names = {
        instruction.argval
        for instruction in dis.get_instructions(code)
        if instruction.opname in ("LOAD_GLOBAL", "LOAD_NAME")
    }
    return names.union(*(_global_names(inner) for inner in code.co_consts if inspect.iscode(inner)))


def _syntax_tree(node: Any) -> Any:
    """Like `ast.dump`, but the same in every version of Python."""
    if isinstance(node, list):
        return [_syntax_tree(item) for item in node if not _is_docstring(item)]
    if not isinstance(node, ast.AST):
        return repr(node)
    fields = {
        name: _syntax_tree(value)
        for name, value in ast.iter_fields(node)
        if name not in _IGNORED_FIELDS and value is not None and value != []
    }
    return [type(node).__name__, fields]


def _is_docstring(node: Any) -> bool:
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
